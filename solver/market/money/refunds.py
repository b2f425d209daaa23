"""Refunds: what may be given back, the credit for it, and the ids that make a repeat harmless.

An id belongs to its advertiser, since no other shard can know whether the refund was granted.
"""

import hashlib
from collections import OrderedDict
from collections.abc import Iterable
from datetime import date
from decimal import Decimal
from itertools import islice

import msgspec

from solver.billing.bookings import Credit
from solver.inputs.limits import DAY_US, MICROS
from solver.inputs.messages import Refund, Refusal
from solver.inputs.sharding import shard_of
from solver.inputs.time_zones import EPOCH
from solver.tables.calendar import Zone

REMEMBERED_US = 30 * DAY_US

Granted = tuple[str, str, int]  # the advertiser, the refund's id, and when

_BLOCK = msgspec.msgpack.Decoder(list[Granted])
_BLOCK_ITEMS = 10_000


class Refunds:
    """Those granted in the last 30 days."""

    def __init__(self) -> None:
        self._granted: OrderedDict[tuple[str, str], int] = OrderedDict()

    def is_repeat(self, refund: Refund, now_us: int) -> bool:
        granted_us = self._granted.get((refund.advertiser, refund.id))
        return granted_us is not None and now_us - granted_us <= REMEMBERED_US

    def add(self, advertiser: str, id: str, now_us: int) -> None:
        granted = self._granted
        while granted and now_us - next(iter(granted.values())) > REMEMBERED_US:
            granted.popitem(last=False)
        granted[advertiser, id] = now_us

    def freeze(self) -> list[bytes]:
        return in_blocks((*key, granted_us) for key, granted_us in self._granted.items())

    def restore(self, block: bytes, shard: int, shards: int, now_us: int) -> None:
        for advertiser, id, granted_us in _BLOCK.decode(block):
            if shard_of(advertiser, shards) == shard:
                self.add(advertiser, id, min(granted_us, now_us))


def in_blocks(items: Iterable[object]) -> list[bytes]:
    rest = iter(items)
    return list(map(msgspec.msgpack.encode, iter(lambda: list(islice(rest, _BLOCK_ITEMS)), [])))


def units(micros: int) -> str:
    return f"{Decimal(micros) / MICROS:f}"


def require_billed(refund: Refund, billed_micros: int, campaign_micros: int | None) -> None:
    """Given what the advertiser and the refund's campaign stand billed; None if that is unknown."""
    payer = repr(refund.advertiser)
    if refund.campaign and campaign_micros is None:
        reason = f"campaign: must be one that {payer} stands billed for, got {refund.campaign!r}"
        raise Refusal("excess_refund", reason)
    if campaign_micros is not None and campaign_micros < billed_micros:
        payer, billed_micros = f"campaign {refund.campaign!r} of {payer}", campaign_micros
    if refund.amount_micros > billed_micros:
        raise Refusal(
            "excess_refund",
            f"amount: must be at most the {units(billed_micros)} that {payer} stands billed, "
            f"got {units(refund.amount_micros)}",
        )


def is_for_today(refund: Refund, today: Zone) -> bool:
    if refund.charged_us is not None:
        return today.day_start_us <= refund.charged_us < today.day_end_us
    return refund.day is None or (date.fromisoformat(refund.day) - EPOCH).days == today.day


def credit_for(refund: Refund, amount_micros: int, now_us: int) -> Credit:
    # The time is in the record's id, as the refund's may be used again once it is forgotten.
    name = msgspec.json.encode([refund.advertiser, refund.id, now_us])
    id = f"refund-{hashlib.blake2b(name, digest_size=12).hexdigest()}"
    record = {
        "type": "charge",
        "id": f"{refund.charge}-{id}" if refund.charge else id,
        "kind": "credit",
        "query_id": refund.query_id or "",
        "slot": refund.slot or 0,
        "advertiser": refund.advertiser,
        "formula": "",
        "amount_micros": -amount_micros,
        "time": now_us / MICROS,
        "refund_id": refund.id,
    }
    for field in "reason", "product", "campaign":
        if value := getattr(refund, field):
            record[field] = value
    return Credit(refund.advertiser.encode(), msgspec.json.encode(record), amount_micros)
