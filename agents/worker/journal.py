"""The market's generation, its replicas, and how far a resharding has got: `<prefix>.reshard`.

The topic exists only if a market has replicas or has been resharded. During a resharding it also
holds the new snapshots, so that a run that is cut short can be finished by the next.
"""

from dataclasses import replace
from typing import Literal

import msgspec

from agents.settings import Layout
from agents.worker.transport import Cluster, Logs, Partition, TopicPlan, bounds, partitions_of
from streams.errors import UserError
from streams.kafka import Topics, TopicSettings

_KEY = b"\0entry"  # The key of a snapshot's record starts with its version, which is never 0.
VERSION = 2

Stage = Literal["begun", "staged", "done"]


class Entry(msgspec.Struct):
    generation: int
    stage: Stage
    shards: int
    solvers: int
    topics: dict[str, TopicPlan]
    replicas: int = 1
    old_replicas: int = 1
    adopted: bool = False
    """The new snapshots come from outside Kafka."""
    version: int = VERSION


class _Versioned(msgspec.Struct):
    version: int


class Journal:
    def __init__(self, logs: Logs) -> None:
        self._logs = logs
        self.partition = Partition(logs.topics.name("reshard"), 0)

    def length(self) -> int:
        """Cheap to ask, and changes with every entry."""
        if not self._logs.describe([self.partition.topic]):
            return 0
        return self._logs.offsets([self.partition], "end")[self.partition]

    def latest(self) -> Entry | None:
        if not self.length():
            return None
        records = self._logs.read(self.partition, *bounds(self._logs, self.partition))
        entries = [record.value for record in records if record.key == _KEY]
        try:
            if entries and msgspec.json.decode(entries[-1], type=_Versioned).version > VERSION:
                raise UserError(f"a newer release wrote {self.partition.topic}: upgrade slotwise")
            return msgspec.json.decode(entries[-1], type=Entry)
        except (IndexError, msgspec.DecodeError):
            raise UserError(f"{self.partition.topic} has lost its last entry") from None

    def settled(self) -> Entry | None:
        """The latest entry. Refuses while it is of a resharding that has not finished."""
        entry = self.latest()
        if entry and entry.stage != "done":
            raise UserError(
                "this market is being resharded: wait for `slotwise reshard` to finish, "
                "or run it again if it was cut short"
            )
        return entry

    def layout(self, entry: Entry | None) -> Layout:
        """What the inboxes' partitions and a finished entry say."""
        topics = self._logs.topics
        shapes = self._logs.describe(topics.internal)
        if missing := [topic for topic in topics.internal if topic not in shapes]:
            raise UserError(
                f"no topic {missing[0]}: `slotwise worker` creates it, so check --prefix"
            )
        copies, solvers = (
            shapes[topics.shard_inbox].partitions,
            shapes[topics.solver_inbox].partitions,
        )
        replicas, generation = _replicas(entry, copies), entry.generation if entry else 0
        return Layout(copies // replicas, solvers, generation, topics.prefix, replicas)

    def confirm(self, layout: Layout, length: int) -> None:
        """Refuses unless the market still has the layout that it had at this length."""
        if self.length() != length and self.layout(self.settled()) != layout:
            raise UserError("this market was resharded since the worker started: start it again")

    def append(self, entry: Entry) -> int:
        """Returns the entry's offset."""
        return self._logs.append([(*self.partition, _KEY, msgspec.json.encode(entry))])[0]


def found(cluster: Cluster, settings: TopicSettings, replicas: int | None) -> TopicSettings:
    """The settings with `shards` counting copies, once the journal has the number of replicas.

    That number is written before the inbox is made, so whoever sees the inbox can read it.
    """
    journal, topics = Journal(cluster), cluster.topics
    inbox = cluster.describe([topics.shard_inbox]).get(topics.shard_inbox)
    entry, shards = journal.settled(), settings.shards
    if inbox is None:
        shards = shards or (entry.shards if entry else 1)
        replicas = replicas or (entry.replicas if entry else 1)
        is_new = entry is None or entry.generation == 0
    else:
        have = _replicas(entry, inbox.partitions)
        # An admin may have made the topics, for a worker that names both numbers.
        is_new = entry is None and (shards or 0) * (replicas or 0) == inbox.partitions
        if not (is_new and is_unused(cluster)):
            is_new = False
            _require("--shards", shards, inbox.partitions // have, topics)
            _require("--replicas", replicas, have, topics)
            shards, replicas = inbox.partitions // have, have
    assert shards and replicas
    if is_new and (shards, replicas) != ((entry.shards, entry.replicas) if entry else (shards, 1)):
        configs = topics.configs(topics.shard_snapshots, settings)
        plan = TopicPlan(settings.replication_factor or -1, configs)
        cluster.create(journal.partition.topic, 1, plan)
        journal.append(Entry(0, "done", shards, settings.solvers or 1, {}, replicas))
    return replace(settings, shards=shards * replicas)


def _replicas(entry: Entry | None, copies: int) -> int:
    """A founder's entry does not count if another worker made the inbox first, its own way."""
    return entry.replicas if entry and entry.shards * entry.replicas == copies else 1


def is_unused(logs: Logs) -> bool:
    shapes = logs.describe([logs.topics.shard_inbox, logs.topics.solver_inbox])
    inboxes = partitions_of({topic: shape.partitions for topic, shape in shapes.items()})
    return not any(logs.offsets(inboxes, "end").values())


def _require(flag: str, asked: int | None, count: int, topics: Topics) -> None:
    if asked not in (None, count):
        raise UserError(
            f"{flag} is {asked}, but the market {topics.prefix!r} has {count}: start with "
            f"{flag} {count}, or stop every worker and run `slotwise reshard {flag} {asked}`"
        )
