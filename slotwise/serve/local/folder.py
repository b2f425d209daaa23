"""A market on disk: a snapshot, a log of the turns after it, and every charge.

A turn is committed together with its charges, so charges are read as they were first written, and a
replay only has to restore memory.
"""

import os
import secrets
import sqlite3
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from functools import cache
from pathlib import Path

from agents import snapshot
from agents.embedded import Pipeline
from agents.history import History, Tally
from agents.settings import Settings
from slotwise import __version__
from slotwise.serve.local import charges, files, outcomes, turns
from slotwise.serve.local.charges import Charges
from slotwise.serve.local.files import ACKNOWLEDGED, DATABASE, FORMAT, Acknowledged, Checkpoint
from slotwise.serve.local.recovery import HISTORY_SOURCE, StoredMarket
from solver.inputs import time_zones
from solver.inputs.limits import MICROS
from streams.messages import Input

# Writing the history holds the loop, so it is done before more rows than this have gathered.
HISTORY_ROWS = 1000
_SPARE_BYTES = 2**20
_WRITING = """
    PRAGMA journal_mode = WAL;
    PRAGMA synchronous = FULL;
    PRAGMA fullfsync = ON;
    PRAGMA journal_size_limit = 8388608;
"""
_TABLES = (
    "CREATE TABLE checkpoint (frame BLOB NOT NULL)",
    "CREATE TABLE log (turn INTEGER PRIMARY KEY, frame BLOB NOT NULL)",
)


