"""From a message's bytes to the input that the auction takes.

Every message passes through here, so the valid ones do as little in Python as they can: msgspec
checks the types, and only a message that fails is read again to say why. Whatever the bytes are,
the result is an input or a `Refusal`. Formulas and programs are the auction's to read.
"""

from collections import Counter
from collections.abc import Callable
from typing import Any, Literal

import msgspec

from solver.inputs.limits import MAX_SLOTS
from solver.inputs.messages import (
    Deposit,
    Event,
    EventKind,
    Order,
    Pricing,
    Product,
    Query,
    Refund,
    Refusal,
    Return,
    Update,
)
from solver.words.terms import Inflect, query_terms
from streams.formats import UNREADABLE
from streams.messages import inbound, updates
from streams.messages.inbound import MAX_MESSAGE_BYTES
from streams.messages.later_fields import without_foreign
from streams.messages.orders import RawOrder, read_order, read_return
from streams.messages.products import read_products
from streams.messages.reasons import check_nesting, diagnose, invalid, quote, unframed
from streams.messages.values import is_normal, to_ids, to_micros, to_time_us, to_user, to_words

Input = Update | Product | Deposit | Refund | Query | Event | Order | Return
Kind = Literal["advertiser", "query", "event"]


class Defaults(msgspec.Struct, frozen=True):
    """What a deployment gives the queries that do not say, and where it counts ignored fields."""

    slots: int = 4
    pricing: Pricing = "gsp"
    floor_micros: int = 0
    inflect: Inflect | None = None
    ignored: Counter[str] = msgspec.field(default_factory=Counter)
    keeps_search: bool = False


_TYPE_NAMES: dict[Kind | None, tuple[str, ...]] = {
    None: tuple(inbound.TYPES),
    "advertiser": inbound.TOPICS["advertisers"],
    "query": inbound.TOPICS["queries"],
    "event": inbound.TOPICS["events"],
}
_Changes = (
    inbound.Advertiser
    | inbound.Campaign
    | inbound.Product
    | inbound.Rates
    | inbound.Deposit
    | inbound.Refund
)
_parse_change = msgspec.json.Decoder(_Changes).decode
_parse_advertiser = msgspec.json.Decoder(inbound.Advertiser).decode


def _parse_change_of_any_type(raw: bytes) -> Any:
    """Only a decoder of one type takes a message that does not name it."""
    try:
        return _parse_advertiser(raw)
    except msgspec.ValidationError:
        return _parse_change(raw)


class _Query(inbound.Query, tag="query"):
    """`streams.messages.products` reads this field."""

    products: msgspec.Raw = msgspec.Raw()  # type: ignore[assignment]


_Events = inbound.Win | inbound.Click | inbound.Purchase | RawOrder | inbound.Return
_PARSERS: dict[Kind | None, Callable[[bytes], Any]] = {
    None: msgspec.json.Decoder(_Changes | _Query | _Events).decode,
    "advertiser": _parse_change_of_any_type,
    "query": msgspec.json.Decoder(_Query).decode,
    "event": msgspec.json.Decoder(_Events).decode,
}
_EVENT_KINDS: dict[type, EventKind] = {
    inbound.Win: "win",
    inbound.Click: "click",
    inbound.Purchase: "purchase",
}
_READERS: dict[type, Callable[[Any], Input]] = {
    inbound.Advertiser: updates.read_advertiser,
    inbound.Campaign: updates.read_campaign,
    inbound.Product: updates.read_product,
    inbound.Rates: updates.read_rates,
    inbound.Deposit: updates.read_deposit,
    inbound.Refund: updates.read_refund,
}
_DEFAULTS = Defaults()
_WHOLE = {float(slot): slot for slot in range(MAX_SLOTS + 1)}  # quicker than `int`
# Shorter than this, a valid message has no room for the brackets that would pass the limit.
_SHALLOW_BYTES = 2 * inbound.MAX_NESTING + 16


