"""What all roles have in common on Kafka: partitions, offsets and their order.

1. Records are applied, and `position` moves.
2. Their outputs are acknowledged, and `durable` moves.
3. `durable` is committed.

A crash before step 3 makes the next owner write some outputs again, the same bytes. Input below
the committed offset is replayed only to rebuild state, and what it would write is dropped. Since
two owners of one partition do no harm, a role works on through a rebalance.
"""

import asyncio
import logging
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from agents.metrics import Metrics, RoleMeters
from agents.outgoing import Outgoing
from agents.settings import Layout
from agents.worker.journal import Journal
from agents.worker.logs import WAITING, facts
from agents.worker.outbox import Addresses, Outbox
from agents.worker.tasks import Tasks, persist
from agents.worker.transport import Commit, Partition, Record, Run, Share, Transport, Write
from streams.kafka.clients import KafkaUnavailable

COMMIT_INTERVAL_S = 0.2
"""Between commits. After a rest the first goes at once, since `slotwise send` waits for it."""
LOOK_INTERVAL_S = 1.0
SLICE_S = 0.01
"""How long one partition is worked on before the others have their turn."""
# A late commit of the previous owner's can set an offset back, and an idle one would stay there.
_RECOMMIT_S = 10.0
# A new owner gives the old one this long for its last commit, so that nothing is written twice.
_HANDOVER_S = 0.25
_FRESH_S = 2 * LOOK_INTERVAL_S + 0.5  # An older look no longer shows that nothing is waiting.
_MAX_UNREAD_BYTES = 8 << 20
_RECORD_BYTES = 200  # What Python needs to hold a record, beside its value.

log = logging.getLogger("slotwise.worker")


@dataclass(frozen=True)
class Surroundings:
    """What the roles in one process share."""

    transport: Transport
    layout: Layout
    journal_length: int
    counts: dict[str, int]
    """How many partitions each topic had at the start."""
    metrics: Metrics
    tasks: Tasks = field(default_factory=Tasks)


@dataclass(eq=False, kw_only=True)
class Cursor:
    """How far one partition has got. Each offset is the first that has not reached that step."""

    partition: Partition
    position: int
    committed: int
    note: str = ""
    """Stored with each commit."""
    hurry: bool = True
    fetched: int = 0
    durable: int = 0
    unread: deque[Record] = field(default_factory=deque)
    """Fetched, and not yet applied."""
    unread_bytes: int = 0
    reading: bool = False
    stable: int = 0
    end: int = 0
    """The partition's edges at the latest look."""
    moved_at: float = 0.0

    def __post_init__(self) -> None:
        self.skip_to(self.position)

    def skip_to(self, offset: int) -> None:
        self.fetched = self.position = self.durable = offset
        self.unread.clear()
        self.unread_bytes = 0

    def add(self, records: list[Record], end: int) -> None:
        self.unread += records
        self.unread_bytes += sum([len(value or b"") + _RECORD_BYTES for _, value, _ in records])
        self.fetched = end

    def take(self) -> Record:
        record = self.unread.popleft()
        self.unread_bytes -= len(record[1] or b"") + _RECORD_BYTES
        return record


C = TypeVar("C", bound=Cursor)


