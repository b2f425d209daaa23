"""What is particular to Kafka. The routes' own tests run on it too."""

import asyncio
import json
from contextlib import asynccontextmanager
from zlib import crc32

import pytest
from kafka import TopicPartition

from slotwise.serve.backend import Unavailable
from slotwise.serve.kafka import backend as kafka
from slotwise.serve.kafka import charges as kafka_charges
from slotwise.serve.kafka.backend import KafkaBackend
from slotwise.serve.kafka.charges import ChargePages
from solver.inputs.messages import Refusal
from streams.kafka import TopicSettings
from streams.kafka.admin import Admin
from streams.kafka.publisher import Publisher
from tests.streams.kafka.faults import report_no_offsets


@pytest.fixture(autouse=True)
def patience(monkeypatch):
    """A server's own limits are too tight for a loaded machine."""
    for limit in ("ANSWER_S", "APPLY_S", "_SILENCE_S", "SILENT_S"):
        monkeypatch.setattr(kafka, limit, 60)


@asynccontextmanager
async def started(broker, topics):
    backend = KafkaBackend(broker.connection, topics)
    await backend.start()
    try:
        yield backend
    finally:
        await backend.stop()


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():
            await asyncio.sleep(0.05)


def raw(**fields):
    return json.dumps(fields).encode()


def test_two_servers_share_a_market(broker, market):
    def codes(refusals):
        return [refusal and refusal.code for refusal in refusals]

    async def winners(backend, query_id):
        page = await backend.auction(query_id, raw(id=query_id, text="sled", pricing="first"))
        return [winner["advertiser"] for winner in json.loads(page)["winners"]]

    async def story():
        async with started(broker, market) as one, started(broker, market) as other:
            await until(lambda: not one.trouble() and not other.trouble())
            updates = [
                raw(id="sleds", keywords=[{"text": "sled", "bid": 1}], budget=1, time="never read"),
                raw(id="sleds-typo", budgte=1),
                raw(type="refund", id="sleds-r", advertiser="sleds", amount=1),
            ]
            refused = [None, "unknown_field", "excess_refund"]
            assert codes(await one.submit("advertiser", updates)) == refused

            own = [other.new_query_id() for _ in range(8)]
            assert len({crc32(each.encode()) % 2 for each in own}) == 1
            callers = [f"sled{number}" for number in range(8)]
            assert len({crc32(each.encode()) % 2 for each in callers}) == 2
            for ids in (own, callers):
                assert await asyncio.gather(*(winners(other, i) for i in ids)) == [["sleds"]] * 8
            # Until it has read that far, it would take the open auction's page for its answer.
            await asyncio.gather(*(winners(one, f"after-{each}") for each in callers))
            with pytest.raises(Refusal) as repeated:
                await winners(one, "sled0")
            assert repeated.value.code == "duplicate_query"

            trial = await one.trial("sled-t", raw(id="sled-t", text="sled"))
            assert json.loads(trial)["winners"][0]["advertiser"] == "sleds"
            assert await one.find("sleds", 10) == ["sleds"]
            assert await one.account("x" * 5000, -1, 10) is None

            clicks = [[raw(type="click", query_id="sled0", slot=slot)] for slot in (1, 2, 1)]
            replies = await asyncio.gather(*(one.submit("event", each) for each in clicks))
            assert [codes(reply) for reply in replies] == [[None], ["no_winner"], [None]]
            assert (await other.account("sleds", -1, 10)).budget_left_micros == 0
            await until(lambda: other.billed_micros() == 1_000_000)

    asyncio.run(story())


def test_a_server_waits_for_its_topics_and_gives_up_on_absent_workers(broker, topics, monkeypatch):
    async def story():
        async with started(broker, topics) as backend:
            with pytest.raises(Unavailable, match="Kafka cannot be used"):
                await backend.auction("q", raw(id="q", text="sled"))
            with Admin(broker.connection, topics) as admin:
                await asyncio.to_thread(admin.ensure, TopicSettings())
            await until(lambda: "are its workers running" in backend.trouble())
            monkeypatch.setattr(kafka, "ANSWER_S", 0.2)
            with pytest.raises(Unavailable, match="are its workers running"):
                await backend.auction("q", raw(id="q", text="sled"))

    asyncio.run(story())


