"""Which programs are indexed, what stops the others, and how far ahead a survey sees."""

import pytest

from solver.language import strategies
from solver.language.runtime.bytecode import MONOTONE, PLAIN, STEPPING
from solver.tables.plan import CUT_SHORT, FOREVER
from solver.tables.terms import NEVER
from tests.solver.language.rig import DAY, FILL, HOUR, MIDNIGHT, SECOND, Rig, keyword, on_query

PARAMS = {"step": 0.5}
MATCHED = "FROM Keywords K WHERE K.formula = Bids.formula AND K.relevance > 0"


def setting_bid(new, where="TRUE"):
    return f"UPDATE Keywords SET bid = {new} WHERE relevance > 0 AND {where};\n{FILL}"


@pytest.mark.parametrize(
    ("statements", "kind"),
    [
        (FILL, STEPPING),
        (setting_bid("0.35 + bid", "maxbid > bid AND clicks < 5 AND hour > 8"), STEPPING),
        (setting_bid("GREATEST(bid - value * step, 0.1)", "spent / time > 1"), STEPPING),
        (setting_bid("2", "weekday = 5"), STEPPING),
        (setting_bid("LEAST(maxbid, step * EXP(dayElapsed))"), MONOTONE),
        (f"IF location = 'US' THEN {FILL} ENDIF", MONOTONE),
        (f"UPDATE Bids SET value = step * (SELECT SUM(K.bid * K.relevance) {MATCHED})", MONOTONE),
        (setting_bid("LEAST(bid * 1.01, maxbid)", "amtSpent / time < step"), MONOTONE),
        (setting_bid("GREATEST(bid * step, 0.1)"), MONOTONE),
        (setting_bid("LEAST(bid * dayElapsed, maxbid)"), PLAIN),
        (setting_bid("LEAST(bid * 2, maxbid)", "bid < time"), PLAIN),
        ("UPDATE Bids SET value = 1 + step * dayElapsed", MONOTONE),
    ],
)
def test_kinds(statements, kind):
    assert Rig(on_query(statements), PARAMS).program.kind == kind


# ^ marks the place that is to be blamed.
@pytest.mark.parametrize(
    ("statements", "words"),
    [
        (setting_bid("bid ^* 1.01"), "fixed step"),
        (setting_bid("5 ^- bid"), "fixed step"),
        (setting_bid("bid ^+ time"), "clock"),
        (setting_bid("bid + 1", "^slots > 2"), "slots"),
        (setting_bid("bid + ^relevance"), "relevance"),
        (setting_bid("^context.bid"), "context"),
        (setting_bid("bid + 1", "bid < (SELECT MAX(K.^bid) FROM Keywords K)"), "subquery"),
        (f"^UPDATE Keywords SET bid = bid + 1;\n{FILL}", "matched"),
        (f"^UPDATE Keywords SET maxbid = 1 WHERE relevance > 0;\n{FILL}", "maxbid"),
        (f"{FILL}\nSET ^step = step + 1", "param"),
        (setting_bid("bid + 1") + "\nUPDATE Bids SET value = value * 2", "last statement"),
        ("UPDATE Bids SET value = (SELECT SUM(K.bid * K.^relevance) FROM Keywords K)", "relevance"),
        (f"UPDATE Bids SET value = (SELECT ^AVG(K.bid) {MATCHED})", "AVG"),
        (f"UPDATE Bids SET value = ^EXP((SELECT SUM(K.bid) {MATCHED}))", "SUM"),
        (f"UPDATE Bids SET value = (SELECT MAX(K.bid) ^- MIN(K.bid) {MATCHED})", "two subqueries"),
        (f"UPDATE Bids SET value = ^slots * (SELECT MAX(K.bid) {MATCHED})", "slots"),
    ],
)
def test_what_stops_a_program_from_being_indexed(statements, words):
    program = Rig(on_query(statements.replace("^", "")), PARAMS).program
    assert program.kind == PLAIN
    assert words in program.compiled.blocker.problem
    if "^" in statements:
        before = on_query(statements).partition("^")[0].split("\n")
        assert program.compiled.blocker.at == (len(before), len(before[-1]) + 1)


