"""Every Prometheus metric of a worker. The state machines keep plain totals, which are read here.

A label takes a name from the code or an option's value, and never text from a message.
A counter moves only for new input: what a restart replays is not counted again.
"""

import time
from bisect import bisect_left
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from itertools import accumulate, groupby
from operator import attrgetter
from typing import Any, NamedTuple

from prometheus_client import CollectorRegistry, Counter, Gauge, ProcessCollector
from prometheus_client.core import HistogramMetricFamily
from prometheus_client.metrics import disable_created_metrics
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from agents.settings import Layout
from streams.messages.later_fields import COUNTED

# Fine where auctions take their time, and with an edge at the default deadline.
_SECONDS = (
    *(0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.0075, 0.01, 0.015, 0.025, 0.05),
    *(0.1, 0.25, 0.5, 1, 2.5, 10, 60),
)
_LONG_SECONDS = (0.1, 0.3, 1, 3, 10, 30, 100, 300)
_COUNTS = (1, 3, 10, 30, 100, 300, 1000, 3000, 10_000, 100_000)
_COPY = ("shard", "replica")

# Exported at zero from the start: Prometheus cannot see a rise in a series that it has not met.
REJECT_CODES = (
    *("malformed", "too_large", "unknown_type", "unknown_field", "missing_field", "invalid_field"),
    *("duplicate_query", "unknown_query", "late_event", "no_winner", "overloaded"),
    *("invalid_formula", "invalid_program", "duplicate_keyword"),
    *("unknown_advertiser", "excess_refund", "insufficient_balance", "forbidden"),
)


class _Reading(NamedTuple):
    name: str
    help: str
    read: Callable[[Any], float]


def _reading(name: str, attribute: str, help: str) -> _Reading:
    return _Reading(name, help, attrgetter(attribute))


def _once(name: str, attribute: str, help: str) -> _Reading:
    """Of what every copy of a shard has, so that the sum over workers is the market's."""
    read = attrgetter(attribute)
    return _Reading(name, help, lambda shard: 0 if shard.replica else read(shard))


_TOTALS = {
    "shard": (
        _reading("credited_micros", "credited_micros", "Money returned for passing a budget."),
        _reading("entrants_read", "market.counts.entrants_read", "Entrants read for shortlists."),
        _reading("programs_run", "market.counts.programs_run", "Bidding programs run."),
        _reading(
            "programs_sat_out", "market.counts.sat_out", "Auctions sat out for want of steps."
        ),
        _reading("list_moves", "market.counts.list_moves", "Moves between a book's lists."),
        _reading("triggers_fired", "market.counts.triggers_fired", "Queued triggers fired."),
    ),
    "solver": (
        _reading("incomplete_allocations", "incomplete", "Allocations that left a shard out."),
        _reading("late_shortlists", "late_shortlists", "Shortlists that missed their auction."),
        _reading("slots_offered", "auctioneer.slots_offered", "Slots that queries offered."),
        _reading("slots_filled", "auctioneer.slots_filled", "Slots that got an ad."),
        _reading("charged_micros", "auctioneer.charged_micros", "Money charged, before credits."),
        _reading("orders", "attribution.orders", "Orders taken, without repeats."),
        _reading("attributed_items", "attribution.attributed_items", "Items that had a click."),
        _reading("unattributed_items", "attribution.unattributed_items", "Items that had none."),
        _reading("revenue_micros", "auctioneer.revenue_micros", "Revenue that ads brought."),
        _reading("returns", "attribution.returns.taken", "Returns taken, without repeats."),
        _reading("returned_items", "attribution.returns.returned_items", "Traced items returned."),
        _reading("returned_micros", "auctioneer.returned_micros", "Revenue that they took back."),
    ),
    "learner": (
        _reading("learner_outcomes", "tally.outcomes", "Outcomes read."),
        _reading("learner_repeats", "tally.repeats", "Outcomes that had been read before."),
        _reading("learner_impressions", "tally.impressions", "Ads shown."),
        _reading("learner_clicks", "tally.clicks", "Ads clicked."),
        _reading("learner_repeat_clicks", "tally.repeat_clicks", "Clicks taken back as repeats."),
        _reading(
            "learner_predicted_clicks", "tally.predicted_clicks", "Clicks that were expected."
        ),
        _reading("learner_expected_clicks", "tally.expected_clicks", "The same, less optimism."),
        _reading("learner_purchases", "tally.purchases", "Ads that led to a purchase."),
        _reading("learner_rates", "tally.rates", "Rates messages sent."),
    ),
}
_INBOX_TOTALS = (
    _reading("repeats_dropped", "reader.repeats", "Inbox items that had been seen before."),
    _reading("batches_set_aside", "reader.set_aside", "Inbox records that followed a gap."),
)
_LEVELS = {
    "shard": (
        _once("advertisers", "market.counts.advertisers", "Advertisers held."),
        _once("keywords", "market.counts.keywords", "Keyword rows held."),
        _once("books", "market.counts.books", "Books held, summed over shards."),
        _Reading("held_bookings", "Bookings that wait for an update.", lambda s: len(s.held)),
    ),
    "solver": (
        _reading("open_auctions", "auctioneer.open_auctions", "Auctions whose window is open."),
        _reading("open_auction_bytes", "auctioneer.open_bytes", "Memory of open auctions."),
        _Reading("pending_auctions", "Auctions waiting for a shard.", lambda s: len(s.pending)),
        _reading("pending_auction_bytes", "pending.bytes", "Memory of waiting auctions."),
        _Reading("waiting_events", "Events waiting for their query.", lambda s: len(s.events)),
        _Reading(
            "waiting_items", "Order items and returns that wait.", lambda s: len(s.attribution)
        ),
        _reading("remembered_clicks", "auctioneer.clicked_ads", "Clicks that an order may follow."),
        _reading("remembered_sales", "auctioneer.sold_ads", "Ads that a return may follow."),
        _Reading(
            "remembered_click_bytes",
            "Memory of remembered clicks, orders and sales.",
            lambda s: (
                s.auctioneer.clicked_bytes + s.auctioneer.sold_bytes + s.attribution.size_in_bytes
            ),
        ),
    ),
    "learner": (
        _reading("learner_rows", "rows", "Rows that the learner has counts for."),
        _reading("learner_missing_wins", "missing_wins", "1 while clicks come without wins."),
    ),
}


