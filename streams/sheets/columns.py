"""What each column of a keyword sheet means, told from its header and, in doubt, from its cells.

A meaning may have several columns: Amazon names the campaign in one column on the campaign's own
row and in another on the rows below it.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

from streams.errors import UserError
from streams.messages.reasons import quote, suggest
from streams.sheets.notation import by_key, fold, key_of, read_match, read_record
from streams.sheets.numbers import CURRENCY, is_blank
from streams.sheets.options import VALUES, Options
from streams.sheets.summary import SheetLog
from streams.sheets.tables import Row, Table
from streams.sheets.vocabulary import FALLBACKS, HEADERS, OF_ACCOUNTS, STRUCTURE

BUDGETS = ("budget", "daily_budget", "total_budget")
_MEANINGS, _FALLBACK_MEANINGS = by_key(HEADERS | STRUCTURE), by_key(FALLBACKS)
_ACCOUNT_MEANINGS = by_key(OF_ACCOUNTS)
_RANKS = {key: rank for rank, key in enumerate(_MEANINGS)}
_ASIDE = re.compile(
    rf"[(\[]\s*(?:(?i:informational only|read only)|(?!CP[AMV])(?:in )?(?P<in>{CURRENCY}))\s*[)\]]"
    rf"|\s(?:in )?(?:USD|EUR|GBP|[$\u00a3\u20ac])$"
)
_EMPTY = ("", "-", "--")
_YES, _NO = ("true", "yes", "y", "x", "1"), ("false", "no", "n", "0")
_MEASURED = re.compile(r"\b(?:cost|spend|volume|searches|conversions|ctr)\b(?! per click)")


def find_meanings(
    headers: list[str], chosen: Mapping[str, str], as_campaigns: bool = False
) -> dict[str, list[int]]:
    """The columns of each meaning, as far as the headers tell."""
    found: dict[str, list[int]] = {}
    settled = set()
    for meaning, header in chosen.items():
        if not header:
            settled.add(meaning)
        elif named := chosen_column(headers, header):
            found[meaning] = named
    if "advertiser" in found and not as_campaigns:
        settled.add("campaign")  # Or the campaigns would be the advertisers all the same.
    if chosen.get("status") == "":
        settled.add("status_reasons")
    if "campaign_status" in chosen and not as_campaigns:
        settled.add("advertiser_status")  # The campaigns are the advertisers.
    taken = {columns[0] for columns in found.values()}
    for meanings in (_MEANINGS, _FALLBACK_MEANINGS, *[_ACCOUNT_MEANINGS] * as_campaigns):
        settled |= found.keys()
        for index, key in enumerate(map(_bare, headers)):
            if key in meanings and meanings[key] not in settled and index not in taken:
                found.setdefault(meanings[key], []).append(index)
    return found


def chosen_column(headers: list[str], choice: str) -> list[int]:
    """The first column with this header, or else the one with this number, or none."""
    key, number = key_of(choice), column_index(choice)
    named = [at for at, header in enumerate(headers) if key_of(header) == key]
    return named[:1] or [at for at in range(len(headers)) if at == number]


def column_index(choice: str) -> int | None:
    """The index of a column that is named by its number, counted from 1."""
    return int(choice) - 1 if re.fullmatch("[1-9][0-9]{0,4}", choice) else None


def by_header(chosen: Mapping[str, str]) -> dict[str, str]:
    """The choices that can help to find the header row, as a column's number cannot."""
    return {meaning: header for meaning, header in chosen.items() if column_index(header) is None}


def _bare(header: str) -> str:
    return key_of(_ASIDE.sub("", header[:200]))


