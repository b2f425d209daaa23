"""The products that a query lists or leads to, where each is one seller's.

They come in no order and have no list to read down, so the few that matter are picked by the keys
in their books. Nothing of the others' sellers is fetched.
"""

import numpy as np

from solver.auction.matching import weights_of
from solver.market.bounds.sort_keys import rekey
from solver.market.query.entrants import admit, claim
from solver.market.query.top_k import rank
from solver.market.state.keyword_index import AUTO, tier_of
from solver.market.state.posting_lists import Posting
from solver.market.state.prefetch import fetch_places
from solver.market.state.rows import group_at
from solver.market.state.scratch import LIGHT, Auction, Candidate
from solver.market.state.store import Store
from solver.native import Span, kernel, stack
from solver.tables.listings import quality_for_anyone

_PADDING = 0.1  # more than rounding adds to a weight, times its slot
_UNBOUNDED = 1e30  # for a book whose new keys have turned out not to shrink with a quality
_MOST_FETCHED, _AT_ONCE = 24, 8


@kernel
def chain_candidates(auction: Auction) -> None:
    """Link those of one seller, so that its hits are found without a search for each product."""
    size = 16
    while size < len(auction.candidates):
        size *= 2
    auction.chains.resize(size)
    auction.chains.fill(-1)
    for at in range(len(auction.candidates)):
        candidate = auction.candidates[at]
        chain = candidate.posting.advertiser & size - 1
        candidate.next, auction.chains[chain] = auction.chains[chain], at


@kernel(inline=True)
def _soles(auction: Auction) -> Span[Candidate]:
    return auction.candidates[len(auction.candidates) - len(auction.sole_books) :]


@kernel
def key_candidates(store: Store) -> None:
    """Only once the books have been stepped, which may raise their keys."""
    candidates, lookups = _soles(store.auction), store.tables.lookups
    for at in range(len(candidates)):
        number, sole = store.auction.sole_books[at], candidates[at].posting
        book = store.index.books[number]
        if book.sole_epoch not in (0, lookups.epoch):
            rows = store.tables.advertisers[sole.advertiser].rows
            rekey(store, sole.advertiser, group_at(rows, sole.row))
        product = book.twin if book.twin and book.match == AUTO else number
        keys, quality = book.sole_keys, lookups.quality[product]
        if lookups.restricts:
            quality = quality_for_anyone(lookups, number, product)
        for tier in range(len(keys)):
            key = keys[tier] * quality if book.sole.advertiser >= 0 else _UNBOUNDED
            candidates[at].keys[tier] = key + _PADDING if key > 0 else 0.0


@kernel
def fetch_best(store: Store) -> None:
    """Ask all at once for the sellers that are likely to be read."""
    count = min(3 * store.auction.slots + 2, _MOST_FETCHED)
    keys: Span[float] = stack(np.float64, _MOST_FETCHED)[:count]
    best: Span[Posting] = stack(Posting, _MOST_FETCHED)[:count]
    found = 0
    keys.fill(0.0)
    for candidate in _soles(store.auction):
        if candidate.keys[0] > keys[count - 1]:
            at, found = min(found, count - 1), found + 1
            while at > 0 and candidate.keys[0] > keys[at - 1]:
                keys[at], best[at] = keys[at - 1], best[at - 1]
                at -= 1
            keys[at], best[at] = candidate.keys[0], candidate.posting
    fetch_places(store.tables.lookups, best[:found])


@kernel
def _read(store: Store, candidate: Candidate, slot: int) -> None:
    auction, posting = store.auction, candidate.posting
    advertiser = store.tables.advertisers[posting.advertiser]
    candidate.keys.fill(0.0)
    if claim(store, advertiser):
        auction.reads.append(posting)
        if admit(store, posting.advertiser, -1) == LIGHT:
            matching = auction.classes[LIGHT].matching
            rank(auction.top, weights_of(matching, len(matching.ids) - 1)[slot], advertiser.id)


@kernel
def _fetch_next(store: Store, candidates: Span[Candidate], tier: int, least: float) -> int:
    """The first few with such a key. Returns how many it has looked at."""
    coming: Span[Posting] = stack(Posting, _AT_ONCE)
    found = at = 0
    while found < _AT_ONCE and at < len(candidates):
        coming[found] = candidates[at].posting
        found, at = found + (candidates[at].keys[tier] >= least), at + 1
    fetch_places(store.tables.lookups, coming[:found])
    return at


@kernel
def read_candidates(store: Store, slot: int) -> None:
    """Those who may outrank the bar. The highest go first, which lifts it past most others."""
    candidates, bar = _soles(store.auction), store.auction.top.bar
    tier, least = tier_of(slot), max(store.auction.classes[LIGHT].bars[slot], 1e-300)
    for _ in range(2 * store.auction.top.depth):
        best, highest = 0, 0.0
        for at in range(len(candidates)):
            if candidates[at].keys[tier] > highest:
                best, highest = at, candidates[at].keys[tier]
        if highest < max(bar.weight, least) * (slot + 1):
            return
        _read(store, candidates[best], slot)
    fetched = 0
    for at in range(len(candidates)):
        wanted = max(bar.weight, least) * (slot + 1)
        if candidates[at].keys[tier] >= wanted:
            if at >= fetched:
                fetched = at + _fetch_next(store, candidates[at:], tier, wanted)
            _read(store, candidates[at], slot)
