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


def bid_for(shop, product):
    query = {"id": f"bid {shop.rng.random()}", "products": [product], "pricing": "first"}
    *_, page = shop.send(type="query", **query)
    return sum(each["prices"][0]["amount_micros"] for each in page["winners"]) / 1e6


def click_cheaply(shop, product, count, user="u"):
    for _ in range(count):
        Shop.query(shop, 0.01, "", products=[product], user=user)
        shop.wait_until(shop.now + 60)


class CatalogueShop(Shop):
    """Its rows only name products. A tenth of the orders are returned some days later."""

    def __init__(self, order_days=(0, 0), seed=0):
        super().__init__(seed, delay=30)
        self.order_days, self.products, self.auctions = order_days, {}, []
        self.add(None, 0, keywords=[])
        aim(self, 4)

    def stock(self, id, price, chance=0, **row):
        self.products[id] = price, chance
        self.send(type="product", id=id, price=price)
        self.update(set_keywords=[{"product": id, "match": "auto", **row}])

    def query(self, cost):
        product, user = self.rng.choice(list(self.products)), f"u{self.rng.random()}"
        price, chance = self.products[product]
        is_won = super().query(cost, "", products=[product], user=user)
        self.auctions.append((self.now // DAY, product, 0.9 * price * chance, cost, bool(is_won)))
        if is_won and self.rng.random() < chance:
            delay = 60 + self.rng.uniform(*self.order_days) * DAY
            items = [{"product": product, "amount": price}]
            self.later(delay, type="order", id=user, user=user, items=items)
            if self.rng.random() < 0.1:
                self.later(delay + 3 * DAY, type="return", id=user, user=user, order_id=user)


def best_revenue(auctions, target):
    """What hindsight could expect: the best returns first, for as long as all meet the target."""
    revenue = spent = 0
    for worth, cost in sorted(auctions, key=lambda each: -each[0] / each[1]):
        if revenue + worth < target * (spent + cost):
            break
        revenue, spent = revenue + worth, spent + cost
    return revenue


@pytest.mark.parametrize("order_days", [(0, 2), (1, 5)])
def test_it_meets_its_target_from_products_alone(order_days):
    shop = CatalogueShop(order_days)
    for product in ("boots", 30, 0.12), ("tent", 100, 0.04), ("socks", 10, 0.15), ("dud", 60, 0):
        shop.stock(*product)
    first_bid = bid_for(shop, "dud")
    shop.run(26 * DAY, 900, price=lambda shop: shop.rng.uniform(0.05, 3))
    later = [each[2:] for each in shop.auctions if each[0] >= 14]
    revenue, spent = (sum(each[at] for each in later if each[2]) for at in (0, 1))
    assert revenue / spent > 0.85 * 4
    assert revenue > 0.85 * best_revenue([each[:2] for each in later], 4)
    assert bid_for(shop, "dud") < 0.15 * first_bid

    shop.stock("new", 60)
    shop.run(27 * DAY, 900, price=lambda shop: shop.rng.uniform(0.05, 3))
    assert sum(is_won for _, product, *_, is_won in shop.auctions if product == "new") > 10


def test_a_product_whose_sales_come_back_is_bid_down():
    shop = CatalogueShop()
    for product in "kept", "returned":
        shop.stock(product, 40)
        for user in (f"{product} {n}" for n in range(10)):
            click_cheaply(shop, product, 4, user)
            shop.send(type="order", id="o", user=user, items=[{"product": product, "amount": 40}])
            if product == "returned":
                shop.send(type="return", id="r", user=user, order_id="o")
    assert bid_for(shop, "returned") < 0.25 * bid_for(shop, "kept")


def test_cheap_clicks_without_a_sale_raise_no_products_bid():
    shop = CatalogueShop()
    shop.stock("boots", 80, value=2, maxbid=9)
    click_cheaply(shop, "boots", 200)
    assert bid_for(shop, "boots") == 0.5


def test_a_products_bid_follows_its_price_up_to_any_maxbid():
    shop = CatalogueShop()
    shop.stock("boots", 80)
    shop.stock("capped", 80, maxbid=0.3)
    shop.stock("on commission", 80, formula="Purchase")
    shop.stock("valued", 80, value=2)
    shop.stock("on views", 80, formula="Shown")
    shop.update(purchase=0.1)
    assert [bid_for(shop, product) for product in shop.products] == [1, 0.3, 20, 0.5, 0]
    shop.send(type="product", id="boots", price=40)
    assert bid_for(shop, "boots") == 0.5
    click_cheaply(shop, "boots", 200)
    assert bid_for(shop, "boots") < 0.1
