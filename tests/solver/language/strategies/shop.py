"""A closed loop: seeded shoppers, who see what the engine shows them and click a while later."""

import heapq
import json
import random
from dataclasses import dataclass, field

from slotwise import Engine

HOUR, DAY = 3600, 86_400
MIDNIGHT = 20_717 * DAY  # a Monday

# Each is the traffic in the hours of a day, in any unit.
EVEN = [1] * 24
MARKETPLACE = [4, 2, 1.5, 1, 1, 1, 2, 4, 6, 10, 13, 14, 15, 15, 14, 14, 13, 13, 12, 11, 10, 9, 8, 6]


def open_hours(opens, closes):
    return [opens <= hour < closes for hour in range(24)]


@dataclass
class Day:
    """The price of each query, and what "me" was billed for each hour's auctions."""

    spent: list = field(default_factory=lambda: [0] * 24)
    clicks: int = 0
    prices: list = field(default_factory=list)

    def worst_hour(self, budget, traffic, less=0):
        """The most that an hour took, `less` an amount, over its share of a budget by traffic."""
        hours = zip(self.spent, traffic, strict=True)
        return max((spent - less) / budget * sum(traffic) / n for spent, n in hours if n)


class Shop:
    """One advertiser, "me", and one slot whose price is the query's floor."""

    def __init__(self, seed=0, click=1.0, delay=0, market=None):
        self.rng, self.click, self.delay = random.Random(seed), click, delay
        self.market = market or Engine()
        self.now, self.days, self._queries, self._due = 0, {}, 0, []

    def send(self, **message):
        raw = json.dumps(message | {"time": MIDNIGHT + self.now}).encode()
        outputs = [json.loads(line) for line in self.market.send_json(raw)]
        for output in outputs:
            assert output["type"] != "reject", output
            if output["type"] == "charge":
                day, hour = divmod(int(output["query_id"].split()[1]), 24)
                self.days[day].spent[hour] += output["amount_micros"] / 1e6
                self.days[day].clicks += output["amount_micros"] > 0
        return outputs

    def update(self, **fields):
        self.send(type="advertiser", id="me", **fields)

    def add(self, strategy, bid, **fields):
        keywords = [{"text": "boots", "bid": bid}]
        self.update(**{"strategy": strategy, "click": [self.click], "keywords": keywords} | fields)

    def later(self, seconds, **message):
        heapq.heappush(self._due, (self.now + seconds, self.rng.random(), message))

    def wait_until(self, seconds):
        while self._due and self._due[0][0] <= seconds:
            self.now, _, message = heapq.heappop(self._due)
            self.send(**message)
        self.now = seconds

    def query(self, price, text="boots", **fields):
        """The query's id if the ad will be clicked."""
        self._queries += 1
        hour = int(self.now // HOUR)
        day, id = self.days.setdefault(hour // 24, Day()), f"{self._queries} {hour}"
        day.prices.append(price)
        *_, page = self.send(type="query", id=id, text=text, slots=1, floor=price, **fields)
        if not page["winners"]:
            return None
        self.send(type="win", query_id=id)
        if self.rng.random() >= self.click:
            return None
        self.later(self.delay * self.rng.uniform(0.5, 1.5), type="click", query_id=id, slot=1)
        return id

    def run(self, until, queries_a_day, traffic=EVEN, price=lambda shop: 1):
        """Queries come at random, from now until then."""
        for hour in range(int(self.now // HOUR), until // HOUR):
            rate = queries_a_day * traffic[hour % 24] / sum(traffic) / HOUR
            time = hour * HOUR
            while rate and (time := time + self.rng.expovariate(rate)) < (hour + 1) * HOUR:
                self.wait_until(time)
                self.query(round(price(self), 4))
        self.wait_until(until)
        return list(self.days.values())

    def most_clicks(self, day, budget):
        """What hindsight could expect: the cheapest clicks of the day, until the budget is gone."""
        clicks = 0
        for price in sorted(day.prices):
            budget -= price * self.click
            clicks += self.click * (budget >= 0)
        return clicks
