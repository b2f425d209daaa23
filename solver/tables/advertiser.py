"""An advertiser and its rows, and what their indexes stand for.

A campaign is an `Advertiser` too, with rows, a program and an account of its own. The advertiser
that it belongs to is its *seller*, whose account is for the spend of the whole *family*.
"""

from typing import Literal

from solver.auction.offers import Bid, Rule
from solver.native import Array, Span, Struct, Vec, i8, i32, kernel, u8, u32
from solver.tables.account import Account, FormerCaps, Pace, budget_left
from solver.tables.calendar import Zone
from solver.tables.plan import Plan, RowPlan
from solver.tables.terms import Curve, Odds, Terms


class Row(Struct):
    """One row of an advertiser's Keywords table: two cache lines, with no padding."""

    book: i32
    formula: i32
    product: i32  # its book, or 0
    odds: i32  # 0, or the index of those that override the advertiser's
    bid_micros: int
    roi: float
    plan: RowPlan
    maxbid_micros: int
    value_micros: int
    order: i32  # rises in the order that the advertiser listed its rows

    # Its history, which is stored under the same names.
    wins: u32
    clicks: u32
    purchases: u32
    spent_micros: int
    gained_micros: int
    revenue_micros: int


class History(Struct):
    """Of an advertiser, apart from its account. Its fields are stored under the same names."""

    first_seen_us: int
    steps_owed: int  # the steps that it has taken, less the allowance of each second before...
    steps_second: int  # ...this second of arrival time


class Family(Struct):
    """A seller's campaigns. `solver.market.state.campaigns` keeps both lists."""

    targets: Vec[int]
    campaigns: Vec[i32]


class Advertiser(Struct):
    """What an auction reads comes first, so that it spans few cache lines."""

    read_in: int  # the last auction that read it
    weighed_in: int  # the last that compared its offer with the rest of its family's
    parent: i32  # 0 unless it is a campaign, and then 1 + its seller's number
    pace: i32  # 0 unless its program reads a pacing variable, and then 1 + its place in `paces`
    id: Vec[u8]  # a campaign has its seller's, by which it ranks and wins
    mark: int  # of that id: see `solver.tables.listings`
    rows: Vec[Row]  # by the stable key of their book, then of their product
    keys: Vec[int]  # that key, for each row
    bids: Vec[Bid]  # the Bids table of a program: one row for each distinct formula
    odds: Odds
    click_rules: Vec[Rule]
    purchase_rules: Vec[Rule]
    negatives: Vec[i32]  # books; a campaign's own, and then its seller's
    params: Vec[float]  # in the program's order; a string is its symbol, and NULL is NaN

    account: Account
    terms: Terms
    history: History
    plan: Plan

    family: Family
    campaign: Vec[u8]  # its id, if it is one
    former_caps: Vec[FormerCaps]  # oldest first
    own_negatives: int
    purchase_without_click: Curve


class Listing(Struct):
    """What the catalogue says of a product."""

    seller: int  # who may show it: see `solver.tables.listings`
    price: float  # 0 without one
    number: int  # its own in the catalogue, or -1


class Lookups(Struct):
    """What the indexes in rows and advertisers stand for. Programs only read these."""

    relevance: Vec[float]  # by book; 0 unless the query matches it
    quality: Vec[float]  # by a product's book; 1 unless the query says, and 0 if it is excluded
    listings: Vec[Listing]  # by a product's book
    matched_as: Vec[i8]  # by book: an auto book by text alone, or a product's among the listed
    has_listings: bool  # the catalogue has had a product that some row shows
    restricts: bool  # that, or one of the next two. Otherwise `quality` is all there is to it.
    only_listed: bool
    min_quality: float
    text_symbols: Vec[float]  # by book
    marked: Vec[bool]  # by book: format version 1 stored its text, as bare words
    formula_symbols: Vec[float]  # by formula
    advertisers: Span[Advertiser]
    zones: Vec[Zone]
    former_zones: Vec[Zone]  # what each was before it last turned
    paces: Vec[Pace]
    odds: Vec[Odds]  # the first is never used, so that 0 can mean none
    default: Odds  # the market's rates
    default_click: Array[float, Literal[64]]  # what they come to in each slot
    epoch: int  # how often they have been set


@kernel(inline=True)
def seller_of(lookups: Lookups, advertiser: Advertiser) -> Advertiser:
    """Itself, unless it is a campaign."""
    return lookups.advertisers[advertiser.parent - 1] if advertiser.parent else advertiser


@kernel(inline=True)
def pace_of(lookups: Lookups, advertiser: Advertiser) -> Pace:
    """It must have one."""
    return lookups.paces[advertiser.pace - 1]


@kernel
def left_of(lookups: Lookups, advertiser: Advertiser) -> int:
    """The least that its caps, its seller's and the wallet leave, or NO_CAP."""
    zone = lookups.zones[advertiser.terms.zone]
    left = budget_left(advertiser.account, zone)
    if advertiser.parent:
        return min(left, budget_left(seller_of(lookups, advertiser).account, zone))
    return left
