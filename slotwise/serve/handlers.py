"""What each route makes of its request. Their names are the operations' in the OpenAPI document.

A handler that is open to sellers finds its key's advertiser in `request.query`, as if it were sent.
"""

import time
from collections.abc import Awaitable
from contextlib import suppress

import msgspec

from slotwise.serve import pages, refunds, replies, reporting, topsort
from slotwise.serve.backend import Unavailable, trouble_of
from slotwise.serve.bodies import read_as
from slotwise.serve.exchange import JSON, Reply, Request, in_pieces
from slotwise.serve.limits import (
    DEFAULT_PAGE,
    MAX_FOUND,
    MAX_PAGE,
    SELLER_PAGE,
    UNIT_ROWS,
    UNIT_SECONDS,
)
from slotwise.serve.sellers import reading
from slotwise.serve.sellers.keys import IssuedKey, KeyRequest
from slotwise.serve.service import Service
from solver.inputs.limits import MAX_KEYWORD_ROWS
from solver.inputs.messages import Refusal
from streams.messages import quote
from streams.messages.inbound import MAX_ID_CHARACTERS

_FORMATS = {"json": JSON, "csv": b"content-type: text/csv; charset=utf-8\r\n"}
_BACKUP = (
    b"content-type: application/x-tar\r\n"
    b'content-disposition: attachment; filename="slotwise-backup.tar"\r\n'
    b"cache-control: no-store\r\n"
)
_encode = msgspec.json.encode


def auction(service: Service, request: Request) -> Awaitable[bytes]:
    return service.auction(request.body)


async def trial(service: Service, request: Request) -> bytes:
    if request.seller is None:
        return await service.trial(request.body)
    query = reading.own_query(request.seller, request.body)
    return _encode(reading.own_trial(await service.trial(query)))


def forecast(service: Service, request: Request) -> Awaitable[bytes]:
    seller, body = request.seller, request.body
    return service.forecaster.forecast(service.sellers.vet(seller, body) if seller else body)


def what_if(service: Service, request: Request) -> Awaitable[bytes]:
    return service.forecaster.trial(request.body)


def events(service: Service, request: Request) -> Awaitable[bytes]:
    return service.events(request.body, request.is_trusted)


def change(service: Service, request: Request) -> Awaitable[bytes]:
    if request.seller is None:
        return service.change(request.body)
    return service.change_as(request.seller, request.body)


def listings(service: Service, request: Request) -> Awaitable[bytes]:
    return topsort.auctions(service, request.body, request.is_trusted)


def interactions(service: Service, request: Request) -> Awaitable[bytes]:
    return topsort.events(service, request.body, request.is_trusted)


async def advertiser(service: Service, request: Request) -> bytes:
    id, campaign = request.id, request.query.get("campaign", "")
    after, limit = request.number("after", -1, 0, MAX_KEYWORD_ROWS), _page_size(request)
    are_ids = 0 < len(id) <= MAX_ID_CHARACTERS and len(campaign) <= MAX_ID_CHARACTERS
    asked = id, after, limit, campaign, _text_to_find(request)
    account = await service.backend.account(*asked) if are_ids else None
    if account is None and campaign:
        reason = f"campaign: must name a campaign of {quote(id)}, got {quote(campaign)}"
        raise Refusal("not_found", reason)
    if account is None:
        raise Refusal("not_found", f"id: must name an advertiser, got {quote(id)}")
    page = replies.page_of(account)
    if request.seller is not None:
        rows = len(page.keywords) + len(page.campaigns)
        service.sellers.charge(request.seller, rows / UNIT_ROWS)
        page = reading.own_page(page)
    return _encode(page)


async def find(service: Service, request: Request) -> bytes:
    part, limit = request.query.get("find", ""), request.number("limit", 20, 1, MAX_FOUND)
    after, fits = _after_id(request), len(part) <= MAX_ID_CHARACTERS
    ids = await service.backend.find(part, limit + 1, after) if fits else []
    if len(ids) <= limit:
        return _encode(replies.Found(ids, None))
    # The id that is just `part` stands before its place in the order, so it marks none.
    last = "" if ids[limit - 1] == part else ids[limit - 1]
    return _encode(replies.Found(ids[:limit], _cursor(last)))


