"""Finds a request's route, guards it, and words a refusal.

The guards come in order of cost: where the request is from, its key, the load, and only then its
body. Each kind of key that is in other people's hands is counted apart from the operator's, so that
its requests can crowd out only each other.
"""

import functools
import logging
from collections import Counter
from collections.abc import Callable, Iterable
from itertools import groupby
from typing import NamedTuple

import msgspec

from slotwise.serve import limits, openapi, pages, topsort
from slotwise.serve.access import Keys, Level, is_local
from slotwise.serve.backend import Unavailable
from slotwise.serve.exchange import JSON, ClientGone, Reply, Request, lines
from slotwise.serve.replies import Error
from slotwise.serve.routes import ROUTES, Route
from slotwise.serve.sellers.keys import Key
from slotwise.serve.service import Service
from solver.inputs.messages import Refusal
from streams.messages import quote

_STATUSES = {
    "unauthorized": 401,
    "expired_key": 401,
    "forbidden": 403,
    "foreign": 403,
    "not_found": 404,
    "wrong_method": 405,
    "duplicate_query": 409,
    "too_large": 413,
    "slow_report": 422,
    "rate_limited": 429,
    "internal": 500,
    "overloaded": 503,
    "unavailable": 503,
}
_RETRY = b"retry-after: 1\r\n"
_WITH_STATUS = {401: b"www-authenticate: Bearer\r\n", 429: _RETRY, 503: _RETRY}
# Any site may: the key is what is checked, and it is not sent unless the page knows it.
_CORS = b"access-control-allow-origin: *\r\naccess-control-expose-headers: retry-after\r\n"
_PREFLIGHT = (
    b"access-control-allow-methods: POST\r\n"
    b"access-control-allow-headers: authorization, content-type, x-ua\r\n"
    b"access-control-max-age: 86400\r\n"
)
_TOPSORT = ("/v2/", "/toptimize/")
_WITH_ID = "/v1/advertisers/"
_OVERLOADED = "the server is overloaded"

_log = logging.getLogger(__name__)


class _Lane(NamedTuple):
    most_bytes: int
    whose: str


_OPERATOR = _Lane(limits.MAX_BODY_BYTES, "")
_PAGES = _Lane(limits.PAGE_BODY_BYTES, " with the events key")
_SELLERS = _Lane(limits.SELLER_BODY_BYTES, " with a seller key")


class _Resource:
    """The routes of one path."""

    def __init__(self, name: str, routes: Iterable[Route], keys: Keys) -> None:
        self.name, self.routes = name, {route.method: route for route in routes}
        if "GET" in self.routes:
            self.routes["HEAD"] = self.routes["GET"]
        is_for_pages = keys.are_set and any(route.from_pages for route in self.routes.values())
        self.cors = _CORS if is_for_pages else b""
        self.json_headers = JSON + self.cors


