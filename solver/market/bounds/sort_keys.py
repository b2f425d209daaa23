"""The keys by which a posting list ranks an advertiser's rows.

A key is a bound: the rows add no more than that to the advertiser's weight in that slot. For fixed
bids it is the weight itself, and for a program it is the weight at the rows' ceilings. A key may
stay too high until an auction reads it. It is raised before it can be too low.

Fixed keys that were cut to fit a budget or a pause are noted, so that more money, or the end of the
pause, raises only those. A large seller's are cut only once an auction has read them for nothing.
"""

import numpy as np

from solver.auction.offers import snap
from solver.inputs.limits import MAX_SLOTS
from solver.market.bounds.derived_odds import refresh
from solver.market.bounds.weights import raise_to_ad, raise_to_ceilings, total_of
from solver.market.state.keyword_index import AUTO, TIERS
from solver.market.state.posting_lists import (
    OWN,
    UNIT,
    PostingList,
    fetch_leaves,
    key_of,
    reset_lists,
    set_keys,
)
from solver.market.state.rows import ad_at, group_at
from solver.market.state.scratch import LIGHT
from solver.market.state.store import FIXED, Store, Tables, left_to_spend
from solver.market.state.trigger_queue import Triggers, set_alarm
from solver.native import Span, kernel, stack
from solver.tables.account import NO_CAP, Account, spent_today
from solver.tables.advertiser import Advertiser, Lookups, Row, seller_of
from solver.tables.calendar import Zone
from solver.tables.terms import ENDED, NEVER, NOT_STARTED

NO_BOUND = 1e30  # a tier's key, for rows whose weight does not shrink with a quality

_LANES = MAX_SLOTS + 1
_FEW_ROWS = 32


@kernel
def _reset_alarms(tables: Tables, triggers: Triggers) -> None:
    """Drop the alarms that have been overtaken, which would otherwise pile up without bound."""
    triggers.alarms.clear()
    for number in range(len(tables.advertisers)):
        if tables.advertisers[number].plan.alarm_us != NEVER:
            set_alarm(triggers.alarms, tables.advertisers[number].plan.alarm_us, number, 0)


@kernel
def wake_after(tables: Tables, triggers: Triggers, number: int, time_us: int) -> None:
    """Have the advertiser looked at again as soon as this time has passed."""
    advertiser = tables.advertisers[number]
    advertiser.plan.wake_us = min(advertiser.plan.wake_us, time_us)
    if time_us < advertiser.plan.alarm_us:
        advertiser.plan.alarm_us = time_us
        set_alarm(triggers.alarms, time_us, number, 0)
        if len(triggers.alarms) > 4 * len(tables.advertisers) + 64:
            _reset_alarms(tables, triggers)


@kernel(inline=True)
def _renews(account: Account, zone: Zone) -> bool:
    return account.daily_budget_micros != NO_CAP and spent_today(account, zone) > 0


@kernel
def wake_at_midnight(tables: Tables, triggers: Triggers, number: int) -> None:
    """For keys that were lowered to fit today's budget."""
    advertiser = tables.advertisers[number]
    plan, zone = advertiser.plan, tables.lookups.zones[advertiser.terms.zone]
    if plan.kind != FIXED and plan.left_micros >= plan.most_micros:
        return
    seller = seller_of(tables.lookups, advertiser)
    if _renews(advertiser.account, zone) or _renews(seller.account, zone):
        wake_after(tables, triggers, number, zone.day_end_us - 1)


@kernel
def _raise_to_fixed(
    store: Store, number: int, group: Span[Row], ads: Span[Row], slots: int, lanes: Span[float]
) -> bool:
    """Cover some of a group's ads, and note on which budget that depends."""
    advertiser, shrinks, plan = store.tables.advertisers[number], True, group[0].plan
    while len(ads) > 0:
        ad = ad_at(ads, 0)
        shrinks &= raise_to_ad(store, advertiser, ad, slots, lanes)
        needed_micros = min(total_of(store.scratch.bids), store.scratch.left_micros)
        plan.ceiling_micros = max(plan.ceiling_micros, needed_micros)
        ads = ads[len(ad) :]
    return shrinks


