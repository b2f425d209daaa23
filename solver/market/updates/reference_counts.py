"""Counts the uses of books, formulas and odds, so that each goes when its last user does."""

from solver.language.runtime.symbols import symbol_of
from solver.market.state.keyword_index import (
    AUTO,
    CATEGORY,
    KeywordIndex,
    add_terms,
    close_book,
    file_reading,
    link_auto_book,
    open_book,
)
from solver.market.state.store import Store, Tables
from solver.native import Span, entry, kernel, literal, u8
from solver.tables.advertiser import Lookups, Row
from solver.tables.listings import ANYONE


@kernel
def hold_book(index: KeywordIndex, number: int, change: int) -> None:
    book = index.books[number]
    book.uses += change
    if book.uses == 0:
        index.idle_books.append(number)


@kernel
def hold_formula(tables: Tables, formula: int, change: int) -> None:
    tables.formula_uses[formula] += change
    if tables.formula_uses[formula] == 0:
        tables.idle_formulas.append(formula)


@kernel
def hold_odds(tables: Tables, number: int, change: int) -> None:
    if number > 0:
        tables.odds_uses[number] += change
        if tables.odds_uses[number] == 0:
            for curve in tables.lookups.odds[number].curves:
                curve.values.free()
            tables.vacant_odds.append(number)


@kernel
def hold_rows(store: Store, rows: Span[Row], change: int) -> None:
    store.counts.keywords += change * len(rows)
    for row in rows:
        hold_book(store.index, row.book, change)
        hold_formula(store.tables, row.formula, change)
        hold_odds(store.tables, row.odds, change)
        if row.product:
            hold_book(store.index, row.product, change)


@kernel
def new_odds(tables: Tables) -> int:
    if len(tables.vacant_odds) == 0:
        tables.vacant_odds.append(len(tables.lookups.odds))
        tables.lookups.odds.push()
        tables.odds_uses.push()
    return tables.vacant_odds.pop()


@entry
def add_odds(store: Store) -> int:
    return new_odds(store.tables)


@entry
def fill_curve(store: Store, odds: int, which: int, values: Span[float]) -> None:
    store.tables.lookups.odds[odds].curves[which].values.extend(values)


@kernel
def _fit_lookups(lookups: Lookups, book: int, text: Span[u8]) -> None:
    if book == len(lookups.relevance):
        lookups.relevance.append(0.0)
        lookups.quality.append(1.0)
        lookups.text_symbols.push()
        lookups.marked.push()
        lookups.listings.push()
        lookups.matched_as.push()
    lookups.text_symbols[book] = symbol_of(text)
    listing = lookups.listings[book]
    listing.seller, listing.price, listing.number = ANYONE, 0.0, -1


@entry
def reserve_first(store: Store, least_key: int) -> None:
    """Take up the number 0 of books, lists, blocklists and odds, which stands for none."""
    _fit_lookups(
        store.tables.lookups, open_book(store.index, 0, least_key, literal("")), literal("")
    )
    store.index.lists.push()
    store.index.blocklists.push()
    new_odds(store.tables)


@entry
def add_book(store: Store, name: Span[u8], match: int, key: int, marked: bool) -> int:
    number = open_book(store.index, match, key, name)
    store.index.books[number].marked = marked
    _fit_lookups(store.tables.lookups, number, name if match < CATEGORY else name[:0])
    store.tables.lookups.marked[number] = marked
    store.counts.books += 1
    return number


@entry
def add_reading(store: Store, number: int, terms: Span[u8], distinct_words: int) -> None:
    file_reading(store.index, number, terms, distinct_words)


@entry
def add_spelling(store: Store, number: int, words: Span[u8]) -> None:
    """After the readings of a keyword that is not plain."""
    book = store.index.books[number]
    book.spelling_at = len(book.terms)
    add_terms(store.index, book, words)


@entry
def name_book(store: Store, number: int, text: Span[u8]) -> None:
    store.index.books[number].id.extend(text)


@entry
def drop_book(store: Store, number: int) -> None:
    book = store.index.books[number]
    if book.match == AUTO:
        link_auto_book(store.index, store.tables.lookups.listings[book.twin].number, 0)
    close_book(store.index, number)
    store.counts.books -= 1


@entry
def note_formula(store: Store, formula: int) -> None:
    store.tables.formula_uses.resize(len(store.tables.formulas))
    store.tables.lookups.formula_symbols.resize(len(store.tables.formulas))
    store.tables.lookups.formula_symbols[formula] = symbol_of(store.tables.formulas[formula].text)
