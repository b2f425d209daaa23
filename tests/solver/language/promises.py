"""What the kernels promise of any program. The property tests and the fuzzer both check these."""

from collections import Counter

from solver.language.runtime.bytecode import MONOTONE, STEPPING
from solver.language.runtime.symbols import from_register, to_register
from solver.tables.plan import CUT_SHORT, FOREVER
from solver.tables.terms import NEVER
from tests.reference.programs import Program
from tests.solver.language.rig import DAY, HOUR, SECOND, random_context


def check_against_interpreter(rng, rig, text, params):
    reference, params = Program(text), dict(params)
    for trigger in ("query", "win", "query", "click", "purchase", "query"):
        rig.set_time(rig.now_us + rng.choice([0, SECOND, 40 * SECOND, HOUR]))
        rows = rig.rows
        if trigger != "query":
            lead = rng.randrange(len(rows))
            rig.set_event(lead, rng.randint(1, 4), {"a": rng.randint(1, 4)})
            rows = [row | {"relevance": index == lead} for index, row in enumerate(rows)]
        expected = reference.run(trigger, rows, params, rig.variables)
        bids = rig.run(trigger)
        assert trigger != "query" or bids == expected
        assert _stored(rig.rows) == _stored(rows)
        assert _portable(rig.params) == _portable(params)


def _stored(rows):
    return [row | {"relevance": None} for row in rows]


def _portable(params):
    return {k: from_register(to_register(v)) for k, v in params.items() if v is not None}


def check_survey(rng, rig):
    """Run through a few plans or ceilings, and count the cases that were met on the way."""
    seen, native = Counter(), rig.native
    for _ in range(4):
        if native.kind == STEPPING:
            _check_plan(rng, rig, seen)
        elif native.kind == MONOTONE and not (native.one_formula and len(rig.formulas) > 1):
            _check_ceilings(rng, rig, seen)
        rig.set_time(rig.now_us + rng.choice([1, 3, SECOND]))
    return seen


def _times(rng, start_us, until_us, count):
    """Rising times that take in both ends."""
    end_us = min(until_us, start_us + 400 * DAY)
    spans = [end_us - start_us, min(end_us - start_us, 300 * SECOND)]
    inner = [start_us + rng.randint(0, rng.choice(spans)) for _ in range(count - 2)]
    return sorted([start_us, *inner, end_us])


def _check_plan(rng, rig, seen):
    before = rig.bids
    until_us = rig.plan_steps()
    assert rig.bids == before and until_us >= rig.now_us
    plans = [(row.plan.step_micros, row.plan.steps, row.plan.rests) for row in rig.table_rows]
    assert all(steps >= 1 and (step or steps == FOREVER) for step, steps, _ in plans)
    seen["long runs"] += any(step and steps > 2 for step, steps, _ in plans)
    seen["rests"] += any(step and rests for step, _, rests in plans)
    seen["horizons"] += rig.now_us + SECOND < until_us < NEVER

    taken = [0] * len(plans)
    for index, (step, steps, _) in enumerate(plans):
        if step and steps > 8:  # the end of a long run is where it could be wrong
            taken[index] = steps - 4
            rig.table_rows[index].bid_micros += step * taken[index]
    for now_us in _times(rng, rig.now_us, until_us, 10):
        rig.set_time(now_us)
        scores = [
            rng.choice([0, 0.5, 1, 1]) if count < steps or rests else 0
            for count, (_, steps, rests) in zip(taken, plans, strict=True)
        ]
        taken = [count + (score > 0) for count, score in zip(taken, scores, strict=True)]
        rig.set_relevance(scores)
        rig.run()
        assert rig.bids == list(map(_planned_bid, rig.table_rows, before, taken))


def _planned_bid(row, bid, count):
    plan = row.plan
    if plan.rests == CUT_SHORT and count >= plan.steps:
        return row.maxbid_micros if plan.step_micros > 0 else 0
    return bid + plan.step_micros * min(count, plan.steps)


def _check_ceilings(rng, rig, seen):
    asked_us = rig.now_us + rng.choice([0, SECOND, 60 * SECOND, 2 * HOUR])
    until_us = rig.bound_bids(asked_us)
    assert rig.now_us <= until_us <= asked_us
    for now_us in _times(rng, rig.now_us, until_us, 5):
        rig.set_time(now_us)
        scores = [rng.choice([0, 0.25, 0.5, 0.75, 1]) for _ in rig.table_rows]
        scores[rng.randrange(len(scores))] = rng.choice([0.25, 1])
        rig.set_relevance(scores)
        rig.set_context(random_context(rng))
        foretold = [rig.rebid(i) if scores[i] else bid for i, bid in enumerate(rig.bids)]
        values = rig.run()
        assert rig.bids == foretold
        for index, value in enumerate(values.values()):
            ceilings = [
                row.plan.ceiling_micros
                for row, score in zip(rig.table_rows, scores, strict=True)
                if row.plan.bids_row == index and score > rig.native.cutoff
            ]
            bound = sum(ceilings) if rig.native.adds else max(ceilings, default=0)
            assert value <= bound
            seen["values"] += value > 0
            seen["values at their bound"] += value == bound > 0
