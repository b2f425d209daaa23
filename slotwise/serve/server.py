"""The process: uvicorn, the limits that only a connection can keep, and a clean end on a signal."""

import asyncio
import contextlib
import gc
import ipaddress
import resource
import signal
import socket
import sys
from collections.abc import Callable, Coroutine, Iterator
from http import HTTPStatus
from typing import Any

import uvicorn
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from slotwise.serve import app
from slotwise.serve.access import Keys, Level
from slotwise.serve.backend import Backend
from slotwise.serve.limits import IDLE_SECONDS, MAX_CONNECTIONS, MAX_HEAD_BYTES, SLOW_CLIENT_SECONDS
from slotwise.serve.service import Service
from solver.inputs.messages import Refusal
from streams.errors import UserError

_SPARE_FILES = 128
_BACKLOG = 4096


class _Reply:
    """Stands between uvicorn and a socket, so that a reply's head and body leave in one packet."""

    __slots__ = ("_held", "_transport", "is_closing")

    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport, self._held, self.is_closing = transport, b"", transport.is_closing

    def write(self, data: bytes) -> None:
        self._held += data
        if self._held.startswith(b"HTTP/1.1 100"):  # the client waits for this to send its body
            self.flush()

    def flush(self) -> None:
        if self._held:
            self._transport.write(self._held)
            self._held = b""

    def close(self) -> None:
        self.flush()
        self._transport.close()


class Connection(HttpToolsProtocol):
    """uvicorn's own waits for a slow client for ever, and refuses in plain text."""

    most = MAX_CONNECTIONS
    _head_bytes = 0
    _stalled_seconds = 0
    _stalled_in: object = None

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._reply: Any = _Reply(transport)
        if len(self.connections) > self.most:
            self._hang_up(503, "overloaded", "the server has too many connections")

    def data_received(self, data: bytes) -> None:
        room = MAX_HEAD_BYTES - self._head_bytes
        super().data_received(data[:room])
        in_head = self.cycle is None or self.cycle.scope is not self.scope
        self._head_bytes = self._head_bytes + min(len(data), room) if in_head else 0
        if self._head_bytes >= MAX_HEAD_BYTES:
            self._hang_up(431, "too_large", f"headers: must be under {MAX_HEAD_BYTES:,} bytes")
        elif len(data) > room and not self.transport.is_closing():
            self.data_received(data[room:])

    def on_headers_complete(self) -> None:
        super().on_headers_complete()
        if self.cycle:
            self.cycle.transport = self._reply

    def on_response_complete(self) -> None:
        self._reply.flush()
        super().on_response_complete()

    def send_400_response(self, msg: str) -> None:
        self._hang_up(400, "malformed", "the request is not valid HTTP/1.1")

    def count_second(self) -> None:
        """Seconds are counted, not measured, so that a busy server does not blame its clients."""
        cycle = self.cycle
        awaits_request = cycle is None or cycle.response_complete or cycle.more_body
        is_unread = self.flow.write_paused or self.transport.is_closing()
        stalls = is_unread or (awaits_request and self.timeout_keep_alive_task is None)
        goes_on = stalls and cycle is self._stalled_in
        self._stalled_seconds, self._stalled_in = self._stalled_seconds + 1 if goes_on else 0, cycle
        if self._stalled_seconds >= SLOW_CLIENT_SECONDS and is_unread:
            self.transport.abort()
        elif self._stalled_seconds >= SLOW_CLIENT_SECONDS:
            self._hang_up(
                408, "too_slow", f"a request must arrive in {SLOW_CLIENT_SECONDS} seconds"
            )

    def _hang_up(self, status: int, code: str, reason: str) -> None:
        if self.transport.is_closing():
            return
        path = "/" + getattr(self, "url", b"").decode("latin-1").lstrip("/")
        body = app.error_body(path, status, Refusal(code, reason))
        head = (
            f"HTTP/1.1 {status} {HTTPStatus(status).phrase}\r\n"
            f"content-type: application/json\r\ncontent-length: {len(body)}\r\n"
            + "retry-after: 1\r\n" * (status == 503)
            + "connection: close\r\n\r\n"
        )
        self.transport.write(head.encode() + body)
        self.transport.close()


class _Server(uvicorn.Server):
    @contextlib.contextmanager
    def capture_signals(self) -> Iterator[None]:
        """uvicorn's own raises the signal again, before the market has been stopped."""
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, self.handle_exit, number, None)
        yield

    async def watch_clients(self) -> None:
        while True:
            await asyncio.sleep(1)
            connections: list[Any] = list(self.server_state.connections)
            for connection in connections:
                connection.count_second()


def bind(host: str, port: int, keys: Keys) -> socket.socket:
    """It does not listen yet, so that whoever can connect can be answered."""
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        family, kind, protocol, _, address = min(found, key=lambda each: each[0])  # IPv4 first
        if not (keys.are_set or ipaddress.ip_address(address[0]).is_loopback):
            raise UserError(f"--host {host} is not loopback, so set {Level.ADMIN.variable} first")
        listener = socket.socket(family, kind, protocol)
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(address)
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", error)
        raise UserError(f"cannot listen on {host}:{port}: {cause}") from None
    return listener


async def serve(
    listener: socket.socket,
    backend: Backend,
    keys: Keys,
    max_in_flight: int,
    on_ready: Callable[[Service], Coroutine[Any, Any, None]],
) -> None:
    """Until SIGTERM or SIGINT. `on_ready` runs beside the requests, and may go on as long."""
    Connection.most = _allow_files(MAX_CONNECTIONS + _SPARE_FILES) - _SPARE_FILES
    # A snapshot is written by a thread, which would else hold each request up for 5 ms a time.
    sys.setswitchinterval(0.0002)
    await backend.start()
    try:
        # Without keys every caller is the admin, and has no need to forge a token.
        service = Service(backend, keys.secrets() or [backend.secret or b"no keys"])
        config = uvicorn.Config(
            app.build(service, keys, max_in_flight),
            http=Connection,
            ws="none",
            lifespan="off",
            log_config=None,
            log_level="error",
            access_log=False,
            proxy_headers=False,
            server_header=False,
            backlog=_BACKLOG,
            timeout_keep_alive=IDLE_SECONDS,
            timeout_graceful_shutdown=2 * SLOW_CLIENT_SECONDS,
        )
        server = _Server(config)
        # Each request makes and drops many objects, and few cycles.
        gc.freeze()
        gc.set_threshold(20_000)
        listener.listen(_BACKLOG)
        async with asyncio.TaskGroup() as group:
            beside = [group.create_task(server.watch_clients())]
            serving = group.create_task(server.serve([listener]))
            beside.append(group.create_task(on_ready(service)))
            await serving
            for task in beside:
                task.cancel()
    finally:
        await backend.stop()


def _allow_files(wanted: int) -> int:
    """Raises the limit on open files as far as it may go, and returns how many are allowed."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < wanted:
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (min(wanted, hard % 2**63), hard))
    return min(wanted, resource.getrlimit(resource.RLIMIT_NOFILE)[0] % 2**63)
