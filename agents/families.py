"""Which products are variants of one another: an order of one may follow a click on another.

Every solver has all of this, and nothing else of the catalogue.
"""

import sys
from collections.abc import Iterator
from itertools import islice

import msgspec
from msgspec import UNSET

from agents.snapshot import FORMAT
from solver.inputs.messages import Product

# A parent of more than this is a feed's mistake, such as a parent of 0, and would slow each order.
MAX_VARIANTS = 2500
_BLOCK_PRODUCTS = 10_000

_PARENTS = msgspec.msgpack.Decoder(dict[str, str])


class Families:
    def __init__(self) -> None:
        self._parents: dict[str, str] = {}
        self._variants: dict[str, set[str]] = {}

    def update(self, product: Product) -> None:
        if product.removed:
            self._set(product.id, None)
        elif product.parent is not UNSET:
            self._set(product.id, product.parent)

    def relatives(self, product: str) -> list[str]:
        """Its parent and that one's variants, and its own variants."""
        found: set[str] = set()
        for parent in product, self._parents.get(product, product):
            if 0 < len(variants := self._variants.get(parent, ())) <= MAX_VARIANTS:
                found.update(variants, [parent])
        return sorted(found - {product})

    def freeze(self) -> Iterator[bytes]:
        pairs = iter(self._parents.items())
        while block := dict(islice(pairs, _BLOCK_PRODUCTS)):
            yield msgspec.msgpack.encode(block)

    def restore(self, block: bytes) -> None:
        for product, parent in FORMAT.parse(_PARENTS, block).items():
            self._set(product, parent)

    def copy_from(self, other: "Families") -> None:
        for block in other.freeze():
            self.restore(block)

    def _set(self, product: str, parent: str | None) -> None:
        if (old := self._parents.pop(product, None)) is not None:
            self._variants[old].remove(product)
            if not self._variants[old]:
                del self._variants[old]
        if parent:
            self._parents[product] = sys.intern(parent)
            self._variants.setdefault(parent, set()).add(product)
