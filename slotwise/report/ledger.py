"""The records of a report, each once.

A repeat may come any time after its original, and remembering every id would take memory for every
record. So records go to a temporary SQLite file, whose sort spills to disk and brings repeats side
by side. A repeat is a record that is equal in every field: separate replays number their outputs
alike, and what differs under one id is money all the same.
"""

import sqlite3
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import msgspec
from msgspec import UNSET

from agents.history.counting import measures_of, reason_of
from solver.inputs.limits import MAX_SLOTS
from solver.inputs.messages import Refusal, Update
from streams.errors import UserError
from streams.formats import UNREADABLE
from streams.messages import Allocation, Charge, Outcome, OutcomeAd, Winner, decode, inbound

_BATCH = 2000
_LATEST_TIME = 2**35
_TABLES = ("allocations", "charges", "sales", "views")
_SCHEMA = """
    PRAGMA journal_mode = OFF;
    PRAGMA cache_size = -16000;
    CREATE TABLE allocations (time REAL, id TEXT, digest, complete, rest);
    CREATE TABLE charges (time REAL, id TEXT, digest, advertiser TEXT, rest);
    CREATE TABLE sales (order_id TEXT, id TEXT, digest, time REAL, rest);
    CREATE TABLE views (time REAL, id TEXT, digest, reported, rest);
"""

_read_output = msgspec.json.Decoder(Allocation | Charge | Outcome).decode
_pack = msgspec.msgpack.Encoder().encode
_unpack = msgspec.msgpack.Decoder().decode


class _Typed(msgspec.Struct):
    type: str


class Ad(NamedTuple):
    """What a record does not name is "", and the slot 0 for a refund."""

    advertiser: str
    campaign: str
    product: str
    slot: int


class Auction(NamedTuple):
    time: float
    complete: bool
    slots: int
    winners: list[Ad]


class Booking(NamedTuple):
    """A charge or a credit, as its `measure` says. The amount is positive in both."""

    time: float
    ad: Ad
    measure: int
    amount_micros: int


class View(NamedTuple):
    """Ads that were seen or clicked. A win that a click implies is not `reported`."""

    reported: bool
    counts: list[tuple[Ad, float | None, int, int]]  # the chance of a click, a measure, an amount


class Sale(NamedTuple):
    """An order's item or a purchase that was traced to an ad, or what a return took off one."""

    order_id: str
    time: float
    ad: Ad
    amount_micros: int
    is_return: bool


@dataclass(slots=True)
class Caps:
    """Budgets as last stated. Spend may rightly exceed one that was `changed`."""

    budget_micros: int | None = None
    daily_budget_micros: int | None = None
    timezone: str | None = None
    changed: bool = False
    name: str | None = None


