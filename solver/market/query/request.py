"""Hands over what a query asks beyond plain words, if it does, before its auction is held.

Lists of ids cross as MessagePack, which is the quickest way out of Python for hundreds of them.
"""

import struct
from collections.abc import Callable, Iterable

import msgspec
import numpy as np

from solver.encoding.binary import Reader, require, take
from solver.encoding.packing import (
    ARRAY32,
    FIXSTR,
    FLOAT64,
    MAP32,
    take_big_endian,
    take_string,
    take_tag,
)
from solver.inputs.messages import Query
from solver.market.state.hash_table import HashTable, digest_of, fetch_cell, find_by, guess
from solver.market.state.prefetch import fetch_book
from solver.market.state.scratch import Named, Request, Score
from solver.market.state.store import Store
from solver.native import Span, Vec, cast, entry, kernel, stack, u8
from solver.words.spelling import bare_words

_pack_score = struct.Struct("qd").pack  # `scratch.Score`
_pack_ids = msgspec.msgpack.Encoder().encode

_AHEAD = 24


@kernel
def _unpack(packed: Span[u8], named: Vec[Named]) -> None:
    """An array of ids, or a map from ids to qualities. Raises Damaged."""
    named.clear()
    reader: Reader = stack(Reader, 1)[0]
    bits: Span[int] = stack(np.int64, 1)
    reader.rest = packed
    if len(packed) > 0:
        take(reader, 1 if packed[0] < FIXSTR else 5 if packed[0] in (ARRAY32, MAP32) else 3)
    while len(reader.rest) > 0:
        one = named.push()
        one.id = take_string(reader)
        one.number, one.quality = digest_of(one.id), 1.0
        if take_tag(reader, FLOAT64):
            bits[0] = take_big_endian(reader, 8)
            one.quality = cast(bits, np.float64)[0]
            require(0 < one.quality <= 1)


@kernel
def _look_up(store: Store, table: HashTable, packed: Span[u8], named: Vec[Named]) -> None:
    """Keep the ids that the table has. Each takes two cache misses, which are run ahead."""
    _unpack(packed, named)
    kept, are_products = 0, table.cells.address == store.index.products.cells.address
    for at in range(-2 * _AHEAD, len(named) if table.size > 0 else -2 * _AHEAD):
        if at + 2 * _AHEAD < len(named):
            fetch_cell(table, named[at + 2 * _AHEAD].number)
        if 0 <= at + _AHEAD < len(named):
            likely = guess(table, named[at + _AHEAD].number)
            if are_products and likely >= 0:
                fetch_book(store.index, store.tables.lookups, likely)
        if at >= 0:
            number = find_by(table, named[at].id, named[at].number)
            named[kept].number, named[kept].quality = number, named[at].quality
            kept += number >= 0
    named.resize(kept)


@kernel
def clear_request(request: Request) -> None:
    request.scored = request.packed = request.only_listed = False
    request.min_quality = 0.0
    request.terms.clear()
    request.bare_words.clear()
    for scores in (request.scores, request.shelved, request.fits):
        scores.clear()
    for named in (request.categories, request.products, request.excluded, request.barred):
        named.clear()


@entry
def _set_words(
    store: Store, terms: Span[u8], bare: Span[u8], scores: Span[Score], scored: bool, packed: bool
) -> None:
    request = store.auction.request
    clear_request(request)
    request.auction, request.scored, request.packed = store.auction.number + 1, scored, packed
    request.terms.extend(terms)
    request.bare_words.extend(bare)
    request.scores.extend(scores)


@entry
def _set_ids(
    store: Store, products: Span[u8], categories: Span[u8], excluded: Span[u8], barred: Span[u8]
) -> None:
    request, index = store.auction.request, store.index
    _look_up(store, index.categories, categories, request.categories)
    _look_up(store, store.tables.by_id, barred, request.barred)
    _look_up(store, index.products, excluded, request.excluded)
    _look_up(store, index.products, products, request.products)


@entry
def _set_demands(store: Store, min_quality: float, only_listed: bool) -> None:
    store.auction.request.min_quality, store.auction.request.only_listed = min_quality, only_listed


def set_request(
    store: Store, query: Query, books_for: Callable[[str], Iterable[int]], any_marked: bool
) -> None:
    """`books_for` gives the keywords that a score is for."""
    scores = b""
    if query.scores:
        given = ((text, score) for text, score in query.scores.items() if score > 0)
        scores = b"".join(_pack_score(book, s) for text, s in given for book in books_for(text))
    bare = bare_words(query.text) if any_marked and query.terms else ""
    _set_words(store, query.terms, bare, scores, query.scores is not None, not query.gaps)
    if query.min_quality or query.only_products:
        _set_demands(store, query.min_quality, query.only_products)
    lists = query.categories, query.exclude, query.exclude_advertisers
    if query.products or any(lists):
        _set_ids(store, query.products, *[_pack_ids(ids) if ids else b"" for ids in lists])
