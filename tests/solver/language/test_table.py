import pytest

from solver.inputs.limits import MAX_FORMULAS, MAX_KEYWORD_ROWS
from solver.inputs.messages import Refusal
from solver.language import strategies
from solver.language.runtime.symbols import symbol
from solver.language.table import ProgramTable
from tests.solver.language.rig import Rig, on_query

RAISE = on_query(
    "UPDATE Keywords SET bid = bid + step "
    "WHERE bid < maxbid AND relevance > 0 AND roi = (SELECT MAX(K.roi) FROM Keywords K);"
)
RESPELT = """create trigger mine after insert on QUERY -- the same
    { update keywords as w set bid = (STEP + w.bid) where 0.0 < relevance
      and (select max(roi) from keywords) = w.roi and not bid >= maxbid }"""
STRATEGY_PARAMS = {
    "equalize_roi": {"targetSpendRate": 1.0},
    "hold_slot": {"targetSlot": 1.0},
    "maximize_clicks": {},
    "pace_budget": {},
    "ramp": {"startBid": 1.0, "risePerDay": 1.0},
    "stay_above": {"rival": "nike"},
    "target_return": {"targetReturn": 2.0},
}


def test_programs_that_differ_only_in_spelling_are_stored_once():
    table = ProgramTable()
    first = table.acquire(RAISE, None, {"step": 1.0})
    second = table.acquire(RESPELT, None, {"unused": "x", "Step": 2.0})
    assert len(table) == 1
    assert table.native[first.index].code.address == table.native[second.index].code.address
    assert (first.text, second.text) == (RAISE, RESPELT)
    table.acquire(RAISE.replace("<", "<="), None, {"step": 1.0})
    assert len(table) == 2


def test_a_program_goes_with_its_last_user_and_its_place_is_used_again():
    table = ProgramTable()
    program = table.acquire(RAISE, None, {"step": 1.0})
    assert table.acquire(RAISE, None, {"step": 2.0}) is program
    table.release(program)
    assert table[program.index] is program
    table.release(program)
    assert len(table) == 0
    assert table.acquire(None, "pace_budget", None).index == program.index


def test_work_is_refused_once_the_keywords_outgrow_it():
    rank = "(SELECT COUNT(*) FROM Keywords K WHERE K.roi > Keywords.roi)"
    program = ProgramTable().acquire(on_query(f"UPDATE Keywords SET bid = {rank}"), None, None)
    program.check_work(1000, 1)
    with pytest.raises(Refusal, match="at most 10,000,000 steps, and with 2,000 keywords"):
        program.check_work(2000, 1)


@pytest.mark.parametrize("name", strategies.NAMES)
def test_every_strategy_is_indexed_and_fits_the_largest_advertiser(name):
    program = ProgramTable().acquire(None, name, STRATEGY_PARAMS[name])
    program.check_work(MAX_KEYWORD_ROWS, MAX_FORMULAS)
    assert program.compiled.blocker is None
    assert not program.compiled.native.one_formula


def test_params_survive_being_saved_whatever_was_set():
    text = "DECLARE size DEFAULT 2;" + on_query(
        "UPDATE Bids SET value = CASE WHEN seen = 'US' THEN size ELSE COALESCE(any + 1, 0) END;"
        "SET seen = location, any = context.age;"
    )
    rig = Rig(text, {"seen": "AT", "any": None, "Spare": 7.0})
    rig.set_context({"location": "US", "age": "unknown"})
    assert rig.run() == {"Click": 0}
    saved = rig.params
    assert saved.keys() == {"seen", "any", "Spare"}
    restored = rig.table.acquire(text, None, saved, restoring=True)
    assert restored.compiled is rig.program.compiled
    assert restored.decode(restored.encode(saved)) == saved
    assert restored.encode(saved)[restored.params.index("seen")] == symbol("US")


def test_a_context_does_not_outlast_its_query():
    rig = Rig(on_query("UPDATE Bids SET value = context.b - context.a"))
    rig.set_context({"z": 9.0, "B": 5.0, "a": 2.0})
    assert rig.run() == {"Click": 3_000_000}
    rig.set_context(None)
    assert rig.run() == {"Click": 0}


def test_the_hash_that_snapshots_hold_is_fixed():
    assert symbol("nike").hex() == "-0x1.96ddd7177a7b0p+1000"
