"""The kernel that reads a query's `products`, against the ordinary decoder."""

import json
import random

import msgspec
import pytest

from solver.encoding.candidates import Packer, pack_products
from streams.messages import inbound

ODD_IDS = ["", "é", 'a"b', "a\\b", "\x7f", "x" * 255, "x" * 256, "x" * 257, "{", "]", 7, None]
ODD_QUALITIES = "0 0.0 1 1.0 1.000000000000000001 1.01 2 10 -0.5 1e-3 0.5e0 0.5E1 true null [] {}"


def agrees(text, most=10_000):
    """Whether the kernel took it, in which case it must have read what the decoder does."""
    packed = pack_products(Packer(), text, most)
    if packed:
        assert msgspec.msgpack.decode(packed) == msgspec.json.decode(
            text, type=inbound.Ids | inbound.Qualities
        ), text
    return bool(packed)


def test_every_quality_is_the_nearest_double():
    rng, taken = random.Random(1), 0
    for _ in range(20_000):
        digits = "".join(rng.choices("0123456789", k=rng.choice([1, 3, 15, 16, 17, 18, 19])))
        halves = f"{2.0 ** -rng.randint(0, 9) * (1 + rng.randint(-3, 3) * 2.0**-53):.18f}"
        quality = rng.choice([repr(rng.random()), f"0.{'0' * rng.randrange(7)}{digits}", halves])
        taken += agrees(f'{{"a":{quality}}}')
    assert taken > 12_000


def test_it_takes_nothing_that_the_decoder_would_refuse_or_read_otherwise():
    rng, taken = random.Random(2), 0
    for _ in range(5000):
        ids = [rng.choice(ODD_IDS) if rng.random() < 0.1 else rng.choice("abc") for _ in range(3)]
        items = [json.dumps(id, ensure_ascii=rng.random() < 0.5) for id in ids[: rng.randrange(4)]]
        space, brackets = rng.choice(["", " ", "\n\t"]), "[]"
        if rng.random() < 0.6 and all(isinstance(id, str) for id in ids):
            qualities = [*ODD_QUALITIES.split(), *["0.25"] * 30]
            items, brackets = [f"{id}{space}:{space}{rng.choice(qualities)}" for id in items], "{}"
        taken += agrees(brackets[0] + space + f"{space},{space}".join(items) + space + brackets[1])
    assert 2000 < taken < 4000


@pytest.mark.parametrize(("count", "taken"), [(3, True), (4, False)])
def test_it_stops_at_the_limit(count, taken):
    assert agrees(json.dumps(["a"] * count), most=3) == taken
