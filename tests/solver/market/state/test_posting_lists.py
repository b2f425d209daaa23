"""The lazily sorted lists, against Python's `sorted`."""

import random

import numpy as np
import pytest

from solver.market.state import posting_lists as lists
from solver.market.state.posting_lists import PostingList
from solver.native import Root, Span, Vec, entry
from solver.tables.advertiser import Advertiser

SLOTS = 3


class Room(Root):
    advertisers: Vec[Advertiser]
    postings: PostingList


@entry
def start(room: Room) -> None:
    lists.take_place(room.postings, 0, 0)
    lists.reset_lists(room.postings, SLOTS, False)


@entry
def change(room: Room, advertiser: int, place: int, keys: Span[float]) -> int:
    if place < 0:
        place = lists.take_place(room.postings, advertiser, 0)
    if len(keys) == 0:
        lists.vacate(room.postings, room.advertisers, place)
    else:
        lists.set_keys(room.postings, room.advertisers, place, keys)
    return place


@entry
def read(room: Room, lane: int, depth: int) -> None:
    head = room.postings.lanes[lane].head
    room.postings.lanes[lane].read = depth
    while len(head) < depth and lists.lengthen_head(room.postings, room.advertisers, lane):
        pass


@pytest.mark.parametrize("seed", range(6))
def test_heads_are_the_top_of_the_sorted_list(seed):
    rng = random.Random(seed)
    size = [5, 70, 700][seed % 3]
    values = [0.0, 1.0, 2.0, 3.0] if seed < 3 else [0.0, *(rng.random() for _ in range(500))]
    ids = [f"a{number}".encode() for number in rng.sample(range(10_000), size)]
    room = Room()
    for id in ids:
        room.advertisers.push().id.extend(id)
    start(room)
    places, keys = {0: 0}, {}
    for _ in range(4 * size + 300):
        who = rng.randrange(size)
        if who in places and rng.random() < 0.2:
            change(room, who, places.pop(who), b"")
            keys.pop(who, None)
        else:
            keys[who] = rng.choices(values, k=SLOTS)
            places[who] = change(room, who, places.get(who, -1), np.array(keys[who]))
        if rng.random() < 0.1:
            lane, depth = rng.randrange(SLOTS), rng.choice([1, 2, 20, size])
            read(room, lane, depth)
            listed = (who for who in keys if keys[who][lane] > 0)
            want = sorted(listed, key=lambda who: (-keys[who][lane], ids[who]))
            head = room.postings.lanes[lane].head.view()["advertiser"].tolist()
            assert head == want[: max(depth, len(head))]
