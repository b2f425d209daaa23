"""From shortlists to winners and prices.

The ordinary path is one matching. Patterns are searched only if some offer that depends on them
is strong enough to win a slot or set a price.
"""

import numpy as np

from solver.auction.matching import (
    NOBODY,
    Matching,
    add_candidate,
    begin,
    precedes,
    seat,
    solve,
    unseat_all,
)
from solver.auction.offers import estimate
from solver.auction.patterns import NO_PATTERN, enqueue, minded_slots, next_pattern, start_search
from solver.auction.prices import open_prices, price_rows, raise_prices
from solver.auction.shortlists.format import CONTENDER, countable_slots, read_shortlists
from solver.auction.state import ANY_LENGTH, FIRST, Auction
from solver.inputs.limits import MAX_SLOTS
from solver.native import Span, kernel, stack, u8


@kernel
def _weigh_blind(auction: Auction, minded: int) -> None:
    """Make every entrant a candidate, but give no edges to those that mind these slots."""
    begin(auction.matching, auction.slots)
    for entrant in auction.pool.entrants:
        weights = add_candidate(auction.matching, entrant.offer.id)
        if entrant.mentions & minded:
            weights.fill(0.0)
        else:
            estimate(auction.pool.formulas, entrant.offer, auction.floor_micros, 0, 0, weights)


@kernel
def _adopt_matching(auction: Auction) -> bool:
    """A lone shortlist without contenders is already the best matching of its offers."""
    matching, entrants = auction.matching, auction.pool.entrants
    if auction.pool.shortlists > 1:
        return False
    unseat_all(matching)
    matching.total = 0.0
    for index in range(len(entrants)):
        slot = entrants[index].slot
        if slot == CONTENDER or matching.winner[slot] != NOBODY:
            return False
        seat(matching, slot, index)
        if not matching.winner_weight[slot]:
            return False
        matching.total += matching.winner_weight[slot]
    matching.loser_weight[: auction.slots].fill(0.0)
    return True


@kernel
def _patterns_matter(auction: Auction, minded: int) -> bool:
    """Whether an offer that was left out of the matching can reach some slot's best loser."""
    best: Span[float] = stack(np.float64, MAX_SLOTS)[: auction.slots]
    pool = auction.pool
    for entrant in pool.entrants:
        if entrant.mentions & minded:
            upper = entrant.mentions & minded
            estimate(pool.formulas, entrant.offer, auction.floor_micros, 0, upper, best)
            for slot in range(auction.slots):
                loser = max(pool.loser_weight[slot], auction.matching.loser_weight[slot])
                if best[slot] > 0 and best[slot] >= loser:
                    return True
    return False


@kernel
def _close_gaps(matching: Matching) -> None:
    """Capped weights never rise down the page, so only a tie leaves a gap: closing it is free."""
    filled = 0
    for slot in range(matching.slots):
        winner = matching.winner[slot]
        if winner != NOBODY:
            seat(matching, slot, NOBODY)
            seat(matching, filled, winner)
            filled += 1


@kernel
def _allocate(auction: Auction, pattern: int) -> None:
    matching = auction.matching
    auction.total, auction.pattern = matching.total, pattern
    for slot in range(auction.slots):
        auction.places[slot].entrant = matching.winner[slot]
        auction.places[slot].weight = matching.winner_weight[slot]


@kernel
def _wins_tie(auction: Auction) -> bool:
    """Whether the matching favours first ids more than the allocation: in who wins, then where."""
    matching, places = auction.matching, auction.places[: auction.slots]
    gained = lost = NOBODY
    for slot in range(len(places)):
        new, old = matching.winner[slot], places[slot].entrant
        if old != NOBODY and matching.slot_of[old] < 0 and precedes(matching, old, lost):
            lost = old
        placed = False
        for place in places:
            placed |= place.entrant == new
        if not placed and precedes(matching, new, gained):
            gained = new
    if gained != lost:
        return precedes(matching, gained, lost)
    for slot in range(len(places)):
        if matching.winner[slot] != places[slot].entrant:
            return precedes(matching, matching.winner[slot], places[slot].entrant)
    return False


@kernel
def _search_allocation(auction: Auction) -> None:
    auction.ties.clear()
    auction.total = -1.0
    while True:
        pattern = next_pattern(auction, auction.total)
        if pattern == NO_PATTERN:
            return
        enqueue(auction.ties, pattern, pattern, auction.length, 0.0)
        if auction.matching.total > auction.total or _wins_tie(auction):
            _allocate(auction, pattern)


@kernel
def _search_prices(auction: Auction) -> None:
    """A pattern whose total is d under the best leaves every price at least d under its weight."""
    for tie in auction.ties:
        enqueue(auction.queue, tie.lower, tie.upper, tie.length, auction.total)
    while True:
        margin = 0.0
        for place in auction.places[: auction.slots]:
            margin = max(margin, place.weight - place.price)
        pattern = next_pattern(auction, auction.total - margin) if margin else NO_PATTERN
        if pattern == NO_PATTERN:
            return
        raise_prices(auction, pattern)


@kernel
def decide(
    auction: Auction,
    shortlists: Span[u8],
    slots: int,
    pricing: int,
    floor_micros: int,
    heavy_slots: int,
) -> None:
    """Fill `places` and `prices`. They point into the shortlists."""
    auction.slots, auction.pricing, auction.floor_micros = slots, pricing, floor_micros
    auction.countable = countable_slots(slots, heavy_slots)
    read_shortlists(auction.pool, shortlists, slots)
    minded = minded_slots(auction)
    _weigh_blind(auction, minded)
    if minded or not _adopt_matching(auction):
        solve(auction.matching)
    if minded and _patterns_matter(auction, minded):
        start_search(auction, minded)
        _search_allocation(auction)
        open_prices(auction)
        _search_prices(auction)
    else:
        auction.minded, auction.length = 0, ANY_LENGTH
        if auction.pool.packed:
            _close_gaps(auction.matching)
        _allocate(auction, 0)
        open_prices(auction)
        if pricing != FIRST and auction.total:
            raise_prices(auction, 0)
    price_rows(auction)
