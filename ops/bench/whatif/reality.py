"""What really happens: `marketplace`, played out in full with the simulator's own shoppers.

They know each product's true chances, pause, order days later, return things and click in sprees.
Whether one clicks depends only on its visit and the product, so that two plays differ by their
change and not by luck. `slotwise whatif` knows none of those draws.
"""

import asyncio
import itertools
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from agents.embedded import Pipeline
from agents.settings import Settings
from slotwise.serve.local.folder import Folder
from slotwise.serve.local.sampling import Sampler
from slotwise.simulator import Message
from slotwise.simulator.embedded import play
from slotwise.simulator.marketplace import REPEAT_CLICK_SECONDS, Marketplace
from slotwise.simulator.shop import visit_number
from slotwise.simulator.workload import Odds, advertiser_number
from solver.inputs.limits import MICROS
from solver.inputs.messages import Query
from streams.messages import Allocation, Winner, decode
from streams.messages.outbound import Charge, Output

DAY = 86_400
SETTINGS = Settings(repeat_click_us=REPEAT_CLICK_SECONDS * MICROS)
_KINDS: list[tuple[str, Message, Message]] = [
    ("bid 2", {"bid": 2}, {}),
    ("bid 3, budget 300", {"bid": 3}, {"daily_budget": 300}),
    ("target return 2", {}, {"strategy": "target_return", "params": {"targetReturn": 2}}),
    ("bid 3, paced budget 300", {"bid": 3}, {"daily_budget": 300, "strategy": "pace_budget"}),
    ("bid 1.5", {"bid": 1.5}, {}),
]

_read = msgspec.json.Decoder(Output).decode


class World(Marketplace):
    """Its advertisers are sent as traffic, so that a play can go on from a snapshot."""

    def __init__(self, sellers: int, queries_a_day: int, seed: int) -> None:
        super().__init__(sellers, seed, queries_a_day / DAY)
        self.queries_a_day = queries_a_day
        self.opening: list[Message] = [it | {"time": self.start} for it in super().advertisers()]

    def advertisers(self) -> Iterator[Message]:
        return iter(())

    def true_odds(self, query_id: str, winner: Winner) -> Odds:
        odds = super().true_odds(query_id, winner)
        key = self.seed, visit_number(query_id) * 0.1, advertiser_number(winner.product or "")
        luck = hash(key) * 0x9E3779B97F4A7C15 % 2**64 / 2**64
        return Odds(float(luck < odds.click), float(luck < odds.click * odds.purchase))

    def true_rates(self) -> Iterator[Message]:
        click, purchase = self.products.click, self.products.purchase
        for message in self.opening:
            if message["type"] == "campaign":
                rows = []
                for row in message["keywords"]:
                    number = advertiser_number(row["product"])
                    named = {
                        k: row[k] for k in ("text", "match", "category", "product") if k in row
                    }
                    rows.append(
                        named | {"click": float(click[number]), "purchase": float(purchase[number])}
                    )
                whose = {"advertiser": message["advertiser"], "time": self.start}
                yield {"type": "rates", "keywords": rows} | whose

    def new_campaigns(self, count: int) -> list[Message]:
        """Of the two largest sellers, for all their products, with high bids of several kinds."""
        accounts = [each for each in self.opening if each["type"] == "advertiser"]
        sellers = [each["id"] for each in accounts if "daily_budget" not in each]
        sellers.sort(key=lambda id: -len(self._owned(advertiser_number(id))))
        campaigns = []
        for at, (name, bid, fields) in enumerate(itertools.islice(itertools.cycle(_KINDS), count)):
            seller = sellers[at % 2]
            owned = self._owned(advertiser_number(seller))
            rows = [{"product": self.product_id(n), "match": "auto", **bid} for n in owned]
            named = {"id": "new", "advertiser": seller, "name": f"{len(rows)} products, {name}"}
            campaigns.append({"type": "campaign", **named, "keywords": rows, **fields})
        return campaigns

    def days_of_traffic(self, count: int) -> list[list[Message]]:
        days: list[list[Message]] = [[] for _ in range(count)]
        for message in self.traffic(count * self.queries_a_day - 1):
            days[int(message["time"] - self.start) // DAY].append(message)
        return days


@dataclass
class Played:
    revenue_micros: int = 0
    """For the ads of this play, whenever they were billed."""
    clicks: Counter[tuple[str, str | None]] = field(default_factory=Counter)
    """By campaign, without repeated ones."""
    messages: list[Message] = field(default_factory=list)


def at_floor(traffic: Iterable[Message], floor: float) -> Iterator[Message]:
    return (each | {"floor": floor} if each["type"] == "query" else each for each in traffic)


def play_out(
    world: World, market: Pipeline, traffic: Iterable[Message], linger_seconds: float = 30 * DAY
) -> Played:
    played, pages = Played(), dict[str, list[Winner]]()
    for message, outputs in play(market.feed, world, traffic, linger_seconds):
        played.messages.append(message)
        for output in map(_read, outputs):
            if isinstance(output, Allocation):
                pages[output.query_id] = output.winners
            elif isinstance(output, Charge) and output.query_id in pages:
                played.revenue_micros += output.amount_micros
                played.clicks[output.advertiser, output.campaign] -= output.reason == "repeat_click"
        if message["type"] == "click":
            [ad] = (ad for ad in pages[message["query_id"]] if ad.slot == message["slot"])
            played.clicks[ad.advertiser, ad.campaign] += 1
    return played


def write_folder(path: Path, market: Pipeline, day: list[Message], most_sampled: int) -> None:
    """As a server would have left it after this day."""
    sampler = Sampler(path, market.settings, most_sampled)
    for message in day:
        query, time_us = decode(msgspec.json.encode(message))
        if isinstance(query, Query) and time_us:
            sampler.add(query, time_us)
    with Folder(path, market.settings) as folder:
        folder.begin_writing(folder.load())
        folder.save(1, market.snapshot())
        folder.mark(replace(folder.checkpoint, turn=1))
    asyncio.run(sampler.save())


class Pair(NamedTuple):
    """A figure of `slotwise whatif`, and the one that it is held against."""

    what: str
    said: float
    real: float

    @property
    def error(self) -> float:
        """In percent."""
        return 100 * (self.said / self.real - 1)
