import asyncio
import json
import os

import pytest

from agents.settings import Settings
from slotwise.cli import run
from slotwise.serve import forecasts
from slotwise.serve.forecasts import Forecaster
from slotwise.serve.local import sampling
from slotwise.whatif.baseline import Unknowable
from solver.inputs.messages import Refusal
from streams.errors import UserError
from streams.messages.values import to_user
from tests.slotwise.serve.servers import API, fresh
from tests.slotwise.serve.shops import SELLER, USER, Shop, contents, in_loop
from tests.slotwise.serve.test_sellers import Seller


def test_a_seller_and_the_operator_are_told_what_to_expect(server):
    seller, word = Seller(server), fresh()
    rival = server.seller({"text": word, "bid": 500}, click=[1])
    server.post("/v1/advertisers", {"id": seller.id, "click": [1]})
    for _ in range(100):
        server.post("/v1/auctions", {"text": word, "pricing": "gsp"}, API)
    campaign = {"type": "campaign", "id": "new", "daily_budget": 25_000}
    campaign["keywords"] = [{"text": word, "product": seller.id, "bid": 600}]

    reply = seller.ask("POST", "/v1/forecasts", campaign)
    assert reply.status == 200 and rival not in json.dumps(reply.body)
    clicks = [option["clicks"] for option in reply.body["options"]]
    assert clicks == pytest.approx([0, 0, 0] + [25, 50, 100] * 2, rel=0.04)
    assert seller.ask("GET", f"/v1/advertisers/{seller.id}").body["campaigns"] == []

    campaign["keywords"][0]["text"] = fresh()
    told = seller.ask("POST", "/v1/forecasts", campaign).body
    assert (told["options"], told["unknown"]["code"]) == ([], "too_little_traffic")
    campaign["keywords"][0]["product"] = rival
    assert seller.ask("POST", "/v1/forecasts", campaign).status == 403
    assert seller.ask("POST", "/v1/forecasts", campaign | {"advertiser": rival}).status == 403

    tried = server.post("/v1/whatif", {"floor": 400})
    assert tried["losers"][0]["advertiser"] == rival
    assert tried["losers"][0]["after"]["spend_micros"] == 100 * 400_000_000
    for path, body in ("/v1/whatif", {"flor": 1}), ("/v1/forecasts", {"id": rival}):
        assert server.call("POST", path, body).status == 400


async def fill(shop, count=120):
    await shop.send(SELLER | {"click": [1]})
    await asyncio.gather(*(shop.auction(f"query-{number}") for number in range(count)))


def revenue(capfd, source):
    assert run(["whatif", str(source), "--json", "--slots=1"]) == 0
    found = json.loads(capfd.readouterr().out)
    return found["before"]["revenue_micros"] / 1e6, found["notes"]


@in_loop
async def test_a_running_folder_and_its_backup_are_read_as_they_stand(tmp_path, capfd, monkeypatch):
    async with Shop(folder := tmp_path / "market") as shop:
        await fill(shop)
        await shop.snapshot()
        await shop.send({"id": "a", "budget": 50})
        download = await shop.backend.backup()
        (tmp_path / "backup.tar").write_bytes(b"".join([each async for each in download.chunks]))
        download.close()
        before = contents(folder)
        assert revenue(capfd, folder) == revenue(capfd, tmp_path / "backup.tar") == (50, [])
        monkeypatch.setattr(sampling, "COPIED_BYTES", 0)
        assert revenue(capfd, folder) == (
            120,
            ["The market is that of the folder's last snapshot."],
        )
        assert contents(folder) == before
    for private in USER.encode(), to_user(USER).to_bytes(8), b"query-":
        assert private not in before["queries"]


@in_loop
async def test_the_sample_outlasts_a_restart_but_not_damage_or_being_turned_off(tmp_path, capfd):
    for settings in Settings(), Settings(floor_micros=500_000):
        async with Shop(tmp_path, settings, seconds=settings.floor_micros // 100) as shop:
            await fill(shop, 60)
    assert revenue(capfd, tmp_path) == (60, [])
    sound = (file := tmp_path / "queries").read_bytes()
    file.write_bytes(sound[:-1] + b"?")
    for command in "verify", "whatif":
        assert run([command, str(tmp_path)]) == 1
        assert "queries: the sample of queries is damaged" in capfd.readouterr().err
    async with Shop(tmp_path, seconds=9000):
        assert not file.exists()
    file.write_bytes(sound)
    async with Shop(tmp_path, seconds=9000, sample_queries=0) as shop:
        await fill(shop)
        with pytest.raises(Refusal, match="--sample-queries 0"):
            await Forecaster(shop.backend).trial(b"{}")
    with pytest.raises(UserError, match="too few queries"):
        sampling.read_folder(tmp_path)


@in_loop
async def test_each_seller_waits_for_one_forecast_in_a_bounded_queue():
    class Stalled:
        async def baseline_reader(self):
            await asyncio.Event().wait()

    def ask(seller):
        body = json.dumps({"type": "campaign", "advertiser": seller, "id": "c"}).encode()
        return asyncio.ensure_future(forecaster.forecast(body))

    forecaster = Forecaster(Stalled())
    asked = [ask(seller) for seller in "aabcdefghi"]
    await asyncio.sleep(0)
    refused = {at: call.exception().code for at, call in enumerate(asked) if call.done()}
    assert refused == {1: "overloaded", 9: "overloaded"}


def test_a_forecast_that_takes_too_long_is_given_up():
    with pytest.raises(Unknowable, match="too large"), forecasts._within(0.01):
        while True:
            os.getpid()
