"""The historian: an ordinary Faust app, on Faust's own consumer and group, that writes the history.

Entries are numbered, and the history counts each once. So a record is simply acknowledged once its
transaction has ended, and a crash, a rebalance or a repeat changes no total. Nothing waits for the
historian. It has a thread and a loop to itself, and whatever ends its app, it starts another.
"""

import asyncio
import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

import faust
from aiokafka.abc import AbstractTokenProvider
from faust.auth import OAuthCredentials

from agents.history import History, HistoryUnavailable
from agents.metrics import Metrics
from agents.worker.kafka.logs import KafkaLogs
from agents.worker.logs import facts
from agents.worker.role import LOOK_INTERVAL_S
from agents.worker.transport import SESSION_TIMEOUT_S, Partition, partitions_of
from streams.errors import UserError
from streams.kafka import Connection
from streams.kafka.oauth import Tokens

_BATCH_BYTES = 1 << 20
_GATHER_S = 0.25  # Between transactions, unless a batch is full.
_RETRY_S = 1.0
_LOOK_S = 5.0
_STOP_S = 10.0
_TIDY_S = 10.0

log = logging.getLogger("slotwise.worker")
T = TypeVar("T")


class Keeping(NamedTuple):
    where: str
    days: int
    """For which searches and keywords are kept."""


class _App(faust.App):
    def _create_directories(self) -> None:
        """It has no tables, and its disk may be read-only."""


class Historian:
    def __init__(self, keeping: Keeping, stall_limit_s: float, metrics: Metrics) -> None:
        """Raises `UserError` if no wait would make the history usable."""
        self._where, self._days = keeping
        self._stall_limit_s = stall_limit_s
        self._history: History | None = None
        self._database = ThreadPoolExecutor(1, "history")
        self._thread = threading.Thread(target=self._run, name="historian", daemon=True)
        self._stopping = False
        self._app: faust.App | None = None
        self._events: list[Any] = []
        self._bytes = 0
        self._failures: dict[str, str] = {}  # By task.
        self._tasks = {task: metrics.task(f"historian_{task}") for task in ("reads", "writes")}
        self._entries = metrics.counter("history_entries", "Entries added to the history.")
        self._repeats = metrics.counter("history_repeats", "Entries that it had already.")
        self._unreadable = metrics.counter("history_unreadable", "Records that no shard wrote.")
        self._missing = metrics.gauge("history_missing_entries", "Entries that never came.")
        with suppress(HistoryUnavailable):
            self._database.submit(self._opened).result()

    def start(self, logs: KafkaLogs) -> None:
        self._logs, self._topic = logs, logs.topics.history
        # Routers find a new history topic with their next look, and only then is it written.
        self._ready_at = time.monotonic() + 2 * LOOK_INTERVAL_S
        self._thread.start()

    def stop(self) -> None:
        """Blocks. What is left unwritten is read again by the next historian."""
        self._stopping = True
        self._thread.join(_STOP_S)

    def unready(self) -> str | None:
        app, failures = self._app, list(self._failures.values())
        if app is None or app.rebalancing or not app.rebalancing_count:
            failures.append("joining its group")
        elif time.monotonic() < self._ready_at:
            failures.append("starting")
        return failures[0] if failures else None

    def _run(self) -> None:
        while not self._stopping:
            try:
                asyncio.run(self._serve())
            except Exception as error:
                self._fail("reads", "cannot read the history's entries", error)
                time.sleep(_RETRY_S)

    async def _serve(self) -> None:
        """One app's life."""
        shape = self._logs.describe([self._topic]).get(self._topic)
        if shape is None:
            raise UserError(f"there is no topic {self._topic}: start this worker again to make it")
        self._events, self._bytes = [], 0
        self._full, self._taken = asyncio.Event(), asyncio.Event()
        app = _new_app(self._logs.connection, self._logs.topics.group("historian"))
        self._broken = asyncio.get_running_loop().create_future()
        app.agent(app.topic(self._topic), name="historian")(self._gather)
        self._app = app
        tasks = [
            asyncio.create_task(self._write_regularly(f"{shape.origin:x}")),
            asyncio.create_task(self._watch(app, shape.origin)),
            self._broken,
        ]
        try:
            await app.start()
            tasks.append(asyncio.create_task(app.wait_until_stopped()))
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
            if not self._stopping:
                raise app.crash_reason or UserError("Faust has stopped")
            await app.consumer.commit()
        finally:
            self._app = None
            for task in tasks:
                task.cancel()
            with suppress(TimeoutError):
                await asyncio.wait_for(app.stop(), _STOP_S)

    async def _gather(self, stream: Any) -> None:
        following: dict[Partition, int] = {}
        try:
            async for event in stream.noack().events():
                at, offset = Partition(*event.message.tp), event.message.offset
                if offset > following.get(at, 0):
                    await asyncio.to_thread(self._confirm_leap, at, offset)
                following[at] = offset + 1
                self._events.append(event)
                self._bytes += len(event.value or b"")
                if self._bytes >= _BATCH_BYTES:
                    self._taken.clear()
                    self._full.set()
                    await self._taken.wait()
        except Exception as error:  # Faust would start the agent again, past the event.
            self._broken.set_exception(error)
            await asyncio.Future()

    def _confirm_leap(self, at: Partition, offset: int) -> None:
        """In a rebalance Faust can drop records without a word."""
        commit = self._logs.committed("historian").get(at)
        if offset > max(commit.offset if commit else 0, self._logs.offsets([at], "first")[at]):
            raise UserError(f"the records of {at} before offset {offset} were passed over")

    async def _write_regularly(self, market: str) -> None:
        """Returns once the historian is to stop."""
        tidy_at = 0.0
        while not self._stopping:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._full.wait(), _GATHER_S)
            events, self._events, self._bytes = self._events, [], 0
            self._full.clear()
            self._taken.set()
            if events:
                values = [event.value or b"" for event in events]
                taken = await self._persist(History.take, market, values)
                for event in events:
                    event.ack()
                self._entries.inc(taken.entries)
                self._repeats.inc(taken.repeats)
                self._unreadable.inc(taken.unreadable)
                self._missing.set(taken.missing)
                if taken.unreadable:
                    where = facts(topic=self._topic, records=taken.unreadable)
                    log.error("passing over records that no shard wrote", extra=where)
            if time.monotonic() > tidy_at and not await self._persist(History.tidy, self._days):
                tidy_at = time.monotonic() + _TIDY_S

    async def _persist(self, call: Callable[..., T], *arguments: object) -> T:
        """Again and again, whatever ails the database: Kafka keeps the entries meanwhile."""
        loop = asyncio.get_running_loop()
        while True:
            try:
                result = await loop.run_in_executor(self._database, self._use, call, arguments)
            except UserError as error:
                self._fail("writes", "cannot write the history", error)
                await asyncio.sleep(_RETRY_S)
            else:
                self._recover("writes")
                return result

    def _use(self, call: Callable[..., T], arguments: tuple[object, ...]) -> T:
        history = self._opened()
        try:
            return call(history, *arguments)
        except BaseException:
            self._history = None
            history.close()
            raise

    def _opened(self) -> History:
        self._history = self._history or History.open(self._where, write=True)
        return self._history

    async def _watch(self, app: faust.App, origin: int) -> None:
        """Faust can lose its group and idle for good, or read on in a new topic at old offsets."""
        waiting: dict[Partition, tuple[int, float]] = {}  # A commit, and since when it has stood.
        while True:
            if app.rebalancing_count and not app.rebalancing:
                self._recover("reads")
            await asyncio.sleep(_RETRY_S if "reads" in self._failures else _LOOK_S)
            if self._stopping and "writes" in self._failures:
                return
            owed, now = await asyncio.to_thread(self._owed, origin), time.monotonic()
            ours = {Partition(*each) for each in app.consumer.assignment()}
            waiting = {
                at: waiting[at] if at in waiting and waiting[at][0] == offset else (offset, now)
                for at, offset in owed.items()
                if at in ours and "writes" not in self._failures
            }
            if any(now - since > self._stall_limit_s for _, since in waiting.values()):
                raise UserError(f"no progress for {self._stall_limit_s:g} s")

    def _owed(self, origin: int) -> dict[Partition, int]:
        """The committed offsets of the partitions that hold more."""
        shape = self._logs.describe([self._topic]).get(self._topic)
        if shape is None or shape.origin != origin:
            raise UserError(f"{self._topic} was deleted, with the entries that were unread")
        ends = self._logs.offsets(partitions_of({self._topic: shape.partitions}), "end")
        done = {at: commit.offset for at, commit in self._logs.committed("historian").items()}
        return {at: done.get(at, 0) for at, end in ends.items() if done.get(at, 0) < end}

    def _fail(self, task: str, message: str, error: Exception) -> None:
        cause = str(error) or type(error).__name__
        if self._failures.get(task) != (failure := f"{message}: {cause}"):
            log.error(message, extra=facts(cause=cause))
        self._failures[task] = failure
        self._tasks[task].failed()

    def _recover(self, task: str) -> None:
        self._failures.pop(task, None)
        self._tasks[task].succeeded()


