"""What an order is checked against: its user's clicks, and the orders before it.

Each is a queue of records of little-endian words, which start with a key and a time. A click's key
is a hash of its user and product, and it points at an ad in `clicked_ads`, maybe another solver's.
A key keeps its user's top bits, the *bucket*, which says what solver has it.
"""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from solver.billing import queues
from solver.billing.queues import Queue, next_match, record_at
from solver.encoding.binary import Damaged
from solver.inputs.messages import Order, User
from solver.inputs.sharding import BUCKET_SHIFT, bucket_of, shard_of
from solver.native import Root, Span, Struct, as_bytes, cast, entry, kernel, stack, u32

VERSION = 1
# An order needs only the last click before it, but later ones may be here when it is attributed.
CLICKS_PER_KEY = 16

Kind = Literal["clicks", "orders"]
_WORDS: dict[Kind, int] = {"clicks": 5, "orders": 3}
_KEY, _TIME, _USER = range(3)  # only an order has the last
_TURNS, _SLOT_BITS = 1 << 24, 8
_BLOCK_RECORDS = 10_000
_HEADER = bytes([VERSION])


class AdName(NamedTuple):
    position: int  # of its auction
    slot: int
    query_crc: int  # of its query's id, so that modulo the number of solvers it is its solver


class _Click(Struct):
    key: int
    time_us: int
    arrival_us: int
    position: int
    query_crc: u32
    turn_and_slot: u32  # the turn orders what arrived together: the low bits of an offset


class _Memory(Root):
    clicks: Queue
    orders: Queue


@kernel(inline=True)
def _click_at(queue: Queue, word: int) -> _Click:
    click: _Click = cast(record_at(queue, word), _Click)[0]
    return click


@kernel(inline=True)
def _rank(click: _Click) -> tuple[int, int, int]:
    return click.time_us, click.arrival_us, click.turn_and_slot


@kernel
def _push_click(queue: Queue, click: _Click) -> None:
    """A robot's endless clicks would make every search slow, so the index lets old ones go."""
    count = oldest = 0
    word, at = next_match(queue, click.key, click.key)
    while word:
        if _click_at(queue, word).key == click.key:
            count += 1
            if not oldest or _rank(_click_at(queue, word)) < _rank(_click_at(queue, oldest)):
                oldest = word
        word, at = next_match(queue, click.key, at)
    if count >= CLICKS_PER_KEY:
        queues.unindex(queue, oldest)
    queues.push(queue, as_bytes(click), click.key)


@entry
def _add(
    memory: _Memory,
    key: int,
    time_us: int,
    arrival_us: int,
    offset: int,
    position: int,
    slot: int,
    query_crc: int,
) -> None:
    click: _Click = stack(_Click, 1)[0]
    click.key, click.time_us, click.arrival_us = key, time_us, arrival_us
    click.position, click.query_crc = position, query_crc
    click.turn_and_slot = offset % _TURNS << _SLOT_BITS | slot
    _push_click(memory.clicks, click)


@entry
def _find(
    memory: _Memory,
    key: int,
    since_us: int,
    until_us: int,
    arrival_us: int,
    offset: int,
    wait_us: int,
) -> tuple[int, int, int, int, int]:
    """A click's time and arrival, and its ad. The slot is 0 if there is none."""
    queue, before, after = memory.clicks, 0, 0
    word, at = next_match(queue, key, key)
    while word:
        click = _click_at(queue, word)
        came = click.arrival_us, click.turn_and_slot >> _SLOT_BITS
        if click.key != key or click.time_us < since_us:
            pass
        elif click.time_us <= until_us and came <= (arrival_us, offset % _TURNS):
            if not before or _rank(click) > _rank(_click_at(queue, before)):
                before = word
        elif max(click.time_us - until_us, click.arrival_us - arrival_us) <= wait_us and (
            not after or _rank(click) < _rank(_click_at(queue, after))
        ):
            after = word
        word, at = next_match(queue, key, at)
    if not (before or after):
        return 0, 0, 0, 0, 0
    click = _click_at(queue, before or after)
    slot = click.turn_and_slot % (1 << _SLOT_BITS)
    return click.time_us, click.arrival_us, click.position, slot, click.query_crc


@entry
def _admit(memory: _Memory, key: int, time_us: int, user: int, since_us: int) -> bool:
    word, at = next_match(memory.orders, key, key)
    while word:
        seen = cast(record_at(memory.orders, word), np.int64)
        if seen[_KEY] == key and seen[_TIME] >= since_us:
            return False
        word, at = next_match(memory.orders, key, at)
    record: Span[int] = stack(np.int64, 3)
    record[_KEY], record[_TIME], record[_USER] = key, time_us, user
    queues.push(memory.orders, as_bytes(record), key)
    return True


