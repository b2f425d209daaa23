"""What a row bids on or rules out: a keyword, a category, a product, or negatives."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from solver.inputs.messages import Match, Refusal, RowMatch
from solver.words import identity
from streams.messages.inbound import MAX_ID_CHARACTERS
from streams.messages.values import to_words
from streams.sheets import numbers
from streams.sheets.columns import Columns
from streams.sheets.notation import Written, fold, is_error, read_keyword, read_match, unguarded
from streams.sheets.products import check_stock
from streams.sheets.summary import SheetLog, SkipError
from streams.sheets.tables import Row

MAX_TEXT_CHARACTERS = 2048
_CONTROL = re.compile("[\x00-\x1f]")
_LIST_SEPARATOR = re.compile(r"[;\n]|,(?!\d)|(?<!\d),")
# Amazon's reports list these among the keywords, without a match type.
_PRODUCT_TARGET = re.compile(r'(?i)[a-z-]+=".*|(?:close|loose)-match|substitutes|complements|\*')
_NEGATIVES = re.compile(r"\b(?:negativ|negatif|aus(?:zu)?schliess|exclure)")
_MIXED = re.compile(r"\b(?:and|with|without|no|non|incl|plus|y|e|und|mit|ohne|et|sans|sin|sem)\b")
_ROUNDED_ID = re.compile(r"\d[.,]\d+[eE]\+\d\d")


@dataclass(slots=True)
class Term:
    """A keyword row or a negative. `spelling` is its text as the engine keeps it.

    A row for a category, or for a product alone, has no text.
    """

    text: str
    spelling: str
    match: RowMatch
    negative: bool
    product: str = ""
    category: str = ""
    bid_micros: int | None = None
    impressions: int = 0
    clicks: int = 0
    minus: tuple["Term", ...] = ()
    assumed: list[str] = field(default_factory=list)

    @property
    def kind(self) -> str:
        return "keyword" if self.text else "product" if self.product else "category"

    @property
    def target(self) -> tuple[str, RowMatch, str]:
        return identity(self.spelling), self.match, self.category

    @property
    def key(self) -> tuple[str, RowMatch, str, str]:
        """Terms with one key are one row to the engine."""
        return *self.target, self.product


def read_id(cell: str, meaning: str) -> str:
    cell = unguarded(cell)
    if is_error(cell) or _ROUNDED_ID.fullmatch(cell):
        raise SkipError(f"a spreadsheet has spoilt the {meaning}", cell)
    if len(cell) > MAX_ID_CHARACTERS:
        raise SkipError(f"the {meaning} is over {MAX_ID_CHARACTERS} characters", cell)
    return "" if numbers.is_blank(cell) else str(cell)


class TermReader:
    def __init__(self, columns: Columns, log: SheetLog, default_match: Match) -> None:
        self._columns, self._log, self._default_match = columns, log, default_match
        # In Google's report of search terms, the match type is the search's. The keyword's own is
        # in its notation.
        self._by_notation = "search_term" in columns and any(
            read_keyword(cell).match for cell in self._columns.cells("keyword")
        )
        self._all_negative = self._lists_negatives()
        if self._all_negative:
            log.about += "; by its name, a list of negatives"

    def read(self, row: Row, negative: bool) -> Term:
        """The row's keyword, or else its category or product. It has no bid yet."""
        text = self._columns.text
        typed, named = self._typed(row), text(row, "product") or text(row, "category")
        if cell := text(row, "keyword"):
            term = self._keyword(row, cell, negative or self._all_negative, typed)
        elif negative or typed.match or not named:
            raise SkipError("no keyword" if "keyword" in self._columns else "no product")
        elif typed.negative:
            raise SkipError("a negative product or category; only a query can exclude one")
        else:
            match: RowMatch = "auto" if "target_return" in self._columns else "broad"
            term = Term("", "", match, False, category=self.id(row, "category"))
        if not term.negative:
            term.product = self.id(row, "product")
            if not (term.text or term.category or term.product):
                raise SkipError("no keyword, category or product", named)
            if term.product:
                check_stock(self._columns, row, self._log)
            term.impressions, term.clicks = self._counts(row)
            if term.text and text(row, "category"):
                term.assumed.append("a category beside a keyword is not read")
        return term

    def negatives(self, row: Row) -> Iterator[Term]:
        """Those in the row's `negative` cell, which may list several."""
        # Beside a keyword, the match type is the keyword's.
        beside = self._columns.text(row, "keyword")
        typed = Written(None, True) if beside else self._typed(row)
        cell = self._columns.text(row, "negative")
        for part in [cell] if read_keyword(cell).match else _LIST_SEPARATOR.split(cell):
            if part.strip():
                yield self._keyword(row, part.strip(), True, typed)

    def id(self, row: Row, meaning: str) -> str:
        return read_id(self._columns.text(row, meaning), meaning)

    def _lists_negatives(self) -> bool:
        """Whether the sheet is called "Negative keywords", and nothing in it says otherwise."""
        name = fold(self._columns.table.title)
        if not _NEGATIVES.search(name) or _MIXED.search(name) or "keyword" not in self._columns:
            return False
        written = [
            *map(read_match, self._columns.cells("match")),
            *map(read_keyword, self._columns.cells("keyword")),
        ]
        marked = any(each and each.negative for each in written)
        return not marked and not self._columns.cells("bid", "record", "negative", "polarity")

    def _typed(self, row: Row) -> Written:
        """What the row's columns say of its match type, and of its being a negative."""
        match, negative = None, False
        for cell in self._columns.texts(row, "match"):
            if (typed := read_match("" if numbers.is_blank(cell) else cell)) is None:
                raise SkipError("an unknown match type (--value names it)", cell)
            if match and typed.match and match != typed.match:
                raise self._columns.disagreement(row, "match")
            match, negative = match or typed.match, negative or typed.negative
        marks = map(read_match, self._columns.texts(row, "polarity"))
        return Written(match, negative or any(mark and mark.negative for mark in marks))

    def _keyword(self, row: Row, cell: str, negative: bool, typed: Written) -> Term:
        if is_error(cell):
            raise SkipError("a spreadsheet has spoilt the keyword", cell)
        if len(cell) > MAX_TEXT_CHARACTERS:
            raise SkipError(f"the keyword is over {MAX_TEXT_CHARACTERS:,} characters", cell)
        if not typed.match and "match" in self._columns and _PRODUCT_TARGET.fullmatch(cell):
            raise SkipError("a product target, not a keyword", cell)
        written = read_keyword(cell)
        match = typed.match or written.match
        if self._by_notation:
            match = written.match or "broad"
        elif written.match and written.match != match:
            raise SkipError("the keyword's notation and its match type disagree", cell)
        if _CONTROL.search(written.text):
            raise SkipError("the keyword holds a control character", cell)
        try:
            spelling = to_words(written.text, "the keyword")
        except Refusal as refusal:
            raise SkipError.of(refusal, cell) from None
        negative = negative or typed.negative or written.negative
        default = "broad" if negative else self._default_match
        term = Term(written.text, spelling, match or default, negative)
        if not match and not negative:
            term.assumed.append(f"no match type, so {default} (--default-match)")
        if written.minus:
            untyped = Written(None, True)
            term.minus = tuple(
                self._keyword(row, w.lstrip("!"), True, untyped) for w in written.minus
            )
        return term

    def _counts(self, row: Row) -> tuple[int, int]:
        cells = self._columns.text(row, "impressions"), self._columns.text(row, "clicks")
        if any(map(numbers.is_blank, cells)):
            return 0, 0
        try:
            return numbers.read_count(cells[0]), numbers.read_count(cells[1])
        except numbers.UnreadableError:
            remark = "impressions and clicks left out, for they are not counts"
            self._log.note(row.number, remark, " and ".join(cells))
            return 0, 0
