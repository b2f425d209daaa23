"""The market in this process, which answers nothing before it is on disk.

The requests that have come in together make a turn: they are applied, written with
one sync, and answered, with no await in between. So no reader sees what is not on disk. If the
write fails, memory is ahead of the disk: it is dropped, and rebuilt as after a crash.
"""

import asyncio
import itertools
import logging
import secrets
import sqlite3
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Literal

from msgspec.structs import replace

from agents.embedded import Pipeline
from agents.settings import Settings, defaults_for
from slotwise import __version__
from slotwise.serve.backend import Unavailable
from slotwise.serve.local.folder import Folder, take
from solver.inputs.messages import Query, Refusal
from solver.market.snapshot.accounts import Account
from streams.errors import UserError
from streams.messages import Input, decode, quote

# A snapshot is also due when the log is this long, and longer than the last snapshot.
LOG_BYTES = 16 * 2**20
# The requests that a turn has not begun after this long are shed.
TURN_SECONDS = 1.0
# A long list is applied in pieces, so that auctions get their turns in between.
_PIECE = 100
_ENOUGH_REQUESTS = 32
_TICK_SECONDS = 0.25
_RETRY_SECONDS = 10
_DISK_ERRORS = (sqlite3.Error, OSError)

_log = logging.getLogger(__name__)
_Answers = list[Refusal | bytes | None]  # for each message: why not, or a query's allocation


