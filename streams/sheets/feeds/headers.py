"""What each column of a feed means.

The spellings are those of Shopify (old and current), WooCommerce (in the vocabulary's languages),
Google and Meta. Where a meaning has several columns, a row's first filled one is read, in the order
of this table. Categories and the signs of being published are read from all of theirs.
"""

import re
from collections.abc import Mapping

from streams.sheets.columns import Columns, chosen_column
from streams.sheets.notation import by_key, key_of
from streams.sheets.tables import Row, Table

HEADERS = {
    "sku": "variant sku, sku, Artikelnummer, UGS",
    "id": "id, product id, item id, offer id, retailer id, content id, variant id",
    "handle": "handle, url handle",
    "parent": """item group id, parent, parent sku, parent id, superior, ascendente,
        übergeordnetes Produkt""",
    "option": "option1 value, option2 value, option3 value",
    "title": """title, product title, name, product name, título, nombre, nome, Titel, titre, nom,
        structured title""",
    "brand": "brand, brands, manufacturer, vendor, marca, marcas, Marke, Marken, marque, marques",
    "advertiser": "advertiser, seller, seller id, external seller id, merchant",
    "category": """product type, category, category id, product category, google product category,
        fb product category, custom product type, standard product type,
        standardized product type, categoría, Kategorie, catégorie""",
    "categories": "categories, categorías, Kategorien",
    "price": """variant price, price, regular price, precio normal, precio, preço, regulärer Preis,
        Preis, tarif régulier, prix""",
    "sale_price": """sale price, precio rebajado, precio de oferta, preço promocional,
        Angebotspreis, Sonderangebotspreis, tarif promo, prix soldé""",
    "sale_period": "sale price effective date",
    "sale_start": """date sale price starts, día en que empieza el precio rebajado,
        data de preço promocional começa em, Datum an dem Angebotspreis beginnt,
        date de début de promo""",
    "sale_end": """date sale price ends, día en que termina el precio rebajado,
        data de preço promocional termina em, Datum an dem Angebotspreis endet,
        date de fin de promo""",
    "currency": "currency, currency code",
    "status": """status, published, published on online store, visibility, visibility in catalog,
        publicado, veröffentlicht, publié, visibilidad en el catálogo, visibilidade no catálogo,
        Sichtbarkeit im Katalog, visibilité dans le catalogue""",
    "availability": """availability, in stock, stock status, available, disponibilidad,
        disponibilidade, Verfügbarkeit, vorrätig, disponibilité""",
    "stock": """variant inventory qty, inventory quantity, stock, stock quantity, inventory,
        quantity, qty, quantity to sell on facebook, inventario, estoque, Bestand, Lagerbestand""",
    "tracker": "variant inventory tracker, inventory tracker",
    "backorders": "variant inventory policy, continue selling when out of stock",
    "variant_image": "variant image, variant image url",
    "image": """image link, image src, product image url, image url, image, images, imágenes,
        imagens, Bilder""",
}
_MEANINGS = by_key(HEADERS)
_RANKS = {key: rank for rank, key in enumerate(_MEANINGS)}
_TRIMMINGS = re.compile(r"^g:|\([^()]*\)$")
# Where WooCommerce puts its columns: from that of the visibility, and from that of the weight.
_BY_VISIBILITY = {"title": -3, "sale_start": 3, "sale_end": 4, "availability": 7}
_BY_WEIGHT = {"sale_price": 6, "price": 7, "categories": 8, "image": 11, "parent": 14}


def read_columns(table: Table, header: Row, chosen: Mapping[str, str]) -> Columns:
    columns = Columns(table, header, find_meanings(header.cells, chosen))
    if placed := _by_place(columns):
        taken = {index for indexes in placed.values() for index in indexes}
        named = {m: at for m, at in columns.meanings.items() if m in chosen or not taken & {*at}}
        columns.meanings = named | {m: at for m, at in placed.items() if m not in chosen}
    return columns


def _by_place(columns: Columns) -> dict[str, list[int]]:
    """WooCommerce translates its headers, but neither their order nor its values."""

    def holds(index: int, *values: str) -> bool:
        return bool(cells := columns.distinct(index)) and cells <= {*values}

    # The weight and the three dimensions name their units.
    units = "".join("u" if cell.endswith(")") else "-" for cell in columns.header.cells)
    if (weight := units.find("uuuu")) < 0:
        return {}
    for at in 6, 7:
        is_export = holds(at, "visible", "catalog", "search", "hidden")
        if is_export and at in columns.unused() and weight - at in (11, 12):
            found = {meaning: [at + step] for meaning, step in _BY_VISIBILITY.items()}
            found |= {meaning: [weight + step] for meaning, step in _BY_WEIGHT.items()}
            return found | {"id": [0], "sku": [2], "status": [at - 2, at]}
    return {}


def find_meanings(headers: list[str], chosen: Mapping[str, str]) -> dict[str, list[int]]:
    """A column that the user names keeps its usual meaning: a vendor may be brand and seller."""
    keys = [key_of(_TRIMMINGS.sub("", header[:200])) for header in headers]
    found: dict[str, list[int]] = {}
    for _, index in sorted((_RANKS[key], at) for at, key in enumerate(keys) if key in _RANKS):
        found.setdefault(_MEANINGS[keys[index]], []).append(index)
    if "handle" in found and "type" in keys:  # WooCommerce's "Type" is the kind of row.
        found.setdefault("category", []).append(keys.index("type"))
    # Google's and Meta's `id` is the product's, where WooCommerce's is only the database's.
    if chosen.get("id") or ("id" in found and "imagelink" in keys):
        found.pop("sku", None)
    for meaning, header in chosen.items():
        if not header:
            found.pop(meaning, None)
        elif named := chosen_column(headers, header):
            found[meaning] = named
    return found
