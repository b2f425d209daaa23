"""The clicks that an order's item is checked against, under a key of their user and product.

Each points at an ad in `clicked_ads`, which may be another solver's.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from solver.billing import queues
from solver.billing.queues import Queue, next_match, record_at
from solver.billing.user_tables import UserTable, block_of, records_in
from solver.encoding.binary import hash_bytes
from solver.native import Span, Struct, as_bytes, cast, entry, kernel, stack, u8, u32

# An order mostly needs the last click. But it may name a seller or an earlier time, or be held up.
CLICKS_PER_KEY = 256

_TURNS, _SLOT_BITS = 1 << 24, 8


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
    opened_us: int  # of its auction
    seller: int  # a `seller_key`; it and the time before it are 0 if they are not known


@kernel
def seller_key(advertiser: Span[u8]) -> int:
    return hash_bytes(advertiser) & (1 << 63) - 1 | 1


key_of_seller = entry(seller_key)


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
    queue: Queue,
    key: int,
    time_us: int,
    arrival_us: int,
    offset: int,
    position: int,
    slot: int,
    query_crc: int,
    opened_us: int,
    seller: int,
) -> None:
    click: _Click = stack(_Click, 1)[0]
    click.key, click.time_us, click.arrival_us = key, time_us, arrival_us
    click.position, click.query_crc = position, query_crc
    click.turn_and_slot = offset % _TURNS << _SLOT_BITS | slot
    click.opened_us, click.seller = opened_us, seller
    _push_click(queue, click)


@entry
def _find(
    queue: Queue,
    keys: Span[int],
    seller: int,
    opened_by_us: int,
    since_us: int,
    until_us: int,
    arrival_us: int,
    offset: int,
    wait_us: int,
) -> tuple[int, int, int, int, int]:
    """A click's time and arrival, and its ad. The slot is 0 if there is none."""
    before = after = 0
    for key in keys:
        word, at = next_match(queue, key, key)
        while word:
            click = _click_at(queue, word)
            came = click.arrival_us, click.turn_and_slot >> _SLOT_BITS
            is_rival = seller != 0 and click.seller != 0 and click.seller != seller
            if (
                click.key != key
                or is_rival
                or click.time_us < since_us
                or click.opened_us > opened_by_us
            ):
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
def _push_clicks(queue: Queue, clicks: Span[_Click]) -> None:
    for click in clicks:
        _push_click(queue, click)


class Click(NamedTuple):
    """One that an order may follow."""

    key: int
    ad: AdName
    opened_us: int
    seller: int


class Search(NamedTuple):
    """What a click must be, for an item to go to it."""

    keys: bytes  # as words: any of them
    seller: int  # or 0 for any
    opened_by_us: int
    since_us: int
    until_us: int


class Found(NamedTuple):
    time_us: int
    arrival_us: int
    ad: AdName


class LastClicks(UserTable):
    words = 7

    def add(
        self,
        key: int,
        ad: Sequence[int],
        opened_us: int,
        seller: int,
        time_us: int,
        arrival_us: int,
        offset: int,
    ) -> None:
        _add(self._queue, key, time_us, arrival_us, offset, *ad, opened_us, seller)

    def find(self, search: Search, arrival_us: int, offset: int, wait_us: int) -> Found | None:
        """The last such click that arrived before an order did.

        Failing that, the first that is no more than `wait_us` later.
        """
        found = _find(self._queue, *search, arrival_us, offset, wait_us)
        return Found(found[0], found[1], AdName(*found[2:])) if found[3] else None

    def _extend(self, records: bytes) -> None:
        _push_clicks(self._queue, records)


def upgrade_clicks(block: bytes, describe: Callable[[AdName], tuple[int, int]]) -> bytes:
    """Version 1 lacked the last two words, which `describe` gives for an ad."""
    old = records_in(block, 5, version=1)
    ads = (AdName(at, names >> 32 & 0xFF, names & 0xFFFFFFFF) for at, names in old[:, 3:].tolist())
    return block_of(np.hstack([old, np.array(list(map(describe, ads)), "<i8").reshape(-1, 2)]))
