"""A shop: sellers advertise products, and shoppers search, browse, and order days later.

A seller has 1 to 1,000 products, about ten on average. Products are numbered, seller by seller, and
what is known of them stands in columns, so a million take a few dozen megabytes.

Each product has its own true chances of a click and of a purchase, by which shoppers act. The
engine never sees those: it gets only the seller's declared averages. A visit depends on its query's
number alone, so shoppers need no memory of the queries.
"""

import random
from collections.abc import Iterable, Iterator
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from slotwise.simulator.banded import Column
from slotwise.simulator.catalog import PRODUCTS, QUALIFIERS, TRADES
from slotwise.simulator.workload import Message, Odds, Workload, advertiser_number, cents, rebid
from streams.messages import Winner

MOST_PRODUCTS = 1000
CANDIDATES = (50, 500)
USERS_PER_SELLER = 5
# One seller in k ** 0.91 has k products or more, which makes a mean of 10.
_TAIL = 0.91
_SHARE_OUT_OF_STOCK, _MOST_OUT_OF_STOCK = 0.05, 100
_PAGES = ("search",) * 5 + ("category",) * 3 + ("candidates",) * 2

Numbers = NDArray[np.int64]


class Sellers(NamedTuple):
    """`first` is the number of a seller's first product, with one more entry for the end."""

    first: Numbers
    category: Numbers
    click: Column
    purchase: Column


class Products(NamedTuple):
    """`click` is the true chance in slot 1, and `purchase` that of an order after a click."""

    category: Numbers
    price: Column
    click: Column
    purchase: Column


