"""What the `--data-dir` mode promises while it runs, and across restarts."""

import asyncio
import contextlib
import itertools
import json
import logging
import resource
import shutil
import sqlite3
import threading
import time
from http.client import HTTPException

import msgspec
import pytest

from agents.settings import Settings
from ops.workers import wait_until
from slotwise.cli import run
from slotwise.serve.backend import Unavailable
from slotwise.serve.local import backend as local
from slotwise.serve.local import upkeep
from slotwise.serve.meter import Meter
from slotwise.simulator import Shoppers, build_workload
from streams.messages import Allocation
from tests.slotwise.serve.servers import Server
from tests.slotwise.serve.shops import (
    SELLER,
    START,
    USER,
    Shop,
    click,
    in_loop,
    order,
    until,
)

pytestmark = pytest.mark.usefixtures("kernels")


YEAR = 365 * 86_400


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
async def test_one_sync_covers_the_requests_of_a_turn(tmp_path):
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
async def test_windows_close_on_an_idle_market_and_only_once(tmp_path):
    async with Shop(tmp_path / "data") as shop:
        await shop.send(
            SELLER | {"keywords": [{"text": "boots", "formula": "Slot1 AND NOT Click", "bid": 1}]}
        )
        await shop.auction("q")
        await shop.send({"type": "win", "query_id": "q"})
        shop.seconds = 601
        await until(shop.backend.billed_micros)
        charges, crashed = await shop.charges(), await shop.crash(tmp_path / "crashed")
    async with Shop(crashed, seconds=5) as shop:  # and the system's clock has been set back
        assert (await shop.auction("r"))["time"] == START + 601
        assert await shop.charges() == charges
        assert (await shop.account()).state.spent_micros == 1_000_000


@in_loop
async def test_an_item_waits_a_minute_for_its_click_across_restarts(tmp_path):
    async with Shop(tmp_path / "data") as shop:
        await shop.send(SELLER, order("too early"))
        await shop.auction("q")
        shop.seconds = 30
        await shop.send(order("in time"))
        crashed = await shop.crash(tmp_path / "crashed")
    assert not any(USER.encode() in file.read_bytes() for file in crashed.iterdir())
    for path in (shop.path, crashed):
        async with Shop(path, seconds=65) as shop:
            await shop.send(click("q"))
            assert (await shop.account()).state.history[0].revenue_micros == 20_000_000


@in_loop
async def test_a_long_log_is_cut_by_a_snapshot(tmp_path, monkeypatch):
    monkeypatch.setattr(upkeep, "LOG_BYTES", 1000)
    monkeypatch.setattr(upkeep, "_RETRY_SECONDS", 0)
    async with Shop(tmp_path / "data") as shop:
        for n in itertools.takewhile(lambda _: not list(shop.path.glob("state-*")), range(10**6)):
            await shop.auction(f"q{n}")
    with contextlib.closing(sqlite3.connect(shop.path / "market.sqlite")) as database:
        assert database.execute("SELECT count(*) FROM log").fetchone() == (0,)
    assert len(list(shop.path.glob("state-*"))) == 1


@in_loop
async def test_a_log_that_is_cut_between_auctions_opens_after_a_crash_at_any_cut(
    tmp_path, monkeypatch
):
    monkeypatch.setattr("slotwise.serve.local.folder._CUT_TURNS", 4)
    async with Shop(tmp_path / "data") as shop:
        backend, crashes = shop.backend, []
        await shop.send(SELLER)
        await shop.snapshot()
        await shop.bill(*"abcdef")
        await backend._upkeep.write_history()
        snapshot = asyncio.create_task(
            backend._upkeep.snapshot(backend._present(), beside_auctions=True)
        )
        cut_log = backend._folder.cut_log

        def crash_and_cut():
            crashes.append(shutil.copytree(shop.path, tmp_path / str(len(crashes))))
            return cut_log()

        monkeypatch.setattr(backend._folder, "cut_log", crash_and_cut)
        await snapshot
        assert (len(crashes), len(list(shop.path.glob("state-*")))) == (4, 1)
        assert backend._folder._one("SELECT count(*) FROM log") == 0
    for path in crashes:
        async with Shop(path) as shop:
            assert await shop.amounts() == [1_000_000] * 6
            assert (await shop.account()).state.spent_micros == 6_000_000


@in_loop
async def test_a_learning_market_with_programs_replays_exactly_whatever_was_read(tmp_path):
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
                await shop.snapshot()
        crashed = await shop.crash(tmp_path / "crashed")
        accounts = [await backend.account(seller["id"], -1, 1000) for seller in sellers]
    assert any(account.state.update.click_rate for account in accounts)
    async with Shop(crashed, settings, shop.seconds) as shop:
        assert [await shop.backend.account(each["id"], -1, 1000) for each in sellers] == accounts


