"""Messages as Python programs hold them."""

import json
from collections.abc import Mapping
from datetime import date
from decimal import Decimal
from typing import Any

from streams.messages.inbound import MAX_AMOUNT

Message = Mapping[str, Any] | str | bytes


def encode(message: Message) -> bytes:
    """The JSON of a message that may hold `Decimal`, `datetime`, `date` and NumPy values.

    NaN is written as it is, to be rejected. msgspec would write null, and a budget that came out
    as NaN would then mean no budget.
    """
    if isinstance(message, bytes):
        return message
    if not isinstance(message, str):
        message = _encoder.encode(message)
    return message.encode(errors="surrogatepass")


def _plain(value: Any) -> Any:
    if isinstance(value, Decimal):
        # A float cannot hold every micro of the largest budgets.
        return str(value) if value.is_finite() and abs(value) > MAX_AMOUNT else float(value)
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"a message cannot hold a {type(value).__name__}")


_encoder = json.JSONEncoder(ensure_ascii=False, separators=(",", ":"), default=_plain)
