"""JSON Schemas and an AsyncAPI document, generated from the message types.

A schema admits every message that slotwise accepts or writes. It cannot state every rule: a
message that fits may still be rejected, for a formula that does not parse, say.
"""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import msgspec

from streams.messages import inbound, outbound
from streams.messages.inbound import TOPICS

Document = dict[str, Any]

TYPES: dict[str, type] = {
    **inbound.TYPES,
    "allocation": outbound.Allocation,
    "charge": outbound.Charge,
    "outcome": outbound.Outcome,
    "reject": outbound.Reject,
}
_DIALECT = "https://json-schema.org/draft/2020-12/schema"


class _Topic(NamedTuple):
    action: str  # as AsyncAPI has it: what slotwise does, not its user
    types: Sequence[str]
    description: str
    key: str | None = None


_TOPICS = {
    "advertisers": _Topic(
        "receive", TOPICS["advertisers"], "One partition, so updates keep their order."
    ),
    "queries": _Topic("receive", TOPICS["queries"], "Each valid query gets one allocation."),
    "events": _Topic("receive", TOPICS["events"], "Sending one again is harmless."),
    "allocations": _Topic("send", ["allocation"], "Drop repeats by id.", "The query's id."),
    "charges": _Topic("send", ["charge"], "Drop repeats by id.", "The advertiser's id."),
    "outcomes": _Topic(
        "send", ["outcome"], "With --outcomes. Drop repeats by id.", "The query's id."
    ),
    "rejects": _Topic("send", ["reject"], "Drop repeats by id."),
}


def json_schema(names: Sequence[str] = tuple(TYPES)) -> Document:
    """A self-contained schema that admits the message types with these names."""
    references, definitions = components([TYPES[name] for name in names], "#/$defs/{name}")
    root = references[0] if len(references) == 1 else {"anyOf": references}
    return {"$schema": _DIALECT, **root, "$defs": definitions}


def asyncapi(version: str, prefix: str, broker: str) -> Document:
    references, definitions = components(list(TYPES.values()), "#/components/schemas/{name}")
    payloads = dict(zip(TYPES, references, strict=True))
    channels, operations, messages = {}, {}, {}
    for name, topic in _TOPICS.items():
        channels[name] = {
            "address": f"{prefix}.{name}",
            "description": topic.description,
            "messages": {kind: {"$ref": f"#/components/messages/{kind}"} for kind in topic.types},
        }
        operations[f"{topic.action}_{name}"] = {
            "action": topic.action,
            "channel": {"$ref": f"#/channels/{name}"},
        }
        for kind in topic.types:
            messages[kind] = {"name": kind, "payload": payloads[kind]}
            if topic.key:
                key = {"type": "string", "description": topic.key}
                messages[kind]["bindings"] = {"kafka": {"key": key}}
    return {
        "asyncapi": "3.0.0",
        "info": {"title": "slotwise", "version": version},
        "defaultContentType": "application/json",
        "servers": {"kafka": {"host": broker, "protocol": "kafka"}},
        "channels": channels,
        "operations": operations,
        "components": {"messages": messages, "schemas": definitions},
    }


def components(kinds: Sequence[Any], template: str) -> tuple[list[Document], Document]:
    references, definitions = msgspec.json.schema_components(kinds, ref_template=template)
    for name in inbound.IMPLIED_BY_TOPIC:
        if TYPES[name].__name__ in definitions:
            definitions[TYPES[name].__name__]["required"].remove("type")
    return list(references), json.loads(json.dumps(definitions), object_hook=_name_integers)


def _name_integers(schema: Document) -> Document:
    """It admits the same values, and code generators then choose an integer type."""
    return schema | {"type": "integer"} if schema.get("multipleOf") == 1 else schema
