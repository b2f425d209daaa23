"""The cost of merging the shards' shortlists, all at once and as a tree.

One market is dealt out to more and more shards. Flat, the solver decides from every shortlist. As a
tree, groups of shortlists are merged into one, level by level; the groups of a level could run on
different machines, so the tree's time is that of the slowest group of each level, and the root's.
"""

import itertools
import statistics
from collections.abc import Callable
from time import perf_counter_ns
from typing import Any, TypeVar

import msgspec

from ops.bench.paper.baselines import check_same_optimum, scipy_matching
from ops.bench.paper.cores import validated
from ops.bench.paper.merger import Merger
from slotwise.simulator.fixed import Fixed
from solver.billing.auctioneer import Auctioneer
from solver.inputs.messages import Query
from solver.inputs.sharding import shard_of
from solver.market import Market

FAN_IN = 16
Result = TypeVar("Result")


def run(quick: bool) -> dict[str, Any]:
    # Enough advertisers that nearly every one of 1,024 shards fills all its slots.
    workload = Fixed(4096 if quick else 32_768)
    updates = [validated(message) for message in workload.advertisers()]
    query, now_us = validated(next(workload.traffic()))
    optimum = scipy_matching(workload.bids * workload.clicks.T)()
    rows = []
    for shards in (1, 16, 256) if quick else (1, 4, 16, 64, 256, 1024):
        markets = [Market() for _ in range(shards)]
        for update, time_us in updates:
            markets[shard_of(update.id, shards)].update(update, time_us)
        shortlists = [market.shortlist(query, now_us) for market in markets]
        rows.append({"shards": shards, **_merge(query, shortlists, optimum)})
    return {"advertisers": workload.size, "fan_in": FAN_IN, "rows": rows}


def _merge(query: Query, shortlists: list[bytes], optimum: float) -> dict[str, float]:
    auctioneer, merger, positions = Auctioneer(len(shortlists)), Merger(8), itertools.count()

    def decide(shortlists: list[bytes]) -> float:
        allocation, time_us = _timed(
            lambda: auctioneer.decide(next(positions), query, 0, shortlists)
        )
        total = msgspec.json.decode(allocation)["expected_value"]
        check_same_optimum(total, optimum, f"merging {len(shortlists)} shortlists")
        return time_us

    flat = {"flat_us": decide(shortlists), "flat_bytes": sum(map(len, shortlists))}
    level, tree_us, tree_bytes = shortlists, 0.0, 0
    while len(level) > FAN_IN:
        groups = [level[at : at + FAN_IN] for at in range(0, len(level), FAN_IN)]
        merged = [_timed(merger.merge, query, group) for group in groups]
        tree_us += max(time_us for _, time_us in merged)
        tree_bytes += sum(map(len, level))
        level = [shortlist for shortlist, _ in merged]
    return flat | {
        "tree_us": tree_us + decide(level),
        "tree_bytes": tree_bytes + sum(map(len, level)),
        "root_bytes": sum(map(len, level)),
    }


def _timed(call: Callable[..., Result], *arguments: Any) -> tuple[Result, float]:
    times_ns = []
    for _ in range(31):
        start = perf_counter_ns()
        result = call(*arguments)
        times_ns.append(perf_counter_ns() - start)
    return result, statistics.median(times_ns) / 1e3
