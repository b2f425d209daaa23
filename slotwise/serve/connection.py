"""One client's connection: the limits that only it can keep, and what uvicorn's own gets wrong."""

import asyncio
from http import HTTPStatus
from typing import Any

import httptools
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from slotwise.serve import app
from slotwise.serve.access import Keys
from slotwise.serve.limits import MAX_CONNECTIONS, MAX_HEAD_BYTES, SLOW_CLIENT_SECONDS
from solver.inputs.messages import Refusal

_PACKET_BYTES = 65_536


class _Reply:
    """Stands between uvicorn and a socket, so that a reply's head and body leave in one packet."""

    __slots__ = ("_held", "_transport", "is_closing", "writes")

    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport, self._held, self.is_closing = transport, b"", transport.is_closing
        self.writes = 0

    def write(self, data: bytes) -> None:
        self._held += data
        # A client waits for the first of these to send its body.
        if self._held.startswith(b"HTTP/1.1 100") or len(self._held) > _PACKET_BYTES:
            self.flush()

    def flush(self) -> None:
        if self._held:
            self._transport.write(self._held)
            self._held, self.writes = b"", self.writes + 1

    def close(self) -> None:
        self.flush()
        self._transport.close()


class Connection(HttpToolsProtocol):
    """uvicorn's own waits for a slow client for ever, and refuses in plain text."""

    keys = Keys({})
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
        self._unset_keepalive_if_required()
        self._parse(data[:room])
        in_head = self.cycle is None or self.cycle.scope is not self.scope
        self._head_bytes = self._head_bytes + min(len(data), room) if in_head else 0
        if self._head_bytes >= MAX_HEAD_BYTES:
            self._hang_up(431, "too_large", f"headers: must be under {MAX_HEAD_BYTES:,} bytes")
        elif len(data) > room and not self.transport.is_closing():
            self.data_received(data[room:])
        elif not in_head and self.cycle.response_complete and not self.cycle.more_body:
            # That was only the end of a request that has been answered, so the client is idle.
            self.timeout_keep_alive_task = self.loop.call_later(
                self.timeout_keep_alive, self.timeout_keep_alive_handler
            )

    def _parse(self, data: bytes) -> None:
        while data and not self.transport.is_closing():
            try:
                return self.parser.feed_data(data)
            except httptools.HttpParserUpgrade as upgrade:
                data = self._decline_upgrade() + data[upgrade.args[0] :]
            except httptools.HttpParserError:
                self._hang_up(400, "malformed", "the request is not valid HTTP/1.1")

    def _should_upgrade(self) -> bool:
        """So that uvicorn leaves every request that offers one to `_decline_upgrade`."""
        return True

    def _decline_upgrade(self) -> bytes:
        """The parser has skipped the body, so a new one reads the request without its offer."""
        method, version = self.parser.get_method(), self.parser.get_http_version().encode()
        if method == b"CONNECT":
            self._hang_up(400, "malformed", "this is no proxy")
        self.parser = httptools.HttpRequestParser(self)
        self.parser.set_dangerous_leniencies(lenient_data_after_close=True)
        headers = _lines([header for header in self.headers if header[0] != b"upgrade"])
        return b"%b %b HTTP/%b\r\n%b\r\n" % (method, self.url, version, headers)

    def on_headers_complete(self) -> None:
        super().on_headers_complete()
        if self.cycle:
            self.cycle.transport = self._reply

    def on_message_complete(self) -> None:
        if not self.parser.should_upgrade():
            self.cycle.more_body = False
            self.cycle.message_event.set()

    def on_response_complete(self) -> None:
        self._reply.flush()
        super().on_response_complete()

    def count_second(self) -> None:
        """Seconds are counted, not measured, so that a busy server does not blame its clients."""
        cycle = self.cycle
        awaits_request = cycle is None or cycle.response_complete or cycle.more_body
        is_unread = self.flow.write_paused or self.transport.is_closing()
        stalls = is_unread or (awaits_request and self.timeout_keep_alive_task is None)
        place = cycle, self._reply.writes  # A long reply that is being read is no stall.
        goes_on = stalls and place == self._stalled_in
        self._stalled_seconds, self._stalled_in = self._stalled_seconds + 1 if goes_on else 0, place
        if self._stalled_seconds >= SLOW_CLIENT_SECONDS and is_unread:
            self.transport.abort()
        elif self._stalled_seconds >= SLOW_CLIENT_SECONDS:
            self._hang_up(
                408, "too_slow", f"a request must arrive in {SLOW_CLIENT_SECONDS} seconds"
            )

    def _hang_up(self, status: int, code: str, reason: str) -> None:
        if self.transport.is_closing():
            return
        if self.cycle and self.cycle.scope is self.scope and self.cycle.response_started:
            return self.transport.close()  # A second reply would be taken for the next request's.
        path = "/" + getattr(self, "url", b"").decode("latin-1").lstrip("/").partition("?")[0]
        headers, body = app.refusal_reply(path, status, Refusal(code, reason))
        headers += app.cors_for(path, self.keys)
        headers += [(b"content-length", b"%d" % len(body)), (b"connection", b"close")]
        line = f"HTTP/1.1 {status} {HTTPStatus(status).phrase}\r\n".encode()
        self.transport.write(line + _lines(headers) + b"\r\n" + body)
        self.transport.close()


def _lines(headers: app.Headers) -> bytes:
    return b"".join(b"%b: %b\r\n" % header for header in headers)
