import itertools
import json
import os
import random

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from ops.bench.paper.merger import Merger
from solver.billing.auctioneer import Auctioneer
from solver.inputs.limits import MAX_AMOUNT_MICROS, MICROS
from tests.solver.auction.ads import Ad, allocate, alone, ask, deal, random_ads, shortlist
from tests.solver.auction.brute import Brute, edge, page_of

SEEDS = int(os.environ.get("SLOTWISE_TEST_SEEDS", "60"))


def random_query(rng, slots):
    return ask(slots, rng.choice(["gsp", "gsp", "vcg", "first"]), rng.choice([0, 0, MICROS]))


def assert_exact(allocation, brute):
    page = page_of(allocation)
    assert sum(brute.pages[page].values()) == pytest.approx(brute.best, abs=1e-3)
    assert allocation["expected_value"] * MICROS == pytest.approx(brute.best, abs=1e-2)
    heavy = [slot for slot, id in enumerate(page, 1) if id and brute.ads[id].heavy]
    assert allocation["heavy_slots"] == heavy
    for winner in allocation["winners"]:
        id = winner["advertiser"]
        assert winner["expected_value"] * MICROS == pytest.approx(brute.pages[page][id], abs=1e-2)
        assert winner["expected_price"] * MICROS == pytest.approx(brute.price(page, id), abs=0.1)
        prices = {price["formula"]: price["amount_micros"] for price in winner["prices"]}
        assert prices == pytest.approx(brute.row_prices(page, id), abs=0.6)


@pytest.mark.parametrize("coarse", [False, True])
@pytest.mark.parametrize("heavy, minded", [(0, 0), (0.4, 0.6), (0.8, 0.2)])
def test_agrees_with_brute_force(heavy, minded, coarse):
    for seed in range(SEEDS):
        print("seed", seed)
        rng = random.Random(seed)
        query, heavy_slots = random_query(rng, rng.randint(1, 4)), rng.choice([8, 8, 2, 0])
        count = rng.randint(0, [0, 12, 12, 8, 5][query.slots])
        ads = random_ads(rng, count, query.slots, heavy, minded, coarse)
        brute = Brute(ads, query, heavy_slots)
        apart = [[ad for ad in ads if ad.heavy], [ad for ad in ads if not ad.heavy]]
        for shards in ([ads], apart, deal(ads, rng.randint(2, 5), rng)):
            assert_exact(allocate(shards, query, heavy_slots), brute)


def best_total(weights):
    return weights[linear_sum_assignment(weights, maximize=True)].sum()


@pytest.mark.parametrize("slots", [1, 8, 15, 64])
@pytest.mark.parametrize("levels", [3, 10_000])
@pytest.mark.slow
def test_large_markets_agree_with_scipy(slots, levels):
    rng = np.random.default_rng(slots)
    click = rng.integers(0, levels, (200, slots)) / levels * np.linspace(1, 0.2, slots)
    bids = rng.integers(1, levels, 200) * 1000
    weights = click * bids[:, None]
    ads = [Ad(str(i), {"Click": int(bids[i])}, list(click[i])) for i in range(200)]
    shards, total = deal(ads, 3, random.Random(0)), best_total(weights)

    vcg, gsp = (allocate(shards, ask(slots, pricing)) for pricing in ("vcg", "gsp"))

    assert vcg["expected_value"] * MICROS == pytest.approx(total, abs=1e-2)
    for paid, factored in zip(vcg["winners"], gsp["winners"], strict=True):
        winner = int(paid["advertiser"])
        own = weights[winner, paid["slot"] - 1]
        lost = best_total(np.delete(weights, winner, 0)) - (total - own)
        assert paid["expected_price"] * MICROS == pytest.approx(lost, abs=1e-2)
        factor = factored["expected_price"] / factored["expected_value"]
        for nudge, stays in ((1.0001, True), (0.99, factor == 0)):
            scaled = weights.copy()
            scaled[winner] *= min(1, factor * nudge)
            kept = total - own + scaled[winner, paid["slot"] - 1]
            assert (best_total(scaled) < kept + 1e-6) == stays


@pytest.mark.parametrize("slots", [1, 3, 5, 64])
@pytest.mark.parametrize("levels", [1, 3, 10_000])
@pytest.mark.slow
def test_a_crowd_is_matched_as_if_it_came_a_few_at_a_time(slots, levels):
    """Only the crowd is cut down before it is matched, and only sorted ids skip comparisons."""
    rng, query = random.Random(slots), ask(slots)
    crowd = []
    for number in range(8 * slots + 40):
        click = [rng.randint(1, levels) / levels for _ in range(rng.randint(1, slots))]
        crowd.append(alone(Ad(f"{number:03}", {"Click": MICROS}, click), slots))
    merged = []
    for one in rng.sample(crowd, len(crowd)):
        merged = [Merger().merge(query, [one, *merged])]
    expected = Auctioneer(1).decide(0, query, 0, merged)
    for order in (crowd, crowd[::-1], crowd[20:] + crowd[:20]):
        assert Auctioneer(1).decide(0, query, 0, order) == expected


def best_over_patterns(ads, slots):
    totals = []
    for size in range(slots + 1):
        for heavy in map(frozenset, itertools.combinations(range(1, slots + 1), size)):
            weights = np.zeros((len(ads), slots))
            for (row, ad), slot in itertools.product(enumerate(ads), range(1, slots + 1)):
                if ad.heavy == (slot in heavy) and (found := edge(ad, slot, heavy, 0)):
                    weights[row, slot - 1] = found[0] + 1e9 * ad.heavy
            totals.append(best_total(weights) - 1e9 * size)
    return max(totals)


