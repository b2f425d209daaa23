"""A solver: the auctions whose query ids hash to it, as a function of its inbox.

It gathers shortlists and decides; `biller` has what follows. Whatever depends on time is done at
the end of a record, by the times in the inbox: when and how often it is flushed changes nothing.
A shard answers each queries partition in order, and so does the router, which is how a solver tells
an early shortlist from a late one without remembering the auctions it has decided. Copies of a
shard overtake each other, so with replicas it remembers those that the router has yet to reach.
"""

from collections.abc import Iterable, Iterator
from copy import deepcopy
from typing import Self

import msgspec
from msgspec import Struct

from agents import refusals, snapshot, stored_orders, waiting
from agents.biller import Biller
from agents.marks import Marks
from agents.orders import OrderProgress
from agents.outgoing import fit_to_send
from agents.settings import Layout, Settings
from agents.waiting import Pending, Waiting
from agents.watermarks import Progress, Watermarks
from solver.auction.explanations.standings import Standing
from solver.inputs.messages import Refusal
from solver.runs.deciding import Deciding
from streams import inbox, inquiries
from streams.inbox import Answer, Ask, Listed, Notice, Passed, Placed, Returned, Routed, position


class Head(Struct):
    """The first value of a solver's snapshot. Open auctions and what is waiting follow."""

    settings: Settings
    marks: Marks
    sent: list[int]
    watermarks: Watermarks
    progress: Progress
    orders: OrderProgress = msgspec.field(default_factory=OrderProgress, name="reach")


_HEAD = msgspec.msgpack.Decoder(Head)
_Value = bytes | Pending | Waiting | stored_orders.Stored
_REST: msgspec.msgpack.Decoder[_Value] = msgspec.msgpack.Decoder(_Value)
_STANDINGS = msgspec.msgpack.Decoder(list[Standing])


