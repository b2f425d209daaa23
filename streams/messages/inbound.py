"""The messages that users send, as they stand in JSON.

These types are the one statement of each field's rule: msgspec enforces them, `reasons` words a
breach of them, and the published schemas are generated from them. Rules that a type cannot state
are in `decoding` and the readers that it calls.
"""

from typing import Annotated, Any, Literal

from msgspec import UNSET, Meta, Struct, UnsetType

from solver.inputs.limits import (
    MAX_AMOUNT_MICROS,
    MAX_BUDGET_MICROS,
    MAX_KEYWORD_ROWS,
    MAX_PRODUCT_CATEGORIES,
    MAX_SLOTS,
    MICROS,
)
from solver.inputs.messages import Match, Pricing, RowMatch, Status

MAX_MESSAGE_BYTES = 1_000_000
MAX_NESTING = 32
MAX_ID_CHARACTERS = 256
MAX_EXPLAINED = 100
MAX_LISTED = 10_000
MAX_BUDGET = MAX_BUDGET_MICROS // MICROS
MAX_ORDER_ITEMS = 10_000
MAX_AMOUNT = MAX_AMOUNT_MICROS // MICROS

Id = Annotated[str, Meta(min_length=1, max_length=MAX_ID_CHARACTERS)]
Text = Annotated[str, Meta(max_length=2048)]
Formula = Annotated[str, Meta(min_length=1, max_length=2048)]
Program = Annotated[str, Meta(min_length=1, max_length=32_768)]
# Read as a float because JSON has one kind of number, and data frames write slot 1 as 1.0.
Slot = Annotated[float, Meta(ge=1, le=MAX_SLOTS, multiple_of=1)]
Fraction = Annotated[float, Meta(ge=0, le=1)]
Probability = Fraction | Annotated[list[Fraction], Meta(max_length=MAX_SLOTS)]
_Short = Annotated[str, Meta(max_length=64)]  # an amount, a time or a date
Amount = Annotated[float, Meta(ge=0, le=MAX_AMOUNT)] | _Short
SignedAmount = Annotated[float, Meta(ge=-MAX_AMOUNT, le=MAX_AMOUNT)] | _Short
Budget = Annotated[float, Meta(ge=0, le=MAX_BUDGET)] | _Short
Ids = Annotated[list[Id], Meta(max_length=MAX_LISTED)]
Qualities = Annotated[dict[Id, Annotated[float, Meta(gt=0, le=1)]], Meta(max_length=MAX_LISTED)]
Time = float | _Short
Integer = int | Annotated[float, Meta(multiple_of=1)]
Decimal = Annotated[str, Meta(max_length=64, pattern=r"^\s*[+-]?[0-9]*\.?[0-9]+\s*$")]
# A `Time` that has the look of one, so that other strings are of another type.
_SECONDS_OR_RFC_3339 = r"^([0-9]+(\.[0-9]+)?|[0-9-]{10}[Tt ][0-9:.]{8,}([Zz]|[+-][0-9:]{4,5}))$"
Timestamp = float | Annotated[str, Meta(max_length=64, pattern=_SECONDS_OR_RFC_3339)]
# An integer stands for its digits, and null for nothing.
LooseId = Id | Integer | None
LooseIds = Annotated[list[LooseId], Meta(max_length=MAX_LISTED)]
# PHP has one type for lists and objects, and writes it as a list when it is empty.
EmptyObject = Annotated[list[None], Meta(max_length=0)]
Params = Annotated[dict[Id, float | bool | Text | None], Meta(max_length=256)] | EmptyObject
Shopper = Annotated[str, Meta(min_length=1)] | Integer
Label = Annotated[str, Meta(max_length=MAX_ID_CHARACTERS)]


class Keyword(Struct, forbid_unknown_fields=True, gc=False):
    """Pay up to `bid` if `formula` comes true, on queries that match `text`, or else that list
    `category`, or else that list `product`. The ad shows `product`, if there is one. With
    the match "auto", it is also for the queries that the product fits by the catalogue."""

    text: Text | None = None
    category: Id | None = None
    product: Id | None = None
    match: RowMatch | None = "broad"
    formula: Formula | None = "Click"
    bid: Amount | UnsetType | None = UNSET
    maxbid: Amount | UnsetType | None = UNSET
    value: Amount | UnsetType | None = UNSET
    roi: Annotated[float, Meta(ge=0)] | UnsetType | None = UNSET
    click: Probability | UnsetType | None = UNSET
    purchase: Probability | UnsetType | None = UNSET


