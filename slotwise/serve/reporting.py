"""Reports and statements, made in other processes so that none can hold an auction up."""

import logging
from collections.abc import Callable
from concurrent.futures.process import BrokenProcessPool
from typing import NamedTuple

import msgspec

from agents.history import History, HistoryUnavailable, TooSlow, reports, statements
from slotwise.serve.backend import Unavailable
from slotwise.serve.processes import Processes
from solver.inputs.messages import Refusal

PROCESSES, MOST_WAITING = 2, 32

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
    def __init__(self, where: str | None) -> None:
        self._where, self._waiting = where, 0
        self.processes = Processes(PROCESSES)

    async def make(self, page: Make, given: Parameters, as_csv: bool) -> Page:
        """Raises `Refusal` and `Unavailable`."""
        if self._where is None:
            raise Refusal("not_found", "this server reads no history: start it with --history")
        if self._waiting >= MOST_WAITING:
            raise Refusal("overloaded", "too many reports are waiting")
        self._waiting += 1
        try:
            return await self.processes.run(_made, page, self._where, given, as_csv)
        except (HistoryUnavailable, BrokenProcessPool) as error:
            _log.error("A report has failed: %s", error)  # It may name a host.
            raise Unavailable("the history cannot be read now") from None
        finally:
            self._waiting -= 1


def _made(page: Make, where: str, given: Parameters, as_csv: bool) -> Page:
    try:
        return page(where, given, as_csv)
    except TooSlow as error:
        raise Refusal("slow_report", str(error)) from None
