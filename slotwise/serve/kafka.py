"""The server's market, when that runs on Kafka. Any number of servers can front one market.

A call publishes its message and waits: for an allocation or reply that carries its id, for a reject
that names its position, or for the workers' commits to pass it. Every wait has a limit. All state
here belongs to the event loop, to which the link's threads hand what they hear.
"""

import asyncio
import logging
import random
import threading
import time
import uuid
from collections import Counter, OrderedDict
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import asynccontextmanager, contextmanager, suppress
from typing import Any, Literal, TypeVar
from weakref import WeakValueDictionary
from zlib import crc32

import msgspec

from slotwise.serve.backend import Unavailable
from slotwise.serve.kafka_link import Link
from solver.inputs.messages import Refusal
from solver.market.snapshot.accounts import Account
from streams import inquiries
from streams.errors import UserError
from streams.inquiries import Inquiry
from streams.kafka import Connection, Topics
from streams.kafka.admin import Offsets
from streams.kafka.clients import KafkaUnavailable
from streams.kafka.publisher import Position
from streams.kafka.reader import Repeats, read_as
from streams.messages import Reject, decode

log = logging.getLogger(__name__)

T = TypeVar("T")

ANSWER_S = 5
APPLY_S = 10
_LOOK_S = 1
# Longer than it takes to find one hung broker out, and ask another.
_SILENCE_S = 6
_ASK_AGAIN_S = 1
_MOST_REFUSALS = 100_000
# Addresses and ACLs go to the log, as a reply may reach any web page.
_AWAY = "the market's Kafka cannot be used at present: the server's log says why"

_Place = tuple[str, int, int]  # Topic, partition and offset.
_Answers = asyncio.Queue[bytes | BaseException]
_read_account: Callable[[bytes], Account | None] = msgspec.json.Decoder(Account | None).decode


class _Amount(msgspec.Struct, gc=False):
    amount_micros: int


