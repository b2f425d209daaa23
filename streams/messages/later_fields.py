"""Fields that queries and events have gained since the first release, which ignored unknown ones.

A caller may always have sent one of these names with a meaning of its own. So where the value has
another type, the field is still ignored, and counted. A wrong value of the right type is refused.
"""

from collections import Counter
from itertools import chain
from typing import Any

import msgspec

from streams.formats import UNREADABLE
from streams.messages.inbound import Decimal, Integer, Timestamp

_Ids = list[str | Integer | None]
# By message type, each field's type without its limits.
LATER_FIELDS: dict[str, dict[str, Any]] = {
    "query": {
        "categories": _Ids,
        "products": _Ids | dict[str, float],
        "exclude": _Ids,
        "exclude_advertisers": _Ids,
        "min_quality": float,
        "only_products": bool,
        "gaps": bool,
        "user": str | Integer,
    },
    "win": {"allocation_id": str},
    "click": {"allocation_id": str, "user": str | Integer, "trusted": bool},
    "purchase": {"allocation_id": str, "amount": float | Decimal},
    "order": {"placed": Timestamp, "trusted": bool},
}
# What `orders` counts beside them.
ODD_ITEMS = "items"
FOREIGN_SELLERS = "items.advertiser"
COUNTED = (*dict.fromkeys(chain(*LATER_FIELDS.values())), ODD_ITEMS, FOREIGN_SELLERS)

_split = msgspec.json.Decoder(dict[str, msgspec.Raw]).decode


def without_foreign(raw: bytes, implied_type: str, ignored: Counter[str]) -> bytes | None:
    """The message less its later fields of other types, or None if it has none."""
    try:
        fields = _split(raw)
        name = msgspec.json.decode(fields["type"], type=str) if "type" in fields else implied_type
    except UNREADABLE:
        return None
    later = LATER_FIELDS.get(name, {})
    foreign = [
        field for field in later if field in fields and not _fits(fields[field], later[field])
    ]
    ignored.update(foreign)
    kept = {field: value for field, value in fields.items() if field not in foreign}
    return msgspec.json.encode(kept) if foreign else None


def _fits(value: msgspec.Raw, kind: Any) -> bool:
    try:
        msgspec.json.decode(value, type=kind | None)
    except (msgspec.DecodeError, UnicodeDecodeError):
        return False
    return True
