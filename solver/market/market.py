"""The calls that a shard makes. The time given to each is never earlier than the one before."""

import functools
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor

from msgspec.structs import replace

from solver.auction.explanations.standings import Standing
from solver.billing.bookings import Credit, take_credits
from solver.billing.refunds import Refunds, credit_for, require_billed
from solver.inputs.limits import MICROS
from solver.inputs.messages import Query, Refund, Update
from solver.language.runtime.machine import Machine
from solver.market import ledger
from solver.market.bounds.plans import gather_woken
from solver.market.query.request import set_request
from solver.market.query.shortlist import hold_auction, run_share
from solver.market.query.standings import standing_of
from solver.market.query.trials import begin_trial, undo_trial
from solver.market.snapshot import accounts, frozen
from solver.market.snapshot.stored_form import AdvertiserState
from solver.market.state.store import Store
from solver.market.updates.commit import set_allowance
from solver.market.updates.roster import Roster
from solver.native import entry

# A removed advertiser is kept until its last ads have been billed, and this much longer.
GRACE_US = 24 * 3600 * MICROS


@entry
def _settle_woken(store: Store, now_us: int) -> None:
    gather_woken(store, now_us)


@functools.cache
def _second_core() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(1, "slotwise-programs")


class Market:
    """With `indexed` off it reads every entrant and runs every program, for the same results."""

    def __init__(self, heavy_slots: int = 8, indexed: bool = True) -> None:
        self._store = store = Store()
        store.index.indexed = indexed
        self.counts = store.counts
        self._roster = Roster(store)
        self._programs = self._roster.programs
        self._second_machine = Machine()
        for machine in store.machine, self._second_machine:
            self._programs.attach(machine, store.tables.lookups)
        self.refunds = Refunds()
        self._replica = ledger.Replica(count=1)
        self.maintenance_us = 0  # when Python next has work to do before a kernel may run
        self.configure(heavy_slots, 1800 * MICROS)

    def configure(
        self, heavy_slots: int, window_us: int, program_steps: int = 0, attribution_us: int = 0
    ) -> None:
        self._store.heavy_slots = self._roster.heavy_slots = heavy_slots
        self._window_us, self._allowance = window_us, program_steps
        self._attribution_us = attribution_us
        if program_steps != self._store.allowance:
            self.maintenance_us = 0

    def label_offers(self, labelled: bool) -> None:
        """Whether shortlists name each ad's lead row in words, as outcomes need."""
        if labelled and not self._store.scratch.labels_offers:
            for book in self._roster.catalog.targets:
                self._roster.catalog.spell_out(book)
        self._store.scratch.labels_offers = labelled

    def share_ledger(self, replica: int, replicas: int) -> None:
        """Makes this one of several copies of a shard."""
        self._replica.number, self._replica.count = replica, replicas

    def check(self, message: Update | Refund, now_us: int, then_us: int) -> None:
        """Raises what the message would at a later time, without moving on to that time."""
        if now_us >= self.maintenance_us:
            self._maintain(now_us)
        id = message.id if isinstance(message, Update) else message.advertiser
        if self._roster.is_gone(id, "", then_us):
            id = ""  # nobody's, as it will have been forgotten
        if isinstance(message, Update):
            if not message.only_rates:
                self._roster.apply(replace(message, id=id), now_us, trial=True)
        elif not self.refunds.is_repeat(message, then_us):
            billed_micros = ledger.billed_so_far(self._store, id)
            require_billed(message, None if billed_micros < 0 else billed_micros)

    def refund(self, refund: Refund, now_us: int) -> list[Credit]:
        """Its credit, or none if it is a repeat. Raises Refusal."""
        self.check(refund, now_us, now_us)
        if self.refunds.is_repeat(refund, now_us):
            return []
        self.refunds.add(refund.advertiser, refund.id, now_us)
        amount_micros = refund.amount_micros
        ledger.give_back(self._store, self._replica, refund.advertiser, amount_micros, now_us)
        return [credit_for(refund, now_us)]

    def update(self, update: Update, now_us: int) -> None:
        """Raises Refusal."""
        if now_us >= self.maintenance_us:
            self._maintain(now_us)
        awaits_orders = update.status == "removed" and ledger.has_products(self._store, update.id)
        if update.only_rates:
            self._roster.rates.apply(update, now_us)
            return
        self._roster.apply(update, now_us)
        if update.status == "removed":
            kept_us = self._window_us + self._attribution_us * awaits_orders + GRACE_US
            self._roster.forget_at(update.id, now_us + kept_us)
        if update.status == "removed" or update.timezone or self._roster.flights.given:
            self._plan_maintenance()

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
        ):
            catalog = self._roster.catalog
            set_request(self._store, query, catalog.books_for, bool(catalog.marked))
        slots, floor_micros = query.slots, query.floor_micros
        shortlist = hold_auction(self._store, query.text, slots, floor_micros, now_us, False)
        return shortlist or self._run_on_two_cores(query, now_us)  # type: ignore[return-value]

    def standings(self, query: Query) -> list[Standing]:
        """For the advertisers here that the query names. It must be the last one shortlisted."""
        named = dict.fromkeys(query.explain or ())
        found = (standing_of(self._store, self._roster.catalog.targets, query, id) for id in named)
        return [standing for standing in found if standing is not None]

    def trial(self, query: Query, now_us: int, arrival_us: int = 0) -> tuple[bytes, list[Standing]]:
        """The shortlist and standings that the query would get. It changes no later result."""
        begin_trial(self._store)
        try:
            return self.shortlist(query, now_us, arrival_us), self.standings(query)
        finally:
            undo_trial(self._store)

    def describe(
        self, id: str, now_us: int, after: int = -1, limit: int = 1000
    ) -> accounts.Account | None:
        if now_us >= self.maintenance_us:
            self._maintain(now_us)
        return accounts.describe(self._store, self._roster, id, now_us, after, limit)

    def find(
        self, part: str, limit: int, cursor: int = 0, as_prefix: bool = False
    ) -> tuple[list[str], int | None]:
        return accounts.find(self._store, part, limit, cursor, as_prefix)

    def search(self, part: str, limit: int) -> Iterator[list[str]]:
        """Up to `limit` of the ids that `find` gives, in steps that each take little time."""
        cursor: int | None = 0
        while cursor is not None and limit > 0:
            ids, cursor = self.find(part, limit, cursor)
            limit -= len(ids)
            yield ids

    def book(self, bookings: bytes, now_us: int, billed_us: int | None = None) -> list[Credit]:
        """`billed_us` is when the solver billed them, if that was earlier."""
        if now_us >= self.maintenance_us:
            self._maintain(now_us)
        billed_us = now_us if billed_us is None else billed_us
        if ledger.book_all(self._store, self._replica, bookings, billed_us, now_us):
            return take_credits(self._store.ledger.credits)
        return []

    def take_corrections(self) -> bytes:
        """The bookings that replica 0 has for the other copies since the last call."""
        return ledger.take_corrections(self._replica)  # type: ignore[return-value]

    def freeze(self) -> Iterable[AdvertiserState]:
        """A quick copy, which can be read later on any thread."""
        return frozen.Frozen(self._store, self._roster)

    def restore(self, state: AdvertiserState, now_us: int) -> None:
        if now_us >= self.maintenance_us:
            self._maintain(now_us)
        frozen.restore(self._store, self._roster, state, now_us)
        self._plan_maintenance()

    def _maintain(self, now_us: int) -> None:
        _settle_woken(self._store, now_us)
        self._roster.zones.turn(now_us)
        self._roster.forget_departed(now_us)
        if self._allowance != self._store.allowance:
            set_allowance(self._store, self._allowance, now_us)
        self._roster.start_and_end(now_us)
        self._plan_maintenance()

    def _plan_maintenance(self) -> None:
        roster = self._roster
        self.maintenance_us = min(
            roster.zones.turn_us, roster.next_departure_us, roster.flights.next_us
        )

    def _run_on_two_cores(self, query: Query, now_us: int) -> object:
        store, second = self._store, self._second_machine
        second.now_us, second.slots = now_us, query.slots
        other_half = _second_core().submit(run_share, store, second, 1, 2)
        run_share(store, store.machine, 0, 2)
        other_half.result()
        return hold_auction(store, b"", 0, 0, now_us, True)
