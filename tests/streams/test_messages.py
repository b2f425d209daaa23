import json
import random
import subprocess
import sys
from decimal import Decimal

import pytest
from msgspec import UNSET

from solver.inputs.messages import (
    Event,
    Keyword,
    Negative,
    Order,
    OrderItem,
    Query,
    Refusal,
    Removal,
    Rule,
    Update,
)
from streams.messages import MAX_MESSAGE_BYTES, Defaults, decode

AD = {"type": "advertiser", "id": "a"}
CAMPAIGN = {"type": "campaign", "advertiser": "a", "id": "c"}
QUERY = {"type": "query", "id": "q", "text": "x"}
CLICK = {"type": "click", "query_id": "q", "slot": 1}
ORDER = {"type": "order", "id": "o", "user": 7, "items": []}


def read(message, *arguments, **options):
    raw = message if isinstance(message, bytes) else json.dumps(message).encode()
    return decode(raw, *arguments, **options)


def refusal(message, *arguments):
    with pytest.raises(Refusal) as caught:
        read(message, *arguments)
    return caught.value


def row(**columns):
    return AD | {"keywords": [{"text": "ok"}, {"text": "x"} | columns]}


def nested(depth):
    return json.loads("[" * depth + "]" * depth)


def test_an_advertiser_is_read_in_full():
    update, time_us = read(
        AD
        | {"budget": "500.25", "daily_budget": None, "timezone": "Europe/Vienna", "time": 1.5}
        | {"keywords": [{"text": " Café  BOOT!", "match": "phrase", "bid": 4, "maxbid": None}]}
        | {"remove_keywords": [{"text": "Old"}], "negative_keywords": [{"text": "FREE"}]}
        | {"click_when": [{"when": "Heavy1", "factor": 2}], "params": {"on": True, "rival": "b"}}
    )
    assert time_us == 1_500_000
    assert update == Update(
        "a",
        budget_micros=500_250_000,
        daily_budget_micros=None,
        timezone="Europe/Vienna",
        keywords=[Keyword("cafe boot", "phrase", "Click", 4_000_000, None)],
        remove_keywords=[Removal("old")],
        negative_keywords=[Negative("free")],
        click_when=[Rule("Heavy1", 2.0)],
        params={"on": 1.0, "rival": "b"},
    )
    assert update.status is UNSET


def test_a_query_takes_the_deployments_defaults():
    defaults = Defaults(slots=2, pricing="vcg", floor_micros=7)
    assert read(QUERY | {"slots": None}, None, defaults)[0] == Query("q", 2, "vcg", 7, "x")
    own = QUERY | {"slots": 64, "pricing": "first", "floor": 0, "unknown": [1]}
    assert read(own, None, defaults)[0] == Query("q", 64, "first", 0, "x")


def test_a_whole_number_may_be_written_with_a_point():
    assert repr(read(QUERY | {"slots": 2.0})[0].slots) == "2"
    assert repr(read(CLICK | {"slot": 2.0})[0].slot) == "2"


def test_scores_and_context_are_normalised():
    query, _ = read(
        {"id": "q", "keywords": {"Boot": 0.8, "boot!": 0.2}}
        | {"context": {"location": "US", "age": 3, "new": True, "no": None, "tags": ["a"]}},
        "query",
    )
    assert (query.text, query.scores) == ("", {"boot": 0.8})
    assert query.context == {"location": "US", "age": 3.0, "new": 1.0}


def test_a_user_is_a_string_or_an_integer_and_is_kept_only_as_a_hash():
    users = [read(QUERY | {"user": user})[0].user for user in (7, "7", 7.0, "07", 10**30, "", None)]
    assert users[0] == users[1] == users[2] == read(CLICK | {"user": 7})[0].user
    assert len(set(users)) == 4 and users[-2:] == [0, 0]
    order = read(ORDER | {"items": [{"product": "p", "amount": "59.9", "quantity": 2}]})[0]
    assert order == Order("o", users[0], [OrderItem("p", 59_900_000)])


