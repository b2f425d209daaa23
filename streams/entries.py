"""What shards write for the history: entries, each of which adds an amount to one total.

An entry is a line of JSON. A shard numbers its entries densely, and a replay gives each the number
that it had, however they are then cut into records. A record is a head line and some entries.
"""

from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from solver.inputs import measures
from streams.formats import UNREADABLE, NewerFormatError

VERSION = 1
LAST_DAY = 2_932_896  # 9999-12-31
_RECORD_BYTES = 1 << 18

_Count = Annotated[int, Meta(ge=0, lt=2**62)]
Key = tuple[Annotated[int, Meta(ge=-1, le=LAST_DAY)], str, str, str, str, str]
"""The advertiser's day, from 1970; the advertiser, campaign, product, keyword and search."""
Entry = tuple[Key, Annotated[int, Meta(ge=0, lt=measures.COUNT)], int]
"""With a measure and its amount."""


class Head(Struct, gc=False):
    version: int
    generation: _Count
    shard: _Count
    first: _Count


class _Versioned(Struct, gc=False):
    version: int


read_lines = msgspec.json.Decoder(Entry).decode_lines


def records(generation: int, shard: int, first: int, lines: bytes) -> list[tuple[bytes, bytes]]:
    """Keys and values for the history topic, of entries that are numbered from `first`."""
    found, start = [], 0
    while start < len(lines):
        end = lines.find(b"\n", start + _RECORD_BYTES) + 1 or len(lines)
        head = msgspec.json.encode(Head(VERSION, generation, shard, first))
        found.append((b"%d" % shard, b"%b\n%b" % (head, lines[start:end])))
        first, start = first + lines.count(b"\n", start, end), end
    return found


def read_record(value: bytes) -> tuple[Head, list[Entry]] | None:
    """None for what no shard wrote."""
    head, _, lines = value.partition(b"\n")
    try:
        if msgspec.json.decode(head, type=_Versioned).version > VERSION:
            raise NewerFormatError("a newer release wrote the history's entries: upgrade slotwise")
        return msgspec.json.decode(head, type=Head), read_lines(lines)
    except UNREADABLE:
        return None
