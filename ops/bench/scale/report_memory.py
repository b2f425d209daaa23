"""Peak memory of `slotwise report` as its input grows: `python -m ops.bench.scale.report_memory`.

Made-up outputs of one day are piped to the command, so that ten million need no file. The revenue
in its CSV must equal the sum kept here.
"""

import csv
import os
import random
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path

import msgspec

from solver.inputs.limits import MICROS
from streams.messages import Allocation, Charge, Price, Winner

SIZES = (100_000, 1_000_000, 10_000_000)
ADVERTISERS = 10_000
REPEAT_SHARE = 0.02
_MIDNIGHT = 1_790_035_200


def outputs(records: int, chance: random.Random) -> Iterator[Allocation | Charge]:
    """Auctions of four winners in turn with their charges, which makes half of each."""
    for number in range(records // 2):
        time = _MIDNIGHT + round(86_400 * 2 * number / records, 3)
        prices = [Price("Click", chance.randrange(1, 3 * MICROS))]
        names = [f"a{chance.randrange(ADVERTISERS)}" for _ in range(4)]
        winners = [Winner(slot, name, 0.1, 0.1, prices) for slot, name in enumerate(names, 1)]
        id, query_id, amount = f"0-{number}", f"q{number}", prices[0].amount_micros
        yield Allocation(id, query_id, time, True, 4, "gsp", 0.4, [], winners)
        yield Charge(f"{id}-1", "charge", query_id, time, 1, names[0], "Click", amount)


def measure(records: int, folder: Path) -> tuple[float, float]:
    """Peak resident megabytes and CPU seconds."""
    chance, encode = random.Random(1), msgspec.json.encode
    command = [sys.executable, "-m", "slotwise", "report", "-", "--out", str(folder / "r.html")]
    revenue_micros = 0
    with subprocess.Popen(command, stdin=subprocess.PIPE, bufsize=1 << 16) as child:
        assert child.stdin
        for number in range(ADVERTISERS):
            update = {"type": "advertiser", "id": f"a{number}", "daily_budget": 1000}
            child.stdin.write(encode(update) + b"\n")
        for output in outputs(records, chance):
            copies = 2 if chance.random() < REPEAT_SHARE else 1
            child.stdin.write((encode(output) + b"\n") * copies)
            revenue_micros += output.amount_micros if isinstance(output, Charge) else 0
        child.stdin.close()
        _, _, usage = os.wait4(child.pid, 0)
    with (folder / "r.csv").open(encoding="utf-8-sig") as file:
        reported = sum(Decimal(row["spend"]) for row in csv.DictReader(file))
    assert reported * MICROS == revenue_micros, (reported, revenue_micros)
    return usage.ru_maxrss * 1024 / 1e6, usage.ru_utime + usage.ru_stime


if __name__ == "__main__":
    for size in map(int, sys.argv[1:]) if sys.argv[1:] else SIZES:
        with tempfile.TemporaryDirectory() as scratch:
            megabytes, seconds = measure(size, Path(scratch))
        print(f"{size:>12,} records {megabytes:6.0f} MB {seconds:7.1f} s of CPU", flush=True)
