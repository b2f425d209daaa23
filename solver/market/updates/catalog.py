"""The numbers by which kernels know targets and formulas, and the text that they stand for."""

from collections.abc import Callable, Iterator
from hashlib import blake2b
from typing import get_args

from solver.auction.formulas.truth import FormulaTable
from solver.inputs.messages import Kind, Match, Target
from solver.market.state.store import Store
from solver.market.updates import reference_counts
from solver.words import identity
from solver.words.spelling import MARK, bare_words
from solver.words.terms import is_plain, plain_reading, readings

MATCHES: tuple[Match, ...] = get_args(Match)
KINDS: tuple[Kind, ...] = (*MATCHES, "category", "product", "auto")  # as in `keyword_index`

# A book's key and its number, which is the order that rows are kept in.
Ranked = tuple[int, int]
NO_PRODUCT: Ranked = (-(2**63), 0)


def key_of(name: str, kind: Kind) -> int:
    """Bookings name their keyword by this, so it must never change."""
    digest = blake2b(f"{kind} {name}".encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little", signed=True)


class Catalog:
    def __init__(self, store: Store) -> None:
        self._store = store
        self.formulas = FormulaTable(store.tables.formulas)
        self.books: dict[Kind, dict[str, Ranked]] = {kind: {} for kind in KINDS}
        self.targets: dict[int, Target] = {}
        # The books of keywords whose text is not their identity, by that identity.
        self.hyphenated: dict[str, set[int]] = {}
        self.marked: dict[str, set[int]] = {}
        self.on_product: Callable[[str], None] = lambda id: None  # when one of its books opens
        self._formula_numbers: dict[str, int] = {}
        reference_counts.reserve_first(store, NO_PRODUCT[0])

    def book(self, name: str, kind: Kind) -> Ranked:
        """It is opened if need be, and the caller must then put it to use."""
        book = self.books[kind].get(name)
        if book is None:
            book = self.books[kind][name] = self._open(name, kind)
            self.targets[book[1]] = name, kind
            if kind in ("product", "auto"):
                self.on_product(name)
        return book

    def books_for(self, text: str) -> Iterator[int]:
        """Those of every keyword that this text names."""
        name = identity(text)
        yield from (self.books[match][name][1] for match in MATCHES if name in self.books[match])
        yield from self.hyphenated.get(name, ())
        if self.marked:
            yield from self.marked.get(bare_words(text), ())

    def formula(self, canonical: str) -> int:
        """Likewise, it is added if need be."""
        number = self._formula_numbers.get(canonical)
        if number is None:
            number = self._formula_numbers[canonical] = self.formulas.acquire(canonical)
            reference_counts.note_formula(self._store, number)
        return number

    def find_formula(self, canonical: str) -> int | None:
        return self._formula_numbers.get(canonical)

    def sweep(self) -> None:
        """Drop what fell idle, unless it has been taken up again since."""
        store = self._store
        for number in dict.fromkeys(store.index.idle_books):
            if not store.index.books[number].uses:
                self._close(number)
        for number in dict.fromkeys(store.tables.idle_formulas):
            if not store.tables.formula_uses[number]:
                del self._formula_numbers[self.formulas.texts[number]]
                self.formulas.release(number)
        store.index.idle_books.clear()
        store.tables.idle_formulas.clear()

    def _open(self, text: str, kind: Kind) -> Ranked:
        store, is_keyword, is_marked = self._store, kind in MATCHES, text.startswith(MARK)
        name = identity(text) if is_keyword else text
        key = key_of(name, kind)
        number = reference_counts.add_book(store, name, KINDS.index(kind), key, is_marked)
        if not is_keyword:
            return key, number
        reference_counts.name_book(store, number, text.removeprefix(MARK))
        if is_marked or is_plain(text):
            reference_counts.add_reading(store, number, *plain_reading(name))
        else:
            for reading in readings(text):
                reference_counts.add_reading(store, number, *reading)
            reference_counts.add_spelling(store, number, plain_reading(name).terms)
        if name != text:
            (self.marked if is_marked else self.hyphenated).setdefault(name, set()).add(number)
        return key, number

    def _close(self, number: int) -> None:
        text, kind = self.targets.pop(number)
        del self.books[kind][text]
        reference_counts.drop_book(self._store, number)
        if kind in MATCHES and (name := identity(text)) != text:
            spellings = self.marked if text.startswith(MARK) else self.hyphenated
            spellings[name].remove(number)
            if not spellings[name]:
                del spellings[name]
