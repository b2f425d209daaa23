"""The allowance of steps: who sits out, for how long, and that nothing else changes."""

import json
import re

import pytest

from agents.embedded import Pipeline
from agents.settings import Settings
from solver.language.review import review
from tests.agents.cluster import Cluster, advertiser, event, query
from tests.reference.markets import WINDOW, Mix, market

FILL = """UPDATE Bids SET value =
  (SELECT MAX(K.bid) FROM Keywords K WHERE K.formula = Bids.formula AND K.relevance > 0);"""
# About 50,000 steps with a hundred keywords.
RANKS = """(SELECT MAX((SELECT COUNT(*) FROM Keywords B WHERE B.value <= A.value))
  FROM Keywords A)"""
COSTLY = {
    "slow": f"UPDATE Keywords SET bid = bid * 1 + 0 * {RANKS} WHERE relevance > 0; {FILL}",
    "stepping": f"UPDATE Keywords SET bid = bid + 0 * {RANKS} WHERE relevance > 0; {FILL}",
    "monotone": f"UPDATE Keywords SET bid = 2 + 0 * {RANKS} WHERE relevance > 0; {FILL}",
}
ROWS = [{"text": "shoes" if n == 0 else f"k{n}", "bid": 2} for n in range(100)]


def costly(statements, on="Query", **fields):
    program = f"CREATE TRIGGER t AFTER INSERT ON {on} {{ {statements} }}"
    if on != "Query":
        program += f" CREATE TRIGGER bid AFTER INSERT ON Query {{ {FILL} }}"
    return advertiser("costly", keywords=ROWS, program=program, **fields)


def feed(pipeline, *messages):
    lines = (line for message in messages for line in pipeline.feed(json.dumps(message).encode()))
    return list(map(json.loads, lines))


def leaders(pipeline, second, count):
    queries = (query(f"{second} {n}", time=second, slots=1) for n in range(count))
    return [page["winners"][0]["advertiser"] for page in feed(pipeline, *queries)]


@pytest.mark.parametrize("indexed", [True, False])
@pytest.mark.parametrize("kind", COSTLY)
def test_a_costly_program_sits_out_the_rest_of_each_second(kind, indexed):
    pipeline = Pipeline(Settings(program_steps=100_000), indexed=indexed)
    feed(pipeline, costly(COSTLY[kind]), advertiser("plain"))
    for second in (1, 60):
        won = leaders(pipeline, second, 10)
        runs = won.count("costly")
        assert 1 <= runs <= 3 and won == ["costly"] * runs + ["plain"] * (10 - runs)
    assert pipeline.markets[0].counts.sat_out == 2 * (10 - runs)
    [page] = feed(pipeline, query("why", explain=["costly"]))
    assert page["explanations"][0]["outcome"] == "out_of_steps"


def test_what_a_run_overdraws_is_paid_off_over_the_seconds_after():
    pipeline = Pipeline(Settings(program_steps=5000))
    feed(pipeline, costly(COSTLY["slow"]), advertiser("plain"))
    runs = sum(leaders(pipeline, second, 1) == ["costly"] for second in range(1, 101))
    assert 7 <= runs <= 14


def test_bookings_and_event_triggers_still_run_and_are_counted():
    pipeline = Pipeline(Settings(program_steps=60_000))
    halves = f"UPDATE Keywords SET bid = bid / 2 + 0 * {RANKS} WHERE relevance > 0;"
    feed(pipeline, costly(halves, on="Click", budget=100))
    feed(pipeline, *(query(name, time=1) for name in "abc"))
    assert len(feed(pipeline, *(event("click", name) for name in "abc"))) == 3
    soon, later = feed(pipeline, query("soon"), query("later", time=9, explain=["costly"]))
    assert soon["winners"] == []
    assert later["explanations"][0]["bids"][0]["value_micros"] == 250_000
    assert later["explanations"][0]["budget_left_micros"] == 94_000_000


def test_a_shipped_strategy_never_sits_out():
    pipeline = Pipeline(Settings(program_steps=1))
    params = {"startBid": 2, "risePerDay": 0}
    feed(pipeline, advertiser("ramp", keywords=ROWS, strategy="ramp", params=params))
    assert leaders(pipeline, 1, 5) == ["ramp"] * 5


def test_a_shard_goes_by_arrival_and_takes_up_a_new_setting():
    cluster = Cluster(deadline_us=0, clock="message")

    def runs(name, **fields):
        cluster.send(*(query(f"{name}{n}", **fields) for n in range(10)))
        return cluster.winners()[-10:].count(["costly"])

    cluster.send(costly(COSTLY["monotone"]))
    assert runs("free") == 10
    cluster.restart_routers(deadline_us=0, clock="message", program_steps=100_000)
    assert 1 <= runs("first") <= 3
    cluster.restore_all()
    assert runs("same second", time=cluster.broker.now_us // 10**6 + 3600) == 0
    cluster.wait(5)
    assert 1 <= runs("later") <= 3
    cluster.restart_routers(deadline_us=0, clock="message")
    assert runs("free again") == 10


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_neither_indexes_nor_snapshots_change_who_sits_out(seed):
    messages = market(seed, Mix(advertisers=40, queries=80, programs=0.9))
    settings = Settings(window_us=WINDOW * 10**6, program_steps=[2, 20_000][seed % 2])
    steady, resumed = Pipeline(settings, indexed=False), Pipeline(settings)
    for at, message in enumerate(messages):
        if at % 40 == 39:
            resumed = Pipeline.restore(list(resumed.snapshot()), settings)
        assert feed(resumed, message) == feed(steady, message)
    assert steady.markets[0].counts.sat_out or seed % 2


@pytest.mark.slow
def test_an_ample_allowance_changes_no_byte():
    messages = market(0, Mix(advertisers=100, queries=100, programs=0.9))
    free, limited = (Pipeline(Settings(program_steps=steps)) for steps in (0, 20_000_000))
    assert feed(limited, *messages) == feed(free, *messages)
    assert limited.markets[0].counts.programs_run == free.markets[0].counts.programs_run


def test_check_tells_the_size_from_which_an_indexed_program_is_counted():
    facts, _ = review(costly(COSTLY["monotone"])["program"], None, 20_000_000)
    most = int(re.search(r"more than (\d+) keywords", dict(facts)["note"])[1])
    for rows, is_counted in (most, False), (most + 1, True):
        pipeline = Pipeline(Settings(program_steps=20_000_000))
        feed(pipeline, costly(COSTLY["monotone"]) | {"keywords": ROWS[:rows]}, query("q"))
        [state] = pipeline.markets[0].freeze()
        assert bool(state.steps_owed) == is_counted
