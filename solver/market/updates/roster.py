"""Advertisers joining, changing and leaving. An update is checked whole before it applies."""

import heapq
from array import array
from typing import Any, get_args

from msgspec import UNSET

from solver.inputs.limits import MAX_HEAVY_SLOTS, MAX_KEYWORD_ROWS
from solver.inputs.messages import Refusal, Status, Update
from solver.language.table import ProgramTable, Submitted
from solver.market.state.store import Store
from solver.market.state.time_zones import Zones
from solver.market.updates import commit, edits, in_place, staged_rows
from solver.market.updates.catalog import Catalog
from solver.market.updates.commit import WITHOUT_CLICK
from solver.market.updates.edits import Formulas
from solver.market.updates.flights import Flights
from solver.market.updates.rates import Rates
from solver.market.updates.removals import remove_rows
from solver.market.updates.spellings import Spellings
from solver.market.updates.staged_rows import KEEP
from solver.tables.account import NO_CAP
from solver.tables.advertiser import CLICK, NEVER, PURCHASE, RATE

# In the order of the constants in `tables`. One that is outside its flight is active none the less.
STATUSES: tuple[Status, ...] = (*get_args(Status), "active", "active")

Params = dict[str, float | str | None]


class Roster:
    def __init__(self, store: Store) -> None:
        self._store = store
        self.heavy_slots = MAX_HEAVY_SLOTS
        self.catalog = Catalog(store)
        self.programs = ProgramTable()
        self.zones = Zones(store.tables.lookups.zones)
        self.zones.index("UTC", 0)
        self.flights = Flights()
        self.rates = Rates(store, self.catalog)
        self.waiting_params: dict[int, Params] = {}  # of advertisers that have no program yet
        self.leaving: dict[str, int] = {}  # when each removed advertiser is forgotten
        self._departures: list[tuple[int, str]] = []

    def apply(
        self, update: Update, now_us: int, restoring: bool = False, trial: bool = False
    ) -> int:
        """Returns the advertiser's number. What is restored was checked when it first came.

        A trial raises what the update would, and changes nothing.
        """
        store = self._store
        formulas = _read_formulas(update, MAX_HEAVY_SLOTS if restoring else self.heavy_slots)
        number, index = staged_rows.begin_update(store, update.id, now_us)
        old = None if index < 0 else self.programs[index]
        changes = not (update.program is update.strategy is update.params is UNSET)
        program, params = self._choose(update, number, old, restoring) if changes else (old, None)
        released = program if changes else None
        try:
            if self._stage(update, number, formulas, old is None, trial):
                return number
            self._check_size(update, None if restoring else program)
            if not (update.start is update.end is UNSET) and not restoring:
                self.flights.check(update, self._zone_after(update, number))
            if trial:
                return number
            if number < 0:
                number = commit.add_advertiser(store, update.id)
            if changes:
                self._set_program(number, program, params)
                released = old
            self._set_lists(number, update, formulas)
            self._commit(number, update, now_us)
        finally:
            if released is not None:
                self.programs.release(released)
            if staged_rows.end_update(store):
                self.catalog.sweep()
        return number

    def forget_at(self, id: str, time_us: int) -> None:
        if self.leaving.setdefault(id, time_us) == time_us:
            heapq.heappush(self._departures, (time_us, id))

    @property
    def next_departure_us(self) -> int:
        return self._departures[0][0] if self._departures else NEVER

    def forget_departed(self, now_us: int) -> None:
        while self.next_departure_us <= now_us:
            time_us, id = heapq.heappop(self._departures)
            if self.leaving.get(id) == time_us:
                del self.leaving[id]
                self.flights.forget(id)
                number, program = staged_rows.begin_update(self._store, id, now_us)
                commit.forget(self._store, number)
                self.waiting_params.pop(number, None)
                if program >= 0:
                    self.programs.release(self.programs[program])
                self.catalog.sweep()

    def start_and_end(self, now_us: int) -> None:
        for id in self.flights.take_due(now_us):
            number, update = commit.follow_flight(self._store, id, now_us), Update(id)
            self.flights.apply(update, self._zone_after(update, number), now_us)

    def _zone_after(self, update: Update, number: int) -> str:
        if update.timezone is UNSET and number >= 0:
            return self.zones.names[self._store.tables.advertisers[number].zone]
        return update.timezone or "UTC"

    def _choose(
        self, update: Update, number: int, old: Submitted | None, restoring: bool
    ) -> tuple[Submitted | None, Params | None]:
        """The program that the update leaves, acquired, and its params."""
        text, strategy = (None, None) if old is None else (old.text, old.strategy)
        if isinstance(update.program, str):
            text, strategy = update.program, None
        elif isinstance(update.strategy, str):
            text, strategy = None, update.strategy
        elif update.program is None or update.strategy is None:
            text = strategy = None
        if update.params is not UNSET:
            params = update.params
            if old is not None and strategy is not None and strategy == old.strategy:
                params = old.with_learned(params, self._store.tables.advertisers[number].params)
        elif old is None:
            params = self.waiting_params.get(number)
        else:
            params = old.decode(self._store.tables.advertisers[number].params)
        if text is None and strategy is None:
            return None, params
        return self.programs.acquire(text, strategy, params, restoring), params

    def _stage(
        self, update: Update, number: int, formulas: Formulas, is_fixed: bool, trial: bool
    ) -> bool:
        """True if that was all there was to do, because the rows could be changed in place."""
        store, catalog = self._store, self.catalog
        spellings, rows = Spellings(store, catalog, number, update), update.set_keywords
        only_sets = is_fixed and number >= 0 and update == Update(update.id, set_keywords=rows)
        if not (rows and only_sets):
            staged_rows.stage_as_they_are(store, number)
        if update.keywords is not UNSET:
            whole = update.keywords or ()
            packed = edits.pack_rows(store, catalog, whole, formulas, *spellings.replace(whole))
            staged_rows.stage(store, packed, staged_rows.REPLACE)
        if update.remove_keywords:
            remove_rows(store, catalog, update.remove_keywords, formulas, spellings)
        if rows:
            packed = edits.pack_rows(store, catalog, rows, formulas, spellings.set(rows))
            if only_sets:
                if not spellings.renamed and in_place.set_rows(store, number, packed, trial):
                    return True
                staged_rows.stage_as_they_are(store, number)
            for (old, match), new in spellings.renamed.items():
                staged_rows.rename(
                    store, catalog.books[match][old][1], catalog.books[match][new][1]
                )
            staged_rows.stage(store, packed, staged_rows.SET)
        return False

    def _check_size(self, update: Update, program: Submitted | None) -> None:
        store = self._store
        rows, formulas, size = staged_rows.measure_staged(store)
        field = "set_keywords" if update.set_keywords else "keywords"
        if rows > MAX_KEYWORD_ROWS:
            reason = f"an advertiser may have at most {MAX_KEYWORD_ROWS:,} keyword rows"
            raise Refusal("too_large", f"{field}: {reason}, and this would make {rows:,}")
        if refusal := edits.too_many_formulas(field, formulas, size):
            raise refusal
        if program is not None:
            program.check_work(rows, formulas)

    def _set_program(self, number: int, program: Submitted | None, params: Params | None) -> None:
        self.waiting_params.pop(number, None)
        if program is not None:
            registers = array("d", program.encode(params))
            commit.set_program(self._store, number, program.index, registers)
            return
        commit.set_program(self._store, number, -1, b"")
        if params:
            self.waiting_params[number] = params

    def _set_lists(self, number: int, update: Update, formulas: Formulas) -> None:
        store, catalog = self._store, self.catalog
        for which, given in (
            (CLICK, update.click),
            (CLICK + RATE, update.click_rate),
            (PURCHASE, update.purchase),
            (PURCHASE + RATE, update.purchase_rate),
            (WITHOUT_CLICK, update.purchase_without_click),
        ):
            if given is not UNSET:
                commit.set_curve(store, number, which, edits.pack_curve(given))
        for which, rules in (CLICK, update.click_when), (PURCHASE, update.purchase_when):
            if rules is not UNSET:
                packed = edits.pack_rules(catalog, rules or (), formulas)
                commit.set_rules(store, number, which, packed)
        if update.negative_keywords is not UNSET:
            negatives = update.negative_keywords or ()
            books = dict.fromkeys([catalog.book(each.text, each.match)[1] for each in negatives])
            commit.set_negatives(store, number, array("i", books))

    def _commit(self, number: int, update: Update, now_us: int) -> None:
        status, zone, heavy = update.status, update.timezone, update.heavyweight
        if status is not UNSET and status != "removed":
            self.leaving.pop(update.id, None)
        flight = KEEP, KEEP
        if not (update.start is update.end is UNSET) or update.id in self.flights.given:
            flight = self.flights.apply(update, self._zone_after(update, number), now_us)
        commit.commit(
            self._store,
            number,
            KEEP if status is UNSET else STATUSES.index(status or "active"),
            _cap(update.budget_micros),
            _cap(update.daily_budget_micros),
            KEEP if zone is UNSET else self.zones.index(zone or "UTC", now_us),
            KEEP if heavy is UNSET else int(bool(heavy)),
            *flight,
        )


def _cap(given: Any) -> int:
    return KEEP if given is UNSET else NO_CAP if given is None else given


def _read_formulas(update: Update, heavy_slots: int) -> Formulas:
    texts = Formulas(heavy_slots)
    for field, rows in ("keywords", update.keywords), ("set_keywords", update.set_keywords):
        if rows:
            texts.check_rows(field, rows)
            texts.check_unique(field, rows)
    if update.remove_keywords:
        texts.check_rows("remove_keywords", update.remove_keywords)
    if update.click_when:
        texts.check_rules("click_when", update.click_when)
    if update.purchase_when:
        texts.check_rules("purchase_when", update.purchase_when)
    return texts