@pytest.mark.parametrize("value", [{"id": 7}, [1], True])
def test_a_user_or_amount_of_another_type_is_ignored_and_counted(value):
    defaults, purchase = Defaults(), CLICK | {"type": "purchase"}
    for message, field in (QUERY, "user"), (CLICK, "user"), (purchase, "amount"):
        assert read(message | {field: value}, None, defaults) == read(message)
    assert read(purchase | {"amount": "12,50 EUR"}, "event", defaults) == read(purchase)
    assert defaults.ignored == {"user": 2, "amount": 2}


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"user": ""}, "user: must not be empty"),
        ({"user": 1.5}, "user: must be a whole number"),
        ({"user": None}, "user: must be a string or a number"),
        ({"items": {}}, "items: must be a list, got {}"),
        (
            {"items": [None, {"product": []}], "time": []},
            "time: must be a number or a string, got []",
        ),
        ({"placed": -1}, "placed: must be Unix seconds between the years 1970 and 3000, got -1"),
    ],
)
def test_a_wrong_order_is_refused_by_field(change, reason):
    assert refusal(ORDER | change, "event").reason == reason


def test_a_topic_implies_its_type_and_admits_no_other():
    assert read({"id": "a"}, "advertiser")[0] == Update("a")
    assert read({"type": "win", "query_id": "q"}, "event")[0] == Event("win", "q")
    assert str(refusal(QUERY, "advertiser")).endswith('"deposit" or "refund", got "query"')
    assert refusal({"query_id": "q"}, "event").code == "missing_field"


def test_money_is_exact_as_number_and_as_string():
    rng = random.Random(1)
    for _ in range(5000):
        micros = rng.randrange(10 ** rng.randint(1, 15) + 1)
        text = f"{Decimal(micros) / 10**6:f}"
        raw = f'{{"id": "a", "budget": {text}, "daily_budget": "{text}"}}'.encode()
        update, _ = decode(raw, "advertiser")
        assert update.budget_micros == update.daily_budget_micros == micros


@pytest.mark.parametrize(
    ("amount", "micros"),
    [(0.1 + 0.2, 300_000), (1.0000005, 1_000_001), ("4e-7", 0), ("1e9", 10**15), (" .5", 500_000)],
)
def test_money_rounds_to_the_nearest_micro(amount, micros):
    assert read(AD | {"budget": amount})[0].budget_micros == micros


@pytest.mark.parametrize(
    "time",
    [1790000000.25, "1790000000.25", "2026-09-21T14:13:20.25Z", "2026-09-21 16:13:20.250+02:00"],
)
def test_time_is_unix_seconds_or_rfc_3339(time):
    assert read(CLICK | {"time": time})[1] == 1_790_000_000_250_000


def test_a_time_that_is_ignored_cannot_be_wrong():
    assert read(CLICK | {"time": 1790000000000}, timed=False) == (Event("click", "q", 1), None)


