"""The records in the shards' and solvers' inboxes, and their encoding.

A record is a frame (`streams.formats`) around one MessagePack array. Fields are known by position,
so a field is only ever added at the end, with a default; any other change takes a new version.
An item may leave out the defaults at its end, which are thus part of the format.
Everything that can affect a result is in here: an agent has no flags and no clock of its own.
"""

import hashlib
from collections.abc import Callable, Iterator
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Raw, Struct
from msgspec.msgpack import Decoder
from msgspec.structs import replace

from solver.inputs.limits import MAX_AMOUNT_MICROS, MAX_HEAVY_SLOTS, MAX_SLOTS
from solver.inputs.messages import (
    Deposit,
    Event,
    Language,
    Order,
    Pricing,
    Product,
    Query,
    Refund,
    Return,
    Update,
)
from streams import version_1
from streams.formats import Format
from streams.inquiries import Inquiry

FORMAT = Format("inbox record", b"SLWI", 3)
# Under the default limit of a Kafka broker, so that it holds on topics that an admin made too.
MAX_RECORD_BYTES = 900_000
# Above these bits, an input offset counts how often its topic has been made again.
OFFSET_BITS = 42

InputTopic = Literal["advertisers", "queries", "events"]
Clock = Literal["arrival", "message"]
Count = Annotated[int, Meta(ge=0, le=2**62)]
Amount = Annotated[int, Meta(ge=0, le=MAX_AMOUNT_MICROS)]
Key = Annotated[int, Meta(ge=0, le=2**63 - 1)]
# A little past the year 3000, where message times end. Calendars have to hold it.
Time = Annotated[int, Meta(ge=0, le=2**55)]
# The code and reason of a refusal that only one of the clocks makes: a `time` that cannot be read,
# or lies too far ahead. The message's owner writes the reject, as a router's replay may differ.
Fault = tuple[str, str]
# An arrival time, and to order what arrived together, an offset.
Point = tuple[int, int]
AdName = tuple[Count, Annotated[int, Meta(ge=1, le=MAX_SLOTS)], Count]  # see `last_clicks.AdName`


def position(partition: int, offset: int) -> int:
    """The number of the auction for the query at this place in the queries topic."""
    return partition << 48 | offset


class Settings(Struct, frozen=True, array_like=True, omit_defaults=True, gc=False):
    """The options that affect results. A deadline, limit or allowance of 0 is none."""

    window_us: Count = 1_800_000_000
    deadline_us: Count = 250_000
    stale_after_us: Count = 0
    clock: Clock = "arrival"
    heavy_slots: Annotated[int, Meta(ge=0, le=MAX_HEAVY_SLOTS)] = 8
    slots: Annotated[int, Meta(ge=1, le=MAX_SLOTS)] = 4
    pricing: Pricing = "gsp"
    floor_micros: Count = 0
    program_steps: Count = 0
    """What each advertiser's program may run for each second of arrival time."""
    max_ahead_us: Count = 86_400_000_000
    """How far a message's time may lie past its arrival, on the messages' clock."""
    languages: tuple[Language, ...] = ()
    """In which singulars and plurals match each other."""
    attribution_us: Count = 604_800_000_000
    outcomes: bool = False
    learn: bool = False
    """Whether a market in one process learns its rates. On Kafka that is a role."""
    repeat_click_us: Count = 0
    """For how long after a user's click another on the same seller and product is a repeat."""
    return_us: Count = 2_592_000_000_000
    """For how long after its arrival an order can be returned."""
    history: bool = False
    """Whether shards write the entries that the history is made of."""


class Envelope(Struct, frozen=True, array_like=True, omit_defaults=True, gc=False):
    """The key and `traceparent` header of a message's record, by which its sender knows it."""

    key: bytes | None = None
    traceparent: bytes | None = None


class Change(Struct, tag=1, array_like=True, gc=False):
    """Router to every copy of a shard: an advertiser, a campaign or rates."""

    offset: Count
    time_us: Time
    update: Update
    fault: Fault | None = None
    envelope: Envelope | None = None


