"""`slotwise replay` as a user runs it: another process, JSON Lines in and JSON Lines out.

A first run, off the clock, draws the clicks and so makes the input. The timed run is fed through a
pipe in stages. Each ends with a query that matches nobody, and its allocation stops the clock.
The command and the baseline take turns, and a figure is the median of the turns.
"""

import itertools
import json
import statistics
import subprocess
import sys
import threading
import time
from typing import IO, Any

import msgspec

from ops.bench.paper.auctions import SETTLED_AFTER, USUAL
from ops.bench.paper.audit import sample, solves
from ops.bench.paper.baselines import check_same_optimum, scipy_matching
from ops.bench.paper.cores import Cores
from slotwise.simulator import build_workload

_SOLVES = 5  # by the baseline, in each turn


def run(quick: bool) -> dict[str, Any]:
    size, turns, auctions = (5000, 2, 500) if quick else (USUAL, 7, 4000)
    return {name: _replay(name, size, turns, auctions) for name in ("paper", "churn")}


def _replay(name: str, size: int, turns: int, auctions: int) -> dict[str, Any]:
    workload = build_workload(name, size)
    cores = Cores(workload)
    cores.load()
    ends = []
    for count in [SETTLED_AFTER] + [auctions] * turns:
        cores.play(count)
        ends.append(len(cores.history))
    history = cores.history
    del cores

    checked = sample(range(SETTLED_AFTER, SETTLED_AFTER + turns * auctions), turns * _SOLVES)
    baseline = solves(workload, history, {"scipy": (scipy_matching, checked)})
    advertisers = [msgspec.json.encode(message) for message in workload.advertisers()]
    command = [sys.executable, "-m", "slotwise", "replay", "--strict", "-"]
    pipe, quiet = subprocess.PIPE, subprocess.DEVNULL
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=quiet) as process:
        stages = _Stages(process)
        stages.feed(advertisers[:1])
        load_s, _ = stages.feed(advertisers[1:])
        stages.feed(_inputs(history[: ends[0]]))
        taken = [
            _turn(stages, history[start:end], auctions)
            | {
                "baseline_us": statistics.median(
                    us for _, us in itertools.islice(baseline, _SOLVES)
                )
            }
            for start, end in itertools.pairwise(ends)
        ]
        process.communicate()
    if process.returncode:
        raise AssertionError(f"`slotwise replay` ended with status {process.returncode}")

    start = time.perf_counter()
    for line in advertisers:
        json.loads(line)
    parse_s = time.perf_counter() - start
    return {
        "advertisers": size,
        "load_us": load_s / size * 1e6,
        "json_loads_us": parse_s / size * 1e6,
        **{figure: statistics.median(turn[figure] for turn in taken) for figure in taken[0]},
    }


def _turn(stages: "_Stages", history: list[bytes], auctions: int) -> dict[str, float]:
    lines = _inputs(history)
    seconds, written = stages.feed(lines)
    for found, audited in zip(_totals(written), _totals(history), strict=True):
        check_same_optimum(found, audited, "`slotwise replay`")
    return {
        "auction_us": seconds / auctions * 1e6,
        "lines_in": len(lines) / auctions,
        "lines_out": len(written) / auctions,
        "bytes_out": sum(map(len, written)) / auctions,
    }


class _Stages:
    def __init__(self, process: subprocess.Popen[bytes]) -> None:
        assert process.stdin
        assert process.stdout
        self._input: IO[bytes] = process.stdin
        self._output: Any = process.stdout
        self._numbers = itertools.count()

    def feed(self, lines: list[bytes]) -> tuple[float, list[bytes]]:
        """The seconds until the command had answered all of `lines`, and what it wrote."""
        mark = f"end of stage {next(self._numbers)}"
        last = msgspec.json.encode({"type": "query", "id": mark, "text": "nothing"})
        writer = threading.Thread(target=self._write, args=[b"\n".join([*lines, last, b""])])
        chunks, tail = [], b""
        start = time.perf_counter()
        writer.start()
        while mark.encode() not in tail or not tail.endswith(b"\n"):
            if not (chunk := self._output.read1(1 << 20)):
                raise AssertionError("`slotwise replay` stopped before the end of its input")
            chunks.append(chunk)
            tail = (tail + chunk[-1000:])[-1000:]
        seconds = time.perf_counter() - start
        writer.join()
        return seconds, b"".join(chunks).splitlines()[:-1]

    def _write(self, data: bytes) -> None:
        self._input.write(data)
        self._input.flush()


def _inputs(history: list[bytes]) -> list[bytes]:
    return [line for line in history if msgspec.json.decode(line)["type"] != "allocation"]


def _totals(lines: list[bytes]) -> list[float]:
    records = map(msgspec.json.decode, lines)
    return [record["expected_value"] for record in records if record["type"] == "allocation"]
