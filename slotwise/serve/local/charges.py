"""A folder's charges and credits, numbered from 1 without gaps. Every read checks what it gives."""

import sqlite3
import zlib
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import msgspec

from agents.embedded import Pipeline
from slotwise.serve.local.files import FORMAT
from solver.inputs.limits import MICROS
from streams.messages import Charge

START = b'{"type":"charge"'
_TABLE = """CREATE TABLE charges (
    number INTEGER PRIMARY KEY,
    json BLOB NOT NULL,
    id TEXT NOT NULL,
    advertiser TEXT NOT NULL,
    checksum INTEGER NOT NULL
)"""
_COLUMNS = "number, json, id, advertiser, checksum"

_read = msgspec.json.Decoder(Charge).decode


class Difference(NamedTuple):
    """An advertiser or a campaign whose spend is not the sum of its charges."""

    advertiser: str
    campaign: str
    spent_micros: int
    charged_micros: int


class Charges:
    """Its writes belong in the caller's transaction."""

    def __init__(self, database: sqlite3.Connection, version: int) -> None:
        self._db, self._version = database, version

    def count(self) -> int:
        return int(self._db.execute("SELECT coalesce(max(number), 0) FROM charges").fetchone()[0])

    def count_before(self, time: float) -> int:
        return bisect_left(range(self.count()), time, key=lambda n: _read(*self.since(n, 1)).time)

    def create(self) -> None:
        self._db.execute(_TABLE)
        self._db.execute("CREATE INDEX charges_by_id ON charges (id)")
        self._db.execute("CREATE INDEX charges_by_advertiser ON charges (advertiser)")

    def migrate(self) -> None:
        """Version 1 has only `number` and `json`."""
        self._db.execute("ALTER TABLE charges RENAME TO unchecked")
        self.create()
        old = self._db.execute("SELECT json FROM unchecked ORDER BY number")
        while rows := old.fetchmany(10_000):
            self.add(self.count(), [json for (json,) in rows])
        self._db.execute("DROP TABLE unchecked")

    def add(self, after: int, records: Iterable[bytes]) -> int:
        """Returns the sum of their amounts."""
        rows, micros = [], 0
        for number, json in enumerate(records, after + 1):
            charge = _read(json)
            row = number, json, charge.id, charge.advertiser
            rows.append((*row, _checksum(*row)))
            micros += charge.amount_micros
        self._db.executemany("INSERT INTO charges VALUES (?, ?, ?, ?, ?)", rows)
        return micros

    def since(self, after: int, limit: int = -1) -> Iterator[bytes]:
        rows = self._select("number > ?", after, limit=limit)
        for expected, (number, json) in enumerate(rows, after + 1):
            if number != expected:
                raise FORMAT.damaged(f"charge {expected} is missing")
            yield json

    def parsed(self) -> Iterator[Charge]:
        try:
            yield from map(_read, self.since(0))
        except (msgspec.DecodeError, UnicodeDecodeError, TypeError) as error:
            raise FORMAT.damaged(f"a charge cannot be read: {error}") from None

    def of_advertiser(self, advertiser: str, after: int, limit: int) -> list[tuple[int, bytes]]:
        return list(self._select("advertiser = ? AND number > ?", advertiser, after, limit=limit))

    def named(self, id: str, since_us: int) -> list[bytes]:
        """The charge of this id, unless it is older, and the records whose ids go on from it."""
        found = [json for _, json in self._select("id = ?", id, limit=1)]
        if not found or _read(found[0]).time * MICROS < since_us:
            return []
        return found + [json for _, json in self._select("id > ? AND id < ?", id + "-", id + ".")]

    def differences(self, market: Pipeline) -> list[Difference]:
        """This reads every charge. An id that was forgotten starts again from nothing."""
        accounts = {
            (state.id, state.update.campaign): (state.first_seen_us, state.spent_micros)
            for shard in market.markets
            for state in shard.freeze()
        }
        charged: Counter[tuple[str, str]] = Counter()
        for charge in self.parsed():
            for payer in {(charge.advertiser, ""), (charge.advertiser, charge.campaign or "")}:
                if payer in accounts and round(charge.time * MICROS) >= accounts[payer][0]:
                    charged[payer] += charge.amount_micros
        return [
            Difference(*payer, spent_micros, charged[payer])
            for payer, (_, spent_micros) in accounts.items()
            if spent_micros != charged[payer]
        ]

    def _select(self, where: str, *values: Any, limit: int = -1) -> Iterator[tuple[int, bytes]]:
        columns = _COLUMNS if self._version > 1 else "number, json"
        query = f"SELECT {columns} FROM charges WHERE {where} ORDER BY number LIMIT ?"
        for row in self._db.execute(query, (*values, limit)):
            if self._version > 1 and (type(row[1]) is not bytes or _checksum(*row[:4]) != row[4]):
                raise FORMAT.damaged(f"the checksum of charge {row[0]} is wrong")
            yield row[:2]


def among(records: Iterable[bytes]) -> list[bytes]:
    return [record for record in records if record.startswith(START)]


def _checksum(number: int, json: bytes, id: str, advertiser: str) -> int:
    return zlib.crc32(json, zlib.crc32(f"{number} {id} {advertiser}".encode()))
