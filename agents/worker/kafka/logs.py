"""The calls to Kafka that block: offsets, whole stretches of a log, and changes to topics."""

import logging
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from contextlib import closing
from functools import partial
from typing import Any, TypeVar

import kafka
from confluent_kafka import (
    Consumer,
    IsolationLevel,
    KafkaError,
    KafkaException,
    Message,
    Producer,
    TopicCollection,
    TopicPartition,
)
from confluent_kafka.admin import AdminClient, OffsetSpec  # type: ignore[attr-defined]
from kafka import errors
from kafka.admin import ConfigResource

from agents.worker.kafka.coordinator import Brokers, Coordinator
from agents.worker.transport import (
    Commit,
    Edge,
    Entry,
    Offsets,
    Partition,
    Shape,
    TopicPlan,
    Write,
)
from streams.errors import UserError
from streams.kafka import Connection, TopicSettings
from streams.kafka.admin import Admin
from streams.kafka.clients import KafkaUnavailable
from streams.kafka.librdkafka import (
    client_config,
    consumer_base,
    damaged,
    is_damage,
    passing_error,
    plain_error,
)

TRACEPARENT = "traceparent"
_REQUEST_S = 3.0
_PATIENCE_S = 30
_WRITE_S = 60
_BYTES_IN_FLIGHT = 4 << 20

log = logging.getLogger("slotwise.worker")
T = TypeVar("T")


def producer_config(connection: Connection) -> dict[str, Any]:
    """Idempotent, so that a retry neither repeats nor reorders. Sizes are the topic's to limit."""
    return client_config(connection) | {
        "enable.idempotence": True,
        "linger.ms": 0,
        "batch.size": 512 << 10,  # Under a broker's default limit. A larger record travels alone.
        "message.max.bytes": 64 << 20,
        "queue.buffering.max.messages": 2**31 - 1,
        "queue.buffering.max.kbytes": 2**31 - 1,
    }


def consumer_config(connection: Connection, group: str) -> dict[str, Any]:
    return consumer_base(connection, group) | {
        "auto.offset.reset": "error",
        "receive.message.max.bytes": 2**31 - 1,  # Whatever the topic has taken must be read.
        "queued.max.messages.kbytes": 16 << 10,
        "fetch.max.bytes": 16 << 20,
        "fetch.wait.max.ms": 100,  # A new partition has to wait for the fetch that is in flight.
        "fetch.queue.backoff.ms": 1,
        "fetch.error.backoff.ms": 100,
    }


def produce(
    producer: Producer, write: Write, delivered: Callable[[KafkaError | None, Message], None]
) -> None:
    if len(write) == 4:
        producer.produce(write[0], write[3], write[2], write[1], delivered)
    else:
        topic, number, key, value, traceparent = write
        producer.produce(topic, value, key, number, delivered, headers={TRACEPARENT: traceparent})


