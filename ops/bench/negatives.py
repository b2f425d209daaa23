"""An update of one advertiser's keywords, when many others share its negative keyword.

All run a program that steps, since only those are listed under their negatives. The markets take
turns, and a figure is the median of the turns' means.
"""

import random
import statistics
import time
from collections.abc import Iterator
from itertools import count, islice
from typing import Any

from msgspec.json import encode

from ops.bench.targets import Verdict
from slotwise import Engine

_UPDATES = 1000


def run(quick: bool) -> dict[str, Any]:
    sizes = (100, 2000) if quick else (1000, 100_000)
    turns = list(islice(zip(*map(_turns, sizes), strict=True), 1, 10))
    few, many = map(statistics.median, zip(*turns, strict=True))
    what = f"A keyword update, when {sizes[1]:,} share its negative, against {sizes[0]:,}"
    verdict = Verdict(what, many / few, "at most", 3)
    return {"few_us": few, "many_us": many, "targets": [verdict._asdict()]}


def _turns(size: int) -> Iterator[float]:
    engine, chance = Engine(), random.Random(1)

    def update(number: int, **fields: Any) -> bytes:
        row = {"text": f"word{chance.randrange(100)}", "bid": 1, "value": 2, "maxbid": 2}
        return encode({"type": "advertiser", "id": f"a{number}", "keywords": [row], **fields})

    program: dict[str, Any] = {"strategy": "equalize_roi", "params": {"targetSpendRate": 1}}
    program["negative_keywords"] = [{"text": "free"}]
    for number in range(size):
        assert not engine.send_json(update(number, **program))
    for turn in count(1):
        updates = [update(chance.randrange(size), time=turn) for _ in range(_UPDATES)]
        start = time.perf_counter()
        rejects = [engine.send_json(each) for each in updates]
        yield (time.perf_counter() - start) / _UPDATES * 1e6
        assert not any(rejects)
