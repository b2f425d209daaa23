"""To and from `AdvertiserState`. Freezing only copies memory; a thread can do the rest later."""

from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

import numpy as np
from msgspec import UNSET, UnsetType
from numpy.typing import NDArray

from solver.auction import offers
from solver.inputs.messages import Keyword, Negative, Probability, Rule, Update
from solver.language.runtime.routines import count_rows
from solver.market.bounds.plans import replan, settle, settle_row
from solver.market.money import accounts
from solver.market.money.pacing import count_matches, turn_pace
from solver.market.snapshot.paces import load_pace, stored_pace
from solver.market.snapshot.stored_form import AdvertiserState, History
from solver.market.state.store import Store
from solver.market.updates import terms
from solver.market.updates.roster import Roster
from solver.native import Root, Span, Struct, Vec, entry, i32, kernel, u8
from solver.tables import advertiser as live
from solver.tables.account import Account, FormerCaps, Pace
from solver.tables.advertiser import Advertiser, Row
from solver.tables.terms import CLICK_CURVE, LISTED, PURCHASE_CURVE, Curve, Odds, Terms

_CHUNK = 4096  # items turned into Python objects at a time, which holds the GIL
_HISTORY = [field[0] for field in live.History._fields_]
_ROW_HISTORY = History._fields[1:]
_COLUMNS = "bid_micros", "maxbid_micros", "value_micros", "roi"


class Profile(Struct):
    """One advertiser in a copy, and how many items it has in each of the copy's vectors."""

    number: i32
    pace: i32
    terms: Terms
    account: Account
    history: live.History
    id_bytes: i32
    campaign_bytes: i32
    rows: i32
    params: i32
    negatives: i32
    click_when: i32
    purchase_when: i32
    former_caps: i32


class Copy(Root):
    """Flat, so that Python can read it in bulk."""

    profiles: Vec[Profile]
    ids: Vec[u8]
    rows: Vec[Row]
    negatives: Vec[i32]
    rules: Vec[offers.Rule]
    former_caps: Vec[FormerCaps]
    paces: Vec[Pace]
    reals: Vec[float]  # the rows' odds; then each advertiser's own curves, and its params


@kernel
def _copy_curve(reals: Vec[float], curve: Curve) -> None:
    reals.append(len(curve.values))
    reals.extend(curve.values)


@kernel
def _copy_odds(reals: Vec[float], odds: Odds) -> None:
    for curve in odds.curves:
        _copy_curve(reals, curve)


@kernel
def _copy_advertiser(copy: Copy, number: int, it: Advertiser, rows: Span[Row]) -> None:
    profile = copy.profiles.push()
    profile.number, profile.pace = number, it.pace
    profile.terms, profile.account, profile.history = it.terms, it.account, it.history
    profile.id_bytes, profile.campaign_bytes = len(it.id), len(it.campaign)
    profile.rows, profile.params, profile.negatives = len(rows), len(it.params), it.own_negatives
    profile.click_when, profile.purchase_when = len(it.click_rules), len(it.purchase_rules)
    profile.former_caps = len(it.former_caps)
    copy.former_caps.extend(it.former_caps)
    copy.ids.extend(it.id)
    copy.ids.extend(it.campaign)
    copy.rows.extend(rows)
    copy.negatives.extend(it.negatives[: it.own_negatives])
    copy.rules.extend(it.click_rules)
    copy.rules.extend(it.purchase_rules)
    _copy_odds(copy.reals, it.odds)
    _copy_curve(copy.reals, it.purchase_without_click)
    copy.reals.extend(it.params)


@kernel
def _copy_whole(store: Store, copy: Copy, number: int) -> None:
    advertiser = store.tables.advertisers[number]
    settle(store, advertiser)
    _copy_advertiser(copy, number, advertiser, advertiser.rows)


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
        if len(advertiser.id) > 0 and not advertiser.parent:
            _copy_whole(store, copy, number)
            for campaign in advertiser.family.campaigns:
                _copy_whole(store, copy, campaign)
    return len(store.tables.lookups.odds)


