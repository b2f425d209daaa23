"""Turns one ad's event, a return or the end of its window into charges and a booking.

A row is due once it is true in every outcome that is still possible. So what an event makes due
follows from the events before it, and a receipt need not say which rows have been charged.
"""

import zlib

import numpy as np

from solver.auction.labels import read_label
from solver.auction.state import Price
from solver.billing.bookings import CLICK_EVENT, PURCHASE_EVENT, WIN_EVENT, Booking, write_booking
from solver.billing.charges import Records, write_record
from solver.billing.outcomes import RETURN, Sale, draft_repeat, write_outcomes, write_page_win
from solver.billing.receipts import (
    FLAGS_AT,
    MOVED,
    SLOT_AT,
    WANTS_PAGE,
    Receipt,
    Winner,
    first_winner,
    read_winner,
    take_price,
)
from solver.encoding.binary import hash_bytes
from solver.encoding.json_text import put_text
from solver.native import Span, Struct, Vec, kernel, literal, stack, u8

_WITH_CLICK, _WITH_PURCHASE, _ANY_OUTCOME = 0b1010, 0b1100, 0b1111
_CRC_STEPS = np.array([zlib.crc32(bytes([byte]), 0xFFFFFFFF) ^ 0xFFFFFFFF for byte in range(256)])


class Outbox(Struct):
    bookings: Vec[u8]


class Billing(Struct):
    """What has been billed and not yet taken."""

    records: Records
    outboxes: Vec[Outbox]  # by shard
    waiting: Vec[int]  # the shards whose outbox is not empty
    booking: Booking
    sale: Sale  # of the purchase that is being billed
    user: int  # of the event that is being billed, if repeated clicks are looked for
    is_returnable: bool  # whether an order, and so a return, could be for the ad that is billed
    revenue_micros: int  # these two are running totals
    returned_micros: int
    tells_outcomes: bool
    outcomes: Records
    repeat: Vec[u8]
    tells_origins: bool  # for a history
    origin: Vec[u8]


@kernel
def checksum(id: Span[u8]) -> int:
    """The CRC-32 that `solver.inputs.sharding.shard_of` goes by."""
    crc = 0xFFFFFFFF
    for byte in id:
        crc = _CRC_STEPS[(crc ^ byte) & 0xFF] ^ crc >> 8
    return crc ^ 0xFFFFFFFF


@kernel
def _still_possible(events: int, closed: bool) -> int:
    """A bit for each outcome that these events leave open."""
    clicks = _WITH_CLICK if events & CLICK_EVENT else ~_WITH_CLICK if closed else _ANY_OUTCOME
    buys = (
        _WITH_PURCHASE if events & PURCHASE_EVENT else ~_WITH_PURCHASE if closed else _ANY_OUTCOME
    )
    return clicks & buys & _ANY_OUTCOME


@kernel
def _list_page(booking: Booking, winners: Span[u8]) -> None:
    winner: Winner = stack(Winner, 1)[0]
    while len(winners):
        one, winners = first_winner(winners)
        read_winner(one, winner)
        neighbour = booking.page[booking.page_count]
        neighbour.slot, neighbour.advertiser = one[SLOT_AT], winner.advertiser
        booking.page_count += 1


@kernel
def _find_due(billing: Billing, data: Span[u8], before: int, possible: int) -> None:
    """Fill in the rows that are true in all `possible` outcomes, and were not due `before`."""
    winner: Winner = stack(Winner, 1)[0]
    price: Price = stack(Price, 1)[0]
    read_winner(data, winner)
    booking = billing.booking
    booking.ad.slot, booking.ad.advertiser = data[SLOT_AT], winner.advertiser
    booking.ad.product, booking.ad.campaign = winner.product, winner.campaign
    is_returnable = billing.is_returnable and len(winner.product) > 0
    booking.keyword_key, booking.formula_key = winner.keyword_key, winner.formula_key
    booking.charge_count = booking.page_count = row = 0
    booking.lead_came_true = False
    earlier = _still_possible(before, False) if before & WIN_EVENT else -1
    while len(winner.prices.rest):
        take_price(winner.prices, price)
        due = possible & ~price.outcomes == 0 and earlier & ~price.outcomes != 0
        if price.leads:
            booking.formula_key, booking.lead_came_true = hash_bytes(price.formula), due
        if due and price.amount_micros:
            charge = booking.charges[booking.charge_count]
            charge.row, charge.formula = row, price.formula
            charge.amount_micros = price.amount_micros
            needs_purchase = price.outcomes & _WITH_CLICK == _WITH_CLICK & _WITH_PURCHASE
            charge.needs_purchase = needs_purchase and is_returnable
            booking.charge_count += 1
        row += 1


