"""What an agent wants written, and the numbering of what it passes to other agents.

Items are numbered densely per destination. The numbers are part of the agent's state, so a replay
gives each item the number it had before, however the items are then cut into records.
"""

from contextlib import suppress
from dataclasses import dataclass, field

import msgspec

from agents.settings import Layout
from solver.inputs.messages import Refusal
from streams import inbox
from streams.inbox import (
    Ask,
    Change,
    Claim,
    Deposited,
    Envelope,
    InputTopic,
    Listed,
    Notice,
    Passed,
    PassedItem,
    Placed,
    Returned,
)
from streams.messages import MAX_MESSAGE_BYTES, Input, Reject
from streams.messages.subjects import Subject, subject_of

MAX_BATCH_ITEMS = 256
MAX_REASON_CHARACTERS = 4096

Refusable = Change | Listed | Claim | Deposited | Ask | Notice | Placed | Returned

_to_json = msgspec.json.Encoder().encode


@dataclass(slots=True)
class Outgoing:
    """Records ready for Kafka. Those for one inbox partition must be written in this order."""

    shards: list[tuple[int, bytes]] = field(default_factory=list)
    """Inbox partition and value."""
    solvers: list[tuple[int, bytes]] = field(default_factory=list)
    """Inbox partition and value."""
    allocations: list[tuple[bytes, bytes, int]] = field(default_factory=list)
    """Key, value, and when the query arrived."""
    charges: list[tuple[bytes, bytes]] = field(default_factory=list)
    """Key and value, credits included."""
    outcomes: list[tuple[bytes, bytes]] = field(default_factory=list)
    """Key and value."""
    history: list[tuple[bytes, bytes]] = field(default_factory=list)
    """Key and value."""
    replies: list[tuple[bytes, bytes]] = field(default_factory=list)
    """Key and value. Losing one does no harm."""
    rejects: list[tuple[str, bytes]] = field(default_factory=list)
    """Code and value."""
    envelopes: dict[bytes, Envelope] = field(default_factory=dict)
    """By value: a reject gets its envelope's key and header, and an allocation the header."""

    def allocate(
        self, query_id: str, allocation: bytes, arrival_us: int, envelope: Envelope | None
    ) -> None:
        value = allocation if len(allocation) <= MAX_MESSAGE_BYTES else fit_to_send(allocation)
        self.allocations.append((query_id.encode(), value, arrival_us))
        if envelope and envelope.traceparent:
            self.envelopes[value] = envelope

    def refuse(self, refusal: Refusal, layout: Layout, partition: int, item: Refusable) -> None:
        """Rejects the message that a router sent on as `item`."""
        topic, message = _unpacked(item)
        self.reject(
            refusal, layout, topic, partition, item.offset, subject_of(message), item.envelope
        )

    def reject(
        self,
        refusal: Refusal,
        layout: Layout,
        topic: InputTopic,
        partition: int,
        offset: int,
        subject: Subject,
        envelope: Envelope | None,
    ) -> None:
        reject = Reject(
            refusal.code,
            refusal.reason,
            id=f"{topic}-{partition}-{offset}",
            topic=f"{layout.prefix}.{topic}",
            partition=partition,
            offset=offset % (1 << inbox.OFFSET_BITS),
        )
        if envelope and envelope.key is not None:
            with suppress(UnicodeDecodeError):  # The record's own key has the bytes.
                reject.key = envelope.key.decode()
        value = render_reject(msgspec.structs.replace(reject, **subject))
        self.rejects.append((refusal.code, value))
        if envelope:
            self.envelopes[value] = envelope


def _unpacked(item: Refusable) -> tuple[InputTopic, Input]:
    match item:
        case Change(update=update):
            return "advertisers", update
        case Listed(product=product):
            return "advertisers", product
        case Claim(refund=refund):
            return "advertisers", refund
        case Deposited(deposit=deposit):
            return "advertisers", deposit
        case Ask(query=query):
            return "queries", query
        case Notice(event=event):
            return "events", event
        case Placed(order=order):
            return "events", order
        case Returned(return_=return_):
            return "events", return_


def render_reject(reject: Reject) -> bytes:
    if len(reject.reason) > MAX_REASON_CHARACTERS:
        reject.reason = reject.reason[:MAX_REASON_CHARACTERS] + "..."
    return _to_json(reject)


def fit_to_send(allocation: bytes) -> bytes:
    """Only explanations can take an allocation past the size that Kafka is sure to accept."""
    if len(allocation) <= MAX_MESSAGE_BYTES:
        return allocation
    fields = msgspec.json.decode(allocation, type=dict[str, msgspec.Raw])
    fields.pop("explanations", None)
    return msgspec.json.encode(fields)


class Outbox:
    """The items that one shard or solver has for each of its peers."""

    def __init__(self, generation: int, sender: int, peers: int) -> None:
        self._generation = generation
        self._sender = sender
        self.sent = [0] * peers
        self.items: list[list[PassedItem]] = [[] for _ in range(peers)]

    def take(self, peer: int, most: int | None = None) -> Passed:
        """The next batch for `peer`, which may be empty."""
        items = self.items[peer][:most]
        del self.items[peer][:most]
        batch = Passed(self._generation, self._sender, self.sent[peer], items)
        self.sent[peer] += len(items)
        return batch

    def flush(self) -> list[tuple[int, bytes]]:
        values = []
        for peer, items in enumerate(self.items):
            while items:
                batch = self.take(peer, MAX_BATCH_ITEMS)
                values += [(peer, value) for value in inbox.encode_to_fit(batch)]
        return values

    def freeze(self) -> list[int]:
        assert not any(self.items), "flush before a snapshot"
        return self.sent.copy()

    def resume(self, sent: list[int]) -> None:
        if len(sent) != len(self.sent):
            raise ValueError(f"it was taken with {len(sent)} peers, and there are {len(self.sent)}")
        self.sent = sent
