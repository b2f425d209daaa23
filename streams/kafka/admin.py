"""Creating a market's topics, checking those that exist, and reading their offsets.

An existing topic is never changed. One that would lose or misplace data is refused before
anything is created; one that only works less well is logged.

A request that a broker leaves unanswered is made again, of whichever broker then has the job.
"""

import logging
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Self, TypeVar

from kafka import TopicPartition, errors
from kafka.admin import ConfigResource, OffsetSpec

from streams.errors import UserError
from streams.kafka.clients import open_admin, plain_errors
from streams.kafka.connection import Connection
from streams.kafka.topics import SAFE_CONFIGS, SEGMENT_BYTES, Layout, Topics, TopicSettings

log = logging.getLogger(__name__)

Offsets = dict[tuple[str, int], int]
"""By topic and partition."""
T = TypeVar("T")

_PATIENCE_SECONDS = 30
# A hung broker keeps its connections open, so only a time limit finds it out.
_TIME_LIMITS = {
    "request_timeout_ms": 4000,
    "socket_connection_setup_timeout_ms": 3000,
    "socket_connection_setup_timeout_max_ms": 3000,
}


class Admin:
    """One market on one cluster. `client` is the KafkaAdminClient underneath."""

    def __init__(self, connection: Connection, topics: Topics) -> None:
        self.connection = connection
        self.topics = topics
        self.client = open_admin(connection)
        self._closed = False
        self.client._manager.config.update(_TIME_LIMITS)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._closed = True
        self.client.close()

    def ensure(self, settings: TopicSettings) -> Layout:
        """Check the topics that exist and create the rest. Workers may race to do so."""
        names = self.topics
        topics = (
            names.all + [names.outcomes] * settings.outcomes + [names.history] * settings.history
        )
        existing = self.partition_counts(topics)
        wanted = self._wanted_counts(settings, existing)
        for warning in self._check_configs(existing, settings):
            log.warning(warning)
        missing = {topic: count for topic, count in wanted.items() if topic not in existing}
        if missing:
            self.create(missing, settings)
            wanted = self._wanted_counts(settings, self.partition_counts(topics))
        return Layout(
            shards=wanted[names.shard_inbox],
            solvers=wanted[names.solver_inbox],
            query_partitions=wanted[names.queries],
            event_partitions=wanted[names.events],
        )

    def create(self, counts: dict[str, int], settings: TopicSettings) -> None:
        """Create topics with these partition counts, and wait for their leaders."""
        requests = {
            topic: {
                "num_partitions": count,
                "replication_factor": settings.replication_factor or -1,
                "configs": self.topics.configs(topic, settings),
            }
            for topic, count in counts.items()
        }
        for result in self.ask(self.client.create_topics, requests, raise_errors=False)["topics"]:
            error = errors.for_code(result["error_code"])
            if error not in (errors.NoError, errors.TopicAlreadyExistsError):
                cause = result["error_message"] or error.__name__
                raise UserError(f"cannot create the topic {result['name']}: {cause}")
        self.ask(self.client.wait_for_topics, list(counts), timeout_ms=60_000)

    def partition_counts(self, topics: Iterable[str] | None = None) -> dict[str, int]:
        """Of the market's topics, or those named, that exist."""
        return {topic["name"]: len(topic["partitions"]) for topic in self._describe(topics)}

    def topic_ids(self, topics: Iterable[str] | None = None) -> dict[str, str]:
        """Of the same. One that is deleted and made again gets another; before Kafka 2.8, ""."""
        return {topic["name"]: str(topic.get("topic_id") or "") for topic in self._describe(topics)}

    def await_topics(self, topics: list[str], timeout: float) -> dict[str, int]:
        """Partition counts, once a worker that is still starting has created the topics."""
        started, announced = time.monotonic(), False
        while True:
            counts = self.partition_counts(topics)
            missing = [topic for topic in topics if topic not in counts]
            if not missing:
                return counts
            waited = time.monotonic() - started
            if waited >= timeout:
                raise UserError(
                    f"no topic {missing[0]} at {self.connection.broker}: "
                    "`slotwise worker` creates it, so start one or check --prefix"
                )
            if waited > 3 and not announced:
                log.warning("Waiting for `slotwise worker` to create %s", missing[0])
                announced = True
            time.sleep(0.2)

    def start_offsets(self, *topics: str) -> Offsets:
        return self.ask(self._offsets, topics, OffsetSpec.EARLIEST)

    def end_offsets(self, *topics: str) -> Offsets:
        """High-water marks, which count the records that an open transaction holds up."""
        return self.ask(self._offsets, topics, OffsetSpec.LATEST)

    def stable_offsets(self, *topics: str) -> Offsets:
        """Where a reader has to stop: at the end, or at the first open transaction."""
        return self.ask(self._offsets, topics, OffsetSpec.LATEST, "read_committed")

    def offsets_at(self, topic: str, time_ms: int) -> Offsets:
        """Of the first records stamped then or later, or else the ends."""
        ends, found = self.end_offsets(topic), self.ask(self._offsets, [topic], time_ms)
        return ends | {at: offset for at, offset in found.items() if offset >= 0}

    def committed_offsets(self, role: str) -> Offsets:
        """How far the workers in a role have got, with all their output acknowledged."""
        group = self.topics.group(role)
        found = self.ask(self.client.list_group_offsets, group)[group]
        return {(at.topic, at.partition): done.offset for at, done in found.items()}

    def ask(self, request: Callable[..., T], *arguments: Any, **options: Any) -> T:
        """Call a method of `client` that is safe to repeat, outlasting a change of leaders."""
        deadline = time.monotonic() + _PATIENCE_SECONDS
        with plain_errors(self.connection):
            while not self._closed:
                try:
                    return request(*arguments, **options)
                except errors.KafkaError as error:
                    if not _may_pass(error) or time.monotonic() > deadline:
                        raise
                self._forget_brokers()
                time.sleep(0.1)
        raise UserError("the client is closed")

    def _forget_brokers(self) -> None:
        """kafka-python would go on asking the first coordinator and controller that it found."""
        cluster = self.client._manager.cluster
        cluster._coordinators.clear()
        cluster.request_update()
        self.client._controller_id = None

    def _describe(self, topics: Iterable[str] | None) -> list[Any]:
        return self.ask(self._existing, list(topics or self.topics.all))

    def _existing(self, topics: Iterable[str]) -> list[Any]:
        described = self.client.describe_topics(list(topics))
        for topic in described:
            if topic["error_code"] == errors.TopicAuthorizationFailedError.errno:
                raise errors.TopicAuthorizationFailedError(topic["name"])
        return [topic for topic in described if topic["partitions"]]

    def _offsets(
        self, topics: Iterable[str], spec: Any, isolation: str = "read_uncommitted"
    ) -> Offsets:
        specs = {
            TopicPartition(topic["name"], index): spec
            for topic in self._existing(topics)
            for index in range(len(topic["partitions"]))
        }
        found = self.client.list_partition_offsets(specs, isolation)
        return {(at.topic, at.partition): answer.offset for at, answer in found.items()}

    def _wanted_counts(self, settings: TopicSettings, existing: dict[str, int]) -> dict[str, int]:
        names = self.topics
        if existing.get(names.advertisers, 1) != 1:
            raise UserError(
                f"{names.advertisers} has {existing[names.advertisers]} partitions, but updates "
                "keep their order only in one: delete it, and a worker makes it again. Then send "
                "again the updates that no router had read"
            )
        wanted = dict.fromkeys(names.all, settings.partitions or 1)
        wanted[names.advertisers] = wanted[names.rejects] = 1
        if settings.outcomes:
            wanted[names.outcomes] = existing.get(names.charges, wanted[names.charges])
        if settings.history:
            wanted[names.history] = 1
        for flag, asked, inbox, snapshots in (
            ("--shards", settings.shards, names.shard_inbox, names.shard_snapshots),
            ("--solvers", settings.solvers, names.solver_inbox, names.solver_snapshots),
        ):
            count = existing.get(inbox) or existing.get(snapshots) or asked or 1
            if asked not in (None, count):
                raise UserError(
                    f"{flag} is {asked}, but the market {names.prefix!r} has {count}: start with "
                    f"{flag} {count}, or stop every worker and run "
                    f"`slotwise reshard {flag} {asked}`"
                )
            if existing.get(snapshots, count) != count:
                raise UserError(
                    f"{snapshots} has {existing[snapshots]} partitions and {inbox} has {count}, "
                    "but they must be equal: if `slotwise reshard` was cut short, run it again"
                )
            wanted[inbox] = wanted[snapshots] = count
        return wanted | existing

    def _check_configs(self, existing: dict[str, int], settings: TopicSettings) -> list[str]:
        """Refuse what loses data, and return warnings about the rest."""
        names, warnings = self.topics, list[str]()
        for topic, actual in self._configs(existing).items():
            if topic in names.inputs:
                warnings += self._check_input(topic, actual)
            elif topic not in names.internal:
                _require(topic, actual, SAFE_CONFIGS)
            else:
                needed = names.configs(topic, settings)
                del needed["segment.bytes"]
                _require(topic, actual, needed)
                if int(actual.get("segment.bytes") or 0) > 4 * SEGMENT_BYTES:
                    warnings.append(
                        f"{topic} has segment.bytes={actual['segment.bytes']}, so what the workers "
                        f"trim stays on disk for long: set segment.bytes={SEGMENT_BYTES} on it"
                    )
        asked = settings.partitions
        if asked and (count := existing.get(names.queries, asked)) != asked:
            warnings.append(f"--partitions {asked} is ignored: {names.queries} has {count}")
        return warnings

    def _check_input(self, topic: str, actual: dict[str, Any]) -> Iterator[str]:
        if "compact" in (policy := actual["cleanup.policy"]):
            danger = (
                f"{topic} has cleanup.policy={policy}, but a message never replaces the one before "
                "it, so compaction can drop a budget, a pause or a click that no router has read: "
                "set cleanup.policy=delete on the topic"
            )
            # To stop a market that is running would do more harm than the risk does.
            if not any(self.end_offsets(*self.topics.internal).values()):
                raise UserError(danger)
            yield danger
        if actual["message.timestamp.type"] != "LogAppendTime":
            yield (
                f"{topic} lacks message.timestamp.type=LogAppendTime, "
                "so its messages are timed from when the router reads them"
            )

    def _configs(self, topics: Iterable[str]) -> dict[str, dict[str, Any]]:
        resources = [ConfigResource("TOPIC", topic) for topic in topics]
        if not resources:
            return {}
        described = self.ask(self.client.describe_configs, resources, config_filter="all")
        configs = {
            topic: {key: entry["value"] for key, entry in entries.items()}
            for topic, entries in described.get("topic", {}).items()
        }
        for resource in resources:
            if not configs.get(resource.name):
                raise UserError(f"cannot check {resource.name}: allow DescribeConfigs on it")
        return configs


def _may_pass(error: Any) -> bool:
    # The second is a partition without a leader, or with one that has only just joined.
    return error.retriable or isinstance(error, errors.UnknownBrokerIdError)


def _require(topic: str, actual: dict[str, Any], needed: dict[str, str]) -> None:
    for key, value in needed.items():
        has = actual[key]
        if not (int(has) >= int(value) if key == "max.message.bytes" else has == value):
            raise UserError(
                f"{topic} has {key}={has}, which is not safe for it: set {key}={value} on the topic"
            )
