"""The half of a solver that follows its auctions: events, orders, returns and closing windows."""

from agents import refusals, waiting
from agents.marks import Reader
from agents.orders import Attribution, bill_sale
from agents.outgoing import Outbox, Outgoing
from agents.settings import Layout, Settings
from agents.waiting import PendingAuctions, WaitingEvents
from agents.watermarks import Progress, Watermarks
from solver.billing.auctioneer import Auctioneer
from solver.inputs.messages import Refusal
from solver.inputs.sharding import bucket_of
from streams import inbox
from streams.inbox import Billed, Clicked, Notice, Passed, Placed, Reached, Returned, Sold, Unsold

# Windows closed, items traced and events expired at the end of one record. The next takes more.
MAX_DUE = 2000


class Biller:
    def __init__(self, layout: Layout, index: int) -> None:
        self.layout = layout
        self.index = index
        self._has_outcomes = False
        self.auctioneer = Auctioneer(layout.shards)
        # No deadline holds until a router has named one.
        self.configure(Settings(deadline_us=0))
        self.attribution = Attribution(layout, index)
        self.reader = Reader(layout)
        self.outbox = Outbox(layout.generation, index, layout.copies)
        self.watermarks = Watermarks()
        self.progress = Progress()
        self.pending = PendingAuctions()
        self.events = WaitingEvents()
        self._outgoing = Outgoing()
        self._billed_us = 0

    def configure(self, settings: Settings) -> None:
        self.settings = settings
        self.auctioneer.configure_orders(
            settings.attribution_us,
            settings.outcomes,
            settings.return_us,
            finds_repeats=settings.repeat_click_us > 0,
        )
        self.auctioneer.tell_origins(settings.history)
        self._has_outcomes = self._has_outcomes or settings.outcomes

    def flush(self) -> Outgoing:
        """All that there is to write since the last flush."""
        outgoing, self._outgoing = self._outgoing, Outgoing()
        outgoing.charges = self.auctioneer.take_charges()
        outgoing.shards = self.outbox.flush()
        if self.attribution.progress.active:
            outgoing.solvers = self.attribution.outbox.flush()
        if self._has_outcomes:
            outgoing.outcomes = self.auctioneer.take_outcomes()
        return outgoing

    def _notice(self, notice: Notice) -> None:
        if self.reader.state.inherited and self.reader.is_inherited(
            "events", notice.partition, notice.offset, notice.event.query_id
        ):
            return
        if notice.fault:
            self._refuse(notice, Refusal(*notice.fault))
            return
        if self.settings.clock == "message":
            notice.time_us = max(notice.time_us, self.watermarks.horizon_us)
        self._bill_or_wait(notice)

    def _bill_or_wait(self, notice: Notice) -> None:
        query_id = notice.event.query_id
        opened_us = self.auctioneer.opened_at(query_id, notice.time_us)
        # An event that is too early for this auction may be for an earlier one of the same id.
        if opened_us is not None and (
            opened_us - notice.time_us <= waiting.EVENT_WAIT_US or not notice.timed
        ):
            time_us = notice.time_us if notice.time_us > opened_us else opened_us
            if time_us != self._billed_us:
                self._bill_at(time_us)
            try:
                self.auctioneer.record(notice.event, self._billed_us)
            except Refusal as refusal:
                self._refuse(notice, refusal)
            if click := self.auctioneer.click:
                self.auctioneer.click = None
                self.attribution.pass_on(click, self._billed_us, notice.arrival_us, notice.offset)
        elif len(self.events) < waiting.MAX_WAITING_EVENTS:
            try:
                self.auctioneer.check(notice.event, notice.time_us)
            except Refusal as refusal:
                # It may yet be for a query that uses the id again. If not, this is why it failed.
                notice.fault = (refusal.code, refusal.reason) if opened_us is None else None
            self.events.add(notice, held=bool(self.pending.named(query_id)))
        else:
            self._refuse(notice, refusals.overloaded(query_id, waiting.MAX_WAITING_EVENTS))

    def _take_order_or_return(self, item: Placed | Returned) -> None:
        message = item.order if isinstance(item, Placed) else item.return_
        attribution, horizon_us = self.attribution, self.watermarks.horizon_us
        if self.reader.is_inherited("events", item.partition, item.offset, bucket_of(message.user)):
            return
        try:
            if item.fault:
                raise Refusal(*item.fault)
            attribution.require_room(message)
        except Refusal as refusal:
            if attribution.owns(message.user):
                self._refuse(item, refusal)
            return
        if self.settings.clock == "message":
            item.time_us = max(item.time_us, horizon_us)
        if isinstance(item, Placed):
            attribution.take_order(item, horizon_us, self.settings)
        else:
            attribution.take_return(item, horizon_us, self.settings)

    def _hear_solver(self, batch: Passed) -> None:
        for item in map(inbox.unpack, batch.items):
            if isinstance(item, Clicked):
                self.attribution.remember(item)
            elif isinstance(item, Sold | Unsold):
                self._sell(item)
            elif isinstance(item, Reached):
                self.attribution.hear(batch.sender - self.layout.copies, item)
            else:
                raise inbox.FORMAT.damaged("it cannot be from a solver")

    def _attribute(self) -> None:
        clock = self.watermarks
        clicks = self.events.clicks_billed(clock, self.reader.mark("events/0"))
        for sale in self.attribution.advance(clicks, clock.horizon_us, self.settings, MAX_DUE):
            self._sell(sale)

    def _sell(self, sale: Sold | Unsold) -> None:
        self._bill_at(sale.time_us)
        bill_sale(self.auctioneer, sale, sale.time_us)

    def _refuse(self, item: Notice | Placed | Returned, refusal: Refusal) -> None:
        self._outgoing.refuse(refusal, self.layout, item.partition, item)

    def _close_and_expire(self) -> None:
        horizon_us = self.watermarks.horizon_us
        if self.auctioneer.next_close_us < horizon_us:
            self._bill_at(horizon_us)
            self.auctioneer.close(horizon_us, MAX_DUE, None, self.attribution.sales_in_us)
        if self.events:
            for notice in self.events.expire(self.watermarks.passed_us("queries"), MAX_DUE):
                unknown = refusals.unknown_query(notice.event.query_id)
                self._refuse(notice, Refusal(*notice.fault) if notice.fault else unknown)

    def _bill_at(self, time_us: int) -> None:
        """Bookings go together only if they have one time, so that batches do not change it."""
        if time_us != self._billed_us:
            self._pass_bookings()
            self._billed_us = time_us

    def _pass_bookings(self) -> None:
        for shard, bookings in self.auctioneer.take_bookings():
            billed = Billed(self._billed_us, bookings, self.progress.updated.get(shard, 0))
            for items in self.outbox.items[shard :: self.layout.shards]:
                items.append(billed)
