"""A limit on a rate, for the keys that are in other people's hands."""

import time


class Allowance:
    """So much a second. What is not used is saved up, as far as `most`."""

    def __init__(self, per_second: float, most: float) -> None:
        self.per_second, self.most = per_second, most
        self._left, self._at = most, time.monotonic()

    def has(self, count: float) -> bool:
        before, self._at = self._at, time.monotonic()
        self._left = min(self._left + (self._at - before) * self.per_second, self.most)
        return count <= self._left

    def use(self, count: float) -> None:
        """It may go into debt, for work whose cost shows only once it is done."""
        self._left -= count
