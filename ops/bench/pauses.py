"""The longest that an auction waits, and what one row costs a seller that has very many.

Everything goes through one process's pipeline, JSON in and out, with the garbage collector on. The
sellers have five keywords each, drawn as `retail` draws them, so the busiest books are large.

A *hold* is the longest single call among the 3,000 queries after a midnight, or among those that
come while a snapshot is made, or the slowest kind of one-row message. It is set against the median
of the 1,000 queries before the midnight in the market of `ramp` sellers, whose auctions are full.

A message's cost for a seller is its median over 30 of them, each followed by a query that is timed
with it, so that no work is hidden by being put off.
"""

import itertools
import json
import random
import statistics
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from time import perf_counter
from typing import Any

from agents.aside import aside
from agents.embedded import Pipeline
from ops.bench.targets import Verdict
from ops.bench.units import duration, figure
from slotwise.simulator import Message
from slotwise.simulator.catalog import Catalog
from solver.inputs.limits import MICROS

MIDNIGHT = 20_000 * 86_400
_LOADED = MIDNIGHT - 600
_BEFORE, _AFTER, _QUERIES_A_SECOND = 1000, 3000, 100
_FEW_ROWS, _ROWS_A_MESSAGE, _REPEATS = 100, 10_000, 30
_RAMP = {"strategy": "ramp", "params": {"startBid": 0.2, "risePerDay": 2}}
_HERDS: dict[str, Message] = {
    "`ramp` sellers begin their day": _RAMP,
    "campaigns start": {"type": "campaign", "start": MIDNIGHT},
    "spent daily budgets renew": {"daily_budget": 5},
}
_STRATEGIES: dict[str, Message] = {
    "equalize_roi": {"targetSpendRate": 1, "step": 0.01},
    "hold_slot": {"targetSlot": 1},
    "maximize_clicks": {},
    "pace_budget": {},
    "ramp": {"startBid": 1, "risePerDay": 1},
    "stay_above": {"rival": "rival"},
    "target_return": {"targetReturn": 2},
}
_KINDS = "A click", "A change", "A new row", "A removal"


class Timed:
    def __init__(self) -> None:
        self.pipeline = Pipeline()
        self._ids = itertools.count()
        self.last_query = ""

    def send(self, message: Message) -> float:
        """Returns the microseconds that it took."""
        raw = json.dumps(message).encode()
        start = perf_counter()
        outputs = self.pipeline.feed(raw)
        took_us = (perf_counter() - start) * 1e6
        if any(line.startswith(b'{"type":"reject"') for line in outputs):
            raise AssertionError(f"a message was refused: {outputs[-1].decode()}")
        return took_us

    def ask(self, text: str, **fields: Any) -> float:
        self.last_query = f"q{next(self._ids)}"
        return self.send({"type": "query", "id": self.last_query, "text": text} | fields)


def run(quick: bool) -> dict[str, Any]:
    size = 3000 if quick else 100_000
    holds, median_us = _midnights_and_snapshot(size)
    costs = {
        name: (_row_costs(name, size), _row_costs(name, _FEW_ROWS))
        for name in ("fixed bids", *_STRATEGIES)
    }
    slowest = max(cost for many, _ in costs.values() for cost in many.values())
    holds[f"The slowest one-row message, for a seller with {size:,} rows"] = slowest
    growth = max(many[kind] / few[kind] for many, few in costs.values() for kind in _KINDS[:2])
    longest, sizes = max(holds.values()) / median_us, f"{size:,} rows against {_FEW_ROWS}"
    verdicts = [
        Verdict("The longest hold, against the median auction", longest, "at most", 500),
        Verdict(f"One row's change or click, {sizes}", growth, "at most", 5),
    ]
    pauses = [
        {"What": what, "Hold": duration(us), "In median auctions": figure(us / median_us)}
        for what, us in holds.items()
    ]
    sellers = [
        {"Seller": name}
        | {kind: f"{duration(many[kind])}, {figure(many[kind] / few[kind])} x" for kind in _KINDS}
        for name, (many, few) in costs.items()
    ]
    tables = {"pauses": pauses, "large_sellers": sellers}
    return {"tables": tables, "targets": [verdict._asdict() for verdict in verdicts]}


