"""A midnight wakes its advertisers a slice at a time, and that changes no result."""

import random

import pytest

from solver.inputs.limits import MICROS
from solver.inputs.messages import Keyword, Update
from solver.market import Market, market
from tests.solver.market.test_market import STEPPER, any_bid, ask

MIDNIGHT_US = 86_400 * MICROS
RAMP = {"strategy": "ramp", "params": {"startBid": 0.5, "risePerDay": 4}}
WORDS = ["boot", "hat", "tent", "rope"]
SELLERS = 600


def loaded(indexed, fields):
    shard, rng = Market(indexed=indexed), random.Random(1)
    for number in range(SELLERS):
        texts = rng.sample(WORDS, 2)
        rows = [Keyword(text, bid_micros=any_bid(rng), maxbid_micros=9 * MICROS) for text in texts]
        update = Update(f"a{number}", click=rng.random(), keywords=rows, **fields)
        shard.update(update, MIDNIGHT_US - 60 * MICROS)
        if "daily_budget_micros" in fields:
            shard.correct(update.id, "", 9 * MICROS, MIDNIGHT_US - 1, MIDNIGHT_US - 60 * MICROS)
    return shard


@pytest.mark.parametrize("program", [{}, RAMP, STEPPER], ids=["fixed", "ramp", "stepping"])
@pytest.mark.parametrize(
    "terms",
    [{}, {"start": MIDNIGHT_US}, {"end": MIDNIGHT_US}, {"daily_budget_micros": 9 * MICROS}],
    ids=["none", "start", "end", "budget"],
)
def test_a_midnight_is_spread_over_many_calls(monkeypatch, terms, program):
    monkeypatch.setattr(market, "SLICE", 30)
    indexed, plain = (loaded(flag, terms | program) for flag in (True, False))
    seconds = [*range(-8, 12), 3600, 3601, 7200, 7201]
    woken = []
    for second in seconds:
        text, now_us = WORDS[second % 3 if second < 7200 else 3], MIDNIGHT_US + second * MICROS
        before = indexed.counts.triggers_fired
        assert ask(indexed, text, now_us=now_us)[0] == ask(plain, text, now_us=now_us)[0]
        woken.append(indexed.counts.triggers_fired - before)
        if second == 1:
            assert list(indexed.freeze()) == list(plain.freeze())
    assert list(indexed.freeze()) == list(plain.freeze())
    # Of a query's own books, those are woken at once whose bids begin or cease to move.
    is_moved = program is STEPPER or (program and terms.keys() & {"start", "end"})
    assert woken[seconds.index(0)] < SELLERS * (0.6 if is_moved else 0.1)


def test_those_that_have_ended_leave_the_lists():
    shard = loaded(True, {"end": MIDNIGHT_US})
    for second in (*range(30), *range(3600, 3630)):
        ask(shard, now_us=MIDNIGHT_US + second * MICROS)
    assert not any(each.plan.listed for each in shard._store.tables.advertisers)
