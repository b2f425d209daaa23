"""Finds the contenders of one shard that can matter under some pattern.

If a class (heavy or light) can fill k slots, an offer that is not among a slot's best k + 1 of its
class can neither win that slot nor set a price through it. The search splits the range of patterns
slot by slot. In each range it drops the offers whose best case ranks after the worst case of k + 1
others in every slot, and it keeps the rest once they are few.

What is kept does not depend on the order of the offers, nor on those dropped in the widest range.
"""

from typing import Literal

import numpy as np

from solver.auction.offers import estimate
from solver.auction.shortlists.format import CONTENDER, Pool
from solver.inputs.limits import MAX_SLOTS
from solver.native import Array, Span, Struct, Vec, compare_bytes, kernel, stack, u8, zero

_RANKS = MAX_SLOTS + 1
_FEW = 256  # sending this many offers that may be needless costs less than telling them apart


class Bar(Struct):
    """A place in a slot's ranking, which is by weight and then id."""

    weight: float
    id: Span[u8]


class Range(Struct):
    """Patterns still to search, and the survivors that their parent range left."""

    lower: int
    upper: int
    split: int  # the slots that the parent range left open and this one does not
    start: int
    stop: int


class Pruner(Struct):
    slots: int
    floor_micros: int
    countable: int  # the mask of the slots that count as heavy or light
    losers: Array[Bar, Literal[64]]  # a light contender must outrank one of these
    kept: Vec[bool]  # by entrant

    ranges: Vec[Range]
    survivors: Vec[int]  # entrants: those of each range on the way down, light ones first
    bounds: Vec[float]  # for each survivor, its worst case in each slot and then its best


@kernel(inline=True)
def reaches(weight: float, id: Span[u8], bar: Bar) -> bool:
    if weight != bar.weight:
        return weight > bar.weight
    return weight > 0 and compare_bytes(id, bar.id) <= 0


@kernel(inline=True)
def _bounds_of(pruner: Pruner, survivor: int) -> Span[float]:
    size = 2 * pruner.slots
    return pruner.bounds[survivor * size : (survivor + 1) * size]


@kernel
def _enter(pruner: Pruner, pool: Pool, patterns: Range) -> None:
    """Copy the parent's survivors, with tighter bounds for those that mind the split."""
    slots, floor_micros = pruner.slots, pruner.floor_micros
    count = patterns.stop - patterns.start
    pruner.survivors.resize(patterns.stop + count)
    pruner.bounds.resize(2 * slots * len(pruner.survivors))
    for parent in range(patterns.start, patterns.stop):
        pruner.survivors[parent + count] = pruner.survivors[parent]
        entrant = pool.entrants[pruner.survivors[parent]]
        bounds = _bounds_of(pruner, parent + count)
        if patterns.split and not entrant.mentions & patterns.split:
            bounds.copy_from(_bounds_of(pruner, parent))
            continue
        lower, upper = patterns.lower & entrant.mentions, patterns.upper & entrant.mentions
        estimate(pool.formulas, entrant.offer, floor_micros, lower, upper, bounds[slots:])
        if lower == upper:
            bounds.copy_from(bounds[slots:])
        else:
            estimate(pool.formulas, entrant.offer, floor_micros, upper, lower, bounds[:slots])


@kernel
def _raise_bar(
    pruner: Pruner, pool: Pool, start: int, stop: int, slot: int, size: int, bar: Bar
) -> None:
    """Raise the bar to the `size`th best worst case of these survivors, if that is higher."""
    best: Span[Bar] = stack(Bar, _RANKS)
    found = 0
    bounds, step = pruner.bounds[slot:], 2 * pruner.slots
    for survivor in range(start, stop):
        weight = bounds[step * survivor]
        if weight < bar.weight:
            continue
        offer = pool.entrants[pruner.survivors[survivor]].offer
        if not reaches(weight, offer.id, bar):
            continue
        at = min(found, size - 1)
        while at and reaches(weight, offer.id, best[at - 1]):
            best[at] = best[at - 1]
            at -= 1
        best[at].weight, best[at].id = weight, offer.id
        found += 1
        if found >= size:
            bar.weight, bar.id = best[size - 1].weight, best[size - 1].id


