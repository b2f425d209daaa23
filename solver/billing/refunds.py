"""Refunds: the credit that one writes, and the ids that make sending it again harmless.

An id belongs to its advertiser, since no other shard can know whether the refund was granted.
"""

import hashlib
from collections import OrderedDict
from decimal import Decimal

import msgspec

from solver.billing.bookings import Credit
from solver.inputs.limits import MICROS
from solver.inputs.messages import Refund, Refusal

REMEMBERED_US = 30 * 24 * 3600 * MICROS

Granted = tuple[str, str, int]  # the advertiser, the refund's id, and when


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

    def freeze(self) -> list[Granted]:
        return [(*key, granted_us) for key, granted_us in self._granted.items()]


def require_billed(refund: Refund, billed_micros: int | None) -> None:
    """`billed_micros` is what the advertiser stands billed, or None if there is no such one."""
    if billed_micros is None:
        reason = f"advertiser: must exist, and not have been forgotten, got {refund.advertiser!r}"
        raise Refusal("unknown_advertiser", reason)
    if refund.amount_micros > billed_micros:
        raise Refusal(
            "excess_refund",
            f"amount: must be at most the {Decimal(billed_micros) / MICROS:f} that "
            f"{refund.advertiser!r} stands billed, got {Decimal(refund.amount_micros) / MICROS:f}",
        )


def credit_for(refund: Refund, now_us: int) -> Credit:
    # The time is in the record's id, as the refund's may be used again once it is forgotten.
    name = msgspec.json.encode([refund.advertiser, refund.id, now_us])
    record = {
        "type": "charge",
        "id": f"refund-{hashlib.blake2b(name, digest_size=12).hexdigest()}",
        "kind": "credit",
        "query_id": refund.query_id or "",
        "slot": refund.slot or 0,
        "advertiser": refund.advertiser,
        "formula": "",
        "amount_micros": -refund.amount_micros,
        "time": now_us / MICROS,
        "refund_id": refund.id,
    }
    if refund.reason:
        record["reason"] = refund.reason
    return Credit(refund.advertiser.encode(), msgspec.json.encode(record), refund.amount_micros)
