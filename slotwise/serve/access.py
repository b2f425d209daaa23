"""Who may do what: the operator's keys, what stands in for them on loopback, and seals."""

import base64
import binascii
import hashlib
import hmac
import ipaddress
import os
import re
from collections.abc import Mapping, Sequence
from enum import IntEnum
from functools import lru_cache

from streams.errors import UserError

SECRET_VARIABLE = "SLOTWISE_TOKEN_SECRET"  # optional: with it, tokens outlive a change of keys
_MAC_BYTES = 16
_HOST = re.compile(rb"(?:\[([0-9a-f:]+)\]|([0-9a-z.]+))(?::[0-9]+)?")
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
        return to_base64(mac.digest() + data)

    def open(self, text: str) -> bytes | None:
        """What was signed, if it was."""
        signed = from_base64(text)
        for blank in self._macs:
            mac = blank.copy()
            mac.update(signed[_MAC_BYTES:])
            if hmac.compare_digest(mac.digest(), signed[:_MAC_BYTES]):
                return signed[_MAC_BYTES:]
        return None


def to_base64(data: bytes) -> bytes:
    return binascii.b2a_base64(data).translate(_TO_URL, b"=\n")


def from_base64(text: str) -> bytes:
    """Nothing, unless the text is just as it would be written."""
    try:
        data = base64.urlsafe_b64decode(text + "==")
    except ValueError:
        return b""
    return data if to_base64(data).decode() == text else b""