class Ask(Struct, tag=2, array_like=True, omit_defaults=True, gc=False):
    """Router to every shard and to one solver: a query. Its position names the auction.

    `time_us` is None if the clock is the messages' and this one has no time. A stale query is
    not worked on. `replicas` says which copy of each shard was asked, or in one byte, of all.
    A `trial` opens no auction, and is answered under that id of an inquiry.
    """

    offset: Count
    partition: Count
    arrival_us: Time
    time_us: Time | None
    query: Query
    stale: bool = False
    fault: Fault | None = None
    replicas: Annotated[bytes, Meta(min_length=1)] = b"\0"
    trial: str | None = None
    envelope: Envelope | None = None

    def brief(self) -> "Ask":
        """A copy for the solver, without what only matching and programs read."""
        full = self.query
        query = Query(full.id, full.slots, full.pricing, full.floor_micros)
        if full.user or full.search or full.explain is not None or not full.gaps:
            query.explain, query.gaps, query.user = full.explain, full.gaps, full.user
            query.search = full.search
        return replace(self, query=query)


class Notice(Struct, tag=3, array_like=True, omit_defaults=True, gc=False):
    """Router to solver: a win, a click or a purchase. Unless `timed`, its time is a guess."""

    offset: Count
    partition: Count
    arrival_us: Time
    time_us: Time
    event: Event
    timed: bool = True
    fault: Fault | None = None
    envelope: Envelope | None = None


class Answer(Struct, tag=4, array_like=True, omit_defaults=True, gc=False):
    """Shard to solver: a shortlist, or None for a query that is stale or at fault.

    It repeats what was asked and the auction's terms. So it can open the auction if it outruns
    the router, and the solver can tell when a router's replay asked two shards different things.
    """

    ask: Ask
    settings: Settings
    shortlist: bytes | None
    standings: bytes = b""
    updated: Count = 0
    """If the shard has other copies, the offset after the last update that this one had."""


class Billed(Struct, tag=5, array_like=True, gc=False):
    """Solver to every copy of a shard, or replica 0 to the others: see `solver.billing.bookings`.

    They wait until the copy has had the updates before offset `updated`, as the auction's copy had.
    """

    time_us: Time
    bookings: bytes
    updated: Count = 0


class Claim(Struct, tag=6, array_like=True, gc=False):
    """Router to replica 0 of a shard: a refund."""

    offset: Count
    time_us: Time
    refund: Refund
    fault: Fault | None = None
    envelope: Envelope | None = None


class Placed(Struct, tag=7, array_like=True, gc=False):
    """Router to every solver: an order, timed like a `Notice`. All but its user's get a blank."""

    offset: Count
    partition: Count
    arrival_us: Time
    time_us: Time
    order: Order
    timed: bool = True
    fault: Fault | None = None
    envelope: Envelope | None = None


class Clicked(Struct, tag=8, array_like=True, gc=False):
    """A query's solver to a user's: a click that an order may follow."""

    key: Key
    ad: AdName
    time_us: Time
    arrival_us: Time
    offset: Count
    opened_us: Time = 0
    """When its auction was held. Like `seller`, it is 0 in a record of version 2."""
    seller: Key = 0
    """A hash of its advertiser's id."""


class Sold(Struct, tag=9, array_like=True, gc=False):
    """A user's solver to a query's: an order's item, attributed to an ad."""

    ad: AdName
    time_us: Time
    order_id: str
    item: Count
    amount_micros: Amount


class Reached(Struct, tag=10, array_like=True, gc=False):
    """Solver to solver: it has sent all clicks that arrived, and all sales timed, before these."""

    clicks: Point = (0, 0)
    sales_us: Time = 0


class Lookup(Struct, tag=11, array_like=True, gc=False):
    """Router to one copy of a shard: an inquiry that is not a trial."""

    offset: Count
    time_us: Time
    inquiry: Inquiry


class Deposited(Struct, tag=12, array_like=True, gc=False):
    """Router to replica 0 of a shard: a deposit."""

    offset: Count
    time_us: Time
    deposit: Deposit
    fault: Fault | None = None
    envelope: Envelope | None = None


class Returned(Struct, tag=13, array_like=True, gc=False):
    """Router to its user's solver: a return, timed like a `Notice`."""

    offset: Count
    partition: Count
    arrival_us: Time
    time_us: Time
    return_: Return
    timed: bool = True
    fault: Fault | None = None
    envelope: Envelope | None = None


class Unsold(Struct, tag=14, array_like=True, gc=False):
    """A user's solver to a query's: what a return takes off an item that was `Sold`."""

    ad: AdName
    time_us: Time
    order_id: str
    item: Count
    amount_micros: Amount
    return_id: str


