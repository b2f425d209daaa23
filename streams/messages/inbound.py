"""The messages that users send, as they stand in JSON.

These types are the one statement of each field's rule: msgspec enforces them, `reasons` words a
breach of them, and the published schemas are generated from them. Rules that a type cannot state
are in `decoding`.
"""

from typing import Annotated, Any

from msgspec import UNSET, Meta, Struct, UnsetType

from solver.inputs.limits import (
    MAX_AMOUNT_MICROS,
    MAX_BUDGET_MICROS,
    MAX_KEYWORD_ROWS,
    MAX_SLOTS,
    MICROS,
)
from solver.inputs.messages import Match, Pricing, Status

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
Amount = Annotated[float, Meta(ge=0, le=MAX_AMOUNT)] | Annotated[str, Meta(max_length=64)]
Budget = Annotated[float, Meta(ge=0, le=MAX_BUDGET)] | Annotated[str, Meta(max_length=64)]
Ids = Annotated[list[Id], Meta(max_length=MAX_LISTED)]
Qualities = Annotated[dict[Id, Annotated[float, Meta(gt=0, le=1)]], Meta(max_length=MAX_LISTED)]
Time = float | Annotated[str, Meta(max_length=64)]
Integer = int | Annotated[float, Meta(multiple_of=1)]
Decimal = Annotated[str, Meta(max_length=64, pattern=r"^\s*[+-]?[0-9]*\.?[0-9]+\s*$")]
Params = Annotated[dict[Id, float | bool | Text | None], Meta(max_length=256)]


class Keyword(Struct, forbid_unknown_fields=True, gc=False):
    """Pay up to `bid` if `formula` comes true, on queries that match `text`, or else that list
    `category`, or else that list `product`. The ad shows `product`, if there is one."""

    text: Text | None = None
    category: Id | None = None
    product: Id | None = None
    match: Match | None = "broad"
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
    match: Match | None = None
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


class Advertiser(Struct, tag="advertiser", forbid_unknown_fields=True, gc=False):
    """A new advertiser, or a change to one. A field left out is kept; null restores its default."""

    id: Id
    time: Time | None = None
    status: Status | UnsetType | None = UNSET
    budget: Budget | UnsetType | None = UNSET
    daily_budget: Budget | UnsetType | None = UNSET
    start: Time | UnsetType | None = UNSET
    end: Time | UnsetType | None = UNSET
    timezone: Id | UnsetType | None = UNSET
    click: Probability | UnsetType | None = UNSET
    purchase: Probability | UnsetType | None = UNSET
    purchase_without_click: Probability | UnsetType | None = UNSET
    heavyweight: bool | UnsetType | None = UNSET
    click_when: Rules | UnsetType | None = UNSET
    purchase_when: Rules | UnsetType | None = UNSET
    keywords: Keywords | UnsetType | None = UNSET
    remove_keywords: list[Removal] | None = None
    set_keywords: Keywords | None = None
    negative_keywords: list[Negative] | UnsetType | None = UNSET
    program: Program | UnsetType | None = UNSET
    strategy: Id | UnsetType | None = UNSET
    params: Params | UnsetType | None = UNSET


Rate = Fraction | Annotated[list[Fraction], Meta(min_length=1, max_length=MAX_SLOTS)]


class KeywordRates(Struct, forbid_unknown_fields=True, gc=False):
    """The rates of the rows with this target and product: of every formula, unless one is given."""

    text: Text | None = None
    category: Id | None = None
    product: Id | None = None
    match: Match | None = "broad"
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


class Query(Struct, tag="query", gc=False):
    """A page of slots to fill. It needs `text`, `keywords`, `categories` or `products`."""

    id: Id
    time: Time | None = None
    text: Text | None = None
    keywords: dict[Text, Fraction] | None = None
    categories: Ids | None = None
    products: Ids | Qualities | None = None
    exclude: Ids | None = None
    exclude_advertisers: Ids | None = None
    gaps: bool | None = None
    slots: Slot | None = None
    pricing: Pricing | None = None
    floor: Amount | None = None
    context: dict[str, Any] | None = None
    explain: Annotated[list[Id], Meta(max_length=MAX_EXPLAINED)] | None = None
    user: str | Integer | None = None


class Event(Struct, gc=False):
    query_id: Id
    time: Time | None = None
    slot: Slot | None = None
    advertiser: Id | None = None


class Win(Event, tag="win"):
    """An ad was shown. Without `slot` or `advertiser`, the whole page was."""


class Click(Event, tag="click"):
    """The ad named by `slot` or `advertiser` was clicked."""

    user: str | Integer | None = None


class Purchase(Event, tag="purchase"):
    """The ad named by `slot` or `advertiser` led to a purchase."""

    amount: Annotated[float, Meta(ge=0, le=MAX_AMOUNT)] | Decimal | None = None


class Item(Struct, gc=False):
    """One line of an order. `amount` is the line's total."""

    product: Id
    amount: Amount


class Order(Struct, tag="order", gc=False):
    """A user bought these items. Each goes to that user's last click on its product."""

    id: Id
    user: Annotated[str, Meta(min_length=1)] | Integer
    items: Annotated[list[Item], Meta(max_length=MAX_ORDER_ITEMS)]
    time: Time | None = None


TYPES: dict[str, type[Struct]] = {
    "advertiser": Advertiser,
    "rates": Rates,
    "refund": Refund,
    "query": Query,
    "win": Win,
    "click": Click,
    "purchase": Purchase,
    "order": Order,
}
# The types that each input topic carries.
TOPICS: dict[str, tuple[str, ...]] = {
    "advertisers": ("advertiser", "rates", "refund"),
    "queries": ("query",),
    "events": ("win", "click", "purchase", "order"),
}
# On their topics, these may leave `type` out.
IMPLIED_BY_TOPIC = ("advertiser", "query")
