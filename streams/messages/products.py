"""Reads the `products` of a query, which may be thousands."""

import functools
from collections.abc import Callable
from typing import Any

import msgspec

from streams.messages import inbound

_decode = msgspec.json.Decoder(inbound.Ids | inbound.Qualities | None).decode
# For a few, the ordinary way is as quick, and spares a command that runs no auction the kernels.
_MANY_BYTES = 200


def read_products(json: msgspec.Raw) -> bytes:
    """As `Query.products` has them, or nothing for null. Raises what msgspec does."""
    packed: bytes = _packer()(json, inbound.MAX_LISTED) if len(json) > _MANY_BYTES else b""
    if packed:
        return packed
    products = _decode(json)
    return b"" if products is None else msgspec.msgpack.encode(products)


@functools.cache
def _packer() -> Callable[..., Any]:
    from solver.encoding.candidates import Packer, pack_products

    return functools.partial(pack_products, Packer())
