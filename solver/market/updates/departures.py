"""When removed advertisers and campaigns are forgotten. Until then their ads can be billed."""

import heapq
from collections.abc import Iterator

from solver.market.money.accounts import stays_until
from solver.market.state.store import Tables
from solver.tables.terms import NEVER


class Departures:
    def __init__(self, tables: Tables) -> None:
        self._tables = tables
        self.due: dict[int, int] = {}  # by number
        self._queue: list[tuple[int, int]] = []

    @property
    def next_us(self) -> int:
        return self._queue[0][0] if self._queue else NEVER

    def add(self, number: int, time_us: int) -> None:
        """Removing it again does not put this off."""
        if self.due.setdefault(number, time_us) == time_us:
            heapq.heappush(self._queue, (time_us, number))

    def cancel(self, number: int) -> None:
        self.due.pop(number, None)

    def is_gone(self, number: int, then_us: int) -> bool:
        return number in self.due and self._leaves_at(number, then_us) <= then_us

    def take_due(self, now_us: int) -> Iterator[int]:
        while self.next_us <= now_us:
            time_us, number = heapq.heappop(self._queue)
            if self.due.get(number) == time_us:
                time_us = self._leaves_at(number, now_us)
                del self.due[number]
                if time_us <= now_us:
                    yield number
                else:
                    self.add(number, time_us)

    def _leaves_at(self, number: int, by_us: int) -> int:
        """Its account may put that off. Past `by_us`, this is only when to look again."""
        account, time_us = self._tables.advertisers[number].account, self.due[number]
        while time_us <= by_us and (later_us := stays_until(account, time_us)) > time_us:
            time_us = later_us
        return time_us
