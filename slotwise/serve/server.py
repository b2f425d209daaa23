"""The process: its socket, and a clean end on a signal."""

import asyncio
import contextlib
import gc
import ipaddress
import resource
import signal
import socket
import sys
from collections.abc import Callable, Coroutine
from typing import Any

from slotwise.serve.access import Keys, Level
from slotwise.serve.app import App
from slotwise.serve.connection import Clients, Connection
from slotwise.serve.limits import MAX_CONNECTIONS, SLOW_CLIENT_SECONDS
from streams.errors import UserError

_SPARE_FILES = 128
_BACKLOG = 4096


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
    listener: socket.socket, app: App, on_ready: Callable[[], Coroutine[Any, Any, None]]
) -> None:
    """Until SIGTERM or SIGINT. `on_ready` runs beside the requests, and may go on as long."""

    async def read_clock() -> None:
        backend.clock.now_us()  # so that a leap is noticed while no request comes

    loop, backend, told_to_stop = asyncio.get_running_loop(), app.service.backend, asyncio.Event()
    clients = Clients(app, _allow_files(MAX_CONNECTIONS + _SPARE_FILES) - _SPARE_FILES)
    # A snapshot is written by a thread, which would else hold each request up for 5 ms a time.
    sys.setswitchinterval(0.0002)
    await backend.start()
    try:
        for number in (signal.SIGINT, signal.SIGTERM):
            loop.add_signal_handler(number, told_to_stop.set)
        # Each request makes and drops many objects, and few cycles.
        gc.freeze()
        gc.set_threshold(20_000)
        backend.tasks.repeat("clients", clients.count_second, 1)
        backend.tasks.repeat("clock", read_clock, 1)
        server = await loop.create_server(
            lambda: Connection(clients), sock=listener, backlog=_BACKLOG
        )
        async with asyncio.TaskGroup() as group:
            beside = group.create_task(on_ready())
            await told_to_stop.wait()
            server.close()
            await clients.see_off(2 * SLOW_CLIENT_SECONDS)
            beside.cancel()
    finally:
        app.service.close()
        await backend.stop()


def _allow_files(wanted: int) -> int:
    """Raises the limit on open files as far as it may go, and returns how many are allowed."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < wanted:
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (min(wanted, hard % 2**63), hard))
    return min(wanted, resource.getrlimit(resource.RLIMIT_NOFILE)[0] % 2**63)