class LocalBackend:
    def __init__(
        self,
        path: Path,
        settings: Settings,
        snapshot_seconds: float = 300,
        force_recovery: bool = False,
        clock_ns: Callable[[], int] = time.time_ns,
    ) -> None:
        self._folder = Folder(path, settings)
        self.secret: bytes | None = self._folder.checkpoint.secret
        self.window_us: int | None = settings.window_us
        self._settings, self._defaults = settings, defaults_for(settings)
        self.ignored_fields = self._defaults.ignored
        self._snapshot_seconds, self._force = snapshot_seconds, force_recovery
        self._clock_ns = clock_ns
        self._market: Pipeline | None = None
        self._trouble: str | None = "the market is starting"
        self._queue: list[tuple[Sequence[Input], asyncio.Future[_Answers]]] = []
        self._now_us = 0
        self._id_prefix, self._ids = secrets.token_hex(8), itertools.count()
        self._stopping = asyncio.Event()

    async def start(self) -> None:
        self._loop = asyncio.get_running_loop()
        folder = self._folder
        try:
            with folder.naming_errors():
                self._market = folder.recover(self._force)
                # The log is only ever replayed with the settings that it was written under.
                last = folder.checkpoint
                if self._force or (last.settings, last.release) != (self._settings, __version__):
                    await self._snapshot(self._market)
                    self._market = folder.recover()
        except BaseException:
            folder.close()
            raise
        self._now_us, self._trouble = self._market.now_us, None
        self._keeper = asyncio.create_task(self._keep())
        self._tick()

    async def stop(self) -> None:
        self._ticker.cancel()
        self._stopping.set()
        await self._keeper
        if self._market and self._folder.log_bytes:
            await self._try_snapshot(self._market)
        self._folder.close()

    def trouble(self) -> str | None:
        return self._trouble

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
        for start in range(0, len(messages), _PIECE):
            read = [self._read(raw, kind) for raw in messages[start : start + _PIECE]]
            valid = [each for each in read if not isinstance(each, Refusal)]
            answers: Any = iter(await self._enqueue(valid))
            refusals += [each if isinstance(each, Refusal) else next(answers) for each in read]
        return refusals

    async def account(self, advertiser: str, after: int, limit: int) -> Account | None:
        return self._present().describe(advertiser, after, limit)

    async def find(self, part: str, limit: int) -> list[str]:
        return self._readable().find(part, limit)

    async def charges(self, after: str | None, limit: int) -> tuple[list[bytes], str]:
        self._readable()
        after = after or "0"
        is_number = after.isascii() and after.isdigit() and len(after) < 19
        if not is_number or int(after) > self._folder.charge_count:
            reason = f"after: must be a `next` that this market gave, got {quote(after)}"
            raise Refusal("invalid_field", reason)
        charges = self._folder.charges(int(after), limit)
        return charges, str(int(after) + len(charges))

    def _read(self, raw: bytes, kind: Literal["advertiser", "event"]) -> Input | Refusal:
        try:
            return decode(raw, kind, self._defaults, False)[0]
        except Refusal as refusal:
            return refusal

    def _readable(self) -> Pipeline:
        if self._market is None:
            raise Unavailable(self._trouble)
        return self._market

    def _present(self) -> Pipeline:
        """The market with its clock brought up to now, by a turn, as that may bill."""
        self._turn()
        return self._readable()

    def _now(self) -> int:
        """It stands still while the system's clock is behind what it has shown."""
        self._now_us = max(self._now_us, self._clock_ns() // 1000)
        return self._now_us

    def _enqueue(self, messages: Sequence[Input]) -> asyncio.Future[_Answers]:
        if self._trouble:
            raise Unavailable(self._trouble)
        if not self._queue:
            self._loop.call_soon(self._gather, 0)
        future = self._loop.create_future()
        self._queue.append((messages, future))
        return future

    def _gather(self, before: int) -> None:
        """A sync takes as long as several auctions, so a turn waits while more keep coming."""
        if before < len(self._queue) < _ENOUGH_REQUESTS:
            self._loop.call_soon(self._gather, len(self._queue))
        else:
            self._turn()

    def _turn(self) -> None:
        requests, self._queue = self._queue, []
        answers: list[_Answers] = []
        try:
            if not self._trouble:
                answers = self._apply([messages for messages, _ in requests])
        except _DISK_ERRORS as error:
            _log.error("Cannot write to %s: %s", self._folder.path, error)
            self._market, self._trouble = None, "the market's disk is full, or cannot be written"
        except Exception:
            _log.exception("A turn failed, and is undone")
            self._market, self._trouble = None, "the market is recovering from a fault"
        for (_, future), answer in itertools.zip_longest(requests, answers):
            if future.cancelled():
                continue
            if answer is None:
                future.set_exception(Unavailable(self._trouble or "the server is overloaded"))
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
                answer.append(refusal or (records[-1] if type(message) is Query else None))
            applied += messages
            answers.append(answer)
            if time.monotonic() > deadline:
                break
        if applied or closes or records:
            self._folder.append(now_us, applied, records)
        return answers

    def _tick(self) -> None:
        """Closes windows while no request does."""
        self._ticker = self._loop.call_later(_TICK_SECONDS, self._tick)
        if self._market and self._market.auctioneer.next_close_us < self._now():
            self._turn()

    async def _keep(self) -> None:
        """Takes snapshots, and recovers from failed writes, one thing at a time."""
        folder, last, log_bytes = self._folder, time.monotonic(), LOG_BYTES
        while not self._stopping.is_set():
            waited = time.monotonic() - last
            is_long = folder.log_bytes > log_bytes and waited > _RETRY_SECONDS
            if self._trouble:
                await self._recover()
            elif folder.log_bytes and (is_long or waited > self._snapshot_seconds):
                if await self._try_snapshot(self._readable()):
                    log_bytes = max(LOG_BYTES, folder.state_bytes)
                last = time.monotonic()
            await asyncio.sleep(_TICK_SECONDS)

    async def _recover(self) -> None:
        try:
            if self._market is None:
                self._market = await asyncio.to_thread(self._folder.recover)
            self._folder.try_writing()
        except UserError as error:
            self._trouble = "the market's folder is damaged"
            _log.critical("%s: %s", self._folder.path, error)
            await asyncio.sleep(_RETRY_SECONDS)
        except _DISK_ERRORS:
            pass  # It was logged when it began.
        else:
            self._trouble = None
            _log.warning("Writing to %s again", self._folder.path)

    async def _try_snapshot(self, market: Pipeline) -> bool:
        try:
            await self._snapshot(market)
        except _DISK_ERRORS as error:
            _log.error("Cannot write a snapshot to %s: %s", self._folder.path, error)
            return False
        return True

    async def _snapshot(self, market: Pipeline) -> None:
        folder = self._folder
        checkpoint = replace(
            folder.checkpoint,
            turn=folder.turn,
            settings=self._settings,
            release=__version__,
        )
        if checkpoint.turn > folder.checkpoint.turn:
            await asyncio.to_thread(folder.save, checkpoint.turn, market.snapshot())
        folder.mark(checkpoint)
