"""The market in this process, which answers nothing before it is on disk.

The requests that have come in together make a turn: they are applied, written with
one sync, and answered, with no await in between. So no reader sees what is not on disk.
"""

import asyncio
import itertools
import logging
import secrets
import sqlite3
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Literal

from msgspec.structs import replace
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from agents.embedded import Pipeline
from agents.settings import Settings, defaults_for
from slotwise.serve.backend import Unavailable, no_sample, pieces, with_answers
from slotwise.serve.exchange import Download
from slotwise.serve.limits import DEFAULT_SAMPLE_QUERIES
from slotwise.serve.local import backup
from slotwise.serve.local.folder import Folder
from slotwise.serve.local.sampling import Sampler, read_folder
from slotwise.serve.local.turns import take
from slotwise.serve.local.upkeep import TICK_SECONDS, Upkeep
from slotwise.serve.tasks import Tasks
from slotwise.whatif.baseline import Baseline
from solver.catalogue.products import StoredProduct
from solver.inputs.limits import DAY_US, MICROS
from solver.inputs.messages import Query, Refusal
from solver.market.money.refunds import REMEMBERED_US
from solver.market.snapshot.accounts import Account
from streams.clock import LEAP_US, Clock, in_words, moment
from streams.formats import DamagedError
from streams.limits import DEFAULT_HISTORY_DAYS
from streams.messages import Input, decode, quote

# The requests that a turn has not begun after this long are shed.
TURN_SECONDS = 1.0
_ENOUGH_REQUESTS = 32
_LINGER_SECONDS = 0.0003  # about as long as a sync
_SAMPLE_SECONDS = 1
_LONG_STOP_US = 7 * DAY_US
_DISK_ERRORS = (sqlite3.Error, OSError)
_CANNOT_WRITE = "the market's disk is full, or cannot be written"

_log = logging.getLogger(__name__)
_Answers = list[Refusal | bytes | None]  # for each message: why not, or a query's allocation