def _new_app(connection: Connection, group: str) -> faust.App:
    return _App(
        group,
        broker=[f"kafka://{address}" for address in connection.bootstrap_servers],
        broker_client_id="slotwise",
        broker_credentials=_credentials(connection),
        broker_commit_interval=1,
        broker_heartbeat_interval=1,
        broker_session_timeout=SESSION_TIMEOUT_S,
        broker_rebalance_timeout=SESSION_TIMEOUT_S + 1,
        broker_request_timeout=SESSION_TIMEOUT_S + 4,
        key_serializer="raw",
        value_serializer="raw",
        # A database that is away must not hold a rebalance up.
        stream_wait_empty=False,
        table_standby_replicas=0,  # With that the assignor is one that Kafka's tools can read.
        topic_allow_declare=False,
        topic_disable_leader=True,
        web_enabled=False,
        loop=asyncio.get_running_loop(),
    )


class _Tokens(AbstractTokenProvider):  # type: ignore[misc]
    def __init__(self, tokens: Tokens) -> None:
        self._tokens = tokens

    async def token(self) -> str:
        return await asyncio.to_thread(self._tokens.token)

    def extensions(self) -> dict[str, str]:
        return self._tokens.extensions()


def _credentials(connection: Connection) -> Any:
    """With the TLS context: beside SASL, Faust would ignore the app's and send plain text."""
    context = connection.ssl_context()
    if connection.tokens:
        return OAuthCredentials(oauth_cb=_Tokens(connection.tokens), ssl_context=context)
    if connection.sasl_mechanism:
        return faust.SASLCredentials(
            username=connection.sasl_username,
            password=connection.sasl_password,
            mechanism=connection.sasl_mechanism,
            ssl_context=context,
        )
    return faust.SSLCredentials(context) if context else None
