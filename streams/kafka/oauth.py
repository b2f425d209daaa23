"""Tokens for SASL OAUTHBEARER, from an OAuth 2 token endpoint or from a command.

All of a process's clients share one token. What an endpoint or a command says may hold a secret, so
no error repeats any of it but an error code that the standard defines.
"""

import logging
import math
import re
import shlex
import ssl
import subprocess
import threading
import time
import urllib.request
from base64 import b64encode, urlsafe_b64decode
from collections.abc import Callable, Mapping
from http import HTTPStatus
from http.client import HTTPException
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote_plus, urlencode, urlsplit

import msgspec
from kafka.net.sasl.oauth import AbstractTokenProvider

from streams.errors import UserError
from streams.formats import UNREADABLE
from streams.kafka.clients import KafkaUnavailable
from streams.kafka.connection import Secret

FETCH_S = 8  # librdkafka gives a new client ten seconds to get its token.
_UNKNOWN_LIFE_S = 120
_RETRY_S = 1
_MAX_BYTES = 1 << 16
_TOKEN = re.compile(r"[\w.~+/-]+=*", re.ASCII)
_ERROR_CODE = re.compile(
    rb'"(invalid_(?:request|client|grant|scope)|unauthorized_client|unsupported_grant_type)"'
)
_BUSY = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)

log = logging.getLogger("slotwise.oauth")


class Token(NamedTuple):
    value: Secret
    expires_at: float


class _Grant(msgspec.Struct):
    access_token: str
    expires_in: float = math.inf


class _Claims(msgspec.Struct):
    exp: float


class Tokens(AbstractTokenProvider):  # type: ignore[misc]
    """Fetches a token anew at half its life, and falls back on the old one while that lasts."""

    def __init__(self, fetch: Callable[[], Token], extensions: Mapping[str, str]) -> None:
        self._fetch, self._extensions = fetch, dict(extensions)
        self._lock = threading.Lock()
        self._token = Token(Secret(), 0)
        self._renew_at = 0.0
        self._failure: UserError | None = None

    def current(self) -> Token:
        with self._lock:
            if time.time() >= self._renew_at:
                self._renew()
            if self._failure and time.time() >= self._token.expires_at:
                raise type(self._failure)(str(self._failure))
            return self._token

    def token(self) -> str:
        return self.current().value

    def extensions(self) -> dict[str, str]:
        return self._extensions

    def for_librdkafka(self, _config: str) -> tuple[str, float, str, dict[str, str]]:
        return *self.current(), "slotwise", self._extensions

    def _renew(self) -> None:
        try:
            self._token, self._failure = self._fetch(), None
            self._renew_at = (time.time() + self._token.expires_at) / 2
        except UserError as error:
            # Only a first failure is sure to reach a caller: librdkafka keeps the rest to itself.
            if self._token.value and str(error) != str(self._failure):
                log.warning("cannot renew the token for Kafka: %s", error)
            self._failure, self._renew_at = error, time.time() + _RETRY_S