@kernel
def _note_lowered(store: Store, number: int, first: Row) -> None:
    advertiser = store.tables.advertisers[number]
    plan = advertiser.plan
    plan.left_micros = min(plan.left_micros, store.scratch.left_micros)
    if len(plan.lowered) < len(advertiser.rows):  # that many stand for all
        plan.lowered.append(store.index.lists[first.plan.list].places[first.plan.place].row)
    wake_at_midnight(store.tables, store.triggers, number)


@kernel
def _bound_group(
    store: Store, number: int, group: Span[Row], slots: int, lanes: Span[float]
) -> bool:
    advertiser = store.tables.advertisers[number]
    refresh(store.tables.lookups, advertiser)
    lanes.fill(0.0)
    if advertiser.plan.kind != FIXED:
        return raise_to_ceilings(store, advertiser, group, slots, lanes)
    group[0].plan.ceiling_micros = 0
    shrinks = _raise_to_fixed(store, number, group, group, slots, lanes)
    if group[0].plan.ceiling_micros >= store.scratch.left_micros:
        _note_lowered(store, number, group[0])
    return shrinks


@kernel(inline=True)
def _is_for_product(store: Store, row: Row) -> bool:
    return row.product == row.book or store.index.books[row.book].twin == row.product


@kernel(inline=True)
def has_tiers(store: Store, postings: PostingList) -> bool:
    """Whether a list in a product's book is read by keys that shrink with a quality."""
    is_simple = postings.weight_class == LIGHT and not (postings.adds or postings.slow)
    return is_simple and postings.slots == 0 and store.index.indexed


@kernel
def _key_tiers(store: Store, number: int, group: Span[Row], postings: PostingList) -> None:
    """A product's book keeps its only posting's. A list keeps them once a query has asked."""
    book, place = store.index.books[postings.book], group[0].plan.place
    book.sole.advertiser, store.scratch.at_unit = -1, False
    book.sole_epoch = 0 if postings.basis == OWN else store.tables.lookups.epoch
    is_alone = len(book.lists) == postings.size == 1
    kept = postings.keys[min(TIERS * place, len(postings.keys)) :][:TIERS]
    kept.fill(NO_BOUND)
    plan = store.tables.advertisers[number].plan
    # A keyword may lead, with an auto row's bid and without its text's quality.
    may_lead = book.match == AUTO and plan.kind != FIXED and plan.targets_products
    if may_lead or not (has_tiers(store, postings) and (is_alone or len(kept) > 0)):
        return
    lanes: Span[float] = stack(np.float64, MAX_SLOTS)
    if _bound_group(store, number, group, MAX_SLOTS, lanes):
        for tier in range(TIERS):
            key, stop = 0.0, 2 << tier if tier + 1 < TIERS else MAX_SLOTS + 1
            for slot in range(1 << tier, stop):  # from 1
                key = max(key, lanes[slot - 1] * slot)
            book.sole_keys[tier] = key * 1.000001  # past two roundings to 32 bits
        for tier in range(len(kept)):
            kept[tier] = book.sole_keys[tier]
        if is_alone:
            book.sole = postings.places[place]


@kernel
def rekey_within(store: Store, number: int, group: Span[Row], left_micros: int) -> None:
    """The budget bears only on fixed bids: a program's is in its ceilings."""
    postings, store.scratch.left_micros = store.index.lists[group[0].plan.list], left_micros
    if postings.slots == 0:
        if group[0].plan.list != 0 and group[0].product and _is_for_product(store, group[0]):
            _key_tiers(store, number, group, postings)
        return
    fetch_leaves(postings, group[0].plan.place)
    store.scratch.at_unit = postings.basis == UNIT
    lanes: Span[float] = stack(np.float64, _LANES)[: postings.width]
    _bound_group(store, number, group, postings.slots, lanes)
    store.counts.list_moves += set_keys(
        postings, store.tables.advertisers, group[0].plan.place, lanes
    )


