"""Advertisers' `start` and `end`, and when the next of them comes.

A date stays a date, since it goes by the advertiser's time zone and that may change.
"""

import heapq
from collections.abc import Iterator
from datetime import date, timedelta

from msgspec import UNSET

from solver.inputs import time_zones
from solver.inputs.messages import Moment, Refusal, Update
from solver.market.state.time_zones import midnight_us
from solver.tables.terms import NEVER, Terms


class Flights:
    def __init__(self) -> None:
        self.given: dict[int, tuple[Moment | None, Moment | None]] = {}  # by number
        self._due: dict[int, int] = {}
        self._queue: list[tuple[int, int]] = []

    @property
    def next_us(self) -> int:
        return self._queue[0][0] if self._queue else NEVER

    def check(self, update: Update, zone: str) -> None:
        """Only within one message: an early `end` alone is a way to call a flight off."""
        if isinstance(update.start, int | str) and isinstance(update.end, int | str):
            start_us, end_us = _resolve(update.start, update.end, zone)
            if end_us <= start_us:
                raise Refusal("invalid_field", "end: must be later than start")

    def apply(self, number: int, update: Update, terms: Terms, zone: str, now_us: int) -> None:
        start, end = self.given.pop(number, (None, None))
        start = start if update.start is UNSET else update.start
        end = end if update.end is UNSET else update.end
        if (start, end) != (None, None):
            self.given[number] = start, end
        terms.start_us, terms.end_us = flight = _resolve(start, end, zone)
        due_us = min(time_us for time_us in (*flight, NEVER) if time_us > now_us)
        if due_us != self._due.pop(number, NEVER) and due_us != NEVER:
            heapq.heappush(self._queue, (due_us, number))
        if due_us != NEVER:
            self._due[number] = due_us

    def forget(self, number: int) -> None:
        self.given.pop(number, None)
        self._due.pop(number, None)

    def take_due(self, now_us: int) -> Iterator[int]:
        while self.next_us <= now_us:
            due_us, number = heapq.heappop(self._queue)
            if self._due.get(number) == due_us:
                yield number


def _resolve(start: Moment | None, end: Moment | None, zone: str) -> tuple[int, int]:
    if isinstance(start, str):
        start = midnight_us(date.fromisoformat(start), time_zones.load(zone))
    if isinstance(end, str):
        end = midnight_us(date.fromisoformat(end) + timedelta(days=1), time_zones.load(zone))
    return max(start or 0, 0), NEVER if end is None else end
