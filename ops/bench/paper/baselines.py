"""General solvers for the matching, to compare with.

Each takes the weights, slots by advertisers, puts them in the form that it reads fastest, and
returns a function that solves. Only that function is timed. It returns the greatest total weight.
SciPy gets its costs negated and a row for each slot, so that it copies nothing. OR-Tools solves a
minimum-cost flow, because its assignment solver needs a square problem; `lap` pads the matrix.
"""

import math
import time
from collections.abc import Callable

import numba
import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import linear_sum_assignment, linprog

from streams.extras import require

Weights = NDArray[np.float64]
Solver = Callable[[Weights], Callable[[], float]]


def scipy_matching(weights: Weights) -> Callable[[], float]:
    """The baseline. With costs that are negated and in slot order, SciPy need not copy them."""
    costs = np.ascontiguousarray(-weights)
    return lambda: -float(costs[linear_sum_assignment(costs)].sum())


def scipy_maximize(weights: Weights) -> Callable[[], float]:
    """The call as most people would write it: a row per advertiser, and `maximize=True`."""
    rows = np.ascontiguousarray(weights.T)
    return lambda: float(rows[linear_sum_assignment(rows, maximize=True)].sum())


def simplex(weights: Weights) -> Callable[[], float]:
    """The linear program, by HiGHS's dual simplex. Its presolve costs more here than it saves."""
    slots, size = weights.shape
    one_ad_a_slot = sparse.kron(sparse.eye(slots), np.ones((1, size)))
    one_slot_an_ad = sparse.kron(np.ones((1, slots)), sparse.eye(size))
    limits = sparse.vstack([one_ad_a_slot, one_slot_an_ad]).tocsc()
    costs, ones = -weights.ravel(), np.ones(slots + size)
    options = {"presolve": False}
    return lambda: -float(linprog(costs, limits, ones, method="highs-ds", options=options).fun)


def lapjv(weights: Weights) -> Callable[[], float]:
    """Jonker and Volgenant's method from `lap`, which pads the matrix to a square."""
    lap = require("lap", extra="bench")
    costs = np.ascontiguousarray(-weights)
    return lambda: -float(lap.lapjv(costs, extend_cost=True)[0])


def min_cost_flow(weights: Weights) -> Callable[[], float]:
    """OR-Tools' flow solver: its assignment solver takes only square problems."""
    flows = require("ortools.graph.python.min_cost_flow", extra="bench")
    slots, size = weights.shape
    ads, sink = slots + np.arange(size), slots + size
    network = flows.SimpleMinCostFlow()
    network.add_arcs_with_capacity_and_unit_cost(
        np.concatenate([np.repeat(np.arange(slots), size), ads]),
        np.concatenate([np.tile(ads, slots), np.full(size, sink)]),
        np.ones((slots + 1) * size, np.int64),
        np.concatenate([np.rint(-1e6 * weights.ravel()), np.zeros(size)]).astype(np.int64),
    )
    network.set_nodes_supplies(np.array([*range(slots), sink]), np.array([1] * slots + [-slots]))

    def solve() -> float:
        network.solve()
        return -float(network.optimal_cost()) / 1e6

    return solve


def reduced_graph(weights: Weights) -> Callable[[], float]:
    """The paper's reduction by itself: keep each slot's top k, and hand those to SciPy."""
    rows = np.ascontiguousarray(weights)
    _top_of_each_slot(rows[:, : len(rows)].copy())  # compiles it
    return lambda: scipy_matching(rows[:, np.unique(_top_of_each_slot(rows))])()


@numba.njit  # type: ignore[untyped-decorator]
def _top_of_each_slot(weights: Weights) -> NDArray[np.int64]:
    slots, size = weights.shape
    top = np.zeros((slots, slots), np.int64)
    for slot in range(slots):
        kept, least, bar = np.full(slots, -1.0), 0, -1.0
        for ad in range(size):
            if weights[slot, ad] > bar:
                kept[least], top[slot, least] = weights[slot, ad], ad
                least = int(kept.argmin())
                bar = kept[least]
    return top


def solve_timed(solver: Solver, weights: Weights) -> tuple[float, float]:
    """The optimum, and the microseconds that finding it took."""
    solve = solver(weights)
    start = time.perf_counter_ns()
    optimum = solve()
    return optimum, (time.perf_counter_ns() - start) / 1e3


def check_same_optimum(found: float, optimum: float, where: str) -> None:
    """Weights are rounded to micros on the way, so totals may differ by a micro a slot."""
    if not math.isclose(found, optimum, rel_tol=0, abs_tol=2e-5):
        raise AssertionError(f"{where}: a total of {found:.6f}, but the optimum is {optimum:.6f}")
