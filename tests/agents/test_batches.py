"""The same messages give the same results however they are cut, and embedded as on the logs."""

import json
import re
from random import Random

import pytest

from agents.embedded import Pipeline
from agents.settings import Settings
from ops.faults.traffic import draw_traffic
from tests.agents.cluster import SECOND, Cluster
from tests.reference.markets import WINDOW, Mix, market

TYPES = {"advertisers": "advertiser", "queries": "query"}
SETTINGS = {"window_us": 50 * SECOND, "deadline_us": 0, "slots": 3, "floor_micros": 100_000}


def timetable(seed):
    return [
        (sent.at_us, {"type": TYPES.get(sent.topic)} | sent.message | {"time": sent.at_us / 1e6})
        for sent in draw_traffic(Random(seed))
        if isinstance(sent.message, dict)
    ]


def drain_in_pieces(cluster, random, most, with_orders):
    """One agent after the other, so that only the cuts differ from run to run."""
    for source in [*cluster.inputs, *cluster.agents, *cluster.agents]:
        while cluster.positions[source] < len(cluster.broker.logs[source].records):
            # An order is attributed at the end of its inbox record, so there the cuts are input.
            is_fixed = source[0] == "events" and with_orders
            cluster.step(source, most=1 if is_fixed else random.randint(1, most))
            if most == 4 and random.random() < 0.05:
                cluster.restore_all()


def without_credits_time(line):
    """That is its shard's clock, and the cuts decide which bookings overtake an order's."""
    return re.sub(rb'"time":[\d.]+', b"", line) if b'"kind":"credit"' in line else line


@pytest.mark.parametrize("seed", range(10))
def test_batches_flushes_and_snapshots_change_no_byte(seed):
    results = []
    for most in (1, 4, 10**6):
        cluster = Cluster(shards=1 + seed % 3, **SETTINGS)
        for cluster.broker.now_us, message in timetable(seed):
            if message["type"] != "order" or seed % 2:
                cluster.publish(message)
        # Events first: with queries read ahead, windows close only at the ticks that follow.
        cluster.inputs.sort(key=lambda source: source[0] == "queries")
        drain_in_pieces(cluster, Random(seed), most, seed % 2)
        cluster.wait(1000)
        outputs = cluster.broker.outputs()
        results.append(sorted(map(without_credits_time, outputs) if seed % 2 else outputs))
    assert results[0] == results[1] == results[2]
    assert len(results[0]) > 40


@pytest.mark.parametrize("seed", range(16))
def test_the_agents_agree_with_the_embedded_driver(seed):
    """The embedded driver is the one that the brute-force engine judges, on these same markets."""
    settings = {
        "window_us": WINDOW * SECOND,
        "deadline_us": 0,
        "clock": "message",
        "max_ahead_us": 0,
        "attribution_us": 4 * 3600 * SECOND,
        "return_us": 20 * 3600 * SECOND,
        "repeat_click_us": 3600 * SECOND * (seed > 9),
        "outcomes": True,
    }
    # A program steps only in the auctions of its own copy, so markets with replicas have none.
    replicas = 1 + seed % 3
    mix = Mix(programs=0.4 * (replicas == 1), heavyweights=0.3, minding=0.3, refunds=True)
    mix.products, mix.orders = 4 * (seed > 4), seed > 4
    if seed > 9:
        mix.returns, mix.campaigns, mix.wallets = True, 0.7, 0.5
    cluster = Cluster(1 + seed % 5, 1 + seed % 4, replicas=replicas, **settings)
    pipeline = Pipeline(Settings(**settings), shards=1 + seed % 5)
    lines = []
    for message in market(seed, mix):
        before = len(lines)
        lines += pipeline.feed(json.dumps(message).encode())
        # The driver closes windows before a message, and has no event wait: give the agents time.
        cluster.send({"type": "advertiser", "id": "clock", "time": pipeline.now_us / 1e6})
        cluster.wait(62)
        cluster.wait(2)
        rejected = lines and b'"reject"' in lines[-1] and len(lines) > before
        if rejected and (message["type"] == "query" or "time" in message):
            del lines[-1]  # On the logs, it would first have run programs or moved the clock.
        else:
            cluster.send(message)
        if seed % 2 and len(lines) % 10 == 0:
            cluster.restore_all()
    last = {"type": "advertiser", "id": "clock", "time": pipeline.now_us / 1e6 + 2 * WINDOW}
    lines += pipeline.feed(json.dumps(last).encode())
    cluster.send(last)
    cluster.wait(62)
    cluster.wait(2)
    assert facts(cluster.broker.outputs()) == facts(lines)


def facts(lines):
    """Without what names a record, or the message that a reject from a topic is for."""
    found = []
    for record in map(json.loads, lines):
        kept = ("code", "reason") if record["type"] == "reject" else record.keys() - {"id"}
        found.append(str([item for item in record.items() if item[0] in kept]))
    return sorted(found)
