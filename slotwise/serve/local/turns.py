"""A turn: the messages that were applied at one time, and a checksum of what they caused."""

import zlib
from collections.abc import Iterable, Sequence
from typing import get_args

import msgspec
from msgspec import Raw, Struct

from agents.embedded import Pipeline
from slotwise.serve.local import charges
from slotwise.serve.local.files import FORMAT, frame
from solver.inputs.messages import Query, Refusal
from streams.inbox import Time
from streams.messages import Input

_REFUSED = b"refused"  # stands for a refusal among a turn's records
_BINDING = (charges.START, b'{"type":"allocation"', _REFUSED)  # what somebody has been told


class Turn(Struct, array_like=True):
    time_us: Time
    checksum: int
    messages: list[tuple[str, Raw]]
    """Each after the name of its class. They are validated, so users' ids are only hashes."""
    entries: bytes = b""
    """For the history, which is written a little later. Like charges, they are never made again."""


_TURN = msgspec.msgpack.Decoder(Turn)
_INPUTS = {kind.__name__: msgspec.msgpack.Decoder(kind) for kind in get_args(Input)}


def take(market: Pipeline, message: Input, records: list[bytes]) -> Refusal | None:
    """Applies a message of the present turn. A query's allocation is then the last record."""
    try:
        market.apply(message, market.now_us, records, waits=True)
    except Refusal as refusal:
        records.append(_REFUSED)
        return refusal
    return None


def write(
    time_us: int, messages: Sequence[Input], records: Sequence[bytes], entries: bytes
) -> bytes:
    named = [(type(message).__name__, message) for message in messages]
    return frame((time_us, _checksum(records), named, entries))


def read(stored: bytes) -> Turn:
    return FORMAT.parse(_TURN, FORMAT.body(stored))


def replay(market: Pipeline, turn: Turn) -> list[str] | None:
    """None if it gave the results that it gave at first, or else the ids of its auctions."""
    records, auctions = market.advance(turn.time_us), []
    for name, data in turn.messages:
        if name not in _INPUTS:
            raise FORMAT.damaged(f"its log holds a message of the unknown kind {name!r}")
        message = FORMAT.parse(_INPUTS[name], memoryview(data))
        if not take(market, message, records) and type(message) is Query:
            auctions.append(message.id)
    market.take_history()
    return None if _checksum(records) == turn.checksum else auctions


def _checksum(records: Iterable[bytes]) -> int:
    return zlib.crc32(b"".join([record for record in records if record.startswith(_BINDING)]))
