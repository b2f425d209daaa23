"""A solver's part in attribution: the clicks and orders of the users that hash to it.

A click is billed by its query's solver, which passes it on to its user's. An order's item is held
there until every solver has passed on the clicks that arrived before it, and then goes back to its
click's solver as a sale. An ad's window ends only once every solver has sent its sales up to then.
So an outage delays an order, and never changes where it goes. Solvers tell each other how far they
have come, but only from the first click or order that needs it.
"""

import heapq
from collections import OrderedDict
from collections.abc import Iterator
from copy import copy
from typing import Annotated

from msgspec import Meta, Struct

from agents import refusals
from agents.outgoing import Outbox
from agents.settings import Layout
from solver.billing.last_clicks import LastClicks, key_of
from solver.inputs.messages import Order
from solver.inputs.sharding import bucket_of, shard_of
from streams.inbox import Amount, Clicked, Count, Key, Placed, Point, Reached, Sold, Time

MAX_WAITING_ITEMS = 1_000_000
CLICK_WAIT_US = 60_000_000
# Unless an order is waiting to hear of it, progress is told this often.
TELL_EVERY_US = 1_000_000

_NO_TIME_US = 2**60


class Item(Struct, tag="item", gc=False):
    """One line of an order, until it is attributed or given up."""

    key: Key
    order_id: str
    number: Count
    amount_micros: Amount
    time_us: Time
    timed: bool
    arrival_us: Time
    offset: Count
    floor_us: Time
    """No later item has a time before this."""
    due: Point
    """It is looked at once all clicks up to here are in."""
    wait_us: Annotated[int, Meta(ge=-1, le=CLICK_WAIT_US)]
    """How long after it a click may still come, or -1 for not at all."""


class OrderProgress(Struct):
    """How far the solvers have come. Until it is `active`, none has had a use for that."""

    active: bool = False
    last_order: Point = (0, 0)
    told: Point = (0, 0)
    solvers: dict[int, Reached] = {}
    sent: list[int] = []


class Attribution:
    def __init__(self, layout: Layout, index: int) -> None:
        self.index = index
        self.last_clicks = LastClicks()
        self.outbox = Outbox(layout.generation, layout.copies + index, layout.solvers)
        self.progress = OrderProgress()
        self.orders = self.attributed_items = self.unattributed_items = 0
        self._solvers = layout.solvers
        self._items: OrderedDict[int, Item] = OrderedDict()  # by serial number
        self._serial = 0
        self._by_key: dict[int, dict[int, Item]] = {}
        self._due: list[tuple[Point, int]] = []

    def __len__(self) -> int:
        return len(self._items)

    def owns(self, key: int) -> bool:
        return shard_of(bucket_of(key), self._solvers) == self.index

    @property
    def sales_in_us(self) -> int:
        """Every sale from before this time has come."""
        return min(each.sales_us for each in self._everyone())

    def require_room(self, order: Order) -> None:
        if order.items and len(self._items) >= MAX_WAITING_ITEMS:
            raise refusals.too_many_items(order.id, MAX_WAITING_ITEMS)

    def pass_on(self, click: Clicked) -> None:
        self.progress.active = True
        if self.owns(click.key):
            self.remember(click)
        else:
            self.outbox.items[shard_of(bucket_of(click.key), self._solvers)].append(click)

    def remember(self, click: Clicked) -> None:
        self.last_clicks.add(click.key, click.time_us, click.arrival_us, click.offset, click.ad)
        for serial, item in self._by_key.get(click.key, {}).items():
            if item.due[0] > item.arrival_us:
                self._look_at(serial, min(item.due, (max(click.arrival_us, item.arrival_us), 0)))

    def hear(self, solver: int, reached: Reached) -> None:
        self.progress.active = True
        self.progress.solvers[solver] = reached

    def take_order(
        self, placed: Placed, horizon_us: int, attribution_us: int, waits: bool = True
    ) -> None:
        """Every solver notes its id. Only its user's has the items."""
        order, time_us, arrival_us = placed.order, placed.time_us, placed.arrival_us
        due = arrival_us, placed.offset + 1
        self.progress.active, self.progress.last_order = True, max(self.progress.last_order, due)
        if not self.last_clicks.admit(order, time_us, time_us - attribution_us):
            return
        self.orders += self.owns(order.user)
        when = time_us, placed.timed, arrival_us, placed.offset, min(horizon_us, time_us), due
        for number, (product, amount_micros) in enumerate(order.items):
            key = key_of(order.user, product.encode())
            self.add(
                Item(key, order.id, number, amount_micros, *when, CLICK_WAIT_US if waits else -1)
            )

    def add(self, item: Item) -> None:
        self._serial = serial = self._serial + 1
        self._items[serial] = self._by_key.setdefault(item.key, {})[serial] = item
        self._look_at(serial, item.due)

    def advance(self, clicks: Point, horizon_us: int, attribution_us: int, most: int) -> list[Sold]:
        """Call with how far this solver has passed clicks on. Returns the sales of its own ads."""
        progress = self.progress
        mine = progress.solvers.setdefault(self.index, Reached())
        mine.clicks = max(mine.clicks, clicks)
        sales = self._attribute(min(each.clicks for each in self._everyone()), attribution_us, most)
        oldest = next(iter(self._items.values()), None)
        mine.sales_us = min(horizon_us, oldest.floor_us) if oldest else horizon_us
        self.last_clicks.expire(mine.sales_us - attribution_us, most)
        awaited = progress.told < min(mine.clicks, progress.last_order)
        if awaited or mine.clicks[0] >= progress.told[0] + TELL_EVERY_US:
            progress.told = mine.clicks
            for solver, items in enumerate(self.outbox.items):
                if solver != self.index:
                    items.append(copy(mine))
        return sales

    def waiting(self) -> Iterator[Item]:
        return map(copy, self._items.values())

    def _everyone(self) -> list[Reached]:
        heard = list(self.progress.solvers.values())
        return heard if len(heard) == self._solvers else [Reached()]

    def _look_at(self, serial: int, due: Point) -> None:
        self._items[serial].due = due
        heapq.heappush(self._due, (due, serial))

    def _attribute(self, reached: Point, attribution_us: int, most: int) -> list[Sold]:
        own: list[Sold] = []
        while most and self._due and self._due[0][0] <= reached:
            due, serial = heapq.heappop(self._due)
            item = self._items.get(serial)
            if item is None or item.due != due:
                continue
            most -= 1
            if sale := self._settle(serial, item, reached, attribution_us):
                solver = sale.ad[2] % self._solvers
                (own if solver == self.index else self.outbox.items[solver]).append(sale)
        return own

    def _settle(self, serial: int, item: Item, reached: Point, attribution_us: int) -> Sold | None:
        """Ends an item, with a sale or without, or else says when to look at it again."""
        times = item.time_us - attribution_us, item.time_us if item.timed else _NO_TIME_US
        click = self.last_clicks.find(item.key, *times, item.arrival_us, item.offset, item.wait_us)
        due = (click.arrival_us if click else item.arrival_us + item.wait_us + 1), 0
        if due > reached:
            self._look_at(serial, due)
            return None
        del self._items[serial], self._by_key[item.key][serial]
        if not self._by_key[item.key]:
            del self._by_key[item.key]
        if click is None:
            self.unattributed_items += 1
            return None
        self.attributed_items += 1
        time_us = max(item.time_us, click.time_us)
        return Sold(click.ad, time_us, item.order_id, item.number, item.amount_micros)
