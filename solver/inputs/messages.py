"""What the auction is told, once a message has been validated.

Money is integer micros, time is integer microseconds since the epoch, and keyword text has been
through `solver.words.normalize`. Formulas and programs are still text: the auction reads them.
In an update, UNSET keeps what is there and None restores the default.
"""

from typing import Literal

from msgspec import UNSET, Struct, UnsetType

Match = Literal["exact", "phrase", "broad"]
RowMatch = Literal[Match, "auto"]  # which only a row for a product, and nothing else, can have
Kind = Match | Literal["category", "product", "auto"]
Target = tuple[str, Kind]  # what a book is for: a keyword's text, or an id
Language = Literal["de", "en", "es", "fr", "it", "nl", "pt"]
Pricing = Literal["gsp", "vcg", "first"]
Status = Literal["active", "paused", "removed"]
EventKind = Literal["win", "click", "purchase"]
Probability = float | list[float]
Moment = int | str  # a time, or a date as YYYY-MM-DD
User = int  # a hash of the user's id, below 2**63, or 0 for nobody


class Refusal(Exception):
    """Input that breaks a rule. Whoever raises it has changed nothing."""

    def __init__(self, code: str, reason: str) -> None:
        super().__init__(code, reason)
        self.code = code
        self.reason = reason

    def __str__(self) -> str:
        return self.reason


class Keyword(Struct, omit_defaults=True, gc=False):
    """One row of `keywords` or `set_keywords`. Its target is its text, category or else product."""

    text: str = ""
    match: RowMatch = "broad"
    formula: str = "Click"
    bid_micros: int | UnsetType | None = UNSET
    maxbid_micros: int | UnsetType | None = UNSET
    value_micros: int | UnsetType | None = UNSET
    roi: float | UnsetType | None = UNSET
    click: Probability | UnsetType | None = UNSET
    purchase: Probability | UnsetType | None = UNSET
    product: str | None = None
    category: str | None = None
    click_rate: Probability | UnsetType | None = UNSET
    purchase_rate: Probability | UnsetType | None = UNSET


class Removal(Struct, omit_defaults=True, gc=False):
    """The rows that agree with all that is given here."""

    text: str = ""
    match: RowMatch | None = None
    formula: str | None = None
    product: str | None = None
    category: str | None = None


class Negative(Struct, omit_defaults=True, gc=False):
    text: str
    match: Match = "broad"


class Rule(Struct, gc=False):
    """One entry of `click_when` or `purchase_when`."""

    when: str
    factor: float


class Update(Struct, omit_defaults=True, gc=False):
    """A new advertiser or campaign, or a change to one. `id` is always the advertiser's.

    Keyword edits apply in the order they stand here.
    """

    id: str
    status: Status | UnsetType | None = UNSET
    budget_micros: int | UnsetType | None = UNSET
    daily_budget_micros: int | UnsetType | None = UNSET
    timezone: str | UnsetType | None = UNSET
    click: Probability | UnsetType | None = UNSET
    purchase: Probability | UnsetType | None = UNSET
    purchase_without_click: Probability | UnsetType | None = UNSET
    heavyweight: bool | UnsetType | None = UNSET
    click_when: list[Rule] | UnsetType | None = UNSET
    purchase_when: list[Rule] | UnsetType | None = UNSET
    keywords: list[Keyword] | UnsetType | None = UNSET
    remove_keywords: list[Removal] | None = None
    set_keywords: list[Keyword] | None = None
    negative_keywords: list[Negative] | UnsetType | None = UNSET
    program: str | UnsetType | None = UNSET
    strategy: str | UnsetType | None = UNSET
    params: dict[str, float | str | None] | UnsetType | None = UNSET
    start: Moment | UnsetType | None = UNSET
    end: Moment | UnsetType | None = UNSET
    click_rate: Probability | UnsetType | None = UNSET
    purchase_rate: Probability | UnsetType | None = UNSET
    # A `rates` message has only rates, its own and those of `set_keywords`, where a formula of ""
    # stands for all. With the id "" they are the market's, and so for every shard.
    only_rates: bool = False
    # A campaign has a `name`, and no `timezone`, `heavyweight` or `prepaid`.
    campaign: str = ""
    name: str | UnsetType | None = UNSET
    prepaid: bool | UnsetType | None = UNSET
    trusted: bool = True  # false if a seller wrote it, who must gain nothing by it
    key_version: str | UnsetType | None = UNSET  # an advertiser's, for its seller keys


class Product(Struct, omit_defaults=True, gc=False):
    """A new product of the catalogue, or a change to one. Its texts are as the shop wrote them."""

    id: str
    removed: bool = False  # and then the rest is UNSET
    title: str | UnsetType | None = UNSET
    brand: str | UnsetType | None = UNSET
    categories: list[str] | UnsetType | None = UNSET
    price_micros: int | UnsetType | None = UNSET
    available: bool | UnsetType | None = UNSET
    advertiser: str | UnsetType | None = UNSET
    parent: str | UnsetType | None = UNSET
    image: str | UnsetType | None = UNSET


class Query(Struct, omit_defaults=True, gc=False):
    """A query with the deployment's defaults filled in."""

    id: str
    slots: int
    pricing: Pricing
    floor_micros: int
    text: str = ""
    scores: dict[str, float] | None = None
    context: dict[str, float | str] | None = None
    explain: list[str] | None = None
    user: User = 0
    terms: str = ""  # as `solver.words.terms` writes them, unless the text is plain
    categories: list[str] | None = None
    products: bytes = b""  # MessagePack: their ids, or a map from those to qualities
    exclude: list[str] | None = None
    exclude_advertisers: list[str] | None = None
    gaps: bool = True
    min_quality: float = 0.0
    only_products: bool = False
    search: str = ""  # the text as it was sent, in a market that keeps a history


class Event(Struct, omit_defaults=True, gc=False):
    kind: EventKind
    query_id: str
    slot: int | None = None
    advertiser: str | None = None
    user: User = 0
    amount_micros: int = 0
    allocation: str | None = None  # its id, which tells apart two auctions of one query id
    trusted: bool = True  # false if a shopper could have made up `user`


class OrderItem(Struct, array_like=True, gc=False):
    """One line of an order. An odd line has no product: it only keeps the later lines' numbers."""

    product: str
    amount_micros: int
    advertiser: str = ""


class Order(Struct, omit_defaults=True, gc=False):
    """Known by its user and id together."""

    id: str
    user: User
    items: list[OrderItem]
    placed_us: int | None = None
    trusted: bool = True  # false if a shopper could have made it up


class ReturnItem(Struct, array_like=True, gc=False):
    product: str
    amount_micros: int | None = None  # None for all that is left


class Return(Struct, omit_defaults=True, gc=False):
    """Known by its user and id together."""

    id: str
    user: User
    order_id: str
    items: list[ReturnItem] | None = None  # None for all of the order's


class Refund(Struct, omit_defaults=True, gc=False):
    """It has at most one of `day` and `charged_us`, which say when the money was billed."""

    id: str
    advertiser: str
    amount_micros: int
    query_id: str | None = None
    slot: int | None = None
    reason: str | None = None
    campaign: str = ""
    product: str | None = None
    day: str | None = None  # as YYYY-MM-DD, in the advertiser's time zone
    charge: str | None = None  # the id of the charge that it refunds
    charged_us: int | None = None


class Deposit(Struct, gc=False):
    """Money into an advertiser's wallet, or if negative, out of it."""

    id: str
    advertiser: str
    amount_micros: int
