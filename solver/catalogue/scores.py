"""How well one title fits a query. docs/matching.md gives the formula, and how it was tuned."""

import math

from solver.catalogue.postings import Lists, Token
from solver.catalogue.sieve import FULL, NO_WORD, Edge, Sieve, mark_position
from solver.native import Span, Struct, Vec, i32, kernel

RARITY = 0.4  # its part in a word's weight; the rest is an equal share
CORRECTED = 0.75  # what such a word earns of its weight
IN_ORDER, LAST_WORD, HEAD, LENGTH = 0.2, 0.15, 0.1, 0.15  # their parts in a score
ROUNDING = 1e-9  # so that what is exactly on a limit is within it

_IN_EVERY_TITLE = 1  # a bit of a sketch's pairs


class Sketch(Struct):
    """Enough of a title to bound its score, and often to know it."""

    head: i32
    length: i32
    pairs: int  # a bit for each two neighbours, which they share with many others
    lot: int


class Position(Struct):
    """One of the query's words."""

    weight: float
    most: float  # that a title can earn of it
    follows: int  # the pairs by which it may come straight after the one before


class Reading(Struct):
    """A query, as the titles are compared with it."""

    edges: Span[Edge]
    positions: Vec[Position]
    words: int  # a bit for each word of an edge, which it shares with many others
    least_coverage: float
    is_plain: bool  # no word of it is joined or split, so the sieve knows which ones a title has


@kernel(inline=True)
def _may_have(reading: Reading, word: int) -> bool:
    return reading.words >> (word & 63) & 1 != 0


@kernel(inline=True)
def _pair(one: int, other: int) -> int:
    return 1 << ((40503 * one + 9973 * other) >> 5 & 63)


@kernel
def pairs_of(tokens: Span[Token]) -> int:
    pairs = _IN_EVERY_TITLE
    for at in range(1, len(tokens)):
        pairs |= _pair(tokens[at - 1].key, tokens[at].key)
    return pairs


@kernel
def _weigh(reading: Reading, sieve: Sieve, lists: Lists, titles: int) -> None:
    count, rarity = len(sieve.costs), 0.0
    reading.positions.clear()
    for at in range(count):
        position, holders = reading.positions.push(), mark_position(sieve, lists, reading.edges, at)
        position.weight = math.log((titles + 1) / (holders + 0.5))
        position.most = CORRECTED
        rarity += position.weight
    for position in reading.positions:
        position.weight = (1 - RARITY) / count + RARITY * position.weight / rarity


@kernel
def _read_edge(reading: Reading, edge: Edge) -> None:
    reading.words |= 1 << (edge.word & 63) | (edge.second != NO_WORD) << (edge.second & 63)
    reading.is_plain &= edge.second == NO_WORD and edge.first_position == edge.last_position
    for at in range(edge.first_position, edge.last_position + 1 - edge.corrected):
        reading.positions[at].most = 1.0
    if edge.first_position < edge.last_position:
        reading.positions[edge.last_position].follows |= _IN_EVERY_TITLE
    for before in reading.edges:
        if before.last_position + 1 == edge.first_position:
            last_word = before.word if before.second == NO_WORD else before.second
            reading.positions[edge.first_position].follows |= _pair(last_word, edge.word)


@kernel
def read_query(reading: Reading, sieve: Sieve, lists: Lists, titles: int) -> None:
    """From its edges. This also sets the sieve's bitmaps and costs."""
    _weigh(reading, sieve, lists, titles)
    reading.words, reading.is_plain, count = 0, True, len(reading.positions)
    for edge in reading.edges:
        _read_edge(reading, edge)
    # One word of two is no fit, but four of six may be.
    reading.least_coverage = 0.5 + 0.35 / max(count, 2) - ROUNDING
    for at in range(count):
        share = reading.positions[at].weight / (1 - reading.least_coverage + ROUNDING)
        sieve.costs[at] = min(int(share * FULL), FULL)


@kernel
def _match(reading: Reading, tokens: Span[Token], head: int) -> tuple[int, int, int, bool]:
    """The positions that a title has as typed, has at all, and has straight after the one before.

    Last, whether its head is among them.
    """
    typed = found = in_order = due = due_next = 0
    has_head = False
    for at in range(len(tokens)):
        word, due_now = tokens[at].key, due
        due, due_next = due_next, 0
        if not _may_have(reading, word):
            continue
        following = tokens[at + 1].key if at + 1 < len(tokens) else NO_WORD
        for edge in reading.edges:
            if edge.word == word and edge.second in (NO_WORD, following):
                first, after = 1 << edge.first_position, 2 << edge.last_position
                found |= after - first
                typed |= 0 if edge.corrected else after - first
                in_order |= (after - 2 * first) | (due_now & first)
                due |= after if edge.second == NO_WORD else 0
                due_next |= 0 if edge.second == NO_WORD else after
                has_head |= head != NO_WORD and head in (word, edge.second)
    return typed, found, in_order, has_head


@kernel(inline=True)
def _add_up(reading: Reading, typed: int, found: int, in_order: int) -> tuple[float, float]:
    coverage, pairs, count = 0.0, 0, len(reading.positions)
    for at in range(count):
        position = reading.positions[at]
        earned = position.most if typed >> at & 1 else CORRECTED
        coverage += position.weight * earned * (found >> at & 1)
        pairs += in_order >> at & 1
    if coverage < reading.least_coverage:
        return -math.inf, coverage
    bonus = IN_ORDER * pairs / max(count - 1, 1) + LAST_WORD * (found >> (count - 1))
    return coverage + bonus, coverage


@kernel
def score_words(reading: Reading, tokens: Span[Token], head: int) -> tuple[float, float]:
    """A title's score but for its length, and its coverage. Too little of that scores -inf."""
    typed, found, in_order, has_head = _match(reading, tokens, head)
    score, coverage = _add_up(reading, typed, found, in_order)
    return score + HEAD * has_head, coverage


@kernel(inline=True)
def bound_words(reading: Reading, positions: int, sketch: Sketch) -> tuple[float, float, bool]:
    """The most that those two can be, given a title's positions, and whether they are just that.

    It adds in the same order, so a title that can at best tie with the cut need not be read.
    """
    in_order, has_head = 0, False
    for at in range(1, len(reading.positions)):
        in_order |= (reading.positions[at].follows & sketch.pairs != 0) << at
    in_order &= positions & positions << 1
    if sketch.head != NO_WORD and _may_have(reading, sketch.head):
        for edge in reading.edges:
            has_head |= sketch.head in (edge.word, edge.second)
    score, coverage = _add_up(reading, positions, positions, in_order)
    return score + HEAD * has_head, coverage, reading.is_plain and in_order == 0
