"""Input past a limit is refused under a memory cap, and ten times the input costs about ten times.

Times here are process time and their bounds are loose: they catch a cost that explodes, and leave
speed to the benchmarks.
"""

import json
import multiprocessing
import resource
import time
from pathlib import Path

import pytest

from slotwise import Engine, Reject

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("kernels")]

AD = {"type": "advertiser", "id": "a"}
QUERY = {"type": "query", "id": "q", "text": "x"}
ORDER = {"type": "order", "id": "o", "user": "u"}
TRIGGER = "CREATE TRIGGER t AFTER INSERT ON Query {{ UPDATE Keywords SET bid = {}; }}"
SPARE_BYTES = 200 << 20


def bidding_on(*formulas):
    return AD | {"keywords": [{"text": "x", "formula": formula, "bid": 1} for formula in formulas]}


def rows(first, last):
    return AD | {"set_keywords": [{"text": f"k{n}"} for n in range(first, last)]}


def subqueries(depth):
    expression = "1"
    for n in range(depth, 0, -1):
        outer = f"K{n - 1}" if n > 1 else "Keywords"
        expression = f"(SELECT SUM({expression}) FROM Keywords K{n} WHERE K{n}.bid < {outer}.bid)"
    return AD | {"program": TRIGGER.format(expression)}


def opening(field, filler):
    return json.dumps(QUERY)[:-1] + f', "{field}": ' + filler


# Each is a list of messages, of which only the last is refused.
PAST_THE_LIMIT = {
    "message": lambda: [QUERY | {"padding": "x" * 20_000_000}],
    "id": lambda: [AD | {"id": "x" * 900_000}],
    "query characters": lambda: [QUERY | {"text": "x" * 900_000}],
    "query words": lambda: [QUERY | {"text": "\ufdfa" * 2048}],
    "amount": lambda: [opening("floor", "9" * 900_000 + "}")],
    "exponent": lambda: [AD | {"budget": "1e999999999"}],
    "lists": lambda: [opening("ignored", "[" * 400_000 + "]" * 400_000 + "}")],
    "open objects": lambda: [opening("context", '{"a":' * 150_000)],
    "open string": lambda: [opening("ignored", "[" * 20 + "[]" * 20 + '"\\' * 400_000)],
    "unknown name": lambda: [AD | {"budget" * 150_000: 1}],
    "last of many rows": lambda: [AD | {"keywords": [{"text": "x"}] * 60_000 + [{"txet": 1}]}],
    "items": lambda: [ORDER | {"items": [{"product": "p", "amount": 1}] * 30_000}],
    "formula characters": lambda: [bidding_on("Click OR " * 90_000 + "Click")],
    "formula brackets": lambda: [bidding_on("(" * 1000 + "Click" + ")" * 1000)],
    "formula negations": lambda: [bidding_on("NOT " * 500 + "Click")],
    "formulas": lambda: [bidding_on("Click", *(f"Slot{n}" for n in range(1, 65)))],
    "many formulas": lambda: [
        bidding_on(*(f"Slot{n % 64 + 1} OR Slot{n // 64 % 64 + 1}" for n in range(4096)))
    ],
    "formula bytes": lambda: [bidding_on(*(f"Slot{n}" + " OR Click" * 220 for n in range(1, 6)))],
    "many long formulas": lambda: [
        bidding_on(*("Click OR " * n + "Shown" + " OR Slot1" * (220 - n) for n in range(220)))
    ],
    "keyword rows": lambda: [rows(n, n + 25_000) for n in range(0, 100_001, 25_000)],
    "program characters": lambda: [AD | {"program": TRIGGER.format("1 + " * 200_000 + "1")}],
    "program brackets": lambda: [AD | {"program": TRIGGER.format("(" * 9000 + "1" + ")" * 9000)}],
    "program signs": lambda: [AD | {"program": TRIGGER.format("- " * 9000 + "1")}],
    "program work": lambda: [rows(0, 300), subqueries(4)],
    "work once keywords grow": lambda: [rows(0, 2), subqueries(2), rows(0, 3000)],
}


