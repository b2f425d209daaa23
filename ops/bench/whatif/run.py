"""`slotwise whatif` on `marketplace`, against the same change really played out (see `reality`).

From a file: two days' messages, with each product's true chances as `rates`. The command is given
them as they were played, and a floor, and each of its revenues is compared with a play of those
days. Its time, from start to exit, is compared with that of `slotwise replay` on the same file.

From a folder: a market that learns is played for a week, and keeps a sample of a tenth. What the
folder then foretells is compared with the next day, whose queries and updates it has not seen,
played once for each floor of a grid and once for each new campaign. That market goes on learning.
The floor is searched for with no limit on fill, so that the best one does not lie at the limit.

Last, a server holds auctions on a schedule, by turns alone and beside one forecast after another.
"""

import tempfile
from pathlib import Path
from typing import Any, NamedTuple

from ops.bench.targets import Verdict
from ops.bench.units import duration, figure
from ops.bench.whatif import from_a_file, from_a_folder, serving
from ops.bench.whatif.reality import World

_MOVES, _MANY_CLICKS, _NEAR = 10, 200, 25


class Size(NamedTuple):
    sellers: int
    queries_a_day: int
    days_learned: int
    floors: list[float]
    campaigns: int
    turns: int


FULL = Size(300, 20_000, 7, [step / 5 for step in range(1, 11)], 5, 3)
QUICK = Size(20, 1500, 1, [1], 1, 1)


def run(quick: bool) -> dict[str, Any]:
    size = QUICK if quick else FULL
    world = World(size.sellers, size.queries_a_day, seed=1)
    days = world.days_of_traffic(size.days_learned + 1)
    with tempfile.TemporaryDirectory() as name:
        revenues, seconds = from_a_file.measure(world, days[0] + days[1], Path(name))
        foretold = from_a_folder.Foretold(world, days, Path(name) / "market")
        floors, found = foretold.floors(size.floors)
        campaigns = foretold.campaigns(size.campaigns)
        p99s = serving.measure(world, Path(name), size.turns)

    moves = [abs(each.said - each.real) for each in floors if abs(each.real) >= _MOVES]
    near = [abs(each.error) <= _NEAR for each in campaigns if each.real >= _MANY_CLICKS]
    verdicts = [
        Verdict("What if: revenue from a file with the true chances, worst error",
                max(abs(each.error) for each in revenues), "at most", 3, "%"),
        Verdict("What if: revenue at the floor that it finds, against the best of a grid",
                100 + found.error, "at least", 98, "%"),
        Verdict("What if: time for both runs, against one `replay`",
                seconds.said / seconds.real, "at most", 2.5),
        Verdict("Auctions' p99 while forecasts run, against none",
                p99s.said / p99s.real, "at most", 2),
    ]  # fmt: skip
    if moves:
        what = f"What if: change in revenue from a folder, where {_MOVES}% or more, worst error"
        verdicts.insert(1, Verdict(what, max(moves), "at most", 5, "points"))
    if near:
        what = f"Forecasts of {_MANY_CLICKS} clicks or more that are within {_NEAR}%"
        verdicts.insert(-2, Verdict(what, 100 * sum(near) / len(near), "at least", 80, "%"))
    rows = [
        *((each.what, figure(each.said), figure(each.real)) for each in revenues),
        *((each.what, f"{each.said:+.1f}%", f"{each.real:+.1f}%") for each in floors),
        *((each.what, figure(each.said), figure(each.real)) for each in (found, *campaigns)),
        *((it.what, duration(it.said * 1e6), duration(it.real * 1e6)) for it in (seconds, p99s)),
    ]
    table = [dict(zip(("What", "What if", "Against"), row, strict=True)) for row in rows]
    return {"tables": {"whatif": table}, "targets": [each._asdict() for each in verdicts]}
