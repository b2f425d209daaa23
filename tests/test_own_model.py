"""examples/own_model.py, run as a user would run it."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from slotwise import Client
from streams.kafka.reader import Reader

EXAMPLE = Path(__file__).parent.parent / "examples" / "own_model.py"


def test_its_rates_put_the_ad_that_is_clicked_first(broker, topics, ready_worker, eventually):
    def page(client, name):
        winners = client.auction({"id": name, "text": "boots"}, timeout=120).winners
        return {winner.advertiser: winner.expected_value for winner in winners}

    options = "--outcomes", "--shards=1", "--partitions=1", "--deadline-ms=0"
    with (
        ready_worker(broker.address, topics, *options),
        Client(broker.address, prefix=topics.prefix) as client,
        Reader(broker.connection, [topics.outcomes], from_start=True) as reader,
    ):
        for name, bid in ("dull", 1.1), ("liked", 1):
            rows = [{"text": "boots", "bid": bid}]
            client.send({"type": "advertiser", "id": name, "keywords": rows})
        tries = iter(range(10**6))
        eventually(lambda: len(page(client, f"before {next(tries)}")) == 2, seconds=120)
        for number in range(20):
            assert list(page(client, str(number))) == ["dull", "liked"]
            about = {"query_id": str(number)}
            client.send(
                about | {"type": "win"}, *[about | {"type": "click", "slot": 2}][number % 2 :]
            )
        outcomes = []
        eventually(
            lambda: outcomes.extend(map(json.loads, reader.poll(0.1))) or len(outcomes) >= 30
        )

        settings = {"SLOTWISE_BROKER": broker.address, "SLOTWISE_PREFIX": topics.prefix}
        command = [sys.executable, EXAMPLE]
        said = subprocess.check_output(command, env=os.environ | settings, text=True, timeout=120)
        assert said == "Sent 3 rates\n"
        # 10 clicks in 30 views make the market's rate a third, and "liked" has 10 in 10.
        best = pytest.approx((10 + 100 / 3) / 110)
        eventually(lambda: page(client, f"after {next(tries)}")["liked"] == best, seconds=120)
