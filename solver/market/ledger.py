"""Books what a solver billed: budgets and credits, and the lead keyword's history.

Among a shard's copies, replica 0 alone enforces caps. The others book each charge in full, on the
day when it was billed, and replica 0 writes them a correction wherever it has booked otherwise.
"""

from solver.billing.bookings import (
    CLICK,
    PURCHASE,
    WIN,
    Booking,
    check_bookings,
    is_any,
    read_booking,
    write_booking,
    write_credit,
)
from solver.language.runtime.machine import program_of
from solver.market.bounds.pacing import book_pace
from solver.market.bounds.plans import pass_time, replan, settle
from solver.market.event_triggers import run_triggers
from solver.market.state.hash_table import find
from solver.market.state.keyword_index import KeywordIndex
from solver.market.state.prefetch import fetch_rows
from solver.market.state.rows import first_ranked, first_with_key, group_at
from solver.market.state.store import FIXED, Store, Tables, is_logical, left_to_spend
from solver.native import Root, Span, Vec, entry, kernel, stack, u8, zero
from solver.tables.account import NO_CAP, spent_today
from solver.tables.advertiser import Advertiser, Row

_MOST_MICROS = NO_CAP - 1  # totals stop here instead of wrapping round
_MOST_EVENTS = (1 << 32) - 1


class Replica(Root):
    """Which copy of its shard a ledger is."""

    number: int
    count: int
    corrections: Vec[u8]  # for the others, until they are taken


@kernel
def _bill(store: Store, booking: Booking, left_micros: int) -> int:
    """Credit whatever passes the budget, and return what stands."""
    billed = 0
    for charge in booking.charges[: booking.charge_count]:
        stands = min(charge.amount_micros, left_micros - billed)
        billed += stands
        if stands < charge.amount_micros:
            excess = charge.amount_micros - stands
            write_credit(store.ledger.credits, booking, charge, excess, store.now_us)
    return billed


@kernel
def _add_spend(tables: Tables, advertiser: Advertiser, billed: int, today: int) -> None:
    zone = tables.lookups.zones[advertiser.terms.zone]
    advertiser.account.spent_on_day_micros = min(
        spent_today(advertiser.account, zone) + today, _MOST_MICROS
    )
    advertiser.account.day = max(advertiser.account.day, zone.day)
    advertiser.account.spent_micros = min(advertiser.account.spent_micros + billed, _MOST_MICROS)


@kernel
def _find_lead(
    tables: Tables, index: KeywordIndex, advertiser: Advertiser, booking: Booking
) -> int:
    """-1 if the row has been removed since the auction."""
    rows, keys = advertiser.rows[:], advertiser.keys
    product = find(index.products, booking.ad.product) if len(booking.ad.product) > 0 else 0
    first = first_with_key(keys, booking.keyword_key)
    while product >= 0 and first < len(rows) and keys[first] == booking.keyword_key:
        group = group_at(rows, first)
        start = first_ranked(index, group, group[0].book, product) if product else 0
        for at in range(first + start, first + len(group)):
            if rows[at].product != product:
                break
            if tables.formulas[rows[at].formula].key == booking.formula_key:
                return at
        first += len(group)
    return -1


@kernel
def _add_history(row: Row, booking: Booking, billed: int) -> None:
    row.history.wins = min(row.history.wins + (booking.events & WIN != 0), _MOST_EVENTS)
    row.history.clicks = min(row.history.clicks + (booking.events & CLICK != 0), _MOST_EVENTS)
    row.history.purchases = min(
        row.history.purchases + (booking.events & PURCHASE != 0), _MOST_EVENTS
    )
    row.history.spent_micros = min(row.history.spent_micros + billed, _MOST_MICROS)
    row.history.revenue_micros = min(
        row.history.revenue_micros + booking.revenue_micros, _MOST_MICROS
    )
    if booking.lead_came_true:
        row.history.gained_micros = min(row.history.gained_micros + row.value_micros, _MOST_MICROS)
    if row.history.spent_micros > 0:
        row.roi = row.history.gained_micros / row.history.spent_micros


@kernel
def _correct_copies(replica: Replica, booking: Booking, micros: int, today_micros: int) -> None:
    """This uses the booking up."""
    if replica.number == 0 and replica.count > 1 and (micros or today_micros):
        booking.events = booking.charge_count = booking.page_count = booking.revenue_micros = 0
        booking.lead_came_true = False
        booking.correction.spent_micros, booking.correction.today_micros = micros, today_micros
        write_booking(replica.corrections, booking)


