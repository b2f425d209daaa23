"""Auctions. Fields that would narrow one in a way that slotwise cannot are refused."""

import asyncio
from bisect import bisect
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Raw, Struct

from slotwise.serve.service import Service
from slotwise.serve.topsort.mistakes import Mistake, read, read_body, unsupported, within
from solver.inputs.messages import Refusal
from streams.messages import decode, quote
from streams.messages.inbound import MAX_LISTED, Integer, Label, LooseIds, Text
from streams.messages.values import to_id, to_words

MAX_AUCTIONS = 5
MAX_SLOTS = 40
_SEARCH_CHARACTERS = 2048


class Category(Struct):
    """An entrant may be in any of these, where Topsort asks for all `ids` and all disjunctions."""

    id: Label | Integer | None = None
    ids: LooseIds | None = None
    disjunctions: list[LooseIds] | None = None


class Products(Struct, rename="camel"):
    ids: LooseIds
    quality_scores: (
        Annotated[list[Annotated[float, Meta(gt=0, le=1)]], Meta(max_length=MAX_LISTED)] | None
    ) = None


class GeoTargeting(Struct):
    location: Text | None = None


class _Typed(Struct):
    type: str | None = None


class Listings(_Typed, rename="camel"):
    """`type` is "listings", or "banners", which have no winners. `slots` is from 1 to 40."""

    slots: int | None = None
    search_query: str | None = None
    products: Products | None = None
    category: Category | None = None
    opaque_user_id: str | Integer | None = None
    geo_targeting: GeoTargeting | None = None
    filter: dict[str, Any] | None = None
    demand_sources: list[Any] | None = None


class AuctionsRequest(Struct):
    auctions: list[Listings] = []


class _Unread(Struct):
    auctions: list[Raw] = []


class Listing(Struct, rename="camel"):
    rank: int
    type: Literal["product", "vendor"]
    id: str
    resolved_bid_id: str
    campaign_id: str


class Result(Struct, rename="camel"):
    result_type: Literal["listings", "banners"]
    winners: list[Listing]
    error: bool


class Results(Struct):
    results: list[Result]


class _Winner(Struct):
    advertiser: str
    token: str
    campaign: str | None = None
    product: str | None = None


class _Page(Struct):
    winners: list[_Winner]


_encode = msgspec.json.encode
_read_page = msgspec.json.Decoder(_Page).decode


async def auctions(service: Service, body: bytes, trusted: bool) -> bytes:
    """None is held unless all are valid."""
    if not trusted:
        service.events_key.admit_auctions(1)  # before the body costs anything
    wanted = read_body(body, _Unread).auctions
    if not wanted:
        raise Mistake("missing_auctions", "auctions: must hold an auction")
    if len(wanted) > MAX_AUCTIONS:
        reason = f"auctions: must hold at most {MAX_AUCTIONS}, got {len(wanted):,}"
        raise Mistake("too_many_auctions", reason)
    if not trusted:
        service.events_key.admit_auctions(len(wanted) - 1)
    queries = {}
    for at, auction in enumerate(wanted):
        try:
            if read(auction, _Typed).type != "banners":
                query = _query(read(auction, Listings))
                queries[at] = _encode(query | {"id": service.backend.new_query_id()})
                decode(queries[at], "query")
        except Refusal as refusal:
            raise within(f"auctions[{at}]", refusal) from None
    results = [Result("banners", [], error=False)] * len(wanted)
    allocations = await asyncio.gather(*map(service.auction, queries.values()))
    for at, allocation in zip(queries, allocations, strict=True):
        results[at] = _result(allocation)
    return _encode(Results(results))


def _query(auction: Listings) -> dict[str, Any]:
    if auction.type is None:
        raise Mistake("missing_promotion_type", "type: is required")
    if auction.type != "listings":
        reason = f'type: must be "listings" or "banners", got {quote(auction.type)}'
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
    products = auction.products and _qualities(auction.products)
    categories = auction.category and _categories(auction.category)
    if auction.search_query is None and not (products or categories):
        raise Mistake("no_products", "products: is required, unless there is a search or category")
    return {
        "slots": auction.slots,
        "gaps": False,
        "text": auction.search_query and _first_words(auction.search_query),
        "products": products or None,
        "categories": categories or None,
        "user": auction.opaque_user_id,
        "context": auction.geo_targeting and {"location": auction.geo_targeting.location},
    }


def _first_words(search: str) -> str:
    """As much as a query may hold. Shoppers paste whole paragraphs."""

    def is_too_long(length: int) -> bool:
        try:
            to_words(search[:length], "searchQuery", may_be_empty=True)
        except Refusal:
            return True
        return False

    length = min(len(search), _SEARCH_CHARACTERS)
    if is_too_long(length):
        length = bisect(range(length), False, key=is_too_long) - 1
    return search[:length]


def _qualities(products: Products) -> dict[str, float]:
    ids, scores = products.ids, products.quality_scores
    if scores is None:
        scores = [1.0] * len(ids)
    if len(scores) != len(ids):
        reason = f"products.qualityScores: must hold {len(ids):,} scores, got {len(scores):,}"
        raise Mistake("bad_request", reason)
    # An id that is listed twice keeps its higher score.
    scored = sorted(zip(scores, ids, strict=True), key=lambda pair: pair[0])
    return {to_id(id, "products.ids"): score for score, id in scored if id is not None}


def _categories(category: Category) -> list[str]:
    groups = [[category.id], category.ids or [], *(category.disjunctions or [])]
    ids = [to_id(id, "category") for ids in groups for id in ids if id is not None and id != ""]
    if len(ids) > MAX_LISTED:
        raise Mistake("bad_request", f"category: must name at most {MAX_LISTED:,} categories")
    return ids


def _result(allocation: bytes) -> Result:
    winners = [
        Listing(
            rank,
            "product" if winner.product else "vendor",
            winner.product or winner.advertiser,
            winner.token,
            winner.campaign or winner.advertiser,
        )
        for rank, winner in enumerate(_read_page(allocation).winners, 1)
    ]
    return Result("listings", winners, error=False)
