"""The values of `behindPace` and `pacedBid`. `solver.market.money.pacing` keeps their state.

The plan hands out what is left of a budget in step with the traffic that is still expected. Between
two bookings of one day neither value ever falls, not even by rounding, so the index can treat both
as clocks.
"""

import math

from solver.inputs.limits import MICROS
from solver.native import kernel
from solver.tables.account import NO_CAP, Pace, caps_left
from solver.tables.advertiser import Advertiser
from solver.tables.calendar import Zone
from solver.tables.terms import NEVER, PAUSED, REMOVED

QUARTERS = 96
QUARTER_US = 900 * MICROS
DAY_US = QUARTERS * QUARTER_US

_CLOCKS_CHANGE_US = 2 * 3600 * MICROS  # about when in the night they do
# Traffic is never quite as planned, so in its last half day the plan hurries, by up to this.
_HASTE = 0.15
# An ad that was shown stops counting after this long, plus a few of the advertiser's usual delays.
_PATIENCE_US, _PATIENCE_DELAYS = 180 * MICROS, 3
_INERTIA_SHARE, _INERTIA_CLICKS = 0.15, 3


@kernel
def has_flight(advertiser: Advertiser) -> bool:
    return advertiser.account.budget_micros != NO_CAP and advertiser.plan.end_us != NEVER


@kernel
def has_plan(advertiser: Advertiser) -> bool:
    return advertiser.account.daily_budget_micros != NO_CAP or has_flight(advertiser)


@kernel
def is_on(advertiser: Advertiser) -> bool:
    return advertiser.plan.status not in (PAUSED, REMOVED)


@kernel
def on_the_clock_us(day: Zone, time_us: int) -> int:
    """The local time of day. A day of 23 or 25 hours is fitted to 24 in the night."""
    early_us = min(time_us - day.day_start_us, _CLOCKS_CHANGE_US)
    return max(DAY_US - (day.day_end_us - time_us), early_us, 0)


@kernel
def traffic_by(pace: Pace, time_us: int) -> float:
    """What the plan expects from today's midnight until this time, which may be days away."""
    days, clock_us = 0, on_the_clock_us(pace.calendar, time_us)
    if clock_us >= DAY_US:
        days, clock_us = clock_us // DAY_US, clock_us % DAY_US
    low, high = pace.plan[clock_us // QUARTER_US], pace.plan[clock_us // QUARTER_US + 1]
    within = min(low + (high - low) * (clock_us % QUARTER_US / QUARTER_US), high)
    return days * pace.plan[QUARTERS] + within


@kernel
def _share(pace: Pace, from_us: int, to_us: int, end_us: int) -> float:
    """Of the traffic from `from_us` to the end, the part that comes before `to_us`."""
    gone = traffic_by(pace, from_us)
    rest = traffic_by(pace, end_us) - gone
    if not pace.by_demand:
        rest *= 1 - _HASTE * max(1 - 2 * rest / pace.plan[QUARTERS], 0.0)
    return min((traffic_by(pace, to_us) - gone) / rest, 1.0) if rest > 0 else 0.0


@kernel
def planned_micros(pace: Pace, advertiser: Advertiser, time_us: int, owed_micros: float) -> float:
    """What the plan hands out from `at_us` to this time, if it must also make up what is owed."""
    from_us, to_us = max(pace.at_us, advertiser.plan.start_us), min(time_us, advertiser.plan.end_us)
    if to_us <= from_us or not (is_on(advertiser) and has_plan(advertiser)):
        return 0.0
    planned = math.inf
    if advertiser.account.daily_budget_micros != NO_CAP:
        share = _share(pace, from_us, to_us, min(pace.calendar.day_end_us, advertiser.plan.end_us))
        planned = (caps_left(advertiser.account, pace.calendar) + owed_micros) * share
    if has_flight(advertiser):
        left = (
            max(advertiser.account.budget_micros - advertiser.account.spent_micros, 0) + owed_micros
        )
        planned = min(planned, left * _share(pace, from_us, to_us, advertiser.plan.end_us))
    return planned


@kernel
def room_gained_micros(pace: Pace, advertiser: Advertiser, time_us: int) -> float:
    return planned_micros(pace, advertiser, time_us, max(-pace.room_micros, 0.0))


@kernel
def pending_micros(pace: Pace, time_us: int) -> float:
    patience_us = _PATIENCE_US + _PATIENCE_DELAYS * pace.delay_us
    return pace.pending_micros * max(1 - (time_us - pace.at_us) / patience_us, 0.0)


@kernel
def behind_micros(pace: Pace, advertiser: Advertiser, time_us: int) -> float:
    room = pace.room_micros + room_gained_micros(pace, advertiser, time_us)
    return room - pending_micros(pace, time_us)


@kernel
def inertia_micros(pace: Pace, advertiser: Advertiser) -> float:
    """How far spend must miss the plan to double or halve the limit.

    A newcomer has little, and finds its level within a day. Luck hardly moves an old hand.
    """
    clicks = min(_INERTIA_CLICKS * pace.limit_micros, advertiser.account.daily_budget_micros / 20)
    return _INERTIA_SHARE * pace.billed_micros + clicks + 1


@kernel
def limit_micros(pace: Pace, advertiser: Advertiser, time_us: int) -> float:
    """It rises with what the plan hands out, and each booking lowers it by what was spent."""
    lapsed = pace.pending_micros - pending_micros(pace, time_us)
    unspent = planned_micros(pace, advertiser, time_us, 0.0) + lapsed
    return min(
        pace.limit_micros * (1 + unspent / inertia_micros(pace, advertiser)), pace.top_micros
    )
