"""What a solver knows of clicks, orders and returns, as a snapshot's values and in a resharding."""

from operator import attrgetter
from typing import Literal

import msgspec
from msgspec import Struct

from agents.orders import Attribution, Item
from agents.returns import WaitingReturn
from solver.billing.auctioneer import Auctioneer, Store
from solver.billing.last_clicks import upgrade_clicks
from solver.billing.user_tables import UserTable, deal, upgrade_ids
from solver.inputs.sharding import bucket_of, shard_of

_Kind = Literal["ads", "sold", "clicks", "orders", "returns", "traced", "families"]
_STORES: dict[_Kind, Store] = {"ads": "clicked", "sold": "sold"}
_VERSION_1 = b"\x01"


class Remembered(Struct, tag="remembered", gc=False):
    """A block of a solver's ads, or of one of its users' tables."""

    kind: _Kind
    block: bytes


Stored = Remembered | Item | WaitingReturn
DECODER: msgspec.msgpack.Decoder[Stored] = msgspec.msgpack.Decoder(Stored)


def _tables(attribution: Attribution) -> dict[_Kind, UserTable]:
    return {
        "clicks": attribution.last_clicks,
        "orders": attribution.order_ids,
        "returns": attribution.returns.ids,
        "traced": attribution.returns.traced,
    }


def freeze(auctioneer: Auctioneer, attribution: Attribution) -> list[Stored]:
    blocks = {kind: auctioneer.freeze(store) for kind, store in _STORES.items()}
    blocks |= {kind: table.freeze() for kind, table in _tables(attribution).items()}
    blocks["families"] = list(attribution.families.freeze())
    remembered = (Remembered(kind, block) for kind, some in blocks.items() for block in some)
    return [*remembered, *attribution.waiting()]


def restore(value: Stored, auctioneer: Auctioneer, attribution: Attribution) -> None:
    """In the order of `freeze`."""
    if not isinstance(value, Remembered):
        attribution.add(value)
    elif value.kind in _STORES:
        auctioneer.restore(value.block, _STORES[value.kind])
    elif value.kind == "families":
        attribution.families.restore(value.block)
    else:
        _tables(attribution)[value.kind].restore(_upgraded(value, auctioneer))


def _upgraded(value: Remembered, auctioneer: Auctioneer) -> bytes:
    if value.kind == "clicks" and value.block.startswith(_VERSION_1):
        return upgrade_clicks(value.block, auctioneer.describe_clicked)
    if value.kind == "orders" and value.block.startswith(_VERSION_1):
        return upgrade_ids(value.block)
    return value.block


def move(old: list[Attribution], new: list[Attribution]) -> None:
    """Gives each new solver what was known of its users. Ads move with the auctions."""
    for kind in _tables(new[0]):
        deal([_tables(each)[kind] for each in old], [_tables(each)[kind] for each in new])
    # The state of a market in one process does not say whether it was active.
    is_active = any(each.progress.active or each.size_in_bytes for each in old)
    for each in new:
        each.progress.active = is_active
        # Routers go on from where every old solver had come, and a product's repeat does no harm.
        each.families.copy_from(old[0].families)
    waiting = (value for each in old for value in each.waiting())
    for value in sorted(waiting, key=attrgetter("floor_us")):
        new[shard_of(bucket_of(value.key), len(new))].add(value)
