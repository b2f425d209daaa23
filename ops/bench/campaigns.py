"""What campaigns and wallets cost: those who use neither, those who do, and a seller's updates.

Everything goes through `Engine`, JSON in and out. Two markets take turns with the same queries, and
a ratio is the median of those of the pairs of turns, so that the machine's moods cancel.

Against the release, each side has a process of its own. As campaigns, each five advertisers of a
workload become one seller's. For updates, a prepaid seller has 100,000 rows or ten, each for a
product of its own; updates by turns stop it and let it go on, and a query follows each.
"""

import itertools
import json
import random
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from msgspec.json import encode

from ops.bench import engine, release
from ops.bench.targets import Verdict
from ops.bench.units import duration, figure
from slotwise import Engine
from slotwise.simulator import Message, Workload, build_workload
from slotwise.simulator.workload import Odds, advertiser_number
from streams.messages import Winner

CAMPAIGNS_EACH = 5
_MARKETPLACE_SELLERS = 10_000  # as over Kafka: they take some 150,000 messages to load
_FEW_ROWS, _ROWS_A_MESSAGE, _KEYWORDS = 10, 10_000, 100
# Both trees are timed by the present `engine.py`, a turn for each line that they read.
_TURN_TAKER = """
import json, runpy, sys
from slotwise.simulator import build_workload
_, timer, name, size, queries = sys.argv
workload = build_workload(name, int(size))
turns = runpy.run_path(timer)["turns"](workload, int(queries), learn=name != "retail")
for _ in sys.stdin:
    print(json.dumps(next(turns)), flush=True)
"""
# Each kind by turns stops the seller and lets it go on.
_UPDATES: dict[str, tuple[Message, Message]] = {
    "a deposit": ({"type": "deposit", "amount": -100}, {"type": "deposit", "amount": 100}),
    "a pause": ({"status": "paused"}, {"status": "active"}),
    "a new budget": ({"budget": 0}, {"budget": 100}),
}
_SELLERS: dict[str, tuple[int, Message]] = {
    "its own": (0, {}),
    "in five campaigns": (CAMPAIGNS_EACH, {}),
    "in five paced campaigns": (CAMPAIGNS_EACH, {"strategy": "pace_budget", "daily_budget": 50}),
}

Turns = Iterator[dict[str, float]]


class Size(NamedTuple):
    advertisers: int
    queries: int
    warm_turns: int
    turns: int


FULL, QUICK = Size(100_000, 1000, 10, 21), Size(1000, 100, 2, 3)


class Pair(NamedTuple):
    what: str
    us: float
    baseline_us: float
    ratio: float


def run(quick: bool) -> dict[str, Any]:
    size = QUICK if quick else FULL
    with release.checked_out() as old:
        unused = [against_release(name, old, size) for name in ("retail", "shop")]
    grouped, crowded = (against_plain(name, size) for name in ("retail", "fixed"))
    updates, queried = seller_updates(size)
    verdicts = [Verdict(pair.what, pair.ratio, "at most", 1.05) for pair in unused]
    verdicts.append(Verdict(grouped.what, grouped.ratio, "at most", 1.3))
    for kind in _UPDATES:
        worst = max(updates[kind, rows].ratio for rows in _SELLERS)
        what = f"{kind.capitalize()} for a seller with {size.advertisers:,} rows, against 10"
        verdicts.append(Verdict(what, worst, "at most", 5))
    markets = [{"Market": pair.what} | _cells(pair) for pair in (*unused, grouped, crowded)]
    sellers = [
        {"Update": kind, "Rows": rows}
        | _cells(pair)
        | {"Ratio with the next query": f"{figure(queried[kind, rows].ratio)} x"}
        for (kind, rows), pair in updates.items()
    ]
    tables = {"campaigns": markets, "seller_updates": sellers}
    return {"tables": tables, "targets": [verdict._asdict() for verdict in verdicts]}


def marketplace(quick: bool) -> dict[str, Any]:
    """All that a marketplace adds to a shop, each with its events and with learning on."""
    size = QUICK if quick else FULL._replace(advertisers=_MARKETPLACE_SELLERS)
    what = "`marketplace` through `Engine`, against `shop` on the release"
    with (
        release.checked_out() as old,
        _turns_of(release.ROOT, "marketplace", size) as now,
        _turns_of(old, "shop", size) as before,
    ):
        pair = _in_turns(what, now, before, size)
    return {
        "marketplace": {"advertisers": size.advertisers, "mean_us": pair.us},
        "tables": {"marketplace": [{"Market": what} | _cells(pair)]},
        "targets": [Verdict(what, pair.ratio, "at most", 1.5)._asdict()],
    }


def against_release(name: str, old: Path, size: Size) -> Pair:
    with _turns_of(release.ROOT, name, size) as now, _turns_of(old, name, size) as before:
        return _in_turns(f"`{name}` through `Engine`, against the release", now, before, size)


def against_plain(name: str, size: Size) -> Pair:
    plain = build_workload(name, size.advertisers)
    what = f"`{name}` as {plain.size:,} campaigns, five to a seller, against as many advertisers"
    markets = (engine.turns(each, size.queries, learn=False) for each in (Grouped(plain), plain))
    return _in_turns(what, next(markets), next(markets), size)


