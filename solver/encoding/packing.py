"""The pieces of MessagePack that kernels read and write. A piece of the wrong type is `Damaged`."""

from solver.encoding.binary import Reader, require, room, take, take_byte
from solver.native import Span, Vec, compare_bytes, kernel, u8

FIXMAP, FIXARRAY, FIXSTR, NIL = 0x80, 0x90, 0xA0, 0xC0
BIN8, FLOAT64, UINT8, STR8, ARRAY32, MAP16, MAP32 = 0xC4, 0xCB, 0xCC, 0xD9, 0xDD, 0xDE, 0xDF


@kernel(inline=True)
def take_big_endian(reader: Reader, size: int) -> int:
    number = 0
    for byte in take(reader, size):
        number = number << 8 | byte
    return number


@kernel(inline=True)
def take_tag(reader: Reader, tag: int) -> bool:
    """Only if it comes next."""
    found = len(reader.rest) > 0 and reader.rest[0] == tag
    reader.rest = reader.rest[found + 0 :]
    return found


@kernel
def take_natural(reader: Reader) -> int:
    tag = take_byte(reader)
    require(tag < FIXMAP or UINT8 <= tag <= UINT8 + 3)
    return tag if tag < FIXMAP else take_big_endian(reader, 1 << tag - UINT8)


@kernel(inline=True)
def take_string(reader: Reader) -> Span[u8]:
    tag = take_byte(reader)
    require(FIXSTR <= tag < NIL or STR8 <= tag <= STR8 + 2)
    return take(reader, tag - FIXSTR if tag < NIL else take_big_endian(reader, 1 << tag - STR8))


@kernel
def take_binary(reader: Reader) -> Span[u8]:
    tag = take_byte(reader)
    require(BIN8 <= tag <= BIN8 + 2)
    return take(reader, take_big_endian(reader, 1 << tag - BIN8))


@kernel
def take_map(reader: Reader) -> int:
    """The number of its entries, which must be under 16."""
    return take_big_endian(reader, 2) if take_tag(reader, MAP16) else take_byte(reader) - FIXMAP


@kernel(inline=True)
def take_key(reader: Reader, key: Span[u8]) -> bool:
    """Only if it comes next. It is under 32 bytes."""
    rest, size = reader.rest, 1 + len(key)
    found = len(rest) >= size and rest[0] == FIXSTR + len(key)
    found = found and compare_bytes(rest[1:size], key) == 0
    reader.rest = rest[size * found :]
    return found


@kernel(inline=True)
def put_big_endian(out: Span[u8], number: int) -> None:
    for at in range(len(out)):
        out[len(out) - 1 - at] = number >> 8 * at & 255


@kernel
def _put_sized(out: Vec[u8], first_tag: int, number: int) -> None:
    """In 1, 2, 4 or 8 bytes, each of which has the next tag."""
    step = (number >= 1 << 8) + (number >= 1 << 16) + (number >= 1 << 32)
    packed = room(out, 1 + (1 << step))
    packed[0] = first_tag + step
    put_big_endian(packed[1:], number)


@kernel
def put_natural(out: Vec[u8], number: int) -> None:
    if number < FIXMAP:
        out.append(number)
    else:
        _put_sized(out, UINT8, number)


@kernel
def put_string(out: Vec[u8], text: Span[u8]) -> None:
    if len(text) < NIL - FIXSTR:
        out.append(FIXSTR + len(text))
    else:
        _put_sized(out, STR8, len(text))
    out.extend(text)


@kernel
def put_binary(out: Vec[u8], data: Span[u8]) -> None:
    _put_sized(out, BIN8, len(data))
    out.extend(data)


@kernel
def put_array(out: Vec[u8], length: int) -> None:
    packed = room(out, 5)
    packed[0] = ARRAY32
    put_big_endian(packed[1:], length)
