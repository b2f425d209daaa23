"""Applies an update that has passed every check. Nothing here can refuse."""

from solver.auction.offers import Rule, minds_pattern
from solver.inputs.limits import MAX_SLOTS, MICROS
from solver.language.runtime.bytecode import PLAIN
from solver.language.runtime.machine import program_of
from solver.language.runtime.steps import is_costly
from solver.market.bounds.cohorts import set_enlisted
from solver.market.bounds.derived_odds import derive
from solver.market.bounds.offers import make_offer
from solver.market.bounds.plans import pass_time, plan_newcomer, replan, settle
from solver.market.money.accounts import carry_today, open_account
from solver.market.money.pacing import drop_pace, fit_pace, hold_pace
from solver.market.state.hash_table import enter, remove
from solver.market.state.rows import group_at, rank_of
from solver.market.state.scratch import OfferScratch
from solver.market.state.store import FIXED, Store, Tables, is_logical
from solver.market.updates.postings import repost, unpost
from solver.market.updates.reference_counts import (
    hold_book,
    hold_formula,
    hold_odds,
    hold_rows,
    new_odds,
)
from solver.market.updates.staged_rows import list_formulas
from solver.native import Span, Vec, entry, i32, kernel, u8, zero
from solver.tables.advertiser import Advertiser, Row
from solver.tables.plan import FOREVER
from solver.tables.terms import (
    ACTIVE,
    CLICK_CURVE,
    CLICK_RULES,
    ENDED,
    NEVER,
    NOT_STARTED,
    UNCLICKED_CURVE,
    Terms,
)

_MANY_PRODUCTS = 16
_FIRST_LEASE_US = 1800 * MICROS


@entry
def add_advertiser(store: Store, id: Span[u8]) -> int:
    if len(store.tables.vacant_advertisers) == 0:
        store.tables.vacant_advertisers.append(len(store.tables.advertisers))
        store.tables.advertisers.push()
        store.tables.lookups.advertisers = store.tables.advertisers
    number = store.tables.vacant_advertisers.pop()
    advertiser = store.tables.advertisers[number]
    advertiser.id.extend(id)
    enter(store.tables.by_id, advertiser.id, number)
    advertiser.plan.kind, advertiser.history.first_seen_us = FIXED, store.now_us
    advertiser.terms = store.update.terms
    open_account(advertiser.account)
    advertiser.plan.wake_us = advertiser.plan.alarm_us = advertiser.plan.end_us = NEVER
    advertiser.plan.lease_us = _FIRST_LEASE_US
    store.counts.advertisers += 1
    return number


@entry
def set_curve(store: Store, number: int, which: int, values: Span[float]) -> None:
    advertiser = store.tables.advertisers[number]
    unclicked = advertiser.purchase_without_click
    curve = unclicked if which == UNCLICKED_CURVE else advertiser.odds.curves[which]
    curve.values.free()
    curve.values.extend(values)


@kernel
def _replace_rules(tables: Tables, held: Vec[Rule], rules: Span[Rule]) -> None:
    for rule in rules:
        hold_formula(tables, rule.formula, 1)
    for rule in held:
        hold_formula(tables, rule.formula, -1)
    held.free()
    held.extend(rules)


@entry
def set_rules(store: Store, number: int, which: int, rules: Span[Rule]) -> None:
    advertiser = store.tables.advertisers[number]
    held = advertiser.click_rules if which == CLICK_RULES else advertiser.purchase_rules
    _replace_rules(store.tables, held, rules)


@kernel
def _replace_negatives(store: Store, number: int, books: Span[i32]) -> None:
    advertiser, index = store.tables.advertisers[number], store.index
    set_enlisted(store, number, False)
    for book in books:
        hold_book(index, book, 1)
        index.books[book].negatives += 1
    for book in advertiser.negatives:
        hold_book(index, book, -1)
        index.books[book].negatives -= 1
    advertiser.negatives.free()
    advertiser.negatives.extend(books)