class Distribution:
    """One series of a histogram. Unlike the library's, it takes a value many times in one call."""

    def __init__(self, edges: Sequence[float]) -> None:
        self.edges = edges
        self.counts = [0] * (len(edges) + 1)
        self.sum = 0.0

    def observe(self, value: float, times: int = 1) -> None:
        self.counts[bisect_left(self.edges, value)] += times
        self.sum += value * times


class _Histogram(Collector):
    def __init__(self, name: str, help: str, edges: Sequence[float], labels: Sequence[str]) -> None:
        self._name, self._help, self._edges, self._labels = name, help, edges, labels
        self._series: dict[tuple[str, ...], Distribution] = {}

    def labels(self, *values: str) -> Distribution:
        return self._series.setdefault(values, Distribution(self._edges))

    def collect(self) -> Iterator[HistogramMetricFamily]:
        family = HistogramMetricFamily(self._name, self._help, labels=self._labels)
        edges = [*map(floatToGoString, self._edges), "+Inf"]
        for values, series in list(self._series.items()):
            buckets = list(zip(edges, accumulate(series.counts.copy()), strict=True))
            family.add_metric(values, buckets, series.sum)
        yield family


class TaskMeter(NamedTuple):
    """Of work that is tried again after a failure."""

    failures: Counter
    failing: Gauge

    def failed(self) -> None:
        self.failures.inc()
        self.failing.set(1)

    def succeeded(self) -> None:
        self.failing.set(0)


class Metrics:
    def __init__(self, version: str) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = CollectorRegistry()
        self._families: dict[str, Any] = {}
        ProcessCollector(registry=self.registry)
        self.gauge("build_info", "Always 1.", "version").labels(version).set(1)
        self.gauge("start_time_seconds", "When this worker started.").set(time.time())
        self.rejects = self.counter("rejects", "Messages refused.", "code")
        for code in REJECT_CODES:
            self.rejects.labels(code)
        self.input_expired = self.counter("input_expired", "Input deleted before it was read.")
        self.input_recreated = self.counter("input_recreated", "Input partitions found made again.")
        self.stale_queries = self.counter("stale_queries", "Queries not sent to shards for age.")
        self._auctions = self.counter("auctions", "Allocations written.")
        self._latency = self.histogram(
            "auction_latency_seconds",
            "From a query's arrival in Kafka to the acknowledgement of its allocation.",
            _SECONDS,
        ).labels()

    def counter(self, name: str, help: str, *labels: str) -> Counter:
        return self._family(Counter, name, help, labels)  # type: ignore[no-any-return]

    def gauge(self, name: str, help: str, *labels: str) -> Gauge:
        return self._family(Gauge, name, help, labels)  # type: ignore[no-any-return]

    def histogram(self, name: str, help: str, edges: Sequence[float], *labels: str) -> _Histogram:
        if name not in self._families:
            self._families[name] = _Histogram(f"slotwise_{name}", help, edges, labels)
            self.registry.register(self._families[name])
        return self._families[name]  # type: ignore[no-any-return]

    def task(self, name: str) -> TaskMeter:
        failures = self.counter("task_failures", "Tries of a background task that failed.", "task")
        failing = self.gauge("task_failing", "1 while a task's last try has failed.", "task")
        return TaskMeter(failures.labels(name), failing.labels(name))

    def written(self, arrivals_us: Sequence[int], now_us: int) -> None:
        """Allocations have been acknowledged, for queries that arrived at these times."""
        self._auctions.inc(len(arrivals_us))
        for arrival_us, same in groupby(arrivals_us):
            self._latency.observe(max(now_us - arrival_us, 0) / 1e6, len(list(same)))

    def _family(self, kind: Any, name: str, help: str, labels: Sequence[str]) -> Any:
        if name not in self._families:
            self._families[name] = kind(f"slotwise_{name}", help, labels, registry=self.registry)
        return self._families[name]


