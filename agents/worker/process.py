"""One worker process: a Faust agent for each role, fed by one fetch, on a transport to Kafka.

Only the historian uses Faust's own consumer. That and its producer cost milliseconds on every trip,
skip a record whose agent raises, and commit past a write that failed.

Anything unexpected, in any task or thread, halts the process. The state in memory can then not be
trusted, and an orderly exit would commit or snapshot it. Dying at once is always safe: the next
worker replays. But a restart cannot bring Kafka back, so that is waited for.
"""

import asyncio
import gc
import logging
import os
import signal
import sys
import threading
import time
from collections.abc import AsyncIterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, NoReturn

import faust
import uvloop
from msgspec.structs import asdict

from agents.metrics import Metrics
from agents.worker.health import Health
from agents.worker.historian import Historian, Keeping
from agents.worker.journal import Journal, found
from agents.worker.kafka.logs import KafkaLogs
from agents.worker.kafka.transport import KafkaTransport
from agents.worker.last_run import announce
from agents.worker.logs import WAITING, facts, log_once
from agents.worker.role import Role, Surroundings
from agents.worker.transport import Run
from agents.worker.worker import Duties, Worker
from streams.clock import Clock
from streams.errors import UserError
from streams.kafka import Connection, Topics, TopicSettings
from streams.kafka.admin import Admin
from streams.kafka.clients import KafkaUnavailable
from streams.messages.plurals import inflector

EXIT_STATUS = 70  # EX_SOFTWARE in sysexits.h
# The loop itself waits for the fetch, since handing each one over from a thread costs more than
# the auction. So its timers can be this late.
_FETCH_WAIT_S = 0.05
_PASSES = 4  # Of the loop after an empty fetch: a task takes several to hear of a thread's result.
# While a thread restores a partition, the loop waits this long for the interpreter after every
# system call. At Python's 5 ms, that would add up to more than an auction's deadline.
_SWITCH_INTERVAL_S = 0.0002
_RETRY_S = 0.5
_THREADS = 64  # Restores and calls to a hung broker must not keep a commit waiting.

log = logging.getLogger("slotwise.worker")


@dataclass(frozen=True)
class Plan:
    duties: Duties
    topics: TopicSettings
    replicas: int | None
    metrics_address: tuple[str, int] | None
    version: str
    history: Keeping | None
    """If it is a historian."""


def run(connection: Connection, topics: Topics, plan: Plan) -> NoReturn:
    """Raises UserError if the worker cannot start. Otherwise ends the process, sooner or later."""
    threading.excepthook = lambda death: halt(death.exc_value or death.exc_type())
    for number in (signal.SIGTERM, signal.SIGINT):  # There is nothing to drain yet.
        signal.signal(number, lambda *_: os._exit(0))
    metrics, clock = Metrics(plan.version), Clock()
    leap = metrics.gauge("clock_leap_seconds", "A leap of the host's clock that is not followed.")
    leap.set_function(lambda: clock.leap_us / 1e6)
    historian = plan.history and Historian(plan.history, plan.duties.stall_limit_s, metrics)
    health = Health(connection, topics, metrics, plan.metrics_address, plan.duties.stall_limit_s)
    logs, around = _await_market(connection, topics, plan, metrics, clock)
    market = facts(version=plan.version, broker=connection.broker, **asdict(around.layout))
    log.info("starting", extra=market)
    try:
        # Before any group is joined: a member that compiles would leave its partitions unserved.
        if {"shard", "solver"} & set(plan.duties.roles):
            _load_kernels()
        if "router" in plan.duties.roles and (languages := plan.duties.settings.languages):
            inflector(languages)  # Its dictionaries take seconds to load.
        sys.setswitchinterval(_SWITCH_INTERVAL_S)
        if historian:
            historian.start(logs)
        uvloop.new_event_loop().run_until_complete(_serve(plan.duties, around, health, historian))
    except Exception as error:
        halt(error)
    # Nothing is left to save, and an orderly exit would wait for a restore that is under way.
    os._exit(0)


def halt(error: BaseException) -> NoReturn:
    """Log why, and end the process. A UserError is its own explanation, and gets no traceback."""
    if isinstance(error, UserError):
        log.critical("%s", error)
    else:
        log.critical("stopping on an unexpected %r", error, exc_info=error)
    logging.shutdown()
    os._exit(EXIT_STATUS)


