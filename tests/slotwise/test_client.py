import json
import socket
import threading
from concurrent.futures import ThreadPoolExecutor

import msgspec
import pytest

from slotwise import Client, UserError
from slotwise.sending import Sender
from streams.kafka import TopicSettings
from streams.kafka.admin import Admin
from streams.kafka.publisher import Publisher
from streams.kafka.reader import Reader
from tests.streams.kafka.faults import report_no_offsets


@pytest.fixture(scope="module")
def client(broker, market):
    with Client(broker.address, prefix=market.prefix) as opened:
        yield opened


@pytest.fixture
def unanswered(broker, topics):
    """A client of a market that no worker serves."""
    with Admin(broker.connection, topics) as admin:
        admin.ensure(TopicSettings())
    with Client(broker.address, prefix=topics.prefix) as opened:
        yield opened


def advertiser(name, word, **keyword):
    return {"type": "advertiser", "id": name, "keywords": [{"text": word, "bid": 1} | keyword]}


def test_an_update_holds_from_the_next_auction(client):
    client.send(advertiser("low", "kayak"), advertiser("high", "kayak", bid=2))
    query = {"text": "kayak", "slots": 1}
    assert client.auction(query, timeout=60).winners[0].advertiser == "high"
    client.send({"type": "advertiser", "id": "high", "status": "paused"})
    assert client.auction(query, timeout=60).winners[0].advertiser == "low"


def test_a_silent_bootstrap_address_is_passed_over(broker, market):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        addresses = f"127.0.0.1:{silent.getsockname()[1]},{broker.address}"
        with Client(addresses, prefix=market.prefix) as opened:
            opened.send(advertiser("heard", "buoy"))
            assert opened.auction({"text": "buoy"}, timeout=60).winners[0].advertiser == "heard"


def test_threads_each_get_their_own_answer(client):
    client.send(*(advertiser(f"seller{n}", f"item{n}") for n in range(8)))

    def winners(n):
        queries = [{"text": f"item{n}", "slots": 1}] * 10
        return {client.auction(query, timeout=60).winners[0].advertiser for query in queries}

    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(winners, range(8))) == [{f"seller{n}"} for n in range(8)]


def test_what_the_workers_reject_is_raised(client):
    with pytest.raises(UserError, match=r"'typo' was rejected: .*formula"):
        client.send(advertiser("fine", "paddle"), advertiser("typo", "paddle", formula="Clik"))
    query = {"id": "twice", "text": "paddle"}
    assert client.auction(query, timeout=60).winners[0].advertiser == "fine"
    with pytest.raises(UserError, match="the query was rejected"):
        client.auction(query, timeout=60)


def test_a_refund_is_applied_or_its_rejection_raised(client, eventually):
    client.send(advertiser("owed", "canoe") | {"budget": 1})
    query = {"text": "canoe", "slots": 1, "pricing": "first"}
    page = client.auction(query, timeout=60)
    client.send({"type": "click", "query_id": page.query_id, "slot": 1})
    eventually(lambda: not client.auction(query, timeout=60).winners, seconds=60)
    refund = {"type": "refund", "advertiser": "owed", "amount": 1}
    client.send(refund | {"id": "whole"})
    assert client.auction(query, timeout=60).winners[0].advertiser == "owed"
    with pytest.raises(UserError, match="the refund 'again' was rejected"):
        client.send(refund | {"id": "again"})


def test_an_order_is_billed_to_the_users_click(client, broker, market, eventually):
    row = {"product": "sku-raft", "formula": "Purchase"}
    client.send(advertiser("rafts", "raft", **row) | {"purchase": 0.5})
    page = client.auction({"text": "raft", "user": "u7", "pricing": "first"}, timeout=60)
    with Reader(broker.connection, [market.charges], from_start=False) as reader:
        client.send({"type": "click", "query_id": page.query_id, "slot": 1})
        items = [{"product": "sku-raft", "amount": 59.9}]
        client.send({"type": "order", "id": "o-raft", "user": "u7", "items": items})
        (charge,) = map(msgspec.json.decode, eventually(lambda: reader.poll(0.1), seconds=60))
    assert (charge["query_id"], charge["amount_micros"]) == (page.query_id, 1_000_000)


def test_campaigns_deposits_and_returns_are_sent_where_they_belong(
    client, broker, market, eventually
):
    row = {"text": "skiff", "product": "sku-skiff", "formula": "Purchase", "bid": 1}
    campaign = {"type": "campaign", "advertiser": "skiffs", "id": "spring", "keywords": [row]}
    deposit = {"type": "deposit", "id": "pay-1", "advertiser": "skiffs", "amount": 5}
    seller = {"type": "advertiser", "id": "skiffs", "prepaid": True, "purchase": 0.5}
    client.send(seller, campaign, deposit)
    with pytest.raises(UserError, match="the deposit 'pay-2' was rejected"):
        client.send(deposit | {"id": "pay-2", "amount": -6})
    page = client.auction({"text": "skiff", "user": "u8", "pricing": "first"}, timeout=60)
    assert page.winners[0].campaign == "spring"
    with Reader(broker.connection, [market.charges], from_start=False) as reader:

        def billed(*events):
            client.send(*events)
            (charge,) = eventually(lambda: reader.poll(0.1), seconds=60)
            return json.loads(charge)["amount_micros"]

        click = {"type": "click", "query_id": page.query_id, "slot": 1}
        items = [{"product": "sku-skiff", "amount": 9}]
        client.send(click)
        assert billed({"type": "order", "id": "o", "user": "u8", "items": items}) == 1_000_000
        assert billed({"type": "return", "id": "r", "order_id": "o", "user": "u8"}) == -1_000_000


