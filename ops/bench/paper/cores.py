"""A shard's core and a solver's, called as the agents call them, with a clock around each call.

An *auction* is `Market.shortlist` (matching words, programs, shortlist), `Auctioneer.decide`
(allocation, prices, the allocation's JSON), and `Market.book` for each of its clicks in turn.
*Charging* is timed beside it: the solver's work on those events, and on windows that are due.
Validating messages and drawing clicks are off the clock. Nothing is switched off: the garbage
collector runs, and the clock is the wall's.
"""

import itertools
import json
from array import array
from collections.abc import Iterable
from time import perf_counter_ns
from typing import Any

import msgspec
import numpy as np

from slotwise.simulator import Message, Shoppers, Workload
from solver.billing.auctioneer import Auctioneer
from solver.market import Market
from streams.messages import Allocation, decode

_STAGES = ("shortlist", "decide", "booking", "charging")
_COUNTS = ("entrants_read", "programs_run", "list_moves", "triggers_fired")
_read_allocation = msgspec.json.Decoder(Allocation).decode


def validated(message: Message) -> Any:
    """A message as the router passes it on, and its time."""
    return decode(msgspec.json.encode(message))


def spread(times_ns: Iterable[int]) -> dict[str, float]:
    times_us = np.fromiter(times_ns, np.float64) / 1e3
    median, p99, p999 = np.percentile(times_us, [50, 99, 99.9])
    figures = {"mean_us": times_us.mean(), "median_us": median, "p99_us": p99, "p999_us": p999}
    return {name: round(float(figure), 2) for name, figure in figures.items()}


class Cores:
    def __init__(self, workload: Workload, indexed: bool = True) -> None:
        self.workload = workload
        self.market = Market(indexed=indexed)
        self.auctioneer = Auctioneer(shards=1)
        # Every message and allocation, as JSON: bytes give the garbage collector nothing to trace.
        self.history: list[bytes] = []
        self._traffic = workload.traffic()
        self._shoppers = Shoppers(workload)
        self._positions = itertools.count()
        self._now_us = self._shortlist_bytes = self._allocation_bytes = 0

    def load(self) -> dict[str, float]:
        """Take in the advertisers. Returns the time for each, beside that of `json.loads`."""
        lines = map(msgspec.json.encode, self.workload.advertisers())
        load_ns = parse_ns = parsed = 0
        while batch := list(itertools.islice(lines, 1000)):
            start = perf_counter_ns()
            for line in batch:
                update: Any
                update, now_us = decode(line)
                self.market.update(update, now_us or 0)
            loaded = perf_counter_ns()
            for line in batch[:100]:
                json.loads(line)
            parsed += len(batch[:100])
            load_ns, parse_ns = load_ns + loaded - start, parse_ns + perf_counter_ns() - loaded
        size = self.workload.size
        return {"load_us": load_ns / size / 1e3, "json_loads_us": parse_ns / parsed / 1e3}

    def play(self, auctions: int) -> dict[str, Any]:
        """Run the next auctions, with the updates between them, and say what they cost."""
        stages = {name: array("q") for name in _STAGES}
        updates = array("q")
        self._shortlist_bytes = self._allocation_bytes = 0
        before = [getattr(self.market.counts, name) for name in _COUNTS]
        while len(stages["decide"]) < auctions:
            message = next(self._traffic)
            self.history.append(msgspec.json.encode(message))
            if message["type"] == "advertiser":
                updates.append(self.update(message))
                continue
            for stage, time_ns in zip(stages.values(), self._auction(message), strict=True):
                stage.append(time_ns)
        figures: dict[str, Any] = {"auctions": auctions}
        auction = [times for name, times in stages.items() if name != "charging"]
        figures |= spread(map(sum, zip(*auction, strict=True)))
        figures |= {f"{name}_us": spread(times)["mean_us"] for name, times in stages.items()}
        for name, start in zip(_COUNTS, before, strict=True):
            figures[name] = (getattr(self.market.counts, name) - start) / auctions
        figures["shortlist_bytes"] = self._shortlist_bytes / auctions
        figures["allocation_bytes"] = self._allocation_bytes / auctions
        if updates:
            figures["updates"] = spread(updates)
        return figures

    def update(self, message: Message) -> int:
        update, now_us = validated({"type": "advertiser", **message})
        start = perf_counter_ns()
        self.market.update(update, now_us or self._now_us)
        return perf_counter_ns() - start

    def _auction(self, message: Message) -> tuple[int, int, int, int]:
        market, auctioneer, position = self.market, self.auctioneer, next(self._positions)
        query, now_us = validated(message)
        self._now_us = now_us

        start = perf_counter_ns()
        if auctioneer.next_close_us < now_us:
            auctioneer.close(now_us)
        closed = perf_counter_ns()
        booking_ns = self._book(self._take_bookings(), now_us)
        opened = perf_counter_ns()
        shortlist = market.shortlist(query, now_us)
        shortlisted = perf_counter_ns()
        allocation = auctioneer.decide(position, query, now_us, [shortlist])
        decided = perf_counter_ns()

        self._shortlist_bytes += len(shortlist)
        self._allocation_bytes += len(allocation)
        visit = self._shoppers.visit(_read_allocation(allocation))
        self.history += [allocation, *map(msgspec.json.encode, visit)]
        events = [validated(event)[0] for event in visit]

        drawn, bookings = perf_counter_ns(), []
        for event in events:
            auctioneer.record(event, now_us)
            bookings += self._take_bookings()
        charging_ns = perf_counter_ns() - drawn + closed - start
        booking_ns += self._book(bookings, now_us)
        return shortlisted - opened, decided - shortlisted, booking_ns, charging_ns

    def _take_bookings(self) -> list[tuple[int, bytes]]:
        self.auctioneer.take_charges()
        return self.auctioneer.take_bookings()

    def _book(self, bookings: list[tuple[int, bytes]], now_us: int) -> int:
        start = perf_counter_ns()
        for _, data in bookings:
            self.market.book(data, now_us)
        return perf_counter_ns() - start
