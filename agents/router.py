"""The router: validates one input partition and sends each message where it belongs.

It keeps nothing that outlives it. After a crash a new router starts at the committed offset, maybe
with other flags, another clock and other batches. So an item is known by its offset alone, each
inbox keeps the first version it gets, and a reject depends on nothing but the message's bytes.
Nor need two routers agree on which copy of a shard is to answer a query.
"""

import zlib
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

from msgspec import UNSET

from agents.outgoing import Outgoing
from agents.settings import Layout, Settings, defaults_for
from solver.inputs.limits import MICROS
from solver.inputs.messages import (
    Deposit,
    Event,
    Order,
    Product,
    Query,
    Refund,
    Refusal,
    Return,
    Update,
    User,
)
from solver.inputs.sharding import bucket_of, shard_of
from streams import inbox, inquiries
from streams.inbox import (
    Ask,
    Change,
    Claim,
    Deposited,
    Envelope,
    Fault,
    InputTopic,
    Listed,
    Lookup,
    Notice,
    Placed,
    Returned,
    Routed,
    RoutedItem,
)
from streams.messages import Input, Kind, decode
from streams.messages.subjects import subject_in

# A tick vouches for the broker's clock by the router's, and the two may differ by this much.
CLOCK_SKEW_US = 1_000_000
# A batch is cut at about this much work, guessed from the number and size of its messages.
BATCH_WORK_US = 20_000
MESSAGE_WORK_US = 40
BYTES_PER_US = 10
# A longer key or `traceparent` is not passed on.
MAX_ENVELOPE_BYTES = 1024

_FEWEST_FOR_RUNS = 3

Record = tuple[int, bytes | None, int]
"""Offset, value and the time of arrival in microseconds."""

_KINDS: dict[InputTopic, Kind] = {
    "advertisers": "advertiser",
    "queries": "query",
    "events": "event",
}
DAMAGED = bytes(bytearray(b"damaged"))
"""Stands for the value of a record that Kafka cannot give. It is known by its identity."""
_UNREADABLE = (
    "message: cannot be read, as its record is damaged on the broker or too large to unpack"
)
_NO_VALUE = "message: must be a JSON object, got a record without a value"


def _bounded(envelope: Envelope) -> Envelope:
    key, traceparent = envelope.key, envelope.traceparent
    return Envelope(
        key if key and len(key) <= MAX_ENVELOPE_BYTES else None,
        traceparent if traceparent and len(traceparent) <= MAX_ENVELOPE_BYTES else None,
    )


def _cut(records: Sequence[Record]) -> Iterator[Sequence[Record]]:
    start = work_us = 0
    for stop, (_, value, _) in enumerate(records, 1):
        work_us += MESSAGE_WORK_US + len(value or b"") // BYTES_PER_US
        if work_us >= BATCH_WORK_US or stop == len(records):
            yield records[start:stop]
            start, work_us = stop, 0


class _Lane:
    """The way to one inbox partition."""

    def __init__(self) -> None:
        self.items: list[RoutedItem] = []
        self.end = 0