@dataclass
class Columns:
    """The cells of a table's rows, by meaning."""

    table: Table
    header: Row
    meanings: dict[str, list[int]]

    def __contains__(self, meaning: str) -> bool:
        return meaning in self.meanings

    def has_any(self, *meanings: str) -> bool:
        return not self.meanings.keys().isdisjoint(meanings)

    @property
    def targets(self) -> tuple[str, ...]:
        """The meanings that a row may bid on. In a bulk file a product is an ad, and has no bid."""
        return ("keyword",) if "record" in self else ("keyword", "product", "category")

    def texts(self, row: Row, meaning: str) -> list[str]:
        """The row's cells of this meaning that hold something."""
        if meaning not in self.meanings:
            return []
        return [cell for i in self.meanings[meaning] if (cell := row.cell(i)) not in _EMPTY]

    def text(self, row: Row, meaning: str) -> str:
        if (indexes := self.meanings.get(meaning)) is None:
            return ""
        if len(indexes) == 1:
            cells, index = row.cells, indexes[0]
            return cells[index] if index < len(cells) and cells[index] not in _EMPTY else ""
        texts = self.texts(row, meaning)
        if len(set(texts)) > 1 and meaning in HEADERS:
            raise self.disagreement(row, meaning)
        return texts[0] if texts else ""

    def distinct(self, *indexes: int) -> set[str]:
        """What these columns hold, but for blanks and the header's repeats."""
        cells = {row.cell(index) for index in indexes for row in self.table.rows}
        return {cell for cell in cells - set(self.header.cells) if not is_blank(cell)}

    def cells(self, *meanings: str) -> set[str]:
        return self.distinct(*(index for m in meanings for index in self.meanings.get(m, ())))

    def currencies(self, *meanings: str) -> set[str]:
        """Those that the headers name, as `Bid (JPY)` does."""
        headers = [self.header.cell(i) for m in meanings for i in self.meanings.get(m, ())]
        return {aside["in"] for aside in map(_ASIDE.search, headers) if aside and aside["in"]}

    def label(self, index: int) -> str:
        header = self.header.cell(index)
        return quote(header) if header else f"column {index + 1}"

    def headers(self, meaning: str) -> list[str]:
        return [self.label(index) for index in self.meanings[meaning]]

    def unused(self) -> list[int]:
        used = {index for columns in self.meanings.values() for index in columns}
        spare = [index for index in range(len(self.header.cells)) if index not in used]
        return [index for index in spare if self.header.cells[index] or self.distinct(index)]

    def describe(self, log: SheetLog, meanings: Iterable[str]) -> None:
        log.about = self.table.saved_as
        if number := self.header.number:
            log.about += f", header in row {number}"
        elif not any(self.header.cells):
            log.about += ", no header"
        log.columns = {m: self.headers(m) for m in meanings if m in self}
        log.unused = list(map(self.label, self.unused()))
        for row in self.table.titles:
            log.skip(row.number, "above the header")

    def error(self, row: Row, problem: str) -> UserError:
        return UserError(f"{self.table.name}, row {row.number}: {problem}")

    def disagreement(self, row: Row, meaning: str) -> UserError:
        names = self.headers(meaning)
        advice = f"choose one with --column {meaning}={names[0]}"
        return self.error(row, f"the columns {' and '.join(names)} disagree; {advice}")


def read_columns(table: Table, options: Options) -> Columns | None:
    """None for a table without a header, unless the user has numbered its columns."""
    header = table.header
    if header is None:
        if not table.rows or all(column_index(c) is None for c in options.columns.values()):
            return None
        header = Row(0, [""] * max(len(row.cells) for row in table.rows))
    meanings = find_meanings(header.cells, options.columns, options.campaigns)
    if _has_targets(meanings, options):
        meanings = find_meanings(header.cells, options.columns, as_campaigns=True)
        meanings.pop("category", None)  # The catalogue has it.
    else:
        meanings.pop("target_return", None)
    columns = Columns(table, header, meanings)
    _replace_values(columns, options.values)
    _settle_type(columns)
    for meaning, settle in _SETTLERS.items():
        if meaning in columns and meaning not in options.columns:
            columns.meanings[meaning] = settle(columns, columns.meanings[meaning])
    columns.meanings = {meaning: found for meaning, found in columns.meanings.items() if found}
    _settle_shop(columns, options.columns)
    return columns


def _settle_shop(columns: Columns, chosen: Mapping[str, str]) -> None:
    """Variants and stock are read only beside products. Shopify calls their seller the vendor."""
    if "product" not in columns or "record" in columns:
        for meaning in ("parent", "availability", "stock"):
            columns.meanings.pop(meaning, None)
    elif "parent" in columns and "advertiser" not in chosen.keys() | columns.meanings.keys():
        for index in columns.unused():
            if _bare(columns.header.cells[index]) == "vendor":
                columns.meanings["advertiser"] = [index]


def check_chosen(sheets: list[Columns], options: Options) -> None:
    """Stops at a `--column` that no sheet has."""
    headers = [cell for columns in sheets for cell in columns.header.cells]
    for meaning, header in options.columns.items():
        numbered = column_index(header) is not None and any(meaning in c for c in sheets)
        if header and not numbered and key_of(header) not in map(key_of, headers):
            problem = f"no sheet has a column {quote(header)}{suggest(header, headers)}"
            raise UserError(f"--column {meaning}: {problem}")


