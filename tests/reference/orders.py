"""Orders and returns, by searching every click and every sale that there ever was."""

import math
from collections import Counter
from dataclasses import dataclass

from tests.reference.accounts import micros
from tests.reference.billing import Ad, money, outcome

# How long after an order was placed the auction of its click may have been held.
_CLOCK_SKEW_US = 60 * 10**6


@dataclass
class Click:
    user: str
    time_us: int
    ad: Ad


@dataclass(eq=False)
class Sale:
    """An item that was traced, and what returns have left of its amount."""

    order: tuple
    product: str  # as it was ordered
    time_us: int
    ad: Ad
    left: int
    was_named: bool = False


class Orders:
    def __init__(self, billing, attribution_us, return_us, seen):
        self.billing, self.seen = billing, seen
        self.attribution_us, self.return_us = attribution_us, return_us
        self.clicks, self.sales = [], []
        self.arrivals = {}  # by type, user and id
        self.credited = set()

    def remember(self, ad, user, now_us):
        self.clicks.append(Click(user, now_us, ad))
        ad.awaits_order = True
        self.billing.payer(ad, now_us).keep_for(self.attribution_us, now_us)

    def give_up(self, before_us):
        """The ads whose clicks were made before then, and so await an order no longer."""
        ads = [click.ad for click in self.clicks if click.time_us < before_us]
        self.clicks = self.clicks[len(ads) :]
        return ads

    def order(self, order, now_us):
        if self._is_repeated(order, self.attribution_us, now_us):
            return []
        user, facts = str(order["user"]), []
        placed_us = None if order.get("placed") is None else micros(order["placed"])
        for product, amount, advertiser in _items(order):
            own = [
                click.ad
                for click in self.clicks
                if click.user == user
                and self.billing.products.are_related(click.ad.product, product)
                and advertiser in (None, click.ad.advertiser)
                and click.time_us >= max(now_us, placed_us or 0) - self.attribution_us
                and (placed_us is None or click.ad.auction.time_us <= placed_us + _CLOCK_SKEW_US)
            ]
            if own:
                self.sales.append(Sale((user, order["id"]), product, now_us, own[-1], amount or 0))
                self.billing.payer(own[-1], now_us).keep_for(self.return_us, now_us)
                facts += self.billing.happen(own[-1], "purchase", amount or 0, now_us, True)
            self.seen.update(attributed=bool(own), rival_clicks=len(own) > 1)
            self.seen.update(family=bool(own) and own[-1].product != product)
        return facts

    def take_back(self, returned, now_us):
        if self._is_repeated(returned, self.return_us, now_us):
            return []
        order, since_us = (str(returned["user"]), returned["order_id"]), now_us - self.return_us
        sales = [sale for sale in self.sales if sale.order == order and sale.time_us >= since_us]
        whole = [(sale.product, None, None) for sale in sales]
        facts, taken = [], Counter()
        for product, amount, _ in whole if returned.get("items") is None else _items(returned):
            rest = math.inf if amount is None else amount
            for sale in (sale for sale in sales if sale.product == product):
                part = min(rest, sale.left)
                sale.left, rest, taken[sale] = sale.left - part, rest - part, taken[sale] + part
        for sale in (sale for sale in sales if sale in taken):
            self.billing.payer(sale.ad, now_us).count(sale.ad.lead_key, "revenue", -taken[sale])
            if taken[sale] or not (sale.left or sale.was_named):
                facts.append(outcome(sale.ad, "return", -taken[sale]))
            sale.was_named = True
            facts += self._credit(sale.ad, now_us)
        return facts

    def _credit(self, ad, now_us):
        if ad in self.credited or any(sale.left for sale in self.sales if sale.ad is ad):
            return []
        self.credited.add(ad)
        return [
            fact
            for formula, charge in ad.charges.items()
            if not ad.holds(formula, click=True, purchase=False)
            for fact in money(ad, "", -self.billing.take_back(charge, now_us), "return")
        ]

    def _is_repeated(self, message, kept_us, now_us):
        name = message["type"], str(message["user"]), message["id"]
        is_repeated = self.arrivals.get(name, -math.inf) >= now_us - kept_us
        if not is_repeated:
            self.arrivals[name] = now_us
        return is_repeated


def _items(message):
    """Product, amount and advertiser of each, but for the odd ones."""
    for item in message["items"]:
        amount = None if item.get("amount") is None else micros(item["amount"])
        if item.get("product") not in (None, "") and (amount or 0) >= 0:
            yield str(item["product"]), amount, item.get("advertiser")
