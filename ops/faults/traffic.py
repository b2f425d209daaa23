"""A small seeded market with all that makes billing hard, as a timetable of messages.

Events are drawn blind, so some name an empty slot, come twice, come late or outrun their query.
Budgets and wallets run out, are raised and are refunded. Users click again, and return what they
ordered. Every message's `time` is its arrival, so it means the same on either clock.
"""

from dataclasses import dataclass
from random import Random
from typing import Any

from ops.faults.broker import START_US

SECOND_US = 1_000_000
DURATION_US = 400 * SECOND_US
WINDOWS_US = (40 * SECOND_US, 55 * SECOND_US)
ATTRIBUTION_US = 100 * SECOND_US
RETURN_US = 90 * SECOND_US
QUERIES = 16
PROBES = 7
# What every router must be run with, whatever else it draws.
SETTINGS: dict[str, Any] = {
    "attribution_us": ATTRIBUTION_US,
    "return_us": RETURN_US,
    "repeat_click_us": 10 * DURATION_US,
    "outcomes": True,
}

FORMULAS = ("Click", "Click", "Purchase", "Shown", "Click AND NOT Purchase", "Shown AND NOT Click")
STEPPING = """CREATE TRIGGER climb AFTER INSERT ON Query {
  UPDATE Keywords SET bid = bid + 0.05 WHERE relevance > 0 AND bid < maxbid;
  UPDATE Bids SET value =
    (SELECT MAX(K.bid) FROM Keywords K WHERE K.relevance > 0 AND K.formula = Bids.formula);
}"""

Message = dict[str, Any]


@dataclass
class Sent:
    """A message, and once it is published its place. Bytes and None are not valid."""

    at_us: int
    topic: str
    message: Message | bytes | None
    partition: int = -1
    offset: int = -1


