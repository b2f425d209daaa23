"""Backups of a running server, and folders made from them."""

import asyncio
import io
import random
import socket
import tarfile
import threading

import pytest

from ops.workers import wait_until
from slotwise.cli import run
from slotwise.serve.backend import Unavailable
from streams.processes import LOOPBACK
from tests.slotwise.serve.servers import ADMIN, API, Server
from tests.slotwise.serve.shops import SELLER, Shop, contents

pytestmark = pytest.mark.usefixtures("kernels")


def restore(backup, folder):
    file = folder.with_suffix(".tar")
    file.write_bytes(backup)
    return run(["restore", str(file), "--data-dir", str(folder)])


@pytest.mark.slow
def test_a_backup_under_load_holds_all_that_was_acknowledged(tmp_path, capsys):
    clicked, done = [], threading.Event()

    def shop():
        while not done.is_set():
            server.post("/v1/events", {"type": "click", "token": (token := server.token(id))})
            clicked.append(token)

    with Server(
        tmp_path / "log", "--data-dir", tmp_path / "data", "--snapshot-seconds=1"
    ) as server:
        id = server.answering().seller()
        still_open = {"type": "click", "token": server.token(id)}
        assert server.call("GET", "/v1/backup", key=API).status == 403
        assert server.call("GET", "/v1/backup?since=1").body["code"] == "unknown_field"
        (thread := threading.Thread(target=shop)).start()
        try:
            wait_until(lambda: clicked and list((tmp_path / "data").glob("state-*")), "a snapshot")
            at_least, backup = len(clicked), server.get("/v1/backup")
            with socket.create_connection((LOOPBACK, server.port)) as gone:
                gone.sendall(
                    f"GET /v1/backup HTTP/1.1\r\nAuthorization: Bearer {ADMIN}\r\n\r\n".encode()
                )
            assert server.get("/v1/backup")
        finally:
            done.set()
            thread.join()
        charges = server.charges()
    assert restore(backup, tmp_path / "copy") == 0
    assert restore(backup, tmp_path / "copy") == 1
    assert "already holds a market" in capsys.readouterr().err
    with Server(tmp_path / "log", "--data-dir", tmp_path / "copy") as server:
        kept = server.answering().charges()
        assert len(kept) >= at_least and kept == charges[: len(kept)]
        server.post("/v1/events", [still_open, {"type": "click", "token": clicked[0]}])
        server.await_spend(id, (len(kept) + 1) * 1_000_000)


@pytest.fixture(scope="module")
def slow_backup(kernels, tmp_path_factory):
    """Of 20 charges. Between its chunks come snapshots, and turns enough to fill the WAL."""

    async def read():
        async with Shop(tmp_path_factory.mktemp("data")) as shop:
            await shop.send(SELLER)
            await shop.snapshot()
            await shop.bill(*map(str, range(20)))
            download, data = await shop.backend.backup(), b""
            with pytest.raises(Unavailable, match="another backup"):
                await shop.backend.backup()
            async for chunk in download.chunks:
                data += chunk
                await shop.bill(*(f"{len(data)}-{len(chunk)}-{n}" for n in range(100)))
                await shop.snapshot()
            download.close()
            assert len(data) == download.size
            return data

    return asyncio.run(read())


def test_a_backup_is_of_the_moment_it_began(slow_backup, tmp_path, capsys):
    assert restore(slow_backup, tmp_path / "copy") == 0
    assert "20 charges" in capsys.readouterr().err


def test_a_damaged_backup_is_whole_or_leaves_no_market(slow_backup, tmp_path, capsys):
    chance, end = random.Random(1), len(slow_backup.rstrip(b"\0"))
    with tarfile.open(fileobj=io.BytesIO(slow_backup)) as archive:
        between_files = [member.offset for member in archive]
    cut = [slow_backup[:size] for size in between_files + chance.sample(range(end), 10)]
    flipped = [
        slow_backup[:at] + bytes([slow_backup[at] ^ 4]) + slow_backup[at + 1 :]
        for at in chance.sample([at for at in range(end) if slow_backup[at]], 30)
    ]
    for number, backup in enumerate(cut + flipped):
        folder = tmp_path / str(number)
        if restore(backup, folder) == 0:
            assert backup in flipped and "20 charges" in capsys.readouterr().err
        else:
            assert set(contents(folder)) <= {"lock"}


@pytest.mark.parametrize("name", ["../state-1", "/market.sqlite", "notes"])
def test_an_archive_of_other_files_is_refused(name, tmp_path, capsys):
    with tarfile.open(fileobj=(archive := io.BytesIO()), mode="w") as writer:
        writer.addfile(tarfile.TarInfo(name))
    assert restore(archive.getvalue(), tmp_path / "copy") == 1
    assert "is no backup of a market" in capsys.readouterr().err
