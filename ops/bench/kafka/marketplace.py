"""A full shop through Kafka: `marketplace` on one worker with its history, and on the relay.

The worker gets the searches with their users, the updates, and with each query the wins, clicks,
orders and returns of an earlier page. It filters repeated clicks. A historian beside it writes to
SQLite, and its CPU time is not in the worker's. The relay gets the same queries, and nothing else.

The historian is stopped during a burst, and then timed from its waking until it has stored that
burst's entries. The worker's time for them ends with its last answer, before it has written them
all. Bursts are as in `latency`, and each figure is the median of the turns.
"""

import statistics
import time
from contextlib import ExitStack
from typing import Any, NamedTuple

from ops.bench.kafka import systems
from ops.bench.kafka.latency import ONE, OPTIONS, RELAY, latencies
from ops.bench.kafka.systems import SEPARATE, Slotwise
from ops.bench.targets import Verdict
from ops.bench.units import duration
from ops.workers import WorkerProcess, wait_until
from slotwise.simulator import build_workload
from slotwise.simulator.marketplace import REPEAT_CLICK_SECONDS
from streams.kafka.publisher import Publisher
from streams.kafka.reader import Reader


class Size(NamedTuple):
    advertisers: int
    turns: int
    seconds_by_rate: dict[int, float]
    warming_s: float
    burst: int


FULL, QUICK = Size(10_000, 3, {100: 2, 1000: 2}, 8, 10_000), Size(300, 1, {100: 1}, 0.5, 1000)


def run(quick: bool) -> dict[str, Any]:
    size = QUICK if quick else FULL
    workload = build_workload("marketplace", size.advertisers)
    queries = (message for message in workload.traffic() if message["type"] == "query")
    with systems.local_broker() as broker, ExitStack() as stack:
        history = f"--history={broker.data_dir / 'history.sqlite'}"
        options = *OPTIONS, history, f"--repeat-click-seconds={REPEAT_CLICK_SECONDS}"
        relay = stack.enter_context(systems.relay(broker, queries))
        market = stack.enter_context(
            systems.slotwise(broker, workload, [",".join(SEPARATE)], options)
        )
        log, topics = broker.data_dir / "historian.log", market.topics
        historian = WorkerProcess(broker.address, topics, log, "--role=historian", history)
        stack.callback(historian.kill)
        historian.await_ready()
        entries = _Entries(
            stack.enter_context(Publisher(broker.connection, topics)),
            stack.enter_context(Reader(broker.connection, [topics.history])),
        )
        rivals = {RELAY: relay, ONE: market}
        for system in rivals.values():
            system.play(1000, size.warming_s)
        latency = list(latencies(rivals, size.seconds_by_rate, size.turns))
        turns = [
            (relay.burst(size.burst), *_burst(market, historian, entries, size.burst))
            for _ in range(1 + size.turns)
        ]
    relayed, answered, written, taken = map(statistics.median, zip(*turns[1:], strict=True))
    bursts = {RELAY: relayed, ONE: answered}
    what = "Entries a second that the historian takes, against those one worker writes in a burst"
    return {
        "advertisers": size.advertisers,
        "latency": latency,
        "bursts": bursts,
        "targets": [Verdict(what, taken / written, "at least", 1)._asdict()],
        "tables": {
            "kafka_marketplace": [_row(figures, bursts) for figures in latency],
            "historian": [{"Entries written a second": written, "Entries taken a second": taken}],
        },
    }


class _Entries:
    def __init__(self, publisher: Publisher, reader: Reader) -> None:
        self._publisher, self._reader, self._count = publisher, reader, 0

    def count(self) -> int:
        """All that the worker has written, once it has come to rest."""
        self._publisher.await_applied(everything=True)
        self._count += sum(record.count(b"\n") - 1 for record in self._reader.until_end())
        return self._count


def _burst(
    market: Slotwise, historian: WorkerProcess, entries: _Entries, queries: int
) -> tuple[float, float, float]:
    """Each a second: queries answered, entries written, and entries taken."""

    def await_taken(count: int) -> None:
        wait_until(lambda: historian.metric("history_entries_total") >= count, "the historian", 300)

    market.have_pages(queries)
    await_taken(before := entries.count())
    with historian.frozen():
        rate, after = market.burst(queries), entries.count()
        began = time.perf_counter()
    await_taken(after)
    return rate, (after - before) * rate / queries, (after - before) / (time.perf_counter() - began)


def _row(figures: dict[str, Any], bursts: dict[str, float]) -> dict[str, object]:
    return {
        "System": figures["system"],
        "Queries a second": figures["rate"],
        "Median": duration(figures["p50_ms"] * 1e3),
        "p99": duration(figures["p99_ms"] * 1e3),
        "CPU time for a query": duration(figures["cpu_us"]),
        "Burst, queries a second": bursts[figures["system"]],
    }
