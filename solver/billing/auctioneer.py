"""The solver's core: decides auctions from shortlists, keeps them open, and bills their events.

It reads no clock and does no I/O. Charges and bookings gather until they are taken. A call that
raises Refusal or Damaged has changed nothing.
"""

from collections.abc import Sequence
from itertools import groupby
from operator import itemgetter
from typing import Any, Literal, get_args

import msgspec

from solver.auction.explanations.outcomes import explain
from solver.auction.explanations.standings import Standing
from solver.auction.state import PRICING
from solver.billing import open_auctions, queues, sales, solver_state
from solver.billing.bookings import CLICK_EVENT, PURCHASE_EVENT, WIN_EVENT, take_records
from solver.billing.last_clicks import AdName, Click
from solver.billing.open_auctions import FOUND, LATE, NOT_FOUND
from solver.billing.solver_state import CLICKED, MORE, SolverState
from solver.billing.user_tables import product_key
from solver.inputs.limits import MICROS
from solver.inputs.messages import Event, Query, Refusal
from solver.tables.terms import NEVER

Store = Literal["auctions", "clicked", "sold"]
STORES: tuple[Store, ...] = get_args(Store)

_EVENTS = {
    "win": WIN_EVENT,
    "click": WIN_EVENT | CLICK_EVENT,
    "purchase": WIN_EVENT | PURCHASE_EVENT,
}
_SHARD = itemgetter(0)