async def products(service: Service, request: Request) -> bytes:
    ids = [_id("id", value) for name, value in request.parameters if name == "id"]
    if len(ids) > MAX_FOUND:
        raise Refusal("invalid_field", f"id: may be given {MAX_FOUND} times, got {len(ids):,}")
    limit = request.number("limit", len(ids) or 20, 1, MAX_FOUND)
    asked = _text_to_find(request), _advertiser_in(request) or "", _after_id(request)
    found = await service.backend.products(*asked, limit + 1, ids)
    cursor = _cursor(found[limit - 1].id) if len(found) > limit else None
    return _encode(replies.Products(list(map(replies.product_of, found[:limit])), cursor))


async def charges(service: Service, request: Request) -> bytes:
    after, limit = request.query.get("after") or None, _page_size(request)
    began = time.monotonic()
    if (since := request.number("since", 0, 0, 2**40)) and not after:
        after = await service.backend.charges_cursor(since)
    found, cursor = await service.backend.charges(after, limit, _advertiser_in(request))
    if request.seller is not None:  # On Kafka this reads everybody's.
        service.sellers.charge(request.seller, (time.monotonic() - began) / UNIT_SECONDS)
    return b'{"charges":[%b],"next":%b}' % (b",".join(found), _encode(cursor))


async def outcomes(service: Service, request: Request) -> bytes:
    after = request.query.get("after") or None
    found, cursor = await service.backend.outcomes(after, _page_size(request))
    return b'{"outcomes":[%b],"next":%b}' % (b",".join(found), _encode(cursor))


def report(service: Service, request: Request) -> Awaitable[Reply]:
    return _from_history(service, request, reporting.report)


def statement(service: Service, request: Request) -> Awaitable[Reply]:
    return _from_history(service, request, reporting.statement)


async def refund(service: Service, request: Request) -> bytes:
    return _encode(await refunds.refund_charge(service.backend, request.body))


async def seller_key(service: Service, request: Request) -> bytes:
    wanted = read_as(KeyRequest, request.body)
    key, expires = await service.sellers.issue(wanted)
    host = request.headers.get(b"host", b"localhost").decode("latin-1")
    url = service.sellers.terms.public_url or f"http://{host}"
    return _encode(IssuedKey(key, url + pages.portal_path(wanted.advertiser, key), expires))


async def end_seller_keys(service: Service, request: Request) -> bytes:
    if (id := _advertiser_in(request)) is None:
        raise Refusal("missing_field", "advertiser: is required")
    await service.sellers.end_keys(id)
    return b""


async def backup(service: Service, request: Request) -> Reply:
    return Reply(200, _BACKUP, await service.backend.backup())


async def market(service: Service, request: Request) -> bytes:
    return _encode(service.meter.now())


async def health(service: Service, request: Request) -> bytes:
    return _encode(replies.Health("ok"))


async def readiness(service: Service, request: Request) -> bytes:
    if trouble := trouble_of(service.backend):
        raise Unavailable(trouble)
    return _encode(replies.Health("ready"))


async def _from_history(service: Service, request: Request, make: reporting.Make) -> Reply:
    if (format := request.query.pop("format", "json")) not in _FORMATS:
        raise Refusal("invalid_field", f"format: must be json or csv, got {quote(format)}")
    page = await service.reporter.make(make, request.query, format == "csv")
    cursor = b"slotwise-next: %b\r\n" % page.next.encode() if page.next else b""
    return Reply(200, _FORMATS[format] + cursor, in_pieces(page.body))


def _page_size(request: Request) -> int:
    return request.number("limit", DEFAULT_PAGE, 1, SELLER_PAGE if request.seller else MAX_PAGE)


def _advertiser_in(request: Request) -> str | None:
    id = request.query.get("advertiser")
    return None if id is None else _id("advertiser", id)


def _id(name: str, text: str) -> str:
    if not 0 < len(text) <= MAX_ID_CHARACTERS:
        raise Refusal("invalid_field", f"{name}: must be an id, got {quote(text)}")
    return text


def _text_to_find(request: Request) -> str:
    if len(text := request.query.get("find", "")) > MAX_ID_CHARACTERS:
        raise Refusal("invalid_field", f"find: must be at most {MAX_ID_CHARACTERS} characters")
    return text


def _cursor(id: str) -> str:
    return "x" + id.encode().hex()


def _after_id(request: Request) -> str | None:
    if not (cursor := request.query.get("after")):
        return None
    with suppress(ValueError):
        id = bytes.fromhex(cursor[1:]).decode()
        if cursor[0] == "x" and len(id) <= MAX_ID_CHARACTERS:
            return id
    reason = f"after: must be a `next` that this market gave, got {quote(cursor)}"
    raise Refusal("invalid_field", reason)
