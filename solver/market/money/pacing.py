"""Keeps the state behind `behindPace` and `pacedBid`, for the advertisers whose programs read one.

Each quarter of an hour is tallied and folded into what is usual for that time of day, and each
midnight makes that the new day's plan. A tally is the auctions that the advertiser's rows matched,
which its books count anyway. A plan by demand tallies what was spent over the square of the limit
instead: spend grows about as that square, so this is what the quarter would take at one limit.

The variables change only at a booking, an update or midnight, and a program is planned anew at each
of those. Nothing here may depend on when else the shard happens to look at an advertiser.
"""

import math

from solver.language.runtime.machine import program_of
from solver.language.runtime.pace import (
    DAY_US,
    QUARTER_US,
    QUARTERS,
    has_plan,
    inertia_micros,
    is_on,
    limit_micros,
    on_the_clock_us,
    pending_micros,
    planned_micros,
    room_gained_micros,
    traffic_by,
)
from solver.market.state.store import Store, Tables
from solver.native import kernel, zero
from solver.tables.account import Pace, caps_left
from solver.tables.advertiser import Advertiser, Row, pace_of
from solver.tables.calendar import Zone

_LEARNING_RATE = 0.4
_LEAST_SHARE = 0.005  # of the mean: what a quarter gets that has never had traffic
_LONGEST_SILENCE_US = 8 * DAY_US  # after that a pace starts afresh, which bounds the catching up
_DELAY_RATE = 1 / 8
# Traffic must be this many times thinner than usual before the plan slows down with it, and each
# count is given this many more, so that chance alone seldom makes it so.
_THIN_TRAFFIC, _BENEFIT_OF_DOUBT = 1.2, 9


@kernel
def _make_plan(pace: Pace) -> None:
    total, known = 0.0, 0
    for usual in pace.usual:
        total += max(usual, 0.0)
        known += usual >= 0
    mean = total / known if total > 0 else 0.0
    for quarter in range(QUARTERS):
        usual = pace.usual[quarter] if pace.usual[quarter] >= 0 else mean
        expected = usual + _LEAST_SHARE * mean if total > 0 else 1.0
        pace.plan[quarter + 1] = pace.plan[quarter] + expected


@kernel
def count_matches(store: Store, pace: Pace) -> None:
    """Add to the tally what its books have counted since the last time."""
    if not (pace.by_demand or store.tables.advertisers[pace.advertiser].plan.is_vast):
        counted = 0
        for row in store.tables.advertisers[pace.advertiser].rows:
            counted += store.index.books[row.book].auctions
        pace.tally += counted - pace.counted
        pace.counted = counted


@kernel
def add_matches(store: Store, advertiser: Advertiser, rows: int) -> None:
    """A vast advertiser has too many books to sum, so each auction tells it."""
    pace = pace_of(store.tables.lookups, advertiser)
    pace.tally += 0 if pace.by_demand else rows


@kernel
def _recount_matches(store: Store, pace: Pace) -> None:
    """Count from here on, for rows that may be in other books than before."""
    tally = pace.tally
    count_matches(store, pace)
    pace.tally = tally


@kernel
def _is_watched(pace: Pace, advertiser: Advertiser, until_us: int) -> bool:
    """Whether it was bidding all along. At other times its books may have counted nothing."""
    in_flight = advertiser.plan.start_us <= pace.quarter_us and until_us <= advertiser.plan.end_us
    return pace.watched and in_flight and is_on(advertiser)


@kernel
def _start(store: Store, pace: Pace, number: int, by_demand: bool) -> None:
    advertiser = store.tables.advertisers[number]
    zero(pace)
    pace.advertiser, pace.by_demand, pace.at_us = number, by_demand, store.now_us
    pace.calendar = store.tables.lookups.zones[advertiser.terms.zone]
    pace.quarter_us = store.now_us - store.now_us % QUARTER_US
    pace.watched = pace.quarter_us == store.now_us
    pace.usual.fill(-1.0)
    _make_plan(pace)


