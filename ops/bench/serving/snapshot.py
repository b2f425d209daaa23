"""The longest that a snapshot of 100,000 `retail` sellers holds up an auction over HTTP.

Auctions come one after another on one connection, from before a snapshot begins until its log has
been cut and the snapshot before it deleted. The slowest is set against the median.
"""

import itertools
import statistics
import tempfile
from pathlib import Path
from typing import Any

from ops.bench.serving import CONNECTIONS, load
from ops.bench.serving.servers import SERVE, check_winners, load_advertisers, running, searches
from ops.bench.targets import Verdict
from ops.bench.units import duration
from slotwise.serve.local.files import STATE
from slotwise.simulator import build_workload


def run(quick: bool) -> dict[str, Any]:
    sellers, seconds = (2000, 1) if quick else (100_000, 5)
    workload = build_workload("retail", sellers, update_every=0)
    bodies, latencies = searches(workload), list[float]()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        options = f"--data-dir={folder}", f"--snapshot-seconds={seconds}"
        with running(folder / "log", *SERVE, *options) as port:
            load_advertisers(port, workload)
            # These build the books' lists.
            load.flat_out(port, list(itertools.islice(bodies, sellers // 5)), CONNECTIONS)
            # The first new one may have begun already, so it waits for a second to stand alone.
            seen = _states(folder)
            wanted = len(seen) + 2
            while len(seen := seen | (now := _states(folder))) < wanted or len(now) > 1:
                latencies += load.one_by_one(port, list(itertools.islice(bodies, 200)))
            check_winners(port, bodies)
    median, longest = statistics.median(latencies), max(latencies)
    what = f"The longest auction over HTTP during a snapshot of {sellers:,}, against the median"
    row = {
        "Sellers": sellers,
        "Auctions": len(latencies),
        "Median": duration(median * 1e6),
        "Longest": duration(longest * 1e6),
    }
    verdict = Verdict(what, longest / median, "at most", 500)
    return {"tables": {"snapshot": [row]}, "targets": [verdict._asdict()]}


def _states(folder: Path) -> set[str]:
    return {path.name for path in folder.iterdir() if STATE.fullmatch(path.name)}
