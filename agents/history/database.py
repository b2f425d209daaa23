"""SQLite and PostgreSQL behind one small interface. Calls block, and take turns on one thread.

SQL is written with `?`. Days go in and come out as `YYYY-MM-DD`, and text sorts by code point.
"""

import sqlite3
import threading
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from datetime import date
from decimal import Decimal
from itertools import chain
from pathlib import Path
from typing import Any

import msgspec

from streams.errors import UserError
from streams.extras import require

Row = tuple[Any, ...]

_LOCK_WAIT_S = 30
_WRITERS_LOCK = int.from_bytes(b"slotwise")


class HistoryUnavailable(UserError):
    """The database cannot be used now. Trying again may help, and counts nothing twice."""


class TooSlow(UserError):
    def __init__(self) -> None:
        super().__init__("the report took too long: ask for fewer days, or for one advertiser")


class Database(ABC):
    name: str
    """For messages. It has no password."""
    day: str
    text: str
    least: str
    greatest: str
    rows_at_once: int
    """The most to give to `listing`."""

    @abstractmethod
    def rows(self, sql: str, *values: object) -> Iterator[Row]: ...

    @abstractmethod
    def run(self, sql: str, *values: object) -> None: ...

    def all(self, sql: str, *values: object) -> list[Row]:
        return list(self.rows(sql, *values))

    @abstractmethod
    def writing(self) -> AbstractContextManager[None]:
        """A transaction, with no other writer's beside it."""

    @abstractmethod
    def reading(self, seconds: float | None = None) -> AbstractContextManager[None]:
        """A transaction that sees one moment. Past `seconds` it raises `TooSlow`."""

    @abstractmethod
    def has_table(self, name: str) -> bool: ...

    @abstractmethod
    def listing(self, rows: list[Row], kinds: list[str]) -> tuple[str, Iterable[object]]:
        """A query that gives these rows, with columns of these types, and its parameters."""

    @abstractmethod
    def indexed(self, column: str) -> str:
        """What stands in a key for a column of long text."""

    @abstractmethod
    def create(self, table: str, columns: str, key: str) -> None: ...

    @abstractmethod
    def close(self) -> None: ...


def connect(where: str | Path, write: bool) -> Database:
    if str(where).startswith(("postgresql://", "postgres://")):
        return Postgres(str(where))
    if "://" in str(where):
        raise UserError("a history must be a file or a postgresql:// URL")
    return SQLite.open(Path(where), write)


class SQLite(Database):
    day = text = "TEXT"
    least, greatest = "min", "max"
    rows_at_once = 250  # A longer statement takes more time to prepare than it saves.

    def __init__(self, connection: sqlite3.Connection, path: Path | None = None) -> None:
        """Without a `path` the connection is somebody else's, and so are its errors."""
        self.name = str(path or "the history")
        self._connection, self._path = connection, path

    @classmethod
    def open(cls, path: Path, write: bool) -> "SQLite":
        if not write and not path.exists():
            raise HistoryUnavailable(f"there is no history at {path}")
        with _naming_errors(path):
            uri = f"{path.absolute().as_uri()}?mode={'rwc' if write else 'ro'}"
            connection = sqlite3.connect(
                uri, _LOCK_WAIT_S, isolation_level=None, check_same_thread=False, uri=True
            )
            try:
                if write:
                    connection.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL")
            except BaseException:
                connection.close()
                raise
        return cls(connection, path)

    def rows(self, sql: str, *values: object) -> Iterator[Row]:
        return self._connection.execute(sql, values)

    def run(self, sql: str, *values: object) -> None:
        self._connection.execute(sql, values)

    def writing(self) -> AbstractContextManager[None]:
        return self._transaction("BEGIN IMMEDIATE")

    @contextmanager
    def reading(self, seconds: float | None = None) -> Iterator[None]:
        with self._transaction("BEGIN"), self._limited(seconds) if seconds else nullcontext():
            yield

    def has_table(self, name: str) -> bool:
        return bool(self.all("SELECT 1 FROM sqlite_master WHERE name = ?", name))

    def listing(self, rows: list[Row], kinds: list[str]) -> tuple[str, Iterable[object]]:
        """Not `executemany`, which would wait for the interpreter's lock after every row."""
        row = f"({','.join('?' * len(kinds))})"
        return f"VALUES {','.join([row] * len(rows))}", chain.from_iterable(rows)

    def indexed(self, column: str) -> str:
        return column

    def create(self, table: str, columns: str, key: str) -> None:
        self.run(f"CREATE TABLE {table} ({columns}, PRIMARY KEY ({key})) WITHOUT ROWID")

    def close(self) -> None:
        if self._path:
            self._connection.close()

    @contextmanager
    def _transaction(self, begin: str) -> Iterator[None]:
        if self._connection.in_transaction:
            yield
            return
        with _naming_errors(self._path) if self._path else nullcontext():
            self.run(begin)
            try:
                yield
                self._connection.commit()
            except BaseException:
                self._connection.rollback()
                raise

    @contextmanager
    def _limited(self, seconds: float) -> Iterator[None]:
        """By another thread: a progress handler would keep taking the interpreter's lock."""
        ended = threading.Event()

        def interrupt() -> None:
            wait_s = seconds
            while not ended.wait(wait_s):
                self._connection.interrupt()
                wait_s = 0.01  # Between two statements it has no effect.

        (timer := threading.Thread(target=interrupt, name="history-limit", daemon=True)).start()
        try:
            yield
        finally:
            ended.set()
            timer.join()


