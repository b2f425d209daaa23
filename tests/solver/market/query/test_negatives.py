"""Stepping bids that rest and start again, under negatives that come and go."""

import json
import random

import pytest

from agents.embedded import Pipeline

pytestmark = pytest.mark.slow

WORDS, UNWANTED = ["boots", "hats", "socks", "belts"], ["free", "used"]


def change(rng):
    keywords = [
        {"text": text, "bid": rng.randint(1, 9) / 10, "maxbid": 1 + rng.random()}
        for text in rng.sample(WORDS, rng.randint(1, 3))
    ]
    negatives = [{"text": text} for text in rng.sample(UNWANTED, rng.randint(0, 2))]
    params = {"targetSpendRate": rng.choice([0.0001, 0.01]), "step": 0.1}
    return [{"keywords": keywords}, {"negative_keywords": negatives}, {"params": params}]


@pytest.mark.parametrize("seed", range(3))
def test_only_the_auctions_that_an_advertiser_enters_move_its_bids(seed):
    rng, pipelines = random.Random(seed), [Pipeline(indexed=each) for each in (True, False)]

    def send(**message):
        indexed, plain = (pipeline.feed(json.dumps(message).encode()) for pipeline in pipelines)
        assert indexed == plain

    for number in range(30):
        fields = {name: value for part in change(rng) for name, value in part.items()}
        send(type="advertiser", id=f"a{number}", strategy="equalize_roi", time=0, **fields)
    for second in range(1, 1500):
        text = " ".join([rng.choice(WORDS), *rng.sample(UNWANTED, rng.random() < 0.4)])
        send(type="query", id=str(second), text=text, time=second)
        if rng.random() < 0.2:
            send(type="click", query_id=str(second), slot=1)
        if rng.random() < 0.2:
            send(type="advertiser", id=f"a{rng.randrange(30)}", **rng.choice(change(rng)))
        if second % 100 == 0:
            indexed, plain = (list(pipeline.markets[0].freeze()) for pipeline in pipelines)
            assert indexed == plain
