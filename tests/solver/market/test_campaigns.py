"""What the whole-engine tests cannot see of campaigns: what a shard visits, and what it keeps."""

import pytest

from slotwise.serve.replies import page_of
from solver.inputs.limits import MAX_CAMPAIGNS, MICROS
from solver.inputs.messages import Keyword, Negative, Refusal, Rule, Update
from solver.market import Market
from solver.market.money.accounts import GRACE_US
from tests.solver.market.test_market import ask, busy, held

WORDS = [f"word{number}" for number in range(200)]


def rows(texts, bid=1):
    return [Keyword(text, bid_micros=bid * MICROS, maxbid_micros=bid * MICROS) for text in texts]


def crowded(campaign, **fields):
    """One seller that leads 200 books, each long enough to be sorted."""
    market = Market()
    for number in range(12):
        market.update(Update(f"rival{number}", keywords=rows(WORDS)), 0)
    market.update(Update("seller"), 0)
    market.update(Update("seller", campaign=campaign, keywords=rows(WORDS, 5), **fields), 0)
    return market


@pytest.mark.parametrize("campaign", ["", "winter"])
@pytest.mark.parametrize(
    ("stop", "go"),
    [
        ({"status": "paused"}, {"status": "active"}),
        ({"budget_micros": 0}, {"budget_micros": 100 * MICROS}),
        ({"prepaid": True}, {"prepaid": False}),
    ],
    ids=["pause", "budget", "wallet"],
)
def test_stopping_a_seller_moves_only_the_keys_that_auctions_read(campaign, stop, go):
    market = crowded(campaign)
    before = market.counts.list_moves
    market.update(Update("seller", **stop), 0)
    assert market.counts.list_moves == before
    assert all(b"seller" not in ask(market, word)[0] for word in WORDS[:3] * 2)
    market.update(Update("seller", **go), 0)
    assert market.counts.list_moves == before + 2 * 3
    assert all(b"seller" in ask(market, word)[0] for word in WORDS)


def test_a_program_is_planned_anew_only_for_money_that_bears_on_it():
    market = crowded("winter", strategy="target_return", params={"targetReturn": 1})

    def runs(**caps):
        before = market.counts.programs_run
        market.update(Update("seller", **caps), 0)
        return market.counts.programs_run - before

    assert [runs(budget_micros=units * MICROS) for units in (100, 50, 200, 1, 100)] == [0] * 4 + [1]
    assert b"seller" in ask(market, WORDS[0])[0]


def test_an_auction_reads_only_the_campaigns_that_match():
    market = Market()
    market.update(Update("seller"), 0)
    for word in WORDS:
        market.update(Update("seller", campaign=word, keywords=rows([word])), 0)
    assert ask(market, "word7 word9")[1] == 2


def test_a_removed_campaign_frees_its_place():
    market = Market()
    market.update(Update("a"), 0)
    for number in range(MAX_CAMPAIGNS):
        market.update(Update("a", campaign=f"c{number}"), 0)
    with pytest.raises(Refusal, match="at most 1,000 campaigns"):
        market.update(Update("a", campaign="more"), 0)
    market.update(Update("a", campaign="c7", status="removed"), 0)
    market.update(Update("a", campaign="more"), 0)
    market.update(Update("a", campaign="c7", name="still removed"), 0)
    with pytest.raises(Refusal, match="at most 1,000 campaigns"):
        market.update(Update("a", campaign="c7", status="active"), 0)


@pytest.mark.parametrize("campaign_first", [False, True])
def test_a_forgotten_family_leaves_nothing(campaign_first):
    market = Market()
    market.update(busy("a"), 0)
    for name in "xyz":
        update = busy(name)
        update.id, update.campaign, update.name, update.end = "a", name, name, "2999-01-01"
        market.update(update, 0)
    if campaign_first:
        market.update(Update("a", campaign="y", status="removed"), 0)
        ask(market, now_us=2 * GRACE_US)
        assert [state.update.campaign for state in market.freeze()] == ["", "x", "z"]
    market.update(Update("a", status="removed"), 2 * GRACE_US)
    ask(market, now_us=4 * GRACE_US)
    assert not any(held(market))
    assert not (list(market.freeze()) or market._roster.names or market._roster.flights.given)


def test_an_account_lists_campaigns_and_gives_ones_own_settings():
    market = Market()
    shared = {"click": 0.5, "click_when": [Rule("Slot1", 2)], "negative_keywords": [Negative("x")]}
    market.update(Update("a", budget_micros=7, keywords=rows(["own"]), **shared), 0)
    market.update(Update("a", campaign="z", status="paused"), 0)
    fields = {"name": "Winter", "daily_budget_micros": 9, "purchase": 0.25}
    market.update(Update("a", campaign="w", keywords=rows(["boots", "hats"]), **fields), 0)
    seller = page_of(market.describe("a", 0))
    assert (seller.campaign, seller.rows, seller.balance_micros) == (None, 1, 0)
    brief = [(c.id, c.name, c.status, c.budget_left_micros, c.rows) for c in seller.campaigns]
    assert brief == [("w", "Winter", "active", 7, 2), ("z", None, "paused", 7, 0)]
    page = page_of(market.describe("a", 0, campaign="w"))
    assert (page.id, page.campaign, page.campaigns) == ("a", "w", [])
    assert {name: getattr(page, name) for name in fields} == fields
    assert not any(getattr(page, name) for name in shared)
    assert [row.text for row in page.keywords] == ["boots", "hats"]
    assert market.describe("a", 0, campaign="none") is None
    assert [id for ids in market.search("a", 10) for id in ids] == ["a"]
