"""What real HTTP clients do beyond the plainest request."""

import asyncio
import json
import random
import re
import subprocess
from http.client import HTTPResponse
from pathlib import Path
from types import SimpleNamespace

import pytest

from slotwise.serve.connection import Clients, Connection
from slotwise.serve.exchange import Download, Reply, in_pieces
from slotwise.serve.limits import IDLE_SECONDS, SLOW_CLIENT_SECONDS
from streams.processes import LOOPBACK
from tests.slotwise.serve.servers import API, HEAD, begin, fresh
from tests.slotwise.serve.shops import in_loop, until

OFFER = b"Connection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: AAMAAABk\r\n"


@pytest.mark.slow
@pytest.mark.parametrize("client", ["java", "curl", "curl in chunks"])
def test_a_client_that_offers_http2_is_served(local_server, client):
    id, url = local_server.seller(), f"{local_server.url}/v1/auctions"
    query = json.dumps({"text": id})
    curl = ["curl", "-sS", "--http2", "-w", "\n", "-H", f"Authorization: Bearer {API}", "-d", query]
    command = {
        "java": ["java", Path(__file__).with_name("Post.java"), url, API, query],
        "curl": [*curl, url, url],
        "curl in chunks": [*curl, "-H", "Transfer-Encoding: chunked", url, url],
    }[client]
    pages = subprocess.run(command, capture_output=True, check=True).stdout.splitlines()
    assert [json.loads(page)["winners"][0]["advertiser"] for page in pages] == [id, id]


@pytest.mark.parametrize("size", [1, 7, 10**6])
def test_offers_to_upgrade_are_declined_however_the_bytes_arrive(local_server, size):
    body, last = b'{"text": "a"}', OFFER.replace(b"Upgrade,", b"close, Upgrade,")
    data = b"".join(
        HEAD + headers + b"Content-Length: %d\r\n\r\n%b" % (len(body), body)
        for headers in (OFFER, b"", OFFER.replace(b"h2c", b"websocket"), last)
    )
    with begin(local_server, b"") as connection:
        for at in range(0, len(data), size):
            connection.sendall(data[at : at + size])
        assert connection.makefile("rb").read().count(b'{"type":"allocation"') == 4


@pytest.mark.parametrize(("path", "allowed"), [("/v1/events?a", "*"), ("/v1/auctions", None)])
def test_a_page_can_read_that_its_head_was_too_large(local_server, path, allowed):
    with begin(local_server, f"POST {path} HTTP/1.1\r\nX: ".encode().ljust(65_536, b"x")) as sent:
        (response := HTTPResponse(sent)).begin()
    assert (response.status, response.headers["access-control-allow-origin"]) == (431, allowed)


@pytest.mark.parametrize(
    ("accept", "given"),
    [
        ("*/*", "text/plain; version=0.0.4"),
        ("text/plain;version=0.0.4;q=0.5,*/*;q=0.1", "text/plain; version=0.0.4"),
        ("text/plain;version=1.0.0", "text/plain; version=1.0.0"),
        ("application/openmetrics-text;version=1.0.0", "application/openmetrics-text; version=1"),
    ],
)
def test_metrics_come_in_the_format_that_was_asked_for(local_server, accept, given):
    reply = local_server.call("GET", "/metrics", Accept=accept)
    assert reply.headers["content-type"].startswith(given)
    assert b"slotwise_http_ready 1.0" in reply.body


def test_requests_that_are_sent_together_are_answered_in_order(local_server):
    ids = [fresh() for _ in range(300)]
    queries = [json.dumps({"id": id, "text": "a"}).encode().ljust(1000) for id in ids]
    data = b"".join(HEAD + b"Content-Length: 1000\r\n\r\n" + query for query in queries)
    last = b"HEAD http://localhost/healthz HTTP/1.0\r\n\r\n"
    with begin(local_server, data + last) as connection:
        replies = connection.makefile("rb").read().decode()
    assert re.findall(r'"query_id":"(\w+)"', replies) == ids
    assert replies.endswith("content-length: 15\r\nconnection: close\r\n\r\n")


def test_a_trailer_is_no_header(local_server):
    head = b"POST /v1/auctions HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n"
    trailer = f"Authorization: Bearer {API}\r\n\r\n".encode()
    with begin(local_server, head + b'c\r\n{"text":"a"}\r\n0\r\n' + trailer) as connection:
        assert connection.recv(12) == b"HTTP/1.1 401"


async def connected(reply):
    """A real connection whose seconds the test counts, and the client's two ends of it."""

    async def answer(request):
        return reply

    clients = Clients(SimpleNamespace(answer=answer), 1)
    loop = asyncio.get_running_loop()
    listener = await loop.create_server(lambda: Connection(clients), LOOPBACK)
    ends = await asyncio.open_connection(*listener.sockets[0].getsockname())
    await until(lambda: clients.open)
    listener.close()
    return *clients.open, *ends


@pytest.mark.parametrize(("late", "stays_open"), [(b"{}", True), (b"{}\r\n", True), (b"{", False)])
@in_loop
async def test_a_body_that_comes_after_its_refusal_gets_no_second_reply(late, stays_open):
    connection, reader, writer = await connected(Reply(401, b"", b"no"))
    writer.write(HEAD + b"Content-Length: 2\r\n\r\n")
    await reader.readuntil(b"\r\n\r\nno")
    connection.data_received(late)
    for _ in range(2 * SLOW_CLIENT_SECONDS):
        connection.count_second()
    if stays_open:
        writer.write(HEAD + b"\r\n")
    assert await reader.read(12) == b"HTTP/1.1 401" * stays_open
    writer.close()


@in_loop
async def test_an_idle_connection_is_closed_without_a_word():
    connection, reader, writer = await connected(Reply(200, b"", b"yes"))
    writer.write(HEAD + b"\r\n")
    await reader.readuntil(b"yes")
    for _ in range(IDLE_SECONDS + 1):
        assert not connection.transport.is_closing()
        connection.count_second()
    assert await reader.read() == b""
    writer.close()


@in_loop
async def test_a_large_reply_comes_whole_although_it_is_written_in_pieces():
    body = random.Random(1).randbytes(300_001)
    _, reader, writer = await connected(Reply(200, b"", in_pieces(body)))
    writer.write(b"GET / HTTP/1.0\r\n\r\n")
    head, _, sent = (await reader.read()).partition(b"\r\n\r\n")
    assert (b"content-length: 300001" in head, sent) == (True, body)
    writer.close()


@in_loop
async def test_a_long_reply_may_be_read_slowly_but_must_be_read():
    async def chunks():
        while True:
            yield bytes(2**18)

    closed = asyncio.Event()
    endless = Reply(200, b"", Download(2**60, chunks(), closed.set))
    connection, reader, writer = await connected(endless)
    writer.write(b"GET / HTTP/1.1\r\n\r\n")
    for reads in (True, False):
        assert not connection.transport.is_closing()
        for _ in range(3 * SLOW_CLIENT_SECONDS):
            await reader.readexactly(2**21 * reads)
            await until(lambda: connection.is_unread or connection.transport.is_closing())
            connection.count_second()
    assert connection.transport.is_closing()
    await closed.wait()
    writer.close()
