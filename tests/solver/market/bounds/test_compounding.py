"""Bids that are caught up only when they are read, against running the program every time."""

import json
import random

import pytest

from agents.embedded import Pipeline
from agents.settings import Settings
from streams.messages import Defaults, decode
from tests.reference.markets import WINDOW, Mix, market
from tests.reference.random_programs import random_program

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("seed", range(6))
def test_indexes_snapshots_and_trials_change_no_byte(seed):
    rng, settings = random.Random(seed), Settings(window_us=WINDOW * 10**6)
    programs = [random_program(rng, "compounding") for _ in range(1 + 3 * seed)]
    indexed, plain = Pipeline(settings), Pipeline(settings, indexed=False)
    for message in market(seed, Mix(200, 250, programs=0.9, products=10 * (seed % 2))):
        if message.get("program"):
            message = message | rng.choice(programs)
        raw = json.dumps(message).encode()
        assert indexed.feed(raw) == plain.feed(raw)
        if message["type"] == "query" and rng.random() < 0.2:
            query = decode(raw, None, Defaults())[0]
            indexed.markets[0].trial(query, indexed.now_us)
        if message["type"] == "query" and rng.random() < 0.01:
            indexed = Pipeline.restore(list(indexed.snapshot()), settings)
    fast, slow = (
        sorted(each.markets[0].freeze(), key=lambda it: it.id) for each in (indexed, plain)
    )
    assert [state.update.keywords for state in fast] == [state.update.keywords for state in slow]
