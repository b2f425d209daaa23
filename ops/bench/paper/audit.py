"""Solve a sample of the auctions that slotwise ran once more, with a general solver.

That times the solver on the very same auctions, and checks that both reach the same optimum.
"""

import statistics
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import msgspec
import numpy as np

from ops.bench.paper.baselines import Solver, check_same_optimum, solve_timed
from ops.bench.paper.ready_bids import FixedBids, model_of


def sample(auctions: range, count: int) -> set[int]:
    """`count` auctions spread evenly over a range, its last among them."""
    return {int(number) for number in np.linspace(auctions[-1], auctions[0], count)}


def audit(
    workload: Any, history: Iterable[bytes], plan: Mapping[str, tuple[Solver, set[int]]]
) -> dict[str, float]:
    """The median microseconds of each solver in `plan` on its auctions, counted from 0."""
    times_us: dict[str, list[float]] = defaultdict(list)
    for name, time_us in solves(workload, history, plan):
        times_us[name].append(time_us)
    return {name: round(statistics.median(times_us[name]), 1) for name in plan}


def solves(
    workload: Any, history: Iterable[bytes], plan: Mapping[str, tuple[Solver, set[int]]]
) -> Iterator[tuple[str, float]]:
    """Each solver's name and microseconds, as it solves one more auction."""
    model = model_of(workload)
    last = max(max(auctions) for _, auctions in plan.values())
    number = -1
    winners: dict[int, Any] = {}
    for message in map(msgspec.json.decode, history):
        match message["type"]:
            case "query" if number == last:
                break
            case "query":
                model.query(message)
            case "advertiser":
                model.update(message)
            case "click":
                winner = winners[message["slot"]]
                price = sum(price["amount_micros"] for price in winner["prices"])
                model.click(winner["advertiser"], price)
            case "allocation":
                number += 1
                winners = {winner["slot"]: winner for winner in message["winners"]}
                for name, (solver, auctions) in plan.items():
                    if number in auctions:
                        optimum, time_us = _solve(model, solver)
                        where = f"query {message['query_id']}, against {name}"
                        check_same_optimum(message["expected_value"], optimum, where)
                        yield name, time_us


def _solve(model: FixedBids, solver: Solver) -> tuple[float, float]:
    best = total_us = 0.0
    for problem in model.problems():
        optima, times_us = zip(*(solve_timed(solver, weights) for weights in problem), strict=True)
        best, total_us = max(best, sum(optima)), total_us + sum(times_us)
    return best, total_us
