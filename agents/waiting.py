"""What a solver holds on to: auctions that lack a shortlist, and events that lack their auction.

Both tables are in the order of the inbox, which a snapshot keeps, and both have a bound.
"""

from array import array
from collections import OrderedDict
from collections.abc import Iterator, Sequence

from msgspec import Raw, Struct
from msgspec.structs import replace

from agents.watermarks import Watermarks
from solver.inputs.messages import Query
from solver.inputs.sharding import shard_of
from solver.runs.deciding import Expected, drop_first_expected, first_expected
from streams.inbox import Answer, Envelope, Notice, Point, position, unpack

MAX_PENDING_BYTES = 512 * 2**20
MAX_WAITING_EVENTS = 1_000_000
EVENT_WAIT_US = 60_000_000
# About what Python takes for a pending auction, before its shortlists.
PENDING_BYTES = 1000
_CHECKSUMS = 1 << 16


class Pending(Struct, tag="pending", gc=False):
    """An auction that is waiting for shards."""

    partition: int
    offset: int
    arrival_us: int
    routed_us: int
    time_us: int
    window_us: int
    heavy_slots: int
    query: Query
    answers: dict[int, tuple[bytes, bytes] | None] = {}
    """By shard, its shortlist and standings, or None if it has none that can be used."""
    replicas: bytes = b"\0"
    """Those that were asked, as in the `Ask`, or that have answered in their place."""
    trial: str | None = None
    envelope: Envelope | None = None

    def add(self, shard: int, answer: Answer) -> int:
        """Returns the bytes that this takes.

        A router that replays with other defaults may have told each inbox something else. The
        first shortlist settles the terms, and one that was made for others is left out.
        """
        query, heavy_slots = answer.ask.query, answer.settings.heavy_slots
        is_settled = self.answers and any(self.answers.values())
        differs = is_settled and (query != self.query or heavy_slots != self.heavy_slots)
        if answer.shortlist is None or differs:
            self.answers[shard] = None
            return 0
        self.query, self.heavy_slots = query, heavy_slots
        self.answers[shard] = (answer.shortlist, answer.standings)
        return len(answer.shortlist) + len(answer.standings)

    def size(self) -> int:
        """Of its shortlists and standings."""
        return sum(len(answer[0]) + len(answer[1]) for answer in self.answers.values() if answer)

    def frozen(self) -> "Pending":
        return replace(self, answers=self.answers.copy())


class PendingAuctions:
    """While there are no others, kernels keep those that are only `expected`.

    Whoever asks for any but the oldest has them all made into a `Pending`, for good.
    """

    def __init__(self) -> None:
        self.expected = Expected()
        self._queue = self.expected.queue
        self._bytes = 0
        self._by_position: OrderedDict[int, Pending] = OrderedDict()
        self._by_id: dict[str, list[Pending]] = {}

    def __len__(self) -> int:
        return len(self._by_position) + self._queue.count

    def __iter__(self) -> Iterator[Pending]:
        self._adopt_expected()
        return iter(self._by_position.values())

    @property
    def bytes(self) -> int:
        return self._bytes + PENDING_BYTES * self._queue.count

    @property
    def are_all_expected(self) -> bool:
        return not self._by_position

    def oldest(self) -> Pending | None:
        if not self._queue.count:
            return next(iter(self._by_position.values()), None)
        routed_us, window_us, heavy_slots, packed = first_expected(self.expected)
        ask = unpack(Raw(packed))
        times_us = ask.arrival_us, routed_us, ask.time_us, window_us
        return Pending(ask.partition, ask.offset, *times_us, heavy_slots, ask.query)

    def at(self, partition: int, offset: int) -> Pending | None:
        self._adopt_expected()
        return self._by_position.get(position(partition, offset))

    def named(self, query_id: str) -> Sequence[Pending]:
        self._adopt_expected()
        return self._by_id.get(query_id, ())

    def add(self, pending: Pending) -> None:
        self._adopt_expected()
        self._add(pending)

    def add_answer(self, pending: Pending, shard: int, answer: Answer) -> None:
        self._bytes += pending.add(shard, answer)

    def restart_deadlines(self, now_us: int) -> None:
        for pending in self:
            pending.routed_us = now_us

    def remove(self, pending: Pending) -> None:
        self._adopt_expected()
        del self._by_position[position(pending.partition, pending.offset)]
        if not pending.trial:
            namesakes = self._by_id.pop(pending.query.id)
            if len(namesakes) > 1:
                self._by_id[pending.query.id] = [each for each in namesakes if each is not pending]
        self._bytes -= PENDING_BYTES + pending.size() if pending.answers else PENDING_BYTES

    def _add(self, pending: Pending) -> None:
        self._by_position[position(pending.partition, pending.offset)] = pending
        if not pending.trial:
            self._by_id.setdefault(pending.query.id, []).append(pending)
        self._bytes += PENDING_BYTES + pending.size() if pending.answers else PENDING_BYTES

    def _adopt_expected(self) -> None:
        while self._queue.count and (pending := self.oldest()):
            drop_first_expected(self.expected)
            self._add(pending)


