"""Running processes with the traffic that they are given: slotwise's workers, or the relay."""

import gc
import itertools
import sys
import tempfile
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np

from ops.bench.kafka.load import Load, Send, Step
from ops.bench.kafka.relay import HOPS
from ops.workers import WorkerProcess, cpu_seconds
from slotwise.simulator import Message, Shoppers, Workload
from streams.kafka import LocalBroker, Topics, TopicSettings
from streams.kafka.admin import Admin
from streams.kafka.publisher import Publisher
from streams.messages import Allocation
from streams.processes import Child

SEPARATE = ("router", "shard", "solver")
# So that no snapshot falls into one figure by chance.
NO_SNAPSHOTS = "--snapshot-seconds=86400"

_PATIENCE_S = 90
_PAGES_AT_ONCE = 100  # Few enough to be answered within the deadline.
_markets = itertools.count()
_encode = msgspec.json.encode

Visit = Callable[[Allocation], Iterable[Message]]


class Stretch(NamedTuple):
    """Each query's latency, and the CPU time that each process took for them all."""

    latencies_s: list[float]
    cpu_s: list[float]


class System:
    """As it stands it gets the queries alone, which is all that the relay passes on."""

    def __init__(
        self, children: Sequence[Child], load: Load, traffic: Iterator[Message], queries: str
    ) -> None:
        self.children, self.load = children, load
        self._traffic, self._queries = traffic, queries

    def steps(self, count: int) -> list[Step]:
        steps: list[Step] = []
        updates: list[Send] = []
        while len(steps) < count:
            message = next(self._traffic)
            if message["type"] == "query":
                sends = [*updates, (self._queries, _encode(message)), *self.events()]
                steps.append(Step(message["id"], sends))
                updates = []
            else:
                updates += self.update(_encode(message))
        return steps

    def events(self) -> list[Send]:
        return []

    def update(self, value: bytes) -> list[Send]:
        return []

    def answered(self) -> None:
        """The load's `answers` are new."""

    def cpu_seconds(self) -> list[float]:
        return [cpu_seconds(child) for child in self.children]

    def burst(self, count: int) -> float:
        """Queries a second, from waking with all of them waiting to the last answer."""
        steps = self.steps(count)
        with ExitStack() as stack:
            for child in self.children:
                stack.enter_context(child.frozen())
            self.load.publish(send for step in steps for send in step.sends)
            gc.disable()  # One collection here can take as long as the relay's whole burst.
            began = time.perf_counter()
        read_at = self.load.collect(count, _PATIENCE_S)
        gc.enable()
        self.answered()
        return count / (max(read_at[step.query_id] for step in steps) - began)

    def play(self, rate: int, seconds: float) -> Stretch:
        steps = self.steps(round(rate * seconds))
        before = self.cpu_seconds()
        latencies = self.load.play(steps, rate, _PATIENCE_S)
        spent = np.subtract(self.cpu_seconds(), before).tolist()
        if not np.isfinite(latencies).all():
            raise TimeoutError(f"queries were left unanswered at {rate} a second")
        self.answered()
        return Stretch(latencies, spent)


class Slotwise(System):
    """It also gets the updates, and with each query the events of an earlier page."""

    def __init__(
        self,
        workers: list[WorkerProcess],
        load: Load,
        traffic: Iterator[Message],
        topics: Topics,
        visit: Visit,
    ) -> None:
        super().__init__(workers, load, traffic, topics.queries)
        self.workers = workers
        self.pages: list[Allocation] = []
        """The answers of the latest stretch or burst."""
        self.topics, self._visit = topics, visit
        self._unvisited: deque[Allocation] = deque()

    def metric(self, name: str, **labels: str) -> float:
        return sum(worker.metric(name, **labels) for worker in self.workers)

    def events(self) -> list[Send]:
        return [(self.topics.events, _encode(e)) for e in self._visit(self._unvisited.popleft())]

    def steps(self, count: int) -> list[Step]:
        self.have_pages(count)
        return super().steps(count)

    def update(self, value: bytes) -> list[Send]:
        return [(self.topics.advertisers, value)]

    def answered(self) -> None:
        self.pages = [msgspec.json.decode(value, type=Allocation) for _, value in self.load.answers]
        self._unvisited += self.pages

    def have_pages(self, count: int) -> None:
        """Off the clock, ask bare queries until so many pages wait for their shoppers."""
        queries = (message for message in self._traffic if message["type"] == "query")
        while (some := min(_PAGES_AT_ONCE, count - len(self._unvisited))) > 0:
            self.load.publish((self._queries, _encode(next(queries))) for _ in range(some))
            if len(self.load.collect(some, _PATIENCE_S)) < some:
                raise TimeoutError("queries were left unanswered")
            self.answered()


@contextmanager
def local_broker() -> Iterator[LocalBroker]:
    with tempfile.TemporaryDirectory() as folder, LocalBroker(Path(folder)) as broker:
        yield broker


@contextmanager
def slotwise(
    broker: LocalBroker,
    workload: Workload,
    roles: Sequence[str],
    options: Sequence[str],
    traffic: Iterator[Message] | None = None,
    visit: Visit | None = None,
) -> Iterator[Slotwise]:
    """A worker for each of `roles`, or "a,b" for two in one. By default the workload's traffic."""
    topics = Topics(f"bench{next(_markets)}")
    with ExitStack() as stack:
        workers = []
        for number, role in enumerate(roles):
            log = broker.data_dir / f"{topics.prefix}-{number}.log"
            own = [f"--role={each}" for each in role.split(",")]
            workers.append(WorkerProcess(broker.address, topics, log, *own, *options))
            stack.callback(workers[-1].kill)
        for worker in workers:
            worker.await_ready()
        with Publisher(broker.connection, topics) as publisher:
            for advertiser in workload.advertisers():
                publisher.publish(_encode(advertiser))
            publisher.await_applied(600)
        load = stack.enter_context(closing(Load(broker.address, topics.allocations)))
        traffic, visit = traffic or workload.traffic(), visit or Shoppers(workload).visit
        yield (system := Slotwise(workers, load, traffic, topics, visit))
        if system.metric("rejects_total") or not system.metric("slots_filled_total"):
            raise RuntimeError("slotwise refused some of the load, or showed no ad")


@contextmanager
def relay(broker: LocalBroker, traffic: Iterator[Message]) -> Iterator[System]:
    topics = Topics("relay")
    with Admin(broker.connection, topics) as admin:
        admin.create({topics.name(hop): 1 for hop in HOPS}, TopicSettings())
    command = [sys.executable, "-m", "ops.bench.kafka.relay", broker.address, topics.prefix]
    with ExitStack() as stack:
        child = Child(command, broker.data_dir / "relay.log")
        stack.callback(child.kill)
        load = stack.enter_context(closing(Load(broker.address, topics.name(HOPS[-1]))))
        system = System([child], load, traffic, topics.name(HOPS[0]))
        system.play(100, 0.1)  # Returns once it has started.
        yield system
