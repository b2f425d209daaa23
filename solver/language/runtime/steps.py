"""What a run costs, in steps of about three nanoseconds.

An instruction is one step, and so is each row that it passes over. The operations here take longer.
"""

from solver.inputs.limits import MAX_SLOTS
from solver.language.runtime.arithmetic import exponent_of
from solver.language.runtime.bytecode import Op, Program
from solver.native import kernel

SEARCH_STEPS = 6  # for a name in the context
FUNCTION_STEPS = 6  # for EXP, LN and ROUND
PACE_STEPS = 16
MOST_REMAINDER_STEPS = 48

# A program may stay indexed while its worst case is under this share of the allowance.
CHEAP_SHARE = 0.01

# Many processors leave numbers this small to microcode.
_SMALLEST_NORMAL = 2.0**-1022
_SUBNORMAL_STEPS = 24

# The most steps that an instruction adds to its own, subnormal numbers aside.
MOST_EXTRA_STEPS = {
    Op.REMAINDER: MOST_REMAINDER_STEPS,
    Op.CONTEXT: SEARCH_STEPS,
    Op.SLOT_OF: MAX_SLOTS // 2,
    **dict.fromkeys((Op.OPEN, Op.SCAN, Op.FILL_BIDS), 1),  # a loop takes one more than its rows
    **dict.fromkeys((Op.ROUND, Op.EXP, Op.LN), FUNCTION_STEPS),
}


@kernel(inline=True)
def _is_subnormal(x: float) -> bool:
    return (abs(x) < _SMALLEST_NORMAL) & (x != 0)


@kernel(inline=True)
def extra_steps(op: int, x: float, y: float, result: float) -> int:
    """What an operation on these values costs beyond its one step."""
    if op < Op.MULTIPLY or op > Op.LN or op in (Op.LEAST, Op.GREATEST):
        return 0
    steps = _SUBNORMAL_STEPS * (_is_subnormal(x) | _is_subnormal(y) | _is_subnormal(result))
    if op == Op.REMAINDER:
        bits = max(exponent_of(x) - exponent_of(y), 0)
        return steps + min(FUNCTION_STEPS + bits // 4, MOST_REMAINDER_STEPS)
    return steps + FUNCTION_STEPS * (op >= Op.ROUND)


@kernel
def is_costly(program: Program, rows: int, formulas: int, allowance: int) -> bool:
    """By what an advertiser of this size could take in one auction and one booking together."""
    steps = 0.0
    for term in program.cost:
        steps += term.steps * float(rows) ** term.rows * float(formulas) ** term.formulas
    return steps > CHEAP_SHARE * allowance
