"""What one row of a feed says of a product."""

import html
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, time
from itertools import accumulate
from typing import Any

from solver.inputs.limits import MAX_PRODUCT_CATEGORIES
from streams.messages.inbound import MAX_ID_CHARACTERS
from streams.sheets import numbers
from streams.sheets.amounts import Amounts
from streams.sheets.columns import Columns
from streams.sheets.notation import is_on_sale, is_total, key_of
from streams.sheets.options import Options
from streams.sheets.summary import RAGGED, SheetLog, SkipError
from streams.sheets.tables import Row
from streams.sheets.terms import MAX_TEXT_CHARACTERS, read_id

# The fields of a message, but with the price in micros, and `available` in its two causes:
# `published` and `stocked`. None is a blank, and what no column speaks of is missing.
Fields = dict[str, Any]

_ENTITY = re.compile(r"&#?\w{1,8};")
_TAG = re.compile(r"(?i)</?(?:b|br|em|i|p|small|span|strong|sub|sup)(?:\s[^<>]*|/)?>")
_NO_OPTION = "Default Title"


@dataclass(slots=True)
class Item:
    row: int
    sku: str
    id: str
    handle: str
    parent: str
    options: list[str]
    fields: Fields
    variant_image: str
    sale_is_dated: bool


class ItemReader:
    def __init__(self, columns: Columns, log: SheetLog, options: Options, now: datetime) -> None:
        self._columns, self._log, self._now = columns, log, now
        self._advertiser = options.advertiser
        self._said = {key_of(text): meaning == "active" for meaning, text in options.values}
        self.amounts = Amounts(columns, ("price", "sale_price"), options.decimal_mark)
        dates = columns.cells("sale_start", "sale_end")
        self._order = options.date_order or numbers.find_order(dates)

    def read(self, row: Row) -> Item:
        columns, header = self._columns, self._columns.header.cells
        if row.cells == header:
            raise SkipError("the header again")
        if any(row.cells[len(header) :]):
            raise SkipError(RAGGED)
        sku, id, handle, parent, advertiser = (
            read_id(self._first(row, m), m) for m in ("sku", "id", "handle", "parent", "advertiser")
        )
        if not (sku or id or handle):
            raise SkipError("no id or SKU")
        if "title" in columns and not self._first(row, "title"):
            cells = list(filter(None, row.cells))
            if len(cells) == 1 or is_total(cells[0], bare=True):
                raise SkipError("a total or a footer", cells[0])
        fields: Fields = {}
        for name, most in ("title", MAX_TEXT_CHARACTERS), ("brand", MAX_ID_CHARACTERS):
            if name in columns:
                fields[name] = self._text(row, name, most)
        if columns.has_any("category", "categories"):
            fields["categories"] = self._categories(row) or None
        if columns.has_any("price", "sale_price"):
            fields |= self._price(row)
        if "advertiser" in columns or self._advertiser:
            fields["advertiser"] = advertiser or self._advertiser or None
        if columns.has_any("image", "variant_image"):
            fields["image"] = self._image(row, "image") or None
        if "status" in columns:
            said = [self._is_on(row, cell) for cell in self._all(row, "status")]
            fields["published"] = all(said) if said else None
        if columns.has_any("availability", "stock"):
            fields["stocked"] = self._is_stocked(row)
        options = [option for option in columns.texts(row, "option") if option != _NO_OPTION]
        is_dated = any(self._all(row, m) for m in ("sale_period", "sale_start", "sale_end"))
        image = self._image(row, "variant_image")
        return Item(row.number, sku, id, handle, parent, options, fields, image, is_dated)

    def _all(self, row: Row, meaning: str) -> list[str]:
        return [cell for cell in self._columns.texts(row, meaning) if not numbers.is_blank(cell)]

    def _first(self, row: Row, meaning: str) -> str:
        return next(iter(self._all(row, meaning)), "") if meaning in self._columns else ""

    def _text(self, row: Row, meaning: str, most: int) -> str | None:
        text = _plain(self._first(row, meaning))
        if len(text) > most:
            self._log.note(row.number, f"the {meaning} is cut to {most:,} characters")
        return text[:most] or None

    def _image(self, row: Row, meaning: str) -> str:
        """The first of a list. A comma within an address has no space or scheme after it."""
        address = re.split(r",\s|,(?=https?://)|\n", self._first(row, meaning), maxsplit=1)[0]
        if len(address) > MAX_TEXT_CHARACTERS:
            self._log.note(row.number, "the image's address is too long, and is left out")
            return ""
        return address

    def _categories(self, row: Row) -> list[str]:
        """Each path, and those above it, so that a product is also on its department's page."""
        found = list(dict.fromkeys(self._paths(row)))
        kept = [path for path in found if len(path) <= MAX_ID_CHARACTERS][:MAX_PRODUCT_CATEGORIES]
        if len(kept) < len(found):
            self._log.note(row.number, "categories past the limits are left out")
        return kept

    def _paths(self, row: Row) -> Iterator[str]:
        # Google's taxonomy has commas in its names. WooCommerce lists with commas instead.
        for meaning, separator in ("category", "\n"), ("categories", r"(?<!\\),|[|\n]"):
            for cell in self._all(row, meaning):
                for path in re.split(separator, cell):
                    names = map(str.strip, _plain(path).replace("\\,", ",").split(">"))
                    yield from accumulate([*filter(None, names)][:20], "{} > {}".format)

    def _is_on(self, row: Row, cell: str) -> bool:
        is_on = self._said.get(key_of(cell), is_on_sale(cell)) if self._said else is_on_sale(cell)
        if is_on is None:
            remark = "not available, for a word is not known (--value active=... names it)"
            self._log.note(row.number, remark, cell)
        return bool(is_on)

    def _is_stocked(self, row: Row) -> bool | None:
        if availability := self._first(row, "availability"):
            return self._is_on(row, availability)
        if not (count := self._first(row, "stock")) or count == "parent":
            return None
        is_counted = "tracker" not in self._columns or self._first(row, "tracker")
        sells_on = key_of(self._first(row, "backorders")) in ("continue", "true")
        return not is_counted or sells_on or self._is_on(row, count)

    def _price(self, row: Row) -> Fields:
        price = sale = None
        try:
            price = self.amounts.read(row, "price", self._first(row, "price"))
            sale = self.amounts.read(row, "sale_price", self._first(row, "sale_price"))
        except SkipError as fault:
            reason, cell = fault.args
            outcome = "the product keeps the price it had" if price is None else "it is not read"
            self._log.note(row.number, f"{reason}, so {outcome}", cell)
            if price is None:
                return {}
        # Some shops write 0, or the price again, where there is no sale.
        if sale and (price is None or sale < price) and self._is_on_offer(row):
            self._log.note(row.number, "the price is the sale price")
            return {"price": sale}
        return {"price": price} if "price" in self._columns else {}

    def _is_on_offer(self, row: Row) -> bool:
        start, _, end = self._first(row, "sale_period").partition("/")
        start, end = start or self._first(row, "sale_start"), end or self._first(row, "sale_end")
        try:
            has_begun = not start or self._moment(start, time.min) <= self._now
            if has_begun and (not end or self._now <= self._moment(end, time.max)):
                return True
            self._log.note(row.number, "the sale is past or yet to come, so its price is not read")
        except ValueError:
            remark = "the sale's dates are not clear (--date-order), so its price is not read"
            self._log.note(row.number, remark, start or end)
        return False

    def _moment(self, cell: str, of_day: time) -> datetime:
        """In UTC, unless it has an offset. `of_day` is for a date alone."""
        if re.match(r"\s*\d{4}-\d\d-\d\d[T ]\d\d:", cell):
            moment = datetime.fromisoformat(cell.strip())
            return moment if moment.tzinfo else moment.replace(tzinfo=UTC)
        (day,) = numbers.read_date(cell.strip(), self._order)
        return datetime.combine(day, of_day, UTC)


def _plain(cell: str) -> str:
    """Shops keep their texts as HTML, so `&amp;` and `<br>` are found in CSV too."""
    text = _ENTITY.sub(lambda entity: html.unescape(entity[0]), _TAG.sub(" ", cell))
    return " ".join(text.split())
