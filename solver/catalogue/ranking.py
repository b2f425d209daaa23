"""Keeps the best-scoring titles of a query, and turns their scores into qualities.

Of the titles that pass the sieve, few are read. Each has a sketch, which often gives its score and
otherwise bounds it, before its words are fetched. The title with the highest bound is read first.
"""

import math

from solver.catalogue.postings import Lists
from solver.catalogue.scores import (
    LENGTH,
    ROUNDING,
    Reading,
    Sketch,
    bound_words,
    pairs_of,
    read_query,
    score_words,
)
from solver.catalogue.sieve import Edge, Sieve, sift, start_sieve
from solver.native import Root, Span, Struct, Vec, cast, entry, i32, kernel, prefetch, stack

WINDOW = 0.2  # how far below the best score a fit may be, if the best covers the whole query
SHARPNESS = 10.0  # steep, or a high bid would buy its way past a weak fit
MOST_FITS = 500

_AHEAD = 8


class Fit(Struct):
    number: i32
    quality: float


class Scored(Struct):
    score: float
    lot: int
    coverage: float
    number: int


class Ranking(Root):
    sketches: Vec[Sketch]  # by product
    titles: int
    length_costs: Vec[float]

    reading: Reading
    sieve: Sieve
    hopefuls: Vec[Scored]  # each with the most that it may score
    best: Scored
    cut: Scored  # only what is above it can be kept
    kept: Vec[Scored]  # once it is full, a heap with the worst on top
    fits: Vec[Fit]


@entry
def sketch_title(ranking: Ranking, lists: Lists, product: int, head: int, lot: int) -> None:
    """After its words have changed."""
    ranking.sketches.resize(max(len(ranking.sketches), product + 1))
    sketch, length = ranking.sketches[product], len(lists.tokens[product])
    ranking.titles += int(length > 0) - int(sketch.length > 0)
    sketch.head, sketch.length, sketch.lot = head, length, lot
    sketch.pairs = pairs_of(lists.tokens[product])
    while len(ranking.length_costs) <= length:
        ranking.length_costs.append(LENGTH * math.log(max(len(ranking.length_costs), 1)))


@kernel(inline=True)
def _is_below(one: Scored, score: float, lot: int) -> bool:
    return one.score < score or (one.score == score and one.lot < lot)


@kernel(inline=True)
def _raise(cut: Scored, score: float, lot: int) -> None:
    if _is_below(cut, score, lot):
        cut.score, cut.lot = score, lot


@kernel
def _sink(kept: Span[Scored], at: int, score: float, lot: int) -> int:
    """Where it belongs in the heap, from this place down, whose holder is overwritten."""
    child = 2 * at + 1
    while child < len(kept):
        if child + 1 < len(kept) and _is_below(kept[child + 1], kept[child].score, kept[child].lot):
            child += 1
        if not _is_below(kept[child], score, lot):
            break
        kept[at] = kept[child]
        at, child = child, 2 * child + 1
    return at