def _in_turns(what: str, one: Turns, baseline: Turns, size: Size) -> Pair:
    taken = zip(one, baseline, strict=True)
    counted = itertools.islice(taken, size.warm_turns, size.warm_turns + size.turns)
    return _pair(what, [(a["mean_us"], b["mean_us"]) for a, b in counted])


def _pair(what: str, times_us: list[tuple[float, float]]) -> Pair:
    own, baseline = map(statistics.median, zip(*times_us, strict=True))
    return Pair(what, own, baseline, statistics.median(a / b for a, b in times_us))


def _cells(pair: Pair) -> dict[str, str]:
    times = {"Time": duration(pair.us), "Against": duration(pair.baseline_us)}
    return times | {"Ratio": f"{figure(pair.ratio)} x"}


@contextmanager
def _turns_of(tree: Path, name: str, size: Size) -> Iterator[Turns]:
    arguments = [engine.__file__, name, str(size.advertisers), str(size.queries)]
    with subprocess.Popen(
        [sys.executable, "-c", _TURN_TAKER, *arguments],
        cwd=tree,
        env=release.environment(tree),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        bufsize=0,
    ) as child:

        def turns() -> Turns:
            assert child.stdin and child.stdout
            while line := child.stdout.readline():
                yield json.loads(line)
                child.stdin.write(b"\n")
            raise RuntimeError(f"`{name}` failed in {tree}")

        assert child.stdin
        child.stdin.write(b"\n")  # The first turn loads the market, which both can do at once.
        try:
            yield turns()
        finally:
            child.kill()


class Grouped(Workload):
    """Another workload, with each five of its advertisers as the campaigns of one seller."""

    def __init__(self, plain: Workload) -> None:
        super().__init__(plain.size, plain.seed, plain.rate, plain.update_every)
        self._plain, self.pause_seconds = plain, plain.pause_seconds
        self.reports_wins = plain.reports_wins

    def advertisers(self) -> Iterator[Message]:
        for advertiser in self._plain.advertisers():
            zone, campaign = advertiser.pop("timezone", None), _as_campaign(advertiser)
            if advertiser_number(campaign["id"]) % CAMPAIGNS_EACH == 0:
                seller = {"id": campaign["advertiser"], "timezone": zone, "time": self.start}
                yield {"type": "advertiser", **seller}
            yield campaign

    def searches(self, chance: random.Random) -> Iterator[Message]:
        return self._plain.searches(chance)

    def change(self, chance: random.Random) -> Message | None:
        change = self._plain.change(chance)
        return change and _as_campaign(change)

    def odds(self, advertiser: str, slot: int) -> Odds:
        return self._plain.odds(advertiser, slot)

    def declared(self, winner: Winner) -> Odds:
        return self.odds(winner.campaign or "", winner.slot)


def _as_campaign(advertiser: Message) -> Message:
    seller = advertiser_number(advertiser["id"]) // CAMPAIGNS_EACH
    return advertiser | {"type": "campaign", "advertiser": f"seller-{seller}"}


def seller_updates(size: Size) -> list[dict[tuple[str, str], Pair]]:
    """By kind of update and of seller: alone, and with the next query, lest work be put off."""
    alone, queried = {}, {}
    for rows, (campaigns, fields) in _SELLERS.items():
        large, small = (_seller(n, campaigns, fields) for n in (size.advertisers, _FEW_ROWS))
        for kind in _UPDATES:
            taken = [(large(kind), small(kind)) for _ in range(1 + size.turns // 3)][1:]
            alone[kind, rows] = _pair(kind, [(a[0], b[0]) for a, b in taken])
            queried[kind, rows] = _pair(kind, [(sum(a), sum(b)) for a, b in taken])
    return [alone, queried]


def _seller(rows: int, campaigns: int, fields: Message) -> Callable[[str], tuple[float, float]]:
    """A market of one prepaid seller. A call gives the mean times of an update and of a query."""
    market, numbers = Engine(), itertools.count()

    def send(message: Message) -> float:
        number = next(numbers)
        name = "seller" if message.get("type", "advertiser") == "advertiser" else f"m{number}"
        whose = {"advertiser": "seller"} if message.get("type") in ("deposit", "campaign") else {}
        raw = encode({"type": "advertiser", "id": name, "time": number} | whose | message)
        start = time.perf_counter()
        outputs = market.send_json(raw)
        took_us = (time.perf_counter() - start) * 1e6
        assert not any(line.startswith(b'{"type":"reject"') for line in outputs), outputs
        return took_us

    def query(number: int) -> float:
        return send({"type": "query", "text": f"word{number % _KEYWORDS}"})

    def turn(kind: str) -> tuple[float, float]:
        times = [(send(update), query(at)) for at in range(5) for update in _UPDATES[kind]]
        updating, querying = map(statistics.fmean, zip(*times, strict=True))
        return updating, querying

    send({"prepaid": True})
    send({"type": "deposit", "amount": 100})
    owners = [{"type": "campaign", "id": f"c{at}", **fields} for at in range(campaigns)] or [{}]
    table = [{"text": f"word{n % _KEYWORDS}", "product": f"p{n}", "bid": 1} for n in range(rows)]
    for at, owner in enumerate(owners):
        own = table[at :: len(owners)]
        for start in range(0, len(own), _ROWS_A_MESSAGE):
            send(owner | {"set_keywords": own[start : start + _ROWS_A_MESSAGE]})
    for number in range(_KEYWORDS):  # A book makes its lists when it is first asked.
        query(number)
    return turn
