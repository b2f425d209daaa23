"""Scores the titles that fit a query, and turns the best scores into qualities.

docs/catalogue.md gives the formula. Few titles are read to work it out. The query's words are taken
rarest first, until a title with none of those so far could not make the cut. And each title has a
sketch, from which its score is bounded before its words are fetched.
"""

import math

from solver.catalogue.postings import Lists, Token
from solver.native import Root, Span, Struct, Vec, cast, entry, i32, kernel, prefetch

LEAST_COVERAGE = 0.65
CORRECTED = 0.75  # what such a word earns of its weight
IN_ORDER, LAST_WORD, HEAD, LENGTH = 0.2, 0.2, 0.1, 0.15  # their parts in a score
WINDOW = 0.25  # how far below the best score a fit may be
SHARPNESS = 8.0  # steep, or a high bid would buy its way past a weak fit
MOST_FITS = 200
NO_WORD = -1

_ROUNDING = 1e-9  # a bound adds the same numbers as a score, but in another order
_AHEAD = 16


class Fit(Struct):
    number: i32
    quality: float


class Edge(Struct):
    """A way to find some of a query's words in a title: as one word, or as two neighbours."""

    word: i32
    second: i32  # or NO_WORD
    first_position: i32
    last_position: i32
    corrected: i32


class Sketch(Struct):
    words: int  # a bit for each, which it shares with many others
    head: i32
    length: i32


class Position(Struct):
    """One of the query's words."""

    weight: float
    words: int  # as in a sketch
    titles: int  # about how many have it
    is_open: bool  # those titles have not been gone through


class Scored(Struct):
    score: float
    lot: int
    coverage: float
    number: int


class Ranking(Root):
    sketches: Vec[Sketch]  # these three are by product
    lots: Vec[int]
    scored_in: Vec[int]
    titles: int
    length_costs: Vec[float]

    search: int
    positions: Vec[Position]
    words: int  # those of all the positions
    heads: int
    best: Scored
    cut: float  # no lower score can be kept
    kept: Vec[Scored]  # a heap, with the worst on top
    fits: Vec[Fit]


@kernel(inline=True)
def _bit(word: int) -> int:
    return 1 << (word & 63)


@entry
def sketch_title(ranking: Ranking, lists: Lists, product: int, head: int, lot: int) -> None:
    """After its words have changed."""
    if product >= len(ranking.sketches):
        ranking.sketches.resize(product + 1)
        ranking.lots.resize(product + 1)
        ranking.scored_in.resize(product + 1)
    sketch, tokens = ranking.sketches[product], lists.tokens[product]
    ranking.titles += int(len(tokens) > 0) - int(sketch.length > 0)
    sketch.words, sketch.head, sketch.length = 0, head, len(tokens)
    for token in tokens:
        sketch.words |= _bit(token.key)
    ranking.lots[product] = lot
    while len(ranking.length_costs) <= len(tokens):
        ranking.length_costs.append(math.log(max(len(ranking.length_costs), 1)))


@kernel
def _titles_for(lists: Lists, edge: Edge) -> Span[i32]:
    """All that may have it."""
    titles = lists.products[edge.word][:]
    if edge.second != NO_WORD and len(lists.products[edge.second]) < len(titles):
        return lists.products[edge.second][:]
    return titles


@kernel
def _weigh(ranking: Ranking, lists: Lists, edges: Span[Edge], count: int) -> None:
    """A word weighs the mean of an equal share and its share of the query's rarity."""
    ranking.positions.clear()
    ranking.words, rarity = 0, 0.0
    for at in range(count):
        position, whole, split = ranking.positions.push(), 0, 0
        for edge in edges:
            if edge.first_position <= at <= edge.last_position:
                position.words |= _bit(edge.word)
                if edge.second == NO_WORD:
                    whole += len(lists.products[edge.word])
                else:
                    split = max(split, len(_titles_for(lists, edge)))
        position.titles, position.is_open = min(whole if whole else split, ranking.titles), True
        position.weight = math.log((ranking.titles + 1) / (position.titles + 0.5))
        ranking.words |= position.words
        rarity += position.weight
    for position in ranking.positions:
        position.weight = (1 / count + position.weight / rarity) / 2


@kernel
def _match(
    tokens: Span[Token], head: int, edges: Span[Edge], words: int
) -> tuple[int, int, int, bool]:
    """The positions that a title has as typed, has at all, and has straight after the one before.

    Last, whether its head is among them.
    """
    typed = found = in_order = due = due_next = 0
    has_head = False
    for at in range(len(tokens)):
        word, due_now = tokens[at].key, due
        due, due_next = due_next, 0
        if not words & _bit(word):
            continue
        following = tokens[at + 1].key if at + 1 < len(tokens) else NO_WORD
        for edge in edges:
            if edge.word == word and edge.second in (NO_WORD, following):
                first, after = 1 << edge.first_position, 2 << edge.last_position
                found |= after - first
                typed |= 0 if edge.corrected else after - first
                in_order |= (after - 2 * first) | (due_now & first)
                due |= after if edge.second == NO_WORD else 0
                due_next |= 0 if edge.second == NO_WORD else after
                has_head |= head != NO_WORD and head in (word, edge.second)
    return typed, found, in_order, has_head


