"""The matching of greatest weight between candidates and slots.

Slots join one at a time, each along a shortest augmenting path. A path moves winners from slot to
slot and ends at some slot's best free candidate, by weight and then id, or leaves that slot empty.
Of equally short paths, the one that ends at the first id is taken. So the result depends neither
on the order of the candidates nor on which losers are among them.
"""

from typing import Literal

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros

from solver.inputs.limits import MAX_SLOTS
from solver.native import Array, Span, Struct, Vec, compare_bytes, i8, kernel, literal, stack, u8
from solver.native.lanes import LANES, equal, larger, load, spread, store

NOBODY = -1
_MANY_PER_SLOT = 6  # from here on, leaving candidates out costs less than searching through them
_LEAST_WEIGHT = 1e-300


class Matching(Struct):
    slots: int
    weights: Vec[float]  # a row of `slots` for each candidate; 0 where it has no edge
    ids: Vec[Span[u8]]
    in_order: int  # the first this many came in the order of their ids, as tied entrants do

    # What `solve` finds. A weight is 0 where there is NOBODY.
    total: float
    winner: Array[int, Literal[64]]
    winner_weight: Array[float, Literal[64]]
    loser: Array[int, Literal[64]]  # the best candidate for this slot that won none
    loser_weight: Array[float, Literal[64]]
    slot_of: Vec[i8]  # by candidate; -1 for a loser

    worth: Array[float, Literal[64]]  # each slot's dual variable
    free: Vec[int]  # the candidates without a slot, less some that cannot matter


class _Path(Struct):
    """The shortest way found so far to make one slot's winner move."""

    length: float
    moves_to: int
    slot: int
    row: int  # where the winner's weights start
    surplus: float  # the winner's dual variable


@kernel
def begin(matching: Matching, slots: int) -> None:
    matching.slots = slots
    matching.weights.clear()
    matching.ids.clear()
    matching.in_order = 0


@kernel(inline=True)
def weights_of(matching: Matching, candidate: int) -> Span[float]:
    start = candidate * matching.slots
    return matching.weights[start : start + matching.slots]


@kernel
def add_candidate(matching: Matching, id: Span[u8]) -> Span[float]:
    """Returns its weights for the caller to fill. Candidates are numbered as they come."""
    start = len(matching.weights)
    matching.weights.reserve(start + matching.slots + LANES)
    matching.weights.length = start + matching.slots
    count = len(matching.ids)
    if matching.in_order == count:
        matching.in_order += count == 0 or compare_bytes(matching.ids[count - 1], id) < 0
    matching.ids.append(id)
    return matching.weights[start:]


@kernel
def drop_last_candidate(matching: Matching) -> None:
    matching.weights.length -= matching.slots
    matching.ids.pop()
    matching.in_order = min(matching.in_order, len(matching.ids))


@kernel
def last_id() -> Span[u8]:
    """Stands for a loser that is known only by its weight, and so must lose every tie."""
    return literal("\U0010ffff\U0010ffff")


@kernel(inline=True)
def precedes(matching: Matching, candidate: int, other: int) -> bool:
    """Whether its id sorts first. NOBODY sorts last."""
    if candidate == NOBODY or other == NOBODY:
        return other == NOBODY and candidate != NOBODY
    if max(candidate, other) < matching.in_order:
        return candidate < other
    return compare_bytes(matching.ids[candidate], matching.ids[other]) < 0


@kernel(inline=True)
def _last_slot(mask: int) -> int:
    last: int = 63 - leading_zeros(mask)
    return last


@kernel(inline=True)
def _weigh_losers(matching: Matching, first: int) -> None:
    """Find the best free weight in LANES slots. Lanes past the last slot hold nonsense."""
    weights, slots, best = matching.weights, matching.slots, spread(0.0)
    for candidate in matching.free:
        best = larger(load(weights, candidate * slots + first), best)
    store(matching.loser_weight, first, best)


@kernel(inline=True)
def _best_in(matching: Matching, candidate: int, first: int) -> int:
    """Of LANES slots, those in which no free candidate outweighs this one."""
    weights = load(matching.weights, candidate * matching.slots + first)
    return equal(weights, load(matching.loser_weight, first)) << first


@kernel(inline=True)
def _contested(matching: Matching) -> int:
    """The slots in which some free candidate has an edge."""
    unwanted = -2 << matching.slots - 1
    for first in range(0, matching.slots, LANES):
        unwanted |= equal(load(matching.loser_weight, first), spread(0.0)) << first
    return ~unwanted


@kernel
def _take_loser(matching: Matching, among: int) -> tuple[int, int]:
    """Of the best free candidates for these slots, the first by id, and its slot."""
    free, taken, its_slots = matching.free[:], -1, 0
    while among:
        first = _last_slot(among) & -LANES
        for at in range(len(free)):
            slots = _best_in(matching, free[at], first) & among
            if slots and (taken < 0 or precedes(matching, free[at], free[taken])):
                taken, its_slots = at, slots
        among &= (1 << first) - 1
    candidate, free[taken] = free[taken], free[len(free) - 1]
    matching.free.pop()
    for first in range(0, matching.slots, LANES):
        if _best_in(matching, candidate, first):
            _weigh_losers(matching, first)
    return candidate, _last_slot(its_slots)


@kernel
def _name_losers(matching: Matching) -> None:
    matching.loser[: matching.slots].fill(NOBODY)
    contested = _contested(matching)
    for first in range(0, matching.slots, LANES):
        for candidate in matching.free:
            slots = _best_in(matching, candidate, first) & contested
            while slots:
                slot = _last_slot(slots)
                slots ^= 1 << slot
                if precedes(matching, candidate, matching.loser[slot]):
                    matching.loser[slot] = candidate


