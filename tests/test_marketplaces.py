"""Campaigns, wallets, catalogues, repeated clicks and returns, on seeded random markets.

The reference bills no more than every cap and wallet leave, and credits nothing twice. The engine
must agree with it record for record, and with itself however it is run.
"""

import json
from collections import Counter
from dataclasses import replace
from random import Random

import pytest

from agents.embedded import Pipeline
from agents.settings import Settings
from tests.reference.judge import DAY, Judge
from tests.reference.markets import WINDOW, Mix, market
from tests.reference.matching import best_pages
from tests.reference.runs import assert_same, judged, replay, seeds

pytestmark = pytest.mark.slow

TRADING = Mix(
    4, 30, products=4, refunds=True, orders=True, returns=True, campaigns=0.8, wallets=0.5
)
SMALL = {
    "fixed bids": replace(TRADING, packed=0.3),
    "programs": replace(TRADING, programs=0.7, rates=True),
    "heavyweights": replace(TRADING, programs=0.2, heavyweights=0.4, minding=0.5, packed=0.2),
    "no campaigns": replace(TRADING, programs=0.5, campaigns=0),
    "a catalogue": replace(TRADING, programs=0.6, products=6, rates=True, catalogue=True),
}
LARGE = {
    "keywords": Mix(300, 120, 6, programs=0.5, refunds=True, campaigns=0.7, wallets=0.5),
    "heavyweights": Mix(200, 80, 4, programs=0.3, heavyweights=0.1, minding=0.15, campaigns=0.7),
    "products": replace(
        TRADING, advertisers=120, queries=80, programs=0.4, products=200, most_rows=40, rates=True
    ),
    "a catalogue": replace(
        TRADING,
        advertisers=80,
        queries=100,
        programs=0.6,
        products=90,
        most_rows=40,
        catalogue=True,
    ),
}


def spans(seed):
    """In seconds: each is sometimes shorter than the others, and than a market lasts."""
    choice = Random(seed).choice
    return {
        "attribution": choice([5, 4 * 3600, 7 * DAY]),
        "returns": choice([9, DAY, 30 * DAY]),
        "repeat": choice([0, 7, 4 * 3600, DAY]),
    }


def settings(seed, outcomes=True):
    attribution_us, return_us, repeat_us = (seconds * 10**6 for seconds in spans(seed).values())
    return Settings(
        window_us=WINDOW * 10**6,
        attribution_us=attribution_us,
        return_us=return_us,
        repeat_click_us=repeat_us,
        outcomes=outcomes,
    )


def judge(seed, **options):
    return Judge(WINDOW, outcomes=True, **spans(seed), **options)


def refund_of(charge, records, name):
    """As the server asks for it: at what the charge stood when it had been booked."""
    credit = records.get(f"{charge['id']}-credit", {"amount_micros": 0})
    named = {
        field: charge[field] for field in ("advertiser", "campaign", "product") if field in charge
    }
    amount = (charge["amount_micros"] + credit["amount_micros"]) / 1e6
    refund = {"type": "refund", "id": name, "charge": charge["id"], "charge_time": charge["time"]}
    return refund | named | {"amount": amount} if amount else None


def play_roughly(messages, seed):
    """What went in and out, with restarts on other shards and refunds of single charges."""
    rng, pipeline = Random(seed), Pipeline(settings(seed), 1 + seed % 3)
    sent, outputs, records, coming = [], [], {}, messages[::-1]
    while coming:
        if rng.random() < 0.015:
            pipeline = Pipeline.restore(pipeline.snapshot(), settings(seed), rng.randint(1, 4))
        sent.append(coming.pop())
        outputs.append(pipeline.feed(json.dumps(sent[-1]).encode()))
        records |= {r["id"]: r for r in map(json.loads, outputs[-1]) if r["type"] == "charge"}
        if rng.random() < 0.05:
            recent = [each for each in records.values() if each["kind"] == "charge"][-6:]
            refund = recent and refund_of(rng.choice(recent), records, f"one-{len(sent)}")
            coming += [refund] if refund else []
    return sent, [*outputs, pipeline.finish()]


