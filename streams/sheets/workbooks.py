"""The sheets of a workbook, as grids of values.

calamine reads a cell that holds an error, or a formula that was never worked out, as a blank, and
a blank budget is no cap. So those cells are turned into text before it sees them. The old binary
format cannot be edited so, and goes to xlrd, which tells errors from blanks.
"""

import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import xlrd
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from streams.errors import UserError

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_SHEET_PART = re.compile(r"xl/worksheets/[^/]+\.xml|content\.xml")
_FORMULA = rb"<(?:\w+:)?f\b[^<>]*+(?:(?<=/)>|>[^<]*+</(?:\w+:)?f>)"
# Errors in xlsx, formulas without a value in xlsx, and errors in ods. Each has a quick sign that a
# part may hold such cells, their pattern, and what they become.
_REWRITES = (
    (rb"""t=["']e["']""", rb"""(<(?:\w+:)?c\s[^<>]*?\bt=)["']e["']""", rb'\1"str"'),
    (
        rb"[<:]f[ >]",
        rb"""<((?:\w+:)?)c\s(?![^<>]*t=["']str)[^<>]*?\b(r=["']\w+["'])[^<>]*>\s*"""
        + _FORMULA
        + rb"\s*(?:<\1v\s*/>|<\1v></\1v>)?\s*</\1c>",
        rb'<\1c \2 t="str"><\1v>#FORMULA WITHOUT A SAVED VALUE!</\1v></\1c>',
    ),
    (rb'value-type="error"', rb'(?:office:string-value="" )?calcext:value-type="error"', rb""),
)


class Sheet(NamedTuple):
    """`merged` has the first and the last cell of each merged range, as (row, column)."""

    name: str
    hidden: bool
    grid: list[list[object]]
    merged: Sequence[tuple[tuple[int, int], tuple[int, int]]]


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _OLD_EXCEL))


def read_sheets(name: str, data: bytes, most_bytes: int) -> list[Sheet]:
    """`most_bytes` is the limit on the workbook once it is unpacked."""
    try:
        if data.startswith(_OLD_EXCEL):
            return list(_old_sheets(data))
        archive = zipfile.ZipFile(io.BytesIO(data))
        if not {"[Content_Types].xml", "content.xml"} & set(archive.namelist()):
            raise UserError(f"{name}: is a zip archive, not a workbook; unpack it first")
        if sum(member.file_size for member in archive.infolist()) > most_bytes:
            raise UserError(f"{name}: must hold at most {most_bytes:,} bytes; split it")
        return list(_sheets(_with_errors_as_text(archive) or data))
    except (UserError, MemoryError):
        raise
    except Exception as error:  # xlrd and zipfile fail in ways without number.
        cause = " ".join(str(error).split())
        problem = f"is a damaged, protected or oversized workbook ({cause})"
        raise UserError(f"{name}: {problem}") from None


def _with_errors_as_text(archive: zipfile.ZipFile) -> bytes | None:
    """None if there is nothing to change."""
    changed = {}
    for name in filter(_SHEET_PART.fullmatch, archive.namelist()):
        part = archive.read(name)
        for sign, cell, text in _REWRITES:
            if re.search(sign, part):
                part, count = re.subn(cell, text, part)
                if count:
                    changed[name] = part
    if not changed:
        return None
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as copy:
        for name in archive.namelist():
            copy.writestr(name, changed.get(name) or archive.read(name))
    return packed.getvalue()


def _sheets(data: bytes) -> Iterator[Sheet]:
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    for about in book.sheets_metadata:
        if about.typ == SheetTypeEnum.WorkSheet:
            sheet = book.get_sheet_by_name(about.name)
            grid: list[list[object]] = [[*row] for row in sheet.to_python(skip_empty_area=False)]
            hidden = about.visible != SheetVisibleEnum.Visible
            yield Sheet(about.name, hidden, grid, sheet.merged_cell_ranges or ())


def _old_sheets(data: bytes) -> Iterator[Sheet]:
    book = xlrd.open_workbook(file_contents=data, formatting_info=True, logfile=io.StringIO())

    def value(cell: xlrd.sheet.Cell) -> object:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    for sheet in book.sheets():
        grid = [[value(cell) for cell in row] for row in sheet.get_rows()]
        merged = [((top, left), (end - 1, r - 1)) for top, end, left, r in sheet.merged_cells]
        yield Sheet(sheet.name, bool(sheet.visibility), grid, merged)
