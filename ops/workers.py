"""Real worker processes, for the chaos run, the Kafka benchmark and the tests."""

import os
import sys
import time
from collections.abc import Callable
from http.client import HTTPConnection
from pathlib import Path
from typing import TypeVar

from prometheus_client.parser import text_string_to_metric_families

from streams.kafka import Topics
from streams.processes import LOOPBACK, Child, free_port

T = TypeVar("T")


def wait_until(found: Callable[[], T], what: str, timeout: float = 60) -> T:
    """Ask until the answer is true, and return it."""
    deadline = time.monotonic() + timeout
    while not (answer := found()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout:g} s for {what}")
        time.sleep(0.05)
    return answer


def cpu_seconds(child: Child) -> float:
    """Of all its threads so far, in the kernel too."""
    fields = Path(f"/proc/{child.process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


class WorkerProcess(Child):
    def __init__(
        self,
        broker: str,
        topics: Topics,
        log: Path,
        *options: str,
        environment: dict[str, str] | None = None,
    ) -> None:
        self.port = free_port()
        where = ["--broker", broker, "--prefix", topics.prefix, "--metrics-port", str(self.port)]
        super().__init__(
            [sys.executable, "-m", "slotwise", "worker", *where, *options], log, environment
        )

    def get(self, path: str) -> tuple[int, str]:
        """Status and body; status 0 while nothing listens."""
        connection = HTTPConnection(LOOPBACK, self.port, timeout=30)
        try:
            connection.request("GET", path)
            response = connection.getresponse()
            return response.status, response.read().decode()
        except OSError:
            return 0, ""
        finally:
            connection.close()

    @property
    def ready(self) -> bool:
        if not self.running:
            raise RuntimeError(f"the worker ended: {self.last_line()}")
        return self.get("/readyz")[0] == 200

    def await_ready(self) -> None:
        wait_until(lambda: self.ready, "the worker to be ready", timeout=900)  # It may compile.

    def resident_bytes(self) -> int:
        pages = Path(f"/proc/{self.process.pid}/statm").read_text().split()[1]
        return int(pages) * os.sysconf("SC_PAGE_SIZE")

    def metric(self, name: str, **labels: str) -> float:
        """The sum of the samples of `slotwise_<name>` that have these labels."""
        return sum(
            sample.value
            for family in text_string_to_metric_families(self.get("/metrics")[1])
            for sample in family.samples
            if sample.name == f"slotwise_{name}" and labels.items() <= sample.labels.items()
        )
