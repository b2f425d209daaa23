"""One client's connection: HTTP/1.1 as llhttp parses it, and the limits that only it can keep.

Requests are answered one at a time, in order, and each reply leaves in one write. There is no ASGI
server here, as one costs a request nearly as much as its auction does.
"""

import asyncio
import logging
from collections import deque
from contextlib import closing, suppress
from email.utils import formatdate
from http import HTTPStatus
from typing import Any, Protocol

import httptools

from slotwise.serve.exchange import ClientGone, Download, Reply, Request, lines
from slotwise.serve.limits import IDLE_SECONDS, MAX_HEAD_BYTES, SLOW_CLIENT_SECONDS
from solver.inputs.messages import Refusal

_UNASKED_BYTES = 65_536  # No more of a body is read before its request has passed the guards.
_STATUS_LINES = {each.value: f"HTTP/1.1 {each} {each.phrase}\r\n".encode() for each in HTTPStatus}
_CLOSE = b"connection: close\r\n"

_log = logging.getLogger(__name__)


class Answerer(Protocol):
    async def answer(self, request: Request) -> Reply:
        """Called once the head has come. Raises only `ClientGone`."""

    def refuse(self, path: str, status: int, refusal: Refusal) -> Reply:
        """For what is no request. Its path may not have come yet."""


class Clients:
    """The connections of one server."""

    def __init__(self, app: Answerer, most: int) -> None:
        self.app, self.most, self.open = app, most, set[Connection]()
        self.date, self.are_leaving = b"", False

    async def count_second(self) -> None:
        """Seconds are counted, not measured, so that a busy server does not blame its clients."""
        self.date = b"date: %b\r\n" % formatdate(usegmt=True).encode()
        for connection in list(self.open):
            connection.count_second()

    async def see_off(self, seconds: float) -> None:
        """Each may finish the request that it has begun, within this time."""
        self.are_leaving = True
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while self.open:
                    for connection in [each for each in self.open if not each.requests]:
                        connection.transport.close()
                    await asyncio.sleep(0.01)
        await asyncio.gather(*(each.abandon() for each in list(self.open)))


