"""Which keywords a query's text matches: exact, phrase or broad.

The query is a graph (see `solver.words.terms`): each way to read some of its positions is an edge.
A keyword's reading matches if its terms follow edges. Exact and phrase need one path through all
of them; broad needs one for each term, or for each run that is glued together.
"""

import numpy as np

from solver.market.state.hash_table import empty, enter, find
from solver.market.state.keyword_index import (
    BROAD,
    EXACT,
    FLAG_BITS,
    GLUED,
    Book,
    KeywordIndex,
    Reading,
)
from solver.market.state.scratch import Edge, Text
from solver.native import Span, i32, kernel, stack, u8
from solver.words.terms import LONGEST_JOINED, MAX_JOINED

ANY_BOOK, UNMARKED, MARKED = range(3)

_NO_MATCH = -(2**31)
_SPACE, _HYPHEN, _OR, _INFLECTED, _ZERO, _NINE = b" -|~09"


@kernel(inline=True)
def _term_at(terms: Span[u8], start: int) -> Span[u8]:
    end = start
    while end < len(terms) and terms[end] not in (_SPACE, _OR, _INFLECTED):
        end += 1
    return terms[start:end]


@kernel
def _add_edge(index: KeywordIndex, text: Text, term: Span[u8], size: int, inflected: bool) -> None:
    """A term that no keyword has needs none."""
    number = find(index.by_text, term)
    if number >= 0:
        word, edge = index.words[number], text.edges.push()
        edge.word, edge.start, edge.inflected = number, len(text.starts) - 1, inflected
        edge.end = edge.start + size
        edge.earlier = word.last_edge if word.seen_in == text.number else -1
        word.seen_in, word.last_edge = text.number, len(text.edges) - 1
        text.signature |= 1 << (number & 63)


@kernel(inline=True)
def _joins_at(words: Span[u8], space: int) -> bool:
    """Whether a letter and a digit meet across this space of a plain text."""
    return space + 1 < len(words) and (words[space - 1] <= _NINE) != (words[space + 1] <= _NINE)


@kernel
def _add_joins(index: KeywordIndex, text: Text, words: Span[u8]) -> bool:
    """What `query_terms` would add for the first of these plain words. True if a keyword has it."""
    joined: Span[u8] = stack(np.uint8, LONGEST_JOINED)
    edges, length = len(text.edges), 0
    for before in range(MAX_JOINED):
        word = _term_at(words, length + before)
        if length + len(word) > LONGEST_JOINED:
            break
        for byte in word:
            joined[length] = byte
            length += 1
        if before > 0:
            _add_edge(index, text, joined[:length], before + 1, False)
        if not _joins_at(words, length + before):
            break
    return len(text.edges) > edges


@kernel
def _read(index: KeywordIndex, text: Text, terms: Span[u8], is_plain: bool) -> bool:
    """A plain text comes without its joins. Returns whether it has been given any."""
    any_joined = False
    text.number += 1
    text.edges.clear()
    text.starts.clear()
    empty(text.distinct)
    text.signature = at = 0
    while at < len(terms):
        text.starts.append(len(text.edges))
        term = _term_at(terms, at)
        _add_edge(index, text, term, 1, False)
        if is_plain and _joins_at(terms, at + len(term)):
            any_joined |= _add_joins(index, text, terms[at:])
        at += len(term)
        if find(text.distinct, term) < 0:
            enter(text.distinct, term, 0)
        while at + 1 < len(terms) and terms[at] != _SPACE:
            term = _term_at(terms, at + 2)
            _add_edge(index, text, term, terms[at + 1] - _ZERO, terms[at] == _INFLECTED)
            at += 2 + len(term)
        at += 1
    text.starts.append(len(text.edges))
    return any_joined


@kernel
def _follow(text: Text, first: Edge, rest: Span[i32], inflect: bool) -> int:
    """Where a path ends that starts with this edge and goes on through these terms."""
    end = first.end
    for term in rest:
        start, end = end, _NO_MATCH
        if 0 <= start < len(text.starts) - 1:
            for edge in text.edges[text.starts[start] : text.starts[start + 1]]:
                if edge.word == term >> FLAG_BITS and (inflect or not edge.inflected):
                    end = edge.end
        if end == _NO_MATCH:
            break
    return end


@kernel
def _find_path(index: KeywordIndex, text: Text, run: Span[i32], whole: bool, inflect: bool) -> int:
    """How many more positions than terms the longest path covers, as `wifi` does of `wi-fi`.

    It may be fewer, for the `and` that is read from a lone `&` covers none.
    """
    word, spare = index.words[run[0] >> FLAG_BITS], _NO_MATCH
    at = word.last_edge if word.seen_in == text.number else -1
    while at >= 0:
        edge = text.edges[at]
        if inflect or not edge.inflected:
            end = _follow(text, edge, run[1:], inflect)
            if end != _NO_MATCH and (not whole or end - edge.start == len(text.starts) - 1):
                spare = max(spare, end - edge.start - len(run))
        at = edge.earlier
    return spare


@kernel
def _match(index: KeywordIndex, text: Text, reading: Reading, inflect: bool) -> int:
    """What `_find_path` gives, summed over all the paths that the match type needs."""
    book, total = index.books[reading.book], 0
    terms = book.terms[reading.start : reading.stop]
    while len(terms) > 0:
        size = 1
        while size < len(terms) and (book.match != BROAD or terms[size] & GLUED):
            size += 1
        spare = _find_path(index, text, terms[:size], book.match == EXACT, inflect)
        if spare == _NO_MATCH:
            return _NO_MATCH
        total, terms = total + spare, terms[size:]
    return total


@kernel
def _try_reading(index: KeywordIndex, text: Text, reading: Reading) -> None:
    spare = _match(index, text, reading, False)
    inflected = spare == _NO_MATCH
    if inflected:
        spare = _match(index, text, reading, True)
    if spare != _NO_MATCH:
        found = text.found.push()
        found.book, found.inflected = reading.book, inflected
        found.relevance = min(max(reading.distinct_words + spare, 1) / text.distinct.size, 1.0)
        text.is_loose |= inflected or spare != 0


@kernel
def _try_readings(index: KeywordIndex, text: Text, among: int) -> None:
    for edge in text.edges:
        if edge.earlier < 0:
            for reading in index.words[edge.word].readings:
                may_match = reading.signature & ~text.signature == 0
                if may_match and among in (ANY_BOOK, UNMARKED + index.books[reading.book].marked):
                    _try_reading(index, text, reading)


@kernel
def find_books(index: KeywordIndex, text: Text, terms: Span[u8], among: int) -> None:
    """Add to `text.found` each reading that the terms match. Only a plain text is for any book."""
    if _read(index, text, terms, among == ANY_BOOK):
        _try_readings(index, text, UNMARKED)
        _read(index, text, terms, False)  # marked keywords match no joins
        among = MARKED
    _try_readings(index, text, among)


@kernel
def note_spelling(index: KeywordIndex, spelling: Span[u8], auction: int) -> None:
    start = 0
    for end in range(len(spelling) + 1):
        if end == len(spelling) or spelling[end] in (_SPACE, _HYPHEN):
            word = find(index.by_text, spelling[start:end])
            if word >= 0:
                index.words[word].spelt_in = auction
            start = end + 1


@kernel
def is_misspelt(index: KeywordIndex, book: Book, auction: int) -> bool:
    """Whether a keyword has a word that is not in the spelling that was noted."""
    differs = False
    for term in book.terms[book.spelling_at :]:
        differs |= index.words[term >> FLAG_BITS].spelt_in != auction
    return differs and not book.marked
