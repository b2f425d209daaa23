"""The usual pieces of JSON, for kernels to read.

Each takes only what it is sure of. Whoever meets anything else, valid or not, gives the message up
to the ordinary decoder, which alone words refusals.
"""

import numpy as np

from solver.encoding.binary import Reader
from solver.native import Span, cast, kernel, stack, u8

OPEN_LIST, CLOSE_LIST, OPEN_MAP, CLOSE_MAP, COMMA, COLON = b"[]{},:"

_QUOTE, _BACKSLASH, _POINT, _ZERO, _SPACE, _TAB, _NEWLINE, _RETURN = b'"\\.0 \t\n\r'
_MOST_DIGITS = 18
_TENS = np.array([float(10**power) for power in range(23)])
_FIVES = np.array([5**power for power in range(23)])
_HIDDEN_BIT = 1 << 52


@kernel(inline=True)
def skip_space(reader: Reader) -> Span[u8]:
    text, at = reader.rest, 0
    while at < len(text) and text[at] <= _SPACE and text[at] in (_SPACE, _TAB, _NEWLINE, _RETURN):
        at += 1
    reader.rest = text[at:]
    return reader.rest


@kernel(inline=True)
def take_sign(reader: Reader, wanted: int) -> bool:
    text = skip_space(reader)
    found = len(text) > 0 and text[0] == wanted
    reader.rest = text[found + 0 :]
    return found


@kernel(inline=True)
def take_name(reader: Reader) -> Span[u8]:
    """A string of 1 to 255 ASCII characters without an escape, or else nothing."""
    if not take_sign(reader, _QUOTE):
        return reader.rest[:0]
    text, size = reader.rest, 0
    while (
        size < len(text) and _SPACE <= text[size] < 127 and text[size] not in (_QUOTE, _BACKSLASH)
    ):
        size += 1
    if size >= min(len(text), 256) or text[size] != _QUOTE:
        return text[:0]
    reader.rest = text[size + 1 :]
    return text[:size]


@kernel
def _nearest(digits: int, places: int) -> float:
    """The double nearest to digits / 10**places, or -1 if that takes more care."""
    real: Span[float] = stack(np.float64, 1)
    real[0] = digits / _TENS[places]
    if digits <= 2 * _HIDDEN_BIT:  # both were exact, so there was one rounding
        return real[0]
    # It is off by a unit or two in the last place. The remainder is small enough to be exact though
    # both of its terms overflow, and 5**places is odd, so there are no ties.
    bits: Span[int] = cast(real, np.int64)
    mantissa, shift = bits[0] & _HIDDEN_BIT - 1 | _HIDDEN_BIT, 1075 - (bits[0] >> 52) - places
    if not 0 <= shift < 64:
        return -1.0
    remainder = (digits << shift) - mantissa * _FIVES[places]
    units = (2 * remainder + _FIVES[places]) // (2 * _FIVES[places])
    bits[0] += units
    return real[0] if _HIDDEN_BIT < mantissa + units < 2 * _HIDDEN_BIT else -1.0


@kernel(inline=True)
def take_number(reader: Reader) -> float:
    """Digits, with or without a point, or else -1. An exponent is left for the caller to meet."""
    text = skip_space(reader)
    digits, point, at = 0, -1, 0
    while at < len(text) and (0 <= text[at] - _ZERO <= 9 or (text[at] == _POINT and point < 0)):
        if text[at] == _POINT:
            point = at
        elif digits >= 10 ** (_MOST_DIGITS - 1):
            return -1.0
        else:
            digits = 10 * digits + text[at] - _ZERO
        at += 1
    whole, places = (at, 0) if point < 0 else (point, at - point - 1)
    if whole == 0 or (whole > 1 and text[0] == _ZERO) or point == at - 1 or places >= len(_TENS):
        return -1.0
    reader.rest = text[at:]
    return _nearest(digits, places)
