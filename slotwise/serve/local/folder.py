"""A market on disk: a snapshot, a log of what came after it, and every charge. See docs/http.md.

    lock            held by the one process that has the folder open
    market.sqlite   the log, the charges, and the checkpoint, which names the snapshot
    state-N         a state file: the market after turn N

A turn is the messages that were applied at one time. It is committed together with its charges, so
charges are read as they were first written, and a replay only has to restore memory. A turn also
has a checksum of its results, by which a replay knows that it tells the same past.
"""

import fcntl
import secrets
import sqlite3
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, get_args

import msgspec
from msgspec import Raw, Struct

from agents import snapshot
from agents.embedded import Pipeline
from agents.settings import Settings
from slotwise import __version__
from solver.inputs.messages import Refusal
from streams.errors import UserError
from streams.formats import DamagedError, Format
from streams.inbox import Count, Time
from streams.messages import Charge, Input

FORMAT = Format("market folder", b"SLWF", 1)
_CHARGE = b'{"type":"charge"'
_REFUSED = b"refused"  # stands for a refusal among a turn's records
_BINDING = (_CHARGE, b'{"type":"allocation"', _REFUSED)  # what somebody has been told
_DATABASE = "market.sqlite"
_SPARE_BYTES = 2**20
_SCHEMA = """
    PRAGMA locking_mode = EXCLUSIVE;
    PRAGMA journal_mode = WAL;
    PRAGMA synchronous = FULL;
    PRAGMA fullfsync = ON;
    PRAGMA journal_size_limit = 8388608;
    CREATE TABLE IF NOT EXISTS checkpoint (frame BLOB NOT NULL);
    CREATE TABLE IF NOT EXISTS log (turn INTEGER PRIMARY KEY, frame BLOB NOT NULL);
    CREATE TABLE IF NOT EXISTS charges (number INTEGER PRIMARY KEY, json BLOB NOT NULL);
"""


class Checkpoint(Struct):
    """Where a replay starts. At turn 0 the market is empty, and has no state file."""

    turn: Count
    settings: Settings
    """Those of every turn in the log."""
    secret: bytes
    release: str


class Turn(Struct, array_like=True):
    time_us: Time
    checksum: int
    messages: list[tuple[str, Raw]]
    """Each after the name of its class. They are validated, so users' ids are only hashes."""


_encode = msgspec.msgpack.Encoder().encode
_read_charge = msgspec.json.Decoder(Charge).decode
_CHECKPOINT = msgspec.msgpack.Decoder(Checkpoint)
_TURN = msgspec.msgpack.Decoder(Turn)
_INPUTS = {kind.__name__: msgspec.msgpack.Decoder(kind) for kind in get_args(Input)}


