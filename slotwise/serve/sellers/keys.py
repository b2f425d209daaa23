"""A seller key is sealed, and holds its advertiser, its end, and that advertiser's `key_version`.

The version is the market's, and is looked up for every request. So changing it ends all earlier
keys at once and on every server, and that is as durable as any update.
"""

import asyncio
import re
import secrets
from collections import OrderedDict
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from typing import Annotated, NamedTuple

import msgspec
from msgspec import Meta, Struct

from slotwise.serve import limits
from slotwise.serve.access import Seal
from slotwise.serve.allowance import Allowance
from slotwise.serve.backend import Backend
from slotwise.serve.sellers.writing import Vetter
from solver.inputs.limits import MICROS
from solver.inputs.messages import Refusal
from streams.messages import inbound, quote

PREFIX = "seller."
_SAVED_SECONDS = 10
_WAIT_SECONDS = 5
_MOST_RATIONS = 100_000


class KeyRequest(Struct, forbid_unknown_fields=True):
    """A key for an advertiser that exists, to last so many `seconds`."""

    advertiser: inbound.Id
    seconds: Annotated[int, Meta(ge=1, le=limits.MAX_KEY_SECONDS)] = limits.DEFAULT_KEY_SECONDS


class IssuedKey(Struct):
    """`url` opens the seller's portal with the key, which `expires` at this Unix time."""

    key: str
    url: str
    expires: int


class Key(NamedTuple):
    advertiser: str
    expires: int
    version: str


_read_key = msgspec.json.Decoder(Key).decode


class _Ration:
    def __init__(self, rate: float) -> None:
        self.allowance = Allowance(rate, rate * _SAVED_SECONDS)
        self.places = asyncio.Semaphore(limits.SELLER_AT_ONCE)
        self.version: str | None = None  # as it was last found


class Terms:
    """What the operator grants sellers. Raises `Refusal`, which names the option."""

    def __init__(
        self,
        formulas: Sequence[str] = (),
        rate: float = limits.DEFAULT_SELLER_RATE,
        public_url: str = "",
    ) -> None:
        if not re.fullmatch(r"(https?://[^\s/?#]+[^\s?#]*)?", public_url):
            rule = "must be a URL such as https://ads.shop.example"
            raise Refusal("invalid_field", f"public-url: {rule}, got {quote(public_url)}")
        self.vetter, self.rate, self.public_url = Vetter(formulas), rate, public_url.rstrip("/")


class Sellers:
    def __init__(self, backend: Backend, secret: bytes, terms: Terms | None = None) -> None:
        self._backend, self._seal = backend, Seal([secret], b"seller key")
        self._rations: OrderedDict[str, _Ration] = OrderedDict()
        self.terms = terms or Terms()
        self.vet = self.terms.vetter.vet

    async def issue(self, request: KeyRequest) -> tuple[str, int]:
        """A key, and when it expires."""
        account = await self._backend.account(request.advertiser, -1, 1)
        if account is None or account.status == "removed":
            raise _unknown(request.advertiser)
        expires = -(-self._backend.clock.now_us() // MICROS) + request.seconds
        key = Key(request.advertiser, expires, account.state.update.key_version or "")
        return PREFIX + self._seal.sign(msgspec.json.encode(key)).decode(), expires

    async def end_keys(self, advertiser: str) -> None:
        if await self._backend.key_version(advertiser) is None:
            raise _unknown(advertiser)
        update = msgspec.json.encode({"id": advertiser, "key_version": secrets.token_hex(8)})
        [refusal] = await self._backend.submit("advertiser", [update])
        if refusal:
            raise refusal

    def key_in(self, authorization: bytes) -> Key | None:
        """None unless it has the look of one. Raises `Refusal` if it is false or has expired."""
        scheme, _, text = authorization.decode("latin-1").partition(" ")
        if scheme.lower() != "bearer" or not (text := text.strip()).startswith(PREFIX):
            return None
        if not (signed := self._seal.open(text.removeprefix(PREFIX))):
            raise Refusal("unauthorized", "Authorization: this market has made no such seller key")
        key = _read_key(signed)
        if key.expires * MICROS <= self._backend.clock.now_us():
            raise Refusal("expired_key", "Authorization: the seller key has expired; get a new one")
        return key

    @asynccontextmanager
    async def admitted(self, key: Key, body_bytes: int) -> AsyncIterator[None]:
        """One request, within its seller's ration. Raises `Refusal` and `Unavailable`."""
        ration = self._ration_of(key.advertiser)
        if key.version != ration.version:
            # Whoever holds an ended key must not use up what the seller's new one may do.
            await self._check(key, self._ration_of(f"{key.advertiser}\0{key.version}"), 0)
            ration.version = key.version
        await self._check(key, ration, body_bytes)
        try:
            async with asyncio.timeout(_WAIT_SECONDS):
                await ration.places.acquire()
        except TimeoutError:
            raise Refusal("rate_limited", "this seller's earlier requests are at work") from None
        try:
            await asyncio.sleep(0)  # Auctions get their turn between a burst's requests.
            yield
        finally:
            ration.places.release()

    def charge(self, seller: str, units: float) -> None:
        """For work beyond the request itself."""
        self._ration_of(seller).allowance.use(units)

    async def _check(self, key: Key, ration: _Ration, body_bytes: int) -> None:
        if not ration.allowance.has(1):
            raise Refusal("rate_limited", "this seller has sent more than --seller-rate allows")
        ration.allowance.use(1 + body_bytes / limits.UNIT_BYTES)
        if await self._backend.key_version(key.advertiser) != key.version:
            ration.version = None
            raise Refusal("unauthorized", "Authorization: the seller key has been ended")

    def _ration_of(self, name: str) -> _Ration:
        ration = self._rations[name] = self._rations.get(name) or _Ration(self.terms.rate)
        self._rations.move_to_end(name)
        if len(self._rations) > _MOST_RATIONS:
            self._rations.popitem(last=False)
        return ration


def _unknown(advertiser: str) -> Refusal:
    return Refusal("not_found", f"advertiser: must name an advertiser, got {quote(advertiser)}")
