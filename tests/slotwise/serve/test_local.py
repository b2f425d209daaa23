"""What the `--data-dir` mode promises of its folder."""

import asyncio
import contextlib
import itertools
import json
import resource
import shutil
import sqlite3
import threading
from http.client import HTTPException
from pathlib import Path

import msgspec
import pytest

from agents.settings import Settings
from ops.workers import wait_until
from slotwise.serve.backend import Unavailable
from slotwise.serve.local import backend as local
from slotwise.serve.local.backend import LocalBackend
from slotwise.serve.local.folder import FORMAT, stopped_market
from slotwise.serve.meter import Meter
from slotwise.simulator import Shoppers, build_workload
from streams.errors import UserError
from streams.formats import DamagedError, Format, NewerFormatError
from streams.messages import Allocation
from tests.slotwise.serve.servers import Server

pytestmark = pytest.mark.usefixtures("kernels")

SAMPLES = Path(__file__).parent / "samples"
SETTINGS = Settings(window_us=600_000_000, pricing="first")
START = 1_790_000_000
SELLER = {"id": "a", "purchase": 0.5, "keywords": [{"text": "boots", "product": "p", "bid": 1}]}
USER = "somebody@shop.example"


class Shop:
    """A real backend on a clock that the test moves."""

    def __init__(self, path, settings=SETTINGS, seconds=0, **options):
        self.path, self.seconds = path, seconds
        self.backend = LocalBackend(path, settings, clock_ns=self._clock_ns, **options)

    def _clock_ns(self):
        return (START + self.seconds) * 10**9

    async def __aenter__(self):
        await self.backend.start()
        return self

    async def __aexit__(self, *_):
        await self.backend.stop()

    def crash(self, to):
        """What kill -9 would leave now."""
        return Path(shutil.copytree(self.path, to))

    async def send(self, *messages):
        for message in messages:
            kind = "event" if message.get("type") in ("win", "click", "order") else "advertiser"
            assert await self.backend.submit(kind, [json.dumps(message).encode()]) == [None]

    async def auction(self, id):
        query = json.dumps({"id": id, "text": "boots", "user": USER}).encode()
        return json.loads(await self.backend.auction(id, query))

    async def charges(self):
        return [json.loads(charge) for charge in (await self.backend.charges(None, 1000))[0]]

    async def amounts(self):
        return [charge["amount_micros"] for charge in await self.charges()]

    async def account(self):
        return await self.backend.account("a", -1, 10)


def in_loop(test):
    def run(tmp_path, monkeypatch):
        asyncio.run(test(tmp_path, monkeypatch))

    return run


async def until(condition):
    async with asyncio.timeout(120):
        while not condition():
            await asyncio.sleep(0.02)


def click(query_id):
    return {"type": "click", "query_id": query_id, "slot": 1}


def order(id):
    return {"type": "order", "id": id, "user": USER, "items": [{"product": "p", "amount": 20}]}


def test_kill_9_loses_nothing_that_was_acknowledged_and_doubles_nothing(tmp_path):
    options = "--data-dir", tmp_path / "data", "--snapshot-seconds=1"
    tokens, clicked, added = [], [], []

    def shop(server):
        with contextlib.suppress(OSError, HTTPException):
            while True:
                tokens.append(token := server.token(id))
                server.post("/v1/events", {"type": "click", "token": token})
                clicked.append(token)
                added.append(server.seller())

    with Server(tmp_path / "log", *options) as server:
        id = server.answering().seller()
        with Server(tmp_path / "second", *options) as second:
            assert second.process.wait(300) == 1
            assert "is in use by another slotwise" in second.log.read_text()
        threads = [threading.Thread(target=shop, args=[server]) for _ in range(4)]
        for thread in threads:
            thread.start()
        wait_until(lambda: added and list((tmp_path / "data").glob("state-*")), "a snapshot")
        before, count = server.get("/v1/charges")["charges"], len(added)
        wait_until(lambda: len(added) > count + 20, "more traffic")
        server.process.kill()
        for thread in threads:
            thread.join()
    with Server(tmp_path / "log", *options, "--pricing=vcg", "--floor=5") as server:
        charges = server.answering().charges()
        assert charges[: len(before)] == before
        assert len(clicked) <= len(charges) <= len(tokens)
        assert all(server.get(f"/v1/advertisers/{each}") for each in added[-20:])
        retried = server.post("/v1/events", [{"type": "click", "token": each} for each in tokens])
        assert retried["accepted"] == len(tokens)
        server.await_spend(id, len(tokens) * 1_000_000)
        assert server.post("/v1/auctions", {"text": id})["winners"] == []