class Waiting(Struct, tag="waiting"):
    """The events of one query id. They are `held` while an auction of that id is pending."""

    held: bool
    notices: list[Notice]


class WaitingEvents:
    def __init__(self) -> None:
        self.count = 0
        self.by_checksum = array("i", [0]) * _CHECKSUMS
        """Their number, by the end of their query id's, so that a kernel can tell who has none."""
        self._early_clicks = self._held_clicks = 0
        self._early: OrderedDict[str, list[Notice]] = OrderedDict()
        self._held: dict[str, list[Notice]] = {}

    def __len__(self) -> int:
        return self.count

    def add(self, notice: Notice, held: bool) -> None:
        table = self._held if held else self._early
        table.setdefault(notice.event.query_id, []).append(notice)
        self._count([notice], 1)
        self._held_clicks += held and _clicks([notice])
        self._early_clicks += not held and _clicks([notice])

    def hold(self, query_id: str) -> None:
        """Its query has come, so the events of `query_id` no longer expire."""
        if query_id in self._early:
            notices = self._early.pop(query_id)
            self._held.setdefault(query_id, []).extend(notices)
            self._early_clicks -= _clicks(notices)
            self._held_clicks += _clicks(notices)

    def release(self, query_id: str) -> list[Notice]:
        if notices := self._held.pop(query_id, []):
            self._count(notices, -1)
            self._held_clicks -= _clicks(notices)
        return notices

    def expire(self, queries_passed_us: int, most: int) -> list[Notice]:
        """Takes out events whose query would have been read by now, if it were coming."""
        before_us = queries_passed_us - EVENT_WAIT_US
        expired: list[Notice] = []
        while self._early and len(expired) < most:
            query_id, notices = next(iter(self._early.items()))
            if notices[0].arrival_us >= before_us:
                break
            del self._early[query_id]
            expired += [notice for notice in notices if notice.arrival_us < before_us]
            if rest := [notice for notice in notices if notice.arrival_us >= before_us]:
                self._early[query_id] = rest
        self._count(expired, -1)
        self._early_clicks -= _clicks(expired)
        return expired

    def clicks_billed(self, clock: Watermarks, offset: int) -> Point:
        """How far clicks are known to have been billed. Events partition 0 has come to `offset`."""
        if self._held_clicks:
            return 0, 0
        billed = clock.passed_us("events"), offset if clock.partitions.get("events") == 1 else 0
        # An early click is timed by its query, if that comes.
        return min(billed, (clock.passed_us("queries"), 0)) if self._early_clicks else billed

    def freeze(self) -> Iterator[Waiting]:
        for held, table in ((False, self._early), (True, self._held)):
            for notices in table.values():
                yield Waiting(held, notices.copy())

    def _count(self, notices: list[Notice], change: int) -> None:
        self.count += change * len(notices)
        for notice in notices:
            self.by_checksum[shard_of(notice.event.query_id, _CHECKSUMS)] += change


def _clicks(notices: list[Notice]) -> int:
    """Without those that are known to be late."""
    return sum(notice.event.kind == "click" and not notice.fault for notice in notices)