class Folder:
    """One thread may use it at a time, except that `save` may run beside the rest.

    Writes raise `sqlite3.Error` or `OSError`, and have then changed nothing.
    """

    def __init__(self, path: Path, settings: Settings) -> None:
        """`settings` are those of a new market. Raises `UserError` if the folder is in use."""
        self.path = path
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        self._lock = (path / "lock").open("a")
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self._lock.close()
            raise UserError(f"{path}: is in use by another slotwise; stop that one first") from None
        try:
            with self.naming_errors():
                self._open(settings)
        except BaseException:
            self._lock.close()
            raise
        self.turn = self.checkpoint.turn
        self.log_bytes = 0
        self.billed_micros = 0  # since it was opened

    def _open(self, settings: Settings) -> None:
        database = self.path / _DATABASE
        states = list(self.path.glob("state-*"))
        if states and not (database.exists() and database.stat().st_size):
            raise FORMAT.damaged(f"{_DATABASE} is missing")
        database.touch(0o600)  # It holds the secret.
        self._db = sqlite3.connect(database, isolation_level=None, check_same_thread=False)
        try:
            self._db.executescript(_SCHEMA)
            if row := self._db.execute("SELECT frame FROM checkpoint").fetchone():
                self.checkpoint = FORMAT.parse(_CHECKPOINT, FORMAT.body(row[0]))
            elif states:
                raise FORMAT.damaged("its checkpoint is missing")
            else:
                self.mark(Checkpoint(0, settings, secrets.token_bytes(32), __version__))
        except BaseException:
            self._db.close()
            raise
        self._tidy()

    def close(self) -> None:
        self._db.close()
        self._lock.close()

    @contextmanager
    def naming_errors(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            raise UserError(f"{self.path / _DATABASE}: {error}") from None
        except UserError as error:
            raise type(error)(f"{self.path}: {error}") from None

    def recover(self, force: bool = False) -> Pipeline:
        """The market after the last turn. With `force`, even if the log now gives other results."""
        start = self.checkpoint
        if start.turn:
            market = Pipeline.restore(snapshot.load(self._state(start.turn)), start.settings)
        else:
            market = Pipeline(start.settings)
        self.turn, self.log_bytes = start.turn, 0
        for number, frame in self._db.execute("SELECT turn, frame FROM log ORDER BY turn"):
            if number != self.turn + 1:
                raise FORMAT.damaged(f"turn {self.turn + 1} is missing from its log")
            if not _replay(market, FORMAT.parse(_TURN, FORMAT.body(frame))) and not force:
                raise DamagedError(
                    f"its log, from slotwise {start.release}, gives other results in {__version__} "
                    f"at turn {number}. Start the release that wrote it and stop it with SIGTERM, "
                    "which empties the log, or else use --force-recovery"
                )
            self.turn, self.log_bytes = number, self.log_bytes + len(frame)
        return market

    def append(self, time_us: int, messages: Sequence[Input], records: Sequence[bytes]) -> None:
        """Returns once the turn, and the charges among its records, are on disk."""
        named = [(type(message).__name__, message) for message in messages]
        frame = FORMAT.frame(_encode((time_us, _checksum(records), named)))
        insert = "INSERT INTO log VALUES (?, ?)", (self.turn + 1, frame)
        if charges := [(record,) for record in records if record.startswith(_CHARGE)]:
            with self._transaction():
                self._db.execute(*insert)
                self._db.executemany("INSERT INTO charges (json) VALUES (?)", charges)
            self.billed_micros += sum(_read_charge(json).amount_micros for (json,) in charges)
        else:
            self._db.execute(*insert)
        self.turn += 1
        self.log_bytes += len(frame)

    def save(self, turn: int, chunks: Iterable[bytes]) -> None:
        """Writes the state after a turn. It counts for nothing until a checkpoint names it."""
        snapshot.save(self._state(turn), chunks)

    def mark(self, checkpoint: Checkpoint) -> None:
        """Moves the start of a replay on, and drops what lies before it."""
        with self._transaction():
            self._db.execute("DELETE FROM checkpoint")
            frame = FORMAT.frame(_encode(checkpoint))
            self._db.execute("INSERT INTO checkpoint VALUES (?)", (frame,))
            self._db.execute("DELETE FROM log WHERE turn <= ?", (checkpoint.turn,))
        self.checkpoint = checkpoint
        self.log_bytes = self._one("SELECT coalesce(sum(length(frame)), 0) FROM log")
        self._tidy()

    def try_writing(self) -> None:
        """Raises unless there is room for a good many more turns."""
        self._db.execute("PRAGMA wal_checkpoint")
        with self._transaction():
            self._db.execute("INSERT INTO log VALUES (-1, randomblob(?))", (_SPARE_BYTES,))
            self._db.execute("DELETE FROM log WHERE turn = -1")
        probe = self.path / ".probe.tmp"
        try:
            probe.write_bytes(secrets.token_bytes(_SPARE_BYTES))
        finally:
            probe.unlink(missing_ok=True)

    def charges(self, after: int, limit: int) -> list[bytes]:
        """They are numbered from 1, without gaps."""
        query = "SELECT json FROM charges WHERE number > ? ORDER BY number LIMIT ?"
        return [json for (json,) in self._db.execute(query, (after, limit))]

    @property
    def charge_count(self) -> int:
        return int(self._one("SELECT coalesce(max(number), 0) FROM charges"))

    @property
    def state_bytes(self) -> int:
        return self._state(self.checkpoint.turn).stat().st_size if self.checkpoint.turn else 0

    def _one(self, query: str) -> Any:
        return self._db.execute(query).fetchone()[0]

    def _state(self, turn: int) -> Path:
        return self.path / f"state-{turn}"

    def _tidy(self) -> None:
        for file in (*self.path.glob("state-[0-9]*"), *self.path.glob(".state-*.tmp")):
            if file != self._state(self.checkpoint.turn):
                file.unlink()

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        self._db.execute("BEGIN")
        with self._db:
            yield


@contextmanager
def stopped_market(path: Path) -> Iterator[Pipeline]:
    """The market in a folder that no server has open. None can open it meanwhile."""
    if not (path / _DATABASE).exists():
        raise UserError(f"{path}: is not a folder that `slotwise serve` wrote")
    folder = Folder(path, Settings())
    try:
        with folder.naming_errors():
            market = folder.recover()
        yield market
    finally:
        folder.close()


def take(market: Pipeline, message: Input, records: list[bytes]) -> Refusal | None:
    """Applies a message of the present turn. A query's allocation is then the last record."""
    try:
        market.apply(message, market.now_us, records, waits=True)
    except Refusal as refusal:
        records.append(_REFUSED)
        return refusal
    return None


def _replay(market: Pipeline, turn: Turn) -> bool:
    """Whether it gave the results that it gave at first."""
    records = market.advance(turn.time_us)
    for name, data in turn.messages:
        if name not in _INPUTS:
            raise FORMAT.damaged(f"its log holds a message of the unknown kind {name!r}")
        take(market, FORMAT.parse(_INPUTS[name], memoryview(data)), records)
    return _checksum(records) == turn.checksum


def _checksum(records: Iterable[bytes]) -> int:
    return zlib.crc32(b"".join([record for record in records if record.startswith(_BINDING)]))
