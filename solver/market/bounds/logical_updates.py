"""Logical updates: the bids of stepping programs move without being touched.

A row's step is +, - or 0, which puts it among the book's incrementing, decrementing or constant
rows. One adjustment variable, the book's count of auctions, moves them all. A row is looked at
again only when its plan runs out, or when its bid is about to pass the ceiling it is ranked by.
"""

from solver.inputs.limits import MAX_AMOUNT_MICROS
from solver.language.runtime.bytecode import STEPPING
from solver.market.bounds.cohorts import skipped_by
from solver.market.state.keyword_index import Book, KeywordIndex
from solver.market.state.rows import group_at
from solver.market.state.store import Tables, left_to_spend
from solver.market.state.trigger_queue import set_alarm
from solver.native import kernel
from solver.tables.advertiser import Row
from solver.tables.plan import CUT_SHORT, FOREVER
from solver.tables.terms import NEVER


@kernel(inline=True)
def _bid_after(row: Row, steps: int) -> int:
    bid = row.bid_micros + row.plan.step_micros * steps
    is_capped = row.plan.rests == CUT_SHORT and row.plan.step_micros > 0
    return min(bid, row.maxbid_micros) if is_capped else max(bid, 0)


@kernel
def current_bid(row: Row, count: int) -> int:
    """`count` is that of its book's auctions, from `count_for`."""
    return _bid_after(row, min(count - row.plan.since, row.plan.steps))


@kernel
def catch_up(row: Row, count: int) -> None:
    """Write the steps taken so far into the row's bid."""
    taken = min(count - row.plan.since, row.plan.steps)
    row.bid_micros = _bid_after(row, taken)
    row.plan.steps -= taken
    row.plan.since = count
    if row.plan.steps == 0 and row.plan.rests:
        row.plan.step_micros, row.plan.steps = 0, FOREVER


@kernel
def is_planned_for_good(row: Row) -> bool:
    return row.plan.rests > 0 or (row.plan.step_micros == 0 and row.plan.steps == FOREVER)


@kernel
def next_need(row: Row, left_micros: int) -> int:
    """The ceiling that a row that has caught up needs for its book's next auction."""
    bid = _bid_after(row, min(row.plan.steps, 1))
    if bid > left_micros:  # no slot takes a bid that the budget cannot cover
        return left_micros if row.plan.step_micros < 0 else 0
    return bid


@kernel
def peak(row: Row, left_micros: int) -> int:
    """The ceiling that lasts a rising row for all of its plan."""
    if _bid_after(row, 1) > left_micros:
        return 0
    most = min(left_micros, MAX_AMOUNT_MICROS)
    if float(row.plan.step_micros) * row.plan.steps > 2 * MAX_AMOUNT_MICROS:
        return most
    return min(_bid_after(row, row.plan.steps), most)


@kernel
def due_at(row: Row, left_micros: int) -> int:
    """The count of auctions after which the row must be looked at again, or NEVER."""
    due = NEVER if is_planned_for_good(row) else row.plan.since + row.plan.steps
    if row.plan.step_micros > 0 and row.plan.ceiling_micros < peak(row, left_micros):
        due = min(
            due, row.plan.since + (row.plan.ceiling_micros - row.bid_micros) // row.plan.step_micros
        )
    return due


@kernel
def _reset_alarms(tables: Tables, index: KeywordIndex, book: Book) -> None:
    book.alarms.clear()
    for postings in book.lists:
        for place in index.lists[postings].places:
            if place.advertiser >= 0 and tables.advertisers[place.advertiser].plan.kind == STEPPING:
                advertiser = tables.advertisers[place.advertiser]
                for row in group_at(advertiser.rows, place.row):
                    due = due_at(row, left_to_spend(tables, advertiser))
                    if due != NEVER:
                        skipped = skipped_by(advertiser, book)
                        set_alarm(book.alarms, due + skipped, place.advertiser, skipped)


@kernel
def watch(tables: Tables, index: KeywordIndex, number: int, row: Row, left_micros: int) -> None:
    due = due_at(row, left_micros)
    if due != NEVER:
        book = index.books[row.book]
        if len(book.alarms) > 4 * book.uses + 16:
            _reset_alarms(tables, index, book)
        skipped = skipped_by(tables.advertisers[number], book)
        set_alarm(book.alarms, due + skipped, number, skipped)


@kernel
def cover(tables: Tables, index: KeywordIndex, number: int, row: Row, left_micros: int) -> bool:
    """Make the ceiling of a row that has caught up safe. True if that changed it."""
    need = next_need(row, left_micros)
    # A bid that starts to fall from its ceiling has usually just won, and would be read next time.
    turns_down = row.plan.step_micros < 0 and row.plan.ceiling_micros == row.bid_micros
    changed = row.plan.ceiling_micros < need or turns_down
    if changed:
        row.plan.ceiling_micros = peak(row, left_micros) if row.plan.step_micros > 0 else need
    watch(tables, index, number, row, left_micros)
    return changed
