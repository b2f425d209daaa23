"""Auctions on a server's folder, alone and beside forecasts."""

import itertools
import json
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from ops.bench.serving import load
from ops.bench.serving.servers import SERVE, load_advertisers, running, searches
from ops.bench.whatif.reality import Pair, World
from slotwise.simulator.marketplace import Marketplace

_RATE, _TURN_SECONDS = 200, 2


def measure(world: World, folder: Path, turns: int) -> Pair:
    """The p99 in seconds."""
    bodies, latencies = searches(world), {False: list[float](), True: list[float]()}
    campaign = json.dumps(world.new_campaigns(1)[0]).encode()
    with (
        running(folder / "log", *SERVE, f"--data-dir={folder}/served") as port,
        ThreadPoolExecutor(1) as seller,
    ):
        load_advertisers(port, Marketplace(world.size, world.seed))
        load.flat_out(port, list(itertools.islice(bodies, world.queries_a_day // 5)), 8)
        for asks in (False, True) * turns:
            done, some = threading.Event(), list(itertools.islice(bodies, _TURN_SECONDS * _RATE))
            asking = seller.submit(_ask, port, campaign, done) if asks else None
            latencies[asks] += load.on_schedule(port, some, _RATE)
            done.set()
            if asking:
                asking.result()
    quiet, busy = (float(np.percentile(each, 99)) for each in latencies.values())
    return Pair("Auctions' p99 while forecasts run, against none", busy, quiet)


def _ask(port: int, campaign: bytes, done: threading.Event) -> None:
    with load.wires(port, 1, "/v1/forecasts") as (wire,):
        while not done.is_set():
            if unknown := json.loads(wire.call(campaign))["unknown"]:
                raise RuntimeError(f"there was no forecast: {unknown}")
