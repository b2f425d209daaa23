"""The products that a query lists or leads to, where each has only a few postings.

They come in no order and have no list to read down, so the few that matter are picked by the keys
in their books and lists. Nothing of the others' sellers is fetched.
"""

import numpy as np

from solver.auction.matching import weights_of
from solver.market.bounds.sort_keys import NO_BOUND, build_lists, has_tiers, rekey
from solver.market.query.entrants import admit, claim
from solver.market.query.top_k import rank
from solver.market.state.keyword_index import AUTO, TIERS, tier_of
from solver.market.state.posting_lists import OWN, Posting, PostingList
from solver.market.state.prefetch import fetch_places
from solver.market.state.rows import group_at
from solver.market.state.scratch import LIGHT, Auction, Candidate
from solver.market.state.store import Store
from solver.native import Span, kernel, stack
from solver.tables.listings import quality_for_anyone

_PADDING = 0.1  # more than rounding adds to a weight, times its slot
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
def _quality(store: Store, number: int) -> float:
    book, lookups = store.index.books[number], store.tables.lookups
    product = book.twin if book.twin and book.match == AUTO else number
    return (
        quality_for_anyone(lookups, number, product)
        if lookups.restricts
        else lookups.quality[product]
    )


@kernel(inline=True)
def _shrunk(key: float, quality: float) -> float:
    key = key if key >= NO_BOUND else key * quality
    return key + _PADDING if key > 0 else 0.0


@kernel
def _key_shared(store: Store, postings: PostingList, candidates: Span[Candidate]) -> None:
    is_stale = postings.basis != OWN and postings.epoch != store.tables.lookups.epoch
    if is_stale or len(postings.keys) == 0:
        build_lists(store, postings, 0)
    quality, at = _quality(store, postings.book), 0
    for place in range(len(postings.places)):
        for tier in range(TIERS * (postings.places[place].advertiser >= 0)):
            candidates[at].keys[tier] = _shrunk(postings.keys[TIERS * place + tier], quality)
        at += postings.places[place].advertiser >= 0


@kernel
def key_candidates(store: Store) -> None:
    """Only once the books have been stepped, which may raise their keys."""
    auction, candidates = store.auction, store.auction.candidates[:]
    for number in auction.shared_books:
        for listed in store.index.books[number].lists:
            if has_tiers(store, store.index.lists[listed]):
                _key_shared(store, store.index.lists[listed], candidates)
            candidates = candidates[store.index.lists[listed].size :]
    for at in range(len(candidates)):
        number, sole = auction.sole_books[at], candidates[at].posting
        book = store.index.books[number]
        if book.sole_epoch not in (0, store.tables.lookups.epoch):
            rows = store.tables.advertisers[sole.advertiser].rows
            rekey(store, sole.advertiser, group_at(rows, sole.row))
        quality = _quality(store, number)
        for tier in range(TIERS):
            key = book.sole_keys[tier] if book.sole.advertiser >= 0 else NO_BOUND
            candidates[at].keys[tier] = _shrunk(key, quality)


@kernel(inline=True)
def _least_key(auction: Auction, slot: int) -> float:
    """Of a candidate that may outrank the bar."""
    return max(auction.top.bar.weight, auction.classes[LIGHT].bars[slot], 1e-300) * (slot + 1)


@kernel(inline=True)
def bound_of(candidate: Candidate, slot: int) -> float:
    return candidate.keys[tier_of(slot)] / (slot + 1)


@kernel
def _pick_best(candidates: Span[Candidate], tier: int, least: float, room: Span[int]) -> Span[int]:
    """Those with the highest keys of at least so much, in order."""
    found = 0
    for number in range(len(candidates)):
        key = candidates[number].keys[tier]
        if key >= least:
            at, found = min(found, len(room) - 1), min(found + 1, len(room))
            while at > 0 and key > candidates[room[at - 1]].keys[tier]:
                room[at], at = room[at - 1], at - 1
            room[at] = number
            if found == len(room):
                least = candidates[room[found - 1]].keys[tier] * (1 + 1e-9)
    return room[:found]


@kernel
def _fetch(store: Store, numbers: Span[int]) -> None:
    places: Span[Posting] = stack(Posting, _MOST_FETCHED)[: len(numbers)]
    for at in range(len(numbers)):
        places[at] = store.auction.candidates[numbers[at]].posting
    fetch_places(store.tables.lookups, places)


@kernel
def fetch_best(store: Store) -> None:
    """Ask all at once for the sellers that are likely to be read."""
    auction = store.auction
    count = auction.slots * (1 if len(auction.classes[LIGHT].sources) > 0 else 3) + 2
    room: Span[int] = stack(np.int64, _MOST_FETCHED)[: min(count, _MOST_FETCHED)]
    _fetch(store, _pick_best(auction.candidates, 0, 1e-300, room))


@kernel
def next_candidates(store: Store, slot: int, room: Span[int]) -> Span[int]:
    """The best of those who may outrank the bar."""
    auction = store.auction
    return _pick_best(auction.candidates, tier_of(slot), _least_key(auction, slot), room)


@kernel
def read_candidate(store: Store, candidate: Candidate, slot: int) -> None:
    """If it may outrank the bar."""
    auction, posting = store.auction, candidate.posting
    if candidate.keys[tier_of(slot)] < _least_key(auction, slot):
        return
    advertiser = store.tables.advertisers[posting.advertiser]
    candidate.keys.fill(0.0)
    if claim(store, advertiser):
        auction.reads.append(posting)
        if admit(store, posting.advertiser, -1) == LIGHT:
            matching = auction.classes[LIGHT].matching
            rank(auction.top, weights_of(matching, len(matching.ids) - 1)[slot], advertiser.id)


@kernel
def read_candidates(store: Store, slot: int) -> None:
    """All who may outrank the bar, in no order, a few at a time."""
    candidates, tier = store.auction.candidates[:], tier_of(slot)
    coming: Span[int] = stack(np.int64, _AT_ONCE)
    at = 0
    while at < len(candidates):
        found, least = 0, _least_key(store.auction, slot)
        while found < _AT_ONCE and at < len(candidates):
            coming[found] = at
            found, at = found + (candidates[at].keys[tier] >= least), at + 1
        _fetch(store, coming[:found])
        for number in coming[:found]:
            read_candidate(store, candidates[number], slot)
