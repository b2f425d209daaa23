"""Where a message was written, and which reject is its own.

A reject names a position. But after a retry Kafka may accept a message and not say at which offset.
Its reject is then known by the ids that it names.
"""

from collections.abc import Iterator, Mapping
from typing import Any, Generic, NamedTuple, TypeVar

from streams.kafka.reader import read_as
from streams.messages import Reject

T = TypeVar("T")


class Position(NamedTuple):
    partition: int
    offset: int | None

    def is_answered_by(self, reject: Reject, raw: bytes) -> bool:
        """Of a reject from the topic to which `raw` was written here."""
        if self.offset is None:
            return reject.partition == self.partition and _has_ids_of(reject, raw)
        return (reject.partition, reject.offset) == self


class SentUpdates(Generic[T]):
    """One sender's messages in the advertisers topic, each with where it came from."""

    def __init__(self) -> None:
        self._placed: dict[int, T] = {}
        self._unplaced: list[tuple[bytes, T]] = []

    def add(self, origin: T, raw: bytes, offset: int | None) -> None:
        if offset is None:
            self._unplaced.append((raw, origin))
        else:
            self._placed[offset] = origin

    def own(self, rejects: Mapping[int, Reject]) -> Iterator[tuple[T, Reject]]:
        """Those of the rejects, which are given by offset, that answer these messages."""
        for offset, reject in sorted(rejects.items()):
            if offset in self._placed:
                yield self._placed[offset], reject
                continue
            for raw, origin in self._unplaced:
                if _has_ids_of(reject, raw):
                    yield origin, reject
                    break


def _has_ids_of(reject: Reject, raw: bytes) -> bool:
    named = {reject.query_id, reject.advertiser, reject.campaign, reject.order_id}
    named |= {reject.return_id, reject.deposit_id, reject.refund_id}
    fields = read_as(dict[str, Any], raw) or {}
    return named <= {None, *(str(v) for v in fields.values() if isinstance(v, str | int))}
