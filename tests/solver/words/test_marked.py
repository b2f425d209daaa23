"""Keywords that format version 1 stored. `version-1.state` was saved by that release, after:

{"type": "advertiser", "id": "a", "click": [1], "keywords": [{"text": "c++ book", "bid": 1},
 {"text": "men's boots", "bid": 2}, {"text": "kettle", "bid": 3}],
 "negative_keywords": [{"text": "3.5mm", "match": "phrase"}]}
{"type": "query", "id": "old", "text": "c++ book", "pricing": "first"}
{"type": "click", "query_id": "old", "slot": 1}
"""

import itertools
from pathlib import Path

import pytest

from slotwise import Engine

CLICKS = "CREATE TRIGGER t AFTER INSERT ON Query { UPDATE Bids SET value = 10 + "
CLICKS += "(SELECT SUM(clicks) FROM Keywords WHERE relevance > 0); }"
_ids = itertools.count()


@pytest.fixture(params=["opened", "saved again"])
def engine(request, tmp_path):
    engine = Engine(state=Path(__file__).with_name("version-1.state"), language="en")
    if request.param == "saved again":
        engine.save(tmp_path / "state")
        engine = Engine(state=tmp_path / "state", language="en", shards=2)
    return engine


def values(engine, *texts):
    queries = [{"type": "query", "id": str(next(_ids)), "text": text} for text in texts]
    return [allocation.expected_value for allocation in engine.send(*queries)]


def change(engine, **fields):
    assert engine.send({"type": "advertiser", "id": "a", **fields}) == []


def test_they_match_as_they_did(engine):
    assert values(engine, "c++ book", "c# book", "men's boots", "mens boots") == [1, 1, 2, 0]
    assert values(engine, "kettle", "kettles", "kettle 3.5mm", "kettle 3 5mm") == [3, 0, 0, 0]


def test_they_take_none_of_the_later_spellings(engine):
    assert values(engine, "c & book", "kettle 3 5 mm", "kettle 3,5 mm") == [1, 3, 3]
    change(engine, set_keywords=[{"text": "5mm lid", "match": "phrase", "bid": 7}])
    assert values(engine, "3 5 mm lid", "3 5mm lid") == [7, 0]


def test_an_update_names_them_as_it_did(engine):
    change(engine, set_keywords=[{"text": "C++ Book", "bid": 4}])
    change(engine, remove_keywords=[{"text": "men's boots"}])
    engine.send(
        {"type": "rates", "advertiser": "a", "keywords": [{"text": "kettle", "click": 0.5}]}
    )
    assert values(engine, "c# book", "men's boots", "kettle") == [4, 0, 1.5]


def test_a_row_that_is_spelt_exactly_so_is_named_first(engine):
    change(engine, set_keywords=[{"text": "c# book", "bid": 5}, {"text": "c book", "bid": 0.5}])
    change(engine, set_keywords=[{"text": "c# book", "bid": 6}])
    assert values(engine, "c# book", "c++ book") == [6, 0.5]


def test_a_product_added_to_a_marked_keyword_matches_by_the_new_rules(engine):
    change(engine, set_keywords=[{"text": "kettle", "product": "k", "bid": 1}])
    assert values(engine, "kettle", "kettles") == [3, 1]


def test_sending_them_whole_clears_the_marks_and_keeps_the_history(engine):
    rows = [{"text": text} for text in ("c++ book", "c# book", "men's boots")]
    change(engine, keywords=rows, negative_keywords=[{"text": "3.5mm"}], program=CLICKS)
    assert values(engine, "c++ book", "c# book", "c book", "mens boots") == [11, 10, 0, 10]
    assert values(engine, "mens boots 3.5 mm", "mens boots 3 5mm") == [0, 10]
