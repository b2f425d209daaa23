"""The pieces that the solver's binary formats are made of.

A word is 8 bytes and a real is an IEEE double, both little-endian. A count is a non-negative
LEB128 number. A blob is a count of bytes and then those bytes.

Stored bytes are read only through a `Reader`, which raises `Damaged` where it would pass the end.
"""

import numpy as np

from solver.native import Span, Struct, Vec, cast, kernel, u8

_ODD = -0x61C8864680B583EB  # 2**64 over the golden ratio


class Damaged(ValueError):
    """Stored bytes that this release did not write, or that have changed since."""


class Reader(Struct):
    rest: Span[u8]


@kernel(inline=True)
def require(sound: bool) -> None:
    if not sound:
        raise Damaged("a stored shortlist, booking or open auction is damaged")


@kernel(inline=True)
def take(reader: Reader, size: int) -> Span[u8]:
    rest = reader.rest
    require(0 <= size <= len(rest))
    reader.rest = rest[size:]
    return rest[:size]


@kernel(inline=True)
def take_byte(reader: Reader) -> int:
    return take(reader, 1)[0]


@kernel(inline=True)
def take_word(reader: Reader) -> int:
    word: int = cast(take(reader, 8), np.int64)[0]
    return word


@kernel(inline=True)
def take_reals(reader: Reader, count: int) -> Span[float]:
    return cast(take(reader, 8 * count), np.float64)


@kernel(inline=True)
def take_count(reader: Reader, most: int) -> int:
    byte = take_byte(reader)
    count, shift = byte & 127, 7
    while byte > 127:
        require(shift < 63)
        byte = take_byte(reader)
        count |= (byte & 127) << shift
        shift += 7
    require(count <= most)
    return count


@kernel(inline=True)
def take_blob(reader: Reader, most: int) -> Span[u8]:
    return take(reader, take_count(reader, most))


@kernel
def take_version(reader: Reader, version: int) -> None:
    if take_byte(reader) != version:
        raise Damaged("a stored shortlist, booking or open auction has an unknown version")


@kernel(inline=True)
def room(out: Vec[u8], size: int) -> Span[u8]:
    """Lengthen `out` by bytes that the caller must fill before it grows again."""
    start = len(out)
    out.reserve(start + size)
    out.length = start + size
    return out[start:]


@kernel(inline=True)
def put_word(out: Vec[u8], word: int) -> None:
    cast(room(out, 8), np.int64)[0] = word


@kernel
def put_count(out: Vec[u8], count: int) -> None:
    while count > 127:
        out.append(count & 127 | 128)
        count >>= 7
    out.append(count)


@kernel
def put_blob(out: Vec[u8], data: Span[u8]) -> None:
    put_count(out, len(data))
    out.extend(data)


@kernel
def stir(state: int, word: int) -> int:
    product = (state ^ word) * _ODD
    return product ^ (product >> 32 & 0xFFFFFFFF)


@kernel
def hash_bytes(data: Span[u8]) -> int:
    """A 64-bit hash. Bookings and output ids hold it, so it must never change."""
    state = len(data)
    for word in cast(data, np.int64):
        state = stir(state, word)
    tail = 0
    for byte in data[len(data) & ~7 :]:
        tail = tail << 8 | byte
    return stir(stir(state, tail), 0)