def decode(
    raw: bytes, kind: Kind | None = None, defaults: Defaults = _DEFAULTS, timed: bool = True
) -> tuple[Input, int | None]:
    """The input in `raw`, and its `time` in microseconds if it has one.

    `kind` is what the message's topic carries, and there it may stand behind a Schema Registry's
    five bytes. None, for a file, admits any type but requires it to be named. Without `timed` the
    message's `time` is not read, so it cannot be wrong.
    """
    size = len(raw)
    if size > MAX_MESSAGE_BYTES:
        raise Refusal("too_large", f"message: must be at most {MAX_MESSAGE_BYTES:,} bytes")
    try:
        message = _PARSERS[kind](raw)
        shape = type(message)
        products = read_products(message.products) if shape is _Query and message.products else b""
    except UNREADABLE as error:
        if kind and (json := unframed(raw)) is not raw:
            return decode(json, kind, defaults, timed)
        if known := without_foreign(raw, kind or "", defaults.ignored):
            check_nesting(raw)
            return decode(known, kind, defaults, timed)
        raise diagnose(raw, _TYPE_NAMES[kind], error) from None
    time_us = to_time_us(message.time) if timed and message.time is not None else None
    if size > _SHALLOW_BYTES and not isinstance(message, inbound.Bidder):
        check_nesting(raw)  # The fields that are ignored may hold anything.
    if shape is _Query:
        return _query(message, products, defaults), time_us
    if shape is RawOrder:
        return read_order(message, defaults.ignored), time_us
    if shape not in _EVENT_KINDS:
        if shape is inbound.Return:
            return read_return(message, defaults.ignored), time_us
        return _READERS[shape](message), time_us
    event, slot = _EVENT_KINDS[shape], message.slot
    if slot is None and message.advertiser is None and event != "win":
        raise Refusal("missing_field", f"slot: a {event} must name its ad by slot or advertiser")
    decoded = Event(event, message.query_id, slot and _WHOLE[slot], message.advertiser)
    decoded.allocation = message.allocation_id or None
    if event == "click":
        decoded.trusted = message.trusted is not False
        if message.user is not None:
            decoded.user = to_user(message.user)
    elif event == "purchase" and message.amount:
        decoded.amount_micros = to_micros(message.amount, "amount")
    return decoded, time_us


def _query(query: _Query, products: bytes, defaults: Defaults) -> Query:
    text, terms = query.text, ""
    if text is None:
        if query.keywords is None and query.categories is None and not products:
            reason = (
                "text: is required, unless the query has keywords, categories or products "
                "(a list of ids is ignored unless all are strings, integers or null)"
            )
            raise Refusal("missing_field", reason)
        text = ""
    elif defaults.inflect or not is_normal(text):
        text = to_words(text, "text", may_be_empty=True)
        if defaults.inflect or not is_normal(text):
            terms = query_terms(text, defaults.inflect)
    advertisers = query.exclude_advertisers
    explain = list(dict.fromkeys(to_ids(query.explain, "explain"))) if query.explain else None
    return Query(
        query.id,
        int(query.slots or defaults.slots),
        query.pricing or defaults.pricing,
        defaults.floor_micros if query.floor is None else to_micros(query.floor, "floor"),
        text,
        None if query.keywords is None else _scores(query.keywords),
        _context(query.context) if query.context and isinstance(query.context, dict) else None,
        explain or None,
        0 if query.user is None else to_user(query.user),
        terms,
        None if query.categories is None else to_ids(query.categories, "categories"),
        products,
        to_ids(query.exclude, "exclude") if query.exclude else None,
        to_ids(advertisers, "exclude_advertisers") if advertisers else None,
        query.gaps is not False,
        query.min_quality or 0.0,
        bool(query.only_products),
        query.text if query.text and defaults.keeps_search else "",
    )


def _scores(keywords: dict[str, float] | inbound.EmptyObject) -> dict[str, float]:
    """Two spellings of the same words keep the higher score."""
    scores: dict[str, float] = {}
    for text, score in keywords.items() if isinstance(keywords, dict) else ():
        words = text if is_normal(text) else to_words(text, f"keywords[{quote(text)}]")
        scores[words] = max(score, scores.get(words, 0.0))
    return scores


def _context(context: dict[str, Any]) -> dict[str, float | str]:
    """What a program can read of it. The rest is as good as absent: it reads as NULL."""
    readable: dict[str, float | str] = {}
    for name, value in context.items():
        if isinstance(value, str):
            readable[name] = value
        elif isinstance(value, int | float):
            try:
                readable[name] = float(value)
            except OverflowError:
                raise invalid(
                    f"context[{quote(name)}]", "is too large for a number", value
                ) from None
    return readable
