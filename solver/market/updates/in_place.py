"""Changes a few rows of an advertiser whose bids are fixed, or that is vast, and visits no others.

That is most updates. A change to columns costs the same however many other rows there are.
"""

from solver.inputs.limits import MAX_KEYWORD_ROWS
from solver.language.runtime.routines import recount
from solver.market.bounds.sort_keys import raise_keys, rekey, release_keys
from solver.market.money.pacing import fit_top, hold_pace, set_top, top_of
from solver.market.state.campaigns import file_targets
from solver.market.state.posting_lists import UNIT
from solver.market.state.rows import ad_at, ad_start, find_group, find_own_row, group_at
from solver.market.state.scratch import Edit
from solver.market.state.store import FIXED, Store
from solver.market.updates.postings import repost_group
from solver.market.updates.reference_counts import hold_odds
from solver.market.updates.splices import MOST_SPLICES, can_insert, delete_row, insert_row
from solver.market.updates.staged_rows import apply_edit, hold_edits
from solver.native import Span, entry, i32, kernel
from solver.tables.advertiser import Advertiser, pace_of
from solver.tables.chances import appeal


@kernel
def before_change(store: Store, number: int, first: int) -> None:
    """For the ad that starts at this row."""
    advertiser = store.tables.advertisers[number]
    rows = advertiser.rows[:]
    group = group_at(rows, find_group(store.index, advertiser, rows[first].book))
    if advertiser.plan.listed and len(ad_at(rows, first)) < len(group):
        release_keys(store, number, group, ad_at(rows, first))


@kernel
def after_change(store: Store, number: int, first: int, of_odds: bool) -> None:
    advertiser = store.tables.advertisers[number]
    rows = advertiser.rows[:]
    ad, start = ad_at(rows, first), find_group(store.index, advertiser, rows[first].book)
    for at in range(first, first + len(ad) if len(advertiser.plan.appeals) > 0 else first):
        worth = appeal(store.tables.lookups, advertiser, rows[at], rows[at].bid_micros)
        advertiser.plan.appeals[at].worth = worth
    if not advertiser.plan.listed:
        return
    # A group of several products stays in its list, unless that is for rows without odds.
    group = group_at(rows, start)
    if len(ad) == len(group) or (of_odds and store.index.lists[ad[0].plan.list].basis == UNIT):
        repost_group(store, number, start, True)
        rekey(store, number, group)
    else:
        raise_keys(store, number, group, ad)


@kernel
def _edit_row(store: Store, number: int, at: int, edit: Edit) -> None:
    advertiser = store.tables.advertisers[number]
    row, is_fixed = advertiser.rows[at], advertiser.plan.kind == FIXED
    first, old_odds = ad_start(advertiser, at), row.odds
    if is_fixed:
        before_change(store, number, first)
    recount(store.machine, advertiser, at, True)
    apply_edit(store.tables, row, edit, False)
    recount(store.machine, advertiser, at, False)
    hold_odds(store.tables, row.odds, 1)
    hold_odds(store.tables, old_odds, -1)
    if is_fixed:
        after_change(store, number, first, row.odds != old_odds)


@kernel
def _refit_pace(store: Store, advertiser: Advertiser, old_top: float, new_top: float) -> None:
    """Given the highest bids of the rows that have changed, before and after."""
    pace = pace_of(store.tables.lookups, advertiser)
    if new_top < pace.top_micros <= old_top:
        fit_top(pace, advertiser, pace.top_micros)
    else:
        set_top(pace, max(pace.top_micros, new_top))


@kernel
def _edit_rows(store: Store, number: int, edits: Span[Edit]) -> None:
    advertiser, old_top, new_top = store.tables.advertisers[number], 0.0, 0.0
    order, count = advertiser.plan.next_order, len(advertiser.rows)
    if advertiser.pace:
        hold_pace(store, advertiser)
    for edit in edits:
        at = find_own_row(store.index, advertiser, edit)
        if at < 0:
            at = insert_row(store, number, edit, order + edit.order)
        else:
            old_top = max(old_top, top_of(advertiser.rows[at]))
            _edit_row(store, number, at, edit)
        new_top = max(new_top, top_of(advertiser.rows[at]))
    if advertiser.pace:
        _refit_pace(store, advertiser, old_top, new_top)
    if advertiser.parent and len(advertiser.rows) > count:
        file_targets(store.tables, number)


@entry
def set_rows(store: Store, number: int, edits: Span[Edit], trial: bool) -> bool:
    """False, with nothing done, if some row is new and cannot be spliced in.

    Else the edits are held until `end_update`.
    """
    advertiser, new = store.tables.advertisers[number], 0
    count = len(advertiser.rows)
    most = min(MOST_SPLICES, MAX_KEYWORD_ROWS - count) if count > store.many_books else 0
    for edit in edits:
        if find_own_row(store.index, advertiser, edit) < 0:
            new += 1
            if new > most or not can_insert(advertiser, edit):
                return False
    store.update.edits.extend(edits)
    hold_edits(store.tables, store.index, edits, 1)
    if not trial:
        _edit_rows(store, number, store.update.edits[len(store.update.edits) - len(edits) :])
    return True


@kernel
def delete_rows(store: Store, number: int, places: Span[i32]) -> None:
    """They are in order."""
    advertiser, old_top = store.tables.advertisers[number], 0.0
    if advertiser.pace:
        hold_pace(store, advertiser)
    for at in range(len(places) - 1, -1, -1):
        old_top = max(old_top, top_of(advertiser.rows[places[at]]))
        delete_row(store, number, places[at])
    if advertiser.pace:
        _refit_pace(store, advertiser, old_top, 0.0)
    if advertiser.parent:
        file_targets(store.tables, number)
