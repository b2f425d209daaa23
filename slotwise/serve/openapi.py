"""The OpenAPI document, generated from the routes and the types that they read and write."""

from typing import Any

from slotwise import __version__
from slotwise.serve.access import Level
from slotwise.serve.replies import Error
from slotwise.serve.routes import ROUTES, Route
from slotwise.serve.topsort import TopsortError
from streams.messages.schemas import Document, components

_TOKEN = {"type": "string", "description": "Names one ad of one auction, in an event."}


def document() -> Document:
    used = [kind for route in ROUTES for kind in _types(route) if kind is not None]
    kinds = list(dict.fromkeys([Error, TopsortError, *used]))
    references, schemas = components(kinds, "#/components/schemas/{name}")
    _add_what_http_adds(schemas)
    schema_of = dict(zip(kinds, references, strict=True))
    paths: Document = {}
    for route in ROUTES:
        path = paths.setdefault(route.path, {})
        path[route.method.lower()] = _operation(route, schema_of)
    return {
        "openapi": "3.1.0",
        "info": {"title": "slotwise", "version": __version__},
        "paths": paths,
        "components": {
            "schemas": schemas,
            "securitySchemes": {"key": {"type": "http", "scheme": "bearer"}},
        },
    }


def _types(route: Route) -> list[Any]:
    return [route.body, *_each(route.reply), *(kind for _, kind in route.parameters)]


def _each(kinds: Any) -> tuple[Any, ...]:
    return kinds if isinstance(kinds, tuple) else (kinds,)


def _add_what_http_adds(schemas: Document) -> None:
    """The server fills these in before the market reads a message, or after it writes one."""
    schemas["Query"]["required"].remove("id")
    schemas["Winner"]["properties"]["token"] = _TOKEN
    for name in ("Win", "Click", "Purchase"):
        schemas[name]["properties"]["token"] = _TOKEN
        schemas[name]["required"].remove("query_id")
        schemas[name]["anyOf"] = [{"required": ["token"]}, {"required": ["query_id"]}]


def _operation(route: Route, schema_of: dict[Any, Document]) -> Document:
    def content(kinds: Any) -> Document:
        if kinds is None:
            return {}
        schemas = [schema_of[kind] for kind in _each(kinds)]
        schema = schemas[0] if len(schemas) == 1 else {"anyOf": schemas}
        return {"content": {"application/json": {"schema": schema}}}

    error = content(TopsortError if route.path.startswith("/v2/") else Error)
    operation: Document = {
        "operationId": route.handler.__name__,
        "summary": route.summary,
        "responses": {
            str(route.status): {"description": "Done.", **content(route.reply)},
            "4XX": {"description": "Refused. After a 429, wait as after a 503.", **error},
            "503": {"description": "Send it again after `Retry-After` seconds.", **error},
        },
    }
    if route.level > Level.NONE:
        sellers = " A seller key may call it for its own advertiser." * route.sellers
        operation["description"] = f"The least key is `{route.level.variable}`.{sellers}"
        operation["security"] = [{"key": []}]
    if route.body:
        operation["requestBody"] = {"required": True, **content(route.body)}
    for name, kind in route.parameters:
        in_path = f"{{{name}}}" in route.path
        place = {"in": "path" if in_path else "query", "required": in_path}
        parameter = {"name": name, **place, "schema": schema_of[kind]}
        operation.setdefault("parameters", []).append(parameter)
    return operation
