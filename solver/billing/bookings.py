"""The bookings format: what a solver tells a shard of one ad's event, window's end or return.

    booking   version byte, two bytes of flags (one in version 1), slot byte, advertiser blob,
              [product blob], [campaign blob], keyword key and formula key (words), the number of
              charges (a byte), [auction], charges, [page], [extras], [click], [returned revenue
              (a count)], [origin], [correction]
    auction   its position and time (words) and query id (a blob)
    charge    its row (a byte, plus 128 if it needed the purchase), amount (a count) and formula
              (a blob)
    page      a count of winners, then each one's slot (a byte) and id (a blob)
    extras    the replica that held the auction (a byte), and revenue (a count)
    click     the user (a word), and the outcome to publish if it is a repeat (a blob)
    origin    a blob: the lead row's keyword and the query's search, as two JSON strings and a comma

A correction is what a shard's replica 0 tells its other copies to add: the words of `Amounts`, of
which version 1 has the first two.

Bookings can be concatenated. `solver.encoding.binary` describes the pieces.
"""

from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

from solver.auction.formulas import syntax
from solver.auction.shortlists.format import MAX_ID_BYTES
from solver.billing.charges import Ad, Charge, Records, next_record
from solver.encoding.binary import (
    Reader,
    put_blob,
    put_count,
    put_word,
    require,
    room,
    take_blob,
    take_byte,
    take_count,
    take_version,
    take_word,
)
from solver.inputs.limits import MAX_FORMULAS, MAX_SLOTS
from solver.native import Array, Span, Struct, Vec, as_bytes, entry, kernel, stack, u8, zero

VERSION = 2
WIN_EVENT, CLICK_EVENT, PURCHASE_EVENT = 1, 2, 4
MAX_PRICE_MICROS = 1 << 52

_LEAD_CAME_TRUE, _PAGE, _PRODUCT, _EXTRAS, _CORRECTION = 8, 16, 32, 64, 128
_CAMPAIGN, _USER, _IS_TRACED, _RETURNED_REVENUE, _IS_RETURNED = (256 << bit for bit in range(5))
_ORIGIN = _IS_RETURNED << 1
_NEEDS_PURCHASE = 128
_MAX_RETURNED_MICROS = 1 << 62  # one return may take back many items


class Neighbour(Struct):
    slot: int  # from 1
    advertiser: Span[u8]


class Amounts(Struct):
    """What to add to the money of an ad's advertiser and campaign. Each may be negative."""

    spent_micros: int  # of both
    today_micros: int  # the advertiser's spend of the day
    campaign_today_micros: int
    balance_micros: int


class Booking(Struct):
    """It points into the bytes that it was read from."""

    ad: Ad  # without its auction, unless there are charges, a user or `is_returned`
    keyword_key: int
    formula_key: int
    events: int  # those that are new; none at the end of the window, or for a return
    lead_came_true: bool
    is_traced: bool  # an order's item has gone to the ad
    is_returned: bool  # a return has left all such items at 0
    replica: int
    revenue_micros: int
    returned_micros: int  # revenue that a return takes back
    user: int  # only with a click that may be a repeat
    outcome: Span[u8]  # with a user, where outcomes are on: the JSON that says it was one
    origin: Span[u8]  # only in a market that keeps a history
    correction: Amounts
    charge_count: int
    page_count: int  # 0 unless the offer had `wants_page`
    charges: Array[Charge, Literal[64]]
    page: Array[Neighbour, Literal[64]]


class Credit(NamedTuple):
    key: bytes  # the advertiser's id
    json: bytes
    amount_micros: int  # what was returned: positive, unlike in the record


@kernel(inline=True)
def is_any(amounts: Amounts) -> bool:
    today = amounts.today_micros | amounts.campaign_today_micros
    return amounts.spent_micros | today | amounts.balance_micros != 0


@kernel(inline=True)
def _flags_of(booking: Booking) -> int:
    ad, flags = booking.ad, booking.events | _LEAD_CAME_TRUE * booking.lead_came_true
    flags |= _PAGE * (booking.page_count > 0) | _CORRECTION * is_any(booking.correction)
    flags |= _EXTRAS * (booking.replica + booking.revenue_micros > 0)
    flags |= _PRODUCT * (len(ad.product) > 0) | _CAMPAIGN * (len(ad.campaign) > 0)
    flags |= _USER * (booking.user != 0) | _IS_TRACED * booking.is_traced
    flags |= _RETURNED_REVENUE * (booking.returned_micros > 0) | _IS_RETURNED * booking.is_returned
    return flags | _ORIGIN * (len(booking.origin) > 0)


