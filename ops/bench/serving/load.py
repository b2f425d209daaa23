"""HTTP load on plain sockets, which cost the machine far less than the echo does.

Connections are opened off the clock, and kept alive. Any status but 200 stops the benchmark.
"""

import re
import selectors
import socket
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

from streams.processes import LOOPBACK

_LENGTH = re.compile(rb"content-length: *(\d+)", re.IGNORECASE)
_PATIENCE_S = 60


class Post(NamedTuple):
    """A body for another route than that of its connection."""

    path: bytes
    body: bytes


Request = bytes | Post


class Wire:
    """One connection, with one request at a time."""

    def __init__(self, connected: socket.socket, path: str) -> None:
        self.socket = connected
        connected.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        host = f"{LOOPBACK}:{connected.getpeername()[1]}"
        head = f"POST %b HTTP/1.1\r\nHost: {host}\r\nContent-Type: application/json\r\n"
        self._request = head.encode() + b"Content-Length: %d\r\n\r\n%b"
        self._path, self._read = path.encode(), b""

    def send(self, request: Request) -> None:
        path, body = (self._path, request) if isinstance(request, bytes) else request
        self.socket.sendall(self._request % (path, len(body), body))

    def receive(self) -> bytes | None:
        """Read once. Returns the reply's body if that has completed it."""
        if not (more := self.socket.recv(1 << 16)):
            raise ConnectionError("the server hung up")
        self._read += more
        head, gap, body = self._read.partition(b"\r\n\r\n")
        if not gap or not (length := _LENGTH.search(head)) or len(body) < int(length[1]):
            return None
        if not head.startswith(b"HTTP/1.1 200"):
            raise RuntimeError(f"the server refused a request: {self._read!r}")
        self._read = b""
        return body

    def call(self, request: Request) -> bytes:
        self.send(request)
        while (reply := self.receive()) is None:
            pass
        return reply


@contextmanager
def wires(port: int, count: int, path: str = "/v1/auctions") -> Iterator[list[Wire]]:
    with ExitStack() as stack:
        opened = (socket.create_connection((LOOPBACK, port), _PATIENCE_S) for _ in range(count))
        yield [Wire(stack.enter_context(each), path) for each in opened]


def one_by_one(
    port: int, requests: Sequence[Request], replies: list[bytes] | None = None
) -> list[float]:
    """Each request's time in seconds, on one connection."""
    latencies = []
    with wires(port, 1) as (wire,):
        for request in requests:
            began = time.perf_counter()
            reply = wire.call(request)
            latencies.append(time.perf_counter() - began)
            if replies is not None:
                replies.append(reply)
    return latencies


def flat_out(
    port: int, requests: Sequence[Request], connections: int, replies: list[bytes] | None = None
) -> float:
    """Requests a second, when each connection sends its next as soon as it has a reply."""
    unsent, unanswered = iter(requests), len(requests)
    with wires(port, connections) as opened, selectors.DefaultSelector() as selector:
        began = time.perf_counter()
        for wire in opened:
            selector.register(wire.socket, selectors.EVENT_READ, wire)
            wire.send(next(unsent))
        while unanswered:
            if not (ready := selector.select(_PATIENCE_S)):
                raise TimeoutError("the server stopped answering")
            for key, _ in ready:
                if (reply := key.data.receive()) is not None:
                    unanswered -= 1
                    if request := next(unsent, None):
                        key.data.send(request)
                    if replies is not None:
                        replies.append(reply)
        return len(requests) / (time.perf_counter() - began)


def on_schedule(port: int, bodies: Sequence[bytes], rate: float) -> list[float]:
    """Each request's latency in seconds from its planned time. Connections take them in turn."""
    with wires(port, 16) as opened, ThreadPoolExecutor(len(opened)) as pool:
        start = time.perf_counter() + 0.05

        def play(first: int) -> list[float]:
            latencies = []
            for number in range(first, len(bodies), len(opened)):
                due = start + number / rate
                time.sleep(max(due - time.perf_counter(), 0))
                opened[first].call(bodies[number])
                latencies.append(time.perf_counter() - due)
            return latencies

        return [latency for some in pool.map(play, range(len(opened))) for latency in some]
