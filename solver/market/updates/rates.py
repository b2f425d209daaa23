"""Applies a `rates` message. It creates nothing, refuses nothing, and moves no bid."""

from msgspec import UNSET

from solver.auction.formulas.truth import canonical
from solver.inputs.limits import DEFAULT_CLICK, MAX_SLOTS
from solver.inputs.messages import Keyword, Probability, Refusal, Update
from solver.market.bounds.plans import replan
from solver.market.state.rows import ad_at, first_ranked
from solver.market.state.store import FIXED, Store
from solver.market.updates import staged_rows
from solver.market.updates.catalog import NO_PRODUCT, Catalog
from solver.market.updates.commit import derive_odds, set_curve
from solver.market.updates.edits import pack_curve
from solver.market.updates.in_place import after_change, before_change
from solver.market.updates.postings import repost
from solver.market.updates.reference_counts import hold_odds, new_odds
from solver.market.updates.spellings import Spellings
from solver.native import Span, entry, kernel
from solver.tables.advertiser import Row
from solver.tables.chances import spread_clicks
from solver.tables.terms import ACTIVE, CLICK_CURVE, PURCHASE_CURVE, RATE

_ANY_FORMULA = -1


@kernel
def _set_rate(store: Store, row: Row, which: int, values: Span[float]) -> None:
    """No other row has these odds, so they can be changed where they are."""
    if row.odds == 0:
        row.odds = new_odds(store.tables)
        hold_odds(store.tables, row.odds, 1)
    curves, given = store.tables.lookups.odds[row.odds].curves, 0
    curves[which + RATE].values.clear()
    curves[which + RATE].values.extend(values)
    for curve in curves:
        given += len(curve.values)
    if given == 0:
        hold_odds(store.tables, row.odds, -1)
        row.odds = 0


@entry
def _rate_rows(
    store: Store, number: int, book: int, product: int, formula: int, which: int, rate: Span[float]
) -> None:
    advertiser = store.tables.advertisers[number]
    rows = advertiser.rows[:]
    first = first_ranked(store.index, rows, book, product)
    if first == len(rows) or (rows[first].book, rows[first].product) != (book, product):
        return
    if advertiser.plan.kind == FIXED:
        before_change(store, number, first)
    for row in ad_at(rows, first):
        if formula in (_ANY_FORMULA, row.formula):
            _set_rate(store, row, which, rate)
    if advertiser.plan.kind == FIXED:
        after_change(store, number, first, True)


@entry
def _rank_anew(store: Store, number: int) -> None:
    advertiser = store.tables.advertisers[number]
    derive_odds(store.tables, advertiser)
    repost(store, number, advertiser.plan.status == ACTIVE)
    replan(store, number, True)


@entry
def _set_default(store: Store, which: int, values: Span[float]) -> None:
    """Lists and advertisers that depend on it see the new epoch when they are next read."""
    lookups = store.tables.lookups
    curve = lookups.default.curves[which + RATE].values
    curve.clear()
    curve.extend(values)
    lookups.epoch += 1
    if which == CLICK_CURVE:
        lookups.default_click.copy_from(spread_clicks(curve, lookups.default_click[:MAX_SLOTS]))


class Rates:
    def __init__(self, store: Store, catalog: Catalog) -> None:
        self._store, self._catalog = store, catalog
        self.default: dict[int, Probability | None] = {}
        self._set_default(CLICK_CURVE, None)
        self._set_default(PURCHASE_CURVE, None)

    def apply(self, rates: Update, now_us: int) -> None:
        store = self._store
        number, program = staged_rows.begin_update(store, rates.id, now_us)
        if rates.id and number < 0:
            return
        for which, rate in (CLICK_CURVE, rates.click_rate), (PURCHASE_CURVE, rates.purchase_rate):
            if rate is not UNSET and rates.id:
                set_curve(store, number, which + RATE, pack_curve(rate))
            elif rate is not UNSET:
                self._set_default(which, rate)
        if not rates.id:
            return
        is_whole = not (rates.click_rate is rates.purchase_rate is UNSET)
        if is_whole and program < 0:
            _rank_anew(store, number)  # first, since the rows' changes build on its keys
        spellings = Spellings(store, self._catalog, number, rates)
        for row in rates.set_keywords or ():
            self._rate_row(number, row, spellings)
        if program >= 0:
            _rank_anew(store, number)

    def _set_default(self, which: int, rate: Probability | None) -> None:
        if which not in self.default or rate != self.default[which]:
            self.default[which] = rate
            usual = DEFAULT_CLICK if which == CLICK_CURVE else 0.0
            _set_default(self._store, which, pack_curve(usual if rate is None else rate))

    def _rate_row(self, number: int, row: Keyword, spellings: Spellings) -> None:
        books = self._catalog.books
        product = books["product"].get(row.product) if row.product else NO_PRODUCT
        if row.text:
            book = books[row.match].get(spellings.held(row))
        else:
            book = books["category"].get(row.category) if row.category else product
        formula = self._find_formula(row.formula) if row.formula else _ANY_FORMULA
        for which, rate in (CLICK_CURVE, row.click_rate), (PURCHASE_CURVE, row.purchase_rate):
            if book and product and formula is not None and rate is not UNSET:
                _rate_rows(
                    self._store, number, book[1], product[1], formula, which, pack_curve(rate)
                )

    def _find_formula(self, text: str) -> int | None:
        try:
            return self._catalog.find_formula(canonical(text))
        except Refusal:  # then no row has it
            return None
