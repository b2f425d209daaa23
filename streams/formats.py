"""The frame around everything that slotwise stores: inbox records and snapshot chunks.

    magic (4 bytes) | version (1) | body length (4) | CRC-32 (4) | body

Numbers are big-endian. Magic and version keep their place in every version, so that a release can
tell data that is newer than itself from data that is damaged. The checksum is the body's, started
from the version less one, so that a damaged version cannot pass for an older one.
"""

import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO, TypeVar

import msgspec

from streams.errors import UserError

HEADER = struct.Struct(">4sBII")
# More than a frame in a file ever holds: a damaged length must not be believed.
MAX_BODY_BYTES = 2**21
UNREADABLE = msgspec.DecodeError, UnicodeDecodeError, RecursionError
"""What decoding raises for bytes that are not of the type, or not JSON or MessagePack at all."""
T = TypeVar("T")


class DamagedError(UserError):
    """Stored bytes are not what was written, or not all of it."""


class NewerFormatError(UserError):
    """Stored bytes come from a later release."""


@dataclass(frozen=True)
class Format:
    name: str
    magic: bytes
    version: int

    def frame(self, body: bytes) -> bytes:
        checksum = zlib.crc32(body, self.version - 1)
        return HEADER.pack(self.magic, self.version, len(body), checksum) + body

    def body_length(self, frame: bytes) -> int:
        """How many bytes follow the header that `frame` starts with."""
        if len(frame) < HEADER.size or not frame.startswith(self.magic):
            raise self.damaged("it does not start like one")
        _, version, length, _ = HEADER.unpack_from(frame)
        if version > self.version:
            raise NewerFormatError(
                f"the {self.name} has format version {version}, and this release reads up to "
                f"{self.version}: upgrade slotwise"
            )
        if version == 0:
            raise self.damaged("it has no version")
        return int(length)

    def version_of(self, frame: bytes) -> int:
        """The version of a frame whose `body` has been read."""
        return frame[len(self.magic)]

    def body(self, frame: bytes) -> memoryview:
        length = self.body_length(frame)
        body = memoryview(frame)[HEADER.size :]
        if len(body) != length:
            raise self.damaged(f"it should hold {length} bytes, and holds {len(body)}")
        _, version, _, checksum = HEADER.unpack_from(frame)
        if zlib.crc32(body, version - 1) != checksum:
            raise self.damaged("its checksum is wrong")
        return body

    def frames(self, file: BinaryIO) -> Iterator[bytes]:
        """Splits a file of frames. They are not checked yet."""
        while header := file.read(HEADER.size):
            yield header + file.read(min(self.body_length(header), MAX_BODY_BYTES))

    def parse(self, decoder: msgspec.msgpack.Decoder[T], data: bytes | memoryview) -> T:
        try:
            return decoder.decode(data)
        except UNREADABLE as error:
            raise self.damaged(str(error)) from None

    def damaged(self, cause: str) -> DamagedError:
        return DamagedError(f"the {self.name} is damaged: {cause}")
