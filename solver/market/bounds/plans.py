"""Keeps the lists true as programs, budgets and time move on.

Anything that changes an advertiser first calls `settle`, so that the auctions that did not read it
count under its old state, and afterwards calls `replan`.
"""

from solver.inputs.limits import MICROS
from solver.language.runtime.bytecode import PLAIN, STEPPING
from solver.language.runtime.machine import program_of
from solver.language.runtime.routines import bound_bids, compound, plan_steps, rebid
from solver.market.bounds.cohorts import count_for, last_auction_for, skipped_by
from solver.market.bounds.logical_updates import catch_up, cover, due_at, is_planned_for_good, peak
from solver.market.bounds.sort_keys import (
    raise_lowered,
    rekey,
    rekey_all,
    wake_after,
    wake_at_midnight,
)
from solver.market.state.prefetch import fetch_advertiser, fetch_rows
from solver.market.state.rows import find_group, group_at
from solver.market.state.statuses import needs_listing, take_status
from solver.market.state.store import FIXED, Store, is_logical, left_to_spend
from solver.market.state.trigger_queue import rings_before, set_alarm, take_alarm
from solver.native import Span, kernel, stack
from solver.tables.account import NO_CAP
from solver.tables.advertiser import Advertiser, Lookups, Row
from solver.tables.calendar import Zone
from solver.tables.listings import is_withheld
from solver.tables.plan import FOREVER
from solver.tables.terms import ACTIVE, ENDED, NEVER, NOT_STARTED

SHORTEST_LEASE_US = MICROS
# It bounds the auctions that a row has to catch up on, and lets a falling bid's key follow it.
_COMPOUNDING_LEASE_US = 900 * MICROS


@kernel(inline=True)
def _is_withheld(store: Store, advertiser: Advertiser, row: Row) -> bool:
    """Its book's auctions then pass it by."""
    lookups = store.tables.lookups
    return lookups.has_listings and is_withheld(lookups, advertiser, row.product)


@kernel(inline=True)
def _swap_calendars(lookups: Lookups, zone: int) -> None:
    held: Span[Zone] = stack(Zone, 1)
    held[0] = lookups.zones[zone]
    lookups.zones[zone] = lookups.former_zones[zone]
    lookups.former_zones[zone] = held[0]


@kernel
def _rebid_at(store: Store, advertiser: Advertiser, at: int, auctions: int, last_us: int) -> None:
    """As of the last of these auctions, which for one that is overdue may have been yesterday."""
    lookups, zone = store.tables.lookups, advertiser.terms.zone
    is_past, store.machine.now_us = last_us < lookups.former_zones[zone].hour_end_us, last_us
    if is_past:
        _swap_calendars(lookups, zone)
    if program_of(store.machine, advertiser).refill >= 0:
        compound(store.machine, advertiser, at, auctions)
    else:
        advertiser.rows[at].bid_micros = rebid(store.machine, advertiser, at)
    if is_past:
        _swap_calendars(lookups, zone)
    store.machine.now_us = store.now_us


@kernel
def settle_row(store: Store, advertiser: Advertiser, at: int) -> None:
    row = advertiser.rows[at]
    if advertiser.plan.kind == STEPPING:
        if row.plan.steps != FOREVER or row.plan.step_micros != 0:
            catch_up(row, count_for(advertiser, store.index.books[row.book]))
        return
    book = store.index.books[row.book]
    count = count_for(advertiser, book)
    if count > row.plan.since and not _is_withheld(store, advertiser, row):
        _rebid_at(store, advertiser, at, count - row.plan.since, last_auction_for(advertiser, book))
    row.plan.since = max(row.plan.since, count)


@kernel
def settle(store: Store, advertiser: Advertiser) -> None:
    """Give every row the bid that running the program in each auction would have left."""
    if advertiser.plan.moving:
        for at in range(len(advertiser.rows)):
            settle_row(store, advertiser, at)


@kernel
def _replan_steps(store: Store, number: int, wholly: bool) -> None:
    advertiser = store.tables.advertisers[number]
    rows, left_micros = advertiser.rows[:], advertiser.plan.left_micros
    wake_after(store.tables, store.triggers, number, plan_steps(store.machine, advertiser))
    moving, most_micros, first = False, 0, 0
    while first < len(rows):
        group, changed = group_at(rows, first), wholly
        for row in group:
            if _is_withheld(store, advertiser, row):
                row.plan.step_micros, row.plan.steps = 0, FOREVER
            rises = row.plan.step_micros > 0
            most_micros = max(most_micros, peak(row, NO_CAP) if rises else row.bid_micros)
            if row.plan.step_micros != 0 or not is_planned_for_good(row):
                row.plan.since = count_for(advertiser, store.index.books[row.book])
                moving = True
                changed |= cover(store.tables, store.index, number, row, left_micros)
            elif row.plan.ceiling_micros < row.bid_micros <= left_micros:
                row.plan.ceiling_micros, changed = row.bid_micros, True
        if changed:
            rekey(store, number, group)
        first += len(group)
    advertiser.plan.moving, advertiser.plan.most_micros = moving, most_micros


