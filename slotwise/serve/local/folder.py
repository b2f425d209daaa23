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
from functools import cache
from pathlib import Path

from msgspec.structs import replace

from agents import snapshot
from agents.embedded import Pipeline
from agents.history import History, Tally
from agents.settings import Settings
from slotwise import __version__
from slotwise.serve.local import charges, databases, files, history, outcomes, turns
from slotwise.serve.local.files import (
    ACKNOWLEDGED,
    DATABASE,
    FORMAT,
    HISTORY,
    Acknowledged,
    Checkpoint,
)
from slotwise.serve.local.recovery import StoredMarket
from solver.inputs import time_zones
from streams.messages import Input

_SPARE_BYTES = 2**20
_CUT_TURNS = 256
# Some builds of SQLite would write zeros over all the log that is cut.
_WRITING = """
    PRAGMA secure_delete = FAST;
    PRAGMA locking_mode = EXCLUSIVE;
    PRAGMA journal_mode = WAL;
    PRAGMA synchronous = FULL;
    PRAGMA fullfsync = ON;
    PRAGMA journal_size_limit = 8388608;
"""


class Folder(StoredMarket):
    """One thread may use it at a time, except that `save` and `drop_states` may run beside it.

    Writes raise `sqlite3.Error` or `OSError`. The folder then holds all of the write or none.
    """

    def __init__(self, path: Path, settings: Settings | None = None, force: bool = False) -> None:
        """Given `settings`, it starts a market if there is none."""
        self._settings = settings
        self.billed_micros = 0  # since it was opened
        self.is_held_still = False
        self._kept_from = 0  # the first turn that the log needs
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
            self._db = databases.connect(self.path / DATABASE, "mode=rw")
            self._connection.callback(self._db.close)
            self._db.executescript(_WRITING)
            self._use_tables()
            if not self.has_history:
                self._make_history(market)
            if self.version == 1:
                self._migrate()
            self.write_history()
            self.drop_states()
            for path in self.path.iterdir():
                if files.DRAFT.fullmatch(path.name):
                    path.unlink()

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
        if entries:
            self.unwritten.append((self.turn, entries))

    def write_history(self) -> None:
        """In this process, which is for when no auction waits."""
        history.write(self.path / HISTORY, self.unwritten)
        self.note_history(self.unwritten)

    def note_history(self, written: history.Unwritten) -> None:
        if written:
            self.history_turn = max(self.history_turn, written[-1][0])
            self.unwritten = [each for each in self.unwritten if each[0] > self.history_turn]

    def acknowledgement(self) -> bytes:
        """Its numbers only grow, and so does its length."""
        return files.frame(Acknowledged(self.turn, self.charge_count))

    def save(self, turn: int, chunks: Iterable[bytes]) -> None:
        """Writes the state after a turn. It counts for nothing until a checkpoint names it."""
        if turn:
            snapshot.save(self.path / files.state_name(turn), chunks)

    def mark(
        self,
        checkpoint: Checkpoint,
        last_turn: Sequence[bytes] = (),
        entries: bytes = b"",
        drops: bool = True,
    ) -> None:
        """Moves the start of a replay on, and drops what lies before it, if the history has that.

        It may lie past the log, after a turn that no replay could make, with these records.
        Unless it `drops`, which takes long, that is left to `cut_log` and `drop_states`.
        """
        checkpoint = replace(checkpoint, history_turn=self.history_turn)
        unwritten = self.unwritten + [(checkpoint.turn, entries)] * bool(entries)
        with self._transaction():
            if checkpoint.turn > self.turn:
                frame = turns.write(0, [], last_turn, entries)
                self._db.execute("INSERT INTO log VALUES (?, ?)", (checkpoint.turn, frame))
                self.charges.add(self.charge_count, charges.among(last_turn))
            self._write_checkpoint(checkpoint)
            kept_from = min([checkpoint.turn + 1] + [turn for turn, _ in unwritten[:1]])
            if drops:
                self._db.execute("DELETE FROM log WHERE turn < ?", (kept_from,))
        self.checkpoint, self.turn = checkpoint, max(self.turn, checkpoint.turn)
        self.charge_count, self.unwritten = self.charges.count(), unwritten
        self._acknowledge()
        after = f"SELECT coalesce(sum(length(frame)), 0) FROM log WHERE turn > {checkpoint.turn}"
        self.log_bytes, self._kept_from = self._one(after), kept_from
        if drops:
            self.drop_states()

    def cut_log(self) -> bool:
        """Drops the oldest few of the turns that it no longer needs. False if there were none."""
        cut = f"DELETE FROM log WHERE turn < min(?, (SELECT min(turn) FROM log) + {_CUT_TURNS})"
        return self._db.execute(cut, (self._kept_from,)).rowcount > 0

    def drop_states(self) -> None:
        for turn, path in files.states(self.path):
            if turn <= self.turn and path != self.state:
                path.unlink()

    def try_writing(self) -> None:
        """Raises unless there is room for a good many more turns."""
        if not self.is_held_still:
            self._db.execute("PRAGMA wal_checkpoint")
        with self._transaction():
            self._db.execute("INSERT INTO log VALUES (-1, randomblob(?))", (_SPARE_BYTES,))
            self._db.execute("DELETE FROM log WHERE turn = -1")
        with tempfile.TemporaryFile(dir=self.path) as probe:
            probe.write(secrets.token_bytes(_SPARE_BYTES))

    @contextmanager
    def holding_still(self) -> Iterator[None]:
        """Meanwhile `database` alone holds the market as it is now, and turns gather in the WAL."""
        self._db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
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
        self._start_history(Tally())
        draft = self.path / f".{DATABASE}.{os.getpid()}.tmp"
        draft.unlink(missing_ok=True)
        draft.touch(0o600)  # It holds the secret.
        secret = secrets.token_bytes(32)
        with closing(sqlite3.connect(draft, isolation_level=None)) as self._db:
            self._db.execute("PRAGMA journal_mode = MEMORY")
            with self._transaction():
                databases.create_tables(self._db)
                checkpoint = Checkpoint(0, settings, secret, __version__, time_zones.VERSION)
                self._write_checkpoint(checkpoint)
        draft.replace(self.path / DATABASE)
        snapshot.sync_folder(self.path)

    def _start_history(self, tally: Tally) -> None:
        """Whatever a run that was cut short has left of one goes first."""
        for suffix in ("", "-wal", "-shm"):
            (self.path / f"{HISTORY}{suffix}").unlink(missing_ok=True)
        with History.open(self.path / HISTORY, write=True) as new:
            new.write(tally, (history.SOURCE, self.turn) if self.turn else None)
        self.has_history, self.history_turn, self.unwritten = True, self.turn, []

    def _make_history(self, market: Pipeline) -> None:
        """Of the charges, which is all that there is to make it of."""

        @cache
        def zone_of(advertiser: str) -> str:
            account = market.describe(advertiser, limit=1)
            return (account and account.state.update.timezone) or "UTC"

        (tally := Tally()).add_charges(self.charges.since(0), zone_of)
        self._start_history(tally)

    def _migrate(self) -> None:
        """From version 1."""
        self.version = FORMAT.version
        self._use_tables()
        with self._transaction():
            self.charges.migrate()
            self._db.execute(outcomes.TABLE)
            self._write_checkpoint(self.checkpoint)

    def _acknowledge(self) -> None:
        """It needs no sync: it outlives a kill, and after a power cut it may only lag."""
        os.pwrite(self._acknowledged.fileno(), self.acknowledgement(), 0)

    def _write_checkpoint(self, checkpoint: Checkpoint) -> None:
        self._db.execute("DELETE FROM checkpoint")
        self._db.execute("INSERT INTO checkpoint VALUES (?)", (files.frame(checkpoint),))

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        self._db.execute("BEGIN")
        with self._db:
            yield