@pytest.mark.parametrize("name", SMALL)
def test_small_markets_agree_with_brute_force_through_restarts_on_any_shards(name):
    seen = Counter()
    for seed in seeds(12):
        messages = market(seed, replace(SMALL[name], coarse=seed % 2))
        seen += judged(judge(seed), *play_roughly(messages, seed), seed)
    kinds = ["deposit", "insufficient_balance", "repeat_click", "return", "refunded_charge"]
    kinds += ["campaign", "rival_campaigns"] * bool(SMALL[name].campaigns)
    assert [kind for kind in kinds if not seen[kind]] == []


@pytest.mark.parametrize("name", LARGE)
def test_large_markets_agree_with_scipy(name):
    for seed in seeds(1):
        messages = market(seed, replace(LARGE[name], advertisers=100, queries=10, coarse=seed % 2))
        outputs = replay(Pipeline(settings(seed), 1 + seed % 3), messages)
        assert judged(judge(seed, pages=best_pages), messages, outputs, seed)["campaign"]


@pytest.mark.parametrize("coarse", [False, True], ids=["distinct", "ties"])
@pytest.mark.parametrize("name", LARGE)
def test_indexes_change_no_byte(name, coarse):
    for seed in seeds(1):
        messages = market(seed, replace(LARGE[name], coarse=coarse))
        indexed, plain = (Pipeline(settings(seed), 1 + seed % 2, flag) for flag in (True, False))
        assert_same(messages, replay(indexed, messages), replay(plain, messages), seed)
        assert indexed.markets[0].counts.entrants_read < plain.markets[0].counts.entrants_read


@pytest.mark.parametrize("name", ["products", "a catalogue"])
def test_late_waking_and_what_is_done_for_large_sellers_change_no_byte(name, monkeypatch):
    monkeypatch.setattr("solver.market.market.SLICE", 0)
    monkeypatch.setattr("solver.market.market.MANY_BOOKS", 1)
    for seed in seeds(2):
        mix = replace(LARGE[name], coarse=seed % 2, programs=0.7, products=30, shipped=0.6)
        messages = market(seed, mix)
        indexed, plain = (Pipeline(settings(seed), 1, flag) for flag in (True, False))
        assert_same(messages, replay(indexed, messages), replay(plain, messages), seed)
        [held, wanted] = (
            [(state.update, state.history) for state in each.markets[0].freeze()]
            for each in (indexed, plain)
        )
        assert held == wanted, f"seed {seed}"


@pytest.mark.parametrize("users", [False, True], ids=["usual messages", "with users"])
def test_saves_and_the_ends_of_batches_change_no_byte(users):
    for seed in seeds(6):
        rng, shards = Random(seed), 1 + seed % 2 * users
        mix = replace(SMALL["programs"], orders=users, returns=users, products=4 * users)
        messages, chosen = market(seed, mix), settings(seed, outcomes=users)
        whole = [line for lines in replay(Pipeline(chosen, shards), messages) for line in lines]
        pipeline, pieces = Pipeline(chosen, shards), []
        while messages:
            cut = rng.randint(1, 40)
            batch, messages = messages[:cut], messages[cut:]
            pieces += pipeline.feed_all([(None, json.dumps(each).encode()) for each in batch])
            if rng.random() < 0.4:
                pipeline = Pipeline.restore(pipeline.snapshot(), chosen, shards)
        assert b"\n".join([*pieces, *pipeline.finish()]).split(b"\n") == whole, f"seed {seed}"


def test_explaining_changes_no_result_and_names_the_campaign():
    mix, named = (
        replace(SMALL["heavyweights"], programs=0.5, catalogue=True),
        ["a0", "a1", "a2", "a3"],
    )
    for seed in seeds(4):
        messages = market(seed, mix)
        asking = [m | {"explain": named} if m["type"] == "query" else m for m in messages]
        plain, explained = (
            [json.loads(o) for lines in replay(Pipeline(settings(seed), 2), some) for o in lines]
            for some in (messages, asking)
        )
        for output in (each for each in explained if each["type"] == "allocation"):
            won = [each for each in output.pop("explanations") if each["outcome"] == "won"]
            told, winners = (
                {each["advertiser"]: each.get("campaign") for each in some}
                for some in (won, output["winners"])
            )
            assert told == winners, f"seed {seed}"
        assert explained == plain, f"seed {seed}"
