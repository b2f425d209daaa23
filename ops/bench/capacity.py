"""An estimate, from the measured costs, of what one large market would need.

A copy of a shard answers its share of the queries, but books every event and applies every update
of its advertisers. So its time for each query of the market is `asked / replicas` and
`booked / shards`, and the runs with one replica and with several give both terms. Shards have the
measured size, so that no cost is scaled past what was run.

The costs are those of a backlog. At a low rate most of a process's time goes to waking, which does
not grow with the rate: the busier it is, the more records it finds each time.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from ops.bench.results import Results
from ops.bench.targets import USUAL
from ops.bench.units import duration, size

MARKETS = ((100_000, 5000), (300_000, 10_000), (1_000_000, 20_000))
"""Advertisers, and queries a second."""
BUSY_US = 250_000  # Of each second, on one core. The rest is left for waking, and for peaks.
QUERY_BYTES = 100


class Costs(NamedTuple):
    """In µs for each query. A router and a solver pay once, and again for each further shard."""

    asked: float
    booked: float
    router: float
    router_per_shard: float
    solver: float
    solver_per_shard: float

    @classmethod
    def of(cls, layouts: list[dict[str, Any]]) -> "Costs":
        alone, sharded, replicated = layouts
        further_copies = replicated["all_shards_us"] - alone["all_shards_us"]
        booked = max(further_copies, 0) / (replicated["replicas"] - 1)

        def per_shard(key: str) -> float:
            return float(max(sharded[key] - alone[key], 0) / (sharded["shards"] - 1))

        return cls(
            alone["all_shards_us"] - booked,
            booked,
            alone["router_us"],
            per_shard("router_us"),
            alone["solver_us"],
            per_shard("solver_us"),
        )


def costs(results: Results) -> Iterator[dict[str, Any]]:
    if "replicas" in results:
        cost = Costs.of(results["replicas"]["backlog"])
        for what, time_us in (
            ("The copy of each shard that is asked", cost.asked),
            ("Every copy, divided among the shards", cost.booked),
            ("A router, with one shard", cost.router),
            ("A router, for each further shard", cost.router_per_shard),
            ("A solver, with one shard", cost.solver),
            ("A solver, for each further shard", cost.solver_per_shard),
        ):
            yield {"Who pays": what, "CPU time for a query": duration(time_us)}


def plan(results: Results) -> Iterator[dict[str, Any]]:
    try:
        measured, auction = results["replicas"], results["retail"][USUAL]["steady"]
    except KeyError:
        return
    cost = Costs.of(measured["backlog"])
    for advertisers, rate in MARKETS:
        # Bookings may take half of a copy's time. Past that, more shards must divide them.
        by_size, by_bookings = advertisers / measured["advertisers"], 2 * rate * cost.booked
        shards = math.ceil(max(by_size, by_bookings / BUSY_US))
        replicas = math.ceil(rate * cost.asked / (BUSY_US - rate * cost.booked / shards))
        routers = math.ceil(rate * (cost.router + (shards - 1) * cost.router_per_shard) / BUSY_US)
        solvers = math.ceil(rate * (cost.solver + (shards - 1) * cost.solver_per_shard) / BUSY_US)
        inbox_bytes = shards * (QUERY_BYTES + auction["shortlist_bytes"])
        yield {
            "Advertisers": advertisers,
            "Queries a second": rate,
            "Shards": shards,
            "Replicas": replicas,
            "Routers": routers,
            "Solvers": solvers,
            "Cores": shards * replicas + routers + solvers,
            "Shard memory": size(shards * replicas * measured["backlog"][0]["shard_bytes"]),
            "To inboxes": f"{size(rate * inbox_bytes)}/s",
            "To public topics": f"{size(rate * (QUERY_BYTES + auction['allocation_bytes']))}/s",
        }
