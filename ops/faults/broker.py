"""As much of Kafka as the promise rests on: ordered logs with timestamps, groups and offsets."""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import count
from random import Random

from agents.worker import journal
from agents.worker.kafka.placement import Claim, Lot, deal
from agents.worker.transport import (
    Commit,
    Edge,
    Entry,
    Offsets,
    Partition,
    Shape,
    Share,
    TopicPlan,
    Write,
    partitions_of,
)
from streams.kafka import Topics, TopicSettings
from streams.kafka.clients import KafkaUnavailable

START_US = 1_790_000_000_000_000
PLAN = TopicPlan(1, {})


@dataclass
class Log:
    entries: list[Entry] = field(default_factory=list)
    first: int = 0
    end: int = 0

    def since(self, offset: int, most: int | None = None) -> list[Entry]:
        at = bisect_left(self.entries, (offset,))
        return self.entries[at : None if most is None else at + most]


@dataclass
class Group:
    """Members are static, and known by their seats."""

    shares: dict[str, Share] = field(default_factory=dict)
    counts: dict[str, Mapping[str, int]] = field(default_factory=dict)
    """What each has subscribed to."""
    generation: int = 0
    commits: dict[Partition, Commit] = field(default_factory=dict)


class Broker:
    def __init__(self) -> None:
        self.topics = Topics()
        self.now_us = START_US
        self.shapes: dict[str, Shape] = {}
        self.logs: dict[Partition, Log] = {}
        self.groups: defaultdict[str, Group] = defaultdict(Group)
        self.shards = 1
        """For the members' placement."""
        self.seen: Counter[str] = Counter()
        """How often each fault, and each way of coping with one, has occurred."""
        self._ids = count(1)

    def found(self, shards: int, solvers: int, replicas: int, random: Random) -> None:
        """Make a market's topics, with one or two partitions of queries and of events."""
        topics, cluster, self.shards = self.topics, MemoryCluster(self), shards
        copies = journal.found(cluster, TopicSettings(shards, solvers), replicas).shards or 1
        counts = dict.fromkeys([*topics.all, topics.outcomes], 1)
        counts |= {topic: random.randint(1, 2) for topic in (topics.queries, topics.events)}
        counts |= dict.fromkeys([topics.shard_inbox, topics.shard_snapshots], copies)
        counts |= dict.fromkeys([topics.solver_inbox, topics.solver_snapshots], solvers)
        for topic, partitions in counts.items():
            cluster.create(topic, partitions)

    def log(self, partition: Partition) -> Log:
        if partition not in self.logs:
            raise KafkaUnavailable(f"there is no {partition}")
        return self.logs[partition]

    def append(self, write: Write, skip: int = 0) -> int:
        """Transaction markers and compaction leave holes, which `skip` stands for."""
        topic, number, key, value = write[:4]
        log = self.log(Partition(topic, number))
        log.end += skip + 1
        log.entries.append(Entry(log.end - 1, key, value, self.now_us))
        return log.end - 1

    def join(self, role: str, seat: str, counts: Mapping[str, int]) -> None:
        """Whoever had the seat is fenced. Only a new seat or subscription brings a rebalance."""
        group, member = self.groups[role], f"{seat} {next(self._ids)}"
        known = group.shares.get(seat)
        group.shares[seat] = (known or Lot().share(0, ""))._replace(member=member)
        if known is None:
            group.counts.pop(seat, None)
        self.subscribe(role, seat, counts)

    def subscribe(self, role: str, seat: str, counts: Mapping[str, int]) -> None:
        if self.groups[role].counts.get(seat) != counts:
            self.groups[role].counts[seat] = counts
            self._rebalance(role)

    def expel(self, role: str, seat: str) -> None:
        if self.groups[role].shares.pop(seat, None):
            self._rebalance(role)

    def outputs(self) -> list[bytes]:
        logs = [self.logs[Partition(t, 0)] for t in (*self.topics.outputs, self.topics.outcomes)]
        return [entry.value for log in logs for entry in log.entries]

    def _rebalance(self, role: str) -> None:
        group = self.groups[role]
        group.generation += 1
        claims = {
            seat: Claim(0, sorted(had.partitions), dict(group.counts[seat]), sorted(had.followed))
            for seat, had in group.shares.items()
        }
        for seat, lot in deal(claims, self.shards if role == "shard" else 1).items():
            group.shares[seat] = lot.share(group.generation, group.shares[seat].member)


class MemoryCluster:
    """One client's `Cluster`. `step` is told of each step, and may strike the client there."""

    def __init__(self, broker: Broker, step: Callable[[str], object] = bool) -> None:
        self.topics = broker.topics
        self._broker = broker
        self._step = step

    def describe(self, topics: Iterable[str]) -> dict[str, Shape]:
        shapes = self._broker.shapes
        return {topic: shapes[topic] for topic in topics if topic in shapes}

    def offsets(self, partitions: Iterable[Partition], edge: Edge) -> Offsets:
        log = self._broker.log
        return {at: log(at).first if edge == "first" else log(at).end for at in partitions}

    def committed(self, role: str) -> dict[Partition, Commit]:
        return self._broker.groups[role].commits.copy()

    def read(
        self, partition: Partition, start: int, end: int, past_damage: bool = False
    ) -> Iterator[Entry]:
        self._step("look")
        if start < (log := self._broker.log(partition)).first:
            raise KafkaUnavailable(f"{partition} was trimmed past {start}")
        return (entry for entry in log.since(start) if entry.offset < end)

    def append(self, writes: Iterable[Write]) -> list[int]:
        offsets = []
        for write in writes:
            offsets.append(self._broker.append(write))
            self._step("chunk")
        return offsets

    def trim(self, before: Offsets) -> None:
        for partition, offset in before.items():
            log = self._broker.log(partition)
            assert offset <= log.end, f"a trim past the end of {partition}"
            log.first = max(log.first, offset)
            log.entries = log.since(log.first)
        self._broker.seen["trim"] += 1

    def running(self, roles: Iterable[str]) -> list[str]:
        return [role for role in roles if self._broker.groups[role].shares]

    def plan(self, topic: str) -> TopicPlan:
        return PLAN

    def create(self, topic: str, count: int, plan: TopicPlan = PLAN) -> None:
        broker = self._broker
        if topic not in broker.shapes:
            broker.shapes[topic] = Shape(count, next(broker._ids))
            broker.logs |= {Partition(topic, number): Log() for number in range(count)}

    def delete(self, topics: Iterable[str], roles: Iterable[str] = ()) -> None:
        broker = self._broker
        for topic, shape in self.describe(topics).items():
            del broker.shapes[topic]
            for partition in partitions_of({topic: shape.partitions}):
                del broker.logs[partition]
                for group in broker.groups.values():
                    group.commits.pop(partition, None)
        for role in roles:
            broker.groups.pop(role, None)
