"""Reading what a report or a statement is asked with. A refusal names the parameter."""

import re
from base64 import urlsafe_b64decode, urlsafe_b64encode
from collections.abc import Sequence
from contextlib import suppress
from datetime import date

import msgspec

from agents.history.tally import storable
from solver.inputs.messages import Refusal

LIMIT_S = 10.0
"""For one page."""


def invalid(name: str, rule: str, got: str) -> Refusal:
    return Refusal("invalid_field", f"{name}: must be {rule}, got {got[:100]!r}")


def read_day(name: str, text: str) -> str:
    with suppress(ValueError):
        if re.fullmatch(r"\d{4}-\d\d-\d\d", text, re.ASCII):
            return date.fromisoformat(text).isoformat()
    raise invalid(name, "a date such as 2027-01-31", text)


def read_advertiser(text: str | None) -> str | None:
    if text is not None and (not text or re.search("[\ud800-\udfff]", text)):
        raise invalid("advertiser", "an id", text)
    return text and storable(text)


def read_limit(text: str | int | None, most: int) -> int:
    if text is None:
        return most
    if not re.fullmatch(r"\d{1,9}", str(text), re.ASCII) or not 0 < int(text) <= most:
        raise invalid("limit", f"a number from 1 to {most:,}", str(text))
    return int(text)


def cursor_of(splits: Sequence[str], row: Sequence[object]) -> str:
    """It is safe in a URL."""
    place = msgspec.json.encode(dict(zip(splits, row, strict=False)))
    return urlsafe_b64encode(place).decode().rstrip("=")


def read_cursor(text: str | None, splits: Sequence[str]) -> tuple[str, ...] | None:
    if not text:
        return None
    with suppress(ValueError, msgspec.DecodeError, Refusal):
        place = msgspec.json.decode(urlsafe_b64decode(text + "=="), type=dict[str, str])
        if list(place) == list(splits):
            read_day("after", place.get("day", "1970-01-01"))
            return tuple(map(storable, place.values()))
    raise invalid("after", "the `next` of a page with the same splits", text)
