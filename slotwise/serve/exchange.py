"""A request and its reply. Bodies and headers stay bytes, since an auction has no time for more."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from functools import cached_property
from typing import NamedTuple
from urllib.parse import parse_qsl, unquote

from msgspec import Struct

from slotwise.serve.access import Level
from solver.inputs.messages import Refusal
from streams.messages import quote

JSON = b"content-type: application/json\r\n"
_PIECE_BYTES = 65_536


class ClientGone(Exception):
    """It has hung up before its request was whole."""


class Request:
    """Its connection adds to `parts`. A handler gets it with `body`, `level` and `seller` set."""

    body = b""
    level = Level.NONE
    seller: str | None = None
    """The advertiser whose key it came with."""
    id = ""
    """What stands for `{id}` in its route's path."""
    size = 0
    is_whole = False
    keeps_alive = True
    more: Callable[[], Awaitable[None]]
    """Waits for more of the body. Raises `ClientGone`."""

    def __init__(self, method: str, target: bytes, headers: dict[bytes, bytes]) -> None:
        path, _, self._query = target.decode("latin-1").partition("?")
        self.method, self.path, self.headers = method, unquote(path), headers
        self.parts: list[bytes] = []

    @cached_property
    def parameters(self) -> list[tuple[str, str]]:
        return parse_qsl(self._query, keep_blank_values=True)

    @cached_property
    def query(self) -> dict[str, str]:
        """The last value of each parameter."""
        return dict(self.parameters)

    @property
    def is_trusted(self) -> bool:
        """Whether its key is one that no web page holds."""
        return self.level > Level.EVENTS

    def number(self, name: str, default: int, least: int, most: int) -> int:
        text = self.query.get(name)
        if not text:
            return default
        if text.isascii() and text.isdigit() and len(text) < 20 and least <= int(text) <= most:
            return int(text)
        reason = f"{name}: must be a whole number from {least} to {most:,}, got {quote(text)}"
        raise Refusal("invalid_field", reason)


class Download(NamedTuple):
    """A body too large to hold. Whoever is given it must `close` it."""

    size: int
    chunks: AsyncIterator[bytes]
    close: Callable[[], None]


def in_pieces(body: bytes) -> bytes | Download:
    """A large one goes out between auctions, since writing it at once would hold them up."""

    async def pieces() -> AsyncIterator[bytes]:
        for at in range(0, len(body), _PIECE_BYTES):
            yield body[at : at + _PIECE_BYTES]
            await asyncio.sleep(0)

    return body if len(body) <= _PIECE_BYTES else Download(len(body), pieces(), lambda: None)


class Reply(Struct, gc=False):
    status: int
    headers: bytes  # as they are sent, each with its line end
    body: bytes | Download


def lines(headers: Iterable[tuple[bytes, bytes]]) -> bytes:
    return b"".join(b"%b: %b\r\n" % header for header in headers)
