"""Takes out each staged row that agrees with a removal in all that the removal gives."""

import struct
from collections.abc import Iterator, Mapping, Sequence

from solver.inputs.messages import Removal
from solver.market.state.rows import first_with_key
from solver.market.state.store import Store
from solver.market.updates.catalog import KINDS, MATCHES, Catalog
from solver.market.updates.spellings import Spellings
from solver.market.updates.staged_rows import count_followers
from solver.native import Span, entry, kernel

# For a book, a product or a formula. In a book's place, -2 and below are any of one kind.
_ANY = -1


@kernel
def _is_named(codes: Span[int], formulas: Span[int], book: int, product: int, formula: int) -> bool:
    code = (book << 32) + product
    at, named = first_with_key(codes, code), False
    while at < len(codes) and codes[at] == code:
        named |= formulas[at] in (_ANY, formula)
        at += 1
    return named


@entry
def _remove(store: Store, codes: Span[int], formulas: Span[int]) -> None:
    rows, kept = store.update.staged, 0
    for row in rows[:]:
        named = _is_named(codes, formulas, row.book, _ANY, row.formula)
        for book in (row.book, _ANY, _ANY - 1 - store.index.books[row.book].match):
            named |= _is_named(codes, formulas, book, row.product, row.formula)
        if not named:
            rows[kept] = row
            kept += 1
    rows.resize(kept)
    count_followers(rows)


def remove_rows(
    store: Store,
    catalog: Catalog,
    removals: Sequence[Removal],
    formulas: Mapping[str, str],
    spellings: Spellings,
) -> None:
    """Removing what is not there is no fault, so that a retry is harmless."""
    found = set()
    for removal in removals:
        given, product = removal.formula, catalog.books["product"].get(removal.product or "")
        formula = _ANY if given is None else catalog.find_formula(formulas[given])
        if formula is not None and (product or not removal.product):
            for book in _books(catalog, removal, spellings):
                found.add(((book << 32) + (product[1] if product else _ANY), formula))
    if found:
        columns = zip(*sorted(found), strict=True)
        _remove(store, *(struct.pack(f"{len(found)}q", *column) for column in columns))


def _books(catalog: Catalog, removal: Removal, spellings: Spellings) -> Iterator[int]:
    if removal.text:
        wholly = not (removal.formula or removal.product)
        for match in MATCHES if removal.match is None else (removal.match,):
            texts, books = spellings.remove(removal.text, match, wholly), catalog.books[match]
            yield from (books[text][1] for text in texts if text in books)
    elif removal.category:
        if book := catalog.books["category"].get(removal.category):
            yield book[1]
    else:
        yield _ANY if removal.match is None else _ANY - 1 - KINDS.index(removal.match)