@kernel
def write_booking(out: Vec[u8], booking: Booking) -> None:
    ad, flags = booking.ad, _flags_of(booking)
    head = room(out, 4)
    head[0], head[1], head[2], head[3] = VERSION, flags & 255, flags >> 8, ad.slot
    put_blob(out, ad.advertiser)
    if flags & _PRODUCT:
        put_blob(out, ad.product)
    if flags & _CAMPAIGN:
        put_blob(out, ad.campaign)
    put_word(out, booking.keyword_key)
    put_word(out, booking.formula_key)
    out.append(booking.charge_count)
    if booking.charge_count or flags & (_USER | _IS_RETURNED):
        put_word(out, ad.position)
        put_word(out, ad.opened_us)
        put_blob(out, ad.query_id)
    for charge in booking.charges[: booking.charge_count]:
        out.append(charge.row | _NEEDS_PURCHASE * charge.needs_purchase)
        put_count(out, charge.amount_micros)
        put_blob(out, charge.formula)
    if flags & _PAGE:
        put_count(out, booking.page_count)
    for neighbour in booking.page[: booking.page_count]:
        out.append(neighbour.slot)
        put_blob(out, neighbour.advertiser)
    if flags & _EXTRAS:
        out.append(booking.replica)
        put_count(out, booking.revenue_micros)
    if flags & _USER:
        put_word(out, booking.user)
        put_blob(out, booking.outcome)
    if flags & _RETURNED_REVENUE:
        put_count(out, booking.returned_micros)
    if flags & _ORIGIN:
        put_blob(out, booking.origin)
    if flags & _CORRECTION:
        out.extend(as_bytes(booking.correction))


@kernel(inline=True)
def _read_ad(reader: Reader, flags: int, ad: Ad) -> None:
    ad.slot = take_byte(reader)
    require(1 <= ad.slot <= MAX_SLOTS)
    ad.advertiser = take_blob(reader, MAX_ID_BYTES)
    ad.product = take_blob(reader, MAX_ID_BYTES) if flags & _PRODUCT else reader.rest[:0]
    ad.campaign = take_blob(reader, MAX_ID_BYTES) if flags & _CAMPAIGN else reader.rest[:0]


@kernel(inline=True)
def _read_charges(reader: Reader, flags: int, booking: Booking) -> None:
    booking.charge_count = take_byte(reader)
    require(booking.charge_count <= MAX_FORMULAS)
    if booking.charge_count or flags & (_USER | _IS_RETURNED):
        booking.ad.position = take_word(reader)
        booking.ad.opened_us = take_word(reader)
        booking.ad.query_id = take_blob(reader, MAX_ID_BYTES)
    for charge in booking.charges[: booking.charge_count]:
        row = take_byte(reader)
        charge.row, charge.needs_purchase = row % _NEEDS_PURCHASE, row >= _NEEDS_PURCHASE
        charge.amount_micros = take_count(reader, MAX_PRICE_MICROS)
        charge.formula = take_blob(reader, syntax.MAX_LENGTH)


@kernel
def _read_correction(reader: Reader, version: int, correction: Amounts) -> None:
    correction.spent_micros, correction.today_micros = take_word(reader), take_word(reader)
    if version > 1:
        correction.campaign_today_micros = take_word(reader)
        correction.balance_micros = take_word(reader)


@kernel
def read_booking(data: Span[u8], booking: Booking) -> Span[u8]:
    """Read the first booking, and return the bytes after it. Raises Damaged."""
    reader: Reader = stack(Reader, 1)[0]
    reader.rest = data
    version = 1 if len(data) > 0 and data[0] == 1 else VERSION
    take_version(reader, version)
    flags = take_byte(reader)
    flags |= take_byte(reader) << 8 if version > 1 else 0
    booking.events = flags & (WIN_EVENT | CLICK_EVENT | PURCHASE_EVENT)
    booking.lead_came_true = flags & _LEAD_CAME_TRUE != 0
    booking.is_traced, booking.is_returned = flags & _IS_TRACED != 0, flags & _IS_RETURNED != 0
    _read_ad(reader, flags, booking.ad)
    booking.keyword_key = take_word(reader)
    booking.formula_key = take_word(reader)
    _read_charges(reader, flags, booking)
    booking.page_count = take_count(reader, MAX_SLOTS) if flags & _PAGE else 0
    for neighbour in booking.page[: booking.page_count]:
        neighbour.slot = take_byte(reader)
        neighbour.advertiser = take_blob(reader, MAX_ID_BYTES)
    booking.replica = take_byte(reader) if flags & _EXTRAS else 0
    booking.revenue_micros = take_count(reader, MAX_PRICE_MICROS) if flags & _EXTRAS else 0
    booking.user = take_word(reader) if flags & _USER else 0
    booking.outcome = take_blob(reader, len(data)) if flags & _USER else data[:0]
    returns = flags & _RETURNED_REVENUE
    booking.returned_micros = take_count(reader, _MAX_RETURNED_MICROS) if returns else 0
    booking.origin = take_blob(reader, len(data)) if flags & _ORIGIN else data[:0]
    zero(booking.correction)
    if flags & _CORRECTION:
        _read_correction(reader, version, booking.correction)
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


@entry
def _next_record(records: Records) -> tuple[Span[u8], Span[u8], int]:
    return next_record(records)


def take_records(records: Records) -> Iterator[tuple[bytes, bytes, int]]:
    """The key, JSON and amount of each that was written since the last call."""
    take: Any = _next_record
    while (record := take(records))[1]:
        yield record
