"""The threshold algorithm: read down a slot's lists until nobody unread can outrank a bar.

The bar is the last of the auction's top k, and rises as entrants are read. Where a program
may add its bids on several keywords, the threshold is the sum of those lists' next keys.
"""

import numpy as np

from solver.auction.matching import weights_of
from solver.market.bounds.sort_keys import weight_of
from solver.market.bounds.weights import padded
from solver.market.query.candidates import (
    bound_of,
    next_candidates,
    read_candidate,
    read_candidates,
)
from solver.market.query.entrants import admit, claim
from solver.market.query.top_k import rank
from solver.market.state.posting_lists import (
    UNIT,
    Lane,
    PostingList,
    Ranked,
    best_waiting,
    lengthen_head,
)
from solver.market.state.prefetch import (
    fetch_advertiser,
    fetch_ahead,
    fetch_places,
    fetch_posting,
    fetch_targets,
)
from solver.market.state.scratch import LIGHT, PATTERNED, Auction, Source
from solver.market.state.store import Store, Tables
from solver.native import Span, compare_bytes, kernel, prefetch, stack
from solver.tables.advertiser import Advertiser

_DEEP_READ = 256
_FIRST_FEW, _FIRST_CANDIDATES = 12, 5
_LONG_READ, _AHEAD = 40, 3


@kernel
def scan(store: Store, postings: PostingList) -> None:
    fetch_places(store.tables.lookups, postings.places[:_FIRST_FEW])
    for at in range(len(postings.places)):
        fetch_ahead(store.tables.advertisers, postings.places[at:])
        place = postings.places[at]
        if place.advertiser >= 0 and claim(store, store.tables.advertisers[place.advertiser]):
            admit(store, place.advertiser, place.row)
            if postings.slots > 0 and postings.unranked_in != store.auction.number:
                store.auction.reads.append(place)


@kernel(inline=True)
def _last_read(lane: Lane) -> Span[Ranked]:
    """Those before them were mostly read through an earlier slot's list."""
    read = lane.head[: lane.read]
    return read[max(len(read) - 3, 0) :]


@kernel
def rewind(tables: Tables, auction: Auction, postings: PostingList) -> None:
    """Start each list from its top, and ask for those who were read there last time."""
    advertisers, slots = tables.advertisers[:], auction.slots
    for lane in postings.lanes[:slots]:
        prefetch(lane.head)
    for lane in postings.lanes[:slots]:
        for ranked in _last_read(lane):
            fetch_advertiser(advertisers[ranked.advertiser])
            prefetch(postings.places[ranked.place])
    for lane in postings.lanes[:slots]:
        for ranked in _last_read(lane):
            fetch_posting(advertisers, ranked.advertiser, postings.places[ranked.place].row)
    for lane in postings.lanes[:slots]:
        for ranked in _last_read(lane):
            fetch_targets(advertisers, ranked.advertiser)
    for lane in postings.lanes:
        lane.read = 0


@kernel(inline=True)
def _next_key(postings: PostingList, lane: int) -> tuple[float, int]:
    """The first unread key in a lane, and whose place it is."""
    head, read = postings.lanes[lane].head, postings.lanes[lane].read
    if read < len(head):
        return head[read].key, head[read].place
    return best_waiting(postings, lane)


@kernel
def _look_ahead(advertisers: Span[Advertiser], postings: PostingList, lane: int) -> None:
    """A deep read goes through advertisers that are in no cache, so it ranks them early."""
    cursor, goes_on = postings.lanes[lane], True
    while goes_on and len(cursor.head) <= cursor.read + 2 * _AHEAD:
        goes_on = lengthen_head(postings, advertisers, lane)
    coming = cursor.head[cursor.read :]
    if len(coming) > 2 * _AHEAD:
        fetch_advertiser(advertisers[coming[2 * _AHEAD].advertiser])
        prefetch(postings.places[coming[2 * _AHEAD].place])
        near = coming[_AHEAD]
        fetch_posting(advertisers, near.advertiser, postings.places[near.place].row)


