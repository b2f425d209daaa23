"""What the whole-engine tests cannot see: how much a shard reads, and what it keeps."""

import random

import msgspec
import pytest

from solver.inputs.limits import MICROS
from solver.inputs.messages import Keyword, Negative, Query, Refusal, Removal, Rule, Update
from solver.market import Market
from solver.market.market import GRACE_US
from solver.market.query.shortlist import MANY_SLOW

DOUBLING = """CREATE TRIGGER t AFTER INSERT ON Query {
  UPDATE Keywords SET bid = LEAST(maxbid, bid * factor);
  UPDATE Bids SET value = (SELECT SUM(bid) FROM Keywords WHERE relevance > 0);
}"""
STEPPER = {"strategy": "equalize_roi", "params": {"targetSpendRate": 1, "step": 0.001}}


def load(size, bid_of, indexed=True, **fields):
    market, rng = Market(indexed=indexed), random.Random(1)
    for number in range(size):
        rows = [Keyword("boot", bid_micros=bid_of(rng), maxbid_micros=9 * MICROS)]
        click = [rng.random() for _ in range(4)]
        market.update(Update(f"a{number}", **{"click": click, "keywords": rows, **fields}), 0)
    return market


def any_bid(rng):
    return rng.randrange(1, 5 * MICROS)


def ask(market, text="boot", floor_micros=0, now_us=0):
    """The shortlist, and how many entrants were read for it."""
    before = market.counts.entrants_read
    shortlist = market.shortlist(Query("q", 4, "gsp", floor_micros, text), now_us)
    return shortlist, market.counts.entrants_read - before


@pytest.mark.parametrize(
    ("bid_of", "fields", "floor_micros"),
    [
        (any_bid, {}, 0),
        (lambda rng: MICROS, {"click": 0.1}, 0),
        (any_bid, {}, 4_995_000),
        (any_bid, {}, 6_000_000),
        (any_bid, {"budget_micros": 100_000}, 0),
        (any_bid, {"strategy": "ramp", "params": {"startBid": 1, "risePerDay": 0}}, 0),
    ],
    ids=["random", "all equal", "high floor", "floor above all", "small budgets", "programs"],
)
def test_an_auction_reads_few_of_a_large_book(bid_of, fields, floor_micros):
    indexed, plain = (load(2000, bid_of, flag, **fields) for flag in (True, False))
    shortlist, reads = ask(indexed, floor_micros=floor_micros)
    assert (shortlist, 2000) == ask(plain, floor_micros=floor_micros)
    assert reads < 60


def test_few_candidates_are_read_though_each_is_in_two_campaigns():
    markets, rng = [Market(indexed=flag) for flag in (True, False)], random.Random(1)
    listed = msgspec.msgpack.encode({f"p{number}": rng.uniform(0.2, 1) for number in range(300)})
    for now_us, default in enumerate([0.05, [0.1, 0.06, 0.04], 0.02]):
        updates = [Update("", click_rate=default, only_rates=True)]
        for number in range(0, 300, 1 + 9 * now_us):  # Later rounds change every few bids.
            updates.append(Update(f"a{number}"))
            for campaign in "xy":
                rows = [Keyword(product=f"p{number}", bid_micros=any_bid(rng))]
                updates.append(Update(f"a{number}", campaign=campaign, set_keywords=rows))
        shortlists, reads = [], []
        for market in markets:
            for update in updates:
                market.update(update, now_us)
            before = market.counts.entrants_read
            shortlists.append(market.shortlist(Query("q", 4, "gsp", 0, products=listed), now_us))
            reads.append(market.counts.entrants_read - before)
        assert shortlists[0] == shortlists[1]
        assert reads[0] < 40 and reads[1] == 600


def test_a_climbing_market_reads_few_once_ceilings_are_tight():
    indexed, plain = (load(1000, any_bid, flag, **STEPPER) for flag in (True, False))
    reads = []
    for second in range(1, 300):
        shortlist, count = ask(indexed, now_us=second * MICROS)
        assert shortlist == ask(plain, now_us=second * MICROS)[0]
        reads.append(count)
    assert sum(reads[100:]) < 60 * len(reads[100:])
    assert indexed.counts.programs_run < 3 * 1000


@pytest.mark.parametrize("runners", [1, 60, 100, 120, 127, 128, 200])
def test_programs_that_must_run_do_not_make_an_auction_read_the_rest(runners):
    indexed, plain = (load(2000, any_bid, flag) for flag in (True, False))
    rng = random.Random(runners)
    for number in range(runners):
        rows = [Keyword("boot", bid_micros=2 * any_bid(rng), maxbid_micros=20 * MICROS)]
        update = Update(
            f"p{number}", keywords=rows, click=1, program=DOUBLING, params={"factor": 1}
        )
        for market in (indexed, plain):
            market.update(update, 0)
    shortlist, reads = ask(indexed)
    assert shortlist == ask(plain)[0]
    assert reads < runners + 60


