"""Kill, freeze, add and remove real workers, and hang and kill their brokers, under load. Audit.

    python -m ops.chaos [--replicas 2] [--kills 3] [--rate 200] [--advertisers 5000] [--logs FOLDER]

It starts three brokers and two workers in each role, all on loopback. A process that dies is
started again at once, as a supervisor would. A page is harmed if it is incomplete or takes over a
second. Exits with 1 if the audit fails.
"""

import argparse
import itertools
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import asdict
from functools import partial
from pathlib import Path

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient

from ops import chaos_traffic
from ops.chaos_audit import Verdict
from ops.chaos_traffic import Traffic
from ops.fleet import FROZEN_S, ROLES, Fleet
from ops.workers import wait_until
from streams.kafka import LocalBroker, LocalCluster, Topics
from streams.kafka.admin import Admin
from streams.kafka.publisher import Publisher

_CALM_S = 3
_OPTIONS = ("--shards", "2", "--partitions", "2", "--snapshot-seconds", "10")

Fault = tuple[str, Callable[[], str | None]]
"""Its name, and what strikes. That may return a remark."""


class Chaos:
    """A loaded market under steady traffic."""

    def __init__(self, cluster: LocalCluster, fleet: Fleet, admin: Admin, traffic: Traffic) -> None:
        self._cluster, self._fleet, self._admin, self._traffic = cluster, fleet, admin, traffic

    def run(self, kills: int) -> None:
        self._settle()
        for name, strike in self._faults(kills):
            began, harmed = time.monotonic(), len(self._traffic.harmed)
            remark = strike() or ""
            self._settle()
            seconds = max(self._traffic.troubled_at - began, 0)
            harmed = len(self._traffic.harmed) - harmed
            harm = f"{harmed:5,} pages harmed, the last after {seconds:4.1f} s"
            print(f"{name:32} {harm}  {remark}".rstrip(), flush=True)
            # Another fault before then would leave too few replicas to write to.
            wait_until(self._is_in_sync, "the brokers to catch up", timeout=300)

    def _faults(self, kills: int) -> Iterator[Fault]:
        fleet = self._fleet
        for _, role in itertools.product(range(kills), ROLES):
            yield f"kill -9 a {role}", partial(fleet.kill, role)
        yield "the money's owner is lost", partial(fleet.kill, "shard", FROZEN_S)
        for role in ROLES:
            yield f"SIGSTOP a {role} for {FROZEN_S} s", partial(fleet.freeze, role)
        yield "a rolling restart of every role", fleet.roll
        # Between them they are the controller, the coordinator and every partition's leader.
        for node, broker in enumerate(self._cluster.brokers, 1):
            yield f"SIGSTOP broker {node} of three", partial(self._hang, node, broker)
        yield "kill -9 all brokers", self._kill_brokers

    def _hang(self, node: int, broker: LocalBroker) -> str:
        """It stays hung until the market has recovered without it."""
        began = time.monotonic()
        others = ",".join(each.address for each in self._cluster.brokers if each is not broker)
        # A client that has met the hung broker would wait for it, and see the move late.
        watcher = AdminClient({"bootstrap.servers": others, "log_level": 0})
        with broker.hung():
            wait_until(lambda: node not in _leaders(watcher, node), "the leaders to move", 120)
            moved = time.monotonic() - began
            self._settle()
        return f"(its leaders moved in {moved:.1f} s)"

    def _kill_brokers(self) -> None:
        self._cluster.kill()
        self._cluster.start()

    def _is_in_sync(self) -> bool:
        described = self._admin.ask(self._admin.client.describe_topics)
        return all(len(p["isr_nodes"]) == 3 for topic in described for p in topic["partitions"])

    def _settle(self) -> None:
        def is_settled() -> bool:
            time.sleep(0.25)
            return self._fleet.is_ready() and self._traffic.is_calm(_CALM_S)

        time.sleep(_CALM_S)
        wait_until(is_settled, "a recovery", timeout=300)


def _leaders(watcher: AdminClient, otherwise: int) -> set[int]:
    try:
        topics = watcher.list_topics(timeout=0.5).topics.values()
    except KafkaException:
        return {otherwise}
    return {partition.leader for topic in topics for partition in topic.partitions.values()}


def run(
    cluster: LocalCluster, fleet: Fleet, topics: Topics, options: argparse.Namespace
) -> Verdict:
    for role in ROLES * 2:
        fleet.add(role)
    fleet.await_ready()
    with Publisher(cluster.connection, topics) as publisher:
        traffic = Traffic(publisher, options.rate, chaos_traffic.advertisers(options.advertisers))
        try:
            Chaos(cluster, fleet, publisher.admin, traffic).run(options.kills)
        finally:
            traffic.stop()
        return traffic.audit(rounds=4 * options.replicas)


def main() -> int:
    parser = argparse.ArgumentParser(description="Break a running market, and audit it.")
    parser.add_argument("--replicas", type=int, default=2, help="of each of the two shards")
    parser.add_argument("--kills", type=int, default=3, help="of each role")
    parser.add_argument("--rate", type=float, default=200, help="queries a second")
    parser.add_argument("--advertisers", type=int, default=5000)
    parser.add_argument("--logs", type=Path, help="keep the workers' logs in this folder")
    options = parser.parse_args()
    topics = Topics("chaos")
    with tempfile.TemporaryDirectory() as folder, LocalCluster(Path(folder, "kafka")) as cluster:
        logs = options.logs or Path(folder)
        logs.mkdir(parents=True, exist_ok=True)
        fleet = Fleet(cluster.address, topics, logs, [f"--replicas={options.replicas}", *_OPTIONS])
        try:
            verdict = run(cluster, fleet, topics, options)
        finally:
            fleet.close()
    for last_words in fleet.exits:
        print(f"a worker exited: {last_words}")
    for name, count in asdict(verdict).items():
        print(f"{name.replace('_', ' '):32} {count:,}")
    return 0 if verdict.kept_the_promise else 1


if __name__ == "__main__":
    sys.exit(main())