class KafkaLogs:
    """`Logs` and `Cluster`. Safe to share between threads."""

    def __init__(self, admin: Admin) -> None:
        self.topics = admin.topics
        self.connection = admin.connection
        self.brokers = Brokers(admin.connection)
        self._admin = admin
        self._client = AdminClient(client_config(self.connection))
        self._producer: Producer | None = None
        self._coordinators = {
            role: Coordinator(self.brokers, self.topics.group(role))
            for role in ("router", "shard", "solver", "learner")
        }

    def coordinator(self, role: str) -> Coordinator:
        return self._coordinators[role]

    def describe(self, topics: Iterable[str]) -> dict[str, Shape]:
        shapes = {}
        asked = TopicCollection(list(topics))
        for topic, answer in self._client.describe_topics(
            asked, request_timeout=_REQUEST_S
        ).items():
            error = answer.exception()
            if error and error.args[0].code() == KafkaError.UNKNOWN_TOPIC_OR_PART:
                continue
            found = self._result(answer, topic)
            origin = found.topic_id.get_most_significant_bits() % 2**62
            shapes[topic] = Shape(len(found.partitions), origin)
        return shapes

    def offsets(self, partitions: Iterable[Partition], edge: Edge) -> Offsets:
        spec = getattr(OffsetSpec, "earliest" if edge == "first" else "latest")()
        if not (specs := {TopicPartition(*partition): spec for partition in partitions}):
            return {}
        level = IsolationLevel["READ_COMMITTED" if edge == "stable" else "READ_UNCOMMITTED"]
        answers = self._client.list_offsets(
            specs, isolation_level=level, request_timeout=_REQUEST_S
        )
        return {
            Partition(at.topic, at.partition): self._result(answer, at.topic).offset
            for at, answer in answers.items()
        }

    def committed(self, role: str) -> dict[Partition, Commit]:
        group = self.topics.group(role)
        found = self._admin.ask(self._admin.client.list_group_offsets, group)[group]
        return {
            Partition(*at): Commit.stored(commit.offset, commit.metadata or "")
            for at, commit in found.items()
            if commit.offset >= 0
        }

    def read(
        self, partition: Partition, start: int, end: int, past_damage: bool = False
    ) -> Iterator[Entry]:
        if start >= end:
            return
        config = consumer_config(self.brokers.answering(), self.topics.group("reader"))
        with closing(Consumer(config)) as consumer:
            consumer.assign([TopicPartition(*partition, start)])
            while True:
                message = _next(consumer, partition)
                offset, error = message.offset() or 0, message.error()
                if error is None and offset < end:
                    at_us = message.timestamp()[1] * 1000
                    yield Entry(offset, message.key(), message.value() or b"", at_us)
                elif error and is_damage(error):
                    if not past_damage:
                        raise damaged(error, *partition)
                    log.error("%s", damaged(error, *partition))
                    # The error has its batch's first offset, and the batch would come again.
                    if (start := max(start, offset) + 1) >= end:
                        return
                    consumer.seek(TopicPartition(*partition, start))
                elif error and error.code() != KafkaError._PARTITION_EOF:
                    raise passing_error(self.connection, error, partition.topic)
                if offset + (error is None) >= end:
                    return

    def append(self, writes: Iterable[Write]) -> list[int]:
        if self._producer is None:
            limit = {"message.timeout.ms": _WRITE_S * 1000}
            self._producer = Producer(producer_config(self.connection) | limit)
        producer, offsets, failures = self._producer, list[int](), list[UserError]()
        in_flight: dict[int, int] = {}  # Sizes, by place among the writes.

        def delivered(place: int, error: KafkaError | None, message: Message) -> None:
            if error:
                failures.append(plain_error(self.connection, error, message.topic()))
            elif (offset := message.offset()) is None:  # As for a batch that was sent again.
                failures.append(KafkaUnavailable(f"{message.topic()} did not say where it wrote"))
            else:
                offsets[place] = offset
            del in_flight[place]

        def settle() -> None:
            while in_flight:
                producer.poll(0.01)  # Another thread's poll may serve our reports.
            if failures:
                self._producer = None  # It may have failed for good.
                raise failures[0]

        size = 0
        for place, write in enumerate(writes):
            topic, value = write[0], write[3]
            offsets.append(0)
            in_flight[place] = len(value)
            try:
                produce(producer, write, partial(delivered, place))
            except KafkaException as error:
                self._producer = None
                raise plain_error(self.connection, error.args[0], topic) from None
            if (size := size + len(value)) > _BYTES_IN_FLIGHT:
                settle()
                size = 0
        settle()
        return offsets

    def trim(self, before: Offsets) -> None:
        asked = {kafka.TopicPartition(*partition): offset for partition, offset in before.items()}
        self._admin.ask(self._admin.client.delete_records, asked)

    def running(self, roles: Iterable[str]) -> list[str]:
        groups = {self.topics.group(role): role for role in roles}
        described = self._admin.ask(self._admin.client.describe_groups, list(groups))
        return [role for group, role in groups.items() if described[group]["members"]]

    def instances(self, role: str) -> list[str]:
        """The names of the group's static members, dead or alive."""
        group = self.topics.group(role)
        members = self._admin.ask(self._admin.client.describe_groups, [group])[group]["members"]
        return [name for member in members if (name := member.get("group_instance_id"))]

    def plan(self, topic: str) -> TopicPlan:
        ask, client = self._admin.ask, self._admin.client
        replicas = ask(client.describe_topics, [topic])[0]["partitions"][0]["replica_nodes"]
        resources = [ConfigResource("TOPIC", topic)]
        described = ask(client.describe_configs, resources, config_filter="modified")
        own = {key: entry["value"] for key, entry in described["topic"][topic].items()}
        return TopicPlan(len(replicas), self.topics.configs(topic, TopicSettings()) | own)

    def create(self, topic: str, count: int, plan: TopicPlan) -> None:
        request = {
            "num_partitions": count,
            "replication_factor": plan.replication_factor,
            "configs": plan.configs,
        }
        ask, client = self._admin.ask, self._admin.client
        [result] = ask(client.create_topics, {topic: request}, raise_errors=False)["topics"]
        error = errors.for_code(result["error_code"])
        if error not in (errors.NoError, errors.TopicAlreadyExistsError):
            cause = result["error_message"] or error.__name__
            raise UserError(f"cannot create the topic {topic}: {cause}")
        ask(client.wait_for_topics, [topic], timeout_ms=_PATIENCE_S * 1000)
        self._client = AdminClient(client_config(self.connection))  # It had learnt otherwise.

    def delete(self, topics: list[str], roles: Iterable[str]) -> None:
        ask, client = self._admin.ask, self._admin.client
        if existing := topics and list(self._admin.partition_counts(topics)):
            ask(client.delete_topics, existing)
        groups = [self.topics.group(role) for role in roles]
        for group, error in ask(client.delete_groups, groups).items() if groups else ():
            if error not in ("OK", errors.GroupIdNotFoundError.__name__):
                raise UserError(f"cannot delete the consumer group {group}: {error}")
        self._producer = None  # Its sequence numbers were for those topics.
        deadline = time.monotonic() + _PATIENCE_S
        while existing and self._admin.partition_counts(existing):  # They linger for a moment.
            if time.monotonic() > deadline:
                raise KafkaUnavailable(f"{existing[0]} is still being deleted: run this again")
            time.sleep(0.1)

    def _result(self, answer: "Future[T]", topic: str) -> T:
        try:
            return answer.result()
        except KafkaException as error:
            raise passing_error(self.connection, error.args[0], topic) from None


def _next(consumer: Consumer, partition: Partition) -> Message:
    if (message := consumer.poll(_PATIENCE_S)) is None:
        raise KafkaUnavailable(f"{partition} sent nothing for {_PATIENCE_S} s")
    return message
