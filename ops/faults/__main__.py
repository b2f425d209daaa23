"""`python -m ops.faults --seeds 10000` runs many seeds; `--first N --seeds 1` repeats one."""

import argparse
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from ops.faults.simulation import run_seed


def _outcome(seed: int) -> Counter[str] | str:
    try:
        return run_seed(seed)
    except AssertionError as error:
        return str(error)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m ops.faults", description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--seeds", type=int, default=200, help="how many seeds to run")
    parser.add_argument("--jobs", type=int, default=1, help="how many processes share them")
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.seeds)
    seen: Counter[str] = Counter()
    failed = 0
    with ProcessPoolExecutor(options.jobs) as pool:
        # A seed that runs alone fails with its traceback.
        outcomes = map(run_seed, seeds) if len(seeds) == 1 else pool.map(_outcome, seeds)
        for done, outcome in enumerate(outcomes, 1):
            if isinstance(outcome, str):
                failed += 1
                print(outcome, flush=True)
            else:
                seen += outcome
            if done % 500 == 0:
                print(f"{done:,} seeds run, {failed} failed", file=sys.stderr)
    for name, count in sorted(seen.items()):
        print(f"{count:>12,}  {name}")
    print(f"{options.seeds - failed} passed, {failed} failed")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
