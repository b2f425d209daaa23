"""A solver's part in attribution: the clicks, orders and returns of the users that hash to it.

A click is billed by its query's solver, which passes it on to its user's. An order's item is held
there until every solver has passed on the clicks that arrived before it, and then goes back to its
click's solver as a sale. An ad's window ends only once every solver has sent its sales up to then.
A return takes its turn among the items, by arrival. So an outage delays an order or a return, and
never changes where it goes. Solvers tell each other how far they have come, but only from the
first click, order or return that needs it.
"""

import heapq
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from copy import copy
from functools import cache
from itertools import chain
from typing import Annotated

from msgspec import Meta, Struct

from agents import refusals
from agents.families import Families
from agents.outgoing import Outbox
from agents.returns import WAIT_US, Returns, WaitingReturn
from agents.settings import Layout, Settings
from solver.billing.auctioneer import Auctioneer
from solver.billing.last_clicks import Click, Found, LastClicks, Search, key_of_seller
from solver.billing.user_tables import SeenIds, id_key, product_key
from solver.inputs.messages import Order, Return
from solver.inputs.sharding import BUCKET_SHIFT, bucket_of, shard_of
from streams.inbox import (
    Amount,
    Clicked,
    Count,
    Key,
    Placed,
    Point,
    Reached,
    Returned,
    Sold,
    Time,
    Unsold,
)

MAX_WAITING_ITEMS = 1_000_000
# Orders that anyone could have sent may fill this share, so the shop's own always find room.
UNTRUSTED_SHARE = 0.1
# By how much an auction may follow the time at which an order was placed, as clocks differ.
PLACED_SLACK_US = 60_000_000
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
    wait_us: Annotated[int, Meta(ge=-1, le=WAIT_US)]
    """How long after it a click may still come, or -1 for not at all."""
    order: Key = 0
    """Its order's key. An item from snapshot version 2 has none, and cannot be returned."""
    seller: Key = 0
    placed_us: Time | None = None
    relatives: bytes = b""
    """The keys, as words, that a click on the rest of its product's family would have."""

    @property
    def awaited(self) -> int:
        """What it is filed under while it waits. A family's keys share only their bucket."""
        return _family_of(self.key) if self.relatives else self.key


def _family_of(key: int) -> int:
    return ~(key >> BUCKET_SHIFT)


def _word(key: int) -> bytes:
    return key.to_bytes(8, "little")


class OrderProgress(Struct):
    """How far the solvers have come. Until it is `active`, none has had a use for that."""

    active: bool = False
    last_order: Point = (0, 0)
    told: Point = (0, 0)
    solvers: dict[int, Reached] = {}
    sent: list[int] = []


def bill_sale(auctioneer: Auctioneer, sale: Sold | Unsold, time_us: int) -> None:
    """On the solver that has the ad."""
    item = sale.ad, sale.order_id, sale.item, sale.amount_micros
    if isinstance(sale, Sold):
        auctioneer.sell(*item, time_us)
    else:
        auctioneer.take_back(*item, sale.return_id, time_us)