@entry
def set_negatives(store: Store, number: int, books: Span[i32]) -> None:
    _replace_negatives(store, number, books)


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
    advertiser.plan.has_products = False
    for at in range(len(rows)):
        advertiser.keys[at] = store.index.books[rows[at].book].key
        advertiser.plan.has_products |= rows[at].product != 0


@kernel
def _same_targets(rows: Span[Row], others: Span[Row]) -> bool:
    same = len(rows) == len(others)
    for at in range(len(rows) if same else 0):
        same &= (rows[at].book, rows[at].product) == (others[at].book, others[at].product)
    return same


@kernel
def _lay_out_bids(tables: Tables, scratch: OfferScratch, advertiser: Advertiser) -> None:
    """Give a program its Bids table."""
    list_formulas(tables, scratch, advertiser.rows)
    bids = advertiser.bids
    bids.extend(scratch.bids)
    for bid in bids:
        bid.value_micros = 1  # so that every formula counts below
    for row in advertiser.rows:
        row.plan.bids_row = 0
        while bids[row.plan.bids_row].formula != row.formula:
            row.plan.bids_row += 1
    if len(bids) > 0:
        offer = make_offer(tables, scratch, advertiser, advertiser.rows[0], bids, 0)
        advertiser.plan.minds_pattern = minds_pattern(tables.formulas, offer)


@kernel
def derive_odds(tables: Tables, advertiser: Advertiser) -> None:
    """Appeals serve only if every row has a product: else the highest bid can decide the lead."""
    overrides = is_large = False
    all_products = advertiser.plan.has_products
    for row in advertiser.rows:
        overrides |= row.odds > 0
        all_products &= row.product != 0
        is_large |= row.plan.followers >= _MANY_PRODUCTS
    advertiser.plan.appeals.free()
    if advertiser.plan.kind == FIXED and all_products and is_large:
        advertiser.plan.appeals.resize(len(advertiser.rows))
    hold_odds(tables, advertiser.plan.top_odds, -1)
    advertiser.plan.top_odds = (
        new_odds(tables) if overrides and is_logical(advertiser.plan.kind) else 0
    )
    hold_odds(tables, advertiser.plan.top_odds, 1)
    if advertiser.plan.top_odds:
        tables.lookups.odds[advertiser.plan.top_odds].curves[CLICK_CURVE].values.resize(MAX_SLOTS)
    derive(tables.lookups, advertiser)


@kernel
def _choose_kind(store: Store, number: int) -> None:
    advertiser, kind = store.tables.advertisers[number], FIXED
    advertiser.plan.minds_pattern = advertiser.plan.moving = False
    advertiser.plan.metered = advertiser.plan.one_product = False
    advertiser.bids.free()
    for row in advertiser.rows:
        row.plan.step_micros, row.plan.steps = 0, FOREVER
        if advertiser.plan.kind == FIXED:  # whose ceilings mean something else
            row.plan.ceiling_micros = max(row.bid_micros, row.maxbid_micros)
    if advertiser.terms.program >= 0:
        _lay_out_bids(store.tables, store.scratch, advertiser)
        program = program_of(store.machine, advertiser)
        is_slow = program.kind == PLAIN or (program.one_formula and len(advertiser.bids) > 1)
        if store.allowance > 0:
            rows, formulas = len(advertiser.rows), len(advertiser.bids)
            advertiser.plan.metered = is_slow or is_costly(program, rows, formulas, store.allowance)
        kind = (
            PLAIN if is_slow or advertiser.plan.metered or not store.index.indexed else program.kind
        )
        advertiser.plan.one_product = program.is_shipped and advertiser.plan.has_products
    set_enlisted(store, number, is_logical(kind))
    advertiser.plan.kind = kind
    derive_odds(store.tables, advertiser)


