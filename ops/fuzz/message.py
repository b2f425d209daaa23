"""Fuzz the message decoder and the file splitter.

    python -m ops.fuzz.message -max_total_time=600

Whatever the bytes, the decoder gives an input within the limits or a short refusal that can be
written out, the kernel that reads usual messages agrees with it, so do the ids that a reject would
name, and where a file is cut into chunks does not change its messages. Run it with
SLOTWISE_CHECK_BOUNDS=1.
"""

import json

import atheris
import msgspec

from ops.fuzz.corpus import fuzz

with atheris.instrument_imports(include=["streams", "solver"]):
    from solver.inputs.limits import MAX_AMOUNT_MICROS, MAX_BUDGET_MICROS
    from solver.inputs.messages import (
        Deposit,
        Event,
        Order,
        Product,
        Query,
        Refund,
        Refusal,
        Return,
        Update,
    )
    from streams.errors import UserError
    from streams.files.splitting import split_messages
    from streams.files.unpacking import as_utf8, decompressed
    from streams.messages import Kind, decode
    from streams.messages.inbound import MAX_ID_CHARACTERS
    from streams.messages.subjects import subject_in, subject_of

# After the others, which it imports too. Kernels cannot be instrumented.
from ops.fuzz.usual import check_usual

_KINDS: tuple[Kind | None, ...] = (None, "advertiser", "query", "event")
_ROW = {"text": "Café x", "match": "exact", "formula": "Click", "bid": "1.5", "maxbid": 2e0}
_SAMPLES = [
    {"type": "advertiser", "id": "a", "budget": 5, "daily_budget": "1e2", "timezone": "Asia/Tokyo"},
    {"type": "advertiser", "id": "a", "keywords": [_ROW | {"value": 0.1, "roi": 1, "click": [1]}]},
    {"id": "a", "set_keywords": [_ROW], "remove_keywords": [{"text": "x"}], "status": "paused"},
    {"id": "a", "negative_keywords": [{"text": "x"}], "click_when": [{"when": "x", "factor": 1}]},
    {"id": "a", "program": "x", "strategy": None, "params": {"a": 1, "b": "c", "d": True}},
    {"type": "query", "id": "q", "text": "a b", "slots": 2, "pricing": "vcg", "floor": "0.1"},
    {"id": "q", "keywords": {"A": 0.5}, "context": {"a": 1, "b": [{}]}, "explain": ["a"]},
    {"type": "click", "query_id": "q", "slot": 1, "time": "2026-12-31T23:59:60.5+01:00"},
    {"type": "refund", "id": "r", "advertiser": "a", "amount": "1.5", "slot": 1, "reason": "x"},
    {"type": "order", "id": "o", "user": 7, "items": [{"product": "p", "amount": 5.9}]},
    {"type": "purchase", "query_id": "q", "slot": 1, "amount": "2", "user": "u"},
    {"type": "query", "id": "q", "text": "a 1", "slots": 2, "pricing": "vcg", "floor": 0.1},
    {"type": "purchase", "query_id": "q", "advertiser": "a", "amount": 2.5, "time": 1790000000.5},
    {"type": "campaign", "advertiser": "a", "id": "c", "name": "C", "keywords": [{"product": "p"}]},
    {"type": "advertiser", "id": "a", "prepaid": True, "params": [], "end": "2027-02-28"},
    {"type": "product", "id": "p", "title": "Té", "categories": ["c"], "price": 1.5, "parent": "f"},
    {"id": "a", "keywords": [{"product": "p", "match": "auto"}]},
    {"id": "q", "text": "a", "min_quality": 0.5, "only_products": True},
    {"type": "deposit", "id": "d", "advertiser": "a", "amount": "-2.5"},
    {
        "type": "refund",
        "id": "r",
        "advertiser": "a",
        "amount": 1,
        "campaign": "c",
        "day": "2026-09-22",
    },
    {"type": "refund", "id": "r", "advertiser": "a", "amount": 1, "charge": "c", "charge_time": 1},
    {"type": "order", "id": "o", "user": "u", "items": [{"product": 5, "advertiser": "a"}, [], {}]},
    {"type": "order", "id": "o", "user": "u", "items": [], "placed": "2027-01-05T10:00:00Z"},
    {
        "type": "return",
        "id": "r",
        "order_id": "o",
        "user": 7,
        "items": [{"product": 5, "amount": 2}],
    },
    {"id": "q", "products": [501, None, "a"], "exclude": [7.0], "context": [], "keywords": []},
    {"type": "click", "query_id": "q", "slot": 1, "allocation_id": "0-1", "trusted": False},
    [{"type": "win", "query_id": 'q"', "advertiser": "a", "time": 1790000000.5}, {}],
]


def check_decoding(data: bytes, kind: Kind | None) -> None:
    named = subject_in(data, kind) if kind else {}
    try:
        message, time_us = decode(data, kind)
    except Refusal as refusal:
        assert refusal.reason.isprintable() and len(refusal.reason) < 2000
        refusal.reason.encode()
        return
    assert time_us is None or 0 <= time_us < 2**62
    # What is accepted must reach a shard unchanged.
    assert msgspec.msgpack.decode(msgspec.msgpack.encode(message), type=type(message)) == message
    assert not kind or subject_of(message).items() <= named.items()
    amounts: list[object] = []
    if isinstance(message, Query):
        amounts = [message.floor_micros]
    elif isinstance(message, Event | Refund):
        amounts = [message.amount_micros]
    elif isinstance(message, Product):
        amounts = [message.price_micros]
    elif isinstance(message, Deposit):
        amounts = [abs(message.amount_micros)]
    elif isinstance(message, Order | Return):
        amounts = [item.amount_micros for item in message.items or ()]
        assert all(len(item.product) <= MAX_ID_CHARACTERS for item in message.items or ())
    elif isinstance(message, Update):
        caps = message.budget_micros, message.daily_budget_micros
        assert all(0 <= cap <= MAX_BUDGET_MICROS for cap in caps if isinstance(cap, int))
        for row in [*(message.keywords or []), *(message.set_keywords or [])]:
            assert row.text or row.category or row.product
            amounts += [row.bid_micros, row.maxbid_micros, row.value_micros]
    assert all(0 <= a <= MAX_AMOUNT_MICROS for a in amounts if isinstance(a, int))


def split(data: bytes, size: int) -> list[tuple[int, bytes]] | None:
    chunks = (data[at : at + size] for at in range(0, len(data), size))
    try:
        batches = split_messages(as_utf8(decompressed(chunks, "file")))
        return [message for batch in batches for message in batch]
    except UserError:
        return None


def check(data: bytes) -> None:
    for kind in _KINDS:
        check_decoding(data, kind)
    check_usual(data)
    assert split(data, 1 + len(data) % 31) == split(data, 1 << 16)


if __name__ == "__main__":
    fuzz(check, map(json.dumps, _SAMPLES))
