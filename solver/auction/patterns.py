"""Yields the patterns of heavy slots in falling order of their best total.

It is a best-first branch and bound. A range of patterns is bounded by one matching, in which each
entrant has its best case and an undecided slot takes anyone. So a pattern that can neither win nor
set a price is never solved, and slots that nobody mentions are never decided.

A pattern's best matching may leave a gap, where no ad of the right class is left. So for a page
without gaps, the last thing that the search decides is its length.
"""

import numpy as np

from solver.auction.matching import solve_forced, weights_of
from solver.auction.offers import estimate
from solver.auction.state import ANY_LENGTH, Auction, Patterns
from solver.inputs.limits import MAX_SLOTS
from solver.native import Span, Vec, kernel, stack

NO_PATTERN = -1
_CLASS_SLOTS = 2 * MAX_SLOTS


@kernel
def minded_slots(auction: Auction) -> int:
    """The slots that a heavyweight could take, and whose being heavy matters to someone."""
    mentioned = reach = 0
    for entrant in auction.pool.entrants:
        mentioned |= entrant.mentions
        if entrant.offer.heavy:
            reach = max(reach, entrant.offer.reach)
    return mentioned & auction.countable & (1 << min(reach, 32)) - 1


@kernel(inline=True)
def _best_case(auction: Auction, index: int, lower: int, upper: int) -> Span[float]:
    """An entrant's weights, worked out again only if a slot that it minds has changed."""
    entrant, known = auction.pool.entrants[index], auction.weighed_for[index]
    weights = auction.estimates[index * auction.slots : (index + 1) * auction.slots]
    lower, upper = lower & entrant.mentions, upper & entrant.mentions
    if known.lower != lower or known.upper != upper:
        known.lower, known.upper = lower, upper
        estimate(auction.pool.formulas, entrant.offer, auction.floor_micros, lower, upper, weights)
    return weights


@kernel
def filled_slots(auction: Auction) -> int:
    """The slots that the page's length leaves no choice but to fill."""
    return ~(-2 << auction.length - 1) if auction.length > 0 else 0


@kernel
def barred_slots(auction: Auction, heavy: bool, lower: int, upper: int) -> int:
    past_the_end = 0 if auction.length == ANY_LENGTH else ~filled_slots(auction)
    return past_the_end | (auction.minded & ~upper if heavy else lower)


@kernel
def weigh_range(auction: Auction, lower: int, upper: int) -> None:
    # Light and heavy, as factors of 0 or 1: hundreds of entrants then take no branch on a slot.
    allowed: Span[float] = stack(np.float64, _CLASS_SLOTS)
    for heavy in (False, True):
        barred = barred_slots(auction, heavy, lower, upper)
        for slot in range(auction.slots):
            allowed[heavy * MAX_SLOTS + slot] = ~barred >> slot & 1
    for index in range(len(auction.pool.entrants)):
        best = _best_case(auction, index, lower, upper)
        factors = allowed[auction.pool.entrants[index].offer.heavy * MAX_SLOTS :]
        weights = weights_of(auction.matching, index)
        for slot in range(len(weights)):
            weights[slot] = best[slot] * factors[slot]


@kernel
def _solve_range(auction: Auction, lower: int, upper: int, length: int) -> bool:
    auction.length = length
    weigh_range(auction, lower, upper)
    auction.patterns_solved += 1
    return solve_forced(auction.matching, lower | filled_slots(auction))


@kernel
def enqueue(queue: Vec[Patterns], lower: int, upper: int, length: int, bound: float) -> None:
    patterns = queue.push()
    patterns.lower, patterns.upper, patterns.length, patterns.bound = lower, upper, length, bound


@kernel
def _branch(auction: Auction, lower: int, upper: int, length: int) -> None:
    if _solve_range(auction, lower, upper, length):
        enqueue(auction.queue, lower, upper, length, auction.matching.total)


@kernel
def start_search(auction: Auction, minded: int) -> None:
    count = len(auction.pool.entrants)
    auction.minded = minded
    auction.estimates.resize(count * auction.slots)
    auction.weighed_for.resize(count)
    for known in auction.weighed_for:
        known.lower = NO_PATTERN
    auction.queue.clear()
    enqueue(auction.queue, 0, minded, ANY_LENGTH, np.inf)


@kernel
def next_pattern(auction: Auction, least: float) -> int:
    """The best pattern not yet given, with its matching solved, if its total reaches `least`."""
    queue = auction.queue
    while len(queue):
        best = 0
        for at in range(len(queue)):
            if queue[at].bound >= queue[best].bound:
                best = at
        if queue[best].bound < least:
            break
        lower, upper, length = queue[best].lower, queue[best].upper, queue[best].length
        queue[best] = queue[len(queue) - 1]
        queue.pop()
        undecided = upper & ~lower
        if undecided:
            split = undecided & -undecided
            for heavy in (split, 0):
                _branch(auction, lower | heavy, upper & ~split | heavy, ANY_LENGTH)
        elif auction.pool.packed and auction.minded and length == ANY_LENGTH:
            for filled in range(auction.slots + 1):
                _branch(auction, lower, upper, filled)
        else:
            _solve_range(auction, lower, upper, length)
            return lower
    return NO_PATTERN
