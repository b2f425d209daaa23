"""The shop is what docs/simulator.md says it is, and its orders find their clicks."""

import random
from collections import Counter

import msgspec
import numpy as np
import pytest

from slotwise import Engine
from slotwise.simulator.embedded import play
from slotwise.simulator.shop import Shop
from slotwise.simulator.workload import Undeclared
from streams.messages import Winner

DAY = 86_400


def test_a_hundred_thousand_sellers_have_a_million_products():
    shop = Shop(100_000)
    counts = np.diff(shop.sellers.first)
    assert (counts.min(), counts.max()) == (1, 1000)
    assert counts.sum() == len(shop.products.price) == pytest.approx(1_000_000, rel=0.05)
    listed = shop.candidates(random.Random(1), 3, 10_000)
    assert len(listed) == 10_000 and not any("unadvertised" in id for id in listed)
    assert (min(listed.values()), max(listed.values())) == (0.2, 1)


def test_the_mix_of_pages():
    shop = Shop(500)
    advertised = {row["product"] for seller in shop.advertisers() for row in seller["keywords"]}
    queries = [message for message in shop.traffic(1000) if message["type"] == "query"]
    pages = [sum(name in query for query in queries) for name in ("text", "categories", "products")]
    assert pages == pytest.approx([500, 300, 200], rel=0.2) and sum(pages) == 1000
    lists = [query for query in queries if "products" in query]
    assert all(50 <= len(query["products"]) <= 500 for query in lists)
    gone = {product for query in queries for product in query.get("exclude", ())}
    assert len(gone) / len(advertised) == pytest.approx(0.05, rel=0.3)
    for query in lists:
        assert query["products"].keys() <= advertised
        assert set(query.get("exclude", ())) == gone & query["products"].keys()
    assert max(Counter(query["user"] for query in queries).values()) > 5


def test_shoppers_go_by_true_rates_that_the_engine_is_not_told():
    shop = Shop(500)
    hidden = Undeclared(shop)
    for told, untold in zip(shop.advertisers(), hidden.advertisers(), strict=True):
        assert untold == {k: v for k, v in told.items() if k not in ("click", "purchase")} != told
    declared = np.repeat(shop.sellers.click, np.diff(shop.sellers.first))
    ratios = shop.products.click / declared
    assert ratios.mean() == pytest.approx(1, abs=0.05) and ratios.std() > 0.4
    for query in shop.traffic(19):
        product, quality = next(iter(query.get("products", {shop.product_id(7): 1}).items()))
        winner = Winner(
            slot=2, advertiser="", expected_value=0, expected_price=0, prices=[], product=product
        )
        true = shop.products.click[int(product.rpartition("-")[2])]
        assert hidden.true_odds(query["id"], winner).click == pytest.approx(true * quality / 2)


@pytest.mark.slow
def test_the_engine_attributes_the_orders_that_a_list_of_clicks_does():
    shop, engine = Shop(200, rate=0.01), Engine(outcomes=True)
    users, pages, clicked = {}, {}, {}
    expected, attributed, delays = Counter(), Counter(), []
    for message, outputs in play(engine.send_json, shop, shop.traffic(6000)):
        for output in map(msgspec.json.decode, outputs):
            assert output["type"] != "reject", output
            if output["type"] == "allocation":
                pages[output["query_id"]] = output["winners"]
                users[output["query_id"]] = message["user"]
                assert not {w["product"] for w in output["winners"]} & {*message.get("exclude", ())}
            elif output["type"] == "outcome" and output["kind"] == "purchase":
                attributed.update({ad["product"]: ad["revenue_micros"] for ad in output["ads"]})
        if message["type"] == "click":
            (ad,) = (w for w in pages[message["query_id"]] if w["slot"] == message["slot"])
            clicked[users[message["query_id"]], ad["product"]] = message["time"]
        for item in message.get("items", ()):
            delay = message["time"] - clicked.get((message["user"], item["product"]), 0)
            if delay <= 7 * DAY:
                expected[item["product"]] += round(item["amount"] * 10**6)
                delays.append(delay)
    assert attributed == expected
    assert min(delays) < 900 and max(delays) > 3 * DAY
