"""A folder's sample of queries: keeping it, and reading it with the market while a server runs."""

import asyncio
import logging
import shutil
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from agents import snapshot
from agents.embedded import Pipeline
from agents.settings import Settings
from slotwise.serve.local import backup, files
from slotwise.serve.local.files import ACKNOWLEDGED, DATABASE, QUERIES, WAL
from slotwise.serve.local.recovery import StoredMarket
from slotwise.whatif.baseline import Baseline, Unknowable
from slotwise.whatif.sample import Sample, Stored
from solver.inputs.messages import Query
from streams.errors import UserError

# A market is read from a copy of its folder up to this size, and past it from its last snapshot.
COPIED_BYTES = 256 * 2**20
_TRIES = 5
_WAL_HEADER_BYTES = 32
# The file is written whole, so the larger it is the longer it waits, unless much in it is new.
_BYTES_A_SECOND, _MUCH = 128 * 1024, 0.1

_log = logging.getLogger(__name__)


class Sampler:
    """Nothing depends on a sample, so one that is damaged is started afresh."""

    def __init__(self, folder: Path, settings: Settings, most: int) -> None:
        self._path, self._settings, self.most = folder / QUERIES, settings, most
        self._unsaved, self._saved_at, self._saving = 0, time.monotonic(), asyncio.Lock()
        self._sample = Sample(most or 1)

    def load(self, now_us: int) -> None:
        """If it is to keep none, it deletes the one that there is."""
        try:
            if self.most:
                stored = Stored.read(self._path).under(self._settings)
                self._sample = Sample(self.most, (each for each in stored if each[0] <= now_us))
                return
        except FileNotFoundError:
            pass
        except UserError as error:
            _log.warning("%s: %s. A new one is begun", self._path.parent, error)
        self._path.unlink(missing_ok=True)

    def add(self, query: Query, now_us: int) -> None:
        if self.most and self._sample.draws(now_us):
            self._sample.keep(query, now_us)
            self._unsaved += 1

    async def save_when_due(self) -> None:
        is_old = time.monotonic() - self._saved_at > self._sample.size / _BYTES_A_SECOND
        await self.save(0 if is_old else _MUCH)

    async def save(self, share_unsaved: float = 0) -> None:
        async with self._saving:
            if (unsaved := self._unsaved) > share_unsaved * len(self._sample.queries):
                frames = Stored(self._settings, list(self._sample.queries)).frames()
                writing = asyncio.ensure_future(
                    asyncio.to_thread(snapshot.save, self._path, frames)
                )
                try:
                    await asyncio.shield(writing)
                finally:  # A thread outlives a cancelling, and the next would use the same draft.
                    await asyncio.wait([writing])
                self._unsaved, self._saved_at = self._unsaved - unsaved, time.monotonic()


def read_backup(path: Path) -> Baseline:
    with (
        path.open("rb") as file,
        tempfile.TemporaryDirectory() as name,
        backup.unpacked(file, folder := Path(name)),
    ):
        return _baseline(_sample_in(folder), _recovered(folder))


def read_folder(folder: Path) -> Baseline:
    """It takes no lock and writes nothing there, so a server may run or start meanwhile."""
    files.require_market(folder)
    sample = _sample_in(folder)
    for _ in range(_TRIES if (folder / DATABASE).stat().st_size <= COPIED_BYTES else 0):
        with tempfile.TemporaryDirectory() as name, suppress(FileNotFoundError):
            if _copy(folder, copy := Path(name)):
                try:
                    return _baseline(sample, _recovered(copy))
                except UserError as error:
                    error.args = (str(error).replace(name, str(folder)),)
                    raise
    if not (states := list(files.states(folder))):
        raise UserError(f"{folder}: is changing too fast to be copied, and has no snapshot yet")
    baseline = _baseline(sample, Pipeline.load(max(states)[1], sample.settings))
    baseline.notes.append("The market is that of the folder's last snapshot.")
    return baseline


def _copy(folder: Path, copy: Path) -> bool:
    """Whether the copy is of one moment.

    What the database gains meanwhile comes from the WAL, which is copied after it. So it is, unless
    the WAL has started over, or a snapshot has been replaced.
    """

    def marks() -> tuple[bytes, list[str]]:
        header = b""
        with suppress(FileNotFoundError), (folder / WAL).open("rb") as wal:
            header = wal.read(_WAL_HEADER_BYTES)
        return header, sorted(path.name for _, path in files.states(folder))

    before = marks()
    for name in (ACKNOWLEDGED, *before[1], DATABASE, WAL):
        if (folder / name).exists():
            shutil.copyfile(folder / name, copy / name)
    return marks() == before


def _recovered(folder: Path) -> Pipeline:
    with StoredMarket(folder) as stored, stored.naming_errors():
        return stored.recover()


def _sample_in(folder: Path) -> Stored:
    try:
        return Stored.read(folder / QUERIES)
    except FileNotFoundError:
        raise Unknowable(
            "too_little_traffic",
            "too few queries to say: the server has had none, or runs with --sample-queries 0",
        ) from None


def _baseline(sample: Stored, market: Pipeline) -> Baseline:
    queries, learner = list(sample.under(market.settings)), market.learning.learner
    return Baseline.of_market(market.markets, market.now_us, market.settings, learner, queries)
