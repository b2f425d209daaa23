"""`slotwise serve` on a folder against the release's, in turns, with the same `retail` queries."""

import itertools
import statistics
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from ops.bench import release
from ops.bench.serving import load
from ops.bench.serving.run import CONNECTIONS, FULL, QUICK
from ops.bench.serving.servers import SERVE, check_winners, load_advertisers, running, searches
from ops.bench.targets import Verdict
from slotwise.simulator import build_workload

_PRESENT, _RELEASE = "the present code", "the release"
# The machine's speed drifts, so turns are many and short, and each pair gives one ratio.
_PIECES = 4


def run(quick: bool) -> dict[str, Any]:
    size = QUICK if quick else FULL
    workload = build_workload("retail", size.advertisers, update_every=0)
    rates: dict[str, list[float]] = {_PRESENT: [], _RELEASE: []}
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        trees = {_PRESENT: release.ROOT, _RELEASE: stack.enter_context(release.checked_out())}
        ports, bodies = {}, searches(workload)
        for name, tree in trees.items():
            server = running(
                folder / f"{name}.log", *SERVE, f"--data-dir={folder / name}", tree=tree
            )
            ports[name] = stack.enter_context(server)
            load_advertisers(ports[name], workload)
        for turn in range((1 + size.turns) * _PIECES):
            some = list(itertools.islice(bodies, size.requests // _PIECES))
            for name in sorted(ports, reverse=bool(turn % 2)):
                rate = load.flat_out(ports[name], some, CONNECTIONS)
                if turn >= _PIECES:  # The first build the books' lists.
                    rates[name].append(rate)
        for port in ports.values():
            check_winners(port, bodies)
    ratio = statistics.median(now / then for now, then in zip(*rates.values(), strict=True))
    what = f"Durable auctions a second on {CONNECTIONS} connections"
    table = [{"Server": name, what: statistics.median(each)} for name, each in rates.items()]
    verdict = Verdict(f"{what}, against the release", ratio, "at least", 0.95)
    return {"tables": {"durable": table}, "targets": [verdict._asdict()]}
