"""Works out an advertiser's plan from its terms: whether it bids, and how it is indexed."""

from solver.auction.offers import minds_pattern
from solver.inputs.limits import MAX_SLOTS
from solver.language.runtime.bytecode import PLAIN
from solver.language.runtime.machine import program_of
from solver.language.runtime.steps import is_costly
from solver.market.bounds.budgets import follow_budget
from solver.market.bounds.cohorts import set_enlisted
from solver.market.bounds.derived_odds import derive
from solver.market.bounds.offers import make_offer
from solver.market.bounds.plans import replan, settle, wake_for_flight
from solver.market.bounds.waking import pass_time
from solver.market.state.scratch import OfferScratch
from solver.market.state.statuses import needs_listing, take_status
from solver.market.state.store import FIXED, Store, Tables, is_logical
from solver.market.updates.postings import repost
from solver.market.updates.reference_counts import hold_odds, new_odds
from solver.market.updates.staged_rows import list_formulas
from solver.native import entry, kernel
from solver.tables.advertiser import Advertiser
from solver.tables.plan import FOREVER
from solver.tables.terms import CLICK_CURVE, ENDED, PAUSED

_MANY_PRODUCTS = 16


@kernel
def _lay_out_bids(tables: Tables, scratch: OfferScratch, advertiser: Advertiser) -> None:
    """Give a program its Bids table."""
    list_formulas(tables, scratch, advertiser.rows)
    bids = advertiser.bids
    bids.extend(scratch.bids)
    for bid in bids:
        bid.value_micros = 1  # so that every formula counts below
    for row in advertiser.rows:
        row.plan.bids_row = 0
        while bids[row.plan.bids_row].formula != row.formula:
            row.plan.bids_row += 1
    if len(bids) > 0:
        offer = make_offer(tables, scratch, advertiser, advertiser.rows[0], bids, 0)
        advertiser.plan.minds_pattern = minds_pattern(tables.formulas, offer)


@kernel
def derive_odds(tables: Tables, advertiser: Advertiser) -> None:
    """Appeals serve only if every row has a product: else the highest bid can decide the lead."""
    plan, overrides, is_large = advertiser.plan, False, False
    all_products = plan.has_products
    for row in advertiser.rows:
        overrides |= row.odds > 0
        all_products &= row.product != 0
        is_large |= row.plan.followers >= _MANY_PRODUCTS
    plan.appeals.free()
    if plan.kind == FIXED and all_products and is_large:
        plan.appeals.resize(len(advertiser.rows))
    hold_odds(tables, plan.top_odds, -1)
    plan.top_odds = new_odds(tables) if overrides and is_logical(plan.kind) else 0
    hold_odds(tables, plan.top_odds, 1)
    if plan.top_odds:
        tables.lookups.odds[plan.top_odds].curves[CLICK_CURVE].values.resize(MAX_SLOTS)
    derive(tables.lookups, advertiser)


@kernel
def choose_kind(store: Store, number: int) -> None:
    advertiser, kind = store.tables.advertisers[number], FIXED
    plan = advertiser.plan
    plan.minds_pattern = plan.moving = plan.metered = plan.one_product = False
    advertiser.bids.free()
    for row in advertiser.rows:
        row.plan.step_micros, row.plan.steps = 0, FOREVER
        if plan.kind == FIXED:  # whose ceilings mean something else
            row.plan.ceiling_micros = max(row.bid_micros, row.maxbid_micros)
    if advertiser.terms.program >= 0:
        _lay_out_bids(store.tables, store.scratch, advertiser)
        program = program_of(store.machine, advertiser)
        is_slow = program.kind == PLAIN or (program.one_formula and len(advertiser.bids) > 1)
        if store.allowance > 0:
            rows, formulas = len(advertiser.rows), len(advertiser.bids)
            plan.metered = is_slow or is_costly(program, rows, formulas, store.allowance)
        is_run = is_slow or plan.metered or plan.is_vast or not store.index.indexed
        kind = PLAIN if is_run else program.kind
        plan.one_product = program.is_shipped and plan.has_products
    set_enlisted(store, number, is_logical(kind) or plan.is_vast)
    plan.kind = kind
    derive_odds(store.tables, advertiser)


@kernel
def list_anew(store: Store, number: int) -> None:
    """It must have been settled."""
    choose_kind(store, number)
    repost(store, number)
    replan(store, number, True)


@kernel
def follow_status(store: Store, number: int, changed: bool) -> None:
    """After its status, its dates or its caps may have changed. `changed` is as in `follow_budget`.

    Fixed bids stay listed through a pause, and an auction that reads one of them lowers its keys.
    An indexed program must leave the lists, or its bids would move on with their books' counts.
    """
    advertiser = store.tables.advertisers[number]
    plan = advertiser.plan
    if not take_status(store, advertiser):
        wake_for_flight(store, number)
        follow_budget(store, number, changed)
        return
    settle(store, advertiser)
    may_linger = plan.listed and plan.status == PAUSED and (plan.kind == FIXED or plan.is_vast)
    if plan.listed == (may_linger or needs_listing(plan)):
        replan(store, number, plan.kind != FIXED)
    else:
        list_anew(store, number)


@entry
def unlist_ended(store: Store, now_us: int) -> bool:
    """A slice of those whose flights have ended. True if some are left."""
    pass_time(store, now_us)
    ended, work = store.triggers.ended, store.triggers.slice
    while len(ended) > 0 and work >= 0:
        number = ended.pop()
        advertiser = store.tables.advertisers[number]
        if advertiser.plan.listed and advertiser.plan.status == ENDED:
            list_anew(store, number)
        work -= 1 + 4 * len(advertiser.rows)
    return len(ended) > 0