@kernel(inline=True)
def _is_small(advertiser: Advertiser) -> bool:
    return len(advertiser.rows) <= _FEW_ROWS and not advertiser.plan.in_family


@kernel
def rekey(store: Store, number: int, group: Span[Row]) -> None:
    advertiser = store.tables.advertisers[number]
    is_cut = advertiser.plan.kind == FIXED and _is_small(advertiser)
    left_micros = left_to_spend(store.tables, advertiser) if is_cut else NO_CAP
    is_out = advertiser.plan.status in (NOT_STARTED, ENDED)
    rekey_within(store, number, group, 0 if is_out else left_micros)


@kernel
def rekey_all(store: Store, number: int) -> None:
    rows, first = store.tables.advertisers[number].rows[:], 0
    while first < len(rows):
        group = group_at(rows, first)
        rekey(store, number, group)
        first += len(group)


@kernel
def raise_lowered(store: Store, number: int, every: bool) -> None:
    """Key fixed groups anew: those that were lowered, or `every` one."""
    advertiser = store.tables.advertisers[number]
    plan = advertiser.plan
    every |= _is_small(advertiser) or len(plan.lowered) == len(advertiser.rows)
    for first in plan.lowered[: 0 if every else len(plan.lowered)]:
        rekey_within(store, number, group_at(advertiser.rows, first), NO_CAP)
    plan.lowered.clear()  # If a midnight freed them all, a later `malloc` would tidy up at length.
    plan.left_micros = NO_CAP
    if every:
        rekey_all(store, number)


@kernel
def release_keys(store: Store, number: int, group: Span[Row], ad: Span[Row]) -> None:
    """Before a fixed ad changes: if it set a key, the next read is to work them all out again."""
    postings = store.index.lists[group[0].plan.list]
    if postings.slots > 0:
        lanes: Span[float] = stack(np.float64, _LANES)[: postings.slots]
        lanes.fill(0.0)
        store.scratch.at_unit, store.scratch.left_micros = postings.basis == UNIT, NO_CAP
        raise_to_ad(store, store.tables.advertisers[number], ad, postings.slots, lanes)
        for lane in range(postings.slots):
            if lanes[lane] >= key_of(postings, group[0].plan.place, lane) > 0:
                group[0].plan.ceiling_micros = NEVER + 1


@kernel
def raise_keys(store: Store, number: int, group: Span[Row], ad: Span[Row]) -> None:
    """After it has changed. This costs the same however many other products the group has."""
    postings, place = store.index.lists[group[0].plan.list], group[0].plan.place
    if postings.slots == 0:
        return
    lanes: Span[float] = stack(np.float64, _LANES)[: postings.width]
    for lane in range(postings.width):
        lanes[lane] = key_of(postings, place, lane)
    store.scratch.at_unit, store.scratch.left_micros = postings.basis == UNIT, NO_CAP
    _raise_to_fixed(store, number, group, ad, postings.slots, lanes)
    store.counts.list_moves += set_keys(postings, store.tables.advertisers, place, lanes)


@kernel(inline=True)
def weight_of(lookups: Lookups, postings: PostingList, slot: int, key: float) -> float:
    """What a key in a slot's lane bounds. For a fixed bid it is the weight to the last bit."""
    return snap(key * lookups.default_click[slot]) if postings.basis == UNIT else key


@kernel
def build_lists(store: Store, postings: PostingList, slots: int) -> None:
    """Without slots, it gives each place its tiers."""
    reset_lists(postings, slots, store.index.floored and slots > 0)
    postings.epoch = store.tables.lookups.epoch
    if slots == 0:
        postings.keys.resize(TIERS * len(postings.places))
        postings.keys.fill(NO_BOUND)
    for place in postings.places:
        if place.advertiser >= 0:
            rows = store.tables.advertisers[place.advertiser].rows
            rekey(store, place.advertiser, group_at(rows, place.row))
