"""The rows that are held, each under a number that is used again once the row is dropped.

An advertiser has an entry too, as a row without a name. Having no counts, it is estimated as any
row of that advertiser that has yet to be shown. Entry 0 is likewise an advertiser that has yet to
be shown, and so holds the market's default.
"""

import msgspec
import numpy as np
from msgspec import Struct, field

from solver.inputs.messages import RowMatch
from solver.learning.model import Floats, Numbers

Key = tuple[str, str | None, RowMatch | None, str | None, str | None]
"""Advertiser, text, match, category and product."""
MARKET = 0
IDLE_S = 90 * 24 * 3600
PART_ENTRIES = 8192
_FREE = -1

packed = msgspec.msgpack.Encoder().encode
"""`Table.numbers` has each key in one piece, since comparing five strings misses the cache."""


def advertiser_key(advertiser: str) -> Key:
    return advertiser, None, "broad", None, None


class Table(Struct, dict=True):
    keys: list[Key | None] = field(default_factory=lambda: [advertiser_key("")])
    free: list[int] = field(default_factory=list)
    advertisers: int = 0
    owner: Numbers = field(default_factory=lambda: np.zeros(1, np.int64))
    """The entry of each one's advertiser."""
    serial: Numbers = field(default_factory=lambda: np.full(1, _FREE))
    """Its advertiser's place in order of arrival, which decides its part."""
    seen_at: Floats = field(default_factory=lambda: np.zeros(1))
    seen_in: Numbers = field(default_factory=lambda: np.zeros(1, np.int64))
    """The round. It tells old from new where the clock stands still."""

    def __post_init__(self) -> None:
        self.numbers = {packed(key): number for number, key in enumerate(self.keys) if key}

    def add(self, key: Key) -> int:
        parent = advertiser_key(key[0])
        owner = None if key == parent else self.numbers.get(packed(parent)) or self.add(parent)
        if not self.free:
            self._grow()
        number = self.numbers[packed(key)] = self.free.pop()
        self.keys[number] = key
        self.advertisers += owner is None
        self.owner[number] = owner or number
        self.serial[number] = self.serial[owner] if owner else self.advertisers
        return number

    def see(self, entries: Numbers, times: Floats, round_: int) -> None:
        for seen in entries, self.owner[entries]:
            np.maximum.at(self.seen_at, seen, times)
            self.seen_in[seen] = round_

    def parts(self) -> int:
        """How many parts of whole advertisers the market is fitted in: a power of two."""
        return 1 << (len(self.numbers) // PART_ENTRIES).bit_length()

    def part(self, turn: int, parts: int) -> Numbers:
        """The entries whose turn it is, in order. The market's is in every part."""
        chosen = (self.serial & (parts - 1) == turn % parts) & (self.serial != _FREE)
        chosen[MARKET] = True
        return np.flatnonzero(chosen)

    def stale(self, part: Numbers, now: float, limit: int) -> Numbers:
        """The entries to drop, longest unseen first, and an advertiser only after its rows."""
        part = part[1:]
        count = max(len(self.numbers) - limit, int((self.seen_at[part] < now - IDLE_S).sum()))
        if not count:
            return part[:0]
        return part[np.lexsort((self.owner[part] == part, self.seen_in[part]))[:count]]

    def drop(self, entries: Numbers) -> None:
        self.serial[entries] = _FREE
        for number in entries.tolist():
            del self.numbers[packed(self.keys[number])]
            self.keys[number] = None
            self.free.append(number)

    def _grow(self) -> None:
        size = len(self.keys)
        more = size // 2 + 64
        self.keys += [None] * more
        self.free += reversed(range(size, size + more))
        self.serial = np.pad(self.serial, (0, more), constant_values=_FREE)
        self.owner, self.seen_in = np.pad(self.owner, (0, more)), np.pad(self.seen_in, (0, more))
        self.seen_at = np.pad(self.seen_at, (0, more))
