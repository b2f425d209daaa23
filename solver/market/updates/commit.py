"""Applies an update that has passed every check. Nothing here can refuse."""

from solver.auction.offers import Rule, minds_pattern
from solver.inputs.limits import MAX_SLOTS, MICROS
from solver.language.runtime.bytecode import PLAIN
from solver.language.runtime.machine import program_of
from solver.language.runtime.steps import is_costly
from solver.market.bounds.cohorts import set_enlisted
from solver.market.bounds.derived_odds import derive
from solver.market.bounds.offers import make_offer
from solver.market.bounds.pacing import drop_pace, fit_pace, hold_pace
from solver.market.bounds.plans import pass_time, plan_newcomer, replan, settle
from solver.market.state.hash_table import enter, find, remove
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
from solver.market.updates.staged_rows import KEEP, list_formulas
from solver.native import Span, Vec, entry, i32, kernel, u8, zero
from solver.tables.account import NO_CAP, spent_today
from solver.tables.advertiser import (
    ACTIVE,
    CLICK,
    ENDED,
    FOREVER,
    NEVER,
    NOT_STARTED,
    Advertiser,
    Row,
)

WITHOUT_CLICK = -1  # the curve that is not among an advertiser's odds

_MANY_PRODUCTS = 16
_FIRST_LEASE_US = 1800 * MICROS


@entry
def add_advertiser(store: Store, id: Span[u8]) -> int:
    if len(store.tables.vacant_advertisers) == 0:
        store.tables.vacant_advertisers.append(len(store.tables.advertisers))
        store.tables.advertisers.push()
    number = store.tables.vacant_advertisers.pop()
    advertiser = store.tables.advertisers[number]
    advertiser.id.extend(id)
    enter(store.tables.by_id, advertiser.id, number)
    advertiser.program, advertiser.kind, advertiser.first_seen_us = -1, FIXED, store.now_us
    advertiser.account.budget_micros = advertiser.account.daily_budget_micros = NO_CAP
    advertiser.wake_us = advertiser.alarm_us = advertiser.end_us = NEVER
    advertiser.lease_us = _FIRST_LEASE_US
    store.counts.advertisers += 1
    return number


@entry
def set_curve(store: Store, number: int, which: int, values: Span[float]) -> None:
    advertiser = store.tables.advertisers[number]
    unclicked = advertiser.purchase_without_click
    curve = unclicked if which == WITHOUT_CLICK else advertiser.odds.curves[which]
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
    held = advertiser.click_rules if which == CLICK else advertiser.purchase_rules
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
def set_program(store: Store, number: int, program: int, params: Span[float]) -> None:
    advertiser = store.tables.advertisers[number]
    advertiser.program = program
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
        elif group[0].list != 0:
            store.index.lists[group[0].list].places[group[0].place].row = first
            for row in group_at(rows, first):
                row.list, row.place = group[0].list, group[0].place
        old = old[len(group) :]
    hold_rows(store, rows, 1)
    hold_rows(store, advertiser.rows, -1)
    if len(rows) != len(advertiser.rows):
        advertiser.rows.free()
        advertiser.keys.free()
    advertiser.rows.clear()
    advertiser.rows.extend(rows)
    advertiser.keys.resize(len(rows))
    advertiser.has_products = False
    for at in range(len(rows)):
        advertiser.keys[at] = store.index.books[rows[at].book].key
        advertiser.has_products |= rows[at].product != 0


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
        row.bids_row = 0
        while bids[row.bids_row].formula != row.formula:
            row.bids_row += 1
    if len(bids) > 0:
        offer = make_offer(tables, scratch, advertiser, advertiser.rows[0], bids, 0)
        advertiser.minds_pattern = minds_pattern(tables.formulas, offer)


@kernel
def derive_odds(tables: Tables, advertiser: Advertiser) -> None:
    """Appeals serve only if every row has a product: else the highest bid can decide the lead."""
    overrides = is_large = False
    all_products = advertiser.has_products
    for row in advertiser.rows:
        overrides |= row.odds > 0
        all_products &= row.product != 0
        is_large |= row.followers >= _MANY_PRODUCTS
    advertiser.appeals.free()
    if advertiser.kind == FIXED and all_products and is_large:
        advertiser.appeals.resize(len(advertiser.rows))
    hold_odds(tables, advertiser.top_odds, -1)
    advertiser.top_odds = new_odds(tables) if overrides and is_logical(advertiser.kind) else 0
    hold_odds(tables, advertiser.top_odds, 1)
    if advertiser.top_odds:
        tables.lookups.odds[advertiser.top_odds].curves[CLICK].values.resize(MAX_SLOTS)
    derive(tables.lookups, advertiser)


