"""A CSV, TSV or workbook as tables of text.

The bytes decide the format, never the file's name. The caller knows what a header looks like, so
its `score` chooses both the header row and the delimiter: counting separators would be fooled by
title rows, ragged rows and decimal commas.
"""

import codecs
import csv
import gzip
import io
import re
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from streams.errors import UserError
from streams.files.unpacking import GZIP
from streams.sheets.workbooks import Sheet, is_workbook, read_sheets

MAX_FILE_BYTES = 1_000_000_000
HEADER_SEARCH_ROWS = 50
_LONGEST_CELL = 16_000_000  # A shop's description of a product may hold its pictures.

_DELIMITERS = {",": "commas", "\t": "tabs", ";": "semicolons", "|": "bars"}
# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "UTF-32",
    codecs.BOM_UTF32_BE: "UTF-32",
    codecs.BOM_UTF16_LE: "UTF-16",
    codecs.BOM_UTF16_BE: "UTF-16",
    codecs.BOM_UTF8: "UTF-8",
}
_SEPARATOR_HINT = re.compile(r'"?sep=(.)"?[,;\t]*\s*', re.IGNORECASE)
# Any bytes are Windows-1252, but other code pages read as runs of accents or as signs in a word.
_NOT_WESTERN = re.compile(
    rb"[\xa1-\xff]{4}|[a-zA-Z][\xa4\xa6\xa8\xac\xaf\xb1\xb3\xb6\xb8\xb9\xbe\xbf][a-z\xa1-\xff]"
)
_WESTERN_UTF_8 = re.compile(rb"\xc3[\xa0-\xbf]|\xe2[\x80\x82][\x80-\xbf]")
_INVISIBLE = dict.fromkeys([0x1A, 0x200B, 0x200E, 0x200F, 0xFEFF])

Score = Callable[[list[str]], int]


class EncodingError(UserError):
    def __init__(self, problem: str) -> None:
        super().__init__(f"{problem}; save the file as UTF-8")


class Number(str):
    """A cell that a workbook holds as a number, so that its point is certainly a decimal point."""


class Row(NamedTuple):
    """`number` is the row of a sheet, or the line of a text file, counted from 1."""

    number: int
    cells: list[str]

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""


@dataclass
class Table:
    """Rows that are not empty, their cells trimmed. Without a header, all are in `rows`.

    `name` says where the table is, and `title` is what its sheet or else its file is called.
    """

    name: str
    title: str
    saved_as: str
    titles: list[Row]
    header: Row | None
    rows: list[Row]
    hidden: bool = False


def read_tables(path: Path, score: Score, encoding: str | None = None) -> list[Table]:
    """One table for a text file, and one for each sheet of a workbook."""
    return parse_tables(str(path), read_bytes(path), score, encoding)


def parse_tables(name: str, data: bytes, score: Score, encoding: str | None) -> list[Table]:
    if is_workbook(data):
        return parse_workbook(name, data, score)
    return [parse_text(name, *decode_text(name, data, encoding), score)]


def read_bytes(path: Path) -> bytes:
    """Unpacked, if it is gzipped."""
    if (size := path.stat().st_size) <= MAX_FILE_BYTES:
        data = path.read_bytes()
        if data.startswith(GZIP):
            try:
                data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_FILE_BYTES + 1)
            except (OSError, EOFError, zlib.error):
                raise UserError(f"{path}: is a damaged or incomplete gzip file") from None
        size = len(data)
    if size > MAX_FILE_BYTES:
        raise UserError(f"{path}: must hold at most {MAX_FILE_BYTES:,} bytes; split it")
    return data