class Role(ABC, Generic[C]):
    def __init__(self, name: str, inputs: list[str], around: Surroundings) -> None:
        self.name = name
        self.inputs = inputs
        self.around = around
        self.transport = transport = around.transport
        self.logs, self.topics = transport.logs, transport.logs.topics
        self.spawn = around.tasks.spawn
        self.cursors: dict[Partition, C] = {}
        self.opening: dict[Partition, asyncio.Task[None]] = {}
        self.blocked_at: dict[Partition, float] = {}  # Of those, the ones whose topic is gone.
        self.outbox = Outbox(transport)
        self.addresses = Addresses(self.topics, around.counts)
        self.group = transport.group(name, self._on_share)
        self.meters = RoleMeters(around.metrics, name, map(self.topics.short_name, inputs))
        self.applying = True
        self._offered: Share | None = None
        self._share: Share | None = None  # The same, once it is safe to commit under it.
        self._committing = asyncio.Lock()
        self._moved = asyncio.Event()
        self._started_at = self._looked_at = transport.monotonic()
        self._recommit_at = self._started_at + _RECOMMIT_S

    @abstractmethod
    async def open(self, partition: Partition, commit: Commit | None) -> C:
        """Get ready to read a partition that is new to this worker."""

    @abstractmethod
    def apply(self, cursor: C) -> int:
        """Take some of the unread records, for about a slice. Returns how many."""

    def may_apply(self, cursor: C) -> bool:
        return self.applying and not self.outbox.full

    def overtaken(self, cursor: C) -> None:
        """Another worker has had the partition, and has committed past `position`."""

    def subscription(self) -> dict[str, int]:
        """What the group is to give out: so many partitions of each topic."""
        return {topic: self.around.counts[topic] for topic in self.inputs}

    def wanted(self, share: Share) -> frozenset[Partition]:
        """What to read, given this share."""
        return share.partitions

    def start(self) -> None:
        self.group.subscribe(self.subscription())
        self._periodic = [self.spawn(self._commit_regularly()), self.spawn(self._look_regularly())]

    async def stop(self) -> None:
        self.applying = False
        await self.outbox.flush()
        await self.commit()

    async def save(self) -> None:
        """Take a last snapshot, so that the next owner has nothing to replay."""

    async def leave(self) -> None:
        for task in self._periodic:
            task.cancel()
        with suppress(KafkaUnavailable):  # The session will time out instead.
            await asyncio.to_thread(self.group.leave)

    def unready(self) -> str | None:
        if self._share is None or self._share is not self._offered:
            return "joining its group"
        if self.opening:
            return "restoring"
        if any(cursor.position < cursor.committed for cursor in self.cursors.values()):
            return "replaying"
        return None

    def has_work(self) -> bool:
        return any(c.position < c.fetched and self.may_apply(c) for c in self.cursors.values())

    def on_fetch(self, runs: list[Run]) -> None:
        """Keep what has come, and give each partition that has input one slice of work."""
        for partition, records, end in runs:
            if (cursor := self.cursors.get(partition)) is None:
                continue
            if end is None:
                self.reopen(partition)
            else:
                cursor.add(records, end)
        for cursor in self.cursors.values():
            if cursor.position < cursor.fetched and self.may_apply(cursor):
                self._apply_slice(cursor)
            # One fetch serves every role, so a partition that is behind must leave it.
            if cursor.reading and cursor.unread_bytes > _MAX_UNREAD_BYTES:
                self._read(cursor, False)
            elif not cursor.reading and cursor.unread_bytes < _MAX_UNREAD_BYTES // 2:
                self._read(cursor, True)

    def reopen(self, partition: Partition) -> None:
        """Start over as a new owner would. `open` finds out whether anything is really lost."""
        self._forget(partition)
        self.opening[partition] = self.spawn(self._open(partition))

    def deliver(self, outgoing: Outgoing, hurried: list[Write], others: list[Write]) -> None:
        """Write the charges, outcomes and rejects, and these records for the inboxes."""
        self.outbox.put(hurried, hurry=True)
        if outgoing.charges or outgoing.outcomes or outgoing.rejects:
            others = others + self.addresses.accounts(outgoing)
            for code, _ in outgoing.rejects:
                self.around.metrics.rejects.labels(code).inc()
        self.outbox.put(others, hurry=False)

    async def commit(self, cursors: Iterable[C] | None = None) -> bool:
        """Those that have moved, unless named. True proves that the partitions are still ours."""
        async with self._committing:
            if cursors is None:
                cursors = (c for c in self.cursors.values() if c.durable > c.committed)
            offsets = {cursor: max(cursor.durable, cursor.committed) for cursor in cursors}
            commits = {c.partition: Commit(offset, c.note) for c, offset in offsets.items()}
            if not commits or self._share is None:
                return False
            if stored := await asyncio.to_thread(self.group.commit, self._share, commits):
                for cursor, offset in offsets.items():
                    cursor.committed = max(cursor.committed, offset)
            return stored

    async def look(self) -> None:
        """Find out how far the partitions go."""
        cursors = list(self.cursors.values())
        ends = await asyncio.to_thread(self.logs.offsets, list(self.cursors), "end")
        for cursor in cursors:
            cursor.stable = cursor.end = ends[cursor.partition]

    def measure(self) -> float:
        """Set the gauges. Returns for how many seconds there has been input and no progress."""
        now = self.transport.monotonic()
        lag = dict.fromkeys(self.inputs, 0)
        for cursor in self.cursors.values():
            lag[cursor.partition.topic] += max(cursor.end - cursor.position, 0)
            if cursor.durable >= cursor.stable and now - self._looked_at < _FRESH_S:
                cursor.moved_at = now
        moved_at = min(
            [now, *self.blocked_at.values(), *(c.moved_at for c in self.cursors.values())]
        )
        stalled = now - (moved_at if self._offered else self._started_at)
        for topic, records in lag.items():
            self.meters.lag[self.topics.short_name(topic)].set(records)
        self.meters.partitions.set(len(self.cursors) + len(self.opening))
        self.meters.restoring.set(len(self.opening))
        self.meters.unacknowledged_bytes.set(self.outbox.unacknowledged_bytes)
        self.meters.stalled_seconds.set(stalled)
        return stalled

    def _apply_slice(self, cursor: C) -> None:
        began = self.transport.monotonic()
        count = self.apply(cursor) if cursor.unread else 0
        cursor.position = position = cursor.unread[0][0] if cursor.unread else cursor.fetched
        ended = self.transport.monotonic()
        self.meters.applied(count, ended - began)

        def acknowledged() -> None:
            cursor.durable, cursor.moved_at = max(cursor.durable, position), ended
            self._moved.set()

        self.outbox.then(acknowledged)

    def _read(self, cursor: C, reading: bool) -> None:
        if cursor.reading:
            self.transport.stop_reading(cursor.partition)
        if reading:
            self.transport.read_from(cursor.partition, cursor.fetched, cursor.hurry)
        cursor.reading = reading

    def _forget(self, partition: Partition) -> None:
        if cursor := self.cursors.pop(partition, None):
            self._read(cursor, False)
        if opening := self.opening.pop(partition, None):
            opening.cancel()
        self.blocked_at.pop(partition, None)

    def _on_share(self, share: Share) -> None:
        self._offered, wanted = share, self.wanted(share)
        lost = [cursor for at, cursor in self.cursors.items() if at not in wanted]
        for partition in sorted((self.cursors.keys() | self.opening.keys()) - wanted):
            self._forget(partition)
        names = ",".join(f"{self.topics.short_name(t)}/{n}" for t, n in sorted(wanted))
        log.info("assigned", extra=facts(role=self.name, partitions=names or "none"))
        self.meters.rebalances.inc()
        self.spawn(self._accept(share, lost))

    async def _accept(self, share: Share, lost: list[C]) -> None:
        # A worker that slept through a resharding would commit input that no inbox accepts.
        await persist(Journal(self.logs).confirm, self.around.layout, self.around.journal_length)
        commits = await persist(self.logs.committed, self.name)
        if share is not self._offered:
            return
        self._share = share
        for cursor in [*self.cursors.values(), *lost]:
            self._heed(cursor, commits.get(cursor.partition))
        for partition in sorted(self.wanted(share) - self.cursors.keys() - self.opening.keys()):
            self.opening[partition] = self.spawn(self._open(partition))
        if lost:
            with suppress(TimeoutError):
                async with asyncio.timeout(4 * _HANDOVER_S):
                    await self.outbox.flush()
                await self.commit([cursor for cursor in lost if cursor.durable > cursor.committed])

    async def _open(self, partition: Partition) -> None:
        began = self.transport.monotonic()
        commit = (await persist(self.logs.committed, self.name)).get(partition)
        cursor = await self.open(partition, commit)
        await asyncio.sleep(began + _HANDOVER_S - self.transport.monotonic())
        self._heed(cursor, (await persist(self.logs.committed, self.name)).get(partition))
        del self.opening[partition]
        # By name, advertisers come before the events and queries that are fetched with them.
        self.cursors = dict(sorted((self.cursors | {partition: cursor}).items()))
        cursor.moved_at = self.transport.monotonic()
        self._read(cursor, True)
        if commit is None or commit.note != cursor.note:
            await self.commit([cursor])

    def _heed(self, cursor: C, commit: Commit | None) -> None:
        if commit and commit.note == cursor.note and commit.offset > cursor.committed:
            cursor.committed = commit.offset
            if cursor.committed > cursor.position:
                self.overtaken(cursor)
                self._read(cursor, cursor.reading)

    async def _commit_regularly(self) -> None:
        while await self._moved.wait():
            self._moved.clear()
            now = self.transport.monotonic()
            if now > self._recommit_at and await self.commit(list(self.cursors.values())):
                self._recommit_at = now + _RECOMMIT_S
            elif any(cursor.durable > cursor.committed for cursor in self.cursors.values()):
                if not await self.commit():
                    self._moved.set()
                await asyncio.sleep(now + COMMIT_INTERVAL_S - self.transport.monotonic())

    async def _look_regularly(self) -> None:
        while True:
            try:
                await self.look()
            except KafkaUnavailable as error:
                log.warning(WAITING, extra=facts(cause=str(error)))
            else:
                self._looked_at = self.transport.monotonic()
            if self._looked_at > self._recommit_at:
                self._moved.set()
            await asyncio.sleep(LOOK_INTERVAL_S)
