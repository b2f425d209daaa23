"""What all roles have in common on Kafka: partitions, offsets and their order.

1. Records are applied, and `position` moves.
2. Their outputs are acknowledged, and `durable` moves.
3. `durable` is committed.

A crash before step 3 makes the next speaker write some outputs again, the same bytes. Input below
the committed offset is replayed only to rebuild state, and what it would write is dropped: a
standby is a replay that never ends. Since two speakers do no harm, a role works on through a
rebalance, and gives a partition up only once another has taken it (see `cursor`).
"""

import asyncio
import logging
from abc import ABC, abstractmethod
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from agents.metrics import Metrics, RoleMeters
from agents.outgoing import Outgoing
from agents.settings import Layout
from agents.worker.cursor import COMMIT_INTERVAL_S, Cursor
from agents.worker.journal import Journal
from agents.worker.logs import WAITING, facts
from agents.worker.membership import Membership
from agents.worker.outbox import Addresses, Outbox
from agents.worker.tasks import Tasks, persist
from agents.worker.transport import (
    SESSION_TIMEOUT_S,
    Commit,
    Partition,
    Run,
    Share,
    Transport,
    Write,
)
from streams.kafka.clients import KafkaUnavailable

LOOK_INTERVAL_S = 1.0
SLICE_S = 0.01
"""How long one partition is worked on before the others have their turn."""
_LAGGING_S = 5.0  # A standby is always a little behind. After this long it is no longer ready.
_FRESH_S = 2 * LOOK_INTERVAL_S + 0.5  # An older look no longer shows that nothing is waiting.
_MAX_UNREAD_BYTES = 8 << 20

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


C = TypeVar("C", bound=Cursor)


