"""The ASGI app. Starlette routes a request, and one `Resource` for each path guards and answers it.

The guards come in order of cost: where the request is from, its key, the load, and only then its
body. Bodies and replies stay bytes, since an auction takes less time than a request object would.
"""

import functools
import logging
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import groupby

import msgspec
from starlette import routing
from starlette.convertors import PathConvertor, register_url_convertor
from starlette.datastructures import QueryParams
from starlette.requests import ClientDisconnect
from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send

from slotwise.serve import console, openapi, topsort
from slotwise.serve.access import Keys, Level, is_local
from slotwise.serve.backend import Unavailable
from slotwise.serve.limits import MAX_BODY_BYTES, MAX_BUFFERED_BYTES, PAGE_BODY_BYTES
from slotwise.serve.replies import Error
from slotwise.serve.routes import ROUTES, Route
from slotwise.serve.service import Service
from solver.inputs.messages import Refusal
from streams.messages import quote

Headers = list[tuple[bytes, bytes]]

_STATUSES = {
    "unauthorized": 401,
    "forbidden": 403,
    "foreign": 403,
    "not_found": 404,
    "wrong_method": 405,
    "duplicate_query": 409,
    "too_large": 413,
    "slow_report": 422,
    "internal": 500,
    "overloaded": 503,
    "unavailable": 503,
}
_JSON = [(b"content-type", b"application/json")]
_WITH_STATUS = {401: [(b"www-authenticate", b"Bearer")], 503: [(b"retry-after", b"1")]}
# Any site may: the key is what is checked, and it is not sent unless the page knows it.
_CORS = [(b"access-control-allow-origin", b"*"), (b"access-control-expose-headers", b"retry-after")]
_PREFLIGHT = [
    (b"access-control-allow-methods", b"POST"),
    (b"access-control-allow-headers", b"authorization, content-type, x-ua"),
    (b"access-control-max-age", b"86400"),
]
_MOST_BYTES = {False: MAX_BODY_BYTES, True: PAGE_BODY_BYTES}
_TOPSORT = ("/v2/", "/toptimize/")
_OVERLOADED = "the server is overloaded"

_log = logging.getLogger(__name__)


class _AnyText(PathConvertor):
    """An id may hold slashes and line breaks."""

    regex = r"[\s\S]*"


register_url_convertor("text", _AnyText())


class Gate:
    """What all resources share: the keys, and the limits on all requests together.

    Requests with the events key are counted apart, so that they can crowd out only each other.
    """

    def __init__(self, service: Service, keys: Keys, max_in_flight: int) -> None:
        self.service, self.keys, self.max_in_flight = service, keys, max_in_flight
        self.buffered_bytes: Counter[bool] = Counter()  # by whether they are a page's

    def level_of(self, headers: dict[bytes, bytes]) -> Level:
        if self.keys.are_set:
            return self.keys.level_of(headers.get(b"authorization", b""))
        if is_local(headers.get(b"host", b""), headers.get(b"origin")):
            return Level.ADMIN
        raise Refusal("foreign", "without keys, Host and Origin must be this server on loopback")


class Resource:
    def __init__(self, gate: Gate, routes: Sequence[Route], headers: Headers = _JSON) -> None:
        self._gate, self._service, self._meter = gate, gate.service, gate.service.meter
        self._name = routes[0].path.replace(":text", "") if routes else "other"
        self._routes = {route.method: route for route in routes}
        if "GET" in self._routes:
            self._routes["HEAD"] = self._routes["GET"]
        self._cors = _CORS if gate.keys.are_set and any(r.from_pages for r in routes) else []
        self._headers = headers + self._cors

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            status, headers, body = await self._answer(scope, receive)
        except ClientDisconnect:
            return
        except Exception as error:
            status, headers, body = self._refuse(scope, error)
        self._meter.responses[self._name, status] += 1
        if not isinstance(body, bytes):
            return await body(scope, receive, send)
        if status != 204:
            headers = [*headers, (b"content-length", b"%d" % len(body))]
        await send({"type": "http.response.start", "status": status, "headers": headers})
        await send({"type": "http.response.body", "body": body})

    async def _answer(
        self, scope: Scope, receive: Receive
    ) -> tuple[int, Headers, bytes | Response]:
        gate, in_flight, headers = self._gate, self._meter.in_flight, dict(scope["headers"])
        level, route = gate.level_of(headers), self._routes.get(scope["method"])
        if route is None:
            if self._cors and scope["method"] == "OPTIONS":
                return 204, self._cors + _PREFLIGHT, b""
            raise self._no_route(scope)
        if level < route.level:
            needed = f"Authorization: must be Bearer and {route.level.variable}, or a higher key"
            raise Refusal("forbidden" if level else "unauthorized", needed)
        if route.strict:
            _require_known_parameters(route, scope)
        is_page = level is Level.EVENTS
        if int(headers.get(b"content-length", 0)) > _MOST_BYTES[is_page]:
            raise _too_large(is_page)
        body, lane = b"", (self._name, is_page)
        try:
            if route.body:
                body = await self._read(receive, is_page)
            # Only whole requests count, and each path's apart: neither slow clients nor a flood
            # of events can crowd auctions out.
            if in_flight[lane] >= gate.max_in_flight:
                raise Refusal("overloaded", _OVERLOADED)
            in_flight[lane] += 1
            try:
                if is_page and body:
                    async with self._service.events_key.queued(body):
                        reply = await route.handler(self._service, scope, body, level)
                else:
                    reply = await route.handler(self._service, scope, body, level)
            finally:
                in_flight[lane] -= 1
        finally:
            gate.buffered_bytes[is_page] -= len(body)
        return route.status, self._headers if reply else self._cors, reply

    async def _read(self, receive: Receive, is_page: bool) -> bytes:
        """The body, which counts as buffered until the caller is done with it."""
        gate, parts, size = self._gate, [], 0
        try:
            while (message := await receive())["type"] == "http.request":
                parts.append(message["body"])
                size += len(parts[-1])
                gate.buffered_bytes[is_page] += len(parts[-1])
                if size > _MOST_BYTES[is_page]:
                    raise _too_large(is_page)
                if not message["more_body"]:
                    return b"".join(parts)
                # A small body comes in one part, and is let in however many large ones there are.
                if gate.buffered_bytes[is_page] > MAX_BUFFERED_BYTES:
                    raise Refusal("overloaded", _OVERLOADED)
            raise ClientDisconnect
        except BaseException:
            gate.buffered_bytes[is_page] -= size
            raise

    def _no_route(self, scope: Scope) -> Refusal:
        path = quote(scope["path"])
        if self._routes:
            return Refusal("wrong_method", f"{path} takes {' or '.join(self._routes)}")
        if scope["path"].startswith(_TOPSORT):
            return topsort.unsupported(path)
        return Refusal("not_found", f"there is no route {path}; /openapi.json lists them")

    def _refuse(self, scope: Scope, error: Exception) -> tuple[int, Headers, bytes]:
        if isinstance(error, Refusal):
            refusal = error
        elif isinstance(error, Unavailable):
            refusal = Refusal("unavailable", str(error))
        else:
            _log.error("%s failed", self._name, exc_info=error)
            refusal = Refusal("internal", "slotwise has a fault; its log says more")
        status = _STATUSES.get(refusal.code, 400)
        if scope["method"] == "POST" and self._routes:
            if status == 503:
                self._meter.shed += 1
            elif status in (400, 409, 413) and self._name not in ("/v1/trials", "/v2/events"):
                self._meter.reject(refusal)
        headers, body = refusal_reply(scope["path"], status, refusal)
        if status == 405:
            headers.append((b"allow", ", ".join(self._routes).encode()))
        return status, headers + self._cors, body


