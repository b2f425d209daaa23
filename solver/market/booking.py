"""Applies bookings, refunds and deposits: the money, the lead row's history, and triggers.

`solver.market.money` decides what is billed and credited. This keeps the lists true around that.
"""

from solver.billing.bookings import (
    CLICK_EVENT,
    PURCHASE_EVENT,
    WIN_EVENT,
    Booking,
    check_bookings,
    is_any,
    read_booking,
)
from solver.billing.charges import Ad
from solver.language.runtime.machine import program_of
from solver.language.runtime.routines import recount
from solver.market.bounds.budgets import after_money, before_money
from solver.market.bounds.offers import make_offer
from solver.market.bounds.waking import pass_time
from solver.market.event_triggers import run_triggers
from solver.market.money.accounts import (
    MOST_MICROS,
    add_billed,
    add_deposit,
    bill,
    keep_for,
    left_for_ad,
)
from solver.market.money.entries import count_booking
from solver.market.money.ledger import (
    Ledger,
    apply_caps,
    book_in_full,
    credit_return,
    tell_copies,
    total_charged,
)
from solver.market.money.pacing import book_pace
from solver.market.money.repeats import names_click, take_out_repeats
from solver.market.state.campaigns import find_campaign
from solver.market.state.hash_table import find
from solver.market.state.keyword_index import KeywordIndex
from solver.market.state.prefetch import fetch_rows
from solver.market.state.rows import first_ranked, first_with_key, group_at
from solver.market.state.store import FIXED, Store, Tables
from solver.native import Span, entry, kernel, u8, zero
from solver.tables.advertiser import Advertiser, seller_of

_MOST_EVENTS = (1 << 32) - 1
_UTC = 0  # the first of the time zones


@kernel
def _find_payer(tables: Tables, ad: Ad) -> int:
    """The campaign that won, or its advertiser if it has been forgotten, or else -1."""
    number = find_campaign(tables, ad.advertiser, ad.campaign)
    return number if number >= 0 else find(tables.by_id, ad.advertiser)


@kernel
def _find_lead(tables: Tables, index: KeywordIndex, payer: Advertiser, booking: Booking) -> int:
    """-1 if the row has been removed since the auction."""
    rows, keys = payer.rows[:], payer.keys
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
def _add_history(store: Store, payer: Advertiser, lead: int, booking: Booking, billed: int) -> None:
    row = payer.rows[lead]
    recount(store.machine, payer, lead, True)
    events = booking.events
    row.wins = min(row.wins + (events & WIN_EVENT != 0), _MOST_EVENTS)
    row.clicks = min(row.clicks + (events & CLICK_EVENT != 0), _MOST_EVENTS)
    row.purchases = min(row.purchases + (events & PURCHASE_EVENT != 0), _MOST_EVENTS)
    row.spent_micros = min(row.spent_micros + billed, MOST_MICROS)
    revenue = row.revenue_micros + booking.revenue_micros - booking.returned_micros
    row.revenue_micros = min(max(revenue, 0), MOST_MICROS)  # the row may be newer than a sale
    if booking.lead_came_true:
        row.gained_micros = min(row.gained_micros + row.value_micros, MOST_MICROS)
    if row.spent_micros > 0:
        row.roi = row.gained_micros / row.spent_micros
    recount(store.machine, payer, lead, False)


@kernel
def _moves_no_bid(store: Store, payer: Advertiser, booking: Booking) -> bool:
    """Most bookings are wins that cost nothing, and need no visit to a large seller's rows."""
    if booking.events != WIN_EVENT or booking.charge_count or booking.lead_came_true or payer.pace:
        return False
    if is_any(booking.correction):
        return False
    return payer.plan.kind == FIXED or not program_of(store.machine, payer).minds_wins


@kernel
def _tell_paces(store: Store, payer: Advertiser, booking: Booking, lead: int, billed: int) -> None:
    """An advertiser's own pace also hears what its campaigns spend of its budget."""
    ad, seller = booking.ad, seller_of(store.tables.lookups, payer)
    if payer.pace and (booking.events or booking.charge_count or booking.lead_came_true):
        bid_micros, click = 0, 0.0
        if booking.events == WIN_EVENT and lead >= 0:
            row = payer.rows[lead]
            offer = make_offer(store.tables, store.scratch, payer, row, payer.bids[:0], ad.slot)
            bid_micros = row.bid_micros
            click = offer.click[ad.slot - 1] if ad.slot <= offer.reach else 0.0
        book_pace(store, payer, bid_micros, click, billed, ad.opened_us)
    if payer.parent and seller.pace and billed > 0:
        book_pace(store, seller, 0, 0.0, billed, ad.opened_us)


@kernel
def _settle_money(
    store: Store, ledger: Ledger, payer: Advertiser, lead: int, is_today: bool
) -> int:
    """Returns what the lead row has spent by it."""
    lookups, booking = store.tables.lookups, ledger.booking
    left_micros = left_for_ad(lookups, payer, booking.ad.opened_us)
    _tell_paces(store, payer, booking, lead, min(total_charged(booking), left_micros))
    if ledger.replica:
        return book_in_full(lookups, payer, booking, is_today)
    billed = apply_caps(ledger, booking, left_micros, store.now_us)
    bill(lookups, payer, billed, booking.ad.opened_us, booking.correction)
    if booking.is_returned:
        credit_return(ledger, lookups, payer, booking, store.now_us)
    return billed


