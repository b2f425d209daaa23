"""Keeps a logical update from moving the bids that a negative keyword or an exclusion keeps out.

Negatives hold whole cohorts back (see `bounds.cohorts`). Only what the query names is visited.
"""

from solver.language.runtime.bytecode import STEPPING
from solver.market.bounds.logical_updates import watch
from solver.market.bounds.plans import settle_row
from solver.market.query.choice import list_family
from solver.market.query.hits import find_hits
from solver.market.query.leads import matching_negative
from solver.market.state.keyword_index import KeywordIndex
from solver.market.state.scratch import Auction
from solver.market.state.store import Store, left_to_spend
from solver.native import kernel
from solver.tables.listings import LISTED, quality_of


@kernel
def _skip_step(store: Store, number: int, wholly: bool) -> None:
    """Take its hits, or those that are left out, off the logical update about to be made."""
    advertiser, auction = store.tables.advertisers[number], store.auction
    if (
        auction.trial.is_on
        or not advertiser.plan.moving
        or abs(advertiser.read_in) == auction.number
    ):
        return
    if matching_negative(store.index, auction, advertiser) >= 0:  # its cohorts skip for it
        return
    advertiser.read_in = auction.number if wholly else -auction.number  # else it may yet be read
    find_hits(store, number, -1, True)
    for at in auction.hits:
        row = advertiser.rows[at]
        if wholly or quality_of(store.tables.lookups, advertiser, row.book, row.product) == 0:
            settle_row(store, advertiser, at)
            row.plan.since += 1  # so the count's next step is one that this row has already had
            if advertiser.plan.kind == STEPPING:
                left_micros = left_to_spend(store.tables, advertiser)
                watch(store.tables, store.index, number, row, left_micros)


@kernel(inline=True)
def _skip_product(store: Store, product: int) -> None:
    for seller in store.index.books[product].negators:
        _skip_step(store, seller, False)


@kernel
def _skip_unwanted(store: Store) -> None:
    """For `min_quality` and `only_products`. The second must visit all in the other books."""
    index, lookups, request = store.index, store.tables.lookups, store.auction.request
    for product in request.products:
        if product.quality < request.min_quality:
            _skip_product(store, product.number)
    for fit in request.fits:
        if fit.relevance < request.min_quality:
            _skip_product(store, index.books[fit.book].twin)
    for number in store.auction.matched[: len(store.auction.matched) * request.only_listed]:
        book = index.books[number]
        if LISTED not in (lookups.matched_as[number], lookups.matched_as[book.twin]):
            for postings in book.lists:
                for place in index.lists[postings].places:
                    if place.advertiser >= 0:
                        _skip_step(store, place.advertiser, False)


@kernel
def _mark_blocklists(index: KeywordIndex, auction: Auction) -> bool:
    any_marked = False
    for found in auction.text.found:
        if not found.inflected:
            for blocklist in index.books[found.book].negators:
                index.blocklists[blocklist].blocks_in, any_marked = auction.number, True
    return any_marked


@kernel
def _skip_cohorts(index: KeywordIndex, auction: Auction) -> None:
    for number in auction.matched:
        book = index.books[number]
        for cohort in book.cohorts:
            if index.blocklists[cohort.blocklist].blocks_in == auction.number:
                if cohort.skipped_through != book.auctions:
                    cohort.last_auction_us = book.last_auction_us
                cohort.skipped, cohort.skipped_through = cohort.skipped + 1, book.auctions + 1


@kernel
def skip_steps(store: Store) -> None:
    """Those who are out altogether go first, since each advertiser is visited once."""
    index, auction = store.index, store.auction
    for barred in auction.request.barred:
        list_family(store, barred.number)
        for member in auction.family:
            _skip_step(store, member, True)
            store.tables.advertisers[member].read_in = auction.number
    for product in auction.request.excluded:
        _skip_product(store, product.number)
    if store.tables.lookups.restricts:
        _skip_unwanted(store)
    if auction.any_negative and not auction.trial.is_on and _mark_blocklists(index, auction):
        _skip_cohorts(index, auction)
