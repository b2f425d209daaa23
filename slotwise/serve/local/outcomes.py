"""A week of a folder's outcomes, for a shop's own model. Each row holds those of one turn."""

import sqlite3
from collections.abc import Iterable, Iterator

from slotwise.serve.local.files import FORMAT
from solver.inputs.limits import DAY_US

TABLE = """CREATE TABLE outcomes (
    number INTEGER PRIMARY KEY, time_us INTEGER NOT NULL, frame BLOB NOT NULL
)"""
KEPT_US = 7 * DAY_US
_START = b'{"type":"outcome"'


class Outcomes:
    """Its writes belong in the caller's transaction."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._db = database

    def add(self, time_us: int, outcomes: Iterable[bytes]) -> None:
        insert = "INSERT INTO outcomes (time_us, frame) VALUES (?, ?)"
        self._db.execute(insert, (time_us, FORMAT.frame(b"\n".join(outcomes))))
        oldest = "SELECT number FROM outcomes ORDER BY number LIMIT 2"  # one more than come
        drop = f"DELETE FROM outcomes WHERE number IN ({oldest}) AND time_us < ?"
        self._db.execute(drop, (time_us - KEPT_US,))

    def since(self, after: int) -> Iterator[tuple[int, list[bytes]]]:
        query = "SELECT number, CAST(frame AS BLOB) FROM outcomes WHERE number > ? ORDER BY number"
        for number, frame in self._db.execute(query, (after,)):
            yield number, bytes(FORMAT.body(frame or b"")).split(b"\n")

    def cursors(self) -> range:
        """Those from which nothing has been dropped."""
        ends = "SELECT (SELECT min(number) FROM outcomes), (SELECT max(number) FROM outcomes)"
        first, last = self._db.execute(ends).fetchone()
        return range((first or 1) - 1, (last or 0) + 1)


def among(records: Iterable[bytes]) -> list[bytes]:
    return [record for record in records if record.startswith(_START)]
