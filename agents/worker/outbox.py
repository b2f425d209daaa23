"""Everything a role writes goes through its outbox, which knows what Kafka has acknowledged."""

import asyncio
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from zlib import crc32

from agents.outgoing import Outgoing
from agents.worker.transport import Transport, Write
from streams.inbox import Envelope
from streams.kafka import Topics

MAX_UNACKNOWLEDGED_BYTES = 16 << 20


class Addresses:
    """Where each kind of output goes. `counts` has the partitions of the public topics."""

    def __init__(self, topics: Topics, counts: Mapping[str, int]) -> None:
        self._shards, self._solvers = topics.shard_inbox, topics.solver_inbox
        self._allocations = topics.allocations
        self._charges, self._rejects = topics.charges, topics.rejects
        self._outcomes, self._history = topics.outcomes, topics.history
        # These are made by the first worker that wants them written, maybe later.
        self._counts = {self._outcomes: 1, self._history: 1, **counts}

    def shards(self, outgoing: Outgoing) -> list[Write]:
        return [(self._shards, number, None, value) for number, value in outgoing.shards]

    def solvers(self, outgoing: Outgoing) -> list[Write]:
        return [(self._solvers, number, None, value) for number, value in outgoing.solvers]

    def allocations(self, outgoing: Outgoing) -> list[Write]:
        topic, count = self._allocations, self._counts[self._allocations]
        writes: list[Write] = [
            (topic, crc32(key) % count, key, value) for key, value, _ in outgoing.allocations
        ]
        if outgoing.envelopes:
            return [_traced(write, outgoing.envelopes.get(write[3])) for write in writes]
        return writes

    def accounts(self, outgoing: Outgoing) -> list[Write]:
        """The records that no page waits for, and no inbox."""
        writes = [self._keyed(self._charges, key, value) for key, value in outgoing.charges]
        writes += [self._keyed(self._outcomes, key, value) for key, value in outgoing.outcomes]
        writes += [self._keyed(self._history, key, value) for key, value in outgoing.history]
        for _, value in outgoing.rejects:
            envelope = outgoing.envelopes.get(value)
            key = envelope.key if envelope else None
            writes.append(_traced(self._keyed(self._rejects, key, value), envelope))
        return writes

    def _keyed(self, topic: str, key: bytes | None, value: bytes) -> Write:
        """By the key's CRC-32, as librdkafka does it; without a key, by the value's."""
        return topic, crc32(key or value) % self._counts[topic], key, value


def _traced(write: Write, envelope: Envelope | None) -> Write:
    return (*write[:4], envelope.traceparent) if envelope and envelope.traceparent else write


@dataclass(slots=True)
class _Batch:
    callbacks: list[Callable[[], object]]
    acknowledged: bool = False


class Outbox:
    def __init__(self, transport: Transport) -> None:
        self.unacknowledged_bytes = 0
        self._transport = transport
        self._batches: deque[_Batch] = deque()  # From the oldest that is not acknowledged.

    @property
    def full(self) -> bool:
        return self.unacknowledged_bytes > MAX_UNACKNOWLEDGED_BYTES

    def put(
        self, writes: Sequence[Write], hurry: bool, written: Callable[[], object] | None = None
    ) -> None:
        """`written` runs when these are acknowledged, whatever has become of earlier ones."""
        if not writes:
            return
        batch, size = _Batch([]), sum([len(write[3]) for write in writes])
        self._batches.append(batch)
        self.unacknowledged_bytes += size

        def acknowledged() -> None:
            batch.acknowledged = True
            self.unacknowledged_bytes -= size
            if written:
                written()
            while self._batches and self._batches[0].acknowledged:
                for callback in self._batches.popleft().callbacks:
                    callback()

        self._transport.write(writes, hurry, acknowledged)

    def then(self, callback: Callable[[], object]) -> None:
        """Call back once everything put so far has been acknowledged by all replicas."""
        if self._batches:
            self._batches[-1].callbacks.append(callback)
        else:
            callback()

    async def flush(self) -> None:
        acknowledged = asyncio.Event()
        self.then(acknowledged.set)
        await acknowledged.wait()
