"""The closed loop: `Engine(learn=True)` in a market whose true rates only the shoppers know.

Every ad bids per click and declares nothing. *Value* is bid times true chance, summed over a page,
and the best value is that of the page which the true rates would give.

A keyword has an auction of 4 slots every 10 seconds, and 20 bidders, with 10 more from half way.
True rates are log-normal, and clicks come a minute late on average. `replay --learn` is timed as a
whole command on `shop`, in turns with `replay`.
"""

import heapq
import itertools
import json
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from ops.bench.targets import Verdict
from slotwise import Engine
from slotwise.simulator import build_workload
from slotwise.simulator.embedded import play
from streams.messages import Allocation

SLOT_FACTORS = np.array([1, 0.7, 0.45, 0.3])
FOUNDERS, BIDDERS, AUCTIONS = 20, 30, 8000
# The mean true chance in slot 1. The engine's default is 0.05.
LEVELS = {"a fifth of the default": 0.01, "five times the default": 0.25}
_QUALITY_SPREAD, _BID_SPREAD = 0.8, 0.3
_START, _TURN_S, _MEAN_DELAY_S, _LONGEST_DELAY_S = 1_790_000_000, 10, 60, 900
_POINTS = 40

Floats = NDArray[np.float64]
_encode, _read = msgspec.json.encode, msgspec.json.Decoder(Allocation).decode


class Loop:
    """`chances` (in slot 1) and `bids` are by keyword and bidder."""

    def __init__(self, chances: Floats, bids: Floats, learn: bool = True) -> None:
        self.chances, self.bids = chances, bids
        self.bidders = 0
        self._send = Engine(learn=learn).send_json
        self._generator = np.random.default_rng(0)
        self._clicks: list[tuple[float, str, int]] = []
        self._turns = itertools.count()

    @classmethod
    def drawn(cls, level: float, keywords: int, seed: int = 1, learn: bool = True) -> "Loop":
        draw, shape = np.random.default_rng(seed).lognormal, (keywords, BIDDERS)
        chances = level * draw(-(_QUALITY_SPREAD**2) / 2, _QUALITY_SPREAD, shape)
        return cls(chances.clip(max=0.95), draw(0, _BID_SPREAD, shape).round(2), learn)

    def admit(self, bidders: int) -> None:
        for keyword, bidder in np.ndindex(len(self.bids), bidders):
            if bidder >= self.bidders:
                row = {"text": f"k{keyword}", "bid": float(self.bids[keyword, bidder])}
                advertiser = {"type": "advertiser", "id": f"{keyword}-{bidder}", "keywords": [row]}
                assert not self._send(_encode(advertiser))
        self.bidders = bidders

    def play(self, turns: int) -> float:
        """An auction for each keyword in each turn. Returns the share of the best value."""
        worth = self.chances * self.bids
        best = np.sort(worth[:, : self.bidders])[:, ::-1][:, : len(SLOT_FACTORS)]
        value = sum(
            worth[ad] * SLOT_FACTORS[slot] for _ in range(turns) for ad, slot in self._turn()
        )
        return float(value / turns / (best * SLOT_FACTORS[: best.shape[1]]).sum())

    def chances_used(self, keyword: int, slots: int) -> Floats:
        """By slot, for the ads that would win now, as if each had a quality of 1."""
        query = {"type": "query", "id": f"probe {next(self._turns)}", "text": f"k{keyword}"}
        winners = _read(self._send(_encode(query | {"slots": slots}))[-1]).winners
        bids = [self.bids[keyword, int(winner.advertiser.split("-")[1])] for winner in winners]
        return np.array([winner.expected_value for winner in winners]) / bids

    def slot_factors(self) -> Floats:
        """The default's, read off an advertiser that has never been shown."""
        values = []
        for slot in range(1, len(SLOT_FACTORS) + 1):
            row = {"text": "probe", "formula": f"Click AND Slot{slot}", "bid": 1}
            self._send(_encode({"type": "advertiser", "id": "probe", "keywords": [row]}))
            query = {"type": "query", "id": f"probe {next(self._turns)}", "text": "probe"}
            values.append(_read(self._send(_encode(query))[-1]).expected_value)
        return np.array(values) / values[0]

    def _turn(self) -> Iterator[tuple[tuple[int, int], int]]:
        turn, send = next(self._turns), self._send
        now = _START + turn * _TURN_S
        while self._clicks and self._clicks[0][0] <= now:
            moment, query, slot = heapq.heappop(self._clicks)
            send(_encode({"type": "click", "query_id": query, "slot": slot, "time": moment}))
        luck = self._generator.random((len(self.bids), len(SLOT_FACTORS))) / SLOT_FACTORS
        for keyword in range(len(self.bids)):
            query = f"{turn}-{keyword}"
            asked = {"type": "query", "id": query, "text": f"k{keyword}", "time": now}
            winners = _read(send(_encode(asked))[-1]).winners
            send(_encode({"type": "win", "query_id": query}))
            for winner in winners:
                ad, slot = (keyword, int(winner.advertiser.split("-")[1])), winner.slot - 1
                if luck[keyword, slot] < self.chances[ad]:
                    delay = min(self._generator.exponential(_MEAN_DELAY_S), _LONGEST_DELAY_S)
                    heapq.heappush(self._clicks, (now + delay, query, winner.slot))
                yield ad, slot


