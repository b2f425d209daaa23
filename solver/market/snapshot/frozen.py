"""To and from `AdvertiserState`. Freezing only copies memory; a thread can do the rest later."""

from collections.abc import Iterator
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np
from msgspec import UNSET, UnsetType
from numpy.typing import NDArray

from solver.auction import offers
from solver.inputs.messages import Keyword, Negative, Probability, Rule, Update
from solver.market.bounds.pacing import count_matches, turn_pace
from solver.market.bounds.plans import replan, settle
from solver.market.snapshot.paces import load_pace, stored_pace
from solver.market.snapshot.stored_form import AdvertiserState, History
from solver.market.state.store import Store
from solver.market.updates.roster import STATUSES, Roster
from solver.native import Root, Span, Struct, Vec, entry, i32, kernel, u8, u32
from solver.tables.account import NO_CAP, Pace
from solver.tables.advertiser import CLICK, LISTED, PURCHASE, Advertiser, Curve, Odds, Row

_CHUNK = 4096  # items turned into Python objects at a time, which holds the GIL


class Profile(NamedTuple):
    """One advertiser in a copy, and how many items it has in each of the copy's vectors."""

    number: int
    status: int
    heavy: int
    budget_micros: int
    daily_budget_micros: int
    zone: int
    program: int
    first_seen_us: int
    spent_micros: int
    day: int
    spent_on_day_micros: int
    pace: int
    steps_owed: int
    steps_second: int
    id_bytes: int
    rows: int
    params: int
    negatives: int
    click_rules: int
    purchase_rules: int


_PACE = Profile._fields.index("pace")


class RowCopy(Struct):
    order: i32
    book: i32
    formula: i32
    product: i32
    odds: i32
    bid_micros: int
    maxbid_micros: int
    value_micros: int
    roi: float
    spent_micros: int
    gained_micros: int
    wins: u32
    clicks: u32
    purchases: u32
    revenue_micros: int


class Copy(Root):
    """Flat, so that Python can read it in bulk."""

    profiles: Vec[int]
    ids: Vec[u8]
    rows: Vec[RowCopy]
    negatives: Vec[i32]
    rules: Vec[offers.Rule]
    paces: Vec[Pace]
    reals: Vec[float]  # the rows' odds; then each advertiser's own curves, and its params


class Past(Struct):
    """`stored_form.History`, for a kernel."""

    row: int
    spent_micros: int
    gained_micros: int
    wins: int
    clicks: int
    purchases: int
    revenue_micros: int


@kernel
def _copy_curve(reals: Vec[float], curve: Curve) -> None:
    reals.append(len(curve.values))
    reals.extend(curve.values)


@kernel
def _copy_odds(reals: Vec[float], odds: Odds) -> None:
    for curve in odds.curves:
        _copy_curve(reals, curve)


@kernel
def _copy_rows(copies: Vec[RowCopy], rows: Span[Row]) -> None:
    for row in rows:
        copy = copies.push()
        copy.order, copy.book, copy.formula = row.order, row.book, row.formula
        copy.product, copy.odds, copy.roi = row.product, row.odds, row.roi
        copy.bid_micros, copy.maxbid_micros = row.bid_micros, row.maxbid_micros
        copy.value_micros, copy.spent_micros = row.value_micros, row.spent_micros
        copy.gained_micros, copy.wins = row.gained_micros, row.wins
        copy.clicks, copy.purchases = row.clicks, row.purchases
        copy.revenue_micros = row.revenue_micros


@kernel
def _copy_advertiser(copy: Copy, number: int, it: Advertiser, rows: Span[Row]) -> None:
    fields = (
        *(
            number,
            it.status,
            it.heavy + 0,
            it.account.budget_micros,
            it.account.daily_budget_micros,
            it.zone,
        ),
        *(
            it.program,
            it.first_seen_us,
            it.account.spent_micros,
            it.account.day,
            it.account.spent_on_day_micros,
        ),
        *(it.pace + 0, it.steps_owed, it.steps_second),
        *(len(it.id), len(rows), len(it.params), len(it.negatives)),
        *(len(it.click_rules), len(it.purchase_rules)),
    )
    for field in fields:
        copy.profiles.append(field)
    copy.ids.extend(it.id)
    _copy_rows(copy.rows, rows)
    copy.negatives.extend(it.negatives)
    copy.rules.extend(it.click_rules)
    copy.rules.extend(it.purchase_rules)
    _copy_odds(copy.reals, it.odds)
    _copy_curve(copy.reals, it.purchase_without_click)
    copy.reals.extend(it.params)