REASONS = [
    (row(bid=-1), "keywords[1].bid: must not be negative, got -1"),
    (row(bid="-1"), 'keywords[1].bid: must not be negative, got "-1"'),
    (row(bid=True), "keywords[1].bid: must be a number or a string, got true"),
    (row(value="1,50"), 'keywords[1].value: must be a decimal amount such as 0.35 or "0.35", got'),
    (row(bid="NaN"), "keywords[1].bid: must be a decimal amount"),
    (row(bid=float("nan")), "keywords[1].bid: must be a finite number, got NaN"),
    (row(match="Exact"), 'got "Exact"; did you mean "exact"?'),
    (row(text="?!"), 'keywords[1].text: must hold a word of letters or digits, got "?!"'),
    (row(max_bid=1), 'keywords[1].max_bid: is not a known field; did you mean "maxbid"?'),
    (row(click=[0.5, 2]), "keywords[1].click[1]: must be at most 1, got 2"),
    (AD | {"budgte": 5}, 'budgte: is not a known field; did you mean "budget"?'),
    (AD | {"keywords": ["x"]}, 'keywords[0]: must be an object with "text", got "x"'),
    (AD | {"keywords": [{}]}, "keywords[0].text: is required"),
    (AD | {"timezone": "vienna"}, 'got "vienna"; did you mean "Europe/Vienna"?'),
    (AD | {"timezone": "../../etc/passwd"}, "timezone: must be an IANA time zone"),
    (AD | {"program": "x", "strategy": "y"}, "strategy: must not be sent with a program"),
    (AD | {"params": {"a b": []}}, 'params["a b"]: must be a number or true or false or a string'),
    (AD | {"id": ""}, 'id: must not be empty, got ""'),
    (AD | {"id": 7}, "id: must be a string, got 7"),
    (QUERY | {"slots": 0}, "slots: must be at least 1, got 0"),
    (QUERY | {"slots": 1.5}, "slots: must be a whole number, got 1.5"),
    (QUERY | {"slots": "2"}, 'slots: must be a number, got "2"'),
    (QUERY | {"keywords": {"x": 1.1}}, "keywords.x: must be at most 1, got 1.1"),
    (QUERY | {"context": {"n": 10**400}}, "is too large for a number"),
    (QUERY | {"text": None}, "text: is required, unless the query has keywords"),
    (QUERY | {"time": 1790000000000}, "(seconds, not milliseconds), got 1790000000000"),
    (QUERY | {"time": "2026-09-21T14:13:20"}, "RFC 3339 with an offset"),
    (QUERY | {"time": "2026-02-30T00:00:00Z"}, "time: must be a date and time that exist"),
    (CLICK | {"slot": None}, "slot: a click must name its ad by slot or advertiser"),
    (CLICK | {"type": "clik"}, 'got "clik"; did you mean "click"?'),
    ({"id": "a"}, 'type: is required, and must be "advertiser", "campaign", "product", '),
    ([1], "message: must be a JSON object, got [1]"),
    (b"", "message: must be a JSON object, got nothing"),
    (b'{"id": "caf\xe9"}', "message: must be UTF-8, got byte 0xe9 at position 12"),
    (b'{"id": "a" "b"}', "message: is not valid JSON: expecting ',' delimiter at character 12"),
    (QUERY | {"id": "\ud800"}, "message: is not valid JSON"),
]


@pytest.mark.parametrize(("message", "reason"), REASONS)
def test_a_reject_names_field_rule_and_value(message, reason):
    assert reason in refusal(message).reason


def padded(size):
    return json.dumps(CLICK).encode().ljust(size)


LIMITS = {
    "message": (padded, MAX_MESSAGE_BYTES),
    "id": (lambda n: AD | {"id": "é" * n}, 256),
    "query characters": (lambda n: QUERY | {"text": "é" * n}, 2048),
    "query words": (lambda n: QUERY | {"text": " ".join("x" * n)}, 64),
    "keyword characters": (lambda n: row(text="x" * n), 2048),
    "keyword words": (lambda n: row(text=" ".join("x" * n)), 64),
    "formula": (lambda n: row(formula="x" * n), 2048),
    "program": (lambda n: AD | {"program": "x" * n}, 32_768),
    "amount": (lambda n: AD | {"keywords": [{"text": "a", "bid": n}]}, 10**9),
    "budget": (lambda n: AD | {"budget": n}, 10**12),
    "budget as a string": (lambda n: AD | {"daily_budget": str(n)}, 10**12),
    "products": (lambda n: QUERY | {"products": {str(at): 1 for at in range(n)}}, 10_000),
    "exclusions": (lambda n: QUERY | {"exclude": ["p"] * n}, 10_000),
    "amount as a string": (lambda n: QUERY | {"floor": str(n)}, 10**9),
    "slots": (lambda n: QUERY | {"slots": n}, 64),
    "nesting": (lambda n: CLICK | {"x": nested(n - 1), "y": "[" * 99}, 32),
}


@pytest.mark.parametrize("limit", LIMITS)
def test_a_limit_admits_its_value_and_refuses_the_next(limit):
    build, most = LIMITS[limit]
    read(build(most))
    assert f"at most {most:,}" in refusal(build(most + 1)).reason


