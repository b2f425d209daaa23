"""A damaged folder is whole or refused, and never changed."""

import asyncio
import contextlib
import os
import random
import shutil
import sqlite3
from pathlib import Path

import pytest

from slotwise.cli import run
from slotwise.serve.backend import Unavailable
from slotwise.serve.local.files import FORMAT
from slotwise.serve.local.recovery import StoredMarket
from slotwise.serve.meter import Meter
from streams.errors import UserError
from streams.formats import DamagedError, Format, NewerFormatError
from tests.slotwise.serve.shops import (
    SAMPLES,
    SELLER,
    Shop,
    contents,
    in_loop,
    totals,
)

pytestmark = pytest.mark.usefixtures("kernels")


@pytest.fixture(scope="module")
def folders(kernels, tmp_path_factory):
    """Each after its name, with its number of charges."""
    path = tmp_path_factory.mktemp("folders")

    async def write():
        async with Shop(path / "stopped") as shop:
            await shop.send(SELLER)
            await shop.bill(*map(str, range(30)))
            await shop.crash(path / "young")
            await shop.snapshot()
            await shop.crash(path / "just saved")
        async with Shop(path / "stopped") as shop:
            await shop.bill(*map(str, range(30, 60)))
            await shop.snapshot()
            reader = sqlite3.connect(shop.path / "history.sqlite")  # so that its WAL stays
            reader.execute("SELECT * FROM history_days").fetchall()
            await shop.bill(*map(str, range(60, 65)))
            await shop.backend._upkeep.write_history()
            await shop.bill(*map(str, range(65, 70)))
            await shop.crash(path / "killed")
            reader.close()

    asyncio.run(write())
    counts = {"young": 30, "just saved": 30, "killed": 70, "stopped": 70}
    return {name: (path / name, count) for name, count in counts.items()}


