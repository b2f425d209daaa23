"""The front of an inbox: lets each item through once, in its sender's order.

A mark is the number of the next item that a sender owes: an offset for the router of an input
partition, a dense count for a shard or a solver. Items below the mark are repeats. A batch that
starts above it follows a write that failed. Its sender stops on that failure, and whoever takes
over sends both again, so the batch is set aside. A gap that lasts stops the reader.

Among replicas, a query below the mark may still be new: the router that first read it chose
another copy, and died before that write. So a copy also remembers its last queries one by one.
"""

from copy import deepcopy
from typing import Annotated

from msgspec import Meta, Struct

from agents.settings import Layout
from solver.inputs.sharding import shard_of
from streams import inbox
from streams.errors import UserError
from streams.inbox import Fence, InputTopic, Passed, Piece, Routed

# Far more batches than a sender has in flight when one of them fails.
MAX_GAP_BATCHES = 2000
# Pieces of records that are not whole yet. Only a sender that died leaves some behind for good.
MAX_PIECE_BYTES = 64 * 2**20
# A copy remembers at least so many. An older repeat is answered again, which a solver ignores.
RECENT_QUERIES = 8192


class InboxError(UserError):
    """The inbox cannot be read any further."""


class Fenced(InboxError):
    """The market was resharded, and this agent belongs to the layout before."""


class Marks(Struct):
    """Senders are named "queries/0" or, for a peer, by its index."""

    marks: dict[str, int] = {}
    gaps: dict[str, int] = {}
    pieces: dict[bytes, dict[int, bytes]] = {}
    inherited: list[Annotated[list[dict[str, int]], Meta(min_length=1)]] = []
    """For each earlier layout, the router marks of its agents in this role."""
    origins: dict[str, int] = {}
    """By router, the `origin` of the topic that its mark is in."""
    recent: set[int] = set()
    older: set[int] = set()
    """These two hold the positions of the queries that a copy was asked last."""


class Reader:
    """Turns an inbox's values into batches that hold no repeats."""

    def __init__(self, layout: Layout, one_of_several: bool = False) -> None:
        self.layout = layout
        self._one_of_several = one_of_several
        self.state = Marks()
        self.repeats = 0
        self.set_aside = 0

    @property
    def piece_bytes(self) -> int:
        return sum(len(data) for parts in self.state.pieces.values() for data in parts.values())

    def mark(self, sender: str) -> int:
        return self.state.marks.get(sender, 0)

    def freeze(self) -> Marks:
        return deepcopy(self.state)

    def read(self, value: bytes) -> Routed | Passed | None:
        """Its items may be left packed, for `inbox.between_runs`."""
        record: inbox.Record | None = inbox.decode(value, packed=True)
        if isinstance(record, Piece):
            record = self._assemble(record)
        if record is None:
            return None
        if isinstance(record, Piece):
            raise inbox.FORMAT.damaged("its pieces make another piece")
        if record.generation > self.layout.generation:
            raise Fenced(
                "the market is being resharded, or has been: start this worker again once "
                "`slotwise reshard` has finished"
            )
        if record.generation < self.layout.generation or isinstance(record, Fence):
            return None
        return self.admit(record)

    def admit(self, batch: Routed | Passed) -> Routed | Passed | None:
        """The batch without its repeats, or None if it is beyond a gap."""
        count = len(batch.items)
        if isinstance(batch, Passed):
            mark = self._advance(str(batch.sender), batch.first, batch.first + count)
            if mark is None:
                return None
            del batch.items[: mark - batch.first]
        else:
            sender = f"{batch.topic}/{batch.partition}"
            mark = self._advance(sender, batch.start, batch.end)
            if mark is None:
                return None
            if batch.origin and batch.end >= mark:
                self.state.origins[sender] = batch.origin
            items = map(inbox.unpack, batch.items)  # lazy: a batch with no repeats stays packed
            if self._one_of_several and batch.topic == "queries":
                batch.items = [item for item in items if self._is_new(batch, item.offset)]
            elif batch.start < mark:
                batch.items = [item for item in items if item.offset >= mark]
        self.repeats += count - len(batch.items)
        return batch

    def is_inherited(self, topic: InputTopic, partition: int, offset: int, key: str) -> bool:
        """Whether the agent that had `key` before a resharding took this item already.

        That happens when the router had crashed, and so reads the item again.
        """
        for agents in self.state.inherited:
            if offset < agents[shard_of(key, len(agents))].get(f"{topic}/{partition}", 0):
                return True
        return False

    def is_past_inherited(self, topic: InputTopic, partition: int, offset: int) -> bool:
        """Whether no item from this one on is."""
        earlier = (marks for agents in self.state.inherited for marks in agents)
        return all(offset >= marks.get(f"{topic}/{partition}", 0) for marks in earlier)

    def bequest(self) -> list[list[dict[str, int]]]:
        """The inherited marks that this reader has not yet passed."""
        return [
            agents
            for agents in self.state.inherited
            if any(mark > self.mark(sender) for marks in agents for sender, mark in marks.items())
        ]

    def _is_new(self, batch: Routed, offset: int) -> bool:
        state, position = self.state, inbox.position(batch.partition, offset)
        if position in state.recent or position in state.older:
            return False
        if len(state.recent) >= RECENT_QUERIES:
            state.older, state.recent = state.recent, set()
        state.recent.add(position)
        return True

    def _advance(self, sender: str, start: int, end: int) -> int | None:
        """Moves the sender's mark, and returns where it stood."""
        marks, gaps = self.state.marks, self.state.gaps
        mark = marks.get(sender, 0)
        if start > mark:
            self.set_aside += 1
            gaps[sender] = gaps.get(sender, 0) + 1
            if gaps[sender] > MAX_GAP_BATCHES:
                raise InboxError(
                    f"the inbox lacks items {mark} to {start - 1} of sender {sender}, and they "
                    "were not sent again: Kafka has lost records that it had acknowledged"
                )
            return None
        marks[sender] = max(mark, end)
        if gaps:
            gaps.pop(sender, None)
        return mark

    def _assemble(self, piece: Piece) -> inbox.Record | None:
        pieces = self.state.pieces
        if piece.number >= piece.count:
            raise inbox.FORMAT.damaged(f"it is piece {piece.number} of {piece.count}")
        # Moved to the end, so that the records given up first are those left alone the longest.
        parts = pieces.pop(piece.digest, {})
        parts[piece.number] = piece.data
        if len(parts) >= piece.count:
            return inbox.decode(b"".join(parts[number] for number in sorted(parts)))
        while self.piece_bytes > MAX_PIECE_BYTES:
            del pieces[next(iter(pieces))]
        pieces[piece.digest] = parts
        return None
