"""Small markets whose figures can be worked out by hand."""

import json

from agents.embedded import Pipeline
from agents.settings import Settings
from slotwise.whatif.baseline import Baseline
from slotwise.whatif.sample import Sample
from streams.messages import decode

DAY = 86_400


def seller(id, bid, text="boots", **fields):
    row = {"text": text, "product": f"{id}-1", "bid": bid}
    return {"type": "advertiser", "id": id, "click": [1], "keywords": [row], **fields}


def queries(count=200, text="boots", seconds=1, **fields):
    return [
        {"type": "query", "id": f"{text}{n}", "text": text, "time": n * seconds, **fields}
        for n in range(count)
    ]


def read(message):
    return decode(json.dumps(message).encode())


def of_market(messages, traffic, most=10_000, **settings):
    """A market after these messages, with a sample of queries that it has not played."""
    market, sample = Pipeline(Settings(**settings)), Sample(most)
    for message in messages:
        assert not any(b"reject" in record for record in market.feed(json.dumps(message).encode()))
    for query, time_us in map(read, traffic):
        if sample.draws(time_us):
            sample.keep(query, time_us)
    learner = market.learning.learner
    return Baseline.of_market(
        market.markets, 10**6 * DAY - 1, market.settings, learner, sample.queries
    )
