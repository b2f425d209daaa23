"""What a folder's history costs its auctions, and that the server is no slower than the release's.

Two servers take turns with the same `retail` queries on 32 connections, and each pair of turns
gives one ratio. For the history, every page gets its win and one in ten a click, each in a request
of its own. Those turns are long, since the history is written every second or two. After each, the
other server waits until the history has every impression, and the longest such wait is its lag.

The p99 is at 200 auctions a second, alone and while a year of 1,000 sellers is read by day.
"""

import itertools
import json
import operator
import statistics
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import partial
from http.client import HTTPConnection
from pathlib import Path
from typing import Any

import numpy as np

from agents.history import History, Tally
from ops.bench import release
from ops.bench.serving import CONNECTIONS, load
from ops.bench.serving.run import FULL, QUICK, Size
from ops.bench.serving.servers import SERVE, check_winners, get, load_advertisers, running, searches
from ops.bench.targets import Verdict
from ops.bench.units import duration
from ops.workers import wait_until
from slotwise.simulator import Workload, build_workload
from solver.inputs.measures import CHARGES
from streams.processes import LOOPBACK

# The machine's speed drifts, so where they can be, turns are many and short.
_PIECES = 4
_CLICKED_PAGE = 10  # one in so many
_PAGES_BEHIND = 256  # Events follow by this many, so that their auction has been held.
_REPORT_RATE = 200

Take = Callable[[int], list[bytes]]
Rates = tuple[list[float], list[float]]  # of the present server's turns, and of its baseline's


def run(quick: bool) -> dict[str, Any]:
    size = QUICK if quick else FULL
    workload = build_workload("retail", size.advertisers, update_every=0)
    bodies = searches(workload)

    def take(count: int) -> list[bytes]:
        return list(itertools.islice(bodies, count))

    history, lag_s = _against_no_history(workload, take, size)
    compared = {
        "Durable auctions a second, against the release": (
            _against_the_release(workload, take, size),
            0.95,
        ),
        "Durable auctions a second with wins and clicks, with history against without": (
            history,
            0.9,
        ),
    }
    verdicts, table = [], list[dict[str, object]]()
    for what, ((present, baseline), least) in compared.items():
        ratio = statistics.median(map(operator.truediv, present, baseline))
        verdicts.append(Verdict(what, ratio, "at least", least))
        table.append(_row(what, statistics.median(present), statistics.median(baseline)))
    quiet, busy = _beside_a_report(workload, take, size)
    what = "Auctions' p99 while a year's report for all sellers is read, against none"
    verdicts.append(Verdict(what, busy / quiet, "at most", 2))
    table.append(_row(what, duration(busy * 1e6), duration(quiet * 1e6)))
    verdicts.append(Verdict("The history's lag behind a full load", lag_s, "at most", 5, "s"))
    return {"tables": {"durable": table}, "targets": [each._asdict() for each in verdicts]}


def _row(what: str, measured: object, baseline: object) -> dict[str, object]:
    return {"What": what, "Measured": measured, "Baseline": baseline}


@contextmanager
def _loaded(workload: Workload, *command: str, tree: Path = release.ROOT) -> Iterator[int]:
    with (
        tempfile.TemporaryDirectory() as folder,
        running(Path(folder) / "log", *command, f"--data-dir={folder}/market", tree=tree) as port,
    ):
        load_advertisers(port, workload)
        yield port
        check_winners(port, searches(workload))


