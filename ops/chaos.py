"""Kill, freeze, add and remove real workers, and hang and kill their brokers, under load. Audit.

    python -m ops.chaos [--replicas 2] [--kills 3] [--rate 200] [--advertisers 5000] [--logs FOLDER]

It starts three brokers, a router, two shard workers and a solver, all on loopback. A process that
dies is started again at once, as a supervisor would. A page is harmed if it is incomplete or takes
over a second. Exits with 1 if the audit fails.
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

import msgspec
from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient

from agents.worker.transport import SESSION_TIMEOUT_S
from ops import chaos_traffic
from ops.chaos_audit import Verdict, audit
from ops.chaos_traffic import Traffic
from ops.workers import WorkerProcess, wait_until
from solver.inputs.limits import MICROS
from streams.kafka import LocalBroker, LocalCluster, Topics
from streams.kafka.admin import Admin
from streams.kafka.publisher import Publisher
from streams.kafka.reader import Reader

ROLES = ("router", "shard", "solver")
FROZEN_S = SESSION_TIMEOUT_S + 6
_CALM_S = 3
_OPTIONS = ("--shards", "2", "--partitions", "2", "--snapshot-seconds", "10")

Fault = tuple[str, Callable[[], str | None]]
"""Its name, and what strikes. That may return a remark."""


class Fleet:
    def __init__(self, cluster: LocalCluster, topics: Topics, logs: Path, replicas: int) -> None:
        self.replicas = replicas
        self.workers: list[tuple[str, WorkerProcess]] = []
        self.exits: list[str] = []
        """The last words of workers that ended by themselves."""
        self._cluster, self._topics, self._logs = cluster, topics, logs
        self._numbers = itertools.count()

    def add(self, role: str) -> None:
        log = self._logs / f"{next(self._numbers):02}-{role}.log"
        options = [f"--role={role}", f"--replicas={self.replicas}", *_OPTIONS]
        worker = WorkerProcess(self._cluster.address, self._topics, log, *options)
        self.workers.append((role, worker))

    def busiest(self, role: str) -> WorkerProcess:
        workers = [worker for its_role, worker in self.workers if its_role == role]
        return max(workers, key=lambda worker: worker.metric("partitions"))

    def kill(self, role: str) -> None:
        worker = self.busiest(role)
        worker.kill()
        self.workers.remove((role, worker))
        self.add(role)

    def lose_the_money(self) -> None:
        """The worker that holds a shard's replica 0 stays dead until another has taken it over."""
        shards = [worker for role, worker in self.workers if role == "shard"]
        before = [each.metric("replica_queries_total", replica="0") for each in shards]
        time.sleep(1)
        owner, _ = max(
            zip(shards, before, strict=True),
            key=lambda pair: pair[0].metric("replica_queries_total", replica="0") - pair[1],
        )
        owner.kill()
        self.workers.remove(("shard", owner))
        time.sleep(FROZEN_S)
        self.add("shard")

    def terminate(self, role: str) -> None:
        worker = self.busiest(role)
        self.workers.remove((role, worker))
        if worker.stop():
            self.exits.append(worker.last_line())

    def freeze(self, role: str) -> None:
        """Another worker takes over meanwhile, so this one wakes as a zombie."""
        with self.busiest(role).frozen():
            time.sleep(FROZEN_S)

    def is_ready(self) -> bool:
        for role, worker in list(self.workers):
            if not worker.running:
                self.exits.append(worker.last_line())
                worker.kill()
                self.workers.remove((role, worker))
                self.add(role)
        return all(worker.get("/readyz")[0] == 200 for _, worker in self.workers)

    def close(self) -> None:
        for _, worker in self.workers:
            worker.kill()


class Chaos:
    """A loaded market under steady traffic."""

    def __init__(self, cluster: LocalCluster, fleet: Fleet, admin: Admin, traffic: Traffic) -> None:
        self._cluster, self._fleet, self._admin, self._traffic = cluster, fleet, admin, traffic

    def run(self, kills: int) -> None:
        self._settle()
        for name, strike in self._faults(kills):
            began, harmed = time.monotonic(), self._traffic.harmed
            remark = strike() or ""
            self._settle()
            seconds = max(self._traffic.troubled_at - began, 0)
            harmed = self._traffic.harmed - harmed
            harm = f"{harmed:5,} pages harmed, the last after {seconds:4.1f} s"
            print(f"{name:32} {harm}  {remark}".rstrip(), flush=True)
            # Another fault before then would leave too few replicas to write to.
            wait_until(self._is_in_sync, "the brokers to catch up", timeout=300)

    def _faults(self, kills: int) -> Iterator[Fault]:
        fleet = self._fleet
        for _, role in itertools.product(range(kills), ROLES):
            yield f"kill -9 a {role}", partial(fleet.kill, role)
        if fleet.replicas > 1:
            yield "the money's owner is lost", fleet.lose_the_money
        for role in ROLES:
            yield f"a {role} joins", partial(fleet.add, role)
            yield f"SIGSTOP a {role} for {FROZEN_S} s", partial(fleet.freeze, role)
            yield f"a {role} leaves on SIGTERM", partial(fleet.terminate, role)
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
    for role in (*ROLES, "shard"):
        fleet.add(role)
    wait_until(fleet.is_ready, "the workers", timeout=900)
    market = chaos_traffic.advertisers(options.advertisers)
    with Publisher(cluster.connection, topics) as publisher:
        for advertiser in market:
            publisher.publish(msgspec.json.encode(advertiser))
        publisher.await_applied()
        traffic = Traffic(publisher, options.rate, len(market))
        try:
            Chaos(cluster, fleet, publisher.admin, traffic).run(options.kills)
        finally:
            traffic.stop()
        publisher.await_applied(everything=True)
        probes = traffic.probe(rounds=4 * fleet.replicas)
        publisher.await_applied(everything=True)
    budgets = {ad["id"]: ad["budget"] * MICROS for ad in market if "budget" in ad}
    with Reader(cluster.connection, topics.outputs) as outputs:
        return audit(outputs.until_end(), traffic.asked.keys(), traffic.clicks, budgets, probes)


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
        fleet = Fleet(cluster, topics, logs, options.replicas)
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