def decode_text(name: str, data: bytes, encoding: str | None) -> tuple[str, str]:
    """The text, and its encoding. A byte-order mark overrules `encoding`."""
    marked = next((e for mark, e in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)
    encoding = marked or encoding or _guess_encoding(name, data)
    try:
        text = data.decode(encoding)
    except LookupError:
        raise UserError(f"--encoding: {encoding!r} is not a text encoding") from None
    except UnicodeError:
        raise EncodingError(f"{name}: is not {encoding} text") from None
    if "\0" in text:
        raise UserError(f"{name}: is neither text nor a workbook; save it as CSV or xlsx")
    return text, encoding


def _guess_encoding(name: str, data: bytes) -> str:
    start = data[:1024]
    if start.count(0) > len(start) // 8:
        return "UTF-16-LE" if start[1::2].count(0) > start[::2].count(0) else "UTF-16-BE"
    try:
        data.decode()
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if not data[: error.start].isascii() or _WESTERN_UTF_8.search(data):
            raise EncodingError(f"{name}: line {line} is not UTF-8, unlike others") from None
        if odd := _NOT_WESTERN.search(data):
            line = data.count(b"\n", 0, odd.start()) + 1
            raise EncodingError(f"{name}: line {line} is neither UTF-8 nor Western text") from None
        return "Windows-1252"
    return "UTF-8"


def parse_text(name: str, text: str, encoding: str, score: Score) -> Table:
    csv.field_size_limit(_LONGEST_CELL)
    lines = io.StringIO(text, newline=None).readlines()
    delimiters = list(_DELIMITERS)
    if lines and (hint := _SEPARATOR_HINT.fullmatch(lines[0])):
        delimiters, lines[0] = [hint[1]], "\n"

    def merit(delimiter: str) -> tuple[int, int]:
        start = islice(filter(str.strip, lines), HEADER_SEARCH_ROWS)
        # Each line is split alone, so that a stray quote cannot hide the header.
        rows = [next(_reader([line[:10_000]], delimiter)) for line in start]
        return max(((score(cells), len(cells)) for cells in rows), default=(0, 0))

    delimiter = max(delimiters, key=merit)
    saved_as = f"{encoding}, {_DELIMITERS.get(delimiter, repr(delimiter))}"
    return _table(name, Path(name).stem, saved_as, _records(name, lines, delimiter), score)


def _reader(lines: list[str], delimiter: str, strict: bool = False) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _records(name: str, lines: list[str], delimiter: str) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    done = 0
    try:
        for cells in reader:
            if reader.line_num > done + 1:
                # A cell may hold a line break, but a quote left open swallows the rows below it.
                list(_reader(lines[done : reader.line_num], delimiter, strict=True))
            yield Row(done + 1, [_trim(cell) for cell in cells])
            done = reader.line_num
    except csv.Error:
        problem = "a quotation mark is never closed, or a cell is too long"
        raise UserError(f"{name}, row {done + 1}: {problem}") from None


def parse_workbook(name: str, data: bytes, score: Score) -> list[Table]:
    tables = []
    for sheet in read_sheets(name, data, MAX_FILE_BYTES):
        tables.append(_table(f"{name} [{sheet.name}]", sheet.name, "workbook", _rows(sheet), score))
        tables[-1].hidden = sheet.hidden
    return tables


def _rows(sheet: Sheet) -> Iterator[Row]:
    grid = sheet.grid
    # A cell merged downwards, such as a campaign's name, stands for each row beside it.
    for (top, left), (bottom, _) in sheet.merged:
        for cells in grid[top + 1 : bottom + 1]:
            cells[left : left + 1] = grid[top][left : left + 1]
    for number, cells in enumerate(grid, 1):
        yield Row(number, [_as_text(value) for value in cells])


def _as_text(value: object) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        # Spreadsheets show 15 digits; the rest is the noise of binary fractions.
        return Number(f"{value:.15g}")
    return _trim(str(value))


def _trim(cell: str) -> str:
    return (cell if cell.isascii() and "\x1a" not in cell else cell.translate(_INVISIBLE)).strip()


def _table(name: str, title: str, saved_as: str, records: Iterable[Row], score: Score) -> Table:
    rows = [row for row in records if any(row.cells)]
    scores = [score(row.cells) for row in rows[:HEADER_SEARCH_ROWS]]
    if not any(scores):
        return Table(name, title, saved_as, [], None, rows)
    at = scores.index(max(scores))
    return Table(name, title, saved_as, rows[:at], rows[at], rows[at + 1 :])
