"""The most that some rows can add to their advertiser's weight, whatever the query.

Each function raises `lanes`: a bound for each of `slots`, and if there is one more item, the
highest floor that the rows could clear. It returns whether the bounds shrink with a quality.
"""

import numpy as np

from solver.auction.formulas.truth import Formula
from solver.auction.offers import GRID, Bid, Offer, ceiling, estimate, mentions
from solver.inputs.limits import MAX_FORMULAS, MAX_SLOTS
from solver.language.runtime.machine import program_of
from solver.market.bounds.offers import make_offer, scale_clicks, table_at_ceilings, table_of
from solver.market.state.store import FIXED, Store
from solver.native import Span, kernel, stack
from solver.tables.advertiser import Advertiser, Row
from solver.tables.terms import CLICK_CURVE

UNBOUNDED = 1e300


@kernel
def padded(weight: float) -> float:
    """More than rounding can add to a weight."""
    return weight * (1 + 1e-9) + 2 * MAX_FORMULAS * GRID


@kernel
def total_of(bids: Span[Bid]) -> int:
    total = 0
    for bid in bids:
        total += bid.value_micros
    return total


@kernel(inline=True)
def _bound(formulas: Span[Formula], offer: Offer, is_fixed: bool, keys: Span[float]) -> None:
    """A fixed table's bound is its weight. A program's must also cover every smaller table."""
    if is_fixed:
        estimate(formulas, offer, 0, 0, mentions(formulas, offer), keys)
    else:
        ceiling(formulas, offer, len(keys), keys)


@kernel
def _per_click(offer: Offer, keys: Span[float]) -> float:
    """The highest floor that the offer could clear."""
    highest, noise = 0.0, total_of(offer.bids) * 1e-15
    for slot in range(offer.reach):
        if keys[slot] > 0:
            highest = max(highest, padded(keys[slot] + noise) / offer.click[slot])
    return min(highest, UNBOUNDED)


@kernel
def _cover_any_quality(store: Store, is_fixed: bool, keys: Span[float]) -> bool:
    """A weight is linear in the click chance, so it is highest at a quality of 1 or of 0.

    That is 0 for `NOT Click`, say. Returns whether the offer is worth nothing there.
    """
    unclicked: Span[float] = stack(np.float64, MAX_SLOTS)[: len(keys)]
    scale_clicks(store.scratch, 0.0)
    _bound(store.tables.formulas, store.scratch.offer, is_fixed, unclicked)
    vanishes = True
    for slot in range(len(keys)):
        vanishes &= unclicked[slot] == 0
        highest = max(keys[slot], unclicked[slot])
        keys[slot] = padded(highest) if highest > 0 else 0.0
    return vanishes


@kernel
def _raise_to_table(
    store: Store, advertiser: Advertiser, lead: Row, bids: Span[Bid], slots: int, lanes: Span[float]
) -> bool:
    formulas, is_fixed = store.tables.formulas[:], advertiser.plan.kind == FIXED
    keys: Span[float] = stack(np.float64, MAX_SLOTS)[:slots]
    offer = make_offer(store.tables, store.scratch, advertiser, lead, bids, slots)
    offer.budget_left_micros = store.scratch.left_micros
    on_click = len(bids) == 1 and formulas[bids[0].formula].is_click
    floor, shrinks = (
        UNBOUNDED,
        len(offer.click_rules) == 0,
    )  # a rule's factor stops at a chance of 1
    if advertiser.plan.top_odds:  # a program's bids take the odds of whichever row leads
        offer.click = (
            store.tables.lookups.odds[advertiser.plan.top_odds].curves[CLICK_CURVE].values[:slots]
        )
        offer.reach = slots
    if store.scratch.at_unit:
        offer.click = store.scratch.odds[:slots]
        offer.click.fill(1.0)
    if advertiser.plan.top_odds and not on_click:
        keys.fill(float(total_of(bids)))
        shrinks = False
    else:
        _bound(formulas, offer, is_fixed, keys)
    if on_click:
        floor = float(bids[0].value_micros) if shrinks else floor
    elif advertiser.plan.has_products:
        shrinks = (
            advertiser.plan.top_odds > 0 or _cover_any_quality(store, is_fixed, keys)
        ) and shrinks
    elif shrinks and len(lanes) > slots:
        floor = _per_click(offer, keys)
    listed = False
    for slot in range(slots):
        lanes[slot] = max(lanes[slot], keys[slot])
        listed |= keys[slot] > 0
    if len(lanes) > slots and listed:
        lanes[slots] = max(lanes[slots], floor)
    return shrinks


@kernel
def raise_to_ad(
    store: Store, advertiser: Advertiser, ad: Span[Row], slots: int, lanes: Span[float]
) -> bool:
    """For fixed bids. They take the odds of the row that leads, which for a product may be any."""
    lead, bids = ad[0], table_of(store.scratch, ad)
    for row in ad:
        lead = row if row.bid_micros > lead.bid_micros else lead
    shrinks = _raise_to_table(store, advertiser, lead, bids, slots, lanes)
    for row in ad:
        if row.product and row.odds != lead.odds:
            shrinks &= _raise_to_table(store, advertiser, row, bids, slots, lanes)
    return shrinks


@kernel
def raise_to_ceilings(
    store: Store, advertiser: Advertiser, group: Span[Row], slots: int, lanes: Span[float]
) -> bool:
    """For a program. Unless it bids for one product, the lead's quality may be another's."""
    adds = program_of(store.machine, advertiser).adds and not advertiser.plan.one_product
    bids = table_at_ceilings(store.scratch, group, adds)
    shrinks = _raise_to_table(store, advertiser, group[0], bids, slots, lanes)
    return shrinks and advertiser.plan.one_product
