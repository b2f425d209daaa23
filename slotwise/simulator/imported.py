"""A market of the user's own advertisers.

Their messages pass through unchanged but for the time. Without a list of real queries, people
ask for the advertisers' keywords, categories and products, each row as often as any other.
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

from slotwise.simulator.workload import Message, Odds, Workload, declared_odds, declares
from solver.inputs.messages import Refusal, Update
from streams.errors import UserError
from streams.files import read_messages
from streams.messages import decode
from streams.messages.values import to_time_us

_CANDIDATES = 50
_EPOCH, _DAY_SECONDS = date(1970, 1, 1), 86_400


class Imported(Workload):
    reports_wins = True
    days = 1

    def __init__(self, updates: Iterable[Message], seed: int = 1) -> None:
        """`updates` are valid `advertiser` and `rates` messages. An advertiser may take several."""
        self._updates = list(updates)
        self._fields: dict[str, Message] = {}
        self.rows: list[Message] = []
        # An imported sheet has click rates for its rows only. Where the auction does not give a
        # row's rate away, their mean stands in for the advertiser's.
        rates: dict[str, list[float]] = defaultdict(list)
        for update in filter(declares, self._updates):
            self._fields.setdefault(update["id"], {}).update(update)
            self.rows += (rows := _rows(update))
            rates[update["id"]] += [r["click"] for r in rows if type(r.get("click")) is float]
        for id, own in rates.items():
            if own:
                self._fields[id].setdefault("click", fmean(own))
        super().__init__(len(self._fields), seed)

    def move_to_its_flights(self) -> date | None:
        """Choose the day on which most advertisers run, and return it unless it is the usual."""
        starts = sorted(_day(fields.get("start"), -math.inf) for fields in self._fields.values())
        ends = sorted(_day(fields.get("end"), math.inf) for fields in self._fields.values())
        usual = self.start // _DAY_SECONDS
        best = max(
            filter(math.isfinite, {usual, *starts, *ends}),
            key=lambda day: (bisect_right(starts, day) - bisect_left(ends, day), -abs(day - usual)),
        )
        self.start = int(best) * _DAY_SECONDS
        return None if best == usual else _EPOCH + timedelta(best)

    def advertisers(self) -> Iterator[Message]:
        for update in self._updates:
            yield {**update, "time": self.start}

    def searches(self, chance: random.Random) -> Iterator[Message]:
        listed = [row["product"] for row in self.rows if not _has_target(row)]
        while True:
            row = chance.choice(self.rows or [{"text": ""}])
            if row.get("text") is not None:
                yield {"text": row["text"]}
            elif row.get("category"):
                yield {"categories": [row["category"]]}
            else:
                others = chance.sample(listed, min(len(listed), _CANDIDATES - 1))
                yield {"products": list(dict.fromkeys([row["product"], *others]))}

    def odds(self, advertiser: str, slot: int) -> Odds:
        return declared_odds(self._fields.get(advertiser, {}), slot)


def _rows(update: Message) -> list[Message]:
    return [*(update.get("keywords") or ()), *(update.get("set_keywords") or ())]


def _has_target(row: Message) -> bool:
    return bool(row.get("text") or row.get("category"))


def _day(moment: float | str | None, otherwise: float) -> float:
    """Days since 1970, of a date or a time."""
    if moment is None:
        return otherwise
    if isinstance(moment, str) and re.fullmatch(r"\d{4}-\d\d-\d\d", moment):
        return (date.fromisoformat(moment) - _EPOCH).days
    return to_time_us(moment) // (_DAY_SECONDS * 10**6)


def read_advertisers(path: str) -> list[Message]:
    """The advertisers and rates of a message file. Its other messages are passed over."""
    updates: list[Message] = []
    for line, raw in read_messages(path):
        try:
            message, _ = decode(raw)
        except Refusal as refusal:
            hint = "" if updates else "; for a keyword sheet, run `slotwise import` first"
            raise UserError(f"{path}, line {line}: {refusal}{hint}") from None
        if isinstance(message, Update):
            updates.append(msgspec.json.decode(raw))
    if not any(map(declares, updates)):
        raise UserError(f"{path}: holds no advertiser message")
    return updates