class Solver(Biller):
    def __init__(self, layout: Layout, index: int) -> None:
        super().__init__(layout, index)
        self.items = 0
        self.incomplete = 0
        self.late_shortlists = 0
        self._shards = tuple(range(layout.shards))
        self._terms: tuple[int, int] | None = None
        self._runs = Deciding(self.auctioneer, self.pending.expected, self.events.by_checksum)

    def receive(self, value: bytes, at_us: int) -> None:
        """Applies the inbox's next record. `at_us` is its timestamp in Kafka."""
        batch = self.reader.read(value)
        if self.watermarks.keep_time(at_us):  # The broker's clock is back from a leap.
            self.pending.restart_deadlines(at_us)
            self.progress.heard_us.clear()
        if batch is None:
            return
        self.apply(batch)
        self._meet_deadlines()
        if isinstance(batch, Routed):
            self.watermarks.advance(batch)
        if self.attribution.progress.active:
            self._attribute()
        if isinstance(batch, Routed):
            self._close_and_expire()
        self._pass_bookings()

    def apply(self, batch: Routed | Passed) -> None:
        """Applies the items of a batch that the reader has admitted."""
        self.items += len(batch.items)
        if isinstance(batch, Passed):
            if batch.sender >= self.layout.copies:
                self._hear_solver(batch)
                return
            self.progress.heard_us[batch.sender] = self.watermarks.wall_us
        elif batch.settings != self.settings:
            self.configure(batch.settings)
        for item in inbox.between_runs(batch.items, self._take_run):
            # Where it fails, `isinstance` is slow on a struct.
            if type(item) is Answer and isinstance(batch, Passed):
                self._answer(batch.sender, item)
            elif type(item) is Ask:
                if pending := self._open(item, self.settings, True):
                    self.pending.add(pending)
            elif type(item) is Notice:
                self._notice(item)
            elif isinstance(item, Placed | Returned):
                self._take_order_or_return(item)
            elif isinstance(item, Listed):
                self.attribution.families.update(item.product)
            elif item is not None:
                raise inbox.FORMAT.damaged("it is not meant for a solver")
        if isinstance(batch, Routed) and batch.topic == "queries":
            self.progress.pass_to(batch.partition, batch.end)

    def decide_all(self) -> None:
        """Stops waiting for shards that are gone for good."""
        while pending := self.pending.oldest():
            self.pending.remove(pending)
            self._decide(pending)
        self._pass_bookings()

    def snapshot(self, offset: int) -> Iterator[bytes]:
        """Freezes the state now. The chunks can be made later, on any thread."""
        marks, sent = self.reader.freeze(), self.outbox.freeze()
        attribution = self.attribution
        attribution.progress.sent = attribution.outbox.freeze()
        values = [
            deepcopy(
                Head(
                    self.settings, marks, sent, self.watermarks, self.progress, attribution.progress
                )
            ),
            *self.auctioneer.freeze(),
            *(pending.frozen() for pending in self.pending),
            *self.events.freeze(),
            *stored_orders.freeze(self.auctioneer, attribution),
        ]
        return snapshot.write("solver", self.index, self.layout.generation, offset, values)

    @classmethod
    def restore(cls, layout: Layout, index: int, chunks: Iterable[bytes]) -> Self:
        """Raises `DamagedError` or `NewerFormatError`."""
        solver = cls(layout, index)
        with snapshot.read(chunks, "solver", index, layout.generation) as contents:
            head = contents.one(_HEAD)
            solver.configure(head.settings)
            solver.reader.state = head.marks
            solver.outbox.resume(head.sent)
            solver.watermarks = head.watermarks
            solver.progress = head.progress
            solver.attribution.progress = head.orders
            solver.attribution.outbox.resume(head.orders.sent or [0] * layout.solvers)
            for value in contents.rest(_REST):
                if isinstance(value, Pending):
                    solver.pending.add(value)
                elif isinstance(value, Waiting):
                    for notice in value.notices:
                        solver.events.add(notice, value.held)
                elif isinstance(value, bytes):
                    solver.auctioneer.restore(value)
                else:
                    stored_orders.restore(value, solver.auctioneer, solver.attribution)
        return solver

    def _open(self, ask: Ask, settings: Settings, in_order: bool) -> Pending | None:
        """The auction of a query that is new: the router or a shard can be first to tell of it.

        It is for the caller to decide it, or to add it to those that are pending.
        """
        partition, offset, query = ask.partition, ask.offset, ask.query
        if not self.progress.is_new(partition, offset, in_order):
            return None
        reader, clock, window_us = self.reader, self.watermarks, settings.window_us
        if reader.state.inherited and reader.is_inherited("queries", partition, offset, query.id):
            return None
        time_us = clock.latest_us if ask.time_us is None else ask.time_us
        if settings.clock == "message":
            time_us = max(time_us, clock.horizon_us)
            clock.latest_us = max(time_us, clock.latest_us)
        if ask.fault or (not ask.trial and self._is_taken(query.id, time_us, window_us)):
            refusal = Refusal(*ask.fault) if ask.fault else refusals.duplicate_query(query.id)
            self._outgoing.refuse(refusal, self.layout, partition, ask)
            return None
        pending = Pending(
            partition,
            offset,
            ask.arrival_us,
            clock.wall_us,
            time_us,
            window_us,
            settings.heavy_slots,
            query,
            {},
            ask.replicas,
            ask.trial,
            ask.envelope,
        )
        if self.events.count and not ask.trial:
            self.events.hold(query.id)
        if ask.stale:
            self._decide(pending, stale=True)
            return None
        return pending

    def _is_taken(self, query_id: str, time_us: int, window_us: int) -> bool:
        """Whether this window would overlap that of another auction with the same query id."""
        opened_us = self.auctioneer.opened_at(query_id, time_us)
        if opened_us is not None and opened_us <= time_us + window_us:
            return True
        for other in self.pending.named(query_id):
            if -window_us <= time_us - other.time_us <= other.window_us:
                return True
        return False

    def _answer(self, copy: int, answer: Answer) -> None:
        ask, layout = answer.ask, self.layout
        shard, is_alone = copy % layout.shards, layout.replicas == 1
        if answer.updated:
            updated = self.progress.updated
            updated[shard] = max(updated.get(shard, 0), answer.updated)
        waited = self.pending.at(ask.partition, ask.offset)
        pending = waited or self._open(ask, answer.settings, is_alone)
        if pending is None or shard in pending.answers:
            self.late_shortlists += answer.shortlist is not None
            return
        if not is_alone and copy not in (asked := layout.asked(pending.replicas)):
            # A router's replay has chosen otherwise.
            copies = (*asked[:shard], copy, *asked[shard + 1 :])
            pending.replicas = bytes(each // layout.shards for each in copies)
        if len(pending.answers) + 1 < layout.shards:
            if not waited:
                self.pending.add(pending)
            self.pending.add_answer(pending, shard, answer)
            return
        if waited:
            self.pending.remove(pending)
        pending.add(shard, answer)
        self._decide(pending)

    def _take_run(self, first: object, items: memoryview) -> tuple[int, int]:
        if type(first) is Notice and self._may_run("events", first, self.settings):
            return self._runs.bill(items, self._billed_us)
        if self.layout.copies > 1 or not self.pending.are_all_expected:
            return 0, 0
        opened = self.progress.opened
        if type(first) is Ask and self._may_run("queries", first, self.settings):
            terms = self.watermarks.wall_us, self.settings.window_us, self.settings.heavy_slots
            return self._runs.expect(items, opened, first.partition, *terms)
        if type(first) is Answer and self._may_run("queries", first.ask, first.settings):
            self._set_terms(first.settings.heavy_slots, first.settings.window_us)
            like = first.ask.partition, inbox.pack(first.settings)
            return self._runs.decide(items, opened, *like, self._outgoing.allocations)
        return 0, 0

    def _may_run(self, topic: inbox.InputTopic, first: Ask | Notice, settings: Settings) -> bool:
        reader, place = self.reader, (topic, first.partition, first.offset)
        is_own = not reader.state.inherited or reader.is_past_inherited(*place)
        return is_own and settings.clock == "arrival"

    def _set_terms(self, heavy_slots: int, window_us: int) -> None:
        if self._terms != (heavy_slots, window_us):
            self._terms = heavy_slots, window_us
            self.auctioneer.configure(heavy_slots, window_us)

    def _meet_deadlines(self) -> None:
        """Decides the auctions that should wait no longer, oldest first."""
        stale_after_us = self.settings.stale_after_us
        while pending := self.pending.oldest():
            stale = 0 < stale_after_us < self.watermarks.wall_us - pending.arrival_us
            has_room = self.pending.bytes <= waiting.MAX_PENDING_BYTES
            if not stale and has_room and self._is_awaited(pending):
                break
            self.pending.remove(pending)
            self._decide(pending, stale)

    def _is_awaited(self, pending: Pending) -> bool:
        """Whether a copy that was asked, and has not answered, is yet to be silent for too long."""
        if not self.settings.deadline_us:
            return True
        since_us = self.watermarks.wall_us - self.settings.deadline_us
        return pending.routed_us >= since_us or any(
            self.progress.heard_us.get(copy, 0) >= since_us and shard not in pending.answers
            for shard, copy in enumerate(self.layout.asked(pending.replicas))
        )

    def _decide(self, pending: Pending, stale: bool = False) -> None:
        query, answers = pending.query, pending.answers
        shortlists: list[bytes] = []
        told: list[Standing] = []
        for shard in () if stale else self._shards:
            if answer := answers.get(shard):
                shortlists.append(answer[0])
                if answer[1]:
                    told += inbox.FORMAT.parse(_STANDINGS, answer[1])
        complete, time_us = len(shortlists) == self.layout.shards, pending.time_us
        self._set_terms(pending.heavy_slots, pending.window_us)
        if pending.trial:
            allocation = self.auctioneer.trial(query, time_us, shortlists, complete, told)
            self._outgoing.replies.append(inquiries.reply(pending.trial, fit_to_send(allocation)))
            return
        self.incomplete += not complete
        place = position(pending.partition, pending.offset)
        replicas = b"" if pending.replicas == b"\0" else pending.replicas
        allocation = self.auctioneer.decide(
            place, query, time_us, shortlists, complete, told, replicas
        )
        self._outgoing.allocate(query.id, allocation, pending.arrival_us, pending.envelope)
        for notice in self.events.release(query.id) if self.events.count else ():
            self._bill_or_wait(notice)