@pytest.mark.parametrize("coarse", [False, True])
@pytest.mark.slow
def test_pruning_a_crowd_changes_nothing(coarse):
    for seed in range(SEEDS // 15):
        rng = random.Random(seed)
        query = ask(4, rng.choice(["gsp", "vcg"]))
        ads = random_ads(rng, 300, query.slots, heavy=0.3, minded=0.9, coarse=coarse)
        unpruned = [alone(ad, query.slots) for ad in ads]
        pruned = Merger().merge(query, unpruned)

        assert len(pruned) < sum(map(len, unpruned)) / 2
        assert Merger().merge(query, rng.sample(unpruned, len(ads))) == pruned
        allocation = Auctioneer(1).decide(0, query, 0, [pruned])
        assert allocation == Auctioneer(1).decide(0, query, 0, unpruned)
        total = json.loads(allocation)["expected_value"] * MICROS
        assert total == pytest.approx(best_over_patterns(ads, query.slots), abs=1e-2)


@pytest.mark.slow
def test_pruning_tells_patterns_apart():
    """Everyone's best case is strong and worst case is nothing, so no single range drops anyone."""
    for seed in range(SEEDS // 30):
        rng = random.Random(seed)
        ads = random_ads(rng, 1200, 4, heavy=0.4, coarse=seed % 2)
        for ad in ads:
            ad.click_when = [(f"{rng.choice(['', 'NOT '])}Heavy{rng.randint(1, 4)}", 0.0)]
            ad.bids = {"Click": rng.randint(1, 40) * MICROS}
        unpruned = [alone(ad, 4) for ad in ads]
        for query in (ask(4, "gsp"), ask(4, "vcg", floor=MICROS)):
            pruned = Merger().merge(query, unpruned)
            assert len(pruned) < sum(map(len, unpruned)) / 4
            assert Merger().merge(query, unpruned[::-1]) == pruned
            allocation = Auctioneer(1).decide(0, query, 0, [pruned])
            assert allocation == Auctioneer(1).decide(0, query, 0, unpruned)


@pytest.mark.parametrize("heavy, minded", [(0, 0), (0.3, 0.5)])
@pytest.mark.slow
def test_any_tree_of_merges_gives_the_same_bytes(heavy, minded):
    for seed in range(SEEDS):
        rng = random.Random(seed)
        query = random_query(rng, rng.randint(1, 6))
        ads = random_ads(rng, 30, query.slots, heavy, minded, coarse=seed % 2)
        whole = Auctioneer(1).decide(0, query, 0, [shortlist(ads, query)])
        parts = [shortlist(some, query) for some in deal(ads, 8, rng)]
        while len(parts) > 1:
            assert Auctioneer(1).decide(0, query, 0, parts) == whole, seed
            rng.shuffle(parts)
            parts = [Merger().merge(query, parts[:3]), *parts[3:]]
        assert Auctioneer(1).decide(0, query, 0, parts) == whole, seed


@pytest.mark.parametrize("bystander", [False, True])
def test_of_equals_the_first_id_comes_first(bystander):
    for seed in range(SEEDS // 3):
        rng = random.Random(seed)
        ids = rng.sample("abcdefgé", 8)
        ads = [Ad(id, {"Click": MICROS}, [0.5, 0.5, 0.3], heavy=rng.random() < 0.5) for id in ids]
        if bystander:
            ads.append(Ad("z", {"Slot4 AND HeavyCount <= 4": MICROS}, [0.1] * 4))
        page = page_of(allocate(deal(ads, rng.randint(1, 4), rng), ask(4)))
        assert page == ("a", "b", "c", "z" if bystander else None)


def test_the_largest_amounts_are_priced_to_the_micro():
    bids = [MAX_AMOUNT_MICROS - 7 * MICROS * rank for rank in range(20)]
    ads = [Ad(str(bid), {"Click": bid}, [0.9 / slot for slot in range(1, 16)]) for bid in bids]
    winners = allocate([ads[::2], ads[1::2]], ask(15))["winners"]
    assert [winner["advertiser"] for winner in winners] == [str(bid) for bid in bids[:15]]
    prices = [winner["prices"][0]["amount_micros"] for winner in winners]
    assert prices == pytest.approx(bids[1:16], rel=1e-12)


@pytest.mark.parametrize("heavy", [False, True])
def test_a_tiny_bid_on_patterns_leaves_the_ordinary_path_alone(heavy):
    rng = random.Random(1)
    ads = [Ad(f"a{i}", {"Click": rng.randint(1, 9) * MICROS}, [0.3] * 8) for i in range(40)]
    ads[0].heavy = ads[1].heavy = True
    tiny = Ad("tiny", {"HeavyCount <= 2": 10}, [0.3] * 8, heavy=heavy)
    auctioneer = Auctioneer(2)
    assert allocate([ads, [tiny]], ask(8), auctioneer=auctioneer) == allocate([ads], ask(8))
    assert auctioneer.patterns_solved == 0


def test_only_mentioned_slots_are_searched():
    ads = [Ad(f"h{i}", {"Click": MICROS + i}, [0.3] * 12, heavy=True) for i in range(12)]
    ads += [Ad(f"l{i}", {"Click": MICROS - i}, [0.3] * 12) for i in range(12)]
    ads.append(Ad("picky", {"Slot2 AND NOT Heavy1": MICROS}, [0.3] * 12))
    auctioneer = Auctioneer(1, heavy_slots=12)
    assert page_of(allocate([ads], ask(12), 12, auctioneer=auctioneer))[:2] == ("l0", "picky")
    assert 0 < auctioneer.patterns_solved <= 5