@pytest.mark.parametrize(
    "odd", ["\x1b[2J\n\u202e" * 9999, ["x"] * 99_999, 10**999, {"k": "v" * 9999}], ids=type
)
def test_a_reason_stays_one_short_printable_line(odd):
    for message in (AD | {"status": odd}, AD | {str(odd): 1}, AD | {"type": odd}):
        reason = refusal(message).reason
        assert len(reason) < 600 and reason.isprintable()


@pytest.mark.parametrize(
    ("raw", "named"),
    [
        (b"\0\0\1\x86\xa1\x02q\nboots", "Schema Registry framing"),
        (b"\3\0" + bytes(range(16)) + b'{"id": "q"}', "AWS Glue"),
        (b"\xc3\1" + bytes(8) + b"\x02q", "Avro"),
        ('{"id": "q"}'.encode("utf-16-be"), "not valid JSON"),
    ],
)
def test_a_serializers_framing_is_named(raw, named):
    with pytest.raises(Refusal, match=named) as refused:
        decode(raw, "query")
    assert refused.value.code == "malformed"


@pytest.mark.parametrize("schema_id", [7, 0x7B, 0x7B000000, 0x0A0A0A0A])
def test_json_behind_a_schema_registrys_five_bytes_is_read_from_a_topic(schema_id):
    frame = b"\0" + schema_id.to_bytes(4)
    assert decode(frame + json.dumps(QUERY).encode(), "query") == read(QUERY)
    assert refusal(frame + b'{"id": "q", "slots": 0}', "query").reason.startswith("slots: must")
    assert refusal(frame + json.dumps(QUERY).encode()).code == "malformed"


@pytest.mark.parametrize(
    "field", ["categories", "products", "exclude", "exclude_advertisers", "explain"]
)
def test_in_a_list_of_ids_an_integer_is_its_digits_and_null_is_passed_over(field):
    defaults = Defaults()
    loose = read(QUERY | {field: [501, None, "x", 7.0, -3, 10**30]}, None, defaults)
    assert loose == read(QUERY | {field: ["501", "x", "7", "-3", str(10**30)]})
    assert read(QUERY | {field: [None]})[0].explain is None
    assert not defaults.ignored
    assert refusal(QUERY | {field: [1, ""]}).reason == f'{field}[1]: must not be empty, got ""'
    assert refusal(QUERY | {field: [10**260]}).code == "too_large"


@pytest.mark.parametrize("ids", [[1.5], [True], ["a", {"id": 1}], "a"])
def test_a_list_of_other_things_is_ignored_and_counted(ids):
    defaults = Defaults()
    assert read(QUERY | {"exclude": ids, "products": ids}, None, defaults) == read(QUERY)
    assert defaults.ignored == {"exclude": 1, "products": 1}


@pytest.mark.parametrize(
    ("message", "field"),
    [(QUERY, "context"), (QUERY, "keywords"), (AD, "params"), (CAMPAIGN, "params")],
)
def test_an_empty_list_stands_for_an_empty_object(message, field):
    assert read(message | {field: []}) == read(message | {field: {}})
    assert refusal(message | {field: [None]}).reason == f"{field}: must be an object, got [null]"


def test_an_event_may_name_its_allocation_and_distrust_its_user():
    click = read(CLICK | {"allocation_id": "0-7", "trusted": False})[0]
    assert click == Event("click", "q", 1, allocation="0-7", trusted=False)
    defaults = Defaults()
    assert read(CLICK | {"allocation_id": 7, "trusted": "no"}, None, defaults) == read(CLICK)
    assert defaults.ignored == {"allocation_id": 1, "trusted": 1}


def test_no_message_loads_the_compiler():
    script = f"""
import json, sys
from agents.router import Router
from agents.settings import Layout, Settings
query = json.dumps({QUERY} | {{"text": "Café 5mm", "products": list(map(str, range(500)))}})
router = Router(Settings(), Layout(), "queries", 0, 1)
assert router.route([(0, query.encode(), 5)], 6).shards
assert "numba" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)
