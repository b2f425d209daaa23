"""Random programs: the machine against the plain interpreter, and the surveys against the machine.

RANDOM_PROGRAMS sets how many each test tries.
"""

import random
import re
from collections import Counter

import pytest

from solver.language.runtime.bytecode import PLAIN, STEPPING
from tests.reference.random_programs import KINDS, random_program
from tests.solver.language import promises
from tests.solver.language.rig import SEEDS, random_rig, random_rigs

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("kind", KINDS)
def test_the_machine_agrees_with_the_plain_interpreter(kind):
    for rng, fields, rig in random_rigs(kind):
        promises.check_against_interpreter(rng, rig, fields["program"], fields["params"])


def test_planned_steps_are_the_steps_that_running_takes():
    seen = Counter()
    for rng, _, rig in random_rigs("stepping"):
        assert rig.program.kind == STEPPING, rig.program.compiled.blocker
        seen += promises.check_survey(rng, rig)
    assert min(seen["long runs"], seen["rests"], seen["horizons"]) > len(SEEDS) // 4


def test_ceilings_bound_what_running_bids_and_rebid_tells_the_bid():
    seen = Counter()
    for rng, _, rig in random_rigs("monotone"):
        assert rig.program.kind != PLAIN, rig.program.compiled.blocker
        seen += promises.check_survey(rng, rig)
    assert seen["values at their bound"] > seen["values"] // 4 > len(SEEDS)


@pytest.mark.parametrize("kind", KINDS)
def test_the_same_holds_for_numbers_at_the_edges(kind):
    edges = ["0", "1e-320", "0.0000005", "999999.9999995", "123456789.123", "1e9", "1e308", "1e999"]

    def pushed(number):
        return rng.choice([*edges, f"-{rng.choice(edges)}"]) if rng.random() < 0.4 else number[0]

    for seed in SEEDS[: len(SEEDS) // 2]:
        rng = random.Random(seed)
        fields = random_program(rng, kind)
        text = re.sub(r"(?<=[ (])(?!0\b(?!\.))[\d.]+\b", pushed, fields["program"])
        params = fields["params"] | {"step": float(rng.choice([*edges, "0.01", "0.01"]))}
        print(f"seed {seed}: {params}\n{text}")
        rig = random_rig(rng, text, params)
        for row in rig.table_rows:
            row.bid_micros = rng.choice([row.bid_micros, 10**12 - 3, 10**15 - 10**6, 10**15])
            row.maxbid_micros = rng.choice([row.maxbid_micros, 10**12 + 10**7, 10**15])
        promises.check_survey(rng, rig)
        promises.check_against_interpreter(rng, rig, text, params)


def test_the_ceilings_of_a_compounding_program_outlast_its_runs():
    seen = Counter()
    for rng, _, rig in random_rigs("compounding"):
        assert rig.native.refill >= 0, rig.program.compiled.blocker
        seen += promises.check_survey(rng, rig)
    assert seen["values"] > len(SEEDS)
