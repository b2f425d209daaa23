"""What an auction has to read: short lists are scanned at once, and long ones become sources."""

from solver.auction.matching import begin
from solver.language.runtime.routines import run_on_hits
from solver.market.bounds.allowance import must_sit_out
from solver.market.bounds.sort_keys import build_lists, has_tiers
from solver.market.money.pacing import add_matches
from solver.market.query.candidates import fetch_best, key_candidates
from solver.market.query.entrants import claim
from solver.market.query.hits import find_hits
from solver.market.query.threshold import rewind, scan
from solver.market.query.trials import save_advertiser
from solver.market.state.posting_lists import DATED, Posting, PostingList
from solver.market.state.prefetch import fetch_head
from solver.market.state.rows import group_at
from solver.market.state.scratch import WeightClass, books_with_lists, unchained_books
from solver.market.state.store import Store
from solver.native import kernel
from solver.tables.terms import ACTIVE

_AHEAD = 16


@kernel
def _add_source(store: Store, number: int) -> None:
    auction, postings = store.auction, store.index.lists[number]
    lacks_floors = auction.floor_micros > 0 and postings.width == postings.slots
    is_stale = postings.basis == DATED and postings.epoch != store.tables.lookups.epoch
    if postings.slots < auction.slots or lacks_floors or is_stale:
        build_lists(store, postings, max(postings.slots, auction.slots))
    rewind(store.tables, auction, postings)
    source = auction.classes[postings.weight_class].sources.push()
    source.list, source.is_open = number, True
    source.adds = postings.adds and (postings.overlaps or auction.any_overlap)


@kernel(inline=True)
def _must_run(store: Store, posting: Posting) -> bool:
    advertiser = store.tables.advertisers[posting.advertiser]
    plan, auction = advertiser.plan, store.auction
    if plan.is_vast and advertiser.pace and not auction.trial.is_on:
        add_matches(store, advertiser, len(group_at(advertiser.rows, posting.row)))
    if plan.status != ACTIVE or not claim(store, advertiser):
        return False
    if plan.is_vast or len(auction.request.excluded) > 0 or store.tables.lookups.restricts:
        find_hits(store, posting.advertiser, posting.row, False)
        if len(auction.hits) == 0:
            return False
    if auction.trial.is_on:
        save_advertiser(store, posting.advertiser)
    if plan.is_vast:  # now, while its hits are at hand
        run_on_hits(store.machine, advertiser, auction.hits)
    return not (plan.metered and must_sit_out(store, advertiser))


@kernel
def _add_slow(store: Store, postings: PostingList) -> None:
    auction, advertisers, places = store.auction, store.tables.advertisers[:], postings.places[:]
    for at in range(len(places)):
        if at + _AHEAD < len(places):
            fetch_head(advertisers[max(places[at + _AHEAD].advertiser, 0)])
        place = places[at]
        if place.advertiser >= 0 and _must_run(store, place):
            auction.slow.append(place)


@kernel
def _spare_lone_sum(weight_class: WeightClass) -> None:
    """A sum of one list is that list, and its ties can then be told apart by id."""
    adding = 0
    for source in weight_class.sources:
        adding += source.adds
    for source in weight_class.sources:
        source.adds &= adding > 1


@kernel
def gather_slow(store: Store) -> None:
    """Those whose programs must be run before anyone is read, who may be of the same seller."""
    auction = store.auction
    auction.slow.clear()
    auction.reads.clear()
    for weight_class in auction.classes:
        weight_class.sources.clear()
        weight_class.entrants.clear()
        weight_class.bars[: auction.slots].fill(0.0)
        weight_class.bars_at = 0
        begin(weight_class.matching, auction.slots)
    for book in books_with_lists(auction):
        for number in store.index.books[book].lists:
            if store.index.lists[number].slow:
                _add_slow(store, store.index.lists[number])


@kernel
def gather(store: Store) -> None:
    auction, books = store.auction, books_with_lists(store.auction)
    for at in range(len(books)):
        for number in store.index.books[books[at]].lists:
            postings = store.index.lists[number]
            if postings.slow or store.tables.lookups.relevance[books[at]] <= postings.cutoff:
                continue
            if at >= len(unchained_books(auction)) and has_tiers(store, postings):
                continue  # they are read as candidates
            if postings.slots == 0 or postings.unranked_in == auction.number:
                scan(store, postings)
            else:
                _add_source(store, number)
    for weight_class in auction.classes:
        _spare_lone_sum(weight_class)
    if len(auction.candidates) > 0:
        key_candidates(store)
        fetch_best(store)
