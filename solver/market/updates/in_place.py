"""Changes the columns of rows that an advertiser with fixed bids already has.

That is most updates, and done here it costs the same however many other rows there are.
"""

from solver.market.bounds.sort_keys import raise_keys, rekey, release_keys
from solver.market.state.posting_lists import UNIT
from solver.market.state.rows import ad_at, find_group, find_row, first_ranked, group_at
from solver.market.state.scratch import Edit
from solver.market.state.store import Store
from solver.market.updates.postings import repost_group
from solver.market.updates.reference_counts import hold_odds
from solver.market.updates.staged_rows import apply_edit, hold_edits
from solver.native import Span, entry, kernel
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


@entry
def set_rows(store: Store, number: int, edits: Span[Edit], trial: bool) -> bool:
    """False, with nothing done, if some row is new. Else the edits are held until `end_update`."""
    rows = store.tables.advertisers[number].rows[:]
    for edit in edits:
        if find_row(store.index, rows, edit.book, edit.product, edit.formula) < 0:
            return False
    store.update.edits.extend(edits)
    hold_edits(store.tables, store.index, edits, 1)
    for edit in edits[: 0 if trial else len(edits)]:
        first = first_ranked(store.index, rows, edit.book, edit.product)
        row = rows[find_row(store.index, rows, edit.book, edit.product, edit.formula)]
        old_odds = row.odds
        before_change(store, number, first)
        apply_edit(store.tables, row, edit, False)
        hold_odds(store.tables, row.odds, 1)
        hold_odds(store.tables, old_odds, -1)
        after_change(store, number, first, row.odds != old_odds)
    return True
