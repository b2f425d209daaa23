"""Reads the usual query or event from its JSON, inside a kernel.

A message is usual if it is valid, has only the fields below, and spells them as `json_scan`
and `_is_plain` require. All others are for `streams.messages.decode`, which this must agree with.
"""

import numpy as np

from solver.auction.state import pricing_named
from solver.billing.bookings import CLICK_EVENT, PURCHASE_EVENT, WIN_EVENT
from solver.encoding.binary import Reader
from solver.encoding.json_scan import (
    CLOSE_MAP,
    COLON,
    COMMA,
    OPEN_MAP,
    skip_space,
    take_name,
    take_number,
    take_sign,
)
from solver.inputs.limits import MAX_AMOUNT_MICROS, MAX_SLOTS, MAX_WORDS, MICROS, YEAR_3000
from solver.native import Span, Struct, compare_bytes, kernel, literal, stack, u8, zero

NO_TIME = -1

_TYPE, _TIME, _ID, _TEXT, _SLOTS, _PRICING, _FLOOR, _QUERY_ID, _SLOT, _ADVERTISER, _AMOUNT = (
    1 << bit for bit in range(11)
)
_OF_QUERIES = _TYPE | _TIME | _ID | _TEXT | _SLOTS | _PRICING | _FLOOR
_OF_EVENTS = _TYPE | _TIME | _QUERY_ID | _SLOT | _ADVERTISER
_LONGEST = 1000
_SPACE, _ZERO, _NINE, _A, _Z = b" 09az"


class Terms(Struct):
    slots: int
    pricing: int
    floor_micros: int


class Usual(Struct):
    """It points into the JSON."""

    events: int  # those of `solver.billing.bookings`, and none for a query
    query_id: Span[u8]
    time_us: int
    text: Span[u8]
    terms: Terms
    slot: int
    advertiser: Span[u8]
    amount_micros: int


@kernel(inline=True)
def _is(name: Span[u8], wanted: Span[u8]) -> bool:
    return len(name) == len(wanted) and compare_bytes(name, wanted) == 0


@kernel
def _is_plain(text: Span[u8]) -> bool:
    """Words of small letters and digits, one space apart. A number takes no unit, as in `5mm`."""
    words, first = 1, _SPACE
    for byte in text:
        is_break = byte == _SPACE and first != _SPACE
        is_letter = _A <= byte <= _Z and not _ZERO <= first <= _NINE
        if not (is_break or is_letter or _ZERO <= byte <= _NINE):
            return False
        words += is_break
        first = byte if is_break or first == _SPACE else first
    return first != _SPACE and words <= MAX_WORDS


@kernel(inline=True)
def _slot(number: float) -> int:
    """0 if it is none."""
    return int(number) if 1 <= number <= MAX_SLOTS and int(number) == number else 0


@kernel(inline=True)
def _micros(amount: float) -> int:
    """-1 unless it has at most six decimals, which a float tells apart within the limit."""
    micros = np.rint(amount * MICROS)
    return int(micros) if 0 <= micros <= MAX_AMOUNT_MICROS and micros / MICROS == amount else -1


@kernel(inline=True)
def _read_text(name: Span[u8], text: Span[u8], message: Usual) -> int:
    if _is(name, literal("type")):
        message.events = WIN_EVENT * _is(text, literal("win"))
        message.events |= (WIN_EVENT | CLICK_EVENT) * _is(text, literal("click"))
        message.events |= (WIN_EVENT | PURCHASE_EVENT) * _is(text, literal("purchase"))
        return _TYPE * (message.events > 0 or _is(text, literal("query")))
    if _is(name, literal("query_id")) or _is(name, literal("id")):
        message.query_id = text
        return _ID if len(name) == 2 else _QUERY_ID
    if _is(name, literal("text")):
        message.text = text
        return _TEXT * _is_plain(text)
    if _is(name, literal("pricing")):
        message.terms.pricing = pricing_named(text)
        return _PRICING * (message.terms.pricing >= 0)
    message.advertiser = text
    return _ADVERTISER * _is(name, literal("advertiser"))


@kernel(inline=True)
def _read_number(name: Span[u8], number: float, message: Usual) -> int:
    if _is(name, literal("time")) and 0 <= number < YEAR_3000:
        message.time_us = int(np.rint(number * MICROS))
        return _TIME
    if _is(name, literal("slot")):
        message.slot = _slot(number)
        return _SLOT * (message.slot > 0)
    if _is(name, literal("slots")):
        message.terms.slots = _slot(number)
        return _SLOTS * (message.terms.slots > 0)
    if _is(name, literal("floor")):
        message.terms.floor_micros = _micros(number)
        return _FLOOR * (message.terms.floor_micros >= 0)
    message.amount_micros = _micros(number)
    return _AMOUNT * (_is(name, literal("amount")) and message.amount_micros >= 0)


@kernel(inline=True)
def _read_field(reader: Reader, message: Usual) -> int:
    """Which field it was, or 0 for anything unusual."""
    name = take_name(reader)
    if not take_sign(reader, COLON):
        return 0
    value = skip_space(reader)
    if len(value) > 0 and _ZERO <= value[0] <= _NINE:
        return _read_number(name, take_number(reader), message)
    text = take_name(reader)
    return _read_text(name, text, message) if len(text) > 0 else 0


@kernel(inline=True)
def _is_whole(fields: int, events: int) -> bool:
    if not events:
        needed, allowed = _TYPE | _ID | _TEXT, _OF_QUERIES
    else:
        needed, allowed = _TYPE | _QUERY_ID, _OF_EVENTS | _AMOUNT * (events & PURCHASE_EVENT > 0)
    names_ad = events <= WIN_EVENT or fields & (_SLOT | _ADVERTISER) > 0
    return fields & needed == needed and fields & ~allowed == 0 and names_ad


@kernel
def read_usual(json: Span[u8], defaults: Terms, message: Usual) -> bool:
    reader: Reader = stack(Reader, 1)[0]
    zero(message)
    reader.rest, message.terms, message.time_us = json, defaults, NO_TIME
    fields, goes_on = 0, len(json) <= _LONGEST and take_sign(reader, OPEN_MAP)
    while goes_on:
        field = _read_field(reader, message)
        if not field & ~fields:
            return False
        fields, goes_on = fields | field, take_sign(reader, COMMA)
    is_closed = fields > 0 and take_sign(reader, CLOSE_MAP) and len(skip_space(reader)) == 0
    return is_closed and _is_whole(fields, message.events)
