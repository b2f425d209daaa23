"""From one table's items to its products: their ids, and what variants and parents lend each other.

An id never depends on the order of the rows, for bids and history hang on it from feed to feed.
"""

from collections import defaultdict
from collections.abc import Iterator

from streams.messages.inbound import MAX_ID_CHARACTERS
from streams.sheets.feeds.items import Item
from streams.sheets.summary import SheetLog
from streams.sheets.terms import MAX_TEXT_CHARACTERS

_INHERITED = ("title", "brand", "categories", "advertiser", "image", "published")


def to_products(items: list[Item], log: SheetLog, has_parents: bool) -> dict[str, Item]:
    """By id. `has_parents` is whether the table could say that a product has none."""
    products = _by_id(list(_with_handles(items, log)), log)
    names = {f"id:{item.id}": id for id, item in products.items() if item.id}
    names |= {item.id: id for id, item in products.items() if item.id}
    names |= {id: id for id in products}
    variants = defaultdict(list)
    for id, item in products.items():
        parent = names.get(item.parent) or item.parent.removeprefix("id:") or item.handle
        if has_parents:
            item.fields["parent"] = parent if parent not in ("", id) else None
        # A handle may equal the id of one of its variants, which is then not the others' parent.
        if item.parent and parent != id and parent in products:
            _inherit(item, products[parent])
            variants[parent].append(item)
    for parent, own in variants.items():
        _sum_up(products[parent], own, log)
    return products


def _with_handles(items: list[Item], log: SheetLog) -> Iterator[Item]:
    """Shopify writes what variants share on a handle's first row, and an image on each row."""
    firsts: dict[str, Item] = {}
    for item in items:
        if item.handle and item.fields.get("title"):
            firsts.setdefault(item.handle, item)
    shared = {handle: dict(first.fields) for handle, first in firsts.items()}
    for item in items:
        fields = item.fields
        if item.handle in firsts and item is not firsts[item.handle]:
            if not (item.sku or item.id or item.options or fields.get("price") is not None):
                log.skip(item.row, "a further image, not a variant")
                continue
            if "image" in fields:
                fields["image"] = None
            _fill(item, shared[item.handle])
        if item.variant_image:
            fields["image"] = item.variant_image
        if item.options and fields.get("title"):
            fields["title"] = f"{fields['title']} - {' / '.join(item.options)}"[
                :MAX_TEXT_CHARACTERS
            ]
        yield item


def _stand_in(item: Item) -> str:
    return item.id or (item.handle and "/".join([item.handle, *item.options]))


def _by_id(items: list[Item], log: SheetLog) -> dict[str, Item]:
    sharers = defaultdict(set)
    for item in items:
        sharers[item.sku].add(_stand_in(item))
    products: dict[str, Item] = {}
    has_skus = any(sharers)
    for item in items:
        id = item.sku
        if (not id or len(sharers[id]) > 1) and (stand_in := _stand_in(item)):
            id, source = stand_in, "the ID" if item.id else "the handle and the options"
            if has_skus or not item.id:
                cause = "several products have the SKU" if item.sku else "no SKU"
                log.note(item.row, f"{cause}, so the id is {source}", id)
        if len(id) > MAX_ID_CHARACTERS:
            log.skip(item.row, f"the id is over {MAX_ID_CHARACTERS} characters", id)
        elif products.setdefault(id, item) is not item:
            log.skip(item.row, "an id that an earlier row has", id)
    return products


def _fill(item: Item, shared: dict[str, object]) -> None:
    for name in _INHERITED:
        if name in shared and item.fields.get(name) is None:
            item.fields[name] = shared[name]


def _inherit(variant: Item, parent: Item) -> None:
    _fill(variant, parent.fields)
    if parent.fields.get("published") is False:
        variant.fields["published"] = False
    if "stocked" in variant.fields and variant.fields["stocked"] is None:
        variant.fields["stocked"] = parent.fields["stocked"]


def _sum_up(parent: Item, variants: list[Item], log: SheetLog) -> None:
    """A parent is bought through its variants, and shows the price that they start from."""
    on_sale = [v for v in variants if False not in map(v.fields.get, ("published", "stocked"))]
    if not on_sale:
        parent.fields["stocked"] = False
    prices = [price for v in on_sale or variants if (price := v.fields.get("price")) is not None]
    if prices and parent.fields.get("price", 0) is None:
        parent.fields["price"] = min(prices)
        parent.sale_is_dated |= any(variant.sale_is_dated for variant in variants)
        log.note(parent.row, "a parent without a price has its cheapest variant's")
