import pytest

from solver.inputs.messages import Refusal
from solver.language.table import ProgramTable
from tests.solver.language.rig import Rig, on_query

PARAMS = {"rate": 1.0, "who": "nike"}


def reason_for(program=None, params=PARAMS, strategy=None):
    table = ProgramTable()
    with pytest.raises(Refusal) as refused:
        table.acquire(program, strategy, params)
    assert len(table) == 0
    return refused.value.reason


def test_a_reason_has_line_column_excerpt_and_suggestion():
    assert reason_for(on_query("  IF amtSpnt > 1 THEN\n  ENDIF;")) == (
        'program: line 2, column 6: unknown name "amtSpnt", in `IF amtSpnt > 1 THEN`; '
        'did you mean "amtSpent"?'
    )


# ^ marks where the mistake is to be reported.
@pytest.mark.parametrize(
    ("statement", "words"),
    [
        ("^UPDAT Keywords SET bid = 1", 'did you mean "UPDATE"?'),
        ("UPDATE ^Keyword SET bid = 1", 'did you mean "Keywords"?'),
        ("UPDATE Keywords SET ^bd = 1", 'did you mean "bid"?'),
        ("UPDATE Keywords SET ^roi = 1", "read-only"),
        ("UPDATE Keywords SET bid = 1, ^BID = 2", "set twice"),
        ("UPDATE Keywords SET bid = ^text", "expected a number, got text"),
        ("UPDATE Keywords SET bid = ^bid > 1", "CASE WHEN"),
        ("UPDATE Keywords SET bid = 1 WHERE ^bid", "expected a condition"),
        ("UPDATE Keywords SET bid = 1 WHERE text = ^1", "single quotes"),
        ('UPDATE Keywords SET bid = 1 WHERE text = ^"a"', "single quotes"),
        ("UPDATE Keywords SET bid = 1 WHERE bid =^= 1", "write ="),
        ("UPDATE Bids SET value = 1 WHERE formula = ^'Clik'", "did you mean Click?"),
        ("UPDATE Bids SET value = (SELECT MAX(K.^rio) FROM Keywords K)", 'did you mean "roi"?'),
        ("IF rate > 1 ^SET rate = 1; ENDIF", "expected THEN"),
        ("IF rate > 1 THEN SET rate = 1; ^END IF", "ENDIF as one word"),
        ("^WHILE rate > 1 DO", "no loops"),
        ("^/* note */", "starts with --"),
        ("^rate = 2", "starts with SET"),
        ("SET rate = 1 ^SET rate = 2", '";"'),
        ("SET ^time = 1", "read-only"),
        ("SET ^other = 1", "give it a value in params"),
        ("SET rate = ^who", "expected a number, got text"),
        ("SET rate = ^bid", "a column of Keywords"),
        ("SET rate = ^K.bid", "subquery"),
        ("SET rate = ^end", "reserved word"),
        ("SET rate = ^slot", "not known before the auction"),
        ("SET rate = ^SLOT_OF(who)", "not known before the auction"),
        ("SET rate = ^MAX(1, 2)", "GREATEST"),
        ("SET rate = ^ROUND()", "1 or 2 arguments"),
        ("SET rate = ^SUM(1)", "between SELECT and FROM"),
        ("SET rate = ^COALESE(1)", 'did you mean "COALESCE"?'),
        ("SET rate = COALESCE(1, ^'a')", "expected a number, got text"),
        ("SET rate = (SELECT ^bid FROM Keywords)", "one value"),
        ("SET rate = (SELECT MAX(bid) + ^bid FROM Keywords)", "one value"),
        ("SET rate = (SELECT MAX(^*) FROM Keywords)", "only COUNT"),
        ("SET rate = (SELECT MAX(bid) FROM ^Advertisers)", "Keywords and Bids"),
        ("SET who = ^'nike", "no closing quote"),
        ("SET rate = ^\0", "U+0000"),
    ],
)
def test_mistakes_in_statements(statement, words):
    reason = reason_for(on_query(statement.replace("^", "")))
    assert reason.startswith(f"program: line 2, column {statement.index('^') + 1}: ")
    assert words in reason and reason.isprintable()


@pytest.mark.parametrize(
    ("program", "words"),
    [
        ("", "no trigger"),
        ("CREATE TRIGGER t AFTER INSERT ON Query {\n", "ends too soon"),
        ("CREATE TRIGGER t AFTER INSERT ON Clicks {}", 'did you mean "Click"?'),
        ("CREATE TRIGGER t AFTER INSERT ON Win { UPDATE Bids SET value = 1 }", "only in a Query"),
        ("CREATE TRIGGER t AFTER INSERT ON Win { SET who = device }", "only in a Query"),
        ("DECLARE size NUMBER;" + on_query(""), 'param "size" is required'),
        ("DECLARE who NUMBER;" + on_query(""), 'param "who" must be a number, got text'),
        ("DECLARE rates DEFAULT 1;" + on_query(""), 'did you mean "rates"?'),
        ("DECLARE a INT;" + on_query(""), "unknown type"),
        ("DECLARE a DEFAULT rate;" + on_query(""), "a number, text or NULL"),
        ("DECLARE rate; DECLARE RATE;" + on_query(""), "declared twice"),
    ],
)
def test_mistakes_in_programs(program, words):
    assert words in reason_for(program)


def test_mistakes_in_params_and_strategies():
    assert "both a variable and a param" in reason_for(
        on_query("SET a = hour"), {"a": 1, "Hour": 2}
    )
    assert "ignore case" in reason_for(on_query(""), {"a": 1, "A": 2})
    assert 'did you mean "equalize_roi"?' in reason_for(strategy="equalise_roi")
    assert "the strategies are" in reason_for(strategy="../grammar")
    assert reason_for(strategy="stay_above").startswith("strategy stay_above: line 4, column 9")


@pytest.mark.parametrize(
    ("opening", "core", "closing"),
    [
        ("(", "1", ")"),
        ("- ", "1", ""),
        ("ABS(1 + 2 * -", "1", ")"),
        ("CASE WHEN rate > 0 THEN ", "1", " END"),
    ],
)
def test_nesting_is_limited(opening, core, closing):
    def nested(depth):
        return on_query(f"SET rate = {opening * depth}{core}{closing * depth}")

    Rig(nested(32), PARAMS).run()
    for depth in (33, 1000):
        assert "nested at most 32 deep" in reason_for(nested(depth))


def test_length_is_limited():
    assert "at most 32,768 characters" in reason_for(on_query("-- " + "x" * 32_768))


@pytest.mark.slow
def test_a_long_chain_of_operators_is_not_nesting():
    chain = "+".join(["time", *["1"] * 3000])
    assert Rig(on_query(f"UPDATE Bids SET value = {chain}")).run() == {"Click": 3000 * 10**6}


@pytest.mark.slow
def test_subqueries_cannot_multiply_the_time_to_compile():
    bomb = "(SELECT MAX(bid) + MIN(bid) + SUM(bid) FROM Keywords WHERE roi > " * 20 + "1" + ")" * 20
    assert "too large" in reason_for(on_query(f"SET rate = {bomb}"))