class Attribution:
    def __init__(self, layout: Layout, index: int) -> None:
        self.index = index
        self.last_clicks = LastClicks()
        self.order_ids = SeenIds()
        self.returns = Returns()
        self.families = Families()
        self.outbox = Outbox(layout.generation, layout.copies + index, layout.solvers)
        self.progress = OrderProgress()
        self.orders = self.attributed_items = self.unattributed_items = 0
        self._solvers = layout.solvers
        self._items: OrderedDict[int, Item | WaitingReturn] = OrderedDict()  # by serial number
        self._serial = 0
        self._by_key: dict[int, dict[int, Item]] = {}
        self._due: list[tuple[Point, int]] = []

    def __len__(self) -> int:
        """The items and returns that are waiting."""
        return len(self._items) + self.returns.waiting

    @property
    def size_in_bytes(self) -> int:
        tables = self.last_clicks, self.order_ids, self.returns.ids, self.returns.traced
        return sum(table.size_in_bytes for table in tables)

    def owns(self, key: int) -> bool:
        return shard_of(bucket_of(key), self._solvers) == self.index

    @property
    def sales_in_us(self) -> int:
        """Every sale from before this time has come."""
        return min(each.sales_us for each in self._everyone())

    def require_room(self, message: Order | Return) -> None:
        is_trusted = isinstance(message, Return) or message.trusted
        limit = MAX_WAITING_ITEMS if is_trusted else int(MAX_WAITING_ITEMS * UNTRUSTED_SHARE)
        if len(self) >= limit and message.items != []:
            raise refusals.too_many_items(message.id, limit)

    def pass_on(self, click: Click, time_us: int, arrival_us: int, offset: int) -> None:
        self.progress.active = True
        key, ad, opened_us, seller = click
        clicked = Clicked(key, ad, time_us, arrival_us, offset, opened_us, seller)
        if (solver := shard_of(bucket_of(key), self._solvers)) == self.index:
            self.remember(clicked)
        else:
            self.outbox.items[solver].append(clicked)

    def remember(self, click: Clicked) -> None:
        about = click.key, click.ad, click.opened_us, click.seller
        self.last_clicks.add(*about, click.time_us, click.arrival_us, click.offset)
        for filed in click.key, _family_of(click.key):
            for serial, item in self._by_key.get(filed, {}).items():
                is_for_it = item.key == click.key or _word(click.key) in item.relatives
                if is_for_it and item.due[0] > item.arrival_us:
                    due = max(click.arrival_us, item.arrival_us), 0
                    self._look_at(serial, min(item.due, due))

    def hear(self, solver: int, reached: Reached) -> None:
        self.progress.active = True
        self.progress.solvers[solver] = reached

    def take_order(
        self, placed: Placed, horizon_us: int, settings: Settings, waits: bool = True
    ) -> None:
        """Other solvers than its user's only note that it waits to hear from them."""
        order, time_us, progress = placed.order, placed.time_us, self.progress
        due, user = (placed.arrival_us, placed.offset + 1), order.user
        progress.active, progress.last_order = True, max(progress.last_order, due)
        if not self.owns(user):
            return
        key = id_key(user, order.id)
        if not self.order_ids.admit(key, time_us, time_us - settings.attribution_us):
            return
        self.orders += 1
        # The lines of a long order are often of one family.
        word_for = cache(lambda product: _word(product_key(user, product.encode())))
        for number, line in enumerate(order.items):
            if not line.product:
                continue
            item = Item(
                key=product_key(user, line.product.encode()),
                order_id=order.id,
                number=number,
                amount_micros=line.amount_micros,
                time_us=time_us,
                timed=placed.timed,
                arrival_us=placed.arrival_us,
                offset=placed.offset,
                floor_us=min(horizon_us, time_us),
                due=due,
                wait_us=WAIT_US if waits else -1,
                order=key,
                seller=key_of_seller(line.advertiser) if line.advertiser else 0,
                placed_us=order.placed_us,
                relatives=b"".join(map(word_for, self.families.relatives(line.product))),
            )
            self.add(item)

    def take_return(
        self, returned: Returned, horizon_us: int, settings: Settings, waits: bool = True
    ) -> None:
        self.progress.active = True
        if waiting := self.returns.admit(returned, horizon_us, settings.return_us, waits):
            self.add(waiting)

    def add(self, waiting: Item | WaitingReturn) -> None:
        if waiting.due is None:
            assert isinstance(waiting, WaitingReturn)
            self.returns.keep(waiting)
            return
        self._serial = serial = self._serial + 1
        self._items[serial] = waiting
        if isinstance(waiting, Item):
            self._by_key.setdefault(waiting.awaited, {})[serial] = waiting
        self._look_at(serial, waiting.due)

    def advance(
        self, clicks: Point, horizon_us: int, settings: Settings, most: int
    ) -> list[Sold | Unsold]:
        """Call with how far this solver has passed clicks on. Returns what is for its own ads."""
        progress = self.progress
        mine = progress.solvers.setdefault(self.index, Reached())
        mine.clicks = max(mine.clicks, clicks)
        reached = min(each.clicks for each in self._everyone())
        sales = self._attribute(reached, settings, most)
        oldest = next(iter(self._items.values()), None)
        mine.sales_us = min(horizon_us, oldest.floor_us) if oldest else horizon_us
        self.last_clicks.expire(mine.sales_us - settings.attribution_us, most)
        self.order_ids.expire(mine.sales_us - settings.attribution_us, most)
        settled = min(reached, self._due[0][0]) if self._due else reached
        self.returns.expire(settled[0], mine.sales_us - settings.return_us, most)
        awaited = progress.told < min(mine.clicks, progress.last_order)
        if awaited or mine.clicks[0] >= progress.told[0] + TELL_EVERY_US:
            progress.told = mine.clicks
            for solver, items in enumerate(self.outbox.items):
                if solver != self.index:
                    items.append(copy(mine))
        return sales

    def waiting(self) -> Iterator[Item | WaitingReturn]:
        return chain(self.returns.kept(), map(copy, self._items.values()))

    def _everyone(self) -> list[Reached]:
        heard = list(self.progress.solvers.values())
        return heard if len(heard) == self._solvers else [Reached()]

    def _look_at(self, serial: int, due: Point) -> None:
        self._items[serial].due = due
        heapq.heappush(self._due, (due, serial))

    def _attribute(self, reached: Point, settings: Settings, most: int) -> list[Sold | Unsold]:
        own: list[Sold | Unsold] = []
        while most and self._due and self._due[0][0] <= reached:
            due, serial = heapq.heappop(self._due)
            waiting = self._items.get(serial)
            if waiting is None or waiting.due != due:
                continue
            most -= 1
            sales: Sequence[Sold | Unsold]
            if isinstance(waiting, Item):
                sales = self._settle(serial, waiting, settings)
            else:
                del self._items[serial]
                sales = self.returns.apply(waiting, settings.return_us)
            for sale in sales:
                solver = sale.ad[2] % self._solvers
                (own if solver == self.index else self.outbox.items[solver]).append(sale)
        return own

    def _find_click(self, item: Item, attribution_us: int) -> Found | None:
        opened_by_us = _NO_TIME_US if item.placed_us is None else item.placed_us + PLACED_SLACK_US
        since_us = max(item.time_us, item.placed_us or 0) - attribution_us
        until_us = item.time_us if item.timed else _NO_TIME_US
        search = Search(
            _word(item.key) + item.relatives, item.seller, opened_by_us, since_us, until_us
        )
        return self.last_clicks.find(search, item.arrival_us, item.offset, item.wait_us)

    def _settle(self, serial: int, item: Item, settings: Settings) -> list[Sold]:
        """Ends an item, with a sale or without, or else says when to look at it again."""
        click = self._find_click(item, settings.attribution_us)
        due = (click.arrival_us if click else item.arrival_us + item.wait_us + 1), 0
        # Even if all clicks up to there are in: what arrived meanwhile must have its turn first.
        if due > item.due:
            self._look_at(serial, due)
            return []
        del self._items[serial], self._by_key[item.awaited][serial]
        if not self._by_key[item.awaited]:
            del self._by_key[item.awaited]
        if click is None:
            self.unattributed_items += 1
            return []
        self.attributed_items += 1
        time_us = max(item.time_us, click.time_us)
        if item.order and settings.return_us:
            self._trace(item, click, time_us)
        return [Sold(click.ad, time_us, item.order_id, item.number, item.amount_micros)]

    def _trace(self, item: Item, click: Found, sold_us: int) -> None:
        line = item.key, item.number, item.amount_micros
        self.returns.traced.add(item.order, item.time_us, *line, click.ad)
        for waiting in self.returns.release(item.order, item.arrival_us):
            waiting.time_us, waiting.due = max(waiting.time_us, sold_us), item.due
            self.add(waiting)
