"""What a booking bills, and what is credited: past a cap, for a return, or to refund a charge.

A charge is noted with what it still stands at once any of it has been credited, or if a return
could take it back. So whichever of a return and a refund comes second finds nothing left.

Among a shard's copies, replica 0 alone does all this. The others book each charge in full, on the
day when it was billed, and replica 0 writes them a correction wherever it has booked otherwise.
They leave the wallet to those, and wait to be told of a click that may be a repeat.
"""

from solver.billing.bookings import Booking, is_any, write_booking
from solver.billing.charges import (
    PAST_CAP,
    RETURN,
    Ad,
    Charge,
    Records,
    put_charge_id,
    write_credit,
)
from solver.billing.queues import Queue
from solver.inputs.limits import MAX_FORMULAS
from solver.inputs.measures import CAP_CREDITS, REPEAT_CREDITS, RETURN_CREDITS
from solver.market.money.accounts import GRACE_US, add_billed, post, refundable
from solver.market.money.entries import Entries, count_credit
from solver.market.money.notes import Note, add_note, drop_notes, find_note, key_of
from solver.market.money.refunds import REMEMBERED_US
from solver.native import Root, Span, Vec, entry, kernel, stack, u8, zero
from solver.tables.advertiser import Advertiser, Lookups
from solver.tables.terms import NEVER


class Ledger(Root):
    replica: int  # which copy of its shard this is
    replicas: int

    window_us: int
    attribution_us: int
    return_us: int
    repeat_click_us: int

    clicks: Queue  # of notes: the clicks that were no repeats,
    repeats: Queue  # the ads whose click was one,
    charges: Queue  # and the charges

    entries: Entries
    credits: Records  # these three are written, and not yet taken
    outcomes: Records
    corrections: Vec[u8]

    booking: Booking  # these two are room to work in
    charge_id: Vec[u8]


@kernel(inline=True)
def ads_since_us(ledger: Ledger, now_us: int) -> int:
    """An ad that was booked before this time has been closed."""
    return now_us - ledger.window_us - ledger.attribution_us - GRACE_US


@kernel(inline=True)
def _charges_since_us(ledger: Ledger, now_us: int) -> int:
    return ads_since_us(ledger, now_us) - max(ledger.return_us, REMEMBERED_US)


@entry
def drop_old_charges(ledger: Ledger, now_us: int) -> None:
    drop_notes(ledger.charges, _charges_since_us(ledger, now_us))


@kernel
def charge_key(ledger: Ledger, ad: Ad, row: int) -> int:
    """It goes by the charge's id, which is all that a refund knows."""
    ledger.charge_id.clear()
    put_charge_id(ledger.charge_id, ad, row)
    return key_of(ad.advertiser, ledger.charge_id, 0)


@kernel
def _find_charge(ledger: Ledger, key: int, now_us: int) -> Span[Note]:
    return find_note(ledger.charges, key, _charges_since_us(ledger, now_us), NEVER)


@kernel
def let_stand(
    ledger: Ledger, booking: Booking, charge: Charge, stands_micros: int, reason: int, now_us: int
) -> None:
    """Credit the rest of a charge that has just come."""
    ad = booking.ad
    assert 0 <= stands_micros <= charge.amount_micros, "a credit would pass its charge"
    if stands_micros < charge.amount_micros:
        excess_micros = charge.amount_micros - stands_micros
        write_credit(ledger.credits, ad, charge, excess_micros, reason, now_us)
        measure = CAP_CREDITS if reason == PAST_CAP else REPEAT_CREDITS
        count_credit(ledger.entries, booking, measure, excess_micros)
    if stands_micros < charge.amount_micros or charge.needs_purchase:
        key = charge_key(ledger, ad, charge.row)
        add_note(ledger.charges, ad.advertiser, key, now_us, stands_micros, charge.needs_purchase)


@kernel
def total_charged(booking: Booking) -> int:
    total = 0
    for charge in booking.charges[: booking.charge_count]:
        total += charge.amount_micros
    return total


@kernel
def apply_caps(ledger: Ledger, booking: Booking, left_micros: int, now_us: int) -> int:
    """Credit whatever passes what is left, and return what stands."""
    billed = 0
    for charge in booking.charges[: booking.charge_count]:
        stands = min(charge.amount_micros, left_micros - billed)
        let_stand(ledger, booking, charge, stands, PAST_CAP, now_us)
        billed += stands
    return billed


@kernel
def credit_return(
    ledger: Ledger, lookups: Lookups, payer: Advertiser, booking: Booking, now_us: int
) -> None:
    """Take back what stands of the ad's charges that needed the purchase."""
    charge: Charge = stack(Charge, 1)[0]
    zero(charge)
    for row in range(MAX_FORMULAS):
        for note in _find_charge(ledger, charge_key(ledger, booking.ad, row), now_us):
            if not note.is_returnable:
                continue
            micros = min(note.stands_micros, refundable(lookups, payer))
            note.stands_micros, charge.row = 0, row
            if micros > 0:
                is_today = note.time_us >= lookups.zones[payer.terms.zone].day_start_us
                add_billed(lookups, payer, -micros, is_today, booking.correction)
                write_credit(ledger.credits, booking.ad, charge, micros, RETURN, now_us)
                count_credit(ledger.entries, booking, RETURN_CREDITS, micros)


@entry
def close_charge(
    ledger: Ledger, advertiser: Span[u8], charge_id: Span[u8], most_micros: int, now_us: int
) -> int:
    """What a refund may credit of this charge. From now on it stands at nothing."""
    key = key_of(advertiser, charge_id, 0)
    for note in _find_charge(ledger, key, now_us):
        stands_micros, note.stands_micros = note.stands_micros, 0
        return min(stands_micros, most_micros)
    add_note(ledger.charges, advertiser, key, now_us, 0, False)
    return most_micros


@kernel
def book_in_full(lookups: Lookups, payer: Advertiser, booking: Booking, is_today: bool) -> int:
    """For a copy that does not own the money. Returns what it has added to the spend."""
    amounts, charged = booking.correction, total_charged(booking)
    amounts.spent_micros += charged
    amounts.today_micros = (amounts.today_micros + charged) * is_today
    amounts.campaign_today_micros = (amounts.campaign_today_micros + charged) * is_today
    post(lookups, payer, amounts)
    return amounts.spent_micros


@kernel
def tell_copies(ledger: Ledger, booking: Booking, charged: int, is_today: bool) -> None:
    """Send the other copies what `booking.correction` has come to, less what they book themselves.

    That is `charged`, unless they have passed over the booking, which then goes along. This uses
    the booking up.
    """
    amounts, goes_along = booking.correction, booking.user != 0
    booking.origin = booking.origin[:0]
    if goes_along:
        booking.user, charged, is_today = 0, total_charged(booking), True
    else:
        if booking.is_returned or amounts.spent_micros == charged:
            booking.keyword_key = 0  # there is nothing to correct in the lead row
        booking.events = booking.charge_count = booking.page_count = 0
        booking.revenue_micros = booking.returned_micros = 0
        booking.lead_came_true = booking.is_traced = booking.is_returned = False
    amounts.spent_micros -= charged
    amounts.today_micros -= charged * is_today
    amounts.campaign_today_micros -= charged * (is_today and len(booking.ad.campaign) > 0)
    if goes_along or is_any(amounts):
        write_booking(ledger.corrections, booking)
