"""How a market stands, by Kafka's own account: what waits, and what has no owner.

It takes no worker's word, so it is as true when they are dead. It needs only Describe.
"""

from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple

from confluent_kafka import (
    Consumer,
    KafkaError,
    KafkaException,
    TopicCollection,
    TopicPartition,
)
from confluent_kafka.admin import AdminClient, OffsetSpec  # type: ignore[attr-defined]

from streams.kafka.admin import Offsets
from streams.kafka.connection import Connection
from streams.kafka.librdkafka import client_config, consumer_base, passing_error
from streams.kafka.topics import Topics

_REQUEST_S = 3.0


class Standing(NamedTuple):
    lag: Counter[tuple[str, str]]
    """Records past the committed offsets, by role and the topic's short name."""
    unowned: dict[str, int]
    """By role, the partitions that are assigned to no member of its group."""
    written: Counter[str]
    """The sum of each topic's end offsets, by short name."""


class Surveyor:
    """For one thread at a time."""

    def __init__(self, connection: Connection, topics: Topics) -> None:
        self._connection, self._topics = connection, topics
        self._client: Any = None
        self._consumers: dict[str, Consumer] = {}  # By group.
        self._inputs = {
            "router": topics.inputs,
            "shard": [topics.shard_inbox],
            "solver": [topics.solver_inbox],
            "learner": [topics.outcomes],
            "historian": [topics.history],
        }

    def survey(self) -> Standing:
        """Raises `KafkaUnavailable` unless every partition's leader and every group answers."""
        try:
            if self._client is None:
                self._client = AdminClient(client_config(self._connection))
            return self._survey()
        except KafkaException as error:
            self._client = None  # What it has learnt of topics and leaders may be the cause.
            topics = f"{self._topics.prefix}.*"
            raise passing_error(self._connection, error.args[0], topics) from None

    def close(self) -> None:
        self._client = None
        while self._consumers:
            self._consumers.popitem()[1].close()

    def _survey(self) -> Standing:
        topics = self._topics
        # Answers first, so that none is seen without its query.
        answers = self._partitions([topics.allocations, topics.replies, topics.rejects])
        ends = self._offsets(answers, "latest")
        inputs = self._partitions(name for names in self._inputs.values() for name in names)
        ends |= self._offsets(inputs, "latest")
        firsts = self._offsets(inputs, "earliest")
        standing = Standing(Counter(), {}, Counter())
        for (topic, _), end in ends.items():
            standing.written[topics.short_name(topic)] += end
        for role, names in self._inputs.items():
            if partitions := [at for at in inputs if at[0] in names]:
                self._add_role(standing, role, {at: (firsts[at], ends[at]) for at in partitions})
        return standing

    def _add_role(
        self, standing: Standing, role: str, spans: dict[tuple[str, int], tuple[int, int]]
    ) -> None:
        group = self._topics.group(role)
        committed, unowned = self._committed(group, spans), spans.keys() - self._assigned(group)
        if role == "learner":
            if not committed:
                return  # The market writes its outcomes for somebody else.
            unowned &= {(self._topics.outcomes, 0)}  # Whoever has the first reads them all.
        standing.unowned[role] = len(unowned)
        for at, (first, end) in spans.items():
            waiting = end - max(committed.get(at, 0), first)
            standing.lag[role, self._topics.short_name(at[0])] += max(waiting, 0)

    def _partitions(self, topics: Iterable[str]) -> list[tuple[str, int]]:
        asked = TopicCollection(list(topics))
        answers = self._client.describe_topics(asked, request_timeout=_REQUEST_S)
        return [
            (topic, partition.id)
            for topic, answer in answers.items()
            if not _failed_with(answer, KafkaError.UNKNOWN_TOPIC_OR_PART)
            for partition in answer.result().partitions
        ]

    def _offsets(self, partitions: list[tuple[str, int]], edge: str) -> Offsets:
        if not (specs := {TopicPartition(*at): getattr(OffsetSpec, edge)() for at in partitions}):
            return {}
        answers = self._client.list_offsets(specs, request_timeout=_REQUEST_S)
        return {(at.topic, at.partition): answer.result().offset for at, answer in answers.items()}

    def _committed(self, group: str, partitions: Iterable[tuple[str, int]]) -> Offsets:
        """From a consumer that never joins.

        An AdminClient that asks for offsets while the group's coordinator moves ends the process
        with a segmentation fault, in librdkafka 2.16.
        """
        if group not in self._consumers:
            sparse = {"enable.sparse.connections": True}
            self._consumers[group] = Consumer(consumer_base(self._connection, group) | sparse)
        consumer = self._consumers[group]
        consumer.consume(1000, 0)  # Its reports of lost connections would pile up.
        found = consumer.committed([TopicPartition(*at) for at in partitions], _REQUEST_S)
        return {(at.topic, at.partition): at.offset for at in found if at.offset >= 0}

    def _assigned(self, group: str) -> set[tuple[str, int]]:
        answer = self._client.describe_consumer_groups([group], request_timeout=_REQUEST_S)[group]
        if _failed_with(answer, KafkaError.GROUP_ID_NOT_FOUND):
            return set()
        shares = [member.assignment.topic_partitions for member in answer.result().members]
        return {(at.topic, at.partition) for share in shares for at in share}


def _failed_with(answer: Any, code: int) -> bool:
    return (error := answer.exception()) is not None and error.args[0].code() == code
