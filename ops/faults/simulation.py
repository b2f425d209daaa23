"""One seed: traffic and faults for some minutes of simulated time, then calm until all is billed.

Any step of any process may be its last: a read, each write, a commit, each chunk of a snapshot.
Everything follows from the seed, so a failure can be run again.
"""

import json
import logging
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from random import Random
from unittest.mock import patch

from agents import snapshot
from agents.settings import Settings
from agents.solver import Solver
from agents.worker.journal import Journal
from agents.worker.recovery import Home
from agents.worker.resharding import Resharding
from agents.worker.worker import Duties
from ops.faults import auditor, traffic
from ops.faults.broker import START_US, Broker, MemoryCluster
from ops.faults.processes import Process, Weather
from ops.faults.traffic import DURATION_US, SECOND_US, WINDOWS_US, Sent, draw_traffic, probes
from streams import inbox
from streams.errors import UserError

ROUND_US = 10 * SECOND_US
CALM = Settings(window_us=WINDOWS_US[0], deadline_us=0, **traffic.SETTINGS)
MAX_CALM_ROUNDS = 50
ROLES = ("router", "shard", "solver")
DEPLOYMENTS = (
    [ROLES],
    [ROLES, ROLES],
    [("router",), ("shard",), ("solver",)],
    [("router",), ("shard",), ("shard",), ("solver",)],
    [ROLES, ROLES, ROLES, ("shard",)],
    [("router", "solver"), ("router", "solver"), ("shard",), ("shard",), ("shard",)],
)


class PowerCut(Exception):
    pass


@dataclass
class Seat:
    """Where a supervisor keeps one worker running."""

    name: str
    roles: tuple[str, ...]
    process: Process | None = None
    down_until_us: int = 0


def run_seed(seed: int) -> Counter[str]:
    """Raises `AssertionError`, naming the seed, if the promise is broken. Returns what occurred."""
    try:
        simulation = Simulation(seed)
        simulation.run()
        seen = auditor.audit(simulation.sent, simulation.broker.outputs(), WINDOWS_US)
    except Exception as error:
        raise AssertionError(f"seed {seed}: {type(error).__name__}: {error}") from error
    return simulation.broker.seen + seen


