"""The whole engine on seeded random markets, against the reference and against itself."""

import itertools
import json
import random
from collections import Counter
from dataclasses import replace

import pytest

from agents.embedded import Pipeline
from agents.settings import Settings
from solver.inputs.sharding import shard_of
from tests.reference.judge import Judge
from tests.reference.markets import WINDOW, Mix, market
from tests.reference.matching import best_pages
from tests.reference.runs import assert_same, judged, replay, seeds

pytestmark = pytest.mark.slow

SMALL = {
    "fixed bids": Mix(advertisers=6, most_slots=4),
    "programs": Mix(programs=0.7, queries=40),
    "heavyweights": Mix(heavyweights=0.4, minding=0.5),
    "everything": Mix(programs=0.4, heavyweights=0.3, minding=0.3, refunds=True),
    "products": Mix(programs=0.5, heavyweights=0.2, minding=0.2, products=6, packed=0.3),
    "large sellers": Mix(programs=0.3, products=30, most_rows=60, spellings=True),
    "rates": Mix(programs=0.4, minding=0.2, products=25, most_rows=40, spellings=True, rates=True),
    "no gaps": Mix(6, most_slots=4, heavyweights=0.4, minding=0.6, packed=1),
}
LARGE = {
    "fixed bids": Mix(advertisers=900, queries=150, most_slots=15, refunds=True),
    "programs": Mix(advertisers=900, queries=300, most_slots=6, programs=0.8),
    "everything": Mix(900, 200, most_slots=4, programs=0.5, heavyweights=0.1, minding=0.15),
    "rates": Mix(400, 150, most_slots=5, programs=0.4, rates=True),
    "rates and products": Mix(250, 100, 9, programs=0.3, products=700, most_rows=60, rates=True),
    "a few products": Mix(200, 120, 9, programs=0.5, products=40, packed=0.3, spellings=True),
    "many products": Mix(
        150, 120, 4, programs=0.4, heavyweights=0.1, minding=0.1, products=900, most_rows=50
    ),
}


def settings(heavy_slots=8, plurals=False):
    languages = ("en",) * plurals
    return Settings(window_us=WINDOW * 10**6, heavy_slots=heavy_slots, languages=languages)


@pytest.mark.parametrize("coarse", [False, True], ids=["distinct", "ties"])
@pytest.mark.parametrize("name", SMALL)
def test_small_markets_agree_with_brute_force_on_1_to_5_shards(name, coarse):
    mix, seen = replace(SMALL[name], coarse=coarse), Counter()
    for seed in seeds(10):
        messages = market(seed, mix)
        plurals = mix.spellings and seed % 2 == 0
        outputs = replay(Pipeline(settings(plurals=plurals), shards=1 + seed % 5), messages)
        seen += judged(Judge(WINDOW, plurals=plurals), messages, outputs, seed)
    assert all(seen[kind] for kind in ("charge", "credit", "reject")), seen
    assert bool(seen["gap"]) == (mix.packed < 1)
    assert (seen["product"] and seen["quality"]) or not mix.products
    assert seen["refund"] or not mix.refunds
    assert seen["tie"] or not coarse
    assert seen["heavy_page"] or not mix.heavyweights


@pytest.mark.parametrize("attribution", [5, 4 * 3600, 7 * 86_400])
def test_orders_and_outcomes_agree_with_the_reference_through_saves_on_any_shards(attribution):
    mix = Mix(
        4, 40, programs=0.5, heavyweights=0.3, minding=0.4, products=4, refunds=True, orders=True
    )
    options = Settings(WINDOW * 10**6, attribution_us=attribution * 10**6, outcomes=True)
    seen = Counter()
    for seed in seeds(8):
        messages = market(seed, mix)
        pipeline, outputs = Pipeline(options), []
        for at, message in enumerate(messages):
            if at % 70 == 69:
                pipeline = Pipeline.restore(pipeline.snapshot(), options, 1 + (seed + at) % 4)
            outputs.append(pipeline.feed(json.dumps(message).encode()))
        judge = Judge(WINDOW, attribution=attribution, outcomes=True)
        seen += judged(judge, messages, [*outputs, pipeline.finish()], seed)
    assert seen["attributed"] > seen["rival_clicks"] > 0 and seen["factor"]