class Ledger:
    def __init__(self) -> None:
        # An empty name is SQLite's own temporary file, which is gone even after a kill.
        self._database = sqlite3.connect("")
        self._database.executescript(_SCHEMA)
        self._batches: dict[str, list[tuple[Any, ...]]] = {name: [] for name in _TABLES}
        self.caps: dict[tuple[str, str], Caps] = {}  # by advertiser, and campaign or ""
        self.has_campaigns = self.has_products = False
        self.records = 0
        self.unreadable = 0

    def close(self) -> None:
        self._database.close()

    def add(self, raw: bytes) -> bool:
        """Take any message. False means that it could not be read."""
        try:
            record = _read_output(raw)
        except UNREADABLE:
            readable = self._add_other(raw)
        else:
            readable = self._add_output(record)
        self.unreadable += not readable
        return readable

    def add_advertiser(self, raw: bytes) -> None:
        # One that is not valid changed nothing in the engine either.
        with suppress(Refusal):
            update, _ = decode(raw, "advertiser", timed=False)
            if not isinstance(update, Update) or update.only_rates:
                return
            known = (key := (update.id, update.campaign)) in self.caps
            caps = self.caps.setdefault(key, Caps())
            self.has_campaigns |= bool(update.campaign)
            for name in ("budget_micros", "daily_budget_micros", "timezone", "name"):
                if (value := getattr(update, name)) is not UNSET:
                    caps.changed |= known and name != "name" and value != getattr(caps, name)
                    setattr(caps, name, value)

    def _add_other(self, raw: bytes) -> bool:
        try:
            kind = msgspec.json.decode(raw, type=_Typed).type
        except UNREADABLE:
            return False
        if kind in ("advertiser", "campaign"):
            self.add_advertiser(raw)
        return kind in inbound.TYPES or kind == "reject"

    def _add_output(self, record: Allocation | Charge | Outcome) -> bool:
        if not 0 <= record.time < _LATEST_TIME:
            return False
        if isinstance(record, Allocation):
            if not 0 < record.slots <= MAX_SLOTS or any(
                not 0 < winner.slot <= record.slots for winner in record.winners
            ):
                return False
            winners = list(map(self._ad, record.winners))
            self._keep("allocations", record.time, record, record.complete, record.slots, winners)
        elif isinstance(record, Charge):
            ((_, measure, micros),) = measures_of(record)
            if not (reason_of(record) != "refund") <= record.slot <= MAX_SLOTS or micros >= 2**63:
                return False
            advertiser, *rest = self._ad(record)
            self._keep("charges", record.time, record, advertiser, rest, measure, micros)
        elif record.kind in ("purchase", "return"):
            sign = 1 if record.kind == "purchase" else -1
            if any(not 0 <= sign * (ad.revenue_micros or 0) < 2**63 for ad in record.ads):
                return False
            for ad in record.ads:
                item = record.time, self._ad(ad), ad.revenue_micros or 0, sign < 0
                self._keep("sales", record.order_id or record.id, record, *item)
        else:
            if not all(0 < a.slot <= MAX_SLOTS and 0 <= (a.click or 0) <= 1 for a in record.ads):
                return False
            chances = {ad.slot: ad.click for ad in record.ads}
            counts = [
                (self._ad(ad), chances[ad.slot], *count) for ad, *count in measures_of(record)
            ]
            reported = record.kind == "win" and not record.implied
            self._keep("views", record.time, record, reported, counts)
        return True

    def _ad(self, named: Winner | Charge | OutcomeAd) -> Ad:
        self.has_campaigns |= bool(named.campaign)
        self.has_products |= bool(named.product)
        return Ad(named.advertiser, named.campaign or "", named.product or "", named.slot)

    def _keep(
        self, table: str, order: object, record: Allocation | Charge | Outcome, *fields: object
    ) -> None:
        """`order` is what the table is sorted by. The first field can be searched."""
        digest = zlib.crc32(msgspec.json.encode(record))
        self._batches[table].append((order, record.id, digest, fields[0], _pack(fields[1:])))
        self.records += 1
        if self.records % _BATCH == 0:
            self._flush()

    def _flush(self) -> None:
        with _disk_errors():
            for table, batch in self._batches.items():
                self._database.executemany(f"INSERT INTO {table} VALUES (?,?,?,?,?)", batch)
                batch.clear()

    def period(self) -> tuple[float, float]:
        """The times of the first and the last record."""
        times = "SELECT time FROM allocations UNION ALL SELECT time FROM charges"
        first, last = next(self._select(f"SELECT MIN(time), MAX(time) FROM ({times})"))
        return first or 0.0, last or 0.0

    def auctions(self) -> Iterator[Auction]:
        for time, _, _, complete, rest in self._distinct("allocations"):
            slots, winners = _unpack(rest)
            yield Auction(time, complete, slots, list(map(Ad._make, winners)))

    def charges(self, of: Collection[str] = ()) -> Iterator[Booking]:
        """Oldest first: all, or those `of` a few advertisers."""
        among = f"WHERE advertiser IN ({','.join('?' * len(of))})" if of else ""
        for time, _, _, advertiser, rest in self._distinct("charges", among, *of):
            shown, measure, amount_micros = _unpack(rest)
            yield Booking(time, Ad(advertiser, *shown), measure, amount_micros)

    def views(self) -> Iterator[View]:
        for _, _, _, reported, rest in self._distinct("views"):
            (counts,) = _unpack(rest)
            yield View(reported, [(Ad(*ad), p, measure, n) for ad, p, measure, n in counts])

    def sales(self) -> Iterator[Sale]:
        """Those with one order id come together."""
        for order_id, _, _, time, rest in self._distinct("sales"):
            ad, amount_micros, is_return = _unpack(rest)
            yield Sale(order_id, time, Ad(*ad), amount_micros, is_return)

    def shared_ids(self) -> int:
        """How many ids stand on records that differ."""
        differing = "SELECT 1 FROM {} GROUP BY id HAVING MIN(digest) != MAX(digest)"
        counts = (f"SELECT COUNT(*) FROM ({differing.format(table)})" for table in self._batches)
        return sum(next(self._select(count))[0] for count in counts)

    def _distinct(self, table: str, where: str = "", *values: str) -> Iterator[tuple[Any, ...]]:
        previous = None
        for row in self._select(f"SELECT * FROM {table} {where} ORDER BY 1, 2, 3, 4, 5", *values):
            if row != previous:
                yield row
            previous = row

    def _select(self, query: str, *values: str) -> Iterator[tuple[Any, ...]]:
        self._flush()
        with _disk_errors():
            yield from self._database.execute(query, values)


@contextmanager
def _disk_errors() -> Iterator[None]:
    try:
        yield
    except sqlite3.OperationalError as error:
        advice = "set TMPDIR to a folder with room"
        raise UserError(f"the report's temporary file failed ({error}); {advice}") from None
