"""Finds the titles that have enough of a query's words, without reading any title.

Each of the query's positions gets a bitmap of the titles that may have its word. What a title
misses is then added up for 64 titles at once, in counters whose digits are bitmaps too.
"""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from solver.catalogue.postings import Lists, mark_products, mark_shared_products
from solver.native import Span, Struct, Vec, i32, kernel, stack

NO_WORD = -1

_DIGITS = 5
FULL = 1 << _DIGITS  # a title is out once its misses cost this much
_CHUNK = 64  # blocks whose counters are kept together, in the nearest cache
_COUNTERS = (_DIGITS + 1) * _CHUNK


class Edge(Struct):
    """A way to find some of a query's words in a title: as one word, or as two neighbours."""

    word: i32
    second: i32  # or NO_WORD
    first_position: i32
    last_position: i32
    corrected: i32


class Candidate(Struct):
    product: int
    positions: int  # a bit for each that it may have


class Sieve(Struct):
    blocks: int  # of 64 products, in a bitmap
    bitmaps: Vec[int]  # one for each position, and one to spare
    costs: Vec[int]  # of missing each position
    candidates: Vec[Candidate]


@kernel(inline=True)
def _bitmap(sieve: Sieve, at: int) -> Span[int]:
    return sieve.bitmaps[at * sieve.blocks : (at + 1) * sieve.blocks]


@kernel(inline=True)
def _count_bits(bits: int) -> int:
    bits -= bits >> 1 & 0x5555_5555_5555_5555
    bits = (bits & 0x3333_3333_3333_3333) + (bits >> 2 & 0x3333_3333_3333_3333)
    return ((bits + (bits >> 4)) & 0x0F0F_0F0F_0F0F_0F0F) * 0x0101_0101_0101_0101 >> 56


@kernel
def start_sieve(sieve: Sieve, products: int, positions: int) -> None:
    sieve.blocks = (products + 63) // 64
    sieve.bitmaps.resize((positions + 1) * sieve.blocks)
    sieve.costs.resize(positions)


@kernel
def mark_position(sieve: Sieve, lists: Lists, edges: Span[Edge], at: int) -> int:
    """Returns how many titles have it. Two neighbours count wherever they stand."""
    has, spare = _bitmap(sieve, at), _bitmap(sieve, len(sieve.costs))
    has.fill(0)
    for edge in edges:
        if not edge.first_position <= at <= edge.last_position:
            continue
        if edge.second == NO_WORD:
            mark_products(lists, edge.word, has)
        else:
            mark_shared_products(lists, edge.word, edge.second, has, spare)
    titles = 0
    for block in range(len(has)):
        titles += _count_bits(has[block])
    return titles


@kernel(inline=True)
def _add_misses(counters: Span[int], has: Span[int], cost: int) -> None:
    """The digit after the last records an overflow."""
    if cost == FULL:
        for block in range(len(has)):
            counters[_DIGITS * _CHUNK + block] |= ~has[block]
        return
    for block in range(len(has)):
        misses, carry = ~has[block], 0
        for digit in range(_DIGITS):
            old, added = counters[digit * _CHUNK + block], misses & -(cost >> digit & 1)
            counters[digit * _CHUNK + block] = old ^ added ^ carry
            carry = (old & added) | (carry & (old ^ added))
        counters[_DIGITS * _CHUNK + block] |= carry


@kernel(inline=True)
def _collect(sieve: Sieve, block: int, passed: int) -> None:
    while passed:
        bit, candidate = trailing_zeros(passed), sieve.candidates.push()
        candidate.product = 64 * block + bit
        for at in range(len(sieve.costs)):
            candidate.positions |= (sieve.bitmaps[at * sieve.blocks + block] >> bit & 1) << at
        passed &= passed - 1


@kernel
def sift(sieve: Sieve) -> None:
    """Fills `candidates`. No cost may pass FULL, and together they must reach it."""
    counters: Span[int] = stack(np.int64, _COUNTERS)
    sieve.candidates.clear()
    for first in range(0, sieve.blocks, _CHUNK):
        stop = min(first + _CHUNK, sieve.blocks)
        counters.fill(0)
        for at in range(len(sieve.costs)):
            _add_misses(counters, _bitmap(sieve, at)[first:stop], sieve.costs[at])
        for block in range(first, stop):
            _collect(sieve, block, ~counters[_DIGITS * _CHUNK + block - first])
