"""Applies an update that has passed every check. Nothing here can refuse."""

from solver.inputs.limits import MICROS
from solver.language.runtime.machine import program_of
from solver.language.runtime.routines import count_rows
from solver.market.bounds.budgets import minds_budget
from solver.market.bounds.cohorts import set_enlisted
from solver.market.bounds.plans import plan_newcomer, replan, settle
from solver.market.bounds.waking import pass_time
from solver.market.money.accounts import carry_today, open_account
from solver.market.money.pacing import drop_pace, fit_pace, hold_pace
from solver.market.state.campaigns import add_campaign, drop_campaign, file_targets
from solver.market.state.hash_table import enter, find, remove
from solver.market.state.keyword_index import PRODUCT
from solver.market.state.rows import group_at, rank_of
from solver.market.state.statuses import take_status
from solver.market.state.store import FIXED, Store
from solver.market.updates import inheritance
from solver.market.updates.listing import choose_kind, follow_status, list_anew
from solver.market.updates.postings import repost, unpost
from solver.market.updates.reference_counts import hold_odds, hold_rows
from solver.native import Span, entry, kernel, u8, zero
from solver.tables.advertiser import Advertiser, Row
from solver.tables.listings import mark_of
from solver.tables.terms import NEVER

_FIRST_LEASE_US = 1800 * MICROS
_ROWS_A_BOOK = 5  # Many rows make one vast too, since each new plan would visit them all.


@entry
def add_advertiser(store: Store, id: Span[u8], campaign: Span[u8]) -> int:
    tables = store.tables
    if len(tables.vacant_advertisers) == 0:
        tables.vacant_advertisers.append(len(tables.advertisers))
        tables.advertisers.push()
        tables.lookups.advertisers = tables.advertisers
    number = tables.vacant_advertisers.pop()
    advertiser = tables.advertisers[number]
    advertiser.id.extend(id)
    advertiser.mark = mark_of(id)
    advertiser.campaign.extend(campaign)
    if len(campaign) > 0:
        add_campaign(tables, find(tables.by_id, id), number)
    else:
        enter(tables.by_id, advertiser.id, number)
        store.counts.advertisers += 1
    open_account(advertiser.account)
    advertiser.terms, advertiser.history.first_seen_us = store.update.terms, store.now_us
    advertiser.plan.kind, advertiser.plan.lease_us = FIXED, _FIRST_LEASE_US
    advertiser.plan.wake_us = advertiser.plan.alarm_us = NEVER
    return number


@entry
def set_params(store: Store, number: int, params: Span[float]) -> None:
    advertiser = store.tables.advertisers[number]
    advertiser.params.free()
    advertiser.params.extend(params)


@kernel
def _replace_rows(store: Store, advertiser: Advertiser, rows: Span[Row]) -> None:
    """Groups that stay keep their places in the lists."""
    old, first = advertiser.rows[:], 0
    while len(old) > 0:
        group = group_at(old, 0)
        rank = rank_of(store.index, group[0].book, 0)
        while first < len(rows) and rank_of(store.index, rows[first].book, 0) < rank:
            first += len(group_at(rows, first))
        if first == len(rows) or rows[first].book != group[0].book:
            unpost(store.tables, store.index, group)
        elif group[0].plan.list != 0:
            store.index.lists[group[0].plan.list].places[group[0].plan.place].row = first
            for row in group_at(rows, first):
                row.plan.list, row.plan.place = group[0].plan.list, group[0].plan.place
        old = old[len(group) :]
    hold_rows(store, rows, 1)
    hold_rows(store, advertiser.rows, -1)
    if len(rows) != len(advertiser.rows):
        advertiser.rows.free()
        advertiser.keys.free()
    advertiser.rows.clear()
    advertiser.rows.extend(rows)
    advertiser.keys.resize(len(rows))
    plan = advertiser.plan
    plan.has_products, plan.targets_products, plan.next_order = False, False, 0
    for at in range(len(rows)):
        book = store.index.books[rows[at].book]
        advertiser.keys[at] = book.key
        plan.next_order = max(plan.next_order, rows[at].order + 1)
        plan.has_products |= rows[at].product != 0
        plan.targets_products |= rows[at].product != 0 and book.match < PRODUCT


@kernel
def _is_vast(store: Store, advertiser: Advertiser) -> bool:
    if advertiser.terms.program < 0 or not program_of(store.machine, advertiser).is_shipped:
        return False
    books = 0
    for row in advertiser.rows:
        books += row.plan.followers == 0
    is_large = books > store.many_books or len(advertiser.rows) > _ROWS_A_BOOK * store.many_books
    return is_large and store.index.indexed


