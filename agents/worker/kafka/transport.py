"""Fetching and producing for all of a process's roles, on librdkafka.

The cost of Kafka is per request, in the client and in the broker. So what a page waits for has a
consumer and a producer that never wait, and all else a pair that lets records gather.
"""

import asyncio
import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import groupby
from operator import methodcaller
from typing import Any

from confluent_kafka import (
    TIMESTAMP_LOG_APPEND_TIME,
    Consumer,
    KafkaError,
    KafkaException,
    Message,
    Producer,
    TopicPartition,
)

from agents.router import DAMAGED, MAX_ENVELOPE_BYTES, Record
from agents.settings import Layout
from agents.worker.kafka.forking import forked
from agents.worker.kafka.group import KafkaGroup
from agents.worker.kafka.logs import (
    TRACEPARENT,
    KafkaLogs,
    consumer_config,
    produce,
    producer_config,
)
from agents.worker.logs import facts
from agents.worker.transport import Partition, Run, Share, Write
from streams.clock import Clock
from streams.errors import UserError
from streams.inbox import Envelope
from streams.kafka.librdkafka import damaged, is_damage, plain_error

GATHER_MS = 20
_GATHER_S = GATHER_MS / 1000
_FETCH_RECORDS = 5000
# An acknowledgement cannot end the wait for a fetch, and the time of an allocation's is measured.
_AWAIT_ACK_S = 0.001
_GONE = (KafkaError._AUTO_OFFSET_RESET, KafkaError.OFFSET_OUT_OF_RANGE, KafkaError._LOG_TRUNCATION)
_UNREADABLE = (KafkaError._NOT_IMPLEMENTED, KafkaError._UNDERFLOW)
# For a name that is not UTF-8 the client returns a half-made list with its error. A plain call,
# once the interpreter has specialised it, would hand that on, and the process would crash.
_headers = methodcaller("headers")

log = logging.getLogger("slotwise.worker")