class Connection(asyncio.Protocol):
    def __init__(self, clients: Clients) -> None:
        self._clients, self._loop = clients, asyncio.get_running_loop()
        self._parser = self._new_parser()
        self._target, self._headers = b"", dict[bytes, bytes]()
        self._coming: Request | None = None  # the one whose body is being read
        self.requests: deque[Request] = deque()  # those still to be answered
        self._waiter: asyncio.Future[None] | None = None
        self._head_bytes = self._seconds = 0
        self.is_idle = self.is_unread = self._is_paused = self._is_lost = False

    def connection_made(self, transport: Any) -> None:
        self.transport: asyncio.Transport = transport
        self._task = self._loop.create_task(self._answer_all())
        self._clients.open.add(self)
        if len(self._clients.open) > self._clients.most:
            self._hang_up(503, "overloaded", "the server has too many connections")

    def connection_lost(self, error: Exception | None) -> None:
        """A request that is at work is finished all the same."""
        self._is_lost = True
        self._wake()
        self._task.add_done_callback(lambda _: self._clients.open.discard(self))

    def pause_writing(self) -> None:
        self.is_unread = True

    def resume_writing(self) -> None:
        self.is_unread, self._seconds = False, 0
        self._wake()

    def data_received(self, data: bytes) -> None:
        while data and not self.transport.is_closing():
            room = MAX_HEAD_BYTES - self._head_bytes
            piece, data = data[:room], data[room:]
            self._head_bytes += len(piece)
            try:
                self._parser.feed_data(piece)
            except httptools.HttpParserUpgrade as upgrade:
                data = self._decline_upgrade() + piece[upgrade.args[0] :] + data
            except httptools.HttpParserError:
                self._hang_up(400, "malformed", "the request is not valid HTTP/1.1")
            if self._head_bytes >= MAX_HEAD_BYTES:
                self._hang_up(431, "too_large", f"headers: must be under {MAX_HEAD_BYTES:,} bytes")
        if not (requests := self.requests) or self.transport.is_closing():
            return
        self._wake()
        if len(requests) > 1 or requests[0].size > _UNASKED_BYTES:
            self._is_paused = True
            self.transport.pause_reading()

    def on_message_begin(self) -> None:
        self._target, self._headers = b"", {}
        if self.is_idle:
            self.is_idle, self._seconds = False, 0

    def on_url(self, part: bytes) -> None:
        self._target += part

    def on_header(self, name: bytes, value: bytes) -> None:
        if self._coming is None:  # and else it is a trailer
            self._headers[name.lower()] = value

    def on_headers_complete(self) -> None:
        parser, target = self._parser, self._target
        self._head_bytes = self._seconds = 0
        if parser.should_upgrade():
            return
        if target[:1] != b"/" and target != b"*":  # as it is sent to a proxy
            url = httptools.parse_url(target)
            target = b"%b?%b" % (url.path or b"/", url.query or b"")
        self._coming = request = Request(parser.get_method().decode(), target, self._headers)
        request.more = self._read_more
        if not parser.should_keep_alive() or parser.get_http_version() != "1.1":
            request.keeps_alive = False
        self.requests.append(request)

    def on_body(self, part: bytes) -> None:
        self._head_bytes = 0
        if self._coming and self.requests:  # and else it has been refused already
            self._coming.parts.append(part)
            self._coming.size += len(part)

    def on_message_complete(self) -> None:
        if request := self._coming:
            request.is_whole, self._coming, self._head_bytes = True, None, 0
            if not self.requests:
                self._finish(request)

    def count_second(self) -> None:
        self._seconds += 1
        if self.is_unread or self.transport.is_closing():
            if self._seconds > SLOW_CLIENT_SECONDS:
                self.transport.abort()
        elif self.requests and self.requests[0].is_whole:
            self._seconds = 0
        elif self.is_idle:
            if self._seconds > IDLE_SECONDS:
                self.transport.close()
        elif self._seconds > SLOW_CLIENT_SECONDS:
            reason = f"a request must arrive in {SLOW_CLIENT_SECONDS} seconds"
            self._hang_up(408, "too_slow", reason)

    async def abandon(self) -> None:
        self.transport.abort()
        self._task.cancel()
        await asyncio.wait([self._task])

    async def _answer_all(self) -> None:
        requests, transport = self.requests, self.transport
        try:
            while not transport.is_closing():
                if not requests or self.is_unread:
                    await self._news()
                    continue
                request = requests[0]
                reply = await self._clients.app.answer(request)
                if self._clients.are_leaving:
                    request.keeps_alive = False
                head, body = self._head_of(reply, request.keeps_alive), reply.body
                if not isinstance(body, bytes):
                    await self._stream(head, body, request.method != "HEAD")
                elif not transport.is_closing():
                    transport.write(head if request.method == "HEAD" else head + body)
                requests.popleft()
                if request.is_whole:
                    self._finish(request)
                if self._is_paused and len(requests) < 2:
                    self._resume()
        except ClientGone:
            pass
        except Exception:
            _log.exception("A reply was cut short")
            transport.abort()

    def _finish(self, request: Request) -> None:
        """Only once it is whole, as closing on unread bytes would destroy its reply."""
        self._seconds = 0
        self.is_idle = not self.requests and (self._headers is request.headers)
        if not request.keeps_alive:
            self.transport.close()

    def _head_of(self, reply: Reply, keeps_alive: bool) -> bytes:
        status, body = reply.status, reply.body
        size = len(body) if isinstance(body, bytes) else body.size
        length = b"" if status == 204 else b"content-length: %d\r\n" % size
        start, end = _STATUS_LINES[status], b"" if keeps_alive else _CLOSE
        return b"".join((start, self._clients.date, reply.headers, length, end, b"\r\n"))

    async def _stream(self, head: bytes, download: Download, with_body: bool) -> None:
        with closing(download):
            await self._write(head)
            if with_body:
                async for chunk in download.chunks:
                    await self._write(chunk)

    async def _write(self, data: bytes) -> None:
        if self.transport.is_closing():
            raise ClientGone
        self.transport.write(data)
        while self.is_unread:
            await self._news()

    async def _read_more(self) -> None:
        if self.requests[0].headers.pop(b"expect", b"").lower() == b"100-continue":
            return await self._write(b"HTTP/1.1 100 Continue\r\n\r\n")
        self._resume()
        await self._news()

    def _resume(self) -> None:
        if self._is_paused and not self.transport.is_closing():
            self._is_paused = False
            self.transport.resume_reading()

    def _news(self) -> asyncio.Future[None]:
        """Done once the client has sent, read or left."""
        if self._is_lost:
            raise ClientGone
        self._waiter = self._loop.create_future()
        return self._waiter

    def _wake(self) -> None:
        waiter, self._waiter = self._waiter, None
        if waiter and not waiter.done():
            waiter.set_result(None)

    def _new_parser(self) -> httptools.HttpRequestParser:
        parser = httptools.HttpRequestParser(self)
        parser.set_dangerous_leniencies(lenient_data_after_close=True)
        return parser

    def _decline_upgrade(self) -> bytes:
        """The parser has skipped the body, so a new one reads the request without its offer."""
        method, version = self._parser.get_method(), self._parser.get_http_version().encode()
        if method == b"CONNECT":
            self._hang_up(400, "malformed", "this is no proxy")
        self._parser = self._new_parser()
        self._headers.pop(b"upgrade", None)
        headers = lines(self._headers.items())
        return b"%b %b HTTP/%b\r\n%b\r\n" % (method, self._target, version, headers)

    def _hang_up(self, status: int, code: str, reason: str) -> None:
        """A reply is left out if it would be taken for another request's."""
        if self.transport.is_closing():
            return
        if list(self.requests) == ([self._coming] if self._coming else []):
            path = "/" + self._target.decode("latin-1").lstrip("/").partition("?")[0]
            reply = self._clients.app.refuse(path, status, Refusal(code, reason))
            assert isinstance(reply.body, bytes)
            self.transport.write(self._head_of(reply, False) + reply.body)
        self.transport.close()
