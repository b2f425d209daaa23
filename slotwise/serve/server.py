"""The process: uvicorn, its socket, and a clean end on a signal."""

import asyncio
import contextlib
import gc
import ipaddress
import resource
import signal
import socket
import sys
from collections.abc import Callable, Coroutine, Iterator
from typing import Any

import uvicorn

from slotwise.serve import app
from slotwise.serve.access import Keys, Level
from slotwise.serve.backend import Backend
from slotwise.serve.connection import Connection
from slotwise.serve.events_key import EventsKey
from slotwise.serve.limits import IDLE_SECONDS, MAX_CONNECTIONS, SLOW_CLIENT_SECONDS
from slotwise.serve.service import Service
from streams.errors import UserError

_SPARE_FILES = 128
_BACKLOG = 4096


class _Server(uvicorn.Server):
    @contextlib.contextmanager
    def capture_signals(self) -> Iterator[None]:
        """uvicorn's own raises the signal again, before the market has been stopped."""
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, self.handle_exit, number, None)
        yield

    async def watch_clients(self) -> None:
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
    events_key: EventsKey,
    history: str | None,
    max_in_flight: int,
    on_ready: Callable[[Service], Coroutine[Any, Any, None]],
) -> None:
    """Until SIGTERM or SIGINT. `on_ready` runs beside the requests, and may go on as long."""

    async def read_clock() -> None:
        backend.clock.now_us()  # so that a leap is noticed while no request comes

    Connection.most = _allow_files(MAX_CONNECTIONS + _SPARE_FILES) - _SPARE_FILES
    Connection.keys = keys
    # A snapshot is written by a thread, which would else hold each request up for 5 ms a time.
    sys.setswitchinterval(0.0002)
    await backend.start()
    # Without keys every caller is the admin, and has no need to forge a token.
    service = Service(
        backend, keys.secrets() or [backend.secret or b"no keys"], events_key, history
    )
    try:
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
        backend.tasks.repeat("clients", server.watch_clients, 1)
        backend.tasks.repeat("clock", read_clock, 1)
        async with asyncio.TaskGroup() as group:
            serving = group.create_task(server.serve([listener]))
            beside = group.create_task(on_ready(service))
            await serving
            beside.cancel()
    finally:
        service.reporter.processes.close()
        await backend.tasks.cancel()
        await backend.stop()


def _allow_files(wanted: int) -> int:
    """Raises the limit on open files as far as it may go, and returns how many are allowed."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < wanted:
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (min(wanted, hard % 2**63), hard))
    return min(wanted, resource.getrlimit(resource.RLIMIT_NOFILE)[0] % 2**63)
