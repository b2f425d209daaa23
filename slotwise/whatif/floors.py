"""The floor that earns the most, found by running the market at one floor after another.

Revenue falls in steps, just past each bid, so the search starts from where the bids lie and then
halves the gaps on both sides of the best. All runs share their draws, which keeps the curve smooth.
"""

import math
from dataclasses import replace
from statistics import quantiles

from slotwise.whatif.baseline import Baseline
from slotwise.whatif.comparison import BestFloor, Comparison, Point, compare, played, totals_of
from slotwise.whatif.run import Change, Progress, Run, Sums
from solver.inputs.limits import MICROS
from streams.errors import UserError
from streams.messages import Winner

_PERCENTILES = 15, 35, 55, 70, 85, 95, 99
_HALVINGS = 3
_RUNS = 2 + len(_PERCENTILES) + 2 * _HALVINGS
_MOST_BIDS = 100_000


class _NotingBids(Run):
    def __init__(self, baseline: Baseline, change: Change) -> None:
        super().__init__(baseline, change)
        self.bids: list[float] = []
        """The highest floor that each ad would have cleared."""

    def shown(self, winners: list[Winner], visits: float, batch: Sums) -> None:
        super().shown(winners, visits, batch)
        for winner in winners if len(self.bids) < _MOST_BIDS else ():
            if (ad := self.chances.page[winner.slot]).odds.click:
                value_micros = visits * ad.realism * winner.expected_value * MICROS
                self.bids.append(value_micros / ad.odds.click)


def best_floor(
    baseline: Baseline, change: Change, fill_loss: float, progress: Progress
) -> Comparison:
    """Against the market as it is. `fill_loss` is a share of all the queries."""

    def advance(share: float) -> None:
        progress(share / _RUNS)

    def at(floor_micros: int) -> Change:
        return replace(change, terms=change.terms | {"floor_micros": floor_micros})

    (lowest := _NotingBids(baseline, at(0))).play(advance)
    before = played(baseline, Change(), advance)
    least_fill = max(round(totals_of(before, baseline.scale).fill - fill_loss, 9), 0.0)
    runs: dict[int, Run] = {0: lowest}

    def curve_with(floors: list[float]) -> list[Point]:
        for floor in sorted(set(map(_round_down, floors)) - set(runs)):
            runs[floor] = played(baseline, at(floor), advance)
        found = [(floor, totals_of(runs[floor], baseline.scale)) for floor in sorted(runs)]
        return [
            Point(floor, it.revenue_micros, it.fill, it.fill >= least_fill) for floor, it in found
        ]

    cuts = quantiles(lowest.bids, n=100, method="inclusive") if len(lowest.bids) > 1 else []
    curve = curve_with([cuts[percent - 1] for percent in _PERCENTILES if cuts])
    for _ in range(_HALVINGS):
        place = curve.index(best := _best(curve))
        near = curve[max(place - 1, 0) : place + 2]
        curve = curve_with([(best.floor_micros + point.floor_micros) / 2 for point in near])
    floor = _best(curve).floor_micros
    comparison = compare(baseline, at(floor), before, runs[floor])
    comparison.best_floor = BestFloor(floor, least_fill, curve)
    return comparison


def _best(curve: list[Point]) -> Point:
    """The lowest, of those that earn alike."""
    if not (allowed := [point for point in curve if point.allowed]):
        raise UserError("the other changes lose more fill than --fill-loss allows, at any floor")
    return max(allowed, key=lambda point: point.revenue_micros)


def _round_down(micros: float) -> int:
    """To three digits, so that it reads well and the bid that it came from still clears it."""
    unit: int = 10 ** max(len(str(round(micros))) - 3, 0)
    return math.floor(micros / unit + 0.01) * unit