@pytest.mark.parametrize(
    ("new", "where", "bid", "plan"),
    [
        ("bid + 1", "bid < maxbid", 3, (1_000_000, 7, True)),
        ("bid + 1", "bid <= maxbid", 3, (1_000_000, 8, True)),
        ("bid + 1", "bid < maxbid", 10, (0, FOREVER, True)),
        ("bid + 0.35", "bid < maxbid", 3, (350_000, 20, True)),
        ("LEAST(bid + 1, maxbid)", "TRUE", 3, (1_000_000, 7, True)),
        ("LEAST(bid + 3, maxbid)", "TRUE", 3, (3_000_000, 3, CUT_SHORT)),
        ("LEAST(bid + 3, maxbid - 0.5)", "TRUE", 3, (3_000_000, 2, False)),
        ("CASE WHEN bid < 10 THEN LEAST(bid + 3, maxbid) ELSE 1 END", "TRUE", 3, (3e6, 2, False)),
        ("bid - 0.01", "TRUE", 3, (-10_000, 300, True)),
        ("bid - 2", "bid > 0", 5, (-2_000_000, 3, CUT_SHORT)),
        ("bid + 1 / 3", "bid < maxbid", 9, (333_333, 4, True)),
    ],
)
def test_a_plan_covers_the_whole_run_of_equal_steps(new, where, bid, plan):
    rig = Rig(on_query(setting_bid(new, where)), rows=[keyword(bid=bid, maxbid=10)])
    assert rig.plan_steps() == NEVER
    (row,) = rig.table_rows
    assert (row.plan.step_micros, row.plan.steps, row.plan.rests) == plan


@pytest.mark.parametrize(
    ("condition", "turns_us"),
    [
        ("amtSpent / time > step", 200 * SECOND),
        ("step * time <= amtSpent", 200 * SECOND),
        ("1000 - 2 * (time + 100) > 0", 400 * SECOND),
        (f"now < {MIDNIGHT // SECOND + 777}", 777 * SECOND),
        ("spentToday > dailyBudget * dayElapsed", DAY // 4),
        ("hour = 0", HOUR),
        ("weekday = 0", DAY),
    ],
)
def test_a_plan_lasts_until_just_before_its_condition_turns(condition, turns_us):
    rig = Rig(on_query(setting_bid("bid + 1", condition)), PARAMS, spent=100, daily_budget=400)
    rig.set_time(MIDNIGHT + SECOND)
    assert turns_us - 4 <= rig.plan_steps() - MIDNIGHT < turns_us


def test_a_condition_that_cannot_be_solved_is_closed_in_on_by_halves():
    rig = Rig(on_query(setting_bid("bid + 1", "time * time < 10000")))
    plans = 0
    while rig.now_us < MIDNIGHT + 100 * SECOND:
        rig.set_time(rig.plan_steps() + 1)
        plans += 1
    assert rig.now_us == MIDNIGHT + 100 * SECOND and plans <= 30


def test_an_advertiser_that_spends_too_slowly_needs_no_trigger():
    rig = Rig(strategies.source("equalize_roi"), {"targetSpendRate": 1.0}, spent=5)
    rig.set_time(MIDNIGHT + 6 * SECOND)
    assert rig.plan_steps() == NEVER


def test_a_ramp_is_bounded_by_its_bid_at_the_end_of_the_lease():
    rows = [keyword(maxbid=9), keyword(maxbid=1.5)]
    rig = Rig(strategies.source("ramp"), {"startBid": 1.0, "risePerDay": 4.0}, rows)
    assert rig.bound_bids(MIDNIGHT + 6 * HOUR) == MIDNIGHT + 6 * HOUR
    assert [row.plan.ceiling_micros for row in rig.table_rows] == [2_000_000, 1_500_000]
    assert rig.bound_bids(NEVER) == MIDNIGHT + DAY - 1


def test_a_paced_advertiser_is_out_of_the_lists_until_the_clock_catches_up():
    paced = on_query(f"IF spentToday < dailyBudget * dayElapsed THEN {FILL} ENDIF;")
    rig = Rig(paced, rows=[keyword(bid=2)], spent=12, daily_budget=24)
    assert 0 < MIDNIGHT + 12 * HOUR - rig.bound_bids(NEVER) <= 4
    assert rig.table_rows[0].plan.ceiling_micros == 0
    rig.set_time(MIDNIGHT + 12 * HOUR + 1)
    assert rig.bound_bids(NEVER) == MIDNIGHT + DAY - 1
    assert rig.table_rows[0].plan.ceiling_micros == 2_000_000
