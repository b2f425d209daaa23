"""An RSS or Atom feed as a table, with a row for each item and a column for each kind of child.

A document type is the only place where entities can be declared, so one with declarations is
refused before any is read. Nothing outside the file is ever opened.
"""

import codecs
import re
from collections.abc import Callable
from xml.parsers import expat

from streams.errors import UserError
from streams.sheets.tables import Row, Table

_ITEMS = ("item", "entry", "product")
_MOST_COLUMNS = 500
_START = re.compile(rb"(?:\xff\xfe|\xfe\xff|\xef\xbb\xbf)?[\s\0]*<\0?[?!a-zA-Z]")


def is_xml(data: bytes) -> bool:
    return _START.match(data) is not None


class _Items:
    """Only an item's own children count: the price within `g:shipping` is not the product's."""

    def __init__(self, is_wanted: Callable[[str], bool]) -> None:
        self.rows: list[Row] = []
        self.columns: dict[str, int] = {}
        self.unused: dict[str, None] = {}
        self._is_wanted = is_wanted
        self._depth = 0  # within an item, which is at 1
        self._text: list[str] = []
        self._children: dict[str, dict[bool, list[str]]] = {}

    def start(self, tag: str, attributes: object) -> None:
        if self._depth or tag.rpartition(":")[2] in _ITEMS:
            self._depth += 1
        if self._depth == 2:
            self._text.clear()

    def text(self, text: str) -> None:
        if self._depth == 2:
            self._text.append(text)

    def end(self, tag: str) -> None:
        prefix, _, name = tag.rpartition(":")
        if self._depth == 2 and self._has_column(name):
            text = " ".join("".join(self._text).split())
            self._children.setdefault(name, {}).setdefault(bool(prefix), []).append(text)
        elif self._depth == 1:
            cells = [""] * len(self.columns)
            for name, texts in self._children.items():
                # Atom has an `id` of its own beside `g:id`.
                cells[self.columns[name]] = "\n".join(texts[max(texts)]).strip()
            self.rows.append(Row(len(self.rows) + 1, cells))
            self._children = {}
        self._depth = max(self._depth - 1, 0)

    def _has_column(self, name: str) -> bool:
        is_new = name not in self.columns and name not in self.unused
        if is_new and len(self.columns) < _MOST_COLUMNS and self._is_wanted(name):
            self.columns[name] = len(self.columns)
        elif is_new and len(self.unused) < _MOST_COLUMNS:
            self.unused[name] = None
        return name in self.columns


def parse_xml(name: str, data: bytes, is_wanted: Callable[[str], bool]) -> Table:
    """Rows are numbered by item, as a feed may be one line. A repeated child adds a line."""
    items, parser = _Items(is_wanted), expat.ParserCreate()

    def refuse(problem: str) -> UserError:
        return UserError(f"{name}, line {parser.CurrentLineNumber}: {problem}")

    def check_type(kind: str, system: str | None, public: str | None, declares: bool) -> None:
        if declares or system:
            raise refuse("has a DOCTYPE that may declare entities, which are not read; remove it")

    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = items.start, items.end
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = items.text, check_type
    try:
        # Templates leave blank lines before the declaration, where XML allows none.
        parser.Parse(data.removeprefix(codecs.BOM_UTF8).lstrip(), True)
    except expat.ExpatError as error:
        raise refuse(f"is not well-formed XML ({expat.ErrorString(error.code)})") from None
    except (LookupError, ValueError):
        raise refuse("has an encoding that cannot be read; save the feed as UTF-8") from None
    header = Row(0, [*items.columns, *items.unused])
    return Table(name, name, "XML, with its items as rows", [], header, items.rows)
