"""From a message's bytes to the input that the auction takes.

Every message passes through here, so the valid ones do as little in Python as they can: msgspec
checks the types, and only a message that fails is read again to say why. Whatever the bytes are,
the result is an input or a `Refusal`. Formulas and programs are the auction's to read.
"""

import re
from collections import Counter
from collections.abc import Callable
from typing import Any, Literal

import msgspec
from msgspec import UNSET, UnsetType

from solver.inputs.limits import MAX_SLOTS, MAX_WORDS
from solver.inputs.messages import (
    Event,
    EventKind,
    Keyword,
    Moment,
    Negative,
    Order,
    OrderItem,
    Pricing,
    Query,
    Refund,
    Refusal,
    Removal,
    Rule,
    Update,
)
from solver.words.terms import Inflect, query_terms
from streams.messages import inbound
from streams.messages.inbound import MAX_MESSAGE_BYTES
from streams.messages.later_fields import without_foreign
from streams.messages.products import read_products
from streams.messages.reasons import check_nesting, diagnose, quote
from streams.messages.values import (
    check_timezone,
    to_micros,
    to_moment,
    to_time_us,
    to_user,
    to_words,
)

Input = Update | Refund | Query | Event | Order
Kind = Literal["advertiser", "query", "event"]


class Defaults(msgspec.Struct, frozen=True):
    """What a deployment gives the queries that do not say, and where it counts ignored fields."""

    slots: int = 4
    pricing: Pricing = "gsp"
    floor_micros: int = 0
    inflect: Inflect | None = None
    ignored: Counter[str] = msgspec.field(default_factory=Counter)


_TYPE_NAMES: dict[Kind | None, tuple[str, ...]] = {
    None: tuple(inbound.TYPES),
    "advertiser": inbound.TOPICS["advertisers"],
    "query": inbound.TOPICS["queries"],
    "event": inbound.TOPICS["events"],
}
_Changes = inbound.Advertiser | inbound.Rates | inbound.Refund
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


_Events = inbound.Win | inbound.Click | inbound.Purchase | inbound.Order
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
_DEFAULTS = Defaults()
_WHOLE = {float(slot): slot for slot in range(MAX_SLOTS + 1)}  # quicker than `int`
# Shorter than this, a valid message has no room for the brackets that would pass the limit.
_SHALLOW_BYTES = 2 * inbound.MAX_NESTING + 16
# Such a text is its own spelling, and its own terms.
_WORD = "(?:[a-z][a-z0-9]*+|[0-9]++)"
_is_normal = re.compile(rf"{_WORD}(?: {_WORD}){{0,{MAX_WORDS - 1}}}").fullmatch


def decode(
    raw: bytes, kind: Kind | None = None, defaults: Defaults = _DEFAULTS, timed: bool = True
) -> tuple[Input, int | None]:
    """The input in `raw`, and its `time` in microseconds if it has one.

    `kind` is what the message's topic carries; None, for a file, admits any type but requires it
    to be named. Without `timed` the message's `time` is not read, so it cannot be wrong.
    """
    size = len(raw)
    if size > MAX_MESSAGE_BYTES:
        raise Refusal("too_large", f"message: must be at most {MAX_MESSAGE_BYTES:,} bytes")
    try:
        message = _PARSERS[kind](raw)
        shape = type(message)
        products = read_products(message.products) if shape is _Query and message.products else b""
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        if known := without_foreign(raw, kind or "", defaults.ignored):
            check_nesting(raw)
            return decode(known, kind, defaults, timed)
        raise diagnose(raw, _TYPE_NAMES[kind], error) from None
    time_us = to_time_us(message.time) if timed and message.time is not None else None
    if size > _SHALLOW_BYTES and shape is not inbound.Advertiser:
        check_nesting(raw)  # The fields that are ignored may hold anything.
    if shape not in _EVENT_KINDS:
        return _query(message, products, defaults) if shape is _Query else _READERS[shape](
            message
        ), time_us
    event, slot = _EVENT_KINDS[shape], message.slot
    if slot is None and message.advertiser is None and event != "win":
        raise Refusal("missing_field", f"slot: a {event} must name its ad by slot or advertiser")
    decoded = Event(event, message.query_id, slot and _WHOLE[slot], message.advertiser)
    if event == "click":
        if message.user is not None:
            decoded.user = to_user(message.user)
    elif event == "purchase" and message.amount:
        decoded.amount_micros = to_micros(message.amount, "amount")
    return decoded, time_us