class Listed(Struct, tag=15, array_like=True, gc=False):
    """Router to every copy of every shard: a product. Solvers get its parent, or its removal."""

    offset: Count
    arrival_us: Time
    time_us: Time
    product: Product
    fault: Fault | None = None
    envelope: Envelope | None = None


RoutedItem = Change | Listed | Claim | Deposited | Ask | Notice | Placed | Returned | Lookup
PassedItem = Answer | Billed | Clicked | Sold | Unsold | Reached


class Routed(Struct, tag=16, array_like=True, gc=False):
    """All that a stretch of one input partition holds for one inbox. Without items it is a tick.

    The stretch ends before offset `end`. It follows this router's batch that ended before `start`,
    which is 0 in its first one. No later record of the partition arrived before `watermark_us`.
    `latest_us` is the greatest message time that this router has read. `origin` tells the input
    topic from an earlier one of its name.
    """

    generation: Count
    topic: InputTopic
    partition: Count
    partitions: Annotated[int, Meta(ge=1)]
    start: Count
    end: Count
    watermark_us: int
    latest_us: Time
    settings: Settings
    items: list[RoutedItem]
    origin: int = 0


class Passed(Struct, tag=17, array_like=True, gc=False):
    """Items from a shard or a solver, numbered on from `first`. Without items, a sign of life.

    `sender` is the sender's inbox partition. To its own kind, it is that plus the number of inboxes
    of the other kind.
    """

    generation: Count
    sender: Count
    first: Count
    items: list[PassedItem]


class Fence(Struct, tag=18, array_like=True, gc=False):
    """Ends the inbox for every agent from before this generation."""

    generation: Count


class Piece(Struct, tag=19, array_like=True, gc=False):
    """Part of a record that is too large for Kafka. `digest` is that of the whole."""

    digest: bytes
    number: Count
    count: Count
    data: bytes


Record = Routed | Passed | Fence | Piece


class _PackedRouted(Routed, tag=16):
    items: list[Raw]  # type: ignore[assignment]


class _PackedPassed(Passed, tag=17):
    items: list[Raw]  # type: ignore[assignment]


pack = msgspec.msgpack.Encoder().encode
_DECODER: Decoder[Record] = Decoder(Record)
_PACKED: Decoder[Record] = Decoder(_PackedRouted | _PackedPassed | Fence | Piece)
_ITEM: Decoder[Any] = Decoder(RoutedItem | PassedItem)


def encode(record: Record) -> bytes:
    return FORMAT.frame(pack(record))


def decode(value: bytes, packed: bool = False) -> Record:
    """Raises `DamagedError` or `NewerFormatError`. With `packed`, items may be left `Raw`."""
    body = FORMAT.body(value)
    if packed and FORMAT.version_of(value) == FORMAT.version:
        return FORMAT.parse(_PACKED, body)
    record = FORMAT.parse(_DECODER, body)
    if FORMAT.version_of(value) == 1 and isinstance(record, Routed):
        for item in record.items:
            if isinstance(item, Change):
                version_1.mark_keywords(item.update)
    return record


def unpack(item: Any) -> Any:
    return FORMAT.parse(_ITEM, item) if type(item) is Raw else item


def between_runs(
    items: list[Any], take_run: Callable[[Any, memoryview], tuple[int, int]]
) -> Iterator[Any]:
    """The items that are not part of a run, decoded.

    `take_run` gets the next one, and the bytes of all that are left. It returns how many of those
    it has dealt with, and their size. After a run comes None, as a place to pause.
    """
    if set(map(type, items)) != {Raw}:
        yield from map(unpack, items)
        return
    rest, at = memoryview(b"".join(items)), 0
    while at < len(items):
        count, size = take_run(item := FORMAT.parse(_ITEM, items[at]), rest)
        yield None if count else item
        rest, at = rest[size or len(items[at]) :], at + (count or 1)


def encode_to_fit(record: Record) -> list[bytes]:
    """The record as one value, or as pieces if it is too large for that."""
    value = encode(record)
    if len(value) <= MAX_RECORD_BYTES:
        return [value]
    digest = hashlib.blake2b(value, digest_size=16).digest()
    starts = range(0, len(value), MAX_RECORD_BYTES)
    return [
        encode(Piece(digest, number, len(starts), value[start : start + MAX_RECORD_BYTES]))
        for number, start in enumerate(starts)
    ]
