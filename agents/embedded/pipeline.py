"""The pipeline in one process: each message is fully applied before the next.

It runs the router's validation and the shards' and the solver's cores, and hands items over as
objects. Nothing is repeated, late or out of order here, so it needs no marks, deadlines or waiting.
The clock is the greatest time of any accepted message. `solver.runs` takes the usual messages.
"""

import logging
from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple, Self

from agents import refusals, snapshot
from agents.embedded import state_file
from agents.embedded.learning import Learning
from agents.orders import Attribution, bill_sale
from agents.outgoing import render_reject
from agents.settings import Layout, Settings, defaults_for
from solver.auction.explanations.standings import Standing
from solver.billing.auctioneer import Auctioneer
from solver.billing.bookings import Credit
from solver.catalogue import Catalogue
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
)
from solver.inputs.sharding import shard_of
from solver.market import Market
from solver.market.snapshot.accounts import Account
from solver.runs.direct import BEHIND_US, Direct
from solver.tables.terms import NEVER
from streams.formats import DamagedError, NewerFormatError
from streams.inbox import Placed, Returned
from streams.inquiries import merge_found
from streams.messages import Input, Reject, decode, products

_DEFAULT_SETTINGS = Settings()
_SINGLE = array("q")


@dataclass(frozen=True)
class Tally:
    """What a pipeline has written since it was made or loaded."""

    allocations: int
    rejects: int
    charged_micros: int
    credited_micros: int


class ClockJump(NamedTuple):
    """A message that moved the clock, and how many later ones were then behind it."""

    file: str | None
    line: int | None  # None if the clock came from a saved state
    time_us: int
    behind: int


