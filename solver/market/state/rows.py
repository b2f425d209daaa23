"""Finding an advertiser's rows.

They are sorted by their book's key and then by their product's. So the rows of one target, a
*group*, are together, and within it those of one product, an *ad*, which differ only in formula.
"""

from solver.market.state.keyword_index import KeywordIndex
from solver.market.state.scratch import Edit
from solver.native import Span, Vec, i32, kernel
from solver.tables.advertiser import Advertiser, Row
from solver.tables.plan import MOST_FOLLOWERS

Rank = tuple[int, int, int, int]


@kernel(inline=True)
def group_at(rows: Span[Row], first: int) -> Span[Row]:
    last = first + rows[first].plan.followers
    if rows[first].plan.followers == MOST_FOLLOWERS:
        last += rows[last].plan.followers
    return rows[first : last + 1]


@kernel(inline=True)
def ad_at(rows: Span[Row], first: int) -> Span[Row]:
    stop, end = first + 1, min(first + 1 + rows[first].plan.followers, len(rows))
    while stop < end and rows[stop].product == rows[first].product:
        stop += 1
    return rows[first:stop]


@kernel(inline=True)
def ad_start(advertiser: Advertiser, at: int) -> int:
    """The first row of the ad that this row is in."""
    rows, keys = advertiser.rows[:], advertiser.keys[:]
    while at > 0 and keys[at - 1] == keys[at] and rows[at - 1].plan.followers > 0:
        if rows[at - 1].product != rows[at].product:
            break
        at -= 1
    return at


@kernel
def rank_of(index: KeywordIndex, book: int, product: int) -> Rank:
    """Numbers only break ties, since they differ from one shard to the next."""
    return index.books[book].key, book, index.books[product].key, product


@kernel
def first_with_key(keys: Span[int], key: int) -> int:
    """The first of these sorted keys that is not below this one."""
    low, count = 0, len(keys)
    while count > 1:
        half = count >> 1
        low += half if keys[low + half - 1] < key else 0
        count -= half
    return low + (count > 0 and keys[low] < key)


@kernel
def find_group(index: KeywordIndex, advertiser: Advertiser, book: int) -> int:
    """Its first row in a book, or -1."""
    keys, key = advertiser.keys[:], index.books[book].key
    at = first_with_key(keys, key)
    while at < len(keys) and keys[at] == key:
        if advertiser.rows[at].book == book:
            return at
        at += advertiser.rows[at].plan.followers + 1
    return -1


@kernel
def first_ranked(index: KeywordIndex, rows: Span[Row], book: int, product: int) -> int:
    """The first row that does not come before those of this target and product."""
    wanted, low, high = rank_of(index, book, product), 0, len(rows)
    while low < high:
        middle = (low + high) >> 1
        if rank_of(index, rows[middle].book, rows[middle].product) < wanted:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def find_row(index: KeywordIndex, rows: Span[Row], book: int, product: int, formula: int) -> int:
    at = first_ranked(index, rows, book, product)
    while at < len(rows) and (rows[at].book, rows[at].product) == (book, product):
        if rows[at].formula == formula:
            return at
        at += 1
    return -1


@kernel
def find_own_row(index: KeywordIndex, advertiser: Advertiser, edit: Edit) -> int:
    """`find_row` by its keys first, which saves a large advertiser most of the cache misses."""
    first = find_group(index, advertiser, edit.book)
    if first < 0:
        return -1
    at = find_row(index, group_at(advertiser.rows, first), edit.book, edit.product, edit.formula)
    return first + at if at >= 0 else -1


@kernel
def find_showing(
    index: KeywordIndex, advertiser: Advertiser, product: int, found: Vec[i32]
) -> None:
    """List its rows that show a product."""
    found.clear()
    for at in range(len(advertiser.rows) if advertiser.plan.targets_products else 0):
        if advertiser.rows[at].product == product:
            found.append(at)
    for book in (product, index.books[product].twin):
        first = find_group(index, advertiser, book) if book else -1
        if first >= 0 and not advertiser.plan.targets_products:
            for at in range(len(group_at(advertiser.rows, first))):
                found.append(first + at)
