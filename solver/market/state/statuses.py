"""Whether an advertiser bids: what its terms, its seller's and the time come to."""

from solver.market.state.store import Store
from solver.native import kernel
from solver.tables.advertiser import Advertiser, seller_of
from solver.tables.plan import Plan
from solver.tables.terms import ACTIVE, ENDED, NOT_STARTED, Terms


@kernel(inline=True)
def _in_flight(start_us: int, end_us: int, now_us: int) -> int:
    return ENDED if now_us >= end_us else NOT_STARTED if now_us < start_us else ACTIVE


@kernel(inline=True)
def status_at(terms: Terms, sellers: Terms, now_us: int) -> int:
    if max(terms.status, sellers.status) != ACTIVE:
        return max(terms.status, sellers.status)
    start_us, end_us = max(terms.start_us, sellers.start_us), min(terms.end_us, sellers.end_us)
    return _in_flight(start_us, end_us, now_us)


@kernel(inline=True)
def status_now(store: Store, advertiser: Advertiser) -> int:
    """Its plan's is behind this while it is overdue. Only time can have moved it since."""
    plan = advertiser.plan
    if not needs_listing(plan):
        return plan.status
    return _in_flight(plan.start_us, plan.end_us, store.now_us)


@kernel
def take_status(store: Store, advertiser: Advertiser) -> bool:
    """Bring its plan's status and dates up to the present. True if the status moved."""
    terms, sellers = advertiser.terms, seller_of(store.tables.lookups, advertiser).terms
    plan, before = advertiser.plan, advertiser.plan.status
    plan.start_us = max(terms.start_us, sellers.start_us)
    plan.end_us = min(terms.end_us, sellers.end_us)
    plan.status = status_at(terms, sellers, store.now_us)
    return plan.status != before


@kernel(inline=True)
def needs_listing(plan: Plan) -> bool:
    """One that is yet to start waits in the lists, where the first auction after will find it."""
    return plan.status in (ACTIVE, NOT_STARTED)
