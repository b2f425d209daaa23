"""Works out the rows that an update would leave, without yet changing the advertiser."""

import math

from solver.inputs.limits import MAX_FORMULAS
from solver.market.bounds.plans import settle
from solver.market.bounds.waking import pass_time
from solver.market.state.campaigns import find_campaign
from solver.market.state.hash_table import find
from solver.market.state.keyword_index import KeywordIndex
from solver.market.state.rows import ad_at, find_row, first_ranked
from solver.market.state.scratch import Edit, OfferScratch
from solver.market.state.store import Store, Tables
from solver.market.updates.reference_counts import hold_book, hold_formula, hold_odds, new_odds
from solver.native import Span, entry, kernel, u8, zero
from solver.tables.advertiser import Row
from solver.tables.plan import FOREVER, MOST_FOLLOWERS
from solver.tables.terms import NEVER, RATE

REPLACE, SET = range(2)

KEEP, DEFAULT = -1, -2  # in an edit's amounts; a roi is kept if it is NaN


@kernel
def hold_edits(tables: Tables, index: KeywordIndex, edits: Span[Edit], change: int) -> None:
    for edit in edits:
        hold_book(index, edit.book, change)
        hold_formula(tables, edit.formula, change)
        hold_odds(tables, edit.odds, change)
        if edit.product:
            hold_book(index, edit.product, change)


@kernel
def _column(old: int, given: int, default: int, afresh: bool) -> int:
    if given >= 0:
        return given
    return default if afresh or given == DEFAULT else old


@kernel
def _merge_odds(tables: Tables, old: int, edit: Edit, afresh: bool) -> int:
    """Complete the edit's odds with the curves that it keeps, and return them, or 0 for none."""
    if edit.odds == 0 and not (afresh and old):
        return old
    if edit.odds == 0:
        edit.odds = new_odds(tables)
        hold_odds(tables, edit.odds, 1)
    odds, given = tables.lookups.odds, 0
    for which in range(len(odds[0].curves)):
        values = odds[edit.odds].curves[which].values
        if not edit.curves >> which & 1 and (
            which & RATE or not afresh
        ):  # rates stay, as history does
            values.extend(odds[old].curves[which].values)
        given += len(values)
    return edit.odds if given else 0


@kernel
def apply_edit(tables: Tables, row: Row, edit: Edit, afresh: bool) -> None:
    row.bid_micros = _column(row.bid_micros, edit.bid_micros, 0, afresh)
    row.maxbid_micros = _column(row.maxbid_micros, edit.maxbid_micros, row.bid_micros, afresh)
    row.value_micros = _column(row.value_micros, edit.value_micros, row.maxbid_micros, afresh)
    row.odds = _merge_odds(tables, row.odds, edit, afresh)
    if row.spent_micros == 0 and (afresh or not math.isnan(edit.roi)):
        row.roi = 1.0 if math.isnan(edit.roi) else edit.roi


@kernel
def row_with(rows: Span[Row], formula: int) -> int:
    for at in range(len(rows)):
        if rows[at].formula == formula:
            return at
    return -1


@kernel
def start_row(tables: Tables, row: Row, edit: Edit, order: int) -> None:
    row.book, row.product, row.formula = edit.book, edit.product, edit.formula
    row.order, row.plan.steps, row.plan.list = order, FOREVER, 0
    apply_edit(tables, row, edit, True)
    # A program is likely to take it there, and a key that is too high costs one read at most.
    row.plan.ceiling_micros = max(row.bid_micros, row.maxbid_micros)


@kernel
def _add_row(store: Store, edit: Edit, order: int) -> None:
    """A row that was stored under another spelling brings its history along."""
    staged, row, former = store.update.staged, store.update.restaged.push(), -1
    if edit.former_book:
        former = find_row(store.index, staged, edit.former_book, edit.product, edit.formula)
    if former >= 0:
        store.update.restaged[len(store.update.restaged) - 1] = staged[former]
    start_row(store.tables, row, edit, order)


@kernel
def _edit_ad(store: Store, old: Span[Row], edits: Span[Edit], mode: int, order: int) -> None:
    """Either span may be empty. New rows are listed from `order` on."""
    out, start = store.update.restaged, len(store.update.restaged)
    if mode == SET:
        out.extend(old)
    for edit in edits:
        at = row_with(old, edit.formula)
        if at < 0:
            _add_row(store, edit, order + edit.order)
        elif mode == SET:
            apply_edit(store.tables, out[start + at], edit, False)
        else:
            out.append(old[at])
            out[len(out) - 1].order = edit.order
            apply_edit(store.tables, out[len(out) - 1], edit, True)


