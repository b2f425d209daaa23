"""From a file's bytes to UTF-8, a bounded chunk at a time.

Nothing here reads ahead further than the first few bytes, so a pipe's messages flow as they come.
"""

import codecs
import json
import zlib
from collections.abc import Iterator
from itertools import chain

from streams.errors import UserError

GZIP, ZIP, OLD_EXCEL = b"\x1f\x8b", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"

_CHUNK_BYTES = 1 << 16
_GZIP_WINDOW = 16 + zlib.MAX_WBITS
_OTHER_FORMATS = {
    ZIP: "a zip file or a workbook; unzip it, or read a sheet with `slotwise import`",
    OLD_EXCEL: "a workbook; read it with `slotwise import`",
    b"\xfd7zX": "compressed with xz; pipe it in through `xzcat`",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; pipe it in through `zstdcat`",
    b"BZh": "compressed with bzip2; pipe it in through `bzcat`",
}

# Damaged text becomes half a surrogate pair, which is not UTF-8, so that only its own message is
# rejected. The usual replacement character would pass for a part of some keyword or id.
codecs.register_error("slotwise-damage", lambda error: ("\ud800", error.end))


def decompressed(chunks: Iterator[bytes], name: str) -> Iterator[bytes]:
    head = _head(chunks)
    for magic, description in _OTHER_FORMATS.items():
        if head.startswith(magic):
            raise UserError(f"{name} is {description}")
    chunks = chain([head], chunks)
    return _gunzipped(chunks, name) if head.startswith(GZIP) else chunks


def as_utf8(chunks: Iterator[bytes]) -> Iterator[bytes]:
    head = _head(chunks)
    encoding = json.detect_encoding(head)
    if encoding.startswith("utf-8"):
        yield head.removeprefix(codecs.BOM_UTF8)
        yield from chunks
        return
    decoder = codecs.getincrementaldecoder(encoding)("slotwise-damage")
    for chunk in chain([head], chunks):
        yield decoder.decode(chunk).encode(errors="surrogatepass")
    yield decoder.decode(b"", final=True).encode(errors="surrogatepass")


def _head(chunks: Iterator[bytes]) -> bytes:
    """Enough of the start to tell formats and encodings apart."""
    head = b""
    while len(head) < 4 and (chunk := next(chunks, None)) is not None:
        head += chunk
    return head


def _gunzipped(chunks: Iterator[bytes], name: str) -> Iterator[bytes]:
    member = zlib.decompressobj(_GZIP_WINDOW)
    try:
        for chunk in chunks:
            while True:
                if member.eof:
                    # Gzip files that were joined are one gzip file, and zeros may pad its end.
                    if not (chunk := chunk.lstrip(b"\0")):
                        break
                    member = zlib.decompressobj(_GZIP_WINDOW)
                text = member.decompress(chunk, _CHUNK_BYTES)
                chunk = member.unused_data if member.eof else member.unconsumed_tail
                if not text and not chunk:
                    break
                yield text
    except zlib.error as error:
        raise UserError(f"{name}: the gzip data is damaged ({error})") from None
    if not member.eof:
        raise UserError(f"{name}: the gzip data is cut short")
