"""A round: count what has come, refit one part of the market, and pick the rates worth sending.

A part is a few thousand rows, so a round takes about as long in a market of any size.
"""

import struct
from collections import defaultdict
from typing import Literal

import numpy as np
from msgspec import Struct, field
from msgspec.structs import astuple

from solver.inputs.limits import DEFAULT_CLICK
from solver.learning import model
from solver.learning.counts import Counts
from solver.learning.model import Floats, Numbers, Sample
from solver.learning.table import MARKET, Key, Table
from solver.learning.waiting import ROW, SLOT, TIME, WEIGHT

Kind = Literal["click", "purchase"]
Changes = dict[Key, dict[Kind, list[float] | None]]
"""New chances by slot. None lifts a rate."""

_ASSUMED_PURCHASE = 0.1
# A rate is sent again once it has moved by this share of itself, and of its standard deviation.
_LEAST_MOVE, _LEAST_DEVIATIONS = 0.02, 0.25
# With less, whatever the advertiser declared is the better guess.
_LEAST_EVIDENCE = 0.5
# A newcomer has to pass incumbents that are the best of many, and a good one is worth more the
# sooner it is found. So its optimism starts this high, and falls to 1 over these expected clicks.
_TRIAL_OPTIMISM, _TRIAL_CLICKS = 4.0, 2.0
_MOST_STEPS, _SETTLED = 100, 1e-3

AD = struct.Struct("<5d")


class Batch(Struct):
    """What has come since the last round. Each log has an `AD` of five numbers for each ad.

    They are the time, the row and the slot. Then come a win's factor and the chance that the
    auction used (or 0), or a hit's weight and the seconds that it took to come.
    """

    wins: bytearray = field(default_factory=bytearray)
    clicks: bytearray = field(default_factory=bytearray)
    purchases: bytearray = field(default_factory=bytearray)
    repeats: bytearray = field(default_factory=bytearray)
    """Clicks that are taken back, as hits of weight -1."""


