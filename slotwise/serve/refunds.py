"""The refund of one charge: it is looked up, and what it still stands at is asked of its shard.

The stored records may lag, or a return may be on its way, so the amount asked for is only the most
that the charge can stand at. The shard knows the rest, and credits nothing twice.
"""

import msgspec
from msgspec import Struct

from slotwise.serve.backend import Backend
from slotwise.serve.bodies import read_as
from solver.inputs.limits import MICROS
from solver.inputs.messages import Refusal
from streams.messages import Charge, inbound, quote

_read_charge = msgspec.json.Decoder(Charge).decode


class RefundRequest(Struct, forbid_unknown_fields=True):
    """A charge's `id` and its `advertiser`. Asking again is harmless."""

    charge: inbound.Id
    advertiser: inbound.Id
    reason: inbound.Text | None = None


class Refunded(Struct):
    """`credit` is null if caps, a repeated click or a return had left nothing to refund."""

    charge: str
    advertiser: str
    refunded_micros: int
    credit: Charge | None


async def refund_charge(backend: Backend, body: bytes) -> Refunded:
    """Every call for one charge gives the same answer. Raises `Refusal` and `Unavailable`."""
    request = read_as(RefundRequest, body)
    charge, credits = await _look_up(backend, request)
    stands_micros = charge.amount_micros + sum(credit.amount_micros for credit in credits)
    if stands_micros > 0 and not any(credit.refund_id for credit in credits):
        message = _message(charge, stands_micros, request.reason)
        [refusal] = await backend.submit("advertiser", [message])
        if refusal:
            raise refusal
        _, credits = await _look_up(backend, request)
    credit = next((credit for credit in credits if credit.refund_id), None)
    return Refunded(charge.id, charge.advertiser, -credit.amount_micros if credit else 0, credit)


async def _look_up(backend: Backend, request: RefundRequest) -> tuple[Charge, list[Charge]]:
    """The charge and its credits, each once."""
    stored = map(_read_charge, await backend.charge_records(request.advertiser, request.charge))
    records = {each.id: each for each in stored if each.advertiser == request.advertiser}
    charge = records.get(request.charge)
    if charge is None or charge.kind != "charge":
        raise Refusal(
            "not_found",
            f"charge: must be the id of a charge of {quote(request.advertiser)} that is still "
            f"kept, got {quote(request.charge)}",
        )
    return charge, [each for id, each in records.items() if id.startswith(f"{charge.id}-")]


def _message(charge: Charge, amount_micros: int, reason: str | None) -> bytes:
    return msgspec.json.encode(
        {
            "type": "refund",
            "id": f"charge:{charge.id}",
            "advertiser": charge.advertiser,
            "amount": amount_micros / MICROS,
            "query_id": charge.query_id,
            "slot": charge.slot,
            "reason": reason,
            "campaign": charge.campaign,
            "product": charge.product,
            "charge": charge.id,
            "charge_time": charge.time,
        }
    )
