"""A shard: the advertisers whose ids hash to it, as a function of its inbox.

It answers queries with shortlists, applies updates, refunds and deposits, books what a solver
billed and writes credits. Its clock is the greatest time in the items it has read. Signs of life
are the only output that depends on when it is flushed; they carry no items and have no numbers.

Of a shard's copies, replica 0 owns the money: it alone writes credits and rejects. The others book
every charge in full, and it sends them a correction wherever it booked otherwise. Both are sums, so
the copies come to agree in whatever order their inboxes have them.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Self

import msgspec
from msgspec import Struct

from agents import snapshot, stored_markets
from agents.marks import Marks, Reader
from agents.outgoing import Outbox, Outgoing
from agents.settings import Layout, Settings
from solver.billing.bookings import Credit
from solver.catalogue import StoredProduct
from solver.inputs.messages import Refusal
from solver.inputs.sharding import shard_of
from solver.market import Market
from solver.runs.answering import Answering
from streams import entries, inbox, inquiries
from streams.inbox import (
    Answer,
    Ask,
    Billed,
    Change,
    Claim,
    Deposited,
    Listed,
    Lookup,
    Passed,
    Routed,
)
from streams.messages import MAX_MESSAGE_BYTES

# A solver hears from a busy shard after this many items, or after any update, which can be slow.
QUIET_ITEMS = 64
# The sender of all updates: their topic has one partition.
UPDATES = "advertisers/0"

Alteration = Change | Claim | Deposited | Listed


class Head(Struct):
    """The first value of a shard's snapshot. Its market follows: see `stored_markets`."""

    now_us: inbox.Time
    settings: Settings
    marks: Marks
    sent: list[int]
    corrected: list[int] = []
    updated: inbox.Count = 0
    held: list[Billed] = []
    refunds: inbox.Count = 0  # only in version 2
    sections: inbox.Count = 0
    entries: inbox.Count = 0


_HEAD = msgspec.msgpack.Decoder(Head)


