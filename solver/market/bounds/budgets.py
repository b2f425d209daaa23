"""Keeps the lists true as money moves: `before_money`, then the change, then `after_money`.

Less money only leaves keys too high. More must raise those that were cut to fit, and those alone,
so that a deposit visits no other row. A program is planned anew if it reads what has changed.
"""

from solver.language.runtime.machine import program_of
from solver.market.bounds.plans import replan, settle
from solver.market.bounds.sort_keys import wake_at_midnight
from solver.market.state.store import FIXED, Store, is_logical, left_to_spend
from solver.native import Span, i32, kernel
from solver.tables.account import NO_CAP
from solver.tables.advertiser import Advertiser
from solver.tables.terms import ACTIVE


@kernel(inline=True)
def minds_budget(store: Store, advertiser: Advertiser) -> bool:
    return is_logical(advertiser.plan.kind) and program_of(store.machine, advertiser).minds_budget


@kernel
def follow_budget(store: Store, number: int, changed: bool) -> None:
    """`changed` says that something else that its program reads has, and that it was settled."""
    advertiser = store.tables.advertisers[number]
    plan = advertiser.plan
    if plan.status != ACTIVE or not (is_logical(plan.kind) or plan.left_micros != NO_CAP):
        return
    left_micros = left_to_spend(store.tables, advertiser)
    if plan.kind == FIXED:
        is_due = left_micros > plan.left_micros
    elif changed or (minds_budget(store, advertiser) and left_micros != plan.left_micros):
        is_due = True
    else:
        is_due = plan.left_micros < min(left_micros, plan.most_micros)
        plan.left_micros = left_micros
        if is_due:
            settle(store, advertiser)
    if is_due:
        replan(store, number, False)
    else:
        wake_at_midnight(store.tables, store.triggers, number)


@kernel(inline=True)
def _seller(store: Store, number: int) -> int:
    parent = store.tables.advertisers[number].parent
    return parent - 1 if parent else number


@kernel
def _sharers(store: Store, seller: Advertiser) -> Span[i32]:
    """The campaigns that its money limits."""
    is_limited = left_to_spend(store.tables, seller) != NO_CAP
    return seller.family.campaigns[: len(seller.family.campaigns) * is_limited]


@kernel
def before_money(store: Store, number: int, booked: bool) -> None:
    """`booked` says that this advertiser's spend or history changes, and not just the wallet."""
    advertisers = store.tables.advertisers[:]
    seller = advertisers[_seller(store, number)]
    if booked or minds_budget(store, seller):
        settle(store, seller)
    if seller.plan.in_family:
        if booked and advertisers[number].parent:
            settle(store, advertisers[number])
        for campaign in _sharers(store, seller):
            if minds_budget(store, advertisers[campaign]):
                settle(store, advertisers[campaign])


@kernel
def after_money(store: Store, number: int, booked: bool) -> None:
    seller = _seller(store, number)
    follow_budget(store, seller, booked)
    if store.tables.advertisers[seller].plan.in_family:
        if number != seller:
            follow_budget(store, number, booked)
        for campaign in _sharers(store, store.tables.advertisers[seller]):
            follow_budget(store, campaign, False)
