"""A file of search queries: one to a line, a column of a CSV, TSV or workbook, or JSON."""

import re
from pathlib import Path
from typing import NamedTuple

import msgspec

from streams.errors import UserError
from streams.files import read_messages
from streams.formats import UNREADABLE
from streams.messages.reasons import counted, quote
from streams.sheets import numbers, tables
from streams.sheets.columns import column_index
from streams.sheets.notation import is_error, is_total, key_of
from streams.sheets.tables import Row, Table
from streams.sheets.vocabulary import STRUCTURE
from streams.sheets.workbooks import is_workbook

# Best first: a search terms report has a keyword column too.
_HEADERS = f"""query, queries, search query, query text, {STRUCTURE["search_term"]}, search terms,
    top queries, consulta, consultas principales, Suchanfrage, requête"""
_EVERYDAY_WORDS = ("search", "term", "text", "keyword", "keywords")
_KNOWN = (*_HEADERS.split(","), *_EVERYDAY_WORDS)
_JSON = re.compile(r'(?:(?:```|//|#).*\n)*\s*(?:\[\s*)?\{\s*"')


class Queries(NamedTuple):
    """The queries in the file's order, repeats kept, and a line that says how they were found."""

    texts: list[str]
    account: str


def read_queries(path: Path, column: str | None = None) -> Queries:
    """`column` is the queries' header, their column's number, or their field."""
    keys = [key_of(header) for header in ([column] if column else _KNOWN)]
    cells, source = _read(path, keys, column)
    texts = [cell for cell in cells if any(map(str.isalnum, cell)) and not is_error(cell)]
    if not texts:
        raise UserError(f"{path}: holds no queries")
    others = len(cells) - len(texts)
    passed = f", and {counted(others, 'row')} left out as a total or without one" if others else ""
    found = counted(len(texts), "query", "queries")
    return Queries(texts, f"{path}: {found}, {source}{passed}")


def _read(path: Path, keys: list[str], column: str | None) -> tuple[list[str], str]:
    """A cell for each row, blank where it has no query, and where they were taken from."""
    # A column that is given by its number may have a header all the same.
    numbered = column_index(column or "") is not None
    headers = set(map(key_of, _KNOWN) if numbered else keys)

    def score(cells: list[str]) -> int:
        # A header with several columns outranks a title or a query that looks like one.
        found = not headers.isdisjoint(map(key_of, cells))
        return found * min(2, sum(map(bool, cells)))

    name, data = str(path), tables.read_bytes(path)
    if is_workbook(data):
        sheets = [sheet for sheet in tables.parse_workbook(name, data, score) if sheet.rows]
        sheets.sort(key=lambda sheet: (sheet.header is None, sheet.hidden))
        return _column(sheets[0], keys, column) if sheets else ([], "")
    text, encoding = tables.decode_text(name, data, None)
    text = text.lstrip("\ufeff")
    if _JSON.match(text):
        return _fields(path, keys)
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    headed = bool(lines) and score(re.split("[,;\t]", lines[0]))
    tabbed = bool(lines) and all("\t" in line for line in lines[:50])
    if column or headed or tabbed or path.suffix.lower() in (".csv", ".tsv"):
        return _column(tables.parse_text(name, text, encoding, score), keys, column)
    return lines, "one to a line"


def _fields(path: Path, keys: list[str]) -> tuple[list[str], str]:
    """The text of each `query` message, or of each object that has no type."""
    cells, names = [], set()
    for line, raw in read_messages(path):
        try:
            message = msgspec.json.decode(raw, type=dict[str, object])
        except UNREADABLE:
            raise UserError(f"{path}, line {line}: is not a JSON object") from None
        if key_of(str(message.get("type", "query"))) == "query":
            texts = {key_of(n): (n, text) for n, text in message.items() if isinstance(text, str)}
            name, text = next((texts[key] for key in keys if key in texts), ("", ""))
            names.add(name)
            cells.append(text.strip())
    return cells, f"from the field {' or '.join(map(quote, sorted(names - {''})))}"


def _column(table: Table, keys: list[str], column: str | None) -> tuple[list[str], str]:
    header, rows = table.header, table.rows
    if header and table.titles and not column and _is_query(header):
        rows = [*table.titles, header, *rows]
        header = None
    filled = [[str(cell) for cell in row.cells if cell] for row in rows]
    index = column_index(column or "")
    if index is None and header and len(header.cells) > 1:
        headers = [key_of(cell) for cell in header.cells]
        index = next(headers.index(key) for key in keys if key in headers)
    elif index is None and not header and (column or any(len(cells) > 1 for cells in filled)):
        index = None if column else _only_text_column(rows)
        if index is None:
            first = ", ".join(map(quote, filled[0][:8])) if filled else "nothing"
            problem = (
                f"has no column headed {quote(column or 'query')}; its first row holds {first}"
            )
            raise UserError(f"{table.name}: {problem}; name or number it with --query-column")
    name = header.cell(index or 0) if header else ""
    source = f"from the column {quote(name)}" if name else f"from column {(index or 0) + 1}"
    if index is None:
        # In a file of one column, a comma belongs to its query even without quotes.
        cells = [", ".join(cells) for cells in filled]
        return ["" if is_total(cell) else cell for cell in cells], source
    return ["" if _sums_up(row, index, rows) else str(row.cell(index)) for row in rows], source


def _is_query(header: Row) -> bool:
    """Whether what looks like a header, below the first row, is more likely a search."""
    return len(header.cells) == 1 and key_of(header.cells[0]) in _EVERYDAY_WORDS


def _only_text_column(rows: list[Row]) -> int | None:
    """The column of a table without a header, if all others hold ids or counts."""
    texts = {i for row in rows for i, cell in enumerate(row.cells) if cell and not cell.isdecimal()}
    return texts.pop() if len(texts) == 1 else None


def _sums_up(row: Row, index: int, rows: list[Row]) -> bool:
    """Whether the row is a total. People search for "total" too, so it must be at an edge."""
    cell = row.cell(index)
    at_edge = row is rows[0] or row in rows[-3:]
    return is_total(cell, at_edge and cell[:1].isupper() and any(map(numbers.is_amount, row.cells)))
