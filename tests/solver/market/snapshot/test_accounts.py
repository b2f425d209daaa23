"""Reading one advertiser back, and finding ids."""

import json

import pytest
from msgspec.structs import replace

from agents.embedded import Pipeline
from tests.agents.cluster import advertiser, event, query
from tests.reference.markets import Mix, market

HOUR_US = 3600 * 10**6


def fed(*messages):
    pipeline = Pipeline()
    for message in messages:
        pipeline.feed(json.dumps(message).encode())
    return pipeline


@pytest.mark.slow
def test_the_pages_make_up_what_a_snapshot_holds():
    pipeline = fed(
        *market(1, Mix(advertisers=60, queries=80, programs=0.6, products=9, most_rows=6))
    )
    [shard] = pipeline.markets
    states = list(Pipeline.restore(list(pipeline.snapshot())).markets[0].freeze())
    for state in states:
        keywords, history, after = [], [], -1
        while after is not None:
            account = shard.describe(state.id, pipeline.now_us, after, 2)
            history += [past._replace(row=past.row + after + 1) for past in account.state.history]
            keywords += account.state.update.keywords
            after = account.next
        update = replace(account.state.update, keywords=keywords)
        assert replace(account.state, update=update, history=history, pace=state.pace) == state
        assert account.rows == len(keywords)
    assert any(state.history for state in states)


def test_an_account_has_the_present_spend_status_and_pace():
    [shard] = fed(
        advertiser("a", 2, strategy="pace_budget", daily_budget=24, end=30 * 3600, time=0),
        advertiser("b", 0.5, strategy="maximize_clicks", daily_budget=24, start=7200),
        advertiser("bare", keywords=[]),
        query("q", time=60),
        event("click", "q"),
    ).markets
    account = shard.describe("a", HOUR_US)
    assert (account.status, account.rows, account.next) == ("active", 1, None)
    assert (account.spent_today_micros, account.budget_left_micros) == (2_000_000, 22_000_000)
    assert (account.behind_pace_micros, account.paced_bid_micros) == (-1_000_000, None)
    account = shard.describe("b", HOUR_US)
    assert (account.status, account.paced_bid_micros) == ("not_started", 500_000)
    account = shard.describe("a", 30 * HOUR_US, after=5)
    assert (account.status, account.spent_today_micros) == ("ended", 0)
    assert (account.state.spent_micros, account.state.update.keywords) == (2_000_000, [])
    assert shard.describe("bare", 30 * HOUR_US).budget_left_micros is None
    assert shard.describe("nobody", 30 * HOUR_US) is None


def test_rows_are_found_by_text_category_or_product_and_paged_among_those():
    rows = [{"text": f"Ärmel {number}"} for number in range(3)] + [{"text": "hat"}]
    rows += [{"category": "ÄRMEL"}, {"product": "ärmel-1", "match": "auto"}, {"product": "cap"}]
    pipeline, found, after = fed(advertiser("a", keywords=rows)), [], -1
    while after is not None:
        account = pipeline.describe("a", after, 2, find="äRM")
        found += [row.text or row.category or row.product for row in account.state.update.keywords]
        after = account.next
    assert found == ["armel 0", "armel 1", "armel 2", "ÄRMEL", "ärmel-1"]
