"""Counts, for advertisers with logical updates, the auctions that their negatives kept them out of.

Those who have the same negatives share a *blocklist*, and in each book they form a *cohort*. An
auction counts itself out once for a cohort, and so visits none of its advertisers. A keyword's
`negators` are the blocklists that it is on. A product's are the advertisers who show it, since a
query can exclude it.
"""

from solver.market.state.hash_table import enter, find, remove
from solver.market.state.keyword_index import Book, KeywordIndex, discard
from solver.market.state.rows import find_showing
from solver.market.state.store import Store
from solver.native import as_bytes, kernel, zero
from solver.tables.advertiser import Advertiser, Row


@kernel
def _place(book: Book, blocklist: int) -> int:
    """Where its cohort is, or belongs."""
    low, high = 0, len(book.cohorts)
    while low < high:
        middle = (low + high) >> 1
        is_later = book.cohorts[middle].blocklist < blocklist
        low, high = (middle + 1, high) if is_later else (low, middle)
    return low


@kernel
def _find(book: Book, blocklist: int) -> int:
    at = _place(book, blocklist)
    return at if at < len(book.cohorts) and book.cohorts[at].blocklist == blocklist else -1


@kernel(inline=True)
def skipped_by(advertiser: Advertiser, book: Book) -> int:
    at = _find(book, advertiser.plan.blocklist) if advertiser.plan.blocklist else -1
    return book.cohorts[at].skipped if at >= 0 else 0


@kernel(inline=True)
def count_for(advertiser: Advertiser, book: Book) -> int:
    """The book's count of auctions as the advertiser has it. Its rows' `since` goes by this."""
    return book.auctions - skipped_by(advertiser, book)


@kernel
def last_auction_for(advertiser: Advertiser, book: Book) -> int:
    at = _find(book, advertiser.plan.blocklist) if advertiser.plan.blocklist else -1
    missed_last = at >= 0 and book.cohorts[at].skipped_through == book.auctions
    return book.cohorts[at].last_auction_us if missed_last else book.last_auction_us


@kernel
def _join_cohort(book: Book, blocklist: int) -> None:
    cohorts, at = book.cohorts, _place(book, blocklist)
    if at == len(cohorts) or cohorts[at].blocklist != blocklist:
        cohorts.push()
        cohorts[at + 1 :].copy_from(cohorts[at : len(cohorts) - 1])
        zero(cohorts[at])
        cohorts[at].blocklist, cohorts[at].skipped_through = blocklist, -1
    cohorts[at].rows += 1


@kernel
def _leave_cohort(book: Book, blocklist: int) -> None:
    cohorts, at = book.cohorts, _place(book, blocklist)
    cohorts[at].rows -= 1
    if cohorts[at].rows == 0:
        cohorts[at:].copy_from(cohorts[at + 1 :])
        cohorts.pop()


@kernel
def _hold_blocklist(index: KeywordIndex, advertiser: Advertiser) -> int:
    number = find(index.by_negatives, as_bytes(advertiser.negatives[:]))
    if number < 0:
        if len(index.vacant_blocklists) == 0:
            index.vacant_blocklists.append(len(index.blocklists))
            index.blocklists.push()
        number = index.vacant_blocklists.pop()
        books = index.blocklists[number].books
        books.extend(advertiser.negatives)
        enter(index.by_negatives, as_bytes(books[:]), number)
        for book in books:
            index.books[book].negators.append(number)
    index.blocklists[number].uses += 1
    return number


@kernel
def _release_blocklist(index: KeywordIndex, number: int) -> None:
    blocklist = index.blocklists[number]
    blocklist.uses -= 1
    if blocklist.uses == 0:
        for book in blocklist.books:
            discard(index.books[book].negators, number)
        remove(index.by_negatives, as_bytes(blocklist.books[:]))
        blocklist.books.free()
        index.vacant_blocklists.append(number)


@kernel
def _enlist(index: KeywordIndex, advertiser: Advertiser, number: int) -> None:
    if len(advertiser.negatives) > 0:
        advertiser.plan.blocklist = _hold_blocklist(index, advertiser)
    for row in advertiser.rows:
        if advertiser.plan.blocklist:
            _join_cohort(index.books[row.book], advertiser.plan.blocklist)
        sellers = index.books[row.product].negators
        if row.product and not (len(sellers) > 0 and sellers[len(sellers) - 1] == number):
            sellers.append(number)


@kernel
def _discharge(index: KeywordIndex, advertiser: Advertiser, number: int) -> None:
    for row in advertiser.rows:
        if advertiser.plan.blocklist:
            _leave_cohort(index.books[row.book], advertiser.plan.blocklist)
        if row.product:
            discard(index.books[row.product].negators, number)
    if advertiser.plan.blocklist:
        _release_blocklist(index, advertiser.plan.blocklist)
    advertiser.plan.blocklist = 0


@kernel
def enlist_row(store: Store, number: int, row: Row, joins: bool) -> None:
    """For one that an enlisted advertiser has just gained, or is about to lose."""
    advertiser, index = store.tables.advertisers[number], store.index
    if advertiser.plan.blocklist and joins:
        _join_cohort(index.books[row.book], advertiser.plan.blocklist)
    elif advertiser.plan.blocklist:
        _leave_cohort(index.books[row.book], advertiser.plan.blocklist)
    if row.product:
        find_showing(index, advertiser, row.product, store.update.places)
        if len(store.update.places) == 1 and joins:
            index.books[row.product].negators.append(number)
        elif len(store.update.places) == 1:
            discard(index.books[row.product].negators, number)


@kernel
def set_enlisted(store: Store, number: int, enlisted: bool) -> None:
    """It must not be enlisted while its negatives, its targets or its products change.

    This changes its counts, so it comes between `plans.settle` and `plans.replan`.
    """
    advertiser = store.tables.advertisers[number]
    if enlisted and not advertiser.plan.enlisted:
        _enlist(store.index, advertiser, number)
    elif advertiser.plan.enlisted and not enlisted:
        _discharge(store.index, advertiser, number)
    advertiser.plan.enlisted = enlisted