def _against_the_release(workload: Workload, take: Take, size: Size) -> Rates:
    with (
        release.checked_out() as tree,
        _loaded(workload, *SERVE) as present,
        _loaded(workload, *SERVE, tree=tree) as released,
    ):
        turns = (take(size.requests // _PIECES) for _ in range((1 + size.turns) * _PIECES))
        play = partial(load.flat_out, connections=CONNECTIONS)
        return _in_turns((present, released), turns, play, _PIECES)


def _against_no_history(workload: Workload, take: Take, size: Size) -> tuple[Rates, float]:
    lags = []

    def play(port: int, requests: Sequence[load.Request]) -> float:
        rate = load.flat_out(port, requests, CONNECTIONS) * size.requests / len(requests)
        if port == keeping:
            lags.append(_await_history(port))
        return rate

    with (
        _loaded(workload, *SERVE) as keeping,
        _loaded(workload, "ops.bench.serving.forgetful", "serve") as forgetful,
    ):
        turns = (_with_events(take(size.requests), turn) for turn in range(1 + size.turns))
        return _in_turns((keeping, forgetful), turns, play, 1), max(lags)


def _in_turns(
    ports: tuple[int, int],
    turns: Iterable[Sequence[load.Request]],
    play: Callable[[int, Sequence[load.Request]], float],
    unmeasured: int,
) -> Rates:
    """The first turns build the books' lists."""
    rates: Rates = [], []
    for turn, requests in enumerate(turns):
        for side in (turn % 2, 1 - turn % 2):
            rates[side].append(play(ports[side], requests))
    return rates[0][unmeasured:], rates[1][unmeasured:]


def _with_events(queries: Sequence[bytes], turn: int) -> list[load.Request]:
    def event(**fields: object) -> load.Post:
        return load.Post(b"/v1/events", json.dumps(fields).encode())

    requests: list[load.Request] = []
    for number in range(len(queries) + _PAGES_BEHIND):
        if number < len(queries):
            requests.append(b'{"id": "%d-%d", %b' % (turn, number, queries[number][1:]))
        if (shown := number - _PAGES_BEHIND) >= 0:
            requests.append(event(type="win", query_id=f"{turn}-{shown}"))
            if shown % _CLICKED_PAGE == 0:
                requests.append(event(type="click", query_id=f"{turn}-{shown}", slot=1))
    return requests


def _await_history(port: int) -> float:
    """The seconds until it has an impression for every ad so far."""
    began, shown = time.monotonic(), get(port, "/v1/market")["slots_filled"]

    def is_written() -> bool:
        return bool(sum(row["impressions"] for row in get(port, "/v1/reports")["rows"]) == shown)

    wait_until(is_written, "the history", timeout=300)
    return time.monotonic() - began


def _beside_a_report(workload: Workload, take: Take, size: Size) -> tuple[float, float]:
    """The p99 of auctions, alone and while one report after another is read."""
    latencies: dict[bool, list[float]] = {False: [], True: []}
    with tempfile.TemporaryDirectory() as folder:
        command = Path(folder) / "log", *SERVE, f"--data-dir={folder}/market"
        with running(*command) as port:
            load_advertisers(port, workload)
        _write_a_year(Path(folder) / "market" / "history.sqlite", size.advertisers // 10)
        with running(*command) as port, ThreadPoolExecutor(1) as reader:
            load.flat_out(port, take(size.requests), CONNECTIONS)
            for reads in (False, True) * size.turns:
                done, some = threading.Event(), take(2 * _REPORT_RATE)
                reading = reader.submit(_read_reports, port, done) if reads else None
                latencies[reads] += load.on_schedule(port, some, _REPORT_RATE)
                done.set()
                if reading:
                    reading.result()
    quiet, busy = (float(np.percentile(each, 99)) for each in latencies.values())
    return quiet, busy


def _write_a_year(database: Path, sellers: int) -> None:
    today = int(time.time()) // 86_400
    with History.open(database, write=True) as history:
        for day in range(today - 365, today):
            keys = ((day, f"seller-{n}", "", "", "", "") for n in range(sellers))
            (tally := Tally()).add_entries((key, CHARGES, 1_000_000) for key in keys)
            history.write(tally)


def _read_reports(port: int, done: threading.Event) -> None:
    """Page after page, and then again from the start."""
    after = ""
    with closing(HTTPConnection(LOOPBACK, port)) as connection:
        while not done.is_set():
            connection.request("GET", f"/v1/reports?by=advertiser,day&after={after}")
            reply = connection.getresponse()
            if (body := reply.read()) and reply.status != 200:
                raise RuntimeError(f"the report failed: {body!r}")
            after = reply.getheader("slotwise-next", "")
