"""A whole import of feeds. Every file is read before a message is returned."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

from streams.errors import UserError
from streams.messages.reasons import counted, quote
from streams.sheets.advertisers import encode, units
from streams.sheets.columns import Columns, by_header, check_chosen
from streams.sheets.feeds.families import to_products
from streams.sheets.feeds.headers import HEADERS, find_meanings, read_columns
from streams.sheets.feeds.items import Fields, ItemReader
from streams.sheets.feeds.markup import is_xml, parse_xml
from streams.sheets.importing import Progress, unseen
from streams.sheets.options import Options
from streams.sheets.summary import SheetLog, SkipError, aside, mixed_currencies, sheet_lines
from streams.sheets.tables import Table, parse_tables, read_bytes

_IDS = ("sku", "id", "handle")


@dataclass
class Catalogue:
    """What some feeds hold, and the account of how they were read."""

    products: dict[str, Fields] = field(default_factory=dict)
    dated: set[str] = field(default_factory=set)  # those whose price depends on the day
    sheets: list[SheetLog] = field(default_factory=list)
    currencies: set[str] = field(default_factory=set)
    remarks: list[str] = field(default_factory=list)

    @property
    def is_empty(self) -> bool:
        return not self.products

    def lines(self, verbose: bool = False) -> Iterator[str]:
        yield from sheet_lines(self.sheets, verbose)
        products = self.products.values()
        found = aside(
            (sum(bool(fields.get("parent")) for fields in products), "with a parent"),
            (sum(fields.get("available") is False for fields in products), "not available"),
            (sum(not fields.get("title", True) for fields in products), "without a title"),
            (sum(not fields.get("price", True) for fields in products), "without a price above 0"),
        )
        yield f"Found {counted(len(products), 'product')}{found}."
        yield from self.remarks
        yield from mixed_currencies(self.currencies)


def import_feeds(
    paths: Sequence[Path],
    options: Options,
    previous: Sequence[Path] = (),
    retire: bool = False,
    progress: Progress = unseen,
    now: datetime | None = None,
) -> tuple[list[bytes], Catalogue]:
    """The `product` messages that bring the catalogue from the `previous` feeds to these."""
    now = now or datetime.now(UTC)
    new = _read(paths, options, progress, now)
    old = _read(previous, options, progress, now) if previous else Catalogue()
    changes = {}
    for id, fields in new.products.items():
        before = old.products.get(id, {})
        # A sale may have begun or ended since the previous feed was sent.
        if id in old.dated:
            before.pop("price", None)
        if changed := {k: v for k, v in fields.items() if k not in before or before[k] != v}:
            changes[id] = changed
        elif id not in old.products:
            changes[id] = {}
    if previous:
        gone = [id for id in old.products if id not in new.products]
        added = len(new.products.keys() - old.products.keys())
        fate = "now not available" if retire else "left as they are (--retire takes them off)"
        new.remarks.append(
            f"Since the previous feed: {added:,} new, {len(changes) - added:,} changed, "
            f"and {len(gone):,} no longer listed{', ' + fate if gone else ''}."
        )
        # To remove one would forget that it cannot be bought, and its ads would be shown again.
        changes |= {id: {"available": False} for id in gone if retire}
    return [_message(id, fields) for id, fields in changes.items()], new


def _message(id: str, fields: Fields) -> bytes:
    price = {} if fields.get("price") is None else {"price": units(fields["price"])}
    return encode({"type": "product", "id": str(id)} | fields | price)


def _read(paths: Sequence[Path], options: Options, progress: Progress, now: datetime) -> Catalogue:
    catalogue = Catalogue()
    with progress("Opening", None):
        tables = [each for path in paths for each in _tables(path, options, catalogue)]
        check_chosen([columns for columns, _ in tables], options)
    with progress("Reading rows", sum(len(columns.table.rows) for columns, _ in tables)) as advance:
        for columns, log in tables:
            reader, items = ItemReader(columns, log, options, now), []
            for row in columns.table.rows:
                try:
                    items.append(reader.read(row))
                except SkipError as skip:
                    log.skip(row.number, *skip.args)
                advance(1)
            catalogue.currencies |= reader.amounts.currencies
            for id, item in to_products(items, log, columns.has_any("parent", "handle")).items():
                # A later file supplements an earlier one, as a list of stock does.
                fields = catalogue.products.setdefault(id, {})
                fields |= {k: v for k, v in item.fields.items() if v is not None or k not in fields}
                if item.sale_is_dated:
                    catalogue.dated.add(id)
    for fields in catalogue.products.values():
        # To be listed with a title is to be for sale, so a product that was retired comes back.
        if fields.keys() & {"published", "stocked", "title"}:
            causes = fields.pop("published", None), fields.pop("stocked", None)
            fields["available"] = False not in causes
    if not any(columns.has_any("availability", "stock") for columns, _ in tables):
        catalogue.remarks.append("No column tells the stock, so nothing is taken to be sold out.")
    return catalogue


def _tables(path: Path, options: Options, catalogue: Catalogue) -> list[tuple[Columns, SheetLog]]:
    named = by_header(options.columns)

    def score(headers: list[str]) -> int:
        return len(find_meanings(headers, named))

    if is_xml(data := read_bytes(path)):
        tables = [parse_xml(str(path), data, lambda name: score([name]) > 0)]
    else:
        tables = parse_tables(str(path), data, score, options.encoding)
    chosen = []
    for table in tables:
        log = SheetLog(table.name, "skipped, hidden" if table.hidden else "skipped, no products")
        catalogue.sheets.append(log)
        if table.header and table.rows and not table.hidden:
            columns = read_columns(table, table.header, options.columns)
            if columns.has_any(*_IDS) and columns.meanings.keys() - set(_IDS):
                columns.describe(log, HEADERS)
                chosen.append((columns, log))
    if not chosen:
        raise _no_products(path, tables, options)
    return chosen


def _no_products(path: Path, tables: list[Table], options: Options) -> UserError:
    table = next((table for table in tables if table.rows and not table.hidden), None)
    if table is None:
        return UserError(f"{path}: has no products to import")
    cells = (table.header or table.rows[0]).cells
    lacking = "title" if find_meanings(cells, options.columns).keys() & set(_IDS) else "id"
    headers = ", ".join(quote(cell) for cell in cells[:12] if cell)
    advice = f'name it with --column {lacking}="..."'
    return UserError(f"{table.name}: no {lacking} column among {headers}; {advice}")
