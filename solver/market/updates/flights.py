"""Advertisers' `start` and `end`.

A date stays a date, since it goes by the advertiser's time zone and that may change.
"""

from datetime import date, timedelta

from msgspec import UNSET

from solver.inputs import time_zones
from solver.inputs.messages import Moment, Refusal, Update
from solver.market.state.time_zones import midnight_us
from solver.tables.terms import NEVER, Terms


class Flights:
    def __init__(self) -> None:
        self.given: dict[int, tuple[Moment | None, Moment | None]] = {}  # by number

    def check(self, update: Update, zone: str) -> None:
        """Only within one message: an early `end` alone is a way to call a flight off."""
        if isinstance(update.start, int | str) and isinstance(update.end, int | str):
            start_us, end_us = _resolve(update.start, update.end, zone)
            if end_us <= start_us:
                raise Refusal("invalid_field", "end: must be later than start")

    def apply(self, number: int, update: Update, terms: Terms, zone: str) -> None:
        start, end = self.given.pop(number, (None, None))
        start = start if update.start is UNSET else update.start
        end = end if update.end is UNSET else update.end
        if (start, end) != (None, None):
            self.given[number] = start, end
        terms.start_us, terms.end_us = _resolve(start, end, zone)


def _resolve(start: Moment | None, end: Moment | None, zone: str) -> tuple[int, int]:
    if isinstance(start, str):
        start = midnight_us(date.fromisoformat(start), time_zones.load(zone))
    if isinstance(end, str):
        end = midnight_us(date.fromisoformat(end) + timedelta(days=1), time_zones.load(zone))
    return max(start or 0, 0), NEVER if end is None else end