def _order(order: inbound.Order) -> Order:
    items = [
        OrderItem(item.product, to_micros(item.amount, f"items[{at}].amount"))
        for at, item in enumerate(order.items)
    ]
    return Order(order.id, to_user(order.user), items)


def _rates(rates: inbound.Rates) -> Update:
    if rates.keywords and not rates.advertiser:
        raise Refusal("missing_field", "advertiser: is required with keywords")
    rows: list[Keyword] = []
    try:
        for row in rates.keywords or ():
            keyword = Keyword(_target(row), (row.text and row.match) or "broad", row.formula or "")
            keyword.product, keyword.category = row.product, row.category
            keyword.click_rate, keyword.purchase_rate = row.click, row.purchase
            rows.append(keyword)
    except Refusal as refusal:
        raise Refusal(refusal.code, f"keywords[{len(rows)}].{refusal.reason}") from None
    update = Update(rates.advertiser or "", set_keywords=rows, only_rates=True)
    update.click_rate, update.purchase_rate = rates.click, rates.purchase
    return update


def _refund(refund: inbound.Refund) -> Refund:
    amount_micros = to_micros(refund.amount, "amount")
    if not amount_micros:
        raise Refusal("invalid_field", f"amount: must be above 0, got {quote(refund.amount)}")
    slot = None if refund.slot is None else int(refund.slot)
    return Refund(refund.id, refund.advertiser, amount_micros, refund.query_id, slot, refund.reason)


def _query(query: _Query, products: bytes, defaults: Defaults) -> Query:
    text, terms = query.text, ""
    if text is None:
        if query.keywords is None and query.categories is None and not products:
            reason = (
                "text: is required, unless the query has keywords, categories or products "
                "(a list of ids is ignored unless all are strings)"
            )
            raise Refusal("missing_field", reason)
        text = ""
    elif defaults.inflect or not _is_normal(text):
        text = to_words(text, "text", may_be_empty=True)
        if defaults.inflect or not _is_normal(text):
            terms = query_terms(text, defaults.inflect)
    return Query(
        query.id,
        int(query.slots or defaults.slots),
        query.pricing or defaults.pricing,
        defaults.floor_micros if query.floor is None else to_micros(query.floor, "floor"),
        text,
        None if query.keywords is None else _scores(query.keywords),
        _context(query.context) if query.context else None,
        list(dict.fromkeys(query.explain)) if query.explain else None,
        0 if query.user is None else to_user(query.user),
        terms,
        query.categories,
        products,
        query.exclude,
        query.exclude_advertisers,
        query.gaps is not False,
    )


def _scores(keywords: dict[str, float]) -> dict[str, float]:
    """Two spellings of the same words keep the higher score."""
    scores: dict[str, float] = {}
    for text, score in keywords.items():
        words = text if _is_normal(text) else to_words(text, f"keywords[{quote(text)}]")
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
                reason = f"context[{quote(name)}]: is too large for a number, got {quote(value)}"
                raise Refusal("invalid_field", reason) from None
    return readable


def _update(message: inbound.Advertiser) -> Update:
    update = Update(
        message.id,
        message.status,
        _budget(message.budget, "budget"),
        _budget(message.daily_budget, "daily_budget"),
        message.timezone,
        message.click,
        message.purchase,
        message.purchase_without_click,
        message.heavyweight,
        _rules(message.click_when),
        _rules(message.purchase_when),
        program=message.program,
        strategy=message.strategy,
        params=_params(message.params),
    )
    if not (message.start is message.end is UNSET):
        update.start, update.end = _moment(message.start, "start"), _moment(message.end, "end")
    if message.timezone:
        check_timezone(message.timezone)
    if message.program and message.strategy:
        reason = f"strategy: must not be sent with a program, got {quote(message.strategy)}"
        raise Refusal("invalid_field", reason)
    if message.keywords is not UNSET:
        rows = message.keywords
        update.keywords = None if rows is None else _keywords(rows, "keywords")
    if message.set_keywords:
        update.set_keywords = _keywords(message.set_keywords, "set_keywords")
    if message.remove_keywords:
        update.remove_keywords = _removals(message.remove_keywords)
    if message.negative_keywords is not UNSET:
        update.negative_keywords = _negatives(message.negative_keywords)
    return update


