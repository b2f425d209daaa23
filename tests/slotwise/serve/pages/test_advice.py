"""Advice is tested by following it, in seeded random markets, with the pages' own code."""

import random
from collections import Counter
from itertools import pairwise

import pytest

from slotwise.serve.pages import portal_path
from tests.slotwise.serve.pages.people import Shop
from tests.slotwise.serve.servers import ADMIN

pytestmark = pytest.mark.slow

CASES = 120
# The seller's own key cannot take all steps, so those go with the operator's.
FOLLOW = """async ([advertiser, query, key, admin]) => {
  const { src } = document.querySelector("[type=module]");
  const part = (name) => import(new URL(`../parts/${name}.js`, src));
  const [{ consult, follow }, { session }] = [await part("advice"), await part("server")];
  const told = [];
  while (told.length < 10 && told.at(-1)?.steps.length !== 0) {
    session.key = key;
    told.push(await consult(advertiser, query, key === admin ? 1 : 10_000));
    session.key = admin;
    await follow(told.at(-1));
  }
  return told;
}"""
# The steps after which the ad is shown, and what each of the others must have put an end to.
WINNING = {"bid", "by_hand", "target"}
PROGRAM = """CREATE TRIGGER bid AFTER INSERT ON Query {
  UPDATE Bids SET value = (SELECT MAX(K.bid) / 2 FROM Keywords K WHERE K.relevance > 0); }"""
WAYS = [
    *[{}] * 3,
    *[{"strategy": "target_return", "params": {"targetReturn": 8}}] * 3,
    {"strategy": "pace_budget"},
    {"strategy": "maximize_clicks"},
    {"strategy": "ramp", "params": {"startBid": 0.3, "risePerDay": 0}},
    {"strategy": "hold_slot", "params": {"targetSlot": 1}},
    {"program": PROGRAM},
]


def obstacles(chance, word):
    possible = [
        {"status": "paused"},
        {"start": "2999-01-01"},
        {"end": "2001-01-01"},
        {"negative_keywords": [{"text": word.upper(), "match": "phrase"}, {"text": "other"}]},
        {"daily_budget": chance.choice((0, 0.5, 2))},
        {"budget": chance.choice((0, 0.5, 2))},
    ]
    fields = {name: value for it in possible if chance.random() < 0.1 for name, value in it.items()}
    return fields | ({"start": None} if "end" in fields else {})


def make_market(shop, chance):
    def rates():
        return sorted((round(chance.uniform(0.02, 0.3), 3) for _ in range(4)), reverse=True)

    word, sku = shop.word, shop.sku(0)
    for at in range(chance.randrange(6)):
        rows = [{"text": word, "bid": round(chance.uniform(0.2, 3), 2)}]
        shop.send({"id": f"rival{at}{word}", "keywords": rows, "click": rates()})
    own = {"click": rates(), "purchase": 0.1, "prepaid": chance.random() < 0.15}
    seller = shop.seller(word, **own, **obstacles(chance, word))
    shop.send({"type": "product", "id": sku, "available": chance.random() < 0.9})

    way, bid = chance.choice(WAYS), round(chance.uniform(0.05, 1), 2)
    target = chance.choice(
        [{"text": word}, {"text": word, "product": sku}, {"product": sku, "match": "auto"}]
    )
    amounts = chance.choice([{"bid": bid}, {"bid": bid, "maxbid": 2 * bid, "value": 12 * bid}, {}])
    rows = [target | amounts] * (chance.random() < 0.9)
    if rows and not way and chance.random() < 0.3:
        rows.append(target | {"formula": "Purchase", "bid": bid})
    if chance.random() < 0.7:
        shop.campaign(seller, *rows or [{"text": "other"}], **way, **obstacles(chance, word))
    else:
        shop.send({"id": seller, "keywords": rows, **way})
    return seller


def test_whoever_follows_the_advice_is_shown_where_it_said(local_server, visitor):
    visitor.page.goto(local_server.url + portal_path("", ""))
    seen = Counter()
    for seed in range(CASES):
        chance, shop = random.Random(seed), Shop(local_server)
        seller = make_market(shop, chance)
        query = {"text": shop.word, "slots": chance.randint(1, 4), "gaps": chance.random() < 0.7}
        if seed % 4:
            key, query["floor"] = ADMIN, chance.choice((0, 0.8, 2))
        else:
            key = local_server.post("/v1/seller-keys", {"advertiser": seller})["key"]
        told = visitor.page.evaluate(FOLLOW, [seller, query, key, ADMIN])
        story = seed, [(it["why"]["reason"], it["steps"]) for it in told]
        assert told[-1]["why"]["outcome"] == "won", story
        for before, after in pairwise(told):
            step, outcome = before["steps"][-1], after["why"]["outcome"]
            seen.update(each["kind"] for each in before["steps"])
            if step["kind"] in WINNING and before["why"].get("winning_bids"):
                assert outcome in ("won", "paced"), story
            if step.get("slot") and outcome == "won":
                assert after["why"]["slot"] == step["slot"], story
                seen[f"slot when {before['why']['outcome']}"] += 1
    assert seen.keys() >= {
        *("resume", "start", "extend", "unblock", "add", "restock", "deposit", "daily_budget"),
        *("budget", "begin", "ceiling", *WINNING),
    }
    assert min(seen["slot when under_floor"], seen["slot when outbid"]) >= 10
