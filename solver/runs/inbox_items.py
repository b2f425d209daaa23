"""The usual `Ask`, `Answer` and `Notice` of `streams.inbox`, which this must agree with.

An item is usual if it has a time, if its query or win has only the fields below, and if all that
follows those is at its default. A reader returns False for any other, and is then of no more use.
"""

from solver.auction.state import pricing_name, pricing_named
from solver.encoding.binary import Reader, require, take, take_byte
from solver.encoding.packing import (
    FIXARRAY,
    FIXMAP,
    NIL,
    put_binary,
    put_natural,
    put_string,
    take_big_endian,
    take_binary,
    take_key,
    take_map,
    take_natural,
    take_string,
    take_tag,
)
from solver.inputs.limits import MAX_SLOTS
from solver.native import Span, Struct, Vec, compare_bytes, kernel, literal, u8, zero
from solver.runs.usual_messages import Usual

_ASK, _NOTICE, _ANSWER = 2, 3, 4
# The defaults at an item's end, which may also be left out: how many, their size, and their bytes.
_ASK_END = 5, 7, 0xC2_C0_C40100_C0_C0
_NOTICE_END = 3, 3, 0xC3_C0_C0
_ANSWER_END = 2, 3, 0xC400_00


class Item(Struct):
    """It points into the bytes that it was read from."""

    offset: int
    partition: int
    arrival_us: int
    message: Usual
    user: int  # these two are a query's
    search: Span[u8]
    allocation: Span[u8]  # a win's
    shortlist: Span[u8]  # an answer's


@kernel(inline=True)
def _take_end(reader: Reader, fields: int, end: tuple[int, int, int]) -> bool:
    return fields == 0 or (fields == end[0] and take_big_endian(reader, end[1]) == end[2])


@kernel
def _take_place(reader: Reader, tag: int, item: Item) -> int:
    """Up to its message. Returns how many fields come after that, or -1."""
    zero(item)
    after = take_byte(reader) - FIXARRAY - 6
    if not take_tag(reader, tag):
        return -1
    item.offset, item.partition = take_natural(reader), take_natural(reader)
    item.arrival_us = take_natural(reader)
    if take_tag(reader, NIL):
        return -1
    item.message.time_us = take_natural(reader)
    return after


@kernel
def read_ask(reader: Reader, item: Item) -> bool:
    after, query, terms = _take_place(reader, _ASK, item), item.message, item.message.terms
    for _ in range(take_map(reader) if after >= 0 else 0):
        if take_key(reader, literal("id")):
            query.query_id = take_string(reader)
        elif take_key(reader, literal("slots")):
            terms.slots = take_natural(reader)
        elif take_key(reader, literal("pricing")):
            terms.pricing = pricing_named(take_string(reader))
        elif take_key(reader, literal("floor_micros")):
            terms.floor_micros = take_natural(reader)
        elif take_key(reader, literal("text")):
            query.text = take_string(reader)
        elif take_key(reader, literal("user")):
            item.user = take_natural(reader)
        elif take_key(reader, literal("search")):
            item.search = take_string(reader)
        else:
            return False
    require(after < 0 or (1 <= terms.slots <= MAX_SLOTS and terms.pricing >= 0))
    return _take_end(reader, after, _ASK_END)


@kernel
def read_answer(reader: Reader, settings: Span[u8], item: Item) -> bool:
    """It must also have these settings, packed, and a shortlist."""
    after = take_byte(reader) - FIXARRAY - 4
    if not (take_tag(reader, _ANSWER) and read_ask(reader, item)):
        return False
    if compare_bytes(reader.rest[: len(settings)], settings):
        return False
    take(reader, len(settings))
    if take_tag(reader, NIL):
        return False
    item.shortlist = take_binary(reader)
    return _take_end(reader, after, _ANSWER_END)


@kernel
def read_win(reader: Reader, item: Item) -> bool:
    after, win = _take_place(reader, _NOTICE, item), item.message
    for _ in range(take_map(reader) if after >= 0 else 0):
        if take_key(reader, literal("query_id")):
            win.query_id = take_string(reader)
        elif take_key(reader, literal("slot")):
            win.slot = take_natural(reader)
        elif take_key(reader, literal("advertiser")):
            win.advertiser = take_string(reader)
        elif take_key(reader, literal("allocation")):
            item.allocation = take_string(reader)
        elif not (take_key(reader, literal("kind")) and take_key(reader, literal("win"))):
            return False
    return _take_end(reader, after, _NOTICE_END)


@kernel
def _put_place(out: Vec[u8], tag: int, item: Item, entries: int) -> None:
    out.append(FIXARRAY + 6)
    for number in (tag + 0, item.offset, item.partition, item.arrival_us, item.message.time_us):
        put_natural(out, number)
    out.append(FIXMAP + entries)


@kernel(inline=True)
def _put_text(out: Vec[u8], key: Span[u8], text: Span[u8]) -> None:
    if len(text) > 0:
        put_string(out, key)
        put_string(out, text)


@kernel(inline=True)
def _put_number(out: Vec[u8], key: Span[u8], number: int) -> None:
    put_string(out, key)
    put_natural(out, number)


@kernel
def write_ask(out: Vec[u8], item: Item, is_brief: bool) -> None:
    query, terms = item.message, item.message.terms
    text = query.text[: 0 if is_brief else len(query.text)]
    _put_place(out, _ASK, item, 4 + (len(text) > 0) + (item.user > 0) + (len(item.search) > 0))
    _put_text(out, literal("id"), query.query_id)
    _put_number(out, literal("slots"), terms.slots)
    _put_text(out, literal("pricing"), pricing_name(terms.pricing))
    _put_number(out, literal("floor_micros"), terms.floor_micros)
    _put_text(out, literal("text"), text)
    if item.user:
        _put_number(out, literal("user"), item.user)
    _put_text(out, literal("search"), item.search)


@kernel
def write_answer(out: Vec[u8], item: Item, settings: Span[u8]) -> None:
    out.append(FIXARRAY + 4)
    out.append(_ANSWER)
    write_ask(out, item, True)
    out.extend(settings)
    put_binary(out, item.shortlist)


@kernel
def write_win(out: Vec[u8], item: Item) -> None:
    win = item.message
    _put_place(out, _NOTICE, item, 2 + (win.slot > 0) + (len(win.advertiser) > 0))
    _put_text(out, literal("kind"), literal("win"))
    _put_text(out, literal("query_id"), win.query_id)
    if win.slot:
        _put_number(out, literal("slot"), win.slot)
    _put_text(out, literal("advertiser"), win.advertiser)
