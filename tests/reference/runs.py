"""Running a random market through the engine, and comparing what came out.

With SLOTWISE_CHECK_BOUNDS=1, the shards' invariants are checked after every message too.
A failure names its seed. SLOTWISE_TEST_SEEDS=600 tries ten times as many.
"""

import json
import os

from solver.native import CHECK_BOUNDS
from tests.reference.invariants import Inspector


def seeds(count):
    return range(max(count, count * int(os.environ.get("SLOTWISE_TEST_SEEDS", "60")) // 60))


def replay(pipeline, messages):
    """The outputs of each message, and lastly those of the end."""
    inspector, outputs = Inspector(pipeline) if CHECK_BOUNDS else None, []
    for message in messages:
        outputs.append(pipeline.feed(json.dumps(message).encode()))
        if inspector:
            inspector.check(with_caps=message["type"] not in ("advertiser", "campaign"))
    return [*outputs, pipeline.finish()]


def judged(judge, messages, outputs, seed):
    for message, lines in zip([*messages, None], outputs, strict=True):
        try:
            judge.check(message, [json.loads(line) for line in lines])
        except AssertionError as error:
            error.add_note(f"seed {seed}, at {message}, which gave {lines}")
            raise
    return judge.seen


def assert_same(messages, outputs, others, seed):
    for message, lines, other in zip([*messages, None], outputs, others, strict=True):
        assert lines == other, f"seed {seed}, at {message}"
