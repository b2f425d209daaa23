"""A campaign as `advertiser` or `campaign` messages, each under the size limit."""

from collections.abc import Iterator
from datetime import date
from decimal import Decimal

import msgspec

from solver.inputs.limits import DEFAULT_CLICK, MICROS
from streams.errors import UserError
from streams.messages import MAX_MESSAGE_BYTES
from streams.sheets.campaigns import Campaign
from streams.sheets.terms import Term

# The default click rate weighs as much as this many impressions.
PRIOR_IMPRESSIONS = 100
# Room is left for a `time`, and for a tool that rewrites the JSON with spaces.
_MESSAGE_BYTES = MAX_MESSAGE_BYTES * 4 // 5
encode = msgspec.json.Encoder(decimal_format="number").encode


def estimate_click(impressions: int, clicks: int) -> float:
    """The observed rate, shrunk toward the default: the mean of a beta posterior."""
    clicks = min(clicks, impressions)
    rate = (clicks + DEFAULT_CLICK * PRIOR_IMPRESSIONS) / (impressions + PRIOR_IMPRESSIONS)
    return float(f"{rate:.4g}")


def to_messages(campaign: Campaign, timezone: str | None) -> Iterator[bytes]:
    """The first message has all but the keywords that don't fit, so no ad runs unguarded."""
    owner = campaign.owner
    head: dict[str, object] = {"type": "advertiser", "id": owner.advertiser}
    if owner.campaign:
        head = {"type": "campaign", "advertiser": owner.advertiser, "id": owner.campaign}
    first = head | {
        name: value if isinstance(value, date) else units(value)
        for name, value in campaign.settings.items()
    }
    if target := first.pop("target_return", None):
        first |= {"strategy": "target_return", "params": {"targetReturn": target}}
    if campaign.state is not None:
        first["status"] = campaign.state.name.lower()
    if timezone and not owner.campaign:
        first["timezone"] = timezone
    if campaign.negatives is not None:
        first["negative_keywords"] = [
            {"text": n.text, "match": n.match} for n in campaign.negatives
        ]
    used = len(encode(first | {"keywords": []}))
    if used > MAX_MESSAGE_BYTES:
        problem = f"has more negatives than fit in one message of {MAX_MESSAGE_BYTES:,} bytes"
        raise UserError(f"the campaign {owner.label} {problem}")
    if campaign.keywords is None:
        yield encode(first)
        return
    message, name = first, "keywords"
    rows: list[msgspec.Raw] = []
    for row in (_keyword(term, "maxbid" if target else "bid") for term in campaign.keywords):
        if used + len(row) > _MESSAGE_BYTES:
            yield encode(message | {name: rows})
            message, name, rows = head, "set_keywords", []
            used = len(encode(message | {name: rows}))
        rows.append(msgspec.Raw(row))
        used += len(row) + 1
    yield encode(message | {name: rows})


def _keyword(term: Term, bid: str) -> bytes:
    row: dict[str, object] = {"text": term.text, "match": term.match} if term.text else {}
    row |= {name: id for name in ("category", "product") if (id := getattr(term, name))}
    if term.match == "auto":
        row["match"] = term.match
    if term.bid_micros is not None:
        row[bid] = units(term.bid_micros)
    if term.impressions:
        row["click"] = estimate_click(term.impressions, term.clicks)
    return encode(row)


def units(micros: int) -> Decimal | str:
    """A number, unless a reader that takes numbers as floats would get another amount."""
    units = Decimal(micros) / MICROS
    return units if Decimal(repr(float(units))) == units else str(units)
