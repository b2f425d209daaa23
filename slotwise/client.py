"""Auctions over Kafka as calls: the public `Client`.

One background thread reads allocations and rejects and hands each to the call that waits for it.
Another takes Kafka's acknowledgements. No call waits while it holds the lock, so threads do not
queue behind one another. A failure on either thread is logged, and the work is taken up again.
"""

import logging
import threading
import time
import uuid
from collections.abc import Callable, Mapping
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from functools import partial
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Self

import msgspec

from solver.inputs.messages import Query, Refusal
from streams.errors import UserError
from streams.kafka.connection import DEFAULT_BROKER, Connection
from streams.kafka.positions import Position, SentUpdates
from streams.kafka.publisher import Publisher
from streams.kafka.reader import Reader, read_as
from streams.kafka.topics import DEFAULT_PREFIX, Topics
from streams.messages import Allocation, Input, Kind, Reject, decode
from streams.messages.python import Message, encode

log = logging.getLogger(__name__)

_POLL_S = 0.2
_Answers = SimpleQueue[Allocation | Reject | BaseException]


class _Header(msgspec.Struct, gc=False):
    """Enough to tell whose record it is: most are for other clients."""

    type: str
    query_id: str = ""


class Client:
    """A market on Kafka. Make one per process, share it between threads, and close it.

    The arguments are the commands' Kafka options of the same names. Without `sasl_password` or
    `sasl_password_file`, SASL takes its password from SLOTWISE_SASL_PASSWORD. Every failure is a
    `UserError`, except that `auction` raises `TimeoutError`.
    """

    def __init__(
        self,
        broker: str = DEFAULT_BROKER,
        *,
        prefix: str = DEFAULT_PREFIX,
        tls: bool = False,
        tls_ca_file: str | Path | None = None,
        tls_cert_file: str | Path | None = None,
        tls_key_file: str | Path | None = None,
        sasl_mechanism: str | None = None,
        sasl_username: str | None = None,
        sasl_password: str | None = None,
        sasl_password_file: str | Path | None = None,
        oauth_token_url: str | None = None,
        oauth_scope: str | None = None,
        oauth_command: str | None = None,
        oauth_extensions: str | None = None,
    ) -> None:
        self._connection = Connection(
            broker,
            tls,
            tls_ca_file,
            tls_cert_file,
            tls_key_file,
            sasl_mechanism,
            sasl_username,
            sasl_password_file,
            sasl_password,
            oauth_token_url,
            oauth_scope,
            oauth_command,
            oauth_extensions,
        )
        self._topics = Topics(prefix)
        self._lock = threading.Lock()
        self._waiting: dict[str, _Answers] = {}
        self._listener: threading.Thread | None = None
        self._listening: Future[None] | None = None
        self._closed = threading.Event()
        self._publisher = Publisher(self._connection, self._topics)
        self._acknowledger = _started(self._acknowledge)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def send(self, *messages: Message, wait: bool = True, timeout: float = 60) -> None:
        """Publish input messages, each with its `type`.

        If one is malformed, none is sent. The call returns once Kafka has accepted them all and,
        with `wait`, once those for the advertisers topic are applied; it raises if the workers
        rejected one, or if they or Kafka stood still for `timeout` seconds.
        """
        publisher = self._publisher
        raws = [self._checked(message, None)[0] for message in messages]
        topics = [publisher.topic_of(raw) for raw in raws]
        updates = [number for number, to in enumerate(topics) if to == self._topics.advertisers]
        wait = wait and bool(updates)
        before = publisher.within(timeout, publisher.end_of_rejects) if wait else {}
        futures = [publisher.submit(raw, to) for raw, to in zip(raws, topics, strict=True)]
        positions = [publisher.result(future, timeout) for future in futures]
        if not wait:
            return
        publisher.await_applied(timeout)
        rejected = publisher.within(timeout, publisher.rejected_updates, before)
        sent = SentUpdates[int]()
        for number in updates:
            sent.add(number, raws[number], positions[number].offset)
        for number, reject in sent.own(rejected):
            raise UserError(f"{_name(raws[number])} was rejected: {reject.reason}")

    def auction(self, query: Message, timeout: float = 5) -> Allocation:
        """Publish a query and return its allocation. A mapping without an `id` is given one.

        After a `TimeoutError` the auction may still take place. Nothing is billed for it unless
        a win, click or purchase is sent.
        """
        deadline = time.monotonic() + timeout
        if isinstance(query, Mapping) and "id" not in query:
            query = {**query, "id": str(uuid.uuid4())}
        raw, checked = self._checked(query, "query")
        assert isinstance(checked, Query)
        answers = _Answers()
        with self._lock:
            if self._waiting.setdefault(checked.id, answers) is not answers:
                raise UserError(f"another call is waiting for the query {checked.id!r}")
        try:
            self._ensure_listener().result(_left(deadline))
            future = self._publisher.submit(raw, self._topics.queries)
            future.add_done_callback(partial(_pass_failure, answers))
            return self._await_answer(answers, raw, future, deadline)
        except (Empty, TimeoutError):
            raise TimeoutError(
                f"no allocation for the query {checked.id!r} within {timeout:g} s"
            ) from None
        finally:
            with self._lock:
                del self._waiting[checked.id]

    def close(self) -> None:
        """Release the connections. Calls that still wait for an allocation raise."""
        with self._lock:
            if self._closed.is_set():
                return
            self._closed.set()
        # A listener that is still waiting for Kafka is left to end by itself.
        if self._fail_calls(UserError("the client is closed")) and self._listener:
            self._listener.join()
        self._acknowledger.join()
        self._publisher.close()

    def _checked(self, message: Message, kind: Kind | None) -> tuple[bytes, Input]:
        if self._closed.is_set():
            raise UserError("the client is closed")
        try:
            raw = encode(message)
            return raw, decode(raw, kind, timed=False)[0]
        except Refusal as refusal:
            raise UserError(refusal.reason) from None

    def _await_answer(
        self, answers: _Answers, query: bytes, sent: Future[Position], deadline: float
    ) -> Allocation:
        while True:
            answer = answers.get(timeout=_left(deadline))
            if isinstance(answer, Allocation):
                return answer
            if isinstance(answer, BaseException):
                raise answer
            # A reject names a position, which is known only once the query is acknowledged.
            if sent.result(_left(deadline)).is_answered_by(answer, query):
                raise UserError(f"the query was rejected: {answer.reason}")

    def _acknowledge(self) -> None:
        said = None
        while not self._closed.is_set():
            try:
                self._publisher.serve(_POLL_S)
            except Exception as error:
                if said != (said := repr(error)):
                    log.exception("Cannot take Kafka's acknowledgements, and will try again")
                self._closed.wait(_POLL_S)

    def _ensure_listener(self) -> Future[None]:
        """Done once allocations are being read.

        It waits for the first auction, so that a client that only sends needs no read access.
        """
        with self._lock:
            if self._closed.is_set():
                raise UserError("the client is closed")
            if self._listening is None:
                self._listening = Future()
                self._listener = _started(partial(self._listen, self._listening))
            return self._listening

    def _listen(self, listening: Future[None]) -> None:
        try:
            names = [self._topics.allocations, self._topics.rejects]
            with Reader(self._connection, names, from_start=False) as reader:
                with suppress(InvalidStateError):
                    listening.set_result(None)
                while not self._closed.is_set():
                    for record in reader.poll(_POLL_S):
                        self._deliver(record)
        except Exception as error:
            trace = None if isinstance(error, UserError) else error
            self._fail_calls(UserError(f"cannot read allocations: {error!r}") if trace else error)
            log.error("Cannot read allocations until the next auction: %s", error, exc_info=trace)

    def _fail_calls(self, failure: Exception) -> bool:
        """Those that wait for the listener. Returns whether that had begun to read."""
        with self._lock:
            listening, self._listening = self._listening, None
            for answers in self._waiting.values():
                answers.put(failure)
        if listening is None:
            return False
        with suppress(InvalidStateError):
            listening.set_exception(failure)
        return listening.exception() is None

    def _deliver(self, record: bytes) -> None:
        if (header := read_as(_Header, record)) is None:
            return
        if header.type == "reject":
            if (reject := read_as(Reject, record)) and reject.topic == self._topics.queries:
                self._tell_all(reject)
            return
        answers = self._waiting.get(header.query_id)
        if answers is not None and (allocation := read_as(Allocation, record)):
            answers.put(allocation)

    def _tell_all(self, reject: Reject) -> None:
        with self._lock:
            for answers in self._waiting.values():
                answers.put(reject)


def _name(update: bytes) -> str:
    fields = msgspec.json.decode(update, type=dict[str, msgspec.Raw])
    kind, name = (msgspec.json.decode(fields.get(key, b"null")) for key in ("type", "id"))
    return f"the {kind}" if name is None else f"the {kind} {str(name)!r}"


def _left(deadline: float) -> float:
    return min(max(0.0, deadline - time.monotonic()), threading.TIMEOUT_MAX)


def _started(work: Callable[[], None]) -> threading.Thread:
    thread = threading.Thread(target=work, name="slotwise-client", daemon=True)
    thread.start()
    return thread


def _pass_failure(answers: _Answers, sent: Future[Position]) -> None:
    if failure := sent.exception():
        answers.put(failure)
