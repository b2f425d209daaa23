"""A role's place in its group as the event loop sees it: its share, and its commits under that."""

import asyncio
import logging
from collections.abc import Callable, Iterable
from zlib import crc32

from agents.metrics import TaskMeter
from agents.worker.cursor import Cursor
from agents.worker.logs import facts
from agents.worker.transport import SESSION_TIMEOUT_S, Commit, Share, Transport

_REFUSED_S = SESSION_TIMEOUT_S + 2  # No rebalance takes this long.

log = logging.getLogger("slotwise.worker")


class Membership:
    def __init__(
        self, transport: Transport, role: str, on_share: Callable[[Share], None], meter: TaskMeter
    ) -> None:
        self.group = transport.group(role, on_share)
        self.offered: Share | None = None
        self.share: Share | None = None
        """The same, once it is safe to commit under it."""
        self.speaker = ""
        self.failing = False
        """Commits have been refused for longer than a rebalance explains."""
        self._role, self._monotonic, self._meter = role, transport.monotonic, meter
        self._beat = 0
        self._refused_since: float | None = None
        self._committing = asyncio.Lock()

    @property
    def joining(self) -> bool:
        return self.share is None or self.share is not self.offered

    @property
    def alone(self) -> bool:
        return self.share is None or self.share.alone

    @property
    def last(self) -> bool:
        return self.share is None or self.share.last

    def accept(self, share: Share) -> None:
        self.share, self.speaker = share, f"{crc32(share.member.encode()):x}"
        self._note(stored=True)

    async def commit(self, cursors: Iterable[Cursor]) -> bool:
        """Those of them that this worker speaks for. True proves that its share is the latest."""
        async with self._committing:
            self._beat += 1
            commits = {
                cursor: Commit(cursor.durable, cursor.note, self.speaker, self._beat)
                for cursor in cursors
                if cursor.speaking and cursor.durable >= cursor.committed
            }
            if not commits or self.share is None:
                return False
            by_partition = {cursor.partition: commit for cursor, commit in commits.items()}
            if stored := await asyncio.to_thread(self.group.commit, self.share, by_partition):
                for cursor, commit in commits.items():
                    cursor.committed = max(cursor.committed, commit.offset)
            self._note(stored)
            return stored

    def _note(self, stored: bool) -> None:
        if stored:
            self._refused_since, self.failing = None, False
            self._meter.succeeded()
        elif self._refused_since is None:
            self._refused_since = self._monotonic()
        elif self._monotonic() - self._refused_since > _REFUSED_S:
            if not self.failing:
                log.error("Kafka takes no commits", extra=facts(role=self._role))
            self.failing = True
            self._meter.failed()
