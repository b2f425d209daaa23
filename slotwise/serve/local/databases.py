"""The folder's two SQLite files: the tables of the market's, and reading either without a trace."""

import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from slotwise.serve.local import outcomes
from slotwise.serve.local.charges import Charges
from slotwise.serve.local.files import FORMAT
from streams.formats import DamagedError

_WRITE_VERSION_AT = 18  # in SQLite's header. Above 2, it opens the file as read-only.


def create_tables(database: sqlite3.Connection) -> None:
    database.execute("CREATE TABLE checkpoint (frame BLOB NOT NULL)")
    database.execute("CREATE TABLE log (turn INTEGER PRIMARY KEY, frame BLOB NOT NULL)")
    database.execute(outcomes.TABLE)
    Charges(database, FORMAT.version).create()


def connect(path: Path, mode: str) -> sqlite3.Connection:
    uri = f"{path.resolve().as_uri()}?{mode}"
    return sqlite3.connect(uri, uri=True, isolation_level=None, check_same_thread=False)


@contextmanager
def reading(path: Path) -> Iterator[sqlite3.Connection]:
    """A connection that may write would, as it closed, drop a WAL that it could not read."""
    with path.open("rb") as file:
        if file.read(_WRITE_VERSION_AT + 1)[_WRITE_VERSION_AT:] not in (b"\1", b"\2"):
            raise DamagedError(f"the header of {path.name} is damaged")
    index = Path(f"{path}-shm")  # SQLite's of the WAL, which is left as it is found too
    has_wal, had_index = Path(f"{path}-wal").exists(), index.exists()
    mode = "mode=ro&readonly_shm=1" if had_index else "mode=ro"
    try:
        with closing(connect(path, mode if has_wal else "immutable=1")) as connection:
            yield connection
    finally:
        if has_wal and not had_index:
            index.unlink(missing_ok=True)


def require_sound(database: sqlite3.Connection, name: str) -> None:
    """This reads all of it."""
    if (verdict := database.execute("PRAGMA integrity_check(1)").fetchone()[0]) != "ok":
        raise DamagedError(f"{name} is damaged: {verdict.splitlines()[-1]}")


def require_tables(
    database: sqlite3.Connection, name: str, create: Callable[[sqlite3.Connection], object]
) -> None:
    """Their definitions have no checksum, so they are compared with new ones."""
    definitions = "SELECT name, sql FROM sqlite_master"
    with closing(sqlite3.connect(":memory:", isolation_level=None)) as new:
        create(new)
        for table, _ in set(new.execute(definitions)) - set(database.execute(definitions)):
            raise DamagedError(f"{name} is damaged: the definition of {table} has changed")
