"""The whole market as seen from outside its agents, for health checks and for Prometheus.

A dead worker reports nothing, and under service discovery its target vanishes too. So every worker
and server looks at all roles, and whichever is left tells of the others.
"""

import threading
import time
from collections import Counter, deque
from collections.abc import Iterator

from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from streams.errors import UserError
from streams.kafka import Connection, Topics
from streams.kafka.clients import KafkaUnavailable
from streams.kafka.survey import Standing, Surveyor

LOOK_INTERVAL_S = 2.0
AWAY_S = 10.0
"""Longer than a cluster takes to replace a broker that has died."""
_LULL_S = 60.0
_MOST_SIGHTINGS = 10_000


class Silence:
    """For how long queries have kept coming while nothing answered them."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._last: Counter[str] | None = None
        self._owed = 0
        self._first_at = self._latest_at = 0.0

    def note(self, now: float, written: Counter[str]) -> None:
        new = written - (written if self._last is None else self._last)
        self._last = written
        if new["queries"]:
            if not self._owed or now - self._latest_at > _LULL_S:
                self._owed, self._first_at = 0, now
            self._latest_at = now
        # One allocation shows that the market answers. A reject only accounts for one record.
        self._owed = max(self._owed + new["queries"] - new["rejects"], 0)
        # An aborted transaction is never answered, so in a lull it is forgotten.
        if new["allocations"] or new["replies"] or now - self._latest_at > _LULL_S:
            self._owed = 0
        self.seconds = self._latest_at - self._first_at if self._owed else 0.0


class Delay:
    """For how long the oldest record that a reader has not committed is known to have waited."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._sightings: deque[tuple[float, int]] = deque()  # A time, and the topic's end then.

    def note(self, now: float, end: int, lag: int) -> None:
        sightings = self._sightings
        if sightings and sightings[-1][1] > end:
            sightings.clear()  # The topic was made again.
        since = sightings.pop()[0] if len(sightings) >= _MOST_SIGHTINGS else now
        sightings.append((since, end))
        while sightings and sightings[0][1] <= end - lag:
            sightings.popleft()
        self.seconds = now - sightings[0][0] if sightings else 0.0


class Watch(Collector):
    """One thread calls `look` again and again, and any may read."""

    def __init__(self, connection: Connection, topics: Topics) -> None:
        self._surveyor = Surveyor(connection, topics)
        self._looking = threading.Lock()
        self._silence, self._history = Silence(), Delay()
        self._standing: Standing | None = None
        self._cause = "has not answered yet"
        self._answered_at = -AWAY_S
        self._answering_since: float | None = None

    def look(self) -> None:
        """Blocks. Kafka's absence is a finding, and any other failure is raised."""
        try:
            with self._looking:
                self._standing = standing = self._surveyor.survey()
        except KafkaUnavailable as error:
            self._cause, self._answering_since = str(error), None
            return
        except UserError:
            self._standing = None
            self._heard()  # A refusal is an answer.
            raise
        self._silence.note(time.monotonic(), standing.written)
        lag = standing.lag["historian", "history"]
        self._history.note(time.monotonic(), standing.written["history"], lag)
        self._heard()

    def close(self) -> None:
        """Waits for a look that is under way: librdkafka must not outlive the interpreter."""
        with self._looking:
            self._surveyor.close()

    def outage(self) -> str | None:
        """Why Kafka cannot be used, once that has lasted."""
        return None if time.monotonic() - self._answered_at < AWAY_S else self._cause

    def has_answered_for(self, seconds: float) -> bool:
        """Whether Kafka has answered every look for this long, and no look is overdue."""
        if self._answering_since is None or self._answered_at - self._answering_since < seconds:
            return False
        return time.monotonic() - self._answered_at < LOOK_INTERVAL_S + min(seconds, AWAY_S)

    def collect(self) -> Iterator[Metric]:
        is_up = self.outage() is None
        yield GaugeMetricFamily("slotwise_kafka_up", "1 if Kafka answers for the market.", is_up)
        lag = _gauge("lag_records", "Records that a role has not committed.", "role", "topic")
        unowned = _gauge("unowned_partitions", "Partitions that no worker is assigned.", "role")
        silence = _gauge("unanswered_seconds", "Time with queries and no allocation.")
        history = _gauge("history_lag_seconds", "Time that the oldest entry has waited.")
        if is_up and (standing := self._standing):  # No figure is better than an old one.
            for labels, records in standing.lag.items():
                lag.add_metric(labels, records)
            for role, partitions in standing.unowned.items():
                unowned.add_metric([role], partitions)
            silence.add_metric([], self._silence.seconds)
            if "historian" in standing.unowned:
                history.add_metric([], self._history.seconds)
        yield from (lag, unowned, silence, history)

    def _heard(self) -> None:
        now = time.monotonic()
        if self._answering_since is None or self.outage():
            self._answering_since = now
        self._answered_at, self._cause = now, "does not answer"


def _gauge(name: str, about: str, *labels: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"slotwise_market_{name}", about, labels=labels)
