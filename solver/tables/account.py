"""A payer's money: its caps, what it has spent, and what that leaves."""

from typing import Literal

from solver.native import Array, Struct, i32, kernel
from solver.tables.calendar import Zone

NO_CAP = 1 << 62


class Account(Struct):
    """Of a campaign, or of an advertiser and all its campaigns. `market.money` alone writes it."""

    budget_micros: int  # these two are NO_CAP where none is set
    daily_budget_micros: int
    spent_micros: int
    spent_on_day_micros: int
    day: i32  # the local day that `spent_on_day_micros` is for
    prepaid: bool  # a campaign never is, and has no balance
    balance_micros: int
    kept_until_us: int  # an order or a return may come for one of its ads before this time


class FormerCaps(Struct):
    """Those from before a seller lowered one. They hold for the ads placed by then."""

    until_us: int
    budget_micros: int
    daily_budget_micros: int


class Pace(Struct):
    """An advertiser's plan for spending its budget, and what that is learned from.

    Its amounts are estimates, so they are floats. None of them is ever billed.
    """

    advertiser: i32
    by_demand: bool  # it plans by where clicks are cheap, and not by where the traffic is
    watched: bool  # the advertiser has been able to bid for all of this quarter of an hour
    calendar: Zone  # of the day that `plan` is for

    # These five are as of `at_us`, the last booking, update or midnight.
    at_us: int
    room_micros: float  # what the plan has allowed, less what has been billed
    pending_micros: float  # what the ads shown are still expected to cost
    limit_micros: float  # the most to pay for a click
    top_micros: float  # the highest that the limit need go

    offered_micros: float  # these two are halved each midnight: bid x click chance of each ad shown
    billed_micros: float
    delay_us: float  # the usual time from an auction to its charge

    quarter_us: int  # when the quarter of an hour that is being tallied began
    counted: int  # the sum of its rows' books' auctions, when those were last tallied
    tally: float
    tally_today: float  # of the quarters before this one
    usual: Array[float, Literal[96]]  # for each quarter of the local day; -1 until one is watched
    plan: Array[float, Literal[97]]  # the running sum of `usual` as it was at midnight


@kernel
def spent_today(account: Account, zone: Zone) -> int:
    return account.spent_on_day_micros if account.day >= zone.day else 0


@kernel
def caps_left(account: Account, zone: Zone) -> int:
    """What the tighter cap still allows, or NO_CAP."""
    left = NO_CAP
    if account.budget_micros != NO_CAP:
        left = account.budget_micros - account.spent_micros
    if account.daily_budget_micros != NO_CAP:
        left = min(left, account.daily_budget_micros - spent_today(account, zone))
    return max(left, 0)


@kernel
def budget_left(account: Account, zone: Zone) -> int:
    """What its caps and its wallet still allow, or NO_CAP."""
    left = caps_left(account, zone)
    return min(left, account.balance_micros) if account.prepaid else left