def draw_traffic(random: Random) -> list[Sent]:
    # Each restore compiles the program again, which doubles the cost of a seed.
    programs = random.random() < 0.25
    timetable = [Sent(0, "advertisers", _advertiser(random, name, programs)) for name in "abcde"]
    timetable += _money(random, timetable) + _counters(random) + _shopping(random)
    timetable += _sellers(random, programs)
    for number in range(QUERIES):
        at_us = random.randrange(5 * SECOND_US, DURATION_US - 60 * SECOND_US)
        timetable += _auction(random, f"q{number}", at_us)
    # An id that comes back after its window, and one that comes back within it.
    timetable += _auction(random, "again", 20 * SECOND_US)
    timetable += _auction(random, "again", random.randrange(230, 330) * SECOND_US)
    at_us = random.randrange(DURATION_US // 2)
    timetable += _auction(random, "twice", at_us)
    again_us = at_us + random.randrange(3 * SECOND_US)
    timetable.append(Sent(again_us, "queries", {"id": "twice", "text": "shoes"}))
    for topic in ("advertisers", "queries", "events"):
        timetable.append(Sent(random.randrange(DURATION_US), topic, random.choice([b"{", None])))
    timetable.sort(key=lambda sent: sent.at_us)
    for order, sent in enumerate(timetable):
        sent.at_us += START_US + 1000 * order  # No two at once.
    return timetable


def _advertiser(random: Random, name: str, programs: bool) -> Message:
    formulas = sorted(set(random.sample(FORMULAS, 2)))
    rows = [
        {"text": "shoes", "formula": formula, "bid": random.randint(5, 40) / 10, "maxbid": 5}
        for formula in formulas
    ]
    message: Message = {"id": name, "click": [0.5, 0.4, 0.2], "purchase": 0.3, "keywords": rows}
    if cap := random.choice(["budget", "budget", "daily_budget", None]):
        message[cap] = random.randint(4, 12)
    flavour = random.random()
    if programs and flavour > 0.5:
        message["program"] = STEPPING
    elif flavour < 0.15:
        message["heavyweight"] = True
    elif flavour < 0.3:
        message["click_when"] = [{"when": "Heavy1", "factor": 0.5}]
    return message


def _money(random: Random, advertisers: list[Sent]) -> list[Sent]:
    """Changes that race with bookings, and that each copy may see on another side of one."""
    messages: list[Message] = []
    for sent in random.sample(advertisers, 2):
        assert isinstance(sent.message, dict)
        caps = sent.message.keys() & {"budget", "daily_budget"}
        messages += [{"id": sent.message["id"], cap: sent.message[cap] + 3} for cap in caps]
    for number in range(3):
        refund = {"type": "refund", "id": f"r{number}", "advertiser": random.choice("abcde")}
        messages += [refund | {"amount": random.randint(1, 30) / 10}] * random.randint(1, 2)
    return [Sent(random.randrange(1, DURATION_US), "advertisers", each) for each in messages]


def _sellers(random: Random, programs: bool) -> list[Sent]:
    """Each has two campaigns for shoes. `v` has a wallet, and `w` caps at both levels."""
    timetable = _wallet(random, "v")
    timetable.append(Sent(0, "advertisers", {"id": "w", "budget": random.randint(4, 12)}))
    for seller, name in ("v", "one"), ("v", "two"), ("w", "one"), ("w", "two"):
        campaign = _advertiser(random, name, programs) | {"type": "campaign", "advertiser": seller}
        campaign.pop("heavyweight", None)
        timetable.append(Sent(0, "advertisers", campaign))
    refund = {"type": "refund", "id": "r", "advertiser": "v", "campaign": "one", "amount": 0.5}
    return [*timetable, Sent(random.randrange(1, DURATION_US), "advertisers", refund)]


def _wallet(random: Random, seller: str) -> list[Sent]:
    """Deposits race with bookings, and one that takes money out may find too little."""
    timetable = [Sent(0, "advertisers", {"id": seller, "prepaid": True})]
    for number, amount in enumerate([random.randint(5, 15), 4, -3]):
        deposit = {"type": "deposit", "id": f"d{number}", "advertiser": seller, "amount": amount}
        for _ in range(random.randint(1, 2)):
            timetable.append(Sent(number and random.randrange(DURATION_US), "advertisers", deposit))
    return timetable


def _counters(random: Random) -> list[Sent]:
    """Advertisers whose last update shows in the price of a keyword that is theirs alone."""
    updates = []
    for bid in range(1, 9):
        name = random.choice(["x", "y", "z"])
        row = {"text": name, "bid": bid, "formula": random.choice(["Click"] * 7 + ["Clack"])}
        at_us = random.randrange(DURATION_US)
        updates.append(Sent(at_us, "advertisers", {"id": name, "keywords": [row]}))
    return updates


def _shopping(random: Random) -> list[Sent]:
    """Two products and a few users, whose orders come before, between and long after clicks."""
    timetable = []
    for product in "TU":
        rows = [
            {"text": "tents", "product": product, "formula": formula, "bid": random.randint(2, 9)}
            for formula in ("Purchase", "Click AND NOT Purchase")
        ]
        campaign = {"type": "campaign", "advertiser": product, "id": "tents", "keywords": rows}
        timetable += _wallet(random, product)
        timetable.append(Sent(0, "advertisers", campaign | {"click": 0.5, "purchase": 0.5}))
    users: list[str | int] = ["ann", "bo", 7]
    for number in range(6):
        at_us, user = random.randrange(DURATION_US - 100 * SECOND_US), random.choice(users)
        query: Message = {"id": f"s{number}", "text": "tents", "user": user}
        timetable.append(Sent(at_us, "queries", query))
        for slot in random.sample([1, 2], random.randint(1, 2)):
            event = {"type": "click", "query_id": query["id"], "slot": slot}
            kinds = [{"user": random.choice([None, None, *users])}]
            kinds += [{"type": "purchase", "amount": 5}] * (random.random() < 0.1)
            for kind in kinds:
                event_us = at_us + random.randrange(1, 39 * SECOND_US)
                timetable.append(Sent(event_us, "events", event | kind))
        items = [{"product": random.choice("TUV"), "amount": 10 + at} for at in range(2)]
        order = {"type": "order", "id": f"o{number}", "user": user, "items": items}
        order_us = max(at_us + random.randrange(-70 * SECOND_US, 150 * SECOND_US), 0)
        timetable.append(Sent(order_us, "events", order))
        if number < 3:
            timetable.append(Sent(order_us + random.randrange(90 * SECOND_US), "events", order))
        else:
            timetable += _returns(random, order, order_us)
    return timetable


def _returns(random: Random, order: Message, order_us: int) -> list[Sent]:
    """Of all of it or of a part; some come twice, some late, and some before their order."""
    timetable = []
    for number in range(random.randint(1, 2)):
        returned = {"type": "return", "id": f"{order['id']}/{number}", "order_id": order["id"]}
        returned["user"] = order["user"]
        if random.random() < 0.5:
            amount = random.choice([{}, {"amount": 6}])
            returned["items"] = [{"product": order["items"][0]["product"], **amount}]
        at_us = max(order_us + random.randrange(-80 * SECOND_US, 110 * SECOND_US), 0)
        for _ in range(random.randint(1, 2)):
            timetable.append(Sent(at_us + random.randrange(5 * SECOND_US), "events", returned))
    return timetable


def _auction(random: Random, query_id: str, at_us: int) -> list[Sent]:
    query: Message = {"id": query_id, "text": "shoes"}
    if random.random() < 0.1:
        query["explain"] = ["a", "nobody"]
    if query_id.startswith("q") and random.random() < 0.06:
        query["time"] = "soon"
    if query_id.startswith("q") and random.random() < 0.5:
        query["user"] = random.choice(["ann", "bo"])
    timetable = [Sent(at_us, "queries", query)]
    for _ in range(random.randint(1, 5)):
        event: Message = {"type": random.choice(["win", "click", "click", "purchase"])}
        event["query_id"] = query_id
        if random.random() < 0.15:
            event["advertiser"] = random.choice("abcdevw")
        elif event["type"] != "win" or random.random() < 0.5:
            event["slot"] = random.randint(1, 3)
        earliest, latest = random.choice([(0, 5), (0, 39), (0, 39), (30, 70), (-70, 0)])
        delay_us = random.randrange(earliest * SECOND_US, latest * SECOND_US)
        timetable.append(Sent(max(0, at_us + delay_us), "events", event))
    return timetable


def probes(at_us: int) -> list[Sent]:
    """Queries for the end of a run, when all is billed. There are enough to reach every copy."""
    queries: list[Message] = [
        {"id": f"probe {name} {number}", "text": name, "pricing": "first"}
        for name in "xyz"
        for number in range(PROBES)
    ]
    queries += [
        {"id": f"census {number}", "text": "shoes tents", "explain": [*"abcdevwTU"]}
        for number in range(PROBES)
    ]
    return [Sent(at_us + order, "queries", query) for order, query in enumerate(queries)]
