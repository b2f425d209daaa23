"""The pacing variables over several days, against the plain reference and the unindexed engine."""

import json
import random

import pytest

from agents.embedded import Pipeline
from agents.settings import Settings
from tests.reference.judge import Judge

pytestmark = pytest.mark.slow

# Two days before Vienna's clocks go back, and two before they go forward.
STARTS = (1_792_713_600, 1_774_569_600)
WINDOW = 600
FILL = """UPDATE Bids SET value =
  (SELECT MAX(K.bid) FROM Keywords K WHERE K.formula = Bids.formula AND K.relevance > 0);"""
# These put the variables themselves into the bids, where the judge can see any difference.
BIDDING = [
    *({"strategy": name} for name in ("pace_budget", "maximize_clicks")),
    *(
        {"program": f"CREATE TRIGGER bid AFTER INSERT ON Query {{ {statement} {FILL} }}"}
        for statement in (
            "UPDATE Keywords SET bid = LEAST(1 + behindPace, maxbid) WHERE relevance > 0;",
            "UPDATE Keywords SET bid = COALESCE(pacedBid, 1) WHERE relevance > 0;",
            """UPDATE Keywords SET bid = LEAST(maxbid,
                 bid + CASE WHEN behindPace > 0.1 THEN 0.1 ELSE -0.3 END) WHERE relevance > 0;""",
        )
    ),
]


def rows(rng):
    texts = rng.sample(["boots", "red boots", "hats"], rng.randint(1, 3))
    formulas = ["Click"] * 4 + ["Shown AND NOT Click"]
    return [
        {"text": t, "bid": rng.randint(5, 20) / 10, "formula": rng.choice(formulas)} for t in texts
    ]


def change(rng, time):
    return rng.choice(
        [
            {"status": "paused"},
            *[{"status": "active"}] * 3,
            {"daily_budget": rng.choice([None, 5, 30])},
            {"budget": rng.choice([None, 150])},
            {"keywords": rows(rng)},
            {"start": round(time + rng.uniform(0, 9000)), "end": None},
            {"start": None, "end": round(time + rng.uniform(0, 200_000)), "budget": 150},
            {"timezone": rng.choice(["Europe/Vienna", "Asia/Kathmandu"])},
            rng.choice([*BIDDING, {"program": None}]),
        ]
    )


def messages(rng, time, advertisers):
    for number in range(advertisers):
        fields = {"keywords": rows(rng), "click": rng.choice([0.5, [0.6, 0.2]]), "time": time}
        fields |= {"daily_budget": rng.randint(5, 40), "timezone": "Europe/Vienna"}
        yield {"type": "advertiser", "id": f"a{number}", **fields, **BIDDING[number % len(BIDDING)]}
    for number in range(700):
        time += rng.choices([1, 20, 300, 20_000, 200_000], [300, 300, 100, 10, 1])[0] * rng.random()
        time, text = round(time, 3), rng.choice(["boots", "red boots", "hats"])
        yield {"type": "query", "id": f"q{number}", "text": text, "slots": 2, "time": time}
        if rng.random() < 0.8:
            yield {"type": "win", "query_id": f"q{number}"}
        if rng.random() < 0.4:
            yield {"type": "click", "query_id": f"q{number - rng.randint(0, 3)}", "slot": 1}
        if rng.random() < 0.04:
            yield {"type": "advertiser", "id": f"a{rng.randrange(advertisers)}"} | change(rng, time)


@pytest.mark.parametrize("seed", range(4))
def test_any_shards_and_snapshots_agree_with_the_reference(seed):
    rng, settings, judge = random.Random(seed), Settings(window_us=WINDOW * 10**6), Judge(WINDOW)
    pipeline = Pipeline(settings)
    for message in messages(rng, STARTS[seed % 2], 5):
        if rng.random() < 0.01:
            pipeline = Pipeline.restore(list(pipeline.snapshot()), settings, rng.randint(1, 3))
        judge.check(message, list(map(json.loads, pipeline.feed(json.dumps(message).encode()))))
    assert judge.seen["charge"] > 50


@pytest.mark.parametrize("seed", range(2))
def test_indexes_change_no_byte(seed):
    indexed, plain = (Pipeline(indexed=each) for each in (True, False))
    for message in messages(random.Random(seed), STARTS[seed], 150):
        raw = json.dumps(message).encode()
        assert indexed.feed(raw) == plain.feed(raw)
    assert indexed.markets[0].counts.entrants_read < plain.markets[0].counts.entrants_read / 2


def test_a_pace_starts_afresh_after_years_of_silence():
    pipeline, fields = Pipeline(), {"strategy": "pace_budget", "daily_budget": 24, "time": 0}
    for message in (
        {"type": "advertiser", "id": "a", "keywords": [{"text": "boots", "bid": 1}], **fields},
        {"type": "query", "id": "first", "text": "boots", "time": STARTS[0]},
        {"type": "query", "id": "next", "text": "boots", "time": STARTS[0] + 1},
    ):
        outputs = pipeline.feed(json.dumps(message).encode())
    assert json.loads(outputs[0])["winners"]
