"""The server's market, when that runs on Kafka.

A call publishes its message and waits: for an allocation or reply that carries its id, for a reject
that names its position, or for the workers' commits to pass it. Every wait has a limit. All state
here belongs to the event loop.

A server whose market is silent is not ready, but still publishes: a click in Kafka is billed later.
"""

import asyncio
import logging
import math
import random
import time
import uuid
from collections import Counter
from collections.abc import AsyncIterator, Callable, Iterable, Sequence
from contextlib import asynccontextmanager, suppress
from functools import partial
from typing import Any, Literal, NoReturn, TypeVar
from zlib import crc32

import msgspec
from prometheus_client.core import Metric

from agents.watch import LOOK_INTERVAL_S, Watch
from slotwise.serve.backend import Unavailable, no_sample, with_answers
from slotwise.serve.kafka.answers import Answers
from slotwise.serve.kafka.link import Link
from slotwise.serve.limits import DEFAULT_SAMPLE_QUERIES
from slotwise.serve.tasks import Tasks
from slotwise.whatif.baseline import Baseline
from solver.catalogue.products import StoredProduct
from solver.inputs.messages import Refusal
from solver.market.snapshot.accounts import Account
from streams import inquiries
from streams.clock import Clock
from streams.errors import UserError
from streams.inquiries import Inquiry
from streams.kafka import Connection, Topics
from streams.kafka.admin import Offsets
from streams.kafka.clients import KafkaUnavailable, aside
from streams.kafka.positions import Position
from streams.kafka.reader import read_as
from streams.messages import decode

log = logging.getLogger(__name__)

T = TypeVar("T")

ANSWER_S = 5
APPLY_S = 10
SILENT_S = 12
_IDLE_S = 3
_LOOK_S = 1
# Longer than it takes to find one hung broker out, and ask another.
_SILENCE_S = 6
_ASK_AGAIN_S = 1
_PROBE = {"text": "slotwiseprobe", "slots": 1}
# Addresses and ACLs go to the log, as a reply may reach any web page.
_AWAY = "the market's Kafka cannot be used at present: the server's log says why"
_SILENT = "the market does not answer: are its workers running?"

_read_account: Callable[[bytes], Account | None] = msgspec.json.Decoder(Account | None).decode
_read_products = msgspec.json.Decoder(list[StoredProduct]).decode