def test_only_the_heavy_slots_count_as_heavy():
    mix = Mix(most_slots=5, queries=10, heavyweights=0.6, minding=0.6)
    for seed in seeds(10):
        messages = market(seed, mix)
        outputs = replay(Pipeline(settings(heavy_slots=3), shards=1 + seed % 4), messages)
        judged(Judge(WINDOW, heavy_slots=3), messages, outputs, seed)


@pytest.mark.parametrize("shards", [2, 3, 4])
def test_heavyweights_on_one_shard_and_those_who_mind_them_on_another(shards):
    def ids_on(shard):
        return (f"a{n}" for n in itertools.count() if shard_of(f"a{n}", shards) == shard)

    seen = Counter()
    for seed in seeds(6):
        heavy = market(seed, Mix(advertisers=3, queries=0, heavyweights=1))
        minding = market(seed + 1, Mix(advertisers=3, queries=0, minding=1))
        messages = [
            advertiser | {"id": name}
            for shard, advertisers in enumerate([heavy, minding])
            for advertiser, name in zip(advertisers, ids_on(shard), strict=False)
        ]
        messages += [message for message in market(seed, Mix()) if message["type"] != "advertiser"]
        outputs = replay(Pipeline(settings(), shards), messages)
        seen += judged(Judge(WINDOW), messages, outputs, seed)
    assert seen["heavy_page"]


@pytest.mark.parametrize("coarse", [False, True], ids=["distinct", "ties"])
@pytest.mark.parametrize("name", LARGE)
def test_large_markets_agree_with_scipy(name, coarse):
    mix = replace(LARGE[name], coarse=coarse, queries=10, packed=0)
    mix.advertisers = min(mix.advertisers, 400)
    for seed in seeds(1):
        messages = market(seed, mix)
        outputs = replay(Pipeline(settings(), shards=1 + (seed + coarse) % 3), messages)
        assert judged(Judge(WINDOW, pages=best_pages), messages, outputs, seed)["winner"]


@pytest.mark.parametrize("coarse", [False, True], ids=["distinct", "ties"])
@pytest.mark.parametrize("name", LARGE)
def test_indexes_change_no_byte(name, coarse):
    mix = replace(LARGE[name], coarse=coarse)
    for seed in seeds(1):
        messages, shards = market(seed, mix), 1 + (seed + coarse) % 2
        chosen = settings(plurals=mix.spellings)
        indexed, plain = (Pipeline(chosen, shards, flag) for flag in (True, False))
        assert_same(messages, replay(indexed, messages), replay(plain, messages), seed)
        fast, slow = indexed.markets[0].counts, plain.markets[0].counts
        assert fast.entrants_read < slow.entrants_read
        if mix.programs:
            assert fast.programs_run < slow.programs_run
            assert fast.list_moves and fast.triggers_fired


def test_indexes_change_no_byte_when_everyone_runs_one_program():
    moves = 0
    for seed in seeds(6):
        mix = Mix(400, 200, most_slots=5, coarse=seed % 3 == 0, programs=1, one_program=True)
        messages = market(seed, mix)
        indexed, plain = (Pipeline(settings(), 1, flag) for flag in (True, False))
        assert_same(messages, replay(indexed, messages), replay(plain, messages), seed)
        moves += indexed.markets[0].counts.list_moves
    assert moves


@pytest.mark.parametrize("coarse", [False, True], ids=["distinct", "ties"])
def test_saving_and_resuming_anywhere_changes_no_byte(coarse, tmp_path):
    for seed in seeds(4):
        mix = replace(SMALL["everything"], coarse=coarse, advertisers=[8, 300][seed % 4 == 3])
        mix = (
            replace(mix, products=20, most_rows=40, spellings=True, rates=True) if seed % 2 else mix
        )
        messages, shards = market(seed, mix), 1 + seed % 3
        cuts = random.Random(seed).sample(range(mix.advertisers, len(messages)), 4)
        pipeline, outputs = Pipeline(settings(), shards), []
        for at, message in enumerate(messages):
            if at in cuts:
                pipeline.save(tmp_path / "state")
                pipeline = Pipeline.load(tmp_path / "state", settings(), shards)
            outputs.append(pipeline.feed(json.dumps(message).encode()))
        outputs.append(pipeline.finish())
        assert_same(messages, outputs, replay(Pipeline(settings(), shards), messages), seed)


