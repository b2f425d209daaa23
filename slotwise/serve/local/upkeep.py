"""What keeps a folder in order beside the turns: its snapshots, its history, and recovery."""

import asyncio
import logging
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import UTC, datetime

from msgspec.structs import replace

from agents.aside import aside
from agents.embedded import Pipeline
from agents.options import as_flags, changes, options_of
from agents.settings import Settings
from slotwise import __version__
from slotwise.serve.local import history
from slotwise.serve.local.files import HISTORY, Checkpoint
from slotwise.serve.local.folder import Folder
from slotwise.serve.processes import Processes
from slotwise.serve.tasks import Tasks
from solver.inputs import time_zones
from solver.inputs.limits import MICROS
from streams.errors import UserError

# A snapshot is also due when the log is this long, and longer than the last snapshot.
LOG_BYTES = 16 * 2**20
TICK_SECONDS = 0.25
_BETWEEN_CUTS_SECONDS = 0.002
_RETRY_SECONDS = 10
_HISTORY_SECONDS, _MANY_ENTRY_BYTES = 1, 2**18

_log = logging.getLogger(__name__)


class Upkeep:
    """It holds the market, since a recovery replaces that."""

    def __init__(
        self,
        folder: Folder,
        tasks: Tasks,
        now_us: Callable[[], int],
        snapshot_seconds: float,
        history_days: int,
    ) -> None:
        self._folder, self._tasks, self._now_us = folder, tasks, now_us
        self._snapshot_seconds, self._history_days = snapshot_seconds, history_days
        self.market: Pipeline | None = None
        self.trouble: str | None = "the market is starting"
        """Why no turn can be taken. The market may be there to read all the same."""
        # A snapshot and a recovery take turns. So do their threads, which outlive a cancelling.
        self._busy, self._thread = asyncio.Lock(), ThreadPoolExecutor(1, "slotwise-folder")
        self._historian, self.writing_history = Processes(1), asyncio.Lock()

    async def load(self, settings: Settings) -> Pipeline:
        self._loop = asyncio.get_running_loop()
        folder, last, options = self._folder, self._folder.checkpoint, options_of(settings)
        if last.moved_to and not folder.force:
            raise UserError(
                f"{folder.path}: has been moved to the market {last.moved_to} on Kafka, and two "
                "markets would spend each budget twice. --force-recovery serves it all the same"
            )
        market = folder.load()
        folder.begin_writing(market)
        _log.info("Options: %s, with tzdata %s", as_flags(options), time_zones.VERSION)
        if changed := changes(last.options, options):
            _log.warning("Options differ from the market's last run: %s", "; ".join(changed))
        # The log is only ever replayed under the rules that it was written under.
        self._rules = Checkpoint(0, settings, last.secret, __version__, time_zones.VERSION)
        if folder.is_set_right or replace(last, turn=0, history_turn=0) != self._rules:
            with folder.naming_errors():
                await self.snapshot(market)
                market = folder.recover()
        self.market = market
        return market

    def start(self) -> None:
        self.trouble = None
        self._tasks.repeat("snapshot", self._snapshot_when_due, 0)
        self._tasks.repeat("history", self._keep_history, _HISTORY_SECONDS)
        self._tasks.repeat("recovery", self._recover, TICK_SECONDS)

    async def stop(self) -> None:
        """Call once the tasks are cancelled."""
        self._historian.close()
        with self._tasks.trying("history"):
            self._folder.write_history()
        if self.market and self._folder.log_bytes:
            with self._tasks.trying("last snapshot"):
                await self.snapshot(self.market)
        self._thread.shutdown()

    def drop_market(self, trouble: str) -> None:
        """After a turn that failed, memory is ahead of the disk. It is rebuilt as after a crash."""
        self.market, self.trouble = None, trouble

    async def snapshot(self, market: Pipeline, beside_auctions: bool = False) -> None:
        folder, turn = self._folder, self._folder.turn
        await self._loop.run_in_executor(self._thread, folder.save, turn, aside(market.snapshot))
        folder.mark(replace(self._rules, turn=turn), drops=not beside_auctions)
        if beside_auctions:
            while folder.cut_log():
                await asyncio.sleep(_BETWEEN_CUTS_SECONDS)
            await self._loop.run_in_executor(self._thread, folder.drop_states)

    async def write_history(self) -> None:
        async with self.writing_history:
            folder, unwritten = self._folder, list(self._folder.unwritten)
            if unwritten and not folder.is_held_still:
                today = datetime.fromtimestamp(self._now_us() // MICROS, UTC).date()
                what = folder.path / HISTORY, unwritten, self._history_days, today
                await self._historian.run(history.write, *what)
                folder.note_history(unwritten)

    async def _keep_history(self) -> None:
        """A large write touches most of the day's pages, so those come half as often."""
        is_large = sum(len(entries) for _, entries in self._folder.unwritten) > _MANY_ENTRY_BYTES
        await asyncio.sleep(_HISTORY_SECONDS * is_large)
        await self.write_history()

    async def _snapshot_when_due(self) -> None:
        folder, since = self._folder, time.monotonic()
        is_urgent, log_bytes = "snapshot" in self._tasks.failing, LOG_BYTES
        with suppress(OSError):
            log_bytes = max(LOG_BYTES, folder.state.stat().st_size if folder.state else 0)
        while True:
            await asyncio.sleep(TICK_SECONDS)
            waited, is_urgent = time.monotonic() - since, is_urgent or folder.log_bytes > log_bytes
            is_due = waited > self._snapshot_seconds or (is_urgent and waited > _RETRY_SECONDS)
            async with self._busy:
                if is_due and folder.log_bytes and self.market and not self.trouble:
                    return await self.snapshot(self.market, beside_auctions=True)

    async def _recover(self) -> None:
        if not self.trouble:
            return
        if self.market is None and "recovery" in self._tasks.failing:
            await asyncio.sleep(_RETRY_SECONDS)  # Loading is dear.
        async with self._busy:
            if self.market is None:
                self.market = await self._loop.run_in_executor(self._thread, self._folder.recover)
            self._folder.try_writing()
        self.trouble = None
        _log.warning("Writing to %s again", self._folder.path)
