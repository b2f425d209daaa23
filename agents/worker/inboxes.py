"""Shards and solvers as Faust agents: a state machine for each inbox partition, and its snapshots.

A snapshot is taken in this order, and a crash between any two steps loses nothing:

1. Freeze the state at `position`, between two records.
2. Wait until every output before that is acknowledged: whoever restores will not write them.
3. Write the chunks and the seal, from a thread, while auctions go on.
4. Commit, which proves that the partition is still this worker's: only its owner may trim.
5. Trim inbox and snapshots up to the snapshot before, which stays as the fallback.
"""

import asyncio
import logging
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from operator import sub
from typing import Any

from prometheus_client import Counter

from agents.metrics import AgentMeters
from agents.outgoing import Outgoing
from agents.settings import Layout
from agents.shard import Shard
from agents.solver import Solver
from agents.worker.cursor import Cursor
from agents.worker.journal import Journal
from agents.worker.logs import facts
from agents.worker.recovery import Home, Kind
from agents.worker.role import SLICE_S, Role, Surroundings
from agents.worker.snapshot_store import Stored
from agents.worker.tasks import persist
from agents.worker.transport import Commit, Partition
from streams.errors import UserError

# A replay does the work since the last snapshot again. So a snapshot is due early once that work
# has taken this share of the interval, and several times as long as the last snapshot did.
_WORK_SHARE = 0.1
_WORK_PER_SNAPSHOT = 4
_RETRY_S = 10.0

log = logging.getLogger("slotwise.worker")


@dataclass(eq=False, kw_only=True)
class Inbox(Cursor):
    home: Home
    agent: Shard | Solver
    counted: list[float]
    """The agent's totals, as far as the metrics have them."""
    snapshot: Stored | None
    answered: Counter | None
    """Of a copy's queries, if its shard has others."""
    snapshot_s: float = 0.0
    snapshot_failure: str | None = None
    uncovered_since_us: int | None = None
    """When the oldest record that no snapshot covers was written."""
    uncovered_work_s: float = 0.0
    items: Iterator[None] | None = None
    """The rest of the first unread record, if a slice ended inside it."""
    freezing: bool = False
    """A snapshot waits for that record to end, so no other is begun."""


def restore(home: Home, layout: Layout) -> tuple[Any, Stored | None]:
    """The shard or solver that lives there, and the snapshot that it came from. Blocks."""
    kind = Shard if home.role == "shard" else Solver
    load, empty = partial(kind.restore, layout, home.index), partial(kind, layout, home.index)
    return home.restore(layout, load, empty)


