"""How long the first auction takes: from the start of `slotwise replay` to its end, on the clock.

The present code and the release each start once with an empty cache, and so compile every kernel on
all the cores that they use. Then a wheel is built and installed, and starts with an empty cache by
turns with the warm start; those figures are medians. The wheel's kernels are for a baseline
processor, so it must also give the same bytes for three markets. A quick run compiles nothing anew
but the wheel's machine code.
"""

import compileall
import itertools
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from ops.bench import release
from ops.bench.release import ROOT
from ops.bench.targets import Verdict
from ops.bench.units import duration
from slotwise import Engine
from slotwise.simulator import build_workload
from slotwise.simulator.embedded import play

_FIRST_AUCTION = (
    b'{"type": "advertiser", "id": "a", "keywords": [{"text": "boots", "bid": 1}]}\n'
    b'{"type": "query", "id": "q", "text": "boots"}\n'
)
_COMPARED, _ADVERTISERS, _MESSAGES = ("marketplace", "churn", "heavy"), 200, 3000
_TURNS = 5
_RELEASE, _COLD = "The release, with an empty cache", "With an empty cache"
_WARM, _WHEEL = "With a full cache", "From a wheel that carries its kernels"


def run(quick: bool) -> dict[str, Any]:
    times_s, verdicts = {}, []
    with tempfile.TemporaryDirectory() as scratch:
        own, old, empty, installed = (
            Path(scratch, name) for name in ["own", "old", "empty", "wheel"]
        )
        cache = None if quick else own
        if not quick:
            with release.checked_out() as tree:
                compileall.compile_dir(tree, quiet=1)
                times_s[_RELEASE] = _first_auction(tree, old)
            times_s[_COLD] = _first_auction(ROOT, cache)
            what = "The first auction with an empty cache, against the release's"
            verdicts.append(Verdict(what, times_s[_COLD] / times_s[_RELEASE], "at most", 0.5))
        _install_wheel(installed, cache)
        for name in _COMPARED:
            messages = _traffic(name)
            if _replay(installed, empty, messages) != _replay(ROOT, cache, messages):
                raise AssertionError(f"the wheel gives other bytes for `{name}`")
        turns = [
            (_first_auction(ROOT, cache), _first_auction(installed, empty))
            for _ in range(1 if quick else _TURNS)
        ]
        if empty.exists():
            raise AssertionError("the wheel had to compile")
    times_s[_WARM], times_s[_WHEEL] = map(statistics.median, zip(*turns, strict=True))
    what = "The first auction from a wheel that carries its kernels, against a warm start"
    verdicts.append(Verdict(what, times_s[_WHEEL] / times_s[_WARM], "at most", 2))
    rows = [{"Start": how, "First auction": duration(s * 1e6)} for how, s in times_s.items()]
    return {"tables": {"starting": rows}, "targets": [verdict._asdict() for verdict in verdicts]}


def _python(tree: Path, cache: Path | None, *arguments: object, given: bytes = b"") -> bytes:
    environment = release.environment(tree) | ({"SLOTWISE_CACHE_DIR": str(cache)} if cache else {})
    command = [sys.executable, "-m", *map(str, arguments)]
    done = subprocess.run(command, cwd=tree, env=environment, input=given, capture_output=True)
    if done.returncode:
        raise AssertionError(f"{arguments[0]} failed in {tree}: {done.stderr.decode()}")
    return done.stdout


def _replay(tree: Path, cache: Path | None, messages: bytes) -> bytes:
    return _python(tree, cache, "slotwise", "replay", "--strict", "-", given=messages)


def _first_auction(tree: Path, cache: Path | None) -> float:
    start = time.perf_counter()
    if b'"advertiser":"a"' not in _replay(tree, cache, _FIRST_AUCTION):
        raise AssertionError(f"nobody won the first auction in {tree}")
    return time.perf_counter() - start


def _install_wheel(target: Path, cache: Path | None) -> None:
    with tempfile.TemporaryDirectory() as folder:
        _python(ROOT, cache, "ops.wheel", folder)
        _python(ROOT, cache, "pip", "install", "--no-deps", "-t", target, *Path(folder).iterdir())


def _traffic(name: str) -> bytes:
    engine, workload, sent = Engine(), build_workload(name, _ADVERTISERS), []

    def send(message: bytes) -> list[bytes]:
        sent.append(message)
        return engine.send_json(message)

    for _ in itertools.islice(play(send, workload, workload.traffic()), _MESSAGES):
        pass
    return b"\n".join(sent)
