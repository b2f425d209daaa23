"""A query's `products`, from JSON straight to the MessagePack that a shard reads.

Making Python objects of 500 candidates would cost twice what their auction does.
"""

import numpy as np

from solver.encoding.binary import Reader, room
from solver.encoding.json_scan import (
    CLOSE_LIST,
    CLOSE_MAP,
    COLON,
    COMMA,
    OPEN_LIST,
    OPEN_MAP,
    take_name,
    take_number,
    take_sign,
)
from solver.encoding.packing import ARRAY32, FLOAT64, MAP32, STR8, put_big_endian
from solver.native import Root, Span, Vec, cast, entry, kernel, stack, u8


class Packer(Root):
    out: Vec[u8]


@kernel(inline=True)
def _put_id(reader: Reader, out: Vec[u8]) -> bool:
    id = take_name(reader)
    packed = room(out, 2 + len(id))
    packed[0], packed[1] = STR8, len(id)
    packed[2:].copy_from(id)
    return len(id) > 0


@kernel(inline=True)
def _put_quality(reader: Reader, out: Vec[u8]) -> bool:
    quality: Span[float] = stack(np.float64, 1)
    quality[0] = take_number(reader)
    packed = room(out, 9)
    packed[0] = FLOAT64
    put_big_endian(packed[1:], cast(quality, np.int64)[0])
    return 0 < quality[0] <= 1


@entry
def pack_products(packer: Packer, json: Span[u8], most: int) -> Span[u8]:
    """`json` is one value. Unless it is usual, as `json_scan` has it, this gives nothing."""
    reader: Reader = stack(Reader, 1)[0]
    reader.rest, out, count = json, packer.out, 0
    is_map = take_sign(reader, OPEN_MAP)
    out.resize(5)
    is_usual = is_map or take_sign(reader, OPEN_LIST)
    while is_usual and (count == 0 or take_sign(reader, COMMA)):
        is_usual = count < most and _put_id(reader, out)
        if is_usual and is_map:
            is_usual = take_sign(reader, COLON) and _put_quality(reader, out)
        count += 1
    out[0] = MAP32 if is_map else ARRAY32
    put_big_endian(out[1:5], count)
    closes = take_sign(reader, CLOSE_MAP if is_map else CLOSE_LIST)
    return out[: len(out) if is_usual and closes else 0]
