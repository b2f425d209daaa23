"""Puts each of an advertiser's keywords in the posting list that fits it, and takes it out."""

import math

from solver.auction.offers import minds_pattern
from solver.language.runtime.bytecode import PLAIN
from solver.language.runtime.machine import program_of
from solver.market.bounds.offers import make_offer, table_of
from solver.market.bounds.sort_keys import build_lists
from solver.market.state.keyword_index import CATEGORY, FLAG_BITS, Book, KeywordIndex, discard
from solver.market.state.posting_lists import (
    DATED,
    OWN,
    UNIT,
    PostingList,
    reset_lists,
    take_place,
    vacate,
)
from solver.market.state.rows import ad_at, group_at
from solver.market.state.scratch import PATTERNED
from solver.market.state.statuses import needs_listing
from solver.market.state.store import FIXED, Store, Tables, is_logical
from solver.native import Span, kernel, stack, zero
from solver.tables.account import NO_CAP
from solver.tables.advertiser import Advertiser, Row
from solver.tables.chances import inherits
from solver.tables.terms import CLICK_CURVE, PURCHASE_CURVE

SCAN_SIZE = 10  # a list is sorted once it grows past this

_USUAL_SLOTS = 8
_CUTOFFS = 20  # cutoffs are rounded down to this many, which bounds the lists in a book
_MOST_PAIRED_ROWS = 64


@kernel
def _count_together(book: Book, other: Book, cutoff: float) -> bool:
    """Whether a text with the words of both can make both more relevant than the cutoff."""
    if max(book.match, other.match) >= CATEGORY:
        return False  # a query with either says that any two books may count together
    if book.spelling_at or other.spelling_at:
        return True
    shared = 0
    if book.signature & other.signature:
        for term in book.terms:
            is_shared = False
            for others in other.terms:
                is_shared |= others >> FLAG_BITS == term >> FLAG_BITS
            shared += is_shared
    words = book.distinct_words + other.distinct_words - shared
    return min(book.distinct_words, other.distinct_words) >= cutoff * words


@kernel
def _overlaps(index: KeywordIndex, rows: Span[Row], book: int, cutoff: float) -> bool:
    if len(rows) > _MOST_PAIRED_ROWS:
        return True
    books = index.books
    for row in rows:
        if row.book != book and _count_together(books[book], books[row.book], cutoff):
            return True
    return False


@kernel
def _basis(tables: Tables, advertiser: Advertiser, group: Span[Row]) -> int:
    """A program's bids may take the odds and the formulas of any of its rows."""
    if not (inherits(advertiser, CLICK_CURVE) or inherits(advertiser, PURCHASE_CURVE)):
        return OWN
    minds_purchase, on_click = False, len(advertiser.click_rules) == advertiser.plan.top_odds == 0
    for row in group[: len(group) if advertiser.plan.kind == FIXED else 0]:
        minds_purchase |= tables.formulas[row.formula].minds_purchase
        on_click &= tables.formulas[row.formula].is_click and row.odds == 0
    for bid in advertiser.bids:
        minds_purchase |= tables.formulas[bid.formula].minds_purchase
        on_click &= tables.formulas[bid.formula].is_click
    if inherits(advertiser, CLICK_CURVE):
        return UNIT if on_click else DATED
    return DATED if minds_purchase else OWN


