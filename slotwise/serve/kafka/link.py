"""A server's connections to a market on Kafka, and the threads that listen on them.

Everything here may block. What the threads hear goes to `Answers`, on those threads.
"""

import random
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any

from slotwise.serve.kafka.answers import Answers
from slotwise.serve.kafka.charges import ChargePages, ChargeSearch
from streams.errors import UserError
from streams.kafka import Connection, Topics, TopicSettings
from streams.kafka.admin import Admin, Offsets
from streams.kafka.clients import KafkaUnavailable
from streams.kafka.publisher import Publisher
from streams.kafka.reader import Reader

_POLL_S = 0.2
_BOOKING_S = 1
_SOLVERS_S = 10


class Link:
    """Reads one partition of the allocations, its `home`, until it is asked to read them all."""

    def __init__(self, connection: Connection, topics: Topics, answers: Answers) -> None:
        self.failure: Exception | None = None
        """Why a thread has ended. The link is then of no more use."""
        self._topics, self._answers = topics, answers
        self._closed, self._widening = threading.Event(), threading.Lock()
        self._threads: list[threading.Thread] = []
        _require_topics(connection, topics)
        self.publisher = Publisher(connection, topics)
        self.admin = self.publisher.admin
        try:
            self.shape = self.present_shape()
            self.partitions = self.admin.partition_counts([topics.allocations, topics.events])
            self.charges = ChargePages(self.admin)
            self.charge_search = ChargeSearch(self.admin, self._await_bookings)
            self.home = random.randrange(self.partitions[topics.allocations])
            self.wide = self.partitions[topics.allocations] == 1
            ends = self.admin.end_offsets(topics.allocations, topics.replies, topics.rejects)
            own = {at: end for at, end in ends.items() if not self._is_foreign(*at)}
            self._follow(own, answers.hear_answers)
            self._follow(self.admin.end_offsets(topics.charges), answers.hear_charges)
            self._repeat(lambda: self.publisher.serve(_POLL_S), ExitStack())
        except BaseException:
            self.close()
            raise

    def present_shape(self) -> object:
        """Changes when a topic is made again, or gets more partitions."""
        topics = [*self._topics.inputs, *self._topics.outputs, self._topics.replies]
        return self.admin.topic_ids(topics), self.admin.partition_counts(topics)

    def widen(self) -> None:
        """From now on read every allocation, as a caller's own query id may fall anywhere."""
        with self._widening:
            if not self.wide and not self._closed.is_set():
                ends = self.admin.end_offsets(self._topics.allocations)
                foreign = {at: end for at, end in ends.items() if self._is_foreign(*at)}
                self._follow(foreign, self._answers.hear_answers)
                self.wide = True

    def await_applied(self, ends: Offsets, timeout: float) -> Offsets:
        """Wait until the workers have applied one input topic up to `ends`.

        Returns where the rejects end, with any of those messages' among them.
        """
        topics, wait, end_of = self._topics, self.publisher.await_commits, self.admin.end_offsets
        wait("router", ends, timeout)
        if (topics.advertisers, 0) in ends:
            wait("shard", end_of(topics.shard_inbox), timeout)
        else:
            wait("solver", end_of(topics.solver_inbox), timeout)
            # The events are billed. A shard that is down books them later, and refuses none.
            with suppress(UserError):
                wait("shard", end_of(topics.shard_inbox), _BOOKING_S)
        return end_of(topics.rejects)

    def close(self) -> None:
        self._closed.set()
        for thread in self._threads:
            thread.join()
        self.publisher.close()

    def _await_bookings(self) -> None:
        """A solver commits an offset only once the bookings that it led to are written."""
        ends = self.admin.end_offsets(self._topics.solver_inbox)
        self.publisher.await_commits("solver", ends, _SOLVERS_S)

    def _is_foreign(self, topic: str, partition: int) -> bool:
        return topic == self._topics.allocations and partition != self.home

    def _follow(self, offsets: Offsets, hear: Callable[[list[Any], Offsets], None]) -> None:
        stack = ExitStack()
        reader = stack.enter_context(Reader.at(self.admin.connection, offsets))
        told: Offsets = {}

        def listen() -> None:
            nonlocal told
            records = reader.fetch(_POLL_S)
            if reader.positions != told:
                hear(records, told := reader.positions.copy())

        self._repeat(listen, stack)

    def _repeat(self, step: Callable[[], None], resources: ExitStack) -> None:
        def run() -> None:
            try:
                with resources:
                    while not self._closed.is_set():
                        step()
            except Exception as error:
                self.failure = error

        self._threads.append(threading.Thread(target=run, name="slotwise-link", daemon=True))
        self._threads[-1].start()


def _require_topics(connection: Connection, topics: Topics) -> None:
    """Workers make all but the replies, which only a market with a server needs."""
    with Admin(connection, topics) as admin:
        existing = admin.partition_counts([*topics.all, topics.replies])
        if missing := [topic for topic in topics.all if topic not in existing]:
            raise KafkaUnavailable(f"no topic {missing[0]} yet: `slotwise worker` creates it")
        if topics.replies not in existing:
            admin.create({topics.replies: 1}, TopicSettings(retention_hours=1))
