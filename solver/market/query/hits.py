"""An advertiser's hits: its rows that the query matches."""

from solver.market.bounds.derived_odds import refresh
from solver.market.state.prefetch import fetch_row
from solver.market.state.rows import find_group, group_at
from solver.market.state.scratch import FILTER_MASK, unchained_books
from solver.market.state.store import Store
from solver.native import kernel
from solver.tables.advertiser import Advertiser, Lookups
from solver.tables.listings import quality_of

_FILTERED_PER_SEARCH = 6  # a binary search for one book costs as much as filtering this many rows


@kernel
def _most_appealing(lookups: Lookups, advertiser: Advertiser, first: int, stop: int) -> int:
    """-1 if all are left out. A quality only lowers an appeal, so few need theirs looked up."""
    appeals, book = advertiser.plan.appeals[:], advertiser.rows[first].book
    chosen, best, order = -1, -1.0, 0
    for at in range(first, stop):
        one = appeals[at]
        if one.worth > best or (one.worth == best and one.order < order):
            quality = quality_of(lookups, advertiser, book, one.product)
            if quality > 0 and (one.worth * quality, order) > (best, one.order):
                chosen, best, order = at, one.worth * quality, one.order
    return chosen


@kernel(inline=True)
def _add_group(store: Store, advertiser: Advertiser, first: int, every: bool) -> int:
    """Returns where the next group starts."""
    rows, hits, lookups = advertiser.rows[:], store.auction.hits, store.tables.lookups
    stop = first + len(group_at(rows, first))
    if rows[stop - 1].product and len(advertiser.plan.appeals) > 0 and not every:
        refresh(lookups, advertiser)
        best = _most_appealing(lookups, advertiser, first, stop)
        if best >= 0:
            hits.append(best)
        return stop
    for at in range(first, stop):
        if every or quality_of(lookups, advertiser, rows[at].book, rows[at].product) > 0:
            hits.append(at)
    return stop


@kernel
def find_hits(store: Store, number: int, known: int, every: bool) -> None:
    """List the hits that could lead, or `every` one, even those that are left out.

    `known` is the first row of a group that matches, or -1.
    """
    auction, advertiser = store.auction, store.tables.advertisers[number]
    rows, keys = advertiser.rows[:], advertiser.keys[:]
    searched = unchained_books(auction)
    auction.hits.clear()
    if len(rows) <= _FILTERED_PER_SEARCH * (len(searched) - (known >= 0)):
        at, relevance = 0, store.tables.lookups.relevance[:]
        while at < len(keys):  # the filter spares most rows that do not match from being fetched
            passes = auction.key_filter[keys[at] & FILTER_MASK] and relevance[rows[at].book] > 0
            at = _add_group(store, advertiser, at, every) if passes else at + 1
        return
    for book in searched:
        is_known = known >= 0 and rows[known].book == book
        at = known if is_known else find_group(store.index, advertiser, book)
        if at >= 0:
            _add_group(store, advertiser, at, every)
    first = auction.chains[number & len(auction.chains) - 1] if len(auction.candidates) > 0 else -1
    at = first
    while at >= 0:  # A large seller has hundreds, whose cache misses should overlap.
        if auction.candidates[at].posting.advertiser == number:
            fetch_row(rows[auction.candidates[at].posting.row])
        at = auction.candidates[at].next
    at = first
    while at >= 0:
        candidate = auction.candidates[at]
        if candidate.posting.advertiser == number:
            _add_group(store, advertiser, candidate.posting.row, every)
        at = candidate.next
