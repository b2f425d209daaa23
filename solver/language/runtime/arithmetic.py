"""The language's operations on values, and on ranges of values.

Every operation is total: what has no answer is NULL, and an overflow is an infinity.

A range (low, high) holds every value that an expression takes over some stretch of time, as the
machine computes it. Rounding never reverses an order, so the ends need no margin. (NULL, NULL)
is NULL throughout, and (-inf, inf) is unknown: it may even be NULL at times.
"""

import math

import numpy as np

from solver.inputs.limits import MICROS
from solver.language.runtime.bytecode import Aggregate, Op
from solver.language.runtime.machine import NULL, to_micros
from solver.language.runtime.symbols import is_symbol
from solver.native import Span, kernel

_MOST_DIGITS = 15.0
_FEW_ULPS = 2.0**-51
_FEW_BITS = 128


@kernel(inline=True)
def calculate(op: int, x: float, y: float) -> float:
    """An operation of one argument is given it twice."""
    if op == Op.ADD:
        return x + y
    if op == Op.SUBTRACT:
        return x - y
    if op == Op.MULTIPLY:
        return x * y
    if op == Op.DIVIDE:
        return NULL if y == 0 else x / y
    if op == Op.NUMERIC:
        return NULL if is_symbol(x) else x
    if op == Op.LESS:
        return _unless_null(x, y, x < y)
    if op == Op.AT_MOST:
        return _unless_null(x, y, x <= y)
    if op == Op.EQUAL:
        return _unless_null(x, y, x == y)
    if op == Op.UNEQUAL:
        return _unless_null(x, y, x != y)
    if op == Op.LEAST:
        return _unless_null(x, y, min(x, y))
    if op == Op.GREATEST:
        return _unless_null(x, y, max(x, y))
    if op == Op.IS_NULL:
        return 1.0 if math.isnan(x) else 0.0
    if op == Op.NOT:
        return 1 - x
    if op == Op.AND:
        return 0.0 if x == 0 or y == 0 else x * y
    if op == Op.OR:
        return 1.0 if x == 1 or y == 1 else x + y
    return _function(op, x, y)


@kernel
def _unless_null(x: float, y: float, result: float) -> float:
    return NULL if math.isnan(x) or math.isnan(y) else result


@kernel
def _function(op: int, x: float, y: float) -> float:
    if op == Op.MONEY:
        return to_micros(x) / MICROS
    if op == Op.ROUND:
        return _unless_null(x, y, _round(x, y))
    if op == Op.EXP:
        return math.exp(x)
    if op == Op.LN:
        return math.log(x) if x > 0 else NULL
    if op == Op.REMAINDER:
        return _remainder(x, y)
    return x


@kernel
def exponent_of(x: float) -> int:
    """As the float stores it, and 1 for a subnormal one, whose last bit is worth the same."""
    bits = int(np.float64(x).view(np.int64))
    return max(bits >> 52 & 0x7FF, 1)


@kernel
def _significand(x: float) -> int:
    bits = int(np.float64(abs(x)).view(np.int64))
    return bits - (exponent_of(x) - 1 << 52)


@kernel(inline=True)
def _times_modulo(a: int, b: int, modulus: int) -> int:
    """For numbers below 2**53. The quotient is off by a few at most, so what is left fits."""
    quotient = np.uint64(float(a) * float(b) / float(modulus))
    return int(np.int64(np.uint64(a) * np.uint64(b) - quotient * np.uint64(modulus))) % modulus


@kernel
def _remainder(x: float, y: float) -> float:
    """Exactly C's fmod. That takes a turn for each bit by which x outgrows y, up to 2,000."""
    bits = exponent_of(x) - exponent_of(y)
    if bits <= _FEW_BITS or y == 0 or not math.isfinite(x):
        return float(np.fmod(x, y))
    modulus = _significand(y)
    power = (1 << (bits >> 6)) % modulus  # becomes 2**bits, by squaring
    for place in range(5, -1, -1):
        power = _times_modulo(power, (power << (bits >> place & 1)) % modulus, modulus)
    left = _times_modulo(_significand(x) % modulus, power, modulus)
    return math.copysign(left * (abs(y) / modulus), x)


@kernel
def _round(x: float, digits: float) -> float:
    scale = 10.0 ** int(min(digits, _MOST_DIGITS) if digits > 0 else 0.0)
    scaled = abs(x) * scale
    # As a float, 1.005 is a hair short of the half that its author wrote.
    hair = min(scaled * _FEW_ULPS, 0.001)
    return math.copysign(np.floor(scaled + hair + 0.5) / scale, x)


@kernel(inline=True)
def tally(aggregate: int, state: Span[float], value: float) -> None:
    """Add a row to an aggregate's state: the value so far, the count, and a sum's lost digits."""
    if math.isnan(value):
        return
    so_far = state[0]
    if state[1] == 0:
        state[0] = value
    elif aggregate == Aggregate.MIN:
        state[0] = min(so_far, value)
    elif aggregate == Aggregate.MAX:
        state[0] = max(so_far, value)
    else:
        # A compensated sum, since rows are not held in the order that their advertiser listed.
        state[0] = so_far + value
        added = state[0] - so_far
        state[2] += (so_far - (state[0] - added)) + (value - added)
    state[1] += 1


@kernel(inline=True)
def total(aggregate: int, state: Span[float]) -> float:
    if aggregate == Aggregate.COUNT:
        return state[1]
    if state[1] == 0:
        return NULL
    value = state[0] + state[2] if math.isfinite(state[2]) else state[0]
    return value / state[1] if aggregate == Aggregate.AVG else value


@kernel
def is_known(low: float, high: float) -> bool:
    return low == high or math.isnan(low) or (math.isfinite(low) and math.isfinite(high))


@kernel
def calculate_range(op: int, a: float, b: float, c: float, d: float) -> tuple[float, float]:
    """The range of op(x, y), for x from a to b and y from c to d."""
    unknown = -math.inf, math.inf
    if op == Op.EITHER:
        return (min(a, c), max(b, d)) if math.isnan(a) == math.isnan(c) else unknown
    if (a == b and c == d) or math.isnan(a) or math.isnan(c):
        value = calculate(op, a, c)
        return value, value
    if not (is_known(a, b) and is_known(c, d)):
        return unknown
    if (op == Op.LN and b <= 0) or (op in (Op.DIVIDE, Op.REMAINDER) and c == 0 and d == 0):
        return NULL, NULL
    if not _is_monotone(op, a, b, c, d):
        return unknown
    low, high = math.inf, -math.inf
    for index in range(2 if a == b or c == d else 4):
        corner = calculate(op, b if index & 1 else a, d if index in (1, 2) else c)
        if math.isnan(corner):
            return unknown
        low, high = min(low, corner), max(high, corner)
    if op in (Op.EXP, Op.LN):
        # The C library does not promise that these two keep order to the last bit.
        low, high = low - abs(low) * _FEW_ULPS, high + abs(high) * _FEW_ULPS
    return (low, high) if low <= high else unknown


@kernel
def _is_monotone(op: int, a: float, b: float, c: float, d: float) -> bool:
    """Whether the operation's extremes are at the corners of these ranges."""
    if op == Op.DIVIDE:
        return c > 0 or d < 0
    if op == Op.MULTIPLY:  # infinity times 0 is NULL
        return not ((math.isinf(a) and c <= 0 <= d) or (math.isinf(c) and a <= 0 <= b))
    if op == Op.REMAINDER:  # within one turn
        return c == d and b - a < abs(c) / 2 and _remainder(a, c) <= _remainder(b, c)
    return op != Op.ROUND or c == d
