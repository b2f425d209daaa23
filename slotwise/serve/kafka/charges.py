"""The charges topic from whichever server is asked: in pages with each id once, or by a charge.

A cursor is the next offset in every partition. A crash repeats a charge in the partition that has
the original, so a record is dropped if its id stands among the `LOOK_BACK` records before it. A
server remembers those for the cursor that it gave last, and reads them again for any other.
"""

import re
import threading
import time
from collections import OrderedDict, deque
from collections.abc import Callable, Iterator
from zlib import crc32

import msgspec

from solver.inputs.messages import Refusal
from streams.kafka.admin import Admin, Offsets
from streams.kafka.reader import Reader, read_as
from streams.messages import Charge

LOOK_BACK = 50_000
# One advertiser's page ends after this long, full or not, so that its cursor always moves on.
_PAGE_S = 2.0
_MOST_SEARCHES = 1000

_CURSOR = re.compile(r"[0-9a-f]{8}(-[0-9]{1,19})+")


class _Identified(msgspec.Struct, gc=False):
    id: str


class _Recent:
    """The ids in one partition just before `end`, each with the offset where it last stood."""

    def __init__(self, end: int, key: bytes | None) -> None:
        self.end = end
        self.key = key  # the one advertiser whose ids they are, if not everybody's
        self._latest: dict[str, int] = {}
        self._order: deque[tuple[int, str]] = deque()

    def is_new(self, charge_id: str, offset: int) -> bool:
        while self._order and self._order[0][0] < offset - LOOK_BACK:
            old_offset, old_id = self._order.popleft()
            if self._latest[old_id] == old_offset:
                del self._latest[old_id]
        new = charge_id not in self._latest
        self._latest[charge_id] = offset
        self._order.append((offset, charge_id))
        return new


class ChargePages:
    """Its calls block, and take turns."""

    def __init__(self, admin: Admin) -> None:
        self._admin, self._topic = admin, admin.topics.charges
        self._mark = f"{crc32(admin.topic_ids([self._topic])[self._topic].encode()):08x}"
        self._recent: dict[tuple[str, int], _Recent] = {}
        self._lock = threading.Lock()

    def page(
        self, after: str | None, limit: int, advertiser: str | None = None
    ) -> tuple[list[bytes], str]:
        starts, ends = self._admin.start_offsets(self._topic), self._admin.end_offsets(self._topic)
        cursor = starts.copy() if after is None else self._parse(after, starts, ends)
        charges: list[bytes] = []
        with self._lock:
            if advertiser is not None:
                stops = {at: end for at, end in ends.items() if end > cursor[at]}
                charges = self._read(cursor, stops, starts, limit, advertiser.encode())
            # A stretch may hold nothing but repeats, and an empty page would mean the end.
            while advertiser is None and not charges and (stops := _stops(cursor, ends, limit)):
                charges = self._read(cursor, stops, starts, limit, None)
        return charges, self._written(cursor)

    def cursor_at(self, since: int) -> str:
        return self._written(self._admin.offsets_at(self._topic, since * 1000))

    def _written(self, cursor: Offsets) -> str:
        return "-".join([self._mark, *(str(cursor[at]) for at in sorted(cursor))])

    def _parse(self, after: str, starts: Offsets, ends: Offsets) -> Offsets:
        mark, *numbers = after.split("-")
        foreign = Refusal("invalid_field", "after: is not a cursor that this market gave")
        if not _CURSOR.fullmatch(after) or mark != self._mark or len(numbers) > len(ends):
            raise foreign
        cursor = dict.fromkeys(ends, 0) | {(self._topic, n): int(o) for n, o in enumerate(numbers)}
        if any(cursor[at] > end for at, end in ends.items()):
            raise foreign
        if any(cursor[at] < start for at, start in starts.items()):
            reason = "after: retention has deleted charges that followed it; begin without a cursor"
            raise Refusal("invalid_field", reason)
        return cursor

    def _read(
        self, cursor: Offsets, stops: Offsets, starts: Offsets, limit: int, key: bytes | None
    ) -> list[bytes]:
        """Moves the cursor towards `stops`. With a key, only that advertiser's records count."""
        if not stops:
            return []
        recent = {at: self._take_recent(at, cursor[at], key) for at in stops}
        offsets = {at: max(recent[at].end, starts[at]) for at in stops}
        found: list[tuple[tuple[str, int], int, bytes]] = []
        deadline = time.monotonic() + _PAGE_S
        with Reader.at(self._admin.connection, offsets) as reader:
            for record in reader.until(stops):
                at, offset = (record.topic(), record.partition()), record.offset()
                is_due, recent[at].end = offset >= cursor[at], offset + 1
                cursor[at] = max(cursor[at], offset + 1)
                if key is None or record.key() == key:
                    charge = read_as(_Identified, record.value())
                    if charge and recent[at].is_new(charge.id, offset) and is_due:
                        found.append((at, offset, record.value()))
                if key and is_due and (len(found) == limit or time.monotonic() > deadline):
                    break
            else:
                for at, stop in stops.items():
                    cursor[at] = recent[at].end = stop
        self._recent |= recent
        return [value for _, _, value in sorted(found)]

    def _take_recent(self, at: tuple[str, int], end: int, key: bytes | None) -> _Recent:
        """Taken out, so that a read that fails leaves nothing half done behind."""
        known = self._recent.pop(at, None)
        fits = known is not None and (known.end, known.key) == (end, key)
        return known if known and fits else _Recent(end - LOOK_BACK, key)