@kernel(inline=True)
def _news(before: int, events: int, sale: Sale) -> int:
    """The events that count. An ad is purchased once, but every item brings its revenue."""
    return events & ~(before & ~(PURCHASE_EVENT * (len(sale.order_id) > 0)))


@kernel
def _origin(out: Vec[u8], receipt: Receipt, ad: Span[u8]) -> Span[u8]:
    winner: Winner = stack(Winner, 1)[0]
    read_winner(ad, winner)
    out.clear()
    out.extend(literal('"'))
    if len(winner.label):
        put_text(out, read_label(winner.label)[1])
    out.extend(literal('","'))
    put_text(out, receipt.search)
    out.extend(literal('"'))
    return out[:]


@kernel(inline=True)
def _send(billing: Billing, receipt: Receipt, data: Span[u8], now_us: int) -> None:
    """Write the booking's charges, and the booking itself for its advertiser's shard."""
    booking, ad, shards = billing.booking, billing.booking.ad, len(billing.outboxes)
    ad.position, ad.opened_us, ad.query_id = receipt.position, receipt.opened_us, receipt.query_id
    for charge in booking.charges[: booking.charge_count]:
        write_record(billing.records, ad, charge, charge.amount_micros, now_us)
    shard = checksum(ad.advertiser) % shards if shards > 1 else 0
    booking.replica = (
        receipt.replicas[shard % len(receipt.replicas)] if len(receipt.replicas) else 0
    )
    booking.origin = _origin(billing.origin, receipt, data) if billing.tells_origins else data[:0]
    if not len(billing.outboxes[shard].bookings):
        billing.waiting.append(shard)
    write_booking(billing.outboxes[shard].bookings, booking)


@kernel
def _bill(billing: Billing, receipt: Receipt, data: Span[u8], events: int, now_us: int) -> None:
    """Bill one winner for these events, or with none, for the end of its window."""
    booking, sale, before = billing.booking, billing.sale, data[FLAGS_AT]
    booking.events = events & ~before
    news = _news(before, events, sale)
    if before & MOVED or not (news if events else before & WIN_EVENT):
        return
    booking.revenue_micros = sale.revenue_micros if news & PURCHASE_EVENT else 0
    booking.is_traced = news & PURCHASE_EVENT != 0 and len(sale.order_id) > 0
    booking.user = billing.user if news & CLICK_EVENT else 0
    billing.revenue_micros += booking.revenue_micros
    data[FLAGS_AT] = before | events
    _find_due(billing, data, before, _still_possible(before | events, not events))
    if not (events or booking.charge_count or booking.lead_came_true):
        return
    if booking.events and before & WANTS_PAGE:
        _list_page(booking, receipt.winners)
    booking.outcome = data[:0]
    if booking.user and billing.tells_outcomes:
        booking.outcome = draft_repeat(billing.repeat, receipt, data, sale, now_us)
    _send(billing, receipt, data, now_us)


@kernel
def bill_return(billing: Billing, receipt: Receipt, ad: Span[u8], now_us: int) -> None:
    """Tell a sold ad's shard what `billing.sale` takes back. It alone knows what to credit."""
    booking, events = billing.booking, ad[FLAGS_AT]
    if billing.tells_outcomes:
        write_outcomes(billing.outcomes, receipt, ad, RETURN, billing.sale, now_us)
    _find_due(billing, ad, events, _still_possible(events, False))  # only to name the ad's row
    booking.events = booking.revenue_micros = booking.user = 0
    booking.is_traced, booking.is_returned = False, receipt.kept_micros[0] == 0
    booking.returned_micros = -billing.sale.revenue_micros
    billing.returned_micros += booking.returned_micros
    _send(billing, receipt, ad, now_us)
    booking.is_returned, booking.returned_micros = False, 0


@kernel
def bill(billing: Billing, receipt: Receipt, ad: Span[u8], events: int, now_us: int) -> None:
    if billing.tells_outcomes:
        news = _news(ad[FLAGS_AT], events, billing.sale)
        write_outcomes(billing.outcomes, receipt, ad, news, billing.sale, now_us)
    _bill(billing, receipt, ad, events, now_us)


@kernel
def bill_page(billing: Billing, receipt: Receipt, events: int, now_us: int) -> None:
    """For a win, or with no events, for the end of the window."""
    if events and billing.tells_outcomes:
        write_page_win(billing.outcomes, receipt, billing.sale, now_us)
    rest = receipt.winners
    while len(rest):
        one, rest = first_winner(rest)
        _bill(billing, receipt, one, events, now_us)
