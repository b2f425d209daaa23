"""What a shard knows of an advertiser that a query asks about, and what the caller is told."""

from typing import Literal

from msgspec import Struct

from solver.inputs.messages import RowMatch

Absence = Literal[
    "paused",
    "removed",
    "not_started",
    "ended",
    "no_keyword",
    "negative_keyword",
    "excluded",
    "unavailable",
    "not_seller",
    "low_quality",
    "out_of_steps",
]
Outcome = Literal[
    "unknown",
    "unanswered",
    "paused",
    "removed",
    "not_started",
    "ended",
    "no_keyword",
    "negative_keyword",
    "out_of_steps",
    "paced",
    "excluded",
    "unavailable",
    "not_seller",
    "low_quality",
    "no_bid",
    "out_of_budget",
    "under_floor",
    "outbid",
    "won",
]
# In the order in which they apply. Those that end in `_rate` are from a `rates` message.
Source = Literal["row_rate", "row", "advertiser_rate", "campaign", "advertiser", "default"]
Level = Literal["wallet", "advertiser", "campaign"]  # whose money: the last two are by their caps
# In the order of the constants in `tables.listings`. The last: it lost to the seller's better one.
ProductOutcome = Literal["unavailable", "not_seller", "low_quality", "excluded", "own_product"]
Want = Literal["value", "maxbid", "price"]
PriceSetter = Literal["own_bid", "floor", "competition", "no_competition"]


class OtherProduct(Struct):
    """One of a seller's products that matched, and that its ad does not show."""

    product: str
    outcome: ProductOutcome


class TextFit(Struct, omit_defaults=True):
    """How an auto row's product fitted the query's text."""

    quality: float
    words: list[str] = []  # those that fitted
    corrections: dict[str, str] = {}  # what was typed, and what that was read as


class OtherCampaign(Struct, omit_defaults=True):
    """One of a seller's campaigns that matched, and that it did not enter with."""

    campaign: str  # empty for the advertiser's own rows
    outcome: Outcome | Literal["own_campaign"]  # the latter: it lost to the seller's better one
    ran_out: Level | None = None


class Standing(Struct, omit_defaults=True):
    """One named advertiser, as its shard saw it in this auction."""

    advertiser: str
    absence: Absence | None = None  # None if it entered
    keyword: str | None = None  # the lead keyword, or the negative that matched
    match: RowMatch | None = None
    offer: bytes = b""  # if it entered, however poor the offer: see `write_alone`
    paced: bool = False  # its program paces a budget, and that held it back
    category: str | None = None
    product: str | None = None
    other_products: list[OtherProduct] = []
    sources: tuple[Source, Source] | None = None  # of its click and purchase chances
    campaign: str | None = None
    other_campaigns: list[OtherCampaign] = []
    tightest: Level | None = None  # what leaves it least, if it has campaigns or a wallet
    fit: TextFit | None = None
    missing: list[Want] = []


class BidRow(Struct):
    formula: str
    value_micros: int


class Explanation(Struct, omit_defaults=True):
    """What happened to one advertiser. Fields that do not bear on the outcome are left out."""

    advertiser: str
    outcome: Outcome
    reason: str  # all of it in a sentence, for people
    keyword: str | None = None  # the lead keyword, or the negative that matched
    match: RowMatch | None = None
    bids: list[BidRow] | None = None  # its bids table, if it entered
    budget_left_micros: int | None = None  # if it entered and has a budget
    slot: int | None = None  # the slot it won, or would have won with `winning_bids`
    winning_bids: list[BidRow] | None = None  # its table, scaled up just enough to win
    price_set_by: PriceSetter | None = None
    rival: str | None = None  # the ad on this page that would take over its slot
    category: str | None = None  # what its lead row matched, if not a keyword
    product: str | None = None  # what its ad shows, or would have
    other_products: list[OtherProduct] = []  # some of them, those that were excluded first
    click: list[float] | None = None  # its chance in each slot, with its product's quality
    click_from: Source | None = None
    purchase: list[float] | None = None  # these two only if its bids depend on a purchase
    purchase_from: Source | None = None
    campaign: str | None = None  # the one that all of the above is about
    other_campaigns: list[OtherCampaign] = []  # some of them, those that made an offer first
    ran_out: Level | None = None  # with `out_of_budget`, if it has campaigns or a wallet
    fit: TextFit | None = None  # if its lead row matched by text alone
    missing: list[Want] = []  # what its strategy needs before it can bid on that row