class ChargeSearch:
    """Finds a charge and its credits, reading back from the end. Its calls block, and take turns.

    `await_bookings` returns once the shards' inboxes hold the booking of every charge written so
    far. A refund that is sent after a search therefore cannot overtake its charge.
    """

    def __init__(self, admin: Admin, await_bookings: Callable[[], object]) -> None:
        self._admin, self._topic = admin, admin.topics.charges
        self._await_bookings = await_bookings
        # How far each recent search has read, so that asking again does not start again.
        self._searches: OrderedDict[tuple[str, str], tuple[Offsets, list[bytes]]] = OrderedDict()
        self._lock = threading.Lock()

    def records(self, advertiser: str, charge: str) -> list[bytes]:
        """This advertiser's whose ids start with `charge`. A crash may have repeated some."""
        name = advertiser, charge
        with self._lock:
            starts = self._admin.start_offsets(self._topic)
            ends = self._admin.end_offsets(self._topic)
            if name in self._searches:
                searched, found = self._searches[name]
                since = {at: max(searched.get(at, 0), start) for at, start in starts.items()}
                found = found + [value for _, value in self._read(name, since, ends)]
            else:
                found = self._search(name, starts, ends)
            self._searches[name] = ends, found
            if len(self._searches) > _MOST_SEARCHES:
                self._searches.popitem(last=False)
        self._await_bookings()
        return found

    def _search(self, name: tuple[str, str], starts: Offsets, ends: Offsets) -> list[bytes]:
        """The advertiser's own partition comes first. The topic may once have had fewer."""
        found: list[bytes] = []
        home = self._topic, crc32(name[0].encode()) % len(ends)
        for at in sorted(ends, key=lambda at: at != home):
            first, end, size, is_found = starts[at], ends[at], LOOK_BACK, False
            while end > first:
                start = max(end - size, first)
                records = list(self._read(name, {at: start}, {at: end}))
                found[:0] = [value for _, value in records]
                if any(id == name[1] for id, _ in records):
                    # This may be a repeat, with credits between it and the original.
                    first, is_found = max(start - LOOK_BACK, starts[at]), True
                end, size = start, 2 * size
            if is_found:
                break
        return found

    def _read(
        self, name: tuple[str, str], starts: Offsets, ends: Offsets
    ) -> Iterator[tuple[str, bytes]]:
        """Each one's id and value."""
        key, prefix = name[0].encode(), name[1]
        with Reader.at(self._admin.connection, starts) as reader:
            for record in reader.until(ends):
                charge = record.key() == key and read_as(Charge, record.value())
                if charge and charge.id.startswith(prefix):
                    yield charge.id, record.value()


def _stops(cursor: Offsets, ends: Offsets, limit: int) -> Offsets:
    """Where to read to for `limit` records. The shortest backlogs leave their share to the rest."""
    stops = {}
    behind = sorted((end - cursor[at], at) for at, end in ends.items() if end > cursor[at])
    for served, (backlog, at) in enumerate(behind):
        if share := min(backlog, limit // (len(behind) - served)):
            stops[at] = cursor[at] + share
            limit -= share
    return stops
