"""The sheets of a workbook, as grids of values.

calamine reads a cell that holds an error, or a formula that was never worked out, as a blank, and
a blank budget is no cap. So those cells are turned into text before it sees them. The old binary
format cannot be edited so, and goes to xlrd, which tells errors from blanks.

Neither applies a number's format. One that pads with zeros makes a code of it, such as the SKU
`00417`, so those cells are turned into the text that they show.
"""

import html
import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple
from xml.etree import ElementTree

import xlrd
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from streams.errors import UserError
from streams.files.unpacking import OLD_EXCEL, ZIP

_SHEET_PART = re.compile(r"xl/worksheets/[^/]+\.xml|content\.xml")
_FORMULA = rb"<(?:\w+:)?f\b[^<>]*+(?:(?<=/)>|>[^<]*+</(?:\w+:)?f>)"
# Errors in xlsx, formulas without a value in xlsx, and errors and codes in ods. Each has a quick
# sign that a part may hold such cells, their pattern, and what they become.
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
    (
        rb"<text:p>0[0-9]",
        rb'office:value-type="float" office:value="[0-9]+"([^<>]*>\s*<text:p>0[0-9][-0-9 ]*<)',
        rb'office:value-type="string"\1',
    ),
)
_WHOLE_NUMBER = re.compile(
    rb"""<((?:\w+:)?)c\s(?![^<>]*\bt=["'][^n])([^<>]*)>\s*(?:"""
    + _FORMULA
    + rb")?\s*<\1v>([0-9]{1,15})(?:\.0)?</\1v>"
)
_FORMAT_PIECE = re.compile(r'(0)|"([^"]*)"|\\(.)|([- ])')


class Sheet(NamedTuple):
    """`merged` has the first and the last cell of each merged range, as (row, column)."""

    name: str
    hidden: bool
    grid: list[list[object]]
    merged: Sequence[tuple[tuple[int, int], tuple[int, int]]]


def is_workbook(data: bytes) -> bool:
    return data.startswith((ZIP, OLD_EXCEL))


def read_sheets(name: str, data: bytes, most_bytes: int) -> list[Sheet]:
    """`most_bytes` is the limit on the workbook once it is unpacked."""
    try:
        if data.startswith(OLD_EXCEL):
            return list(_old_sheets(data))
        archive = zipfile.ZipFile(io.BytesIO(data))
        if not {"[Content_Types].xml", "content.xml"} & set(archive.namelist()):
            raise UserError(f"{name}: is a zip archive, not a workbook; unpack it first")
        if sum(member.file_size for member in archive.infolist()) > most_bytes:
            raise UserError(f"{name}: must hold at most {most_bytes:,} bytes; split it")
        return list(_sheets(_with_cells_as_text(archive) or data))
    except (UserError, MemoryError):
        raise
    except Exception as error:  # xlrd and zipfile fail in ways without number.
        cause = " ".join(str(error).split())
        problem = f"is a damaged, protected or oversized workbook ({cause})"
        raise UserError(f"{name}: {problem}") from None


def _pads(number_format: str) -> bool:
    zeros = sum(bool(piece[1]) for piece in _FORMAT_PIECE.finditer(number_format))
    return zeros > 1 and not _FORMAT_PIECE.sub("", number_format)


def _padded(number: int, number_format: str) -> str:
    pieces = [piece.groups("") for piece in _FORMAT_PIECE.finditer(number_format)]
    places = [at for at, piece in enumerate(pieces) if piece[0]]
    shown, digits = ["".join(piece) for piece in pieces], str(number).zfill(len(places))
    for at in reversed(places[1:]):
        digits, shown[at] = digits[:-1], digits[-1]
    shown[places[0]] = digits
    return "".join(shown)


def _padding_styles(archive: zipfile.ZipFile) -> dict[bytes, str]:
    """The number format of each style of an xlsx that pads with zeros."""
    if "xl/styles.xml" not in archive.namelist():
        return {}
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    codes = {
        each.get("numFmtId"): each.get("formatCode", "")
        for each in styles.iterfind("{*}numFmts/{*}numFmt")
    }
    used = [codes.get(each.get("numFmtId"), "") for each in styles.iterfind("{*}cellXfs/{*}xf")]
    return {b"%d" % style: code for style, code in enumerate(used) if _pads(code)}


def _as_shown(styles: dict[bytes, str], cell: re.Match[bytes]) -> bytes:
    prefix, attributes, number = cell.groups()
    style = re.search(rb"""\bs=["']([0-9]+)""", attributes)
    if not style or style[1] not in styles:
        return cell[0]
    shown = html.escape(_padded(int(number), styles[style[1]])).encode()
    untyped = re.sub(rb"""\bt=["']n["']""", b"", attributes)
    return b'<%sc %s t="str"><%sv>%s</%sv>' % (prefix, untyped, prefix, shown, prefix)


def _with_cells_as_text(archive: zipfile.ZipFile) -> bytes | None:
    """None if there is nothing to change."""
    changed, styles = {}, _padding_styles(archive)
    for name in filter(_SHEET_PART.fullmatch, archive.namelist()):
        part = saved = archive.read(name)
        for sign, cell, text in _REWRITES:
            if re.search(sign, part):
                part = re.sub(cell, text, part)
        if styles:
            part = _WHOLE_NUMBER.sub(partial(_as_shown, styles), part)
        if part != saved:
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
    codes = [book.format_map[style.format_key].format_str or "" for style in book.xf_list]
    styles = {style: code for style, code in enumerate(codes) if _pads(code)}

    def value(cell: xlrd.sheet.Cell) -> object:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_NUMBER and cell.xf_index in styles and cell.value % 1 == 0:
            return _padded(int(cell.value), styles[cell.xf_index])
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    for sheet in book.sheets():
        grid = [[value(cell) for cell in row] for row in sheet.get_rows()]
        merged = [((top, left), (end - 1, r - 1)) for top, end, left, r in sheet.merged_cells]
        yield Sheet(sheet.name, bool(sheet.visibility), grid, merged)
