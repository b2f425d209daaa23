"""Compares the kernel that reads usual messages with the decoder, for the fuzzer and the tests."""

from solver.auction.state import PRICING
from solver.billing.bookings import CLICK_EVENT, PURCHASE_EVENT, WIN_EVENT
from solver.inputs.messages import Event, Query
from solver.native import Root, Span, entry, u8
from solver.runs.usual_messages import NO_TIME, Terms, Usual, read_usual
from streams.messages import decode
from streams.messages.decoding import Defaults

_DEFAULTS = Defaults(7, "vcg", 5)
_KINDS = {
    WIN_EVENT: "win",
    WIN_EVENT | CLICK_EVENT: "click",
    WIN_EVENT | PURCHASE_EVENT: "purchase",
}
_RULES = {number: name for name, number in PRICING.items()}


class _Reading(Root):
    defaults: Terms
    message: Usual


@entry
def _read(reading: _Reading, json: Span[u8]) -> bool:
    return read_usual(json, reading.defaults, reading.message)


def check_usual(json: bytes) -> bool:
    """Whether the kernel took it, in which case it must have read what the decoder does."""
    reading = _Reading(Terms(_DEFAULTS.slots, PRICING[_DEFAULTS.pricing], _DEFAULTS.floor_micros))
    if not _read(reading, json):
        return False
    it, terms = reading.message, reading.message.terms
    id, text, advertiser = (s.tobytes().decode() for s in (it.query_id, it.text, it.advertiser))
    read: Query | Event = Query(id, terms.slots, _RULES[terms.pricing], terms.floor_micros, text)
    if it.events:
        read = Event(
            _KINDS[it.events], id, it.slot or None, advertiser or None, 0, it.amount_micros
        )
    time_us = None if it.time_us == NO_TIME else it.time_us
    assert (read, time_us) == decode(json, None, _DEFAULTS), json
    return True
