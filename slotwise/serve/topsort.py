"""Topsort's listings API, put into slotwise's messages. docs/topsort.md has the mapping.

Fields that would narrow an auction in a way that slotwise cannot are refused. Those that only
describe a page or a device are passed over, as are unknown ones.
"""

import asyncio
from decimal import Decimal
from typing import Annotated, Any, Literal, TypeVar

import msgspec
from msgspec import Meta, Struct

from slotwise.serve.backend import Unavailable
from slotwise.serve.bodies import JSON_ERRORS
from slotwise.serve.limits import MAX_MESSAGES, PAGE_MESSAGES
from slotwise.serve.service import Service
from solver.inputs.messages import Refusal
from streams.messages import decode, quote
from streams.messages.inbound import MAX_AMOUNT, MAX_LISTED, MAX_ORDER_ITEMS, Id, Ids, Text

MAX_AUCTIONS = 5
MAX_SLOTS = 40
T = TypeVar("T")


class Mistake(Refusal):
    """A refusal whose code is one of Topsort's."""


class TopsortError(Struct, rename="camel"):
    err_code: str
    message: str


class Category(Struct):
    id: Id | None = None
    ids: Ids | None = None
    disjunctions: list[Ids] | None = None


class Products(Struct, rename="camel"):
    ids: Ids
    quality_scores: (
        Annotated[list[Annotated[float, Meta(gt=0, le=1)]], Meta(max_length=MAX_LISTED)] | None
    ) = None


class GeoTargeting(Struct):
    location: Text


class Listings(Struct, rename="camel"):
    """`type` must be "listings", and `slots` from 1 to 40."""

    type: str | None = None
    slots: int | None = None
    search_query: Text | None = None
    products: Products | None = None
    category: Category | None = None
    opaque_user_id: str | None = None
    geo_targeting: GeoTargeting | None = None
    filter: dict[str, Any] | None = None
    demand_sources: list[Any] | None = None


class AuctionsRequest(Struct):
    auctions: list[Listings] = []


class Listing(Struct, rename="camel"):
    rank: int
    type: Literal["product", "vendor"]
    id: str
    resolved_bid_id: str
    campaign_id: str


class Result(Struct, rename="camel"):
    result_type: Literal["listings"]
    winners: list[Listing]
    error: bool


class Results(Struct):
    results: list[Result]


class Interaction(Struct, rename="camel"):
    """An impression or a click. Without a `resolvedBidId` it is organic, and is passed over."""

    id: str
    occurred_at: str
    opaque_user_id: str
    resolved_bid_id: str | None = None
    additional_attribution: dict[str, Any] | None = None


class Bought(Struct, rename="camel"):
    product_id: Id
    unit_price: Annotated[float, Meta(ge=0, le=MAX_AMOUNT)]
    quantity: int = 1


class Sale(Struct, rename="camel"):
    id: Id
    occurred_at: str
    opaque_user_id: str
    items: Annotated[list[Bought], Meta(max_length=MAX_ORDER_ITEMS)]


class EventsRequest(Struct):
    impressions: list[Interaction] | None = None
    clicks: list[Interaction] | None = None
    purchases: list[Sale] | None = None
    pageviews: list[Any] | None = None


class _Winner(Struct):
    advertiser: str
    token: str
    product: str | None = None


class _Page(Struct):
    winners: list[_Winner]


_encode = msgspec.json.encode
_read_page = msgspec.json.Decoder(_Page).decode
# An ad whose window has closed is no mistake of the sender's, and may be a retry.
_TOO_LATE = ("late_event", "unknown_query", "no_winner")


def error(status: int, refusal: Refusal) -> bytes:
    if refusal.code in ("unauthorized", "forbidden"):
        code = "invalid_api_key"
    else:
        code = "internal_server_error" if status >= 500 else _code_of(refusal)
    return _encode(TopsortError(code, refusal.reason))


async def auctions(service: Service, body: bytes) -> bytes:
    """None is held unless all are valid."""
    wanted = _read(body, AuctionsRequest).auctions
    if not wanted:
        raise Mistake("missing_auctions", "auctions: must hold an auction")
    if len(wanted) > MAX_AUCTIONS:
        reason = f"auctions: must hold at most {MAX_AUCTIONS}, got {len(wanted):,}"
        raise Mistake("too_many_auctions", reason)
    queries = []
    for at, auction in enumerate(wanted):
        try:
            queries.append(_encode(_query(auction) | {"id": service.backend.new_query_id()}))
            decode(queries[-1], "query")
        except Refusal as refusal:
            reason = refusal.reason.replace("text:", "searchQuery:", 1)
            raise Mistake(_code_of(refusal), f"auctions[{at}].{reason}") from None
    allocations = await asyncio.gather(*map(service.auction, queries))
    return _encode(Results([_result(allocation) for allocation in allocations]))


