"""A solver's runs: usual wins and, in a market of one shard, usual asks and answers.

There an answer decides its auction at once, and answers come in the order of their asks. So an ask
that outruns its answer only has to wait in a queue, as an *expected* auction.

Each call returns how many items it took, and their size.
"""

from typing import Any

import msgspec

from solver.billing import open_auctions, queues
from solver.billing.auctioneer import Auctioneer
from solver.billing.bookings import WIN_EVENT
from solver.billing.events import checksum
from solver.billing.open_auctions import FOUND
from solver.billing.queues import Queue
from solver.billing.solver_state import (
    SolverState,
    bill_event,
    find_ad,
    hold_open,
    is_of_another,
    next_close,
)
from solver.encoding.binary import Reader, hash_bytes
from solver.encoding.packing import FIXARRAY, put_binary, put_natural
from solver.native import (
    Root,
    Span,
    Struct,
    Vec,
    as_bytes,
    cast,
    compare_bytes,
    entry,
    i32,
    kernel,
    stack,
    u8,
)
from solver.runs.inbox_items import Item, read_answer, read_ask, read_win, write_ask
from solver.runs.lanes import Lanes, empty, new_lanes, room_in

_unpack = msgspec.msgpack.Decoder(tuple[list[tuple[bytes, bytes, int]]]).decode


class Head(Struct):
    """Of an expected auction. Its ask follows, packed."""

    routed_us: int
    window_us: int
    heavy_slots: int
    hash: int  # of its query's id
    size: int  # with the ask


class Expected(Root):
    queue: Queue
    record: Vec[u8]


@kernel
def _has(queue: Queue, hash: int) -> bool:
    word, at = queues.next_match(queue, hash, hash)
    while word and cast(queues.record_at(queue, word), Head)[0].hash != hash:
        word, at = queues.next_match(queue, hash, at)
    return word != 0


@kernel
def _is_new(expected: Expected, state: SolverState, awaited: Span[i32], item: Item) -> bool:
    """Whether it is sure that no auction has the query's id, and that no event waits for it."""
    id = item.message.query_id
    if awaited[checksum(id) % len(awaited)] or _has(expected.queue, hash_bytes(id)):
        return False
    return open_auctions.find(state.store, id, item.message.time_us, state.receipt) != FOUND


@entry
def _expect(
    expected: Expected,
    state: SolverState,
    awaited: Span[i32],
    items: Span[u8],
    opened: int,
    head: Head,
) -> tuple[int, int, int]:
    reader: Reader = stack(Reader, 1)[0]
    item: Item = stack(Item, 1)[0]
    reader.rest, record, count, size = items, expected.record, 0, 0
    while size < len(items) and read_ask(reader, item):
        if item.offset >= opened:
            if not _is_new(expected, state, awaited, item):
                break
            record.resize(len(as_bytes(head)))
            write_ask(record, item, True)
            head.hash, head.size = hash_bytes(item.message.query_id), len(record)
            record.copy_from(as_bytes(head))
            queues.push(expected.queue, record, head.hash)
            opened = item.offset + 1
        count, size = count + 1, len(items) - len(reader.rest)
    return count, size, opened


@kernel
def _first(expected: Expected) -> tuple[int, int, int, Span[u8]]:
    record = queues.first(expected.queue)
    head: Head = cast(record, Head)[0]
    return head.routed_us, head.window_us, head.heavy_slots, record[len(as_bytes(head)) : head.size]


@kernel
def _drop_first(expected: Expected) -> None:
    head: Head = cast(queues.first(expected.queue), Head)[0]
    queues.drop_first(expected.queue, head.size, head.hash)


first_expected, drop_first_expected = entry(_first), entry(_drop_first)


@kernel
def _take_expected(expected: Expected, window_us: int, item: Item) -> bool:
    """If it is the first, and the shard was asked just what the solver was told."""
    if expected.queue.count == 0:
        return False
    expected.record.clear()
    write_ask(expected.record, item, True)
    _, its_window_us, _, ask = _first(expected)
    is_same = its_window_us == window_us and compare_bytes(ask, expected.record) == 0
    if is_same:
        _drop_first(expected)
    return is_same


