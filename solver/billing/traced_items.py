"""The items that were traced to an ad, under their order's key, until they cannot be returned."""

import struct
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from solver.billing.last_clicks import AdName
from solver.billing.receipts import MAX_KEPT_MICROS
from solver.billing.user_tables import TIME, UserTable
from solver.inputs.sharding import BUCKET_SHIFT

_PRODUCT, _LEFT, _POSITION, _NAMES, _PLACE = range(TIME + 1, TIME + 6)
# From the top, `_NAMES` holds the item's number, its ad's slot, and the CRC-32 of the query's id.
_NUMBER_SHIFT, _SLOT_SHIFT = 40, 32
# What is left of an item after its return. One that was sold for nothing has 0 until then.
_RETURNED = -1
# A long run of one key would slow every search of the index. So an order's items are spread over
# keys that differ from the order's by these, below its bucket.
_SPREAD = np.arange(128) * 0x9E37_79B9_7F4B % (1 << BUCKET_SHIFT)
_pack = struct.Struct("<6q").pack

Wanted = tuple[int | None, int | None]
"""A line of a return: a `product_key` or None for all, and an amount or None for all of it."""


class Taken(NamedTuple):
    ad: AdName
    number: int  # of the item in its order
    amount_micros: int


class TracedItems(UserTable):
    words = 6

    def add(
        self, order: int, time_us: int, product: int, number: int, amount_micros: int, ad: AdName
    ) -> None:
        names = number << _NUMBER_SHIFT | ad.slot << _SLOT_SHIFT | ad.query_crc
        key = order ^ int(_SPREAD[number % len(_SPREAD)])
        self._extend(_pack(key, time_us, product, amount_micros, ad.position, names))

    def take(
        self, order: int, since_us: int, lines: list[Wanted]
    ) -> tuple[list[Taken], list[Wanted]]:
        """Returns what each item has lost, in the order's order, and what is still wanted."""
        found = self._find(order ^ _SPREAD, since_us)
        items = [item for item in found if item[_LEFT] != _RETURNED]
        items.sort(key=lambda item: (item[TIME], item[_NAMES]))
        wanted, taken = _by_product(lines), []
        for item in items:
            product = None if None in wanted else item[_PRODUCT]
            if product not in wanted:
                continue
            left_micros, most = item[_LEFT], wanted[product]
            micros = left_micros if most is None else min(left_micros, most)
            if most is not None:
                wanted[product] = most - micros
            if micros or not left_micros:
                self._change(item[_PLACE], _LEFT, left_micros - micros or _RETURNED)
                taken.append(Taken(*_names(item), micros))
        return taken, list(wanted.items())


def _by_product(lines: list[Wanted]) -> dict[int | None, int | None]:
    sums: dict[int | None, int | None] = defaultdict(int)
    for product, micros in lines:
        so_far = sums[product]
        sums[product] = (
            None if so_far is None or micros is None else min(so_far + micros, MAX_KEPT_MICROS)
        )
    return sums


def _names(item: tuple[int, ...]) -> tuple[AdName, int]:
    number, rest = divmod(item[_NAMES], 1 << _NUMBER_SHIFT)
    return AdName(item[_POSITION], *divmod(rest, 1 << _SLOT_SHIFT)), number
