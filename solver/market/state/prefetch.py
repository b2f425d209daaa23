"""Asks for memory before it is needed.

In a large market most of an auction's time would go on waiting for one cache miss after another.
Misses that are asked for together overlap. An advertiser takes two rounds, because only its own
struct says where its rows are. A campaign takes a third, for its seller's other campaigns.
"""

from solver.language.runtime.bytecode import PLAIN
from solver.market.state.keyword_index import Book, KeywordIndex
from solver.market.state.posting_lists import Posting, PostingList
from solver.native import Span, as_bytes, kernel, prefetch, u8
from solver.tables.advertiser import Advertiser, Lookups, Row
from solver.tables.plan import Plan
from solver.tables.terms import CLICK_CURVE, RATE

_LINE = 64
_HEAD = Advertiser.bids.offset
_USUAL_FIELDS = Advertiser.plan.offset + Plan.start_us.offset  # type: ignore[attr-defined]
_THROUGH_DATES = Plan.next_order.offset  # type: ignore[attr-defined]
_ROWS = Advertiser.rows.offset + 8  # their number
_ALARM_COUNT = Book.alarms.offset + 8
_MOST_ROWS, _MOST_TARGETS = 16, 64
_AHEAD = 4


@kernel(inline=True)
def _fetch(memory: Span[u8]) -> None:
    for at in range(0, len(memory), _LINE):
        prefetch(memory[at:])
    prefetch(memory[max(len(memory) - 1, 0) :])


@kernel
def fetch_head(advertiser: Advertiser) -> None:
    """Enough to tell whether it has been read, where its rows are, and how it is run."""
    _fetch(as_bytes(advertiser)[:_HEAD])
    prefetch(advertiser.plan)


@kernel(inline=True)
def fetch_plan(advertiser: Advertiser) -> None:
    _fetch(as_bytes(advertiser.plan)[:_THROUGH_DATES])


@kernel
def fetch_advertiser(advertiser: Advertiser) -> None:
    _fetch(as_bytes(advertiser)[:_USUAL_FIELDS])


@kernel(inline=True)
def fetch_row(row: Row) -> None:
    _fetch(as_bytes(row))


@kernel
def fetch_rows(advertiser: Advertiser, first: int, count: int) -> None:
    """Some rows, and what is read along with them."""
    _fetch(as_bytes(advertiser.rows[first : first + min(count, _MOST_ROWS)]))
    _fetch(as_bytes(advertiser.keys[:_MOST_ROWS]))
    _fetch(as_bytes(advertiser.odds.curves[CLICK_CURVE].values))
    prefetch(advertiser.odds.curves[CLICK_CURVE + RATE].values)
    prefetch(advertiser.id)
    prefetch(advertiser.bids)
    prefetch(advertiser.params)
    prefetch(advertiser.negatives)


@kernel
def fetch_posting(advertisers: Span[Advertiser], number: int, first: int) -> None:
    """The second round, for one that is about to be read. A campaign's seller is read too."""
    advertiser = advertisers[number]
    fetch_rows(advertiser, first, 1)
    if advertiser.parent:
        seller = advertisers[advertiser.parent - 1]
        prefetch(as_bytes(seller)[_ROWS:])
        _fetch(as_bytes(seller.account))
        _fetch(as_bytes(seller.family))


@kernel
def fetch_targets(advertisers: Span[Advertiser], number: int) -> None:
    """A third round, for a campaign: what its seller's others bid on."""
    if advertisers[number].parent:
        family = advertisers[advertisers[number].parent - 1].family
        _fetch(as_bytes(family.targets[:_MOST_TARGETS]))
        prefetch(family.campaigns)


@kernel(inline=True)
def fetch_book(index: KeywordIndex, lookups: Lookups, book: int) -> None:
    """What is read of a product's book before its seller is."""
    prefetch(index.books[book])
    prefetch(as_bytes(index.books[book])[_ALARM_COUNT:])
    prefetch(lookups.relevance[book:])
    prefetch(lookups.quality[book:])


@kernel(inline=True)
def fetch_list(postings: PostingList) -> None:
    _fetch(as_bytes(postings))


@kernel(inline=True)
def fetch_listing(lookups: Lookups, book: int, twin: int) -> None:
    """What a candidate's quality goes by. One of the two is the product's own book."""
    for number in (book, twin):
        prefetch(lookups.listings[number:])
        prefetch(lookups.quality[number:])
    prefetch(lookups.matched_as[book:])


@kernel
def fetch_places(lookups: Lookups, places: Span[Posting]) -> None:
    """A few of them, all at once. The odds that a row has of its own take two more rounds."""
    advertisers = lookups.advertisers
    for place in places:
        if place.advertiser >= 0:
            fetch_advertiser(advertisers[place.advertiser])
    for place in places:
        if place.advertiser >= 0:
            fetch_posting(advertisers, place.advertiser, place.row)
    for place in places:
        if place.advertiser >= 0:
            fetch_targets(advertisers, place.advertiser)
    for is_last in range(2 * (len(lookups.odds) > 1)):
        for place in places:
            if place.advertiser >= 0:
                odds = lookups.odds[advertisers[place.advertiser].rows[place.row].odds]
                rate = odds.curves[CLICK_CURVE + RATE].values
                prefetch(as_bytes(rate) if is_last else as_bytes(odds))


@kernel
def fetch_ahead(advertisers: Span[Advertiser], coming: Span[Posting]) -> None:
    """Call at each step of a walk that admits, or runs the programs of, those it comes to."""
    if len(coming) > 2 * _AHEAD and coming[2 * _AHEAD].advertiser >= 0:
        fetch_advertiser(advertisers[coming[2 * _AHEAD].advertiser])
    if len(coming) > _AHEAD and coming[_AHEAD].advertiser >= 0:
        advertiser = advertisers[coming[_AHEAD].advertiser]
        fetch_posting(advertisers, coming[_AHEAD].advertiser, coming[_AHEAD].row)
        for row in advertiser.rows[: _MOST_ROWS * (advertiser.plan.kind == PLAIN)]:
            prefetch(row)  # Such a program reads every row, and mostly its first fields.
    if len(coming) > _AHEAD // 2 and coming[_AHEAD // 2].advertiser >= 0:
        fetch_targets(advertisers, coming[_AHEAD // 2].advertiser)