class Role(ABC, Generic[C]):
    stands_by = False
    """Whether it follows partitions that it does not own, and serves a lost one until relieved."""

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
        commits = around.metrics.task(f"{name}_commits")
        self.member = Membership(transport, name, self._on_share, commits)
        self.group = self.member.group
        self.meters = RoleMeters(around.metrics, name, map(self.topics.short_name, inputs))
        self._standby_partitions = around.metrics.gauge(
            "standby_partitions", "Partitions held for another worker.", "role"
        ).labels(name)
        self._takeovers = around.metrics.counter(
            "takeovers", "Times that a standby spoke for a silent owner.", "role"
        ).labels(name)
        self.applying = True
        self.retiring = False
        self._held: frozenset[Partition] = frozenset()  # To be owned or followed.
        self._moved = asyncio.Event()
        self._started_at = self._looked_at = transport.monotonic()

    @abstractmethod
    async def open(self, partition: Partition, commit: Commit | None) -> C:
        """Get ready to read a partition that is new to this worker."""

    @abstractmethod
    def apply(self, cursor: C) -> int:
        """Take some of the unread records, for about a slice. Returns how many."""

    def may_apply(self, cursor: C) -> bool:
        return self.applying and not self.outbox.full and (cursor.speaking or cursor.replaying)

    def may_read(self, cursor: C) -> bool:
        return True

    def may_speak(self, cursor: C) -> bool:
        return self.applying

    def speak(self, cursor: C) -> None:
        cursor.speaking = True
        self._moved.set()

    def overtaken(self, cursor: C) -> None:
        """Another worker has committed past `position`."""

    def subscription(self) -> dict[str, int]:
        """What the group is to give out: so many partitions of each topic."""
        return {topic: self.around.counts[topic] for topic in self.inputs}

    def wanted(self, share: Share) -> frozenset[Partition]:
        """What to own, given this share."""
        return share.partitions

    def followed(self, share: Share) -> frozenset[Partition]:
        return share.followed if self.stands_by else frozenset()

    def start(self) -> None:
        self.group.subscribe(self.subscription())
        self._periodic = [self.spawn(self._commit_regularly()), self.spawn(self._look_regularly())]

    async def retire(self) -> None:
        """Give the partitions to the other workers, if any stay, and serve until they do."""
        if not self.stands_by or self.member.last:
            return
        self.retiring = True
        self.group.subscribe({})
        while not self.member.last and any(cursor.speaking for cursor in self.cursors.values()):
            if self.transport.monotonic() - self._looked_at > SESSION_TIMEOUT_S:
                return  # Kafka is away.
            await asyncio.sleep(COMMIT_INTERVAL_S / 4)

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
        if self.member.joining:
            return "joining its group"
        if self.opening:
            return "restoring"
        lately = self.transport.monotonic() - _LAGGING_S
        if any(c.replaying and c.behind_since < lately for c in self.cursors.values()):
            return "replaying"
        return None

    def trouble(self) -> str | None:
        """What keeps failing in the background, while auctions go on."""
        return "Kafka takes no commits" if self.member.failing else None

    def has_work(self) -> bool:
        return any(c.position < c.fetched and self.may_apply(c) for c in self.cursors.values())

    def on_fetch(self, runs: list[Run]) -> None:
        """Keep what has come, and give each partition that has input one slice of work."""
        for run in runs:
            if (cursor := self.cursors.get(run.partition)) is None:
                continue
            if run.end is None:
                self.reopen(run.partition)
            else:
                cursor.add(run.records, run.end, run.envelopes)
        for cursor in self.cursors.values():
            if cursor.position < cursor.fetched and self.may_apply(cursor):
                self._apply_slice(cursor)
            self._pace(cursor)

    def reopen(self, partition: Partition) -> None:
        """Start over as a new owner would. `open` finds out whether anything is really lost."""
        self._forget(partition)
        self.opening[partition] = self.spawn(self._open(partition))

    def deliver(self, outgoing: Outgoing, hurried: list[Write], others: list[Write]) -> None:
        """Write what no page waits for, and these records for the inboxes."""
        self.outbox.put(hurried, hurry=True)
        if outgoing.charges or outgoing.outcomes or outgoing.history or outgoing.rejects:
            others = others + self.addresses.accounts(outgoing)
            for code, _ in outgoing.rejects:
                self.around.metrics.rejects.labels(code).inc()
        self.outbox.put(others, hurry=False)

    async def commit(self, cursors: Iterable[C] | None = None) -> bool:
        return await self.member.commit(self.cursors.values() if cursors is None else cursors)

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
            if cursor.in_charge:
                lag[cursor.partition.topic] += max(cursor.end - cursor.position, 0)
            is_done = cursor.durable >= cursor.stable or not cursor.speaking
            if is_done and now - self._looked_at < _FRESH_S:
                cursor.moved_at = now
        moved_at = min(
            [now, *self.blocked_at.values(), *(c.moved_at for c in self.cursors.values())]
        )
        stalled = now - (moved_at if self.member.offered else self._started_at)
        for topic, records in lag.items():
            self.meters.lag[self.topics.short_name(topic)].set(records)
        self.meters.partitions.set(sum(map(self._owns, [*self.cursors, *self.opening])))
        self._standby_partitions.set(sum(not cursor.owned for cursor in self.cursors.values()))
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

    def _pace(self, cursor: C) -> None:
        """One fetch serves every role, so a partition that is behind must leave it."""
        most_bytes = _MAX_UNREAD_BYTES if cursor.reading else _MAX_UNREAD_BYTES // 2
        if (cursor.unread_bytes <= most_bytes and self.may_read(cursor)) != cursor.reading:
            self._read(cursor, not cursor.reading)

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

    def _owns(self, partition: Partition) -> bool:
        share = self.member.share
        return not self.stands_by or (share is not None and partition in share.partitions)

    def _on_share(self, share: Share) -> None:
        self.member.offered, wanted = share, self.wanted(share)
        self._held = wanted | self.followed(share)
        for partition in sorted((self.cursors.keys() | self.opening.keys()) - self._held):
            if not self.stands_by or partition in self.opening:
                self._forget(partition)
        shares = {"partitions": wanted, "standby": self._held - wanted}
        names = {kind: self._names(partitions) for kind, partitions in shares.items()}
        log.info("assigned", extra=facts(role=self.name, **names))
        self.meters.rebalances.inc()
        self.spawn(self._accept(share))

    def _names(self, partitions: Iterable[Partition]) -> str:
        names = (f"{self.topics.short_name(topic)}/{n}" for topic, n in sorted(partitions))
        return ",".join(names) or "none"

    async def _accept(self, share: Share) -> None:
        # A worker that slept through a resharding would commit input that no inbox accepts.
        await persist(Journal(self.logs).confirm, self.around.layout, self.around.journal_length)
        asked_at = self.transport.monotonic()
        commits = await persist(self.logs.committed, self.name)
        if share is not self.member.offered:
            return
        self.member.accept(share)
        for cursor in list(self.cursors.values()):
            self._heed(cursor, commits.get(cursor.partition), asked_at)
        for partition in sorted(self._held - self.cursors.keys() - self.opening.keys()):
            self.opening[partition] = self.spawn(self._open(partition))
        self._moved.set()

    async def _open(self, partition: Partition) -> None:
        commit = (await persist(self.logs.committed, self.name)).get(partition)
        cursor = await self.open(partition, commit)
        commit = (await persist(self.logs.committed, self.name)).get(partition)
        del self.opening[partition]
        # By name, advertisers come before the events and queries that are fetched with them.
        self.cursors = dict(sorted((self.cursors | {partition: cursor}).items()))
        cursor.moved_at = cursor.heard_at = self.transport.monotonic()
        self._heed(cursor, commit, cursor.heard_at)

    def _heed(self, cursor: C, commit: Commit | None, asked_at: float) -> None:
        """Start or stop speaking, by the share and by a commit that was asked for then."""
        partition, was_speaking = cursor.partition, cursor.speaking
        now, fetched = self.transport.monotonic(), cursor.fetched
        cursor.owned = self._owns(partition)
        cursor.hear(commit, self.member.speaker, now)
        if cursor.replaying:
            self.overtaken(cursor)
        if cursor.fetched != fetched:
            self._read(cursor, False)
        if was_speaking and not cursor.speaking:
            log.info("relieved", extra=facts(role=self.name, partition=self._names([partition])))
        if not cursor.in_charge and partition not in self._held:
            return self._forget(partition)
        if not self.may_speak(cursor):
            cursor.heard_at = now  # The owner may be waiting for the same thing.
        elif cursor.is_called_on(asked_at):
            self.speak(cursor)
            if not cursor.owned:
                where = facts(role=self.name, partition=self._names([partition]))
                log.warning("speaking for an owner that has fallen silent", extra=where)
                self._takeovers.inc()
        self._pace(cursor)

    async def listen(self) -> None:
        """Find out what the others have committed."""
        asked_at = self.transport.monotonic()
        try:
            commits = await asyncio.to_thread(self.logs.committed, self.name)
        except KafkaUnavailable:
            for cursor in self.cursors.values():
                cursor.heard_at = self.transport.monotonic()  # Nor can the owner commit.
        else:
            for cursor in list(self.cursors.values()):
                self._heed(cursor, commits.get(cursor.partition), asked_at)

    async def _commit_regularly(self) -> None:
        """Alone, it commits at once after a rest, since `slotwise send` waits for that."""
        while await self._moved.wait():
            self._moved.clear()
            began, cursors = self.transport.monotonic(), self.cursors.values()
            is_watched = self.stands_by and not self.member.alone
            if is_watched or not all(cursor.speaking for cursor in cursors):
                await self.listen()  # First, or its own commit would hide the others'.
            has_moved = any(cursor.durable > cursor.committed for cursor in cursors)
            stored = (has_moved or self.applying) and await self.commit()
            if is_watched or (has_moved and not stored):
                self.outbox.then(self._moved.set)  # A worker that cannot write falls silent.
            if is_watched or has_moved:
                # In step with the owner's, its commits could hide those for good.
                stands_in = any(cursor.speaking and not cursor.owned for cursor in cursors)
                interval_s = COMMIT_INTERVAL_S * (0.6 if stands_in else 1)
                await asyncio.sleep(began + interval_s - self.transport.monotonic())

    async def _look_regularly(self) -> None:
        while True:
            try:
                await self.look()
            except KafkaUnavailable as error:
                log.warning(WAITING, extra=facts(cause=str(error)))
            else:
                self._looked_at = self.transport.monotonic()
                self.outbox.then(self._moved.set)  # A sign of life, which routers wait for.
            await asyncio.sleep(LOOK_INTERVAL_S)
