"""Repeated clicks: those of a user on one advertiser's product, soon after one that counted.

They are found by the times at which they were billed, not booked, or an outage would press a day's
clicks into one moment. Solvers do not book in step, so the click that counted may be the later one.
Old notes go only as new ones come: the time alone does not show that a solver has caught up, and
after a silence it closes windows long after their end.
"""

from solver.billing.bookings import CLICK_EVENT, Booking
from solver.billing.charges import REPEAT_CLICK, write_ready
from solver.inputs.limits import MICROS
from solver.market.money.ledger import Ledger, ads_since_us, charge_key, let_stand
from solver.market.money.notes import add_note, drop_notes, find_note, key_of
from solver.native import Span, compare_bytes, kernel, literal, u8
from solver.tables.terms import NEVER

_SOLVERS_APART_US = 60 * MICROS  # a click is kept this much longer, for a solver that is behind
_WHOLE_AD = -1  # in the place of a charge's row


@kernel
def names_click(formula: Span[u8]) -> bool:
    """No other word of a canonical formula has this one in it."""
    word = literal("Click")
    for at in range(len(formula) - len(word) + 1):
        if compare_bytes(formula[at : at + len(word)], word) == 0:
            return True
    return False


@kernel
def _is_repeat(ledger: Ledger, booking: Booking, billed_us: int) -> bool:
    """A click that is none is remembered."""
    ad, span_us = booking.ad, ledger.repeat_click_us
    key = key_of(ad.advertiser, ad.product, booking.user)
    if len(find_note(ledger.clicks, key, billed_us - span_us, billed_us + span_us)) > 0:
        return True
    drop_notes(ledger.clicks, billed_us - span_us - _SOLVERS_APART_US)
    add_note(ledger.clicks, ad.advertiser, key, billed_us, 0, False)
    return False


@kernel
def _credit_clicks(ledger: Ledger, booking: Booking, now_us: int) -> None:
    kept = 0
    for charge in booking.charges[: booking.charge_count]:
        if names_click(charge.formula):
            let_stand(ledger, booking, charge, 0, REPEAT_CLICK, now_us)
        else:
            booking.charges[kept] = charge
            kept += 1
    booking.charge_count = kept


@kernel
def take_out_repeats(ledger: Ledger, booking: Booking, billed_us: int, now_us: int) -> bool:
    """Take a repeated click out of a booking, and credit the charges that name it, now or later.

    Returns whether this booking had the click itself.
    """
    ad = booking.ad
    if booking.user and ledger.repeat_click_us and _is_repeat(ledger, booking, billed_us):
        drop_notes(ledger.repeats, ads_since_us(ledger, billed_us))
        add_note(ledger.repeats, ad.advertiser, charge_key(ledger, ad, _WHOLE_AD), now_us, 0, False)
        booking.events &= ~CLICK_EVENT
        _credit_clicks(ledger, booking, now_us)
        if len(booking.outcome) > 0:
            write_ready(ledger.outcomes, ad.query_id, booking.outcome)
        return True
    if booking.charge_count and ledger.repeats.count:
        key = charge_key(ledger, ad, _WHOLE_AD)
        if len(find_note(ledger.repeats, key, 0, NEVER)) > 0:
            _credit_clicks(ledger, booking, now_us)
    return False
