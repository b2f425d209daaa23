"""Reports and statements, made in other processes so that none can hold an auction up."""

import asyncio
import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import NamedTuple

import msgspec

from agents.history import History, HistoryUnavailable, TooSlow, reports, statements
from slotwise.serve.backend import Unavailable
from solver.inputs.messages import Refusal

PROCESSES, MOST_WAITING = 2, 32
_NICENESS = 10

_log = logging.getLogger(__name__)

Parameters = dict[str, str]


class Page(NamedTuple):
    body: bytes
    next: str | None


Make = Callable[[str, Parameters, bool], Page]


def report(where: str, given: Parameters, as_csv: bool) -> Page:
    question = reports.Question.parse(given)
    with History.open(where) as history:
        page = reports.report(history, question)
    return Page(page.csv().encode() if as_csv else msgspec.json.encode(page), page.next)


def statement(where: str, given: Parameters, as_csv: bool) -> Page:
    with History.open(where) as history:
        month, advertiser, after, limit = map(given.get, statements.PARAMETERS)
        made = statements.statements(history, month, advertiser, after, limit)
    body = made.csv().encode() if as_csv else msgspec.json.encode(made)
    return Page(body, getattr(made, "next", None))


class Reporter:
    """Its processes start at the first request."""

    def __init__(self, where: str | None) -> None:
        self._where, self._waiting = where, 0
        self._pool: ProcessPoolExecutor | None = None

    async def make(self, page: Make, given: Parameters, as_csv: bool) -> Page:
        """Raises `Refusal` and `Unavailable`."""
        if self._where is None:
            raise Refusal("not_found", "this server reads no history: start it with --history")
        if self._waiting >= MOST_WAITING:
            raise Refusal("overloaded", "too many reports are waiting")
        if self._pool is None:
            spawning = multiprocessing.get_context("spawn")
            self._pool = ProcessPoolExecutor(PROCESSES, spawning, _begin)
        pool, self._waiting = self._pool, self._waiting + 1
        try:
            return await asyncio.wrap_future(pool.submit(_made, page, self._where, given, as_csv))
        except (HistoryUnavailable, BrokenProcessPool) as error:
            _log.error("A report has failed: %s", error)  # It may name a host.
            if isinstance(error, BrokenProcessPool) and pool is self._pool:
                self.close()
            raise Unavailable("the history cannot be read now") from None
        finally:
            self._waiting -= 1

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(wait=False, cancel_futures=True)
            self._pool = None


def _made(page: Make, where: str, given: Parameters, as_csv: bool) -> Page:
    try:
        return page(where, given, as_csv)
    except TooSlow as error:
        raise Refusal("slow_report", str(error)) from None


def _begin() -> None:
    os.nice(_NICENESS)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the server's to answer.
    threading.Thread(target=_end_with_the_server, daemon=True).start()


def _end_with_the_server() -> None:
    """Also when it is killed."""
    if server := multiprocessing.parent_process():
        server.join()
        os._exit(0)
