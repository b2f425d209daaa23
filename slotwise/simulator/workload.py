"""A workload is a seeded market: its advertisers, then its traffic, as ordinary messages.

The same name, size and seed give the same messages, however often and in whatever order the
streams are read. Streams are lazy, so a market of millions never stands in memory as messages.
Advertisers, queries and updates each draw from a generator of their own: turning updates on does
not change the queries.
"""

import itertools
import random
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, ClassVar, NamedTuple

from solver.inputs.limits import DEFAULT_CLICK
from streams.messages import Winner

Message = dict[str, Any]

# Monday 5 January 2026, 00:00 UTC: a simulated day starts with fresh daily budgets.
START = 1_767_571_200
DAY_SECONDS = 86_400
_ROW_LISTS = ("keywords", "set_keywords")


class Odds(NamedTuple):
    """What shoppers do with one ad in one slot."""

    click: float
    purchase: float = 0.0
    purchase_without_click: float = 0.0


class Workload(ABC):
    default_rate: ClassVar[float] = 100.0
    default_update_every: ClassVar[int] = 0
    # A click implies its win, so a market that pays only for clicks need not report pages.
    reports_wins: bool = False
    # The mean time that a shopper takes over a click or a purchase.
    pause_seconds: float = 0.0
    # The days over which a simulation that is not live is spread, if not at the default rate.
    days: ClassVar[int] = 0

    def __init__(
        self, size: int, seed: int = 1, rate: float | None = None, update_every: int | None = None
    ) -> None:
        self.size = size
        self.seed = seed
        self.start: float = START
        self.rate = self.default_rate if rate is None else rate
        self.update_every = self.default_update_every if update_every is None else update_every

    @abstractmethod
    def advertisers(self) -> Iterator[Message]:
        """The messages that set the market up, all at the time `start`."""

    @abstractmethod
    def searches(self, chance: random.Random) -> Iterator[Message]:
        """The fields of one query after another, less type, id and time."""

    @abstractmethod
    def odds(self, advertiser: str, slot: int) -> Odds:
        """The rates that the advertiser declared for a slot, counted from 1."""

    def declared(self, winner: Winner) -> Odds:
        """The same for an ad, whose campaign may have rates of its own."""
        return self.odds(winner.advertiser, winner.slot)

    def true_odds(self, query_id: str, winner: Winner) -> Odds | None:
        """What shoppers really do with an ad, or None in a market where it is as declared."""
        return None

    def purchase(self, query_id: str, winner: Winner) -> Message:
        """How the shop reports that an ad has led to a sale."""
        return {"type": "purchase", "query_id": query_id, "slot": winner.slot}

    def returned(self, order: Message) -> Message | None:
        """The return that follows an order, if one does."""
        return None

    def change(self, chance: random.Random) -> Message | None:
        """One update, an advertiser's unless it has a `type`, or None if nothing changes."""
        return None

    def traffic(
        self, queries: int | None = None, id_prefix: str = "q", texts: Iterable[str] | None = None
    ) -> Iterator[Message]:
        """Queries, `rate` a second, with an update after every `update_every` of them.

        `texts` stand in for what the workload's own shoppers would search for, until they run out.
        """
        changes = self.chance("changes")
        searches = self.searches(self.chance("searches"))
        if texts is not None:
            searches = map(_searching_for, searches, texts)
        for number, search in enumerate(itertools.islice(searches, queries), 1):
            time = round(self.start + number / self.rate, 6)
            yield {"type": "query", "id": f"{id_prefix}{number}", "time": time, **search}
            due = self.update_every and number % self.update_every == 0
            if due and (change := self.change(changes)):
                yield {"type": "advertiser", "time": time, **change}

    def chance(self, purpose: str) -> random.Random:
        """A fresh generator that depends only on the seed and on what it is for."""
        return random.Random(f"{self.seed}/{purpose}")


class Undeclared(Workload):
    """Another workload, whose rates only the shoppers know. It is what learning is tried on."""

    reports_wins = True

    def __init__(self, market: Workload) -> None:
        super().__init__(market.size, market.seed, market.rate, market.update_every)
        self.start, self.pause_seconds, self._market = market.start, market.pause_seconds, market

    def advertisers(self) -> Iterator[Message]:
        return map(_without_rates, filter(declares, self._market.advertisers()))

    def searches(self, chance: random.Random) -> Iterator[Message]:
        return self._market.searches(chance)

    def traffic(
        self, queries: int | None = None, id_prefix: str = "q", texts: Iterable[str] | None = None
    ) -> Iterator[Message]:
        for message in self._market.traffic(queries, id_prefix, texts):
            yield message if message["type"] == "query" else _without_rates(message)

    def odds(self, advertiser: str, slot: int) -> Odds:
        return self._market.odds(advertiser, slot)

    def true_odds(self, query_id: str, winner: Winner) -> Odds:
        return self._market.true_odds(query_id, winner) or self._market.declared(winner)

    def purchase(self, query_id: str, winner: Winner) -> Message:
        return self._market.purchase(query_id, winner)

    def returned(self, order: Message) -> Message | None:
        return self._market.returned(order)


def declares(update: Message) -> bool:
    """Whether it is an advertiser's own message, and not a model's `rates` for it."""
    return update.get("type") != "rates"


def _without_rates(fields: Message) -> Message:
    return {
        name: list(map(_without_rates, value or ())) if name in _ROW_LISTS else value
        for name, value in fields.items()
        if name not in ("click", "purchase", "purchase_without_click")
    }


def _searching_for(own: Message, text: str) -> Message:
    kept = {name: value for name, value in own.items() if name not in ("categories", "products")}
    return kept | {"text": text}


def declared_odds(rates: Mapping[str, Any], slot: int) -> Odds:
    """What an advertiser's `click`, `purchase` and `purchase_without_click` say of one slot."""

    def in_slot(rate: float | list[float] | None) -> float:
        if isinstance(rate, list):
            return rate[slot - 1] if slot <= len(rate) else 0.0
        return rate or 0.0

    click = rates.get("click")
    if not isinstance(click, list):
        click = (DEFAULT_CLICK if click is None else click) / slot
    return Odds(
        in_slot(click), in_slot(rates.get("purchase")), in_slot(rates.get("purchase_without_click"))
    )


def rebid(row: Message, chance: random.Random) -> Message:
    bid = cents(row["bid"] * chance.uniform(0.7, 1.4))
    return row | {"bid": min(bid, row.get("maxbid", bid))}


def cents(amount: float) -> float:
    return max(round(float(amount), 2), 0.01)


def advertiser_id(number: int) -> str:
    return f"ad-{number:07}"


def advertiser_number(advertiser: str) -> int:
    """The number that ends a simulated id, or -1 for an id that has none."""
    digits = advertiser.rpartition("-")[2]
    return int(digits) if digits.isdecimal() else -1
