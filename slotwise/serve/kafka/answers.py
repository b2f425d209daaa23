"""What a server hears from a market on Kafka, and which call each answer is for.

The link's threads call the two `hear_` methods. All else belongs to the event loop.
"""

import asyncio
from collections import OrderedDict
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from itertools import islice
from typing import Any
from weakref import WeakValueDictionary

import msgspec

from solver.inputs.messages import Refusal
from streams.kafka import Topics
from streams.kafka.admin import Offsets
from streams.kafka.positions import Position
from streams.kafka.publisher import Publisher
from streams.kafka.reader import Repeats, read_as
from streams.messages import Reject

_MOST_REJECTS = 100_000

_Place = tuple[str | None, int | None, int | None]  # Topic, partition and offset.


class _Amount(msgspec.Struct, gc=False):
    amount_micros: int


class Call:
    """A query or an inquiry that waits."""

    def __init__(self, answers: "Answers") -> None:
        self._answers = answers
        self.heard = asyncio.Queue[bytes | BaseException]()

    def ask(self, publisher: Publisher, raw: bytes) -> None:
        answers = self._answers
        sent = publisher.submit(raw, publisher.topics.queries)
        sent.add_done_callback(
            lambda _: answers.loop.call_soon_threadsafe(answers.place, self, sent)
        )

    async def answer(self) -> bytes:
        if isinstance(answer := await self.heard.get(), BaseException):
            raise answer
        return answer


class Answers:
    loop: asyncio.AbstractEventLoop

    def __init__(self, topics: Topics) -> None:
        self.billed_micros = 0
        self.rejects_heard = 0
        self._topics = topics
        self._repeats = Repeats(100_000)
        self._waiting: dict[tuple[str, bytes], Call] = {}  # By the answer's topic and key.
        self._sent: WeakValueDictionary[_Place, Call] = WeakValueDictionary()
        self._rejects: OrderedDict[_Place, Reject] = OrderedDict()
        self._positions: Offsets = {}

    def hear_answers(self, records: list[Any], positions: Offsets) -> None:
        """Allocations, replies and rejects, and how far each partition has now been read."""
        # With many servers most answers are for the others, and are not worth waking the loop.
        rejects = self._topics.rejects
        ours = [r for r in records if r.topic() == rejects or (r.topic(), r.key()) in self._waiting]
        if ours or not records:
            self.loop.call_soon_threadsafe(self._take, ours, positions)

    def hear_charges(self, records: list[Any], positions: Offsets) -> None:
        for value in self._repeats.drop(record.value() for record in records):
            if charge := read_as(_Amount, value):
                self.billed_micros += charge.amount_micros

    @contextmanager
    def expecting(self, topic: str, key: str) -> Iterator[Call]:
        call, at = Call(self), (topic, key.encode())
        if self._waiting.setdefault(at, call) is not call:
            raise Refusal("duplicate_query", "id: a query with this id is being answered")
        try:
            yield call
        finally:
            del self._waiting[at]

    def place(self, call: Call, sent: Future[Position]) -> None:
        """A reject names a position, and may be heard before that is known, or after."""
        if failure := sent.exception():
            call.heard.put_nowait(failure)
        elif reject := self._rejects.get(place := (self._topics.queries, *sent.result())):
            call.heard.put_nowait(_refusal(reject))
        elif sent.result().offset is not None:
            self._sent[place] = call

    def refusal(self, topic: str, since: int, position: Position, raw: bytes) -> Refusal | None:
        """Of a message that has been applied, and was sent when `rejects_heard` was `since`."""
        if position.offset is None:
            recent = islice(reversed(self._rejects.values()), self.rejects_heard - since)
            fitting = (r for r in recent if r.topic == topic and position.is_answered_by(r, raw))
            reject = next(fitting, None)
        else:
            reject = self._rejects.get((topic, *position))
        return _refusal(reject) if reject else None

    def has_read(self, ends: Offsets) -> bool:
        return all(self._positions.get(at, 0) >= end for at, end in ends.items())

    def forget_positions(self) -> None:
        """A topic that is made again starts over."""
        self._rejects.clear()
        self._positions.clear()

    def _take(self, records: list[Any], positions: Offsets) -> None:
        for record in records:
            if record.topic() == self._topics.rejects:
                self._note(read_as(Reject, record.value()))
            elif call := self._waiting.get((record.topic(), record.key())):
                call.heard.put_nowait(record.value())
        self._positions |= positions

    def _note(self, reject: Reject | None) -> None:
        if reject is None or reject.offset is None:
            return
        place = reject.topic, reject.partition, reject.offset
        self.rejects_heard += place not in self._rejects
        self._rejects[place] = reject
        if len(self._rejects) > _MOST_REJECTS:
            self._rejects.popitem(last=False)
        if call := self._sent.get(place):
            call.heard.put_nowait(_refusal(reject))


def _refusal(reject: Reject) -> Refusal:
    return Refusal(reject.code, reject.reason)
