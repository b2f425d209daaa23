"""Entries for the history: lines of JSON, each of which adds an amount to one day's total.

`streams.entries` has their format. Only the replica that owns the money writes them.
"""

from solver.billing.bookings import CLICK_EVENT, MAX_PRICE_MICROS, WIN_EVENT, Booking
from solver.billing.charges import Ad
from solver.encoding.json_text import put_integer, put_text
from solver.inputs.measures import (
    CHARGES,
    CLICKS,
    FROM_WALLET,
    IMPRESSIONS,
    ORDERS,
    REPEAT_CLICKS,
    REVENUE,
)
from solver.native import Span, Struct, Vec, entry, kernel, literal, stack, u8


class Entries(Struct):
    is_on: bool
    lines: Vec[u8]  # until they are taken
    billed_days: Vec[int]  # by time zone: the day of bookings that were billed before now

    # In the zone of the booking at hand: its charges are of the first, and its credits the second.
    billed_day: int
    today: int


@kernel
def _add(entries: Entries, day: int, ad: Ad, origin: Span[u8], measure: int, amount: int) -> None:
    out = entries.lines
    while amount:
        part = min(max(amount, -MAX_PRICE_MICROS), MAX_PRICE_MICROS)  # or it has too many digits
        out.extend(literal("[["))
        put_integer(out, day)
        for name in (ad.advertiser, ad.campaign, ad.product):
            out.extend(literal(',"'))
            put_text(out, name)
            out.extend(literal('"'))
        out.extend(literal(","))
        out.extend(origin if len(origin) else literal('"",""'))
        out.extend(literal("],"))
        put_integer(out, measure)
        out.extend(literal(","))
        put_integer(out, part)
        out.extend(literal("]\n"))
        amount -= part


@kernel
def count_credit(entries: Entries, booking: Booking, measure: int, micros: int) -> None:
    if entries.is_on:
        _add(entries, entries.today, booking.ad, booking.origin, measure, micros)


@kernel
def count_booking(
    entries: Entries, booking: Booking, charged: int, is_repeat: bool, is_prepaid: bool
) -> None:
    """Once it has been applied. `charged` has the charges that were taken out of it, too."""
    day, ad, origin, events = entries.billed_day, booking.ad, booking.origin, booking.events
    # A charge that is booked on a later day leaves the wallet on its own, and its credits later.
    paid_before = charged if is_prepaid and day != entries.today else 0
    for measure, amount in (
        (IMPRESSIONS, int(events & WIN_EVENT != 0)),
        (CLICKS, int(events & CLICK_EVENT != 0)),
        (REPEAT_CLICKS, int(is_repeat)),
        (ORDERS, int(booking.is_traced)),
        (REVENUE, booking.revenue_micros - booking.returned_micros),
        (CHARGES, charged),
        (FROM_WALLET, paid_before),
    ):
        _add(entries, day, ad, origin, measure, amount)
    count_credit(entries, booking, FROM_WALLET, -booking.correction.balance_micros - paid_before)


@entry
def count_payment(
    entries: Entries,
    day: int,
    advertiser: Span[u8],
    campaign: Span[u8],
    product: Span[u8],
    measure: int,
    micros: int,
) -> None:
    ad: Ad = stack(Ad, 1)[0]
    ad.advertiser, ad.campaign, ad.product = advertiser, campaign, product
    if entries.is_on:
        _add(entries, day, ad, product[:0], measure, micros)
