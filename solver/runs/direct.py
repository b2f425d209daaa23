"""A run of usual queries and events, from JSON to JSON in one call, for a market in one process.

It goes through the same kernels as `agents.embedded` does the long way, in the same order. It stops
before a message that is unusual, would be refused, or needs Python first. What it may have done for
that message by then, the long way would also do, and does not do again. It also stops after a
message that has outcomes, since a learner may answer them with rates for the next auction.
"""

import functools
from collections.abc import Callable
from typing import Any

from solver.auction.state import PRICING
from solver.billing import open_auctions
from solver.billing.auctioneer import Auctioneer
from solver.billing.bookings import CLICK_EVENT
from solver.billing.charges import Records, next_record
from solver.billing.open_auctions import FOUND
from solver.billing.solver_state import (
    SolverState,
    bill_event,
    close_due,
    find_ad,
    hold_open,
    next_close,
)
from solver.inputs.limits import MICROS
from solver.inputs.messages import Pricing
from solver.market import Market
from solver.market.booking import book
from solver.market.money.ledger import Ledger
from solver.market.query.shortlist import shortlist_for
from solver.market.state.store import Store
from solver.native import Root, Span, Struct, Vec, entry, kernel, stack, u8
from solver.runs.usual_messages import NO_TIME, Terms, Usual, read_usual
from solver.tables.terms import NEVER

# A message this far behind the clock is more than a little out of order.
BEHIND_US = 60 * MICROS

_NEWLINE = ord("\n")
_FULL_BYTES = 1 << 17  # more output than this would leave the processor's cache


class Total(Struct):
    """A running sum of money, in two parts so that it cannot overflow."""

    units: int
    micros: int


class Run(Root):
    defaults: Terms
    takes_queries: bool  # without plurals, which Python finds
    closes_windows: bool  # while there is no order to attribute first
    charged: Total
    credited: Total
    lines: Vec[u8]
    position: int  # of the next auction


@kernel(inline=True)
def _write(run: Run, json: Span[u8]) -> None:
    run.lines.extend(json)
    run.lines.append(_NEWLINE)


@kernel
def _drain(run: Run, records: Records, total: Total) -> None:
    while len(records.marks) > 0:
        _, json, amount_micros = next_record(records)
        _write(run, json)
        total.units += abs(amount_micros) // MICROS
        total.micros += abs(amount_micros) % MICROS


@kernel
def _settle(run: Run, state: SolverState, store: Store, ledger: Ledger, now_us: int) -> None:
    """Write what has been billed, book it, and write what that credits."""
    billing = state.billing
    _drain(run, billing.records, run.charged)
    if len(billing.waiting) > 0:
        bookings = billing.outboxes[billing.waiting.pop()].bookings
        book(store, ledger, bookings, now_us, now_us)
        bookings.clear()
        _drain(run, ledger.credits, run.credited)


@kernel
def shortlist_usual(store: Store, query: Usual, now_us: int, arrival_us: int) -> Span[u8]:
    """What `Market.shortlist` does with it. Empty if that has to finish it, on two cores."""
    terms = query.terms
    store.machine.library[0].context.clear()
    if store.allowance:
        store.arrival_us = arrival_us
    return shortlist_for(store, query.text, terms.slots, terms.floor_micros, now_us, False)


@kernel
def _hold_auction(run: Run, state: SolverState, store: Store, query: Usual, now_us: int) -> bool:
    slots, pricing, floor = query.terms.slots, query.terms.pricing, query.terms.floor_micros
    shortlist = shortlist_usual(store, query, now_us, now_us)
    if len(shortlist) == 0:
        return False
    id, at, text = query.query_id, run.position, query.text
    hold_open(state, shortlist, at, id, now_us, slots, pricing, floor, True, 0, text[:0], text)
    _write(run, state.allocation)
    run.position += 1
    return True


@kernel
def _look_up(run: Run, state: SolverState, message: Usual, now_us: int) -> tuple[bool, Span[u8]]:
    """Whether the message can be taken, and if it is an event, its ad."""
    id, events = message.query_id, message.events
    if not events:
        is_new = open_auctions.find(state.store, id, now_us, state.receipt) != FOUND
        return is_new and run.takes_queries, id[:0]
    status, ad = find_ad(state, id, events, message.slot, message.advertiser, now_us)
    return status == FOUND and not (state.receipt.user and events & CLICK_EVENT), ad


@kernel
def _take(
    run: Run, state: SolverState, store: Store, ledger: Ledger, message: Usual, now: int
) -> bool:
    if store.index.auto_count and not message.events:
        return False  # the catalogue is searched from Python
    is_taken, ad = _look_up(run, state, message, now)
    if is_taken and next_close(state) < now:
        if not run.closes_windows:
            return False
        close_due(state, now, now, NEVER, now)
        _settle(run, state, store, ledger, now)
        is_taken, ad = _look_up(run, state, message, now)
    if not (is_taken and message.events):
        return is_taken and _hold_auction(run, state, store, message, now)
    bill_event(state, ad, message.query_id, message.events, 0, message.amount_micros, now)
    _settle(run, state, store, ledger, now)
    return True


@entry
def _take_run(
    run: Run,
    state: SolverState,
    store: Store,
    ledger: Ledger,
    data: Span[u8],
    ends: Span[int],
    first: int,
    now_us: int,
    maintenance_us: int,
    position: int,
) -> tuple[int, Span[u8], int, int, int, int]:
    message: Usual = stack(Usual, 1)[0]
    run.lines.clear()
    run.position, at, mover, outcomes = position, first, -1, state.billing.outcomes
    while at < max(len(ends), 1) and len(run.lines) < _FULL_BYTES and not len(outcomes.marks):
        json = data[ends[at - 1] if at else 0 : ends[at]] if len(ends) else data
        if not read_usual(json, run.defaults, message):
            break
        time_us = now_us if message.time_us == NO_TIME else message.time_us
        if time_us < now_us - BEHIND_US or max(time_us, now_us) >= maintenance_us:
            break
        if not _take(run, state, store, ledger, message, max(time_us, now_us)):
            break
        if time_us > now_us:
            now_us, mover = time_us, at
        at += 1
    lines = run.lines[: max(len(run.lines) - 1, 0)]
    return at, lines, now_us, mover, run.position, next_close(state)


class Direct:
    """For a market of one shard. Outcomes are left for `Auctioneer.take_outcomes`."""

    take: Callable[[bytes, Any, int, int, int, int], tuple[int, bytes, int, int, int, int]]
    """Given messages end to end, where each ends (nothing for a single one) and the first to take;
    then the time, that of the market's next maintenance, and the position of the next auction.

    It gives where it stopped and the records as lines; then the time, the last message to move it
    or -1, the position, and the time at which the next window ends.
    """

    def __init__(
        self, auctioneer: Auctioneer, market: Market, slots: int, pricing: Pricing, floor: int
    ) -> None:
        self.run = run = Run(Terms(slots, PRICING[pricing], floor), True, True)
        parts = auctioneer._state, market._store, market._ledger
        self.take = functools.partial(_take_run, run, *parts)  # type: ignore[assignment]

    @property
    def totals(self) -> list[int]:
        """The micros charged and credited so far."""
        return [part.units * MICROS + part.micros for part in (self.run.charged, self.run.credited)]
