"""Nothing that a seller is told names a rival, or gives a rival's bid exactly."""

import math
from decimal import Decimal
from typing import Any

import msgspec
from msgspec import Struct

from slotwise.serve.bodies import NULL, fields_of, value_of
from slotwise.serve.replies import AdvertiserPage
from slotwise.serve.sellers.writing import forbidden
from solver.auction.explanations.standings import BidRow, Explanation
from solver.inputs.limits import MICROS
from streams.messages import Allocation, inbound

_STEP = 1.25
# By a floor, a quality or an exclusion, trial after trial would close in on one rival's bid.
_ASKED = {
    *("id", "time", "text", "categories", "products", "only_products"),
    *("slots", "gaps", "pricing", "explain"),
}
_CLOSED = set(inbound.Query.__struct_fields__) - _ASKED
_TOLD = (
    *("advertiser", "campaign", "other_campaigns", "outcome", "reason", "slot", "price_set_by"),
    *("keyword", "match", "category", "product", "other_products", "fit"),
    *("bids", "missing", "budget_left_micros", "ran_out"),
    *("click", "click_from", "purchase", "purchase_from"),
)


class OwnTrial(Struct, tag="trial"):
    """A trial as a seller gets it, with its own explanation alone."""

    query_id: str
    time: float
    complete: bool
    slots: int
    explanations: list[Explanation]


def own_query(seller: str, body: bytes) -> bytes:
    """Raises `Refusal`."""
    fields: dict[str, Any] = fields_of(body, "query")
    for name in sorted(_CLOSED & fields.keys()):
        if fields[name] != NULL:
            raise forbidden(name, "may not set this in a trial")
    if isinstance(value_of(fields.get("products", NULL)), dict):
        raise forbidden("products", "may list them, but give no qualities")
    return msgspec.json.encode(fields | {"explain": [seller]})


def own_trial(allocation: bytes) -> OwnTrial:
    page = msgspec.json.decode(allocation, type=Allocation)
    explanations = [_own_explanation(each) for each in page.explanations]
    return OwnTrial(page.query_id, page.time, page.complete, page.slots, explanations)


def own_page(page: AdvertiserPage) -> AdvertiserPage:
    """What the operator wrote for it may name a rival."""
    if page.program or page.strategy == "stay_above":
        return msgspec.structs.replace(page, program=page.program and "hidden", params={})
    return page if page.strategy else msgspec.structs.replace(page, params={})


def rounded_up(micros: int) -> int:
    """To a power of 1.25 currency units."""
    if micros <= 0:
        return 0
    first = math.floor(math.log(micros / MICROS, _STEP)) - 1
    steps = (math.ceil(MICROS * _STEP**power) for power in range(first, first + 4))
    return next(step for step in steps if step >= micros)


def _own_explanation(whole: Explanation) -> Explanation:
    own = Explanation(**{name: getattr(whole, name) for name in _TOLD})
    if whole.outcome == "won":
        own.reason = f"It won slot {whole.slot}."
    elif whole.winning_bids:
        rows = [BidRow(row.formula, rounded_up(row.value_micros)) for row in whole.winning_bids]
        bids = ", ".join(f"{Decimal(row.value_micros) / MICROS:f} on {row.formula}" for row in rows)
        own.winning_bids = rows
        own.reason = (
            f"It was not shown: {whole.outcome.replace('_', ' ')}. "
            f"A bid of {bids} would be enough for slot {whole.slot}."
        )
    return own
