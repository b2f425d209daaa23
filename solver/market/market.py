"""The calls that a shard makes. The time given to each is never earlier than the one before."""

import functools
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Protocol

from msgspec.structs import replace

from solver.auction.explanations.standings import Standing
from solver.billing.bookings import Credit, take_records
from solver.inputs.limits import MICROS
from solver.inputs.messages import Deposit, Product, Query, Refund, Update
from solver.inputs.time_zones import day_of
from solver.language.runtime.machine import Machine
from solver.market.booking import book_all
from solver.market.bounds.waking import settle_long_overdue
from solver.market.money.accounts import GRACE_US
from solver.market.money.ledger import Ledger, drop_old_charges
from solver.market.money.notes import Notes
from solver.market.payments import Payments, unknown_advertiser
from solver.market.query.auto_rows import request_autos
from solver.market.query.request import set_request
from solver.market.query.shortlist import hold_auction, run_share
from solver.market.query.standings import add_words, standing_of
from solver.market.query.trials import begin_trial, undo_trial
from solver.market.snapshot import accounts, frozen
from solver.market.snapshot.search import search
from solver.market.snapshot.stored_form import AdvertiserState
from solver.market.state.campaigns import number_of
from solver.market.state.store import Store
from solver.market.updates.commit import set_allowance
from solver.market.updates.listing import unlist_ended
from solver.market.updates.roster import Roster
from solver.native import Vec, u8

# No result depends on these two: see `bounds.waking` and `updates.in_place`.
SLICE = 1000
MANY_BOOKS = 2000

_MIDNIGHTS_US = 30 * MICROS  # every local day since 1970 has begun at a multiple of this


class Section(Protocol):
    """Something that a market remembers beside its advertisers, as snapshots see it."""

    def freeze(self) -> list[bytes]:
        """A copy, in blocks that stand alone."""

    def restore(self, block: bytes, shard: int, shards: int, now_us: int) -> None:
        """Takes what is this shard's, and dates nothing after `now_us`. Damage is a ValueError."""


def _take(written: Vec[u8]) -> bytes:
    taken = written.tobytes()
    written.clear()
    return taken


@functools.cache
def _second_core() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(1, "slotwise-programs")