@entry
def _copy_store(store: Store, copy: Copy) -> int:
    """Returns the number of odds."""
    copy.rows.reserve(store.counts.keywords)
    for pace in store.tables.lookups.paces:
        count_matches(store, pace)
    copy.paces.extend(store.tables.lookups.paces)
    for odds in store.tables.lookups.odds:
        _copy_odds(copy.reals, odds)
    for number in range(len(store.tables.advertisers)):
        advertiser = store.tables.advertisers[number]
        if len(advertiser.id) > 0:
            settle(store, advertiser)
            _copy_advertiser(copy, number, advertiser, advertiser.rows)
    return len(store.tables.lookups.odds)


@entry
def _copy_page(store: Store, copy: Copy, number: int, first: int, last: int) -> int:
    """One advertiser, with its rows of these orders and only the odds that those refer to."""
    advertiser, rows, odds = store.tables.advertisers[number], store.update.staged, 1
    settle(store, advertiser)
    rows.clear()
    _copy_odds(copy.reals, store.tables.lookups.odds[0])
    for row in advertiser.rows:
        if first <= row.order <= last:
            rows.append(row)
    for row in rows:
        if row.odds:
            _copy_odds(copy.reals, store.tables.lookups.odds[row.odds])
            row.odds, odds = odds, odds + 1
    _copy_advertiser(copy, number, advertiser, rows)
    copy.profiles[_PACE] = 0
    return odds


@entry
def _restore_past(store: Store, number: int, totals: Span[int], pasts: Span[Past]) -> None:
    advertiser = store.tables.advertisers[number]
    advertiser.first_seen_us, advertiser.account.spent_micros = totals[0], totals[1]
    advertiser.account.day, advertiser.account.spent_on_day_micros = totals[2], totals[3]
    advertiser.steps_owed, advertiser.steps_second = totals[4], totals[5]
    for row in advertiser.rows:
        if len(pasts) > 0:
            past = pasts[row.order]
            row.spent_micros, row.gained_micros = past.spent_micros, past.gained_micros
            row.wins, row.clicks, row.purchases = past.wins, past.clicks, past.purchases
            row.revenue_micros = past.revenue_micros
    if advertiser.pace:
        turn_pace(store, store.tables.lookups.paces[advertiser.pace - 1])
    replan(store, number, True)


def restore(store: Store, roster: Roster, state: AdvertiserState, now_us: int) -> None:
    if state.update.only_rates:
        roster.rates.apply(state.update, now_us)
        return
    number = roster.apply(state.update, now_us, restoring=True)
    rows = len(state.update.keywords or ()) if state.history else 0
    pasts = np.zeros((rows, len(History._fields)), np.int64)
    for history in state.history:
        pasts[history.row] = history
    totals = state.first_seen_us, state.spent_micros, state.day, state.spent_on_day_micros
    steps = state.steps_owed, state.steps_second
    if state.pace is not None and (place := store.tables.advertisers[number].pace):
        load_pace(store.tables.lookups.paces[place - 1], state.pace)
    _restore_past(store, number, np.array([*totals, *steps], np.int64), pasts)
    if state.forget_us is not None:
        roster.forget_at(state.id, state.forget_us)


class Frozen:
    """A shard's advertisers as they were when this was made, after the market's rates if set.

    A `page` is an advertiser's number and the first and last orders of some rows. It copies only
    those, leaves out the pace, and must be read before the shard is used again.
    """

    def __init__(
        self, store: Store, roster: Roster, page: tuple[int, int, int] | None = None
    ) -> None:
        def keep(names: Any) -> Any:
            return names if page else names.copy()

        self.copy = copy = Copy()
        self.odds_count = _copy_page(store, copy, *page) if page else _copy_store(store, copy)
        self.profiles = self.copy.profiles.view().reshape(-1, len(Profile._fields))
        in_use = np.unique(self.profiles[:, Profile._fields.index("program")]).tolist()
        self.programs = {index: roster.programs[index] for index in in_use if index >= 0}
        self.targets: dict[int, Any] = keep(roster.catalog.targets)
        self.flights = keep(roster.flights.given)
        self.formulas = keep(roster.catalog.formulas.texts)
        self.zones = keep(roster.zones.names)
        self.waiting_params = keep(roster.waiting_params)
        self.leaving = keep(roster.leaving)
        self.default = {} if page else roster.rates.default.copy()

    def __iter__(self) -> Iterator[AdvertiserState]:
        click, purchase = self.default.get(CLICK), self.default.get(PURCHASE)
        if (click, purchase) != (None, None):
            rates = Update("", click_rate=click, purchase_rate=purchase, only_rates=True)
            yield AdvertiserState(rates, 0)
        yield from map(_Thaw(self).next_state, map(Profile._make, _items(self.profiles)))


