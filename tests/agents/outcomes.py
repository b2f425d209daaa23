"""Outcomes for the learner's tests, and its rates as a market would hold them."""

import itertools
import json
import random

START = 1_790_000_000
_numbers = itertools.count()


def ad(advertiser, slot=1, text="boots", **more):
    return {"slot": slot, "advertiser": advertiser, "text": text, **more}


def outcome(kind, query, ads, time=START, **more):
    head = {"type": "outcome", "id": f"o{next(_numbers)}", "time": float(time), "kind": kind}
    return head | {"query_id": query, "ads": ads, **more}


def pages(chances, count, start=START, every=1, delay=0, purchase=0, purchase_delay=0, **fields):
    """Each advertiser alone on `count` pages, clicked at exactly its chance, in order of time."""
    found, bought = [], random.Random(1)
    for turn, (advertiser, chance) in itertools.product(range(count), chances.items()):
        query, ads, time = f"q{next(_numbers)}", [ad(advertiser, **fields)], start + turn * every
        found.append(outcome("win", query, ads, time))
        if int((turn + 1) * chance) > int(turn * chance):
            found.append(outcome("click", query, ads, time + delay))
            if bought.random() < purchase:
                found.append(outcome("purchase", query, ads, time + delay + purchase_delay))
    return in_order(found)


def in_order(outcomes):
    return sorted(outcomes, key=lambda one: one["time"])


def drive(learner, outcomes):
    """The rates that fall due."""
    rates = []
    for one in outcomes:
        learner.feed(json.dumps(one).encode())
        if learner.due:
            rates += learner.step()
    return rates


def in_force(rates, kind="click"):
    """Slot 1's rate by advertiser ("" for the default), and by (advertiser, text)."""
    held = {}
    for advertiser, raw in rates:
        message = json.loads(raw)
        assert message.get("advertiser", "") == advertiser
        rows = [((advertiser, row.get("text")), row) for row in message.get("keywords", ())]
        held |= {key: at[kind] for key, at in [(advertiser, message), *rows] if kind in at}
    return {k: v[0] if isinstance(v, list) else v for k, v in held.items() if v is not None}
