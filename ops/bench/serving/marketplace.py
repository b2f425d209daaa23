"""The full shop on a folder: a catalogue, campaigns, wallets, users and the history.

Searches, category pages and lists of candidates come with the workload's updates among them. So do
the wins, clicks, orders and returns that the pages of the turn before led to, each in a request of
its own. The rate counts only auctions, but its time is that of all requests. The median and p99 are
of the auctions, on one connection. The echo gets the same requests.
"""

import itertools
import json
import statistics
from pathlib import Path

import msgspec

from ops.bench.serving import CONNECTIONS, DURABLE, ECHO, Figures, load
from ops.bench.serving.servers import SERVE, load_advertisers, running
from slotwise.simulator import Message, Shoppers, build_workload
from slotwise.simulator.marketplace import REPEAT_CLICK_SECONDS
from streams.messages import Allocation

_read_page = msgspec.json.Decoder(Allocation).decode


def measure(
    folder: Path, echo: int, sellers: int, turns: int, messages: int
) -> tuple[Figures, Figures]:
    """Auctions a second, and their latencies."""
    shop = build_workload("marketplace", sellers)
    traffic, shoppers = shop.traffic(), Shoppers(shop)
    replies: list[bytes] = []

    def next_turn() -> list[load.Request]:
        pages = [_read_page(reply) for reply in replies if b'"type":"allocation"' in reply]
        if replies and not any(page.winners for page in pages):
            raise RuntimeError("the server showed no ad")
        replies.clear()
        visits = itertools.zip_longest(
            itertools.islice(traffic, messages), map(shoppers.visit, pages)
        )
        return [each for message, events in visits for each in _requests(message, events or [])]

    rates: Figures = {ECHO: [], DURABLE: []}
    latencies: Figures = {ECHO: [], DURABLE: []}
    options = f"--data-dir={folder / 'shop'}", f"--repeat-click-seconds={REPEAT_CLICK_SECONDS}"
    with running(folder / "shop.log", *SERVE, *options) as port:
        load_advertisers(port, shop)
        load.flat_out(port, next_turn(), CONNECTIONS, replies)  # It builds the books' lists.
        systems = (ECHO, echo, None), (DURABLE, port, replies)
        for _ in range(turns):
            requests = next_turn()
            share = statistics.mean(isinstance(each, bytes) for each in requests)
            for name, to, kept in systems:
                rates[name].append(share * load.flat_out(to, requests, CONNECTIONS, kept))
            requests = next_turn()
            for name, to, kept in systems:
                timed = zip(requests, load.one_by_one(to, requests, kept), strict=True)
                latencies[name] += [seconds for each, seconds in timed if isinstance(each, bytes)]
    return rates, latencies


def _requests(message: Message, events: list[Message]) -> list[load.Request]:
    body = json.dumps(message).encode()
    first = body if message["type"] == "query" else load.Post(b"/v1/advertisers", body)
    return [first, *(load.Post(b"/v1/events", json.dumps(event).encode()) for event in events)]
