"""The names of a market's topics and consumer groups, and what each topic must be like.

Everything of one market starts with its prefix and a dot, so one prefixed ACL covers it.
"""

import re
from dataclasses import dataclass

from streams.errors import UserError

DEFAULT_PREFIX = "slotwise"
INPUTS = ("advertisers", "queries", "events")
OUTPUTS = ("allocations", "charges", "rejects")

# Room for a message at the limit with its framing, and for a whole producer batch.
MAX_RECORD_BYTES = 4 * 2**20
# Trimmed records leave the disk only with their whole segment, by default a gibibyte.
SEGMENT_BYTES = 64 * 2**20
# Of whatever workers write to. Compaction would keep one charge per advertiser.
SAFE_CONFIGS = {"cleanup.policy": "delete", "max.message.bytes": str(MAX_RECORD_BYTES)}


@dataclass(frozen=True)
class TopicSettings:
    """What a worker asks for. A count of None accepts what exists, and otherwise means 1."""

    shards: int | None = None
    solvers: int | None = None
    partitions: int | None = None
    """Of the queries, events, allocations and charges topics."""
    replication_factor: int | None = None
    """None is the cluster's default."""
    retention_hours: float = 168
    """Of the public topics; negative keeps everything."""
    outcomes: bool = False
    """Whether the market is to have that topic, which it otherwise does without."""
    history: bool = False
    """The same."""


@dataclass(frozen=True)
class Layout:
    """The partition counts that a market's topics really have."""

    shards: int
    solvers: int
    query_partitions: int
    event_partitions: int


@dataclass(frozen=True)
class Topics:
    """A market's names. A dot at the end of the prefix is optional."""

    prefix: str = DEFAULT_PREFIX

    def __post_init__(self) -> None:
        prefix = self.prefix.removesuffix(".")
        if not re.fullmatch(r"[A-Za-z0-9._-]{1,200}", prefix):
            raise UserError(
                f"--prefix must be 1 to 200 letters, digits, '.', '_' or '-', got {self.prefix!r}"
            )
        object.__setattr__(self, "prefix", prefix)

    def name(self, short_name: str) -> str:
        return f"{self.prefix}.{short_name}"

    def short_name(self, topic: str) -> str:
        return topic.removeprefix(f"{self.prefix}.")

    def group(self, role: str) -> str:
        """The consumer group of the workers in a role."""
        return self.name(role)

    @property
    def advertisers(self) -> str:
        return self.name("advertisers")

    @property
    def queries(self) -> str:
        return self.name("queries")

    @property
    def events(self) -> str:
        return self.name("events")

    @property
    def allocations(self) -> str:
        return self.name("allocations")

    @property
    def charges(self) -> str:
        return self.name("charges")

    @property
    def rejects(self) -> str:
        return self.name("rejects")

    @property
    def outcomes(self) -> str:
        """Optional, and so in neither `outputs` nor `all`."""
        return self.name("outcomes")

    @property
    def history(self) -> str:
        """What shards write for the historian. It is optional too."""
        return self.name("history")

    @property
    def replies(self) -> str:
        """What workers answer a server's inquiries with. It is optional too."""
        return self.name("replies")

    @property
    def shard_inbox(self) -> str:
        return self.name("shard-inbox")

    @property
    def solver_inbox(self) -> str:
        return self.name("solver-inbox")

    @property
    def shard_snapshots(self) -> str:
        return self.name("shard-snapshots")

    @property
    def solver_snapshots(self) -> str:
        return self.name("solver-snapshots")

    @property
    def inputs(self) -> list[str]:
        return [self.name(name) for name in INPUTS]

    @property
    def outputs(self) -> list[str]:
        return [self.name(name) for name in OUTPUTS]

    @property
    def internal(self) -> list[str]:
        return [self.shard_inbox, self.solver_inbox, self.shard_snapshots, self.solver_snapshots]

    @property
    def all(self) -> list[str]:
        return self.inputs + self.outputs + self.internal

    def configs(self, topic: str, settings: TopicSettings) -> dict[str, str]:
        """The Kafka configuration that a new topic gets."""
        configs = SAFE_CONFIGS.copy()
        if topic in (*self.inputs, self.shard_inbox, self.solver_inbox):
            # Arrival times and deadlines go by the broker's clock, not by each sender's.
            configs["message.timestamp.type"] = "LogAppendTime"
        if topic in self.internal:
            # Workers trim these themselves, once snapshots cover what they drop.
            kept = {"retention.ms": "-1", "retention.bytes": "-1"}
            return configs | kept | {"segment.bytes": str(SEGMENT_BYTES)}
        hours = settings.retention_hours
        configs["retention.ms"] = "-1" if hours < 0 else str(round(hours * 3_600_000))
        return configs
