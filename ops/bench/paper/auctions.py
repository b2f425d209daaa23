"""The parts that time an auction on each workload, beside the baseline on the same auctions.

Each returns its figures by number of advertisers. The quick form runs fewer auctions, and only
`paper` at the size that the targets are for.

On `heavy` the baseline solves each of the 256 patterns. The first 1,000 auctions of `paper` are the
median of seven fresh markets. Loading is validation and indexing; updates are timed after
validation. Memory is the peak of the process, less the simulator's own copy of the market.
"""

import resource
import sys
from typing import Any

import numpy as np

from ops.bench.paper import baselines
from ops.bench.paper.audit import audit, sample
from ops.bench.paper.cores import Cores, spread
from slotwise.simulator import Workload, build_workload

Figures = dict[str, Any]

SMALL, USUAL, MILLION = 10_000, 100_000, 1_000_000
FIRST_AUCTIONS, _STARTS = 1000, 7
# On `paper` the bids settle within 1,000 auctions, and windows start to close after 1,800.
SETTLED_AFTER = 2000
# The solvers that are tried beside the baseline, and the largest market for each.
_RIVALS = {
    "scipy_maximize": (baselines.scipy_maximize, MILLION),
    "reduced_graph": (baselines.reduced_graph, MILLION),
    "min_cost_flow": (baselines.min_cost_flow, USUAL),
    "simplex": (baselines.simplex, 10_000),
    "lapjv": (baselines.lapjv, 1000),
}


def paper(quick: bool) -> Figures:
    """The paper's experiment, with every method, and the costs that grow with a market."""
    _warm_up("paper")
    sizes = (1000, 10_000, USUAL) if quick else (1000, 3000, 10_000, USUAL, MILLION)
    return {str(size): _paper_at(size, quick) for size in sizes}


def churn(quick: bool) -> Figures:
    _warm_up("churn")
    if quick:
        return {str(SMALL): _steady(build_workload("churn", SMALL), 1000, 1000)}
    sizes = (USUAL, MILLION)
    figures = {str(size): _steady(build_workload("churn", size), 1000, 5000) for size in sizes}
    updated = build_workload("churn", USUAL, update_every=20)
    return figures | {"with_updates": _steady(updated, 1000, 30_000)}


def ramp(quick: bool) -> Figures:
    """A whole day. Bounds are renewed by the clock, so sparse queries each pay for more of that."""
    _warm_up("ramp")
    if quick:
        return {str(SMALL): _steady(build_workload("ramp", SMALL), 1, 1000)}
    return {
        str(USUAL): _steady(build_workload("ramp", USUAL), 1, 86_400),
        "sparse": _steady(build_workload("ramp", USUAL, rate=0.1), 1, 8640),
    }


def heavy(quick: bool) -> Figures:
    _warm_up("heavy")
    size, auctions, samples = (SMALL, 100, 1) if quick else (USUAL, 2000, 3)
    return {str(size): _steady(build_workload("heavy", size), 5, auctions, samples)}


def fixed(quick: bool) -> Figures:
    return _fixed_bids("fixed", quick)


def equal(quick: bool) -> Figures:
    return _fixed_bids("equal", quick)


def retail(quick: bool) -> Figures:
    """No general solver applies as it stands, so the comparison is with the index switched off."""
    _warm_up("retail")
    size, auctions = (5000, 1000) if quick else (USUAL, 10_000)
    workload = build_workload("retail", size)
    cores = Cores(workload)
    figures: Figures = {"loading": cores.load(), "steady": cores.play(auctions)}
    figures["plain"] = _plain(workload, cores.history, 1000)
    return {str(size): figures}


def _fixed_bids(name: str, quick: bool) -> Figures:
    _warm_up(name)
    sizes = (SMALL,) if quick else (SMALL, USUAL, MILLION)
    auctions = 1000 if quick else 10_000
    return {str(size): _steady(build_workload(name, size), 100, auctions) for size in sizes}


def _steady(workload: Workload, skipped: int, auctions: int, samples: int = 15) -> Figures:
    cores = Cores(workload)
    loading = cores.load()
    if skipped:
        cores.play(skipped)
    steady = cores.play(auctions)
    checked = sample(range(skipped, skipped + auctions), samples)
    steady |= audit(workload, cores.history, {"baseline_us": (baselines.scipy_matching, checked)})
    return {"loading": loading, "steady": steady}


def _paper_at(size: int, quick: bool) -> Figures:
    workload = build_workload("paper", size)
    cores = Cores(workload)
    figures: Figures = {"loading": cores.load(), "first": cores.play(FIRST_AUCTIONS)}
    cores.play(SETTLED_AFTER - FIRST_AUCTIONS)
    figures["steady"] = cores.play(3000)
    changes = workload.chance("changes")
    figures["update"] = spread(cores.update(workload.change(changes) or {}) for _ in range(3000))
    figures["peak_bytes"] = _peak_bytes() - _column_bytes(workload)
    history = cores.history
    del cores

    first, steady = range(FIRST_AUCTIONS), range(SETTLED_AFTER, SETTLED_AFTER + 3000)
    samples = 15 if size < MILLION and not quick else 5
    plan = {
        "first": (baselines.scipy_matching, sample(first, samples)),
        "steady": (baselines.scipy_matching, sample(steady, samples)),
    }
    for name, (solver, most) in _RIVALS.items():
        if size <= (most // 10 if quick and most > 1000 else most):
            plan[name] = (solver, sample(first, samples if most == MILLION else 1 if quick else 2))
    times_us = audit(workload, history, plan)
    for phase in ("first", "steady"):
        figures[phase]["baseline_us"] = times_us.pop(phase)
    figures["solvers_us"] = times_us
    if size == USUAL and not quick:
        figures["first"] = _median_start(workload, figures["first"])
    if size <= (10_000 if quick else USUAL):
        figures["plain"] = _plain(workload, history, 20 if quick else 100)
    return figures


def _median_start(workload: Workload, first: Figures) -> Figures:
    """A start takes a tenth of a second, which is too short to measure once."""
    more = [_steady(workload, 0, FIRST_AUCTIONS)["steady"] for _ in range(_STARTS - 1)]
    starts = sorted([first, *more], key=lambda start: start["baseline_us"] / start["mean_us"])
    return starts[_STARTS // 2]


def _plain(workload: Workload, history: list[bytes], auctions: int) -> Figures:
    """The same auctions with every program run and every entrant read: the paper's RH."""
    cores = Cores(workload, indexed=False)
    cores.load()
    figures = cores.play(auctions)
    if cores.history != history[: len(cores.history)]:
        raise AssertionError("the indexed and the plain run wrote different allocations")
    return figures


def _warm_up(name: str) -> None:
    """Kernels are loaded or compiled on first use, which no figure should include."""
    for indexed in (True, False):
        cores = Cores(build_workload(name, 200, rate=0.01, update_every=5), indexed)
        cores.load()
        cores.play(50)


def _column_bytes(workload: Workload) -> int:
    """The simulator's own copy of the market."""
    return sum(each.nbytes for each in vars(workload).values() if isinstance(each, np.ndarray))


def _peak_bytes() -> int:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
