"""Runs of messages taken in one call, against the long way, on valid and damaged text."""

import json
import random

import pytest

from agents.embedded import Pipeline
from agents.settings import Settings
from solver.market.query.shortlist import MANY_SLOW
from tests.reference.markets import WINDOW, Mix, market

PIECES = [
    *'{}[]",:.\\e-0 1\t\x0b\x00éA',
    *('"slot":2,', '"slots":2,', '"time":5,', '"type":"win",', '"user":1,', '"floor":0.1,'),
    *('"amount":2.5,', '"amount":1e-7,', '"pricing":"vcg",', '"advertiser":"a1",', "null"),
]


def spellings(message, rng, now):
    if message["type"] in ("win", "click", "purchase") and rng.random() < 0.4:
        message = message | {"time": now + rng.choice([-90, 0, 0.1, 1e-7, rng.random(), WINDOW])}
    fields = rng.sample(list(message.items()), len(message))
    text = json.dumps(dict(fields), separators=rng.choice([(",", ":"), (" ,\n", "\t: ")]))
    if message["type"] != "advertiser":
        for _ in range(3):
            at = rng.choice([1, rng.randrange(len(text) + 1)])
            yield text[:at] + rng.choice([*PIECES, ""]) + text[at + rng.randrange(2) :]
    yield text


def long_way(settings):
    pipeline = Pipeline(settings)
    pipeline._is_direct = False
    return pipeline


def ending(pipeline):
    state = pipeline.auctioneer.freeze(), list(pipeline.markets[0].freeze())
    return state, pipeline.finish(), pipeline.tally, pipeline.clock_jump, pipeline.now_us


def test_no_byte_depends_on_the_way_or_on_where_a_batch_ends():
    charged = credited = 0
    for seed in range(12):
        rng = random.Random(seed)
        telling = {"outcomes": seed % 3 == 1, "learn": seed % 6 in (1, 2)}
        settings = Settings(WINDOW * 10**6, program_steps=5000 * (seed % 4 == 2), **telling)
        long, single, batched = long_way(settings), Pipeline(settings), Pipeline(settings)
        mix = Mix(queries=60, programs=0.4, products=6 * (seed % 2), orders=seed % 2 == 1)
        batch, expected = [], []
        for line, message in enumerate(market(seed, mix)):
            for text in spellings(message, rng, long.now_us / 1e6):
                records = long.feed(text.encode(), line)
                assert single.feed(text.encode(), line) == records, (seed, text)
                batch.append((line, text.encode()))
                expected += records
        pieces = []
        while batch:
            size = rng.choice([0, 1, 3, 50])
            pieces += batched.feed_all(batch[:size])
            del batch[:size]
        assert b"\n".join(pieces) == b"\n".join(expected), seed
        assert not any(b'\n{"type":"reject"' in piece for piece in pieces)
        assert ending(long) == ending(single) == ending(batched), seed
        charged += batched._direct.totals[0] > 0
        credited += batched._direct.totals[1] > 0
    assert charged > 8 and credited


def traffic(queries):
    for number in range(queries):
        yield {"type": "query", "id": f"q{number}", "text": "red boots", "time": 1e9 + number}
        yield {"type": "win", "query_id": f"q{number}"}
        yield {"type": "click", "query_id": f"q{number}", "slot": 1}


def numbered(messages):
    return list(enumerate(json.dumps(message).encode() for message in messages))


def bidder(number, **fields):
    rows = [{"text": "boots", "bid": 1 + number % 7}, {"text": "red", "formula": "Slot2", "bid": 1}]
    return {"type": "advertiser", "id": f"a{number}", "keywords": rows, **fields}


@pytest.mark.parametrize("learn", [False, True])
def test_python_decodes_none_of_the_usual_traffic(monkeypatch, learn):
    settings = Settings(window_us=5 * 10**6, outcomes=learn, learn=learn)
    batch = numbered([*map(bidder, range(9)), *traffic(2000)])
    quick, unusual = Pipeline(settings), []
    feed = quick._feed_unusual
    monkeypatch.setattr(quick, "_feed_unusual", lambda *both: unusual.append(both) or feed(*both))

    pieces = list(quick.feed_all(batch))

    assert b"\n".join(pieces) == b"\n".join(long_way(settings).feed_all(batch))
    assert len(unusual) <= 12 and len(pieces) > 2
    assert not learn or quick.learning.learner.tally.rates > 10


@pytest.mark.parametrize("settings", [Settings(), Settings(languages=("en",))])
def test_an_auction_that_needs_python_is_held_once(settings):
    program = "CREATE TRIGGER t AFTER INSERT ON Query { UPDATE Keywords SET bid = bid * bid + 1; }"
    bidders = [bidder(number, program=program) for number in range(MANY_SLOW)]
    batch = numbered([*bidders, *traffic(3)])
    quick, long = Pipeline(settings), long_way(settings)

    assert b"\n".join(quick.feed_all(batch)) == b"\n".join(long.feed_all(batch))
    assert quick.markets[0].counts.programs_run >= 3 * MANY_SLOW
    assert ending(quick) == ending(long)
