"""`POST /v1/refunds`, and finding charges on Kafka."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest
from confluent_kafka import Producer

from ops.workers import wait_until
from slotwise.serve.kafka import charges as kafka_charges
from slotwise.serve.kafka.charges import ChargePages, ChargeSearch
from streams.kafka import TopicSettings
from streams.kafka.admin import Admin
from tests.slotwise.serve.servers import API, fresh


def records_of(server, seller, count):
    def found():
        records = server.charges(seller)
        return len(records) >= count and records

    return wait_until(found, f"{count} records", 120)


def test_a_charge_is_refunded_once_and_as_far_as_it_stands(server):
    seller = server.seller({"text": "none", "bid": 1}, budget=1.25)
    row = {"text": seller, "product": "P", "bid": 1}
    campaign = {"type": "campaign", "advertiser": seller, "id": "c", "keywords": [row]}
    server.post("/v1/advertisers", campaign)
    for token in [server.token(seller) for _ in range(3)]:
        server.post("/v1/events", {"type": "click", "token": token}, API)
    records = records_of(server, seller, 5)
    _, capped, credited = (each["id"] for each in records if each["kind"] == "charge")

    def refund(charge):
        return server.post("/v1/refunds", {"charge": charge, "advertiser": seller})

    with ThreadPoolExecutor(2) as pool:
        replies = [*pool.map(refund, [capped, capped]), refund(capped)]
    assert replies[0] == replies[1] == replies[2]
    assert replies[0]["refunded_micros"] == 250_000
    assert (replies[0]["credit"]["product"], replies[0]["credit"]["campaign"]) == ("P", "c")
    nothing = {"charge": credited, "advertiser": seller, "refunded_micros": 0, "credit": None}
    assert refund(credited) == nothing
    server.await_spend(seller, 1_000_000)

    for body, status, field in [
        ({"charge": capped, "advertiser": fresh()}, 404, "charge:"),
        ({"charge": f"{capped}-credit", "advertiser": seller}, 404, "charge:"),
        ({"charge": 7, "advertiser": seller}, 400, "charge:"),
        ({"charge": capped, "advertiser": seller, "amount": 1}, 400, "amount"),
    ]:
        reply = server.ask("POST", "/v1/refunds", body)
        assert reply.status == status
        assert field in reply.body["reason"]


@pytest.fixture
def topic(broker, topics):
    """An admin, and a writer of ids. Each starts with its advertiser, whose partition is 1."""
    with Admin(broker.connection, topics) as admin:
        admin.create(dict.fromkeys(topics.inputs, 1) | {topics.charges: 2}, TopicSettings())
    producer = Producer({"bootstrap.servers": broker.address})

    def write(*ids, partition=1):
        for id in ids:
            fields = {"kind": "charge", "query_id": "q", "time": 0, "slot": 1, "formula": ""}
            record = {"type": "charge", "id": id, "advertiser": id[0], "amount_micros": 1} | fields
            producer.produce(topics.charges, json.dumps(record), id[0], partition)
        assert producer.flush(60) == 0

    with Admin(broker.connection, topics) as admin:
        yield admin, write


def ids(values):
    return [json.loads(value)["id"] for value in values]


def test_a_search_finds_credits_behind_a_repeat_and_in_any_partition(topic, monkeypatch):
    monkeypatch.setattr(kafka_charges, "LOOK_BACK", 2)
    (admin, write), waits = topic, []
    search = ChargeSearch(admin, lambda: waits.append(1))
    write("a0", partition=0)
    write("a1", "a1-credit", "a1", "b1", "a0-return")
    assert ids(search.records("a", "a0")) == ["a0", "a0-return"]
    assert set(ids(search.records("a", "a1"))) == {"a1", "a1-credit"}
    assert search.records("a", "b1") == []
    write("a0-refund")
    assert ids(search.records("a", "a0")) == ["a0", "a0-return", "a0-refund"]
    assert len(waits) == 4


@pytest.mark.parametrize("page_s", [0, 60])
def test_one_advertisers_pages_give_each_of_its_charges_once(topic, monkeypatch, page_s):
    monkeypatch.setattr(kafka_charges, "_PAGE_S", page_s)
    admin, write = topic
    write("a0", partition=0)
    write("b1", "a1", "a2", "a1", "b2", "a3", "b3")
    pages, read, cursors = ChargePages(admin), [], [None]
    while len(cursors) == 1 or cursors[-1] != cursors[-2]:
        page, cursor = pages.page(cursors[-1], 2, "a")
        assert len(page) <= 2
        read += ids(page)
        cursors.append(cursor)
    assert sorted(read) == ["a0", "a1", "a2", "a3"]
