"""What replicas and shards each do for a market's CPU time, and what the loss of a copy costs.

The same `retail` queries, updates and shoppers meet three layouts, in turns. Each has a router, a
solver and a process for each copy of a shard. Two cores cannot run those side by side at full
speed, so the figure is each process's CPU time: at a steady rate, where a process wakes for a
record or two, and through a backlog, where it never waits.

Then the copy that owns the money is killed. A page is harmed if it is incomplete or takes a second.
"""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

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
_SETTLE_S = 1.5  # A worker's lag is about a second old.

Floats = NDArray[np.float64]


class Size(NamedTuple):
    advertisers: int
    turns: int
    seconds: float
    backlog: int
    failover_s: float
    """Long enough for another worker to take the lost copy over."""


FULL, QUICK = Size(100_000, 5, 6, 20_000, 40), Size(5000, 1, 2, 1000, 8)


def run(quick: bool) -> dict[str, Any]:
    size = QUICK if quick else FULL
    workload = build_workload("retail", size.advertisers)
    with systems.local_broker() as broker, ExitStack() as stack:
        rivals = []
        for shards, replicas in LAYOUTS:
            roles = ["router", "solver", *["shard"] * (shards * replicas)]
            options = [f"--shards={shards}", f"--replicas={replicas}", NO_SNAPSHOTS]
            rivals.append(stack.enter_context(systems.slotwise(broker, workload, roles, options)))
            _await_copies(rivals[-1])
            say(f"--shards {shards} --replicas {replicas} is loaded")
        layouts = _costs(rivals, size.turns, lambda system: _at_the_rate(system, size.seconds))
        backlog = _costs(rivals, size.turns, lambda system: _in_a_backlog(system, size.backlog))
        failover = _failover(rivals[-1], size.failover_s)
    return {
        "advertisers": size.advertisers,
        "rate": RATE,
        "layouts": layouts,
        "backlog": backlog,
        "failover": failover,
        "targets": [verdict._asdict() for verdict in _verdicts(layouts, backlog, failover)],
    }


def _await_copies(system: Slotwise) -> None:
    copies = system.workers[2:]
    wait_until(lambda: all(c.ready and c.metric("partitions") == 1 for c in copies), "the copies")


def _at_the_rate(system: Slotwise, seconds: float) -> Floats:
    latencies, spent = system.play(RATE, seconds)
    return np.divide(spent, len(latencies))


def _in_a_backlog(system: Slotwise, count: int) -> Floats:
    """The clock runs on past the last answer, until every event is billed and booked."""
    system.have_pages(count)
    before = system.cpu_seconds()
    system.burst(count)
    time.sleep(_SETTLE_S)
    wait_until(lambda: not system.metric("consumer_lag_records"), "the bookings")
    return np.subtract(system.cpu_seconds(), before) / count


def _costs(
    rivals: Sequence[Slotwise], turns: int, spend: Callable[[Slotwise], Floats]
) -> list[dict[str, Any]]:
    """By layout, what each role will `spend` on a query of the market: the median of the turns."""
    spent = [[spend(system) * 1e6 for system in rivals] for _ in range(1 + turns)]
    costs = []
    # The first turn builds the books' lists.
    for (shards, replicas), system, *each in zip(LAYOUTS, rivals, *spent[1:], strict=True):
        router, solver, *copies = np.transpose(each)
        by_role = {
            "router_us": router,
            "solver_us": solver,
            "busiest_shard_us": np.max(copies, axis=0),
            "all_shards_us": np.sum(copies, axis=0),
        }
        memory = max(copy.resident_bytes() for copy in system.workers[2:])
        costs.append(
            {"shards": shards, "replicas": replicas, "shard_bytes": memory}
            | {role: float(np.median(times)) for role, times in by_role.items()}
        )
    return costs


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


def _verdicts(
    layouts: list[dict[str, Any]], backlog: list[dict[str, Any]], failover: dict[str, float]
) -> Iterator[Verdict]:
    for load, costs in (f"at {RATE} queries a second", layouts), ("in a backlog", backlog):
        alone, _, replicated = (layout["busiest_shard_us"] for layout in costs)
        what = f"CPU time of the busiest shard process {load}, 1 replica against {COPIES}"
        yield Verdict(what, alone / replicated, "at least", 1.7)
    what = f"Pages incomplete or missing after `kill -9` of one copy of {COPIES}"
    yield Verdict(what, failover["seconds"], "at most", MOST_HARMED_S, "s")