@kernel
def _same_targets(rows: Span[Row], others: Span[Row]) -> bool:
    same = len(rows) == len(others)
    for at in range(len(rows) if same else 0):
        same &= (rows[at].book, rows[at].product) == (others[at].book, others[at].product)
    return same


@kernel
def _move_to_zone(store: Store, advertiser: Advertiser, zone: int) -> None:
    zones = store.tables.lookups.zones
    if zone != advertiser.terms.zone:
        drop_pace(store.tables, advertiser)  # it was learned by another clock
        carry_today(advertiser.account, zones[advertiser.terms.zone], zones[zone])
        advertiser.terms.zone = zone


@kernel(inline=True)
def _hold(store: Store, advertiser: Advertiser, is_updated: bool) -> None:
    is_paced = is_updated and advertiser.pace > 0
    if is_paced or minds_budget(store, advertiser):
        settle(store, advertiser)
    if is_paced:
        hold_pace(store, advertiser)


@entry
def prepare(store: Store, number: int) -> None:
    """Before an advertiser's caps change. Then comes `commit`, or `restate`."""
    advertiser = store.tables.advertisers[number]
    _hold(store, advertiser, True)
    for campaign in advertiser.family.campaigns:
        _hold(store, store.tables.advertisers[campaign], store.update.retimes)


@kernel
def _update_campaigns(store: Store, seller: Advertiser) -> None:
    update = store.update
    for number in seller.family.campaigns:
        campaign = store.tables.advertisers[number]
        is_paced = update.retimes and campaign.pace > 0
        if update.bequeaths:
            settle(store, campaign)
            _move_to_zone(store, campaign, seller.terms.zone)
            campaign.terms.heavy = seller.terms.heavy
            inheritance.inherit(store, number)
        if is_paced:
            fit_pace(store, number, True)
        if update.bequeaths:
            take_status(store, campaign)
            list_anew(store, number)
        else:
            follow_status(store, number, is_paced)


@entry
def commit(store: Store, number: int) -> None:
    """Take the staged terms and rows, and list the advertiser anew."""
    advertiser = store.tables.advertisers[number]
    _move_to_zone(store, advertiser, store.update.terms.zone)
    advertiser.terms = store.update.terms
    take_status(store, advertiser)
    is_new = advertiser.history.first_seen_us == store.now_us and len(advertiser.rows) == 0
    retargets = not _same_targets(advertiser.rows, store.update.staged)
    if retargets:
        set_enlisted(store, number, False)
    _replace_rows(store, advertiser, store.update.staged)
    if advertiser.parent:
        inheritance.inherit(store, number)
        if retargets:
            file_targets(store.tables, number)
    advertiser.plan.is_vast = _is_vast(store, advertiser)
    count_rows(store.machine, advertiser)
    choose_kind(store, number)
    fit_pace(store, number, False)
    repost(store, number)
    if is_new:
        plan_newcomer(store, number)
    else:
        replan(store, number, True)
    _update_campaigns(store, advertiser)


@entry
def restate(store: Store, number: int) -> None:
    """`commit` for a status, dates and caps alone. It visits only the rows that they bear on."""
    advertiser = store.tables.advertisers[number]
    advertiser.terms = store.update.terms
    if advertiser.pace:
        fit_pace(store, number, True)
    follow_status(store, number, advertiser.pace > 0 or minds_budget(store, advertiser))
    _update_campaigns(store, advertiser)


@entry
def set_allowance(store: Store, allowance: int, now_us: int) -> None:
    """Choose anew who is metered."""
    pass_time(store, now_us)
    store.allowance = allowance
    for number in range(len(store.tables.advertisers)):
        advertiser = store.tables.advertisers[number]
        if advertiser.terms.program >= 0:
            settle(store, advertiser)
            list_anew(store, number)


@entry
def forget(store: Store, number: int, now_us: int) -> None:
    """A seller only after its campaigns."""
    pass_time(store, now_us)
    advertiser = store.tables.advertisers[number]
    set_enlisted(store, number, False)
    inheritance.clear(store, number)
    _replace_rows(store, advertiser, advertiser.rows[:0])
    hold_odds(store.tables, advertiser.plan.top_odds, -1)
    drop_pace(store.tables, advertiser)
    if advertiser.parent:
        drop_campaign(store.tables, number)
    else:
        remove(store.tables.by_id, advertiser.id)
        store.counts.advertisers -= 1
    advertiser.id.free()
    advertiser.campaign.free()
    advertiser.former_caps.free()
    advertiser.bids.free()
    advertiser.params.free()
    advertiser.plan.appeals.free()
    advertiser.plan.lowered.free()
    advertiser.plan.totals.free()
    zero(advertiser)
    advertiser.terms.program, advertiser.plan.kind, advertiser.plan.alarm_us = -1, FIXED, NEVER
    store.tables.vacant_advertisers.append(number)
