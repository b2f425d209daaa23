"""The learner as a Faust agent: it reads every partition of `outcomes`, and sends `rates`.

Its model is the whole market's, so its group has one thing to give out, and whoever gets that
reads all partitions. Nothing waits for it, and rates overwrite, so it needs no exactness. Its
snapshot holds the offsets that it covers, and a successor reads on from there: no outcome counts
twice, and what a dead learner had sent since is sent again.
"""

import asyncio
import logging
from collections.abc import Iterator
from itertools import chain

import msgspec

from agents import snapshot
from agents.learner import MISSING_WINS, Learner
from agents.metrics import AgentMeters
from agents.worker.cursor import Cursor
from agents.worker.logs import facts
from agents.worker.role import Role, Surroundings
from agents.worker.snapshot_store import SnapshotStore, Stored
from agents.worker.tasks import persist
from agents.worker.transport import Commit, Partition, Share, bounds, partitions_of
from solver.inputs.messages import Refusal
from streams.errors import UserError
from streams.formats import DamagedError
from streams.kafka import Topics

_SLICE_RECORDS = 100  # About a millisecond: auctions in this process wait meanwhile.
_LULL_S = 1.0
_REST_AFTER_S = 300.0

log = logging.getLogger("slotwise.worker")


class _Head(msgspec.Struct):
    """The first value of a snapshot. The learner's blocks follow."""

    origin: int
    offsets: dict[int, int]


_HEAD, _BLOCK = msgspec.msgpack.Decoder(_Head), msgspec.msgpack.Decoder(bytes)


def snapshots_of(topics: Topics) -> Partition:
    return Partition(topics.name("learner-snapshots"), 0)


