"""`slotwise serve` on a folder against a bare echo, and on Kafka against Kafka used directly.

Each pair takes turns with the same `retail` queries, and a figure covers all its turns. The full
shop has a table of its own: see `marketplace`.
"""

import itertools
import statistics
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ops.bench.kafka import systems
from ops.bench.serving import CONNECTIONS, DURABLE, ECHO, Figures, load, marketplace
from ops.bench.serving.servers import SERVE, check_winners, load_advertisers, running, searches
from ops.bench.targets import Verdict
from ops.bench.units import duration
from slotwise.simulator import Workload, build_workload

KAFKA_RATE = 100
DIRECT, FRONTED = "Kafka, used directly", "`serve --broker`"


class Size(NamedTuple):
    advertisers: int
    turns: int
    requests: int
    kafka_s: float


FULL, QUICK = Size(10_000, 5, 20_000, 4), Size(2000, 1, 2000, 2)


def run(quick: bool) -> dict[str, Any]:
    size = QUICK if quick else FULL
    workload = build_workload("retail", size.advertisers, update_every=0)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with running(folder / "echo.log", "ops.bench.serving.echo") as echo:
            rates, latencies = _on_a_folder(folder, echo, workload, size)
            messages = size.requests // 10
            shop = marketplace.measure(folder, echo, size.advertisers, size.turns, messages)
        latencies |= _on_kafka(folder, workload, size)
    rate = {name: statistics.median(each) for name, each in rates.items()}
    median = {name: statistics.median(each) for name, each in latencies.items()}
    verdicts = [
        (f"Durable auctions a second on {CONNECTIONS} connections, against an echo",
         rate[DURABLE] / rate[ECHO], "at least", 0.45),
        ("Median of a durable auction on one connection, against an echo",
         median[DURABLE] / median[ECHO], "at most", 4),
        (f"Median of `serve --broker` at {KAFKA_RATE} a second, against Kafka used directly",
         median[FRONTED] / median[DIRECT], "at most", 1.5),
    ]  # fmt: skip
    tables = {"serving": _table(rates, latencies), "serving_marketplace": _table(*shop)}
    return {"tables": tables, "targets": [Verdict(*each)._asdict() for each in verdicts]}


def _table(rates: Figures, latencies: Figures) -> list[dict[str, object]]:
    return [
        {
            "System": name,
            "Median": duration(statistics.median(each) * 1e6),
            "p99": duration(float(np.percentile(each, 99)) * 1e6),
            f"Auctions a second on {CONNECTIONS} connections": (
                statistics.median(rates[name]) if name in rates else ""
            ),
        }
        for name, each in latencies.items()
    ]


def _on_a_folder(
    folder: Path, echo: int, workload: Workload, size: Size
) -> tuple[Figures, Figures]:
    rates: Figures = {ECHO: [], DURABLE: []}
    latencies: Figures = {ECHO: [], DURABLE: []}
    bodies = searches(workload)
    with running(folder / "durable.log", *SERVE, f"--data-dir={folder / 'market'}") as durable:
        load_advertisers(durable, workload)
        for turn in range(1 + size.turns):
            some = list(itertools.islice(bodies, size.requests))
            for name, port in ((ECHO, echo), (DURABLE, durable)):
                rate = load.flat_out(port, some, CONNECTIONS)
                times = load.one_by_one(port, some[: size.requests // 10])
                if turn:  # The first builds the books' lists.
                    rates[name].append(rate)
                    latencies[name] += times
        check_winners(durable, bodies)
    return rates, latencies


def _on_kafka(folder: Path, workload: Workload, size: Size) -> Figures:
    latencies: Figures = {DIRECT: [], FRONTED: []}
    bodies, count = searches(workload), round(KAFKA_RATE * size.kafka_s)
    options = ("--deadline-ms=0", systems.NO_SNAPSHOTS)
    with (
        systems.local_broker() as broker,
        systems.slotwise(broker, workload, ["all"], options) as market,
    ):
        # Like the server, it gets queries alone.
        direct = systems.System([], market.load, workload.traffic(), market.topics.queries)
        direct.play(1000, size.kafka_s * 4)  # For the broker's compiler, and the books' lists.
        where = (f"--broker={broker.address}", f"--prefix={market.topics.prefix}")
        with running(folder / "fronted.log", *SERVE, *where) as port:
            for _ in range(size.turns):
                latencies[DIRECT] += direct.play(KAFKA_RATE, size.kafka_s).latencies_s
                some = list(itertools.islice(bodies, count))
                latencies[FRONTED] += load.on_schedule(port, some, KAFKA_RATE)
                market.load.collect(count, patience_s=30)  # The server's, out of the way.
            check_winners(port, bodies)
    return latencies
