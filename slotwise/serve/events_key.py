"""What the events key may do. It stands in every page, so it is taken to be in anybody's hands."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from decimal import Decimal

from slotwise.serve.allowance import Allowance
from slotwise.serve.limits import DEFAULT_PAGE_AMOUNT, DEFAULT_PAGE_ORDERS, PAGE_BODY_BYTES
from solver.inputs.limits import MICROS
from solver.inputs.messages import Event, Order, Refusal
from streams.messages import decode, to_micros

WAIT_SECONDS = 1.0
_ITEMS_PER_ORDER = 5
_SAVED_SECONDS = 300
_AUCTIONS = 5  # as many as one request may hold
# A body of many small values is more work than its length says.
_VALUE_BYTES = 64


class EventsKey:
    def __init__(
        self,
        max_amount: str = DEFAULT_PAGE_AMOUNT,
        orders_per_second: float = DEFAULT_PAGE_ORDERS,
        auctions_per_second: float = 0,
    ) -> None:
        """Raises `Refusal` for an amount that is none."""
        self._most_micros = to_micros(max_amount, "events-key-amount")
        self._takes_orders = orders_per_second > 0
        saved = orders_per_second * _SAVED_SECONDS
        self._orders = Allowance(orders_per_second, saved)
        self._items = Allowance(orders_per_second * _ITEMS_PER_ORDER, saved * _ITEMS_PER_ORDER)
        self._auctions = Allowance(auctions_per_second, max(2 * auctions_per_second, _AUCTIONS))
        self._line, self._has_room, self._at_work = asyncio.Lock(), asyncio.Event(), 0

    @asynccontextmanager
    async def queued(self, body: bytes) -> AsyncIterator[None]:
        """Its requests wait in line, and no more than a full body's work is ahead of an auction."""
        cost = min(len(body) + _VALUE_BYTES * body.count(b","), PAGE_BODY_BYTES)
        if self._line.locked() or self._at_work + cost > PAGE_BODY_BYTES:
            await self._wait_for_room(cost)
        self._at_work += cost
        try:
            yield
        finally:
            # Not at once, or requests that await nothing would all run before the next auction.
            asyncio.get_running_loop().call_soon(self._leave, cost)

    def admit(self, sale: bytes) -> None:
        """Raises `Refusal` for an order or a purchase that the key may not report."""
        message = decode(sale, "event", timed=False)[0]
        if isinstance(message, Event):
            self._require_small("amount", message.amount_micros)
        elif isinstance(message, Order):
            if not self._takes_orders:
                raise Refusal("forbidden", "type: an order needs the API key on this server")
            self._require_small("items", sum(item.amount_micros for item in message.items))
            # Each id is remembered for days, and each item waits a minute for its click.
            if not (self._orders.has(1) and self._items.has(len(message.items))):
                reason = "order: the events key has sent more than --events-key-orders allows"
                raise Refusal("overloaded", reason)
            self._orders.use(1)
            self._items.use(len(message.items))

    def admit_auctions(self, count: int) -> None:
        """Raises `Refusal`."""
        if not self._auctions.per_second:
            reason = "Authorization: an auction needs the API key, or --events-key-auctions"
            raise Refusal("forbidden", reason)
        if not self._auctions.has(count):
            reason = "auctions: the events key has asked for more than --events-key-auctions allows"
            raise Refusal("rate_limited", reason)
        self._auctions.use(count)

    def _leave(self, cost: int) -> None:
        self._at_work -= cost
        self._has_room.set()

    def _require_small(self, field: str, micros: int) -> None:
        if micros > self._most_micros:
            most, got = (Decimal(each) / MICROS for each in (self._most_micros, micros))
            rule = f"must come to at most {most:f} with the events key (--events-key-amount)"
            raise Refusal("invalid_field", f"{field}: {rule}, got {got:f}")

    async def _wait_for_room(self, cost: int) -> None:
        try:
            async with asyncio.timeout(WAIT_SECONDS), self._line:
                while self._at_work + cost > PAGE_BODY_BYTES:
                    self._has_room.clear()
                    await self._has_room.wait()
        except TimeoutError:
            raise Refusal("overloaded", "too many requests with the events key wait") from None