class Auctioneer:
    def __init__(self, shards: int, heavy_slots: int = 8, window_us: int = 1800 * MICROS) -> None:
        self._state = state = SolverState()
        self._store, self._clicked, self._sold = state.store, state.clicked, state.sold
        self._stores = {"auctions": self._store, "clicked": self._clicked, "sold": self._sold}
        self._clicked.by_position = self._sold.by_position = True
        self._state.billing.outboxes.resize(shards)
        self.new_charges: list[tuple[bytes, bytes]] = []
        self.new_bookings: list[tuple[int, bytes]] = []
        self._outcomes = state.billing.outcomes
        self.next_close_us = NEVER  # no window ends before this
        self.click: Click | None = None
        """One that an order may follow, until the caller clears it."""
        self.charged_micros = 0  # a running total
        self.configure(heavy_slots, window_us)

    def configure(self, heavy_slots: int | None = None, window_us: int | None = None) -> None:
        """An auction that is open keeps the window that it was decided with."""
        if heavy_slots is not None:
            self._state.heavy_slots = heavy_slots
        if window_us is not None:
            self._state.window_us = self._window_us = window_us

    def configure_orders(
        self, attribution_us: int, outcomes: bool, return_us: int = 0, finds_repeats: bool = False
    ) -> None:
        """A clicked or sold ad keeps the window that it had then."""
        state = self._state
        state.attribution_us, state.return_us = attribution_us, return_us
        state.billing.tells_outcomes, state.finds_repeats = outcomes, finds_repeats

    def tell_origins(self, wanted: bool) -> None:
        """Whether bookings name their keyword and search, as a history needs."""
        self._state.billing.tells_origins = wanted

    def decide(
        self,
        position: int,
        query: Query,
        time_us: int,
        shortlists: Sequence[bytes],
        complete: bool = True,
        standings: Sequence[Standing] = (),
        replicas: bytes = b"",
    ) -> bytes:
        """Open an auction and return its allocation as JSON. No two queries share a position.

        `replicas` are those that made the shortlists: one for each shard, or one for all.
        """
        data = b"".join(shortlists)
        allocation: Any = solver_state.open_auction(
            self._state,
            data,
            position,
            query.id,
            time_us,
            query.slots,
            PRICING[query.pricing],
            query.floor_micros,
            complete,
            query.user,
            replicas,
            query.search,
        )
        if time_us + self._window_us < self.next_close_us:
            self._find_next_close()
        if query.explain:
            return self._explain(allocation, query, data, standings, complete)
        return allocation  # type: ignore[no-any-return]

    def trial(
        self,
        query: Query,
        time_us: int,
        shortlists: Sequence[bytes],
        complete: bool = True,
        standings: Sequence[Standing] = (),
    ) -> bytes:
        """The allocation that `decide` would give, without opening or counting an auction."""
        data, terms = (
            b"".join(shortlists),
            (query.slots, PRICING[query.pricing], query.floor_micros),
        )
        allocation: Any = solver_state.try_auction(
            self._state, data, query.id, time_us, *terms, complete
        )
        if query.explain:
            return self._explain(allocation, query, data, standings, complete)
        return allocation  # type: ignore[no-any-return]

    def _explain(
        self,
        allocation: bytes,
        query: Query,
        shortlists: bytes,
        standings: Sequence[Standing],
        complete: bool,
    ) -> bytes:
        told = explain(self._state.auction, query, shortlists, standings, complete)
        return b'%b,"explanations":%b}' % (allocation[:-1], msgspec.json.encode(told))

    def opened_at(self, query_id: str, time_us: int) -> int | None:
        """The time of the earliest auction of this id whose window does not end before then."""
        opened_us = solver_state.opened_at(self._state, query_id, time_us)
        return None if opened_us == NEVER else opened_us

    def record(self, event: Event, time_us: int) -> bool:
        """Bill an event. False if no auction has its query id; a repeat is silent."""
        if event.allocation is not None:
            self._require_allocation(event, time_us)
        events, slot, advertiser = _EVENTS[event.kind], event.slot or 0, event.advertiser or ""
        output = solver_state.record_event(
            self._state,
            event.query_id,
            events,
            slot,
            advertiser,
            event.user,
            event.trusted,
            event.amount_micros,
            time_us,
        )
        status = self._gather(output)
        if status == FOUND:
            return True
        if status == CLICKED:
            clicked: Any = solver_state.last_clicked(self._state)
            self.click = Click(product_key(*clicked[:2]), AdName(*clicked[2:5]), *clicked[5:])
            self._find_next_close()
            return True
        return self._refuse(status, event, time_us)

    def check(self, event: Event, time_us: int) -> bool:
        """Returns or raises what `record` would, and bills nothing."""
        if event.allocation is not None:
            self._require_allocation(event, time_us)
        events, slot, advertiser = _EVENTS[event.kind], event.slot or 0, event.advertiser or ""
        status = solver_state.check_event(
            self._state, event.query_id, events, slot, advertiser, time_us
        )
        return status == FOUND or self._refuse(status, event, time_us)

    def sell(
        self, ad: Sequence[int], order_id: str, item: int, amount_micros: int, time_us: int
    ) -> None:
        """Bill an order's item as the purchase of the ad with this `AdName`, if it is open."""
        self._gather(sales.record_sale(self._state, *ad, order_id, item, amount_micros, time_us))

    def take_back(
        self,
        ad: Sequence[int],
        order_id: str,
        item: int,
        amount_micros: int,
        return_id: str,
        time_us: int,
    ) -> None:
        """Take this much of a sold item off its ad's revenue."""
        returned = order_id, item, amount_micros, return_id, time_us
        self._gather(sales.record_return(self._state, *ad, *returned))

    def withdraw(self, query_id: str, time_us: int) -> None:
        """Its open auction bills nothing more. Its events and orders are passed over in silence."""
        solver_state.withdraw(self._state, query_id, time_us)

    def describe_clicked(self, ad: AdName) -> tuple[int, int]:
        """Its auction's time and its seller's key, or zeros if it is not here."""
        return sales.describe_clicked(self._state, *ad)

    def _require_allocation(self, event: Event, time_us: int) -> None:
        if solver_state.is_superseded(self._state, event.query_id, event.allocation, time_us):
            raise Refusal(
                "late_event",
                f"allocation_id: must be that of the open auction of {event.query_id!r}, got "
                f"{event.allocation!r}; the query's id has been used again",
            )

    def _refuse(self, status: int, event: Event, time_us: int) -> bool:
        if status == NOT_FOUND:
            return False
        if status == LATE:
            late_by = (time_us - self._state.receipt.closes_us) / MICROS
            reason = f"query_id: the window of {event.query_id!r} ended {late_by:g} s earlier"
            raise Refusal("late_event", reason)
        raise Refusal("no_winner", _no_winner(event))

    def close(
        self,
        before_us: int,
        limit: int | None = None,
        now_us: int | None = None,
        sales_in_us: int = NEVER,
    ) -> int:
        """Close the windows that ended before then: auctions, clicked ads and sold ads, in order.

        An ad also waits until `sales_in_us`, before which no sale is still to come, has passed it.
        """
        now_us = before_us if now_us is None else now_us
        limit = NEVER if limit is None else limit
        closed, self.next_close_us, billed = solver_state.close_windows(
            self._state, before_us, min(before_us, sales_in_us), limit, now_us
        )
        if billed:
            self.gather()
        return closed

    def close_all(self, now_us: int) -> int:
        return self.close(NEVER, None, now_us)

    def _find_next_close(self) -> None:
        self.close(-NEVER, 0)

    def gather(self) -> None:
        """Fetch the charges and bookings that a kernel has left in the state."""
        self._gather(solver_state.next_output(self._state))

    def _gather(self, output: Any) -> int:
        while True:
            status, key, json, amount_micros, shard, bookings = output
            if json:
                self.new_charges.append((key, json))
                self.charged_micros += amount_micros
            if bookings:
                self.new_bookings.append((shard, bookings))
            if status != MORE:
                return status  # type: ignore[no-any-return]
            output = solver_state.next_output(self._state)

    def take_charges(self) -> list[tuple[bytes, bytes]]:
        """The advertiser's id and the JSON of each charge since the last call."""
        charges, self.new_charges = self.new_charges, []
        return charges

    def take_outcomes(self) -> list[tuple[bytes, bytes]]:
        """The query's id and the JSON of each outcome since the last call."""
        return [outcome[:2] for outcome in take_records(self._outcomes)]

    def take_bookings(self) -> list[tuple[int, bytes]]:
        """The bookings since the last call, for each shard that has any, in the shards' order."""
        bookings, self.new_bookings = self.new_bookings, []
        if len(bookings) < 2:
            return bookings
        by_shard = groupby(sorted(bookings, key=_SHARD), _SHARD)
        return [(shard, b"".join(data for _, data in group)) for shard, group in by_shard]

    def freeze(self, store: Store = "auctions") -> list[bytes]:
        """The open auctions, clicked ads or sold ads, as blocks that suit any number of shards."""
        return open_auctions.freeze(self._stores[store])

    def restore(self, block: bytes, store: Store = "auctions") -> None:
        """Add a block's auctions or ads after those that are open."""
        open_auctions.restore_block(self._stores[store], block)
        self._find_next_close()

    @property
    def open_auctions(self) -> int:
        return self._store.queue.count

    @property
    def open_bytes(self) -> int:
        return queues.size_in_bytes(self._store.queue)

    @property
    def clicked_ads(self) -> int:
        return self._clicked.queue.count

    @property
    def clicked_bytes(self) -> int:
        return queues.size_in_bytes(self._clicked.queue)

    @property
    def sold_ads(self) -> int:
        return self._sold.queue.count

    @property
    def sold_bytes(self) -> int:
        return queues.size_in_bytes(self._sold.queue)

    @property
    def returned_micros(self) -> int:
        """What returns have taken back of the revenue so far."""
        return self._state.billing.returned_micros

    @property
    def revenue_micros(self) -> int:
        """What purchases and attributed orders have brought so far."""
        return self._state.billing.revenue_micros

    @property
    def auctions(self) -> int:
        return self._state.auctions

    @property
    def slots_offered(self) -> int:
        return self._state.slots_offered

    @property
    def slots_filled(self) -> int:
        return self._state.slots_filled

    @property
    def patterns_solved(self) -> int:
        """Matchings solved in searches over heavyweight patterns."""
        return self._state.auction.patterns_solved


def _no_winner(event: Event) -> str:
    query = repr(event.query_id)
    if event.slot is None and event.advertiser is None:
        return f"slot: a {event.kind} must name its ad by slot or advertiser"
    if event.advertiser is None:
        return f"slot: nobody won slot {event.slot} of query {query}"
    won = "a slot" if event.slot is None else f"slot {event.slot}"
    return f"advertiser: {event.advertiser!r} did not win {won} of query {query}"
