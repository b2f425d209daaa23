"""The history's tables and their versions.

Three tables hold the same totals, each split more finely than the last, so that a report reads the
smallest that can answer it. The finer two are ordered by day, which keeps writes close together.
"""

import uuid
import zlib
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from agents.history.counting import CREDIT_MEASURES
from agents.history.database import Database, HistoryUnavailable, Row
from streams.formats import DamagedError, NewerFormatError

SPLITS = ("day", "advertiser", "campaign", "product", "keyword", "search")
TOTALS = ("impressions", "clicks", "repeat_clicks", "orders", "revenue_micros", "spend_micros")
CREDITS = tuple(f"{reason}_credits_micros" for reason in CREDIT_MEASURES)
MONEY = ("charges_micros", *CREDITS, "deposits_micros", "from_wallet_micros")
FIRST_DAY, LAST_DAY = "0001-01-01", "9999-12-31"
MOST = 2**62 - 1
"""A total stops here, either way, so that no input can make a write fail for good."""


class Table(NamedTuple):
    name: str
    splits: tuple[str, ...]
    totals: tuple[str, ...]

    @property
    def columns(self) -> str:
        return ", ".join(self.splits + self.totals)

    def key(self, database: Database) -> str:
        if self is DAYS:
            return "advertiser, day"
        # The search comes first, since rows are folded by it.
        return ", ".join(["day", "advertiser", *map(database.indexed, self.splits[:1:-1])])

    def add(self, database: Database, rows: Iterable[Row]) -> None:
        """No two may have the same key."""
        width, rows = len(self.splits), iter(rows)
        kinds = [database.day] + ["text"] * (width - 1) + ["bigint"] * (len(self.totals) + 1)
        while some := list(islice(rows, database.rows_at_once)):
            summed = [(*row, checksum(row[:width])) for row in some]
            select, values = database.listing(summed, kinds)
            self.add_selected(database, select, *values)

    def add_selected(self, database: Database, select: str, *values: object) -> None:
        sums = ", ".join(
            f"{total} = {database.greatest}({-MOST}, "
            f"{database.least}({MOST}, {self.name}.{total} + excluded.{total}))"
            for total in self.totals
        )
        conflict = f"ON CONFLICT ({self.key(database)}) DO UPDATE SET {sums}"
        columns = f"{self.columns}, checksum"
        database.run(f"INSERT INTO {self.name} ({columns}) {select} {conflict}", *values)


DAYS = Table("history_days", SPLITS[:2], (*TOTALS, *MONEY, "wallet_change_micros"))
PRODUCTS = Table("history_products", SPLITS[:4], TOTALS)
SEARCHES = Table("history_searches", SPLITS, TOTALS)
TABLES = (DAYS, PRODUCTS, SEARCHES)


def checksum(fields: Row) -> int:
    """Of what never changes in a row. Totals vouch for each other."""
    return zlib.crc32("\0".join(map(str, fields)).encode())


def checked(database: Database, select: str, *values: object) -> Iterator[Row]:
    """The rows of a query whose last column is the checksum of the others, without it."""
    for row in database.rows(select, *values):
        if checksum(fields := row[:-1]) != row[-1]:
            raise DamagedError(f"{database.name} is damaged: the row {fields} has changed")
        yield fields


def _create(database: Database) -> None:
    text, check = f"{database.text} NOT NULL", "checksum bigint NOT NULL"
    for table in TABLES:
        columns = [f"day {database.day} NOT NULL", *(f"{s} {text}" for s in table.splits[1:])]
        columns += [f"{total} bigint NOT NULL" for total in table.totals]
        database.create(table.name, ", ".join([*columns, check]), table.key(database))
    database.run("CREATE INDEX history_days_by_day ON history_days (day)")
    counted = f"source {text}, start bigint NOT NULL, stop bigint NOT NULL, {check}"
    database.create("history_counted", counted, "source, start")
    database.create("history_state", f"name {text}, value {text}, {check}", "name")
    remember(database, "id", uuid.uuid4().hex)


MIGRATIONS: list[Callable[[Database], None]] = [_create]
"""The one at place N makes version N + 1 of version N."""


def migrate(database: Database) -> None:
    for version in range(_version(database), len(MIGRATIONS)):
        MIGRATIONS[version](database)
        remember(database, "version", str(version + 1))


def require_current(database: Database) -> None:
    if (version := _version(database)) < len(MIGRATIONS):
        lack = "a history of an older version" if version else "no history yet"
        raise HistoryUnavailable(f"{database.name} holds {lack}: start its server or historian")


def recall(database: Database, name: str) -> str | None:
    rows = checked(database, "SELECT name, value, checksum FROM history_state")
    return {key: str(value) for key, value in rows}.get(name)


def remember(database: Database, name: str, value: str) -> None:
    update = "ON CONFLICT (name) DO UPDATE SET value = excluded.value, checksum = excluded.checksum"
    insert = f"INSERT INTO history_state VALUES (?, ?, ?) {update}"
    database.run(insert, name, value, checksum((name, value)))


def _version(database: Database) -> int:
    version = int(recall(database, "version") or 0) if database.has_table("history_state") else 0
    if version > len(MIGRATIONS):
        raise NewerFormatError(f"a newer release wrote {database.name}: upgrade slotwise")
    return version
