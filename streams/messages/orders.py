"""Reads orders and returns.

A shop's orders have lines for coupons, gifts and shipping, in whatever shape its checkout gives
them. So each item is read by itself, and one that is odd never costs the rest.
"""

from collections import Counter
from contextlib import suppress
from typing import Annotated, Any

import msgspec

from solver.inputs.messages import Order, OrderItem, Refusal, Return, ReturnItem
from streams.messages import inbound
from streams.messages.later_fields import FOREIGN_SELLERS, ODD_ITEMS
from streams.messages.values import to_id, to_micros, to_time_us, to_user


class RawOrder(inbound.Order, tag="order"):
    """With its items still to be read."""

    items: Annotated[list[msgspec.Raw], msgspec.Meta(max_length=inbound.MAX_ORDER_ITEMS)]  # type: ignore[assignment]


class _Item(inbound.Item):
    amount: inbound.Amount | None = None
    advertiser: Any = None  # a later field


_parse_item = msgspec.json.Decoder(_Item).decode


def read_order(order: RawOrder, ignored: Counter[str]) -> Order:
    placed_us = None if order.placed is None else to_time_us(order.placed, "placed")
    items = [_item(raw, ignored) for raw in order.items]
    return Order(order.id, to_user(order.user), items, placed_us, order.trusted is not False)


def _item(raw: msgspec.Raw, ignored: Counter[str]) -> OrderItem:
    with suppress(msgspec.DecodeError, UnicodeDecodeError, Refusal):
        item = _parse_item(raw)
        if item.product is not None and item.product != "":
            line = OrderItem(to_id(item.product, "product"), to_micros(item.amount or 0, "amount"))
            if isinstance(item.advertiser, str):
                line.advertiser = to_id(item.advertiser, "advertiser")
            elif item.advertiser is not None:
                ignored[FOREIGN_SELLERS] += 1
            return line
    ignored[ODD_ITEMS] += 1
    return OrderItem("", 0)


def read_return(message: inbound.Return, ignored: Counter[str]) -> Return:
    read = Return(message.id, to_user(message.user), message.order_id)
    if message.items is not None:
        read.items = [
            ReturnItem(
                to_id(item.product, f"items[{at}].product"),
                None if item.amount is None else to_micros(item.amount, f"items[{at}].amount"),
            )
            for at, item in enumerate(message.items)
            if item.product is not None and item.product != ""
        ]
        if odd := len(message.items) - len(read.items):
            ignored[ODD_ITEMS] += odd
    return read