@pytest.mark.parametrize("first_us", [0, 1, MICROS])
def test_the_first_auction_need_not_plan_a_loaded_market_again(first_us):
    indexed, plain = (load(1000, any_bid, flag, **STEPPER) for flag in (True, False))
    loaded = indexed.counts.programs_run
    for now_us in (first_us, first_us, first_us + 1, first_us + MICROS):
        assert ask(indexed, now_us=now_us)[0] == ask(plain, now_us=now_us)[0]
    assert list(indexed.freeze()) == list(plain.freeze())
    assert first_us == 0 or indexed.counts.programs_run - loaded < 100


@pytest.mark.parametrize("others", [0, 12, 13, 40])
def test_a_negative_stops_the_steps_of_keywords_added_later(others):
    def row(text):
        return Keyword(text, match="broad", bid_micros=MICROS, maxbid_micros=9 * MICROS)

    first = [row("sock"), *(row(f"other{number}") for number in range(others))]
    markets = Market(indexed=True), Market(indexed=False)
    for market in markets:
        market.update(
            Update("a", keywords=first, negative_keywords=[Negative("red")], **STEPPER), 0
        )
        ask(market, "sock", now_us=1)
        market.update(Update("a", keywords=[row("boot"), *first[1:]]), 2)
        for now_us, text in enumerate(["boot", "red boot", "red boot", "boot", "red sock"], 3):
            ask(market, text, now_us=now_us)
    indexed, plain = (list(market.freeze()) for market in markets)
    assert indexed == plain
    bids = {keyword.text: keyword.bid_micros for keyword in indexed[0].update.keywords}
    assert bids["boot"] == MICROS + 2 * 1000


def test_two_cores_run_every_program_once():
    size = MANY_SLOW + 1
    market = load(size, lambda rng: MICROS, program=DOUBLING, params={"factor": 2})
    ask(market)
    ask(market)
    assert {state.update.keywords[0].bid_micros for state in market.freeze()} == {4 * MICROS}
    assert market.counts.programs_run == 2 * size


def busy(id):
    return Update(
        id,
        keywords=[Keyword(f"red {id}", formula="Slot1 OR Heavy2", bid_micros=5, click=[0.5])],
        negative_keywords=[Negative(f"not {id}")],
        click_when=[Rule("Heavy1", 0.5)],
        strategy="equalize_roi",
        params={"targetSpendRate": 1},
    )


def held(market):
    store, roster = market._store, market._roster
    return (
        store.counts.advertisers,
        store.counts.keywords,
        store.counts.books,
        store.index.by_text.size,
        len(store.tables.odds_uses) - 1 - len(store.tables.vacant_odds),
        len(store.index.lists) - 1 - len(store.index.vacant_lists),
        len(roster.catalog.formulas),
        len(roster.programs),
    )


def test_a_removed_advertiser_is_kept_for_a_day_and_then_leaves_nothing():
    market = Market()
    for number in range(40):
        market.update(busy(f"a{number}"), 0)
        market.update(Update(f"a{number}", status="removed"), 0)
    market.update(Update("a7", status="active"), GRACE_US)
    ask(market, now_us=GRACE_US)
    assert market.counts.advertisers == 40
    ask(market, now_us=2 * GRACE_US)
    assert [state.id for state in market.freeze()] == ["a7"]
    assert ask(market, "red a7", now_us=2 * GRACE_US)[1] == 1
    market.update(Update("a7", status="removed"), 2 * GRACE_US)
    ask(market, now_us=4 * GRACE_US)
    assert not any(held(market))


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"set_keywords": [Keyword("x"), Keyword("x", formula="click")]}, "same words"),
        ({"set_keywords": [Keyword("x", formula="Slot1 AND")]}, r"set_keywords\[0\].formula"),
        (
            {"set_keywords": [Keyword("x", formula=f"Slot{n + 1}", click=0.5) for n in range(64)]},
            "at most 64 distinct formulas",
        ),
        ({"program": "CREATE", "remove_keywords": [Removal("red a")]}, "line 1"),
    ],
)
def test_a_refused_update_changes_nothing(fields, reason):
    market = Market()
    market.update(busy("a"), 0)
    before = list(market.freeze()), held(market)
    with pytest.raises(Refusal, match=reason):
        market.update(Update("a", budget_micros=1, **fields), 0)
    assert (list(market.freeze()), held(market)) == before