class InboxRole(Role[Inbox]):
    stands_by = True

    def __init__(self, around: Surroundings, kind: Kind, snapshot_every_s: float) -> None:
        super().__init__(kind, [around.transport.logs.topics.name(f"{kind}-inbox")], around)
        self._kind = kind
        self._snapshot_every_s = snapshot_every_s
        self._snapshotting = asyncio.Lock()
        self._agent_meters = AgentMeters(around.metrics, kind)

    def start(self) -> None:
        super().start()
        self.spawn(self._snapshot_regularly())

    async def catch_up(self) -> None:
        """Return when everything that is in the inboxes now has been applied."""
        await self.look()
        ends = {inbox: inbox.end for inbox in self.cursors.values()}
        while any(i.speaking and i.position < ends.get(i, 0) for i in self.cursors.values()):
            await asyncio.sleep(SLICE_S)

    async def save(self) -> None:
        async with self._snapshotting:
            for inbox in list(self.cursors.values()):
                if inbox.speaking and inbox.uncovered_since_us is not None:
                    await self._take_snapshot(inbox)

    async def open(self, partition: Partition, commit: Commit | None) -> Inbox:
        home, began = Home(self.logs, self._kind, partition.number), self.transport.monotonic()
        agent, stored = await persist(restore, home, self.around.layout)
        start, took = stored.label if stored else 0, self.transport.monotonic() - began
        committed = commit.offset if commit else 0
        end = (await persist(self.logs.offsets, [partition], "end"))[partition]
        if (reached := max(start, committed)) > end:
            raise UserError(
                f"{partition} ends at offset {end}, but was read up to {reached}: "
                "Kafka has lost records that it had acknowledged"
            )
        self._agent_meters.restore_seconds.observe(took)
        where = {"role": self.name, "partition": home.index, "offset": start}
        log.info(
            "restored", extra=facts(**where, to_replay=reached - start, seconds=round(took, 2))
        )
        answered = None
        if isinstance(agent, Shard) and self.around.layout.replicas > 1:
            answered = self._agent_meters.copy_queries.labels(agent.shard, agent.replica)
        return Inbox(
            partition=partition,
            position=start,
            committed=committed,
            home=home,
            agent=agent,
            counted=self._agent_meters.totals(agent),
            snapshot=stored,
            answered=answered,
        )

    def trouble(self) -> str | None:
        for inbox in self.cursors.values():
            if inbox.owned and inbox.snapshot_failure:
                return f"cannot take a snapshot: {inbox.snapshot_failure}"
        return super().trouble()

    def may_apply(self, inbox: Inbox) -> bool:
        if inbox.items is not None:
            return not self.outbox.full
        return super().may_apply(inbox) and not inbox.freezing

    def apply(self, inbox: Inbox) -> int:
        agent, clock = inbox.agent, self.transport.monotonic
        began, before = clock(), _work_done(agent)
        if inbox.uncovered_since_us is None:
            inbox.uncovered_since_us = min(inbox.unread[0][2], self.transport.now_us())
        replaying = inbox.replaying
        last = min(inbox.committed, inbox.fetched) if replaying else inbox.fetched
        if inbox.freezing or not self.applying or not (replaying or inbox.speaking):
            last = inbox.position + 1
        offset, until = inbox.position, began + SLICE_S
        while offset < last and self._work_on(inbox, offset, until):
            offset += 1
            if clock() > until:
                break
        outgoing = agent.flush()
        if replaying:
            inbox.counted = self._agent_meters.totals(agent)
        else:
            self._send(outgoing)
            self._observe(inbox, *map(sub, _work_done(agent), before))
        inbox.uncovered_work_s += clock() - began
        return offset - inbox.position

    def measure(self) -> float:
        # Without a standby's, so that the sums over workers are the market's.
        inboxes = [inbox for inbox in self.cursors.values() if inbox.owned]
        now_us = self.transport.now_us()
        oldest_us = min((i.uncovered_since_us or now_us for i in inboxes), default=now_us)
        self._agent_meters.snapshot_age.set((now_us - oldest_us) / 1e6)
        self._agent_meters.snapshot_bytes.set(
            sum(i.snapshot.size_bytes for i in inboxes if i.snapshot)
        )
        self._agent_meters.set_levels([inbox.agent for inbox in inboxes])
        for inbox in self.cursors.values():
            inbox.counted = self._agent_meters.count(inbox.agent, inbox.counted)
        return super().measure()

    def _work_on(self, inbox: Inbox, offset: int, until: float) -> bool:
        """Go on with the record at `offset`, and take it if its end comes before `until`."""
        if not inbox.unread or inbox.unread[0][0] != offset:
            raise inbox.home.gap(offset)
        _, value, at_us = inbox.unread[0]
        try:
            if isinstance(inbox.agent, Solver):
                inbox.agent.receive(value or b"", at_us)
            else:
                # One record can hold hundreds of costly auctions.
                inbox.items = inbox.items or inbox.agent.work_through(value or b"")
                clock = self.transport.monotonic
                for _ in inbox.items:
                    if clock() > until:
                        return False
                inbox.items = None
        except UserError as error:
            raise UserError(f"{inbox.partition} at offset {offset}: {error}") from error
        inbox.take()
        return True

    def _send(self, outgoing: Outgoing) -> None:
        addresses, metrics = self.addresses, self.around.metrics
        shards, solvers = addresses.shards(outgoing), addresses.solvers(outgoing)
        if outgoing.allocations:
            arrivals_us = [arrival_us for _, _, arrival_us in outgoing.allocations]
            self.outbox.put(
                addresses.allocations(outgoing),
                hurry=True,
                written=lambda: metrics.written(arrivals_us, self.transport.now_us()),
            )
        if outgoing.replies:
            topic = self.topics.replies
            self.transport.offer([(topic, 0, key, value) for key, value in outgoing.replies])
        if self._kind == "shard":
            self.deliver(outgoing, solvers, shards)
        else:
            self.deliver(outgoing, [], shards + solvers)

    def _observe(self, inbox: Inbox, items: int, queries: int, entrants: int) -> None:
        if items:
            self.meters.batch_items.observe(items)
        if queries:
            self._agent_meters.entrants.observe(entrants / queries, queries)
            if inbox.answered:
                inbox.answered.inc(queries)

    async def _snapshot_regularly(self) -> None:
        while True:
            await asyncio.sleep(min(self._snapshot_every_s / 4, 1))
            for inbox in list(self.cursors.values()):
                async with self._snapshotting:
                    failed = self._is_due(inbox) and not await self._take_snapshot(inbox)
                if failed:
                    await asyncio.sleep(_RETRY_S)

    def _is_due(self, inbox: Inbox) -> bool:
        since_us, every_s = inbox.uncovered_since_us, self._snapshot_every_s
        if since_us is None or not inbox.owned or inbox.replaying or not self.applying:
            return False
        age_s = (self.transport.now_us() - since_us) / 1e6
        most_work_s = max(_WORK_SHARE * every_s, _WORK_PER_SNAPSHOT * inbox.snapshot_s)
        return age_s >= every_s or inbox.uncovered_work_s >= most_work_s

    async def _take_snapshot(self, inbox: Inbox) -> bool:
        """A failure is no reason to stop billing. It is logged and counted."""
        inbox.freezing = True
        while inbox.items is not None and self._holds(inbox):
            await asyncio.sleep(SLICE_S)
        inbox.freezing = False
        if not self._holds(inbox):
            return True
        fallback, where = inbox.snapshot, {"role": self.name, "partition": inbox.home.index}
        try:
            await self._write_snapshot(inbox)
            inbox.snapshot_failure = None
        except UserError as error:
            inbox.snapshot_failure = str(error)
            log.error("could not take a snapshot", extra=facts(**where, cause=str(error)))
            self._agent_meters.snapshot_failures.inc()
            return False
        try:
            if self._holds(inbox) and await self.commit([inbox]) and inbox.owned and fallback:
                await asyncio.to_thread(self._trim, inbox.home, fallback)
        except UserError as error:
            log.error("could not trim", extra=facts(**where, cause=str(error)))
            self._agent_meters.trim_failures.inc()
        return True

    async def _write_snapshot(self, inbox: Inbox) -> None:
        offset, work_s, frozen_us = inbox.position, inbox.uncovered_work_s, self.transport.now_us()
        with self.transport.frozen(lambda: inbox.agent.snapshot(offset)) as chunks:
            await self.outbox.flush()
            inbox.snapshot = await asyncio.to_thread(inbox.home.store.write, offset, chunks)
        inbox.uncovered_since_us = frozen_us if inbox.position > offset or inbox.items else None
        inbox.uncovered_work_s -= work_s
        inbox.snapshot_s = took = (self.transport.now_us() - frozen_us) / 1e6
        self._agent_meters.snapshot_seconds.observe(took)
        where = {"role": self.name, "partition": inbox.home.index, "offset": offset}
        size = inbox.snapshot.size_bytes
        log.info("snapshot", extra=facts(**where, bytes=size, seconds=round(took, 2)))

    def _trim(self, home: Home, fallback: Stored) -> None:
        # A worker that slept through a resharding would cut the new topics at the old offsets.
        Journal(self.logs).confirm(self.around.layout, self.around.journal_length)
        home.trim(fallback)

    def _holds(self, inbox: Inbox) -> bool:
        return self.cursors.get(inbox.partition) is inbox


def _work_done(agent: Shard | Solver) -> tuple[int, int, int]:
    """Items applied, queries shortlisted and entrants read, so far."""
    if isinstance(agent, Shard):
        return agent.items, agent.queries, agent.market.counts.entrants_read
    return agent.items, 0, 0
