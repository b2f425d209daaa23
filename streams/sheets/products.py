"""What a shop's own export says of its products: which are variants, and which cannot be bought."""

from streams.sheets import numbers
from streams.sheets.columns import Columns
from streams.sheets.notation import is_on_sale, unguarded
from streams.sheets.options import STATUS_COLUMNS
from streams.sheets.summary import SheetLog, SkipError
from streams.sheets.tables import Row

_STATES = (*STATUS_COLUMNS, "availability")


def fill_variants(columns: Columns) -> None:
    """Shops write a product's seller and status once, so its variants' rows are given them.

    A variant names its product's own row, by SKU or as `id:7`, or else shares a handle with the
    rows before it. A product that has a row of its own overrules its variants if it is off.
    """
    if "parent" not in columns:
        return
    rows, text = columns.table.rows, columns.text
    products = {f"id:{text(row, 'id')}": row for row in rows}
    products |= {unguarded(text(row, "product")): row for row in rows}
    firsts: dict[str, Row] = {}
    for row in rows:
        if not (parent := unguarded(text(row, "parent"))):
            continue
        first = firsts.setdefault(parent, products.get(parent, row))
        if text(row, "advertiser") not in ("", text(first, "advertiser")):
            first = firsts[parent] = row  # Two sellers may use one handle.
        for meaning in ("advertiser", "campaign", *_STATES):
            for index in columns.meanings.get(meaning, ()):
                cell = first.cell(index)
                is_off = meaning in _STATES and is_on_sale(cell) is False
                if not row.cell(index) or (is_off and first is products.get(parent)):
                    row.cells.extend([""] * (index + 1 - len(row.cells)))
                    row.cells[index] = cell


def check_stock(columns: Columns, row: Row, log: SheetLog) -> None:
    """Skips a product that cannot be bought. A count of 0 may only mean that nobody counts."""
    for meaning in ("availability", "stock"):
        for cell in columns.texts(row, meaning):
            if is_on_sale(cell) or numbers.is_blank(cell):
                continue
            if is_on_sale(cell) is None:
                log.note(row.number, "it bids, though its availability is not known", cell)
            elif meaning == "stock" and cell[-1].isdigit():
                log.note(row.number, "it bids, though its stock is 0 or less")
            else:
                raise SkipError("the product is out of stock or not published", cell)
