"""Reading a body as far as the server must, before the market does. All raise `Refusal`."""

from collections.abc import Sequence
from typing import TypeVar

import msgspec
from msgspec import Raw

from slotwise.serve.limits import MAX_MESSAGES
from solver.inputs.messages import Refusal
from streams.formats import UNREADABLE
from streams.messages import Kind, decode, quote

T = TypeVar("T")
NULL = Raw(b"null")
_split_object = msgspec.json.Decoder(dict[str, Raw]).decode
_split_list = msgspec.json.Decoder(list[Raw]).decode
_parse = msgspec.json.Decoder().decode


def read_as(kind: type[T], body: bytes) -> T:
    try:
        return msgspec.json.decode(body, type=kind)
    except msgspec.ValidationError as error:
        cause, _, path = str(error).partition(" - at `$.")
        raise Refusal("invalid_field", f"{path.rstrip('`') or 'body'}: {cause[:200]}") from None
    except UNREADABLE:
        raise Refusal("malformed", "body: must be a JSON object") from None


def messages_in(body: bytes, most: int = MAX_MESSAGES) -> list[bytes]:
    """Those of a list or of JSON lines, or the one that the body is."""
    try:
        is_list = body.lstrip().startswith(b"[")
        messages: Sequence[bytes | Raw] = _split_list(body) if is_list else _lines(body)
    except UNREADABLE as error:
        reason = f"body: must be a JSON object, or a list or lines of them: {quote(str(error))}"
        raise Refusal("malformed", reason) from None
    if len(messages) > most:
        reason = f"body: must hold at most {most:,} messages, got {len(messages):,}"
        raise Refusal("too_large", reason)
    return [bytes(message) for message in messages]


def _lines(body: bytes) -> list[bytes]:
    """Only the first must be JSON: the others are each refused by themselves."""
    try:
        _split_object(body)
        return [body]
    except UNREADABLE:
        lines = [line for line in body.split(b"\n") if line.strip()]
        _split_object(lines[0] if lines else body)
        return lines


def fields_of(message: bytes, kind: Kind) -> dict[str, Raw]:
    try:
        return _split_object(message)
    except UNREADABLE:
        raise diagnosis(message, kind) from None


def value_of(field: Raw) -> object:
    """What cannot be read is a value that no field takes."""
    try:
        return _parse(field)
    except UNREADABLE:
        return []


def diagnosis(message: bytes, kind: Kind) -> Refusal:
    try:
        decode(message, kind, timed=False)
    except Refusal as refusal:
        return refusal
    return Refusal("malformed", "message: is not valid JSON")