class Router:
    """Routes one of the `partitions` of `topic`. Make a new one after every seek.

    `with_kernels` is for a process that loads them anyway. Usual messages then go in runs.
    """

    def __init__(
        self,
        settings: Settings,
        layout: Layout,
        topic: InputTopic,
        partition: int,
        partitions: int,
        origin: int = 0,
        with_kernels: bool = False,
    ) -> None:
        self._has_runs = with_kernels and layout.replicas == 1 and topic != "advertisers"
        self.layout = layout
        self.topic = topic
        self.partition = partition
        self.partitions = partitions
        self.origin = origin
        self.stale_queries = 0
        self._latest_us = 0
        self._copies = [_Lane() for _ in range(layout.copies)]
        self._solvers = [_Lane() for _ in range(layout.solvers)]
        self._first_copies = layout.asked(b"\0")
        self.configure(settings)
        self.steer(())

    def configure(self, settings: Settings) -> None:
        self.settings = settings
        self._defaults = defaults_for(settings)
        self.ignored_fields = self._defaults.ignored
        self._timed = settings.clock == "message"
        self._runs, of_queries = None, self.topic == "queries"
        if self._has_runs and not (self._timed or (of_queries and settings.languages)):
            from solver.runs.routing import Routing

            terms = settings.slots, settings.pricing, settings.floor_micros
            source = settings.history, of_queries, self.partition
            self._runs = Routing(self.layout.solvers, terms, *source)

    def steer(self, lagging: Collection[int]) -> None:
        """Sends no more queries to these inbox partitions, unless a shard has no other."""
        layout, every = self.layout, range(self.layout.replicas)
        fit = [
            [replica for replica in every if layout.copy(shard, replica) not in lagging] or [*every]
            for shard in range(layout.shards)
        ]
        self._fit = fit[:1] if all(replicas == fit[0] for replicas in fit) else fit

    def route(
        self,
        records: Sequence[Record],
        now_us: int,
        backlog_us: int = 0,
        envelopes: Mapping[int, Envelope] | None = None,
    ) -> Outgoing:
        """The records are in order. Offsets may skip.

        `backlog_us` is how long a query would wait in the inboxes, which counts toward going stale.
        `envelopes` are by offset, for the records that have a key or a `traceparent`.
        """
        outgoing, limit_us = Outgoing(), self.settings.stale_after_us
        fresh_us = now_us + backlog_us - limit_us if limit_us else 0
        for batch in _cut(records):
            for record in batch if envelopes else self._between_runs(batch, fresh_us):
                envelope = envelopes.get(record[0]) if envelopes else None
                self._route(
                    *record, record[2] < fresh_us, envelope and _bounded(envelope), outgoing
                )
            self._send(batch[-1][0] + 1, batch[-1][2], outgoing)
        return outgoing

    def tick(self, position: int, now_us: int, shards: bool = False) -> Outgoing:
        """Says that at `now_us` the partition ended before `position`, all of it routed.

        With `shards`, every copy of a shard is told too.
        """
        outgoing = Outgoing()
        self._send(position, now_us - CLOCK_SKEW_US, outgoing, tick=True, shards=shards)
        return outgoing

    def _between_runs(self, batch: Sequence[Record], fresh_us: int) -> Iterable[Record]:
        if self._runs is None or len(batch) < _FEWEST_FOR_RUNS:
            return batch
        lanes = ([lane.items for lane in each] for each in (self._solvers, self._copies))
        return self._runs.between_runs(batch, fresh_us * (self.topic == "queries"), *lanes)

    def _route(
        self,
        offset: int,
        value: bytes | None,
        arrival_us: int,
        stale: bool,
        envelope: Envelope | None,
        outgoing: Outgoing,
    ) -> None:
        try:
            message, time_us, fault = self._read(value, arrival_us)
        except Refusal as refusal:
            if not self._inquire(offset, arrival_us, value, refusal):
                subject = subject_in(value or b"", _KINDS[self.topic])
                place = self.topic, self.partition, offset
                outgoing.reject(refusal, self.layout, *place, subject, envelope)
        else:
            self._address(offset, arrival_us, message, time_us, stale, fault, envelope)

    def _read(self, value: bytes | None, arrival_us: int) -> tuple[Input, int | None, Fault | None]:
        """Raises only the refusals that a router with any other settings would raise too."""
        if value is None or value is DAMAGED:
            raise Refusal("malformed", _NO_VALUE if value is None else _UNREADABLE)
        kind = _KINDS[self.topic]
        try:
            message, time_us = decode(value, kind, self._defaults, self._timed)
        except Refusal as refusal:
            if not self._timed:
                raise
            return (*decode(value, kind, self._defaults, False), (refusal.code, refusal.reason))
        if time_us and 0 < self.settings.max_ahead_us < time_us - arrival_us:
            reason = (
                f"time: must be at most {self.settings.max_ahead_us / MICROS:,g} s past the "
                f"message's arrival (--max-ahead), got {(time_us - arrival_us) / MICROS:,.0f} s"
            )
            return message, None, ("invalid_field", reason)
        return message, time_us, None

    def _address(
        self,
        offset: int,
        arrival_us: int,
        message: Input,
        time_us: int | None,
        stale: bool,
        fault: Fault | None,
        envelope: Envelope | None,
    ) -> None:
        timed = time_us is not None or not self._timed
        if self._timed:
            time_us = self._latest_us = max(self._latest_us, time_us or 0)
        else:
            time_us = arrival_us
        partition, shards = self.partition, self.layout.shards
        if type(message) is Event:  # Where it fails, `isinstance` is slow on a struct.
            notice = Notice(offset, partition, arrival_us, time_us, message, timed, fault, envelope)
            self._solvers[shard_of(message.query_id, self.layout.solvers)].items.append(notice)
        elif type(message) is Query:
            when_us = time_us if timed else None
            ask = Ask(offset, partition, arrival_us, when_us, message, stale, fault)
            ask.envelope = envelope
            self._ask(ask)
        elif isinstance(message, Order):
            buyer, when = self._solver_of(message.user), (offset, partition, arrival_us, time_us)
            # The others learn only that an order is waiting for their clicks.
            hint = Placed(*when, Order("", message.user, []), timed, fault)
            for lane in self._solvers:
                lane.items.append(
                    Placed(*when, message, timed, fault, envelope) if lane is buyer else hint
                )
        elif isinstance(message, Return):
            returned = Returned(
                offset, partition, arrival_us, time_us, message, timed, fault, envelope
            )
            self._solver_of(message.user).items.append(returned)
        elif isinstance(message, Refund):
            claim = Claim(offset, time_us, message, fault, envelope)
            self._copies[shard_of(message.advertiser, shards)].items.append(claim)
        elif isinstance(message, Deposit):
            deposited = Deposited(offset, time_us, message, fault, envelope)
            self._copies[shard_of(message.advertiser, shards)].items.append(deposited)
        elif isinstance(message, Product):
            self._list(Listed(offset, arrival_us, time_us, message, fault, envelope))
        else:
            assert isinstance(message, Update)
            change = Change(offset, time_us, message, fault, envelope)
            copies = self._copies[shard_of(message.id, shards) :: shards]
            for lane in copies if message.id else self._copies:  # the market's rates are for all
                lane.items.append(change)

    def _list(self, listed: Listed) -> None:
        for lane in self._copies:
            lane.items.append(listed)
        product = listed.product
        if not listed.fault and (product.removed or product.parent is not UNSET):
            kin = Product(product.id, product.removed, parent=product.parent)
            for lane in self._solvers:
                lane.items.append(Listed(listed.offset, listed.arrival_us, listed.time_us, kin))

    def _solver_of(self, user: User) -> _Lane:
        return self._solvers[shard_of(bucket_of(user), self.layout.solvers)]

    def _inquire(self, offset: int, arrival_us: int, value: bytes | None, refusal: Refusal) -> bool:
        """Routes what is no query, if it is a valid inquiry."""
        is_foreign = self.topic == "queries" and refusal.code == "unknown_type"
        inquiry = inquiries.read_inquiry(value) if value and is_foreign else None
        if inquiry is None:
            return False
        layout, time_us = self.layout, None if self._timed else arrival_us
        if inquiry.trial is not None:
            try:
                query, _ = decode(inquiries.encode(inquiry.trial), "query", self._defaults, False)
            except Refusal:
                return False
            assert isinstance(query, Query)
            self._ask(Ask(offset, self.partition, arrival_us, time_us, query, trial=inquiry.id))
            return True
        # Replica 0 is asked if it is fit, since it knows best what has been spent.
        copies = layout.asked(bytes(replicas[0] for replicas in self._fit))
        if inquiry.advertiser:
            copies = [copies[shard_of(inquiry.advertiser, layout.shards)]]
        for copy in copies:
            self._copies[copy].items.append(Lookup(offset, time_us or 0, inquiry))
        return True

    def _ask(self, ask: Ask) -> None:
        layout, query_id = self.layout, ask.query.id
        copies = self._first_copies
        if layout.replicas > 1:
            # The checksum's low bits have chosen the solver.
            lot = zlib.crc32(query_id.encode()) >> 12
            ask.replicas = bytes(replicas[lot % len(replicas)] for replicas in self._fit)
            copies = layout.asked(ask.replicas)
        brief = ask.brief()
        self.stale_queries += ask.stale
        self._solvers[shard_of(query_id, layout.solvers)].items.append(brief)
        # Shards hear even of a query they will skip: the solver may have had it from a router
        # that thought otherwise, and be waiting for them.
        for copy in copies:
            self._copies[copy].items.append(brief if ask.stale or ask.fault else ask)

    def _send(
        self,
        end: int,
        watermark_us: int,
        outgoing: Outgoing,
        tick: bool = False,
        shards: bool = False,
    ) -> None:
        # Solvers need every watermark. On the messages' clock, every agent needs every time.
        news = self._timed and not tick
        updates = self.topic == "advertisers"
        # A copy that holds bookings back for an update must learn when there is none to come.
        for lanes, values, always, if_behind in (
            (self._solvers, outgoing.solvers, news or not updates, False),
            (self._copies, outgoing.shards, news or shards, tick and updates),
        ):
            for index, lane in enumerate(lanes):
                if lane.items or always or (if_behind and lane.end < end):
                    batch = self._batch(lane, end, watermark_us)
                    values += [(index, value) for value in inbox.encode_to_fit(batch)]

    def _batch(self, lane: _Lane, end: int, watermark_us: int) -> Routed:
        batch = Routed(
            self.layout.generation,
            self.topic,
            self.partition,
            self.partitions,
            lane.end,
            end,
            watermark_us,
            self._latest_us,
            self.settings,
            lane.items,
            self.origin,
        )
        lane.items, lane.end = [], end
        return batch
