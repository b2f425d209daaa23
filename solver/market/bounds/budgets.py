"""Keeps the lists true as money moves: `before_money`, then the change, then `after_money`."""

from solver.market.bounds.plans import replan, settle
from solver.market.state.store import Store, is_logical, left_to_spend
from solver.native import kernel


@kernel
def before_money(store: Store, number: int, booked: bool) -> None:
    """`booked` says that this advertiser's own spend or history changes, not just the wallet."""
    advertiser = store.tables.advertisers[number]
    settle(store, advertiser)
    advertiser.plan.left_micros = left_to_spend(store.tables, advertiser)


@kernel
def after_money(store: Store, number: int, booked: bool) -> None:
    advertiser = store.tables.advertisers[number]
    rose = left_to_spend(store.tables, advertiser) > advertiser.plan.left_micros
    if rose or is_logical(advertiser.plan.kind):
        replan(store, number, rose)