class RoleMeters:
    """The series that each role has."""

    def __init__(self, metrics: Metrics, role: str, topics: Iterable[str]) -> None:
        def gauge(name: str, help: str) -> Gauge:
            return metrics.gauge(name, help, "role").labels(role)

        lag = metrics.gauge("consumer_lag_records", "Records not yet applied.", "role", "topic")
        self.lag = {topic: lag.labels(role, topic) for topic in topics}
        self.partitions = gauge("partitions", "Partitions assigned.")
        self.restoring = gauge("restoring_partitions", "Partitions being restored.")
        self.stalled_seconds = gauge("stalled_seconds", "Time with input and no progress.")
        self.unacknowledged_bytes = gauge("unacknowledged_bytes", "Output on its way to Kafka.")
        self.rebalances = metrics.counter("rebalances", "Assignments received.", "role").labels(
            role
        )
        self._records = metrics.counter("records", "Kafka records applied.", "role").labels(role)
        self._stage_seconds = metrics.histogram(
            "stage_seconds", "Time spent on one batch.", _SECONDS, "role"
        ).labels(role)
        self.batch_items = metrics.histogram(
            "batch_items", "Messages or inbox items in a batch that had any.", _COUNTS, "role"
        ).labels(role)

    def applied(self, records: int, seconds: float) -> None:
        self._records.inc(records)
        self._stage_seconds.observe(seconds)


class RouterMeters:
    def __init__(self, metrics: Metrics) -> None:
        self.ignored_fields = metrics.counter(
            "ignored_fields",
            "Fields of another type, and odd items of orders, that were ignored.",
            "field",
        )
        for field in COUNTED:
            self.ignored_fields.labels(field)
        self._ahead = metrics.gauge("records_ahead", "Routed, and maybe not yet applied.")
        self._held = metrics.gauge(
            "input_held_seconds", "Time that an open transaction has held input up.", "topic"
        )
        self._lag = metrics.gauge(
            "replica_lag_seconds", "Age of the oldest record that a copy owes.", *_COPY
        )
        self._avoided = metrics.gauge("replica_avoided", "1 while a copy gets no queries.", *_COPY)

    def set(self, ahead: int, held_s: Mapping[str, float]) -> None:
        self._ahead.set(ahead)
        for topic, seconds in held_s.items():
            self._held.labels(topic).set(seconds)

    def set_copies(self, layout: Layout, lags_s: Sequence[float], avoided: Collection[int]) -> None:
        for copy, lag_s in enumerate(lags_s):
            replica, shard = divmod(copy, layout.shards)
            self._lag.labels(shard, replica).set(lag_s)
            self._avoided.labels(shard, replica).set(copy in avoided)


class AgentMeters:
    """The series of one worker's shards, of its solvers, or of its learner."""

    def __init__(self, metrics: Metrics, role: str) -> None:
        def gauge(name: str, help: str) -> Gauge:
            return metrics.gauge(name, help, "role").labels(role)

        def timer(name: str, help: str) -> Distribution:
            return metrics.histogram(name, help, _LONG_SECONDS, "role").labels(role)

        def failures(name: str, help: str) -> Counter:
            return metrics.counter(name, help, "role").labels(role)

        self.snapshot_failures = failures("snapshot_failures", "Snapshots that were not written.")
        self.trim_failures = failures("trim_failures", "Trims that Kafka did not carry out.")
        self.snapshot_age = gauge("snapshot_age_seconds", "Age of input that no snapshot covers.")
        self.snapshot_bytes = gauge("snapshot_bytes", "Size of the latest snapshots.")
        self.snapshot_seconds = timer("snapshot_seconds", "Time to write a snapshot.")
        self.restore_seconds = timer("restore_seconds", "Time to load a snapshot.")
        self._totals = [(metrics.counter(r.name, r.help), r.read) for r in _TOTALS[role]]
        self._levels = [(metrics.gauge(r.name, r.help), r.read) for r in _LEVELS[role]]
        if role != "learner":
            for name, help, read in _INBOX_TOTALS:
                self._totals.append((metrics.counter(name, help, "role").labels(role), read))
            pieces = gauge("piece_bytes", "Parts of large inbox records, waiting for the rest.")
            self._levels.append((pieces, attrgetter("reader.piece_bytes")))
        if role == "shard":
            self.entrants = metrics.histogram(
                "entrants_per_auction", "Entrants that a shard read, as a batch's mean.", _COUNTS
            ).labels()
            self.copy_queries = metrics.counter(
                "replica_queries", "Queries that a copy of a shard has answered.", *_COPY
            )

    def totals(self, agent: object) -> list[float]:
        return [read(agent) for _, read in self._totals]

    def count(self, agent: object, before: list[float]) -> list[float]:
        """Add what the agent has done since its totals were `before`, and return them anew."""
        totals = self.totals(agent)
        for (counter, _), total, earlier in zip(self._totals, totals, before, strict=True):
            counter.inc(total - earlier)
        return totals

    def set_levels(self, agents: Sequence[object]) -> None:
        for gauge, read in self._levels:
            gauge.set(sum(map(read, agents)))
