import json
from typing import get_args

import msgspec
import pytest
from jsonschema import Draft202012Validator

from slotwise import Engine
from slotwise.cli import run
from slotwise.cli.schema import Name
from streams.messages import Output
from streams.messages.schemas import TYPES
from tests.reference.markets import Mix, market


@pytest.fixture
def schema(capsys):
    def schema(*arguments):
        assert run(["schema", *arguments]) == 0
        return json.loads(capsys.readouterr().out)

    return schema


@pytest.fixture(scope="module")
def traffic():
    """Real inputs and outputs of every type."""
    engine, found = Engine(window=60, outcomes=True), []
    mix = Mix(
        advertisers=8,
        programs=0.3,
        heavyweights=0.3,
        minding=0.3,
        refunds=True,
        products=4,
        orders=True,
        rates=True,
    )
    others = [
        {"type": "campaign", "advertiser": "a0", "id": "c", "name": "Winter", "params": []},
        {"type": "product", "id": "p", "title": "Tent", "price": "9.5", "parent": None},
        {"type": "deposit", "id": "d", "advertiser": "a0", "amount": -5},
        {"type": "return", "id": "r", "order_id": "o", "user": 7, "items": [{"product": 501}]},
        {"type": "query", "id": "loose", "text": "tent", "exclude": [501, None], "context": []},
    ]
    for message in [*market(1, mix), *others]:
        if message["type"] == "query":
            message["explain"] = ["a0", "a1", "a2", "nobody"]
        found += [message, *map(json.loads, engine.send_json(json.dumps(message).encode()))]
    assert {message["type"] for message in found} == set(TYPES)
    return found


def test_each_schema_admits_its_own_type_and_no_other(schema, traffic):
    assert set(get_args(Name)) == {*TYPES, "all", "asyncapi"}
    for name in TYPES:
        Draft202012Validator.check_schema(schema(name))
        validator = Draft202012Validator(schema(name))
        others = {message["type"]: message for message in traffic if message["type"] != name}
        assert not any(map(validator.is_valid, others.values()))
        for message in traffic:
            if message["type"] == name:
                validator.validate(message)


def test_the_output_types_have_every_field_that_is_written(traffic):
    for message in traffic:
        if message["type"] in ("allocation", "charge", "outcome", "reject"):
            assert json.loads(msgspec.json.encode(msgspec.convert(message, Output))) == message


def test_the_schemas_carry_the_rules(schema):
    valid = Draft202012Validator(schema()).is_valid
    assert valid({"id": "a", "budget": "0.35"})
    assert not valid({"type": "advertiser", "id": "a", "budgett": 1})
    assert not valid({"type": "advertiser", "id": "a", "budget": -1})
    assert not valid({"type": "query", "id": "q", "text": "x", "slots": 65})
    assert schema()["$defs"]["Click"]["properties"]["slot"]["anyOf"][0]["type"] == "integer"


def test_asyncapi_leads_from_each_topic_to_a_schema_for_its_records(schema, traffic):
    document = schema("asyncapi", "--prefix", "ads")

    def follow(reference):
        found = document
        for name in reference["$ref"].split("/")[1:]:
            found = found[name]
        return found

    topics = {}
    for operation in document["operations"].values():
        channel = follow(operation["channel"])
        for name, message in channel["messages"].items():
            topics[name] = (operation["action"], channel["address"])
            payload = follow(message)["payload"] | {"components": document["components"]}
            Draft202012Validator(payload).validate(next(m for m in traffic if m["type"] == name))
    assert topics.keys() == TYPES.keys()
    assert topics["click"] == ("receive", "ads.events")
    assert topics["charge"] == ("send", "ads.charges")