class KafkaBackend:
    secret: bytes | None = None
    window_us: int | None = None

    def __init__(
        self, connection: Connection, topics: Topics, sample_queries: int = DEFAULT_SAMPLE_QUERIES
    ) -> None:
        self._connection, self._topics, self._sample_queries = connection, topics, sample_queries
        self.ignored_fields = Counter[str]()
        self.tasks, self.clock = Tasks(), Clock()
        self._link: Link | None = None
        self._watch = Watch(connection, topics)
        self._heard_at = self._answered_at = -math.inf  # From Kafka, and by the market.
        self._last_failure = ""
        self._next_round: dict[str, tuple[Offsets, asyncio.Task[None]]] = {}
        self._turns = {topics.advertisers: asyncio.Lock(), topics.events: asyncio.Lock()}
        self._answers = Answers(topics)
        self._first_look: asyncio.Task[None] | None = None

    async def start(self) -> None:
        self._answers.loop = asyncio.get_running_loop()
        self._first_look = asyncio.create_task(self._look())
        for done in (await asyncio.wait([self._first_look], timeout=_LOOK_S * 3))[0]:
            done.result()
        self.tasks.repeat("link", self._keep_link, _LOOK_S)
        self.tasks.repeat("probe", self._probe, _LOOK_S / 4)
        self.tasks.repeat("watch", lambda: _aside(self._watch.look), LOOK_INTERVAL_S)

    async def stop(self) -> None:
        await self.tasks.cancel()
        await self._drop_link()
        await asyncio.to_thread(self._watch.close)

    def trouble(self) -> str | None:
        if self._is_away():
            return _AWAY
        return _SILENT if time.monotonic() - self._answered_at > SILENT_S else None

    def metrics(self) -> Iterable[Metric]:
        return self._watch.collect()

    async def outcomes(self, after: str | None, limit: int) -> NoReturn:
        raise Refusal("not_found", "a market on Kafka writes its outcomes to their topic")

    async def baseline_reader(self) -> Callable[[], Baseline]:
        if not self._sample_queries:
            raise no_sample()
        return partial(_read_baseline, self._connection, self._topics, self._sample_queries)

    async def backup(self) -> NoReturn:
        reason = "a market on Kafka has no folder to back up: its state is in its topics"
        raise Refusal("not_found", reason)

    def billed_micros(self) -> int:
        return self._answers.billed_micros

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
            with self._answers.expecting(self._topics.allocations, query_id) as call:
                call.ask(link.publisher, _untimed(query))
                allocation = await call.answer()
        self._answered_at = time.monotonic()
        return allocation

    async def trial(self, query_id: str, query: bytes) -> bytes:
        decode(query, "query", timed=False)
        (body,) = await self._inquire(lambda: {"trial": msgspec.Raw(_untimed(query))})
        return body

    async def account(
        self, advertiser: str, after: int, limit: int, campaign: str = "", find: str = ""
    ) -> Account | None:
        question = {"advertiser": advertiser, "campaign": campaign, "after": after, "limit": limit}
        try:
            (body,) = await self._inquire(lambda: question | {"find": find})
        except Refusal:
            return None  # No advertiser can have such an id.
        return _read_account(body)

    async def products(
        self, find: str, advertiser: str, after: str | None, limit: int, ids: Sequence[str]
    ) -> list[StoredProduct]:
        """A shard cuts a page that is too large, so only an empty one is the end."""

        def question() -> dict[str, Any]:
            page = {"after_id": found[-1].id if found else after, "limit": limit - len(found)}
            narrowed = {"find": find, "advertiser": advertiser or None, "ids": list(ids)}
            return {"products": True, **page, **narrowed}

        found: list[StoredProduct] = []
        while len(found) < limit and (some := _read_products(*await self._inquire(question))):
            found += some
        return found

    async def key_version(self, advertiser: str) -> str | None:
        (body,) = await self._inquire(lambda: {"advertiser": advertiser, "key_version": True})
        return read_as(str, body)

    async def find(self, part: str, limit: int, after: str | None = None) -> list[str]:
        try:
            bodies = await self._inquire(lambda: {"find": part, "limit": limit, "after_id": after})
        except Refusal:
            return []
        return inquiries.merge_found(part, [msgspec.json.decode(body) for body in bodies], limit)

    async def submit(
        self, kind: Literal["advertiser", "event"], messages: Sequence[bytes]
    ) -> list[Refusal | None]:
        topic = self._topics.advertisers if kind == "advertiser" else self._topics.events
        checked = await asyncio.to_thread(lambda: [_checked(raw, kind) for raw in messages])
        if not (sound := [raw for raw in checked if isinstance(raw, bytes)]):
            return with_answers(checked, ())
        async with self._within(APPLY_S) as link:
            heard = self._answers.rejects_heard
            # Only a partition keeps order.
            partition = random.randrange(link.partitions.get(topic, 1))
            sent = [link.publisher.submit(raw, topic, partition) for raw in sound]
            positions = await asyncio.gather(*map(asyncio.wrap_future, sent))
            await self._await_applied(link, topic, positions[-1])
        refusals = map(partial(self._answers.refusal, topic, heard), positions, sound)
        return with_answers(checked, refusals)

    async def charges(
        self, after: str | None, limit: int, advertiser: str | None = None
    ) -> tuple[list[bytes], str]:
        async with self._within(APPLY_S) as link:
            return await _aside(link.charges.page, after, limit, advertiser)

    async def charges_cursor(self, since: int) -> str:
        async with self._within(APPLY_S) as link:
            return await _aside(link.charges.cursor_at, since)

    async def charge_records(self, advertiser: str, charge: str) -> list[bytes]:
        async with self._within(APPLY_S) as link:
            return await _aside(link.charge_search.records, advertiser, charge)

    def _is_away(self) -> bool:
        link = self._link
        return not link or bool(link.failure) or time.monotonic() - self._heard_at > _SILENCE_S

    def _is_home(self, query_id: str) -> bool:
        if (link := self._link) is None:
            return True
        return crc32(query_id.encode()) % link.partitions[self._topics.allocations] == link.home

    @asynccontextmanager
    async def _within(self, seconds: float) -> AsyncIterator[Link]:
        if self._link is None or self._is_away():
            raise Unavailable(_AWAY)
        try:
            async with asyncio.timeout(seconds):
                yield self._link
        except TimeoutError:
            late = f"the market did not answer within {seconds} s: are its workers running?"
            raise Unavailable(_AWAY if self._is_away() else late) from None
        except UserError as error:
            self._log(error)
            raise Unavailable("the market cannot answer now: the server's log says why") from None

    async def _inquire(self, question: Callable[[], dict[str, Any]]) -> list[bytes]:
        """Each part of the reply. Replies are best effort, and asking again changes nothing."""
        name = uuid.uuid4().hex
        parts: dict[int, bytes] = {}
        async with self._within(ANSWER_S) as link:
            with self._answers.expecting(self._topics.replies, name) as call:
                while True:
                    call.ask(link.publisher, inquiries.encode(Inquiry(name, **question())))
                    with suppress(TimeoutError):
                        async with asyncio.timeout(_ASK_AGAIN_S):
                            while True:
                                reply = inquiries.read_reply(await call.answer())
                                parts[reply.part] = bytes(reply.body)
                                if len(parts) == reply.parts:
                                    return list(parts.values())

    async def _await_applied(self, link: Link, topic: str, last: Position) -> None:
        """Calls share a round, so the workers' commits are asked for once however many wait."""
        at = topic, last.partition
        if last.offset is None:
            end = (await _aside(link.admin.end_offsets, topic)).get(at, 0)
        else:
            end = last.offset + 1
        if topic not in self._next_round:
            ends: Offsets = {}
            task = asyncio.create_task(self._round(link, topic, ends))
            # Its failure is no news if all who waited have given up.
            task.add_done_callback(lambda done: done.cancelled() or done.exception())
            self._next_round[topic] = ends, task
        ends, task = self._next_round[topic]
        ends[at] = max(ends.get(at, 0), end)
        await asyncio.shield(task)

    async def _round(self, link: Link, topic: str, ends: Offsets) -> None:
        async with self._turns[topic]:
            del self._next_round[topic]
            rejects = await _aside(link.await_applied, ends, APPLY_S)
        async with asyncio.timeout(APPLY_S):
            while not self._answers.has_read(rejects):
                await asyncio.sleep(0.005)

    async def _probe(self) -> None:
        """Only an answer shows that a market answers, so an idle server asks for one."""
        if time.monotonic() - self._answered_at > _IDLE_S:
            with suppress(Unavailable):
                # A new id for each try, so that one dead solver among others is no silence.
                await self._inquire(lambda: {"trial": {"id": uuid.uuid4().hex} | _PROBE})
                self._answered_at = time.monotonic()

    async def _keep_link(self) -> None:
        first, self._first_look = self._first_look, None
        await (first or self._look())

    async def _look(self) -> None:
        """Connect, or see that the link still fits. Raises what is not just Kafka's absence."""
        if (link := self._link) and link.failure:
            await self._drop_link()
            raise link.failure
        try:
            if link and await _aside(link.present_shape) != link.shape:
                await self._drop_link()
            if self._link is None:
                self._answers.forget_positions()
                self._link = await _aside(Link, self._connection, self._topics, self._answers)
        except KafkaUnavailable as error:
            self._log(error)
        else:
            self._heard_at = time.monotonic()

    async def _drop_link(self) -> None:
        link, self._link = self._link, None
        if link:
            await asyncio.to_thread(link.close)

    def _log(self, failure: Exception) -> None:
        if str(failure) != self._last_failure:
            self._last_failure = str(failure)
            log.warning("%s", failure)


def _read_baseline(connection: Connection, topics: Topics, most_sampled: int) -> Baseline:
    from slotwise.whatif.kafka import read_kafka  # It loads much of a worker.

    return read_kafka(connection, topics, most_sampled)


async def _aside(work: Callable[..., T], *arguments: Any) -> T:
    return await asyncio.wrap_future(aside(work, *arguments))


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
