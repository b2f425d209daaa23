import json
import random
from dataclasses import replace

import pytest

from solver.auction.explanations.standings import Standing
from solver.auction.offers import NO_BUDGET
from solver.billing.auctioneer import Auctioneer
from solver.inputs.limits import MICROS
from tests.solver.auction.ads import allocate, alone, ask, deal, random_ads
from tests.solver.auction.brute import page_of
from tests.solver.auction.test_decision import SEEDS


def explained(shards, slots, pricing="gsp", floor=0):
    ads = sorted((ad for ads in shards for ad in ads), key=lambda ad: ad.id)
    standings = [Standing(ad.id, None, "shoes", "broad", alone(ad, slots)) for ad in ads]
    query = ask(slots, pricing, floor, explain=[ad.id for ad in ads])
    allocation = allocate(shards, query, standings=standings)
    return allocation, {told["advertiser"]: told for told in allocation.pop("explanations")}


@pytest.mark.parametrize("complete, stranger", [(True, "unknown"), (False, "unanswered")])
def test_advertisers_that_did_not_enter(complete, stranger):
    standings = [Standing("p", "paused"), Standing("n", "negative_keyword", "free", "broad")]
    query = ask(1, explain=["n", "x", "p"])
    told = json.loads(Auctioneer(1).decide(0, query, 0, [], complete, standings))["explanations"]
    assert [each["outcome"] for each in told] == ["negative_keyword", stranger, "paused"]
    assert told[0]["reason"] == "Its negative keyword 'free' matches the query."


@pytest.mark.parametrize("heavy, minded", [(0, 0), (0.4, 0.5)])
def test_the_winning_bid_wins_and_a_lower_one_does_not(heavy, minded):
    checked = 0
    for seed in range(SEEDS // 2):
        rng = random.Random(seed)
        query = ask(rng.randint(1, 4), floor=rng.choice([0, MICROS]))
        ads = random_ads(rng, 10, query.slots, heavy, minded, coarse=seed % 2)
        ads = [replace(ad, budget=NO_BUDGET) for ad in ads]
        allocation, told = explained(deal(ads, 3, rng), query.slots, floor=query.floor_micros)
        assert allocation == allocate([ads], query)
        for ad in ads:
            assert (told[ad.id]["outcome"] == "won") == (ad.id in page_of(allocation))
            if "winning_bids" not in told[ad.id]:
                continue
            others = [other for other in ads if other is not ad]
            for factor, wins in ((1, True), (0.999, False)):
                rows = told[ad.id]["winning_bids"]
                bids = {row["formula"]: int(row["value_micros"] * factor) for row in rows}
                page = page_of(allocate([[*others, replace(ad, bids=bids)]], query))
                assert (ad.id in page) == wins, (seed, ad, told[ad.id])
            checked += 1
    assert checked > SEEDS
