"""Packed items on their way to each of several places."""

from typing import Any

import msgspec

from solver.billing.events import checksum
from solver.encoding.packing import put_array
from solver.native import Root, Span, Struct, Vec, kernel, u8

unpack_lanes: Any = msgspec.msgpack.Decoder(list[list[msgspec.Raw]]).decode
"""What `empty` gives, as a list of items for each lane. They go into a record as they are."""


class Lane(Struct):
    count: int
    items: Vec[u8]


class Lanes(Root):
    each: Vec[Lane]
    packed: Vec[u8]


def new_lanes(count: int) -> Lanes:
    lanes = Lanes()
    lanes.each.resize(count)
    return lanes


@kernel(inline=True)
def solver_of(query_id: Span[u8], solvers: int) -> int:
    return checksum(query_id) % solvers if solvers > 1 else 0


@kernel(inline=True)
def room_in(lanes: Lanes, number: int) -> Vec[u8]:
    """For one more item."""
    lanes.each[number].count += 1
    return lanes.each[number].items


@kernel
def empty(lanes: Lanes) -> Span[u8]:
    lanes.packed.clear()
    put_array(lanes.packed, len(lanes.each))
    for lane in lanes.each:
        put_array(lanes.packed, lane.count)
        lanes.packed.extend(lane.items)
        lane.count = 0
        lane.items.clear()
    return lanes.packed
