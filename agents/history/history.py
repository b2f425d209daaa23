"""A history, to write to. Each call is one transaction, unless the caller has one open."""

import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import NamedTuple, Self

from agents.history import tables, tidying
from agents.history.counted import Counted, missing
from agents.history.database import Database, SQLite, connect
from agents.history.tables import CREDITS, DAYS, PRODUCTS, SEARCHES, TABLES, TOTALS
from agents.history.tally import Tally
from streams import entries
from streams.formats import DamagedError


class Taken(NamedTuple):
    entries: int
    repeats: int
    """Entries that had been counted before."""
    unreadable: int
    """Records that no shard wrote."""
    missing: int
    """Entries that the history lacks by now, although later ones have come."""


class History:
    """One thread may use it at a time."""

    def __init__(self, database: Database, write: bool) -> None:
        self._database = database
        try:
            if write:
                with database.writing():
                    tables.migrate(database)
        except BaseException:
            database.close()
            raise

    @classmethod
    def open(cls, where: str | Path, write: bool = False) -> Self:
        """A SQLite file or a postgresql:// URL. To `write` makes or migrates its tables."""
        return cls(connect(where, write), write)

    @classmethod
    def on(cls, connection: sqlite3.Connection, write: bool = True) -> Self:
        """In somebody else's database, whose errors are raised as they are."""
        return cls(SQLite(connection), write)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._database.close()

    @contextmanager
    def reading(self, seconds: float | None = None) -> Iterator[Database]:
        with self._database.reading(seconds):
            tables.require_current(self._database)
            yield self._database

    def write(self, tally: Tally, reached: tuple[str, int] | None = None) -> None:
        """`reached` is a source and how far the tally goes in it. If that is no news, nor is it."""
        with self._writing() as database:
            if reached is None or self._is_news(*reached):
                _add(database, tally)

    def reached(self, source: str) -> int:
        with self.reading() as database:
            return max((stop for _, stop in Counted(database, source).stretches), default=0)

    def take(self, market: str, values: Iterable[bytes]) -> Taken:
        """Records of a market's history topic, in any order. Each entry counts once."""
        records = [entries.read_record(value) for value in values]
        tally, sources, new, read = Tally(), dict[str, Counted](), 0, 0
        with self._writing() as database:
            for head, some in filter(None, records):
                if (source := f"{market}/{head.generation}/{head.shard}") not in sources:
                    sources[source] = Counted(database, source)
                for start, stop in sources[source].add(head.first, head.first + len(some)):
                    tally.add_entries(some[start - head.first : stop - head.first])
                    new += stop - start
                read += len(some)
            _add(database, tally)
            for counted in sources.values():
                counted.save()
            return Taken(new, read - new, records.count(None), missing(database))

    def tidy(self, days: int, today: date | None = None) -> bool:
        """One short step to keeping searches for just so many days. True while there are more."""
        with self._writing() as database:
            return tidying.tidy(database, days, today or date.today())

    def copy_to(self, other: "History") -> bool:
        """Adds all of this history to the other, unless it has been added before."""
        with self.reading() as ours, other._writing() as theirs:
            if not other._is_news(f"copy/{tables.recall(ours, 'id')}", 1):
                return False
            for table in TABLES:
                table.add(theirs, ours.rows(f"SELECT {table.columns} FROM {table.name}"))
            tidying.keep_from(theirs, tables.recall(ours, tidying.KEPT_FROM) or "")
            return True

    def verify(self) -> dict[str, int]:
        """Each advertiser's spend. Raises `DamagedError` unless the tables are sound and agree."""
        with self.reading() as database:
            keys = {table.name: ", ".join(table.splits) for table in TABLES}
            for name, key in (keys | {"history_counted": "source, start, stop"}).items():
                for _ in tables.checked(database, f"SELECT {key}, checksum FROM {name}"):
                    pass
            kept_from = tables.recall(database, tidying.KEPT_FROM)
            for table, since in ((PRODUCTS, None), (SEARCHES, kept_from)):
                _require_none(database, _differences(table), *[since or tables.FIRST_DAY] * 2)
            uneven = (
                f"spend_micros <> charges_micros - {' - '.join(CREDITS)} "
                "OR wallet_change_micros <> deposits_micros - from_wallet_micros"
            )
            _require_none(database, f"SELECT day, advertiser FROM {DAYS.name} WHERE {uneven}")
            spend = f"SELECT advertiser, sum(spend_micros) FROM {DAYS.name} GROUP BY advertiser"
            return {advertiser: micros for advertiser, micros in database.rows(spend) if micros}

    @contextmanager
    def _writing(self) -> Iterator[Database]:
        with self._database.writing():
            tables.require_current(self._database)  # A newer release may have come since.
            yield self._database

    def _is_news(self, source: str, stop: int) -> bool:
        counted = Counted(self._database, source)
        if new := counted.add(0, stop):
            counted.save()
        return bool(new)


def _add(database: Database, tally: Tally) -> None:
    for table, rows in tally.tables():
        table.add(database, rows)


def _differences(table: tables.Table) -> str:
    ours = f"SELECT day, advertiser, {', '.join(TOTALS)} FROM {DAYS.name} WHERE day >= ?"
    negated = ", ".join(f"-{total}" for total in TOTALS)
    theirs = f"SELECT day, advertiser, {negated} FROM {table.name} WHERE day >= ?"
    uneven = " OR ".join(f"sum({total}) <> 0" for total in TOTALS)
    both = f"({ours} UNION ALL {theirs}) AS together"
    return f"SELECT day, advertiser FROM {both} GROUP BY day, advertiser HAVING {uneven}"


def _require_none(database: Database, select: str, *values: object) -> None:
    for day, advertiser in database.all(f"{select} LIMIT 1", *values):
        raise DamagedError(
            f"{database.name} is damaged: its totals for {advertiser!r} on {day} differ"
        )
