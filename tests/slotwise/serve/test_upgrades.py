"""Folders that other releases wrote, also those left by kill -9."""

import asyncio
import shutil
import tempfile
from pathlib import Path

import pytest

from slotwise.cli import run
from slotwise.serve.local.files import FORMAT
from streams.formats import DamagedError
from tests.slotwise.serve.shops import SAMPLES, SELLER, Shop, click, in_loop, order, totals

pytestmark = pytest.mark.usefixtures("kernels")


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
        return await shop.crash(path / "sample")


@in_loop
async def test_the_sample_of_every_version_opens_whole(tmp_path):
    folders = [SAMPLES / f"v{version}" for version in range(1, FORMAT.version + 1)]
    for number, folder in enumerate([*folders, await write_sample(tmp_path)]):
        async with Shop(Path(shutil.copytree(folder, tmp_path / str(number))), seconds=20) as shop:
            await shop.send(click("q1"), click("q2"), click("q3"), order("o1"))
            assert await shop.amounts() == [1_000_000, 1_000_000, -500_000, 1_000_000]
            account = await shop.account()
            assert account.budget_left_micros == 47_500_000
            assert account.state.history[0].revenue_micros == 20_000_000


@in_loop
async def test_money_is_whole_where_a_corrected_rule_decides_the_log_otherwise(tmp_path, caplog):
    """In the sample two users have one order id, and 0.2 billed only the first one's purchase."""
    folder = Path(shutil.copytree(SAMPLES / "v1-killed", tmp_path / "data"))
    for _ in range(2):
        async with Shop(folder, seconds=20) as shop:
            await shop.send(click("open"))
            assert await shop.amounts() == [1_000_000, 5_000_000, 1_000_000, 1_000_000]
            account = await shop.account()
            assert account.state.spent_micros == account.spent_today_micros == 8_000_000
    assert caplog.text.count("1 turns of the log, from slotwise 0.2.0, give other results") == 1
    assert "tzdata was the host's and is now" in caplog.text
    assert totals(folder, "day,product") == [("2026-09-21", "p", 1, 1, 0, 8_000_000, 0, 0)]
    assert run(["verify", str(folder)]) == 0


@in_loop
async def test_nobody_pays_for_a_page_other_than_the_one_shown(tmp_path, monkeypatch):
    async with Shop(tmp_path / "data") as shop:
        await shop.send(SELLER)
        await shop.bill("q")
        await shop.auction("open")
        charges, crashed = await shop.charges(), await shop.crash(tmp_path / "crashed")
    monkeypatch.setattr("solver.billing.auctioneer.PRICING", {"first": 0})  # It prices otherwise.
    async with Shop(crashed) as shop:
        await shop.send(click("open"))
        assert await shop.charges() == charges
        assert (await shop.account()).state.spent_micros == 1_000_000


@in_loop
async def test_a_changed_charge_of_version_1_shows_in_the_sums(tmp_path):
    folder = Path(shutil.copytree(SAMPLES / "v1", tmp_path / "data"))
    database = folder / "market.sqlite"
    database.write_bytes(database.read_bytes().replace(b'_micros":1000000', b'_micros":9000000'))
    with pytest.raises(DamagedError, match=r'"a" has spent 1.5.*charges come to 17.5'):
        await Shop(folder).backend.start()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        shutil.copytree(asyncio.run(write_sample(Path(scratch))), SAMPLES / f"v{FORMAT.version}")
