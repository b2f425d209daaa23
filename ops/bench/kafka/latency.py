"""Latency and CPU time through Kafka: one worker, three separate ones, and the relay.

All three run on one broker and take turns, so that a change in the machine's speed, or in how far
the broker's compiler has got, falls on each alike. A figure pools a system's turns.

Queries are `paper`'s, and with each the workers get the win of an earlier page. A burst is written
while the system is stopped, and timed from its waking to the last answer. The figure is the median.
"""

import statistics
import time
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np

from ops.bench.kafka import systems
from ops.bench.kafka.systems import NO_SNAPSHOTS, SEPARATE, System
from ops.bench.targets import Verdict
from slotwise.cli.terminal import say
from slotwise.simulator import Message, Workload, build_workload
from streams.messages import Allocation

RELAY, ONE, THREE = "the relay", "one worker", "three workers"
SLOTS = 4
MOST_AGAINST_RELAY = {100: 2, 1000: 2.5}
# No auction can be quick by leaving the shard out.
OPTIONS = ("--deadline-ms=0", NO_SNAPSHOTS)


class Size(NamedTuple):
    advertisers: int
    turns: int
    seconds_by_rate: dict[int, float]
    warming_s: float
    idle_s: float
    burst: int


FULL = Size(10_000, 3, {100: 4, 1000: 3, 5000: 2}, 15, 10, 20_000)
QUICK = Size(2000, 1, {100: 2, 1000: 2}, 2, 2, 2000)


def run(quick: bool) -> dict[str, Any]:
    size = QUICK if quick else FULL
    workload = build_workload("paper", size.advertisers)
    with systems.local_broker() as broker, ExitStack() as stack:
        rivals = {RELAY: stack.enter_context(systems.relay(broker, _queries(workload)))}
        for name, roles in ((ONE, ["all"]), (THREE, SEPARATE)):
            market = systems.slotwise(broker, workload, roles, OPTIONS, _queries(workload), _win)
            rivals[name] = stack.enter_context(market)
        for system in rivals.values():
            system.play(1000, size.warming_s)
        latency = list(latencies(rivals, size.seconds_by_rate, size.turns))
        idle, bursts = _idle_shares(rivals, size.idle_s), _bursts(rivals, size)
    return {
        "advertisers": size.advertisers,
        "latency": latency,
        "systems": {name: {"idle_cpu": idle[name], "burst": bursts[name]} for name in rivals},
        "targets": [verdict._asdict() for verdict in _verdicts(latency, bursts)],
    }


def _queries(workload: Workload) -> Iterator[Message]:
    return (query | {"slots": SLOTS} for query in workload.traffic())


def _win(page: Allocation) -> list[Message]:
    return [{"type": "win", "query_id": page.query_id}]


def latencies(
    rivals: dict[str, System], seconds_by_rate: dict[int, float], turns: int
) -> Iterator[dict[str, Any]]:
    for rate, seconds in seconds_by_rate.items():
        played = [[system.play(rate, seconds) for system in rivals.values()] for _ in range(turns)]
        for name, *stretches in zip(rivals, *played, strict=True):
            pooled = np.concatenate([stretch.latencies_s for stretch in stretches])
            p50, p99 = (np.percentile(pooled, [50, 99]) * 1000).tolist()
            cpu_us = sum(sum(stretch.cpu_s) for stretch in stretches) / len(pooled) * 1e6
            say(f"{name}: p50 {p50:.1f} ms, p99 {p99:.1f} ms, {cpu_us:.0f} µs of CPU at {rate}/s")
            yield {"system": name, "rate": rate, "p50_ms": p50, "p99_ms": p99, "cpu_us": cpu_us}


def _idle_shares(rivals: dict[str, System], seconds: float) -> dict[str, float]:
    """Of one core, once the last events are billed."""
    time.sleep(2)
    before = {name: sum(system.cpu_seconds()) for name, system in rivals.items()}
    time.sleep(seconds)
    return {name: (sum(rivals[name].cpu_seconds()) - before[name]) / seconds for name in rivals}


def _bursts(rivals: dict[str, System], size: Size) -> dict[str, float]:
    """The first burst warms the paths for large batches up, and does not count."""
    turns = [
        {name: system.burst(size.burst) for name, system in rivals.items()}
        for _ in range(1 + size.turns)
    ]
    return {name: statistics.median(turn[name] for turn in turns[1:]) for name in rivals}


def _verdicts(latency: list[dict[str, Any]], bursts: dict[str, float]) -> Iterator[Verdict]:
    median = {(row["system"], row["rate"]): row["p50_ms"] for row in latency}
    for rate, most in MOST_AGAINST_RELAY.items():
        what = f"Median latency through Kafka at {rate:,} queries a second, against the relay"
        yield Verdict(what, median[ONE, rate] / median[RELAY, rate], "at most", most)
    what = "A burst of queries and wins through one worker, against the relay"
    yield Verdict(what, bursts[ONE] / bursts[RELAY], "at least", 0.4)
