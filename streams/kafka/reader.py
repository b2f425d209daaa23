"""Reading topics outside any consumer group, and dropping the records that a crash repeated."""

import hashlib
import logging
import time
from collections.abc import Iterable, Iterator
from typing import Any, Self, TypeVar

import msgspec
from confluent_kafka import Consumer, KafkaError, TopicPartition

from streams.errors import UserError
from streams.formats import UNREADABLE
from streams.kafka.admin import Admin, Offsets
from streams.kafka.clients import KafkaUnavailable
from streams.kafka.connection import Connection
from streams.kafka.librdkafka import consumer_base, damaged, is_damage, plain_error
from streams.kafka.topics import Topics

log = logging.getLogger(__name__)

T = TypeVar("T")

_SILENCE_SECONDS = 60
_MOST_AT_ONCE = 10_000
_CONSUMER = {
    "auto.offset.reset": "earliest",
    "fetch.wait.max.ms": 100,
    "fetch.error.backoff.ms": 100,
    "fetch.queue.backoff.ms": 10,
}


class Reader:
    """Every partition of some topics, for one thread.

    Without `from_start` it reads what is written after it was made. It waits up to `timeout`
    seconds for a worker that is still creating the topics.
    """

    def __init__(
        self,
        connection: Connection,
        topics: list[str],
        from_start: bool = True,
        timeout: float = 30,
    ) -> None:
        with Admin(connection, Topics()) as admin:
            admin.await_topics(topics, timeout)
            offsets = (admin.start_offsets if from_start else admin.stable_offsets)(*topics)
        self._open(connection, offsets)

    @classmethod
    def at(cls, connection: Connection, offsets: Offsets) -> Self:
        """A reader of just these partitions, from these offsets."""
        reader = cls.__new__(cls)
        reader._open(connection, offsets.copy())
        return reader

    def _open(self, connection: Connection, offsets: Offsets) -> None:
        self.positions = offsets
        """The next offset in each partition."""
        self._connection = connection
        self._topics = sorted({topic for topic, _ in offsets})
        self._warned: set[int] = set()
        self._damage: UserError | None = None
        self._consumer = Consumer(
            consumer_base(connection, f"{self._topics[0]}.reader") | _CONSUMER
        )
        self._consumer.assign([TopicPartition(*at, start) for at, start in offsets.items()])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._consumer.close()

    def poll(self, timeout: float) -> list[bytes]:
        """The values that have arrived. If none has, it waits up to `timeout` seconds."""
        deadline = time.monotonic() + timeout
        while not (records := self.fetch(timeout)):
            if (timeout := deadline - time.monotonic()) <= 0:
                break
        return [record.value() for record in records]

    def until_end(self) -> Iterator[bytes]:
        """The values up to the present end. A few later ones may be read past and lost."""
        with Admin(self._connection, Topics()) as admin:
            found = admin.stable_offsets(*self._topics)
        ends = {at: found.get(at, 0) for at in self.positions}
        return (record.value() for record in self.until(ends))

    def until(self, ends: Offsets) -> Iterator[Any]:
        """The records before these offsets, one for each of the reader's partitions."""
        heard = time.monotonic()
        while any(self.positions[at] < end for at, end in ends.items()):
            records = self.fetch(0.2)
            yield from (r for r in records if r.offset() < ends[r.topic(), r.partition()])
            if records:
                heard = time.monotonic()
            elif time.monotonic() - heard > _SILENCE_SECONDS:
                raise KafkaUnavailable(f"Kafka at {self._connection.broker} stopped answering")

    def fetch(self, timeout: float) -> list[Any]:
        """The records that have arrived and have a value. It may return early with none.

        At a damaged batch it gives what came before, and from then on raises.
        """
        if self._damage:
            raise self._damage
        # `consume` alone would wait for a full batch.
        first = self._consumer.poll(timeout)
        fetched: list[Any] = [] if first is None else [first]
        fetched += self._consumer.consume(_MOST_AT_ONCE, 0)
        records = []
        for record in fetched:
            if (error := record.error()) is None:
                self.positions[record.topic(), record.partition()] = record.offset() + 1
                if len(record):
                    records.append(record)
            elif error.code() == KafkaError._PARTITION_EOF:
                self.positions[record.topic(), record.partition()] = record.offset()
            elif is_damage(error):
                self._damage = damaged(error, record.topic(), record.partition())
                break
            else:
                self._judge(error, record.topic() or ", ".join(self._topics))
        if self._damage and not records:
            raise self._damage
        return records

    def _judge(self, error: KafkaError, topic: str) -> None:
        """Raise what trying again cannot mend, and name the rest once."""
        code, failure = error.code(), plain_error(self._connection, error, topic)
        if error.fatal() or code == KafkaError.TOPIC_AUTHORIZATION_FAILED:
            raise failure
        if code != KafkaError.GROUP_AUTHORIZATION_FAILED and code not in self._warned:
            self._warned.add(code)
            log.warning("%s", failure)


def read_as(kind: type[T], value: bytes) -> T | None:
    """None for a stray record: whoever may write to a topic can put anything there."""
    try:
        return msgspec.json.decode(value, type=kind)
    except UNREADABLE:
        return None


class Repeats:
    """Remembers at least the last `capacity` distinct records, and at most twice as many.

    A repeat is the same bytes. Two different records with one id would be a fault, so both pass.
    """

    def __init__(self, capacity: int = 1_000_000) -> None:
        self._capacity = capacity
        self._newer: set[bytes] = set()
        self._older: set[bytes] = set()

    def drop(self, records: Iterable[bytes]) -> Iterator[bytes]:
        for record in records:
            digest = hashlib.blake2b(record, digest_size=15).digest()
            if digest in self._newer or digest in self._older:
                continue
            if len(self._newer) >= self._capacity:
                self._older, self._newer = self._newer, set()
            self._newer.add(digest)
            yield record
