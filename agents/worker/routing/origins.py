"""Where a router takes up an input partition, whatever has happened to the topic meanwhile.

Inboxes know a message by its offset, and a topic that is deleted and made again starts at 0. So a
router adds a *base* to every offset, which rises with each new topic of the name. Base and topic
id are noted in each commit. Kafka drops a commit with its topic, or once it expires; what the
inboxes have seen is then read from their snapshots and records. Everything here blocks.
"""

import threading
from collections.abc import Iterable, Iterator
from typing import NamedTuple, Self

import msgspec

from agents import snapshot
from agents.marks import Marks, Reader
from agents.settings import Layout
from agents.worker.recovery import Home
from agents.worker.transport import Commit, Logs, Partition, Shape, bounds
from streams.errors import UserError
from streams.inbox import OFFSET_BITS

_BASE_STEP = 1 << OFFSET_BITS
_MAX_BASE = 63 * _BASE_STEP  # An auction's number has 48 bits for the offset.


class Origin(NamedTuple):
    id: int
    base: int

    @property
    def note(self) -> str:
        return f"{self.id:x}/{self.base // _BASE_STEP}"

    @classmethod
    def noted(cls, commit: Commit | None) -> Self | None:
        try:
            id, steps = (commit.note if commit else "").split("/")
            return cls(int(id, 16), int(steps) * _BASE_STEP)
        except ValueError:
            return None


class Found(NamedTuple):
    origin: Origin
    partitions: int
    start: int
    stable: int
    expired: int
    """How many offsets before `start` were never read."""
    recreated: bool


class _Seen(NamedTuple):
    """What the inboxes have had from one input partition."""

    mark: int = 0
    origin: int = 0
    """0 if they were not told: by format version 1, or by a cluster without topic ids."""
    by_us: int = 0
    """The mark was reached no later than this."""


class _Head(msgspec.Struct):
    marks: Marks


_HEAD = msgspec.msgpack.Decoder(_Head)


class Origins:
    def __init__(self, logs: Logs, layout: Layout) -> None:
        self._logs = logs
        self._layout = layout
        self._recalled: dict[tuple[str, int], dict[int, _Seen]] = {}
        self._lock = threading.Lock()

    def find(self, partition: Partition, commit: Commit | None) -> Found | None:
        """None while there is no such topic."""
        topic = partition.topic
        if (shape := self._logs.describe([topic]).get(topic)) is None:
            return None
        _require_partitions(topic, shape, partition.number + 1)
        origin, reached, recreated = Origin.noted(commit), commit.offset if commit else 0, False
        if origin and origin.id == shape.origin:
            first, end = bounds(self._logs, partition)
        else:
            # The marks before the end: the last router may still be moving them, past an older end.
            seen = self._recall(topic, shape).get(partition.number, _Seen())
            first, end = bounds(self._logs, partition)
            steps, offset = divmod(seen.mark, _BASE_STEP)
            if seen.origin and shape.origin:
                recreated = seen.origin != shape.origin
            elif commit is None and offset:
                recreated = offset > end or self._is_younger(partition, first, seen)
            if recreated or origin:  # Any commit is of an older topic.
                commit, reached = None, 0
            if commit is None and not recreated:
                reached = offset
            origin = Origin(shape.origin, (steps + recreated) * _BASE_STEP)
        if origin.base > _MAX_BASE:
            raise UserError(f"{topic} was made again too often: move to a new --prefix")
        if reached > end:
            raise UserError(
                f"{partition} ends at offset {end}, but was read up to {reached}: Kafka has lost "
                "records that it had acknowledged. Delete the topic, and a worker makes a new one"
            )
        # Only a commit proves that every inbox has had what came before it.
        start = max(first, commit.offset if commit else 0)
        stable = self._logs.offsets([partition], "stable")[partition]
        return Found(origin, shape.partitions, start, stable, max(first - reached, 0), recreated)

    def _is_younger(self, partition: Partition, first: int, seen: _Seen) -> bool:
        """Without topic ids: whether a record that would be a repeat came after its mark."""
        offset = seen.mark % _BASE_STEP
        oldest = next(self._logs.read(partition, first, offset), None)
        return oldest is not None and oldest.at_us > seen.by_us

    def _recall(self, topic: str, shape: Shape) -> dict[int, _Seen]:
        """By partition. One reading serves all the partitions of a topic."""
        with self._lock:
            if (topic, shape.origin) not in self._recalled:
                self._recalled[topic, shape.origin] = self._read_inboxes(topic)
        seen = self._recalled[topic, shape.origin]
        # Solvers would wait for ever to hear from a partition that they know of.
        _require_partitions(topic, shape, max(seen, default=0) + 1)
        return seen

    def _read_inboxes(self, topic: str) -> dict[int, _Seen]:
        name, seen = self._logs.topics.short_name(topic), dict[int, _Seen]()
        if name == "advertisers":
            homes = [Home(self._logs, "shard", index) for index in range(self._layout.shards)]
        else:
            homes = [Home(self._logs, "solver", 0)]  # Every solver hears of every batch.
        for home in homes:
            for sender, latest in self._read_marks(home):
                kind, _, number = sender.partition("/")
                if kind == name:
                    seen[int(number)] = max(seen.get(int(number), latest), latest)
        return seen

    def _read_marks(self, home: Home) -> Iterator[tuple[str, _Seen]]:
        def restore(chunks: Iterable[bytes]) -> Marks:
            with snapshot.read(chunks, home.role, home.index, self._layout.generation) as contents:
                return contents.one(_HEAD).marks

        reader = Reader(self._layout)
        state, stored = home.restore(self._layout, restore, Marks)
        reader.state, moved_us = state, dict[str, int]()
        for entry in home.read_on(stored):
            before = state.marks.copy()
            reader.read(entry.value)
            moved_us |= {sender: entry.at_us for sender, _ in state.marks.items() - before.items()}
        for marks in [state.marks, *(each for agents in state.inherited for each in agents)]:
            for sender, mark in marks.items():
                by_us = moved_us.get(sender, stored.sealed_us if stored else 0)
                yield sender, _Seen(mark, state.origins.get(sender, 0), by_us)


def _require_partitions(topic: str, shape: Shape, count: int) -> None:
    if shape.partitions < count:
        raise UserError(
            f"{topic} was made again with {shape.partitions} partitions, and had {count} or more: "
            f"add the rest with `kafka-topics.sh --alter --topic {topic} --partitions {count}`"
        )
