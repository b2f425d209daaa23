"""What the index has worked out about an advertiser and its rows. None of it is stored."""

from typing import Literal

from solver.native import Array, Struct, Vec, i8, i32, u16

FOREVER = (1 << 31) - 1
CUT_SHORT = 2  # in `rests`: it does, and its last step stops at its maxbid or at 0
MOST_FOLLOWERS = (1 << 16) - 1


class RowPlan(Struct):
    # Logical updates. The row's bid is `bid_micros`, plus `step_micros` for each auction that it
    # has counted past its `since`th, up to `steps` of them. If it `rests`, it then stays there.
    step_micros: int
    since: int
    steps: i32
    rests: i8

    bids_row: i8  # the row of the Bids table that has this formula
    followers: u16  # how many rows of the same book come after it, up to MOST_FOLLOWERS
    # The bid that the book's lists assume; the real one is no higher. Without a program only a
    # group's first row has one: the least budget at which its keys are not too high.
    ceiling_micros: int
    list: i32
    place: i32  # in that posting list


class Appeal(Struct):
    """What decides whether a row's product leads, packed for a scan of thousands."""

    worth: float
    order: i32
    product: i32


class Total(Struct):
    """One of a program's aggregates over all its rows."""

    state: Array[float, Literal[3]]  # as `tally` has it
    holders: int  # of a MIN or a MAX: the rows that are at it


class Plan(Struct):
    """What an auction reads comes first."""

    status: i8  # what its terms, its seller's and the time come to
    kind: i8  # how its bids are found: see `solver.market.state.store`
    minds_pattern: bool  # its program can make a bid that depends on heavyweights
    moving: bool  # some row's bid changes in auctions that do not read it
    metered: bool  # its program's steps count against the allowance
    sits_out: bool  # it had used that up at the last auction that it matched
    has_products: bool
    one_product: bool  # it has some and a shipped strategy, whose bids on them never add up
    targets_products: bool  # some row shows a product for a keyword or a category
    is_vast: bool  # it has a shipped strategy and many rows: see `language.runtime.totals`
    enlisted: bool  # in its cohorts, and among its products' negators
    listed: bool  # its groups have postings
    in_family: bool  # it is a campaign, or has some
    epoch: i32  # of the market's rates when its top odds and appeals were worked out
    blocklist: i32  # 0 unless it is enlisted and has negatives
    top_odds: i32  # 0, or if a program's rows have odds, click chances that none of them passes
    appeals: Vec[Appeal]  # for each row, if its bids are fixed and for many products

    wake_us: int  # its place in the lists holds through this time
    alarm_us: int  # when the trigger queue will next look at it
    lease_us: int  # how far ahead a monotone program is bounded
    left_micros: int  # the least budget that its keys may have been cut to fit
    most_micros: int  # a program's ceilings are not cut by a budget of this or more

    start_us: int  # the part of its flight that lies within its seller's
    end_us: int
    next_order: int  # past that of every row
    totals: Vec[Total]  # if it is vast
    lowered: Vec[i32]  # the first rows of the fixed groups whose keys are cut to fit
