"""A process: the real `Worker`, on a transport in memory that does all that Kafka is allowed to.

A write reaches the broker some time after it is made: in order within its partition, in any order
across partitions, maybe twice, maybe never. After a lost write the process goes on briefly. Fetches
are cut anywhere, and calls on threads end in any order.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import cache
from random import Random

from agents.metrics import Metrics
from agents.worker.inboxes import restore
from agents.worker.journal import Journal
from agents.worker.role import SLICE_S, Surroundings
from agents.worker.transport import Commit, Partition, Run, Share, Write
from agents.worker.worker import Duties, Worker
from ops.faults.broker import START_US, Broker, MemoryCluster
from ops.faults.loop import SteppedLoop
from streams.errors import UserError
from streams.kafka.clients import KafkaUnavailable

_BEAT_S = 0.3
_MAX_BEATS = 3


@dataclass
class Weather:
    risk: float
    """The chance of a fault at each step."""
    lag: float
    """The chance that the rest of a process's writes, or of its calls, take until its next turn."""
    strike: Callable[["Process", str], None]
    load_s: float = 0
    """How long a shard or a solver takes to restore."""


@dataclass
class _Batch:
    left: int
    acknowledged: Callable[[], None]


class _Membership:
    def __init__(self, process: "Process", role: str, on_share: Callable[[Share], None]) -> None:
        self._process, self._role, self._on_share = process, role, on_share
        self._counts: Mapping[str, int] | None = None
        self._share: Share | None = None
        self._left = False

    def subscribe(self, counts: Mapping[str, int]) -> None:
        self._counts = counts

    def commit(self, share: Share, commits: Mapping[Partition, Commit]) -> bool:
        broker = self._process.broker
        group = broker.groups[self._role]
        stored = (
            group.shares.get(self._process.seat) == share and commits.keys() <= broker.logs.keys()
        )
        if stored:
            group.commits |= commits
        else:
            broker.seen["commit refused"] += 1
        self._process.step("commit")
        return stored

    def leave(self) -> None:
        self._left = True
        self._process.broker.expel(self._role, self._process.seat)

    def beat(self) -> None:
        """A heartbeat, and the joining that it may call for."""
        broker, seat = self._process.broker, self._process.seat
        if self._counts is None or self._left:
            return
        if self._share is None or seat not in broker.groups[self._role].shares:
            broker.join(self._role, seat, self._counts)
        broker.subscribe(self._role, seat, self._counts)
        if (share := broker.groups[self._role].shares[seat]) != self._share:
            self._share = share
            self._on_share(share)


