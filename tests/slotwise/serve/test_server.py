"""The limits of a connection and of the load, and how the process starts and ends."""

import asyncio
import json
import signal
import socket
from http.client import HTTPResponse

import pytest

from agents.settings import Settings
from ops.workers import wait_until
from slotwise.serve.access import Keys
from slotwise.serve.app import App
from slotwise.serve.local.backend import LocalBackend
from slotwise.serve.service import Service
from streams.processes import LOOPBACK
from tests.slotwise.serve.servers import HEAD, Server, begin, posted


def finish(connection, data=b""):
    with connection:
        connection.sendall(data)
        response = HTTPResponse(connection)
        response.begin()
        return response.status, json.loads(response.read())


def test_slow_clients_are_told_so_and_hold_nobody_up(local_server):
    starts = b"", b"\r\n", HEAD, HEAD + b"Content-Length: 9\r\n\r\n{"
    slow = [begin(local_server, start) for start in starts]
    assert local_server.call("POST", "/v1/auctions", {"text": "a"}).status == 200
    for connection in slow:
        status, body = finish(connection)
        assert (status, body["code"]) == (408, "too_slow")


@pytest.mark.parametrize(
    ("data", "status"),
    [
        (b"what is this\r\n\r\n", 400),
        ((HEAD + b"X: ").ljust(65_536, b"x"), 431),
        (HEAD + b"Content-Length: 999999999999\r\n\r\n", 413),
        (HEAD + b"Transfer-Encoding: chunked\r\n\r\n500000\r\n" + b" " * 4_100_000, 413),
    ],
    ids=["garbled", "long head", "long body", "long chunk"],
)
def test_what_is_past_a_limit_is_refused_before_it_ends(local_server, data, status):
    refusal = finish(begin(local_server, data))
    assert (refusal[0], set(refusal[1])) == (status, {"code", "reason"})


def test_overload_is_shed_route_by_route(kernels, tmp_path):
    async def flood():
        backend = LocalBackend(tmp_path, Settings())
        await backend.start()
        app = App(Service(backend, [b"secret"]), Keys({}), max_in_flight=2)
        wanted = [("/v1/auctions", {"text": "a"})] * 4 + [("/v1/advertisers", {"id": "a"})]
        replies = await asyncio.gather(*(app.answer(posted(*each)) for each in wanted))
        replies.append(await app.answer(posted(*wanted[0])))
        await backend.stop()
        return [(reply.status, b"retry-after: 1" in reply.headers) for reply in replies]

    served, shed = (200, False), (503, True)
    assert asyncio.run(flood()) == [served, served, shed, shed, served, served]


def test_sigterm_finishes_what_is_in_flight(kernels, tmp_path):
    body = b'{"text": "a"}'
    with Server(tmp_path / "log", "--data-dir", tmp_path / "data") as server:
        expecting = b"Expect: 100-continue\r\nContent-Length: %d\r\n\r\n" % len(body)
        unfinished = begin(server.answering(), HEAD + expecting)
        assert unfinished.recv(100).startswith(b"HTTP/1.1 100")
        server.process.send_signal(signal.SIGTERM)

        def refuses():
            with socket.socket() as probe:
                return probe.connect_ex((LOOPBACK, server.port))

        wait_until(refuses, "the server to stop listening")
        assert finish(unfinished, body)[0] == 200
        assert server.process.wait(120) == 0
    assert [path.name for path in (tmp_path / "data").glob("state-*")] == ["state-1"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--host 0.0.0.0", "set SLOTWISE_ADMIN_KEY first"),
        ("--data-dir d --broker 127.0.0.1:1", "not both"),
        ("--broker 127.0.0.1:1 --window 5", "--window does not go with --broker"),
        ("--prefix shop", "needs --broker"),
        ("--simulate --data-dir d", "takes no --data-dir"),
    ],
)
def test_options_that_cannot_work_are_refused(options, message, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ran = cli("serve", "--port=0", *options.split())
    assert ran.returncode == 1
    assert message in ran.stderr
    assert not list(tmp_path.iterdir())
