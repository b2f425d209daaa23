"""The JSON that the routes under /v1 answer with, beyond the outputs of `streams.messages`."""

from typing import Any

import msgspec
from msgspec import Struct

from solver.auction.explanations.standings import Want
from solver.catalogue.products import StoredProduct
from solver.inputs.limits import MICROS
from solver.inputs.messages import Negative, Probability, RowMatch, Rule
from solver.market.snapshot.accounts import Account, Campaign, Status
from streams.messages import Charge, Outcome


class Error(Struct):
    """Why a whole request was refused."""

    code: str
    reason: str


class Rejected(Struct):
    """A message that changed nothing. `index` is its place in the list, from 0."""

    index: int
    code: str
    reason: str


class Receipt(Struct):
    """A repeat that is silent counts as accepted."""

    accepted: int
    rejects: list[Rejected]


class Charges(Struct):
    """An empty page means that there are no more yet."""

    charges: list[Charge]
    next: str


class Outcomes(Struct):
    """An empty page means that there are no more yet."""

    outcomes: list[Outcome]
    next: str


class Found(Struct):
    """`next` is null on the last page."""

    advertisers: list[str]
    next: str | None


class ListedProduct(Struct):
    """A product of the catalogue. What it was not given is null."""

    id: str
    available: bool
    price_micros: int | None
    categories: list[str]
    title: str | None
    brand: str | None
    advertiser: str | None
    parent: str | None
    image: str | None


class Products(Struct):
    """In the order of their ids. `next` is null on the last page."""

    products: list[ListedProduct]
    next: str | None


class Chances(Struct):
    """Those that a `rates` message has laid over the declared ones."""

    click: Probability | None = None
    purchase: Probability | None = None


class Row(Struct):
    """A keyword row with its present bid, and its history."""

    text: str | None = None
    category: str | None = None
    product: str | None = None
    match: RowMatch = "broad"
    formula: str = "Click"
    bid_micros: int | None = None
    maxbid_micros: int | None = None
    value_micros: int | None = None
    roi: float | None = None
    click: Probability | None = None
    purchase: Probability | None = None
    rates: Chances | None = None
    impressions: int = 0
    clicks: int = 0
    purchases: int = 0
    spent_micros: int = 0
    gained_micros: int = 0
    revenue_micros: int = 0


class AdvertiserPage(Struct):
    """An advertiser as it now stands, with one page of its `rows`. `next` is null on the last.

    With `campaign`, all but `id` and `balance_micros` is that campaign's own.
    """

    id: str
    status: Status
    spent_micros: int
    spent_today_micros: int
    budget_left_micros: int | None
    behind_pace_micros: int | None
    paced_bid_micros: int | None
    rows: int
    next: str | None
    keywords: list[Row]
    budget_micros: int | None = None
    daily_budget_micros: int | None = None
    timezone: str = "UTC"
    start: float | str | None = None
    end: float | str | None = None
    click: Probability | None = None
    purchase: Probability | None = None
    purchase_without_click: Probability | None = None
    rates: Chances | None = None
    heavyweight: bool = False
    click_when: list[Rule] = []
    purchase_when: list[Rule] = []
    negative_keywords: list[Negative] = []
    strategy: str | None = None
    program: str | None = None
    params: dict[str, float | str | None] = {}
    prepaid: bool = False
    balance_micros: int = 0
    campaigns: list[Campaign] = []
    campaign: str | None = None
    name: str | None = None
    floor_micros: int = 0
    missing: list[Want] = []


class Latency(Struct):
    median: float
    p99: float


class RecentReject(Struct):
    time: float
    code: str
    reason: str


class MarketNow(Struct):
    """Running totals since this server `started`. Only `billed_micros` counts other servers."""

    time: float
    started: float
    trouble: str | None
    queries: int
    slots_offered: int
    slots_filled: int
    events: int
    billed_micros: int
    rejects: int
    shed: int
    latency_ms: Latency | None
    recent_rejects: list[RecentReject]


class Health(Struct):
    status: str


def product_of(product: StoredProduct) -> ListedProduct:
    given = {name: getattr(product, name) for name in ListedProduct.__struct_fields__}
    fields: dict[str, Any] = {name: None if each == "" else each for name, each in given.items()}
    return ListedProduct(**fields)


def page_of(account: Account) -> AdvertiserPage:
    state = account.state
    fields = _given(state.update)
    rows = [_given(keyword) for keyword in fields.get("keywords", ())]
    for history in state.history:
        rows[history.row] |= history._asdict() | {"impressions": history.wins}
    negatives = [_given(negative) for negative in fields.get("negative_keywords", ())]
    for each in (*rows, *negatives):
        # Text that the first release stored starts with a mark.
        each["text"] = each["text"].lstrip("\0") or None
    for each in (*rows, fields):
        rates = each.get("click_rate"), each.get("purchase_rate")
        each["rates"] = None if rates == (None, None) else Chances(*rates)
    for name in ("start", "end"):
        if isinstance(fields.get(name), int):
            fields[name] /= MICROS
    fields |= msgspec.structs.asdict(account) | {
        "spent_micros": state.spent_micros,
        "campaign": state.update.campaign or None,
        "next": None if account.next is None else str(account.next),
        "keywords": rows,
        "negative_keywords": negatives,
    }
    return msgspec.convert(fields, AdvertiserPage, from_attributes=True)


def _given(struct: Struct) -> dict[str, Any]:
    fields = msgspec.structs.asdict(struct).items()
    return {name: value for name, value in fields if value not in (None, msgspec.UNSET)}
