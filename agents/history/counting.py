"""What a charge or an outcome adds to the totals.

Shards count for themselves as they book. This is the same count, for those who have only the public
records: a report's ledger, and a folder whose charges are older than its history.
"""

from collections.abc import Iterator
from typing import Literal

from solver.inputs import measures
from streams.messages import Charge, Outcome, OutcomeAd

Reason = Literal["cap", "repeat_click", "return", "refund"]

CREDIT_MEASURES: dict[Reason, int] = {
    "cap": measures.CAP_CREDITS,
    "repeat_click": measures.REPEAT_CREDITS,
    "return": measures.RETURN_CREDITS,
    "refund": measures.REFUNDS,
}


def reason_of(charge: Charge) -> Reason | None:
    """None unless it is a credit."""
    if charge.amount_micros >= 0:
        return None
    if charge.refund_id is not None:  # Its `reason` is the sender's own text.
        return "refund"
    if charge.reason == "return":
        return "return"
    return "repeat_click" if charge.reason == "repeat_click" else "cap"


def measures_of(record: Charge | Outcome) -> Iterator[tuple[Charge | OutcomeAd, int, int]]:
    """What names the ad, a measure, and the amount to add to it."""
    if isinstance(record, Charge):
        reason = reason_of(record)
        measure = CREDIT_MEASURES[reason] if reason else measures.CHARGES
        yield record, measure, abs(record.amount_micros)
        return
    for ad in record.ads:
        if record.kind == "win":
            yield ad, measures.IMPRESSIONS, 1
        elif record.kind == "click":
            yield ad, measures.CLICKS, 1
        elif record.kind == "repeat_click":
            yield ad, measures.CLICKS, -1
            yield ad, measures.REPEAT_CLICKS, 1
        else:
            yield ad, measures.REVENUE, ad.revenue_micros or 0
            if record.kind == "purchase" and record.order_id is not None:
                yield ad, measures.ORDERS, 1
