"""Amounts, times, words, ids, users and time zones: the values that JSON has no type for.

Each function returns the value as the auction holds it, or raises a `Refusal` that names the field.
"""

import hashlib
import re
from datetime import UTC, date, datetime, timedelta
from decimal import ROUND_HALF_UP, Decimal

from solver.inputs import time_zones
from solver.inputs.limits import MAX_WORDS, MICROS, YEAR_3000
from solver.inputs.messages import Moment, Refusal, User
from solver.words.spelling import bare_words, normalize
from streams.messages.inbound import MAX_AMOUNT, MAX_ID_CHARACTERS, LooseId
from streams.messages.reasons import invalid, quote, suggest

_DECIMAL = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]{1,3})?")
_RFC_3339 = re.compile(
    r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d:)(\d\d)((?:\.\d+)?(?:Z|[+-]\d\d:?\d\d))", re.ASCII
)
_DATE = re.compile(r"\d{4}-\d\d-\d\d", re.ASCII)
_MICRO = Decimal(1) / MICROS
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# Such a text is its own spelling, and its own terms.
_WORD = "(?:[a-z][a-z0-9]*+|[0-9]++)"
is_normal = re.compile(rf"{_WORD}(?: {_WORD}){{0,{MAX_WORDS - 1}}}").fullmatch


def to_micros(amount: float | str, field: str, most: int = MAX_AMOUNT, signed: bool = False) -> int:
    """An amount in currency units, read as a decimal and rounded to the nearest micro."""
    text = amount.strip() if isinstance(amount, str) else repr(amount)
    if not _DECIMAL.fullmatch(text):
        raise invalid(field, 'must be a decimal amount such as 0.35 or "0.35"', amount)
    units = Decimal(text)
    if signed and units < -most:
        raise invalid(field, f"must be at least {-most:,}", amount)
    if units < 0 and not signed:
        raise invalid(field, "must not be negative", amount)
    if units > most:
        raise invalid(field, f"must be at most {most:,}", amount)
    return int(units.quantize(_MICRO, ROUND_HALF_UP) * MICROS)


def to_time_us(time: float | str, field: str = "time") -> int:
    """Unix seconds or RFC 3339, as microseconds since the epoch."""
    if isinstance(time, str):
        if not _DECIMAL.fullmatch(time):
            return _from_rfc_3339(time, field)
        time = float(time)
    if 0 <= time < YEAR_3000:
        return round(time * 1e6)
    shown = int(time) if abs(time) < 1e20 else time
    hint = " (seconds, not milliseconds)" if time > 0 else ""
    raise invalid(field, f"must be Unix seconds between the years 1970 and 3000{hint}", shown)


def to_moment(moment: float | str, field: str) -> Moment:
    """A time, or a date, which is kept as text since it goes by the advertiser's time zone."""
    if not isinstance(moment, str) or ":" in moment or _DECIMAL.fullmatch(moment):
        return to_time_us(moment, field)
    return to_date(moment, field, otherwise=", or a time")


def to_date(text: str, field: str, otherwise: str = "") -> str:
    if not _DATE.fullmatch(text):
        raise invalid(field, f'must be a date such as "2026-03-01"{otherwise}', text)
    try:
        year = date.fromisoformat(text).year
    except ValueError:
        raise invalid(field, "must be a date that exists", text) from None
    if not 1970 <= year < 3000:
        raise invalid(field, "must be between the years 1970 and 3000", text)
    return text


def _from_rfc_3339(text: str, field: str) -> int:
    rule = 'must be Unix seconds, or RFC 3339 with an offset such as "2026-03-01T09:30:00Z"'
    parts = _RFC_3339.fullmatch(text.upper())
    if parts is None:
        raise invalid(field, rule, text)
    minute, second, rest = parts.groups()
    try:
        # Unix time has no leap seconds, and neither has `datetime`.
        moment = datetime.fromisoformat(minute + ("59" if second == "60" else second) + rest)
    except ValueError:
        raise invalid(field, "must be a date and time that exist", text) from None
    time_us = (moment - _EPOCH) // timedelta(microseconds=1)
    if not 0 <= time_us < YEAR_3000 * MICROS:
        raise invalid(field, "must be between the years 1970 and 3000", text)
    return time_us


def to_words(text: str, field: str, may_be_empty: bool = False) -> str:
    """The spelling of a keyword or query."""
    words = normalize(text)
    if not words and not may_be_empty:
        raise invalid(field, "must hold a word of letters or digits", text)
    count = bare_words(words).count(" ") + 1 if len(words) > MAX_WORDS else 0
    if count > MAX_WORDS:
        raise Refusal("too_large", f"{field}: must be at most {MAX_WORDS} words, got {count:,}")
    return words


def to_id(id: str | float, field: str) -> str:
    """An integer stands for its digits."""
    text = id if isinstance(id, str) else str(int(id))
    if len(text) > MAX_ID_CHARACTERS:
        rule = f"must be at most {MAX_ID_CHARACTERS} characters"
        raise Refusal("too_large", f"{field}: {rule}, got {len(text):,}")
    return text


def to_ids(ids: list[LooseId], field: str) -> list[str]:
    """Without the nulls. The decoder has checked those that are strings."""
    return [id if type(id) is str else to_id(id, field) for id in ids if id is not None]


def to_user(user: str | float) -> User:
    """The hash of a user's id, in which 7 is "7". An empty id is nobody."""
    if not isinstance(user, str):
        user = str(int(user))
    digest = hashlib.blake2b(user.encode(), digest_size=8).digest()
    return (int.from_bytes(digest, "little") >> 1 | 1) if user else 0


def check_timezone(name: str) -> None:
    if name not in (names := time_zones.names()):
        # Someone who writes "Vienna" means "Europe/Vienna".
        city = "/" + name.lower().replace(" ", "_")
        cities = sorted(zone for zone in names if zone.lower().endswith(city))
        hint = f"; did you mean {quote(cities[0])}?" if cities else suggest(name, names)
        rule = 'must be an IANA time zone such as "Europe/Vienna"'
        raise invalid("timezone", rule, name, hint)
