"""Text as a float, so that every value of a program fits one register.

Text is only ever compared for equality, so its *symbol* is a 52-bit hash. Symbols lie in a range
of their own near -1e301, far from any useful number. Snapshots hold them: the hash cannot change.
"""

import numpy as np

from solver.native import Span, entry, kernel, u8

_UNIT = -(2.0**948)
_HIGHEST, _LOWEST = 2.0**52 * _UNIT, 2.0**53 * _UNIT
_FNV_OFFSET, _FNV_PRIME = np.uint64(0xCBF29CE484222325), np.uint64(0x100000001B3)
_MIXER = np.uint64(0xFF51AFD7ED558CCD)


@kernel
def symbol_of(text: Span[u8]) -> float:
    state = _FNV_OFFSET
    for index in range(len(text)):
        state = (state ^ np.uint64(text[index])) * _FNV_PRIME
    state = (state ^ (state >> np.uint64(33))) * _MIXER
    return _HIGHEST + float(state >> np.uint64(12)) * _UNIT


@kernel
def is_symbol(value: float) -> bool:
    return _LOWEST < value <= _HIGHEST


@entry
def _symbol(text: Span[u8]) -> float:
    return symbol_of(text)


def symbol(text: str) -> float:
    return _symbol(text.encode("utf-8", "surrogatepass"))


def to_register(value: float | str | None) -> float:
    """A param's value as programs hold it. This undoes `from_register`."""
    if not isinstance(value, str):
        return np.nan if value is None else value
    if len(value) == 17 and value[0] == "\0" and value.isascii() and value[1:].isdigit():
        return _HIGHEST + int(value[1:]) % 2**52 * _UNIT
    return symbol(value)


def from_register(value: float) -> float | str | None:
    """A param's portable value. Text comes back as a stand-in that has the same symbol."""
    if _LOWEST < value <= _HIGHEST:
        return f"\0{int((value - _HIGHEST) / _UNIT):016d}"
    return None if value != value else value
