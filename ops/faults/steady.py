"""The same workers under steady traffic, in steps of time small enough to judge what a page sees.

Nothing goes wrong but what the caller does. A session lasts as long as on Kafka, a member hears of
a rebalance with its next heartbeat, and loading takes seconds. Work itself takes no time, so the
harm that is left follows from the workers' own timeouts.
"""

import json
from collections.abc import Callable, Sequence
from itertools import count
from random import Random
from typing import Any, NamedTuple

from agents.settings import Settings
from agents.worker.transport import SESSION_TIMEOUT_S, Partition
from agents.worker.worker import Duties
from ops import chaos_traffic
from ops.chaos_audit import Click, Verdict, audit
from ops.faults.broker import Broker
from ops.faults.processes import Process, Weather
from ops.faults.traffic import SECOND_US

STEP_US = 50_000
LOAD_S = 2
_HEARTBEAT_US = 500_000
_ADVERTISERS = 100

Roles = tuple[str, ...]


class Harm(NamedTuple):
    pages: int
    seconds: float
    """From the first of their queries to the last."""


class _TimedProcess(Process):
    _beats_us = 0

    def turn(self) -> None:
        if beats := self.broker.now_us >= self._beats_us:
            self._beats_us = self.broker.now_us + _HEARTBEAT_US
        self.run(beats)


class SteadyMarket:
    def __init__(self, seed: int, shards: int, solvers: int, replicas: int, **settings: Any):
        self.random = Random(seed)
        self.broker = Broker()
        self.broker.found(shards, solvers, replicas, self.random)
        self.settings = Settings(**settings)
        self.processes: dict[str, Process] = {}
        """By seat."""
        self.asking = True
        self._asked_us: dict[str, int] = {}
        self._pages: dict[str, tuple[int, dict[str, Any]]] = {}
        self._clicks: set[Click] = set()
        self._expiring: dict[Process, int] = {}
        self._read = 0
        self._seats = map("w{}".format, count())
        self._advertisers = chaos_traffic.advertisers(_ADVERTISERS)
        for advertiser in self._advertisers:
            self._publish("advertisers", advertiser)

    def start(self, roles: Roles, seat: str | None = None) -> Process:
        seat = seat or next(self._seats)
        duties = Duties(roles, self.settings, snapshot_every_s=10, stall_limit_s=30)
        weather = Weather(risk=0, lag=0, strike=lambda *_: None, load_s=LOAD_S)
        self._expiring = {dead: at for dead, at in self._expiring.items() if dead.seat != seat}
        self.processes[seat] = _TimedProcess(self.broker, seat, duties, weather, self.random)
        return self.processes[seat]

    def open(self, deployment: Sequence[Roles]) -> None:
        """Start these workers, and then the traffic."""
        self.asking = False
        for roles in deployment:
            self.start(roles)
        self.run_until(self.is_ready)
        self.asking = True
        self.run(1 + self.random.random())

    def owner(self, role: str) -> Process:
        """Of the role's first partition that pages pass through."""
        topic = self.broker.topics.name("queries" if role == "router" else f"{role}-inbox")
        shares = self.broker.groups[role].shares
        return next(self.processes[s] for s in shares if (topic, 0) in shares[s].partitions)

    def kill(self, process: Process) -> None:
        self.processes.pop(process.seat).bury()
        self._expiring[process] = self.broker.now_us + SESSION_TIMEOUT_S * SECOND_US

    def restart(self, process: Process, same_seat: bool) -> None:
        """As a rolling restart does it."""
        process.drain()
        self.run_until(lambda: process.seat not in self.processes)
        self.run(self.random.random())
        self.start(tuple(process.duties.roles), process.seat if same_seat else None)
        self.run_until(self.is_ready)

    def is_ready(self) -> bool:
        return not any(r.unready() for p in self.processes.values() for r in p.worker.roles)

    def run(self, seconds: float) -> None:
        until_us = self.broker.now_us + seconds * SECOND_US
        self.run_until(lambda: self.broker.now_us >= until_us, seconds + 1)

    def run_until(self, condition: Callable[[], bool], seconds: float = 30) -> None:
        deadline_us = self.broker.now_us + seconds * SECOND_US
        while not condition():
            assert self.broker.now_us < deadline_us, f"nothing came of {seconds} s of waiting"
            self._step()

    def harm(self) -> Harm:
        """The pages so far that were incomplete, or took over a second."""
        asked_us = [
            self._asked_us[query_id]
            for query_id, (at_us, page) in self._pages.items()
            if not page["complete"] or at_us - self._asked_us[query_id] > SECOND_US
        ]
        return Harm(len(asked_us), (max(asked_us) - min(asked_us)) / SECOND_US if asked_us else 0)

    def pages(self) -> list[dict[str, Any]]:
        return [page for _, page in self._pages.values()]

    def close(self) -> Verdict:
        """Let everything be billed, end the workers, and audit the money."""
        self.asking = False
        self.run(2)
        for process in list(self.processes.values()):
            self.kill(process)
        budgets = chaos_traffic.budgets_micros(self._advertisers)
        return audit(self.broker.outputs(), self._asked_us.keys(), self._clicks, budgets)

    def _step(self) -> None:
        broker, random = self.broker, self.random
        broker.now_us += STEP_US
        if self.asking:
            self._asked_us[query_id := f"q{len(self._asked_us)}"] = broker.now_us
            self._publish("queries", {"id": query_id, "text": f"word{random.randrange(3)}"})
        for dead in [dead for dead, at_us in self._expiring.items() if at_us <= broker.now_us]:
            del self._expiring[dead]
            dead.expel()
        for process in random.sample([*self.processes.values()], len(self.processes)):
            process.turn()
            if process.error:
                raise process.error
            if not process.alive:
                self.processes.pop(process.seat).bury()
        self._visit_pages()

    def _visit_pages(self) -> None:
        log = self.broker.logs[Partition(self.broker.topics.allocations, 0)]
        entries, self._read = log.since(self._read), log.end
        for entry in entries:
            page = json.loads(entry.value)
            self._pages.setdefault(query_id := page["query_id"], (entry.at_us, page))
            if page["winners"] and self.random.random() < 0.5:
                self._clicks.add((query_id, 1))
                self._publish("events", {"type": "click", "query_id": query_id, "slot": 1})

    def _publish(self, name: str, message: dict[str, Any]) -> None:
        topic = self.broker.topics.name(name)
        partition = self.random.randrange(self.broker.shapes[topic].partitions)
        self.broker.append((topic, partition, None, json.dumps(message).encode()))
