"""A shop's whole traffic through `Engine`, JSON in and out, on a market and one ten times as large.

The two take turns, and a figure is the median of the turns. The mean divides all the engine's time,
that for events and updates too, among the queries. The median and p99 are of a query's own call.
The first turn, which meets the market just as it was loaded, also gives its last three quarters.
"""

import statistics
import time
from collections.abc import Iterator
from itertools import dropwhile, islice
from typing import Any

import numpy as np

from ops.bench.targets import Verdict
from slotwise import Engine
from slotwise.simulator import Workload, build_workload
from slotwise.simulator.embedded import play

_WARM_TURNS = 5  # until the busy books have their lists, and clicks come at their steady rate


def run(quick: bool) -> dict[str, Any]:
    scale, rounds, queries = (200, 3, 200) if quick else (1, 9, 4000)
    retail = _compare("retail", 100_000 // scale, rounds, queries, learn=False)
    shop = _compare("shop", 100_000 // scale, rounds, queries, learn=True)
    verdicts = [
        Verdict(
            f"`{name}` through `Engine`: mean at {large['advertisers']:,} advertisers "
            f"against {small['advertisers']:,}",
            large["mean_us"] / small["mean_us"],
            "at most",
            2.5,
        )
        for name, (small, large) in (("retail", retail), ("shop", shop))
    ]
    large = retail[1]
    tail = f"`retail` at {large['advertisers']:,} advertisers: p99 against the median"
    verdicts.append(Verdict(tail, large["p99_us"] / large["median_us"], "at most", 5))
    early = f"`retail`, queries 1,000 to 4,000 after loading: {large['advertisers']:,} advertisers"
    ratio = large["early_us"] / retail[0]["early_us"]
    verdicts.append(Verdict(f"{early} against {retail[0]['advertisers']:,}", ratio, "at most", 2.5))
    return {"markets": retail + shop, "targets": [verdict._asdict() for verdict in verdicts]}


def _compare(name: str, size: int, rounds: int, queries: int, learn: bool) -> list[dict[str, Any]]:
    markets = {
        count: turns(build_workload(name, count), queries, learn) for count in (size, 10 * size)
    }
    taken = list(islice(zip(*markets.values(), strict=True), _WARM_TURNS + rounds))
    return [
        {"workload": name, "advertisers": count}
        | {figure: statistics.median(t[figure] for t in own[_WARM_TURNS:]) for figure in own[0]}
        | {"early_us": own[0]["rest_us"], "first_longest_us": own[0]["longest_us"]}
        for count, own in zip(markets, zip(*taken, strict=True), strict=True)
    ]


def turns(workload: Workload, queries: int, learn: bool) -> Iterator[dict[str, float]]:
    """The figures of one stretch of queries after another. Shoppers are off the clock."""
    engine = Engine(learn=learn)
    took_us = 0.0

    def send(message: bytes) -> list[bytes]:
        nonlocal took_us
        start = time.perf_counter()
        outputs = engine.send_json(message)
        took_us = (time.perf_counter() - start) * 1e6
        return outputs

    own: list[float] = []
    total_us = quarter_us = 0.0
    played = play(send, workload, workload.traffic())
    for message, outputs in dropwhile(
        lambda sent: sent[0]["type"] != "query" and not sent[1], played
    ):
        if any(line.startswith(b'{"type":"reject"') for line in outputs):
            raise AssertionError(f"a message was refused: {outputs[-1].decode()}")
        total_us += took_us
        if message["type"] == "query":
            own.append(took_us)
            quarter_us = total_us if len(own) == queries // 4 else quarter_us
        if len(own) == queries:
            median, p99 = np.percentile(own, (50, 99)).tolist()
            rest_us = (total_us - quarter_us) / (queries - queries // 4)
            figures = {"mean_us": total_us / queries, "median_us": median, "p99_us": p99}
            yield figures | {"rest_us": rest_us, "longest_us": max(own)}
            own, total_us = [], 0.0
