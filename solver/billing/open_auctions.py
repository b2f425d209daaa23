"""Receipts whose window is open, in the order they were written.

A solver has three such queues. One holds whole auctions, found by query id; several may have the
same id. The others hold the clicked ads that an order may follow, and the sold ads that a return
may follow, both found by their auction's position.
"""

from collections.abc import Iterator
from typing import Any

from solver.billing import queues, receipts
from solver.billing.queues import Queue, next_match, record_at
from solver.billing.receipts import Receipt, check_receipt, read_receipt
from solver.encoding.binary import Damaged, Reader, hash_bytes, stir, take_version
from solver.native import Span, Struct, cast, compare_bytes, entry, kernel, stack, u8

NOT_FOUND, LATE, FOUND = range(3)


class OpenAuctions(Struct):
    queue: Queue
    by_position: bool
    next_close_us: int  # of the first in the queue; only while there is one


@kernel(inline=True)
def hash_position(position: int) -> int:
    return stir(stir(0, position), 0)


@kernel
def _hash(store: OpenAuctions, receipt: Receipt) -> int:
    return hash_position(receipt.position) if store.by_position else hash_bytes(receipt.query_id)


@kernel
def add(store: OpenAuctions, data: Span[u8], receipt: Receipt) -> None:
    """Copy in the first receipt of `data`, and read its head into `receipt`."""
    read_receipt(data, receipt)
    if not store.queue.count:
        store.next_close_us = receipt.closes_us
    queues.push(store.queue, data[: receipt.size], _hash(store, receipt))


@kernel
def find(store: OpenAuctions, query_id: Span[u8], time_us: int, receipt: Receipt) -> int:
    """Read the earliest auction of this id whose window has not ended, or else one that has."""
    other: Span[Receipt] = stack(Receipt, 1)
    hash, found = hash_bytes(query_id), NOT_FOUND
    word, at = next_match(store.queue, hash, hash)
    while word:
        read_receipt(record_at(store.queue, word), other[0])
        word, at = next_match(store.queue, hash, at)
        if compare_bytes(other[0].query_id, query_id):
            continue
        status = FOUND if time_us <= other[0].closes_us else LATE
        if status > found or (status == found and _is_before(other[0], receipt)):
            found = status
            cast(receipt, Receipt)[0] = other[0]
    return found


@kernel
def _is_before(receipt: Receipt, other: Receipt) -> bool:
    return (receipt.opened_us, receipt.position) < (other.opened_us, other.position)


@kernel
def read_first(store: OpenAuctions, receipt: Receipt) -> None:
    read_receipt(queues.first(store.queue), receipt)


@kernel
def drop_first(store: OpenAuctions, receipt: Receipt) -> None:
    """`receipt` is what `read_first` gave, and is of no use afterwards."""
    queues.drop_first(store.queue, receipt.size, _hash(store, receipt))
    if store.queue.count:
        read_first(store, receipt)
        store.next_close_us = receipt.closes_us


@kernel
def _receipts_in(block: Span[u8]) -> Span[u8]:
    reader: Reader = stack(Reader, 1)[0]
    reader.rest = block
    take_version(reader, receipts.VERSION)
    return reader.rest


@entry
def restore_block(store: OpenAuctions, block: Span[u8]) -> None:
    """Add a block's receipts to the end of the queue: all of them, or none if it is Damaged."""
    receipt: Receipt = stack(Receipt, 1)[0]
    data = rest = _receipts_in(block)
    while len(rest):
        check_receipt(rest, receipt)
        rest = rest[receipt.size :]
    while len(data):
        add(store, data, receipt)
        data = data[receipt.size :]


@entry
def _describe(data: Span[u8]) -> tuple[int, Span[u8], int]:
    receipt: Receipt = stack(Receipt, 1)[0]
    check_receipt(data, receipt)
    return receipt.size, receipt.query_id, receipt.closes_us


_HEADER = bytes([receipts.VERSION])


def freeze(store: OpenAuctions) -> list[bytes]:
    return queues.freeze(store.queue, receipts.VERSION)


def split_block(block: bytes) -> Iterator[tuple[str, int, bytes]]:
    """Each receipt's query id and the end of its window, and a block of that receipt alone."""
    if block[:1] != _HEADER:
        raise Damaged("a block of open auctions has an unknown version")
    rest = memoryview(block)[1:]
    while rest:
        described: Any = _describe(rest)
        size, query_id, closes_us = described
        yield query_id.decode(errors="replace"), closes_us, _HEADER + rest[:size]
        rest = rest[size:]