class LocalBackend:
    def __init__(
        self,
        path: Path,
        settings: Settings,
        snapshot_seconds: float = 300,
        force_recovery: bool = False,
        clock: Clock | None = None,
        history_days: int = DEFAULT_HISTORY_DAYS,
        sample_queries: int = DEFAULT_SAMPLE_QUERIES,
    ) -> None:
        settings = replace(settings, history=True)
        self._folder = Folder(path, settings, force_recovery)
        self.secret: bytes | None = self._folder.checkpoint.secret
        self.window_us: int | None = settings.window_us
        self.clock, self.tasks = clock or Clock(), Tasks()
        self._settings, self._defaults = settings, defaults_for(settings)
        self.ignored_fields = self._defaults.ignored
        self._sampler = Sampler(path, settings, sample_queries)
        self._queue: list[tuple[Sequence[Input], asyncio.Future[_Answers]]] = []
        self._now_us = self._ahead_us = self._damaged_reads = self._last_turn_size = 0
        self._id_prefix, self._ids = secrets.token_hex(8), itertools.count()
        self._upkeep = Upkeep(
            self._folder, self.tasks, lambda: self._now_us, snapshot_seconds, history_days
        )

    async def start(self) -> None:
        self._loop = asyncio.get_running_loop()
        try:
            self._now_us = (await self._upkeep.load(self._settings)).now_us
            self._sampler.load(self._now_us)
        except BaseException:
            self._folder.close()
            raise
        if self._now_us and self.clock.now_us() - self._now_us > _LONG_STOP_US:
            then, now = moment(self._now_us), moment(self.clock.now_us())
            _log.warning("The market last ran at %s, and the host's clock says %s", then, now)
        self._upkeep.start()
        self.tasks.repeat("windows", self._close_windows, TICK_SECONDS)
        self.tasks.repeat("sample", self._sampler.save_when_due, _SAMPLE_SECONDS)

    async def stop(self) -> None:
        await self.tasks.cancel()
        await self._upkeep.stop()
        await self._save_sample()
        self._folder.close()

    def metrics(self) -> Iterable[Metric]:
        about = "How far the market's time, which then stands still, is ahead of the host's."
        yield GaugeMetricFamily(
            "slotwise_http_market_ahead_seconds", about, self._ahead_us / MICROS
        )
        about = "Reads of stored charges that found damage."
        yield CounterMetricFamily("slotwise_http_damaged_reads", about, self._damaged_reads)

    async def baseline_reader(self) -> Callable[[], Baseline]:
        if not self._sampler.most:
            raise no_sample()
        with self.tasks.trying("sample"):
            await self._sampler.save_when_due()
        return partial(read_folder, self._folder.path)

    async def backup(self) -> Download:
        await self._save_sample()
        with self.tasks.trying("history"):
            await self._upkeep.write_history()
        async with self._upkeep.writing_history:
            self._readable()
            try:
                return backup.begin(self._folder)
            except _DISK_ERRORS as error:
                _log.error("Cannot begin a backup of %s: %s", self._folder.path, error)
                raise Unavailable(_CANNOT_WRITE) from None

    def trouble(self) -> str | None:
        return self._upkeep.trouble

    def billed_micros(self) -> int:
        return self._folder.billed_micros

    def new_query_id(self) -> str:
        return f"{self._id_prefix}-{next(self._ids)}"

    async def auction(self, query_id: str, query: bytes) -> bytes:
        [answer] = await self._enqueue((decode(query, "query", self._defaults, False)[0],))
        if isinstance(answer, bytes):
            return answer
        assert answer
        raise answer

    async def trial(self, query_id: str, query: bytes) -> bytes:
        return self._present().trial(query)

    async def submit(
        self, kind: Literal["advertiser", "event"], messages: Sequence[bytes]
    ) -> list[Refusal | None]:
        refusals: list[Refusal | None] = []
        for piece in pieces(messages):
            read = [self._read(raw, kind) for raw in piece]
            valid = [each for each in read if not isinstance(each, Refusal)]
            refusals += with_answers(read, await self._enqueue(valid))
        return refusals

    async def account(
        self, advertiser: str, after: int, limit: int, campaign: str = "", find: str = ""
    ) -> Account | None:
        return self._present().describe(advertiser, after, limit, campaign, find)

    async def products(
        self, find: str, advertiser: str, after: str | None, limit: int, ids: Sequence[str]
    ) -> list[StoredProduct]:
        found: list[StoredProduct] = []
        for some in self._readable().catalogue.page(find, advertiser, after, limit, ids):
            found += some
            await asyncio.sleep(0)
        return found

    async def key_version(self, advertiser: str) -> str | None:
        return self._readable().market_of(advertiser).key_version(advertiser)

    async def find(self, part: str, limit: int, after: str | None = None) -> list[str]:
        return self._readable().find(part, limit, after)

    async def charges(
        self, after: str | None, limit: int, advertiser: str | None = None
    ) -> tuple[list[bytes], str]:
        self._readable()
        after, stored, count = after or "0", self._folder.charges, self._folder.charge_count
        _require_cursor(after, range(count + 1))
        with self._reading():
            if advertiser is None:
                page = list(stored.since(int(after), limit))
                return page, str(int(after) + len(page))
            rows = stored.of_advertiser(advertiser, int(after), limit)
        return [json for _, json in rows], str(rows[-1][0] if len(rows) == limit else count)

    async def charges_cursor(self, since: int) -> str:
        self._readable()
        with self._reading():
            return str(self._folder.charges.count_before(since))

    async def outcomes(self, after: str | None, limit: int) -> tuple[list[bytes], str]:
        self._readable()
        if not self._settings.outcomes:
            raise Refusal("not_found", "this server keeps no outcomes: start it with --outcomes")
        stored, page = self._folder.outcomes, list[bytes]()
        with self._reading():
            cursors = stored.cursors()
            number = _require_cursor(after or str(cursors.start), cursors)
            for last, outcomes in stored.since(number):
                page, number = page + outcomes, last
                if len(page) >= limit:
                    break
        return page, str(number)

    async def charge_records(self, advertiser: str, charge: str) -> list[bytes]:
        since_us = self._present().now_us - REMEMBERED_US
        with self._reading():
            return self._folder.charges.named(charge, since_us)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        """Auctions go on beside an old charge that is damaged, but it is never served."""
        try:
            yield
        except (DamagedError, sqlite3.DatabaseError) as error:
            self._damaged_reads += 1
            _log.critical("%s: %s", self._folder.path, error)
            raise Unavailable(str(error)) from None

    def _read(self, raw: bytes, kind: Literal["advertiser", "event"]) -> Input | Refusal:
        try:
            return decode(raw, kind, self._defaults, False)[0]
        except Refusal as refusal:
            return refusal

    def _readable(self) -> Pipeline:
        if self._upkeep.market is None:
            raise Unavailable(self._upkeep.trouble)
        return self._upkeep.market

    def _present(self) -> Pipeline:
        """The market with its clock brought up to now, by a turn, as that may bill."""
        self._turn()
        return self._readable()

    def _now(self) -> int:
        """It stands still while the host's clock is behind what it has shown."""
        self._now_us = max(self._now_us, self.clock.now_us())
        return self._now_us

    def _enqueue(self, messages: Sequence[Input]) -> asyncio.Future[_Answers]:
        if self._upkeep.trouble:
            raise Unavailable(self._upkeep.trouble)
        if not self._queue:
            self._loop.call_soon(self._gather, 0, time.monotonic() + _LINGER_SECONDS)
        future = self._loop.create_future()
        self._queue.append((messages, future))
        return future

    def _gather(self, before: int, until: float) -> None:
        """A sync takes as long as several auctions, so a turn waits while more keep coming.

        For a moment it also waits for as many as the last one had, whose callers are due back.
        """
        size = len(self._queue)
        expects_more = size < self._last_turn_size and time.monotonic() < until
        if 0 < size < _ENOUGH_REQUESTS and (before < size or expects_more):
            self._loop.call_soon(self._gather, size, until)
        else:
            self._last_turn_size = size
            self._turn()

    def _turn(self) -> None:
        requests, self._queue = self._queue, []
        answers: list[_Answers] = []
        try:
            if not self._upkeep.trouble:
                answers = self._apply([messages for messages, _ in requests])
        except _DISK_ERRORS as error:
            _log.error("Cannot write to %s: %s", self._folder.path, error)
            self._upkeep.drop_market(_CANNOT_WRITE)
        except Exception:
            _log.exception("A turn failed, and is undone")
            self._upkeep.drop_market("the market is recovering from a fault")
        for (_, future), answer in itertools.zip_longest(requests, answers):
            if future.cancelled():
                continue
            if answer is None:
                future.set_exception(Unavailable(self.trouble() or "the server is overloaded"))
            else:
                future.set_result(answer)

    def _apply(self, requests: list[Sequence[Input]]) -> list[_Answers]:
        """Answers as many as there is time for, once they are on disk."""
        market, now_us = self._readable(), self._now()
        deadline = time.monotonic() + TURN_SECONDS
        applied: list[Input] = []
        answers: list[_Answers] = []
        closes = market.auctioneer.next_close_us < now_us
        records = market.advance(now_us)
        for messages in requests:
            answer: _Answers = []
            for message in messages:
                refusal = take(market, message, records)
                if type(message) is Query and not refusal:
                    self._sampler.add(message, now_us)
                answer.append(refusal or (records[-1] if type(message) is Query else None))
            applied += messages
            answers.append(answer)
            if time.monotonic() > deadline:
                break
        if (entries := market.take_history()) or applied or closes or records:
            self._folder.append(now_us, applied, records, entries)
        return answers

    async def _close_windows(self) -> None:
        """While no request does."""
        before_us, self._ahead_us = self._ahead_us, max(self._now() - self.clock.now_us(), 0)
        if self._ahead_us > LEAP_US >= before_us:
            _log.warning(
                f"The market's time is {in_words(self._ahead_us)} ahead of the host's clock, so no "
                "day or window ends until that has caught up. If the host is right, stop the "
                f"server and run `slotwise rewind {self._folder.path}`"
            )
        if (market := self._upkeep.market) and market.auctioneer.next_close_us < self._now_us:
            self._turn()

    async def _save_sample(self) -> None:
        with self.tasks.trying("sample"):
            await self._sampler.save()


def _require_cursor(after: str, known: range) -> int:
    if after.isascii() and after.isdigit() and len(after) < 19 and int(after) in known:
        return int(after)
    rule = "must be a `next` that this market gave" + " in the last week" * (known.start > 0)
    raise Refusal("invalid_field", f"after: {rule}, got {quote(after)}")
