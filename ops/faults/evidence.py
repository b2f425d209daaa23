"""What the auditor's checks have to go by, and how they complain."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

from ops.faults.traffic import Sent

# How long an event waits for its query, an item for its click, and a return for its order.
WAIT_US = 60_000_000

Record = dict[str, Any]
Place = tuple[str, int, int]
Messages = list[tuple[Sent, Record]]


class BrokenPromise(AssertionError):
    pass


@dataclass
class Auction:
    time_us: int
    allocation: Record
    happened: defaultdict[int, set[str]] = field(default_factory=lambda: defaultdict(set))
    """By slot, the kinds of event that count."""
    user: object = None


@dataclass
class Click:
    at_us: int
    user: object
    query_id: str
    winner: Record


def require(condition: bool, complaint: str) -> None:
    if not condition:
        raise BrokenPromise(complaint)


def place(sent: Sent) -> Place:
    return sent.topic, sent.partition, sent.offset