@kernel
def _moves_no_bid(store: Store, advertiser: Advertiser, booking: Booking) -> bool:
    """Most bookings are wins that cost nothing, and need no visit to a large seller's rows."""
    if booking.events != WIN or booking.charge_count or booking.lead_came_true or advertiser.pace:
        return False
    return advertiser.plan.kind == FIXED or not program_of(store.machine, advertiser).minds_wins


@kernel
def _book(store: Store, replica: Replica, booking: Booking, billed_us: int) -> None:
    tables, charged = store.tables, 0
    for charge in booking.charges[: booking.charge_count]:
        charged += charge.amount_micros
    number = find(tables.by_id, booking.ad.advertiser)
    if number < 0:
        if replica.number == 0:
            _bill(store, booking, 0)  # its caps were forgotten with it, so nothing may stand
            _correct_copies(replica, booking, -charged, -charged)
        return
    advertiser = tables.advertisers[number]
    lead = _find_lead(tables, store.index, advertiser, booking)
    if _moves_no_bid(store, advertiser, booking):
        if lead >= 0:
            _add_history(advertiser.rows[lead], booking, 0)
        return
    if advertiser.plan.kind != FIXED:
        fetch_rows(advertiser, 0, len(advertiser.rows))
    settle(store, advertiser)
    left_micros = left_to_spend(tables, advertiser)
    # What the other copies take to be the day's. Replica 0 goes by the day on which it books.
    is_today = billed_us >= tables.lookups.zones[advertiser.terms.zone].day_start_us
    stands = charged if replica.number else _bill(store, booking, left_micros)
    correction = booking.correction
    billed, today = stands + correction.spent_micros, stands + correction.today_micros
    if advertiser.pace and (booking.events or booking.charge_count or booking.lead_came_true):
        book_pace(store, advertiser, booking, lead, min(charged, left_micros))
    _add_spend(tables, advertiser, billed, today if is_today or not replica.number else 0)
    if lead >= 0:
        _add_history(advertiser.rows[lead], booking, billed)
    # A program weighs events against the auctions that it has seen, so it hears only of those.
    if advertiser.plan.kind != FIXED and booking.replica % replica.count == replica.number:
        run_triggers(store.machine, store.counts, advertiser, booking, lead)
    if is_any(correction) and left_to_spend(tables, advertiser) > left_micros:
        replan(store, number, True)
    elif is_logical(advertiser.plan.kind):
        replan(store, number, False)
    _correct_copies(replica, booking, billed - charged, today - charged * is_today)


@kernel
def book(store: Store, replica: Replica, bookings: Span[u8], billed_us: int, now_us: int) -> None:
    pass_time(store, now_us)
    while len(bookings) > 0:
        bookings = read_booking(bookings, store.ledger.booking)
        _book(store, replica, store.ledger.booking, billed_us)


@entry
def book_all(
    store: Store, replica: Replica, bookings: Span[u8], billed_us: int, now_us: int
) -> bool:
    """True if there are credits to take."""
    check_bookings(bookings, store.ledger.booking)
    book(store, replica, bookings, billed_us, now_us)
    return len(store.ledger.credits.marks) > 0


@entry
def billed_so_far(store: Store, id: Span[u8]) -> int:
    """What an advertiser stands billed, or -1 if there is none of this id."""
    number = find(store.tables.by_id, id)
    return store.tables.advertisers[number].account.spent_micros if number >= 0 else -1


@entry
def has_products(store: Store, id: Span[u8]) -> bool:
    number = find(store.tables.by_id, id)
    return number >= 0 and store.tables.advertisers[number].plan.has_products


@entry
def give_back(store: Store, replica: Replica, id: Span[u8], micros: int, now_us: int) -> None:
    """Take a refund off an advertiser's spend, and off the day's as far as that goes."""
    pass_time(store, now_us)
    advertiser = store.tables.advertisers[find(store.tables.by_id, id)]
    today = spent_today(advertiser.account, store.tables.lookups.zones[advertiser.terms.zone])
    bookings: Span[Booking] = stack(Booking, 1)
    zero(bookings)
    booking = bookings[0]
    booking.ad.advertiser, booking.ad.slot = id, 1
    booking.correction.spent_micros, booking.correction.today_micros = -micros, -min(micros, today)
    _book(store, replica, booking, now_us)


@entry
def take_corrections(replica: Replica) -> Span[u8]:
    corrections = replica.corrections[:]
    replica.corrections.clear()
    return corrections
