"""The routes: one table, from which both the app and its OpenAPI document are made."""

from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta
from starlette.datastructures import QueryParams
from starlette.responses import Response, StreamingResponse
from starlette.types import Receive, Scope, Send

from agents.history import reports, statements
from slotwise.serve import refunds, replies, reporting, topsort
from slotwise.serve.access import Level
from slotwise.serve.backend import Download, Unavailable, trouble_of
from slotwise.serve.limits import DEFAULT_PAGE, MAX_FOUND, MAX_MESSAGES, MAX_PAGE
from slotwise.serve.service import Service
from solver.inputs.limits import MAX_KEYWORD_ROWS
from solver.inputs.messages import Refusal
from streams.messages import Allocation, inbound, quote

# It is given the request's scope and body, and the level of its key. Bytes are a reply's body.
Handler = Callable[[Service, Scope, bytes, Level], Awaitable[bytes | Response]]
_MEDIA_TYPES = {"json": "application/json", "csv": "text/csv"}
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
    strict: bool = False  # whether it refuses unknown parameters, as all do that came after 0.2


class _Attachment(StreamingResponse):
    def __init__(self, download: Download, name: str, media_type: str) -> None:
        headers = {
            "content-length": str(download.size),
            "content-disposition": f'attachment; filename="{name}"',
            "cache-control": "no-store",
        }
        super().__init__(download.chunks, headers=headers, media_type=media_type)
        self._close = download.close

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            await super().__call__(scope, receive, send)
        finally:
            self._close()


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
    return topsort.events(service, body, trusted=level > Level.EVENTS)


async def _advertiser(service: Service, scope: Scope, body: bytes, level: Level) -> bytes:
    id, query = scope["path_params"]["id"], QueryParams(scope["query_string"])
    after = _number(query, "after", -1, 0, MAX_KEYWORD_ROWS)
    limit = _number(query, "limit", DEFAULT_PAGE, 1, MAX_PAGE)
    campaign, most = query.get("campaign", ""), inbound.MAX_ID_CHARACTERS
    are_ids = 0 < len(id) <= most and len(campaign) <= most
    account = await service.backend.account(id, after, limit, campaign) if are_ids else None
    if account is None and campaign:
        reason = f"campaign: must name a campaign of {quote(id)}, got {quote(campaign)}"
        raise Refusal("not_found", reason)
    if account is None:
        raise Refusal("not_found", f"id: must name an advertiser, got {quote(id)}")
    return _encode(replies.page_of(account))


async def _find(service: Service, scope: Scope, body: bytes, level: Level) -> bytes:
    query = QueryParams(scope["query_string"])
    part, limit = query.get("find", ""), _number(query, "limit", 20, 1, MAX_FOUND)
    after = _after_id(query["after"]) if query.get("after") else None
    fits = len(part) <= inbound.MAX_ID_CHARACTERS
    ids = await service.backend.find(part, limit + 1, after) if fits else []
    if len(ids) <= limit:
        return _encode(replies.Found(ids, None))
    # The id that is just `part` stands before its place in the order, so it marks none.
    last = "" if ids[limit - 1] == part else ids[limit - 1]
    return _encode(replies.Found(ids[:limit], "x" + last.encode().hex()))


def _after_id(cursor: str) -> str:
    with suppress(ValueError):
        id = bytes.fromhex(cursor[1:]).decode()
        if cursor[0] == "x" and len(id) <= inbound.MAX_ID_CHARACTERS:
            return id
    reason = f"after: must be a `next` that this market gave, got {quote(cursor)}"
    raise Refusal("invalid_field", reason)


async def _charges(service: Service, scope: Scope, body: bytes, level: Level) -> bytes:
    query = QueryParams(scope["query_string"])
    limit = _number(query, "limit", DEFAULT_PAGE, 1, MAX_PAGE)
    after, advertiser = query.get("after") or None, query.get("advertiser")
    if advertiser is not None and not 0 < len(advertiser) <= inbound.MAX_ID_CHARACTERS:
        raise Refusal("invalid_field", f"advertiser: must be an id, got {quote(advertiser)}")
    charges, cursor = await service.backend.charges(after, limit, advertiser)
    return b'{"charges":[%b],"next":%b}' % (b",".join(charges), _encode(cursor))


