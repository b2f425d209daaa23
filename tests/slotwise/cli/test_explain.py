import json

import pytest

from slotwise.cli import run


def advertiser(name, bid, **fields):
    keywords = [{"text": "tea", "bid": bid}]
    return {"type": "advertiser", "id": name, "click": 0.5, "keywords": keywords} | fields


MESSAGES = [
    advertiser("top", 3, budget=5),
    advertiser("second", 2),
    advertiser("cheap", 0.1),
    advertiser("resting", 9, status="paused"),
    advertiser("picky", 9, negative_keywords=[{"text": "green"}]),
    advertiser("\x1b[2Jhats", 9, keywords=[{"text": "hat"}]),
    {"type": "query", "id": "q1", "text": "green tea", "slots": 1, "floor": 0.5},
    {"type": "click", "query_id": "q1", "slot": 1},
    {"type": "advertiser", "id": "top", "budget": 4},
    {"type": "query", "id": "q2", "text": "green tea", "slots": 1, "explain": ["top"]},
    advertiser("top", 9, budget=None),
]


@pytest.fixture
def explain(tmp_path, capsys):
    def explain(*options, messages=MESSAGES):
        (tmp_path / "in.json").write_text(json.dumps(messages))
        return run(["explain", str(tmp_path / "in.json"), *options]), *capsys.readouterr()

    return explain


def outcomes(out):
    return {e["advertiser"]: e["outcome"] for e in json.loads(out)["explanations"]}


def test_everyone_is_explained_unless_some_are_named(explain):
    assert outcomes(explain("--query", "q1", "--json")[1]) == {
        "top": "won",
        "second": "outbid",
        "cheap": "under_floor",
        "resting": "paused",
        "picky": "negative_keyword",
        "\x1b[2Jhats": "no_keyword",
    }
    named = explain("--query", "q1", "--json", "-a", "nobody", "-a", "top")[1]
    assert outcomes(named) == {"nobody": "unknown", "top": "won"}


def test_the_last_query_sees_all_before_it_and_nothing_after(explain):
    assert outcomes(explain("--json")[1]) == {"top": "out_of_budget"}


def test_a_query_can_be_picked_by_its_text(explain):
    later = {"type": "query", "id": "q3", "text": "q1"}
    for wanted, id in (("Green  Tea", "q2"), ("q1", "q1")):
        out = explain("--query", wanted, "--json", messages=[*MESSAGES, later])[1]
        assert json.loads(out)["query_id"] == id


@pytest.mark.parametrize(
    ("typed", "meant"), [("secnod", "second"), ("TOP", "top"), ("ky", "picky")]
)
def test_a_near_miss_of_an_advertiser_gets_a_suggestion(explain, typed, meant):
    assert f'There is no advertiser "{typed}"; did you mean "{meant}"?' in explain("-a", typed)[2]


def test_plurals_match_in_the_language_given(explain):
    messages = [MESSAGES[0], {"type": "query", "id": "q", "text": "teas", "products": "ignored"}]
    assert "top: no keyword" in explain(messages=messages)[1]
    assert "top: won" in explain("--language", "en", messages=messages)[1]


def test_products_are_named(explain):
    rows = [{"category": "tea", "product": name, "bid": bid} for bid, name in enumerate("abc", 1)]
    query = {"type": "query", "id": "q", "categories": ["tea"], "exclude": ["c"], "floor": 1}
    out = explain(messages=[advertiser("top", 0, keywords=rows), query])[1]
    assert out.startswith('Query q: in ["tea"], 1 excluded product, 4 slots')
    assert "slot 1  top (b)  pays 1.00 if Click" in out
    assert '  product      "b"\n  excluded     "c"\n  passed over  "a"\n' in out


def test_it_reads_as_text(explain):
    status, out, _ = explain("--query", "q1")
    assert status == 0
    assert out.startswith('Query q1: "green tea", 1 slot, gsp pricing\n')
    assert "slot 1  top  pays 2.00 if Click\n" in out
    assert "second: outbid\n" in out and "would win at 3.00" in out
    assert "  click        50% (" in out
    assert '  negative     "green" (broad)\n' in out
    assert "\x1b" not in out and "\\u001b[2Jhats: no keyword" in out


@pytest.mark.parametrize(
    ("messages", "options", "said"),
    [
        (MESSAGES, ["--query", "q3"], 'there is no query with the id "q3"'),
        (MESSAGES, ["--query", "gren tea"], 'did you mean "green tea"?'),
        (MESSAGES[:2], [], "there is no query in the input"),
        ([MESSAGES[6] | {"slots": 0}], [], "the query is rejected: slots: must be at least 1"),
        ([MESSAGES[6], MESSAGES[6]], [], "the query is rejected: id"),
        ([*(advertiser(f"a{n}", 1) for n in range(101)), MESSAGES[6]], [], "--advertiser"),
    ],
)
def test_what_cannot_be_explained_says_why(explain, messages, options, said):
    status, out, err = explain(*options, messages=messages)
    assert (status, out) == (1, "")
    assert said in err
