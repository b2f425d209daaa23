"""Writing input messages to their topics, and learning when the workers have applied them.

Messages are passed on as they are: the workers judge them. Kafka's answers are taken, and the
callbacks run, inside `publish`, `flush` and `serve`. Threads may share a publisher if they write
with `submit`, while one of them calls `serve`.
"""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import Any, Self, TypeVar

import msgspec
from confluent_kafka import KafkaError, KafkaException, Producer

from streams.errors import UserError
from streams.kafka.admin import Admin, Offsets
from streams.kafka.clients import KafkaUnavailable, aside
from streams.kafka.connection import Connection
from streams.kafka.librdkafka import client_config, plain_error
from streams.kafka.positions import Position
from streams.kafka.reader import Reader, read_as
from streams.kafka.topics import MAX_RECORD_BYTES, Topics
from streams.messages import MAX_MESSAGE_BYTES, Reject, decode
from streams.messages.inbound import TOPICS

T = TypeVar("T")

ANY_PARTITION = -1

TOPIC_OF_TYPE = {kind: topic for topic, kinds in TOPICS.items() for kind in kinds}
_PRODUCER = {
    "enable.idempotence": True,
    "linger.ms": 0,
    "message.max.bytes": MAX_RECORD_BYTES,
    "message.timeout.ms": 60_000,
    # `publish` bounds the queue by flushing, and a caller of `submit` by waiting for its answer.
    "queue.buffering.max.messages": 0,
    "queue.buffering.max.kbytes": 2**31 - 1,
}
_MAX_UNFLUSHED_BYTES = 4 * 2**20
_LONGEST_CHAIN = 6
_LEAST_WAIT_S = 2  # For one answer from Kafka, however short the caller's timeout.


class _Typed(msgspec.Struct, gc=False):
    type: str


def type_of(raw: bytes) -> str:
    """Raises Refusal for a message without a known one."""
    typed = read_as(_Typed, raw) if len(raw) <= MAX_MESSAGE_BYTES else None
    if typed and typed.type in TOPIC_OF_TYPE:
        return typed.type
    decode(raw)
    raise AssertionError("a message without a known type was decoded")


