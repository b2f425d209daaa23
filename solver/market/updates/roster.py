"""Advertisers joining, changing and leaving. An update is checked whole before it applies."""

from array import array
from collections.abc import Callable

from msgspec import UNSET

from solver.inputs.limits import MAX_CAMPAIGNS, MAX_HEAVY_SLOTS, MAX_KEYWORD_ROWS
from solver.inputs.messages import Refusal, Update
from solver.language.table import ProgramTable, Submitted
from solver.market.money import accounts
from solver.market.state.campaigns import number_of
from solver.market.state.store import Store
from solver.market.state.time_zones import Zones
from solver.market.updates import (
    commit,
    edits,
    in_place,
    inheritance,
    removals,
    staged_rows,
    terms,
    untrusted,
)
from solver.market.updates.catalog import Catalog
from solver.market.updates.departures import Departures
from solver.market.updates.edits import Formulas
from solver.market.updates.flights import Flights
from solver.market.updates.products import Products
from solver.market.updates.rates import Rates
from solver.market.updates.spellings import Spellings
from solver.native import entry
from solver.tables.terms import REMOVED

Params = dict[str, float | str | None]


@entry
def _count_campaigns(store: Store, seller: int) -> int:
    count = 0
    for campaign in store.tables.advertisers[seller].family.campaigns:
        count += store.tables.advertisers[campaign].terms.status != REMOVED
    return count


