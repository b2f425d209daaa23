"""Tables of what a solver remembers of its users, each for a window of time.

A record is a fixed number of little-endian words. The first is a key, which keeps its user's top
bits: the *bucket*, which says what solver has it. The second is a time, by which it expires.
"""

import hashlib
import struct
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from solver.billing import queues
from solver.billing.queues import Queue, next_match, record_at
from solver.encoding.binary import Damaged, put_word
from solver.inputs.messages import User
from solver.inputs.sharding import BUCKET_SHIFT, bucket_of, shard_of
from solver.native import Root, Span, Vec, as_bytes, cast, entry, stack, u8

VERSION = 2
KEY, TIME = range(2)

_BELOW_BUCKET = (1 << BUCKET_SHIFT) - 1
_BLOCK_RECORDS = 10_000
_HEADER = bytes([VERSION])


class _Memory(Root):
    queue: Queue
    found: Vec[u8]


@entry
def _push(queue: Queue, words: int, records: Span[int]) -> None:
    for at in range(0, len(records), words):
        queues.push(queue, as_bytes(records[at : at + words]), records[at + KEY])


@entry
def _find(memory: _Memory, words: int, keys: Span[int], since_us: int) -> Span[u8]:
    memory.found.clear()
    for key in keys:
        place, at = next_match(memory.queue, key, key)
        while place:
            record = cast(record_at(memory.queue, place), np.int64)[:words]
            if record[KEY] == key and record[TIME] >= since_us:
                memory.found.extend(as_bytes(record))
                put_word(memory.found, place)
            place, at = next_match(memory.queue, key, at)
    return memory.found


@entry
def _change(queue: Queue, place: int, word: int, value: int) -> None:
    cast(record_at(queue, place), np.int64)[word] = value


@entry
def _admit(queue: Queue, key: int, time_us: int, since_us: int) -> bool:
    place, at = next_match(queue, key, key)
    while place:
        seen = cast(record_at(queue, place), np.int64)
        if seen[KEY] == key and seen[TIME] >= since_us:
            return False
        place, at = next_match(queue, key, at)
    record: Span[int] = stack(np.int64, 2)
    record[KEY], record[TIME] = key, time_us
    queues.push(queue, as_bytes(record), key)
    return True


@entry
def _expire(queue: Queue, words: int, before_us: int, most: int) -> int:
    """Returns the time of the first record that is left, or 0."""
    for _ in range(min(most, queue.count)):
        record = cast(queues.first(queue), np.int64)
        if record[TIME] >= before_us:
            break
        queues.drop_first(queue, 8 * words, record[KEY])
    return cast(queues.first(queue), np.int64)[TIME] if queue.count else 0


def _hash(text: bytes) -> int:
    return int.from_bytes(hashlib.blake2b(text, digest_size=8).digest(), "little") >> 1


def product_key(user: User, product: bytes) -> int:
    return user & ~_BELOW_BUCKET | _hash(user.to_bytes(8, "little") + product) & _BELOW_BUCKET


def id_key(user: User, id: str) -> int:
    """Of a user's order or return."""
    return user ^ _hash(id.encode()) & _BELOW_BUCKET


class UserTable:
    words: int

    def __init__(self) -> None:
        self._memory = _Memory()
        self._queue = self._memory.queue
        self._first_us = 0  # expiry is asked for with most messages, and seldom has work

    def __len__(self) -> int:
        return self._queue.count

    @property
    def size_in_bytes(self) -> int:
        return queues.size_in_bytes(self._queue)

    def expire(self, before_us: int, most: int = 2**62) -> None:
        if self._first_us < before_us:
            self._first_us = _expire(self._queue, self.words, before_us, most)

    def freeze(self) -> list[bytes]:
        return queues.freeze(self._queue, VERSION)

    def restore(self, block: bytes) -> None:
        self._extend(records_in(block, self.words).tobytes())

    def _extend(self, records: bytes) -> None:
        _push(self._queue, self.words, records)

    def _find(self, keys: np.ndarray, since_us: int) -> list[tuple[int, ...]]:
        """The records since then, in no order. Each ends with its place, for `_change`."""
        found: Any = _find(self._memory, self.words, keys.tobytes(), since_us)
        return list(struct.iter_unpack(f"<{self.words + 1}q", found))

    def _change(self, place: int, word: int, value: int) -> None:
        _change(self._queue, place, word, value)


class SeenIds(UserTable):
    """The orders, or the returns, that have come."""

    words = 2

    def admit(self, key: int, time_us: int, since_us: int) -> bool:
        """Notes an `id_key`, unless it repeats one that came since then."""
        return _admit(self._queue, key, time_us, since_us)


def records_in(block: bytes, words: int, version: int = VERSION) -> np.ndarray:
    if block[:1] != bytes([version]) or (len(block) - 1) % (8 * words):
        raise Damaged("a block of clicks, orders or returns is damaged, or has an unknown version")
    return np.frombuffer(block, "<i8", offset=1).reshape(-1, words)


def block_of(records: np.ndarray) -> bytes:
    return _HEADER + records.tobytes()


def upgrade_ids(block: bytes) -> bytes:
    """Version 1 knew an order by the hash of its id alone, but kept its user too."""
    hashes, times, users = records_in(block, 3, version=1).T
    return block_of(np.stack([users ^ hashes & _BELOW_BUCKET, times], axis=1))


def deal(old: Sequence[UserTable], new: Sequence[UserTable]) -> None:
    """Gives each new solver's table the records of its users."""
    words = new[0].words
    parts = [np.zeros((0, words), "<i8")]
    for solver, table in enumerate(old):
        for block in table.freeze():
            # In version 1 every solver noted an order, but only its user's surely acted on it.
            records = records_in(block, words)
            parts.append(records[_owners(records, len(old)) == solver])
    records = np.concatenate(parts)
    records = records[np.argsort(records[:, TIME], kind="stable")]
    owners = _owners(records, len(new))
    for solver, table in enumerate(new):
        for block in _blocks(records[owners == solver]):
            table.restore(block)


def _owners(records: np.ndarray, solvers: int) -> np.ndarray:
    buckets, places = np.unique(records[:, KEY] & ~_BELOW_BUCKET, return_inverse=True)
    return np.array([shard_of(bucket_of(key), solvers) for key in buckets.tolist()], int)[places]


def _blocks(records: np.ndarray) -> Iterator[bytes]:
    for start in range(0, len(records), _BLOCK_RECORDS):
        yield block_of(records[start : start + _BLOCK_RECORDS])
