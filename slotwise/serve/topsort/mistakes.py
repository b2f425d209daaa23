"""Reading a request, and saying what is wrong with it as Topsort would."""

import re
from typing import TypeVar

import msgspec
from msgspec import Raw, Struct

from solver.inputs.messages import Refusal
from streams.formats import UNREADABLE

T = TypeVar("T")
# JavaScript writes half of a surrogate pair for a text that was cut within an emoji.
_ESCAPE = re.compile(rb"\\(?:\\|ud[89ab]..\\ud[c-f]..|(ud[89a-f]..))", re.IGNORECASE)


class Mistake(Refusal):
    """A refusal whose code is one of Topsort's."""


class TopsortError(Struct, rename="camel"):
    err_code: str
    message: str


def error(status: int, refusal: Refusal) -> bytes:
    if refusal.code in ("unauthorized", "forbidden"):
        code = "invalid_api_key"
    else:
        code = "internal_server_error" if status >= 500 else _code_of(refusal)
    return msgspec.json.encode(TopsortError(code, refusal.reason))


def unsupported(what: str) -> Mistake:
    return Mistake("bad_request", f"{what}: is not supported by slotwise")


def within(path: str, refusal: Refusal) -> Mistake:
    """The refusal of a part of the request, which stands at `path`."""
    joint = "" if refusal.reason.startswith(":") else "."
    return Mistake(_code_of(refusal), path + joint + refusal.reason)


def read_body(body: bytes, kind: type[T]) -> T:
    if not body.strip():
        raise Mistake("empty_request", "body: must not be empty")
    return read(_ESCAPE.sub(lambda it: rb"\ufffd" if it[1] else it[0], body), kind, "body")


def read(json: bytes | Raw, kind: type[T], name: str = "") -> T:
    try:
        return msgspec.json.decode(json, type=kind)
    except UNREADABLE as problem:
        raise Mistake("bad_request", f"{name}: {problem}") from None


def _code_of(refusal: Refusal) -> str:
    return refusal.code if isinstance(refusal, Mistake) else "bad_request"
