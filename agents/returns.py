"""The returns of the users that hash to a solver, and the items that they may take back.

`Attribution` says when a return is looked at: in order of arrival, among the orders' items. Where
returns wait, one is then kept, and looked at again whenever another item of its order is traced.
"""

from collections import OrderedDict
from collections.abc import Iterator
from copy import copy

from msgspec import Struct

from solver.billing.traced_items import TracedItems, Wanted
from solver.billing.user_tables import SeenIds, id_key, product_key
from streams.inbox import Count, Key, Point, Returned, Time, Unsold

# How long an order may come after its return, and a click after its order.
WAIT_US = 60_000_000


class WaitingReturn(Struct, tag="return", gc=False):
    key: Key
    """Its order's."""
    id: str
    order_id: str
    lines: list[tuple[Key | None, Count | None]]
    """What is still `Wanted`."""
    time_us: Time
    arrival_us: Time
    floor_us: Time
    waits: bool
    due: Point | None
    """These are as in an item, but it is not due while it is kept."""


class Returns:
    def __init__(self) -> None:
        self.ids = SeenIds()
        self.traced = TracedItems()
        self.taken = self.returned_items = 0
        self.waiting = 0
        self._kept: OrderedDict[int, list[WaitingReturn]] = OrderedDict()  # by order

    def admit(
        self, returned: Returned, horizon_us: int, return_us: int, waits: bool
    ) -> WaitingReturn | None:
        """None for a repeat."""
        sent, time_us, user = returned.return_, returned.time_us, returned.return_.user
        if not self.ids.admit(id_key(user, sent.id), time_us, time_us - return_us):
            return None
        self.taken += 1
        lines: list[Wanted] = [(None, None)] if sent.items is None else []
        for item in sent.items or ():
            lines.append((product_key(user, item.product.encode()), item.amount_micros))
        times = time_us, returned.arrival_us, min(horizon_us, time_us)
        due = returned.arrival_us, returned.offset + 1
        order = id_key(user, sent.order_id)
        return WaitingReturn(order, sent.id, sent.order_id, lines, *times, waits, due)

    def apply(self, waiting: WaitingReturn, return_us: int) -> list[Unsold]:
        """Takes what it can off the items that are traced by now."""
        time_us = waiting.time_us
        taken, waiting.lines = self.traced.take(waiting.key, time_us - return_us, waiting.lines)
        self.returned_items += len(taken)
        if waiting.waits:
            self.keep(waiting)
        return [
            Unsold(ad, time_us, waiting.order_id, number, micros, waiting.id)
            for ad, number, micros in taken
        ]

    def keep(self, waiting: WaitingReturn) -> None:
        waiting.due = None
        self._kept.setdefault(waiting.key, []).append(waiting)
        self._kept.move_to_end(waiting.key)
        self.waiting += 1

    def release(self, order: int, arrival_us: int) -> list[WaitingReturn]:
        """The kept returns of an order that arrived then. Any others have waited in vain."""
        kept = self._kept.pop(order, [])
        self.waiting -= len(kept)
        return [each for each in kept if arrival_us <= each.arrival_us + WAIT_US]

    def expire(self, settled_us: int, before_us: int, most: int) -> None:
        """Nothing is due any more that arrived before `settled_us`."""
        while self._kept:
            order, kept = next(iter(self._kept.items()))
            if kept[-1].arrival_us + 2 * WAIT_US >= settled_us:
                break
            self.waiting -= len(self._kept.pop(order))
        self.ids.expire(before_us, most)
        self.traced.expire(before_us, most)

    def kept(self) -> Iterator[WaitingReturn]:
        return (copy(each) for kept in self._kept.values() for each in kept)