class Rounds(Struct):
    table: Table = field(default_factory=Table)
    clicks: Counts = field(default_factory=lambda: Counts.assuming(DEFAULT_CLICK))
    purchases: Counts = field(default_factory=lambda: Counts.assuming(_ASSUMED_PURCHASE))
    number: int = 0
    first_click_at: float | None = None

    def count(self, batch: Batch, now: float, limit: int) -> float:
        """Returns how many clicks the model, without optimism, expected of these wins."""
        self.number += 1
        wins, clicks, purchases, repeats = map(_log, astuple(batch))
        ads = np.concatenate([wins, clicks, purchases, repeats], axis=1)
        self.table.see(ads[ROW].astype(np.int64), ads[TIME], self.number)
        if self.first_click_at is None and batch.clicks:
            self.first_click_at = float(clicks[TIME, 0])
        self.clicks.make_room(len(self.table.keys), int(ads[SLOT].max(initial=0)) + 1)
        self.purchases.make_room(len(self.table.keys), 1)
        self._notice_lost_rates(wins)
        delays = clicks[-1]
        if batch.repeats:
            clicks = np.concatenate([clicks, repeats], axis=1)
            clicks = clicks[:, np.argsort(clicks[TIME], kind="stable")]
        self.clicks.add(wins[:-1], clicks[:-1], delays, now, limit)
        clicks[SLOT] = purchases[SLOT] = 0  # What follows a click does not depend on the slot.
        self.purchases.add(clicks[:-1], purchases[:-1], purchases[-1], now, limit)
        return self._expected_clicks(wins)

    def revise(self, now: float, optimism: float, most: int, limit: int) -> Changes:
        """Refits the next part. Gives the `most` rates of each kind that have moved furthest."""
        parts = self.table.parts()
        changes = self._drop(self.table.stale(self.table.part(self.number, parts), now, limit))
        entries = self.table.part(self.number, parts)
        for kind, counts in self._kinds(self._purchases_have_come(now)):
            sample = self._sample(counts, entries, now)
            if not sample.trials.any():
                continue
            model.refit(counts.prior, sample, 1 / parts)
            found = model.estimate(counts.prior, sample)
            counts.quality[entries] = found.quality
            boldness = optimism * (_boldness(found) if kind == "click" else 1)
            chances = model.chances(counts.prior, found, boldness)
            moved = _moved(sample, found, chances, counts.sent.take(entries, 0).astype(float, "F"))
            chosen = np.flatnonzero(moved > 1)
            chosen = np.sort(chosen[np.argsort(-moved[chosen], kind="stable")[:most]])
            counts.sent[entries[chosen]] = chances[chosen]
            self._note(changes, kind, entries[chosen], chances[chosen].tolist())
        return changes

    def settle(self, now: float, optimism: float) -> Changes:
        """Fits the whole market until it stops moving, and gives every rate."""
        changes: Changes = defaultdict(dict)
        entries = self.table.part(0, 1)
        for kind, counts in self._kinds(len(self.purchases.waiting.delays) > 0):
            sample = self._sample(counts, entries, now)
            if not sample.trials.any():
                continue
            for _ in range(_MOST_STEPS):
                if model.refit(counts.prior, sample) < _SETTLED:
                    break
            found = model.estimate(counts.prior, sample)
            known = (_evidence(sample, found) > 0) | (entries == MARKET)
            chances = model.chances(counts.prior, found, optimism)
            self._note(changes, kind, entries[known], chances[known].tolist())
        return changes

    def _kinds(self, with_purchases: bool) -> list[tuple[Kind, Counts]]:
        kinds: list[tuple[Kind, Counts]] = [("click", self.clicks), ("purchase", self.purchases)]
        return kinds[: 1 + with_purchases]

    def _purchases_have_come(self, now: float) -> bool:
        """While the delays seen are nearly as long as the history, most purchases are still out."""
        waiting = self.purchases.waiting
        if self.first_click_at is None or not len(waiting.delays):
            return False
        return bool(now - self.first_click_at >= 3 * waiting.waits()[-1])

    def _sample(self, counts: Counts, entries: Numbers, now: float) -> Sample:
        return counts.sample(entries, np.searchsorted(entries, self.table.owner[entries]), now)

    def _expected_clicks(self, wins: Floats) -> float:
        rows, slots = wins[[ROW, SLOT]].astype(np.int64)
        own, pooled = self.clicks.quality[rows], self.clicks.quality[self.table.owner[rows]]
        quality = np.where(own > 0, own, np.where(pooled > 0, pooled, 1))
        return float((wins[WEIGHT] * self.clicks.prior.slots[slots] * quality).sum())

    def _notice_lost_rates(self, wins: Floats) -> None:
        """A row that is removed and added again has lost its rate. Its next win shows that."""
        rows, used = wins[ROW].astype(np.int64), wins[-1]
        meant = self.clicks.sent[rows, wins[SLOT].astype(np.int64)] * wins[WEIGHT]
        lost = (used > 0) & (np.abs(used - np.minimum(meant, 1)) > used / 4) & (meant > 0)
        self.clicks.sent[rows[lost]] = self.purchases.sent[rows[lost]] = 0

    def _drop(self, entries: Numbers) -> Changes:
        changes: Changes = defaultdict(dict)
        if len(entries):
            for kind, counts in self._kinds(True):
                lifted = entries[counts.sent[entries, 0] > 0]
                self._note(changes, kind, lifted, [None] * len(lifted))
                counts.drop(entries)
            self.table.drop(entries)
        return changes

    def _note(
        self, changes: Changes, kind: Kind, entries: Numbers, rates: list[list[float] | None]
    ) -> None:
        for number, rate in zip(entries.tolist(), rates, strict=True):
            changes[self.table.keys[number]][kind] = rate


def _log(packed: bytearray) -> Floats:
    log = np.frombuffer(packed, "<f8").reshape(-1, 5).T.copy()
    log[SLOT] -= 1
    return log


def _boldness(found: model.Estimate) -> Floats:
    """Standard deviations to add. On trial they at least double a quality.

    Else a few ads that happen to be alike would end all trials, and with them any evidence against.
    """
    left = np.maximum(1 - found.expected / _TRIAL_CLICKS, 0)
    doubling = (left > 0) * found.quality / np.sqrt(found.variance)
    return np.asarray(np.maximum(1 + (_TRIAL_OPTIMISM - 1) * left, doubling))


def _evidence(sample: Sample, found: model.Estimate) -> Floats:
    """Hits plus expected hits. An advertiser's entry goes by all of its rows."""
    own = found.hits + found.expected
    return np.maximum(own, np.bincount(sample.owner, own, len(own)))


def _moved(sample: Sample, found: model.Estimate, chances: Floats, sent: Floats) -> Floats:
    """How far each rate is from what was sent, as a multiple of the move that is worth sending."""
    total, change = np.einsum("rs->r", chances), np.einsum("rs->r", np.abs(chances - sent))
    worth = np.maximum(_LEAST_DEVIATIONS * np.sqrt(found.variance) / found.quality, _LEAST_MOVE)
    moved: Floats = change / total / worth
    moved[(_evidence(sample, found) < _LEAST_EVIDENCE) & (sent[:, 0] == 0)] = 0
    # The default decides who gets a trial at all, so it is kept exact in every slot, and
    # goes first.
    spread = np.ptp([1, *sent[MARKET] / chances[MARKET]])
    moved[MARKET] = np.inf if spread > 2 * _LEAST_MOVE else 0
    return moved
