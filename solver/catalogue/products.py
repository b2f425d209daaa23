"""The products. Each is kept packed, in a third of the memory that its fields' objects take."""

from collections.abc import Iterator, Sequence
from hashlib import blake2b

import msgspec
from msgspec import UNSET, Struct

from solver.catalogue.directory import Directory
from solver.catalogue.postings import Postings
from solver.catalogue.text_index import TextIndex
from solver.inputs.messages import Product

_BLOCK_PRODUCTS = 1000  # so that a block of the largest products is still a snapshot's value
_STEP = 1000


class StoredProduct(Struct, array_like=True, gc=False):
    number: int  # small, its own while it is in the catalogue, and then another's
    id: str
    title: str = ""
    brand: str = ""
    categories: list[str] = []
    price_micros: int | None = None
    available: bool = True
    advertiser: str = ""
    parent: str = ""
    image: str = ""


_FIELDS = StoredProduct.__struct_fields__[2:]
_NEW = StoredProduct(0, "")
_pack = msgspec.msgpack.Encoder().encode
_unpack = msgspec.msgpack.Decoder(StoredProduct).decode
_BLOCK = msgspec.msgpack.Decoder(list[StoredProduct])


class Catalogue:
    def __init__(self) -> None:
        self._packed: dict[str, bytes] = {}
        self._free: list[int] = []
        self._directory = Directory()
        self._texts, self._categories = TextIndex(), Postings()

    def __len__(self) -> int:
        return len(self._packed)

    def __iter__(self) -> Iterator[str]:
        return iter(self._packed)

    def find(self, id: str) -> StoredProduct | None:
        packed = self._packed.get(id)
        return None if packed is None else _unpack(packed)

    def apply(self, product: Product) -> None:
        old = self._find_or_begin(product.id)
        if product.removed:
            self._index(old, StoredProduct(old.number, old.id))
            self._free.append(old.number)
            if self._packed.pop(old.id, None):
                self._directory.remove(old.id, old.advertiser)
            return
        changes = {
            field: getattr(_NEW, field) if value is None else value
            for field in _FIELDS
            if (value := getattr(product, field)) is not UNSET
        }
        self._replace(old, msgspec.structs.replace(old, **changes))

    def search(self, text: str, terms: str = "") -> bytes:
        """A `Fit` for each product that fits a query's `text` and `terms`, in no order."""
        return self._texts.search(text, terms)

    def explain(self, text: str, id: str, terms: str = "") -> tuple[list[str], dict[str, str]]:
        """The query's words that fit this product, and what the misspelt ones were read as."""
        product = self.find(id)
        return self._texts.explain(text, terms, product.number) if product else ([], {})

    def page(
        self, find: str, advertiser: str, after: str | None, limit: int, ids: Sequence[str] = ()
    ) -> Iterator[list[StoredProduct]]:
        """The first products past `after` whose id or title has `find`, in any case.

        They come in short steps, between which the catalogue may change. An `advertiser` or `ids`
        narrow them down.
        """
        part, last = find.casefold(), after or ""
        while limit > 0:
            if ids:
                step = sorted({id for id in ids if id > last})
            else:
                step = self._directory.after(last, advertiser, _STEP if part else limit)
            if not step:
                return
            found = [
                each
                for each in map(self.find, step)
                if each and advertiser in ("", each.advertiser)
                if part in each.id.casefold() or part in each.title.casefold()
            ]
            yield found[:limit]
            last, limit = step[-1], limit - len(found)

    def in_category(self, category: str) -> bytes:
        """Its products' numbers, of 32 bits each, in no order."""
        return self._categories.products_with(category)

    def freeze(self) -> list[bytes]:
        packed = list(self._packed.values())
        starts = range(0, len(packed), _BLOCK_PRODUCTS)
        return [_pack(list(map(msgspec.Raw, packed[at : at + _BLOCK_PRODUCTS]))) for at in starts]

    def restore(self, block: bytes, shard: int, shards: int, now_us: int) -> None:
        """Every shard takes every product. The index is not stored, so it is free to improve."""
        for product in _BLOCK.decode(block):
            if not product.id or (product.price_micros or 0) < 0:
                raise ValueError("a product has no id, or a price below zero")
            old = self._find_or_begin(product.id)
            product.number = old.number
            self._replace(old, product)

    def _find_or_begin(self, id: str) -> StoredProduct:
        free = self._free
        return self.find(id) or StoredProduct(free.pop() if free else len(self._packed), id)

    def _replace(self, old: StoredProduct, new: StoredProduct) -> None:
        self._index(old, new)
        if new.id not in self._packed:
            self._directory.add(new.id, new.advertiser)
        elif new.advertiser != old.advertiser:
            self._directory.remove(old.id, old.advertiser)
            self._directory.add(new.id, new.advertiser)
        self._packed[new.id] = _pack(new)

    def _index(self, old: StoredProduct, new: StoredProduct) -> None:
        if new.title != old.title or new.brand != old.brand:
            self._texts.put(new.number, new.title, new.brand, _lot(new.id))
        if new.categories != old.categories:
            self._categories.put(new.number, new.categories)


def _lot(id: str) -> int:
    """What decides between equal fits. The ids' own order would favour one seller's prefix."""
    return int.from_bytes(blake2b(id.encode(), digest_size=8).digest(), signed=True)