class Simulation:
    def __init__(self, seed: int) -> None:
        self.random = random = Random(seed)
        self.broker = Broker()
        self.cluster = MemoryCluster(self.broker)
        self.broker.found(*self._draw_layout(), random)
        self.sent = draw_traffic(random)
        risk, lag = random.choice([0.002, 0.005, 0.01]), random.choice([0.02, 0.05, 0.2])
        self.weather = Weather(risk, lag, self._strike)
        self.seats = [Seat(f"w{n}", roles) for n, roles in enumerate(random.choice(DEPLOYMENTS))]
        self.dead: list[Process] = []
        """Those whose writes are still on their way."""
        self._unsent = self.sent[::-1]
        self._damaged: set[bytes] = set()

    def run(self) -> None:
        # Small records and chunks bring out the handling of large ones.
        record_bytes = self.random.choice([300, inbox.MAX_RECORD_BYTES, inbox.MAX_RECORD_BYTES])
        log = logging.getLogger("slotwise.worker")
        with (
            patch.object(inbox, "MAX_RECORD_BYTES", record_bytes),
            patch.object(snapshot, "CHUNK_BYTES", 1500),
            patch.object(log, "isEnabledFor", bool),
            patch.object(log, "_log", self._note),
        ):
            try:
                while self._unsent or self.broker.now_us < START_US + DURATION_US:
                    self._storm_round()
                self._calm()
            finally:
                for process in self._processes():
                    process.bury()

    def _note(self, level: int, message: str, *_: object, **__: object) -> None:
        self.broker.seen[f"logged: {message}"] += 1

    def _draw_layout(self) -> tuple[int, int, int]:
        """Shards, solvers and replicas."""
        replicas = self.random.choice([1, 1, 2, 3])
        return self.random.randint(1, 4 - replicas), self.random.randint(1, 2), replicas

    def _storm_round(self) -> None:
        until_us = self.broker.now_us + self.random.randrange(1, 2 * ROUND_US)
        while self._unsent and self._unsent[-1].at_us <= until_us:
            self._publish(self._unsent.pop())
        self.broker.now_us = until_us
        self._round()
        chance = self.random.random()
        if chance < 0.012:
            self._reshard()
        elif chance < 0.03 and (running := [p for p in self._processes() if p.awake]):
            process = self.random.choice(running)
            if not process.draining:
                process.drain()

    def _calm(self) -> None:
        self.weather.risk = 0
        self.dead.clear()
        for seat in self.seats:
            seat.down_until_us = 0
            if process := seat.process:
                process.wakes_us = 0
                process.alive &= "router" not in seat.roles and not process.lost_a_write
        self._settle(wait_us=0)
        self._settle(wait_us=400 * SECOND_US)
        for probe in probes(self.broker.now_us + SECOND_US):
            self.sent.append(probe)
            self._publish(probe)
        self._settle(wait_us=0)
        self._settle(wait_us=400 * SECOND_US)
        for process in self._processes():
            for role in process.worker.roles:
                for cursor in role.cursors.values() if role.name == "solver" else ():
                    if not cursor.speaking:
                        continue
                    solver: Solver = cursor.agent
                    left = len(solver.pending), len(solver.events), solver.auctioneer.open_auctions
                    assert left == (0, 0, 0), f"pending, waiting and open at the end: {left}"

    def _settle(self, wait_us: int) -> None:
        self.broker.now_us += wait_us
        for _ in range(MAX_CALM_ROUNDS):
            self.broker.now_us += 2 * SECOND_US
            self._round()
            while self._is_served() and self._is_busy():  # Time stands still, so ticks end.
                self._round()
            if self._is_served():
                return
        raise AssertionError("the pipeline does not come to rest")

    def _is_served(self) -> bool:
        """Whether every worker is reading its latest share, and every router has looked lately."""
        for seat in self.seats:
            if seat.process is None or seat.process.draining:
                return False
            for role in seat.process.worker.roles:
                share = self.broker.groups[role.name].shares.get(seat.name)
                spoken = {at: cursor for at, cursor in role.cursors.items() if cursor.speaking}
                if role.unready() or share is None or not share.partitions <= spoken.keys():
                    return False
                for route in spoken.values() if role.name == "router" else ():
                    if route.caught_up_us < self.broker.now_us - SECOND_US:
                        return False
        return True

    def _is_busy(self) -> bool:
        return any(
            cursor.speaking and cursor.position < self.broker.logs[partition].end
            for process in self._processes()
            for role in process.worker.roles
            for partition, cursor in role.cursors.items()
        )

    def _publish(self, sent: Sent) -> None:
        message, broker = sent.message, self.broker
        if isinstance(message, dict):
            message = json.dumps({"time": sent.at_us / 1e6} | message).encode()
        topic, broker.now_us = broker.topics.name(sent.topic), sent.at_us
        sent.partition = self.random.randrange(broker.shapes[topic].partitions)
        skip = self.random.choice([0, 0, 0, 2])
        sent.offset = broker.append((topic, sent.partition, None, message), skip)

    def _processes(self) -> list[Process]:
        return [seat.process for seat in self.seats if seat.process]

    def _round(self) -> None:
        for seat in self.random.sample(self.seats, len(self.seats)):
            if seat.process is None and seat.down_until_us <= self.broker.now_us:
                seat.process = self._start(seat)
            process = seat.process
            if process is None or process.wakes_us > self.broker.now_us:
                continue
            process.awake = True
            process.turn()
            if not process.alive:
                self._bury(seat, process)
        for process in list(self.dead):
            while process.writes and self.random.random() < 0.8:
                process.deliver()
            if self.random.random() < 0.4:
                self.dead.remove(process)

    def _start(self, seat: Seat) -> Process:
        settings = self._draw_settings() if self.weather.risk else CALM
        duties = Duties(seat.roles, settings, self.random.choice([40, 120, 300]), stall_limit_s=30)
        return Process(self.broker, seat.name, duties, self.weather, self.random)

    def _draw_settings(self) -> Settings:
        choice = self.random.choice
        return Settings(
            window_us=choice(WINDOWS_US),
            deadline_us=choice([0, 0, 250_000, 3 * ROUND_US, 6 * ROUND_US]),
            stale_after_us=choice([0, 0, 0, 8 * ROUND_US]),
            clock=choice(["arrival", "arrival", "message"]),
            heavy_slots=choice([2, 8]),
            slots=choice([2, 3, 3]),
            pricing=choice(["gsp", "gsp", "vcg", "first"]),
            floor_micros=choice([100_000, 100_000, 300_000]),
            **traffic.SETTINGS,
        )

    def _bury(self, seat: Seat, process: Process) -> None:
        """A worker may halt only for a failed write, a resharding, or a drain that takes long."""
        outdated = process.layout != self._layout()
        excused = process.lost_a_write or process.draining or outdated
        if process.error and not (excused and isinstance(process.error, UserError)):
            raise process.error
        seen = self.broker.seen
        seen["zombie fenced"] += bool(process.error) and outdated
        for role in process.worker.roles:
            for cursor in role.cursors.values() if role.name != "router" else ():
                seen["repeated item"] += cursor.agent.reader.repeats
                seen["batch beyond a gap"] += cursor.agent.reader.set_aside
                owns_money = role.name == "shard" and cursor.agent.replica == 0
                seen["loss of the copy with the money"] += (
                    owns_money and process.layout.replicas > 1
                )
        process.bury()
        seat.process = None
        self.dead.append(process)
        if self.weather.risk and self.random.random() < 0.2:
            seat.down_until_us = self.broker.now_us + 130 * SECOND_US
            seen.update(f"{role} down past the window" for role in seat.roles)
        # Otherwise the next worker is there before the session times out.
        if self.random.random() < 0.4:
            process.expel()

    def _strike(self, process: Process, step: str) -> None:
        zombie = self.random.random() < 0.35
        self.broker.seen[f"{'zombie' if zombie else 'crash'} after a {step}"] += 1
        if self.random.random() < 0.3:
            self._damage_snapshot()
        if not zombie:
            process.alive = False
            return
        self._put_to_sleep(process)
        if step in ("chunk", "look"):  # It sleeps inside its call, so the world goes on from here.
            wakes_us, process.wakes_us = process.wakes_us, 2**62
            while self.broker.now_us < wakes_us:
                self._storm_round()
            process.wakes_us = 0

    def _put_to_sleep(self, process: Process) -> None:
        process.awake = False
        wakes_us = self.broker.now_us + self.random.randrange(8 * ROUND_US)
        process.wakes_us = max(process.wakes_us, wakes_us)
        process.expel()

    def _layout(self) -> object:
        journal = Journal(self.cluster)
        return journal.layout(journal.settled())

    def _damage_snapshot(self) -> None:
        """The newest of some agent, if the one before it will do."""
        role = self.random.choice(("shard", "solver"))
        shape = self.broker.shapes.get(self.broker.topics.name(f"{role}-snapshots"))
        home = Home(self.cluster, role, self.random.randrange(shape.partitions if shape else 1))
        if shape is None or len(newest := home.store.survey()[:2]) < 2:
            return
        entries = self.broker.logs[home.store.partition].entries
        chunks = [
            [at for at, e in enumerate(entries) if e.value and stored.writer in (e.key or b"")]
            for stored in newest
        ]
        generation = Journal(self.cluster).latest()
        if newest[1].label < self.broker.logs[home.inbox].first or any(
            stored.writer in self._damaged
            or snapshot.describe(entries[places[0]].value).generation
            != (generation.generation if generation else 0)
            for stored, places in zip(newest, chunks, strict=True)
        ):
            return
        at = self.random.choice(chunks[0])
        damaged = bytearray(entries[at].value)
        # Past the version byte: with a higher version the worker rightly stops instead. A
        # chunk's length goes by a random nonce, so the draw must not go by the length.
        damaged[5 + int(self.random.random() * (len(damaged) - 5))] ^= 1 << self.random.randrange(8)
        entries[at] = entries[at]._replace(value=bytes(damaged))
        self._damaged.add(newest[0].writer)
        self.broker.seen["snapshot damaged"] += 1

    def _reshard(self) -> None:
        """With workers that were killed or only paused, and maybe after a run cut short."""
        random, seen = self.random, self.broker.seen
        seen["resharding"] += 1
        for process in self._processes():
            process.alive &= not process.awake or random.random() < 0.3
            self._put_to_sleep(process)
            if not process.alive:
                process.wakes_us = 0
        for group in self.broker.groups.values():
            group.shares.clear()

        def maybe_cut(step: str) -> None:
            if random.random() < 0.05:
                seen["resharding cut short"] += 1
                raise PowerCut

        with suppress(PowerCut):
            Resharding(MemoryCluster(self.broker, maybe_cut), bool).run(*self._draw_layout())
        layout = self._draw_layout()
        Resharding(self.cluster, bool).run(*layout)
        self.broker.shards = layout[0]
