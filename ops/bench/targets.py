"""The speed and size that slotwise is held to. Speeds are ratios within one run.

An auction counts by its mean, so that no trigger or re-sort can hide. The baseline counts by its
median, so that no stall of its own can flatter the ratio.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, Literal, NamedTuple

from ops.bench.results import Results

SMALL, USUAL, LARGE = "10000", "100000", "1000000"


class Verdict(NamedTuple):
    what: str
    value: float
    bound: Literal["at least", "at most"]
    target: float
    unit: str = "x"

    @property
    def met(self) -> bool:
        return self.value >= self.target if self.bound == "at least" else self.value <= self.target


def speedup(phase: dict[str, float]) -> float:
    return phase["baseline_us"] / phase["mean_us"]


def _steady_speedup(part: Any) -> float:
    return speedup(part[USUAL]["steady"])


def _growth(smaller: str) -> Callable[[Any], float]:
    return lambda part: part[LARGE]["steady"]["mean_us"] / part[smaller]["steady"]["mean_us"]


def _replay_speedup(workload: str) -> Callable[[Any], float]:
    return lambda part: _usual(part[workload])["baseline_us"] / part[workload]["auction_us"]


def _usual(figures: Any) -> Any:
    """A ratio to the baseline means nothing on a market of another size."""
    return {str(figures["advertisers"]): figures}[USUAL]


def _tail(part: Any) -> float:
    steady = part["with_updates"]["steady"]
    return float(steady["p999_us"] / steady["median_us"])


def _update_growth(part: Any) -> float:
    return float(part[LARGE]["update"]["mean_us"] / part[SMALL]["update"]["mean_us"])


def _loading(part: Any) -> float:
    return float(part["paper"]["load_us"] / part["paper"]["json_loads_us"])


_FASTER: list[tuple[str, str, Callable[[Any], float], float]] = [
    ("Auction, `paper` first 1,000", "paper", lambda part: speedup(part[USUAL]["first"]), 50),
    ("Auction, `ramp`", "ramp", _steady_speedup, 50),
    ("Auction, `heavy` (all 256 patterns)", "heavy", _steady_speedup, 300),
    ("`slotwise replay`, `paper`", "replay", _replay_speedup("paper"), 200),
    ("`slotwise replay`, `churn`", "replay", _replay_speedup("churn"), 150),
]
_NO_SLOWER: list[tuple[str, str, Callable[[Any], float], float]] = [
    ("Auction time, 1,000,000 against 100,000 advertisers, `paper`", "paper", _growth(USUAL), 2),
    ("Auction time, 1,000,000 against 100,000 advertisers, `churn`", "churn", _growth(USUAL), 2),
    ("Auction time, 1,000,000 against 10,000 advertisers, `fixed`", "fixed", _growth(SMALL), 2),
    ("Auction time, 1,000,000 against 10,000 advertisers, `equal`", "equal", _growth(SMALL), 2),
    ("Auction p99.9 against its median, `churn` with updates", "churn", _tail, 10),
    ("Update time, 1,000,000 against 10,000 advertisers", "paper", _update_growth, 3),
    ("Loading time, against `json.loads`", "replay", _loading, 8),
]
_MOST_GIGABYTES = 4


def verdicts(results: Results) -> list[Verdict]:
    """Every target that the results have figures for."""
    found: list[Verdict] = []

    def judge(part: str, read: Callable[[Any], float], what: str, *goal: Any) -> None:
        # The part may not have run, and its quick form leaves some sizes out.
        with suppress(KeyError):
            found.append(Verdict(what, read(results[part]), *goal))

    for what, part, read, least in _FASTER:
        judge(part, read, f"{what}: speed against the baseline", "at least", least)
    for what, part, read, most in _NO_SLOWER:
        judge(part, read, what, "at most", most)
    memory = "Peak memory, 1,000,000 advertisers x 10 keywords x 15 slots"
    goal = "at most", _MOST_GIGABYTES, "GB"
    judge("paper", lambda part: part[LARGE]["peak_bytes"] / 1e9, memory, *goal)
    for figures in results.values():
        found += [Verdict(**target) for target in figures.get("targets", ())]
    return found
