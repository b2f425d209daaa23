"""An advertiser and its rows, and what their indexes stand for."""

from typing import Literal

from solver.auction.offers import Bid, Rule
from solver.native import Array, Struct, Vec, i8, i32, kernel, u8, u16, u32
from solver.tables.account import Account, Pace
from solver.tables.calendar import Zone

ACTIVE, PAUSED, REMOVED, NOT_STARTED, ENDED = range(5)
CLICK, PURCHASE, RATE = 0, 2, 1  # in `Odds.curves`; a rate comes after the declared chance
LISTED = -1.0
MOST_FOLLOWERS = (1 << 16) - 1

NEVER = 1 << 62
FOREVER = (1 << 31) - 1


class Curve(Struct):
    """A chance for each slot. `solver.tables.chances` works them out."""

    values: Vec[float]  # nothing if it is not given, or one number, or LISTED and then a list


class Odds(Struct):
    curves: Array[Curve, Literal[4]]


class Appeal(Struct):
    """What decides whether a row's product leads, packed for a scan of thousands."""

    worth: float
    order: i32
    product: i32


class Row(Struct):
    """One row of an advertiser's Keywords table."""

    book: i32
    formula: i32
    bid_micros: int
    roi: float
    maxbid_micros: int

    # Logical updates. The row's bid is `bid_micros`, plus `step_micros` for each auction that it
    # has counted past its `since`th, up to `steps` of them. If it `rests`, it then stays there.
    step_micros: int
    since: int
    steps: i32
    rests: bool

    bids_row: i8  # the row of the Bids table that has this formula
    followers: u16  # how many rows of the same book come after it, up to MOST_FOLLOWERS
    # The bid that the book's lists assume; the real one is no higher. Without a program only a
    # group's first row has one: the least budget at which its keys are not too high.
    ceiling_micros: int
    list: i32
    place: i32  # in that posting list

    order: i32  # rises in the order that the advertiser listed its rows
    product: i32  # its book, or 0
    odds: i32  # 0, or the index of those that override the advertiser's

    wins: u32
    clicks: u32
    purchases: u32
    value_micros: int
    spent_micros: int
    gained_micros: int
    revenue_micros: int


class Advertiser(Struct):
    """What an auction reads comes first, so that it spans few cache lines."""

    read_in: int  # the last auction that read it
    program: i32  # -1 without one
    zone: i32
    epoch: i32  # of the market's rates when its top odds and appeals were worked out
    status: i8
    heavy: bool
    kind: i8  # how its bids are found: see `solver.market.state.store`
    minds_pattern: bool  # its program can make a bid that depends on heavyweights
    moving: bool  # some row's bid changes in auctions that do not read it
    metered: bool  # its program's steps count against the allowance
    sits_out: bool  # it had used that up at the last auction that it matched
    has_products: bool
    one_product: bool  # it has some and a shipped strategy, whose bids on them never add up
    enlisted: bool  # in its cohorts, and among its products' negators
    id: Vec[u8]
    rows: Vec[Row]  # by the stable key of their book, then of their product
    keys: Vec[int]  # that key, for each row
    bids: Vec[Bid]  # the Bids table of a program: one row for each distinct formula
    odds: Odds

    account: Account
    blocklist: i32  # 0 unless it is enlisted and has negatives
    click_rules: Vec[Rule]
    purchase_rules: Vec[Rule]
    negatives: Vec[i32]  # books

    params: Vec[float]  # in the program's order; a string is its symbol, and NULL is NaN
    first_seen_us: int
    start_us: int  # it bids from this time, and before the next: 0 and NEVER where none is set
    end_us: int
    wake_us: int  # its place in the lists holds through this time
    alarm_us: int  # when the trigger queue will next look at it
    lease_us: int  # how far ahead a monotone program is bounded
    steps_owed: int  # the steps that it has taken, less the allowance of each second before...
    steps_second: int  # ...this second of arrival time
    top_odds: i32  # 0, or if a program's rows have odds, click chances that none of them passes
    pace: i32  # 0 unless its program reads a pacing variable, and then 1 + its place in `paces`

    purchase_without_click: Curve
    appeals: Vec[Appeal]  # for each row, if its bids are fixed and for many products


class Lookups(Struct):
    """What the indexes in rows and advertisers stand for. Programs only read these."""

    relevance: Vec[float]  # by book; 0 unless the query matches it
    quality: Vec[float]  # by a product's book; 1 unless the query says, and 0 if it is excluded
    text_symbols: Vec[float]  # by book
    marked: Vec[bool]  # by book: format version 1 stored its text, as bare words
    formula_symbols: Vec[float]  # by formula
    zones: Vec[Zone]
    paces: Vec[Pace]
    odds: Vec[Odds]  # the first is never used, so that 0 can mean none
    default: Odds  # the market's rates
    default_click: Array[float, Literal[64]]  # what they come to in each slot
    epoch: int  # how often they have been set


@kernel(inline=True)
def relevance_of(lookups: Lookups, row: Row) -> float:
    relevance = lookups.relevance[row.book]
    return 0.0 if relevance > 0 and row.product and lookups.quality[row.product] == 0 else relevance