def _midnights_and_snapshot(size: int) -> tuple[dict[str, float], float]:
    catalog, holds, median_us = Catalog(50_000, random.Random(0)), {}, 0.0
    for what, fields in _HERDS.items():
        market = _herd(catalog, size, fields)
        queries = _queries(market, catalog)
        before = list(itertools.islice(queries, _BEFORE))
        holds[f"{size:,} {what}"] = max(itertools.islice(queries, _AFTER))
        if fields is _RAMP:
            median_us = statistics.median(before)
            holds[f"A snapshot of {size:,} sellers"] = _snapshot_hold(market, queries)
    return holds, median_us


def _herd(catalog: Catalog, size: int, fields: Message) -> Timed:
    market, chance = Timed(), random.Random(1)
    for number in range(size):
        bids = [(text, round(chance.uniform(0.1, 3), 2)) for text in catalog.draw(chance, 5)]
        rows = [{"text": text, "bid": bid, "maxbid": bid} for text, bid in bids]
        id, click = f"seller-{number}", round(chance.uniform(0.02, 0.2), 3)
        seller = {"type": "advertiser", "id": id, "time": _LOADED, "click": click}
        if fields.get("type") == "campaign":
            market.send(seller)
            seller = {"advertiser": id, "id": "launch"}
        market.send(seller | {"keywords": rows} | fields)
        if spent := fields.get("daily_budget"):
            market.pipeline.markets[0].correct(id, "", spent * MICROS, *[_LOADED * MICROS] * 2)
    return market


def _queries(market: Timed, catalog: Catalog) -> Iterator[float]:
    chance = random.Random(2)
    for number in itertools.count(-_BEFORE):
        yield market.ask(catalog.search(chance), time=MIDNIGHT + number / _QUERIES_A_SECOND)


def _snapshot_hold(market: Timed, queries: Iterator[float]) -> float:
    """As the server makes one."""
    with ThreadPoolExecutor(1) as writer:
        start = perf_counter()
        chunks = aside(market.pipeline.snapshot)
        longest_us = (perf_counter() - start) * 1e6
        written = writer.submit(sum, map(len, chunks))
        while not wait([written], 1 / _QUERIES_A_SECOND).done:
            longest_us = max(longest_us, next(queries))
        written.result()
    return longest_us


def _row_costs(strategy: str, rows: int) -> dict[str, float]:
    market, seller = Timed(), {"type": "advertiser", "id": "seller"}
    terms: Message = {"time": _LOADED, "daily_budget": 1_000_000}
    if strategy in _STRATEGIES:
        terms |= {"strategy": strategy, "params": _STRATEGIES[strategy]}
    market.send(seller | terms)
    # One short of its size, which at the limit leaves room for the new row.
    for start in range(1, rows, _ROWS_A_MESSAGE):
        some = range(start, min(start + _ROWS_A_MESSAGE, rows))
        market.send(seller | {"set_keywords": [_row(number, 1) for number in some]})
    costs: dict[str, list[float]] = {kind: [] for kind in _KINDS}
    for step, number in enumerate(random.Random(3).sample(range(1, rows), _REPEATS)):
        row, new = _row(number, 1.5), _row(rows + step, 1)
        market.ask(row["text"], pricing="first", time=_LOADED + 1 + step)
        messages = (
            {"type": "click", "query_id": market.last_query, "slot": 1},
            seller | {"set_keywords": [row]},
            seller | {"set_keywords": [new]},
            seller | {"remove_keywords": [{"text": new["text"]}]},
        )
        for kind, message in zip(_KINDS, messages, strict=True):
            costs[kind].append(market.send(message) + market.ask(row["text"]))
    return {kind: statistics.median(times_us) for kind, times_us in costs.items()}


def _row(number: int, bid: float) -> Message:
    return {"text": f"word{number}", "bid": bid, "maxbid": 2 * bid, "value": 4}