class Market:
    """With `indexed` off it reads every entrant and runs every program, for the same results."""

    def __init__(self, heavy_slots: int = 8, indexed: bool = True) -> None:
        self._store = store = Store()
        store.index.indexed, store.triggers.slice, store.many_books = indexed, SLICE, MANY_BOOKS
        self.counts = store.counts
        self._roster = Roster(store)
        self._programs = self._roster.programs
        self.catalogue = self._roster.products.catalogue
        self.key_version = self._roster.key_version
        self._auto_books = self._roster.catalog.books["auto"]
        self._second_machine = Machine()
        for machine in store.machine, self._second_machine:
            self._programs.attach(machine, store.tables.lookups)
        self._ledger = ledger = Ledger(replicas=1)
        self._payments = Payments(store, self._roster, ledger)
        self.sections: dict[str, Section] = {
            "refunds": self._payments.refunds,
            "deposits": self._payments.deposits,
            "clicks": Notes(ledger.clicks),
            "repeats": Notes(ledger.repeats),
            "charges": Notes(ledger.charges),
            "catalogue": self._roster.products,
        }
        """Snapshots know them by these names."""
        self.outcomes: list[tuple[bytes, bytes]] = []
        """The keys and JSON of the repeated clicks that bookings have shown up, until taken."""
        self._dated = -1, 0
        self.maintenance_us = 0  # when Python next has work to do before a kernel may run
        self.configure(heavy_slots, 1800 * MICROS)

    def configure(
        self,
        heavy_slots: int,
        window_us: int,
        program_steps: int = 0,
        attribution_us: int = 0,
        return_us: int = 0,
        repeat_click_us: int = 0,
        history: bool = False,
    ) -> None:
        self._store.heavy_slots = self._roster.heavy_slots = heavy_slots
        ledger, self._allowance = self._ledger, program_steps
        ledger.window_us, ledger.attribution_us = window_us, attribution_us
        ledger.return_us, ledger.repeat_click_us = return_us, repeat_click_us
        self._keeps_history = ledger.entries.is_on = history and not ledger.replica
        if program_steps != self._store.allowance:
            self.maintenance_us = 0

    def label_offers(self, labelled: bool) -> None:
        """Whether shortlists name each ad's lead row in words, as outcomes need."""
        self._store.scratch.labels_offers = labelled

    def share_ledger(self, replica: int, replicas: int) -> None:
        """Makes this one of several copies of a shard."""
        self._ledger.replica, self._ledger.replicas = replica, replicas

    def check(self, message: Update | Refund | Deposit, now_us: int, then_us: int) -> None:
        """Raises what the message would at a later time, without moving on to that time."""
        if now_us >= self.maintenance_us:
            self._maintain(now_us)
        if not isinstance(message, Update):
            self._payments.check(message, then_us)
        elif not message.only_rates:
            self._roster.apply(self._as_of(message, then_us), now_us, trial=True)

    def refund(self, refund: Refund, now_us: int) -> list[Credit]:
        """Its credit, or none if there is nothing more to give back. Raises Refusal."""
        if now_us >= self.maintenance_us:
            self._maintain(now_us)
        return self._payments.refund(refund, now_us)

    def deposit(self, deposit: Deposit, now_us: int) -> None:
        """Raises Refusal."""
        if now_us >= self.maintenance_us:
            self._maintain(now_us)
        self._payments.deposit(deposit, now_us)

    def correct(
        self, advertiser: str, campaign: str, micros: int, billed_us: int, now_us: int
    ) -> None:
        """Adds to what a payer was billed at `billed_us`, past any cap, and writes no record.

        No spend or balance falls below 0 by it. A forgotten advertiser has nothing to correct.
        """
        if now_us >= self.maintenance_us:
            self._maintain(now_us)
        self._payments.correct(advertiser, campaign, micros, billed_us, now_us)

    def update(self, update: Update, now_us: int) -> None:
        """Raises Refusal."""
        if now_us >= self.maintenance_us:
            self._maintain(now_us)
        if update.only_rates:
            self._roster.rates.apply(update, now_us)
            return
        is_removed = update.status == "removed"
        billable_us = self._billable_us(update) if is_removed else 0
        self._roster.apply(update, now_us)
        if is_removed:
            self._roster.forget_at(update.id, now_us + billable_us + GRACE_US, update.campaign)
        if is_removed or update.timezone:
            self._plan_maintenance()

    def stock(self, product: Product, now_us: int) -> None:
        if now_us >= self.maintenance_us:
            self._maintain(now_us)
        self._roster.products.apply(product)

    def shortlist(self, query: Query, now_us: int, arrival_us: int = 0) -> bytes:
        if self._allowance:
            self._store.arrival_us = arrival_us
        if now_us >= self.maintenance_us:
            self._maintain(now_us)
        self._programs.set_context(query.context)
        if (
            query.terms
            or query.products
            or query.categories
            or query.exclude
            or query.exclude_advertisers
            or query.scores is not None
            or not query.gaps
            or query.min_quality
            or query.only_products
            or self._auto_books
        ):
            catalog = self._roster.catalog
            set_request(self._store, query, catalog.books_for, bool(catalog.marked))
            if self._auto_books:
                request_autos(self._store, query, self.catalogue)
        slots, floor_micros = query.slots, query.floor_micros
        shortlist = hold_auction(self._store, query.text, slots, floor_micros, now_us, False)
        return shortlist or self._run_on_two_cores(query, now_us)  # type: ignore[return-value]

    def standings(self, query: Query) -> list[Standing]:
        """For the advertisers here that the query names. It must be the last one shortlisted."""
        named = dict.fromkeys(query.explain or ())
        found = (standing_of(self._store, self._roster.catalog.targets, query, id) for id in named)
        return [add_words(each, query, self.catalogue) for each in found if each is not None]

    def trial(self, query: Query, now_us: int, arrival_us: int = 0) -> tuple[bytes, list[Standing]]:
        """The shortlist and standings that the query would get. It changes no later result."""
        begin_trial(self._store)
        try:
            return self.shortlist(query, now_us, arrival_us), self.standings(query)
        finally:
            undo_trial(self._store)

    def describe(
        self,
        id: str,
        now_us: int,
        after: int = -1,
        limit: int = 1000,
        campaign: str = "",
        find: str = "",
    ) -> accounts.Account | None:
        if now_us >= self.maintenance_us:
            self._maintain(now_us)
        store, roster = self._store, self._roster
        return accounts.describe(store, roster, id, now_us, after, limit, campaign, find)

    def budget_left(self, id: str, campaign: str, now_us: int) -> int:
        """Of a payer that exists, at the time of the last call. NO_CAP if nothing limits it."""
        return accounts.budget_left(self._store, id, campaign, now_us)

    def search(self, part: str, limit: int, after: str | None = None) -> Iterator[list[str]]:
        return search(self._store, part, limit, after)

    def book(self, bookings: bytes, now_us: int, billed_us: int | None = None) -> list[Credit]:
        """`billed_us` is when the solver billed them, if that was earlier."""
        if now_us >= self.maintenance_us:
            self._maintain(now_us)
        billed_us = now_us if billed_us is None else billed_us
        ledger = self._ledger
        if self._keeps_history and billed_us < now_us:
            self._date_bookings(billed_us)
        if not book_all(self._store, ledger, bookings, billed_us, now_us):
            return []
        self.outcomes += [(key, json) for key, json, _ in take_records(ledger.outcomes)]
        return [Credit(key, json, -micros) for key, json, micros in take_records(ledger.credits)]

    def take_outcomes(self) -> list[tuple[bytes, bytes]]:
        outcomes, self.outcomes = self.outcomes, []
        return outcomes

    def take_corrections(self) -> bytes:
        """The bookings that replica 0 has for the other copies since the last call."""
        return _take(self._ledger.corrections)

    def take_history(self) -> bytes:
        """The entries since the last call, a line each: see `streams.entries`."""
        return _take(self._ledger.entries.lines)

    def freeze(self) -> Iterable[AdvertiserState]:
        """A quick copy, which can be read later on any thread."""
        return frozen.Frozen(self._store, self._roster)

    def restore(self, state: AdvertiserState, now_us: int) -> None:
        if now_us >= self.maintenance_us:
            self._maintain(now_us)
        frozen.restore(self._store, self._roster, state, now_us)
        self._plan_maintenance()

    def _date_bookings(self, billed_us: int) -> None:
        """Kernels know only today's calendars, and a solver may be days behind."""
        names, days = self._roster.zones.names, self._ledger.entries.billed_days
        if self._dated != (dated := (billed_us // _MIDNIGHTS_US, len(names))):
            self._dated = dated
            days.clear()
            days.extend(day_of(billed_us, name) for name in names)

    def _as_of(self, update: Update, then_us: int) -> Update:
        """One that will have been forgotten by then is checked under an id that nobody has."""
        if self._roster.is_gone(update.id, "", then_us):
            if update.campaign:
                raise unknown_advertiser(update.id)
            return replace(update, id="")
        if update.campaign and self._roster.is_gone(update.id, update.campaign, then_us):
            return replace(update, campaign=update.campaign + "\0")
        return update

    def _billable_us(self, update: Update) -> int:
        """For how long the ads of one that is removed now may still be billed."""
        advertisers, ledger = self._store.tables.advertisers, self._ledger
        if (number := number_of(self._store, update.id, update.campaign)) < 0:
            return ledger.window_us
        payer = advertisers[number]
        family = [payer, *(advertisers[number] for number in payer.family.campaigns)]
        awaits_orders = any(each.plan.has_products for each in family)
        return ledger.window_us + ledger.attribution_us * awaits_orders

    def _maintain(self, now_us: int) -> None:
        if now_us >= (zones := self._roster.zones).turn_us:
            settle_long_overdue(self._store, zones.turned_us)
            zones.turn(now_us)
        self._roster.forget_departed(now_us)
        if self._allowance != self._store.allowance:
            set_allowance(self._store, self._allowance, now_us)
        drop_old_charges(self._ledger, now_us)
        self._plan_maintenance()
        if unlist_ended(self._store, now_us):
            self.maintenance_us = 0

    def _plan_maintenance(self) -> None:
        self.maintenance_us = min(self._roster.zones.turn_us, self._roster.departures.next_us)

    def _run_on_two_cores(self, query: Query, now_us: int) -> object:
        store, second = self._store, self._second_machine
        second.now_us, second.slots = now_us, query.slots
        other_half = _second_core().submit(run_share, store, second, 1, 2)
        run_share(store, store.machine, 0, 2)
        other_half.result()
        return hold_auction(store, b"", 0, 0, now_us, True)
