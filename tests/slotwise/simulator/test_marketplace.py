"""The marketplace is what docs/simulator.md says it is, and its outputs keep the money's rules."""

import json
from collections import Counter, defaultdict

import msgspec
import pytest

from slotwise import Engine
from slotwise.simulator.embedded import play
from slotwise.simulator.imported import Imported, read_advertisers
from slotwise.simulator.marketplace import REPEAT_CLICK_SECONDS, Marketplace
from slotwise.simulator.shop import Shop
from slotwise.simulator.workload import Undeclared
from streams.messages import Winner


def test_the_mix_of_campaigns_and_wallets():
    messages = list(Marketplace(1000).advertisers())
    kinds = Counter(each["type"] if each["type"] != "campaign" else each["id"] for each in messages)
    products = {each["id"]: each for each in messages if each["type"] == "product"}
    assert kinds.pop("product") == len(products)
    assert sum(not each["available"] for each in products.values()) / len(products) < 0.07
    wanted = {"advertiser": 1000, "deposit": 600, "all": 650, "auto": 350, "best": 500, "sale": 300}
    assert kinds == pytest.approx(wanted, rel=0.15)
    shown = defaultdict(dict)
    for each in (each for each in messages if each["type"] == "campaign"):
        shown[each["advertiser"]][each["id"]] = {row["product"] for row in each["keywords"]}
    for seller, own in shown.items():
        whole = own.get("all") or own["auto"]
        assert all(some <= whole for some in own.values())
        assert {products[product]["advertiser"] for product in whole} == {seller}


def test_the_queries_are_the_shops_but_for_sprees_and_misspellings():
    own, shops = (
        [each for each in market.traffic(4000) if each["type"] == "query"]
        for market in (Marketplace(20, seed=3), Shop(20, seed=3))
    )
    differing = [query for query in own if query["user"].startswith("clicker-")]
    assert len(differing) == pytest.approx(80, rel=0.6)
    pairs = [pair for pair in zip(own, shops, strict=True) if pair[0] not in differing]
    unlike = {"text": "", "exclude": []}
    assert all(query | unlike == other | unlike for query, other in pairs)
    misspelt = sum(query.get("text") != other.get("text") for query, other in pairs)
    assert misspelt == pytest.approx(200, rel=0.25)
    assert all(
        each | {"id": 0, "time": 0} == differing[0] | {"id": 0, "time": 0} for each in differing[:8]
    )


def test_each_run_has_deposits_of_its_own():
    one, other = (
        {each["id"] for each in Marketplace(20).traffic(400, prefix) if each["type"] == "deposit"}
        for prefix in ("a-", "b-")
    )
    assert one and not one & other


@pytest.mark.slow
def test_wallets_run_out_but_never_below_nothing():
    workload = Marketplace(150, rate=1, update_every=100)
    engine, prepaid = Engine(pricing="first", repeat_click_seconds=REPEAT_CLICK_SECONDS), set()
    balances, seen, emptied = Counter(), Counter(), set()
    for message, outputs in play(engine.send_json, workload, workload.traffic(6000)):
        prepaid |= {message["id"]} if message.get("prepaid") else set()
        if message["type"] == "deposit":
            balances[message["advertiser"]] += message["amount"] * 10**6
        for output in map(msgspec.json.decode, outputs):
            assert output["type"] != "reject", output
            if output["type"] == "charge":
                balances[output["advertiser"]] -= output["amount_micros"]
                seen[output.get("reason", output["kind"])] += 1
                seen[output["campaign"]] += 1
        assert all(balances[seller] >= 0 for seller in prepaid), message
        emptied |= {seller for seller in prepaid if balances[seller] < 500_000 and seen["charge"]}
    assert emptied
    assert {"credit", "repeat_click", "return", "all", "auto", "best", "sale"} <= seen.keys()


def test_hidden_rates_leave_the_rest_as_it_was():
    market = Marketplace(20)
    hidden = Undeclared(market)
    assert list(hidden.traffic(200)) == list(market.traffic(200))
    assert not any("click" in each for each in hidden.advertisers())
    orders = [{"id": f"o{n}", "user": "u", "items": [{"amount": 2}]} for n in range(400)]
    assert sum(bool(hidden.returned(order)) for order in orders) == pytest.approx(60, rel=0.3)


def test_a_users_own_catalogue_is_searched_by_its_titles(tmp_path):
    product = {"type": "product", "id": "p", "title": "Fjell hiking boot"}
    seller = {"type": "advertiser", "id": "a", "keywords": [{"product": "p", "match": "auto"}]}
    (path := tmp_path / "market.jsonl").write_text(f"{json.dumps(product)}\n{json.dumps(seller)}")
    texts = {query["text"] for query in Imported(read_advertisers(str(path))).traffic(20)}
    assert texts == {"Fjell hiking", "hiking boot"}


def test_a_users_own_campaigns_have_their_own_rates():
    seller = {"type": "advertiser", "id": "a", "click": 0.5, "purchase": 0.25}
    rows = [{"text": "tent", "bid": 1}]
    campaign = {"type": "campaign", "advertiser": "a", "id": "c", "click": 0.125, "keywords": rows}
    deposit = {"type": "deposit", "advertiser": "a", "id": "d", "amount": 1}
    market = Imported([seller, campaign, deposit])
    assert (market.size, market.rows, len(list(market.advertisers()))) == (1, rows, 3)
    winner = {"slot": 1, "advertiser": "a", "expected_value": 1, "expected_price": 1, "prices": []}
    assert market.declared(Winner(**winner, campaign="c")) == (0.125, 0.25, 0)
    assert market.declared(Winner(**winner)) == (0.5, 0.25, 0)