class Removal(Struct, forbid_unknown_fields=True, gc=False):
    """The rows that agree with every field given. It needs `text`, `category` or `product`."""

    text: Text | None = None
    category: Id | None = None
    product: Id | None = None
    match: RowMatch | None = None
    formula: Formula | None = None


class Negative(Struct, forbid_unknown_fields=True, gc=False):
    """Stay out of the queries that match `text`."""

    text: Text
    match: Match | None = "broad"


class Rule(Struct, forbid_unknown_fields=True, gc=False):
    """Scale a probability by `factor` on pages where the formula `when` is true."""

    when: Formula
    # With at most 64 rules, the product of the factors stays finite.
    factor: Annotated[float, Meta(ge=0, le=1000)]


Keywords = Annotated[list[Keyword], Meta(max_length=MAX_KEYWORD_ROWS)]
Rules = Annotated[list[Rule], Meta(max_length=64)]


class Bidder(Struct, kw_only=True, forbid_unknown_fields=True, gc=False):
    """The fields that advertisers and campaigns share."""

    id: Id
    time: Time | None = None
    status: Status | UnsetType | None = UNSET
    budget: Budget | UnsetType | None = UNSET
    daily_budget: Budget | UnsetType | None = UNSET
    start: Time | UnsetType | None = UNSET
    end: Time | UnsetType | None = UNSET
    click: Probability | UnsetType | None = UNSET
    purchase: Probability | UnsetType | None = UNSET
    purchase_without_click: Probability | UnsetType | None = UNSET
    click_when: Rules | UnsetType | None = UNSET
    purchase_when: Rules | UnsetType | None = UNSET
    keywords: Keywords | UnsetType | None = UNSET
    remove_keywords: list[Removal] | None = None
    set_keywords: Keywords | None = None
    negative_keywords: list[Negative] | UnsetType | None = UNSET
    program: Program | UnsetType | None = UNSET
    strategy: Id | UnsetType | None = UNSET
    params: Params | UnsetType | None = UNSET


class Advertiser(Bidder, tag="advertiser", kw_only=True):
    """A new advertiser, or a change to one. A field left out is kept; null restores its default."""

    timezone: Id | UnsetType | None = UNSET
    heavyweight: bool | UnsetType | None = UNSET
    prepaid: bool | UnsetType | None = UNSET
    key_version: Label | UnsetType | None = UNSET


class Campaign(Bidder, tag="campaign", kw_only=True):
    """A new campaign of an advertiser that exists, or a change to one, by the same rules."""

    advertiser: Id
    name: Label | UnsetType | None = UNSET
    trusted: bool | None = None


class Product(Struct, tag="product", forbid_unknown_fields=True, gc=False):
    """A new product of the catalogue, or a change to one, by the same rules."""

    id: Id
    time: Time | None = None
    status: Literal["active", "removed"] | None = None
    title: Text | UnsetType | None = UNSET
    brand: Label | UnsetType | None = UNSET
    categories: Annotated[list[Id], Meta(max_length=MAX_PRODUCT_CATEGORIES)] | UnsetType | None = (
        UNSET
    )
    price: Amount | UnsetType | None = UNSET
    available: bool | UnsetType | None = UNSET
    advertiser: Id | UnsetType | None = UNSET
    parent: Id | UnsetType | None = UNSET
    image: Text | UnsetType | None = UNSET


Rate = Fraction | Annotated[list[Fraction], Meta(min_length=1, max_length=MAX_SLOTS)]


class KeywordRates(Struct, forbid_unknown_fields=True, gc=False):
    """The rates of the rows with this target and product: of every formula, unless one is given."""

    text: Text | None = None
    category: Id | None = None
    product: Id | None = None
    match: RowMatch | None = "broad"
    formula: Formula | None = None
    click: Rate | UnsetType | None = UNSET
    purchase: Rate | UnsetType | None = UNSET