@kernel
def _describe(store: Store, advertiser: Advertiser, group: Span[Row], wanted: PostingList) -> None:
    """Fill in what a list must be like for its way of being read to be safe for these rows."""
    zero(wanted)
    wanted.book = group[0].book
    if advertiser.plan.kind == PLAIN:
        wanted.slow = True
        return
    minds = advertiser.plan.minds_pattern
    # Products may differ in this, and a list of those who do not mind is read deep enough for all.
    if advertiser.plan.kind == FIXED and len(ad_at(group, 0)) == len(group):
        bids = table_of(store.scratch, group)
        offer = make_offer(store.tables, store.scratch, advertiser, group[0], bids, 0)
        minds = minds_pattern(store.tables.formulas, offer)
    wanted.basis = _basis(store.tables, advertiser, group)
    wanted.weight_class = advertiser.terms.heavy + PATTERNED * minds
    if is_logical(advertiser.plan.kind):
        program = program_of(store.machine, advertiser)
        cutoff = min(max(program.cutoff, 0.0), 1.0)
        wanted.cutoff = min(math.floor(cutoff * _CUTOFFS) / _CUTOFFS, cutoff)
        has_others = len(group) < len(advertiser.rows)
        wanted.adds = has_others and (program.adds or len(advertiser.bids) > 1)
        wanted.overlaps = wanted.adds and _overlaps(
            store.index, advertiser.rows, wanted.book, cutoff
        )


@kernel
def _is_like(postings: PostingList, wanted: PostingList) -> bool:
    same_bound = postings.adds == wanted.adds and postings.overlaps == wanted.overlaps
    same_reading = postings.weight_class == wanted.weight_class and postings.slow == wanted.slow
    return (
        same_bound
        and same_reading
        and (postings.cutoff, postings.basis) == (wanted.cutoff, wanted.basis)
    )


@kernel
def _find_list(index: KeywordIndex, wanted: PostingList) -> int:
    lists = index.books[wanted.book].lists
    for number in lists:
        if _is_like(index.lists[number], wanted):
            return number
    if len(index.vacant_lists) == 0:
        index.vacant_lists.append(len(index.lists))
        index.lists.push()
    number = index.vacant_lists.pop()
    index.lists[number] = wanted
    lists.append(number)
    return number


@kernel
def unpost(tables: Tables, index: KeywordIndex, group: Span[Row]) -> None:
    number = group[0].plan.list
    if number == 0:
        return
    postings = index.lists[number]
    index.books[postings.book].sole.advertiser = -1
    vacate(postings, tables.advertisers, group[0].plan.place)
    for row in group:
        row.plan.list = 0
    if postings.size == 0:
        reset_lists(postings, 0, False)
        postings.places.free()
        postings.vacant.free()
        discard(index.books[postings.book].lists, number)
        index.vacant_lists.append(number)


@kernel
def _post(store: Store, number: int, first: int, wanted: PostingList) -> None:
    advertiser = store.tables.advertisers[number]
    group, list_number = group_at(advertiser.rows, first), _find_list(store.index, wanted)
    postings = store.index.lists[list_number]
    store.index.books[postings.book].sole.advertiser = -1
    if postings.slots == 0:
        postings.keys.free()
    place = take_place(postings, number, first)
    for row in group:
        row.plan.list, row.plan.place = list_number, place
    can_sort = store.index.indexed and not postings.slow
    if can_sort and postings.size > SCAN_SIZE and postings.slots == 0:
        click = advertiser.odds.curves[CLICK_CURVE].values
        slots = len(click) - 1 if len(click) > 1 else _USUAL_SLOTS
        build_lists(store, postings, max(slots, store.auction.slots, 1))


@kernel
def repost_group(store: Store, number: int, first: int, listed: bool) -> int:
    """A group that is where it belongs stays there. Returns where the next one starts."""
    advertiser = store.tables.advertisers[number]
    group = group_at(advertiser.rows, first)
    wanted: PostingList = stack(PostingList, 1)[0]
    _describe(store, advertiser, group, wanted)
    if not (listed and _is_like(store.index.lists[group[0].plan.list], wanted)):
        unpost(store.tables, store.index, group)
    if listed and group[0].plan.list == 0:
        _post(store, number, first, wanted)
    return first + len(group)


@kernel
def repost(store: Store, number: int) -> None:
    """The caller then renews the keys."""
    plan, first = store.tables.advertisers[number].plan, 0
    plan.listed, plan.left_micros = needs_listing(plan), NO_CAP
    plan.lowered.free()
    while first < len(store.tables.advertisers[number].rows):
        first = repost_group(store, number, first, plan.listed)