@kernel
def count_followers(rows: Span[Row]) -> None:
    followers = 0
    for at in range(len(rows) - 1, -1, -1):
        followers = (
            followers + 1 if at + 1 < len(rows) and rows[at + 1].book == rows[at].book else 0
        )
        rows[at].plan.followers = min(followers, MOST_FOLLOWERS)


@kernel
def _merge(store: Store, edits: Span[Edit], mode: int) -> None:
    index, update, order = store.index, store.update, 0
    rows = update.staged[:]
    for row in rows:
        order = max(order, row.order + 1) if mode == SET else 0
    update.restaged.clear()
    while len(edits) > 0:
        book, product, count = edits[0].book, edits[0].product, 1
        while count < len(edits) and (edits[count].book, edits[count].product) == (book, product):
            count += 1
        at = first_ranked(index, rows, book, product)
        update.restaged.extend(rows[: at if mode == SET else 0])
        rows = rows[at:]
        is_there = len(rows) > 0 and (rows[0].book, rows[0].product) == (book, product)
        old = ad_at(rows, 0) if is_there else rows[:0]
        _edit_ad(store, old, edits[:count], mode, order)
        rows, edits = rows[len(old) :], edits[count:]
    update.restaged.extend(rows[: len(rows) if mode == SET else 0])
    count_followers(update.restaged)
    update.staged.clear()
    update.staged.extend(update.restaged)


@kernel
def list_formulas(tables: Tables, scratch: OfferScratch, rows: Span[Row]) -> int:
    """Put their distinct formulas in `scratch.bids`, by first listing, and return their size.

    It stops one past the limit. Each entry's value is the order of its first row.
    """
    table, size = scratch.bids, 0
    table.clear()
    for row in rows:
        at = 0
        while at < len(table) and table[at].formula != row.formula:
            at += 1
        if at == len(table):
            table.push().value_micros = row.order
            size += len(tables.formulas[row.formula].text)
        order = min(table[at].value_micros, row.order)
        while at > 0 and table[at - 1].value_micros > order:
            table[at] = table[at - 1]
            at -= 1
        table[at].formula, table[at].value_micros = row.formula, order
        if len(table) > MAX_FORMULAS:
            break
    return size


@entry
def begin_update(store: Store, id: Span[u8], campaign: Span[u8], now_us: int) -> tuple[int, int]:
    """Stage the advertiser's terms, and return its number and program, or -1 for either."""
    pass_time(store, now_us)
    number, terms = find_campaign(store.tables, id, campaign), store.update.terms
    if number >= 0:
        store.update.terms = store.tables.advertisers[number].terms
        return number, terms.program
    zero(terms)
    terms.program, terms.end_us = -1, NEVER
    seller = find(store.tables.by_id, id)
    if seller >= 0:
        sellers = store.tables.advertisers[seller].terms
        terms.zone, terms.heavy = sellers.zone, sellers.heavy
    return -1, -1


@entry
def stage_as_they_are(store: Store, number: int) -> None:
    store.update.staged.clear()
    if number >= 0:
        settle(store, store.tables.advertisers[number])
        store.update.staged.extend(store.tables.advertisers[number].rows)


@entry
def rename(store: Store, old: int, new: int) -> None:
    """Move the staged rows of one book to another with the same key."""
    staged = store.update.staged[:]
    for row in staged[first_ranked(store.index, staged, old, 0) :]:
        if row.book != old:
            break
        row.book, row.plan.list = new, 0


@entry
def stage(store: Store, edits: Span[Edit], mode: int) -> None:
    """The edits are in the order of rows, and their books are held until `end_update`."""
    store.update.edits.extend(edits)
    hold_edits(store.tables, store.index, edits, 1)
    _merge(store, store.update.edits[len(store.update.edits) - len(edits) :], mode)


@entry
def measure_staged(store: Store) -> tuple[int, int, int]:
    """The number of rows, the number of distinct formulas, and the bytes in those."""
    size = list_formulas(store.tables, store.scratch, store.update.staged)
    return len(store.update.staged), len(store.scratch.bids), size


@entry
def end_update(store: Store) -> bool:
    """Whether it was applied or refused. True if some book or formula has fallen idle."""
    hold_edits(store.tables, store.index, store.update.edits, -1)
    store.update.edits.clear()
    return len(store.index.idle_books) + len(store.tables.idle_formulas) > 0
