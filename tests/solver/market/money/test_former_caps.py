"""A cap that a seller lowers holds only for later auctions."""

import json

import pytest

from agents.embedded import Pipeline
from solver.inputs.limits import MICROS
from solver.inputs.messages import Update
from solver.market.money.accounts import MOST_FORMER_CAPS
from tests.agents.cluster import advertiser, event, query


def send(pipeline, message):
    """What it bills, less credits."""
    records = map(json.loads, pipeline.feed(json.dumps(message).encode()))
    return sum(record.get("amount_micros", 0) for record in records) // MICROS


def amend(pipeline, second, **fields):
    pipeline.advance(second * MICROS)
    pipeline.apply(Update("a", campaign="c", **fields), second * MICROS, [])


def shop(**fields):
    pipeline = Pipeline()
    send(pipeline, advertiser("a", keywords=[], time=1, **fields))
    send(pipeline, advertiser("c", 2) | {"type": "campaign", "advertiser": "a"})
    return pipeline


@pytest.mark.parametrize("cap", ["budget_micros", "daily_budget_micros"])
def test_each_ad_is_billed_under_the_highest_cap_since_it_was_placed(cap):
    pipeline = shop()
    for second, lowered in (2, 3), (4, 0):
        for name in "xy":
            send(pipeline, query(f"{name}{second}", time=second))
        amend(pipeline, second + 1, trusted=False, **{cap: lowered * MICROS})
    amend(pipeline, 6, trusted=False, status="removed")
    pipeline = Pipeline.restore(pipeline.snapshot(), shards=2)
    billed = [send(pipeline, event("click", name)) for name in ("x4", "y4", "x2", "y2")]
    assert billed == [2, 1, 2, 2]


@pytest.mark.parametrize(("trusted", "budget", "billed"), [(True, 9, 0), (False, 1.5, 1)])
def test_what_the_operator_sets_holds_at_once(trusted, budget, billed):
    pipeline = shop()
    send(pipeline, query("q", time=2))
    send(pipeline, {"type": "advertiser", "id": "a", "budget": budget})
    amend(pipeline, 3, trusted=trusted, budget_micros=0)
    assert send(pipeline, event("click", "q")) == billed


def test_many_lowerings_are_kept_in_little_room_and_free_no_ad():
    pipeline = shop()
    send(pipeline, query("q", time=2))
    for second in range(3, 99):
        amend(pipeline, second, trusted=False, budget_micros=99 - second)
    assert len(pipeline.describe("a", campaign="c").state.former_caps) == MOST_FORMER_CAPS
    assert send(pipeline, event("click", "q")) == 2