@kernel
def _status_at(advertiser: Advertiser, now_us: int) -> int:
    if advertiser.terms.status != ACTIVE:
        return advertiser.terms.status
    if now_us >= advertiser.plan.end_us:
        return ENDED
    return NOT_STARTED if now_us < advertiser.plan.start_us else ACTIVE


@kernel
def _take_terms(store: Store, advertiser: Advertiser, terms: Terms) -> None:
    zones = store.tables.lookups.zones
    if terms.zone != advertiser.terms.zone:
        drop_pace(store.tables, advertiser)  # it was learned by another clock
        carry_today(advertiser.account, zones[advertiser.terms.zone], zones[terms.zone])
    advertiser.terms = terms
    advertiser.plan.start_us, advertiser.plan.end_us = terms.start_us, terms.end_us


@entry
def prepare(store: Store, number: int) -> None:
    """Before its caps change, and `commit` after."""
    advertiser = store.tables.advertisers[number]
    if advertiser.pace:
        hold_pace(store, advertiser)


@entry
def commit(store: Store, number: int) -> None:
    """Take the staged terms and rows, and list the advertiser anew."""
    advertiser = store.tables.advertisers[number]
    _take_terms(store, advertiser, store.update.terms)
    advertiser.plan.status = _status_at(advertiser, store.now_us)
    is_new = advertiser.history.first_seen_us == store.now_us and len(advertiser.rows) == 0
    if advertiser.plan.enlisted and not _same_targets(advertiser.rows, store.update.staged):
        set_enlisted(store, number, False)
    _replace_rows(store, advertiser, store.update.staged)
    _choose_kind(store, number)
    fit_pace(store, number)
    repost(store, number, advertiser.plan.status == ACTIVE)
    if is_new:
        plan_newcomer(store, number)
    else:
        replan(store, number, True)


@kernel
def _list_anew(store: Store, number: int) -> None:
    advertiser = store.tables.advertisers[number]
    _choose_kind(store, number)
    repost(store, number, advertiser.plan.status == ACTIVE)
    replan(store, number, True)


@entry
def follow_flight(store: Store, number: int, now_us: int) -> None:
    """Start or end an advertiser.

    This is no update to its pace: when a shard notices depends on what else the shard is sent.
    """
    pass_time(store, now_us)
    advertiser = store.tables.advertisers[number]
    if advertiser.plan.status in (ACTIVE, NOT_STARTED, ENDED):
        settle(store, advertiser)
        advertiser.plan.status = _status_at(advertiser, now_us)
        _list_anew(store, number)


@entry
def set_allowance(store: Store, allowance: int, now_us: int) -> None:
    """Choose anew who is metered."""
    pass_time(store, now_us)
    store.allowance = allowance
    for number in range(len(store.tables.advertisers)):
        advertiser = store.tables.advertisers[number]
        if advertiser.terms.program >= 0:
            settle(store, advertiser)
            _list_anew(store, number)


@entry
def forget(store: Store, number: int) -> None:
    advertiser = store.tables.advertisers[number]
    _replace_negatives(store, number, advertiser.negatives[:0])
    _replace_rows(store, advertiser, advertiser.rows[:0])
    _replace_rules(store.tables, advertiser.click_rules, advertiser.click_rules[:0])
    _replace_rules(store.tables, advertiser.purchase_rules, advertiser.purchase_rules[:0])
    hold_odds(store.tables, advertiser.plan.top_odds, -1)
    drop_pace(store.tables, advertiser)
    remove(store.tables.by_id, advertiser.id)
    advertiser.id.free()
    advertiser.bids.free()
    advertiser.params.free()
    advertiser.plan.appeals.free()
    advertiser.purchase_without_click.values.free()
    for curve in advertiser.odds.curves:
        curve.values.free()
    zero(advertiser)
    advertiser.terms.program, advertiser.plan.kind, advertiser.plan.alarm_us = -1, FIXED, NEVER
    store.tables.vacant_advertisers.append(number)
    store.counts.advertisers -= 1
