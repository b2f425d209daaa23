"""Playing a workload through the embedded engine, with shoppers who answer its pages."""

import heapq
import itertools
import math
from collections.abc import Callable, Iterable, Iterator

import msgspec

from slotwise.simulator.shoppers import Shoppers
from slotwise.simulator.workload import Message, Workload
from streams.messages import Allocation

ALLOCATION = b'{"type":"allocation"'
_read_allocation = msgspec.json.Decoder(Allocation).decode


def play(
    send: Callable[[bytes], list[bytes]],
    workload: Workload,
    traffic: Iterable[Message],
    linger_seconds: float = math.inf,
) -> Iterator[tuple[Message, list[bytes]]]:
    """Each message that is sent, in order of time, with the JSON outputs that it caused.

    `send` is an engine's `send_json`. The advertisers go first; the last windows are left open.
    Shoppers go on for `linger_seconds` after the last query.
    """
    shoppers, encode, order = Shoppers(workload), msgspec.json.encode, itertools.count()
    coming: list[tuple[float, int, Message]] = []

    def events_until(time: float) -> Iterator[tuple[Message, list[bytes]]]:
        while coming and coming[0][0] <= time:
            _, _, event = heapq.heappop(coming)
            yield event, send(encode(event))

    for advertiser in workload.advertisers():
        yield advertiser, send(encode(advertiser))
    now = workload.start
    for message in traffic:
        now = float(message["time"])
        yield from events_until(now)
        outputs = send(encode(message))
        yield message, outputs
        if outputs and outputs[-1].startswith(ALLOCATION):
            for event in shoppers.schedule(shoppers.visit(_read_allocation(outputs[-1])), now):
                due = event.get("time", now)
                heapq.heappush(coming, (due, next(order), event))
    yield from events_until(now + linger_seconds)