def test_a_full_disk_gives_503_and_harms_nothing(tmp_path):
    with Server(tmp_path / "log", "--data-dir", tmp_path / "data") as server:
        id = server.answering().seller()
        event = {"type": "click", "token": server.token(id)}
        limits = resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (4096, limits[1]))
        for path, body in ("/v1/events", event), ("/v1/advertisers", {"id": "late"}):
            reply = server.call("POST", path, body)
            assert (reply.status, reply.headers["retry-after"]) == (503, "1")
            assert "disk is full" in reply.body["reason"]
        assert server.call("GET", "/readyz").status == 503
        assert server.get(f"/v1/advertisers/{id}")["spent_micros"] == 0
        assert server.charges() == []
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, limits)
        assert server.answering().ask("GET", "/v1/advertisers/late").status == 404
        server.post("/v1/events", event)
        server.await_spend(id, 1_000_000)


@in_loop
async def test_one_sync_covers_the_requests_of_a_turn(tmp_path, _):
    async with Shop(tmp_path / "data") as shop:
        await asyncio.gather(*(shop.auction(f"q{n}") for n in range(50)))
    assert [path.name for path in shop.path.glob("state-*")] == ["state-1"]


@in_loop
async def test_a_long_turn_sheds_what_it_has_not_begun(tmp_path, monkeypatch):
    monkeypatch.setattr(local, "TURN_SECONDS", -1)
    async with Shop(tmp_path / "data") as shop:
        replies = await asyncio.gather(*map(shop.auction, ["q1", "q2"]), return_exceptions=True)
        assert [type(reply) for reply in replies] == [dict, Unavailable]
        assert (await shop.auction("q2"))["query_id"] == "q2"


@in_loop
async def test_windows_close_on_an_idle_market_and_only_once(tmp_path, _):
    async with Shop(tmp_path / "data") as shop:
        await shop.send(
            SELLER | {"keywords": [{"text": "boots", "formula": "Slot1 AND NOT Click", "bid": 1}]}
        )
        await shop.auction("q")
        await shop.send({"type": "win", "query_id": "q"})
        shop.seconds = 601
        await until(shop.backend.billed_micros)
        charges, crashed = await shop.charges(), shop.crash(tmp_path / "crashed")
    async with Shop(crashed, seconds=5) as shop:  # and the system's clock has been set back
        assert (await shop.auction("r"))["time"] == START + 601
        assert await shop.charges() == charges
        assert (await shop.account()).state.spent_micros == 1_000_000


@in_loop
async def test_an_item_waits_a_minute_for_its_click_across_restarts(tmp_path, _):
    async with Shop(tmp_path / "data") as shop:
        await shop.send(SELLER, order("too early"))
        await shop.auction("q")
        shop.seconds = 30
        await shop.send(order("in time"))
        crashed = shop.crash(tmp_path / "crashed")
    assert not any(USER.encode() in file.read_bytes() for file in crashed.iterdir())
    for path in (shop.path, crashed):
        async with Shop(path, seconds=65) as shop:
            await shop.send(click("q"))
            assert (await shop.account()).state.history[0].revenue_micros == 20_000_000


@in_loop
async def test_a_long_log_is_cut_by_a_snapshot(tmp_path, monkeypatch):
    monkeypatch.setattr(local, "LOG_BYTES", 1000)
    monkeypatch.setattr(local, "_RETRY_SECONDS", 0)
    async with Shop(tmp_path / "data") as shop:
        for n in itertools.takewhile(lambda _: not list(shop.path.glob("state-*")), range(10**6)):
            await shop.auction(f"q{n}")
    with contextlib.closing(sqlite3.connect(shop.path / "market.sqlite")) as database:
        assert database.execute("SELECT count(*) FROM log").fetchone() == (0,)
    assert len(list(shop.path.glob("state-*"))) == 1


@in_loop
async def test_a_release_that_would_tell_another_past_does_not_start(tmp_path, monkeypatch):
    async with Shop(tmp_path / "data") as shop:
        await shop.send(SELLER)
        await shop.auction("q")
        await shop.send(click("q"))
        charges, crashed = await shop.charges(), shop.crash(tmp_path / "crashed")
    monkeypatch.setattr(
        "solver.billing.auctioneer.PRICING", {"first": 0}
    )  # It now prices otherwise.
    with pytest.raises(DamagedError, match=r"other results .* at turn 2.* --force-recovery"):
        await Shop(crashed).backend.start()
    for path, force in (shop.path, False), (crashed, True):
        async with Shop(path, force_recovery=force) as shop:
            await shop.send(click("q"))
            assert await shop.charges() == charges


