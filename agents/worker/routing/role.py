"""The router as a Faust agent: a `Router` for each input partition, and the ticks between records.

A tick says that nothing older is still to come, and a solver closes windows on its word. So it
carries a time at which the partition is known to have ended, open transactions included, no
further on than has now been routed.

Every router stands by for all partitions. It has no state to keep up, so until it speaks for one it
fetches nothing, and only moves along with the commits.
"""

import asyncio
import logging
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from operator import itemgetter
from typing import cast

from msgspec.structs import replace

from agents.metrics import RouterMeters
from agents.outgoing import Outgoing
from agents.router import CLOCK_SKEW_US, Router
from agents.settings import Settings
from agents.worker.cursor import Cursor
from agents.worker.logs import facts
from agents.worker.role import LOOK_INTERVAL_S, Role, Surroundings
from agents.worker.routing.backlog import Backlog
from agents.worker.routing.origins import Origin, Origins
from agents.worker.routing.starting import await_shards
from agents.worker.tasks import persist
from agents.worker.transport import Commit, Partition, Share, partitions_of
from streams.clock import LEAP_US, in_words
from streams.inbox import InputTopic

# Solvers notice a deadline at their next record, so ticks are frequent while one may be running.
TICK_INTERVAL_S = 0.05
_PROBE_INTERVAL_S = 0.4
_SLICE_RECORDS = 512
_SLICE_BYTES = 1 << 18
_TICKS_WAIT_AT_BYTES = 1 << 20
_MAX_SIGHTINGS = 1000
_OFFSET, _ARRIVAL = itemgetter(0), itemgetter(2)

log = logging.getLogger("slotwise.worker")


@dataclass(eq=False, kw_only=True)
class Route(Cursor):
    router: Router
    origin: Origin
    waiting: int
    """The offset up to which records were there already when the partition was opened."""
    sightings: deque[tuple[int, int]] = field(default_factory=deque)
    """A time, and an offset that the partition had not passed by then. None has been reached."""
    caught_up_us: int = 0
    arrived_us: int = 0
    """When the last record did whose timestamp could be believed."""
    leaping: bool = False
    held_since: float | None = None
    routed_at: float = 0.0


