"""What a server asks a market on Kafka without changing it, and the replies.

An inquiry is JSON on the queries topic. Its replies go to the replies topic under its id, at best
effort and maybe twice. Both are private to slotwise, and nothing stores them for long.
"""

from collections.abc import Iterable
from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct

from streams.formats import UNREADABLE
from streams.messages.inbound import MAX_MESSAGE_BYTES, Id

MAX_LIMIT = 10_000


class Inquiry(Struct, tag="inquiry", omit_defaults=True, gc=False):
    """A `trial` of a query, a page of an `advertiser`'s account, or else a search for ids."""

    id: Id
    trial: dict[str, Any] | None = None
    advertiser: Id | None = None
    find: Annotated[str, Meta(max_length=256)] = ""
    after: Annotated[int, Meta(ge=-1, le=2**31)] = -1
    limit: Annotated[int, Meta(ge=1, le=MAX_LIMIT)] = 1000
    campaign: Annotated[str, Meta(max_length=256)] = ""
    after_id: Annotated[str, Meta(max_length=256)] | None = None
    products: bool = False  # a page of the catalogue instead
    ids: Annotated[list[Id], Meta(max_length=MAX_LIMIT)] = []
    key_version: bool = False  # only that of the `advertiser`, or null


class Reply(Struct, gc=False):
    """An allocation, an account or null, or one shard's list of ids."""

    id: str
    part: int
    parts: int
    body: msgspec.Raw


encode = msgspec.json.Encoder().encode
read_reply = msgspec.json.Decoder(Reply).decode
_read_inquiry = msgspec.json.Decoder(Inquiry).decode


def read_inquiry(value: bytes) -> Inquiry | None:
    try:
        return _read_inquiry(value) if len(value) <= MAX_MESSAGE_BYTES else None
    except UNREADABLE:
        return None


def reply(id: str, body: bytes, part: int = 0, parts: int = 1) -> tuple[bytes, bytes]:
    """Its key and value."""
    return id.encode(), encode(Reply(id, part, parts, msgspec.Raw(body)))


def merge_found(part: str, lists: Iterable[list[str]], limit: int) -> list[str]:
    """The shards' ids in order, but first the one that is just `part`."""
    return sorted({id for ids in lists for id in ids}, key=lambda id: (id != part, id))[:limit]