@kernel
def _read_one(store: Store, source: Source, lane: int, slot: int) -> None:
    postings, auction = store.index.lists[source.list], store.auction
    cursor = postings.lanes[lane]
    if cursor.read == len(cursor.head):
        lengthen_head(postings, store.tables.advertisers, lane)
    if cursor.read >= _LONG_READ:
        _look_ahead(store.tables.advertisers, postings, lane)
    ranked = cursor.head[cursor.read]
    cursor.read += 1
    advertiser = store.tables.advertisers[ranked.advertiser]
    source.reads += advertiser.read_in != auction.number
    if claim(store, advertiser):
        place = postings.places[ranked.place]
        auction.reads.append(place)
        if admit(store, ranked.advertiser, place.row) == postings.weight_class < PATTERNED:
            matching = auction.classes[postings.weight_class].matching
            rank(auction.top, weights_of(matching, len(matching.ids) - 1)[slot], advertiser.id)


@kernel
def _advance(store: Store, source: Source, slot: int) -> None:
    """Read the next in a slot's lane, and close the source if that is the way to finish it."""
    postings, floor_micros = store.index.lists[source.list], store.auction.floor_micros
    _read_one(store, source, slot, slot)
    if floor_micros > 0 and not source.adds:
        if _next_key(postings, postings.slots)[0] < floor_micros:
            source.is_open = False
        elif source.reads > 4 * store.auction.slots:  # the floor may be what is keeping them out
            _read_one(store, source, postings.slots, slot)
    if source.is_open and source.reads > _DEEP_READ + postings.size // 32:
        scan(store, postings)  # a read in order costs eight times as much, and may go on long
        source.is_open = False


@kernel(inline=True)
def _may_outrank(
    tables: Tables, auction: Auction, postings: PostingList, slot: int, least: float
) -> bool:
    listed, place = _next_key(postings, slot)
    key, bar = weight_of(tables.lookups, postings, slot, listed), auction.top.bar
    if key < max(least, auction.classes[postings.weight_class].bars[slot]):  # or never admitted
        return False
    if key != bar.weight or key == 0:
        return key > bar.weight
    if postings.basis == UNIT and weight_of(tables.lookups, postings, slot, listed - 1) == key:
        return True  # a lower bid rounds to the same weight, and may have an earlier id
    return compare_bytes(tables.advertisers[postings.places[place].advertiser].id, bar.id) < 0


@kernel
def _read_sums(store: Store, weight_class: int, slot: int) -> None:
    sources = store.auction.classes[weight_class].sources
    bars = store.auction.classes[weight_class].bars
    while True:
        threshold = 0.0
        for source in sources:
            postings = store.index.lists[source.list]
            key = weight_of(store.tables.lookups, postings, slot, _next_key(postings, slot)[0])
            threshold += padded(key) if source.adds and source.is_open and key > 0 else 0.0
        if threshold == 0 or threshold < max(store.auction.top.bar.weight, bars[slot]):
            return
        for source in sources:
            key = _next_key(store.index.lists[source.list], slot)[0]
            if source.adds and source.is_open and key > 0:
                _advance(store, source, slot)


@kernel
def _read_lists(store: Store, weight_class: int, slot: int, least: float) -> bool:
    """Those that are no part of a sum, down to this weight. Returns whether there are others."""
    any_adds, tables = False, store.tables
    for source in store.auction.classes[weight_class].sources:
        any_adds |= source.adds
        postings = store.index.lists[source.list]
        while (
            source.is_open
            and not source.adds
            and _may_outrank(tables, store.auction, postings, slot, least)
        ):
            _advance(store, source, slot)
    return any_adds


@kernel
def _merge_candidates(store: Store, slot: int) -> None:
    """The best few take turns with the lists by their keys, which lifts the bar past the rest."""
    best = next_candidates(store, slot, stack(np.int64, _FIRST_CANDIDATES))
    for number in best:
        candidate = store.auction.candidates[number]
        _read_lists(store, LIGHT, slot, bound_of(candidate, slot))
        read_candidate(store, candidate, slot)
        if bound_of(candidate, slot) > 0:  # it is below the bar, and so are all after it
            return
    if len(best) == _FIRST_CANDIDATES:
        read_candidates(store, slot)


@kernel
def read_down(store: Store, weight_class: int, slot: int) -> None:
    if weight_class == LIGHT and len(store.auction.candidates) > 0:
        _merge_candidates(store, slot)
    if _read_lists(store, weight_class, slot, 0.0):
        _read_sums(store, weight_class, slot)