class RouterRole(Role[Route]):
    stands_by = True

    def __init__(
        self,
        around: Surroundings,
        settings: Settings,
        may_begin: Callable[[], bool],
        with_kernels: bool,
    ) -> None:
        """Nothing is routed until `may_begin`: the shards in this process must be there first."""
        super().__init__("router", around.transport.logs.topics.inputs, around)
        self._settings = replace(settings, history=self.topics.history in around.counts)
        self._may_begin, self._with_kernels = may_begin, with_kernels
        self._origins = Origins(self.logs, around.layout)
        self._backlog = Backlog(around.layout, always=settings.stale_after_us > 0)
        self._router_meters = RouterMeters(around.metrics)
        self._future_records = around.metrics.counter(
            "future_records", "Input records that were stamped over an hour ahead."
        )
        self._updates = Partition(self.topics.advertisers, 0)
        self._queried = asyncio.Event()
        self._deadlines_until = 0.0
        self._counts = self.subscription()
        self._awaiting_shards = settings.deadline_us > 0

    def start(self) -> None:
        super().start()
        self.spawn(self._tick_for_deadlines())
        self.spawn(self._backlog.watch(self.transport, self._steer))
        if self.around.layout.replicas > 1:
            self.spawn(self._probe_regularly())
        if self._awaiting_shards:
            self.spawn(self._await_shards())

    def followed(self, share: Share) -> frozenset[Partition]:
        return frozenset(() if self.retiring else partitions_of(self._counts))

    async def open(self, partition: Partition, commit: Commit | None) -> Route:
        while (found := await persist(self._origins.find, partition, commit)) is None:
            if partition not in self.blocked_at:
                advice = "create it, or start a worker, which does"
                log.error("an input topic is gone: %s", advice, extra=facts(topic=partition.topic))
                self.blocked_at[partition] = self.transport.monotonic()
            await asyncio.sleep(LOOK_INTERVAL_S)
        self.blocked_at.pop(partition, None)
        where = {"partition": str(partition)}
        if found.recreated:
            message = "an input topic was made again: what was unread in the old one is lost"
            log.warning(message, extra=facts(**where))
            self.around.metrics.input_recreated.inc()
        if found.expired:
            lost = facts(**where, first_offset=found.start - found.expired, records=found.expired)
            log.error("retention deleted input before it was read", extra=lost)
            self.around.metrics.input_expired.inc(found.expired)
        while not self._may_begin():
            await asyncio.sleep(TICK_INTERVAL_S)
        return Route(
            partition=partition,
            position=found.start,
            committed=found.start,
            note=found.origin.note,
            hurry=partition.topic != self.topics.events,
            router=self._new_router(partition, found.partitions, found.origin),
            origin=found.origin,
            waiting=found.stable,
        )

    def may_read(self, route: Route) -> bool:
        return route.speaking

    def may_speak(self, route: Route) -> bool:
        has_backlog = route.router.topic == "queries" and route.position < route.waiting
        return super().may_speak(route) and not (has_backlog and self._awaiting_shards)

    def speak(self, route: Route) -> None:
        super().speak(route)
        self._expect_deadlines()  # The last router may have left some running.

    def overtaken(self, route: Route) -> None:
        route.router = self._new_router(route.partition, route.router.partitions, route.origin)
        route.skip_to(route.committed)

    def may_apply(self, route: Route) -> bool:
        if not super().may_apply(route) or self._backlog.full:
            return False
        if route.router.topic != "queries":
            return True
        # Queries that waited for a router must not overtake the updates that waited with them.
        if updates := self.cursors.get(self._updates):
            return updates.position >= updates.waiting
        return self._updates not in self.opening or self._updates in self.blocked_at

    def apply(self, route: Route) -> int:
        router, base, now_us = route.router, route.origin.base, self.transport.now_us()
        records = route.take_many(_SLICE_RECORDS, _SLICE_BYTES)
        offsets = route.envelopes.keys() & map(_OFFSET, records) if route.envelopes else ()
        envelopes = {base + offset: route.envelopes.pop(offset) for offset in offsets}
        if base or max(map(_ARRIVAL, records)) - now_us > LEAP_US:
            records = [
                (base + n, value, self._arrival(route, at, now_us)) for n, value, at in records
            ]
        else:
            route.arrived_us, route.leaping = records[-1][2], False
        stale = router.stale_queries
        self._send(router.route(records, now_us, self._backlog.age_us, envelopes))
        route.routed_at = self.transport.monotonic()
        if router.topic == "queries":
            self._expect_deadlines()
        self.meters.batch_items.observe(len(records))
        self._backlog.routed += len(records)
        if stale := router.stale_queries - stale:
            self.around.metrics.stale_queries.inc(stale)
        while router.ignored_fields:
            name, times = router.ignored_fields.popitem()
            self._router_meters.ignored_fields.labels(name).inc(times)
        return len(records)

    async def look(self) -> None:
        shapes = await asyncio.to_thread(self.logs.describe, [*self.inputs, self.topics.history])
        self._keep_history(shapes.pop(self.topics.history, None) is not None)
        if len(shapes) == len(self.inputs) and not self.retiring:
            self._counts = {topic: shape.partitions for topic, shape in shapes.items()}
            self.group.subscribe(self._counts)
        for partition, route in list(self.cursors.items()):
            shape = shapes.get(partition.topic)
            if shape is None or shape.origin != route.origin.id:
                self.reopen(partition)
        routes, asked_us = list(self.cursors.values()), self.transport.now_us()
        ends = await asyncio.to_thread(self.logs.offsets, list(self.cursors), "end")
        behind = [route.partition for route in routes if route.fetched < ends[route.partition]]
        stable = await asyncio.to_thread(self.logs.offsets, behind, "stable") if behind else {}
        for route in routes:
            end = ends[route.partition]
            self._sight(route, asked_us, stable.get(route.partition, end), end)
            if self.cursors.get(route.partition) is route:
                self._tick(route)

    def measure(self) -> float:
        now, backlog = self.transport.monotonic(), self._backlog
        held = dict.fromkeys(map(self.topics.short_name, self.inputs), 0.0)
        for route in self.cursors.values():
            topic = route.router.topic
            held[topic] = max(held[topic], now - (route.held_since or now))
            if backlog.full:  # Held back by readers that are making progress.
                route.moved_at = now
        self._router_meters.set(backlog.ahead, held)
        if self.around.layout.replicas > 1:
            self._router_meters.set_copies(self.around.layout, backlog.lags_s, backlog.avoided)
        return super().measure()

    def _keep_history(self, has_topic: bool) -> None:
        """A market has a history once it has the topic, so routers need no option to agree."""
        if has_topic and not self._settings.history:
            log.info("the market has a history from now on")
            self._settings = replace(self._settings, history=True)
            for route in self.cursors.values():
                route.router.configure(self._settings)

    def _arrival(self, route: Route, stamp_us: int, now_us: int) -> int:
        """A market's time never goes back, so it must not follow a broker's clock that has leapt.

        In a backlog, the present would close windows ahead of the records that are still to come.
        """
        if stamp_us - now_us <= LEAP_US:
            route.arrived_us, route.leaping = stamp_us, False
            return stamp_us
        if not route.leaping:
            where = facts(partition=str(route.partition), ahead=in_words(stamp_us - now_us))
            log.error("a broker's clock is far ahead of this host's, and is ignored", extra=where)
        route.leaping = True
        self._future_records.inc()
        after_us = max(route.arrived_us, route.caught_up_us)
        return min(now_us, after_us + CLOCK_SKEW_US) if after_us else now_us

    def _new_router(self, partition: Partition, count: int, origin: Origin) -> Router:
        topic = cast(InputTopic, self.topics.short_name(partition.topic))
        source = topic, partition.number, count, origin.id
        router = Router(self._settings, self.around.layout, *source, self._with_kernels)
        router.steer(self._backlog.avoided)
        return router

    def _steer(self) -> None:
        avoided = self._backlog.avoided
        log.info("steering", extra=facts(avoided=",".join(map(str, sorted(avoided))) or "none"))
        for route in self.cursors.values():
            route.router.steer(avoided)

    def _send(self, outgoing: Outgoing) -> None:
        # A shard's answer repeats its query, so no page waits for the solver to hear of it.
        self.deliver(outgoing, self.addresses.shards(outgoing), self.addresses.solvers(outgoing))

    def _sight(self, route: Route, asked_us: int, stable: int, end: int) -> None:
        if stable >= end or stable != route.stable:
            route.held_since = None
        elif route.held_since is None:
            route.held_since = self.transport.monotonic()
        route.stable, route.end = stable, end
        if len(route.sightings) >= _MAX_SIGHTINGS:
            route.sightings.pop()  # The new one covers it, only later.
        route.sightings.append((asked_us, end))

    def _tick(self, route: Route, probe: bool = False) -> None:
        while route.sightings and route.sightings[0][1] <= route.position:
            route.caught_up_us = route.sightings.popleft()[0]
        # While Kafka is away, ticks would only pile up.
        has_room = self.outbox.unacknowledged_bytes < _TICKS_WAIT_AT_BYTES
        if self.applying and route.in_charge and has_room:
            position = route.origin.base + route.position
            self._send(route.router.tick(position, route.caught_up_us, probe))

    def _expect_deadlines(self) -> None:
        longest_s = max(self._settings.deadline_us, self._settings.stale_after_us) / 1e6
        if longest_s:
            self._deadlines_until = self.transport.monotonic() + longest_s + 4 * TICK_INTERVAL_S
            self._queried.set()

    def _query_routes(self) -> list[Route]:
        return [r for r in self.cursors.values() if r.in_charge and r.router.topic == "queries"]

    async def _await_shards(self) -> None:
        await await_shards(self.transport, self.around.layout, self._settings, self._backlog)
        self._awaiting_shards = False
        await self.listen()

    async def _tick_for_deadlines(self) -> None:
        while await self._queried.wait():
            await asyncio.sleep(TICK_INTERVAL_S)
            now, routes = self.transport.monotonic(), self._query_routes()
            if routes and now - max(route.routed_at for route in routes) >= TICK_INTERVAL_S:
                self._tick(routes[0])
            if now > self._deadlines_until:
                self._queried.clear()

    async def _probe_regularly(self) -> None:
        """A copy shows that it is alive by committing, so it needs something to read."""
        while True:
            await asyncio.sleep(_PROBE_INTERVAL_S)
            for route in self._query_routes()[:1]:
                self._tick(route, probe=True)