def test_a_thread_that_fails_is_seen_and_replaced(broker, market, monkeypatch, caplog):
    def fail(*_):
        monkeypatch.setattr(Publisher, "serve", serve)
        raise MemoryError

    serve = Publisher.serve

    async def story():
        async with started(broker, market) as backend:
            await until(lambda: not backend.trouble())
            monkeypatch.setattr(Publisher, "serve", fail)
            await until(backend.tasks.trouble)
            assert backend.tasks.trouble() == "the link task fails with MemoryError"
            assert backend.trouble()
            await until(lambda: not backend.trouble() and not backend.tasks.trouble())
            assert backend.tasks.failures == {"link": 1, "probe": 0, "watch": 0}
            assert b"revived" in await backend.auction("revived", raw(id="revived", text="luge"))

    asyncio.run(story())
    assert "MemoryError" in caplog.text


def test_a_receipt_is_right_without_offsets(broker, market, monkeypatch):
    report_no_offsets(monkeypatch)

    async def story():
        async with started(broker, market) as backend:
            await until(lambda: not backend.trouble())
            updates = [raw(id="toboggans"), raw(type="refund", id="r", advertiser="none", amount=1)]
            accepted, refused = await backend.submit("advertiser", updates)
            assert (accepted, refused.code) == (None, "unknown_advertiser")
            assert await backend.find("toboggans", 10) == ["toboggans"]

    asyncio.run(story())


@pytest.fixture
def writer(broker, topics):
    with Admin(broker.connection, topics) as admin:
        admin.create(dict.fromkeys(topics.inputs, 1) | {topics.charges: 2}, TopicSettings())
    with Publisher(broker.connection, topics) as publisher:
        yield publisher


def charge(writer, *ids):
    for each in ids:
        writer.publish(raw(id=str(each)), writer.topics.charges, each % 2)
    writer.flush()


@pytest.mark.parametrize(("limit", "servers"), [(1, 1), (3, 2), (100, 1)])
def test_pages_give_each_charge_once_whoever_is_asked(writer, limit, servers):
    pages = [ChargePages(writer.admin) for _ in range(servers)]
    read, cursor = [], None
    for written in ([0, 1, 2, 4, 0, 2, 4, 6, 3], [], [1, 3, 6], [6, 8]):
        charge(writer, *written)
        while True:
            pages.reverse()
            page, cursor = pages[0].page(cursor, limit)
            assert len(page) <= limit
            if not page:
                break
            read += [int(json.loads(each)["id"]) for each in page]
    assert sorted(read) == [0, 1, 2, 3, 4, 6, 8]


def test_repeats_are_known_as_far_back_as_is_promised(writer, monkeypatch):
    monkeypatch.setattr(kafka_charges, "LOOK_BACK", 2)
    charge(writer, 0, 2, 0, 4, 6, 0)
    page, _ = ChargePages(writer.admin).page(None, 10)
    assert [json.loads(each)["id"] for each in page] == ["0", "2", "4", "6", "0"]


def test_a_cursor_that_would_skip_charges_is_refused(writer, topics):
    pages = ChargePages(writer.admin)
    _, first = pages.page(None, 10)
    mark = first.partition("-")[0]
    for cursor in ("", "x", "00000000-0-0", f"{mark}-9-0", f"{mark}-0-0-0", f"{mark}-{'9' * 5000}"):
        with pytest.raises(Refusal, match="not a cursor"):
            pages.page(cursor, 10)
    charge(writer, 0, 2)
    writer.admin.client.delete_records({TopicPartition(topics.charges, 0): 1})
    with pytest.raises(Refusal, match="retention has deleted"):
        pages.page(first, 10)