def refusal_reply(path: str, status: int, refusal: Refusal) -> tuple[Headers, bytes]:
    headers = _JSON + _WITH_STATUS.get(status, [])
    if path.startswith(_TOPSORT):
        return headers, topsort.error(status, refusal)
    return headers, msgspec.json.encode(Error(refusal.code, refusal.reason))


def cors_for(path: str, keys: Keys) -> Headers:
    """For a request that is refused before it has a route. Its path may not have come yet."""
    is_for_pages = path == "/" or any(route.from_pages and route.path == path for route in ROUTES)
    return _CORS if keys.are_set and is_for_pages else []


def _too_large(is_page: bool) -> Refusal:
    rule = f"must be at most {_MOST_BYTES[is_page]:,} bytes" + " with the events key" * is_page
    return Refusal("too_large", f"body: {rule}")


def _require_known_parameters(route: Route, scope: Scope) -> None:
    for name in QueryParams(scope["query_string"]).keys() - dict(route.parameters).keys():
        raise Refusal("unknown_field", f"{quote(name)}: is not a parameter of {route.path}")


async def _metrics(service: Service, scope: Scope, body: bytes, level: Level) -> Response:
    accept = b",".join(value for name, value in scope["headers"] if name == b"accept")
    page, content_type = service.meter.exposition(accept.decode("latin-1"))
    return Response(page, media_type=content_type)


def build(service: Service, keys: Keys, max_in_flight: int) -> ASGIApp:
    gate = Gate(service, keys, max_in_flight)
    resources = {
        path: Resource(gate, list(routes)) for path, routes in groupby(ROUTES, lambda r: r.path)
    }

    def add_page(path: str, make: Callable[[], bytes], headers: Headers) -> None:
        async def get(*_: object) -> bytes:
            return make()

        resources[path] = Resource(gate, [Route("GET", path, Level.NONE, get, "")], headers)

    # The console's page holds no data. It asks for the admin key, which a link cannot carry.
    page, policy = console.page()
    page_headers = [
        (b"content-type", b"text/html; charset=utf-8"),
        (b"content-security-policy", policy.encode()),
        (b"x-content-type-options", b"nosniff"),
    ]
    add_page("/", lambda: page, page_headers)
    resources["/metrics"] = Resource(gate, [Route("GET", "/metrics", Level.NONE, _metrics, "")])
    add_page(
        "/openapi.json", functools.cache(lambda: msgspec.json.encode(openapi.document())), _JSON
    )
    routes = [routing.Route(path, resource) for path, resource in resources.items()]
    router = routing.Router(routes, redirect_slashes=False, default=Resource(gate, []))

    # Routing takes a fifth as long as an auction, so a path without parameters is looked up.
    plain = {path: resource for path, resource in resources.items() if "{" not in path}

    async def app(scope: Scope, receive: Receive, send: Send) -> None:
        if resource := plain.get(scope["path"]):
            return await resource(scope, receive, send)
        # Topsort's SDK doubles the slash if its `host` ends in one.
        if scope["path"].startswith("//"):
            scope["path"] = "/" + scope["path"].lstrip("/")
        await router.app(scope, receive, send)

    return app
