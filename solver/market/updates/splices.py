"""Puts one row among a large advertiser's, or takes one out, and leaves the others' plans alone.

It is for one whose bids are fixed, or that is vast. The rows after it move by one place, and their
postings are told so, which is a tenth of the cost of listing them all anew.
"""

from solver.language.runtime.routines import recount
from solver.market.bounds.cohorts import enlist_row
from solver.market.bounds.sort_keys import rekey
from solver.market.state.keyword_index import PRODUCT
from solver.market.state.rows import find_group, first_ranked, group_at
from solver.market.state.scratch import Edit
from solver.market.state.store import FIXED, Store
from solver.market.updates.postings import repost_group, unpost
from solver.market.updates.reference_counts import hold_rows
from solver.market.updates.staged_rows import count_followers, row_with, start_row
from solver.native import kernel, zero
from solver.tables.advertiser import Advertiser
from solver.tables.chances import appeal

MOST_SPLICES = 8  # in one update


@kernel
def can_insert(advertiser: Advertiser, edit: Edit) -> bool:
    """Whether the row leaves as it is all that was worked out from the rows as a whole."""
    is_alike = advertiser.plan.has_products if edit.product else len(advertiser.plan.appeals) == 0
    return is_alike and row_with(advertiser.rows, edit.formula) >= 0


@kernel
def _move_rows(advertiser: Advertiser, source: int, change: int) -> None:
    """Those from `source` on, by one place up or down."""
    rows, keys, appeals = advertiser.rows, advertiser.keys, advertiser.plan.appeals
    count = len(rows)
    rows.resize(max(count, count + change))
    keys.resize(len(rows))
    rows[source + change :].copy_from(rows[source:count])
    keys[source + change :].copy_from(keys[source:count])
    if len(appeals) > 0:
        appeals.resize(len(rows))
        appeals[source + change :].copy_from(appeals[source:count])
        appeals.resize(count + change)
    rows.resize(count + change)
    keys.resize(count + change)


@kernel
def _tell_postings(store: Store, number: int, first: int) -> None:
    """Those of the groups from `first` on."""
    advertiser, index = store.tables.advertisers[number], store.index
    rows, starts = advertiser.rows[:], True
    for at in range(first, len(rows) if advertiser.plan.listed else first):
        row = rows[at]
        if starts:
            index.lists[row.plan.list].places[row.plan.place].row = at
        if starts and row.product and index.books[row.book].sole.advertiser == number:
            index.books[row.book].sole.row = at
        starts = row.plan.followers == 0


@kernel
def _shift_lowered(advertiser: Advertiser, first: int, change: int) -> None:
    lowered, count = advertiser.plan.lowered, len(advertiser.rows)
    for at in range(len(lowered)):
        moved = lowered[at] + change * (lowered[at] >= first)
        lowered[at] = moved if moved < count else 0
    if len(lowered) >= min(count, count - change):  # they stand for all
        lowered.resize(count)


@kernel
def _regroup(store: Store, number: int, first: int, size: int, change: int) -> None:
    """After the rows have moved. The group at `first` now has `size` rows, and no posting."""
    advertiser = store.tables.advertisers[number]
    group = advertiser.rows[first : first + size]
    count_followers(group)
    _tell_postings(store, number, first + size)
    _shift_lowered(advertiser, first + size - change, change)
    if size > 0 and advertiser.plan.listed:
        repost_group(store, number, first, True)
        if advertiser.plan.kind == FIXED:
            rekey(store, number, group)


@kernel
def _open_group(store: Store, advertiser: Advertiser, book: int) -> tuple[int, int]:
    """Take away its posting in a book. Returns where the group is or belongs, and its size."""
    first = find_group(store.index, advertiser, book)
    if first < 0:
        return first_ranked(store.index, advertiser.rows, book, 0), 0
    group = group_at(advertiser.rows, first)
    unpost(store.tables, store.index, group)
    return first, len(group)


@kernel
def insert_row(store: Store, number: int, edit: Edit, order: int) -> int:
    """Returns its place."""
    advertiser, book = store.tables.advertisers[number], store.index.books[edit.book]
    plan, rows = advertiser.plan, advertiser.rows
    bids_row = rows[row_with(rows, edit.formula)].plan.bids_row
    first, size = _open_group(store, advertiser, edit.book)
    at = first + first_ranked(store.index, rows[first : first + size], edit.book, edit.product)
    while at < first + size and rows[at].product == edit.product:
        at += 1
    _move_rows(advertiser, at, 1)
    row = rows[at]
    zero(row)
    start_row(store.tables, row, edit, order)
    row.plan.bids_row, advertiser.keys[at] = bids_row, book.key
    plan.next_order = max(plan.next_order, order + 1)
    plan.targets_products |= edit.product != 0 and book.match < PRODUCT
    if len(plan.appeals) > 0:
        one = plan.appeals[at]
        one.worth = appeal(store.tables.lookups, advertiser, row, row.bid_micros)
        one.order, one.product = order, edit.product
    hold_rows(store, rows[at : at + 1], 1)
    _regroup(store, number, first, size + 1, 1)
    recount(store.machine, advertiser, at, False)
    if plan.enlisted:
        enlist_row(store, number, row, True)
    return at


@kernel
def delete_row(store: Store, number: int, at: int) -> None:
    advertiser = store.tables.advertisers[number]
    if advertiser.plan.enlisted:
        enlist_row(store, number, advertiser.rows[at], False)
    recount(store.machine, advertiser, at, True)
    first, size = _open_group(store, advertiser, advertiser.rows[at].book)
    hold_rows(store, advertiser.rows[at : at + 1], -1)
    _move_rows(advertiser, at + 1, -1)
    _regroup(store, number, first, size - 1, -1)
