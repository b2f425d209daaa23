"""Which product a shipped strategy shows, when the index spares it most of its rows."""

import json
import random

import pytest

from agents.embedded import Pipeline
from solver.language import strategies

PARAMS = {
    "equalize_roi": {"targetSpendRate": 1},
    "hold_slot": {"targetSlot": 1},
    "ramp": {"startBid": 0.5, "risePerDay": 4},
    "stay_above": {"rival": "b"},
    "target_return": {"targetReturn": 2},
}


def messages(strategy):
    """Clicks come faster than the budget allows, so a pace and the budget both cut its offers."""
    rng = random.Random(2)
    rows = [
        {"product": f"p{n}", "bid": round(rng.uniform(0.1, 5), 2), "click": rng.uniform(0.01, 0.2)}
        for n in range(40)
    ]
    terms = {"strategy": strategy, "params": PARAMS.get(strategy, {}), "daily_budget": 60}
    yield {"type": "advertiser", "id": "a", "time": 0, "keywords": rows} | terms
    for number in range(300):
        listed = {f"p{n}": round(rng.uniform(0.2, 1), 2) for n in rng.sample(range(40), 25)}
        id, time = f"q{number}", 400 * number
        yield {"type": "query", "id": id, "time": time, "products": listed, "pricing": "first"}
        yield {"type": rng.choice(["win", "click"]), "query_id": id, "slot": 1}


@pytest.mark.parametrize("strategy", strategies.NAMES)
def test_it_is_the_one_that_running_on_every_row_gives(strategy):
    indexed, plain, shown = Pipeline(), Pipeline(indexed=False), 0
    for message in messages(strategy):
        outputs = indexed.feed(json.dumps(message).encode())
        assert outputs == plain.feed(json.dumps(message).encode())
        shown += message["type"] == "query" and b'"product"' in outputs[-1]
    assert shown > 10