@kernel
def _move_on(pace: Pace, advertiser: Advertiser, time_us: int, traffic_share: float) -> None:
    """Make this the time that the state is as of."""
    limit = limit_micros(pace, advertiser, time_us)
    pace.room_micros += room_gained_micros(pace, advertiser, time_us) * traffic_share
    pace.pending_micros = pending_micros(pace, time_us)
    pace.limit_micros, pace.at_us = limit, time_us


@kernel
def _begin_day(pace: Pace, advertiser: Advertiser, today: Zone) -> None:
    """The day after the pace's own, which is today unless the shard has been silent."""
    day = pace.calendar
    _move_on(pace, advertiser, day.day_end_us, 1.0)
    if today.day_start_us <= day.day_end_us:
        pace.calendar = today
    else:
        is_yesterday = today.day_start_us - day.day_end_us < 1.5 * DAY_US
        day.day, day.day_start_us = day.day + 1, day.day_end_us
        day.day_end_us = today.day_start_us if is_yesterday else day.day_start_us + DAY_US
    # What was not spent is still in `budget`, and the new plan spreads it with the rest.
    pace.room_micros = min(pace.room_micros, 0.0)
    pace.offered_micros /= 2
    pace.billed_micros /= 2
    pace.tally_today = 0.0
    _make_plan(pace)


@kernel
def _end_quarter(pace: Pace, advertiser: Advertiser) -> None:
    # With the budget gone, a quarter tells nothing of what it had to sell.
    is_spent = pace.by_demand and caps_left(advertiser.account, pace.calendar) < pace.limit_micros
    if _is_watched(pace, advertiser, pace.quarter_us + QUARTER_US) and not is_spent:
        quarter = on_the_clock_us(pace.calendar, pace.quarter_us) // QUARTER_US % QUARTERS
        usual = pace.usual[quarter] if pace.usual[quarter] >= 0 else pace.tally
        pace.usual[quarter] = usual + (pace.tally - usual) * _LEARNING_RATE
        pace.tally_today += pace.tally
    pace.quarter_us += QUARTER_US
    pace.tally, pace.watched = 0.0, True


@kernel
def turn_pace(store: Store, pace: Pace) -> None:
    """Bring it to the present quarter. The time zones must have been turned already."""
    number = pace.advertiser
    advertiser = store.tables.advertisers[number]
    if store.now_us - pace.quarter_us > _LONGEST_SILENCE_US:
        top = pace.top_micros
        _start(store, pace, number, pace.by_demand)
        pace.limit_micros = pace.top_micros = top
        _recount_matches(store, pace)
    count_matches(store, pace)
    while store.now_us >= pace.quarter_us + QUARTER_US:
        _end_quarter(pace, advertiser)
        if pace.quarter_us >= pace.calendar.day_end_us:
            _begin_day(pace, advertiser, store.tables.lookups.zones[advertiser.terms.zone])


@kernel
def turn_paces(store: Store) -> None:
    for pace in store.tables.lookups.paces:
        turn_pace(store, pace)
    store.triggers.quarter_end_us = store.now_us - store.now_us % QUARTER_US + QUARTER_US


@kernel
def hold_pace(store: Store, advertiser: Advertiser) -> None:
    """Before an update, so that the time gone counts under the old rows, budgets and status."""
    pace = pace_of(store.tables.lookups, advertiser)
    count_matches(store, pace)
    pace.watched = _is_watched(pace, advertiser, store.now_us)
    _move_on(pace, advertiser, store.now_us, 1.0)


@kernel
def drop_pace(tables: Tables, advertiser: Advertiser) -> None:
    paces, place = tables.lookups.paces, advertiser.pace
    if place:
        paces[place - 1] = paces[len(paces) - 1]
        tables.advertisers[paces[place - 1].advertiser].pace = place
        paces.pop()
        advertiser.pace = 0