@in_loop
async def test_a_learning_market_with_programs_replays_exactly_whatever_was_read(tmp_path, _):
    workload = build_workload("shop", 60)
    shoppers, settings = Shoppers(workload), Settings(learn=True, program_steps=20_000_000)
    sellers = list(workload.advertisers())
    async with Shop(tmp_path / "data", settings) as shop:
        backend = shop.backend
        await shop.send(*sellers)
        for number, message in enumerate(workload.traffic(1500)):
            shop.seconds += 70  # for more than a day, so that windows close and midnight comes
            raw = json.dumps(message).encode()
            if message["type"] != "query":
                await backend.submit("advertiser", [raw])
                continue
            if number % 7 == 0:
                await backend.trial(message["id"], raw)
                await backend.account(sellers[number % len(sellers)]["id"], -1, 5)
            page = msgspec.json.decode(await backend.auction(message["id"], raw), type=Allocation)
            await backend.submit("event", list(map(msgspec.json.encode, shoppers.visit(page))))
            if number == 600:
                await backend._snapshot(backend._present())
        crashed = shop.crash(tmp_path / "crashed")
        accounts = [await backend.account(seller["id"], -1, 1000) for seller in sellers]
    assert any(account.state.update.click_rate for account in accounts)
    async with Shop(crashed, settings, shop.seconds) as shop:
        assert [await shop.backend.account(each["id"], -1, 1000) for each in sellers] == accounts


async def write_sample(path):
    """A snapshot, and after it a log with every kind of message. Returns the folder mid-run."""
    async with Shop(path / "running") as shop:
        await shop.send(SELLER | {"budget": 50})
        await shop.auction("q1")
        await shop.send(click("q1"))
    async with Shop(path / "running", seconds=10) as shop:
        await shop.send({"type": "rates", "advertiser": "a", "click": 0.2}, order("o1"))
        for id in ("q2", "q3"):
            await shop.auction(id)
        await shop.send(
            click("q2"), {"type": "refund", "id": "r", "advertiser": "a", "amount": 0.5}
        )
        return shop.crash(path / "sample")


@in_loop
async def test_the_sample_of_every_version_opens_whole(tmp_path, _):
    folders = [SAMPLES / f"v{version}" for version in range(1, FORMAT.version + 1)]
    for number, folder in enumerate([*folders, await write_sample(tmp_path)]):
        async with Shop(Path(shutil.copytree(folder, tmp_path / str(number))), seconds=20) as shop:
            await shop.send(click("q1"), click("q2"), click("q3"), order("o1"))
            assert await shop.amounts() == [1_000_000, 1_000_000, -500_000, 1_000_000]
            account = await shop.account()
            assert account.budget_left_micros == 47_500_000
            assert account.state.history[0].revenue_micros == 20_000_000


NEWER = Format("", FORMAT.magic, FORMAT.version + 1).frame(b"").hex()


@pytest.mark.parametrize(
    ("harm", "error", "message"),
    [
        (f"UPDATE checkpoint SET frame = x'{NEWER}'", NewerFormatError, "upgrade slotwise"),
        ("DELETE FROM checkpoint", DamagedError, "checkpoint is missing"),
        ("DELETE FROM log WHERE turn = 5", DamagedError, "turn 5 is missing"),
        ("UPDATE log SET frame = substr(frame, 1, 20)", DamagedError, "should hold"),
        ("state-3", DamagedError, "its end is missing"),
        ("market.sqlite", DamagedError, "market.sqlite is missing"),
    ],
)
def test_a_damaged_folder_is_refused_and_keeps_its_snapshot(tmp_path, harm, error, message):
    folder = Path(shutil.copytree(SAMPLES / "v1", tmp_path / "data"))
    if (folder / harm[:20]).exists():
        (folder / harm).write_bytes(b"")
    else:
        with contextlib.closing(sqlite3.connect(folder / "market.sqlite")) as database, database:
            database.execute(harm)
    with pytest.raises(error, match=message), stopped_market(folder):
        pass
    assert (folder / "state-3").exists()


def test_another_folder_is_not_taken_for_a_market(tmp_path):
    with pytest.raises(UserError, match="is not a folder that"), stopped_market(tmp_path):
        pass
    assert not list(tmp_path.iterdir())


def test_a_field_of_another_type_is_counted(tmp_path):
    async def run():
        async with Shop(tmp_path) as shop:
            await shop.backend.auction("q", b'{"id": "q", "text": "boots", "exclude": ["p", 5]}')
            return Meter(shop.backend).exposition()

    assert b'slotwise_http_ignored_fields_total{field="exclude"} 1.0' in asyncio.run(run())
