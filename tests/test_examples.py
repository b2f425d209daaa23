"""examples/kafka, run as a user would run it."""

import contextlib
import json
import os
import subprocess
import sys
import threading
from pathlib import Path

import msgspec
import psutil
import pytest

from slotwise import Client
from slotwise.cli import run
from streams.kafka import TopicSettings
from streams.kafka.admin import Admin
from streams.kafka.publisher import Publisher
from streams.kafka.reader import Reader
from streams.processes import Child

EXAMPLES = Path(__file__).parent.parent / "examples" / "kafka"


@pytest.fixture
def example(broker):
    def output(topics, name, *arguments):
        interpreter = [sys.executable] if name.endswith(".py") else []
        settings = {"SLOTWISE_BROKER": broker.address, "SLOTWISE_PREFIX": topics.prefix}
        command = [*interpreter, EXAMPLES / name, *arguments]
        return subprocess.check_output(command, env=os.environ | settings, text=True, timeout=120)

    return output


@contextlib.contextmanager
def traffic(broker, topics, topic, message):
    """Fifty messages a second, so that no reader of them ever finds a pause."""
    done = threading.Event()

    def keep_publishing():
        with Publisher(broker.connection, topics) as writer:
            for number in range(10**6):
                writer.publish(json.dumps({"id": f"busy-{number}"} | message).encode(), topic)
                writer.flush()
                started.set()
                if done.wait(0.02):
                    break

    started, thread = threading.Event(), threading.Thread(target=keep_publishing)
    thread.start()
    try:
        assert started.wait(60)
        yield
    finally:
        done.set()
        thread.join()


def test_both_front_ends_get_the_page_and_their_clicks_are_charged(
    broker, market, example, eventually
):
    options = [f"--broker={broker.address}", f"--prefix={market.prefix}"]
    assert run(["send", str(EXAMPLES / "advertisers.jsonl"), "--strict", *options]) == 0
    with (
        Reader(broker.connection, [market.charges], from_start=False) as reader,
        traffic(broker, market, market.queries, {"text": "unsold"}),
    ):
        assert example(market, "auction.py", "red boots") == "slot 1: alpine\nslot 2: birch\n"
        allocation = json.loads(example(market, "auction.sh", 'the "best" boots'))
        assert [winner["advertiser"] for winner in allocation["winners"]] == ["alpine", "birch"]
        charges = []
        eventually(lambda: charges.extend(reader.poll(0.1)) or len(charges) == 2, seconds=60)
    paid = [(c["advertiser"], c["amount_micros"]) for c in map(json.loads, charges)]
    assert paid == [("alpine", 2_000_000)] * 2


def test_both_billing_readers_count_a_repeat_once(broker, topics, example, tmp_path):
    with Admin(broker.connection, topics) as admin:
        admin.ensure(TopicSettings())
    records = [("1", "a", 2_000_000), ("2", "b", 350_000), ("1", "a", 2_000_000), ("3", "a", -1)]
    with Publisher(broker.connection, topics) as writer:
        for record in records:
            charge = dict(zip(("id", "advertiser", "amount_micros"), record, strict=True))
            writer.publish(json.dumps(charge).encode(), topics.charges)
    with traffic(broker, topics, topics.charges, {"advertiser": "b", "amount_micros": 0}):
        assert example(topics, "billing.sh") == "a 1999999\nb 350000\n"
        assert example(topics, "billing.py", tmp_path / "ledger.db") == "a 1.999999\nb 0.350000\n"


def test_the_faust_app_counts_each_record_once_and_pauses_an_advertiser(
    broker, topics, ready_worker, eventually, tmp_path
):
    command = [sys.executable, EXAMPLES / "faust_app.py", f"--datadir={tmp_path}", "worker"]
    settings = {"SLOTWISE_BROKER": broker.address, "SLOTWISE_PREFIX": topics.prefix}
    changelog, query = f"idle-ads-{topics.prefix}-totals-changelog", {"text": "tent", "floor": 2}
    with contextlib.ExitStack() as stack:
        stack.enter_context(ready_worker(broker.address, topics, "--deadline-ms=0"))
        app = Child(
            [*command, "--without-web"], tmp_path / "log", settings | {"MAX_IDLE_WINS": "3"}
        )
        stack.callback(app.kill)
        client = stack.enter_context(Client(broker.address, prefix=topics.prefix))
        client.send({"type": "advertiser", "id": "a", "keywords": [{"text": "tent", "bid": 3}]})
        first = client.auction(query, timeout=60)
        client.send({"type": "click", "query_id": first.query_id, "slot": 1})
        with Publisher(broker.connection, topics) as writer:
            writer.publish(msgspec.json.encode(first), topics.allocations)  # as after a crash
            eventually(lambda: writer.admin.partition_counts([changelog]), app, seconds=120)
        table, totals = stack.enter_context(Reader(broker.connection, [changelog])), {}

        def counted(wins):
            for record in table.poll(0.1):
                totals.update(json.loads(record))
            return (totals.get("wins"), totals.get("spend_micros")) == (wins, 2_000_000)

        eventually(lambda: counted(1), app, seconds=120)
        pages = [first]

        def paused():
            pages.append(client.auction(query, timeout=60))
            return not pages[-1].winners

        eventually(paused, app, seconds=60)
        assert len(pages) > 3
        eventually(lambda: counted(len(pages) - 1), app, seconds=60)
        states = {each.status for each in psutil.Process(app.process.pid).net_connections()}
        assert "ESTABLISHED" in states and "LISTEN" not in states


@pytest.mark.parametrize("name", ["auction.py", "auction.sh", "billing.py", "billing.sh"])
def test_an_example_that_runs_before_any_worker_makes_no_topic(
    broker, topics, example, tmp_path, name
):
    with pytest.raises(subprocess.CalledProcessError):
        example(topics, name, tmp_path / "argument")
    with Admin(broker.connection, topics) as admin:
        assert admin.partition_counts() == {}
