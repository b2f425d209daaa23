"""Matches the books of products: those that a query lists, and the auto books that it leads to.

There can be thousands, so an entrant's rows are not searched for each. Their postings are chained
by advertiser instead (see `candidates`). They come last in `matched`, and sole books last of all.
"""

from solver.market.query.candidates import chain_candidates
from solver.market.state.keyword_index import Book, KeywordIndex
from solver.market.state.prefetch import fetch_book, fetch_list, fetch_listing
from solver.market.state.scratch import FILTER_MASK, Score
from solver.market.state.store import Store
from solver.native import Span, kernel, prefetch
from solver.tables.listings import BY_TEXT, LISTED

_MOST_CHAINED = 16  # postings of one book; past that, a search costs less than they do
_AHEAD = 32


@kernel(inline=True)
def mark_matched(store: Store, book: int, relevance: float) -> None:
    store.tables.lookups.relevance[book] = relevance
    store.auction.key_filter[store.index.books[book].key & FILTER_MASK] = True


@kernel(inline=True)
def _places(index: KeywordIndex, book: Book) -> int:
    count = 0
    for number in book.lists:
        count += len(index.lists[number].places)
        prefetch(index.lists[number].places)
        prefetch(index.lists[number].keys)
    return count


@kernel(inline=True)
def _pick(store: Store, number: int, relevance: float) -> bool:
    """False if it has been matched already, or has no postings."""
    auction, book = store.auction, store.index.books[number]
    if store.tables.lookups.relevance[number] > 0:
        return False
    if book.sole.advertiser >= 0:
        auction.sole_books.append(number)
        fetch_listing(store.tables.lookups, number, book.twin)
    elif len(book.lists) == 0:
        return False
    elif _places(store.index, book) <= _MOST_CHAINED:
        auction.shared_books.append(number)
    else:
        auction.matched.append(number)
    mark_matched(store, number, relevance)
    return True


@kernel
def _pick_autos(store: Store, autos: Span[Score], matched_as: int) -> None:
    for at in range(-_AHEAD, len(autos)):
        if at + _AHEAD < len(autos):
            fetch_book(store.index, store.tables.lookups, autos[at + _AHEAD].book)
        if at >= 0 and _pick(store, autos[at].book, autos[at].relevance):
            store.tables.lookups.matched_as[autos[at].book] = matched_as


@kernel
def _qualify(store: Store) -> None:
    auction, lookups = store.auction, store.tables.lookups
    for product in auction.request.products:
        lookups.quality[product.number] = product.quality
        auction.qualified.append(product.number)
        if lookups.only_listed:
            lookups.matched_as[product.number] = LISTED
    for product in auction.request.excluded:
        lookups.quality[product.number] = 0.0
        auction.qualified.append(product.number)


@kernel
def _add_postings(store: Store) -> None:
    auction, index = store.auction, store.index
    for book in auction.shared_books:
        for number in index.books[book].lists:
            for place in index.lists[number].places:
                if place.advertiser >= 0:
                    auction.candidates.push().posting = place
    for book in auction.sole_books:
        auction.candidates.push().posting = index.books[book].sole
    auction.matched.extend(auction.shared_books)
    auction.matched.extend(auction.sole_books)
    chain_candidates(auction)


@kernel
def _fetch_listed(store: Store) -> None:
    """What their books lead to: an auto book, and the lists of one that has several postings."""
    index, products = store.index, store.auction.request.products[:]
    for product in products:
        book = index.books[product.number]
        if book.twin:
            fetch_book(index, store.tables.lookups, book.twin)
        if book.sole.advertiser < 0:
            prefetch(book.lists)
    for product in products:
        book = index.books[product.number]
        for number in book.lists[: _MOST_CHAINED * (book.sole.advertiser < 0)]:
            fetch_list(index.lists[number])


@kernel
def match_products(store: Store) -> None:
    """After all other books."""
    request, books = store.auction.request, store.index.books[:]
    _qualify(store)
    _fetch_listed(store)
    for product in request.products:
        _pick(store, product.number, 1.0)
        if books[product.number].twin:
            _pick(store, books[product.number].twin, 1.0)
    _pick_autos(store, request.shelved, 0)
    _pick_autos(store, request.fits, BY_TEXT)
    _add_postings(store)
