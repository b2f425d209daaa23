"""What the optimal matching earns, against ranking by bid times quality.

The ranking server sorts ads by their mean weight over the slots, which for a bid on clicks is bid
times quality, fills the slots from the top, and charges the classic next-score price. Both servers
get the same bids, so the figures say nothing of how advertisers would rebid. *Value* is the total
weight of the page: what it earns if winners pay their bids, as the paper counts revenue.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ops.bench.paper.baselines import check_same_optimum, scipy_matching
from slotwise import Engine
from slotwise.simulator import Message
from slotwise.simulator.heavy import Heavy
from streams.messages import Allocation

SLOTS, ENTRANTS = Heavy.slots, 20
PURCHASE_RATE = 0.1
_DEPTH = np.arange(SLOTS)
# Each formula, with its chance in each slot given the click rates, and what a click's worth
# amounts to as a bid on it. The first stands alone in the markets without formulas.
_FORMULAS: dict[str, tuple[Callable[[Any], Any], float]] = {
    "Click": (lambda clicks: clicks, 1),
    "Purchase": (lambda clicks: clicks * PURCHASE_RATE, 1 / PURCHASE_RATE),
    "Click AND Slot1": (lambda clicks: clicks * (_DEPTH < 1), 1),
    "Click AND (Slot1 OR Slot2 OR Slot3)": (lambda clicks: clicks * (_DEPTH < 3), 1),
    "Shown": (np.ones_like, 0.05),
}
MARKETS = {
    "Separable click rates": ("separable", False),
    "Non-separable: each ad's rate falls at its own pace": ("own pace", False),
    "Non-separable: the paper's bands": ("bands", False),
    "Formula bids, separable rates": ("separable", True),
    "Formula bids, each rate at its own pace": ("own pace", True),
}


def run(quick: bool) -> dict[str, Any]:
    auctions = 100 if quick else 1000
    markets = {name: _compare(*kind, auctions) for name, kind in MARKETS.items()}
    return {"auctions": auctions, "entrants": ENTRANTS, "slots": SLOTS, "markets": markets}


def _compare(rates: str, with_formulas: bool, auctions: int) -> dict[str, float]:
    generator, engine = np.random.default_rng(1), Engine()
    totals = np.zeros(4)
    for number in range(auctions):
        advertisers, weights = _draw_market(generator, rates, with_formulas)
        query = {"type": "query", "id": str(number), "text": "shoes", "slots": SLOTS}
        (allocation,) = engine.send(*advertisers, query)
        assert isinstance(allocation, Allocation)
        check_same_optimum(allocation.expected_value, scipy_matching(weights.T)(), rates)
        price = sum(winner.expected_price for winner in allocation.winners)
        totals += (allocation.expected_value, price, *rank(weights))
    names = ("matching_value", "matching_gsp", "ranking_value", "ranking_gsp")
    return dict(zip(names, (totals / auctions).round(6).tolist(), strict=True))


def rank(weights: NDArray[np.float64]) -> tuple[float, float]:
    """The value and the GSP revenue of ranking. `weights` is advertisers by slots."""
    scores = weights.mean(axis=1)
    order = np.argsort(-scores)
    slots = np.arange(weights.shape[1])
    winners, next_below = order[slots], order[slots + 1]
    won = weights[winners, slots]
    return float(won.sum()), float((won * scores[next_below] / scores[winners]).sum())


def _draw_market(
    generator: np.random.Generator, rates: str, with_formulas: bool
) -> tuple[list[Message], NDArray[np.float64]]:
    quality = generator.uniform(0.05, 0.25, (ENTRANTS, 1))
    if rates == "bands":
        clicks = Heavy(ENTRANTS).draw_clicks(generator, ENTRANTS)
    else:
        pace = 0.75 if rates == "separable" else generator.uniform(0.55, 0.95, (ENTRANTS, 1))
        clicks = quality * pace**_DEPTH
    advertisers, weights = [], np.zeros_like(clicks)
    for number, worth in enumerate(generator.lognormal(0, 0.5, ENTRANTS)):
        on_formula = with_formulas and generator.random() < 0.5
        formula = list(_FORMULAS)[generator.integers(1, len(_FORMULAS)) if on_formula else 0]
        chance, scale = _FORMULAS[formula]
        bid = max(round(float(worth) * scale, 2), 0.01)
        weights[number] = bid * chance(clicks[number])
        advertisers.append(
            {
                "type": "advertiser",
                "id": str(number),
                "click": clicks[number].tolist(),
                "purchase": PURCHASE_RATE,
                "keywords": [{"text": "shoes", "formula": formula, "bid": bid}],
            }
        )
    return advertisers, weights