@entry
def _copy_page(store: Store, copy: Copy, number: int, places: Span[int]) -> int:
    """One advertiser, with its rows at these places and only the odds that those refer to."""
    advertiser, rows, odds = store.tables.advertisers[number], store.update.staged, 1
    rows.clear()
    _copy_odds(copy.reals, store.tables.lookups.odds[0])
    for at in places:
        if advertiser.plan.moving:
            settle_row(store, advertiser, at)
        rows.append(advertiser.rows[at])
    for row in rows:
        if row.odds:
            _copy_odds(copy.reals, store.tables.lookups.odds[row.odds])
            row.odds, odds = odds, odds + 1
    _copy_advertiser(copy, number, advertiser, rows)
    copy.profiles[0].pace = 0
    return odds


@entry
def _restore_past(store: Store, number: int, pasts: Span[Row]) -> None:
    """`pasts` is empty, or has one for each row, in the order listed."""
    advertiser = store.tables.advertisers[number]
    for row in advertiser.rows[: len(pasts)]:
        past = pasts[row.order]
        row.wins, row.clicks, row.purchases = past.wins, past.clicks, past.purchases
        row.spent_micros, row.gained_micros = past.spent_micros, past.gained_micros
        row.revenue_micros = past.revenue_micros
    if len(pasts) > 0:
        count_rows(store.machine, advertiser)
    if advertiser.pace:
        turn_pace(store, store.tables.lookups.paces[advertiser.pace - 1])
    replan(store, number, True)


def restore(store: Store, roster: Roster, state: AdvertiserState, now_us: int) -> None:
    if state.update.only_rates:
        roster.rates.apply(state.update, now_us)
        return
    number = roster.apply(state.update, now_us, restoring=True)
    advertiser = store.tables.advertisers[number]
    accounts.read_stored(advertiser.account, state)
    for until_us, *caps in state.former_caps:
        accounts.keep_caps(advertiser, min(until_us, now_us), *caps)
    for name in _HISTORY:
        setattr(advertiser.history, name, getattr(state, name))
    if state.pace is not None and advertiser.pace:
        load_pace(store.tables.lookups.paces[advertiser.pace - 1], state.pace)
    pasts = (Row * (len(advertiser.rows) if state.history else 0))()
    for past in state.history:
        for name in _ROW_HISTORY:
            setattr(pasts[past.row], name, getattr(past, name))
    _restore_past(store, number, pasts)
    if state.forget_us is not None:
        roster.departures.add(number, state.forget_us)


class Frozen:
    """A shard's advertisers as they were when this was made, after the market's rates if set.

    Each is followed by its campaigns.
    A `page` is an advertiser's number and the places of some rows, in 64 bits each. It copies only
    those, leaves out the pace, and must be read before the shard is used again.
    """

    def __init__(self, store: Store, roster: Roster, page: tuple[int, bytes] | None = None) -> None:
        def keep(names: Any) -> Any:
            return names if page else names.copy()

        self.copy = copy = Copy()
        self.odds_count = _copy_page(store, copy, *page) if page else _copy_store(store, copy)
        in_use = np.unique(copy.profiles.view()["terms"]["program"]).tolist()
        self.programs = {index: roster.programs[index] for index in in_use if index >= 0}
        self.targets: dict[int, Any] = keep(roster.catalog.targets)
        self.flights = keep(roster.flights.given)
        self.formulas = keep(roster.catalog.formulas.texts)
        self.zones = keep(roster.zones.names)
        self.waiting_params = keep(roster.waiting_params)
        self.names = keep(roster.names)
        self.key_versions = keep(roster.key_versions)
        self.leaving = keep(roster.departures.due)
        self.default = {} if page else roster.rates.default.copy()

    def __iter__(self) -> Iterator[AdvertiserState]:
        click, purchase = self.default.get(CLICK_CURVE), self.default.get(PURCHASE_CURVE)
        if (click, purchase) != (None, None):
            rates = Update("", click_rate=click, purchase_rate=purchase, only_rates=True)
            yield AdvertiserState(rates, 0)
        yield from map(_Thaw(self).next_state, self.copy.profiles)


def _items(array: NDArray[Any]) -> Iterator[Any]:
    chunks = (array[start : start + _CHUNK].tolist() for start in range(0, len(array), _CHUNK))
    return chain.from_iterable(chunks)


