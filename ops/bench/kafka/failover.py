"""What pages see when a worker dies, when all are restarted in turn, and when all start together.

Each role has two workers with the default options, so one is a standby. The traffic is that of
`ops.chaos`, which never waits for an answer, and the money is audited at the end. A page is harmed
if it is incomplete or takes over a second.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from typing import Any, NamedTuple

from ops import chaos_traffic
from ops.bench.kafka import systems
from ops.bench.targets import Verdict
from ops.chaos_traffic import Traffic
from ops.fleet import ROLES, Fleet
from ops.workers import wait_until
from slotwise.cli.terminal import say
from streams.kafka import Topics
from streams.kafka.publisher import Publisher

RATE = 200
MOST_HARMED_S = 2
ROLLING, BACKLOG = "a rolling restart of every role", "all roles start together on a backlog"
_CALM_S = 1.5


class Size(NamedTuple):
    advertisers: int
    warming_s: float
    dead_s: float
    """Before a killed worker is started again."""


FULL, QUICK = Size(5000, 5, 4), Size(500, 1, 2)


def run(quick: bool) -> dict[str, Any]:
    size, topics = QUICK if quick else FULL, Topics("failover")
    market = chaos_traffic.advertisers(size.advertisers)
    with (
        systems.local_broker() as broker,
        closing(Fleet(broker.address, topics, broker.data_dir, ())) as fleet,
    ):
        _start(fleet)
        with Publisher(broker.connection, topics) as publisher:
            traffic = Traffic(publisher, RATE, market)
            try:
                time.sleep(size.warming_s)
                _settle(traffic)
                rows = [_row(name, fault, fleet, traffic) for name, fault in _faults(fleet, size)]
            finally:
                traffic.stop()
            verdict = traffic.audit(rounds=4)
    if fleet.exits or not verdict.kept_the_promise:
        raise RuntimeError(f"the audit gave {verdict}, and these workers exited: {fleet.exits}")
    return {
        "advertisers": size.advertisers,
        "rate": RATE,
        "rows": rows,
        "targets": [_verdict(row)._asdict() for row in rows],
    }


def _start(fleet: Fleet) -> None:
    for role in ROLES * 2:
        fleet.add(role)
    fleet.await_ready()


def _faults(fleet: Fleet, size: Size) -> Iterator[tuple[str, Callable[[], None]]]:
    def stop_and_start() -> None:
        for worker in sorted(fleet.workers, key=lambda worker: ROLES.index(fleet.workers[worker])):
            fleet.terminate(worker)
        time.sleep(size.dead_s)
        _start(fleet)

    for role in ROLES:
        yield f"kill -9 of a {role}", partial(fleet.kill, role, size.dead_s)
    yield ROLLING, fleet.roll
    yield BACKLOG, stop_and_start


def _row(name: str, fault: Callable[[], None], fleet: Fleet, traffic: Traffic) -> dict[str, Any]:
    """It runs on until the new workers are ready, and have taken their partitions back."""
    pages = traffic.incomplete if name == BACKLOG else traffic.harmed  # A backlog is all late.
    asked, before = len(traffic.asked), len(pages)
    fault()
    fleet.await_ready()
    time.sleep(_CALM_S)
    _settle(traffic)
    harmed = pages[before:]
    seconds = max(harmed) - min(harmed) if harmed else 0.0
    say(f"{name}: {len(harmed):,} pages harmed, over {seconds:.1f} s")
    queries = len(traffic.asked) - asked
    return {"fault": name, "queries": queries, "harmed": len(harmed), "seconds": seconds}


def _settle(traffic: Traffic) -> None:
    wait_until(lambda: traffic.is_calm(_CALM_S), "a recovery", timeout=300)


def _verdict(row: dict[str, Any]) -> Verdict:
    if row["fault"] == ROLLING:
        return Verdict(f"Pages harmed by {ROLLING}", row["harmed"], "at most", 0, "pages")
    if row["fault"] == BACKLOG:
        return Verdict(f"Empty pages when {BACKLOG}", row["harmed"], "at most", 0, "pages")
    what = f"From the first harmed page to the last, after {row['fault']} with a standby"
    return Verdict(what, row["seconds"], "at most", MOST_HARMED_S, "s")
