"""`target_return` in closed loops, after its history has gone against it."""

from collections import Counter

import pytest

from tests.solver.language.strategies.shop import DAY, Shop

pytestmark = pytest.mark.slow

KEYWORD = {"text": "boots", "bid": 5, "value": 6, "maxbid": 20}


def buy(shop, prices):
    """The prices at which it bought a click."""
    bought = []
    for price in prices:
        bought += [price] if shop.query(price) else []
        shop.wait_until(shop.now + 1)
    return bought


def aim(shop, target, **fields):
    shop.update(strategy="target_return", params={"targetReturn": target}, **fields)


def raised_target(shop):
    aim(shop, 1.2)
    buy(shop, [4.9] * 100)


def manual_bidding(shop):
    buy(shop, [5] * 100)


def overshoot(shop):
    aim(shop, 3)
    buy(shop, [0.1] * 20)
    for _ in range(100):  # all are shown before the first is clicked
        shop.query(5)


@pytest.mark.parametrize("history", [raised_target, manual_bidding, overshoot])
def test_it_goes_on_buying_the_clicks_that_meet_the_target(history):
    shop = Shop()
    shop.add(None, 5, keywords=[KEYWORD])
    history(shop)
    shop.wait_until(shop.now + 1)
    assert sum(shop.days[0].spent) > 400
    aim(shop, 3)
    assert buy(shop, [1, 2, 2.01, 4] * 5) == [1, 2] * 5


def test_no_surplus_makes_it_pay_more_than_a_click_is_worth():
    shop = Shop()
    shop.add(None, 5, keywords=[KEYWORD])
    aim(shop, 3)
    buy(shop, [0.01] * 300)
    assert buy(shop, [6.01, 6]) == [6]


class OrderingShop(Shop):
    """Some clicks lead to an order within two days. A product's orders bring `worth` a click."""

    def __init__(self, worth, seed=0):
        super().__init__(seed, delay=30)
        self.worth, self.expected_revenue = worth, Counter()

    def query(self, price):
        product, user = self.rng.choice(list(self.worth)), f"u{self.rng.random()}"
        if super().query(price, product, user=user):
            self.expected_revenue[self.now // DAY] += self.worth[product]
            if self.rng.random() < 0.1:
                item = {"product": product, "amount": round(self.worth[product] * 10, 2)}
                delay = self.rng.uniform(60, 2 * DAY)
                self.later(delay, type="order", id=user, user=user, items=[item])


@pytest.mark.parametrize("value", [1, 3, 12])
def test_it_aims_at_the_revenue_of_orders_whatever_a_click_was_said_to_be_worth(value):
    shop = OrderingShop({"boots": 5, "socks": 1})
    rows = [{"text": name, "product": name, "value": value, "maxbid": 9} for name in shop.worth]
    shop.add(None, 0, keywords=rows)
    aim(shop, 4)
    days = shop.run(24 * DAY, 400, price=lambda shop: shop.rng.uniform(0.05, 3))
    revenue = sum(shop.expected_revenue[day] for day in range(12, 24))
    assert revenue / sum(sum(day.spent) for day in days[12:]) > 0.85 * 4
    safe_revenue = 12 * 200 * sum(worth * (worth / 4 - 0.05) / 2.95 for worth in (5, 1))
    assert revenue > 0.85 * safe_revenue


def test_clicks_from_before_orders_were_reported_do_not_count_against_it():
    shop = OrderingShop({"boots": 4})
    shop.add(None, 0, keywords=[{"text": "boots", "product": "boots", "value": 4, "maxbid": 9}])
    aim(shop, 4)
    for _ in range(3000):
        Shop.query(shop, 1)
    shop.run(5 * DAY, 300, price=lambda shop: shop.rng.uniform(0.05, 3))
    aim(shop, 3)
    days = shop.run(20 * DAY, 300, price=lambda shop: shop.rng.uniform(0.05, 3))[12:]
    clicks, spent = sum(day.clicks for day in days), sum(sum(day.spent) for day in days)
    assert 4 * clicks / spent == pytest.approx(3, rel=0.2)
