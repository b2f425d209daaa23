"""What the folder of a market that learns foretells of its next day."""

import multiprocessing
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import replace

from agents.embedded import Pipeline
from ops.bench.whatif.reality import (
    SETTINGS,
    Pair,
    Played,
    World,
    at_floor,
    play_out,
    write_folder,
)
from slotwise.serve.forecasts import answer_to
from slotwise.serve.local.sampling import read_folder
from slotwise.simulator import Message
from slotwise.whatif.comparison import played
from slotwise.whatif.floors import best_floor
from slotwise.whatif.forecast import Forecast
from slotwise.whatif.run import Change, quietly
from solver.inputs.limits import MICROS
from solver.inputs.messages import Update
from streams.messages import decode

_LEARNING = replace(SETTINGS, learn=True)
_tasks: Sequence[Callable[[], Any]] = ()


class Foretold:
    def __init__(self, world: World, days: list[list[Message]], folder: Path) -> None:
        """The last of the days is the one to foretell."""
        self._world, self._tomorrow, market = world, days[-1], Pipeline(_LEARNING)
        play_out(world, market, chain(world.opening, *days[:-1]), linger_seconds=0)
        write_folder(folder, market, days[-2], world.queries_a_day // 10)
        self._state, self._baseline = list(market.snapshot()), read_folder(folder)

    def floors(self, grid: list[float]) -> tuple[list[Pair], Pair]:
        """Each one's change of revenue in percent, and the revenue at the one that is found."""
        (floor, found), *pairs = _on_every_core(
            [self._search, *(partial(self._at, floor) for floor in (0, *grid))]
        )
        (said_before, real_before), *afters = pairs
        changes = [
            Pair(
                f"Change in revenue from a folder, at a floor of {each:g}",
                100 * (said / said_before - 1),
                100 * (real / real_before - 1),
            )
            for each, (said, real) in zip(grid, afters, strict=True)
        ]
        what = f"Real revenue at the floor that it finds, {floor:g}, against the best of those"
        return changes, Pair(what, found, max(real for _, real in pairs))

    def campaigns(self, count: int) -> list[Pair]:
        campaigns = self._world.new_campaigns(count)
        return _on_every_core([partial(self._clicks, each) for each in campaigns])

    def _search(self) -> tuple[float, float]:
        best = best_floor(self._baseline, Change(), 1, quietly).best_floor
        assert best
        return (floor := best.floor_micros / MICROS), self._really_at(floor)

    def _at(self, floor: float) -> tuple[float, float]:
        run = played(self._baseline, Change.of(round(floor * MICROS)), quietly)
        return run.total.spend_micros / MICROS, self._really_at(floor)

    def _clicks(self, campaign: Message) -> Pair:
        """A forecast leaves the wallet aside, so here it is filled."""
        edit = decode(msgspec.json.encode(campaign))[0]
        assert isinstance(edit, Update)
        forecast = msgspec.json.decode(answer_to(edit, lambda: self._baseline), type=Forecast)
        said = sum(option.clicks for option in forecast.options if option.asked)
        now = {"time": self._tomorrow[0]["time"]}
        deposit = {"type": "deposit", "id": "more", "advertiser": edit.id, "amount": 10**6}
        real = self._really([deposit | now, campaign | now, *self._tomorrow]).clicks
        what = f"Clicks of a new campaign: {campaign['name']}"
        return Pair(what, said, real[edit.id, edit.campaign])

    def _really_at(self, floor: float) -> float:
        return self._really(at_floor(self._tomorrow, floor)).revenue_micros / MICROS

    def _really(self, traffic: Iterable[Message]) -> Played:
        return play_out(self._world, Pipeline.restore(self._state, _LEARNING), traffic)


def _on_every_core(tasks: Sequence[Callable[[], Any]]) -> list[Any]:
    """Forked processes find them here, so that the days' messages need no pickling."""
    global _tasks
    _tasks = tasks
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("fork")) as pool:
        return list(pool.map(_do, range(len(tasks))))


def _do(number: int) -> Any:
    return _tasks[number]()
