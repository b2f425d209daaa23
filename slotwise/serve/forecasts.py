"""Forecasts and the operator's trials. One process makes them, one at a time and none for long."""

import asyncio
import logging
import multiprocessing
import os
import signal
import time
from collections.abc import Callable, Iterator
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import Any

import msgspec
from msgspec import Struct

from slotwise.serve.backend import Backend, Unavailable
from slotwise.serve.bodies import read_as
from slotwise.serve.processes import Processes
from slotwise.whatif.baseline import Baseline, Unknowable
from slotwise.whatif.comparison import Comparison, Unknown, what_if
from slotwise.whatif.forecast import Forecast, forecast
from slotwise.whatif.run import Change
from solver.inputs.messages import Pricing, Refusal, Update
from streams.errors import UserError
from streams.messages import decode, inbound, to_micros

MOST_WAITING = 8
CPU_SECONDS = 60
# The most queries that one run plays, and the most of the sample that it plays them from.
TRIAL_QUERIES, FORECAST_QUERIES = (500_000, 50_000), (100_000, 10_000)
# A market that took longer than this to read is used again, for ten times as long as it took.
_SLOW_READ_SECONDS = 3

_log = logging.getLogger(__name__)
_last_read: tuple[float, Baseline] | None = None  # in the other process, with its expiry


class Terms(Struct, forbid_unknown_fields=True):
    """What to replace in every query."""

    floor: inbound.Amount | None = None
    pricing: Pricing | None = None
    slots: inbound.Slot | None = None


class Forecaster:
    def __init__(self, backend: Backend) -> None:
        self._backend, self._process = backend, Processes(1)
        self._turn, self._waiting = asyncio.Lock(), set[str]()
        self._pid = 0

    async def forecast(self, body: bytes) -> bytes:
        """Raises `Refusal` and `Unavailable`, as `trial` does."""
        campaign = decode(body, "advertiser", timed=False)[0]
        if not (isinstance(campaign, Update) and campaign.campaign):
            raise Refusal("unknown_type", 'type: must be "campaign"')
        return await self._make(campaign.id, campaign)

    async def trial(self, body: bytes) -> bytes:
        terms = read_as(Terms, body)
        floor_micros = None if terms.floor is None else to_micros(terms.floor, "floor")
        return await self._make("", Change.of(floor_micros, terms.pricing, terms.slots))

    def close(self) -> None:
        """Nobody waits any more for what the process may be making."""
        for child in multiprocessing.active_children():
            if child.pid == self._pid:
                child.kill()
        self._process.close()

    async def _make(self, asker: str, question: Update | Change) -> bytes:
        if asker in self._waiting:
            raise Refusal("overloaded", "the last forecast that was asked for is not yet done")
        if len(self._waiting) >= MOST_WAITING:
            raise Refusal("overloaded", "too many forecasts are waiting")
        self._waiting.add(asker)
        try:
            async with self._turn:
                read = await self._backend.baseline_reader()
                self._pid = await self._process.run(os.getpid)
                return await self._process.run(answer_to, question, read)
        except (UserError, OSError, BrokenProcessPool) as error:
            _log.error("A forecast has failed: %s", error)  # It may name a host.
            raise Unavailable("no forecast can be made now: the server's log says why") from None
        finally:
            self._waiting.remove(asker)


def answer_to(question: Update | Change, read: Callable[[], Baseline]) -> bytes:
    try:
        with _within(CPU_SECONDS):
            baseline = _recent(read)
            answer: Comparison | Forecast = (
                what_if(baseline.bounded(*TRIAL_QUERIES), question)
                if isinstance(question, Change)
                else forecast(baseline.bounded(*FORECAST_QUERIES), question)
            )
    except Unknowable as error:
        kind = Comparison if isinstance(question, Change) else Forecast
        answer = kind(unknown=Unknown(error.code, str(error)))
    return msgspec.json.encode(answer)


def _recent(read: Callable[[], Baseline]) -> Baseline:
    global _last_read
    if _last_read is None or time.monotonic() > _last_read[0]:
        _last_read, began = None, time.process_time()
        baseline, took = read(), time.process_time() - began
        _last_read = time.monotonic() + 10 * took * (took > _SLOW_READ_SECONDS), baseline
    return _last_read[1]


@contextmanager
def _within(cpu_seconds: float) -> Iterator[None]:
    def give_up(*_: Any) -> None:
        reason = f"the market is too large to say in {cpu_seconds} s: use `slotwise whatif`"
        raise Unknowable("too_large", reason)

    signal.signal(signal.SIGPROF, give_up)
    signal.setitimer(signal.ITIMER_PROF, cpu_seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
