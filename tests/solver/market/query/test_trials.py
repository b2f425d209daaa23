"""A trial gives what the real auction then gives, and changes nothing that comes after."""

import json
import random

import pytest

from agents.embedded import Pipeline
from agents.settings import Settings
from streams.messages import Defaults, decode
from tests.reference.markets import WINDOW, Mix, market

pytestmark = pytest.mark.slow

MIXES = {
    "few": Mix(advertisers=12, queries=120, programs=0.9, heavyweights=0.2, minding=0.2),
    "many": Mix(advertisers=300, queries=120, programs=0.9),
    "products": Mix(advertisers=100, queries=120, programs=0.8, products=12, most_rows=5),
}


@pytest.mark.parametrize("program_steps", [0, 30])
@pytest.mark.parametrize("name", MIXES)
def test_trials_foretell_auctions_and_leave_no_trace(name, program_steps):
    settings = Settings(window_us=WINDOW * 10**6, program_steps=program_steps)
    tried, untouched = Pipeline(settings), Pipeline(settings)
    rng, asked = random.Random(0), []
    for message in market(0, MIXES[name]):
        raw = json.dumps(message).encode()
        assert tried.feed(raw) == untouched.feed(raw)
        if message["type"] == "query":
            explained = message | {"explain": [f"a{number}" for number in range(12)]}
            asked.append(decode(json.dumps(explained).encode(), None, Defaults())[0])
            query, now_us = rng.choice(asked), tried.now_us
            trial = tried.markets[0].trial(query, now_us, now_us)
            if len(asked) % 30 == 0:
                [real] = Pipeline.restore(list(untouched.snapshot()), settings).markets
                assert trial == (real.shortlist(query, now_us, now_us), real.standings(query))
    assert list(tried.markets[0].freeze()) == list(untouched.markets[0].freeze())
    assert tried.markets[0].counts.sat_out == untouched.markets[0].counts.sat_out
