"""One kind of rate, clicks or purchases: its fading counts, its prior, and what was sent of it."""

from typing import Any, Self

import numpy as np
from msgspec import Struct, field
from numpy.typing import NDArray

from solver.learning.model import Floats, Numbers, Prior, Sample, retire
from solver.learning.waiting import QUARTERS, ROW, SLOT, TIME, WEIGHT, Waiting

HALF_LIFE_S = 14 * 24 * 3600
# A row with more hits than this has precision to spare, and trades it for following changes.
ENOUGH_HITS = 150
SHORTEST_HALF_LIFE_S = 1800


class Counts(Struct):
    """Each array has a line for each entry of the table, and the first three a column a slot."""

    prior: Prior
    trials: Floats
    hits: Floats
    sent: NDArray[np.float32]
    """The chances that the auction is believed to have, or zeros."""
    squares: Floats
    """As in a `Sample`."""
    faded_at: Floats
    """The time at which an entry's counts have the weights that are stored."""
    quality: Floats
    """As last estimated, or 0."""
    waiting: Waiting = field(default_factory=Waiting)

    @classmethod
    def assuming(cls, chance: float) -> Self:
        trials, sent = np.zeros((0, 1)), np.zeros((0, 1), np.float32)
        return cls(
            Prior.assuming(chance), trials, trials.copy(), sent, np.zeros((0, 2)), *np.zeros((2, 0))
        )

    def make_room(self, entries: int, width: int) -> None:
        more, wider = entries - len(self.trials), max(width - len(self.prior.slots), 0)
        if more or wider:
            self.prior.widen(len(self.prior.slots) + wider)
            self.trials, self.hits, self.sent = (
                _padded(cells, more, wider) for cells in (self.trials, self.hits, self.sent)
            )
            self.squares = _padded(self.squares, more, 0)
            self.faded_at = np.pad(self.faded_at, (0, more))
            self.quality = np.pad(self.quality, (0, more))

    def add(self, trials: Floats, hits: Floats, delays: Floats, now: float, limit: int) -> None:
        """Takes two logs as `waiting` has them, and counts all that is due."""
        self.waiting.add(trials, delays)
        ripe = np.concatenate(list(self.waiting.ripe(now, limit)), axis=1)
        # Only a hit can make a row forget faster. The others are faded when they are far behind.
        tried, due = ripe[ROW].astype(np.int64), np.zeros(len(self.trials), bool)
        due[tried[self.faded_at[tried] < now - HALF_LIFE_S]] = True
        due[hits[ROW].astype(np.int64)] = True
        self._fade(np.flatnonzero(due), now)
        for column, (counts, log) in enumerate([(self.trials, ripe), (self.hits, hits)]):
            rows, slots = log[[ROW, SLOT]].astype(np.int64)
            weights = log[WEIGHT] * np.exp2((log[TIME] - self.faded_at[rows]) / HALF_LIFE_S)
            np.add.at(counts.reshape(-1), rows * counts.shape[1] + slots, weights)
            wholes = np.abs(weights) * (QUARTERS if log is ripe else 1)
            np.add.at(self.squares.reshape(-1), 2 * rows + column, weights * wholes)
            # What a negative weight takes back may have faded meanwhile, or been dropped.
            taken = rows[weights < 0]
            for cells in counts, self.squares:
                cells[taken] = np.maximum(cells[taken], 0)

    def sample(self, entries: Numbers, owner: Numbers, now: float) -> Sample:
        # A row that forgets faster must not wait for a hit: its hits may have stopped.
        self._fade(entries[np.einsum("rs->r", self.hits.take(entries, 0)) > ENOUGH_HITS], now)
        kept = np.exp2((self.faded_at[entries] - now) / HALF_LIFE_S)[:, None]
        # NumPy is several times as fast down long columns as along short lines.
        trials, hits, squares = (
            np.asfortranarray(cells.take(entries, 0))
            for cells in (self.trials, self.hits, self.squares)
        )
        return Sample(trials * kept, hits * kept, owner, squares * kept**2)

    def drop(self, entries: Numbers) -> None:
        for values in self.trials, self.hits, self.sent, self.squares, self.quality:
            values[entries] = 0
        self.waiting.drop(entries)

    def _fade(self, entries: Numbers, now: float) -> None:
        trials, hits = self.trials.take(entries, 0), self.hits.take(entries, 0)
        age = self.faded_at[entries] - now
        usual = np.exp2(age / HALF_LIFE_S)
        to_enough = ENOUGH_HITS / np.maximum(np.einsum("rs->r", hits), ENOUGH_HITS)
        kept = to_enough.clip(np.exp2(age / SHORTEST_HALF_LIFE_S), usual)
        busy = kept < usual
        retire(self.prior, trials[busy], hits[busy] * (usual - kept)[busy, None])
        self.trials[entries], self.hits[entries] = trials * kept[:, None], hits * kept[:, None]
        self.squares[entries] *= kept[:, None] ** 2
        self.faded_at[entries] = now


def _padded(cells: NDArray[Any], more: int, wider: int) -> NDArray[Any]:
    """Unlike `np.pad`, it leaves the new memory untouched until it is used."""
    lines, width = cells.shape
    padded = np.zeros((lines + more, width + wider), cells.dtype)
    padded[:lines, :width] = cells
    return padded
