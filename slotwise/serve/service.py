"""What the routes do, from a body to a reply, with nothing of HTTP in it.

Calls raise `Refusal` for a request that is wrong as a whole, and `Unavailable`.
"""

import asyncio
from collections.abc import Sequence
from time import perf_counter
from typing import Any, Literal, NamedTuple

import msgspec

from slotwise.serve.backend import Backend, pieces, with_answers
from slotwise.serve.bodies import NULL, diagnosis, fields_of, messages_in, value_of
from slotwise.serve.events_key import EventsKey
from slotwise.serve.forecasts import Forecaster
from slotwise.serve.limits import MAX_MESSAGES, PAGE_MESSAGES, SELLER_MESSAGES
from slotwise.serve.meter import Meter
from slotwise.serve.replies import Receipt, Rejected
from slotwise.serve.reporting import Reporter
from slotwise.serve.sellers import Sellers
from slotwise.serve.tokens import Ad, Tokens
from solver.inputs.messages import Refusal
from streams.messages import decode, quote

_OF_AN_AD = ("win", "click", "purchase")
_NAMING = Ad._fields[1:]
_encode = msgspec.json.Encoder().encode


class TopsortOptions(NamedTuple):
    cents: bool = False
    vendors: bool = False


class Service:
    def __init__(
        self,
        backend: Backend,
        secrets: Sequence[bytes],
        events_key: EventsKey | None = None,
        history: str | None = None,
        sellers: Sellers | None = None,
        topsort: TopsortOptions | None = None,
    ) -> None:
        self.backend, self.topsort = backend, topsort or TopsortOptions()
        self.sellers = sellers or Sellers(backend, secrets[0])
        self.events_key = events_key or EventsKey()
        self.reporter, self.forecaster = Reporter(history), Forecaster(backend)
        self.tokens = Tokens(secrets, backend.window_us, backend.clock.now_us)
        self.meter = Meter(backend)

    def close(self) -> None:
        self.reporter.processes.close()
        self.forecaster.close()

    async def auction(self, body: bytes) -> bytes:
        """The allocation, with a token in each winner."""
        started = perf_counter()
        query_id, query = self._identified(body)
        allocation = await self.backend.auction(query_id, query)
        signed, winners = self.tokens.add_to(allocation, query_id)
        self.meter.auction(allocation, winners, perf_counter() - started)
        return signed

    async def trial(self, body: bytes) -> bytes:
        return await self.backend.trial(*self._identified(body))

    async def change(self, body: bytes) -> bytes:
        return _receipt(await self.submit("advertiser", messages_in(body)))

    async def change_as(self, seller: str, body: bytes) -> bytes:
        messages: list[bytes | Refusal] = []
        for message in messages_in(body, SELLER_MESSAGES):
            try:
                messages.append(self.sellers.vet(seller, message))
            except Refusal as refusal:
                messages.append(refusal)
        self.sellers.charge(seller, len(messages))
        return _receipt(await self.submit("advertiser", messages))

    async def events(self, body: bytes, trusted: bool = True) -> bytes:
        """Unless the sender is trusted, only a token can name an ad."""
        events: list[bytes | Refusal] = []
        for piece in pieces(messages_in(body, MAX_MESSAGES if trusted else PAGE_MESSAGES)):
            if events:
                await asyncio.sleep(0)
            events += [self.resolved(event, trusted) for event in piece]
        return _receipt(await self.submit("event", events))

    async def submit(
        self, kind: Literal["advertiser", "event"], messages: Sequence[bytes | Refusal]
    ) -> list[Refusal | None]:
        """The market's word on each message that has not been refused already."""
        valid = [message for message in messages if isinstance(message, bytes)]
        refusals = with_answers(messages, await self.backend.submit(kind, valid) if valid else ())
        for refusal in filter(None, refusals):
            self.meter.reject(refusal)
        if kind == "event":
            self.meter.events += refusals.count(None)
        return refusals

    def resolved(self, event: bytes, trusted: bool) -> bytes | Refusal:
        """The event as the market is to read it, with the ad that its token names."""
        try:
            fields: dict[str, Any] = fields_of(event, "event")
            token, kind = value_of(fields.pop("token", NULL)), value_of(fields.get("type", NULL))
            if kind in _OF_AN_AD and token is not None:
                self._name_ad(fields, token)
            elif not trusted and kind != "order":
                raise _not_for_pages(event, kind)
            if not trusted:
                fields["trusted"] = False
            # Written anew, so that the market reads a repeated field as it was read here.
            event = _encode(fields)
            if not trusted and kind in ("purchase", "order"):
                self.events_key.admit(event)
        except Refusal as refusal:
            return refusal
        return event

    def _name_ad(self, fields: dict[str, Any], token: object) -> None:
        for name, named in zip(_NAMING, self.tokens.read(token)[1:], strict=True):
            if named is None:
                continue  # If the event gives it, the market checks it.
            if name in fields and (given := value_of(fields[name])) not in (None, named):
                reason = f"{name}: must agree with the token, got {quote(given)}"
                raise Refusal("invalid_field", reason)
            fields[name] = named

    def _identified(self, body: bytes) -> tuple[str, bytes]:
        """A query's id, and the query. It is given one if it has none."""
        fields: dict[str, Any] = fields_of(body, "query")
        if "type" in fields and value_of(fields["type"]) != "query":
            raise diagnosis(body, "query")  # On Kafka the topic has a private type too.
        if fields.get("id", NULL) == NULL:
            query_id = fields["id"] = self.backend.new_query_id()
            return query_id, _encode(fields)
        given = value_of(fields["id"])
        if not isinstance(given, str):
            raise diagnosis(body, "query")
        return given, body


def _not_for_pages(event: bytes, kind: object) -> Refusal:
    if kind in _OF_AN_AD:
        return Refusal("missing_field", f"token: is required in a {kind} with the events key")
    decode(event, "event", timed=False)
    return Refusal("forbidden", f"type: a {kind} needs the API key")


def _receipt(refusals: Sequence[Refusal | None]) -> bytes:
    rejects = [Rejected(at, each.code, each.reason) for at, each in enumerate(refusals) if each]
    return _encode(Receipt(len(refusals) - len(rejects), rejects))