def _rows(rows: NDArray[Any]) -> Iterator[tuple[Any, ...]]:
    """Each one's order, what it refers to by number, its columns and its history."""
    numbers = rows[["book", "formula", "product", "odds"]]
    parts = rows["order"], numbers, rows[list(_COLUMNS)], rows[list(_ROW_HISTORY)]
    return zip(*map(_items, parts), strict=True)


class _Thaw:
    """One pass over a copy's vectors, in step with its profiles."""

    def __init__(self, frozen: Frozen) -> None:
        self._frozen, copy = frozen, frozen.copy
        self._ids, self._rows = _items(copy.ids.view()), _rows(copy.rows.view())
        self._negatives, self._rules = _items(copy.negatives.view()), _items(copy.rules.view())
        self._reals, self._caps = _items(copy.reals.view()), _items(copy.former_caps.view())
        self._odds = [self._next_odds() for _ in range(frozen.odds_count)]

    def next_state(self, profile: Profile) -> AdvertiserState:
        state = AdvertiserState(self._next_update(profile), 0)
        state.update.keywords, state.history = self._next_rows(profile.rows)
        accounts.write_stored(profile.account, state)
        for name in _HISTORY:
            setattr(state, name, getattr(profile.history, name))
        state.former_caps = list(islice(self._caps, profile.former_caps))
        state.forget_us = self._frozen.leaving.get(profile.number)
        if profile.pace:
            state.pace = stored_pace(self._frozen.copy.paces[profile.pace - 1])
        return state

    def _next_rows(self, count: int) -> tuple[list[Keyword], list[History]]:
        targets, formulas = self._frozen.targets, self._frozen.formulas
        keywords: list[Keyword] = []
        pasts = []
        for _, (book, formula, product, odds), columns, past in sorted(islice(self._rows, count)):
            if any(past):
                pasts.append(History(len(keywords), *past))
            name, kind = targets[book]
            keyword = Keyword("", "broad", formulas[formula])
            keyword.bid_micros, keyword.maxbid_micros, keyword.value_micros, keyword.roi = columns
            if odds:
                curves = self._odds[odds]
                keyword.click, keyword.click_rate, keyword.purchase, keyword.purchase_rate = curves
            if kind == "category":
                keyword.category = name
            elif kind == "auto":
                keyword.match = kind
            elif kind != "product":
                keyword.text, keyword.match = name, kind
            if product:
                keyword.product = targets[product][0]
            keywords.append(keyword)
        return keywords, pasts

    def _next_update(self, profile: Profile) -> Update:
        frozen, update = self._frozen, Update(self._next_id(profile.id_bytes))
        update.campaign = self._next_id(profile.campaign_bytes)
        update.name = frozen.names.get(profile.number, UNSET)
        update.key_version = frozen.key_versions.get(profile.number, UNSET)
        for field in terms.CURVES:
            setattr(update, field, self._next_curve())
        for field in terms.RULES:
            setattr(update, field, self._next_rules(getattr(profile, field)) or UNSET)
        terms.write_stored(profile.terms, update, frozen.zones)
        negatives = islice(self._negatives, profile.negatives)
        update.negative_keywords = [Negative(*frozen.targets[book]) for book in negatives] or UNSET
        update.params = frozen.waiting_params.get(profile.number, UNSET)
        update.start, update.end = frozen.flights.get(profile.number, (UNSET, UNSET))
        if profile.terms.program >= 0:
            program = frozen.programs[profile.terms.program]
            update.program = UNSET if program.text is None else program.text
            update.strategy = UNSET if program.strategy is None else program.strategy
            update.params = program.decode(list(islice(self._reals, profile.params)))
        return update

    def _next_id(self, size: int) -> str:
        return bytes(islice(self._ids, size)).decode()

    def _next_rules(self, count: int) -> list[Rule]:
        formulas = self._frozen.formulas
        return [Rule(formulas[when], factor) for when, factor in islice(self._rules, count)]

    def _next_odds(self) -> list[Probability | UnsetType]:
        return [self._next_curve() for _ in range(4)]

    def _next_curve(self) -> Probability | UnsetType:
        values: list[float] = list(islice(self._reals, int(next(self._reals))))
        return UNSET if not values else values[1:] if values[0] == LISTED else values[0]
