"""What replicas and shards each do for a market's CPU time, and what the loss of a copy costs.

The same `retail` queries, updates and shoppers meet three layouts. Each has a router, a solver and
a process for each copy of a shard. Two cores cannot run those side by side at full speed, so the
figure is each process's CPU time, at a rate that the machine can take.
"""

import threading
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ops.bench.kafka import systems
from ops.bench.kafka.systems import NO_SNAPSHOTS, Slotwise
from ops.bench.targets import Verdict
from ops.workers import wait_until
from slotwise.cli.terminal import say
from slotwise.simulator import build_workload

COPIES = 4
LAYOUTS = ((1, 1), (COPIES, 1), (1, COPIES))  # Shards and replicas.
RATE, FAILOVER_RATE = 500, 200
MISSING_S = 1.0
MOST_HARMED_S = 2
_KILL_AFTER_S = 2


class Size(NamedTuple):
    advertisers: int
    seconds: float
    failover_s: float
    """Long enough for another worker to take the lost copy over."""


FULL, QUICK = Size(100_000, 20, 40), Size(5000, 3, 8)


def run(quick: bool) -> dict[str, Any]:
    size = QUICK if quick else FULL
    workload = build_workload("retail", size.advertisers)
    layouts = []
    with systems.local_broker() as broker:
        for shards, replicas in LAYOUTS:
            roles = ["router", "solver", *["shard"] * (shards * replicas)]
            options = [f"--shards={shards}", f"--replicas={replicas}", NO_SNAPSHOTS]
            with systems.slotwise(broker, workload, roles, options) as system:
                layouts.append({"shards": shards, "replicas": replicas} | _costs(system, size))
                say(f"--shards {shards} --replicas {replicas} is measured")
                if replicas > 1:
                    failover = _failover(system, size.failover_s)
    return {
        "advertisers": size.advertisers,
        "rate": RATE,
        "layouts": layouts,
        "failover": failover,
        "targets": [verdict._asdict() for verdict in _verdicts(layouts, failover)],
    }


def _costs(system: Slotwise, size: Size) -> dict[str, float]:
    """CPU time by process, for each query of the whole market."""
    copies = system.workers[2:]
    wait_until(lambda: all(c.ready and c.metric("partitions") == 1 for c in copies), "the copies")
    system.play(RATE, size.seconds / 2)  # The first queries build the books' lists.
    latencies, spent = system.play(RATE, size.seconds)
    router, solver, *shards = (seconds / len(latencies) * 1e6 for seconds in spent)
    return {
        "router_us": router,
        "solver_us": solver,
        "busiest_shard_us": max(shards),
        "all_shards_us": sum(shards),
        "shard_bytes": max(copy.resident_bytes() for copy in copies),
    }


def _failover(system: Slotwise, seconds: float) -> dict[str, float]:
    """Kill the copy that owns the money, and start nothing in its place."""
    owner = max(system.workers[2:], key=lambda w: w.metric("replica_queries_total", replica="0"))
    steps = system.steps(round(FAILOVER_RATE * seconds))
    threading.Timer(_KILL_AFTER_S, owner.process.kill).start()
    latencies = np.array(system.load.play(steps, FAILOVER_RATE, patience_s=10))
    system.answered()
    complete = {page.query_id for page in system.pages if page.complete}
    harmed = (latencies > MISSING_S) | [step.query_id not in complete for step in steps]
    asked_s = np.flatnonzero(harmed) / FAILOVER_RATE
    lasted = float(np.ptp(asked_s)) if len(asked_s) else 0.0
    later = int((asked_s > _KILL_AFTER_S + MOST_HARMED_S).sum())
    return {"queries": len(steps), "harmed": len(asked_s), "later": later, "seconds": lasted}


def _verdicts(layouts: list[dict[str, Any]], failover: dict[str, float]) -> Iterator[Verdict]:
    alone, _, replicated = (layout["busiest_shard_us"] for layout in layouts)
    what = f"CPU time of the busiest shard process, 1 replica against {COPIES}"
    yield Verdict(what, alone / replicated, "at least", 2.5)
    what = f"Pages incomplete or missing after `kill -9` of one copy of {COPIES}"
    yield Verdict(what, failover["seconds"], "at most", MOST_HARMED_S, "s")
