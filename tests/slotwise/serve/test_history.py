"""The history of a folder and of a replay, and the routes that read it."""

import json
import sqlite3
from contextlib import closing
from datetime import UTC, datetime

import psutil
import pytest

from agents.settings import Settings
from ops.workers import wait_until
from slotwise.cli import run
from solver.inputs.messages import Refusal
from tests.slotwise.serve.servers import Server, fresh
from tests.slotwise.serve.shops import SELLER, Shop, click, in_loop, order, totals

pytestmark = pytest.mark.usefixtures("kernels")


def test_reports_and_statements_follow_the_money(local_server):
    server, id = local_server, "=" + fresh()
    server.seller({"text": id[1:], "product": "p", "bid": 2}, id=id, prepaid=True)
    server.post("/v1/advertisers", {"type": "deposit", "id": "d", "advertiser": id, "amount": 5})
    for search in (f"Red  {id[1:]}", id[1:]):
        server.post("/v1/events", {"type": "click", "token": server.token(search)})
    report = f"/v1/reports?advertiser={id}&by=advertiser,search&limit=1"
    first = wait_until(lambda: (page := server.get(report))["next"] and page, "the history")
    assert [(row["search"], row["spend_micros"]) for row in first["rows"]] == [
        (f"red {id[1:]}", 2_000_000)
    ]
    as_csv = server.call("GET", f"{report}&format=csv")
    assert as_csv.headers["slotwise-next"] == first["next"]
    assert as_csv.body.decode().splitlines()[1].startswith(f""""'{id}","red """)
    assert server.get(f"{report}&after={first['next']}")["next"] is None
    statement = server.get(f"/v1/statements?advertiser={id}&month={datetime.now(UTC):%Y-%m}")
    assert statement["closing_micros"] == server.get(f"/v1/advertisers/{id}")["balance_micros"]


@pytest.mark.parametrize(
    "query",
    [
        "reports?by=user",
        "reports?from=2027-02-30",
        "reports?format=xml",
        "reports?day=1",
        "statements?month=1",
    ],
)
def test_a_bad_parameter_is_named(local_server, query):
    reply = local_server.call("GET", f"/v1/{query}")
    name = query.partition("?")[2].partition("=")[0]
    assert reply.status == 400 and reply.body["reason"].strip('"').startswith(name)


@pytest.mark.slow
def test_the_processes_that_report_end_with_their_server(tmp_path):
    with Server(tmp_path / "log", "--data-dir", tmp_path / "data") as server:
        assert server.answering().get("/v1/reports") == {"rows": [], "next": None}
        children = psutil.Process(server.process.pid).children()
        server.process.kill()

        def have_ended():
            return all(each.status() == "zombie" for each in psutil.wait_procs(children, 0.1)[1])

        assert children and wait_until(have_ended, "their end")


@in_loop
async def test_a_crash_at_any_moment_counts_each_turn_once(tmp_path):
    crashes = []
    async with Shop(tmp_path / "data") as shop:
        await shop.send(SELLER)
        for number in range(6):
            shop.seconds += 86_400 * (number % 2)
            await shop.bill(str(number))
            if number in (1, 4):
                await shop.backend._upkeep.write_history()
            if number == 3:
                await shop.snapshot()
            crashes.append(await shop.crash(tmp_path / str(number)))
    for count, folder in enumerate(crashes, 1):
        assert run(["verify", str(folder)]) == 0
        async with Shop(folder, seconds=shop.seconds):
            pass
        assert totals(folder, "search") == [("boots", count, count, 0, count * 1_000_000, 0, 0)]


@in_loop
async def test_a_backup_has_all_of_the_history_while_a_report_is_read(tmp_path):
    async with Shop(tmp_path / "data") as shop:
        await shop.send(SELLER)
        with closing(sqlite3.connect(shop.path / "history.sqlite")) as reader:
            reader.executescript("BEGIN; SELECT * FROM history_days")
            await shop.bill("q")
            download = await shop.backend.backup()
            (tmp_path / "tar").write_bytes(b"".join([chunk async for chunk in download.chunks]))
            download.close()
    assert run(["restore", str(tmp_path / "tar"), f"--data-dir={tmp_path / 'copy'}"]) == 0
    assert totals(tmp_path / "copy", "product") == [("p", 1, 1, 0, 1_000_000, 0, 0)]


@in_loop
async def test_a_folder_keeps_a_week_of_outcomes_if_it_is_asked(tmp_path):
    async def kinds(after, limit=10):
        outcomes, cursor = await shop.backend.outcomes(after, limit)
        return [json.loads(outcome)["kind"] for outcome in outcomes], cursor

    async with Shop(tmp_path) as shop:
        await shop.send(SELLER)
        with pytest.raises(Refusal, match="start it with --outcomes"):
            await kinds(None)
    async with Shop(tmp_path, Settings(outcomes=True)) as shop:
        await shop.auction("q")
        await shop.send(click("q"), order("o"))
        assert [await kinds(None, 1), await kinds("1")] == [
            (["win", "click"], "1"),
            (["purchase"], "2"),
        ]
        shop.seconds = 8 * 86_400
        await shop.bill("r")
        assert await kinds(None) == await kinds("2") == (["win", "click"], "3")
        with pytest.raises(Refusal, match="in the last week"):
            await kinds("1")


def test_a_replay_counts_once_whole_or_in_parts(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    query = {"type": "query", "id": "q", "text": "boots", "pricing": "first"}
    for name, messages in {
        "one": [SELLER | {"type": "advertiser"}, query],
        "two": [click("q")],
    }.items():
        (tmp_path / name).write_text("\n".join(map(json.dumps, messages)))
        assert run(["replay", name, "--state=state", "--history=parts"]) == 0
    for _ in range(2):
        assert run(["replay", "one", "two", "--history=whole"]) == 0
    assert capsys.readouterr().err.count("nothing is added") == 1
    wanted = [("a", "boots", "boots", 1, 1, 0, 1_000_000, 0, 0)]
    assert [totals(each, "advertiser,keyword,search") for each in ("parts", "whole")] == [
        wanted
    ] * 2
