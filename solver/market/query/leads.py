"""Whether an advertiser keeps out, or else which of its hits leads, and so what its ad shows."""

from solver.inputs.limits import MAX_AMOUNT_MICROS
from solver.language.runtime.bytecode import MONOTONE, STEPPING
from solver.language.runtime.machine import program_of
from solver.language.runtime.routines import rebid, refill, run_on_hits
from solver.market.bounds.cohorts import count_for
from solver.market.bounds.derived_odds import top_click
from solver.market.bounds.logical_updates import current_bid
from solver.market.bounds.plans import settle_row
from solver.market.query.hits import find_hits
from solver.market.query.trials import save_advertiser
from solver.market.state.keyword_index import KeywordIndex
from solver.market.state.scratch import Auction
from solver.market.state.store import Store
from solver.native import kernel
from solver.tables.advertiser import Advertiser, Lookups, Row
from solver.tables.chances import TOP_TIER, appeal, favour
from solver.tables.listings import is_by_text, quality_of


@kernel
def matching_negative(index: KeywordIndex, auction: Auction, advertiser: Advertiser) -> int:
    """The book of a negative keyword that the query matches, or -1."""
    if auction.any_negative:
        for book in advertiser.negatives:
            if index.books[book].excludes_in == auction.number:
                return book
    return -1


@kernel(inline=True)
def _bid(index: KeywordIndex, advertiser: Advertiser, row: Row) -> int:
    if advertiser.plan.kind != STEPPING:
        return row.bid_micros
    return current_bid(row, count_for(advertiser, index.books[row.book]))


@kernel(inline=True)
def _utmost(store: Store, advertiser: Advertiser, row: Row) -> int:
    """The most that a shipped strategy is going to write as a row's bid, which it then offers."""
    plan, ceiling_micros = advertiser.plan, row.plan.ceiling_micros
    holds = ceiling_micros < plan.left_micros and plan.wake_us >= store.now_us
    return ceiling_micros if holds else MAX_AMOUNT_MICROS


@kernel
def _keep_favourite(store: Store, advertiser: Advertiser) -> None:
    """Drop the hits of every product but the one that a shipped strategy bids for.

    One that has yet to write its bids works out only those whose ceilings could be the best.
    """
    hits, lookups = store.auction.hits, store.tables.lookups
    program = program_of(store.machine, advertiser)
    cutoff, is_to_run = program.cutoff, advertiser.plan.kind == MONOTONE and program.writes_bid
    product, best, click = 0, (-1, 0.0, 0.0, 0), top_click(lookups, advertiser)
    for at in hits:
        row = advertiser.rows[at]
        bid_micros = _bid(store.index, advertiser, row)
        if is_to_run:
            bid_micros = _utmost(store, advertiser, row)
        # Of a large seller's thousand rows, few bid enough to need their own odds fetched.
        if best[0] == TOP_TIER and bid_micros * click < best[1]:
            continue
        rank = favour(lookups, advertiser, row, bid_micros, cutoff)
        if is_to_run and rank > best:
            rank = favour(lookups, advertiser, row, rebid(store.machine, advertiser, at), cutoff)
        if rank > best:
            product, best = row.product, rank
    kept = 0
    for at in hits[:]:
        hits[kept] = at
        kept += advertiser.rows[at].product == product
    hits.resize(kept)


@kernel(inline=True)
def _fill_stepped_bids(store: Store, advertiser: Advertiser) -> None:
    """The Bids table that running a stepping program would have left."""
    program = program_of(store.machine, advertiser)
    for entry in advertiser.bids:
        entry.value_micros = 0
    for at in store.auction.hits:
        row = advertiser.rows[at]
        if store.tables.lookups.relevance[row.book] > program.cutoff:
            entry, bid = advertiser.bids[row.plan.bids_row], _bid(store.index, advertiser, row)
            value = entry.value_micros + bid if program.adds else max(entry.value_micros, bid)
            entry.value_micros = min(value, MAX_AMOUNT_MICROS)


@kernel(inline=True)
def _precedence(lookups: Lookups, row: Row) -> float:
    """Its relevance; but auto rows that match by text alone are all equal, and come last."""
    return 0.0 if is_by_text(lookups, row.book) else lookups.relevance[row.book]


@kernel(inline=True)
def _most_relevant(store: Store, advertiser: Advertiser) -> int:
    auction, lead, best = store.auction, -1, (-1.0, 0, 0, 0)
    for at in auction.hits:
        row = advertiser.rows[at]
        spelt = (
            not auction.any_misspelt or store.index.books[row.book].misspelt_in != auction.number
        )
        precedence = _precedence(store.tables.lookups, row)
        rank = precedence, int(spelt), _bid(store.index, advertiser, row), -row.order
        if rank > best:
            lead, best = at, rank
    return lead


@kernel
def _best_product(store: Store, advertiser: Advertiser, precedence: float) -> int:
    lookups, lead, best = store.tables.lookups, -1, (-1.0, 0)
    for at in store.auction.hits:
        row = advertiser.rows[at]
        if row.product and _precedence(lookups, row) == precedence:
            worth = appeal(lookups, advertiser, row, _bid(store.index, advertiser, row))
            rank = worth * quality_of(lookups, advertiser, row.book, row.product), -row.order
            if rank > best:
                lead, best = at, rank
    return lead


@kernel
def _run_monotone(store: Store, advertiser: Advertiser, number: int) -> None:
    """Either way it gives the same bids however often it is done, so being read is harmless."""
    if store.auction.trial.is_on:
        save_advertiser(store, number)
    if program_of(store.machine, advertiser).refill >= 0:
        for at in store.auction.hits:
            settle_row(store, advertiser, at)
        refill(store.machine, advertiser)
    else:
        run_on_hits(store.machine, advertiser, store.auction.hits)
    store.counts.programs_run += 1


@kernel
def lead_of(store: Store, number: int, known: int) -> int:
    """Bring an entrant's Bids table up to this auction, and return its lead row, or -1."""
    advertiser, hits = store.tables.advertisers[number], store.auction.hits
    find_hits(store, number, known, False)
    if advertiser.plan.one_product and len(hits) > 1:
        _keep_favourite(store, advertiser)
    if advertiser.plan.kind == MONOTONE and len(hits) > 0:
        _run_monotone(store, advertiser, number)
    if advertiser.plan.kind == STEPPING:
        _fill_stepped_bids(store, advertiser)
    if len(hits) <= 1:
        return hits[0] if len(hits) else -1
    lead = _most_relevant(store, advertiser)
    row = advertiser.rows[lead]
    if row.product:
        return _best_product(store, advertiser, _precedence(store.tables.lookups, row))
    return lead