def test_a_field_of_another_type_is_counted(tmp_path):
    async def run():
        async with Shop(tmp_path) as shop:
            await shop.backend.auction("q", b'{"id": "q", "text": "boots", "exclude": "p"}')
            return Meter(shop.backend).exposition()[0]

    assert b'slotwise_http_ignored_fields_total{field="exclude"} 1.0' in asyncio.run(run())


@in_loop
async def test_a_snapshot_that_fails_is_seen_and_tried_again(tmp_path, monkeypatch, caplog):
    def no_memory(*_):
        raise MemoryError

    monkeypatch.setattr(upkeep, "_RETRY_SECONDS", 0)
    async with Shop(tmp_path, snapshot_seconds=0) as shop:
        backend, meter = shop.backend, Meter(shop.backend)
        with monkeypatch.context() as patch:
            patch.setattr("agents.embedded.Pipeline.snapshot", no_memory)
            await shop.send(SELLER)
            await until(lambda: backend.tasks.failures["snapshot"] > 1)
            assert meter.now().trouble == "the snapshot task fails with MemoryError"
            assert b'slotwise_http_task_failing{task="snapshot"} 1.0' in meter.exposition()[0]
            assert b"slotwise_http_ready 0.0" in meter.exposition()[0]
            assert caplog.text.count("The snapshot task has failed") == 1
            patch.setattr("agents.embedded.Pipeline.apply", no_memory)
            with pytest.raises(Unavailable):
                await shop.auction("q")
        await until(lambda: meter.now().trouble is None)
        await shop.bill("q")
        assert list(tmp_path.glob("state-*")) and await shop.amounts() == [1_000_000]


@in_loop
async def test_a_clock_that_is_a_year_ahead_for_one_request_stops_nothing(tmp_path, caplog):
    async with Shop(tmp_path) as shop:
        await shop.send(SELLER | {"daily_budget": 1})
        await shop.bill("q")
        shop.seconds, shop.clock_error = 5, YEAR
        assert (await shop.auction("wrong"))["time"] == START + 5
        assert "clock has leapt 365 days" in caplog.text
        assert b"clock_leap_seconds 3.1536e+07" in Meter(shop.backend).exposition()[0]
        shop.seconds, shop.clock_error = 86_400, 0
        assert (await shop.auction("tomorrow"))["winners"]


def test_a_market_that_followed_a_wrong_clock_is_rewound(tmp_path, caplog, capsys):
    now = int(time.time()) - START
    unclicked = {"text": "boots", "product": "p", "formula": "Slot1 AND NOT Click", "bid": 0.25}
    seller = SELLER | {"daily_budget": 3, "keywords": [*SELLER["keywords"], unclicked]}

    async def follow():
        async with Shop(tmp_path, seconds=now + YEAR) as shop:
            await shop.send(seller, {"id": "b", "keywords": [{"text": "hats", "bid": 1}]})
            await shop.send({"id": "b", "status": "removed"})
            await shop.bill("q1")
            await shop.auction("q2")
            await shop.send({"type": "win", "query_id": "q2"})
        async with Shop(tmp_path, seconds=now) as shop:
            await until(lambda: "slotwise rewind" in caplog.text)
            assert b"market_ahead_seconds 3.1536e+07" in Meter(shop.backend).exposition()[0]

    async def go_on():
        async with Shop(tmp_path, seconds=now + 600) as shop:
            assert await shop.amounts() == [1_000_000, 250_000]
            assert (await shop.auction("q3"))["time"] == START + now + 600
            await shop.send(click("q3"))
            shop.seconds += 3 * 86_400
            account = await shop.account()
            assert (account.state.spent_micros, account.spent_today_micros) == (2_250_000, 0)
            assert await shop.backend.account("b", -1, 1) is None

    asyncio.run(follow())
    assert run(["rewind", str(tmp_path)]) == 0
    assert run(["rewind", str(tmp_path)]) == 1
    assert "is not ahead" in capsys.readouterr().err
    asyncio.run(go_on())
    assert run(["verify", str(tmp_path)]) == 0


@in_loop
async def test_options_are_printed_and_never_change_in_silence(tmp_path, caplog):
    caplog.set_level(logging.INFO, "slotwise")
    for floor_micros in (500_000, 500_000, 0):
        assert "differ" not in caplog.text
        async with Shop(tmp_path, Settings(floor_micros=floor_micros)):
            pass
    assert "--pricing gsp --floor 0.5 --window 1800" in caplog.text
    assert "differ from the market's last run: --floor was 0.5 and is now 0\n" in caplog.text


@in_loop
async def test_a_charge_can_be_refunded_for_30_days(tmp_path):
    async with Shop(tmp_path) as shop:
        await shop.send(SELLER)
        await shop.bill("q")
        [charge] = await shop.charges()
        for shop.seconds, found in (30 * 86_400, 1), (30 * 86_400 + 1, 0):
            assert len(await shop.backend.charge_records("a", charge["id"])) == found
