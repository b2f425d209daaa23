"""The routes: one table, from which both the app and its OpenAPI document are made."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Annotated, Any

import msgspec
from msgspec import Meta
from starlette.datastructures import QueryParams
from starlette.types import Scope

from slotwise.serve import replies, topsort
from slotwise.serve.access import Level
from slotwise.serve.backend import Unavailable
from slotwise.serve.limits import DEFAULT_PAGE, MAX_FOUND, MAX_MESSAGES, MAX_PAGE
from slotwise.serve.service import Service
from solver.inputs.limits import MAX_KEYWORD_ROWS
from solver.inputs.messages import Refusal
from streams.messages import Allocation, inbound, quote

# It is given the request's scope and body, and the level of its key.
Handler = Callable[[Service, Scope, bytes, Level], Awaitable[bytes]]
_encode = msgspec.json.encode


@dataclass(frozen=True)
class Route:
    method: str
    path: str
    level: Level
    handler: Handler
    summary: str
    reply: Any = None
    body: Any = None
    parameters: tuple[tuple[str, Any], ...] = ()
    status: int = 200
    from_pages: bool = False  # whether a page of another site may call it


def _auction(service: Service, scope: Scope, body: bytes, level: Level) -> Awaitable[bytes]:
    return service.auction(body)


def _trial(service: Service, scope: Scope, body: bytes, level: Level) -> Awaitable[bytes]:
    return service.trial(body)


def _events(service: Service, scope: Scope, body: bytes, level: Level) -> Awaitable[bytes]:
    return service.events(body, trusted=level > Level.EVENTS)


def _change(service: Service, scope: Scope, body: bytes, level: Level) -> Awaitable[bytes]:
    return service.change(body)


def _listings(service: Service, scope: Scope, body: bytes, level: Level) -> Awaitable[bytes]:
    return topsort.auctions(service, body)


def _interactions(service: Service, scope: Scope, body: bytes, level: Level) -> Awaitable[bytes]:
    return topsort.events(service, body)


async def _advertiser(service: Service, scope: Scope, body: bytes, level: Level) -> bytes:
    id, query = scope["path_params"]["id"], QueryParams(scope["query_string"])
    after = _number(query, "after", -1, 0, MAX_KEYWORD_ROWS)
    limit = _number(query, "limit", DEFAULT_PAGE, 1, MAX_PAGE)
    is_id = 0 < len(id) <= inbound.MAX_ID_CHARACTERS
    account = await service.backend.account(id, after, limit) if is_id else None
    if account is None:
        raise Refusal("not_found", f"id: must name an advertiser, got {quote(id)}")
    return _encode(replies.page_of(account))


async def _find(service: Service, scope: Scope, body: bytes, level: Level) -> bytes:
    query = QueryParams(scope["query_string"])
    part, limit = query.get("find", ""), _number(query, "limit", 20, 1, MAX_FOUND)
    fits = len(part) <= inbound.MAX_ID_CHARACTERS
    return _encode(replies.Found(await service.backend.find(part, limit) if fits else []))


async def _charges(service: Service, scope: Scope, body: bytes, level: Level) -> bytes:
    query = QueryParams(scope["query_string"])
    limit = _number(query, "limit", DEFAULT_PAGE, 1, MAX_PAGE)
    charges, cursor = await service.backend.charges(query.get("after") or None, limit)
    return b'{"charges":[%b],"next":%b}' % (b",".join(charges), _encode(cursor))


async def _market(service: Service, scope: Scope, body: bytes, level: Level) -> bytes:
    return _encode(service.meter.now())


async def _health(service: Service, scope: Scope, body: bytes, level: Level) -> bytes:
    return _encode(replies.Health("ok"))


async def _readiness(service: Service, scope: Scope, body: bytes, level: Level) -> bytes:
    if trouble := service.backend.trouble():
        raise Unavailable(trouble)
    return _encode(replies.Health("ready"))


def _number(query: QueryParams, name: str, default: int, least: int, most: int) -> int:
    text = query.get(name)
    if not text:
        return default
    if not (text.isascii() and text.isdigit() and len(text) < 10 and least <= int(text) <= most):
        reason = f"{name}: must be a whole number from {least} to {most:,}, got {quote(text)}"
        raise Refusal("invalid_field", reason)
    return int(text)


def _one_or_list(topic: str) -> Any:
    one: Any = inbound.TYPES[inbound.TOPICS[topic][0]]
    for name in inbound.TOPICS[topic][1:]:
        one |= inbound.TYPES[name]
    return one | Annotated[list[one], Meta(max_length=MAX_MESSAGES)]


_PAGED = ("after", str), ("limit", Annotated[int, Meta(ge=1, le=MAX_PAGE)])

# Those of one path stand together.
ROUTES = (
    Route(
        "POST", "/v1/auctions", Level.API, _auction, "Hold an auction", Allocation, inbound.Query
    ),
    Route(
        "POST",
        "/v1/events",
        Level.EVENTS,
        _events,
        "Report wins, clicks, purchases and orders",
        replies.Receipt,
        _one_or_list("events"),
        from_pages=True,
    ),
    Route(
        "POST",
        "/v2/auctions",
        Level.API,
        _listings,
        "Hold auctions for listings, as Topsort does",
        topsort.Results,
        topsort.AuctionsRequest,
        status=201,
    ),
    Route(
        "POST",
        "/v2/events",
        Level.EVENTS,
        _interactions,
        "Report impressions, clicks and purchases, as to Topsort",
        body=topsort.EventsRequest,
        status=204,
        from_pages=True,
    ),
    Route(
        "POST",
        "/v1/advertisers",
        Level.ADMIN,
        _change,
        "Add or change advertisers, set rates, or refund",
        replies.Receipt,
        _one_or_list("advertisers"),
    ),
    Route(
        "GET",
        "/v1/advertisers",
        Level.ADMIN,
        _find,
        "Find advertisers by a part of their id",
        replies.Found,
        parameters=(("find", str), ("limit", Annotated[int, Meta(ge=1, le=MAX_FOUND)])),
    ),
    Route(
        "GET",
        "/v1/advertisers/{id:text}",
        Level.ADMIN,
        _advertiser,
        "Read an advertiser's settings, bids, rates, spend and history",
        replies.AdvertiserPage,
        parameters=(("id", inbound.Id), *_PAGED),
    ),
    Route(
        "GET",
        "/v1/charges",
        Level.ADMIN,
        _charges,
        "Read charges and credits",
        replies.Charges,
        parameters=_PAGED,
    ),
    Route(
        "POST",
        "/v1/trials",
        Level.ADMIN,
        _trial,
        "Try a query: no auction opens and no bid moves",
        Allocation,
        inbound.Query,
    ),
    Route("GET", "/v1/market", Level.ADMIN, _market, "Read running totals", replies.MarketNow),
    Route("GET", "/healthz", Level.NONE, _health, "Whether the server runs", replies.Health),
    Route("GET", "/readyz", Level.NONE, _readiness, "Whether the market answers", replies.Health),
)
