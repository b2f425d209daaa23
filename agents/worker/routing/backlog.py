"""How far the router has run ahead of the shards and solvers, from their committed offsets.

Routing is the cheapest step. Unchecked, it would move a whole backlog into the inboxes, where a
solver must hold every query in memory and none can go stale any more. A reader that has stopped
is left out of the reckoning: the deadline deals with it, and the others must still be fed.

The same offsets tell which copies of a shard to steer round. Dead, slow or loading, a copy leaves
records uncommitted for longer than the best of its kind. When Kafka takes no commits, all do.
"""

import asyncio
from collections import defaultdict, deque
from collections.abc import Callable
from typing import NamedTuple

from agents.settings import Layout
from agents.worker.cursor import COMMIT_INTERVAL_S
from agents.worker.tasks import persist
from agents.worker.transport import Logs, Offsets, Partition, Transport, partitions_of

MAX_RECORDS_AHEAD = 50_000
# How far a copy lags behind the best one when it is first avoided, and when it is asked again.
AVOID_AT_S = 0.7
RETURN_AT_S = 0.35
_LOOK_INTERVAL_S = 0.15
_STOPPED_S = 3.0
_MAX_MARKS = 10_000


class _Mark(NamedTuple):
    """At `time`, with so many records routed, the inboxes ended at `ends`."""

    time: float
    routed: int
    ends: Offsets


class Backlog:
    def __init__(self, layout: Layout, always: bool) -> None:
        """Unless `always`, or to steer, Kafka is asked only when the limit may be near."""
        self.routed = 0
        self.age_us = 0
        self.lags_s = [0.0] * layout.copies
        """By copy, the age of the oldest record that it has not committed."""
        self.avoided: frozenset[int] = frozenset()
        self._layout = layout
        self._always = always
        self._passed = 0  # Of `routed`, how many every running reader has dealt with.
        self._marks: deque[_Mark] = deque(maxlen=_MAX_MARKS)
        self._progress: dict[Partition, tuple[int, float]] = {}  # Offset, and since when.
        # By copy: a time and the inbox's end then, for ends that it has yet to commit.
        self._owed: defaultdict[int, deque[tuple[float, int]]] = defaultdict(deque)
        self._shard_inbox = f"{layout.prefix}.shard-inbox"

    @property
    def ahead(self) -> int:
        return self.routed - self._passed

    @property
    def full(self) -> bool:
        return self.routed - self._passed > MAX_RECORDS_AHEAD

    async def watch(self, transport: Transport, steer: Callable[[], None]) -> None:
        """Calls `steer` whenever `avoided` has changed."""
        least = 0 if self._always else MAX_RECORDS_AHEAD // 2
        while True:
            await asyncio.sleep(_LOOK_INTERVAL_S)
            if self.ahead > least or self._layout.replicas > 1:
                routed, avoided = self.routed, self.avoided
                ends, committed = await persist(self._ask, transport.logs)
                self.note(transport.monotonic(), routed, ends, committed)
                if self.avoided != avoided:
                    steer()

    def note(self, now: float, routed: int, ends: Offsets, committed: Offsets) -> None:
        if self._layout.replicas > 1:
            self._judge_copies(now, ends, committed)
        self._marks.append(_Mark(now, routed, ends))
        running = {}
        for inbox, end in ends.items():
            offset = committed.get(inbox, 0)
            if offset >= end or self._progress.get(inbox, (None,))[0] != offset:
                self._progress[inbox] = (offset, now)
            avoided = inbox.topic == self._shard_inbox and inbox.number in self.avoided
            if now - self._progress[inbox][1] < _STOPPED_S and not avoided:
                running[inbox] = offset
        while self._marks and all(at >= self._marks[0].ends[i] for i, at in running.items()):
            self._passed = self._marks.popleft().routed
        waited = now - self._marks[0].time - COMMIT_INTERVAL_S if self._marks else 0
        self.age_us = max(round(waited * 1e6), 0)

    def _judge_copies(self, now: float, ends: Offsets, committed: Offsets) -> None:
        for copy in range(self._layout.copies):
            inbox, owed = Partition(self._shard_inbox, copy), self._owed[copy]
            since = owed.pop()[0] if len(owed) >= _MAX_MARKS else now
            owed.append((since, ends[inbox]))
            while owed and owed[0][1] <= committed.get(inbox, 0):
                owed.popleft()
            self.lags_s[copy] = now - owed[0][0] if owed else 0.0
        shards = self._layout.shards
        best_s = [min(self.lags_s[shard::shards]) for shard in range(shards)]
        self.avoided = frozenset(
            copy
            for copy, lag_s in enumerate(self.lags_s)
            if lag_s - best_s[copy % shards] > (RETURN_AT_S if copy in self.avoided else AVOID_AT_S)
        )

    def _ask(self, logs: Logs) -> tuple[Offsets, Offsets]:
        layout, topics = self._layout, logs.topics
        counts = {topics.shard_inbox: layout.copies, topics.solver_inbox: layout.solvers}
        ends = logs.offsets(partitions_of(counts), "end")
        commits = logs.committed("shard") | logs.committed("solver")
        return ends, {inbox: commit.offset for inbox, commit in commits.items()}
