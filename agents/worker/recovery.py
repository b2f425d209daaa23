"""Bringing a shard or solver back from its snapshots, and trimming what they make needless.

An agent is restored from the newest snapshot that is whole and whose inbox is still there from
where it ends. Failing that it starts empty, but only on an inbox that is whole. It never guesses.
Everything here blocks.
"""

import logging
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Literal, TypeVar

from agents.settings import Layout
from agents.worker.logs import facts
from agents.worker.snapshot_store import SnapshotStore, Stored
from agents.worker.transport import Entry, Logs, Partition
from streams.errors import UserError
from streams.formats import DamagedError

log = logging.getLogger("slotwise.worker")

Kind = Literal["shard", "solver"]
T = TypeVar("T")


@dataclass(frozen=True)
class Home:
    """Where in Kafka one shard or solver keeps its inbox and its snapshots."""

    logs: Logs
    role: Kind
    index: int

    @property
    def inbox(self) -> Partition:
        return Partition(self.logs.topics.name(f"{self.role}-inbox"), self.index)

    @property
    def store(self) -> SnapshotStore:
        topic = self.logs.topics.name(f"{self.role}-snapshots")
        return SnapshotStore(self.logs, Partition(topic, self.index))

    def restore(
        self, layout: Layout, load: Callable[[Iterable[bytes]], T], empty: Callable[[], T]
    ) -> tuple[T, Stored | None]:
        """What `load` makes of the snapshot's chunks, and which snapshot that was."""
        snapshots = self.store.survey()
        first = self.logs.offsets([self.inbox], "first")[self.inbox]
        for stored in snapshots:
            if stored.label < first:
                break
            try:
                return load(self.store.read(stored)), stored
            except DamagedError as error:
                where = {"role": self.role, "partition": self.index, "offset": stored.label}
                log.error("passing over a snapshot", extra=facts(**where, cause=str(error)))
        if first == 0 and layout.generation == 0:
            return empty(), None
        if self.store.survey() != snapshots:  # The last owner is still writing and trimming.
            return self.restore(layout, load, empty)
        raise UserError(
            f"{self.role} {self.index} cannot be restored: {self.inbox.topic} starts at offset "
            f"{first}, and no whole snapshot in {self.store.partition.topic} covers what came "
            "before. Restore both topics from a backup"
        )

    def read_on(self, stored: Stored | None) -> Iterator[Entry]:
        """The inbox from where the snapshot ends."""
        start, end = stored.label if stored else 0, self.logs.offsets([self.inbox], "end")
        for offset, entry in enumerate(self.logs.read(self.inbox, start, end[self.inbox]), start):
            if entry.offset != offset:
                raise self.gap(offset)
            yield entry

    def gap(self, offset: int) -> UserError:
        return UserError(
            f"{self.inbox} lacks offset {offset}: "
            "an inbox must not be compacted or written by others"
        )

    def trim(self, fallback: Stored) -> None:
        """Delete what `fallback`, the snapshot before the newest, does not need."""
        self.logs.trim({self.inbox: fallback.label, self.store.partition: fallback.start})