def test_calls_and_files_learn_their_fate_without_offsets(broker, market, monkeypatch):
    report_no_offsets(monkeypatch)
    fine, typo = advertiser("placed", "punt"), advertiser("unplaced", "punt", formula="Clik")
    with Client(broker.address, prefix=market.prefix) as opened:
        with pytest.raises(UserError, match="the advertiser 'unplaced' was rejected"):
            opened.send(fine, typo)
        query = {"id": "unplaced", "text": "punt"}
        assert opened.auction(query, timeout=60).winners[0].advertiser == "placed"
        with pytest.raises(UserError, match="the query was rejected"):
            opened.auction(query, timeout=60)
    with Publisher(broker.connection, market) as publisher:
        before, sender = publisher.end_of_rejects(), Sender(publisher, print, 60, in_order=False)
        sender.begin_file("file")
        for line, message in enumerate([fine, typo, fine], 1):
            sender.send(line, json.dumps(message).encode())
        sender.wait()
        (said,) = sender.own(publisher.rejected_updates(before))
    assert said.startswith("file:2: rejected")


@pytest.mark.parametrize("stuck", ["end_offsets", "committed_offsets", "serve", "await_topics"])
def test_the_timeout_holds_wherever_kafka_is_silent(unanswered, stuck, monkeypatch):
    """Each call is held until the test ends, so one that waited for it would never return."""
    released, held = threading.Event(), threading.Event()
    owner = Publisher if stuck == "serve" else Admin
    real = getattr(owner, stuck)

    def hang(*arguments):
        held.set()
        released.wait()
        return real(*arguments)

    monkeypatch.setattr("streams.kafka.publisher._LEAST_WAIT_S", 0.1)
    monkeypatch.setattr(owner, stuck, hang)
    try:
        assert stuck != "serve" or held.wait(60)
        with pytest.raises(UserError, match=r"not answered in time|has taken them"):
            unanswered.send(advertiser("a", "oar"), timeout=0.2)
        with pytest.raises(TimeoutError):
            unanswered.auction({"text": "oar"}, timeout=0.2)
    finally:
        released.set()


@pytest.mark.parametrize(("owner", "step"), [(Publisher, "serve"), (Reader, "poll")])
def test_a_thread_that_fails_says_so_and_calls_go_on(
    client, owner, step, monkeypatch, caplog, eventually
):
    def fail(*_):
        monkeypatch.undo()
        raise MemoryError

    client.auction({"text": "oar"}, timeout=60)
    monkeypatch.setattr(owner, step, fail)
    eventually(lambda: "MemoryError" in caplog.text, seconds=60)
    assert client.auction({"text": "oar"}, timeout=60).complete


def test_one_malformed_message_keeps_all_from_being_sent(unanswered, broker, topics):
    for bid in (-1, float("nan")):
        with pytest.raises(UserError, match=r"bid|JSON"):
            unanswered.send(advertiser("a", "oar"), advertiser("b", "oar", bid=bid))
    with Admin(broker.connection, topics) as admin:
        assert admin.end_offsets(topics.advertisers) == {(topics.advertisers, 0): 0}


def test_without_a_worker_calls_time_out(unanswered):
    with pytest.raises(TimeoutError, match=r"no allocation for the query 'q' within 0\.1 s"):
        unanswered.auction({"id": "q", "text": "oar"}, timeout=0.1)
    with pytest.raises(UserError, match="is `slotwise worker` running"):
        unanswered.send(advertiser("a", "oar"), timeout=0.1)


def test_stray_records_neither_fail_nor_answer_a_call(
    client, unanswered, broker, topics, eventually
):
    query = {"id": "among-strays", "text": "oar"}
    page = client.auction(query, timeout=60)
    strays = [b"\xff", b"[]", b'{"type":"reject"}', b'{"type":"","query_id":"among-strays"}']
    with ThreadPoolExecutor(1) as pool, Publisher(broker.connection, topics) as writer:
        waiting = pool.submit(unanswered.auction, query, 60)
        eventually(lambda: any(writer.admin.end_offsets(topics.queries).values()), seconds=60)
        for record in [*strays, msgspec.json.encode(page)]:
            writer.publish(record, topics.allocations)
        assert waiting.result() == page


def test_closing_wakes_a_waiting_call(unanswered, broker, topics, eventually):
    query = {"id": "q", "text": "oar"}
    with ThreadPoolExecutor(1) as pool, Admin(broker.connection, topics) as admin:
        waiting = pool.submit(unanswered.auction, query, 60)
        eventually(lambda: any(admin.end_offsets(topics.queries).values()), seconds=60)
        with pytest.raises(UserError, match="another call is waiting"):
            unanswered.auction(query)
        unanswered.close()
        with pytest.raises(UserError, match="closed"):
            waiting.result()
