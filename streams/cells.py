"""Writing CSV in which users' text stays text, whatever spreadsheet opens it."""

import unicodedata
from collections.abc import Iterable, Iterator


def as_text(text: str) -> str:
    """An apostrophe keeps a spreadsheet from running the cell. Take one off to get the text."""
    first = unicodedata.normalize("NFKC", text[:1])[:1]
    return f"'{text}" if text and (first in "=+-@' " or not first.isprintable()) else text


def csv_lines(header: Iterable[str], rows: Iterable[Iterable[str | int]]) -> Iterator[str]:
    yield ",".join(header) + "\r\n"
    for row in rows:
        yield ",".join([_quoted(c) if isinstance(c, str) else str(c) for c in row]) + "\r\n"


def _quoted(text: str) -> str:
    """Always: where Excel splits at semicolons, `a;=1+1` would hold a formula."""
    return '"' + as_text(text).replace('"', '""') + '"'