class Shard:
    def __init__(self, layout: Layout, index: int) -> None:
        self.layout = layout
        self.index = index
        self.replica, self.shard = divmod(index, layout.shards)
        self.now_us = 0
        self.settings = self._terms = Settings()
        self.market = Market(self.settings.heavy_slots)
        self.market.share_ledger(self.replica, layout.replicas)
        self.reader = Reader(layout, one_of_several=layout.replicas > 1)
        self.outbox = Outbox(layout.generation, index, layout.solvers)
        self.held: deque[Billed] = deque()
        """Bookings that have outrun an update, by way of another copy."""
        self._updated = 0
        others = 0 if self.replica else layout.replicas - 1
        self._corrections = Outbox(layout.generation, layout.solvers + index, others)
        self.items = 0
        self.queries = 0
        self.credited_micros = 0
        self._outgoing = Outgoing()
        self._runs = Answering(self.outbox.items)
        self._entries = 0
        self._work = 0
        self._told_at_work = [0] * layout.solvers

    def receive(self, value: bytes, at_us: int = 0) -> None:
        """Applies the inbox's next record. A shard has no use for `at_us`, its timestamp."""
        for _ in self.work_through(value):
            pass

    def work_through(self, value: bytes) -> Iterator[None]:
        """The same, pausing after each item or run. That is a time to flush, not to snapshot."""
        batch = self.reader.read(value)
        return iter(()) if batch is None else self._apply_items(batch)

    def apply(self, batch: Routed | Passed) -> None:
        """Applies a batch that the reader has admitted."""
        for _ in self._apply_items(batch):
            pass

    def _apply_items(self, batch: Routed | Passed) -> Iterator[None]:
        if isinstance(batch, Routed) and batch.items and batch.settings != self.settings:
            self.configure(batch.settings)
        for item in inbox.between_runs(batch.items, self._take_run):
            if item is None:
                yield
                continue
            if isinstance(item, Ask):
                self._answer(item)
            elif isinstance(item, Billed):
                if self.held or (item.updated and item.updated > self.reader.mark(UPDATES)):
                    self.held.append(item)
                else:
                    self._book(item)
            elif isinstance(item, Alteration) and isinstance(batch, Routed):
                self._change(item, batch.partition)
                self._work += QUIET_ITEMS
            elif isinstance(item, Lookup):
                yield from self._look_up(item)
            else:
                raise inbox.FORMAT.damaged("it is not meant for a shard")
            self.items += 1
            self._work += 1
            yield
        if isinstance(batch, Routed):
            self.now_us = max(self.now_us, batch.latest_us)
            self._book_held(self.reader.mark(UPDATES))

    def configure(self, settings: Settings) -> None:
        self._pass_entries()
        self.settings = settings
        self._terms = Settings(
            settings.window_us, clock=settings.clock, heavy_slots=settings.heavy_slots
        )
        self.market.configure(
            settings.heavy_slots,
            settings.window_us,
            settings.program_steps,
            settings.attribution_us,
            settings.return_us,
            settings.repeat_click_us,
            settings.history,
        )
        self.market.label_offers(settings.outcomes or settings.history)

    def flush(self) -> Outgoing:
        """All that there is to write since the last flush."""
        self._pass_entries()
        outgoing, self._outgoing = self._outgoing, Outgoing()
        for solver, items in enumerate(self.outbox.items):
            if items:
                self._told_at_work[solver] = self._work
            elif self._work - self._told_at_work[solver] >= QUIET_ITEMS:
                self._told_at_work[solver] = self._work
                outgoing.solvers.append((solver, inbox.encode(self.outbox.take(solver))))
        outgoing.solvers += self.outbox.flush()
        for other, value in self._corrections.flush():
            outgoing.shards.append((self.layout.copy(self.shard, other + 1), value))
        return outgoing

    def snapshot(self, offset: int) -> Iterator[bytes]:
        """Freezes the state now. The chunks can be made later, on any thread."""
        head = Head(self.now_us, self.settings, self.reader.freeze(), self.outbox.freeze())
        head.corrected, head.updated = self._corrections.freeze(), self._updated
        head.held, head.entries = list(self.held), self._entries
        sections, advertisers = stored_markets.freeze([self.market])
        head.sections = len(sections)
        values = chain([head], sections, advertisers)
        return snapshot.write("shard", self.index, self.layout.generation, offset, values)

    @classmethod
    def restore(cls, layout: Layout, index: int, chunks: Iterable[bytes]) -> Self:
        """Raises `DamagedError` or `NewerFormatError`."""
        shard = cls(layout, index)
        with snapshot.read(chunks, "shard", index, layout.generation) as contents:
            head = contents.one(_HEAD)
            shard.now_us = head.now_us
            shard.configure(head.settings)
            shard.reader.state = head.marks
            shard.outbox.resume(head.sent)
            shard._corrections.resume(head.corrected)
            shard._updated, shard._entries = head.updated, head.entries
            shard.held.extend(head.held)
            refunds = stored_markets.read_refunds(contents, head.refunds)
            sections, advertisers = stored_markets.read(contents, head.sections)
            stored_markets.restore([shard.market], refunds + sections, advertisers, head.now_us)
        return shard

    def _answer(self, ask: Ask) -> None:
        answer = Answer(ask.brief(), self._terms, None, b"", self._updated)
        if not ask.stale and not ask.fault:
            if ask.time_us and ask.time_us > self.now_us:
                self.now_us = ask.time_us
            market, query, now_us = self.market, ask.query, self.now_us
            if ask.trial:
                answer.shortlist, standings = market.trial(query, now_us, ask.arrival_us)
            else:
                self.queries += 1
                answer.shortlist = market.shortlist(query, now_us, ask.arrival_us)
                standings = market.standings(query) if query.explain else []
            if query.explain:
                answer.standings = msgspec.msgpack.encode(standings)
        solvers = self.layout.solvers
        self.outbox.items[shard_of(ask.query.id, solvers) if solvers > 1 else 0].append(answer)

    def _take_run(self, first: object, items: memoryview) -> tuple[int, int]:
        if type(first) is not Ask or self._updated:
            return 0, 0
        terms = inbox.pack(self._terms)
        count, size, self.now_us = self._runs.take(self.market, items, terms, self.now_us)
        self.items += count
        self.queries += count
        self._work += count
        return count, size

    def _look_up(self, lookup: Lookup) -> Iterator[None]:
        inquiry, self.now_us = lookup.inquiry, max(self.now_us, lookup.time_us)
        if inquiry.products:
            if self.shard and not inquiry.advertiser:
                return  # all were asked, and each has the whole catalogue
            products: list[StoredProduct] = []
            narrowed = inquiry.find, inquiry.advertiser or "", inquiry.after_id
            for some in self.market.catalogue.page(*narrowed, inquiry.limit, inquiry.ids):
                products += some
                yield
            while len(body := inquiries.encode(products)) > MAX_MESSAGE_BYTES:
                del products[len(products) // 2 :]
            reply = inquiries.reply(inquiry.id, body)
        elif inquiry.advertiser and inquiry.key_version:
            version = self.market.key_version(inquiry.advertiser)
            reply = inquiries.reply(inquiry.id, inquiries.encode(version))
        elif inquiry.advertiser:
            reply = inquiries.reply(inquiry.id, self._describe(inquiry.advertiser, inquiry))
        else:
            found: list[str] = []
            for ids in self.market.search(inquiry.find, inquiry.limit, inquiry.after_id):
                found = inquiries.merge_found(inquiry.find, (found, ids), inquiry.limit)
                yield
            reply = inquiries.reply(
                inquiry.id, inquiries.encode(found), self.shard, self.layout.shards
            )
        self._outgoing.replies.append(reply)

    def _describe(self, advertiser: str, inquiry: inquiries.Inquiry) -> bytes:
        """With fewer rows than were asked for, if Kafka might not take them all."""
        limit = inquiry.limit
        while True:
            account = self.market.describe(
                advertiser, self.now_us, inquiry.after, limit, inquiry.campaign, inquiry.find
            )
            if account:
                account.floor_micros = self.settings.floor_micros
            body, limit = inquiries.encode(account), limit // 2
            if len(body) <= MAX_MESSAGE_BYTES or not limit:
                return body

    def _book_held(self, updated: int) -> None:
        held = self.held
        while held and held[0].updated <= updated:
            self._book(held.popleft())

    def _book(self, billed: Billed) -> None:
        self.now_us = max(self.now_us, billed.time_us)
        credits = self.market.book(billed.bookings, self.now_us, billed.time_us)
        if self.market.outcomes:
            self._outgoing.outcomes += self.market.take_outcomes()
        if credits or self._corrections.items:
            self._pass_on(credits)

    def _pass_on(self, credits: list[Credit]) -> None:
        for credit in credits:
            self.credited_micros += credit.amount_micros
            self._outgoing.charges.append((credit.key, credit.json))
        if self._corrections.items and (corrections := self.market.take_corrections()):
            for items in self._corrections.items:
                items.append(Billed(self.now_us, corrections, self._updated))

    def _pass_entries(self) -> None:
        if self.settings.history and (lines := self.market.take_history()):
            place = self.layout.generation, self.shard, self._entries
            self._outgoing.history += entries.records(*place, lines)
            self._entries += lines.count(b"\n")

    def _change(self, change: Alteration, partition: int) -> None:
        if self.reader.is_inherited("advertisers", partition, change.offset, _payer_of(change)):
            return
        self.now_us = max(self.now_us, change.time_us)
        if self.layout.replicas > 1 and isinstance(change, Change):
            self._updated = change.offset + 1
        try:
            if change.fault:
                raise Refusal(*change.fault)
            if isinstance(change, Change):
                self.market.update(change.update, self.now_us)
            elif isinstance(change, Listed):
                self.market.stock(change.product, self.now_us)
            elif isinstance(change, Deposited):
                self.market.deposit(change.deposit, self.now_us)
                self._pass_on([])
            else:
                if change.refund.charge:  # which must not be refunded before it is booked
                    self._book_held(change.offset)
                self._pass_on(self.market.refund(change.refund, self.now_us))
        except Refusal as refusal:
            if not (self.replica or (self.shard and isinstance(change, Listed))):
                self._outgoing.refuse(refusal, self.layout, partition, change)


def _payer_of(change: Alteration) -> str:
    if isinstance(change, Listed):
        return ""  # it is for every shard, as the market's rates are
    if isinstance(change, Change):
        return change.update.id
    return change.refund.advertiser if isinstance(change, Claim) else change.deposit.advertiser
