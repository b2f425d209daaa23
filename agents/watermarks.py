"""A solver's sense of time, made only of what its inbox says.

Input partitions are routed at their own pace, so the time of the newest item proves nothing about
what is still to come. Windows close by the *horizon*: a time that every queries and events
partition has passed. A router that is down holds the horizon back, which delays the charges of
closing windows and loses none.
"""

from typing import Self

from msgspec import Struct

from streams.clock import LEAP_US
from streams.inbox import Routed

MAX_ADVANCES = 1024
# One producer's records can reach two topics this far out of order.
DISORDER_US = 1_000_000


class Watermarks(Struct):
    wall_us: int = 0
    """The broker's clock, by the timestamps of the inbox's records. Deadlines go by it."""
    horizon_us: int = 0
    latest_us: int = 0
    """The greatest message time seen."""
    partitions: dict[str, int] = {}
    passed: dict[str, dict[int, int]] = {}
    """By topic and partition, the arrival time up to which it has been routed."""
    advances: list[tuple[int, int]] = []
    """When a message arrived and to where it moved the clock, until the horizon follows."""

    @classmethod
    def succeeding(cls, old: list[Self]) -> Self:
        """For a solver after a resharding, which has yet to hear from any router."""
        wall_us, latest_us = max(each.wall_us for each in old), max(each.latest_us for each in old)
        horizon_us = min(each.horizon_us for each in old)
        advances = [(wall_us, latest_us)] if latest_us > horizon_us else []
        return cls(wall_us, horizon_us, latest_us, advances=advances)

    def keep_time(self, at_us: int) -> bool:
        """Takes a record's timestamp. True if the broker's clock has come back from a leap."""
        is_back = self.wall_us - at_us > LEAP_US
        if is_back or at_us > self.wall_us:
            self.wall_us = at_us
        return is_back

    def passed_us(self, topic: str) -> int:
        """The arrival time that every partition of `topic` has passed."""
        passed = self.passed.get(topic)
        return min(passed.values()) if passed and len(passed) >= self.partitions[topic] else 0

    def advance(self, batch: Routed) -> None:
        """Call after the batch's items are applied."""
        if batch.topic != "advertisers":
            topic = batch.topic
            self.partitions[topic] = max(self.partitions.get(topic, 0), batch.partitions)
            passed = self.passed.setdefault(topic, {})
            # A router whose clock is ahead cannot vouch for a time that the broker has not reached.
            watermark_us = min(batch.watermark_us, self.wall_us)
            passed[batch.partition] = max(passed.get(batch.partition, 0), watermark_us)
        arrived_us = min(self.passed_us("queries"), self.passed_us("events"))
        if batch.settings.clock == "arrival":
            self.horizon_us = max(self.horizon_us, arrived_us)
        else:
            self._follow_messages(batch, arrived_us)

    def _follow_messages(self, batch: Routed, arrived_us: int) -> None:
        """A message's time closes windows once all that was published before it has been read."""
        advances = self.advances
        self.latest_us = max(self.latest_us, batch.latest_us)
        if batch.latest_us > (advances[-1][1] if advances else self.horizon_us):
            if len(advances) >= MAX_ADVANCES:
                del advances[-1]  # The new one covers it, only later.
            advances.append((batch.watermark_us, batch.latest_us))
        while advances and advances[0][0] + DISORDER_US < arrived_us:
            self.horizon_us = max(self.horizon_us, advances.pop(0)[1])


class Progress(Struct):
    """How far the queries have come. Partitions are those of the queries topic."""

    opened: dict[int, int] = {}
    """By partition, the offset below which every query has been seen."""
    heard_us: dict[int, int] = {}
    """By copy of a shard, when its last record came."""
    ahead: dict[int, set[int]] = {}
    """By partition, the offsets past that one which have been seen too."""
    updated: dict[int, int] = {}
    """By shard, how far the updates have come in the copy that is furthest."""

    def pass_to(self, partition: int, end: int) -> None:
        self.opened[partition] = end = max(self.opened.get(partition, 0), end)
        if ahead := self.ahead.get(partition):
            self.ahead[partition] = {offset for offset in ahead if offset >= end}

    def is_new(self, partition: int, offset: int, in_order: bool) -> bool:
        """Notes the query. If it is `in_order`, none before it is still to come."""
        if offset < self.opened.get(partition, 0) or offset in self.ahead.get(partition, ()):
            return False
        if in_order:
            self.opened[partition] = offset + 1
        else:
            self.ahead.setdefault(partition, set()).add(offset)
        return True
