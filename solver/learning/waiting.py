"""Trials whose hits may still come.

A hit counts at once. A trial counts a quarter at a time, as it reaches the ages by which one,
three, five and seven eighths of recent hits had come. So at any moment about the same share of
both has been counted, and a young impression is no miss.
"""

from collections.abc import Iterator

import numpy as np
from msgspec import Struct, field

from solver.learning.model import Floats, Numbers

# The lines of a log, which has a column for each trial or hit, in order of time.
TIME, ROW, SLOT, WEIGHT = range(4)
QUARTERS = 4
_EIGHTHS = np.array([1, 3, 5, 7])
_DELAYS_KEPT = 1000


class Waiting(Struct):
    log: Floats = field(default_factory=lambda: np.zeros((4, 0)))
    end: int = 0
    counted: list[int] = field(default_factory=lambda: [0] * QUARTERS)
    """How far along the log each quarter has been counted."""
    delays: Floats = field(default_factory=lambda: np.zeros(0))

    def add(self, trials: Floats, delays: Floats) -> None:
        """Takes more trials, and the seconds that some more hits took to come."""
        self.delays = np.concatenate([self.delays, delays])[-_DELAYS_KEPT:]
        count = trials.shape[1]
        if self.end + count > self.log.shape[1]:
            start = min(self.counted)
            self.log = np.pad(
                self.log[:, start : self.end], ((0, 0), (0, self.end - start + count))
            )
            self.end -= start
            self.counted = [place - start for place in self.counted]
        self.log[:, self.end : self.end + count] = trials
        self.end += count

    def waits(self) -> Floats:
        if not len(self.delays):
            return np.zeros(QUARTERS)
        return np.asarray(np.sort(self.delays)[_EIGHTHS * len(self.delays) // 8])

    def ripe(self, now: float, limit: int) -> Iterator[Floats]:
        """The quarters that are due, as logs. If more than `limit` wait, the oldest are too."""
        for quarter, wait in enumerate(self.waits()):
            start = self.counted[quarter]
            due = int(np.searchsorted(self.log[TIME, : self.end], now - wait, side="right"))
            stop = self.counted[quarter] = max(start, due, self.end - limit)
            ripe = self.log[:, start:stop].copy()
            ripe[TIME] = np.minimum(ripe[TIME] + wait, now)
            ripe[WEIGHT] /= QUARTERS
            yield ripe

    def drop(self, rows: Numbers) -> None:
        live = self.log[:, min(self.counted) : self.end]
        live[WEIGHT, np.isin(live[ROW].astype(np.int64), rows)] = 0