class Rates(Struct, tag="rates", forbid_unknown_fields=True, gc=False):
    """A model's chances, which lie over the declared ones until null lifts them.

    Without `advertiser` they are the market's default.
    """

    advertiser: Id | None = None
    time: Time | None = None
    click: Rate | UnsetType | None = UNSET
    purchase: Rate | UnsetType | None = UNSET
    keywords: Annotated[list[KeywordRates], Meta(max_length=MAX_KEYWORD_ROWS)] | None = None


class Refund(Struct, tag="refund", forbid_unknown_fields=True, gc=False):
    """Give an advertiser back some of what it was billed. Sending it again is harmless."""

    id: Id
    advertiser: Id
    amount: Amount
    time: Time | None = None
    query_id: Id | None = None
    slot: Slot | None = None
    reason: Text | None = None
    campaign: Id | None = None
    product: Id | None = None
    day: _Short | None = None
    charge: Id | None = None
    charge_time: Time | None = None


class Deposit(Struct, tag="deposit", forbid_unknown_fields=True, gc=False):
    """Put money into an advertiser's wallet, or take some out. Sending it again is harmless."""

    id: Id
    advertiser: Id
    amount: SignedAmount
    time: Time | None = None


class Query(Struct, tag="query", gc=False):
    """A page of slots to fill. It needs `text`, `keywords`, `categories` or `products`."""

    id: Id
    time: Time | None = None
    text: Text | None = None
    keywords: dict[Text, Fraction] | EmptyObject | None = None
    categories: LooseIds | None = None
    products: LooseIds | Qualities | None = None
    exclude: LooseIds | None = None
    exclude_advertisers: LooseIds | None = None
    min_quality: Fraction | None = None
    only_products: bool | None = None
    gaps: bool | None = None
    slots: Slot | None = None
    pricing: Pricing | None = None
    floor: Amount | None = None
    context: dict[str, Any] | EmptyObject | None = None
    explain: Annotated[list[LooseId], Meta(max_length=MAX_EXPLAINED)] | None = None
    user: str | Integer | None = None


class Event(Struct, gc=False):
    query_id: Id
    time: Time | None = None
    slot: Slot | None = None
    advertiser: Id | None = None
    allocation_id: Label | None = None


class Win(Event, tag="win"):
    """An ad was shown. Without `slot` or `advertiser`, the whole page was."""


class Click(Event, tag="click"):
    """The ad named by `slot` or `advertiser` was clicked."""

    user: str | Integer | None = None
    trusted: bool | None = None


class Purchase(Event, tag="purchase"):
    """The ad named by `slot` or `advertiser` led to a purchase."""

    amount: Annotated[float, Meta(ge=0, le=MAX_AMOUNT)] | Decimal | None = None


class Item(Struct, gc=False):
    """One line of an order. `amount` is the line's total. One that does not fit is passed over."""

    product: Label | Integer | None = None
    amount: float | str | None = None
    advertiser: Label | None = None


class Order(Struct, tag="order", gc=False):
    """A user bought these items. Each goes to that user's last click on its product."""

    id: Id
    user: Shopper
    items: Annotated[list[Item], Meta(max_length=MAX_ORDER_ITEMS)]
    time: Time | None = None
    placed: Timestamp | None = None
    trusted: bool | None = None


class ReturnedItem(Struct, gc=False):
    """A product as it was ordered. Without `amount`, all that is left of it came back.

    One without a product is passed over.
    """

    product: Label | Integer | None = None
    amount: Amount | None = None


class Return(Struct, tag="return", gc=False):
    """A user sent back these items of an order, or without `items`, all of it."""

    id: Id
    order_id: Id
    user: Shopper
    items: Annotated[list[ReturnedItem], Meta(max_length=MAX_ORDER_ITEMS)] | None = None
    time: Time | None = None


TYPES: dict[str, type[Struct]] = {
    "advertiser": Advertiser,
    "campaign": Campaign,
    "product": Product,
    "rates": Rates,
    "deposit": Deposit,
    "refund": Refund,
    "query": Query,
    "win": Win,
    "click": Click,
    "purchase": Purchase,
    "order": Order,
    "return": Return,
}
# The types that each input topic carries.
TOPICS: dict[str, tuple[str, ...]] = {
    "advertisers": ("advertiser", "campaign", "product", "rates", "deposit", "refund"),
    "queries": ("query",),
    "events": ("win", "click", "purchase", "order", "return"),
}
# On their topics, these may leave `type` out.
IMPLIED_BY_TOPIC = ("advertiser", "query")
