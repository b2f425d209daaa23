"""What a server has done, for the console and for Prometheus. Counting costs a request little."""

import time
from bisect import bisect_left
from collections import Counter, deque
from collections.abc import Iterator
from itertools import accumulate

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.exposition import choose_encoder

from slotwise.serve.backend import Backend, trouble_of
from slotwise.serve.replies import Latency, MarketNow, RecentReject
from solver.inputs.limits import MICROS
from solver.inputs.messages import Refusal

_BUCKETS = (0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5)
_WATCHED = (
    ("/v1/auctions", 200),
    ("/v1/auctions", 503),
    ("/v2/auctions", 201),
    ("/v2/auctions", 503),
)
_SLOTS = b',"slots":'


class Meter:
    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._started = time.time()
        self.queries = self.slots_offered = self.slots_filled = self.events = self.shed = 0
        self.in_flight: Counter[tuple[str, str]] = Counter()  # by route and kind of key
        self.responses: Counter[tuple[str, int]] = Counter()  # by route and status
        # A series that starts with its first burst shows no increase, so these start at 0.
        self.responses.update(dict.fromkeys(_WATCHED, 0))
        self._rejects: Counter[str] = Counter()
        self._recent_rejects: deque[RecentReject] = deque(maxlen=20)
        self._recent_seconds: deque[float] = deque(maxlen=1000)
        self._buckets, self._seconds = [0] * (len(_BUCKETS) + 1), 0.0
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)

    def auction(self, allocation: bytes, winners: int, seconds: float) -> None:
        at = allocation.index(_SLOTS) + len(_SLOTS)
        self.queries += 1
        self.slots_offered += int(allocation[at : at + 2].rstrip(b","))
        self.slots_filled += winners
        self._recent_seconds.append(seconds)
        self._buckets[bisect_left(_BUCKETS, seconds)] += 1
        self._seconds += seconds

    def reject(self, refusal: Refusal) -> None:
        self._rejects[refusal.code] += 1
        self._recent_rejects.appendleft(RecentReject(time.time(), refusal.code, refusal.reason))

    def now(self) -> MarketNow:
        ms = sorted(round(1000 * seconds, 3) for seconds in self._recent_seconds)
        return MarketNow(
            time.time(),
            self._started,
            trouble_of(self._backend),
            self.queries,
            self.slots_offered,
            self.slots_filled,
            self.events,
            self._backend.billed_micros(),
            self._rejects.total(),
            self.shed,
            Latency(ms[len(ms) // 2], ms[len(ms) * 99 // 100]) if ms else None,
            list(self._recent_rejects),
        )

    def exposition(self, accept: str = "") -> tuple[bytes, str]:
        """In a format that the scraper accepts, and the name of that."""
        encode, content_type = choose_encoder(accept)
        return encode(self._registry), content_type

    def collect(self) -> Iterator[Metric]:
        """Anybody may read these, so they hold no money and no names."""
        responses = _counter("responses", "Responses.", "route", "status")
        for (route, status), count in self.responses.items():
            responses.add_metric([route, str(status)], count)
        rejects = _counter("rejects", "Messages refused.", "code")
        for code, count in self._rejects.items():
            rejects.add_metric([code], count)
        slots = _counter("slots", "Slots on the pages served.", "state")
        slots.add_metric(["filled"], self.slots_filled)
        slots.add_metric(["empty"], self.slots_offered - self.slots_filled)
        ignored = _counter("ignored_fields", "Fields ignored for having another type.", "field")
        for field, count in self._backend.ignored_fields.items():
            ignored.add_metric([field], count)
        yield from (responses, rejects, slots, ignored)
        buckets = list(zip([*map(str, _BUCKETS), "+Inf"], accumulate(self._buckets), strict=True))
        about = "From a query read to its allocation signed."
        yield HistogramMetricFamily("slotwise_http_auction_seconds", about, buckets, self._seconds)
        at_work = self.in_flight.total() - 1  # less this one
        yield GaugeMetricFamily("slotwise_http_in_flight", "Requests at work.", at_work)
        is_ready = trouble_of(self._backend) is None
        yield GaugeMetricFamily("slotwise_http_ready", "1 if the market answers.", is_ready)
        yield from self._upkeep()
        yield from self._backend.metrics()

    def _upkeep(self) -> Iterator[Metric]:
        tasks = self._backend.tasks
        failures = _counter("task_failures", "Failed tries of a background task.", "task")
        about = "1 while a background task's last try has failed."
        failing = GaugeMetricFamily("slotwise_http_task_failing", about, labels=["task"])
        for name, count in tasks.failures.items():
            failures.add_metric([name], count)
            failing.add_metric([name], name in tasks.failing)
        yield from (failures, failing)
        about = "The size of a leap of the host's clock that is not being followed."
        leap_seconds = abs(self._backend.clock.leap_us) / MICROS
        yield GaugeMetricFamily("slotwise_http_clock_leap_seconds", about, leap_seconds)


def _counter(name: str, about: str, *labels: str) -> CounterMetricFamily:
    return CounterMetricFamily(f"slotwise_http_{name}", about, labels=labels)
