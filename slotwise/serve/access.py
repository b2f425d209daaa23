"""Who may do what: the operator's keys, what stands in for them on loopback, and tokens."""

import base64
import binascii
import hashlib
import hmac
import ipaddress
import os
import re
from collections.abc import Callable, Mapping, Sequence
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

import msgspec

from solver.inputs.limits import MICROS
from solver.inputs.messages import Refusal
from streams.errors import UserError

SECRET_VARIABLE = "SLOTWISE_TOKEN_SECRET"  # optional: with it, tokens outlive a change of keys
_MAC_BYTES = 16
_HOST = re.compile(rb"(?:\[([0-9a-f:]+)\]|([0-9a-z.]+))(?::[0-9]+)?")
# A quote within a JSON string is escaped, so no id or formula can pass for this.
_WINNER = re.compile(rb'\{"slot":([0-9]++,"advertiser":"[^"\\]*+(?:\\.[^"\\]*+)*+")')
_ID_AT = len(b'{"type":"allocation","id":')
_TO_URL = bytes.maketrans(b"+/", b"-_")


class Level(IntEnum):
    """Each allows what the lower ones do."""

    NONE = 0
    EVENTS = 1
    API = 2
    ADMIN = 3

    @property
    def variable(self) -> str:
        return f"SLOTWISE_{self.name}_KEY"


class Keys:
    def __init__(self, environment: Mapping[str, str]) -> None:
        self._keys: dict[Level, bytes] = {}
        for level in (Level.EVENTS, Level.API, Level.ADMIN):
            key = environment.get(level.variable, "").strip()
            if not (key.isascii() and key.isprintable()):
                raise UserError(f"{level.variable}: must be printable ASCII")
            if key.encode() in self._keys.values():
                raise UserError(f"{level.variable}: must differ from the other keys")
            if key:
                self._keys[level] = key.encode()
        if list(self._keys) == [Level.EVENTS]:
            raise UserError(f"{Level.EVENTS.variable} needs {Level.ADMIN.variable} beside it")
        # Digests are compared, so that not even a key's length shows in the time taken.
        self._digests = [(level, _digest(key)) for level, key in self._keys.items()]
        self._token_secret = os.fsencode(environment.get(SECRET_VARIABLE, "").strip())
        self.are_set = bool(self._keys)

    def level_of(self, authorization: bytes) -> Level:
        scheme, _, key = authorization.partition(b" ")
        offered, found = _digest(key.strip()), Level.NONE
        for level, digest in self._digests:
            if hmac.compare_digest(offered, digest):
                found = level
        return found if scheme.lower() == b"bearer" else Level.NONE

    def secrets(self) -> list[bytes]:
        """For tokens, from what no web page holds. None if no key is set.

        Tokens are public, so the derivation is slow: guessing a key from one must not pay.
        """
        private = [key for level, key in self._keys.items() if level > Level.EVENTS]
        return [_derived(key, b"tokens") for key in filter(None, (self._token_secret, *private))]

    def seller_secret(self) -> bytes | None:
        """From the admin key alone, so that no lower one can make a seller's. None as above."""
        if not self.are_set:
            return None
        return _derived(self._keys.get(Level.ADMIN) or os.urandom(32), b"sellers")


def _derived(key: bytes, purpose: bytes) -> bytes:
    return hashlib.scrypt(key, salt=b"slotwise " + purpose, n=2**14, r=8, p=1, dklen=32)


def _digest(key: bytes) -> bytes:
    return hashlib.blake2s(key).digest()


@lru_cache(maxsize=64)
def is_local(host: bytes, origin: bytes | None) -> bool:
    """False for what another site's page can make a browser send, even by rebinding its name."""
    parts = _HOST.fullmatch(host.lower())
    if parts is None or origin not in (None, b"http://" + host):
        return False
    name = (parts[1] or parts[2]).decode()
    try:
        return name == "localhost" or ipaddress.ip_address(name).is_loopback
    except ValueError:
        return False


class Seal:
    """Makes text that is safe in a URL: a keyed BLAKE2 hash and what it covers, in base64."""

    def __init__(self, secrets: Sequence[bytes], purpose: bytes = b"") -> None:
        """The first secret signs, and any may have."""
        self._macs = [
            hashlib.blake2b(key=secret, digest_size=_MAC_BYTES, person=purpose)
            for secret in secrets
        ]

    def sign(self, data: bytes) -> bytes:
        mac = self._macs[0].copy()
        mac.update(data)
        return binascii.b2a_base64(mac.digest() + data).translate(_TO_URL, b"=\n")

    def open(self, text: str) -> bytes | None:
        """What was signed, if it was."""
        signed = _from_base64(text)
        for blank in self._macs:
            mac = blank.copy()
            mac.update(signed[_MAC_BYTES:])
            if hmac.compare_digest(mac.digest(), signed[:_MAC_BYTES]):
                return signed[_MAC_BYTES:]
        return None


class Ad(NamedTuple):
    """What a token stands for."""

    expires: int  # in Unix seconds, or 0 if the market alone knows
    query_id: str
    slot: int
    advertiser: str
    allocation_id: str | None = None  # the tokens of slotwise 0.2 lack it


_read_ad = msgspec.json.Decoder(Ad).decode


class Tokens:
    """A token is a sealed `Ad`."""

    def __init__(
        self, secrets: Sequence[bytes], window_us: int | None, now_us: Callable[[], int]
    ) -> None:
        self._now_us, self._seal = now_us, Seal(secrets)
        self._life_seconds = None if window_us is None else window_us // MICROS + 2

    def add_to(self, allocation: bytes, query_id: str) -> bytes:
        """Gives each winner its `token`, without parsing the rest."""
        expires = self._now_us() // MICROS + self._life_seconds if self._life_seconds else 0
        head, sign = b"[%d,%b," % (expires, msgspec.json.encode(query_id)), self._seal.sign
        tail = b",%b]" % allocation[_ID_AT : allocation.index(b",", _ID_AT)]
        parts = _WINNER.split(allocation)  # the start, then each winner's name and what follows it
        for at in range(1, len(parts), 2):
            token = sign(head + parts[at].replace(b'"advertiser":', b"", 1) + tail)
            parts[at] = b'{"slot":%b,"token":"%b"' % (parts[at], token)
        return b"".join(parts)

    def read(self, token: object) -> Ad:
        """Raises `Refusal`, which never quotes the token."""
        if not (isinstance(token, str) and (signed := self._seal.open(token))):
            reason = "token: must be one that an auction of this market gave"
            raise Refusal("invalid_token", reason)
        ad = _read_ad(signed)
        if 0 < ad.expires < self._now_us() / MICROS:
            raise Refusal("late_event", "token: the window of its auction has ended")
        return ad


def _from_base64(token: str) -> bytes:
    """Nothing, unless the token is just as it would be written."""
    try:
        data = base64.urlsafe_b64decode(token + "==")
    except ValueError:
        return b""
    return data if base64.urlsafe_b64encode(data).decode().rstrip("=") == token else b""
