"""A market on a folder, in the test's own process."""

import asyncio
import functools
import json
import shutil
from pathlib import Path

from agents.history import reports
from agents.settings import Settings
from slotwise.cli.history import opened
from slotwise.serve.local.backend import LocalBackend
from streams.clock import Clock

SAMPLES = Path(__file__).parent / "samples"
SETTINGS = Settings(window_us=600_000_000, pricing="first")
START = 1_790_000_000
SELLER = {"id": "a", "purchase": 0.5, "keywords": [{"text": "boots", "product": "p", "bid": 1}]}
USER = "somebody@shop.example"


class Shop:
    """A real backend on a clock that the test moves."""

    def __init__(self, path, settings=SETTINGS, seconds=0, **options):
        self.path, self.seconds, self.clock_error = path, seconds, 0
        clock = Clock(
            lambda: (START + self.seconds + self.clock_error) * 10**9, lambda: self.seconds * 10**9
        )
        self.backend = LocalBackend(path, settings, clock=clock, **options)

    async def __aenter__(self):
        await self.backend.start()
        return self

    async def __aexit__(self, *_):
        await self.backend.stop()

    async def crash(self, to):
        """What kill -9 would leave now. The history's writer must not run beside the copying."""
        async with self.backend._upkeep.writing_history:
            return Path(shutil.copytree(self.path, to))

    async def send(self, *messages):
        for message in messages:
            kind = (
                "event"
                if message.get("type") in ("win", "click", "order", "return")
                else "advertiser"
            )
            assert await self.backend.submit(kind, [json.dumps(message).encode()]) == [None]

    async def auction(self, id):
        query = json.dumps({"id": id, "text": "boots", "user": USER}).encode()
        return json.loads(await self.backend.auction(id, query))

    async def bill(self, *ids):
        for id in ids:
            await self.auction(id)
            await self.send(click(id))

    async def snapshot(self):
        await self.backend._upkeep.snapshot(self.backend._present())

    async def charges(self):
        return [json.loads(charge) for charge in (await self.backend.charges(None, 1000))[0]]

    async def amounts(self):
        return [charge["amount_micros"] for charge in await self.charges()]

    async def account(self):
        return await self.backend.account("a", -1, 10)


def in_loop(test):
    @functools.wraps(test)
    def run(**fixtures):
        asyncio.run(test(**fixtures))

    return run


async def until(condition):
    async with asyncio.timeout(120):
        while not condition():
            await asyncio.sleep(0.02)


def totals(where, by, **more):
    """Each row's splits, impressions, clicks, repeats, spend, orders and revenue."""
    with opened(str(where)) as history:
        question = reports.Question.parse({"by": by, **more})
        return [tuple(row.values()) for row in reports.rows(history, question)]


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


def click(query_id):
    return {"type": "click", "query_id": query_id, "slot": 1}


def order(id):
    return {"type": "order", "id": id, "user": USER, "items": [{"product": "p", "amount": 20}]}