def _items(array: NDArray[Any]) -> Iterator[Any]:
    chunks = (array[start : start + _CHUNK].tolist() for start in range(0, len(array), _CHUNK))
    return chain.from_iterable(chunks)


class _Thaw:
    """One pass over a copy's vectors, in step with its profiles."""

    def __init__(self, frozen: Frozen) -> None:
        self._frozen, copy = frozen, frozen.copy
        self._ids, self._rows = _items(copy.ids.view()), _items(copy.rows.view())
        self._negatives, self._rules = _items(copy.negatives.view()), _items(copy.rules.view())
        self._reals = _items(copy.reals.view())
        self._odds = [self._next_odds() for _ in range(frozen.odds_count)]

    def next_state(self, profile: Profile) -> AdvertiserState:
        update = self._next_update(profile)
        update.keywords, history = self._next_rows(profile.rows)
        return AdvertiserState(
            update,
            profile.first_seen_us,
            profile.spent_micros,
            profile.day if profile.spent_on_day_micros else 0,
            profile.spent_on_day_micros,
            history,
            self._frozen.leaving.get(update.id),
            stored_pace(self._frozen.copy.paces[profile.pace - 1]) if profile.pace else None,
            profile.steps_owed,
            profile.steps_second,
        )

    def _next_rows(self, count: int) -> tuple[list[Keyword], list[History]]:
        targets, formulas = self._frozen.targets, self._frozen.formulas
        keywords: list[Keyword] = []
        history = []
        for row in sorted(islice(self._rows, count)):
            _, book, formula, product, odds, bid, maxbid, value, roi = row[:9]
            if any(row[9:]):
                history.append(History(len(keywords), *row[9:]))
            name, kind = targets[book]
            keyword = Keyword("", "broad", formulas[formula], bid, maxbid, value, roi)
            if odds:
                curves = self._odds[odds]
                keyword.click, keyword.click_rate, keyword.purchase, keyword.purchase_rate = curves
            if kind == "category":
                keyword.category = name
            elif kind != "product":
                keyword.text, keyword.match = name, kind
            if product:
                keyword.product = targets[product][0]
            keywords.append(keyword)
        return keywords, history

    def _next_update(self, profile: Profile) -> Update:
        frozen, budget = self._frozen, profile.budget_micros
        daily_budget = profile.daily_budget_micros
        click, click_rate, purchase, purchase_rate = self._next_odds()
        negatives = islice(self._negatives, profile.negatives)
        update = Update(
            bytes(islice(self._ids, profile.id_bytes)).decode(),
            status=STATUSES[profile.status],
            budget_micros=UNSET if budget == NO_CAP else budget,
            daily_budget_micros=UNSET if daily_budget == NO_CAP else daily_budget,
            timezone=frozen.zones[profile.zone],
            click=click,
            click_rate=click_rate,
            purchase=purchase,
            purchase_rate=purchase_rate,
            purchase_without_click=self._next_curve(),
            heavyweight=True if profile.heavy else UNSET,
            click_when=self._next_rules(profile.click_rules) or UNSET,
            purchase_when=self._next_rules(profile.purchase_rules) or UNSET,
            negative_keywords=[Negative(*frozen.targets[book]) for book in negatives] or UNSET,
            params=frozen.waiting_params.get(profile.number, UNSET),
        )
        if update.id in frozen.flights:
            update.start, update.end = frozen.flights[update.id]
        if profile.program >= 0:
            program = frozen.programs[profile.program]
            update.program = UNSET if program.text is None else program.text
            update.strategy = UNSET if program.strategy is None else program.strategy
            update.params = program.decode(list(islice(self._reals, profile.params)))
        return update

    def _next_rules(self, count: int) -> list[Rule]:
        formulas = self._frozen.formulas
        return [Rule(formulas[when], factor) for when, factor in islice(self._rules, count)]

    def _next_odds(self) -> list[Probability | UnsetType]:
        return [self._next_curve() for _ in range(4)]

    def _next_curve(self) -> Probability | UnsetType:
        values: list[float] = list(islice(self._reals, int(next(self._reals))))
        return UNSET if not values else values[1:] if values[0] == LISTED else values[0]