async def events(service: Service, body: bytes, trusted: bool) -> bytes:
    """One wrong event is reported, and the others count: a client does not send them again."""
    request = _read(body, EventsRequest)
    lists = msgspec.structs.astuple(request)
    if all(each is None for each in lists):
        raise Mistake("empty_request", "body: needs impressions, clicks, purchases or pageviews")
    most = MAX_MESSAGES if trusted else PAGE_MESSAGES
    if sum(len(each or ()) for each in lists) > most:
        raise Refusal("too_large", f"body: must hold at most {most:,} events")
    messages: list[tuple[str, bytes | Refusal]] = []
    for name, kind in (("impressions", "win"), ("clicks", "click")):
        for at, seen in enumerate(getattr(request, name) or ()):
            if seen.resolved_bid_id:
                messages.append((f"{name}[{at}]", _event(service, kind, seen, trusted)))
            if seen.additional_attribution:
                messages.append((f"{name}[{at}]", unsupported("additionalAttribution")))
    for at, sale in enumerate(request.purchases or ()):
        messages.append((f"purchases[{at}]", _order(service, sale, trusted)))
    refusals = await service.submit("event", [message for _, message in messages])
    if any(refusal and refusal.code == "overloaded" for refusal in refusals):
        raise Unavailable("the market is overloaded")
    for (path, _), refusal in zip(messages, refusals, strict=True):
        if refusal and refusal.code not in _TOO_LATE:
            reason = f"{path}.{refusal.reason}; the valid events were counted"
            raise Mistake(_code_of(refusal), reason)
    return b""


def unsupported(what: str) -> Mistake:
    return Mistake("bad_request", f"{what}: is not supported by slotwise")


def _code_of(refusal: Refusal) -> str:
    return refusal.code if isinstance(refusal, Mistake) else "bad_request"


def _read(body: bytes, kind: type[T]) -> T:
    if not body.strip():
        raise Mistake("empty_request", "body: must not be empty")
    try:
        return msgspec.json.decode(body, type=kind)
    except JSON_ERRORS as problem:
        raise Mistake("bad_request", f"body: {problem}") from None


def _query(auction: Listings) -> dict[str, Any]:
    if auction.type is None:
        raise Mistake("missing_promotion_type", 'type: is required, and must be "listings"')
    if auction.type != "listings":
        reason = f'type: only "listings" is supported by slotwise, got {quote(auction.type)}'
        raise Mistake("invalid_promotion_type", reason)
    if auction.slots is None:
        raise Mistake("missing_slots", "slots: is required")
    if not 1 <= auction.slots <= MAX_SLOTS:
        code = "too_few_slots" if auction.slots < 1 else "bad_request"
        raise Mistake(code, f"slots: must be from 1 to {MAX_SLOTS}, got {quote(auction.slots)}")
    if auction.demand_sources:
        raise Mistake("invalid_demand_source", unsupported("demandSources").reason)
    if auction.filter and auction.filter.get("attributes"):
        raise unsupported("filter")
    if auction.products and auction.category:
        raise Mistake("bad_request", "category: must not be sent with products")
    if auction.search_query is None and not (auction.products or auction.category):
        raise Mistake("no_products", "products: is required, unless there is a search or category")
    return {
        "slots": auction.slots,
        "gaps": False,
        "text": auction.search_query,
        "products": auction.products and _qualities(auction.products),
        "categories": auction.category and _categories(auction.category),
        "user": auction.opaque_user_id or None,
        "context": auction.geo_targeting and {"location": auction.geo_targeting.location},
    }


def _qualities(products: Products) -> dict[str, float]:
    ids, scores = products.ids, products.quality_scores
    if not ids:
        raise Mistake("no_products", "products.ids: must hold an id")
    if scores is None:
        return dict.fromkeys(ids, 1.0)
    if len(scores) != len(ids):
        reason = f"products.qualityScores: must hold {len(ids):,} scores, got {len(scores):,}"
        raise Mistake("bad_request", reason)
    # An id that is listed twice keeps its higher score.
    return {id: score for score, id in sorted(zip(scores, ids, strict=True))}


def _categories(category: Category) -> list[str]:
    """A product must be in one category of each group. A row has one, so one group can be met."""
    singles = dict.fromkeys([category.id] if category.id else []) | dict.fromkeys(
        category.ids or ()
    )
    groups = [[id] for id in singles] + (category.disjunctions or [])
    if len(groups) > 1:
        advice = "; send one id, or one disjunction"
        raise Mistake("bad_request", unsupported("category (all of several)").reason + advice)
    if not (groups and groups[0]):
        raise Mistake("bad_request", "category: must name a category")
    return groups[0]


def _result(allocation: bytes) -> Result:
    winners = [
        Listing(
            rank,
            "product" if winner.product else "vendor",
            winner.product or winner.advertiser,
            winner.token,
            winner.advertiser,
        )
        for rank, winner in enumerate(_read_page(allocation).winners, 1)
    ]
    return Result("listings", winners, error=False)


def _event(service: Service, kind: str, seen: Interaction, trusted: bool) -> bytes | Refusal:
    fields = {"type": kind, "token": seen.resolved_bid_id, "user": seen.opaque_user_id or None}
    event = service.resolved(_encode(fields), trusted)
    if isinstance(event, bytes) or event.code in _TOO_LATE:
        return event
    return Mistake("resolved_bid_id_not_found", event.reason.replace("token", "resolvedBidId", 1))


def _order(service: Service, sale: Sale, trusted: bool) -> bytes | Refusal:
    if not sale.items:
        return Mistake("no_purchase_items", "items: must hold an item")
    if not sale.opaque_user_id:
        return Mistake("bad_request", "opaqueUserId: must not be empty")
    items = []
    for at, item in enumerate(sale.items):
        if item.quantity < 1:
            reason = f"items[{at}].quantity: must be at least 1, got {quote(item.quantity)}"
            return Mistake("purchase_item_quantity_less_or_equal_than_zero", reason)
        amount = Decimal(repr(item.unit_price)) * item.quantity
        items.append({"product": item.product_id, "amount": str(amount)})
    order = {"type": "order", "id": sale.id, "user": sale.opaque_user_id, "items": items}
    return service.resolved(_encode(order), trusted)
