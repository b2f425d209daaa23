"""The learner's side of two messages: `outcome` as it is read, and `rates` as it is written.

An outcome may come from a log that slotwise did not write, so all that can be done without is
optional here.
"""

import re
from collections import defaultdict
from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct

from solver.inputs.messages import Refusal, RowMatch
from solver.learning.rounds import Changes
from streams.formats import UNREADABLE
from streams.messages.inbound import MAX_MESSAGE_BYTES, Fraction, Id, Slot, Text, Time
from streams.messages.outbound import OutcomeKind
from streams.messages.reasons import printable

_PLACE = re.compile(r"(.*?)(?: - at `\$\.?(.*)`)?", re.DOTALL)
_MISSING = re.compile(r"Object missing required field `(.*)`")


class Ad(Struct, gc=False):
    slot: Slot
    advertiser: Id
    text: Text | None = None
    match: RowMatch | None = "broad"
    category: Id | None = None
    product: Id | None = None
    click: Fraction | None = None
    factor: Annotated[float, Meta(ge=0, le=1e6)] | None = None
    campaign: Id | None = None


class Outcome(Struct, tag="outcome", gc=False):
    kind: OutcomeKind
    ads: list[Ad]
    id: str | None = None
    query_id: str = ""
    time: Time | None = None
    implied: bool = False


class _Typed(Struct):
    type: str = "outcome"


_parse = msgspec.json.Decoder(Outcome).decode
_parse_type = msgspec.json.Decoder(_Typed).decode
_encode = msgspec.json.Encoder().encode


def read_outcome(raw: bytes) -> Outcome | None:
    """None for a message of another type. Raises `Refusal` for anything else."""
    try:
        return _parse(raw)
    except UNREADABLE as error:
        try:
            if _parse_type(raw).type != "outcome":
                return None
        except UNREADABLE:
            pass
        raise _refusal(error) from None


def _refusal(error: Exception) -> Refusal:
    if not isinstance(error, msgspec.ValidationError):
        return Refusal("malformed", f"message: is not valid JSON: {printable(str(error))}")
    parts = _PLACE.fullmatch(str(error))
    assert parts
    rule, place = parts.groups()
    if missing := _MISSING.fullmatch(rule):
        return Refusal("missing_field", f"{place + '.' if place else ''}{missing[1]}: is required")
    rule = printable(rule[0].lower() + rule[1:200]).replace("`", "")
    return Refusal("invalid_field", f"{place or 'message'}: {rule}")


def write_rates(changes: Changes) -> list[tuple[str, bytes]]:
    """A message for each advertiser, or several if it has very many rows, each with that id."""
    own: dict[str, dict[str, Any]] = defaultdict(dict)
    rows: dict[str, list[bytes]] = defaultdict(list)
    for (advertiser, text, match, category, product), kinds in changes.items():
        rates: dict[str, Any] = {}
        for kind, chances in kinds.items():
            rounded = chances and [float(f"{chance:.4g}") for chance in chances]
            rates[kind] = rounded[0] if rounded and kind == "purchase" else rounded
        meant = match if text or match == "auto" else None
        named = {"text": text, "match": meant, "category": category, "product": product}
        row = {name: value for name, value in named.items() if value is not None}
        own[advertiser] |= {} if row else rates
        if row:
            rows[advertiser].append(_encode(row | rates))

    messages = []
    for advertiser, rates in own.items():
        head = {"type": "rates", "advertiser": advertiser} if advertiser else {"type": "rates"}
        listed = rows[advertiser]
        fitting = MAX_MESSAGE_BYTES // 2 // max(map(len, listed), default=1)
        for start in range(0, len(listed) or 1, fitting):
            keywords = list(map(msgspec.Raw, listed[start : start + fitting]))
            body = (rates if start == 0 else {}) | ({"keywords": keywords} if keywords else {})
            messages.append((advertiser, _encode(head | body)))
    return messages