@kernel
def _raise_bars(
    pruner: Pruner, pool: Pool, start: int, stop: int, closed: int, bars: Span[Bar]
) -> None:
    """For the survivors of one class. `closed` is the mask of the slots that it cannot take."""
    size = 1
    for slot in range(pruner.slots):
        size += not closed >> slot & 1
    for slot in range(pruner.slots):
        if closed >> slot & 1:
            bars[slot].weight = np.inf
        else:
            _raise_bar(pruner, pool, start, stop, slot, size, bars[slot])


@kernel
def _drop_outranked(pruner: Pruner, pool: Pool, patterns: Range) -> None:
    slots, start = pruner.slots, patterns.stop
    light_bars: Span[Bar] = stack(Bar, MAX_SLOTS)
    heavy_bars: Span[Bar] = stack(Bar, MAX_SLOTS)
    light_bars.copy_from(pruner.losers[:slots])
    zero(heavy_bars[:slots])
    end = heavies = len(pruner.survivors)
    while heavies > start and pool.entrants[pruner.survivors[heavies - 1]].offer.heavy:
        heavies -= 1
    _raise_bars(pruner, pool, start, heavies, patterns.lower, light_bars)
    _raise_bars(pruner, pool, heavies, end, pruner.countable & ~patterns.upper, heavy_bars)
    stop = start
    for survivor in range(start, end):
        offer = pool.entrants[pruner.survivors[survivor]].offer
        bounds, bars = (
            _bounds_of(pruner, survivor),
            light_bars if survivor < heavies else heavy_bars,
        )
        for slot in range(slots):
            if reaches(bounds[slots + slot], offer.id, bars[slot]):
                pruner.survivors[stop] = pruner.survivors[survivor]
                _bounds_of(pruner, stop).copy_from(bounds)
                stop += 1
                break
    pruner.survivors.resize(stop)


@kernel
def _add_range(pruner: Pruner, lower: int, upper: int, split: int, start: int) -> None:
    patterns = pruner.ranges.push()
    patterns.lower, patterns.upper, patterns.split = lower, upper, split
    patterns.start, patterns.stop = start, len(pruner.survivors)


@kernel
def _keep_or_split(pruner: Pruner, pool: Pool, patterns: Range) -> None:
    doubtful = open_slots = 0
    for index in pruner.survivors[patterns.stop :]:
        minded = pool.entrants[index].mentions & patterns.upper & ~patterns.lower
        open_slots |= minded
        doubtful += pool.entrants[index].mentions != 0 and not pruner.kept[index]
    if open_slots and doubtful > _FEW:
        split = open_slots & -open_slots
        _add_range(pruner, patterns.lower | split, patterns.upper, split, patterns.stop)
        _add_range(pruner, patterns.lower, patterns.upper & ~split, split, patterns.stop)
    else:
        for index in pruner.survivors[patterns.stop :]:
            pruner.kept[index] = True


@kernel
def prune(pruner: Pruner, pool: Pool) -> None:
    """Set `kept` for the pool's entrants. The shard's light winners are always kept."""
    pruner.kept.clear()
    pruner.survivors.clear()
    for entrant in pool.entrants:
        pruner.kept.append(entrant.slot != CONTENDER)
    for heavy in (False, True):
        for index in range(len(pool.entrants)):
            if pool.entrants[index].offer.heavy == heavy:
                pruner.survivors.append(index)
    _add_range(pruner, 0, pruner.countable, 0, 0)
    current: Span[Range] = stack(Range, 1)
    while len(pruner.ranges):
        current[0] = pruner.ranges.pop()
        _enter(pruner, pool, current[0])
        _drop_outranked(pruner, pool, current[0])
        _keep_or_split(pruner, pool, current[0])
