"""Candidates, categories and large sellers on the `shop` market, through `Engine`, JSON in and out.

The kinds of message take turns, a round of each at a time, and a figure is the median of the
rounds' means. Every query has 4 slots and its own time. A search excludes nothing, and a category
page excludes its 100 highest bids.
"""

import itertools
import random
import statistics
import time
from collections.abc import Callable, Iterator
from typing import Any

from msgspec.json import encode

from ops.bench.targets import Verdict
from slotwise import Engine
from slotwise.simulator.catalog import PRODUCTS
from slotwise.simulator.shop import Shop

Message = dict[str, Any]

_EXCLUDED = 100


def run(quick: bool) -> dict[str, Any]:
    sellers, rounds, scale = (2000, 3, 100) if quick else (100_000, 15, 1)
    shop, engine, chance = Shop(sellers, seed=1), Engine(), random.Random(1)
    pages = {"large": 100_000 // scale, "small": 1000 // scale}
    excluded = _load(engine, shop, pages)
    searches = (query["text"] for query in shop.searches(chance) if "text" in query)

    def listing(count: int) -> Message:
        return {"products": shop.candidates(chance, chance.randrange(len(PRODUCTS)), count)}

    kinds: dict[str, tuple[int, Callable[[], Message]]] = {
        "A search": (200, lambda: {"text": next(searches)}),
        "500 candidates": (200, lambda: listing(500)),
        "1,000 candidates": (100, lambda: listing(1000)),
        "10,000 candidates": (10, lambda: listing(10_000)),
        "A category of 1,000": (200, lambda: {"categories": ["small"], **excluded["small"]}),
        "A category of 100,000": (200, lambda: {"categories": ["large"], **excluded["large"]}),
        "A bid among 10 products": (200, _rebidder(engine, chance, 10)),
        "A bid among 10,000 products": (200, _rebidder(engine, chance, 10_000)),
    }
    numbers = itertools.count()
    means: dict[str, list[float]] = {name: [] for name in kinds}
    for _ in range(1 + rounds):
        for name, (count, draw) in kinds.items():
            messages = [_stamped(draw(), next(numbers), shop.start) for _ in range(count)]
            means[name].append(_mean_us(engine, messages))
    us = {name: statistics.median(each[1:]) for name, each in means.items()}
    ratios = [
        ("500 candidates", "A search", 3),
        ("10,000 candidates", "1,000 candidates", 12),
        ("A category of 100,000", "A category of 1,000", 2),
        ("A bid among 10,000 products", "A bid among 10 products", 5),
    ]
    return {
        "products": len(shop.products.price),
        "tables": {"products": [{"Message": name, "Time": f"{us[name]:,.0f} µs"} for name in us]},
        "targets": [
            Verdict(
                f"`shop`: {a.lower()}, against {b.lower()}", us[a] / us[b], "at most", most
            )._asdict()
            for a, b, most in ratios
        ],
    }


def _load(engine: Engine, shop: Shop, pages: dict[str, int]) -> dict[str, Message]:
    """The first sellers also list their products in these categories, until each has its size."""
    listed: dict[str, list[Message]] = {name: [] for name in pages}
    for seller in shop.advertisers():
        own = [row for row in seller["keywords"] if not row.keys() & {"text", "category"}]
        for name, size in pages.items():
            rows = [row | {"category": name} for row in own[: size - len(listed[name])]]
            listed[name] += rows
            seller["keywords"] += rows
        assert not engine.send_json(encode(seller))
    return {name: {"exclude": list(_highest_bids(rows))} for name, rows in listed.items()}


def _highest_bids(rows: list[Message]) -> Iterator[str]:
    on_clicks = sorted((row for row in rows if "formula" not in row), key=lambda row: -row["bid"])
    return (row["product"] for row in on_clicks[:_EXCLUDED])


def _rebidder(engine: Engine, chance: random.Random, products: int) -> Callable[[], Message]:
    """A seller whose products are all in one busy category, and a source of changes to one bid."""
    seller = {"type": "advertiser", "id": f"seller-of-{products}"}

    def row(number: int) -> Message:
        bid = round(chance.uniform(0.1, 1), 2)
        return {"category": PRODUCTS[0], "product": f"{products}-{number}", "bid": bid}

    assert not engine.send_json(encode(seller | {"keywords": list(map(row, range(products)))}))
    return lambda: seller | {"set_keywords": [row(chance.randrange(products))]}


def _stamped(message: Message, number: int, start: float) -> bytes:
    query = {"type": "query", "id": f"q{number}"}
    return encode(query | message | {"time": start + 1 + number / 1000})


def _mean_us(engine: Engine, messages: list[bytes]) -> float:
    start = time.perf_counter()
    outputs = [engine.send_json(message) for message in messages]
    seconds = time.perf_counter() - start
    assert not any(b'"reject"' in line for lines in outputs for line in lines)
    return seconds / len(messages) * 1e6