def memory_bytes(field):
    status = Path("/proc/self/status").read_text()
    return int(status.split(f"{field}:")[1].split()[0]) << 10


def in_a_capped_process(function):
    """What `function` returns in a child that may take only `SPARE_BYTES` more than this one."""

    def child():
        cap = memory_bytes("VmSize") + SPARE_BYTES
        resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
        writer.send(function())

    reader, writer = multiprocessing.Pipe(duplex=False)
    process = multiprocessing.get_context("fork").Process(target=child)
    process.start()
    writer.close()
    try:
        assert reader.poll(300)
        return reader.recv()
    finally:
        process.kill()
        process.join()


@pytest.mark.parametrize("limit", PAST_THE_LIMIT)
def test_input_past_a_limit_is_refused_quickly_and_the_stream_goes_on(limit):
    *allowed, refused = PAST_THE_LIMIT[limit]()

    def attempt():
        engine = Engine()
        before = engine.send(*allowed)
        start = time.process_time()
        outputs = engine.send(refused)
        return before, outputs, time.process_time() - start, engine.send(bidding_on("Click"), QUERY)

    before, (reject,), seconds, (allocation,) = in_a_capped_process(attempt)
    assert before == []
    assert isinstance(reject, Reject) and len(reject.reason) < 1000
    assert seconds < 3
    assert allocation.query_id == "q"


def advertiser(number, **fields):
    keywords = [{"text": "x", "bid": 1 + number % 97}, {"text": f"k{number}", "bid": 1}]
    return AD | {"id": f"a{number}", "keywords": keywords} | fields


def visit(number):
    name = f"q{number}"
    return [QUERY | {"id": name, "time": number / 100}, {"type": "win", "query_id": name}]


def purchase(number):
    """All by one user, of one product."""
    name = f"q{number}"
    click = {"type": "click", "query_id": name, "slot": 1, "user": "u"}
    order = ORDER | {"id": name, "items": [{"product": "p", "amount": 1}]}
    return [QUERY | {"id": name, "time": number}, click, order]


GROWING = {
    "clicks and orders": lambda n: [
        AD | {"keywords": [{"text": "x", "product": "p", "bid": 1}]},
        *(message for i in range(n) for message in purchase(i)),
    ],
    "advertisers": lambda n: [*map(advertiser, range(n)), *visit(0)],
    "advertisers with programs": lambda n: [
        *(advertiser(i, strategy="equalize_roi", params={"targetSpendRate": 1}) for i in range(n)),
        *visit(1),
    ],
    "keywords in one message": lambda n: [rows(0, 2 * n), rows(0, 2 * n), *visit(0)],
    "negatives": lambda n: [advertiser(0, negative_keywords=rows(0, 2 * n)["set_keywords"]), QUERY],
    "removals": lambda n: [
        rows(0, 2 * n),
        AD | {"remove_keywords": rows(0, 2 * n)["set_keywords"]},
    ],
    "scores": lambda n: [rows(0, n), QUERY | {"keywords": {f"k{i}": 1 for i in range(n)}}],
    "updates": lambda n: [*map(advertiser, range(n)), *(advertiser(i, click=1) for i in range(n))],
    "open auctions": lambda n: [advertiser(0), *(m for i in range(n) for m in visit(i))],
    "rejects": lambda n: [AD | {"budgte": i} for i in range(n)],
}


@pytest.mark.parametrize("what", GROWING)
def test_ten_times_the_input_costs_about_ten_times_as_much(what):
    def cost(size):
        messages = [json.dumps(message).encode() for message in GROWING[what](size)]

        def attempt():
            engine, rejects = Engine(), 0
            memory, start = memory_bytes("VmRSS"), time.process_time()
            for message in messages:
                rejects += sum(b'"reject"' in line for line in engine.send_json(message))
            engine.finish()
            return time.process_time() - start, memory_bytes("VmRSS") - memory, rejects

        return in_a_capped_process(attempt)

    (seconds, grown, _), (more_seconds, more_grown, rejects) = cost(1000), cost(10_000)
    assert not rejects or what == "rejects"
    assert more_seconds < 30 * seconds + 0.1
    assert more_grown < 20 * grown + (16 << 20)
