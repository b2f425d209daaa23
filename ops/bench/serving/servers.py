"""The servers that are measured, and what they are sent."""

import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ops.bench.release import ROOT
from ops.bench.serving import load
from ops.workers import wait_until
from slotwise.live import fetch
from slotwise.serve.backend import pieces
from slotwise.simulator import Workload
from streams.processes import LOOPBACK, Child, free_port

SERVE = ("slotwise", "serve")


@contextmanager
def running(log: Path, *module_and_options: str, tree: Path = ROOT) -> Iterator[int]:
    """Its port. It runs the code in `tree`."""
    port = free_port()
    command = [sys.executable, "-P", "-m", *module_and_options, "--port", str(port)]
    child = Child(command, log, {"PYTHONPATH": str(tree)})

    def is_ready() -> bool:
        if not child.running:
            raise RuntimeError(f"the server ended: {child.last_line()}")
        return fetch(f"http://{LOOPBACK}:{port}/readyz") is not None

    try:
        wait_until(is_ready, "the server", timeout=900)
        yield port
    finally:
        child.kill()


def searches(workload: Workload) -> Iterator[bytes]:
    """As a shop would send them: the server chooses the id and the time."""
    return (json.dumps(search).encode() for search in workload.searches(workload.chance("http")))


def load_advertisers(port: int, workload: Workload) -> None:
    lines = (json.dumps(message).encode() for message in workload.advertisers())
    with load.wires(port, 1, "/v1/advertisers") as (wire,):
        for some in pieces(lines):
            if rejects := json.loads(wire.call(b"[%b]" % b",".join(some)))["rejects"]:
                raise RuntimeError(f"the server refused an advertiser: {rejects[0]}")


def get(port: int, path: str) -> Any:
    if (body := fetch(f"http://{LOOPBACK}:{port}{path}")) is None:
        raise RuntimeError(f"the server did not answer {path}")
    return json.loads(body)


def check_winners(port: int, bodies: Iterator[bytes]) -> None:
    with load.wires(port, 1) as (wire,):
        if not any(json.loads(wire.call(next(bodies)))["winners"] for _ in range(20)):
            raise RuntimeError("the server showed no ad")