class Pipeline:
    """Messages in, JSON records out. Set `file` to have rejects name it."""

    def __init__(
        self, settings: Settings = _DEFAULT_SETTINGS, shards: int = 1, indexed: bool = True
    ) -> None:
        self.settings = settings
        self.file: str | None = None
        self.now_us = 0
        self.clock_jump: ClockJump | None = None
        """The one that has left the most behind."""
        self._mover: tuple[str | None, int | None] = None, None
        self._behind = 0
        self.auctioneer = Auctioneer(shards, settings.heavy_slots, settings.window_us)
        self._outcomes = settings.outcomes or settings.learn
        self.auctioneer.configure_orders(
            settings.attribution_us,
            self._outcomes,
            settings.return_us,
            settings.repeat_click_us > 0,
        )
        self.auctioneer.tell_origins(settings.history)
        self.attribution = Attribution(Layout(), 0)
        self.markets = [Market(settings.heavy_slots, indexed) for _ in range(shards)]
        for market in self.markets:
            market.configure(
                settings.heavy_slots,
                settings.window_us,
                settings.program_steps,
                settings.attribution_us,
                settings.return_us,
                settings.repeat_click_us,
                settings.history,
            )
            market.label_offers(self._outcomes or settings.history)
        terms = settings.slots, settings.pricing, settings.floor_micros
        self._direct = Direct(self.auctioneer, self.markets[0], *terms)
        self._direct.run.takes_queries = not settings.languages
        self._is_direct = shards == 1
        products.use_kernel()
        self._defaults = defaults_for(settings)
        self.ignored_fields = self._defaults.ignored
        self.warn: Callable[[str], object] = logging.getLogger("slotwise").warning
        self.learning = Learning(settings.learn)
        self._arrival_us = 0
        self._auctions = 0
        self._auctions_before = 0
        self._rejects = 0
        self._credited_micros = 0

    @property
    def tally(self) -> Tally:
        allocations = self._auctions - self._auctions_before
        charged, credited = self._direct.totals
        charged += self.auctioneer.charged_micros
        return Tally(allocations, self._rejects, charged, credited + self._credited_micros)

    def feed(self, raw: bytes, line: int | None = None) -> list[bytes]:
        """Applies one message, and returns the records that it causes."""
        if not self._is_direct:
            return self._feed_unusual(raw, line)
        taken, lines, mover = self._take(raw, _SINGLE, 0)
        if mover >= 0:
            self._mover, self._behind = (self.file, line), 0
        records = lines.split(b"\n") if lines else []
        if not taken:
            return records + self._feed_unusual(raw, line)
        return records + self._pass_outcomes(self.now_us) if self._outcomes else records

    def feed_all(self, batch: Sequence[tuple[int | None, bytes]]) -> Iterator[bytes]:
        """The same for many, each after its line number, as far as the result is read.

        It gives the records in pieces of one or more lines. A reject is a piece by itself.
        """
        messages = [raw for _, raw in batch]
        data, ends = b"".join(messages), array("q", accumulate(map(len, messages)))
        at = 0
        while at < len(batch):
            first = at
            if self._is_direct:
                at, lines, mover = self._take(data, ends, at)
                if mover >= 0:
                    self._mover, self._behind = (self.file, batch[mover][0]), 0
                if lines:
                    yield lines
            if at == first:
                yield from self._feed_unusual(messages[at], batch[at][0])
                at += 1
            elif self._outcomes:
                yield from self._pass_outcomes(self.now_us)

    def _take(self, data: bytes, ends: Sequence[int], first: int) -> tuple[int, bytes, int]:
        at, lines, self.now_us, mover, self._auctions, self.auctioneer.next_close_us = (
            self._direct.take(
                data, ends, first, self.now_us, self.markets[0].maintenance_us, self._auctions
            )
        )
        return at, lines, mover

    def _feed_unusual(self, raw: bytes, line: int | None) -> list[bytes]:
        now_us = before_us = self.now_us
        records: list[bytes] = []
        try:
            message, time_us = decode(raw, None, self._defaults)
            if time_us is not None and time_us > now_us:
                now_us = time_us
            elif time_us is not None and time_us < now_us - BEHIND_US:
                self._note_straggler()
            self.apply(message, now_us, records)
        except Refusal as refusal:
            records.append(self.reject(refusal, line))
        else:
            if now_us > before_us:
                self.now_us, self._mover, self._behind = now_us, (self.file, line), 0
        return records

    def apply(self, message: Input, now_us: int, records: list[bytes], waits: bool = False) -> None:
        """Applies a decoded message, and adds what it causes to `records`. Raises `Refusal`.

        The caller moves the clock to `now_us`. If it `waits`, an order may come before its click,
        and a return before its order.
        """
        # Windows close for good, so first it must be sure that the message will be accepted.
        auctioneer = self.auctioneer
        if type(message) is Event:
            if auctioneer.next_close_us < now_us and auctioneer.check(message, now_us):
                self._close(now_us, records)
            if not auctioneer.record(message, now_us):
                raise refusals.unknown_query(message.query_id)
            if click := auctioneer.click:
                auctioneer.click = None
                self.attribution.pass_on(click, now_us, self._arrive(now_us), 0)
                if self.attribution:
                    self._attribute(now_us)
            self._book(now_us, records)
        elif isinstance(message, Query):
            if auctioneer.opened_at(message.id, now_us) is not None:
                raise refusals.duplicate_query(message.id)
            if auctioneer.next_close_us < now_us:
                self._close(now_us, records)
            records.append(self._auction(message, now_us))
        elif isinstance(message, (Order, Return)):
            self._take_order_or_return(message, now_us, records, waits)
        elif isinstance(message, (Update, Refund, Deposit)):
            self._change(message, now_us, records)
        elif isinstance(message, Product):
            self._stock(message, now_us, records)

    def withdraw(self, query_id: str) -> None:
        """The query's open auction bills nothing more: no event, order or end of a window."""
        self.auctioneer.withdraw(query_id, self.now_us)

    def advance(self, time_us: int) -> list[bytes]:
        """Moves the clock without a message, and returns what the closing windows cause."""
        records: list[bytes] = []
        self.now_us = max(self.now_us, time_us)
        self._close(self.now_us, records)
        return records

    def trial(self, raw: bytes) -> bytes:
        """The allocation that a query would get now. No later result changes. Raises `Refusal`."""
        query, now_us = decode(raw, "query", self._defaults, False)[0], self.now_us
        assert isinstance(query, Query)
        answers = [market.trial(query, now_us, now_us) for market in self.markets]
        standings = [standing for _, some in answers for standing in some]
        return self.auctioneer.trial(query, now_us, [each for each, _ in answers], True, standings)

    def describe(
        self,
        advertiser: str,
        after: int = -1,
        limit: int = 1000,
        campaign: str = "",
        find: str = "",
    ) -> Account | None:
        market = self.market_of(advertiser)
        if account := market.describe(advertiser, self.now_us, after, limit, campaign, find):
            account.floor_micros = self.settings.floor_micros
        return account

    @property
    def catalogue(self) -> Catalogue:
        return self.markets[0].catalogue

    def find(self, part: str, limit: int, after: str | None = None) -> list[str]:
        found = (ids for market in self.markets for ids in market.search(part, limit, after))
        return merge_found(part, found, limit)

    def reject(self, refusal: Refusal, line: int | None = None) -> bytes:
        """The record for a message that was refused, here or by whoever read it."""
        self._rejects += 1
        return render_reject(Reject(refusal.code, refusal.reason, file=self.file, line=line))

    def take_history(self) -> bytes:
        """The entries since the last call, if the settings ask for them. See `streams.entries`."""
        return b"".join([market.take_history() for market in self.markets])

    def finish(self) -> list[bytes]:
        """Closes every window, and returns the charges and credits that this causes."""
        records: list[bytes] = []
        self.auctioneer.close_all(self.now_us)
        self._book(self.now_us, records)
        return records

    def snapshot(self) -> Iterator[bytes]:
        """The state as it is now, in the chunks that a state file holds."""
        learned = self.learning.freeze()
        head = state_file.Head(self.now_us, self._auctions, 0, arrival_us=self._arrival_us)
        return state_file.write(head, self.markets, self.auctioneer, self.attribution, learned)

    def save(self, path: Path) -> None:
        """Replaces the file in one step: a crash leaves the old state or the new one."""
        snapshot.save(path, self.snapshot())

    @classmethod
    def load(
        cls,
        path: Path,
        settings: Settings = _DEFAULT_SETTINGS,
        shards: int = 1,
        indexed: bool = True,
    ) -> Self:
        """Resumes a saved state on any number of shards. Open auctions keep their own window."""
        try:
            return cls.restore(snapshot.load(path), settings, shards, indexed)
        except (DamagedError, NewerFormatError) as error:
            raise type(error)(f"{path}: {error}") from None

    @classmethod
    def restore(
        cls,
        chunks: Iterable[bytes],
        settings: Settings = _DEFAULT_SETTINGS,
        shards: int = 1,
        indexed: bool = True,
    ) -> Self:
        pipeline = cls(settings, shards, indexed)
        head, learned = state_file.read(
            chunks, pipeline.markets, pipeline.auctioneer, pipeline.attribution
        )
        pipeline.learning = Learning(settings.learn, learned)
        pipeline.now_us, pipeline._arrival_us = head.now_us, head.arrival_us
        pipeline._auctions = pipeline._auctions_before = head.auctions
        pipeline._direct.run.closes_windows = not head.arrival_us
        return pipeline

    def market_of(self, advertiser: str) -> Market:
        return self.markets[shard_of(advertiser, len(self.markets))]

    def _auction(self, query: Query, now_us: int) -> bytes:
        shortlists = []
        standings: list[Standing] = []
        for market in self.markets:
            shortlists.append(market.shortlist(query, now_us, now_us))
            if query.explain:
                standings += market.standings(query)
        self._auctions += 1
        return self.auctioneer.decide(
            self._auctions - 1, query, now_us, shortlists, True, standings
        )

    def _arrive(self, now_us: int) -> int:
        self._direct.run.closes_windows = False
        self._arrival_us = max(self._arrival_us + 1, now_us)
        return self._arrival_us

    def _take_order_or_return(
        self, message: Order | Return, now_us: int, records: list[bytes], waits: bool
    ) -> None:
        attribution, settings = self.attribution, self.settings
        attribution.require_room(message)
        self._close(now_us, records)
        came = 0, 0, self._arrive(now_us), now_us
        if isinstance(message, Order):
            attribution.take_order(Placed(*came, message), now_us, settings, waits)
        else:
            attribution.take_return(Returned(*came, message), now_us, settings, waits)
        self._attribute(now_us)
        self._book(now_us, records)

    def _attribute(self, now_us: int) -> None:
        reached = max(self._arrival_us, now_us), 1
        for sale in self.attribution.advance(reached, now_us, self.settings, NEVER):
            bill_sale(self.auctioneer, sale, now_us)

    def _change(
        self, message: Update | Refund | Deposit, now_us: int, records: list[bytes]
    ) -> None:
        market = self.market_of(message.id if isinstance(message, Update) else message.advertiser)
        if now_us > self.now_us:
            market.check(message, self.now_us, now_us)
        if self.auctioneer.next_close_us < now_us:
            self._close(now_us, records)
            # What that billed may yet get a withdrawal refused, and time does not go back.
            self.now_us = max(self.now_us, now_us)
        if isinstance(message, Update):
            self._update(message, now_us)
        elif isinstance(message, Refund):
            self._credit(market.refund(message, now_us), records)
        else:
            market.deposit(message, now_us)

    def _stock(self, product: Product, now_us: int, records: list[bytes]) -> None:
        if self.auctioneer.next_close_us < now_us:
            self._close(now_us, records)
        self.attribution.families.update(product)
        for market in self.markets:
            market.stock(product, now_us)

    def _update(self, update: Update, now_us: int) -> None:
        for market in [self.market_of(update.id)] if update.id else self.markets:
            market.update(update, now_us)

    def _close(self, now_us: int, records: list[bytes]) -> None:
        self.auctioneer.close(now_us)
        if self._arrival_us:
            self._attribute(now_us)
        if self.auctioneer.new_bookings:  # no charge or outcome comes without one
            self._book(now_us, records)

    def _book(self, now_us: int, records: list[bytes]) -> None:
        auctioneer = self.auctioneer
        if charges := auctioneer.new_charges:
            for _, charge in charges:
                records.append(charge)
            charges.clear()
        if booked := auctioneer.new_bookings:
            for shard, bookings in booked if len(booked) == 1 else auctioneer.take_bookings():
                if credits := self.markets[shard].book(bookings, now_us, now_us):
                    self._credit(credits, records)
            booked.clear()
        if self._outcomes:
            records += self._pass_outcomes(now_us)

    def _pass_outcomes(self, now_us: int) -> list[bytes]:
        """Gives the new ones to the learner, and returns those that are to be written."""
        outcomes = [outcome for _, outcome in self.auctioneer.take_outcomes()]
        if outcomes and self.settings.repeat_click_us:
            outcomes += [repeat for market in self.markets for _, repeat in market.take_outcomes()]
        if outcomes and self.settings.learn:
            for rates in self.learning.rates_after(outcomes, self.warn):
                # The event has been billed by now, so no refusal here may be taken for its own.
                with suppress(Refusal):
                    self._update(rates, now_us)
        return outcomes if self.settings.outcomes else []

    def _credit(self, credits: list[Credit], records: list[bytes]) -> None:
        for credit in credits:
            self._credited_micros += credit.amount_micros
            records.append(credit.json)

    def _note_straggler(self) -> None:
        self._behind += 1
        if self.clock_jump is None or self._behind > self.clock_jump.behind:
            self.clock_jump = ClockJump(*self._mover, self.now_us, self._behind)