@kernel
def fit_pace(store: Store, number: int, same_rows: bool) -> None:
    """After an update: give the advertiser the pace that its program needs, if any."""
    advertiser, paces = store.tables.advertisers[number], store.tables.lookups.paces
    if advertiser.terms.program < 0 or not program_of(store.machine, advertiser).reads_pace:
        drop_pace(store.tables, advertiser)
        return
    by_demand, is_new = program_of(store.machine, advertiser).reads_paced_bid, not advertiser.pace
    if is_new:
        paces.push()
        advertiser.pace = len(paces)
    pace = paces[advertiser.pace - 1]
    is_new |= pace.by_demand != by_demand
    if is_new:
        _start(store, pace, number, by_demand)
    _recount_matches(store, pace)
    if same_rows and advertiser.plan.is_vast and not is_new:
        set_top(pace, pace.top_micros)
    else:
        fit_top(pace, advertiser, math.inf)


@kernel(inline=True)
def top_of(row: Row) -> float:
    return float(max(row.bid_micros, row.maxbid_micros))


@kernel
def fit_top(pace: Pace, advertiser: Advertiser, most_micros: float) -> None:
    """After its rows have changed. It stops at the first that is at the most that any can be."""
    top = 0.0
    for row in advertiser.rows:
        top = max(top, top_of(row))
        if top >= most_micros:
            break
    set_top(pace, top)


@kernel
def set_top(pace: Pace, top: float) -> None:
    pace.top_micros = top
    pace.limit_micros = min(pace.limit_micros, top) if pace.limit_micros > 0 else top


@kernel
def _traffic_share(store: Store, pace: Pace, advertiser: Advertiser) -> float:
    """Below 1 in a quarter that is much quieter than the rest of today would suggest."""
    if pace.by_demand or not _is_watched(pace, advertiser, store.now_us):
        return 1.0
    count_matches(store, pace)
    before, tenth = traffic_by(pace, pace.quarter_us), pace.plan[QUARTERS] / 10
    today = min((pace.tally_today + tenth) / (before + tenth), 1.0)
    expected = (traffic_by(pace, store.now_us) - before) * today
    share = _THIN_TRAFFIC * (pace.tally + _BENEFIT_OF_DOUBT) / (expected + _BENEFIT_OF_DOUBT)
    return min(share, 1.0)


@kernel
def book_pace(
    store: Store, advertiser: Advertiser, bid_micros: int, click: float, billed: int, opened_us: int
) -> None:
    """Before what is billed is added to the advertiser's spend.

    An ad that was just shown has a bid and a chance of a click. A booking does not tell its price.
    """
    if not has_plan(advertiser):
        return
    pace = pace_of(store.tables.lookups, advertiser)
    _move_on(pace, advertiser, store.now_us, _traffic_share(store, pace, advertiser))
    bid = min(float(bid_micros), pace.limit_micros if pace.by_demand else pace.top_micros)
    offered, was_pending = bid * click, pace.pending_micros
    if billed > 0:
        delay_us = max(store.now_us - opened_us, 0)
        pace.delay_us += (delay_us - pace.delay_us) * _DELAY_RATE
    if billed > 0 and pace.by_demand:
        limit = max(pace.limit_micros, float(billed))
        pace.tally += billed / (limit * limit)

    # Prices are below bids, by a ratio that is taken for 1 until there is spend to go by.
    prior = pace.top_micros + caps_left(advertiser.account, pace.calendar) / 50 + 1
    pace.offered_micros += offered
    expected = offered * (pace.billed_micros + billed + prior) / (pace.offered_micros + prior)
    pace.pending_micros = max(was_pending + expected - billed, 0.0)
    committed = max(billed + pace.pending_micros - was_pending, 0.0)
    pace.limit_micros /= 1 + committed / inertia_micros(pace, advertiser)
    pace.billed_micros += billed

    # What could not be spent in time is left to the plan for the rest, not made up in a burst.
    most = pace.pending_micros + planned_micros(pace, advertiser, store.now_us + QUARTER_US, 0.0)
    pace.room_micros = min(pace.room_micros - billed, most)