class KafkaBackend:
    secret: bytes | None = None
    window_us: int | None = None

    def __init__(self, connection: Connection, topics: Topics) -> None:
        self._connection, self._topics = connection, topics
        self.ignored_fields = Counter[str]()
        self._link: Link | None = None
        self._heard_at = 0.0
        self._last_failure = ""
        self._billed_micros = 0
        self._repeats = Repeats(100_000)
        self._waiting: dict[tuple[str, bytes], _Answers] = {}  # By the answer's topic and key.
        self._sent: WeakValueDictionary[_Place, _Answers] = WeakValueDictionary()
        self._refusals: OrderedDict[_Place, Refusal] = OrderedDict()
        self._positions: Offsets = {}
        self._next_round: dict[str, tuple[Offsets, asyncio.Task[None]]] = {}
        self._turns = {topics.advertisers: asyncio.Lock(), topics.events: asyncio.Lock()}

    async def start(self) -> None:
        self._loop = asyncio.get_running_loop()
        first = asyncio.create_task(self._look())
        await asyncio.wait([first], timeout=_LOOK_S * 3)
        if first.done() and (refused := first.result()):
            raise refused
        self._watcher = asyncio.create_task(self._watch(first))

    async def stop(self) -> None:
        self._watcher.cancel()
        await self._drop_link()

    def trouble(self) -> str | None:
        answering = self._link is not None and time.monotonic() - self._heard_at < _SILENCE_S
        return None if answering else _AWAY

    def billed_micros(self) -> int:
        return self._billed_micros

    def new_query_id(self) -> str:
        """One whose allocation will be in the partition that this server reads."""
        stem, tries = uuid.uuid4().hex, 0
        while not self._is_home(f"{stem}{tries:x}"):
            tries += 1
        return f"{stem}{tries:x}"

    async def auction(self, query_id: str, query: bytes) -> bytes:
        async with self._within(ANSWER_S) as link:
            if not link.wide and not self._is_home(query_id):
                await _aside(link.widen)
            with self._expecting(self._topics.allocations, query_id) as answers:
                self._ask(link, _untimed(query), answers)
                return await _next(answers)

    async def trial(self, query_id: str, query: bytes) -> bytes:
        decode(query, "query", timed=False)
        (body,) = await self._inquire(trial=msgspec.Raw(_untimed(query)))
        return body

    async def account(self, advertiser: str, after: int, limit: int) -> Account | None:
        try:
            (body,) = await self._inquire(advertiser=advertiser, after=after, limit=limit)
        except Refusal:
            return None  # No advertiser can have such an id.
        return _read_account(body)

    async def find(self, part: str, limit: int) -> list[str]:
        try:
            bodies = await self._inquire(find=part, limit=limit)
        except Refusal:
            return []
        return inquiries.merge_found(part, [msgspec.json.decode(body) for body in bodies], limit)

    async def submit(
        self, kind: Literal["advertiser", "event"], messages: Sequence[bytes]
    ) -> list[Refusal | None]:
        topic = self._topics.advertisers if kind == "advertiser" else self._topics.events
        checked = await asyncio.to_thread(lambda: [_checked(raw, kind) for raw in messages])
        if not (sound := [raw for raw in checked if isinstance(raw, bytes)]):
            return [each for each in checked if isinstance(each, Refusal)]
        async with self._within(APPLY_S) as link:
            # Only a partition keeps order.
            partition = random.randrange(link.partitions.get(topic, 1))
            sent = [link.publisher.submit(raw, topic, partition) for raw in sound]
            positions = await asyncio.gather(*map(asyncio.wrap_future, sent))
            await self._await_applied(link, topic, positions[-1])
        refusals = (self._refusals.get((topic, *position)) for position in positions)
        return [each if isinstance(each, Refusal) else next(refusals) for each in checked]

    async def charges(self, after: str | None, limit: int) -> tuple[list[bytes], str]:
        async with self._within(APPLY_S) as link:
            return await _aside(link.charges.page, after, limit)

    def hear_answers(self, records: list[Any], positions: Offsets) -> None:
        # With many servers most answers are for the others, and are not worth waking the loop.
        rejects = self._topics.rejects
        ours = [r for r in records if r.topic() == rejects or (r.topic(), r.key()) in self._waiting]
        if ours or not records:
            self._loop.call_soon_threadsafe(self._take, ours, positions)

    def hear_charges(self, records: list[Any], positions: Offsets) -> None:
        for value in self._repeats.drop(record.value() for record in records):
            if charge := read_as(_Amount, value):
                self._billed_micros += charge.amount_micros

    def _take(self, records: list[Any], positions: Offsets) -> None:
        for record in records:
            if record.topic() == self._topics.rejects:
                self._note(read_as(Reject, record.value()))
            elif answers := self._waiting.get((record.topic(), record.key())):
                answers.put_nowait(record.value())
        self._positions |= positions

    def _note(self, reject: Reject | None) -> None:
        if not reject or not reject.topic or reject.partition is None or reject.offset is None:
            return
        place = reject.topic, reject.partition, reject.offset
        self._refusals[place] = refusal = Refusal(reject.code, reject.reason)
        if len(self._refusals) > _MOST_REFUSALS:
            self._refusals.popitem(last=False)
        if answers := self._sent.get(place):
            answers.put_nowait(refusal)

    def _is_home(self, query_id: str) -> bool:
        if (link := self._link) is None:
            return True
        return crc32(query_id.encode()) % link.partitions[self._topics.allocations] == link.home

    @asynccontextmanager
    async def _within(self, seconds: float) -> AsyncIterator[Link]:
        if self._link is None or self.trouble():
            raise Unavailable(_AWAY)
        try:
            async with asyncio.timeout(seconds):
                yield self._link
        except TimeoutError:
            late = f"the market did not answer within {seconds} s: are its workers running?"
            raise Unavailable(self.trouble() or late) from None
        except UserError as error:
            self._log(error)
            raise Unavailable("the market cannot answer now: the server's log says why") from None

    @contextmanager
    def _expecting(self, topic: str, key: str) -> Iterator[_Answers]:
        answers, at = _Answers(), (topic, key.encode())
        if self._waiting.setdefault(at, answers) is not answers:
            raise Refusal("duplicate_query", "id: a query with this id is being answered")
        try:
            yield answers
        finally:
            del self._waiting[at]

    def _ask(self, link: Link, raw: bytes, answers: _Answers) -> None:
        sent = link.publisher.submit(raw, self._topics.queries)
        sent.add_done_callback(
            lambda _: self._loop.call_soon_threadsafe(self._placed, answers, sent)
        )

    def _placed(self, answers: _Answers, sent: Future[Position]) -> None:
        """A reject names a position, and may be heard before that is known, or after."""
        if failure := sent.exception():
            answers.put_nowait(failure)
        elif refusal := self._refusals.get(place := (self._topics.queries, *sent.result())):
            answers.put_nowait(refusal)
        else:
            self._sent[place] = answers

    async def _inquire(self, **question: Any) -> list[bytes]:
        """Each part of the reply. Replies are best effort, and asking again changes nothing."""
        inquiry = Inquiry(uuid.uuid4().hex, **question)
        parts: dict[int, bytes] = {}
        async with self._within(ANSWER_S) as link:
            with self._expecting(self._topics.replies, inquiry.id) as answers:
                while True:
                    self._ask(link, inquiries.encode(inquiry), answers)
                    with suppress(TimeoutError):
                        async with asyncio.timeout(_ASK_AGAIN_S):
                            while True:
                                reply = inquiries.read_reply(await _next(answers))
                                parts[reply.part] = bytes(reply.body)
                                if len(parts) == reply.parts:
                                    return list(parts.values())

    async def _await_applied(self, link: Link, topic: str, last: Position) -> None:
        """Calls share a round, so the workers' commits are asked for once however many wait."""
        if topic not in self._next_round:
            ends: Offsets = {}
            task = asyncio.create_task(self._round(link, topic, ends))
            # Its failure is no news if all who waited have given up.
            task.add_done_callback(lambda done: done.cancelled() or done.exception())
            self._next_round[topic] = ends, task
        ends, task = self._next_round[topic]
        ends[topic, last.partition] = max(ends.get((topic, last.partition), 0), last.offset + 1)
        await asyncio.shield(task)

    async def _round(self, link: Link, topic: str, ends: Offsets) -> None:
        async with self._turns[topic]:
            del self._next_round[topic]
            rejects = await _aside(link.await_applied, ends, APPLY_S)
        async with asyncio.timeout(APPLY_S):
            while any(self._positions.get(at, 0) < end for at, end in rejects.items()):
                await asyncio.sleep(0.005)

    async def _watch(self, first: asyncio.Task[UserError | None]) -> None:
        await first
        while True:
            await asyncio.sleep(_LOOK_S)
            await self._look()

    async def _look(self) -> UserError | None:
        """Connect, or see that the link still fits. Returns what waiting will not mend."""
        try:
            if link := self._link:
                if link.failure:
                    self._log(link.failure)
                if link.failure or await _aside(link.present_shape) != link.shape:
                    await self._drop_link()
            if self._link is None:
                self._refusals.clear()
                self._positions.clear()
                self._link = await _aside(Link, self._connection, self._topics, self)
        except UserError as error:
            self._log(error)
            return None if isinstance(error, KafkaUnavailable) else error
        self._heard_at = time.monotonic()
        return None

    async def _drop_link(self) -> None:
        link, self._link = self._link, None
        if link:
            await asyncio.to_thread(link.close)

    def _log(self, failure: Exception) -> None:
        if str(failure) != self._last_failure:
            self._last_failure = str(failure)
            log.warning("%s", failure)


async def _aside(work: Callable[..., T], *arguments: Any) -> T:
    """On a daemon thread: a call that waits for Kafka must not hold up the server's exit."""
    outcome: Future[T] = Future()
    outcome.set_running_or_notify_cancel()

    def run() -> None:
        try:
            outcome.set_result(work(*arguments))
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=run, name="slotwise-call", daemon=True).start()
    return await asyncio.wrap_future(outcome)


async def _next(answers: _Answers) -> bytes:
    if isinstance(answer := await answers.get(), BaseException):
        raise answer
    return answer


def _checked(raw: bytes, kind: Literal["advertiser", "event"]) -> bytes | Refusal:
    try:
        decode(raw, kind, timed=False)
    except Refusal as refusal:
        return refusal
    return _untimed(raw)


def _untimed(raw: bytes) -> bytes:
    """Without its `time`, by which a caller could move the clock of workers on --clock message."""
    if b'"time"' not in raw and b"\\u" not in raw:
        return raw
    if (fields := read_as(dict[str, msgspec.Raw], raw)) is None:
        return raw
    return msgspec.json.encode({name: value for name, value in fields.items() if name != "time"})
