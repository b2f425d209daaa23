"""Applies a `rates` message. It creates nothing, refuses nothing, and moves no bid."""

from array import array

from msgspec import UNSET

from solver.auction.formulas.truth import canonical
from solver.inputs.limits import DEFAULT_CLICK, MAX_SLOTS
from solver.inputs.messages import Keyword, Probability, Refusal, Update
from solver.language.runtime.bytecode import PLAIN
from solver.market.bounds.plans import replan, settle
from solver.market.state.campaigns import add_bidders
from solver.market.state.rows import ad_at, first_ranked
from solver.market.state.store import FIXED, Store
from solver.market.updates import staged_rows
from solver.market.updates.catalog import NO_PRODUCT, Catalog, key_of
from solver.market.updates.edits import pack_curve
from solver.market.updates.in_place import after_change, before_change
from solver.market.updates.inheritance import set_curve
from solver.market.updates.listing import derive_odds
from solver.market.updates.postings import repost
from solver.market.updates.reference_counts import hold_odds, new_odds
from solver.market.updates.spellings import Spellings
from solver.native import Span, as_bytes, entry, kernel, u8
from solver.tables.advertiser import Row
from solver.tables.chances import spread_clicks
from solver.tables.terms import CLICK_CURVE, PURCHASE_CURVE, RATE
from solver.words import identity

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
def _bidders(store: Store, seller: int, key: int) -> Span[u8]:
    store.auction.family.clear()
    add_bidders(store.tables.advertisers[seller].family, key, store.auction.family)
    return as_bytes(store.auction.family)


@entry
def _settle(store: Store, number: int) -> int:
    """Returns its kind."""
    settle(store, store.tables.advertisers[number])
    return store.tables.advertisers[number].plan.kind


@entry
def _rank_anew(store: Store, number: int) -> None:
    advertiser = store.tables.advertisers[number]
    derive_odds(store.tables, advertiser)
    repost(store, number)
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
        seller, _ = staged_rows.begin_update(self._store, rates.id, "", now_us)
        given = {CLICK_CURVE: rates.click_rate, PURCHASE_CURVE: rates.purchase_rate}
        whole = {which: rate for which, rate in given.items() if rate is not UNSET}
        if not rates.id:
            for which, rate in whole.items():
                self._set_default(which, rate)
        elif seller >= 0:
            for number, rows in self._share_out(seller, rates, bool(whole)).items():
                self._rate(number, whole, rows)

    def _share_out(self, seller: int, rates: Update, to_all: bool) -> dict[int, list[Keyword]]:
        """The seller and the campaigns that are concerned, each with the rows that it may have."""
        campaigns = self._store.tables.advertisers[seller].family.campaigns
        shares: dict[int, list[Keyword]] = {each: [] for each in campaigns} if to_all else {}
        for row in (rates.set_keywords or ()) if campaigns else ():
            if row.text:
                key = key_of(identity(row.text), row.match)
            elif row.category:
                key = key_of(row.category, "category")
            else:
                key = key_of(row.product or "", "auto" if row.match == "auto" else "product")
            for number in array("i", _bidders(self._store, seller, key)):
                shares.setdefault(number, []).append(row)
        return {seller: rates.set_keywords or [], **shares}

    def _rate(self, number: int, whole: dict[int, Probability | None], rows: list[Keyword]) -> None:
        store = self._store
        kind = _settle(store, number)
        for which, rate in whole.items():
            set_curve(store, number, which + RATE, pack_curve(rate))
        if whole and kind == FIXED:
            _rank_anew(store, number)  # first, since the rows' changes build on its keys
        spellings = Spellings(store, self._catalog, number, Update("", set_keywords=rows))
        for row in rows:
            self._rate_row(number, row, spellings)
        if kind not in (FIXED, PLAIN):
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
        elif row.match == "auto":
            book = books["auto"].get(row.product or "")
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
