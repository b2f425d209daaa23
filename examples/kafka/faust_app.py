"""An ordinary Faust app beside a market: it pauses advertisers whose ads win and never earn.

usage: python faust_app.py worker --without-web

It keeps each advertiser's wins and spend in a table. Start it once a slotwise worker has made the
topics. The table is good for a rule like this one; for invoices use a ledger, as billing.py does.
"""

import os
from datetime import timedelta

import faust

BROKERS = os.environ.get("SLOTWISE_BROKER", "127.0.0.1:9092").split(",")
PREFIX = os.environ.get("SLOTWISE_PREFIX", "slotwise")
MAX_IDLE_WINS = int(os.environ.get("MAX_IDLE_WINS", "1000"))

app = faust.App(
    f"idle-ads-{PREFIX}",
    broker=[f"kafka://{broker}" for broker in BROKERS],
    topic_partitions=4,
    web_bind="127.0.0.1",
)


class Entry(faust.Record):
    """A win, or a charge or credit, of one advertiser. `id` is that of the record it came from."""

    id: str
    time: float
    advertiser: str
    amount_micros: int | None = None


class Totals(faust.Record):
    wins: int = 0
    idle_wins: int = 0  # since its last charge
    spend_micros: int = 0


allocations = app.topic(f"{PREFIX}.allocations", key_type=bytes)
charges = app.topic(f"{PREFIX}.charges", key_type=bytes)
advertisers = app.topic(f"{PREFIX}.advertisers")
# A table's key must always come from one partition, and slotwise and Faust hash keys differently.
# So both kinds of record pass through a topic of this app's own, keyed by advertiser.
entries = app.topic(f"{app.conf.id}-entries", key_type=str, value_type=Entry, internal=True)

totals = app.Table("totals", default=Totals, value_type=Totals)
# After a crash a record may come again. It has the same time, and so falls in the same window.
seen = app.Table("seen", default=bool).tumbling(timedelta(hours=1), expires=timedelta(days=1))
seen = seen.relative_to_field(Entry.time)


@app.agent(allocations)
async def read_allocations(stream):
    async for allocation in stream:
        for winner in allocation["winners"]:
            entry = Entry(allocation["id"], allocation["time"], winner["advertiser"])
            await entries.send(key=entry.advertiser, value=entry)


@app.agent(charges)
async def read_charges(stream):
    async for charge in stream:
        entry = Entry(charge["id"], charge["time"], charge["advertiser"], charge["amount_micros"])
        await entries.send(key=entry.advertiser, value=entry)


@app.agent(entries)
async def count(stream):
    async for entry in stream:
        name = f"{entry.id} {entry.advertiser}"
        if seen[name].value():
            continue
        seen[name] = True
        total = totals[entry.advertiser]
        if entry.amount_micros is None:
            total.wins += 1
            total.idle_wins += 1
        else:
            total.spend_micros += entry.amount_micros  # A credit is negative.
            total.idle_wins = 0
        if total.idle_wins >= MAX_IDLE_WINS:
            total.idle_wins = 0
            # A dict is sent as plain JSON. A `faust.Record` would gain a field, and be rejected.
            await advertisers.send(value={"id": entry.advertiser, "status": "paused"})
            print(f"paused {entry.advertiser}: {total.wins} wins, {total.spend_micros} micros")
        totals[entry.advertiser] = total


if __name__ == "__main__":
    app.main()
