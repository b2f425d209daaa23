"""The messages that slotwise writes, as they stand in JSON.

Amounts that are billed are integer micros. Expected values are floats in currency units. Readers
must ignore fields they do not know: a later release may add some.
"""

from typing import Literal

from msgspec import Struct

from solver.auction.explanations.standings import Explanation
from solver.inputs.messages import EventKind, Pricing, RowMatch

OutcomeKind = Literal[EventKind, "repeat_click", "return"]


class Price(Struct, gc=False):
    """What the advertiser pays if `formula` comes true."""

    formula: str
    amount_micros: int


class Winner(Struct, omit_defaults=True, gc=False):
    """The ad in one slot. Slots count from 1."""

    slot: int
    advertiser: str
    expected_value: float
    expected_price: float
    prices: list[Price]
    product: str | None = None
    campaign: str | None = None


class Allocation(Struct, tag="allocation", omit_defaults=True, gc=False):
    """The answer to one query. `complete` is false if a shard's advertisers were left out."""

    id: str
    query_id: str
    time: float
    complete: bool
    slots: int
    pricing: Pricing
    expected_value: float
    heavy_slots: list[int]
    winners: list[Winner]
    explanations: list[Explanation] = []


class Charge(Struct, tag="charge", omit_defaults=True, gc=False):
    """Money billed. A "credit" is negative: for a cap, a refund, a repeated click or a return."""

    id: str
    kind: Literal["charge", "credit"]
    query_id: str
    time: float
    slot: int
    advertiser: str
    formula: str
    amount_micros: int
    refund_id: str | None = None
    reason: str | None = None
    product: str | None = None
    campaign: str | None = None


class OutcomeAd(Struct, omit_defaults=True, gc=False):
    """An ad, named by its lead row. `click` is the chance that was used, `factor` included."""

    slot: int
    advertiser: str
    text: str | None = None
    match: RowMatch | None = None
    category: str | None = None
    formula: str = "Click"
    product: str | None = None
    click: float | None = None
    factor: float = 1
    revenue_micros: int | None = None
    campaign: str | None = None


class Outcome(Struct, tag="outcome", omit_defaults=True, gc=False):
    """An event that counted, or an attributed item of the order `order_id`.

    A "repeat_click" takes a click back, and a "return" takes revenue off an item.
    """

    id: str
    time: float
    kind: OutcomeKind
    query_id: str
    ads: list[OutcomeAd]
    order_id: str | None = None
    return_id: str | None = None
    implied: bool = False


class Reject(Struct, tag="reject", omit_defaults=True, gc=False):
    """A message that was refused and changed nothing, and where in a file or topic it stood.

    From a topic it also has the record's `key`, and those of the message's ids that can be read.
    """

    code: str
    reason: str
    id: str | None = None
    file: str | None = None
    line: int | None = None
    topic: str | None = None
    partition: int | None = None
    offset: int | None = None
    key: str | None = None
    query_id: str | None = None
    order_id: str | None = None
    return_id: str | None = None
    advertiser: str | None = None
    campaign: str | None = None
    product: str | None = None
    deposit_id: str | None = None
    refund_id: str | None = None


Output = Allocation | Charge | Outcome | Reject
