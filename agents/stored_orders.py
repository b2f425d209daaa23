"""All that a solver knows of clicks and orders, as the values of a snapshot and in a resharding."""

from operator import attrgetter
from typing import Literal

import msgspec
from msgspec import Struct

from agents.orders import Attribution, Item
from solver.billing.auctioneer import Auctioneer
from solver.billing.last_clicks import deal
from solver.inputs.sharding import bucket_of, shard_of


class Remembered(Struct, tag="remembered", gc=False):
    """A block of clicked ads, of users' clicks, or of the orders seen."""

    kind: Literal["ads", "clicks", "orders"]
    block: bytes


Stored = Remembered | Item
DECODER: msgspec.msgpack.Decoder[Stored] = msgspec.msgpack.Decoder(Stored)


def freeze(auctioneer: Auctioneer, attribution: Attribution) -> list[Stored]:
    return [
        *(Remembered("ads", block) for block in auctioneer.freeze("clicked")),
        *(Remembered(kind, block) for kind, block in attribution.last_clicks.freeze()),
        *attribution.waiting(),
    ]


def restore(value: Stored, auctioneer: Auctioneer, attribution: Attribution) -> None:
    if not isinstance(value, Remembered):
        attribution.add(value)
    elif value.kind == "ads":
        auctioneer.restore(value.block, "clicked")
    else:
        attribution.last_clicks.restore(value.kind, value.block)


def move(old: list[Attribution], new: list[Attribution]) -> None:
    """Gives each new solver what was known of its users."""
    deal([each.last_clicks for each in old], [each.last_clicks for each in new])
    for each in new:
        each.progress.active = any(
            was.progress.active or was.last_clicks.size_in_bytes for was in old
        )
    waiting = (item for each in old for item in each.waiting())
    for item in sorted(waiting, key=attrgetter("floor_us")):
        new[shard_of(bucket_of(item.key), len(new))].add(item)
