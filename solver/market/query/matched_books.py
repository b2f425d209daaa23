"""The start of an auction: which books it matches, how relevant each is, and their counts."""

from solver.market.bounds.plans import ring_count_alarms
from solver.market.bounds.waking import wake_matched
from solver.market.query.match_types import (
    ANY_BOOK,
    MARKED,
    UNMARKED,
    find_books,
    is_misspelt,
    note_spelling,
)
from solver.market.query.negatives import skip_steps
from solver.market.query.product_books import mark_matched, match_products
from solver.market.query.trials import save_books
from solver.market.state.keyword_index import KeywordIndex
from solver.market.state.scratch import Auction
from solver.market.state.store import Store
from solver.native import Span, kernel, u8, zero
from solver.tables.advertiser import Lookups


@kernel
def _forget_last(lookups: Lookups, auction: Auction) -> None:
    for book in auction.matched:
        lookups.relevance[book] = 0.0
    for product in auction.qualified:
        lookups.quality[product] = 1.0
    if lookups.restricts:
        for books in (auction.matched, auction.qualified):
            for book in books:
                lookups.matched_as[book] = 0
    auction.matched.clear()
    auction.shared_books.clear()
    auction.sole_books.clear()
    auction.qualified.clear()
    auction.candidates.clear()
    auction.text.found.clear()
    zero(auction.key_filter)
    auction.any_negative = auction.any_misspelt = auction.text.is_loose = False


@kernel
def _match(store: Store, book: int, relevance: float) -> None:
    """A book may be found more than once, and keeps the highest."""
    known = store.tables.lookups.relevance[book]
    if known > 0:
        store.tables.lookups.relevance[book] = max(known, relevance)
    elif len(store.index.books[book].lists) > 0:
        store.auction.matched.append(book)
        mark_matched(store, book, relevance)


@kernel
def _find_misspelt(index: KeywordIndex, auction: Auction, spelling: Span[u8]) -> None:
    """A plain query spells a plain keyword's words in the one way there is, or joins them."""
    needed = len(auction.request.terms) > 0 or auction.text.is_loose
    for book in auction.matched:
        needed |= index.books[book].spelling_at > 0
    if needed and len(auction.matched) > 0:
        note_spelling(index, spelling, auction.number)
        for book in auction.matched:
            if is_misspelt(index, index.books[book], auction.number):
                index.books[book].misspelt_in, auction.any_misspelt = auction.number, True


@kernel
def _match_keywords(store: Store, spelling: Span[u8]) -> None:
    index, auction = store.index, store.auction
    request, text = auction.request, auction.text
    if len(request.terms) == 0:
        find_books(index, text, spelling, ANY_BOOK)
    else:
        find_books(index, text, request.terms, UNMARKED)
        find_books(index, text, request.bare_words, MARKED)
    for found in text.found[: 0 if request.scored else len(text.found)]:
        _match(store, found.book, found.relevance)
    _find_misspelt(index, auction, spelling)
    for score in request.scores:
        _match(store, score.book, score.relevance)
        text.found.push().book = score.book
    for found in text.found:
        if not found.inflected:  # negatives are not expanded
            index.books[found.book].excludes_in = auction.number
            auction.any_negative |= index.books[found.book].negatives > 0


@kernel
def match_books(store: Store, spelling: Span[u8]) -> None:
    auction, request, lookups = store.auction, store.auction.request, store.tables.lookups
    _forget_last(lookups, auction)
    lookups.only_listed, lookups.min_quality = request.only_listed, request.min_quality
    lookups.restricts = lookups.has_listings or request.only_listed or request.min_quality > 0
    _match_keywords(store, spelling)
    for category in request.categories:
        _match(store, category.number, 1.0)
    products = len(request.products) + len(request.shelved) + len(request.fits)
    if products + len(request.excluded) > 0:
        match_products(store)
    others = len(request.categories) + products + len(request.bare_words)
    auction.any_overlap = request.scored or auction.text.is_loose or others > 0


@kernel
def step_books(store: Store) -> None:
    """Run every stepping and monotone program in the matched books, by counting the auction."""
    books, matched = store.index.books[:], store.auction.matched[:]
    if store.triggers.overdue:
        wake_matched(store)
    # Plans and skipped steps are measured from the count before this auction, so it moves last.
    for book in matched:
        if len(books[book].alarms) > 0:
            ring_count_alarms(store, book)
    if len(matched) > 0:
        skip_steps(store)
    if store.auction.trial.is_on:
        save_books(store)
    for book in matched:
        books[book].auctions += 1
        books[book].last_auction_us = store.now_us
