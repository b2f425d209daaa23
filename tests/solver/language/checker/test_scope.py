"""What the language has gained leaves older programs, and the rows that they name, alone."""

import pytest

from solver.inputs.messages import Keyword, Query, Update
from solver.language.checker.names import HIDDEN_BY_PARAMS
from solver.language.review import review
from solver.market import Market
from solver.market.snapshot.stored_form import AdvertiserState
from solver.words.spelling import MARK
from tests.solver.language.rig import Rig, keyword, on_query


@pytest.mark.parametrize("declared", [False, True])
@pytest.mark.parametrize("name", sorted(HIDDEN_BY_PARAMS))
def test_a_param_hides_a_new_name(name, declared):
    program = on_query(f"SET {name} = {name} + 1; UPDATE Keywords SET bid = {name};")
    if declared:
        rig = Rig(f"DECLARE {name} DEFAULT 2; {program}", rows=[keyword(revenue=9)])
    else:
        rig = Rig(program, {name.upper(): 2}, [keyword(revenue=9)])
    rig.run()
    assert rig.bids == [3_000_000]
    assert not rig.native.reads_pace


def test_a_hidden_column_can_be_named_with_its_table():
    program = on_query("UPDATE Keywords K SET bid = revenue, maxbid = K.revenue;")
    for params, bid in ({"revenue": 2}, 2), (None, 9):
        rig = Rig(program, params, [keyword(revenue=9)])
        rig.run()
        assert (rig.rows[0]["bid_micros"], rig.rows[0]["maxbid_micros"]) == (bid * 10**6, 9 * 10**6)


@pytest.mark.parametrize("name", ["revenue", "revenues", "pacedBids", "pacedBid"])
def test_check_takes_a_param_for_one_though_it_resembles_a_new_name(name):
    facts, _ = review(on_query(f"SET {name} = 1; UPDATE Keywords SET bid = {name};"), None)
    assert dict(facts)["params"] == name


@pytest.mark.parametrize(
    ("stored", "literal", "is_equal"),
    [
        ("c++ book", "C++ Book", True),
        ("c book", "C++ Book", False),
        (f"{MARK}c book", "C++ Book", True),
        ("t-shirt", "T Shirt", True),
        (f"{MARK}t shirt", "t-shirt", True),
    ],
)
def test_a_literal_names_a_keyword_as_an_update_would(stored, literal, is_equal):
    program = on_query(f"UPDATE Keywords SET maxbid = 7 WHERE text = '{literal}'")
    market, keywords = Market(), [Keyword(stored, bid_micros=1)]
    market.restore(AdvertiserState(Update("a", keywords=keywords, program=program), 0), 0)
    market.shortlist(
        Query("q", 1, "gsp", 0, scores={stored.removeprefix(MARK).replace("-", " "): 1}), 0
    )
    [state] = market.freeze()
    assert state.update.keywords[0].maxbid_micros == (7_000_000 if is_equal else 1)