def _await_market(
    connection: Connection, topics: Topics, plan: Plan, metrics: Metrics, clock: Clock
) -> tuple[KafkaLogs, Surroundings]:
    while True:
        try:
            with ExitStack() as on_failure:
                admin = on_failure.enter_context(Admin(connection, topics))
                around = _prepare(admin, logs := KafkaLogs(admin), plan, metrics, clock)
                on_failure.pop_all()
                return logs, around
        except KafkaUnavailable as error:
            log.warning(WAITING, extra=facts(cause=str(error)))
            time.sleep(_RETRY_S)


def _prepare(
    admin: Admin, logs: KafkaLogs, plan: Plan, metrics: Metrics, clock: Clock
) -> Surroundings:
    """Make the topics that are missing, and the clients."""
    topics = admin.topics
    admin.ensure(found(logs, plan.topics, plan.replicas))
    counts = admin.await_topics(topics.all, timeout=30)
    counts |= admin.partition_counts([topics.outcomes, topics.history])
    if "learner" in plan.duties.roles:
        from agents.worker.learning import snapshots_of

        if not logs.describe([topic := snapshots_of(topics).topic]):
            logs.create(topic, 1, logs.plan(topics.solver_snapshots))
    journal = Journal(logs)
    length = journal.length()
    layout = journal.layout(journal.settled())
    transport = KafkaTransport(logs, layout, clock)
    if "router" in plan.duties.roles:
        announce(logs, plan.duties.settings, metrics)
    return Surroundings(transport, layout, length, counts, metrics)


def _load_kernels() -> None:
    """A router or a learner has no use for Numba, and starts sooner and smaller without it."""
    log_once("solver.native", "compiling the auction kernels, which takes a while and happens once")
    from solver.native import compile_all
    from streams.messages.products import use_kernel

    compile_all()
    use_kernel()


async def _serve(
    duties: Duties, around: Surroundings, health: Health, historian: Historian | None
) -> None:
    """Returns after SIGTERM or SIGINT, once drained."""
    loop, stopping = asyncio.get_running_loop(), asyncio.Event()

    def on_signal() -> None:
        if stopping.is_set():
            halt(UserError("stopping at once on a second signal; the next worker will replay"))
        log.info("draining")
        stopping.set()

    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, on_signal)
    loop.set_exception_handler(lambda _, why: halt(why.get("exception") or RuntimeError(why)))
    loop.set_default_executor(ThreadPoolExecutor(_THREADS))
    worker = Worker(duties, around)
    app = faust.App(around.layout.prefix, loop=loop)
    app.finalize()
    app.flow_control.resume()
    agents = {role: await _Agent(app, role).start() for role in worker.roles}
    # Numba and Faust leave a great many objects, and a collection would stop to visit them.
    gc.freeze()
    gc.set_threshold(20_000)
    worker.start()
    around.tasks.spawn(worker.measure_regularly(historian))
    around.tasks.spawn(_feed(worker, agents))
    health.follow(worker)
    await stopping.wait()
    await worker.drain()
    if historian:
        await asyncio.to_thread(historian.stop)
    log.info("stopped")


class _Agent:
    """A role as a Faust agent. An event is the role's part of a fetch."""

    def __init__(self, app: faust.App, role: Role[Any]) -> None:
        self._role = role
        self._channel = app.channel()
        self._agent = app.agent(self._channel, name=role.name)(self._process)
        self._done = asyncio.Event()

    async def start(self) -> "_Agent":
        await self._agent.start()
        return self

    async def take(self, runs: list[Run]) -> None:
        self._done.clear()
        await self._channel.put(runs)  # type: ignore[arg-type]
        await self._done.wait()

    async def _process(self, stream: AsyncIterable[list[Run]]) -> None:
        try:
            async for runs in stream:
                self._role.on_fetch(runs)
                self._done.set()
            raise RuntimeError(f"the {self._role.name}'s stream has ended")
        except Exception as error:  # Faust would start the agent again, past the event.
            halt(error)


async def _feed(worker: Worker, agents: dict[Role[Any], _Agent]) -> None:
    while True:
        passes = _PASSES
        for role, runs in worker.fetch(_FETCH_WAIT_S):
            await agents[role].take(runs)
            passes = 0
        for _ in range(passes):
            await asyncio.sleep(0)
