"""Whether snapshots make auctions miss the default deadline: `python -m ops.bench.scale.snapshots`.

Three workers serve `retail` at a steady rate, and the shard takes a snapshot every 10 seconds.
Exits with 1 if any allocation is incomplete.
"""

import sys

import numpy as np

from ops.bench.kafka.systems import SEPARATE, Slotwise, local_broker, slotwise
from slotwise.simulator import build_workload

ADVERTISERS, RATE, SECONDS = 100_000, 100, 90


def _totals(system: Slotwise) -> list[float]:
    return [
        system.metric("snapshot_seconds_count", role="shard"),
        system.metric("snapshot_seconds_sum", role="shard"),
        system.metric("incomplete_allocations_total"),
    ]


def main() -> int:
    workload = build_workload("retail", ADVERTISERS)
    with (
        local_broker() as broker,
        slotwise(broker, workload, SEPARATE, ["--snapshot-seconds=10"]) as system,
    ):
        system.play(RATE, 10)  # The first queries build the books' lists.
        system.have_pages(RATE * SECONDS)
        before = _totals(system)
        p50, p999 = np.percentile(system.play(RATE, SECONDS).latencies_s, [50, 99.9]) * 1000
        after = _totals(system)
    snapshots, seconds, incomplete = (new - old for new, old in zip(after, before, strict=True))
    print(
        f"{snapshots:.0f} snapshots of {ADVERTISERS:,} advertisers took {seconds:.0f} s in all. "
        f"{incomplete:.0f} of {RATE * SECONDS:,} allocations were incomplete; "
        f"p50 {p50:.0f} ms, p99.9 {p999:.0f} ms."
    )
    return int(incomplete > 0 or snapshots == 0)


if __name__ == "__main__":
    sys.exit(main())
