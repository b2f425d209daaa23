"""JSON strings and numbers, written by kernels."""

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros, trailing_zeros

from solver.encoding.binary import put_word, room
from solver.inputs.limits import MICROS
from solver.native import Span, Vec, kernel, literal, u8

_QUOTE, _BACKSLASH, _SPACE, _ZERO, _POINT, _MINUS = b'"\\ 0.-'
_NANOS = 1000 * MICROS
_EIGHT_DIGITS = 10**8
_ZEROS = int.from_bytes(b"00000000")


@kernel(inline=True)
def _digits(number: int) -> int:
    """Eight decimal digits, a byte each with the first lowest, found without a loop.

    Each step splits all the parts of the word at once, dividing by a multiplication and a shift.
    """
    high = number * 109951163 >> 40
    fours = high | (number - high * 10_000) << 32
    high = fours * 10486 >> 20 & 0x7F0000007F
    twos = high | (fours - high * 100) << 16
    high = twos * 103 >> 10 & 0xF000F000F000F
    return high | (twos - high * 10) << 8


@kernel(inline=True)
def _put_short(out: Vec[u8], number: int) -> None:
    digits = _digits(number)
    blank = trailing_zeros(digits | 1 << 56) >> 3
    put_word(out, (digits | _ZEROS) >> 8 * blank)
    out.length -= blank


@kernel
def put_integer(out: Vec[u8], number: int) -> None:
    """For numbers of at most 16 digits."""
    if number < 0:
        out.append(_MINUS)
        number = -number
    if number < _EIGHT_DIGITS:
        _put_short(out, number)
    else:
        _put_short(out, number // _EIGHT_DIGITS)
        put_word(out, _digits(number % _EIGHT_DIGITS) | _ZEROS)


@kernel
def put_hex(out: Vec[u8], number: int, least_width: int) -> None:
    width = least_width
    while width < 16 and number >> 4 * width:
        width += 1
    digits = room(out, width)
    for at in range(width):
        digits[at] = literal("0123456789abcdef")[number >> 4 * (width - 1 - at) & 15]


@kernel
def _put_decimal(out: Vec[u8], whole: int, nanos: int) -> None:
    put_integer(out, whole)
    point, rest = room(out, 2), _digits(nanos % _EIGHT_DIGITS)
    point[0], point[1] = _POINT, _ZERO + nanos // _EIGHT_DIGITS
    put_word(out, rest | _ZEROS)
    out.length -= leading_zeros(rest) >> 3


@kernel
def put_units(out: Vec[u8], micros: float) -> None:
    """An amount that is not negative, in currency units with up to nine decimals."""
    whole = int(micros * (1 / MICROS))
    nanos = int(np.rint((micros - float(whole) * MICROS) * 1000))
    _put_decimal(out, whole + nanos // _NANOS, nanos % _NANOS)


@kernel
def put_seconds(out: Vec[u8], time_us: int) -> None:
    if time_us < 0:
        out.append(_MINUS)
    _put_decimal(out, abs(time_us) // MICROS, abs(time_us) % MICROS * 1000)


@kernel
def _put_escaped(out: Vec[u8], text: Span[u8]) -> None:
    for byte in text:
        if byte < _SPACE:
            out.extend(literal("\\u"))
            put_hex(out, byte, 4)
            continue
        if byte in (_QUOTE, _BACKSLASH):
            out.append(_BACKSLASH)
        out.append(byte)


@kernel
def put_text(out: Vec[u8], text: Span[u8]) -> None:
    """The inside of a string, without its quotes."""
    copy = room(out, len(text))
    for at in range(len(text)):
        byte = copy[at] = text[at]
        if byte < _SPACE or byte in (_QUOTE, _BACKSLASH):
            out.length -= len(text) - at
            _put_escaped(out, text[at:])
            return
