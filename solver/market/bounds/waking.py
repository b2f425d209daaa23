"""Plans anew those whose time has run out, without ever doing much of that in one call.

A midnight can start a hundred thousand campaigns, and renew as many budgets. Each call wakes a
slice of them, and the rest are *overdue*. An auction wakes those in its own books, or if they are
too many, reads their lists whole. So when an advertiser is woken changes no result.

Work is counted in rows. Looking at a posting costs about an eighth of one, and reading it one.
"""

from solver.inputs.limits import MICROS
from solver.language.runtime.bytecode import MONOTONE
from solver.language.runtime.machine import program_of
from solver.market.bounds.plans import replan, settle
from solver.market.bounds.sort_keys import wake_after
from solver.market.money.pacing import turn_paces
from solver.market.state.posting_lists import PostingList
from solver.market.state.prefetch import fetch_advertiser, fetch_plan, fetch_rows
from solver.market.state.statuses import status_now
from solver.market.state.store import FIXED, Store
from solver.market.state.trigger_queue import rings_before, take_alarm
from solver.native import entry, kernel
from solver.tables.advertiser import Advertiser
from solver.tables.terms import NEVER

AT_ONCE = -1  # a time to wake after, for one whose plan something else has overturned

_LONGEST_LEASE_US = 4 * 3600 * MICROS
_OVERHEAD = 8
_SPARE_SLICES = 8
_AHEAD = 16


@kernel
def _gather(store: Store, before_us: int, work: int) -> None:
    """Settle some of those that were due before a time, earliest first."""
    triggers, settled = store.triggers, len(store.triggers.woken)
    while work > 0 and rings_before(triggers.alarms, before_us):
        fetch_advertiser(store.tables.advertisers[triggers.alarms[0].advertiser])
        due, number = take_alarm(triggers.alarms)
        advertiser, work = store.tables.advertisers[number], work - 1
        if due == advertiser.plan.alarm_us:
            advertiser.plan.alarm_us = NEVER
            if advertiser.plan.wake_us < before_us:
                fetch_rows(advertiser, 0, len(advertiser.rows))
                triggers.woken.append(number)
                work -= _OVERHEAD + len(advertiser.rows)
            else:
                wake_after(store.tables, triggers, number, advertiser.plan.wake_us)
    for number in triggers.woken[settled:]:
        settle(store, store.tables.advertisers[number])


@kernel
def _wake(store: Store, number: int) -> None:
    """It must have been settled."""
    plan = store.tables.advertisers[number].plan
    plan.lease_us = min(2 * plan.lease_us, _LONGEST_LEASE_US)
    replan(store, number, False)
    store.counts.triggers_fired += 1


@kernel
def _wake_earliest(store: Store, work: int) -> None:
    _gather(store, store.now_us, work)
    for number in store.triggers.woken:
        _wake(store, number)
    store.triggers.woken.clear()
    store.triggers.overdue = rings_before(store.triggers.alarms, store.now_us)
    store.triggers.done_ahead *= store.triggers.overdue


@entry
def settle_long_overdue(store: Store, turned_us: int) -> None:
    """Before calendars turn: those due before their last turn need the ones that are now to go."""
    _gather(store, turned_us, NEVER)


@kernel
def pass_time(store: Store, now_us: int) -> None:
    if now_us > store.now_us:
        store.triggers.newcomers.clear()
    store.now_us = store.machine.now_us = now_us
    if now_us >= store.triggers.quarter_end_us:
        for pace in store.tables.lookups.paces:
            if store.tables.advertisers[pace.advertiser].plan.wake_us < now_us:
                settle(store, store.tables.advertisers[pace.advertiser])
        turn_paces(store)
    _wake_earliest(store, store.triggers.slice)


@kernel
def _may_stay_overdue(store: Store, advertiser: Advertiser) -> bool:
    """Whether reading it gives its true offer all the same, because only its keys are wrong."""
    plan = advertiser.plan
    if plan.kind == FIXED:
        plan.status = status_now(store, advertiser)
        return True
    if plan.kind != MONOTONE or program_of(store.machine, advertiser).refill >= 0:
        return False
    return plan.wake_us != AT_ONCE and plan.status == status_now(store, advertiser)


@kernel
def _wake_list(store: Store, postings: PostingList, work: int) -> int:
    """Returns the work that is left."""
    advertisers, places = store.tables.advertisers[:], postings.places[:]
    for at in range(len(places)):
        fetch_plan(advertisers[max(places[min(at + _AHEAD, len(places) - 1)].advertiser, 0)])
        number = places[at].advertiser
        if number < 0 or advertisers[number].plan.wake_us >= store.now_us:
            continue
        if work <= 0 and postings.slots > 0 and _may_stay_overdue(store, advertisers[number]):
            postings.unranked_in = store.auction.number
        else:
            settle(store, advertisers[number])
            _wake(store, number)
            work -= _OVERHEAD + len(advertisers[number].rows)
    return work


@kernel
def _wake_share(store: Store) -> None:
    """An auction owes work in step with its books, as they are read whole until the backlog ends.

    One with small books has time for more, and so spares those that have the most to read.
    """
    triggers, size = store.triggers, 0
    for book in store.auction.matched:
        for number in store.index.books[book].lists:
            size += store.index.lists[number].size
    work = max(size // 4 - triggers.done_ahead, _SPARE_SLICES * triggers.slice - size, 0)
    triggers.done_ahead += work - size // 4
    _wake_earliest(store, work)


@kernel
def wake_matched(store: Store) -> None:
    """Before the auction's books count it. A short backlog is cheaper to end than to look for."""
    _wake_share(store)
    work = store.triggers.slice
    for book in store.auction.matched[: len(store.auction.matched) * store.triggers.overdue]:
        for number in store.index.books[book].lists:
            work = _wake_list(store, store.index.lists[number], work)
