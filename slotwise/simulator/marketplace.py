"""The shop as a marketplace runs it: a catalogue, campaigns, wallets, returns and repeated clicks.

Products, searches and orders are the shop's. A seller's campaigns overlap, since the first shows
all its products. Like a visit, a spree of repeated clicks depends on its queries' numbers alone.
"""

import random
from collections.abc import Iterable, Iterator
from functools import lru_cache

from slotwise.simulator.catalog import BRANDS, PRODUCTS, QUALIFIERS, misspelt
from slotwise.simulator.shop import Shop, visit_number
from slotwise.simulator.workload import Message, Odds, cents, rebid
from streams.messages import Winner

# What the demo and `serve --simulate` filter repeated clicks with.
REPEAT_CLICK_SECONDS = 3600
_SPREE_VISITS, _SHARE_OF_SPREES, _CLICKERS = 8, 0.02, 5
_SHARE_PREPAID, _SHARE_RETURNED = 0.6, 0.15
_SHARE_AUTO, _SHARE_MISSPELT = 0.35, 0.1
_SCARCE_EVERY = 10  # Those products are out of stock half of the time.
_DEPOSITS = (2, 5, 10, 20, 50)
_TARGET_RETURNS = (4, 5, 6, 8, 10)


class Marketplace(Shop):
    def advertisers(self) -> Iterator[Message]:
        for number in range(self.size):
            seller, *others = self._account(number)
            yield seller
            yield from self._listings(number, seller["id"])
            yield from others

    def searches(self, chance: random.Random) -> Iterator[Message]:
        page: Message = {}
        typing = self.chance("typing")
        for visit, query in enumerate(super().searches(chance), 1):
            query.pop("exclude", None)  # The catalogue knows what is in stock.
            if "text" in query and typing.random() < _SHARE_MISSPELT:
                query["text"] = misspelt(query["text"], typing)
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
        if chance.random() < 0.2:
            product = chance.randrange(0, len(self.products.price), _SCARCE_EVERY)
            available = chance.random() < 0.5
            return {"type": "product", "id": self.product_id(product), "available": available}
        seller, *others = self._account(chance.randrange(self.size))
        kind, whose = chance.random(), {"advertiser": seller["id"]}
        if kind < 0.4 and seller["prepaid"]:
            return {"type": "deposit", **whose, "amount": chance.choice(_DEPOSITS)}
        campaign = chance.choice([each for each in others if each["type"] == "campaign"])
        named = {"type": "campaign", **whose, "id": campaign["id"]}
        if kind < 0.9 and campaign["id"] == "auto":
            return named | {"params": {"targetReturn": chance.choice(_TARGET_RETURNS)}}
        if kind < 0.9:
            return named | {"set_keywords": [rebid(chance.choice(campaign["keywords"]), chance)]}
        return named | {"status": chance.choice(("paused", "active", "active"))}

    def _listings(self, number: int, seller: str) -> Iterator[Message]:
        """A seller's products, as the shop's feed has them."""
        chance = self.chance(f"listings {number}")
        brand = chance.choice(BRANDS)
        for product in self._owned(number):
            noun = PRODUCTS[self.products.category[product]]
            words = [brand, *chance.sample(QUALIFIERS, chance.randint(2, 4)), noun]
            yield {
                "type": "product",
                "id": self.product_id(product),
                "time": self.start,
                "title": " ".join(words).title(),
                "brand": brand,
                "categories": [noun],
                "price": cents(self.products.price[product]),
                "available": product % _SCARCE_EVERY > 0 or chance.random() < 0.5,
                "advertiser": seller,
            }

    def _account(self, number: int) -> Iterator[Message]:
        """A seller, its first deposit if it is prepaid, and its campaigns."""
        chance, in_shop = self.chance(f"account {number}"), self._seller(number)
        seller = {name: in_shop.pop(name) for name in ("type", "id", "time", "click", "purchase")}
        owned = self._owned(number)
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
        if chance.random() < _SHARE_AUTO:
            yield campaign | {
                "id": "auto",
                "name": "All products, automatic",
                "daily_budget": chance.choice((2, 5, 10)) * scale,
                "strategy": "target_return",
                "params": {"targetReturn": chance.choice(_TARGET_RETURNS)},
                "keywords": [{"product": self.product_id(n), "match": "auto"} for n in owned],
            }
        else:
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
