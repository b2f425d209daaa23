"""Every strategy meets its aim with one copy of its shard and with four, on the real agents."""

import json
from collections import Counter

import pytest

from tests.agents.cluster import SECOND, Cluster
from tests.solver.language.strategies.shop import DAY, HOUR, Shop, open_hours

pytestmark = [pytest.mark.slow, pytest.mark.parametrize("replicas", [1, 4])]

RATES = [0.9, 0.6, 0.3]


class Replicated(Cluster):
    """Takes a message as `Engine` does. It arrives at its own time."""

    def send_json(self, raw):
        message = json.loads(raw)
        self.broker.now_us = round(message.pop("time") * SECOND)
        self.send(message)
        outputs = self.broker.outputs()
        for topic in ("allocations", "charges", "rejects"):
            self.broker.logs[topic, 0].records.clear()
        return outputs


def shop_on(replicas, **fields):
    return Shop(market=Replicated(replicas=replicas, deadline_us=0), **fields)


def add_rivals(shop, **bids):
    for id, bid in bids.items():
        shop.send(type="advertiser", id=id, click=RATES, keywords=[{"text": "boots", "bid": bid}])


def pages(shop, count):
    """How often each page was shown, once the bids have had as many auctions again to settle."""
    shown = []
    for _ in range(2 * count):
        shop.wait_until(shop.now + 1)
        id = f"{shop.now} 0"
        [page] = shop.send(type="query", id=id, text="boots", slots=3)
        shop.later(2.5, type="win", query_id=id)
        shown.append(" ".join(winner["advertiser"] for winner in page["winners"]))
    return Counter(shown[count:])


def test_hold_slot(replicas):
    shop, params = shop_on(replicas), {"targetSlot": 2, "step": 0.2}
    add_rivals(shop, low=1, middle=2, high=4)
    shop.add("hold_slot", 0, keywords=[{"text": "boots", "maxbid": 10}], click=RATES, params=params)
    assert pages(shop, 80) == {"high me middle": 80}
    shop.market.steer(*range(2, replicas))  # two copies are left out for a while
    add_rivals(shop, low=0.1, middle=0.2, high=1.5)
    assert pages(shop, 80) == {"high me middle": 80}
    shop.market.steer()
    assert pages(shop, 80) == {"high me middle": 80}


def test_stay_above(replicas):
    shop, params = shop_on(replicas), {"rival": "nike", "step": 0.25}
    shop.add(
        "stay_above", 0, keywords=[{"text": "boots", "maxbid": 20}], click=RATES, params=params
    )
    for bid in (2.1, 5.1):
        add_rivals(shop, top=9, nike=bid)
        assert pages(shop, 100) == {"top me nike": 100}


def test_equalize_roi(replicas):
    shop, params = shop_on(replicas), {"targetSpendRate": 0.2, "step": 0.05}
    shop.add("equalize_roi", 1, keywords=[{"text": "boots", "bid": 1, "maxbid": 4}], params=params)
    [day] = shop.run(HOUR, 24_000, price=lambda shop: shop.rng.uniform(0.1, 4))
    assert sum(day.spent) / HOUR == pytest.approx(0.2, rel=0.1)


def test_ramp(replicas):
    shop = shop_on(replicas)
    shop.add("ramp", 9, params={"startBid": 1, "risePerDay": 24})
    for hour in range(8):
        shop.wait_until(hour * HOUR)
        assert shop.query(1 + hour) and not shop.query(1.01 + hour)


def test_target_return(replicas):
    shop = shop_on(replicas, delay=5)
    shop.add("target_return", 6, params={"targetReturn": 3})
    [day] = shop.run(HOUR, 18_000, price=lambda shop: shop.rng.uniform(0.5, 5))
    assert 3 <= 6 * day.clicks / sum(day.spent) < 3.15
    assert day.clicks > 1.6 * sum(price <= 2 for price in day.prices)


def test_pace_budget(replicas):
    shop, traffic = shop_on(replicas, click=0.5, delay=30), open_hours(8, 18)
    shop.add("pace_budget", 2, daily_budget=48)
    *_, day = shop.run(3 * DAY, 600, traffic)
    assert sum(day.spent) >= 0.95 * 48
    assert day.worst_hour(48, traffic, less=1) <= 1.5


def test_maximize_clicks(replicas):
    shop = shop_on(replicas, delay=30)
    shop.add("maximize_clicks", 3, daily_budget=30)
    *_, day = shop.run(3 * DAY, 500, open_hours(8, 18), lambda shop: shop.rng.uniform(0.05, 3))
    assert day.clicks >= 0.9 * shop.most_clicks(day, 30)