def _keywords(rows: list[inbound.Keyword], field: str) -> list[Keyword]:
    keywords: list[Keyword] = []
    try:
        for row in rows:
            text = row.text
            keyword = Keyword(
                text if text and _is_normal(text) and not row.category else _target(row),
                (text and row.match) or "broad",
                row.formula or "Click",
                _amount(row.bid, "bid"),
                UNSET if row.maxbid is UNSET else _amount(row.maxbid, "maxbid"),
                UNSET if row.value is UNSET else _amount(row.value, "value"),
                row.roi,
                row.click,
                row.purchase,
                row.product,
                row.category,
            )
            keywords.append(keyword)
    except Refusal as refusal:
        # The path is put together only now, since building it for every row would be slow.
        raise Refusal(refusal.code, f"{field}[{len(keywords)}].{refusal.reason}") from None
    return keywords


def _removals(rows: list[inbound.Removal]) -> list[Removal]:
    removals: list[Removal] = []
    try:
        for row in rows:
            removals.append(
                Removal(_target(row), row.match, row.formula, row.product, row.category)
            )
    except Refusal as refusal:
        raise Refusal(refusal.code, f"remove_keywords[{len(removals)}].{refusal.reason}") from None
    return removals


def _target(row: inbound.Keyword | inbound.KeywordRates | inbound.Removal) -> str:
    """The spelling of its text, or "" if its category or product is what it is for."""
    if row.text is None:
        if not (row.category or row.product):
            raise Refusal(
                "missing_field", "text: is required, unless there is a category or product"
            )
        return ""
    if row.category:
        reason = f"category: must not be sent with text, got {quote(row.category)}; send two rows"
        raise Refusal("invalid_field", reason)
    return to_words(row.text, "text")


def _moment(moment: float | str | UnsetType | None, field: str) -> Moment | UnsetType | None:
    return moment if moment is UNSET or moment is None else to_moment(moment, field)


def _budget(amount: float | str | UnsetType | None, field: str) -> int | UnsetType | None:
    if isinstance(amount, str) or (isinstance(amount, float) and amount > inbound.MAX_AMOUNT):
        return to_micros(amount, field, inbound.MAX_BUDGET)
    return _amount(amount, field)


def _amount(amount: float | str | UnsetType | None, field: str) -> int | UnsetType | None:
    if type(amount) is float:
        # Within the limit, a float tells all amounts of six decimals apart, so this is exact.
        micros = round(amount * 1e6)
        if micros / 1e6 == amount:
            return micros
    return amount if amount is UNSET or amount is None else to_micros(amount, field)


def _negatives(rows: list[inbound.Negative] | None) -> list[Negative] | None:
    if rows is None:
        return None
    return [
        Negative(to_words(row.text, f"negative_keywords[{at}].text"), row.match or "broad")
        for at, row in enumerate(rows)
    ]


def _rules(rules: list[inbound.Rule] | UnsetType | None) -> list[Rule] | UnsetType | None:
    if rules is UNSET or rules is None:
        return rules
    return [Rule(rule.when, rule.factor) for rule in rules]


def _params(
    params: dict[str, float | bool | str | None] | UnsetType | None,
) -> dict[str, float | str | None] | UnsetType | None:
    if params is UNSET or params is None:
        return params
    return {name: float(value) if type(value) is bool else value for name, value in params.items()}


_READERS: dict[type, Callable[[Any], Input]] = {
    inbound.Advertiser: _update,
    inbound.Rates: _rates,
    inbound.Refund: _refund,
    inbound.Order: _order,
}