@kernel
def _apply(store: Store, ledger: Ledger, number: int, is_repeat: bool, is_today: bool) -> None:
    tables, booking = store.tables, ledger.booking
    payer = tables.advertisers[number]
    has_won = len(payer.campaign) == len(booking.ad.campaign)  # and is not standing in
    lead = _find_lead(tables, store.index, payer, booking) if has_won else -1
    if is_repeat and lead >= 0 and names_click(tables.formulas[payer.rows[lead].formula].text):
        booking.lead_came_true = False
    if _moves_no_bid(store, payer, booking):
        if lead >= 0:
            _add_history(store, payer, lead, booking, 0)
        return
    is_booked = not _is_deposit(booking)
    if is_booked and payer.plan.kind != FIXED:
        fetch_rows(payer, 0, len(payer.rows))
    before_money(store, number, is_booked)
    billed = _settle_money(store, ledger, payer, lead, is_today)
    if lead >= 0:
        _add_history(store, payer, lead, booking, billed)
    # A program weighs events against the auctions that it has seen, so it hears only of those.
    if has_won and payer.plan.kind != FIXED and booking.replica % ledger.replicas == ledger.replica:
        run_triggers(store.machine, store.counts, payer, booking, lead)
    after_money(store, number, is_booked)


@kernel(inline=True)
def _is_deposit(booking: Booking) -> bool:
    """Whether it is a correction of the wallet alone, which visits no row."""
    amounts = booking.correction
    spend = amounts.spent_micros | amounts.today_micros | amounts.campaign_today_micros
    news = booking.events | booking.charge_count | booking.lead_came_true
    return amounts.balance_micros != 0 and spend | news == 0


@kernel
def _await_orders(store: Store, ledger: Ledger, payer: Advertiser, is_repeat: bool) -> None:
    booking, lookups = ledger.booking, store.tables.lookups
    if booking.is_traced:
        keep_for(lookups, payer, store.now_us + ledger.return_us)
    elif (is_repeat or booking.events & CLICK_EVENT) and len(booking.ad.product) > 0:
        keep_for(lookups, payer, store.now_us + ledger.attribution_us)


@kernel
def _book(store: Store, ledger: Ledger, billed_us: int) -> None:
    booking, entries, owns_money = ledger.booking, ledger.entries, ledger.replica == 0
    if booking.user and not owns_money:
        return  # replica 0 passes it on, once it knows whether the click is a repeat
    advertisers, number = store.tables.advertisers, _find_payer(store.tables, booking.ad)
    zone = advertisers[number].terms.zone if number >= 0 else _UTC
    today = store.tables.lookups.zones[zone]
    # What the other copies take to be the day's. Replica 0 goes by the day on which it books.
    is_today, charged = billed_us >= today.day_start_us, total_charged(booking)
    if entries.is_on:
        entries.today = today.day
        entries.billed_day = entries.billed_days[zone] if billed_us < store.now_us else today.day
    is_repeat = owns_money and take_out_repeats(ledger, booking, billed_us, store.now_us)
    if number >= 0:
        _await_orders(store, ledger, advertisers[number], is_repeat)
        _apply(store, ledger, number, is_repeat, is_today)
    elif owns_money:
        apply_caps(ledger, booking, 0, store.now_us)  # they were forgotten with it, so none stands
    if entries.is_on:
        pays = number >= 0 and seller_of(store.tables.lookups, advertisers[number]).account.prepaid
        count_booking(entries, booking, charged, is_repeat, pays)
    if owns_money and ledger.replicas > 1:
        tell_copies(ledger, booking, charged, is_today)


@kernel
def book(store: Store, ledger: Ledger, bookings: Span[u8], billed_us: int, now_us: int) -> None:
    pass_time(store, now_us)
    while len(bookings) > 0:
        bookings = read_booking(bookings, ledger.booking)
        _book(store, ledger, billed_us)


@entry
def book_all(store: Store, ledger: Ledger, bookings: Span[u8], billed_us: int, now_us: int) -> bool:
    """True if there are credits or outcomes to take."""
    check_bookings(bookings, ledger.booking)
    book(store, ledger, bookings, billed_us, now_us)
    return len(ledger.credits.marks) + len(ledger.outcomes.marks) > 0


@entry
def move_money(
    store: Store,
    ledger: Ledger,
    number: int,
    deposit_micros: int,
    billed_micros: int,
    is_today: bool,
    now_us: int,
) -> None:
    """Add to a payer's wallet and to what it stands billed, outside any auction."""
    pass_time(store, now_us)
    lookups, payer, booking = store.tables.lookups, store.tables.advertisers[number], ledger.booking
    zero(booking)
    booking.ad.advertiser, booking.ad.campaign, booking.ad.slot = payer.id, payer.campaign, 1
    before_money(store, number, billed_micros != 0)
    add_deposit(lookups, payer, deposit_micros, booking.correction)
    add_billed(lookups, payer, billed_micros, is_today, booking.correction)
    after_money(store, number, billed_micros != 0)
    if ledger.replicas > 1:
        tell_copies(ledger, booking, 0, True)
