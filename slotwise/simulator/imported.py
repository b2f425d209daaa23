"""A market of the user's own advertisers.

Their messages pass through unchanged but for the time. Without a list of real queries, people
ask for the advertisers' keywords, categories and products, each row as often as any other. An auto
row is searched for by two neighbouring words of its product's title.
"""

import math
import random
import re
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import date, timedelta
from statistics import fmean

import msgspec

from slotwise.simulator.workload import DAY_SECONDS, Message, Odds, Workload, declared_odds
from solver.inputs.messages import Deposit, Product, Refusal, Update
from solver.inputs.time_zones import EPOCH
from streams.errors import UserError
from streams.files import read_messages
from streams.messages import Winner, decode
from streams.messages.values import to_time_us

_CANDIDATES = 50

Bidder = tuple[str, str | None]  # an advertiser, and perhaps one of its campaigns


class Imported(Workload):
    reports_wins = True
    days = 1

    def __init__(self, updates: Iterable[Message], seed: int = 1) -> None:
        """`updates` are valid messages of the `advertisers` topic, but for refunds."""
        self._updates = list(updates)
        self._fields: dict[Bidder, Message] = {}
        self.rows: list[Message] = []
        # An imported sheet has click rates for its rows only. Where the auction does not give a
        # row's rate away, their mean stands in for the bidder's.
        rates: dict[Bidder, list[float]] = defaultdict(list)
        for update in self._updates:
            if bidder := _bidder(update):
                self._fields.setdefault(bidder, {}).update(update)
                self.rows += (rows := _rows(update))
                rates[bidder] += [r["click"] for r in rows if type(r.get("click")) is float]
        for bidder, own in rates.items():
            if own:
                self._fields[bidder].setdefault("click", fmean(own))
        super().__init__(sum(campaign is None for _, campaign in self._fields), seed)

    def move_to_its_flights(self) -> date | None:
        """Choose the day on which most bidders run, and return it unless it is the usual."""
        starts = sorted(_day(fields.get("start"), -math.inf) for fields in self._fields.values())
        ends = sorted(_day(fields.get("end"), math.inf) for fields in self._fields.values())
        usual = self.start // DAY_SECONDS
        best = max(
            filter(math.isfinite, {usual, *starts, *ends}),
            key=lambda day: (bisect_right(starts, day) - bisect_left(ends, day), -abs(day - usual)),
        )
        self.start = int(best) * DAY_SECONDS
        return None if best == usual else EPOCH + timedelta(best)

    def advertisers(self) -> Iterator[Message]:
        for update in self._updates:
            yield {**update, "time": self.start}

    def searches(self, chance: random.Random) -> Iterator[Message]:
        listed = [row["product"] for row in self.rows if not _has_target(row)]
        products = (update for update in self._updates if update.get("type") == "product")
        titles = {each["id"]: each["title"].split() for each in products if each.get("title")}
        while True:
            row = chance.choice(self.rows or [{"text": ""}])
            if row.get("text") is not None:
                yield {"text": row["text"]}
            elif row.get("category"):
                yield {"categories": [row["category"]]}
            elif row.get("match") == "auto" and (words := titles.get(row["product"])):
                at = chance.randrange(max(len(words) - 1, 1))
                yield {"text": " ".join(words[at : at + 2])}
            else:
                others = chance.sample(listed, min(len(listed), _CANDIDATES - 1))
                yield {"products": list(dict.fromkeys([row["product"], *others]))}

    def odds(self, advertiser: str, slot: int) -> Odds:
        return declared_odds(self._fields.get((advertiser, None), {}), slot)

    def declared(self, winner: Winner) -> Odds:
        sellers, own = (
            self._fields.get((winner.advertiser, c), {}) for c in (None, winner.campaign)
        )
        return declared_odds(sellers | own, winner.slot)


def _bidder(update: Message) -> Bidder | None:
    kind = update.get("type", "advertiser")
    if kind == "campaign":
        return update["advertiser"], update["id"]
    return (update["id"], None) if kind == "advertiser" else None


def _rows(update: Message) -> list[Message]:
    return [*(update.get("keywords") or ()), *(update.get("set_keywords") or ())]


def _has_target(row: Message) -> bool:
    return bool(row.get("text") or row.get("category"))


def _day(moment: float | str | None, otherwise: float) -> float:
    """Days since 1970, of a date or a time."""
    if moment is None:
        return otherwise
    if isinstance(moment, str) and re.fullmatch(r"\d{4}-\d\d-\d\d", moment):
        return (date.fromisoformat(moment) - EPOCH).days
    return to_time_us(moment) // (DAY_SECONDS * 10**6)


def read_advertisers(path: str) -> list[Message]:
    """The products, advertisers, campaigns, deposits and rates among a file's messages."""
    updates: list[Message] = []
    for line, raw in read_messages(path):
        try:
            message, _ = decode(raw)
        except Refusal as refusal:
            hint = "" if updates else "; for a keyword sheet, run `slotwise import` first"
            raise UserError(f"{path}, line {line}: {refusal}{hint}") from None
        if isinstance(message, Update | Deposit | Product):
            updates.append(msgspec.json.decode(raw))
    if not any(map(_bidder, updates)):
        raise UserError(f"{path}: holds no advertiser message")
    return updates