@kernel
def _allocate(out: Vec[u8], state: SolverState, item: Item) -> None:
    query, terms, id = item.message, item.message.terms, item.message.query_id
    position = item.partition << 48 | item.offset  # as `streams.inbox.position` has it
    auction = item.shortlist, position, id, query.time_us
    rules = terms.slots, terms.pricing, terms.floor_micros
    allocation = hold_open(state, *auction, *rules, True, item.user, id[:0], item.search)
    out.append(FIXARRAY + 3)
    put_binary(out, id)
    put_binary(out, allocation)
    put_natural(out, item.arrival_us)


@entry
def _decide(
    expected: Expected,
    state: SolverState,
    awaited: Span[i32],
    items: Span[u8],
    opened: int,
    partition: int,
    settings: Span[u8],
    lanes: Lanes,
) -> tuple[int, int, int, int, Span[u8]]:
    reader: Reader = stack(Reader, 1)[0]
    item: Item = stack(Item, 1)[0]
    reader.rest, count, size = items, 0, 0
    while size < len(items) and read_answer(reader, settings, item) and item.partition == partition:
        if item.offset >= opened and _is_new(expected, state, awaited, item):
            opened = item.offset + 1
        elif not _take_expected(expected, state.window_us, item):
            break
        _allocate(room_in(lanes, 0), state, item)
        count, size = count + 1, len(items) - len(reader.rest)
    return count, size, opened, next_close(state), empty(lanes)


@entry
def _bill_wins(state: SolverState, items: Span[u8], time_us: int) -> tuple[int, int]:
    reader: Reader = stack(Reader, 1)[0]
    item: Item = stack(Item, 1)[0]
    reader.rest, win, count, size = items, item.message, 0, 0
    while size < len(items) and read_win(reader, item) and win.time_us == time_us:
        status, ad = find_ad(state, win.query_id, WIN_EVENT, win.slot, win.advertiser, time_us)
        if status != FOUND or state.receipt.opened_us > time_us:
            break
        if len(item.allocation) > 0 and is_of_another(state, item.allocation):
            break
        bill_event(state, ad, win.query_id, WIN_EVENT, 0, 0, time_us)
        count, size = count + 1, len(items) - len(reader.rest)
    return count, size


class Deciding:
    """`awaited` counts the events that wait, by the checksum of their query's id.

    `opened` has, for each partition, the offset below which every query has been seen.
    """

    def __init__(self, auctioneer: Auctioneer, expected: Expected, awaited: object) -> None:
        self._auctioneer, self._lanes = auctioneer, new_lanes(1)
        self._state = expected, auctioneer._state, awaited

    def expect(
        self, asks: memoryview, opened: dict[int, int], partition: int, *terms: int
    ) -> tuple[int, int]:
        """`terms` are the first fields of their `Head`."""
        count, size, end = _expect(*self._state, asks, opened.get(partition, 0), Head(*terms))
        if count:
            opened[partition] = end
        return count, size

    def decide(
        self,
        answers: memoryview,
        opened: dict[int, int],
        partition: int,
        settings: bytes,
        allocations: list[tuple[bytes, bytes, int]],
    ) -> tuple[int, int]:
        """Those with these packed settings. Adds each one's query id, allocation and arrival."""
        lanes: Any
        count, size, end, self._auctioneer.next_close_us, lanes = _decide(
            *self._state, answers, opened.get(partition, 0), partition, settings, self._lanes
        )
        if count:
            opened[partition] = end
            allocations += _unpack(lanes)[0]
        return count, size

    def bill(self, wins: memoryview, time_us: int) -> tuple[int, int]:
        """Those of this time, since the bookings that go together have one."""
        count, size = _bill_wins(self._auctioneer._state, wins, time_us)
        if count:
            self._auctioneer.gather()
        return count, size
