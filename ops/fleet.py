"""The workers of one market, each in one role, and what a supervisor or a fault does to them."""

import itertools
import re
import time
from collections.abc import Sequence
from pathlib import Path

from agents.worker.transport import SESSION_TIMEOUT_S
from ops.workers import WorkerProcess, wait_until
from streams.kafka import Topics

ROLES = ("router", "shard", "solver")
FROZEN_S = SESSION_TIMEOUT_S + 6
_FIRST = {"router": "queries/0", "shard": "shard-inbox/0", "solver": "solver-inbox/0"}


class Fleet:
    def __init__(self, broker: str, topics: Topics, logs: Path, options: Sequence[str]) -> None:
        self.workers: dict[WorkerProcess, str] = {}
        """Each one's role."""
        self.exits: list[str] = []
        """The last words of workers that ended by themselves."""
        self._broker, self._topics, self._logs, self._options = broker, topics, logs, options
        self._numbers = itertools.count()

    def add(self, role: str) -> None:
        log = self._logs / f"{next(self._numbers):02}-{role}.log"
        worker = WorkerProcess(self._broker, self._topics, log, f"--role={role}", *self._options)
        self.workers[worker] = role

    def owner(self, role: str) -> WorkerProcess:
        """Of the role's first partition that pages pass through: for shards, a replica 0."""

        def owns(worker: WorkerProcess) -> bool:
            shares = re.findall(rf"assigned role={role} partitions=(\S+)", worker.log.read_text())
            return bool(shares) and _FIRST[role] in shares[-1].split(",")

        return wait_until(lambda: list(filter(owns, self.workers)), f"a {role} to own it")[0]

    def kill(self, role: str, dead_s: float = 0) -> None:
        """Another is started in its place after that long."""
        del self.workers[worker := self.owner(role)]
        worker.kill()
        time.sleep(dead_s)
        self.add(role)

    def freeze(self, role: str) -> None:
        """Another worker takes over meanwhile, so this one wakes as a zombie."""
        with self.owner(role).frozen():
            time.sleep(FROZEN_S)

    def terminate(self, worker: WorkerProcess) -> None:
        del self.workers[worker]
        if worker.stop():
            self.exits.append(worker.last_line())

    def roll(self) -> None:
        """Restart every worker, each once the one before is ready again."""
        for worker, role in list(self.workers.items()):
            self.terminate(worker)
            self.add(role)
            self.await_ready()

    def await_ready(self) -> None:
        wait_until(self.is_ready, "the workers", timeout=900)  # They may compile.

    def is_ready(self) -> bool:
        for worker in [worker for worker in self.workers if not worker.running]:
            self.exits.append(worker.last_line())
            worker.kill()
            self.add(self.workers.pop(worker))
        return all(worker.get("/readyz")[0] == 200 for worker in self.workers)

    def close(self) -> None:
        for worker in self.workers:
            worker.kill()
