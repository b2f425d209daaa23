"""examples/kafka, run as a user would run it."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from slotwise.cli import run
from streams.kafka import TopicSettings
from streams.kafka.admin import Admin
from streams.kafka.publisher import Publisher
from streams.kafka.reader import Reader

EXAMPLES = Path(__file__).parent.parent / "examples" / "kafka"


@pytest.fixture
def example(broker):
    def output(topics, name, *arguments):
        interpreter = [sys.executable] if name.endswith(".py") else []
        settings = {"SLOTWISE_BROKER": broker.address, "SLOTWISE_PREFIX": topics.prefix}
        command = [*interpreter, EXAMPLES / name, *arguments]
        return subprocess.check_output(command, env=os.environ | settings, text=True, timeout=120)

    return output


def test_both_front_ends_get_the_page_and_their_clicks_are_charged(
    broker, market, example, eventually
):
    options = [f"--broker={broker.address}", f"--prefix={market.prefix}"]
    assert run(["send", str(EXAMPLES / "advertisers.jsonl"), "--strict", *options]) == 0
    with Reader(broker.connection, [market.charges], from_start=False) as reader:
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
    assert example(topics, "billing.sh") == "a 1999999\nb 350000\n"
    assert example(topics, "billing.py", tmp_path / "ledger.db") == "a 1.999999\nb 0.350000\n"


@pytest.mark.parametrize("name", ["auction.py", "auction.sh", "billing.py", "billing.sh"])
def test_an_example_that_runs_before_any_worker_makes_no_topic(
    broker, topics, example, tmp_path, name
):
    with pytest.raises(subprocess.CalledProcessError):
        example(topics, name, tmp_path / "argument")
    with Admin(broker.connection, topics) as admin:
        assert admin.partition_counts() == {}