class Roster:
    def __init__(self, store: Store) -> None:
        self._store, self._advertisers = store, store.tables.advertisers
        self._staged, self._terms = store.update, store.update.terms
        self.heavy_slots = MAX_HEAVY_SLOTS
        self.catalog = Catalog(store)
        self.products = Products(store, self.catalog)
        self.programs = ProgramTable()
        self.zones = Zones(store.tables.lookups.zones, store.tables.lookups.former_zones)
        self.zones.index("UTC", 0)
        self.flights = Flights()
        self.rates = Rates(store, self.catalog)
        self.waiting_params: dict[int, Params] = {}  # of advertisers that have no program yet
        self.names: dict[int, str] = {}  # of campaigns
        self.key_versions: dict[int, str] = {}  # of advertisers
        self.departures = Departures(store.tables)
        self.on_forget: Callable[[str], object] = lambda advertiser: None

    def apply(
        self, update: Update, now_us: int, restoring: bool = False, trial: bool = False
    ) -> int:
        """Returns the advertiser's number. What is restored was checked when it first came.

        A trial raises what the update would, and changes nothing.
        """
        store = self._store
        formulas = _read_formulas(update, MAX_HEAVY_SLOTS if restoring else self.heavy_slots)
        number, index = staged_rows.begin_update(store, update.id, update.campaign, now_us)
        if update.campaign and (number < 0 or self._terms.status == REMOVED):
            self._check_room(update, number, restoring)
        old = None if index < 0 else self.programs[index]
        if not update.trusted:
            untrusted.check_products(update, self.products.catalogue)
            untrusted.check_params(update, old)
            untrusted.check_room(store, update, number_of(store, update.id, ""), number)
        if number >= 0 and terms.only_restates(update):
            self._check_dates(update, restoring)
            if not trial:
                self._take_terms(number, update, now_us)
                commit.restate(store, number)
            return number
        changes = not (update.program is update.strategy is update.params is UNSET)
        program, params = self._choose(update, number, old, restoring) if changes else (old, None)
        released = program if changes else None
        try:
            if self._stage(update, number, formulas, old is None, trial):
                return number
            self._check_size(update, None if restoring else program)
            self._check_dates(update, restoring)
            if trial:
                return number
            if number < 0:
                number = commit.add_advertiser(store, update.id, update.campaign)
            self._take_terms(number, update, now_us)
            if changes:
                self._set_program(number, program, params)
                released = old
            self._set_lists(number, update, formulas)
            commit.commit(store, number)
        finally:
            if released is not None:
                self.programs.release(released)
            if staged_rows.end_update(store):
                self.catalog.sweep()
        return number

    def key_version(self, id: str) -> str | None:
        number = number_of(self._store, id, "")
        return None if number < 0 else self.key_versions.get(number, "")

    def forget_at(self, id: str, time_us: int, campaign: str = "") -> None:
        self.departures.add(number_of(self._store, id, campaign), time_us)

    def is_gone(self, id: str, campaign: str, then_us: int) -> bool:
        """Whether it is here now, and will have been forgotten by then."""
        if not self.departures.due:
            return False
        numbers = (number_of(self._store, id, each) for each in {"", campaign})
        return any(self.departures.is_gone(number, then_us) for number in numbers)

    def forget_departed(self, now_us: int) -> None:
        for number in self.departures.take_due(now_us):
            advertiser = self._advertisers[number]
            id, is_seller = advertiser.id.tobytes().decode(), not advertiser.parent
            for each in (*advertiser.family.campaigns, number):
                self._forget(each, now_us)
            self.catalog.sweep()
            if is_seller:
                self.on_forget(id)

    def _forget(self, number: int, now_us: int) -> None:
        program = self._advertisers[number].terms.program
        commit.forget(self._store, number, now_us)
        self.departures.cancel(number)
        self.flights.given.pop(number, None)
        self.waiting_params.pop(number, None)
        self.names.pop(number, None)
        self.key_versions.pop(number, None)
        if program >= 0:
            self.programs.release(self.programs[program])

    def _check_room(self, update: Update, number: int, restoring: bool) -> None:
        """For a campaign that is new, or has been removed."""
        seller = number_of(self._store, update.id, "")
        if seller < 0:
            reason = f"advertiser: must exist, and not have been forgotten, got {update.id!r}"
            raise Refusal("unknown_advertiser", reason)
        joins = update.status != "removed" and (number < 0 or update.status is not UNSET)
        if joins and not restoring and _count_campaigns(self._store, seller) >= MAX_CAMPAIGNS:
            reason = f"an advertiser may have at most {MAX_CAMPAIGNS:,} campaigns"
            raise Refusal("too_large", f"id: {reason}; remove one first")

    def _check_dates(self, update: Update, restoring: bool) -> None:
        if not (update.start is update.end is UNSET or restoring):
            self.flights.check(update, self._zone_after(update))

    def _zone_after(self, update: Update) -> str:
        if update.timezone is UNSET:
            return self.zones.names[self._terms.zone]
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
                params = old.with_learned(params, self._advertisers[number].params)
        elif old is None:
            params = self.waiting_params.get(number)
        else:
            params = old.decode(self._advertisers[number].params)
        if text is None and strategy is None:
            return None, params
        return self.programs.acquire(text, strategy, params, restoring), params

    def _stage(
        self, update: Update, number: int, formulas: Formulas, is_fixed: bool, trial: bool
    ) -> bool:
        """True if that was all there was to do, because the rows could be changed in place."""
        store, catalog = self._store, self.catalog
        spellings, rows = Spellings(store, catalog, number, update), update.set_keywords
        is_direct = (
            number >= 0
            and (is_fixed or self._advertisers[number].plan.is_vast)
            and terms.only_edits(update)
        )
        if not is_direct:
            staged_rows.stage_as_they_are(store, number)
        if update.keywords is not UNSET:
            whole = update.keywords or ()
            packed = edits.pack_rows(store, catalog, whole, formulas, *spellings.replace(whole))
            staged_rows.stage(store, packed, staged_rows.REPLACE)
        if update.remove_keywords:
            named = removals.pack_removals(catalog, update.remove_keywords, formulas, spellings)
            if is_direct:
                if removals.remove_in_place(store, number, *named, trial):
                    return True
                staged_rows.stage_as_they_are(store, number)
            removals.remove_staged(store, *named)
        if rows:
            packed = edits.pack_rows(store, catalog, rows, formulas, spellings.set(rows))
            if is_direct:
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
            whose = "a campaign" if update.campaign else "an advertiser"
            reason = f"{whose} may have at most {MAX_KEYWORD_ROWS:,} keyword rows"
            raise Refusal("too_large", f"{field}: {reason}, and this would make {rows:,}")
        if refusal := edits.too_many_formulas(field, formulas, size):
            raise refusal
        if program is not None:
            program.check_work(rows, formulas)

    def _set_program(self, number: int, program: Submitted | None, params: Params | None) -> None:
        self.waiting_params.pop(number, None)
        self._terms.program = -1 if program is None else program.index
        if program is not None:
            commit.set_params(self._store, number, array("d", program.encode(params)))
            return
        commit.set_params(self._store, number, b"")
        if params:
            self.waiting_params[number] = params

    def _set_lists(self, number: int, update: Update, formulas: Formulas) -> None:
        store, catalog = self._store, self.catalog
        for field, which in terms.CURVES.items():
            if (given := getattr(update, field)) is not UNSET:
                inheritance.set_curve(store, number, which, edits.pack_curve(given))
        for field, which in terms.RULES.items():
            if (given := getattr(update, field)) is not UNSET:
                packed = edits.pack_rules(catalog, given or (), formulas)
                inheritance.set_rules(store, number, which, packed)
        if update.negative_keywords is not UNSET:
            negatives = update.negative_keywords or ()
            books = dict.fromkeys([catalog.book(each.text, each.match)[1] for each in negatives])
            inheritance.set_negatives(store, number, array("i", books))

    def _take_terms(self, number: int, update: Update, now_us: int) -> None:
        """Stage the terms, and change the caps."""
        advertiser = self._advertisers[number]
        if update.status not in (UNSET, "removed"):
            self.departures.cancel(number)
        for labels, label in (self.names, update.name), (self.key_versions, update.key_version):
            if label:
                labels[number] = label
            elif label is not UNSET:
                labels.pop(number, None)
        terms.amend(self._terms, update, self.zones, now_us)
        if not (update.start is update.end is UNSET) or number in self.flights.given:
            self.flights.apply(number, update, self._terms, self._zone_after(update))
        if update.timezone is not UNSET:
            for campaign in advertiser.family.campaigns:
                its = self._advertisers[campaign].terms
                self.flights.apply(campaign, Update(""), its, self._zone_after(update))
        self._staged.retimes = terms.retimes(update)
        self._staged.bequeaths = terms.bequeaths(update)
        commit.prepare(self._store, number)
        accounts.amend(advertiser, update, now_us)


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