class LearnerRole(Role[Cursor]):
    def __init__(self, around: Surroundings, optimism: float, snapshot_every_s: float) -> None:
        super().__init__("learner", [around.transport.logs.topics.outcomes], around)
        self._optimism = optimism
        self._snapshot_every_s = snapshot_every_s
        self._store = SnapshotStore(self.logs, snapshots_of(self.topics))
        self._agent_meters = AgentMeters(around.metrics, "learner")
        self._loading, self._snapshotting = asyncio.Lock(), asyncio.Lock()
        self._count = around.counts[self.inputs[0]]
        self._learner: Learner | None = None
        self._head = _Head(0, {})
        self._snapshot: Stored | None = None
        self._counted: list[float] = []
        self._stepped_at = self._news_at = 0.0  # News is an outcome read, or a rate sent.
        self._uncovered_since: float | None = None
        self._warned = self._unsaved = False

    def start(self) -> None:
        super().start()
        self.spawn(self._tend_regularly())

    def subscription(self) -> dict[str, int]:
        return {self.inputs[0]: 1}

    def wanted(self, share: Share) -> frozenset[Partition]:
        if not share.partitions:
            self._learner = self._uncovered_since = None
            return frozenset()
        return frozenset(partitions_of({self.inputs[0]: self._count}))

    async def open(self, partition: Partition, commit: Commit | None) -> Cursor:
        async with self._loading:
            if self._learner is None:
                self._learner, self._head, self._snapshot = await persist(self._restore)
                self._counted = self._agent_meters.totals(self._learner)
                self._news_at = self.transport.monotonic()
        first, end = await persist(bounds, self.logs, partition)
        # A partition that is opened again has been trimmed or made anew under the reader.
        start = self._head.offsets.pop(partition.number, first)
        start = start if first <= start <= end else first
        committed = min(commit.offset, end) if commit else 0
        return Cursor(partition=partition, position=start, committed=committed, hurry=False)

    def apply(self, cursor: Cursor) -> int:
        learner, count = self._learner, 0
        assert learner is not None
        replaying = cursor.position < cursor.committed
        while cursor.unread and count < _SLICE_RECORDS:
            offset, value, _ = cursor.take()
            count += 1
            try:
                learner.feed(value or b"")
            except Refusal as refusal:
                log.debug("not an outcome", extra=facts(offset=offset, cause=refusal.code))
                self.around.metrics.rejects.labels(refusal.code).inc()
            if offset + 1 == cursor.committed:
                break
        if replaying:
            self._counted = self._agent_meters.totals(learner)
        self._news_at = now = self.transport.monotonic()
        self._uncovered_since = self._uncovered_since or now
        self.meters.batch_items.observe(count)
        if learner.due and not replaying:
            self._step(learner)
        return count

    async def look(self) -> None:
        shape = (await asyncio.to_thread(self.logs.describe, self.inputs)).get(self.inputs[0])
        if shape and self.cursors:
            self._count, self._head.origin = shape.partitions, shape.origin
            for partition in partitions_of({self.inputs[0]: shape.partitions}):
                if partition not in self.cursors and partition not in self.opening:
                    self.reopen(partition)
        await super().look()

    def measure(self) -> float:
        learner, meters, now = self._learner, self._agent_meters, self.transport.monotonic()
        meters.set_levels([learner] if learner else [])
        meters.snapshot_age.set(now - (self._uncovered_since or now))
        meters.snapshot_bytes.set(self._snapshot.size_bytes if learner and self._snapshot else 0)
        if learner:
            self._counted = meters.count(learner, self._counted)
            if learner.missing_wins and not self._warned:
                log.warning("%s", MISSING_WINS)
            self._warned = learner.missing_wins
        return super().measure()

    def trouble(self) -> str | None:
        return "cannot take a snapshot" if self._learner and self._unsaved else super().trouble()

    async def save(self) -> None:
        """Take a snapshot if there is anything new. A failure is logged, counted and retried."""
        async with self._snapshotting:
            if (learner := self._learner) is None or self._uncovered_since is None or self.opening:
                return
            began, fallback = self.transport.monotonic(), self._snapshot
            since: float | None = self._uncovered_since
            self._uncovered_since = None
            failures = self._agent_meters.snapshot_failures
            try:
                with self.transport.frozen(lambda: self._chunks(learner)) as chunks:
                    self._snapshot = await asyncio.to_thread(self._store.write, 0, chunks)
                since = None
                self._agent_meters.snapshot_seconds.observe(self.transport.monotonic() - began)
                failures = self._agent_meters.trim_failures
                if await self.commit(list(self.cursors.values())) and fallback:
                    await asyncio.to_thread(self.logs.trim, {self._store.partition: fallback.start})
            except Exception as error:
                # Even for want of memory: the auctions of this process need no learner's snapshot.
                told = facts(role=self.name, cause=str(error) or type(error).__name__)
                is_unforeseen = not isinstance(error, UserError)
                log.error("could not snapshot and trim", extra=told, exc_info=is_unforeseen)
                failures.inc()
                self._uncovered_since = since or self._uncovered_since
            self._unsaved = since is not None

    def _chunks(self, learner: Learner) -> Iterator[bytes]:
        offsets = {at.number: cursor.position for at, cursor in self.cursors.items()}
        values = chain([_Head(self._head.origin, offsets)], learner.freeze())
        return snapshot.write("learner", 0, 0, 0, values)

    def _restore(self) -> tuple[Learner, _Head, Stored | None]:
        """Without a whole snapshot it learns again from the outcomes that Kafka still has."""
        began = self.transport.monotonic()
        shape = self.logs.describe(self.inputs).get(self.inputs[0])
        origin = shape.origin if shape else 0
        for stored in self._store.survey():
            try:
                with snapshot.read(self._store.read(stored), "learner", 0, 0) as contents:
                    head = contents.one(_HEAD)
                    learner = Learner.restore(contents.rest(_BLOCK), self._optimism)
            except DamagedError as error:
                log.error("passing over a snapshot", extra=facts(role=self.name, cause=str(error)))
                continue
            learner.resend()
            self._agent_meters.restore_seconds.observe(took := self.transport.monotonic() - began)
            log.info("restored", extra=facts(role=self.name, seconds=round(took, 2)))
            return learner, head if head.origin == origin else _Head(origin, {}), stored
        return Learner(self._optimism), _Head(origin, {}), None

    def _step(self, learner: Learner) -> None:
        """One round of learning."""
        topic = self.topics.advertisers
        rates = [(topic, 0, name.encode() or None, value) for name, value in learner.step()]
        self.outbox.put(rates, hurry=False)
        self._stepped_at = self.transport.monotonic()
        if rates:
            self._news_at = self._stepped_at

    async def _tend_regularly(self) -> None:
        """Rounds fall due by count and each fits a part of the market, so a lull needs some."""
        saved_at = self.transport.monotonic()
        while self.applying:
            now = self.transport.monotonic()
            lull = now - self._stepped_at >= _LULL_S and now - self._news_at < _REST_AFTER_S
            if self._learner and lull and not self.unready() and not self.outbox.full:
                self._step(self._learner)
            if now - saved_at >= self._snapshot_every_s:
                saved_at = now
                await self.save()
            await asyncio.sleep(_LULL_S / 2)