async def _outcomes(service: Service, scope: Scope, body: bytes, level: Level) -> bytes:
    query = QueryParams(scope["query_string"])
    limit = _number(query, "limit", DEFAULT_PAGE, 1, MAX_PAGE)
    outcomes, cursor = await service.backend.outcomes(query.get("after") or None, limit)
    return b'{"outcomes":[%b],"next":%b}' % (b",".join(outcomes), _encode(cursor))


def _report(service: Service, scope: Scope, body: bytes, level: Level) -> Awaitable[Response]:
    return _from_history(service, scope, reporting.report)


def _statement(service: Service, scope: Scope, body: bytes, level: Level) -> Awaitable[Response]:
    return _from_history(service, scope, reporting.statement)


async def _from_history(service: Service, scope: Scope, make: reporting.Make) -> Response:
    given = dict(QueryParams(scope["query_string"]))
    if (format := given.pop("format", "json")) not in _MEDIA_TYPES:
        raise Refusal("invalid_field", f"format: must be json or csv, got {quote(format)}")
    page = await service.reporter.make(make, given, format == "csv")
    headers = {"slotwise-next": page.next} if page.next else {}
    return Response(page.body, headers=headers, media_type=_MEDIA_TYPES[format])


async def _refund(service: Service, scope: Scope, body: bytes, level: Level) -> bytes:
    return _encode(await refunds.refund_charge(service.backend, body))


async def _backup(service: Service, scope: Scope, body: bytes, level: Level) -> Response:
    return _Attachment(await service.backend.backup(), "slotwise-backup.tar", "application/x-tar")


async def _market(service: Service, scope: Scope, body: bytes, level: Level) -> bytes:
    return _encode(service.meter.now())


async def _health(service: Service, scope: Scope, body: bytes, level: Level) -> bytes:
    return _encode(replies.Health("ok"))


async def _readiness(service: Service, scope: Scope, body: bytes, level: Level) -> bytes:
    if trouble := trouble_of(service.backend):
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
_FORMAT = "format", Literal["json", "csv"]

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
        "Report wins, clicks, purchases, orders and returns",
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
        "Add or change advertisers and campaigns, set rates, deposit or refund",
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
        parameters=(
            ("find", str),
            ("after", str),
            ("limit", Annotated[int, Meta(ge=1, le=MAX_FOUND)]),
        ),
    ),
    Route(
        "GET",
        "/v1/advertisers/{id:text}",
        Level.ADMIN,
        _advertiser,
        "Read an advertiser's settings, bids, rates, spend and history",
        replies.AdvertiserPage,
        parameters=(("id", inbound.Id), ("campaign", inbound.Id), *_PAGED),
    ),
    Route(
        "GET",
        "/v1/charges",
        Level.ADMIN,
        _charges,
        "Read charges and credits",
        replies.Charges,
        parameters=(("advertiser", inbound.Id), *_PAGED),
    ),
    Route(
        "POST",
        "/v1/refunds",
        Level.ADMIN,
        _refund,
        "Refund what one charge still stands at, once",
        refunds.Refunded,
        refunds.RefundRequest,
        strict=True,
    ),
    Route(
        "GET",
        "/v1/reports",
        Level.ADMIN,
        _report,
        "Read the history's totals, split in any way",
        reports.Page,
        parameters=(*((name, str) for name in reports.PARAMETERS), _FORMAT),
        strict=True,
    ),
    Route(
        "GET",
        "/v1/statements",
        Level.ADMIN,
        _statement,
        "Read a month's statement, of one seller or of all",
        statements.Statement | statements.Statements,
        parameters=(*((name, str) for name in statements.PARAMETERS), _FORMAT),
        strict=True,
    ),
    Route(
        "GET",
        "/v1/outcomes",
        Level.ADMIN,
        _outcomes,
        "Read a folder's outcomes, for a model of your own",
        replies.Outcomes,
        parameters=_PAGED,
        strict=True,
    ),
    Route("GET", "/v1/backup", Level.ADMIN, _backup, "Read the folder as a tar file", strict=True),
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
