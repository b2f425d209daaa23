"""For explanations: which of a seller's campaigns matched the auction just held, and which led."""

from solver.market.query.choice import choose
from solver.market.state.campaigns import add_bidders
from solver.market.state.rows import find_group
from solver.market.state.statuses import status_now
from solver.market.state.store import Store
from solver.native import Span, as_bytes, entry, kernel, u8
from solver.tables.terms import ACTIVE


@kernel
def _add_book(store: Store, seller: int, book: int) -> None:
    advertisers, found = store.tables.advertisers[:], store.auction.family
    kept = len(found)
    found.append(seller)
    add_bidders(advertisers[seller].family, store.index.books[book].key, found)
    for number in found[kept:]:
        found[kept] = number
        kept += find_group(store.index, advertisers[number], book) >= 0
    found.resize(kept)


@entry
def matching_campaigns(store: Store, seller: int) -> Span[u8]:
    """Their numbers, some of them twice. The seller's own stands for its own rows.

    The auction's matched books would not do: they leave out those in which nobody is listed.
    """
    auction, request = store.auction, store.auction.request
    auction.family.clear()
    advertiser = store.tables.advertisers[seller]
    if not advertiser.plan.in_family or status_now(store, advertiser) != ACTIVE:
        return as_bytes(auction.family)
    for found in auction.text.found[: 0 if request.scored else len(auction.text.found)]:
        _add_book(store, seller, found.book)
    for scores in (request.scores, request.shelved, request.fits):
        for score in scores:
            _add_book(store, seller, score.book)
    for named in (request.categories, request.products):
        for one in named:
            _add_book(store, seller, one.number)
            if store.index.books[one.number].twin:
                _add_book(store, seller, store.index.books[one.number].twin)
    return as_bytes(auction.family)


@entry
def chosen_campaign(store: Store, seller: int) -> int:
    """-1 if none makes an offer. Weighing them again changes nothing."""
    advertisers, entrants_read = store.tables.advertisers[:], store.counts.entrants_read
    advertisers[seller].weighed_in = 0
    for campaign in advertisers[seller].family.campaigns:
        advertisers[campaign].weighed_in = 0
    number, lead = choose(store, seller, -1)
    store.counts.entrants_read = entrants_read
    return number if lead >= 0 else -1