class App:
    def __init__(
        self, service: Service, keys: Keys, max_in_flight: int, shop: pages.Shop | None = None
    ) -> None:
        self.service, self._keys, self._max_in_flight = service, keys, max_in_flight
        self._meter, self._buffered_bytes = service.meter, Counter[_Lane]()
        self._nowhere = _Resource("other", (), keys)
        self._resources = {
            path: _Resource(path, routes, keys)
            for path, routes in groupby(ROUTES, lambda route: route.path)
        }
        for path, (body, headers) in pages.files(shop or pages.Shop()).items():
            self._add_page(path, functools.partial(_page, lines(headers), body))
        document = functools.cache(lambda: msgspec.json.encode(openapi.document()))
        self._add_page("/openapi.json", lambda _: Reply(200, JSON, document()))
        self._add_page("/metrics", self._metrics)

    async def answer(self, request: Request) -> Reply:
        resource = self._resources.get(request.path) or self._find(request)
        try:
            authorization, route = self._identify(request), resource.routes.get(request.method)
            if route is not None:
                reply = await self._serve(resource, route, request, authorization)
            elif resource.cors and request.method == "OPTIONS":
                reply = Reply(204, resource.cors + _PREFLIGHT, b"")
            else:
                raise _no_route(resource, request.path)
        except ClientGone:
            raise
        except Exception as error:
            reply = self._refused(resource, request, error)
        self._meter.responses[resource.name, reply.status] += 1
        return reply

    def refuse(self, path: str, status: int, refusal: Refusal) -> Reply:
        is_unknown = path == "/" and self._keys.are_set
        cors = _CORS if is_unknown else self._resources.get(path, self._nowhere).cors
        return _refusal(path, status, refusal, cors)

    def _add_page(self, path: str, make: Callable[[Request], Reply]) -> None:
        async def get(service: Service, request: Request) -> Reply:
            return make(request)

        name = "/pages" if path.startswith("/pages/") else path
        self._resources[path] = _Resource(
            name, [Route("GET", path, Level.NONE, get, "")], self._keys
        )

    def _metrics(self, request: Request) -> Reply:
        page, kind = self._meter.exposition(request.headers.get(b"accept", b"").decode("latin-1"))
        return Reply(200, b"content-type: %b\r\n" % kind.encode(), page)

    def _find(self, request: Request) -> _Resource:
        if request.path.startswith("//"):  # Topsort's SDK doubles it if its `host` ends in one.
            request.path = "/" + request.path.lstrip("/")
        if request.path.startswith(_WITH_ID):  # An id may hold slashes.
            request.id = request.path.removeprefix(_WITH_ID)
            return self._resources[_WITH_ID + "{id}"]
        return self._resources.get(request.path, self._nowhere)

    def _identify(self, request: Request) -> bytes | None:
        """Sets its level. Returns its `Authorization`, if that may yet be a seller's key."""
        headers = request.headers
        authorization = headers.get(b"authorization")
        if self._keys.are_set:
            request.level = self._keys.level_of(authorization or b"")
            return None if request.level else authorization
        if not is_local(headers.get(b"host", b""), headers.get(b"origin")):
            reason = "without keys, Host and Origin must be this server on loopback"
            raise Refusal("foreign", reason)
        request.level = Level.ADMIN
        return authorization

    async def _serve(
        self, resource: _Resource, route: Route, request: Request, authorization: bytes | None
    ) -> Reply:
        service, in_flight = self.service, self._meter.in_flight
        key = service.sellers.key_in(authorization) if authorization and route.level else None
        if key:
            _confine(request, route, key)
        elif request.level < route.level:
            needed = f"Authorization: must be Bearer and {route.level.variable}, or a higher key"
            raise Refusal("forbidden" if request.level else "unauthorized", needed)
        if route.strict:
            _require_known_parameters(route, request)
        lane = _SELLERS if key else _PAGES if request.level is Level.EVENTS else _OPERATOR
        if int(request.headers.get(b"content-length", 0)) > lane.most_bytes:
            raise _too_large(lane)
        if route.body:
            if not request.is_whole:
                await self._await_body(request, lane)
            if request.size > lane.most_bytes:
                raise _too_large(lane)
            request.body = b"".join(request.parts)
            request.parts.clear()
        # Only whole requests count, and each path's apart: neither slow clients nor a flood of
        # events can crowd auctions out.
        place, size = (resource.name, lane.whose), len(request.body)
        if in_flight[place] >= self._max_in_flight:
            raise Refusal("overloaded", _OVERLOADED)
        in_flight[place] += 1
        self._buffered_bytes[lane] += size
        try:
            if key:
                async with service.sellers.admitted(key, size):
                    reply = await route.handler(service, request)
            elif lane is _PAGES and size:
                async with service.events_key.queued(request.body):
                    reply = await route.handler(service, request)
            else:
                reply = await route.handler(service, request)
        finally:
            in_flight[place] -= 1
            self._buffered_bytes[lane] -= size
        if isinstance(reply, bytes):
            return Reply(route.status, resource.json_headers if reply else resource.cors, reply)
        return reply

    async def _await_body(self, request: Request, lane: _Lane) -> None:
        """A small body comes in one part, and is let in however many large ones there are."""
        counted = 0
        try:
            while not request.is_whole and request.size <= lane.most_bytes:
                self._buffered_bytes[lane] += request.size - counted
                counted = request.size
                if counted and self._buffered_bytes[lane] > limits.MAX_BUFFERED_BYTES:
                    raise Refusal("overloaded", _OVERLOADED)
                await request.more()
        finally:
            self._buffered_bytes[lane] -= counted

    def _refused(self, resource: _Resource, request: Request, error: Exception) -> Reply:
        if isinstance(error, Refusal):
            refusal = error
        elif isinstance(error, Unavailable):
            refusal = Refusal("unavailable", str(error))
        else:
            _log.error("%s failed", resource.name, exc_info=error)
            refusal = Refusal("internal", "slotwise has a fault; its log says more")
        status, headers = _STATUSES.get(refusal.code, 400), resource.cors
        if request.method == "POST" and resource.routes:
            if status == 503:
                self._meter.shed += 1
            elif status in (400, 409, 413) and resource.name not in ("/v1/trials", "/v2/events"):
                self._meter.reject(refusal)
        if status == 405:
            headers += b"allow: %b\r\n" % ", ".join(resource.routes).encode()
        return _refusal(request.path, status, refusal, headers)


def _page(headers: bytes, body: bytes, request: Request) -> Reply:
    return Reply(200, headers, body)


def _confine(request: Request, route: Route, key: Key) -> None:
    """To the routes that are open to sellers, and there to the key's own advertiser."""
    if not route.sellers:
        raise Refusal("forbidden", f"Authorization: a seller key may not {route.method} this")
    named = [value for name, value in request.parameters if name == "advertiser"]
    if set(named + [request.id] * ("{id}" in route.path)) - {key.advertiser}:
        raise Refusal("forbidden", "advertiser: a seller key is for its own advertiser alone")
    request.level, request.seller = Level.NONE, key.advertiser
    request.query["advertiser"] = key.advertiser


def _no_route(resource: _Resource, path: str) -> Refusal:
    if resource.routes:
        return Refusal("wrong_method", f"{quote(path)} takes {' or '.join(resource.routes)}")
    if path.startswith(_TOPSORT):
        return topsort.unsupported(quote(path))
    return Refusal("not_found", f"there is no route {quote(path)}; /openapi.json lists them")


def _refusal(path: str, status: int, refusal: Refusal, headers: bytes) -> Reply:
    headers = JSON + _WITH_STATUS.get(status, b"") + headers
    if path.startswith(_TOPSORT):
        return Reply(status, headers, topsort.error(status, refusal))
    return Reply(status, headers, msgspec.json.encode(Error(refusal.code, refusal.reason)))


def _too_large(lane: _Lane) -> Refusal:
    return Refusal("too_large", f"body: must be at most {lane.most_bytes:,} bytes{lane.whose}")


def _require_known_parameters(route: Route, request: Request) -> None:
    for name, _ in request.parameters:
        if name not in dict(route.parameters):
            raise Refusal("unknown_field", f"{quote(name)}: is not a parameter of {route.path}")