def test_resuming_on_another_number_of_shards_keeps_the_rules(tmp_path):
    for seed in seeds(5):
        messages = market(seed, SMALL["everything"])
        pipeline, outputs = Pipeline(settings()), []
        for at, message in enumerate(messages):
            if at % 25 == 24:
                pipeline.save(tmp_path / "state")
                pipeline = Pipeline.load(tmp_path / "state", settings(), 1 + (seed + at) % 4)
            outputs.append(pipeline.feed(json.dumps(message).encode()))
        judged(Judge(WINDOW), messages, [*outputs, pipeline.finish()], seed)


@pytest.mark.parametrize("advertisers", [8, 300])
def test_explaining_changes_no_result(advertisers):
    mix = replace(SMALL["everything"], advertisers=advertisers, products=9, packed=0.3)
    named = [f"a{number}" for number in range(9)]
    for seed in seeds(2):
        messages = market(seed, mix)
        asking = [m | {"explain": named} if m["type"] == "query" else m for m in messages]
        plain, explained = (
            [json.loads(line) for lines in replay(Pipeline(settings(), 2), some) for line in lines]
            for some in (messages, asking)
        )
        for output in explained:
            if output["type"] == "allocation":
                outcomes = {e["advertiser"]: e["outcome"] for e in output.pop("explanations")}
                winners = {winner["advertiser"] for winner in output["winners"]}
                assert list(outcomes) == named
                assert {name for name in named if outcomes[name] == "won"} == winners & {*named}
        assert explained == plain, f"seed {seed}"


@pytest.mark.parametrize("floor", [0, 6])
def test_a_loser_wins_the_slot_that_it_is_told_with_the_bid_that_it_is_told(floor):
    told = 0
    for seed in seeds(15):
        rng = random.Random(seed)
        advertisers = market(seed, Mix(advertisers=12, queries=0, heavyweights=0.2, minding=0.2))
        newcomer = {"type": "advertiser", "id": "new", "click": [rng.random() for _ in range(3)]}
        query = {
            "type": "query",
            "id": "q",
            "text": "red boot sale",
            "slots": 3,
            "floor": floor,
            "explain": ["new"],
        }

        def explanation(bid_micros):
            keywords = [{"text": "boot", "bid": bid_micros / 1e6}]
            messages = [*advertisers, newcomer | {"keywords": keywords}, query]  # noqa: B023
            *_, (allocation,), _ = replay(Pipeline(settings(), 1 + seed % 3), messages)  # noqa: B023
            return json.loads(allocation)["explanations"][0]

        lost = explanation(10_000)
        if lost["outcome"] in ("outbid", "under_floor"):
            told += 1
            enough = lost["winning_bids"][0]["value_micros"]
            won = explanation(enough)
            assert (won["outcome"], won["slot"]) == ("won", lost["slot"]), f"seed {seed}"
            assert explanation(enough - 3)["outcome"] != "won", f"seed {seed}"
    assert told


TAMPERINGS = {
    "a lost charge": lambda o: [] if o["type"] == "charge" else [o],
    "a doubled charge": lambda o: [o, o] if o["type"] == "charge" else [o],
    "a lost reject": lambda o: [] if o["type"] == "reject" else [o],
    "a worse page": lambda o: [o | {"winners": o["winners"][:-1]} if "winners" in o else o],
    "a wrong price": lambda o: [
        o | {"winners": [w | {"expected_price": w["expected_price"] + 1e-6} for w in o["winners"]]}
        if "winners" in o
        else o
    ],
}


@pytest.mark.parametrize("fault", TAMPERINGS)
def test_the_judge_notices(fault):
    messages = market(0, SMALL["fixed bids"])
    outputs = [
        [json.dumps(o) for line in lines for o in TAMPERINGS[fault](json.loads(line))]
        for lines in replay(Pipeline(settings()), messages)
    ]
    with pytest.raises(AssertionError):
        judged(Judge(WINDOW), messages, outputs, 0)
