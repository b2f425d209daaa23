"""What programs compute, with the right values worked out from the language reference."""

import math

import pytest

from solver.inputs.limits import MAX_AMOUNT_MICROS
from tests.solver.language.rig import DAY, FILL, HOUR, MIDNIGHT, Rig, keyword, on_query

ROWS = [
    keyword("boot", "Click", 1, bid=1, maxbid=4, roi=2, clicks=3),
    keyword("red boot", "Click", 0.5, bid=2, maxbid=5, roi=1),
    keyword("shoe", "Click AND Slot1", 0, bid=6, maxbid=6, roi=0.5),
]


def value_of(expression):
    params = {"result": None, "who": "Nike", "nothing": None}
    rig = Rig(on_query(f"SET result = {expression}"), params, ROWS, spent=3, daily_budget=10)
    rig.set_time(MIDNIGHT + 6 * HOUR)
    rig.set_context({"Location": "US", "age": 30.0, "tier": "gold"})
    rig.run()
    return rig.params["result"]


def truth_of(condition):
    return value_of(f"CASE WHEN {condition} THEN 1 WHEN NOT ({condition}) THEN 0 END")


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("1 + 2 * 3 - 8 / 4 / 2", 6),
        ("7 / 2", 3.5),
        ("-7.5 % 2", -1.5),
        ("1 / 0", None),
        ("1 % 0", None),
        ("1e308 * 10", math.inf),
        ("EXP(1000) - EXP(1000)", None),
        ("LN(0)", None),
        ("LEAST(1, nothing)", None),
        ("COALESCE(nothing, NULL, 3, 4)", 3),
        ("ROUND(-2.5)", -3),
        ("ROUND(1.005, 2)", 1.01),
        ("ABS(-2)", 2),
        ("CASE who WHEN 'nike' THEN 1 WHEN 'Nike' THEN 2 END", 2),
        ("context.AGE + 1", 31),
        ("context.tier + 1", None),
        ("COALESCE(context.tier, 5)", 5),
        ("time + hour + dayElapsed + weekday", 21_606.25),
        ("budgetLeft * 100 + spentToday", 703),
        ("(SELECT COUNT(*) FROM Bids)", 2),
        ("(SELECT SUM(bid) / SUM(maxbid) FROM Keywords)", 0.6),
        ("(SELECT SUM(bid) FROM Keywords WHERE roi > 9)", None),
        ("(SELECT COUNT(1 / clicks) FROM Keywords)", 1),
        ("(SELECT MIN(roi) + MAX(roi) + AVG(bid) FROM Keywords)", 5.5),
        ("(SELECT MAX(bid) FROM Keywords WHERE text = 'Red  BOOT!')", 2),
        ("(SELECT MAX(bid) FROM Keywords WHERE formula IN ('click  and SLOT1'))", 6),
    ],
)
def test_values(expression, expected):
    assert value_of(expression) == expected


@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        ("NULL = NULL", None),
        ("nothing > 1 AND 1 > 2", 0),
        ("nothing > 1 OR 1 < 2", 1),
        ("nothing > 1 OR 1 > 2", None),
        ("1 NOT IN (2, NULL)", None),
        ("1 IN (1, NULL)", 1),
        ("3 NOT BETWEEN NULL AND 2", 1),
        ("1 < 2 OR 1 < 2 AND FALSE", 1),
        ("NOT 1 > 2 AND FALSE", 0),
        ("location = 'US' AND device IS NULL", 1),
        ("context.tier IS NULL", 0),
        ("context.tier > 1", None),
    ],
)
def test_conditions(condition, expected):
    assert truth_of(condition) == expected


@pytest.mark.parametrize(
    ("amount", "micros"),
    [
        ("0.1 + 0.2", 300_000),
        ("0.0000014", 1),
        ("0.0000016", 2),
        ("-1", 0),
        ("NULL", 0),
        ("0 * 1e999", 0),
        ("1e999", MAX_AMOUNT_MICROS),
        ("1e10", MAX_AMOUNT_MICROS),
    ],
)
def test_money_is_rounded_and_clamped_when_it_is_written(amount, micros):
    rig = Rig(on_query(f"UPDATE Keywords SET bid = {amount}; UPDATE Bids SET value = {amount}"))
    assert rig.run() == {"Click": micros}
    assert rig.bids == [micros]


def test_an_update_reads_the_table_as_it_was():
    behind = "(SELECT SUM(K.bid) FROM Keywords K WHERE K.bid <= Keywords.bid)"
    rig = Rig(on_query(f"UPDATE Keywords SET maxbid = bid, bid = {behind}"), rows=ROWS)
    rig.run()
    assert rig.bids == [1_000_000, 3_000_000, 9_000_000]
    assert [row["maxbid_micros"] for row in rig.rows] == [1_000_000, 2_000_000, 6_000_000]


def test_bids_starts_each_auction_at_zero():
    rig = Rig(on_query("UPDATE Bids SET value = value + 1 WHERE formula = 'click'"), rows=ROWS)
    assert rig.run() == rig.run() == {"Click": 1_000_000, "Click AND Slot1": 0}


def test_summed_bids_stop_at_the_largest_amount():
    rig = Rig(on_query(FILL.replace("MAX", "SUM")), rows=[keyword(bid=1e9)] * 3)
    assert rig.run() == {"Click": MAX_AMOUNT_MICROS}


def test_an_event_sees_its_lead_keyword_its_slot_and_the_page():
    program = """
        CREATE TRIGGER a AFTER INSERT ON Click {
          UPDATE Keywords SET bid = 10 * slot + SLOT_OF('nike') WHERE relevance = 1 }
        CREATE TRIGGER b AFTER INSERT ON Click {
          UPDATE Keywords SET bid = bid + COALESCE(SLOT_OF('absent'), 0.5) }"""
    rig = Rig(program, rows=ROWS)
    rig.set_event(lead_row=2, slot=3, page={"nike": 1})
    rig.run("win")
    assert rig.bids == [1_000_000, 2_000_000, 6_000_000]
    rig.run("click")
    assert rig.bids == [1_500_000, 2_500_000, 31_500_000]


def test_a_new_day_brings_a_new_daily_budget():
    rig = Rig(on_query("UPDATE Bids SET value = budgetLeft"), spent=7, budget=15, daily_budget=10)
    assert rig.run() == {"Click": 3_000_000}
    rig.set_time(MIDNIGHT + DAY)
    assert rig.run() == {"Click": 8_000_000}


@pytest.mark.parametrize(("params", "micros"), [({}, 2), ({"STEP": None}, 2), ({"Step": 5.0}, 5)])
def test_a_default_stands_in_for_a_param_that_is_absent_or_null(params, micros):
    rig = Rig("DECLARE step DEFAULT 2;" + on_query("UPDATE Bids SET value = step / 1e6"), params)
    assert rig.run() == {"Click": micros}


def test_a_trigger_on_several_events_runs_once_for_each():
    rig = Rig(
        "CREATE TRIGGER t AFTER INSERT ON Click, Purchase, click { SET n = n + 1; }", {"n": 0}
    )
    for trigger in ("query", "win", "click", "purchase"):
        rig.run(trigger)
    assert rig.params == {"n": 2}