class Publisher:
    """Waits up to `timeout` seconds for a worker that is still creating the topics."""

    def __init__(self, connection: Connection, topics: Topics, timeout: float = 30) -> None:
        self.topics = topics
        self.admin = Admin(connection, topics)
        try:
            self.admin.await_topics(topics.inputs, timeout)
            self._producer = self._new_producer()
            # Otherwise the first message waits half a second for the producer's id.
            with suppress(KafkaException):
                self._producer.list_topics(topics.queries, timeout=1)
        except BaseException:
            self.admin.close()
            raise
        self._lock = threading.Lock()
        self._closed = False
        self._written: dict[tuple[str, int], int | None] = {}
        self._unplaced: Offsets = {}  # How many reports in a row have had no offset.
        self._failure: UserError | None = None
        self._unflushed_bytes = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        try:
            if failure is None:
                self.flush()
        finally:
            self.close()

    def close(self) -> None:
        """Drop what has not been flushed. No thread may be in `serve`."""
        with self._lock:
            if self._closed:
                return
            self._closed = True
        self._producer.purge()
        self._producer.close()
        self.admin.close()

    def topic_of(self, raw: bytes) -> str:
        """Where a message belongs. Raises Refusal for one that belongs nowhere."""
        return self.topics.name(TOPIC_OF_TYPE[type_of(raw)])

    def submit(
        self, raw: bytes, topic: str | None = None, partition: int = ANY_PARTITION
    ) -> Future[Position]:
        """Queue a message. The caller must watch the future returned: it holds any failure."""
        future: Future[Position] = Future()
        future.set_running_or_notify_cancel()  # What is queued cannot be called back.
        self._produce(raw, topic, partition, partial(self._resolve, future))
        return future

    def serve(self, timeout: float) -> None:
        """Resolve the futures that Kafka has answered, waiting this long for a first one."""
        self._producer.poll(timeout)

    def publish(
        self,
        raw: bytes,
        topic: str | None = None,
        partition: int = ANY_PARTITION,
        on_written: Callable[[int | None], None] | None = None,
    ) -> None:
        """Queue one message of a stream: a later `publish` or `flush` raises any failure.

        `on_written` gets the message's offset, if Kafka says it.
        """
        self._produce(raw, topic, partition, partial(self._note_outcome, on_written))
        self._unflushed_bytes += len(raw) + 1
        self.serve(0)
        if self._failure or self._unflushed_bytes > _MAX_UNFLUSHED_BYTES:
            self.flush()

    def flush(self) -> None:
        """Return once Kafka has accepted everything that `publish` was given."""
        # In short waits, between which Ctrl-C is heard. Every message times out in the end.
        while self._unflushed_bytes and not self._failure and self._producer.flush(0.2):
            pass
        self._unflushed_bytes = 0
        if self._failure is not None:
            raise self._failure

    def await_applied(self, timeout: float = 60, *, everything: bool = False) -> None:
        """Return once the shards have applied the advertiser updates published so far.

        With `everything`, queries must also be answered, and events billed and booked. `timeout`
        bounds how long Kafka or the workers may stand still, not how long a backlog may take.
        """
        self.flush()
        names = self.topics
        written = {
            at: end
            for at, end in self._written.copy().items()
            if everything or at[0] == names.advertisers
        }
        if not written:
            return
        end_of = partial(self.within, timeout, self.admin.end_offsets)
        # Where Kafka has not said a message's offset, the partition's end will do.
        routed = {at: end or end_of(at[0]).get(at, 0) for at, end in written.items()}
        self.await_commits("router", routed, timeout)
        # A role commits only after its output is acknowledged, so the inboxes now hold it.
        if not everything:
            self.await_commits("shard", end_of(names.shard_inbox), timeout)
            return
        # A click passes from its solver to a shard, and a credit from there to the other copies.
        # Follow until nothing more is written, or, as others may be sending, the longest chain.
        inboxes, passed = {"shard": names.shard_inbox, "solver": names.solver_inbox}, None
        for _ in range(_LONGEST_CHAIN):
            ends = {role: end_of(inbox) for role, inbox in inboxes.items()}
            if ends == passed:
                return
            for role in inboxes:
                self.await_commits(role, ends[role], timeout)
            passed = ends

    def within(self, timeout: float, work: Callable[..., T], *arguments: Any) -> T:
        """The result of calls to Kafka that only read, whose own patience may be longer."""
        return self.result(aside(work, *arguments), timeout)

    def result(self, future: Future[T], timeout: float) -> T:
        try:
            return future.result(min(max(timeout, _LEAST_WAIT_S), threading.TIMEOUT_MAX))
        except TimeoutError:
            raise KafkaUnavailable(
                f"Kafka at {self.admin.connection.broker} has not answered in time: "
                "check that it is running. What was sent may still take effect"
            ) from None

    def end_of_rejects(self) -> Offsets:
        return self.admin.end_offsets(self.topics.rejects)

    def rejected_updates(self, since: Offsets) -> dict[int, Reject]:
        """Those after an earlier `end_of_rejects`, by offset in the advertisers topic."""
        if not since or self.end_of_rejects() == since:
            return {}
        with Reader.at(self.admin.connection, since) as reader:
            rejects = filter(None, (read_as(Reject, raw) for raw in reader.until_end()))
            updates = (each for each in rejects if each.topic == self.topics.advertisers)
            return {each.offset: each for each in updates if each.offset is not None}

    def _new_producer(self) -> Producer:
        return Producer(client_config(self.admin.connection) | _PRODUCER)

    def _produce(
        self, raw: bytes, topic: str | None, partition: int, report: Callable[[Any, Any], None]
    ) -> None:
        topic = topic or self.topic_of(raw)
        with self._lock:
            if self._closed:
                raise UserError("the client is closed")
            try:
                self._producer.produce(topic, raw, partition=partition, on_delivery=report)
            except KafkaException as error:
                if error.args[0].code() == KafkaError._FATAL:  # It would refuse for ever.
                    with suppress(KafkaException):
                        self._producer.poll(0)
                    self._producer = self._new_producer()
                raise plain_error(self.admin.connection, error.args[0], topic) from None

    def _outcome(self, error: Any, record: Any) -> Position | UserError:
        if error is not None:
            return plain_error(self.admin.connection, error, record.topic())
        at, offset = (record.topic(), record.partition()), record.offset()
        # A batch whose first offset is -1 has the rest counted on from there. No true offset can be
        # that low, as those records stand before it.
        unplaced = self._unplaced.pop(at, 0)
        if offset is None or offset < unplaced:
            offset, self._unplaced[at] = None, unplaced + 1
        # The latest, not the highest: a topic that is made again starts over.
        self._written[at] = None if offset is None else offset + 1
        return Position(record.partition(), offset)

    def _resolve(self, future: Future[Position], error: Any, record: Any) -> None:
        if isinstance(outcome := self._outcome(error, record), UserError):
            future.set_exception(outcome)
        else:
            future.set_result(outcome)

    def _note_outcome(
        self, then: Callable[[int | None], None] | None, error: Any, record: Any
    ) -> None:
        if isinstance(outcome := self._outcome(error, record), UserError):
            self._failure = self._failure or outcome
        elif then is not None:
            then(outcome.offset)

    def await_commits(self, role: str, ends: Offsets, timeout: float) -> None:
        """Return once a role has committed these offsets. Raises if it stands still too long."""
        done: Offsets = {}
        least_behind, deadline = sum(ends.values()), time.monotonic() + timeout
        while True:
            with suppress(KafkaUnavailable):
                done = self.within(deadline - time.monotonic(), self.admin.committed_offsets, role)
            behind = sum(max(0, end - done.get(at, 0)) for at, end in ends.items())
            if behind == 0:
                return
            if behind < least_behind:
                least_behind, deadline = behind, time.monotonic() + timeout
            elif time.monotonic() > deadline:
                raise UserError(
                    f"the messages are in Kafka, but no {role} has taken them for {timeout:g} s: "
                    + self.within(0, self._likely_cause, ends)
                )
            time.sleep(0.03)

    def _likely_cause(self, ends: Offsets) -> str:
        topics = {topic for topic, _ in ends}
        present, stable = self.admin.end_offsets(*topics), self.admin.stable_offsets(*topics)
        for at, end in ends.items():
            if stable.get(at, 0) < end <= present.get(at, 0):
                return f"another producer's open transaction holds up {at[0]}"
        return f"is `slotwise worker` running with --prefix {self.topics.prefix}?"
