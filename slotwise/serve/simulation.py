"""`serve --simulate`: the `marketplace` workload, played in real time through the server itself.

Shoppers take seconds where real ones take minutes or days, so that the console has orders to show.
"""

import asyncio
import heapq
import itertools
import secrets
import time
from contextlib import suppress
from typing import TYPE_CHECKING

import msgspec

from slotwise.serve.backend import Unavailable
from slotwise.simulator import Message, Shoppers, build_workload
from streams.messages import Allocation

if TYPE_CHECKING:
    from slotwise.serve.service import Service

SELLERS = 500
QUERIES_PER_SECOND = 20
_MESSAGES_AT_ONCE = 10  # Ten of the largest campaigns fit in a request.
_PAUSE_SECONDS = {"win": 0, "click": 1, "order": 4, "return": 20}
_encode = msgspec.json.encode
_read_allocation = msgspec.json.Decoder(Allocation).decode


async def play(service: "Service", queries: int | None = None) -> None:
    """Runs until it is cancelled, or through so many queries and what they lead to."""
    shop = build_workload("marketplace", SELLERS, rate=QUERIES_PER_SECOND)
    sellers = iter(shop.advertisers())
    while batch := list(itertools.islice(sellers, _MESSAGES_AT_ONCE)):
        await _insist(service, batch)
    shoppers, order = Shoppers(shop), itertools.count()
    coming: list[tuple[float, int, Message]] = []
    # The auctions of an earlier run may still be open under its ids.
    for message in shop.traffic(queries, f"sim-{secrets.token_hex(4)}-"):
        now, due = time.monotonic(), []
        while coming and coming[0][0] <= now:
            due.append(heapq.heappop(coming)[2])
        # While the market is away, its shoppers leave.
        with suppress(Unavailable):
            if due:
                await service.events(_encode(due))
            if message["type"] != "query":
                await service.change(_encode(message))
                continue
            page = _read_allocation(await service.auction(_encode(message)))
            for event in shoppers.visit(page):
                heapq.heappush(coming, (now + _PAUSE_SECONDS[event["type"]], next(order), event))
        await asyncio.sleep(max(now + 1 / shop.rate - time.monotonic(), 0))
    if coming:
        await service.events(_encode([event for _, _, event in sorted(coming)]))


async def _insist(service: "Service", sellers: list[Message]) -> None:
    while True:
        with suppress(Unavailable):
            await service.change(_encode(sellers))
            return
        await asyncio.sleep(1)
