"""Reads the `products` of a query, which may be thousands.

A kernel is quicker at a long list. Loading it would stall whoever is in the middle of a stream, so
it is used only in a process that has asked for it.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import msgspec

from streams.messages import inbound
from streams.messages.values import to_ids

_decode = msgspec.json.Decoder(inbound.Ids | inbound.Qualities | None).decode
_decode_loosely = msgspec.json.Decoder(inbound.LooseIds).decode
_MANY_BYTES = 200  # For fewer, the ordinary way is as quick.
_pack: Callable[[msgspec.Raw, int], Any] | None = None


def use_kernel() -> None:
    """For a process that runs auctions, and so loads the kernels anyway."""
    from solver.encoding.candidates import Packer, pack_products

    global _pack
    _pack = _pack or partial(pack_products, Packer())


def read_products(json: msgspec.Raw) -> bytes:
    """As `Query.products` has them, or nothing for null. Raises what msgspec does."""
    packed: bytes = _pack(json, inbound.MAX_LISTED) if _pack and len(json) > _MANY_BYTES else b""
    if packed:
        return packed
    try:
        products = _decode(json)
    except msgspec.ValidationError:
        products = to_ids(_decode_loosely(json), "products")
    return b"" if products is None else msgspec.msgpack.encode(products)