@kernel
def _renew_lease(store: Store, number: int) -> None:
    """Bound a monotone program's bids for some time ahead."""
    advertiser = store.tables.advertisers[number]
    program = program_of(store.machine, advertiser)
    lease_us = advertiser.plan.lease_us if program.drifts else NEVER
    if program.refill >= 0:
        lease_us = min(lease_us, _COMPOUNDING_LEASE_US)
    until_us = NEVER
    if lease_us != NEVER:  # advertisers that were loaded together must not all come due together
        until_us = store.now_us + lease_us - lease_us * (number * 633 & 1023) // 2048
    until_us = bound_bids(store.machine, advertiser, until_us)
    wake_after(store.tables, store.triggers, number, until_us)
    plan = advertiser.plan
    plan.moving, plan.most_micros = program.writes_bid, 0
    for row in advertiser.rows:
        plan.most_micros = max(plan.most_micros, row.plan.ceiling_micros)
        row.plan.ceiling_micros = min(row.plan.ceiling_micros, plan.left_micros)
        row.plan.since = count_for(advertiser, store.index.books[row.book])
    rekey_all(store, number)


@kernel
def _keep_out(store: Store, number: int) -> None:
    """Outside its flight it is listed with keys of 0, and its bids stand still."""
    advertiser = store.tables.advertisers[number]
    advertiser.plan.moving = False
    if advertiser.plan.kind != PLAIN:
        for row in advertiser.rows:
            row.plan.step_micros, row.plan.steps, row.plan.ceiling_micros = 0, FOREVER, 0
        rekey_all(store, number)
    if advertiser.plan.status == ENDED:
        store.triggers.ended.append(number)


@kernel
def wake_for_flight(store: Store, number: int) -> None:
    plan = store.tables.advertisers[number].plan
    edge_us = min(plan.start_us, plan.end_us) if plan.status == NOT_STARTED else plan.end_us
    if edge_us != NEVER and needs_listing(plan):
        wake_after(store.tables, store.triggers, number, edge_us - 1)


@kernel
def replan(store: Store, number: int, wholly: bool) -> None:
    """`wholly` is for when more than bids, money or the time has changed."""
    advertiser = store.tables.advertisers[number]
    plan = advertiser.plan
    plan.wake_us = NEVER
    wholly |= take_status(store, advertiser)
    wake_for_flight(store, number)
    if plan.status in (NOT_STARTED, ENDED) and plan.listed:
        _keep_out(store, number)
    elif plan.status == ACTIVE and plan.kind == FIXED:
        raise_lowered(store, number, wholly)
    elif plan.status == ACTIVE and is_logical(plan.kind):
        plan.left_micros = left_to_spend(store.tables, advertiser)
        if plan.kind == STEPPING:
            _replan_steps(store, number, wholly)
        else:
            _renew_lease(store, number)
        store.counts.programs_run += 1
        wake_at_midnight(store.tables, store.triggers, number)


@kernel
def plan_newcomer(store: Store, number: int) -> None:
    """Plan a stepping or paced program from the next microsecond on.

    At first its `time` and `behindPace` are 0, so a plan made for now would mostly run out at once,
    and the first auctions after a bulk load would have to plan the whole market again.
    """
    advertiser, next_us = store.tables.advertisers[number], store.now_us + 1
    kind, zone = advertiser.plan.kind, store.tables.lookups.zones[advertiser.terms.zone]
    if (kind == STEPPING or (is_logical(kind) and advertiser.pace)) and next_us < zone.hour_end_us:
        store.triggers.newcomers.append(number)
        store.machine.now_us = next_us
    replan(store, number, True)
    store.machine.now_us = store.now_us


@kernel
def replan_newcomers(store: Store) -> None:
    """For an auction in the very microsecond in which they came. None has moved their bids yet."""
    for number in store.triggers.newcomers:
        replan(store, number, False)
    store.triggers.newcomers.clear()


@kernel
def _look_again(store: Store, number: int, book_number: int) -> None:
    advertiser, book = store.tables.advertisers[number], store.index.books[book_number]
    fetch_rows(advertiser, 0, len(advertiser.rows))
    first = find_group(store.index, advertiser, book_number)
    if first < 0:
        return
    group, left_micros = group_at(advertiser.rows, first), left_to_spend(store.tables, advertiser)
    count = count_for(advertiser, book)
    for row in group:
        if due_at(row, left_micros) <= count:
            store.counts.triggers_fired += 1
            catch_up(row, count)
            if row.plan.steps == 0:
                settle(store, advertiser)
                replan(store, number, False)
            elif cover(store.tables, store.index, number, row, left_micros):
                rekey(store, number, group)


@kernel
def ring_count_alarms(store: Store, book_number: int) -> None:
    """Before a book's next auction, see to the rows that cannot go through it as they are."""
    book = store.index.books[book_number]
    while rings_before(book.alarms, book.auctions + 1):
        advertiser = store.tables.advertisers[book.alarms[0].advertiser]
        fetch_advertiser(advertiser)
        skipped_then = book.alarms[0].skipped
        due, number = take_alarm(book.alarms)
        if rings_before(book.alarms, book.auctions + 1):
            fetch_advertiser(store.tables.advertisers[book.alarms[0].advertiser])
        if advertiser.plan.kind == STEPPING and advertiser.plan.moving:
            skipped = skipped_by(advertiser, book)
            delay = skipped - skipped_then & 0xFFFF_FFFF
            if delay:
                set_alarm(book.alarms, due + delay, number, skipped)
            else:
                _look_again(store, number, book_number)
