"""How far a worker has got in one partition, and whether it is the one to speak for it.

To *speak* is to write what the input beyond the committed offset gives, and to commit it. A worker
that is silent goes no further than that offset, so all that the speaker still owes lies unread
before it. Two speakers only repeat each other, and none is an outage: in doubt, a worker speaks.

Commits are the only signal. Each names its speaker and differs from the one before.

- The owner speaks.
- Any other starts once the commit has stood still for `SILENCE_S`,
- and stops once another worker has committed as far as it has itself.
"""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import islice
from math import inf
from operator import itemgetter

from agents.router import Record
from agents.worker.transport import Commit, Partition
from streams.inbox import Envelope

COMMIT_INTERVAL_S = 0.2
"""Between a speaker's commits, and between the others' looks at them."""
SILENCE_S = 0.7
"""Three commits are missing by then. With a look before and after, a standby needs 1 s."""
_RECORD_BYTES = 200  # What Python needs to hold a record, beside its value.


def _size(records: list[Record]) -> int:
    return sum(map(len, filter(None, map(itemgetter(1), records)))) + _RECORD_BYTES * len(records)


@dataclass(eq=False, kw_only=True)
class Cursor:
    """Each offset is the first that has not reached that step."""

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
    envelopes: dict[int, Envelope] = field(default_factory=dict)
    """Those of the unread records, by offset."""
    reading: bool = False
    stable: int = 0
    end: int = 0
    """The partition's edges at the latest look."""
    moved_at: float = 0.0
    owned: bool = False
    """The group has given it to this worker."""
    speaking: bool = False
    heard: Commit | None = None
    heard_at: float = 0.0
    """The latest commit that was seen, and when it first was."""
    behind_since: float = -inf

    def __post_init__(self) -> None:
        self.skip_to(self.position)

    @property
    def replaying(self) -> bool:
        return self.position < self.committed

    @property
    def in_charge(self) -> bool:
        return self.owned or self.speaking

    def skip_to(self, offset: int) -> None:
        self.fetched = self.position = self.durable = offset
        self.unread.clear()
        self.envelopes.clear()
        self.unread_bytes = 0

    def add(self, records: list[Record], end: int, envelopes: Mapping[int, Envelope]) -> None:
        self.unread += records
        self.envelopes.update(envelopes)
        self.unread_bytes += _size(records)
        self.fetched = end

    def take(self) -> Record:
        record = self.unread.popleft()
        self.unread_bytes -= len(record[1] or b"") + _RECORD_BYTES
        return record

    def take_many(self, most: int, most_bytes: int) -> list[Record]:
        """At least one, if there is any."""
        unread = self.unread
        records = list(islice(unread, most))
        while (size := _size(records)) > most_bytes and len(records) > 1:
            del records[len(records) // 2 :]
        for _ in records:
            unread.popleft()
        self.unread_bytes -= size
        return records

    def hear(self, commit: Commit | None, us: str, now: float) -> None:
        """Take note of what Kafka holds as the partition's commit."""
        if commit is None or commit == self.heard:
            return
        self.heard, self.heard_at = commit, now
        if commit.note != self.note or commit.offset < self.committed:
            return
        if not self.replaying:
            self.behind_since = now
        self.committed = commit.offset
        if commit.speaker != us and not self.owned:
            self.speaking = False

    def is_called_on(self, asked_at: float) -> bool:
        """Whether to start speaking. The commit that was last heard still stood at `asked_at`."""
        return not self.speaking and (self.owned or asked_at - self.heard_at >= SILENCE_S)