@kernel
def _score(ranking: Ranking, lists: Lists, edges: Span[Edge], product: int) -> tuple[float, float]:
    """Its score, and the share of the query that it covers."""
    sketch, count = ranking.sketches[product], len(ranking.positions)
    typed, found, in_order, has_head = _match(
        lists.tokens[product], sketch.head, edges, ranking.words
    )
    coverage, pairs = 0.0, 0
    for at in range(count):
        if found >> at & 1:
            coverage += ranking.positions[at].weight * (1.0 if typed >> at & 1 else CORRECTED)
            pairs += in_order >> at & 1
    score = coverage + IN_ORDER * pairs / max(count - 1, 1)
    score += LAST_WORD * (found >> (count - 1)) + HEAD * has_head
    return score - LENGTH * ranking.length_costs[sketch.length], coverage


@kernel(inline=True)
def _may_be_kept(ranking: Ranking, words: int, has_head: bool, length: int) -> bool:
    """Whether a title can be, if it has no more than these words, and none of a closed position."""
    coverage, pairs, before = 0.0, 0, False
    for position in ranking.positions:
        has = position.is_open & (position.words & words != 0)
        coverage += position.weight * has
        pairs += has & before
        before = has
    if coverage < LEAST_COVERAGE - _ROUNDING:
        return False
    score = coverage + IN_ORDER * pairs / max(len(ranking.positions) - 1, 1)
    score += LAST_WORD * before + HEAD * has_head
    return score - LENGTH * ranking.length_costs[length] >= ranking.cut - _ROUNDING


@kernel(inline=True)
def _is_below(one: Scored, score: float, lot: int) -> bool:
    return one.score < score or (one.score == score and one.lot < lot)


@kernel
def _make_room(kept: Vec[Scored], score: float, lot: int) -> int:
    """Where it belongs in the heap. A full one loses its worst."""
    if len(kept) < MOST_FITS:
        at = len(kept)
        kept.push()
        while at > 0 and not _is_below(kept[(at - 1) // 2], score, lot):
            kept[at] = kept[(at - 1) // 2]
            at = (at - 1) // 2
        return at
    at, child = 0, 1
    while child < len(kept):
        if child + 1 < len(kept) and _is_below(kept[child + 1], kept[child].score, kept[child].lot):
            child += 1
        if not _is_below(kept[child], score, lot):
            break
        kept[at] = kept[child]
        at, child = child, 2 * child + 1
    return at


@kernel
def _consider(ranking: Ranking, lists: Lists, edges: Span[Edge], product: int) -> None:
    score, coverage = _score(ranking, lists, edges, product)
    if (
        coverage < LEAST_COVERAGE
        or score < ranking.cut
        or ranking.scored_in[product] == ranking.search
    ):
        return
    ranking.scored_in[product], lot, kept = ranking.search, ranking.lots[product], ranking.kept
    if len(kept) == MOST_FITS and not _is_below(kept[0], score, lot):
        return
    scored = kept[_make_room(kept, score, lot)]
    scored.score, scored.lot, scored.coverage, scored.number = score, lot, coverage, product
    if _is_below(ranking.best, score, lot):
        ranking.best = scored
    ranking.cut = max(ranking.cut, score - WINDOW)
    if len(kept) == MOST_FITS:
        ranking.cut = max(ranking.cut, kept[0].score)


@kernel
def _go_through(ranking: Ranking, lists: Lists, edges: Span[Edge], titles: Span[i32]) -> None:
    sketches = ranking.sketches[:]
    for at in range(len(titles)):
        prefetch(sketches[titles[min(at + _AHEAD, len(titles) - 1)]])
        sketch = sketches[titles[at]]
        if _may_be_kept(
            ranking, sketch.words, ranking.heads & _bit(sketch.head) != 0, sketch.length
        ):
            _consider(ranking, lists, edges, titles[at])


@kernel
def _rarest_open(positions: Span[Position]) -> int:
    rarest = -1
    for at in range(len(positions)):
        if positions[at].is_open and (
            rarest < 0 or positions[at].titles < positions[rarest].titles
        ):
            rarest = at
    return rarest


@entry
def rank(ranking: Ranking, lists: Lists, packed_edges: Span[i32], count: int) -> Span[Fit]:
    """The fits of a query that has `count` words."""
    edges: Span[Edge] = cast(packed_edges, Edge)
    _weigh(ranking, lists, edges, count)
    ranking.heads = 0
    for edge in edges:
        ranking.heads |= _bit(edge.word if edge.second == NO_WORD else edge.second) | _bit(
            edge.word
        )
    ranking.search += 1
    ranking.kept.clear()
    ranking.cut = ranking.best.score = -math.inf
    while _may_be_kept(ranking, -1, True, 1):
        at = _rarest_open(ranking.positions)
        for edge in edges:
            if edge.first_position <= at <= edge.last_position:
                _go_through(ranking, lists, edges, _titles_for(lists, edge))
        ranking.positions[at].is_open = False
    ranking.fits.clear()
    best = ranking.best
    for scored in ranking.kept:
        if scored.score >= best.score - WINDOW:
            fit = ranking.fits.push()
            sharpened = math.exp(SHARPNESS * (scored.score - best.score))
            fit.number, fit.quality = (
                scored.number,
                min(round(best.coverage, 9), 1.0) ** 2 * sharpened,
            )
    return ranking.fits[:]