class Folder(StoredMarket):
    """One thread may use it at a time, except that `save` may run beside the rest.

    Writes raise `sqlite3.Error` or `OSError`. The folder then holds all of the write or none.
    """

    def __init__(self, path: Path, settings: Settings | None = None, force: bool = False) -> None:
        """Given `settings`, it starts a market if there is none."""
        self._settings = settings
        self.billed_micros = 0  # since it was opened
        self.is_held_still = False
        super().__init__(path, force)

    def begin_writing(self, market: Pipeline) -> None:
        """Call once the market has loaded. It brings the folder to the present version."""
        with self.naming_errors():
            snapshot.save(self.path / ACKNOWLEDGED, [self.acknowledgement()])
            self._connection.close()
            # Closing any descriptor of the database would end SQLite's locks, so this outlives it.
            self.database = self._connection.enter_context((self.path / DATABASE).open("rb"))
            self._acknowledged = self._connection.enter_context(
                (self.path / ACKNOWLEDGED).open("r+b", buffering=0)
            )
            self._connect("mode=rw").executescript(_WRITING)
            is_old, self.version = self.version == 1, FORMAT.version
            self._use_tables()
            with self._transaction():
                History.on(self._db)  # It has versions and migrations of its own.
                if is_old:
                    self._migrate(market)
            self._tidy()

    def append(
        self, time_us: int, messages: Sequence[Input], records: Sequence[bytes], entries: bytes
    ) -> None:
        """Returns once the turn, and the charges and outcomes among its records, are on disk."""
        frame = turns.write(time_us, messages, records, entries)
        insert = "INSERT INTO log VALUES (?, ?)", (self.turn + 1, frame)
        billed = charges.among(records)
        told = outcomes.among(records) if self.checkpoint.settings.outcomes else ()
        if billed or told:
            with self._transaction():
                self._db.execute(*insert)
                micros = self.charges.add(self.charge_count, billed)
                if told:
                    self.outcomes.add(time_us, told)
            self.billed_micros += micros
            self.charge_count += len(billed)
        else:
            self._db.execute(*insert)
        self.turn += 1
        self.log_bytes += len(frame)
        self._acknowledge()
        self.unwritten.add(entries)
        if len(self.unwritten) >= HISTORY_ROWS:
            self.write_history()

    def write_history(self) -> None:
        if self.unwritten:
            self.history.write(self.unwritten, (HISTORY_SOURCE, self.turn))
            self.unwritten = Tally()

    def drop_old(self, history_days: int, now_us: int) -> bool:
        """One short step. True while there are more."""
        with self._transaction():
            self.outcomes.drop_old(now_us)
            return self.history.tidy(
                history_days, datetime.fromtimestamp(now_us // MICROS, UTC).date()
            )

    def acknowledgement(self) -> bytes:
        """Its numbers only grow, and so does its length."""
        return files.frame(Acknowledged(self.turn, self.charge_count))

    def save(self, turn: int, chunks: Iterable[bytes]) -> None:
        """Writes the state after a turn. It counts for nothing until a checkpoint names it."""
        if turn:
            snapshot.save(self.path / files.state_name(turn), chunks)

    def mark(
        self, checkpoint: Checkpoint, records: Sequence[bytes] = (), entries: bytes = b""
    ) -> None:
        """Moves the start of a replay on, and drops what lies before it.

        It may lie past the log, after a turn that no replay could make, which caused the other two.
        """
        self.write_history()
        with self._transaction():
            self.charges.add(self.charge_count, charges.among(records))
            (tally := Tally()).add(entries)
            self.history.write(tally)
            self._write_checkpoint(checkpoint)
            self._db.execute("DELETE FROM log WHERE turn <= ?", (checkpoint.turn,))
        self.checkpoint, self.turn = checkpoint, max(self.turn, checkpoint.turn)
        self.charge_count = self.charges.count()
        self._acknowledge()
        self.log_bytes = self._one("SELECT coalesce(sum(length(frame)), 0) FROM log")
        self._tidy()

    def try_writing(self) -> None:
        """Raises unless there is room for a good many more turns."""
        if not self.is_held_still:
            self._db.execute("PRAGMA wal_checkpoint")
        with self._transaction():
            self._db.execute("INSERT INTO log VALUES (-1, randomblob(?))", (_SPARE_BYTES,))
            self._db.execute("DELETE FROM log WHERE turn = -1")
        with tempfile.TemporaryFile(dir=self.path) as probe:
            probe.write(secrets.token_bytes(_SPARE_BYTES))

    def settle(self) -> bool:
        """Whether `database` alone now holds everything. A report being read delays that."""
        self.write_history()
        is_busy, frames, copied = self._db.execute("PRAGMA wal_checkpoint").fetchone()
        return bool(not is_busy and frames == copied)

    @contextmanager
    def holding_still(self) -> Iterator[None]:
        """Meanwhile `database` does not change, and turns gather in the WAL."""
        pages = self._one("PRAGMA wal_autocheckpoint")
        self._db.execute("PRAGMA wal_autocheckpoint = 0")
        self.is_held_still = True
        try:
            yield
        finally:
            self.is_held_still = False
            self._db.execute(f"PRAGMA wal_autocheckpoint = {pages}")

    def _find(self) -> None:
        if self._settings:
            files.make_folder(self.path)
        else:
            super()._find()

    def _open(self) -> None:
        if self._settings and not files.holds_market(self.path):
            self._create(self._settings)
        super()._open()

    def _create(self, settings: Settings) -> None:
        """The database appears whole and last, so a crash meanwhile leaves no market."""
        snapshot.save(self.path / ACKNOWLEDGED, [self.acknowledgement()])
        draft = self.path / f".{DATABASE}.{os.getpid()}.tmp"
        draft.unlink(missing_ok=True)
        draft.touch(0o600)  # It holds the secret.
        secret = secrets.token_bytes(32)
        with closing(sqlite3.connect(draft, isolation_level=None)) as self._db:
            self._db.execute("PRAGMA journal_mode = MEMORY")
            with self._transaction():
                for table in _TABLES:
                    self._db.execute(table)
                Charges(self._db, FORMAT.version).create()
                self._db.execute(outcomes.TABLE)
                History.on(self._db)
                checkpoint = Checkpoint(0, settings, secret, __version__, time_zones.VERSION)
                self._write_checkpoint(checkpoint)
        draft.replace(self.path / DATABASE)
        snapshot.sync_folder(self.path)

    def _migrate(self, market: Pipeline) -> None:
        """From version 1, whose charges are all that its history can be made of."""

        @cache
        def zone_of(advertiser: str) -> str:
            account = market.describe(advertiser, limit=1)
            return (account and account.state.update.timezone) or "UTC"

        self.charges.migrate()
        self._db.execute(outcomes.TABLE)
        (tally := Tally()).add_charges(self.charges.since(0), zone_of)
        self.history.write(tally)
        self._write_checkpoint(self.checkpoint)

    def _acknowledge(self) -> None:
        """It needs no sync: it outlives a kill, and after a power cut it may only lag."""
        os.pwrite(self._acknowledged.fileno(), self.acknowledgement(), 0)

    def _write_checkpoint(self, checkpoint: Checkpoint) -> None:
        self._db.execute("DELETE FROM checkpoint")
        self._db.execute("INSERT INTO checkpoint VALUES (?)", (files.frame(checkpoint),))

    def _tidy(self) -> None:
        for turn, path in files.states(self.path):
            if turn <= self.turn and path != self.state:
                path.unlink()
        for path in self.path.iterdir():
            if files.DRAFT.fullmatch(path.name):
                path.unlink()

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        self._db.execute("BEGIN")
        with self._db:
            yield
