"""Open-loop load: a query leaves when it is due, however late the earlier answers are.

Latency runs from the planned send time to the moment the answer is read, so a generator that
falls behind counts against the system. The client is librdkafka, which leaves most of the machine
to the system under test.
"""

import threading
import time
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import msgspec
from confluent_kafka import Consumer, Producer, TopicPartition

Send = tuple[str, bytes]  # Topic and value.


class Step(NamedTuple):
    """A query, and the messages that are sent with it."""

    query_id: str
    sends: list[Send]


class _Answer(msgspec.Struct, gc=False):
    """An allocation, or the query itself, passed on."""

    id: str
    query_id: str | None = None


_read_answer = msgspec.json.Decoder(_Answer).decode


class Load:
    def __init__(self, broker: str, answers_topic: str) -> None:
        common = {"bootstrap.servers": broker, "socket.nagle.disable": True, "log_level": 3}
        # Five requests in flight, as in Java's client. With librdkafka's million, what a busy
        # broker has yet to take would queue as a request per message, and never become a batch.
        sending = {"linger.ms": 0, "max.in.flight": 5, "queue.buffering.max.messages": 0}
        self._producer = Producer(common | sending)
        self._consumer = Consumer(
            {**common, "group.id": "load", "enable.auto.commit": False, "fetch.wait.max.ms": 100}
        )
        self._consumer.assign([TopicPartition(answers_topic, 0, 0)])
        self.answers: list[tuple[float, bytes]] = []
        """When each was read, and its value."""

    def close(self) -> None:
        self._consumer.close()
        self._producer.close()

    def publish(self, sends: Iterable[Send]) -> None:
        for topic, value in sends:
            self._producer.produce(topic, value)
        if self._producer.flush(60):
            raise TimeoutError("the broker did not take the load")

    def collect(self, count: int, patience_s: float) -> dict[str, float]:
        """Read `count` answers into `answers`. Returns when each query's was read."""
        self.answers = answers = []
        deadline = time.perf_counter() + patience_s
        while len(answers) < count and time.perf_counter() < deadline:
            # `consume` alone would wait for a full batch.
            if first := self._consumer.poll(0.1):
                records = [first, *self._consumer.consume(10_000, 0)]
                now = time.perf_counter()
                answers += [(now, value) for record in records if (value := record.value())]
        read = ((_read_answer(value), at) for at, value in answers)
        return {answer.query_id or answer.id: at for answer, at in read}

    def play(self, steps: Sequence[Step], rate: float, patience_s: float) -> list[float]:
        """Each query's latency in seconds; infinite if `patience_s` after the last was too soon."""
        start = time.perf_counter() + 0.05
        sender = threading.Thread(target=self._send_on_time, args=(steps, start, rate))
        sender.start()
        read_at = self.collect(len(steps), len(steps) / rate + patience_s)
        sender.join()
        return [
            read_at.get(step.query_id, float("inf")) - (start + number / rate)
            for number, step in enumerate(steps)
        ]

    def _send_on_time(self, steps: Sequence[Step], start: float, rate: float) -> None:
        for number, step in enumerate(steps):
            if (early := start + number / rate - time.perf_counter()) > 0:
                time.sleep(early)
            for topic, value in step.sends:
                self._producer.produce(topic, value)
            self._producer.poll(0)
        self.publish([])