class KafkaTransport:
    frozen = staticmethod(forked)
    monotonic = staticmethod(time.monotonic)

    def __init__(self, logs: KafkaLogs, layout: Layout, clock: Clock) -> None:
        self.logs = logs
        self.now_us = clock.now_us
        self._shards = layout.shards
        connection, topics = logs.connection, logs.topics
        logged = {"logger": logging.getLogger("librdkafka"), "log_level": 4}
        consumer = consumer_config(connection, topics.group("reader")) | logged
        # A write is tried until it is taken or refused. Meanwhile its role stops reading.
        producer = producer_config(connection) | logged | {"message.timeout.ms": 0}
        # Once it has fetched anything it rests. While there is nothing, it costs nothing.
        resting = {"queued.min.messages": 1, "fetch.queue.backoff.ms": GATHER_MS}
        hasty = {"enable.idempotence": False, "acks": 1, "message.timeout.ms": 5000}
        # All are made now: with OAuth each takes a second, which the loop cannot spare.
        self._consumer = Consumer(consumer)
        self._slow_consumer = Consumer(consumer | resting)
        self._producer = Producer(producer)
        self._slow_producer = Producer(producer | {"linger.ms": GATHER_MS})
        self._offering = Producer(producer | hasty)
        self._allocations = topics.allocations
        self._inputs, self._inboxes = topics.inputs, topics.internal
        self._reading: dict[Partition, tuple[Consumer, int]] = {}  # With the next offset.
        self._gathered_at = self._wrote_at = 0.0
        self._unacknowledged_pages = 0
        self._failure: UserError | None = None

    def group(self, role: str, on_share: Callable[[Share], None]) -> KafkaGroup:
        loop = asyncio.get_running_loop()

        def hear(news: Share | Exception) -> None:
            if isinstance(news, Exception):
                raise news
            on_share(news)

        def tell(news: Share | Exception) -> None:
            loop.call_soon_threadsafe(hear, news)

        return KafkaGroup(self.logs, role, self._shards if role == "shard" else 1, tell)

    def read_from(self, partition: Partition, offset: int, hurry: bool) -> None:
        consumer = self._consumer if hurry else self._slow_consumer
        consumer.incremental_assign([TopicPartition(*partition, offset)])
        self._reading[partition] = consumer, offset

    def stop_reading(self, partition: Partition) -> None:
        if partition in self._reading:
            self._reading.pop(partition)[0].incremental_unassign([TopicPartition(*partition)])

    def fetch(self, timeout_s: float) -> list[Run]:
        now = time.monotonic()
        if self._unacknowledged_pages and now - self._wrote_at < _GATHER_S:
            timeout_s = min(timeout_s, _AWAIT_ACK_S)
        elif now - self._wrote_at < 5 * _GATHER_S:
            timeout_s = min(timeout_s, _GATHER_S / 2)
        first = self._consumer.poll(timeout_s)
        messages = [] if first is None else [first, *self._consumer.consume(_FETCH_RECORDS, 0)]
        self._producer.poll(0)
        if (now := time.monotonic()) - self._gathered_at >= _GATHER_S / 2:
            self._gathered_at = now
            self._slow_producer.poll(0)
            self._offering.poll(0)
            messages += self._slow_consumer.consume(_FETCH_RECORDS, 0)
        if self._failure:
            raise self._failure
        return self._runs(messages) if messages else []

    def write(self, writes: Sequence[Write], hurry: bool, acknowledged: Callable[[], None]) -> None:
        left, pages = len(writes), writes[0][0] == self._allocations

        def delivered(error: KafkaError | None, message: Message) -> None:
            nonlocal left
            if error is not None:
                self._failure = self._failure or _refusal(message.topic(), error)
            elif not (left := left - 1):
                self._unacknowledged_pages -= pages
                acknowledged()

        self._unacknowledged_pages += pages
        self._wrote_at = time.monotonic()
        producer = self._producer if hurry else self._slow_producer
        try:
            for write in writes:
                produce(producer, write, delivered)
        except KafkaException as error:
            raise self._failure or _refusal(write[0], error.args[0]) from None

    def offer(self, writes: Sequence[Write]) -> None:
        with suppress(KafkaException):
            for topic, number, key, value, *_ in writes:
                self._offering.produce(topic, value, key, number)

    def _runs(self, messages: list[Message]) -> list[Run]:
        by_partition: dict[tuple[str | None, int | None], list[Message]] = {}
        for topic, of_topic in groupby(messages, Message.topic):
            for number, stretch in groupby(of_topic, Message.partition):
                by_partition.setdefault((topic, number), []).extend(stretch)
        runs = []
        for (topic, number), some in by_partition.items():
            partition = Partition(topic or "", number or 0)
            if partition not in self._reading:
                for message in some:
                    self._note(message.error(), topic)
            elif run := self._run(partition, some):
                runs.append(run)
        return runs

    def _run(self, partition: Partition, messages: list[Message]) -> Run | None:
        consumer, start = self._reading[partition]
        records: list[Record] = []
        envelopes: dict[int, Envelope] = {}
        end, is_input = start, partition.topic in self._inputs
        for _, alike in groupby(messages, lambda message: message.error() is None or id(message)):
            some: list[Any] = list(alike)  # Records in a row, or one error.
            if (error := some[0].error()) is None:
                if some[0].offset() < end:
                    some = [message for message in some if message.offset() >= end]
                records += self._records(some)
                envelopes.update(_envelopes(some) if is_input else ())
                end = some[-1].offset() + 1 if some else end
            elif error.code() == KafkaError._PARTITION_EOF:
                end = max(end, some[-1].offset())  # Past markers, aborted records, emptied batches.
            elif error.code() in _GONE:
                self.stop_reading(partition)
                return Run(partition, [], None)
            elif is_damage(error) or error.code() in _UNREADABLE:
                if partition.topic in self._inboxes:
                    raise damaged(error, *partition)
                where = facts(partition=str(partition), offset=end, cause=error.str())
                log.error("cannot unpack a record", extra=where)
                records.append((end, DAMAGED, self.now_us()))
                end += 1
                consumer.seek(TopicPartition(*partition, end))
                break
            else:
                self._note(error, partition.topic)
        self._reading[partition] = consumer, end
        return Run(partition, records, end, envelopes) if end > start else None

    def _records(self, messages: list[Message]) -> Iterator[Any]:
        """By column, so that the loops over the messages run in C."""
        times_us = [
            at_ms * 1000 if kind == TIMESTAMP_LOG_APPEND_TIME else self.now_us()
            for kind, at_ms in map(Message.timestamp, messages)
        ]
        offsets, values = map(Message.offset, messages), map(Message.value, messages)
        return zip(offsets, values, times_us, strict=True)

    def _note(self, error: KafkaError | None, topic: str | None) -> None:
        """librdkafka tries again by itself, which helps unless it has been refused."""
        if error is None or error.code() == KafkaError._PARTITION_EOF:
            return
        if error.fatal() or error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
            raise plain_error(self.logs.connection, error, topic)
        logging.getLogger("librdkafka").warning("%s", error.str())


def _envelopes(messages: list[Any]) -> Iterator[tuple[int, Envelope]]:
    most = MAX_ENVELOPE_BYTES + 1  # Enough for the router to see that it is too long.
    for message in messages:
        # One name that is not UTF-8 hides all the headers, and must not stop the reader. Asking
        # for those a second time would crash the process.
        try:
            headers = _headers(message)
        except (UnicodeDecodeError, SystemError):
            headers = None
        key, traceparent = message.key(), dict(headers).get(TRACEPARENT) if headers else None
        if key is not None or traceparent is not None:
            yield message.offset(), Envelope(key and key[:most], traceparent and traceparent[:most])


def _refusal(topic: str | None, error: KafkaError) -> UserError:
    return UserError(f"Kafka did not take a write to {topic}: {error.str()}")