@contextmanager
def _naming_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.DatabaseError as error:
        if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_INTERRUPT:
            raise TooSlow from None
        kind = HistoryUnavailable if isinstance(error, sqlite3.OperationalError) else UserError
        raise kind(f"the history {path}: {error}") from None


class Postgres(Database):
    """It connects at the first transaction, and again after any that has failed."""

    day, text = "date", 'text COLLATE "C"'
    least, greatest = "LEAST", "GREATEST"
    rows_at_once = 5000  # Each statement is a round trip.

    def __init__(self, url: str) -> None:
        self._psycopg: Any = require("psycopg", extra="postgres")
        try:
            given = self._psycopg.conninfo.conninfo_to_dict(url)
        except self._psycopg.Error:
            given = None  # Its message would quote the password.
        # Unless it is escaped, a password with an @ or a / in it is read as host or database.
        if given is None or "@" in f"{given.get('host')}{given.get('dbname')}":
            raise UserError("the history's postgresql:// URL cannot be read: escape its password")
        self.name = f"postgresql://{given.get('host', '')}/{given.get('dbname', '')}"
        limits = {"connect_timeout": 5, "tcp_user_timeout": 15_000, "keepalives_idle": 10}
        self._parameters = {"application_name": "slotwise", **limits, **given}
        self._connection: Any = None

    def rows(self, sql: str, *values: object) -> Iterator[Row]:
        for row in self._connection.cursor().stream(sql.replace("?", "%s"), values):
            yield tuple(map(_plain, row))

    def run(self, sql: str, *values: object) -> None:
        self._connection.execute(sql.replace("?", "%s"), values)

    @contextmanager
    def writing(self) -> Iterator[None]:
        with self._transaction("ISOLATION LEVEL READ COMMITTED"):
            # A writer that freezes must not keep the lock.
            self.run(f"SET LOCAL idle_in_transaction_session_timeout = '{_LOCK_WAIT_S // 2}s'")
            self.run(f"SET LOCAL lock_timeout = '{_LOCK_WAIT_S}s'")
            self.run(f"SELECT pg_advisory_xact_lock({_WRITERS_LOCK})")
            yield

    @contextmanager
    def reading(self, seconds: float | None = None) -> Iterator[None]:
        with self._transaction("ISOLATION LEVEL REPEATABLE READ READ ONLY"):
            try:
                if seconds:
                    self.run(f"SET LOCAL statement_timeout = {max(round(seconds * 1000), 1)}")
                yield
            except self._psycopg.errors.QueryCanceled:
                raise TooSlow from None

    def has_table(self, name: str) -> bool:
        return self.all("SELECT to_regclass(?) IS NOT NULL", name) == [(True,)]

    def listing(self, rows: list[Row], kinds: list[str]) -> tuple[str, Iterable[object]]:
        """As JSON, since the driver is slow with many parameters."""
        fields = ", ".join(f"(value ->> {at})::{kind}" for at, kind in enumerate(kinds))
        select = f"SELECT {fields} FROM jsonb_array_elements(?::jsonb) AS elements (value)"
        return select, [msgspec.json.encode(rows).decode()]

    def indexed(self, column: str) -> str:
        return f"md5({column})"  # An index's row may have about 2,700 bytes.

    def create(self, table: str, columns: str, key: str) -> None:
        # The room that is left lets a total grow without a change to the index.
        self.run(f"CREATE TABLE {table} ({columns}) WITH (fillfactor = 85)")
        self.run(f"CREATE UNIQUE INDEX {table}_key ON {table} ({key})")

    def close(self) -> None:
        connection, self._connection = self._connection, None
        if connection:
            connection.close()

    @contextmanager
    def _transaction(self, mode: str) -> Iterator[None]:
        try:
            self._connection = self._connection or self._psycopg.connect(
                autocommit=True,
                prepare_threshold=None,  # A pool in between may not keep prepared statements.
                **self._parameters | {"client_encoding": "utf8"},
            )
            self.run(f"BEGIN {mode}")
            yield
            self.run("COMMIT")
        except BaseException as error:
            self.close()
            if isinstance(error, self._psycopg.Error):
                cause = str(error).partition("\n")[0]
                raise HistoryUnavailable(f"the history {self.name}: {cause}") from None
            raise


def _plain(value: object) -> object:
    if isinstance(value, Decimal):
        return int(value)
    return value.isoformat() if isinstance(value, date) else value