@entry
def _expire(queue: Queue, words: int, before_us: int, most: int) -> None:
    for _ in range(min(most, queue.count)):
        record = cast(queues.first(queue), np.int64)
        if record[_TIME] >= before_us:
            break
        queues.drop_first(queue, 8 * words, record[_KEY])


@entry
def _restore_clicks(queue: Queue, clicks: Span[_Click]) -> None:
    for click in clicks:
        _push_click(queue, click)


@entry
def _restore_orders(queue: Queue, words: Span[int]) -> None:
    for at in range(0, len(words), 3):
        queues.push(queue, as_bytes(words[at : at + 3]), words[at])


def _hash(text: bytes) -> int:
    return int.from_bytes(hashlib.blake2b(text, digest_size=8).digest(), "little") >> 1


def key_of(user: User, product: bytes) -> int:
    low_bits = _hash(user.to_bytes(8, "little") + product) % (1 << BUCKET_SHIFT)
    return user >> BUCKET_SHIFT << BUCKET_SHIFT | low_bits


class Found(NamedTuple):
    time_us: int
    arrival_us: int
    ad: AdName


class LastClicks:
    def __init__(self) -> None:
        self._memory = memory = _Memory()
        self._queues: dict[Kind, Queue] = {"clicks": memory.clicks, "orders": memory.orders}

    def __len__(self) -> int:
        return self._queues["clicks"].count

    @property
    def size_in_bytes(self) -> int:
        return sum(map(queues.size_in_bytes, self._queues.values()))

    def add(self, key: int, time_us: int, arrival_us: int, offset: int, ad: Sequence[int]) -> None:
        _add(self._memory, key, time_us, arrival_us, offset, *ad)

    def find(
        self, key: int, since_us: int, until_us: int, arrival_us: int, offset: int, wait_us: int
    ) -> Found | None:
        """The last click from `since_us` to `until_us` that arrived before an order did.

        Failing that, the first that is no more than `wait_us` later.
        """
        found = _find(self._memory, key, since_us, until_us, arrival_us, offset, wait_us)
        return Found(found[0], found[1], AdName(*found[2:])) if found[3] else None

    def admit(self, order: Order, time_us: int, since_us: int) -> bool:
        """Notes an order, unless it repeats one that came since then."""
        return _admit(self._memory, _hash(order.id.encode()), time_us, order.user, since_us)

    def expire(self, before_us: int, most: int = 2**62) -> None:
        for kind, queue in self._queues.items():
            _expire(queue, _WORDS[kind], before_us, most)

    def freeze(self) -> list[tuple[Kind, bytes]]:
        queued = self._queues.items()
        return [(kind, block) for kind, queue in queued for block in queues.freeze(queue, VERSION)]

    def restore(self, kind: Kind, block: bytes) -> None:
        if block[:1] != _HEADER or (len(block) - 1) % (8 * _WORDS[kind]):
            raise Damaged("a block of clicks or orders is damaged, or has an unknown version")
        restore: Callable[..., None] = _restore_clicks if kind == "clicks" else _restore_orders
        restore(self._queues[kind], block[1:])


def deal(old: Sequence[LastClicks], new: Sequence[LastClicks]) -> None:
    """Gives each new solver the clicks of its users, and all of them every order."""
    frozen = [each.freeze() for each in old]
    clicks = _by_time([_records(blocks, "clicks") for blocks in frozen])
    owners = _owners(clicks[:, _KEY], len(new))
    # Only its user's solver is sure to have acted on an order.
    seen = [_records(blocks, "orders") for blocks in frozen]
    orders = _by_time([own[_owners(own[:, _USER], len(old)) == at] for at, own in enumerate(seen)])
    for at, heir in enumerate(new):
        for block in _blocks(clicks[owners == at]):
            heir.restore("clicks", block)
        for block in _blocks(orders):
            heir.restore("orders", block)


def _records(blocks: list[tuple[Kind, bytes]], wanted: Kind) -> np.ndarray:
    data = b"".join(block[1:] for kind, block in blocks if kind == wanted)
    return np.frombuffer(data, "<i8").reshape(-1, _WORDS[wanted])


def _by_time(parts: list[np.ndarray]) -> np.ndarray:
    records = np.concatenate(parts)
    return records[np.argsort(records[:, _TIME], kind="stable")]


def _owners(keys: np.ndarray, solvers: int) -> np.ndarray:
    buckets, places = np.unique(keys >> BUCKET_SHIFT << BUCKET_SHIFT, return_inverse=True)
    return np.array([shard_of(bucket_of(key), solvers) for key in buckets.tolist()], int)[places]


def _blocks(records: np.ndarray) -> Iterator[bytes]:
    for start in range(0, len(records), _BLOCK_RECORDS):
        yield _HEADER + records[start : start + _BLOCK_RECORDS].tobytes()
