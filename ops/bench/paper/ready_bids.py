"""What everyone bids in each auction of a workload, worked out without the engine.

The baselines need the whole matrix of weights, which slotwise never builds. A model here follows
the same messages and the same charges with plain arrays, and runs every advertiser's program in
every auction. So an optimum that agrees checks the engine's programs and lists as well as its
matching.
"""

import itertools
import re
from collections.abc import Iterator
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from ops.bench.paper.baselines import Weights
from slotwise.simulator.banded import BandedMarket
from slotwise.simulator.fixed import Fixed
from slotwise.simulator.heavy import CROWDED, Heavy
from slotwise.simulator.paper import Paper
from slotwise.simulator.ramp import Ramp
from slotwise.simulator.workload import START, Message, advertiser_number
from solver.inputs.limits import MICROS

# Matchings that share no slot and no advertiser, so that their totals add.
Problem = list[Weights]


class FixedBids:
    """Bids that stand still. The other models add what moves them."""

    def __init__(self, workload: Any) -> None:
        self.workload = workload

    def query(self, query: Message) -> None:
        """Run the programs."""

    def update(self, update: Message) -> None:
        raise NotImplementedError(f"{type(self).__name__} does not follow updates")

    def click(self, advertiser: str, amount_micros: int) -> None:
        """Book a click in the latest auction."""

    def problems(self) -> Iterator[Problem]:
        """The problems that the latest auction takes the best of."""
        yield [self.workload.bids * self.workload.clicks.T]


class RampBids(FixedBids):
    def query(self, query: Message) -> None:
        self._day_elapsed = query["time"] % 86_400 / 86_400

    def problems(self) -> Iterator[Problem]:
        bids = self.workload.starts + self.workload.rises * self._day_elapsed
        yield [bids.round(6) * self.workload.clicks.T]


class RoiBids(FixedBids):
    """The ROI program. Tables are keywords by advertisers."""

    def __init__(self, workload: Paper) -> None:
        self.workload = workload
        self._clicks, self._targets = workload.clicks.copy(), workload.targets.copy()
        self._bids, self._values = workload.first_bids.T.copy(), workload.values.T.copy()
        self._total_spent = np.zeros(workload.size)
        self._spent = np.zeros(self._bids.shape)
        self._gained = np.zeros(self._bids.shape)
        self._best_roi = np.ones(self._bids.shape, np.bool_)
        self._worst_roi = np.ones(self._bids.shape, np.bool_)

    def query(self, query: Message) -> None:
        self._keyword = at = self.workload.keywords.index(query["text"])
        seconds = round(query["time"] - START, 6)
        _step_bids(
            self._bids[at], self._values[at], self._best_roi[at], self._worst_roi[at],
            self._total_spent, self._targets, seconds,
        )  # fmt: skip

    def update(self, update: Message) -> None:
        number = advertiser_number(update["id"])
        for row in update.get("set_keywords", ()):
            at = self.workload.keywords.index(row["text"]), number
            self._bids[at], self._values[at] = row["bid"], row["value"]
        if "params" in update:
            self._targets[number] = update["params"]["targetSpendRate"]
        if "click" in update:
            self._clicks[number] = update["click"]

    def click(self, advertiser: str, amount_micros: int) -> None:
        number = advertiser_number(advertiser)
        at = self._keyword, number
        self._total_spent[number] += amount_micros
        self._spent[at] += amount_micros
        self._gained[at] += int(self._values[at]) * MICROS
        spent, gained = self._spent[:, number], self._gained[:, number]
        roi = np.divide(gained, spent, out=np.ones_like(spent), where=spent > 0)
        self._best_roi[:, number], self._worst_roi[:, number] = roi == roi.max(), roi == roi.min()

    def problems(self) -> Iterator[Problem]:
        yield [self._bids[self._keyword] * self._clicks.T]


@numba.njit(error_model="numpy")  # type: ignore[untyped-decorator]
def _step_bids(
    bids: NDArray[np.int8],
    maxbids: NDArray[np.int8],
    best_roi: NDArray[np.bool_],
    worst_roi: NDArray[np.bool_],
    spent_micros: NDArray[np.float64],
    targets: NDArray[np.float64],
    seconds: float,
) -> None:
    for number in range(len(bids)):
        rate = spent_micros[number] / MICROS / seconds if spent_micros[number] else 0.0
        up = (rate < targets[number]) & best_roi[number] & (bids[number] < maxbids[number])
        down = (rate > targets[number]) & worst_roi[number] & (bids[number] > 0)
        bids[number] += np.int8(up) - np.int8(down)


class HeavyBids(FixedBids):
    """For each pattern, heavyweights are matched to its heavy slots and the rest to the others."""

    def problems(self) -> Iterator[Problem]:
        market: Heavy = self.workload
        minding, clicks = market.minding, np.ascontiguousarray(market.clicks.T)
        for pattern in itertools.product((False, True), repeat=market.slots):
            crowded = np.array([_holds(formula, pattern) for formula in CROWDED])[minding.condition]
            bids = np.where(
                crowded, market.bids * minding.click_factor, market.bids + minding.extra_bid
            )
            weights, heavy_slots = bids * clicks, np.array(pattern)
            yield [
                weights[heavy_slots].compress(market.heavyweights, axis=1),
                weights[~heavy_slots].compress(~market.heavyweights, axis=1),
            ]


def _holds(condition: str, pattern: tuple[bool, ...]) -> bool:
    numbers = [int(digits) for digits in re.findall(r"\d+", condition)]
    if condition.startswith("HeavyCount >"):
        return sum(pattern) > numbers[0]
    return all(pattern[slot - 1] for slot in numbers)


def model_of(workload: BandedMarket) -> FixedBids:
    models = {Heavy: HeavyBids, Fixed: FixedBids, Ramp: RampBids, Paper: RoiBids}
    return next(model(workload) for kind, model in models.items() if isinstance(workload, kind))
