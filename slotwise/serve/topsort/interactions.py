"""Events. Each is read alone, and so is each item: a client does not send a refused batch again."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import Annotated, Any

import msgspec
from msgspec import Meta, Raw, Struct

from slotwise.serve.backend import Unavailable
from slotwise.serve.bodies import NULL
from slotwise.serve.limits import MAX_MESSAGES, PAGE_MESSAGES
from slotwise.serve.service import Service, TopsortOptions
from slotwise.serve.topsort.mistakes import Mistake, read, read_body, within
from solver.inputs import time_zones
from solver.inputs.limits import YEAR_3000
from solver.inputs.messages import Refusal
from streams.messages import quote, to_micros
from streams.messages.inbound import MAX_ORDER_ITEMS, Id, Integer, Shopper
from streams.messages.values import to_id

Reading = bytes | Refusal


class Interaction(Struct, rename="camel"):
    """An impression or a click. Without a `resolvedBidId` it is organic, and is passed over."""

    resolved_bid_id: str | None = None
    opaque_user_id: Any = None


class Bought(Struct, rename="camel"):
    product_id: Id | Integer
    unit_price: float | str | None = None
    quantity: float | str | None = None
    vendor_id: Any = None


class Sale(Struct, rename="camel"):
    id: Id | Integer
    opaque_user_id: Shopper
    items: list[Bought]
    occurred_at: Any = None


class _UnreadSale(Sale):
    items: Annotated[list[Raw], Meta(max_length=MAX_ORDER_ITEMS)]  # type: ignore[assignment]


class EventsRequest(Struct):
    impressions: list[Interaction] | None = None
    clicks: list[Interaction] | None = None
    purchases: list[Sale] | None = None
    pageviews: list[Any] | None = None
    renders: list[Any] | None = None


_encode = msgspec.json.encode
_KINDS = {"impressions": "win", "clicks": "click", "purchases": "order"}
# An ad whose window has closed is no mistake of the sender's, and may be a retry.
_TOO_LATE = ("late_event", "unknown_query", "no_winner")


async def events(service: Service, body: bytes, trusted: bool) -> bytes:
    """The first wrong one is reported, and the others count."""
    messages: list[tuple[str, Reading]] = []
    for path, kind, event in _events(body, MAX_MESSAGES if trusted else PAGE_MESSAGES):
        try:
            if kind == "order":
                read_as = _order(service, read(event, _UnreadSale), trusted)
            else:
                read_as = _interaction(service, kind, read(event, Interaction), trusted)
            messages += [(path, message) for message in read_as]
        except Refusal as refusal:
            messages.append((path, refusal))
    refusals = await service.submit("event", [message for _, message in messages])
    if any(refusal and refusal.code == "overloaded" for refusal in refusals):
        raise Unavailable("the market is overloaded")
    for (path, _), refused in zip(messages, refusals, strict=True):
        if refused and refused.code not in _TOO_LATE:
            mistake = within(path, refused)
            raise Mistake(mistake.code, f"{mistake.reason}; the valid events were counted")
    return b""


def _events(body: bytes, most: int) -> Iterator[tuple[str, str, Raw]]:
    """Where each event stands, its type in slotwise, and itself."""
    lists: dict[str, list[Raw]] = {}
    for name, listed in read_body(body, dict[str, Raw]).items():
        if name in EventsRequest.__struct_fields__ and listed != NULL:
            is_list = bytes(listed).startswith(b"[")
            lists[name] = read(listed, list[Raw], name) if is_list else [listed]
    if not lists:
        raise Mistake("empty_request", "body: needs impressions, clicks, purchases or pageviews")
    if sum(map(len, lists.values())) > most:
        raise Refusal("too_large", f"body: must hold at most {most:,} events")
    for name, kind in _KINDS.items():
        yield from ((f"{name}[{at}]", kind, event) for at, event in enumerate(lists.get(name, ())))


def _interaction(service: Service, kind: str, seen: Interaction, trusted: bool) -> list[Reading]:
    if not seen.resolved_bid_id:
        return []
    fields = {"type": kind, "token": seen.resolved_bid_id, "user": seen.opaque_user_id or None}
    event = service.resolved(_encode(fields), trusted)
    if isinstance(event, bytes) or event.code in _TOO_LATE:
        return [event]
    raise Mistake("resolved_bid_id_not_found", event.reason.replace("token", "resolvedBidId", 1))


def _order(service: Service, sale: _UnreadSale, trusted: bool) -> list[Reading]:
    """The order of the items that can be read, and what is wrong with the first that cannot."""
    if not sale.items:
        raise Mistake("no_purchase_items", "items: must hold an item")
    items: list[dict[str, object]] = []
    odd: list[Reading] = []
    for at, item in enumerate(sale.items):
        try:
            items.append(_item(read(item, Bought), service.topsort))
        except Refusal as refusal:
            odd = odd or [within(f"items[{at}]", refusal)]
    order = {"type": "order", "id": to_id(sale.id, "id"), "user": sale.opaque_user_id}
    fields = order | {"items": items, "placed": _placed(sale.occurred_at)}
    return [service.resolved(_encode(fields), trusted), *odd] if items else odd


def _item(item: Bought, options: TopsortOptions) -> dict[str, object]:
    quantity = _number(item.quantity, "quantity", 1, signed=True)
    if quantity <= 0:
        reason = f"quantity: must be above 0, got {quote(item.quantity)}"
        raise Mistake("purchase_item_quantity_less_or_equal_than_zero", reason)
    amount = _number(item.unit_price, "unitPrice", 0) * quantity / (100 if options.cents else 1)
    line: dict[str, object] = {"product": item.product_id, "amount": f"{amount:.9f}"}
    if options.vendors and item.vendor_id not in (None, ""):
        line["advertiser"] = str(item.vendor_id)
    return line


def _number(value: float | str | None, field: str, default: int, signed: bool = False) -> Decimal:
    if value is None or value == "":
        return Decimal(default)
    to_micros(value, field, signed=signed)  # It checks. A unit's price may be finer than a micro.
    return Decimal(str(value))


def _placed(occurred_at: Any) -> object:
    """In Unix seconds. What is no time is handed on, for the market to ignore and count."""
    if type(occurred_at) in (int, float) and occurred_at >= YEAR_3000:
        return occurred_at // 1000
    with suppress(ValueError, TypeError, LookupError, OverflowError):
        text, zone = occurred_at, ""
        if isinstance(occurred_at, dict):  # PHP's DateTime
            text, zone = occurred_at["date"], occurred_at["timezone"]
        if zone[:1] in ("+", "-") or zone == "Z":
            text, zone = text + zone, ""
        moment = datetime.fromisoformat(text)
        if zone in time_zones.names():
            moment = moment.replace(tzinfo=time_zones.load(zone))
        elif not moment.tzinfo:
            # The latest that it can mean, lest a sale seem to come before its ad.
            moment = moment.replace(tzinfo=UTC) + timedelta(hours=12 if ":" in text else 36)
        return max(moment.timestamp(), 0)
    return occurred_at
