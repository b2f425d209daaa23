"""Seeded entries, and the plainest way to total them."""

import json
import random
from collections import Counter, defaultdict
from datetime import date, timedelta

from solver.inputs import measures as m

FIRST_DAY = (date(2027, 1, 25) - date(1970, 1, 1)).days
SPLITS = ("day", "advertiser", "campaign", "product", "keyword", "search")
SELLERS = ["a", "B", "é", "Z'; DROP TABLE history_days; --", "%s ? \\", "=1+1", "🥾" * 256]
# Too long for a row of PostgreSQL's index, even compressed.
LONG = "".join(chr(0x4E00 + random.Random(n).randrange(20_000)) for n in range(2048))
SEARCHES = ["", "boots", " Red  BOOTS", "red boots", 'a,"b"\n', "nul\0", "Straße", LONG]
COLUMNS = {m.IMPRESSIONS: "impressions", m.CLICKS: "clicks", m.REPEAT_CLICKS: "repeat_clicks"}
COLUMNS |= {m.ORDERS: "orders", m.REVENUE: "revenue_micros"}


def entries(seed, count, days=12):
    chance, made = random.Random(seed), []
    for _ in range(count):
        measure = chance.choice([m.IMPRESSIONS] * 12 + list(range(m.COUNT)))
        names = [
            chance.choice(each)
            for each in (["", "winter"], ["", "p1", "P2"], ["", "boot"], SEARCHES)
        ]
        amount = chance.randrange(1, 10**15) // 1000 if measure >= m.REVENUE else 1
        if measure in (m.REVENUE, m.DEPOSITS, m.FROM_WALLET):
            amount *= chance.choice([1, 1, -1])
        made.append(
            [[FIRST_DAY + chance.randrange(days), chance.choice(SELLERS), *names], measure, amount]
        )
    return made


def lines(some):
    return "".join(json.dumps(entry) + "\n" for entry in some).encode()


def named(key):
    row = dict(zip(SPLITS, key, strict=True))
    row["day"] = str(date(1970, 1, 1) + timedelta(row["day"]))
    row["search"] = " ".join(row["search"].casefold().split()).replace("\0", "\ufffd")
    return row


def totals(some, by, keep=lambda row: True, rename=lambda row: row):
    sums = defaultdict(Counter)
    for key, measure, amount in some:
        if keep(row := rename(named(key))):
            counter = sums[tuple(row[split] for split in by)]
            if measure in COLUMNS:
                counter[COLUMNS[measure]] += amount
            elif measure < m.DEPOSITS:
                counter["spend_micros"] += amount if measure == m.CHARGES else -amount
    return [
        dict(zip(by, key, strict=True))
        | {c: counter[c] for c in (*COLUMNS.values(), "spend_micros")}
        for key, counter in sorted(sums.items())
        if any(counter.values())
    ]