def shares(loop: Loop, auctions: int = AUCTIONS) -> list[float]:
    """The share of the best value in each stretch of the run. The newcomers join half way."""
    found = []
    for bidders in FOUNDERS, BIDDERS:
        loop.admit(bidders)
        found += [loop.play(auctions // _POINTS) for _ in range(_POINTS // 2)]
    return found


def last_quarter(found: list[float]) -> float:
    return float(np.mean(found[-_POINTS // 4 :]))


def clicks_to_follow(ads: int, chance: float = 0.4) -> float:
    """Lone ads' true rates halve. Their clicks each, until nine tenths of that is followed."""
    loop, stride = Loop(np.full((ads, 1), chance), np.ones((ads, 1))), 50

    def used() -> float:
        return float(np.mean([loop.chances_used(ad, 1)[0] for ad in range(ads)]))

    loop.admit(1)
    loop.play(1500)
    before = used()
    loop.chances /= 2
    for turns in range(stride, AUCTIONS, stride):
        loop.play(stride)
        if used() <= 0.55 * before:
            return turns * chance / 2
    raise AssertionError("the rates did not follow")


def run(quick: bool) -> dict[str, Any]:
    keywords, auctions = (2, 1000) if quick else (40, AUCTIONS)
    curves, rows, targets = {}, [], []
    for name, level in LEVELS.items():
        loop = Loop.drawn(level, keywords)
        curves[name] = shares(loop, auctions)
        # Without learning, every page of a keyword is the same.
        unlearned = shares(Loop.drawn(level, keywords, learn=False), _POINTS)
        share = 100 * last_quarter(curves[name])
        error = 100 * float(np.abs(loop.slot_factors() / SLOT_FACTORS - 1).max())
        rows.append(
            {
                "True rates": name,
                "Share of the best value, not learning": f"{last_quarter(unlearned):.1%}",
                "Learning": f"{share:.1f}%",
                "Worst error in a slot factor": f"{error:.1f}%",
            }
        )
        targets += [
            Verdict(f"Learning, rates {name}: share of the best value", share, "at least", 95, "%"),
            Verdict(f"Learning, rates {name}: error in slot factors", error, "at most", 10, "%"),
        ]
    follow = clicks_to_follow(keywords)
    cost = replay_cost(*((100, 500) if quick else (10_000, 50_000)))
    targets += [
        Verdict("Learning: clicks until a halved rate is followed", follow, "at most", 300, ""),
        Verdict("`slotwise replay --learn` against `replay`, `shop`", cost, "at most", 1.5),
    ]
    return {
        "auctions": auctions,
        "shares": curves,
        "unlearned": unlearned,
        "tables": {"learning": rows},
        "targets": [target._asdict() for target in targets],
    }


def replay_cost(sellers: int, queries: int) -> float:
    """The command's time with `--learn` over its time without: the median of five turns.

    Events belong to the pages that were shown, so each has the messages of its own closed loop.
    """
    commands = []
    with tempfile.TemporaryDirectory() as folder:
        for flags in ["--learn"], []:
            workload, path = build_workload("shop", sellers), Path(folder) / f"{len(flags)}.jsonl"
            played = play(Engine(learn=bool(flags)).send_json, workload, workload.traffic(queries))
            path.write_bytes(b"".join(_encode(message) + b"\n" for message, _ in played))
            commands.append([sys.executable, "-m", "slotwise", "replay", str(path), *flags])
        learning, plain = commands
        return statistics.median(_timed(learning) / _timed(plain) for _ in range(5))


def _timed(command: list[str]) -> float:
    start = time.perf_counter()
    subprocess.run(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True)
    return time.perf_counter() - start


if __name__ == "__main__":
    print(json.dumps(run(quick=False), indent=2))