class Process:
    def __init__(
        self, broker: Broker, seat: str, duties: Duties, weather: Weather, random: Random
    ) -> None:
        self.broker, self.seat, self.duties = broker, seat, duties
        self.logs = MemoryCluster(broker, self.step)
        self.alive = True
        self.awake = True
        self.wakes_us = 0
        self.lost_a_write = False
        self.draining = False
        self.error: BaseException | None = None
        self.writes: list[tuple[Write, bool, _Batch]] = []
        self._weather, self._random = weather, random
        self._skew_us = random.randint(-900_000, 900_000)
        self._drift_s = 0.0
        self._reading: dict[Partition, int] = {}
        self._acknowledged: list[_Batch] = []
        self._groups: list[_Membership] = []
        self._loop = SteppedLoop(self._time, self._halt, {restore: weather.load_s})
        journal = Journal(MemoryCluster(broker))
        self.layout = journal.layout(journal.settled())
        counts = {topic: shape.partitions for topic, shape in broker.shapes.items()}
        self._around = Surroundings(self, self.layout, journal.length(), counts, _metrics())
        with self._loop.running():
            self.worker = Worker(duties, self._around)
            self.worker.start()

    def turn(self) -> None:
        """All that the process does in one round, as far as it gets."""
        for _ in range(_MAX_BEATS):
            self.run(heartbeat=True)
            # Starting and stopping take a few short waits, which should not be rounds.
            if not self.draining and not any(role.unready() for role in self.worker.roles):
                break
            self._drift_s += _BEAT_S

    def run(self, heartbeat: bool) -> None:
        with self._loop.running():
            for group in self._groups if heartbeat and self._runs else ():
                group.beat()
            try:
                while self._runs and self._work():
                    pass
            except Exception as error:
                self._halt(error)

    def drain(self) -> None:
        async def stop() -> None:
            await self.worker.drain()
            self.broker.seen["clean stop"] += 1
            self.alive = False

        self.draining = True
        with self._loop.running():
            self._around.tasks.spawn(stop())

    def bury(self) -> None:
        self.alive = False
        self._loop.close()

    def expel(self) -> None:
        """From all its groups, as when its sessions have timed out."""
        for role in self.duties.roles:
            self.broker.expel(role, self.seat)

    def step(self, name: str) -> None:
        if self._runs and self._random.random() < self._weather.risk:
            self._weather.strike(self, name)
        if not self.alive:
            raise KafkaUnavailable("the process is dead")

    def deliver(self) -> None:
        """The oldest write to one of the partitions that have any reaches the broker, or fails."""
        chance, seen = self._random.random, self.broker.seen
        chosen, hurry, _ = self.writes[int(chance() * len(self.writes))]
        for at, (write, same, _) in enumerate(self.writes):  # noqa: B007
            if write[0] == chosen[0] and write[1] == chosen[1] and same == hurry:
                break
        write, _, batch = self.writes.pop(at)
        if chance() < self._weather.risk / 2 or write[:2] not in self.broker.logs:
            seen["lost write"] += 1
            self.lost_a_write = True
            return
        self.broker.append(write)
        if chance() < self._weather.risk:
            seen["repeated write"] += 1
            self.broker.append(write)
        batch.left -= 1
        if not batch.left:
            self._acknowledged.append(batch)

    def now_us(self) -> int:
        return self.broker.now_us + self._skew_us

    def monotonic(self) -> float:
        """Now and then a slice of work runs out."""
        if self._weather.risk and self._random.random() < 0.03:
            self._drift_s += 1.1 * SLICE_S
        return self._time()

    def group(self, role: str, on_share: Callable[[Share], None]) -> _Membership:
        self._groups.append(_Membership(self, role, on_share))
        return self._groups[-1]

    def read_from(self, partition: Partition, offset: int, hurry: bool) -> None:
        self._reading[partition] = offset

    def stop_reading(self, partition: Partition) -> None:
        self._reading.pop(partition, None)

    def fetch(self, timeout_s: float) -> list[Run]:
        while self._acknowledged:
            self._acknowledged.pop(0).acknowledged()
        if self.lost_a_write and self._random.random() < 0.3:
            raise UserError("Kafka did not take a write")
        runs = []
        for partition, offset in list(self._reading.items()):
            if (log := self.broker.logs.get(partition)) is None or offset == log.end:
                continue
            if not log.first <= offset <= log.end:
                self.broker.seen["reader overtaken by a trim"] += offset < log.first
                del self._reading[partition]
                runs.append(Run(partition, [], None))
                continue
            most = self._random.choice([1, 3, 10, 50, 50]) if self._weather.risk else None
            records = [(e.offset, e.value, e.at_us) for e in log.since(offset, most)]
            self._reading[partition] = end = records[-1][0] + 1
            runs.append(Run(partition, records, end))
        return runs

    def write(self, writes: Sequence[Write], hurry: bool, acknowledged: Callable[[], None]) -> None:
        batch = _Batch(len(writes), acknowledged)
        if self.alive:
            self.writes += [(write, hurry, batch) for write in writes]

    def offer(self, writes: Sequence[Write]) -> None:
        """They may be lost, and here they all are."""

    def frozen(
        self, make_chunks: Callable[[], Iterable[bytes]]
    ) -> AbstractContextManager[Iterator[bytes]]:
        return nullcontext(iter(list(make_chunks())))

    @property
    def _runs(self) -> bool:
        return self.alive and self.awake

    def _time(self) -> float:
        return (self.broker.now_us - START_US) / 1e6 + self._drift_s

    def _halt(self, error: BaseException) -> None:
        if self.alive:
            self.alive, self.error = False, error

    def _work(self) -> bool:
        """One fetch, some writes and some calls. False once there is no more to do in this turn."""
        loop, chance, moved = self._loop, self._random.random, False
        lag = self._weather.lag if self._weather.risk else 0
        for role, runs in self.worker.fetch(0):
            role.on_fetch(runs)
            moved = True
        if moved:
            self.step("read")
        loop.run_due()
        while loop.calls and self._runs and chance() >= lag / 4:
            loop.make_call(int(chance() * len(loop.calls)))
            if self._runs:
                loop.run_due()
            moved = True
        while self.writes and self._runs:
            if chance() < lag:
                return False
            self.deliver()
            self.step("write")
            moved = True
        return moved


@cache
def _metrics() -> Metrics:
    """Nobody reads them, and a registry for each process would double the cost of a seed."""
    return Metrics("simulated")
