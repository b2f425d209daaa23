"""`slotwise serve` on a folder, with its history, against the release's, which keeps none.

The two take turns with the same `retail` queries. Then a year's report is read beside auctions.
"""

import itertools
import json
import statistics
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from http.client import HTTPConnection
from pathlib import Path
from typing import Any

import numpy as np

from agents.history import History, Tally
from ops.bench import release
from ops.bench.serving import load
from ops.bench.serving.run import CONNECTIONS, FULL, QUICK, Size
from ops.bench.serving.servers import SERVE, check_winners, load_advertisers, running, searches
from ops.bench.targets import Verdict
from ops.bench.units import duration
from slotwise.simulator import build_workload
from solver.inputs.measures import CHARGES
from streams.processes import LOOPBACK

_PRESENT, _RELEASE = "the present code", "the release"
_ALONE, _WITH_EVENTS = "Durable auctions a second", "Durable auctions a second with wins and clicks"
# The machine's speed drifts, so turns are many and short, and each pair gives one ratio.
_PIECES = 4
_CLICKED_PAGE = 10  # one in so many
_REPORT_RATE = 200


def run(quick: bool) -> dict[str, Any]:
    size = QUICK if quick else FULL
    workload = build_workload("retail", size.advertisers, update_every=0)
    bodies = searches(workload)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        trees = {_PRESENT: release.ROOT, _RELEASE: stack.enter_context(release.checked_out())}
        ports = {}
        for name, tree in trees.items():
            where = f"--data-dir={folder / name}"
            server = running(folder / f"{name}.log", *SERVE, where, tree=tree)
            ports[name] = stack.enter_context(server)
            load_advertisers(ports[name], workload)

        def take(count: int) -> list[bytes]:
            return list(itertools.islice(bodies, count))

        rates = {
            _ALONE: _in_turns(ports, take, size.requests // _PIECES, size.turns, _alone),
            _WITH_EVENTS: _in_turns(ports, take, size.requests // 10, size.turns, _with_events),
        }
        for port in ports.values():
            check_winners(port, bodies)
    quiet, busy = _beside_a_report(take, size)
    verdicts = [
        Verdict(f"{what}, against the release", _ratio(*rates[what].values()), "at least", least)
        for what, least in ((_ALONE, 0.95), (_WITH_EVENTS, 0.9))
    ]
    what = "Auctions' p99 while a year's report for all sellers is read, against none"
    verdicts.append(Verdict(what, busy / quiet, "at most", 2))
    table = [
        {"Server": name}
        | {what: statistics.median(each[name]) for what, each in rates.items()}
        | {"p99": "", "p99 beside a report": ""}
        for name in ports
    ]
    table[0] |= {"p99": duration(quiet * 1e6), "p99 beside a report": duration(busy * 1e6)}
    return {"tables": {"durable": table}, "targets": [each._asdict() for each in verdicts]}


def _in_turns(
    ports: dict[str, int],
    take: Callable[[int], list[bytes]],
    count: int,
    turns: int,
    play: Callable[[int, Sequence[bytes]], float],
) -> dict[str, list[float]]:
    rates: dict[str, list[float]] = {name: [] for name in ports}
    for turn in range((1 + turns) * _PIECES):
        some = take(count)
        for name in sorted(ports, reverse=bool(turn % 2)):
            rate = play(ports[name], some)
            if turn >= _PIECES:  # The first build the books' lists.
                rates[name].append(rate)
    return rates


def _ratio(present: list[float], released: list[float]) -> float:
    return statistics.median(now / then for now, then in zip(present, released, strict=True))


def _alone(port: int, bodies: Sequence[bytes]) -> float:
    return load.flat_out(port, bodies, CONNECTIONS)


def _with_events(port: int, bodies: Sequence[bytes]) -> float:
    """Every page is shown, and some are clicked."""
    ids = [f"{time.monotonic_ns()}-{number}" for number in range(len(bodies))]
    queries = [
        b'{"id": "%b", %b' % (id.encode(), body[1:]) for id, body in zip(ids, bodies, strict=True)
    ]
    wins = [{"type": "win", "query_id": id} for id in ids]
    clicks = [{"type": "click", "query_id": id, "slot": 1} for id in ids[::_CLICKED_PAGE]]
    events = [json.dumps(event).encode() for event in wins + clicks]
    seconds = len(queries) / load.flat_out(port, queries, CONNECTIONS)
    seconds += len(events) / load.flat_out(port, events, CONNECTIONS, "/v1/events")
    return len(queries) / seconds


def _beside_a_report(take: Callable[[int], list[bytes]], size: Size) -> tuple[float, float]:
    """The p99 of auctions, alone and while one report after another is read."""
    workload = build_workload("retail", size.advertisers, update_every=0)
    latencies: dict[bool, list[float]] = {False: [], True: []}
    with tempfile.TemporaryDirectory() as folder:
        command = Path(folder) / "log", *SERVE, f"--data-dir={folder}/market"
        with running(*command) as port:
            load_advertisers(port, workload)
        _write_a_year(Path(folder) / "market" / "history.sqlite", size.advertisers // 10)
        with running(*command) as port, ThreadPoolExecutor(1) as reader:
            _alone(port, take(size.requests))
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