@kernel(inline=True)
def seat(matching: Matching, slot: int, candidate: int) -> None:
    matching.winner[slot] = candidate
    matching.winner_weight[slot] = 0.0
    if candidate != NOBODY:
        matching.winner_weight[slot] = matching.weights[candidate * matching.slots + slot]
        matching.slot_of[candidate] = slot


@kernel
def _search(matching: Matching, new: int, forced: int, moves_to: Span[int]) -> int:
    """Dijkstra from the new slot; reaching a slot means that its winner moves out.

    Returns the slots at which a shortest path can end, and sets the duals for such a path.
    """
    weights, worth = matching.weights[:], matching.worth
    paths: Span[_Path] = stack(_Path, MAX_SLOTS)  # those not yet reached come first
    count = 0
    for slot in range(new):
        path = paths[count]
        path.slot, path.row, path.length = slot, matching.winner[slot] * matching.slots, np.inf
        path.surplus = matching.winner_weight[slot] - worth[slot]
        count += matching.winner[slot] != NOBODY
    unreached, vacant, so_far, ends, shortest = count, new, 0.0, 0, np.inf
    while True:
        loser = matching.loser_weight[vacant]
        if so_far - loser <= shortest and (loser > 0 or not forced >> vacant & 1):
            ends = (ends if so_far - loser == shortest else 0) | 1 << vacant
            shortest = so_far - loser
        nearest, least = -1, np.inf
        for at in range(unreached):
            path = paths[at]
            weight, known = weights[path.row + vacant], path.length
            length = so_far + path.surplus - (weight if weight > 0 else -np.inf)
            path.moves_to = vacant if length < known else path.moves_to
            path.length = length = length if length < known else known
            nearest, least = (at, length) if length < least else (nearest, least)
        if nearest < 0 or least > shortest:
            break
        vacant, unreached = paths[nearest].slot, unreached - 1
        moves_to[vacant], so_far = paths[nearest].moves_to, least + worth[vacant]
        paths[nearest] = paths[unreached]
        paths[unreached].slot, paths[unreached].length = vacant, least
    for path in paths[unreached:count]:
        worth[path.slot] -= shortest - path.length
    worth[new] = -shortest
    return ends


@kernel
def _join(matching: Matching, new: int, forced: int) -> bool:
    moves_to: Span[int] = stack(np.int64, MAX_SLOTS)
    ends = _search(matching, new, forced, moves_to)
    if not ends:
        return False
    contested = _contested(matching)
    candidate, end = NOBODY, _last_slot(ends)
    if ends & contested:
        candidate, end = _take_loser(matching, ends & contested)
    while end != new:
        displaced = matching.winner[end]
        seat(matching, end, candidate)
        candidate, end = displaced, moves_to[end]
    seat(matching, new, candidate)
    return True


@kernel
def _order_equals(matching: Matching) -> None:
    """Where two winners could swap slots at the same weights, the first id gets the earlier."""
    weights, slots, winner = matching.weights[:], matching.slots, matching.winner
    swapped = True
    while swapped:
        swapped = False
        for late in range(1, slots):
            for early in range(late):
                first, second = winner[early], winner[late]
                if (
                    min(first, second) != NOBODY
                    and weights[second * slots + early] == matching.winner_weight[early]
                    and weights[first * slots + late] == matching.winner_weight[late]
                    and precedes(matching, second, first)
                ):
                    seat(matching, early, second)
                    seat(matching, late, first)
                    swapped = True


@kernel
def unseat_all(matching: Matching) -> None:
    matching.slot_of.resize(len(matching.ids))
    matching.slot_of.fill(-1)
    matching.winner[: matching.slots].fill(NOBODY)
    matching.winner_weight[: matching.slots].fill(0.0)


@kernel(inline=True)
def _free_every(matching: Matching, start: int, step: int) -> None:
    matching.free.clear()
    for candidate in range(start, len(matching.ids), step):
        matching.free.append(candidate)
    for first in range(0, matching.slots, LANES):
        _weigh_losers(matching, first)


@kernel
def _free_the_best(matching: Matching) -> None:
    """Free at least each slot's best k + 1. No other candidate can win, or be a best loser.

    Dealt into k + 1 hands, that many candidates weigh as much as the weakest hand's best.
    """
    slots = matching.slots
    bars: Span[float] = stack(np.float64, MAX_SLOTS)
    bars.fill(np.inf)
    for hand in range(slots + 1):
        _free_every(matching, hand, slots + 1)
        for slot in range(slots):
            bars[slot] = min(bars[slot], max(matching.loser_weight[slot], _LEAST_WEIGHT))
    matching.free.clear()
    for candidate in range(len(matching.ids)):
        clears = 0
        for first in range(0, slots, LANES):
            weights = load(matching.weights, candidate * slots + first)
            clears |= equal(larger(weights, load(bars, first)), weights) << first
        if clears & ~(-2 << slots - 1):
            matching.free.append(candidate)
    for first in range(0, slots, LANES):
        _weigh_losers(matching, first)


@kernel
def solve_forced(matching: Matching, forced: int) -> bool:
    """`forced` is a mask of the slots that must be filled. False if they cannot be."""
    unseat_all(matching)
    if len(matching.ids) > _MANY_PER_SLOT * (matching.slots + 1):
        _free_the_best(matching)
    else:
        _free_every(matching, 0, 1)
    for slot in range(matching.slots):
        if not _join(matching, slot, forced):
            return False
    _order_equals(matching)
    _name_losers(matching)
    matching.total = 0.0
    for slot in range(matching.slots):
        matching.total += matching.winner_weight[slot]
    return True


@kernel
def solve(matching: Matching) -> None:
    """It may be called again after more candidates are added."""
    solve_forced(matching, 0)
