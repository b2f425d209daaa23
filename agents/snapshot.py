"""Snapshots: an agent's state as a series of chunks, for a Kafka topic or a file.

The state is a stream of MessagePack values, each after its length: a head, then one value for each
advertiser, auction or waiting item. The stream is cut into chunks wherever the size says so. A
chunk is a frame (`streams.formats`) around a label and its compressed share of the stream. Damage
may show only at the end, so whoever reads a snapshot drops what it has built on any error.
"""

import os
import secrets
import struct
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal, TypeVar

import msgspec
from msgspec import Struct

from solver.inputs.messages import Refusal
from streams.formats import Format

FORMAT = Format("snapshot", b"SLWS", 3)
CHUNK_BYTES = 512 * 1024
# No reader inflates a chunk, or gathers a value, past these.
MAX_CHUNK_BYTES = 2**20
MAX_VALUE_BYTES = 2**28

Role = Literal["shard", "solver", "engine", "learner"]
T = TypeVar("T")
_LENGTH = struct.Struct(">I")


class Label(Struct, frozen=True, array_like=True, gc=False):
    """Which snapshot a chunk belongs to, and where in it."""

    role: Role
    index: int
    generation: int
    offset: int
    """The first inbox offset that the snapshot does not cover."""
    nonce: int
    """Tells apart two snapshots of one offset, such as a worker's and its zombie's."""
    number: int = 0
    last: bool = False


_CHUNK = msgspec.msgpack.Decoder(tuple[Label, bytes])


def write(
    role: Role, index: int, generation: int, offset: int, values: Iterable[object]
) -> Iterator[bytes]:
    """The chunks of a snapshot. `values` is read as they are asked for."""
    nonce, number = secrets.randbits(63), 0
    encoder = msgspec.msgpack.Encoder()
    stream = bytearray()

    def cut(last: bool) -> bytes:
        label = Label(role, index, generation, offset, nonce, number, last)
        share = zlib.compress(stream[:CHUNK_BYTES], 1)
        del stream[:CHUNK_BYTES]
        return FORMAT.frame(encoder.encode((label, share)))

    for value in values:
        data = encoder.encode(value)
        stream += _LENGTH.pack(len(data))
        stream += data
        while len(stream) > CHUNK_BYTES:
            yield cut(last=False)
            number += 1
    yield cut(last=True)


def describe(chunk: bytes) -> Label:
    """Raises `DamagedError` or `NewerFormatError`."""
    return FORMAT.parse(_CHUNK, FORMAT.body(chunk))[0]


class Contents:
    """The values of a snapshot. Only reading the `rest` proves that it is whole."""

    def __init__(self, chunks: Iterable[bytes], owner: tuple[Role, int, int]) -> None:
        self.version = FORMAT.version
        """That of its format, once a value has been read."""
        self._values = _values(self._shares(chunks, owner))

    def one(self, decoder: msgspec.msgpack.Decoder[T]) -> T:
        return FORMAT.parse(decoder, next(self._values, b""))

    def rest(self, decoder: msgspec.msgpack.Decoder[T]) -> Iterator[T]:
        return (FORMAT.parse(decoder, data) for data in self._values)

    def _shares(self, chunks: Iterable[bytes], owner: tuple[Role, int, int]) -> Iterator[bytes]:
        before: Label | None = None
        for number, chunk in enumerate(chunks):
            label, share = FORMAT.parse(_CHUNK, FORMAT.body(chunk))
            if (label.role, label.index, label.generation) != owner:
                raise FORMAT.damaged(
                    f"it belongs to {label.role} {label.index} of generation {label.generation}"
                )
            if label.number != number or (before and (before.last or before.nonce != label.nonce)):
                raise FORMAT.damaged(f"chunk {number} is missing or out of place")
            self.version = FORMAT.version_of(chunk)
            yield _inflate(share)
            before = label
        if before is None or not before.last:
            raise FORMAT.damaged("its end is missing")


@contextmanager
def read(chunks: Iterable[bytes], role: Role, index: int, generation: int) -> Iterator[Contents]:
    """Opens this agent's snapshot. A value that the auction will not take is damage too."""
    try:
        yield Contents(chunks, (role, index, generation))
    except (ValueError, msgspec.DecodeError, Refusal) as error:
        raise FORMAT.damaged(str(error)) from None


def _inflate(share: bytes) -> bytes:
    inflater = zlib.decompressobj()
    try:
        data = inflater.decompress(share, MAX_CHUNK_BYTES)
    except zlib.error as error:
        raise FORMAT.damaged(str(error)) from None
    if not inflater.eof:
        raise FORMAT.damaged("a chunk is too large or cut short")
    return data


def _values(shares: Iterable[bytes]) -> Iterator[bytes]:
    stream = bytearray()
    for share in shares:
        stream += share
        at = 0
        while at + _LENGTH.size <= len(stream):
            (length,) = _LENGTH.unpack_from(stream, at)
            if length > MAX_VALUE_BYTES:
                raise FORMAT.damaged(f"a value claims {length} bytes")
            end = at + _LENGTH.size + length
            if end > len(stream):
                break
            yield bytes(stream[at + _LENGTH.size : end])
            at = end
        del stream[:at]
    if stream:
        raise FORMAT.damaged("it ends inside a value")


def save(path: Path, chunks: Iterable[bytes]) -> None:
    """Replaces the file in one step: a crash leaves the old one or the new one."""
    path = path.resolve()
    draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        with draft.open("wb") as file:
            if path.exists():
                draft.chmod(path.stat().st_mode)
            file.writelines(chunks)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    sync_folder(path.parent)


def sync_folder(path: Path) -> None:
    """A new name is on disk only once its folder is."""
    if os.name == "posix":
        folder = os.open(path, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def load(path: Path) -> Iterator[bytes]:
    """The chunks in a file, which holds nothing but them, one after the other."""
    with path.open("rb") as file:
        yield from FORMAT.frames(file)
