"""The charges topic in pages, with each id once, from whichever server is asked.

A cursor is the next offset in every partition. A crash repeats a charge in the partition that has
the original, so a record is dropped if its id stands among the `LOOK_BACK` records before it. A
server remembers those for the cursor that it gave last, and reads them again for any other.
"""

import re
import threading
from collections import deque
from zlib import crc32

import msgspec

from solver.inputs.messages import Refusal
from streams.kafka.admin import Admin, Offsets
from streams.kafka.reader import Reader, read_as

LOOK_BACK = 50_000

_CURSOR = re.compile(r"[0-9a-f]{8}(-[0-9]{1,19})+")


class _Identified(msgspec.Struct, gc=False):
    id: str


class _Recent:
    """The ids in one partition just before `end`, each with the offset where it last stood."""

    def __init__(self, end: int) -> None:
        self.end = end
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

    def page(self, after: str | None, limit: int) -> tuple[list[bytes], str]:
        starts, ends = self._admin.start_offsets(self._topic), self._admin.end_offsets(self._topic)
        cursor = starts.copy() if after is None else self._parse(after, starts, ends)
        charges: list[bytes] = []
        with self._lock:
            # A stretch may hold nothing but repeats, and an empty page would mean the end.
            while not charges and (stops := _stops(cursor, ends, limit)):
                charges = self._read(cursor, stops, starts)
                cursor |= stops
        return charges, "-".join([self._mark, *(str(cursor[at]) for at in sorted(cursor))])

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

    def _read(self, cursor: Offsets, stops: Offsets, starts: Offsets) -> list[bytes]:
        recent = {}
        for at in stops:
            # Taken out, so that a read that fails leaves nothing half done behind.
            known = self._recent.pop(at, None)
            fits = known is not None and known.end == cursor[at]
            recent[at] = known if known and fits else _Recent(cursor[at] - LOOK_BACK)
        offsets = {at: max(recent[at].end, starts[at]) for at in stops}
        found = []
        with Reader.at(self._admin.connection, offsets) as reader:
            for record in reader.until(stops):
                at, offset = (record.topic(), record.partition()), record.offset()
                charge = read_as(_Identified, record.value())
                if charge and recent[at].is_new(charge.id, offset) and offset >= cursor[at]:
                    found.append((at, offset, record.value()))
        for at, stop in stops.items():
            recent[at].end = stop
        self._recent |= recent
        return [value for _, _, value in sorted(found)]


def _stops(cursor: Offsets, ends: Offsets, limit: int) -> Offsets:
    """Where to read to for `limit` records. The shortest backlogs leave their share to the rest."""
    stops = {}
    behind = sorted((end - cursor[at], at) for at, end in ends.items() if end > cursor[at])
    for served, (backlog, at) in enumerate(behind):
        if share := min(backlog, limit // (len(behind) - served)):
            stops[at] = cursor[at] + share
            limit -= share
    return stops
