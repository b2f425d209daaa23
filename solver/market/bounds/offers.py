"""Turns an advertiser's columns into an offer, in scratch space."""

from solver.auction.labels import make_label
from solver.auction.offers import Bid, Offer, minds_purchase
from solver.inputs.limits import MAX_AMOUNT_MICROS, MAX_SLOTS
from solver.language.runtime.machine import program_of
from solver.market.state.rows import ad_at, ad_start
from solver.market.state.scratch import OfferScratch
from solver.market.state.store import FIXED, Store, Tables, left_to_spend
from solver.native import Span, kernel
from solver.tables.advertiser import Advertiser, Row
from solver.tables.chances import click_odds, purchase_odds, spread_purchases
from solver.tables.listings import quality_of


@kernel
def make_offer(
    tables: Tables,
    scratch: OfferScratch,
    advertiser: Advertiser,
    lead: Row,
    bids: Span[Bid],
    slots: int,
) -> Offer:
    """It lasts until the next one is made, and has as yet no budget and nothing of a query."""
    offer, room = scratch.offer, scratch.odds
    offer.id, offer.heavy, offer.packed = advertiser.id, advertiser.terms.heavy, False
    offer.bids = bids
    offer.click_rules = advertiser.click_rules
    offer.purchase_rules = advertiser.purchase_rules
    offer.click = click_odds(tables.lookups, advertiser, lead, room[:slots])
    offer.reach = len(offer.click)
    if minds_purchase(tables.formulas, offer):
        offer.purchase = purchase_odds(tables.lookups, advertiser, lead, room[MAX_SLOTS:][:slots])
        unclicked = advertiser.purchase_without_click.values
        offer.purchase_without_click = spread_purchases(unclicked, room[2 * MAX_SLOTS :][:slots])
    return offer


@kernel
def scale_clicks(scratch: OfferScratch, quality: float) -> None:
    click, room = scratch.offer.click, scratch.odds
    for slot in range(len(click)):
        room[slot] = click[slot] * quality
    scratch.offer.click = room[: len(click)]


@kernel
def table_of(scratch: OfferScratch, ad: Span[Row]) -> Span[Bid]:
    scratch.bids.clear()
    for row in ad:
        bid = scratch.bids.push()
        bid.formula, bid.value_micros = row.formula, row.bid_micros
    return scratch.bids


@kernel
def table_at_ceilings(scratch: OfferScratch, group: Span[Row], adds: bool) -> Span[Bid]:
    """The most that a program makes of these rows. Those of one formula differ in product."""
    bids = scratch.bids
    bids.clear()
    for row in group:
        at = 0
        while at < len(bids) and bids[at].formula != row.formula:
            at += 1
        bid = bids.push() if at == len(bids) else bids[at]
        most = bid.value_micros + row.plan.ceiling_micros if adds else row.plan.ceiling_micros
        bid.formula, bid.value_micros = (
            row.formula,
            max(bid.value_micros, min(most, MAX_AMOUNT_MICROS)),
        )
    return bids


@kernel
def current_offer(store: Store, advertiser: Advertiser, lead: int) -> Offer:
    """What an entrant offers in this auction, its program having run."""
    row, bids = advertiser.rows[lead], advertiser.bids[:]
    if advertiser.plan.kind == FIXED:
        bids = table_of(store.scratch, ad_at(advertiser.rows, ad_start(advertiser, lead)))
    offer = make_offer(store.tables, store.scratch, advertiser, row, bids, store.auction.slots)
    offer.packed, offer.quality = store.auction.request.packed, 1.0
    offer.budget_left_micros = left_to_spend(store.tables, advertiser)
    if row.product:
        offer.quality = quality_of(store.tables.lookups, advertiser, row.book, row.product)
        scale_clicks(store.scratch, offer.quality)
    return offer


@kernel
def signed_offer(store: Store, number: int, lead: int) -> Offer:
    """The current offer, with what its bookings must bring back."""
    advertiser = store.tables.advertisers[number]
    offer = current_offer(store, advertiser, lead)
    row = advertiser.rows[lead]
    offer.campaign = advertiser.campaign[:] if advertiser.parent else offer.id[:0]
    offer.product = store.index.books[row.product].id
    offer.keyword_key = advertiser.keys[lead]
    offer.formula_key = store.tables.formulas[row.formula].key
    offer.wants_page = (
        advertiser.plan.kind != FIXED and program_of(store.machine, advertiser).wants_page
    )
    offer.label = offer.id[:0]
    if store.scratch.labels_offers:
        book, formula = store.index.books[row.book], store.tables.formulas[row.formula]
        offer.label = make_label(store.scratch.label, book.match, book.id, formula.text)
    return offer
