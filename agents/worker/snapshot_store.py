"""Snapshots in a Kafka topic, in the partition that has their inbox's number. Blocks: use a thread.

A snapshot is a run of chunks and then a seal, which is sent only once the chunks are acknowledged.
Each record's key says which snapshot it belongs to, so a writer that dies, or one that wakes up and
writes between another's records, spoils nothing. What a chunk holds is not this file's business.
"""

import secrets
import struct
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from agents.worker.transport import Entry, Logs, Partition, Write, bounds
from streams.errors import UserError

KEY_VERSION = 1
_KEY = struct.Struct(">BQ8sI?")  # The fields of `_Key`, after the version.


class _Key(NamedTuple):
    label: int
    writer: bytes
    chunks_before: int
    seal: bool


class Stored(NamedTuple):
    """A sealed snapshot: its records lie among the topic's offsets from `start` up to `end`."""

    label: int
    """The first inbox offset that the snapshot does not cover."""
    writer: bytes
    start: int
    end: int
    size_bytes: int
    sealed_us: int = 0
    """Known of those that a survey finds."""


class SnapshotStore:
    def __init__(self, logs: Logs, partition: Partition) -> None:
        self._logs = logs
        self.partition = partition

    def write(self, label: int, chunks: Iterable[bytes]) -> Stored:
        writer, sizes = secrets.token_bytes(8), list[int]()

        def record(value: bytes, seal: bool) -> Write:
            key = _KEY.pack(KEY_VERSION, label, writer, len(sizes), seal)
            sizes.append(len(value))
            return *self.partition, key, value

        offsets = self._logs.append(record(chunk, seal=False) for chunk in chunks)
        offsets += self._logs.append([record(b"", seal=True)])
        return Stored(label, writer, offsets[0], offsets[-1] + 1, sum(sizes))

    def survey(self) -> list[Stored]:
        """The sealed snapshots with all their chunks, the one that covers most first."""
        sealed: list[Stored] = []
        begun: dict[bytes, tuple[int, int, int]] = {}  # By writer: start, chunks and bytes so far.
        for key, record in self._records(*bounds(self._logs, self.partition)):
            start, count, size = begun.pop(key.writer, (record.offset, 0, 0))
            if key.chunks_before != count:
                continue
            if key.seal:
                end = record.offset + 1
                sealed.append(Stored(key.label, key.writer, start, end, size, record.at_us))
            else:
                begun[key.writer] = (start, count + 1, size + len(record.value))
        return sorted(sealed, key=lambda stored: (stored.label, stored.start), reverse=True)

    def read(self, stored: Stored) -> Iterator[bytes]:
        for key, record in self._records(stored.start, stored.end):
            if key.writer == stored.writer and not key.seal:
                yield record.value

    def _records(self, start: int, end: int) -> Iterator[tuple[_Key, Entry]]:
        for record in self._logs.read(self.partition, start, end, past_damage=True):
            key = record.key or b""
            if key and key[0] > KEY_VERSION:
                raise UserError(
                    f"{self.partition.topic} holds a snapshot of version {key[0]}, and this "
                    f"release reads up to {KEY_VERSION}: run the newer slotwise that wrote it"
                )
            if len(key) == _KEY.size and key[0] == KEY_VERSION:
                yield _Key(*_KEY.unpack(key)[1:]), record