@kernel
def _choose_kind(store: Store, number: int) -> None:
    advertiser, kind = store.tables.advertisers[number], FIXED
    advertiser.minds_pattern = advertiser.moving = False
    advertiser.metered = advertiser.one_product = False
    advertiser.bids.free()
    for row in advertiser.rows:
        row.step_micros, row.steps = 0, FOREVER
        if advertiser.kind == FIXED:  # whose ceilings mean something else
            row.ceiling_micros = max(row.bid_micros, row.maxbid_micros)
    if advertiser.program >= 0:
        _lay_out_bids(store.tables, store.scratch, advertiser)
        program = program_of(store.machine, advertiser)
        is_slow = program.kind == PLAIN or (program.one_formula and len(advertiser.bids) > 1)
        if store.allowance > 0:
            rows, formulas = len(advertiser.rows), len(advertiser.bids)
            advertiser.metered = is_slow or is_costly(program, rows, formulas, store.allowance)
        kind = PLAIN if is_slow or advertiser.metered or not store.index.indexed else program.kind
        advertiser.one_product = program.is_shipped and advertiser.has_products
    set_enlisted(store, number, is_logical(kind))
    advertiser.kind = kind
    derive_odds(store.tables, advertiser)


@kernel
def _move_to_zone(tables: Tables, advertiser: Advertiser, zone: int) -> None:
    """Today's spend goes along, or changing zones would renew a daily budget."""
    zones = tables.lookups.zones
    advertiser.account.spent_on_day_micros = spent_today(advertiser.account, zones[advertiser.zone])
    advertiser.zone, advertiser.account.day = zone, zones[zone].day


@kernel
def _status_at(advertiser: Advertiser, now_us: int) -> int:
    if now_us >= advertiser.end_us:
        return ENDED
    return NOT_STARTED if now_us < advertiser.start_us else ACTIVE


@entry
def commit(
    store: Store,
    number: int,
    status: int,
    budget: int,
    daily_budget: int,
    zone: int,
    heavy: int,
    start_us: int,
    end_us: int,
) -> None:
    """Take the staged rows and these fields, unless they are KEEP, and list the advertiser anew."""
    advertiser = store.tables.advertisers[number]
    if advertiser.pace:
        hold_pace(store, advertiser)
    if zone not in (KEEP, advertiser.zone):
        drop_pace(store.tables, advertiser)  # it was learned by another clock
    if status != KEEP:
        advertiser.status = status
    if end_us != KEEP:
        advertiser.start_us, advertiser.end_us = start_us, end_us
    if advertiser.status in (ACTIVE, NOT_STARTED, ENDED):
        advertiser.status = _status_at(advertiser, store.now_us)
    if budget != KEEP:
        advertiser.account.budget_micros = budget
    if daily_budget != KEEP:
        advertiser.account.daily_budget_micros = daily_budget
    if zone != KEEP:
        _move_to_zone(store.tables, advertiser, zone)
    if heavy != KEEP:
        advertiser.heavy = heavy > 0
    is_new = advertiser.first_seen_us == store.now_us and len(advertiser.rows) == 0
    if advertiser.enlisted and not _same_targets(advertiser.rows, store.update.staged):
        set_enlisted(store, number, False)
    _replace_rows(store, advertiser, store.update.staged)
    _choose_kind(store, number)
    fit_pace(store, number)
    repost(store, number, advertiser.status == ACTIVE)
    if is_new:
        plan_newcomer(store, number)
    else:
        replan(store, number, True)


@kernel
def _list_anew(store: Store, number: int) -> None:
    advertiser = store.tables.advertisers[number]
    _choose_kind(store, number)
    repost(store, number, advertiser.status == ACTIVE)
    replan(store, number, True)


@entry
def follow_flight(store: Store, id: Span[u8], now_us: int) -> int:
    """Start or end an advertiser, and return its number.

    This is no update to its pace: when a shard notices depends on what else the shard is sent.
    """
    pass_time(store, now_us)
    number = find(store.tables.by_id, id)
    advertiser = store.tables.advertisers[number]
    if advertiser.status in (ACTIVE, NOT_STARTED, ENDED):
        settle(store, advertiser)
        advertiser.status = _status_at(advertiser, now_us)
        _list_anew(store, number)
    return number


@entry
def set_allowance(store: Store, allowance: int, now_us: int) -> None:
    """Choose anew who is metered."""
    pass_time(store, now_us)
    store.allowance = allowance
    for number in range(len(store.tables.advertisers)):
        advertiser = store.tables.advertisers[number]
        if advertiser.program >= 0:
            settle(store, advertiser)
            _list_anew(store, number)


@entry
def forget(store: Store, number: int) -> None:
    advertiser = store.tables.advertisers[number]
    _replace_negatives(store, number, advertiser.negatives[:0])
    _replace_rows(store, advertiser, advertiser.rows[:0])
    _replace_rules(store.tables, advertiser.click_rules, advertiser.click_rules[:0])
    _replace_rules(store.tables, advertiser.purchase_rules, advertiser.purchase_rules[:0])
    hold_odds(store.tables, advertiser.top_odds, -1)
    drop_pace(store.tables, advertiser)
    remove(store.tables.by_id, advertiser.id)
    advertiser.id.free()
    advertiser.bids.free()
    advertiser.params.free()
    advertiser.appeals.free()
    advertiser.purchase_without_click.values.free()
    for curve in advertiser.odds.curves:
        curve.values.free()
    zero(advertiser)
    advertiser.program, advertiser.kind, advertiser.alarm_us = -1, FIXED, NEVER
    store.tables.vacant_advertisers.append(number)
    store.counts.advertisers -= 1
