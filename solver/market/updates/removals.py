"""Takes out each row that agrees with a removal in all that the removal gives."""

from array import array
from collections.abc import Iterator, Mapping, Sequence

from solver.inputs.messages import Removal
from solver.market.state.rows import first_with_key
from solver.market.state.store import Store
from solver.market.updates.catalog import KINDS, MATCHES, Catalog
from solver.market.updates.in_place import delete_rows
from solver.market.updates.spellings import Spellings
from solver.market.updates.splices import MOST_SPLICES
from solver.market.updates.staged_rows import count_followers
from solver.native import Span, entry, kernel
from solver.tables.advertiser import Row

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


@kernel
def _is_removed(store: Store, codes: Span[int], formulas: Span[int], row: Row) -> bool:
    named = _is_named(codes, formulas, row.book, _ANY, row.formula)
    for book in (row.book, _ANY):
        named |= _is_named(codes, formulas, book, row.product, row.formula)
    if len(codes) > 0 and codes[0] < _ANY << 32:
        kind = _ANY - 1 - store.index.books[row.book].match
        named |= _is_named(codes, formulas, kind, row.product, row.formula)
    return named


@entry
def remove_staged(store: Store, codes: Span[int], formulas: Span[int]) -> None:
    rows, kept = store.update.staged, 0
    for row in rows[:]:
        if not _is_removed(store, codes, formulas, row):
            rows[kept] = row
            kept += 1
    rows.resize(kept)
    count_followers(rows)


@entry
def remove_in_place(
    store: Store, number: int, codes: Span[int], formulas: Span[int], trial: bool
) -> bool:
    """False, with nothing done, unless they are a few of many, and leave the rest as it is."""
    advertiser, removed, has_products = (
        store.tables.advertisers[number],
        store.update.removed,
        False,
    )
    rows = advertiser.rows[:]
    if len(rows) <= store.many_books or len(advertiser.bids) > 1:
        return False
    removed.clear()
    for at in range(len(rows)):
        if _is_removed(store, codes, formulas, rows[at]):
            removed.append(at)
        else:
            has_products |= rows[at].product != 0
    if (
        len(removed) > min(MOST_SPLICES, len(rows) - 1)
        or has_products != advertiser.plan.has_products
    ):
        return False
    if not trial:
        delete_rows(store, number, removed)
    return True


def pack_removals(
    catalog: Catalog, removals: Sequence[Removal], formulas: Mapping[str, str], spellings: Spellings
) -> tuple["array[int]", "array[int]"]:
    """Their codes and formulas. Removing what is not there is no fault, so a retry is harmless."""
    found = set()
    for removal in removals:
        given, product = removal.formula, catalog.books["product"].get(removal.product or "")
        formula = _ANY if given is None else catalog.find_formula(formulas[given])
        if formula is not None and (product or not removal.product):
            for book in _books(catalog, removal, spellings):
                found.add(((book << 32) + (product[1] if product else _ANY), formula))
    ranked = sorted(found)
    return array("q", [code for code, _ in ranked]), array("q", [each for _, each in ranked])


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
