"""All that a worker asks of the world: logs, a place in its groups, and the time.

`agents.worker.kafka` provides it on a cluster, and the fault simulator in memory. Nothing else in
a worker opens a connection or reads a clock, so the simulator's seeds run the code that ships.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Literal, NamedTuple, Protocol, Self

import msgspec

from agents.router import Record
from streams.inbox import Envelope
from streams.kafka import Topics

SESSION_TIMEOUT_S = 8
"""How long a group keeps a silent member's partitions for it."""


class Partition(NamedTuple):
    topic: str
    number: int

    def __str__(self) -> str:
        return f"{self.topic}/{self.number}"


Offsets = dict[Partition, int]
Edge = Literal["first", "stable", "end"]
"""Of a partition. Readers stop at `stable`, which is short of `end` while a transaction is open."""

Write = tuple[str, int, bytes | None, bytes] | tuple[str, int, bytes | None, bytes, bytes]
"""Topic, partition, key, value, and maybe a `traceparent` header."""


class Entry(NamedTuple):
    """A record with its key."""

    offset: int
    key: bytes | None
    value: bytes
    at_us: int


class Run(NamedTuple):
    """What follows in a partition, up to offset `end`. Transactions and compaction leave gaps."""

    partition: Partition
    records: list[Record]
    end: int | None
    """None if the partition does not hold the offset asked for. It is then read no further."""
    envelopes: Mapping[int, Envelope] = {}
    """On an input topic, by offset, for the records that have a key or a `traceparent`."""


class Shape(NamedTuple):
    partitions: int
    origin: int
    """Differs once the topic has been deleted and made again. 0 if the cluster cannot tell."""


class Commit(NamedTuple):
    offset: int
    note: str = ""
    speaker: str = ""
    beat: int = 0
    """Counts the speaker's commits, so that one at the same offset is a sign of life too."""

    @property
    def metadata(self) -> str:
        """What Kafka stores beside the offset."""
        return f"{self.note} {self.speaker} {self.beat}"

    @classmethod
    def stored(cls, offset: int, metadata: str) -> Self:
        """Earlier releases stored the note alone, and Kafka's own tools store nothing."""
        match metadata.rsplit(" ", 2):
            case [note, speaker, beat] if beat.isdecimal():
                return cls(offset, note, speaker, int(beat))
        return cls(offset, metadata)


class Logs(Protocol):
    """Calls that block, for threads. They raise `KafkaUnavailable` if trying again may help."""

    topics: Topics

    def describe(self, topics: Iterable[str]) -> dict[str, Shape]:
        """Those of the topics that exist."""

    def offsets(self, partitions: Iterable[Partition], edge: Edge) -> Offsets: ...

    def committed(self, role: str) -> dict[Partition, Commit]: ...

    def running(self, roles: Iterable[str]) -> list[str]:
        """Those whose groups have members."""

    def read(
        self, partition: Partition, start: int, end: int, past_damage: bool = False
    ) -> Iterator[Entry]:
        """Raises `DamagedError` at a batch that fails its checksum, unless told to go past it."""

    def append(self, writes: Iterable[Write]) -> list[int]:
        """Returns their offsets, once all are acknowledged."""

    def trim(self, before: Offsets) -> None: ...


class TopicPlan(msgspec.Struct):
    """How to make an internal topic again, as its admin had set it up."""

    replication_factor: int
    configs: dict[str, str]


class Cluster(Logs, Protocol):
    """What founding or resharding a market needs as well."""

    def plan(self, topic: str) -> TopicPlan: ...

    def create(self, topic: str, count: int, plan: TopicPlan) -> None:
        """Unless it exists."""

    def delete(self, topics: list[str], roles: Iterable[str]) -> None:
        """Those of the topics, and of the roles' groups, that exist."""


class Share(NamedTuple):
    """A member's partitions after one rebalance, and its right to commit until the next."""

    partitions: frozenset[Partition]
    generation: int
    member: str
    followed: frozenset[Partition] = frozenset()
    """If it owns nothing, those that it is to stand by for."""
    alone: bool = True
    last: bool = True
    """Any other members are on their way out."""


class Group(Protocol):
    """One role's place in its consumer group."""

    def subscribe(self, counts: Mapping[str, int]) -> None:
        """Join, or say that the topics now have these numbers of partitions. Returns at once.

        A member that names no topic is given nothing, and may still commit.
        """

    def commit(self, share: Share, commits: Mapping[Partition, Commit]) -> bool:
        """Blocks. True if they were stored, which proves that `share` is still the latest."""

    def leave(self) -> None:
        """Blocks. The others take over now, and not after the session's timeout."""


class Transport(Protocol):
    """Calls for the event loop's thread, where the callbacks run too. Only `fetch` waits."""

    @property
    def logs(self) -> Logs: ...

    def now_us(self) -> int: ...

    def monotonic(self) -> float: ...

    def group(self, role: str, on_share: Callable[[Share], None]) -> Group: ...

    def read_from(self, partition: Partition, offset: int, hurry: bool) -> None:
        """Unless in a `hurry`, the partition's records may gather before they are fetched."""

    def stop_reading(self, partition: Partition) -> None: ...

    def fetch(self, timeout_s: float) -> list[Run]:
        """What has come, for all roles. Raises `UserError` once a write has failed for good."""

    def write(self, writes: Sequence[Write], hurry: bool, acknowledged: Callable[[], None]) -> None:
        """Writes to one partition keep their order if they agree on `hurry`."""

    def offer(self, writes: Sequence[Write]) -> None:
        """Write at once what may be lost: nothing waits for it, and a failure is passed over."""

    def frozen(
        self, make_chunks: Callable[[], Iterable[bytes]]
    ) -> AbstractContextManager[Iterator[bytes]]:
        """The chunks that memory gives as it is now, for a thread to read later."""


def bounds(logs: Logs, partition: Partition) -> tuple[int, int]:
    """The first offset that a partition still holds, and the next that it will give out."""
    first = logs.offsets([partition], "first")[partition]
    return first, logs.offsets([partition], "end")[partition]


def partitions_of(counts: Mapping[str, int]) -> list[Partition]:
    return [Partition(topic, n) for topic, count in sorted(counts.items()) for n in range(count)]
