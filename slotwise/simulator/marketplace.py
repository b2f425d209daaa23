"""The shop as a marketplace runs it: with campaigns, wallets, returns and repeated clicks.

Products, searches and orders are the shop's. A seller's campaigns overlap, since the first shows
all its products. Like a visit, a spree of repeated clicks depends on its queries' numbers alone.
"""

import random
from collections.abc import Iterable, Iterator
from functools import lru_cache

from slotwise.simulator.shop import Shop, visit_number
from slotwise.simulator.workload import Message, Odds, cents
from streams.messages import Winner

# What the demo and `serve --simulate` filter repeated clicks with.
REPEAT_CLICK_SECONDS = 3600
_SPREE_VISITS, _SHARE_OF_SPREES, _CLICKERS = 8, 0.02, 5
_SHARE_PREPAID, _SHARE_RETURNED = 0.6, 0.15
_DEPOSITS = (2, 5, 10, 20, 50)


class Marketplace(Shop):
    def advertisers(self) -> Iterator[Message]:
        for number in range(self.size):
            yield from self._account(number)

    def searches(self, chance: random.Random) -> Iterator[Message]:
        page: Message = {}
        for visit, query in enumerate(super().searches(chance), 1):
            if visit % _SPREE_VISITS == 0 or not page:
                page = query
            clicker = _clicker(self.seed, visit // _SPREE_VISITS)
            yield page | {"user": clicker} if clicker else query

    def traffic(
        self, queries: int | None = None, id_prefix: str = "q", texts: Iterable[str] | None = None
    ) -> Iterator[Message]:
        for number, message in enumerate(super().traffic(queries, id_prefix, texts)):
            # An earlier run's deposits have counted for good under their ids.
            is_deposit = message["type"] == "deposit"
            yield message | {"id": f"{id_prefix}payment-{number}"} if is_deposit else message

    def true_odds(self, query_id: str, winner: Winner) -> Odds:
        if _clicker(self.seed, visit_number(query_id) // _SPREE_VISITS):
            return Odds(click=float(winner.slot == 1))
        return super().true_odds(query_id, winner)

    def returned(self, order: Message) -> Message | None:
        """All of it, or its first item, or half of that item's price."""
        chance = self.chance(f"return {order['id']}")
        if chance.random() >= _SHARE_RETURNED:
            return None
        first = order["items"][0]
        whole = {
            "type": "return",
            "id": order["id"],
            "order_id": order["id"],
            "user": order["user"],
        }
        parts = [first, first, first | {"amount": cents(first["amount"] / 2)}]
        return whole if chance.random() < 0.5 else whole | {"items": [chance.choice(parts)]}

    def change(self, chance: random.Random) -> Message:
        seller, *others = self._account(chance.randrange(self.size))
        kind, whose = chance.random(), {"advertiser": seller["id"]}
        if kind < 0.4 and seller["prepaid"]:
            return {"type": "deposit", **whose, "amount": chance.choice(_DEPOSITS)}
        campaign = chance.choice([each for each in others if each["type"] == "campaign"])
        named = {"type": "campaign", **whose, "id": campaign["id"]}
        if kind < 0.9:
            return named | {"set_keywords": [self._rebid(campaign, chance)]}
        return named | {"status": chance.choice(("paused", "active", "active"))}

    def _account(self, number: int) -> Iterator[Message]:
        """A seller, its first deposit if it is prepaid, and its campaigns."""
        chance, in_shop = self.chance(f"account {number}"), self._seller(number)
        seller = {name: in_shop.pop(name) for name in ("type", "id", "time", "click", "purchase")}
        owned = range(self.sellers.first[number], self.sellers.first[number + 1])
        scale = round(len(owned) ** 0.3)
        seller["prepaid"] = chance.random() < _SHARE_PREPAID
        if chance.random() < 0.3:
            seller["daily_budget"] = chance.choice((2, 5, 10)) * scale
        yield seller
        whose = {"advertiser": seller["id"], "time": self.start}
        if seller["prepaid"]:
            amount = chance.choice(_DEPOSITS) * scale
            yield {"type": "deposit", "id": "opening", **whose, "amount": amount}
        campaign = {"type": "campaign", **whose}
        yield campaign | {"id": "all", "name": "All products"} | in_shop
        if chance.random() < 0.5:
            rows = self._rows(owned[::3], chance, seller["purchase"] * chance.uniform(0.15, 0.3))
            capped = {"daily_budget": chance.choice((1, 2, 5)) * scale, "keywords": rows}
            paced = {"strategy": "pace_budget"} if chance.random() < 0.2 else {}
            yield campaign | {"id": "best", "name": "Best sellers"} | capped | paced
        if chance.random() < 0.3:
            rows = self._rows(owned[::2], chance, chance.uniform(0.12, 0.3), formula="Purchase")
            capped = {"budget": chance.choice((20, 50, 100)) * scale, "keywords": rows}
            yield campaign | {"id": "sale", "name": "Pay for orders"} | capped

    def _rows(
        self, products: range, chance: random.Random, share: float, **columns: str
    ) -> list[Message]:
        """Each bids this share of its product's price."""
        return [
            target | columns | {"bid": cents(self.products.price[product] * share)}
            for product in products
            for target in self._targets(product, chance)
        ]


@lru_cache(maxsize=16)  # Each ad of each of its pages asks.
def _clicker(seed: int, run: int) -> str | None:
    """Who loads one page again and again, if anyone does in this run of visits."""
    chance = random.Random(f"{seed}/spree {run}")
    is_spree = chance.random() < _SHARE_OF_SPREES
    return f"clicker-{chance.randrange(_CLICKERS)}" if is_spree else None
