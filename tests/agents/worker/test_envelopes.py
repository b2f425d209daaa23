"""A caller with a plain Kafka client can tell what became of each of its messages."""

import json

import pytest
from confluent_kafka import Producer

from streams.kafka.reader import Reader

TRACEPARENT = b"00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01"


@pytest.fixture
def publish(broker):
    producer = Producer({"bootstrap.servers": broker.address})

    def publish(topic, message, key=None, frame=b""):
        headers = [("other", None), ("traceparent", TRACEPARENT)]
        producer.produce(topic, frame + json.dumps(message).encode(), key, headers=headers)
        assert producer.flush(60) == 0

    return publish


def awaited(reader, eventually, key):
    """The first record with this key."""
    records = eventually(
        lambda: [record for record in reader.fetch(0.1) if record.key() == key], seconds=60
    )
    assert records[0].headers() == [("traceparent", TRACEPARENT)]
    return json.loads(records[0].value())


def test_an_allocation_has_its_querys_traceparent(broker, market, publish, eventually):
    with Reader(broker.connection, [market.allocations], from_start=False) as reader:
        publish(market.queries, {"id": "traced", "text": "x"}, b"any", frame=b"\0\0\0\0\7")
        assert awaited(reader, eventually, b"traced")["query_id"] == "traced"


def test_whoever_rejects_a_message_gives_its_key_and_ids(broker, market, publish, eventually):
    query = {"id": "enveloped", "text": "x"}
    publish(market.queries, query, b"duplicate_query")
    cases = {
        "invalid_field": (market.queries, query | {"slots": 0}, {"query_id": "enveloped"}),
        "duplicate_query": (market.queries, query, {"query_id": "enveloped"}),
        "no_winner": (
            market.events,
            {"type": "click", "query_id": "enveloped", "slot": 1},
            {"query_id": "enveloped"},
        ),
        "unknown_advertiser": (
            market.advertisers,
            {"type": "deposit", "id": "d", "advertiser": "enveloped", "amount": 1},
            {"deposit_id": "d", "advertiser": "enveloped"},
        ),
        "invalid_formula": (
            market.advertisers,
            {"id": "enveloped", "keywords": [{"text": "x", "formula": "Click AND"}]},
            {"advertiser": "enveloped"},
        ),
    }
    with Reader(broker.connection, [market.rejects], from_start=False) as reader:
        for code, (topic, message, ids) in cases.items():
            publish(topic, message, code.encode())
            reject = awaited(reader, eventually, code.encode())
            assert reject.items() >= (ids | {"code": code, "key": code}).items()
