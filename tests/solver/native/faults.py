"""Kernels with planted faults. Run in checked mode, this prints what became of each call."""

import json
from typing import Literal

import numpy as np

from solver.native import Array, Root, Span, Struct, Vec, compare_bytes, entry, kernel, poison, u8
from solver.native.lanes import load, spread, store


class Bid(Struct):
    micros: int
    name: Vec[u8]


class Table(Root):
    bids: Vec[Bid]
    weights: Vec[float]
    six: Array[float, Literal[6]]


@kernel
def item(weights: Span[float], index: int) -> float:
    return weights[index]


@entry
def index(table: Table, at: int) -> float:
    return item(table.weights, at)


@entry
def cut(table: Table, start: int, stop: int) -> int:
    return len(table.weights[start:stop])


@entry
def pop(table: Table, times: int) -> None:
    for _ in range(times):
        table.weights.pop()


@entry
def resize(table: Table, length: int) -> None:
    table.weights.resize(length)


@entry
def set_length(table: Table, length: int) -> None:
    table.weights.length = length


@entry
def copy(table: Table, count: int) -> None:
    table.weights.copy_from(table.six[:count])


@entry
def load_vector(table: Table, at: int) -> None:
    store(table.six, 0, load(table.weights, at))


@entry
def store_vector(table: Table, at: int) -> None:
    store(table.weights, at, spread(1.0))


@entry
def store_array(table: Table, at: int) -> None:
    store(table.six, at, spread(1.0))


@entry
def keep(table: Table, use: int, capacity: int) -> float:
    """Takes references, makes room, and then uses one of them."""
    bid, weights = table.bids[0], table.weights[:]
    table.bids.reserve(capacity)
    table.weights.reserve(capacity)
    if use == 0:
        return bid.micros
    if use == 1:
        bid.micros = 1
    elif use == 2:
        bid.name.append(1)
    elif use == 3:
        table.bids[0] = bid
    elif use == 4:
        for weight in weights:
            return weight
    elif use == 5:
        table.six.copy_from(weights)
    elif use == 6:
        weights.copy_from(table.six[:1])
    elif use == 7:
        store(table.six, 0, load(weights, 0))
    elif use == 8:
        return compare_bytes(weights, table.six)
    return 0.0


@entry
def extend_by_itself(table: Table, count: int) -> None:
    table.weights.extend(table.weights[:count])


@entry
def use_after_free(table: Table) -> float:
    weights = table.weights[:]
    table.weights.free()
    return weights[0]


@entry
def micros_of(bid: Bid) -> int:
    return bid.micros


def keep_in_python(table, capacity):
    bid = table.bids[0]
    table.bids.reserve(capacity)
    micros_of(bid)


def reuse_memory(table):
    """Enough growth that old blocks leave quarantine, and come back as new vectors."""
    poison._MOST_HELD_BYTES = 1 << 12
    for length in np.random.default_rng(0).integers(1, 200, 300).tolist():
        table.weights.free()
        table.weights.reserve(length + 3)
        for at in range(length):
            store_vector(table, at)


def outcome(name, *arguments):
    """The call starts with one bid, and with four weights in room for seven."""
    table = Table()
    table.bids.push()
    table.weights.reserve(7)
    table.weights.resize(4)
    try:
        globals()[name](table, *arguments)
    except (IndexError, ReferenceError) as error:
        return str(error)
    return None


if __name__ == "__main__":
    print(json.dumps([outcome(*call) for call in json.loads(input())]))
