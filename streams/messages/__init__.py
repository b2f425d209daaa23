"""The public messages: their types, their limits and their validation."""

from streams.messages.decoding import Defaults, Input, Kind, decode
from streams.messages.inbound import MAX_MESSAGE_BYTES
from streams.messages.outbound import (
    Allocation,
    Charge,
    Outcome,
    OutcomeAd,
    Output,
    Price,
    Reject,
    Winner,
)
from streams.messages.reasons import quote
from streams.messages.values import to_micros, to_time_us

__all__ = [
    "MAX_MESSAGE_BYTES",
    "Allocation",
    "Charge",
    "Defaults",
    "Input",
    "Kind",
    "Outcome",
    "OutcomeAd",
    "Output",
    "Price",
    "Reject",
    "Winner",
    "decode",
    "quote",
    "to_micros",
    "to_time_us",
]
