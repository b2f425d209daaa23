"""Markets whose click rates are drawn as in the paper's experiment.

The interval from 0.1 to 0.9 is cut into one band per slot, highest first, and each advertiser's
rate in a slot is uniform within that slot's band. The rates are therefore not separable: nobody is
the best in every slot. Columns are public, so that a benchmark can hand the same market to another
solver.
"""

import random
from abc import abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from slotwise.simulator.workload import (
    START,
    Message,
    Odds,
    Workload,
    advertiser_id,
    advertiser_number,
)
from solver.inputs.limits import DEFAULT_CLICK

Column = NDArray[np.float64]


class BandedMarket(Workload):
    slots: ClassVar[int] = 15
    keywords: ClassVar[tuple[str, ...]] = ("shoes",)

    @abstractmethod
    def bidding(self, number: int) -> Message:
        """One advertiser's fields, less type, id, time and click."""

    @cached_property
    def clicks(self) -> Column:
        """P(click), advertisers by slots."""
        return self.draw_clicks(self.generator("clicks"), self.size)

    def advertisers(self) -> Iterator[Message]:
        for number in range(self.size):
            yield {
                "type": "advertiser",
                "id": advertiser_id(number),
                "time": START,
                "click": self.clicks[number].tolist(),
                **self.bidding(number),
            }

    def searches(self, chance: random.Random) -> Iterator[Message]:
        while True:
            yield {"text": chance.choice(self.keywords), "slots": self.slots}

    def odds(self, advertiser: str, slot: int) -> Odds:
        number = advertiser_number(advertiser)
        if not 0 <= number < self.size:
            return Odds(DEFAULT_CLICK / slot)
        return Odds(self.clicks.item(number, slot - 1))

    def generator(self, purpose: str) -> np.random.Generator:
        return np.random.default_rng(self.chance(purpose).getrandbits(128))

    def draw_clicks(self, generator: np.random.Generator, count: int) -> Column:
        width = 0.8 / self.slots
        clicks = generator.random((count, self.slots))
        clicks *= width
        clicks += 0.9 - width * np.arange(1, self.slots + 1)
        return np.round(clicks, 6, out=clicks)
