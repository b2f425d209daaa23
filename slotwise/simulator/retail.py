"""A market with everything in it: many keywords, all match types, budgets, and every kind of bid.

Of the advertisers 80% bid fixed amounts (a tenth of those on formulas), 15% run the ROI program, 4%
a monotone strategy and 1% a program that compounds its bids. Bids are whole cents and favour round
numbers, and many advertisers keep the default click rate, so ties are everywhere.

Each advertiser is drawn from a generator of its own. It can be drawn again at any time, which is
how updates and shoppers know about it without a table of the whole market.
"""

import math
import random
from collections.abc import Iterator
from functools import cached_property

from slotwise.simulator.catalog import PRODUCTS, TRADES, UNWANTED, Catalog
from slotwise.simulator.workload import (
    START,
    Message,
    Odds,
    Workload,
    advertiser_number,
    cents,
    declared_odds,
    rebid,
)

CATALOG_SIZE = 50_000
KEYWORDS_EACH = 10
_MATCHES = ("broad", "broad", "phrase", "exact")
_FORMULAS = ("Click AND Slot1", "Click AND (Slot1 OR Slot2)", "Purchase", "Click AND NOT Purchase")
_TIMEZONES = ("UTC", "Europe/Vienna", "America/New_York", "America/Los_Angeles", "Asia/Tokyo")

# It scales its own last bid, so it neither steps nor is monotone.
CREEPING_PROGRAM = """\
CREATE TRIGGER creep AFTER INSERT ON Query {
  UPDATE Keywords SET bid = LEAST(maxbid, bid * 1.002) WHERE relevance > 0;
  UPDATE Bids SET value =
    (SELECT MAX(K.bid * K.relevance) FROM Keywords K WHERE K.formula = Bids.formula);
}
CREATE TRIGGER relax AFTER INSERT ON Click {
  UPDATE Keywords SET bid = bid * backoff WHERE relevance > 0;
}"""


class Retail(Workload):
    default_update_every = 20
    reports_wins = True
    pause_seconds = 120.0

    @cached_property
    def catalog(self) -> Catalog:
        return Catalog(CATALOG_SIZE, self.chance("catalog"))

    @cached_property
    def _rates(self) -> dict[str, Message]:
        """The rates of those who have won so far."""
        return {}

    def advertisers(self) -> Iterator[Message]:
        for number in range(self.size):
            yield self._advertiser(number)

    def searches(self, chance: random.Random) -> Iterator[Message]:
        while True:
            yield {"text": self.catalog.search(chance), "slots": chance.randint(4, 8)}

    def odds(self, advertiser: str, slot: int) -> Odds:
        if advertiser not in self._rates:
            self._rates[advertiser] = _draw_rates(self._chance_of(advertiser_number(advertiser)))
        return declared_odds(self._rates[advertiser], slot)

    def change(self, chance: random.Random) -> Message:
        before = self._advertiser(chance.randrange(self.size))
        row = chance.choice(before["keywords"])
        key = {name: row[name] for name in ("text", "match", "formula") if name in row}
        kind = chance.random()
        change: Message = {"id": before["id"]}
        if kind < 0.55:
            change["set_keywords"] = [rebid(row, chance)]
        elif kind < 0.7:
            change["set_keywords"] = [{**row, "text": self.catalog.draw(chance, 1)[0]}]
        elif kind < 0.8:
            change["remove_keywords"] = [key]
        elif kind < 0.9 and (caps := [cap for cap in ("budget", "daily_budget") if cap in before]):
            change |= {cap: before[cap] * 2 for cap in caps}
        else:
            change["status"] = chance.choice(("paused", "active", "active"))
        return change

    def _chance_of(self, number: int) -> random.Random:
        return self.chance(f"advertiser {number}")

    def _advertiser(self, number: int) -> Message:
        chance = self._chance_of(number)
        rates = _draw_rates(chance)
        name = f"{chance.choice(PRODUCTS)}-{chance.choice(TRADES)}-{number}"
        advertiser: Message = {"type": "advertiser", "id": name, "time": START, **rates}
        usual_bid = chance.lognormvariate(math.log(0.6), 0.5)
        advertiser["keywords"] = [
            {"text": text, "match": chance.choice(_MATCHES), "bid": _draw_bid(chance, usual_bid)}
            for text in self.catalog.draw(chance, KEYWORDS_EACH)
        ]
        if chance.random() < 0.3:
            advertiser["negative_keywords"] = [{"text": t} for t in chance.sample(UNWANTED, 2)]
        if chance.random() < 0.3:
            advertiser["budget"] = _budget(chance) * 2
        if chance.random() < 0.6:
            advertiser |= {"daily_budget": _budget(chance), "timezone": chance.choice(_TIMEZONES)}
        _choose_bidding(advertiser, chance)
        return advertiser


def _draw_rates(chance: random.Random) -> Message:
    """The default click rate, one number, or a rate for each slot that falls at its own pace."""
    rates: Message = {"purchase": chance.choice((0.02, 0.05, 0.1, 0.2))}
    kind, top = chance.random(), chance.uniform(0.03, 0.15)
    if kind < 0.35:
        rates["click"] = round(top, 2)
    elif kind < 0.6:
        fall = chance.uniform(0.55, 0.85)
        rates["click"] = [round(top * fall**slot, 4) for slot in range(8)]
    return rates


def _choose_bidding(advertiser: Message, chance: random.Random) -> None:
    kind, rows = chance.random(), advertiser["keywords"]
    if kind < 0.08:
        for row in rows[::2]:
            row["formula"] = chance.choice(_FORMULAS)
            if row["formula"] == "Purchase":
                row["bid"] = cents(row["bid"] / advertiser["purchase"])
    if kind < 0.8:
        return
    for row in rows:
        row["maxbid"] = cents(row["bid"] * 1.5)
        row["value"] = cents(row["bid"] * chance.uniform(1.5, 3))
    if kind < 0.95:
        advertiser["strategy"] = "equalize_roi"
        target, step = round(chance.uniform(0.0001, 0.005), 5), chance.choice((0.01, 0.02, 0.05))
        advertiser["params"] = {"targetSpendRate": target, "step": step}
    elif kind < 0.965:
        advertiser |= {"strategy": "pace_budget", "daily_budget": _budget(chance)}
    elif kind < 0.98:
        advertiser["strategy"] = "target_return"
        advertiser["params"] = {"targetReturn": round(chance.uniform(1.5, 3), 1)}
    elif kind < 0.99:
        advertiser["strategy"] = "ramp"
        start, rise = _draw_bid(chance, 0.4), _draw_bid(chance, 1)
        advertiser["params"] = {"startBid": start, "risePerDay": rise}
    else:
        advertiser["program"] = CREEPING_PROGRAM
        advertiser["params"] = {"backoff": round(chance.uniform(0.8, 0.98), 2)}


def _draw_bid(chance: random.Random, usual: float) -> float:
    bid = usual * chance.uniform(0.6, 1.4)
    return cents(round(bid, 1) if chance.random() < 0.5 else bid)


def _budget(chance: random.Random) -> int:
    return chance.choice((5, 10, 10, 20, 25, 50, 100))
