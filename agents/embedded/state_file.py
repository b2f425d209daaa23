"""A pipeline's state as the chunks of a file. It opens on any number of shards."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import TYPE_CHECKING

import msgspec
from msgspec import Struct

from agents import snapshot
from agents.orders import Item, Remembered, freeze_clicks
from agents.stored_advertisers import read_advertisers, read_refunds
from streams.inbox import Count, Time

if TYPE_CHECKING:
    from agents.embedded.pipeline import Pipeline


class Head(Struct):
    """The first value. What it counts follows, and then the advertisers."""

    now_us: Time
    auctions: Count
    blocks: Count
    refunds: Count = 0
    remembered: Count = 0
    items: Count = 0
    learned: Count = 0
    arrival_us: Time = 0
    """Of the last click or order. Each gets another, which orders those that have one time."""


_HEAD = msgspec.msgpack.Decoder(Head)
_BLOCK = msgspec.msgpack.Decoder(bytes)
_ITEM = msgspec.msgpack.Decoder(Item)
_REMEMBERED = msgspec.msgpack.Decoder(Remembered)


def write(
    pipeline: "Pipeline", auctions: int, arrival_us: int, learned: list[bytes]
) -> Iterator[bytes]:
    """Freezes the state now. The chunks can be made later, on any thread."""
    blocks = pipeline.auctioneer.freeze()
    refunds = [granted for market in pipeline.markets for granted in market.refunds.freeze()]
    remembered = freeze_clicks(pipeline.auctioneer, pipeline.attribution.last_clicks)
    items = list(pipeline.attribution.waiting())
    counted: list[Sequence[object]] = [blocks, refunds, remembered, items, learned]
    head = Head(pipeline.now_us, auctions, *map(len, counted))
    head.arrival_us = arrival_us
    advertisers = [market.freeze() for market in pipeline.markets]
    return snapshot.write("engine", 0, 0, 0, chain([head], *counted, *advertisers))


def read(pipeline: "Pipeline", chunks: Iterable[bytes]) -> Head:
    """Into a new pipeline."""
    with snapshot.read(chunks, "engine", 0, 0) as contents:
        head, attribution = contents.one(_HEAD), pipeline.attribution
        for _ in range(head.blocks):
            pipeline.auctioneer.restore(contents.one(_BLOCK))
        for granted in read_refunds(contents, head.refunds):
            pipeline.market_of(granted[0]).refunds.add(*granted)
        for _ in range(head.remembered):
            contents.one(_REMEMBERED).restore(pipeline.auctioneer, attribution.last_clicks)
        for _ in range(head.items):
            attribution.add(contents.one(_ITEM))
        pipeline.resume_learning([contents.one(_BLOCK) for _ in range(head.learned)])
        for advertiser in read_advertisers(contents):
            id = advertiser.id
            for market in [pipeline.market_of(id)] if id else pipeline.markets:
                market.restore(advertiser, head.now_us)
    return head
