"""The markets' part of a snapshot, the same for a shard, a state file and a resharding.

It is the blocks of each market's sections, under their names, and then the advertisers to the end
of the snapshot. It can be dealt out to any number of shards.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

import msgspec

from agents.snapshot import FORMAT, Contents
from agents.stored_advertisers import read_advertisers
from solver.inputs.sharding import shard_of
from solver.market import Market
from solver.market.money.refunds import Granted, in_blocks
from solver.market.snapshot.stored_form import AdvertiserState
from streams.messages import quote

Block = tuple[str, bytes]
SHARED = "catalogue"  # the section that every shard has whole

_BLOCK = msgspec.msgpack.Decoder(Block)
_REFUND = msgspec.msgpack.Decoder(Granted)


def freeze(markets: Sequence[Market]) -> tuple[list[Block], Iterator[AdvertiserState]]:
    """A quick copy, which can be read later on any thread."""
    sections = [
        (name, section)
        for market in markets
        for name, section in market.sections.items()
        if name != SHARED or market is markets[0]
    ]
    blocks = [(name, block) for name, section in sections for block in section.freeze()]
    return blocks, chain(*[market.freeze() for market in markets])


def read_refunds(contents: Contents, count: int) -> list[Block]:
    """Version 2 stored these one by one."""
    return [("refunds", block) for block in in_blocks(contents.one(_REFUND) for _ in range(count))]


def read(contents: Contents, count: int) -> tuple[list[Block], Iterator[AdvertiserState]]:
    """What `freeze` gave, if that was `count` blocks."""
    return [contents.one(_BLOCK) for _ in range(count)], read_advertisers(contents)


def restore(
    markets: Sequence[Market],
    blocks: Iterable[Block],
    advertisers: Iterable[AdvertiserState],
    now_us: int,
) -> None:
    """Gives each of these new markets its share. A lone one gets everything."""
    for name, block in blocks:
        if name not in markets[0].sections:
            raise FORMAT.damaged(f"it has an unknown section, {quote(name)}")
        for shard, market in enumerate(markets):
            market.sections[name].restore(block, shard, len(markets), now_us)
    for state in advertisers:
        # The market's rates have no id, and go to every shard.
        for market in [markets[shard_of(state.id, len(markets))]] if state.id else markets:
            market.restore(state, now_us)