class Shop(Workload):
    default_update_every = 20
    reports_wins = True
    pause_seconds = 120.0
    days = 7
    _pages: tuple[str, ...] = _PAGES

    @cached_property
    def sellers(self) -> Sellers:
        draw = self._generator("sellers")
        counts = np.minimum((1 - draw.random(self.size)) ** (-1 / _TAIL), MOST_PRODUCTS)
        return Sellers(
            first=np.concatenate([[0], np.cumsum(counts.astype(np.int64))]),
            category=draw.integers(len(PRODUCTS), size=self.size),
            click=draw.uniform(0.03, 0.12, self.size).round(2),
            purchase=draw.choice([0.05, 0.1, 0.15, 0.2], self.size),
        )

    @cached_property
    def products(self) -> Products:
        draw, sellers = self._generator("products"), self.sellers
        seller = np.repeat(np.arange(self.size), np.diff(sellers.first))

        def around(mean: Column, spread: float) -> Column:
            return mean * draw.lognormal(-(spread**2) / 2, spread, len(seller))

        # A seller's range spreads from its own category into the next few.
        category = (sellers.category[seller] + draw.geometric(0.2, len(seller))) % len(PRODUCTS)
        usual_price = draw.uniform(15, 60, len(PRODUCTS))
        return Products(
            category=category,
            price=np.ceil(around(usual_price[category], 0.3)) - 0.01,
            click=np.minimum(around(sellers.click[seller], 0.5), 0.9),
            purchase=np.minimum(around(sellers.purchase[seller], 0.4), 0.9),
        )

    def product_id(self, number: int) -> str:
        return f"{PRODUCTS[self.products.category[number]]}-{number}"

    def advertisers(self) -> Iterator[Message]:
        return map(self._seller, range(self.size))

    def searches(self, chance: random.Random) -> Iterator[Message]:
        popularity = np.cumsum(1 / np.arange(5, len(PRODUCTS) + 5)).tolist()
        ranked = chance.sample(range(len(PRODUCTS)), len(PRODUCTS))
        for visit in range(1, 2**63):
            page, user = self._visit(visit)
            (category,) = chance.choices(ranked, cum_weights=popularity)
            query: Message = {"user": user, "slots": chance.randint(4, 8)}
            excluded = self._out_of_stock[category]
            if page == "search":
                qualifier = f"{chance.choice(QUALIFIERS)} " if chance.random() < 0.6 else ""
                query["text"] = qualifier + PRODUCTS[category]
            elif page == "category":
                query["categories"] = [PRODUCTS[category]]
            else:
                listed = self.candidates(chance, category, chance.randint(*CANDIDATES), visit)
                query |= {"products": listed, "gaps": False}
                excluded = [product for product in listed if product in self._all_out_of_stock]
            yield query | {"exclude": excluded} if excluded else query

    def candidates(
        self, chance: random.Random, category: int, count: int, visit: int = 0
    ) -> dict[str, float]:
        """Products of a category and those next to it, with qualities, as a shop's search has them.

        If the market has too few, the rest are products that nobody advertises.
        """
        shelves, edges = self._shelves
        width = min(max(edges[category + 1] - edges[category], 2 * count), len(shelves))
        start = min(edges[category], len(shelves) - width)
        numbers = shelves[chance.sample(range(start, start + width), min(count, width))]
        ids = map(self.product_id, numbers.tolist())
        listed = dict(zip(ids, _quality(visit, numbers).tolist(), strict=True))
        return listed | {f"unadvertised-{number}": 0.5 for number in range(count - len(listed))}

    def traffic(
        self, queries: int | None = None, id_prefix: str = "q", texts: Iterable[str] | None = None
    ) -> Iterator[Message]:
        # A user's own texts make every page a search.
        self._pages = _PAGES if texts is None else ("search",) * len(_PAGES)
        return super().traffic(queries, id_prefix, texts)

    def odds(self, advertiser: str, slot: int) -> Odds:
        number = advertiser_number(advertiser)
        return Odds(float(self.sellers.click[number]) / slot, float(self.sellers.purchase[number]))

    def true_odds(self, query_id: str, winner: Winner) -> Odds:
        number, visit = advertiser_number(winner.product or ""), visit_number(query_id)
        if not 0 <= number < len(self.products.click):
            return Odds(0)  # On a broker, the market may hold other advertisers too.
        click = self.products.click[number] / winner.slot
        if self._visit(visit)[0] == "candidates":
            click *= _quality(visit, number)
        return Odds(float(click), float(self.products.purchase[number]))

    def purchase(self, query_id: str, winner: Winner) -> Message:
        """An order, which names the user and the products but no query. Some hold other items."""
        visit = visit_number(query_id)
        chance = self.chance(f"order {visit} {winner.slot}")
        basket = {advertiser_number(winner.product or ""): chance.choice((1, 1, 1, 2))}
        if chance.random() < 0.3:
            basket.setdefault(chance.randrange(len(self.products.price)), 1)
        items = [
            {"product": self.product_id(n), "amount": cents(self.products.price[n] * quantity)}
            for n, quantity in basket.items()
        ]
        user = self._visit(visit)[1]
        return {"type": "order", "id": f"{query_id}-{winner.slot}", "user": user, "items": items}

    def change(self, chance: random.Random) -> Message:
        seller = self._seller(chance.randrange(self.size))
        return {
            "id": seller["id"],
            "set_keywords": [rebid(chance.choice(seller["keywords"]), chance)],
        }

    def _generator(self, purpose: str) -> np.random.Generator:
        return np.random.default_rng(self.chance(purpose).getrandbits(64))

    def _visit(self, number: int) -> tuple[str, str]:
        """The kind of page, and the user. The first users are the regulars."""
        page, user = _visit_draws(self.seed, number)
        return self._pages[page], f"user-{int(user**2 * USERS_PER_SELLER * self.size)}"

    @cached_property
    def _shelves(self) -> tuple[Numbers, list[int]]:
        """The products in order of category, and where each category starts."""
        shelves = np.argsort(self.products.category, kind="stable")
        edges = np.searchsorted(self.products.category[shelves], np.arange(len(PRODUCTS) + 1))
        return shelves, edges.tolist()

    @cached_property
    def _out_of_stock(self) -> list[list[str]]:
        """The ids in each category."""
        shelves, edges = self._shelves
        gone = self._generator("stock").random(len(shelves)) < _SHARE_OUT_OF_STOCK
        numbers = (shelves[a:b][gone[a:b]][:_MOST_OUT_OF_STOCK] for a, b in pairwise(edges))
        return [list(map(self.product_id, some.tolist())) for some in numbers]

    @cached_property
    def _all_out_of_stock(self) -> set[str]:
        return {product for products in self._out_of_stock for product in products}

    def _owned(self, seller: int) -> range:
        return range(self.sellers.first[seller], self.sellers.first[seller + 1])

    def _seller(self, number: int) -> Message:
        chance, sellers = self.chance(f"seller {number}"), self.sellers
        name = f"{PRODUCTS[sellers.category[number]]}-{chance.choice(TRADES)}-{number}"
        seller: Message = {"type": "advertiser", "id": name, "time": self.start}
        click, purchase, _ = self.odds(name, 1)
        seller |= {"click": click, "purchase": purchase}
        owned = self._owned(number)
        budget = chance.choice((1, 2, 2, 5, 10)) * round(len(owned) ** 0.3)
        # What it is ready to pay for a sale, as a share of the price.
        share, way = chance.uniform(0.08, 0.25), chance.random()
        if way < 0.6 or way >= 0.95:
            seller["daily_budget"] = budget
        if way >= 0.95:
            seller["strategy"] = "pace_budget"
        elif way >= 0.85:
            seller |= {"strategy": "target_return", "params": {"targetReturn": round(1 / share, 1)}}
        rows = seller["keywords"] = []
        for product in owned:
            price = float(self.products.price[product])
            bidding: Message = {"bid": cents(price * purchase * share * chance.uniform(0.8, 1.2))}
            if 0.75 <= way < 0.85:
                bidding = {"formula": "Purchase", "bid": cents(price * share)}
            elif 0.85 <= way < 0.95:
                bidding |= {"value": cents(price * purchase), "maxbid": cents(2 * bidding["bid"])}
            rows += [target | bidding for target in self._targets(product, chance)]
        return seller

    def _targets(self, product: int, chance: random.Random) -> Iterator[Message]:
        """Any product may be a candidate. Most have a keyword too, and some their category."""
        shown: Message = {"product": self.product_id(product)}
        noun = PRODUCTS[self.products.category[product]]
        yield shown
        if (kind := chance.random()) < 0.7:
            yield {"text": noun if kind < 0.35 else f"{chance.choice(QUALIFIERS)} {noun}"} | shown
        if chance.random() < 0.4:
            yield {"category": noun} | shown


@lru_cache(maxsize=16)  # Each ad of a page asks.
def _visit_draws(seed: int, number: int) -> tuple[int, float]:
    chance = random.Random(f"{seed}/visit {number}")
    return chance.randrange(len(_PAGES)), chance.random()


def visit_number(query_id: str) -> int:
    return int(query_id[len(query_id.rstrip("0123456789")) :] or 0)


def _quality(visit: int, products: Any) -> Any:
    """How well a product suits a visit, from 0.2 to 1, for one number or a column.

    It is a hash, so that it need not be kept.
    """
    mixed = (products + visit % 2**20 * 7919) * 2_654_435_761 % 2**32
    return (200 + (mixed ^ mixed >> 15) * 40_503 % 2**32 * 801 // 2**32) / 1000
