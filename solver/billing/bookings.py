"""The bookings format: what a solver tells a shard of one ad's event, or of its window's end.

    booking   version byte, flags byte, slot byte, advertiser blob, [product blob], keyword key and
              formula key (words), the number of charges (a byte), [charges], [page], [extras],
              [correction]
    charges   the auction's position and time (words) and query id (a blob); then for each charge
              its row (a byte), amount (a count) and formula (a blob)
    page      a count of winners, then each one's slot (a byte) and id (a blob)
    extras    the replica that held the auction (a byte), and revenue (a count)

A correction is two words: what to add to the advertiser's spend, and to that of the day. It stands
in a booking without events or charges, which a shard's replica 0 sends to its other copies.

Bookings can be concatenated. `solver.encoding.binary` describes the pieces.
"""

from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

from solver.auction.formulas import syntax
from solver.auction.shortlists.format import MAX_ID_BYTES
from solver.billing.charges import Ad, Charge, Records, next_record, write_record
from solver.encoding.binary import (
    Reader,
    put_blob,
    put_count,
    put_word,
    require,
    take_blob,
    take_byte,
    take_count,
    take_version,
    take_word,
)
from solver.inputs.limits import MAX_FORMULAS, MAX_SLOTS
from solver.native import Array, Span, Struct, Vec, entry, kernel, stack, u8

VERSION = 1
WIN, CLICK, PURCHASE = 1, 2, 4
MAX_PRICE_MICROS = 1 << 52

_LEAD_CAME_TRUE, _PAGE, _PRODUCT, _EXTRAS, _CORRECTION = 8, 16, 32, 64, 128


class Neighbour(Struct):
    slot: int  # from 1
    advertiser: Span[u8]


class Booking(Struct):
    """It points into the bytes that it was read from."""

    ad: Ad  # only the slot, the advertiser and the product, unless there are charges
    keyword_key: int
    formula_key: int
    events: int  # which of WIN, CLICK and PURCHASE are new; none at the end of the window
    lead_came_true: bool
    replica: int
    revenue_micros: int
    corrects_micros: int
    corrects_today_micros: int
    charge_count: int
    page_count: int  # 0 unless the offer had `wants_page`
    charges: Array[Charge, Literal[64]]
    page: Array[Neighbour, Literal[64]]


class Credit(NamedTuple):
    key: bytes  # the advertiser's id
    json: bytes
    amount_micros: int  # what was returned: positive, unlike in the record


@kernel(inline=True)
def is_correction(booking: Booking) -> bool:
    return booking.corrects_micros | booking.corrects_today_micros != 0


@kernel
def write_booking(out: Vec[u8], booking: Booking) -> None:
    ad = booking.ad
    flags = booking.events | _LEAD_CAME_TRUE * booking.lead_came_true
    flags |= _PAGE * (booking.page_count > 0) | _CORRECTION * is_correction(booking)
    flags |= _EXTRAS * (booking.replica + booking.revenue_micros > 0)
    flags |= _PRODUCT * (len(ad.product) > 0)
    out.append(VERSION)
    out.append(flags)
    out.append(ad.slot)
    put_blob(out, ad.advertiser)
    if len(ad.product):
        put_blob(out, ad.product)
    put_word(out, booking.keyword_key)
    put_word(out, booking.formula_key)
    out.append(booking.charge_count)
    if booking.charge_count:
        put_word(out, ad.position)
        put_word(out, ad.opened_us)
        put_blob(out, ad.query_id)
    for charge in booking.charges[: booking.charge_count]:
        out.append(charge.row)
        put_count(out, charge.amount_micros)
        put_blob(out, charge.formula)
    if booking.page_count:
        put_count(out, booking.page_count)
    for neighbour in booking.page[: booking.page_count]:
        out.append(neighbour.slot)
        put_blob(out, neighbour.advertiser)
    if flags & _EXTRAS:
        out.append(booking.replica)
        put_count(out, booking.revenue_micros)
    if flags & _CORRECTION:
        put_word(out, booking.corrects_micros)
        put_word(out, booking.corrects_today_micros)


@kernel
def read_booking(data: Span[u8], booking: Booking) -> Span[u8]:
    """Read the first booking, and return the bytes after it. Raises Damaged."""
    reader: Reader = stack(Reader, 1)[0]
    reader.rest = data
    take_version(reader, VERSION)
    ad, flags = booking.ad, take_byte(reader)
    booking.events = flags & (WIN | CLICK | PURCHASE)
    booking.lead_came_true = flags & _LEAD_CAME_TRUE != 0
    ad.slot = take_byte(reader)
    ad.advertiser = take_blob(reader, MAX_ID_BYTES)
    ad.product = take_blob(reader, MAX_ID_BYTES) if flags & _PRODUCT else data[:0]
    booking.keyword_key = take_word(reader)
    booking.formula_key = take_word(reader)
    booking.charge_count = take_byte(reader)
    require(1 <= ad.slot <= MAX_SLOTS)
    require(booking.charge_count <= MAX_FORMULAS)
    if booking.charge_count:
        ad.position = take_word(reader)
        ad.opened_us = take_word(reader)
        ad.query_id = take_blob(reader, MAX_ID_BYTES)
    for charge in booking.charges[: booking.charge_count]:
        charge.row = take_byte(reader)
        charge.amount_micros = take_count(reader, MAX_PRICE_MICROS)
        charge.formula = take_blob(reader, syntax.MAX_LENGTH)
    booking.page_count = take_count(reader, MAX_SLOTS) if flags & _PAGE else 0
    for neighbour in booking.page[: booking.page_count]:
        neighbour.slot = take_byte(reader)
        neighbour.advertiser = take_blob(reader, MAX_ID_BYTES)
    booking.replica = take_byte(reader) if flags & _EXTRAS else 0
    booking.revenue_micros = take_count(reader, MAX_PRICE_MICROS) if flags & _EXTRAS else 0
    booking.corrects_micros = take_word(reader) if flags & _CORRECTION else 0
    booking.corrects_today_micros = take_word(reader) if flags & _CORRECTION else 0
    return reader.rest


@kernel
def check_bookings(data: Span[u8], scratch: Booking) -> None:
    """Raise Damaged now, so that no booking is applied unless all can be."""
    while len(data):
        data = read_booking(data, scratch)


@entry
def _describe(data: Span[u8]) -> tuple[int, Span[u8]]:
    booking: Booking = stack(Booking, 1)[0]
    return len(data) - len(read_booking(data, booking)), booking.ad.advertiser


def split_bookings(data: bytes) -> Iterator[tuple[str, bytes]]:
    """Each booking, after its advertiser's id."""
    rest = memoryview(data)
    while rest:
        described: Any = _describe(rest)
        size, advertiser = described
        yield advertiser.decode(errors="replace"), bytes(rest[:size])
        rest = rest[size:]


@kernel
def write_credit(
    records: Records, booking: Booking, charge: Charge, excess_micros: int, now_us: int
) -> None:
    write_record(records, booking.ad, charge, -excess_micros, now_us)


@entry
def _next_credit(records: Records) -> tuple[Span[u8], Span[u8], int]:
    return next_record(records)


def take_credits(records: Records) -> list[Credit]:
    """The credits written since the last call."""
    credits: list[Credit] = []
    while True:
        record: Any = _next_credit(records)
        key, json, amount_micros = record
        if not json:
            return credits
        credits.append(Credit(key, json, -amount_micros))