@kernel
def _make_heap(kept: Span[Scored]) -> None:
    held: Span[Scored] = stack(Scored, 1)
    for at in range(len(kept) // 2 - 1, -1, -1):
        held[0] = kept[at]
        kept[_sink(kept, at, held[0].score, held[0].lot)] = held[0]


@kernel
def _consider(ranking: Ranking, product: int, score: float, coverage: float) -> None:
    kept, lot = ranking.kept, ranking.sketches[product].lot
    if not _is_below(ranking.cut, score, lot):
        return
    was_full = len(kept) == MOST_FITS
    scored = kept[_sink(kept, 0, score, lot)] if was_full else kept.push()
    scored.score, scored.lot, scored.coverage, scored.number = score, lot, coverage, product
    if _is_below(ranking.best, score, lot):
        ranking.best = scored
    _raise(ranking.cut, score - WINDOW - 2 * ROUNDING, lot)
    if len(kept) == MOST_FITS:
        if not was_full:
            _make_heap(kept)
        _raise(ranking.cut, kept[0].score, kept[0].lot)


@kernel
def _read_title(ranking: Ranking, lists: Lists, product: int) -> None:
    sketch = ranking.sketches[product]
    score, coverage = score_words(ranking.reading, lists.tokens[product], sketch.head)
    _consider(ranking, product, score - ranking.length_costs[sketch.length], coverage)


@kernel
def _bound_candidates(ranking: Ranking) -> None:
    """Those that must be read go to `hopefuls`, with the most hopeful first."""
    reading, hopefuls, candidates = ranking.reading, ranking.hopefuls, ranking.sieve.candidates[:]
    hopefuls.clear()
    for at in range(len(candidates)):
        prefetch(ranking.sketches[candidates[min(at + 2 * _AHEAD, len(candidates) - 1)].product])
        product = candidates[at].product
        sketch = ranking.sketches[product]
        bound, coverage, is_exact = bound_words(reading, candidates[at].positions, sketch)
        bound -= ranking.length_costs[sketch.length]
        if not _is_below(ranking.cut, bound, sketch.lot):
            continue
        if is_exact:
            _consider(ranking, product, bound, coverage)
        else:
            hopeful = hopefuls.push()
            if bound > hopefuls[0].score:
                hopefuls[len(hopefuls) - 1] = hopefuls[0]
                hopeful = hopefuls[0]
            hopeful.score, hopeful.lot, hopeful.number = bound, sketch.lot, product


@kernel(inline=True)
def _has_hope(ranking: Ranking, hopefuls: Span[Scored], at: int) -> bool:
    return 0 <= at < len(hopefuls) and _is_below(ranking.cut, hopefuls[at].score, hopefuls[at].lot)


@kernel
def _read_hopefuls(ranking: Ranking, lists: Lists, hopefuls: Span[Scored]) -> None:
    """A title's words take two cache misses, which are run ahead."""
    count = 0
    for at in range(len(hopefuls)):
        hopefuls[count] = hopefuls[at]
        count += _has_hope(ranking, hopefuls, at)
    hopefuls = hopefuls[:count]
    for at in range(-2 * _AHEAD, count):
        if _has_hope(ranking, hopefuls, at + 2 * _AHEAD):
            prefetch(lists.tokens[hopefuls[at + 2 * _AHEAD].number :])
        if _has_hope(ranking, hopefuls, at + _AHEAD):
            tokens = lists.tokens[hopefuls[at + _AHEAD].number]
            prefetch(tokens[0])
            prefetch(tokens[len(tokens) - 1])
        if _has_hope(ranking, hopefuls, at):
            _read_title(ranking, lists, hopefuls[at].number)


@kernel
def _write_fits(ranking: Ranking) -> None:
    """The less of the query the best title covers, the fewer fit beside it, and the less well."""
    best = ranking.best
    trust = min(round(best.coverage, 9), 1.0) ** 2
    ranking.fits.clear()
    for scored in ranking.kept:
        if scored.score >= best.score - WINDOW * trust - ROUNDING:
            fit = ranking.fits.push()
            fit.number = scored.number
            fit.quality = trust * math.exp(SHARPNESS * (scored.score - best.score))


@entry
def rank(ranking: Ranking, lists: Lists, packed_edges: Span[i32], count: int) -> Span[Fit]:
    """The fits of a query that has `count` words."""
    ranking.reading.edges = cast(packed_edges, Edge)
    start_sieve(ranking.sieve, len(ranking.sketches), count)
    read_query(ranking.reading, ranking.sieve, lists, ranking.titles)
    sift(ranking.sieve)
    ranking.kept.clear()
    ranking.cut.score = ranking.best.score = -1.0  # below any title that covers enough
    _bound_candidates(ranking)
    if len(ranking.hopefuls) > 0:
        _read_title(ranking, lists, ranking.hopefuls[0].number)
        _read_hopefuls(ranking, lists, ranking.hopefuls[1:])
    _write_fits(ranking)
    return ranking.fits[:]
