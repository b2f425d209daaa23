"""The steps that a run counts follow the work that it does."""

import math
import random
import struct

import pytest

from solver.language.runtime.arithmetic import calculate
from solver.language.runtime.bytecode import Op
from solver.native import entry
from tests.reference.random_programs import KINDS
from tests.solver.language.rig import FILL, Rig, keyword, on_query, random_rigs


@entry
def _remainder(x: float, y: float) -> float:
    return calculate(Op.REMAINDER, x, y)


def steps_taken(rig):
    rig.advertiser.plan.metered = True
    rig.run()
    return rig.advertiser.history.steps_owed


def steps_of(statement, rows=1, x=1.5, y=1.5):
    table = [keyword(relevance=float(number == 0)) for number in range(rows)]
    return steps_taken(Rig(on_query(statement), {"x": x, "y": y}, table))


def test_a_remainder_is_that_of_c_to_the_last_bit():
    rng = random.Random(0)
    edges = [
        5e-324,
        1e-310,
        2.0**-1022,
        0.1,
        1.0,
        3.0,
        2.0**53 - 1,
        2.0**1023,
        1.7976931348623157e308,
    ]
    pairs = [(sign * x, y) for x in edges for y in edges for sign in (1, -1)]
    pairs += [struct.unpack("dd", rng.randbytes(16)) for _ in range(20_000)]
    for x, y in pairs:
        if math.isfinite(x + y):
            assert _remainder(x, y).hex() == math.fmod(x, y).hex(), (x, y)
    assert all(math.isnan(_remainder(*pair)) for pair in [(1e300, 0), (math.inf, 1), (math.nan, 1)])
    assert _remainder(1e300, math.inf) == 1e300


def test_slow_operations_count_for_more():
    plain = steps_of("SET x = x + y")
    assert steps_of("SET x = x * y") == plain
    assert plain < steps_of("SET x = x % y") < steps_of("SET x = x % y", x=1e308, y=1e-300) - 30
    assert steps_of("SET x = x * y", x=1e-320) > plain + 20
    assert all(steps_of(f"SET x = {name}(x)") > plain for name in ("EXP", "LN", "ROUND"))


@pytest.mark.parametrize(
    "statement",
    [
        FILL,
        "SET x = (SELECT MAX(bid) FROM Keywords)",
        "UPDATE Keywords SET bid = 1 WHERE relevance > 0",
    ],
)
def test_rows_that_are_only_passed_over_count(statement):
    assert steps_of(statement, rows=1001) == steps_of(statement) + 1000


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_no_run_takes_more_steps_than_its_program_is_said_to_cost(kind):
    for _, _, rig in random_rigs(kind):
        rows, formulas = len(rig.rows), len(rig.formulas)
        costs = (each.steps * rows**each.rows * formulas**each.formulas for each in rig.native.cost)
        assert 0 < steps_taken(rig) <= sum(costs)
