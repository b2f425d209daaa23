"""Offers written as plain data, and the way from those to shortlists and allocations."""

import json
import random
from dataclasses import dataclass, field

import numpy as np

from ops.bench.paper.merger import Merger
from solver.auction.formulas.truth import Formula, FormulaTable
from solver.auction.offers import NO_BUDGET, Bid, Offer, Rule
from solver.auction.shortlists.format import Writer, write_alone
from solver.billing.auctioneer import Auctioneer
from solver.inputs.limits import MICROS
from solver.inputs.messages import Query
from solver.native import Root, Span, Vec, entry, u8


@dataclass
class Ad:
    id: str
    bids: dict  # canonical formula -> micros; the first leads
    click: list
    purchase: float = 0.0
    purchase_without_click: float = 0.0
    heavy: bool = False
    budget: int = NO_BUDGET
    click_when: list = field(default_factory=list)  # (formula, factor)
    purchase_when: list = field(default_factory=list)
    wants_page: bool = False


class Bench(Root):
    formulas: Vec[Formula]
    bids: Vec[Bid]
    rules: Vec[Rule]
    offer: Offer
    writer: Writer


@entry
def _write(
    bench: Bench, id: Span[u8], curves: Span[float], click_rules: int, slots: int
) -> Span[u8]:
    offer, reach = bench.offer, len(curves) // 3
    offer.id, offer.reach, offer.bids = id, reach, bench.bids[:]
    offer.click, offer.purchase = curves[:reach], curves[reach : 2 * reach]
    offer.purchase_without_click = curves[2 * reach :]
    offer.click_rules, offer.purchase_rules = bench.rules[:click_rules], bench.rules[click_rules:]
    offer.formula_key = bench.formulas[bench.bids[0].formula].key
    return write_alone(bench.writer, bench.formulas, offer, slots)


_bench = Bench()
formulas = FormulaTable(_bench.formulas)


def alone(ad, slots):
    """The shortlist of one ad."""
    _bench.bids.clear()
    _bench.rules.clear()
    _bench.bids.extend(Bid(formulas.acquire(text), value) for text, value in ad.bids.items())
    rules = ad.click_when + ad.purchase_when
    _bench.rules.extend(Rule(formulas.acquire(text), factor) for text, factor in rules)
    offer, reach = _bench.offer, len(ad.click)
    offer.heavy, offer.wants_page, offer.budget_left_micros = ad.heavy, ad.wants_page, ad.budget
    offer.keyword_key = -len(ad.id)
    curves = [*ad.click, *[ad.purchase] * reach, *[ad.purchase_without_click] * reach]
    return _write(_bench, ad.id, np.array(curves, float), len(ad.click_when), slots)


def shortlist(ads, query, heavy_slots=8):
    """What a shard that holds these ads would send."""
    return Merger(heavy_slots).merge(query, [alone(ad, query.slots) for ad in ads])


def ask(slots, pricing="gsp", floor=0, id="q", explain=None):
    return Query(id, slots, pricing, floor, explain=explain)


def allocate(shards, query, heavy_slots=8, standings=(), auctioneer=None):
    auctioneer = auctioneer or Auctioneer(len(shards), heavy_slots)
    shortlists = [shortlist(ads, query, heavy_slots) for ads in shards]
    return json.loads(auctioneer.decide(0, query, 0, shortlists, True, standings))


def deal(ads, shards, rng):
    hands = [[] for _ in range(shards)]
    for ad in ads:
        rng.choice(hands).append(ad)
    return hands


BLIND = ["Shown", "Slot1", "Purchase", "Click AND NOT Purchase", "NOT Slot2", "Slot2 OR Slot3"]
BLIND += ["NOT Click", "Purchase AND NOT Click", "Click AND Slot1"]
CONDITIONS = ["Heavy1", "NOT Heavy2", "Heavy1 AND NOT Slot1", "Heavy3 OR Heavy2", "Slot2"]
CONDITIONS += ["HeavyCount <= 1", "HeavyCount = 2"]
MINDED = ["Slot2 AND NOT Heavy1", "Click AND Heavy2", "HeavyCount >= 2", "NOT Heavy3 OR Purchase"]
MINDED += ["NOT Click AND HeavyCount != 1"]


def random_ads(rng: random.Random, count, slots, heavy=0.0, minded=0.0, coarse=False):
    """With `coarse`, every number is one of a few, so that ties abound."""

    def amount(most):
        return rng.randint(1, most) * MICROS if coarse else rng.randint(1, most * MICROS)

    def chance():
        return rng.choice([0.0, 0.25, 0.5, 0.5, 1.0]) if coarse else rng.uniform(0.02, 1)

    def rule():
        return rng.choice(CONDITIONS), rng.choice([0.0, 0.5, 2.0]) if coarse else rng.uniform(0, 2)

    ads = []
    for number in rng.sample(range(10 * count), count):
        reach = slots if rng.random() < 0.8 else rng.randint(0, slots)
        ad = Ad(f"a{number}", {}, [chance() for _ in range(reach)], chance(), chance() / 4)
        ad.heavy = rng.random() < heavy
        if rng.random() < 0.8:
            ad.bids["Click"] = amount(4)
        while not ad.bids or rng.random() < 0.3:
            ad.bids[rng.choice(BLIND)] = amount(2)
        if rng.random() < 0.2:
            ad.budget = amount(6)
        if rng.random() < minded:
            ad.bids |= {text: amount(2) for text in rng.sample(MINDED, rng.randint(0, 2))}
            ad.click_when = [rule() for _ in range(rng.randint(0, 2))]
            ad.purchase_when = [rule() for _ in range(rng.randint(0, 1))]
        ads.append(ad)
    return ads