def _has_targets(meanings: Collection[str], options: Options) -> bool:
    """Whether it is a sheet of products with a target return. Bids keep it a sheet of bids."""
    if "target_return" not in meanings or "product" not in meanings:
        return False
    is_wanted = "bid" not in meanings or options.campaigns or "target_return" in options.columns
    return is_wanted and "keyword" not in meanings and "record" not in meanings


def _replace_values(columns: Columns, values: Sequence[tuple[str, str]]) -> None:
    """Puts the vocabulary's own words in place of those that `--value` explains."""
    words: dict[int, dict[str, str]] = defaultdict(lambda: defaultdict(str))
    for meaning, text in values:
        for index in {i for name in VALUES[meaning] for i in columns.meanings.get(name, ())}:
            words[index][key_of(text) or text] += "" if meaning == "blank" else f" {meaning}"
    for index, by_text in words.items():
        said = {c: by_text.get(key_of(c) or c, c).strip() for c in columns.distinct(index)}
        for row in columns.table.rows:
            if row.cell(index) in said:
                row.cells[index] = said[row.cells[index]]


def _settle_type(columns: Columns) -> None:
    """Under "Type" Microsoft puts the kind of row, and Google the match type."""
    indexes = columns.meanings.pop("type", [])
    cells = columns.distinct(*indexes)
    types = [typed for cell in cells if (typed := read_match(cell))]
    records = {read_record(cell) for cell in cells if key_of(cell) != "negative"} - {"other"}
    if records and "record" not in columns and not any(typed.match for typed in types):
        columns.meanings["record"] = indexes
    elif any(typed.match or typed.negative for typed in types):
        columns.meanings.setdefault("match", []).extend(indexes)


def _settle_match(columns: Columns, indexes: list[int]) -> list[int]:
    """The columns that hold match types. One that only marks negatives becomes the `polarity`."""
    said = {i: list(filter(None, map(read_match, columns.distinct(i)))) for i in indexes}
    keys = {index: _bare(columns.header.cells[index]) for index in indexes}
    typed = [index for index in indexes if any(written.match for written in said[index])]
    if "search_term" in columns:
        # There a plain "Match type" tells how the search matched, and not what the keyword is.
        own = [i for i in typed if _RANKS.get(keys[i], len(_RANKS)) < _RANKS["match"]]
        typed = own or typed
    # Values that are not known stay in sight, unless the header may mean "Brand" or "Generic".
    kept = typed or [index for index in indexes if keys[index] != "keywordtype"]
    marks = [i for i in indexes if i not in kept and any(written.negative for written in said[i])]
    columns.meanings.setdefault("polarity", []).extend(marks)
    return kept


def _settle_negative(columns: Columns, indexes: list[int]) -> list[int]:
    """A column of yes and no holds no negatives, but says which keywords are."""
    flags = [
        index
        for index in indexes
        if "keyword" in columns and all(c.lower() in _YES + _NO for c in columns.distinct(index))
    ]
    for index in flags:
        for row in columns.table.rows:
            if row.cell(index).lower() in _YES:
                row.cells[index] = "negative"
    columns.meanings.setdefault("polarity", []).extend(flags)
    return [index for index in indexes if index not in flags]


def _settle_bid(columns: Columns, indexes: list[int]) -> list[int]:
    """Beside figures of what happened, a plain "CPC" is the price that was paid."""
    measured = columns.has_any("impressions", "clicks") or any(
        _MEASURED.search(fold(header)) for header in columns.header.cells
    )
    paid = measured and _bare(columns.header.cells[indexes[0]]) in _FALLBACK_MEANINGS
    return [] if paid else indexes


def _best(columns: Columns, indexes: list[int]) -> list[int]:
    """The filled column whose header the vocabulary lists first: an id before a name."""
    # Under "Product" Amazon puts the kind of campaign.
    filled = [
        index
        for index in indexes
        if any(not cell.lower().startswith("sponsored ") for cell in columns.distinct(index))
    ]
    return sorted(filled, key=lambda index: _RANKS[_bare(columns.header.cells[index])])[:1]


def _settle_date(columns: Columns, indexes: list[int]) -> list[int]:
    """In a report on keywords, a plain "End date" closes the period that is reported."""
    report = columns.has_any("impressions", "clicks") and "keyword" in columns
    if report and not columns.has_any("record", *BUDGETS):
        indexes = [i for i in indexes if re.search("[ck]ampa", _bare(columns.header.cells[i]))]
    return _best(columns, indexes)


_SETTLERS = {
    "match": _settle_match,
    "negative": _settle_negative,
    "bid": _settle_bid,
    "product": _best,
    "parent": _best,
    "category": _best,
    "start": _settle_date,
    "end": _settle_date,
}
