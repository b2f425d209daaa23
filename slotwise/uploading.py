"""Message files to an HTTP server, in requests of a size that it takes, with rejects by line."""

import time
from collections import Counter
from collections.abc import Callable
from contextlib import closing, suppress
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from urllib.parse import urlsplit

import msgspec

from solver.inputs.messages import Refusal
from streams.errors import UserError
from streams.kafka.publisher import TOPIC_OF_TYPE, type_of
from streams.messages import quote

_REQUEST_BYTES, _REQUEST_MESSAGES = 500_000, 2000


class _Rejected(msgspec.Struct):
    index: int
    reason: str


class _Reply(msgspec.Struct):
    """A receipt, or an error."""

    rejects: list[_Rejected] | None = None
    reason: str = ""


class Uploader:
    """Sends in order. A request that gets 503 or no answer is repeated, which is harmless."""

    def __init__(self, url: str, key: str, timeout: float, warn: Callable[[str], None]) -> None:
        self.sent: Counter[str] = Counter()
        self.skipped = self.rejected = 0
        self._url, self._timeout, self._warn = url, timeout, warn
        seconds = min(max(timeout, 1), 86_400)  # A socket takes no endless timeout.
        try:
            parts = urlsplit(url if "://" in url else f"http://{url}")
            kind = {"http": HTTPConnection, "https": HTTPSConnection}[parts.scheme]
            self._connection = kind(parts.hostname or "", parts.port, timeout=seconds)
        except (KeyError, ValueError, HTTPException):
            raise UserError(
                f"--url: must be like http://localhost:8080, got {quote(url)}"
            ) from None
        self._base = parts.path.rstrip("/")
        self._headers = {"Authorization": f"Bearer {key}"} if key else {}
        self._topic, self._bytes = "", 0
        self._held: list[tuple[str, bytes]] = []

    def send(self, place: str, raw: bytes) -> None:
        try:
            topic = TOPIC_OF_TYPE[type_of(raw)]
            if topic == "queries":
                raise Refusal("invalid_field", "type: a query is for /v1/auctions, one at a time")
        except Refusal as refusal:
            self.skipped += 1
            return self._warn(f"{place}: not sent: {refusal.reason}")
        is_full = len(self._held) == _REQUEST_MESSAGES or self._bytes + len(raw) > _REQUEST_BYTES
        if is_full or topic != self._topic:
            self.flush()
        self._held.append((place, raw))
        self._topic, self._bytes = topic, self._bytes + len(raw)

    def flush(self) -> None:
        if not self._held:
            return
        for reject in self._post(b"[%b]" % b",".join(raw for _, raw in self._held)):
            self.rejected += 1
            self._warn(f"{self._held[reject.index][0]}: rejected: {reject.reason}")
        self.sent[self._topic] += len(self._held)
        self._held, self._bytes = [], 0

    def _post(self, body: bytes) -> list[_Rejected]:
        deadline = time.monotonic() + self._timeout
        while True:
            status, reply = self._try(body)
            if status == 200 and reply.rejects is not None:
                return reply.rejects
            if status not in (0, 502, 503, 504) or time.monotonic() > deadline:
                cause = reply.reason or f"it answered {status}, and not as slotwise does"
                raise UserError(f"{self._url}: {cause}. Send again from {self._held[0][0]}")
            time.sleep(1)

    def _try(self, body: bytes) -> tuple[int, _Reply]:
        """The status is 0 without an answer."""
        try:
            with closing(self._connection) as connection:
                connection.request("POST", f"{self._base}/v1/{self._topic}", body, self._headers)
                response = connection.getresponse()
                data = response.read()
        except (OSError, HTTPException) as error:
            return 0, _Reply(reason=getattr(error, "strerror", None) or str(error))
        with suppress(msgspec.DecodeError, UnicodeDecodeError):
            return response.status, msgspec.json.decode(data, type=_Reply)
        return response.status, _Reply()
