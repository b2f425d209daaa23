"""A token names one ad of one auction, and only this market can make it. It is safe in a URL.

    token   a code (24 characters), the page, a dot and the slot
    page    [expires, query id, allocation id] in JSON, as base64

The codes of a page's slots are successive parts of one SHAKE256 of the secret and the page. So a
page costs one hash however many ads it has, and no ad's code tells of another's.
"""

import hashlib
import hmac
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import msgspec

from slotwise.serve.access import Seal, from_base64, to_base64
from solver.inputs.limits import MAX_SLOTS, MICROS
from solver.inputs.messages import Refusal

# A quote within a JSON string is escaped, so no id or formula can pass for this.
_WINNER = b'{"slot":'
_ID_AT = len(b'{"type":"allocation","id":')
_CODE_BYTES, _CODE_CHARACTERS = 18, 24
_TOKEN = re.compile(rf"([\w-]{{{_CODE_CHARACTERS}}})([\w-]+)\.([1-9][0-9]?)", re.ASCII)
# By the two bytes that follow `_WINNER`: the slot, the place of its code, and what ends its token.
_SLOTS = {
    (b"%d," % slot)[:2]: (
        slot,
        slice(_CODE_CHARACTERS * (slot - 1), _CODE_CHARACTERS * slot),
        b'.%d","slot":' % slot,
    )
    for slot in range(1, MAX_SLOTS + 1)
}


class Ad(NamedTuple):
    """What a token stands for. Those of slotwise 0.2 are a sealed one, which has its advertiser."""

    expires: int  # in Unix seconds, or 0 if the market alone knows
    query_id: str
    slot: int
    advertiser: str | None = None
    allocation_id: str | None = None


_read_ad = msgspec.json.Decoder(Ad).decode
_read_page = msgspec.json.Decoder(tuple[int, str, str]).decode
_encode = msgspec.json.Encoder().encode


class Tokens:
    def __init__(
        self, secrets: Sequence[bytes], window_us: int | None, now_us: Callable[[], int]
    ) -> None:
        """The first secret signs, and any may have."""
        self._now_us, self._seal = now_us, Seal(secrets)
        self._keys = [hashlib.blake2s(secret, person=b"pages").digest() for secret in secrets]
        self._life_seconds = None if window_us is None else window_us // MICROS + 2

    def add_to(self, allocation: bytes, query_id: str) -> tuple[bytes, int]:
        """Gives each winner its `token`, without parsing the rest, and counts them."""
        start, *winners = allocation.split(_WINNER)
        if not winners:
            return allocation, 0
        expires = self._now_us() // MICROS + self._life_seconds if self._life_seconds else 0
        page = b"[%d,%b,%b]" % (
            expires,
            _encode(query_id),
            start[_ID_AT : start.index(b",", _ID_AT)],
        )
        codes, named = _codes(self._keys[0], page, _SLOTS[winners[-1][:2]][0]), to_base64(page)
        parts = [start]
        for winner in winners:
            _, place, end = _SLOTS[winner[:2]]
            parts += b'{"token":"', codes[place], named, end, winner
        return b"".join(parts), len(winners)

    def read(self, token: object) -> Ad:
        """Raises `Refusal`, which never quotes the token."""
        if not (isinstance(token, str) and (ad := self._open(token))):
            reason = "token: must be one that an auction of this market gave"
            raise Refusal("invalid_token", reason)
        if 0 < ad.expires < self._now_us() / MICROS:
            raise Refusal("late_event", "token: the window of its auction has ended")
        return ad

    def _open(self, token: str) -> Ad | None:
        if not (parts := _TOKEN.fullmatch(token)):
            sealed = self._seal.open(token)
            return _read_ad(sealed) if sealed else None
        code, page, slot = parts[1].encode(), from_base64(parts[2]), int(parts[3])
        for key in self._keys:
            if hmac.compare_digest(_codes(key, page, slot)[-_CODE_CHARACTERS:], code):
                expires, query_id, allocation_id = _read_page(page)
                return Ad(expires, query_id, slot, None, allocation_id)
        return None


def _codes(key: bytes, page: bytes, slots: int) -> bytes:
    return to_base64(hashlib.shake_256(key + page).digest(_CODE_BYTES * slots))