def harms(data, chance):
    """What may be left of a file. A database is mostly zeros, so flips go where it holds more."""
    yield None
    if data:
        cuts = (0, len(data) - 1, *(chance.randrange(len(data)) for _ in range(4)))
        yield from (data[:size] for size in cuts)
        used = [at for at in range(0, len(data), 1 + len(data) // 50_000) if data[at]]
        for at in chance.choices(used, k=24) + chance.choices(range(min(len(data), 100)), k=6):
            yield data[:at] + bytes([data[at] ^ 1 << chance.randrange(8)]) + data[at + 1 :]


async def served(path):
    async with Shop(path) as shop:
        await shop.bill("one more")
        money = await shop.charges(), (await shop.account()).state.spent_micros
    return *money, totals(path, "day,advertiser"), totals(path, "campaign,product,keyword,search")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["young", "just saved", "killed", "stopped"])
@in_loop
async def test_every_file_is_cut_flipped_and_removed(folders, name, tmp_path):
    (source, count), refused = folders[name], 0
    chance = random.Random(os.environ.get("SLOTWISE_TEST_SEED", "") + name)
    whole = await served(Path(shutil.copytree(source, tmp_path / "whole")))
    assert (len(whole[0]), whole[1]) == (count + 1, (count + 1) * 1_000_000)
    for file, data in sorted(contents(source).items()):
        for left in harms(data, chance):
            folder = Path(shutil.copytree(source, tmp_path / "harmed"))
            (folder / file).unlink() if left is None else (folder / file).write_bytes(left)
            before = contents(folder)
            try:
                assert await served(folder) == whole, file
            except UserError as error:
                assert str(folder) in str(error)
                assert contents(folder) == before, (file, error)
                refused += 1
            shutil.rmtree(folder)
    assert refused > 30


def test_verify_changes_nothing_and_says_what_is_lost(folders, tmp_path, capsys):
    folder = Path(shutil.copytree(folders["killed"][0], tmp_path / "data"))
    before = contents(folder)
    assert run(["verify", str(folder)]) == 0
    assert "70 charges. Spend equals the charges" in capsys.readouterr().err
    assert contents(folder) == before
    (folder / "market.sqlite-wal").unlink()
    assert run(["verify", str(folder)]) == 1
    assert "with the 40 charges after number 30" in capsys.readouterr().err


@in_loop
async def test_what_is_left_is_served_only_by_force(folders, tmp_path, caplog):
    async with Shop(Path(shutil.copytree(folders["stopped"][0], tmp_path / "data"))) as shop:
        await shop.bill("lost")
        folder = await shop.crash(tmp_path / "crashed")
    (folder / "market.sqlite-wal").unlink()
    with pytest.raises(DamagedError, match="--force-recovery"):
        await Shop(folder).backend.start()
    for force in (True, False):
        async with Shop(folder, force_recovery=force) as shop:
            assert len(await shop.charges()) == 70
    assert "the 1 charges after number 70" in caplog.text


@in_loop
async def test_a_lost_history_is_made_of_the_charges_only_by_force(folders, tmp_path):
    folder = Path(shutil.copytree(folders["stopped"][0], tmp_path / "data"))
    (folder / "history.sqlite").unlink()
    with pytest.raises(DamagedError, match=r"history.sqlite: it is missing"):
        await Shop(folder).backend.start()
    async with Shop(folder, force_recovery=True) as shop:
        await shop.bill("one more")
    assert totals(folder, "product") == [("p", 1, 1, 0, 71_000_000, 0, 0)]


@in_loop
async def test_an_old_charge_is_checked_when_it_is_read(folders, tmp_path, monkeypatch):
    monkeypatch.setattr("slotwise.serve.local.recovery.CHECKED_AT_START", 10)
    folder = Path(shutil.copytree(folders["stopped"][0], tmp_path / "data"))
    with contextlib.closing(sqlite3.connect(folder / "market.sqlite")) as database, database:
        more = "CAST(replace(json, ':1000000', ':9000000') AS BLOB)"
        database.execute(f"UPDATE charges SET json = {more} WHERE number = 5")
    async with Shop(folder) as shop:
        assert len((await shop.backend.charges("5", 100))[0]) == 65
        for advertiser in (None, "a"):
            with pytest.raises(Unavailable, match="the checksum of charge 5 is wrong"):
                await shop.backend.charges(None, 100, advertiser)
        assert b"slotwise_http_damaged_reads_total 2.0" in Meter(shop.backend).exposition()[0]
    assert run(["verify", str(folder)]) == 1


@in_loop
async def test_only_what_the_server_wrote_is_deleted(folders, tmp_path):
    folder = Path(shutil.copytree(folders["stopped"][0], tmp_path / "data"))
    [state] = folder.glob("state-*")
    theirs = {"state-1": b"notes", f"{state.name}.bak": state.read_bytes(), ".state-a.tmp": b"x"}
    for name, data in (theirs | {"state-2": state.read_bytes(), ".state-9.77.tmp": b"x"}).items():
        (folder / name).write_bytes(data)
    async with Shop(folder) as shop:
        await shop.bill("one more")
    ours = {"acknowledged", "lock", "market.sqlite", "history.sqlite", "queries", "state-143"}
    assert set(contents(folder)) == ours | set(theirs)


@in_loop
async def test_each_new_folder_is_synced_into_its_parent(tmp_path, monkeypatch):
    synced, fsync = set(), os.fsync
    monkeypatch.setattr(os, "fsync", lambda file: synced.add(os.fstat(file).st_ino) or fsync(file))
    async with Shop(tmp_path / "a" / "b") as shop:
        assert {each.stat().st_ino for each in (tmp_path, tmp_path / "a", shop.path)} <= synced


NEWER = Format("", FORMAT.magic, FORMAT.version + 1).frame(b"").hex()


@pytest.mark.parametrize(
    ("harm", "error", "message"),
    [
        (f"UPDATE checkpoint SET frame = x'{NEWER}'", NewerFormatError, "upgrade slotwise"),
        ("DELETE FROM checkpoint", DamagedError, "checkpoint is missing"),
        ("DELETE FROM log WHERE turn = 5", DamagedError, "turn 5 is missing"),
        ("UPDATE log SET frame = substr(frame, 1, 20)", DamagedError, "should hold"),
        ("state-3", DamagedError, "state-3: .* its end is missing"),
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
    with pytest.raises(error, match=message), StoredMarket(folder) as stored:
        stored.load()
    assert (folder / "state-3").exists()


def test_another_folder_is_not_taken_for_a_market(tmp_path):
    with pytest.raises(UserError, match="is not a folder that"), StoredMarket(tmp_path):
        pass
    assert not list(tmp_path.iterdir())
