"""A pipeline's state as the chunks of a file. It opens on any number of shards."""

from collections.abc import Iterable, Iterator
from itertools import chain

import msgspec
from msgspec import Struct

from agents import snapshot, stored_markets, stored_orders
from agents.orders import Attribution
from solver.billing.auctioneer import Auctioneer
from solver.market import Market
from streams.inbox import Count, Time


class Head(Struct):
    """The first value. What it counts follows, and then the advertisers."""

    now_us: Time
    auctions: Count
    blocks: Count
    refunds: Count = 0  # only in version 2
    remembered: Count = 0
    items: Count = 0
    learned: Count = 0
    arrival_us: Time = 0
    """Of the last click or order. Each gets another, which orders those that have one time."""
    sections: Count = 0


_HEAD = msgspec.msgpack.Decoder(Head)
_BLOCK = msgspec.msgpack.Decoder(bytes)


def write(
    head: Head,
    markets: list[Market],
    auctioneer: Auctioneer,
    attribution: Attribution,
    learned: list[bytes],
) -> Iterator[bytes]:
    """Freezes the state now, and counts it in `head`. The chunks can be made on any thread."""
    blocks = auctioneer.freeze()
    sections, advertisers = stored_markets.freeze(markets)
    remembered = stored_orders.freeze(auctioneer, attribution)
    head.blocks, head.sections = len(blocks), len(sections)
    head.remembered, head.learned = len(remembered), len(learned)
    values = chain([head], blocks, remembered, learned, sections, advertisers)
    return snapshot.write("engine", 0, 0, 0, values)


def read(
    chunks: Iterable[bytes], markets: list[Market], auctioneer: Auctioneer, attribution: Attribution
) -> tuple[Head, list[bytes]]:
    """Into the parts of a new pipeline. Returns the head, and the learner's blocks."""
    with snapshot.read(chunks, "engine", 0, 0) as contents:
        head = contents.one(_HEAD)
        for _ in range(head.blocks):
            auctioneer.restore(contents.one(_BLOCK))
        refunds = stored_markets.read_refunds(contents, head.refunds)
        for _ in range(head.remembered + head.items):
            stored_orders.restore(contents.one(stored_orders.DECODER), auctioneer, attribution)
        learned = [contents.one(_BLOCK) for _ in range(head.learned)]
        sections, advertisers = stored_markets.read(contents, head.sections)
        stored_markets.restore(markets, refunds + sections, advertisers, head.now_us)
    return head, learned