class ClientCredentials:
    """The grant of RFC 6749, section 4.4."""

    def __init__(
        self, url: str, client_id: str, secret: str, scope: str | None, ca_file: str | Path | None
    ) -> None:
        try:
            parts = urlsplit(url)
            is_sound = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            is_sound = False
        if not is_sound or "@" in parts.netloc or not re.fullmatch(r"[!-~]+", url):
            raise UserError("--oauth-token-url must be an http or https URL without a password")
        self._url, self._ca_file = url, ca_file
        self._name = f"the token endpoint at {parts.netloc}"
        self._is_local = parts.hostname in ("localhost", "127.0.0.1", "::1")
        pair = f"{quote_plus(client_id)}:{quote_plus(secret)}"
        self._authorization = Secret(f"Basic {b64encode(pair.encode()).decode()}")
        form = {"grant_type": "client_credentials"} | ({"scope": scope} if scope else {})
        self._form = urlencode(form).encode()

    def __call__(self) -> Token:
        status, body = self._post()
        if status == HTTPStatus.OK:
            return _read_token(body, self._name)
        if status >= HTTPStatus.INTERNAL_SERVER_ERROR or status in _BUSY:
            raise KafkaUnavailable(f"{self._name} answered {status}")
        code = f" {found[1].decode()}" if (found := _ERROR_CODE.search(body)) else ""
        raise UserError(
            f"{self._name} answered {status}{code}: check --oauth-token-url, "
            "the client's id and secret, and --oauth-scope"
        )

    def _post(self) -> tuple[int, bytes]:
        headers = {"Authorization": self._authorization, "Accept": "application/json"}
        request = urllib.request.Request(self._url, self._form, headers)
        try:
            with self._opener().open(request, timeout=FETCH_S) as response:
                return response.status, response.read(_MAX_BYTES)
        except HTTPException:
            raise KafkaUnavailable(f"{self._name} did not answer in HTTP") from None
        except OSError as error:
            cause = getattr(error, "reason", error)
            if isinstance(cause, ssl.SSLCertVerificationError):
                raise UserError(
                    f"the certificate of {self._name} is not trusted ({cause.verify_message})"
                ) from None
            raise KafkaUnavailable(f"{self._name} does not answer ({cause})") from None

    def _opener(self) -> urllib.request.OpenerDirector:
        """One that follows no redirect, which would carry the secret elsewhere."""
        context = ssl.create_default_context()
        if self._ca_file:
            context.load_verify_locations(self._ca_file)
        opener = urllib.request.OpenerDirector()
        if not self._is_local:
            opener.add_handler(urllib.request.ProxyHandler())
        opener.add_handler(urllib.request.HTTPHandler())
        opener.add_handler(urllib.request.HTTPSHandler(context=context))
        return opener


class Command:
    """A program that prints a token, or an endpoint's JSON. No shell reads its words."""

    def __init__(self, line: str) -> None:
        try:
            self._words = shlex.split(line)
            self._name = f"--oauth-command {self._words[0].partition('=')[0]}"
        except (ValueError, IndexError):
            raise UserError("--oauth-command must be a program and its arguments") from None

    def __call__(self) -> Token:
        try:
            done = subprocess.run(
                self._words, stdin=subprocess.DEVNULL, capture_output=True, timeout=FETCH_S
            )
        except subprocess.TimeoutExpired:
            raise KafkaUnavailable(f"{self._name} did not end within {FETCH_S} s") from None
        except OSError as error:
            raise UserError(f"{self._name}: {error.strerror}") from None
        if done.returncode:
            raise KafkaUnavailable(
                f"{self._name} ended with status {done.returncode}: run it by hand to see why"
            )
        return _read_token(done.stdout[:_MAX_BYTES], self._name)


def _read_token(said: bytes, source: str) -> Token:
    try:
        grant = msgspec.json.decode(said, type=_Grant, strict=False)  # Some quote the number.
    except UNREADABLE:
        grant = _Grant(said.strip().decode("ascii", "replace"))
    if len(said) >= _MAX_BYTES or not _TOKEN.fullmatch(grant.access_token):
        raise UserError(f"{source} gave neither a token nor JSON with an `access_token`")
    now = time.time()
    expires_at = min(now + grant.expires_in, _claimed_expiry(grant.access_token))
    if not expires_at > now:
        raise KafkaUnavailable(f"{source} gave a token that has expired: check the clocks")
    if expires_at == math.inf:
        expires_at = now + _UNKNOWN_LIFE_S
    return Token(Secret(grant.access_token), expires_at)


def _claimed_expiry(token: str) -> float:
    """Of a JSON Web Token. It is the broker that verifies one."""
    try:
        return msgspec.json.decode(urlsafe_b64decode(token.split(".")[1] + "=="), type=_Claims).exp
    except (IndexError, ValueError, msgspec.DecodeError, RecursionError):
        return math.inf
