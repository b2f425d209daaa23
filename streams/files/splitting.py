"""Where messages begin and end in UTF-8 text that arrives in chunks.

The result never depends on where the chunks were cut. A message past the size limit is cut off
just past it: that is enough for it to be rejected, and the rest is never held.
"""

import codecs
import re
from collections.abc import Iterator
from itertools import chain

from streams.files.arrays import KEPT_BYTES, ArraySplitter

Batch = list[tuple[int, bytes]]

# Only an array of objects counts, so that a stray `[1, 2]` is one bad line among good ones.
_ARRAY = re.compile(rb"\s*+\[(?=\s*+\{)")
_UNDECIDED = re.compile(rb"\s*+(?:\[\s*+(?:\]\s*+)?)?")


def split_messages(chunks: Iterator[bytes]) -> Iterator[Batch]:
    chunks = _with_newlines(chunks)
    head = b""
    while _UNDECIDED.fullmatch(head) and len(head) < KEPT_BYTES:
        chunk = next(chunks, None)
        if chunk is None:
            if head.rstrip().endswith(b"]"):
                return
            break
        head += chunk
    line = 1
    if opening := _ARRAY.match(head):
        array = ArraySplitter(line + opening.group().count(b"\n"))
        for chunk in chain([head[opening.end() :]], chunks):
            yield array.feed(chunk)
            if array.rest is not None:
                break
        else:
            yield array.finish()
        head, line = array.rest or b"", array.line
    lines = _LineSplitter(line)
    for chunk in chain([head], chunks):
        yield lines.feed(chunk)
    yield lines.finish()


def _with_newlines(chunks: Iterator[bytes]) -> Iterator[bytes]:
    after_return = False
    for chunk in filter(None, chunks):
        if after_return:
            chunk = chunk.removeprefix(b"\n")
        after_return = chunk.endswith(b"\r")
        yield chunk.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in chunk else chunk


class _LineSplitter:
    """A message to a line; or, as `jq` prints them, from a line `{` over indented ones to `}`."""

    def __init__(self, line: int) -> None:
        self._line = line
        self._unfinished = b""
        self._block = bytearray()
        self._block_line = 0

    def feed(self, chunk: bytes) -> Batch:
        lines = chunk.split(b"\n")
        lines[0] = self._unfinished + lines[0][: KEPT_BYTES - len(self._unfinished)]
        self._unfinished = lines.pop()[:KEPT_BYTES]
        numbered = list(enumerate(lines, self._line))
        self._line += len(lines)
        later = chunk.count(b'\n{"', 0, chunk.rfind(b"\n"))
        if later == len(lines) - 1 and lines[0][:2] == b'{"' and not self._block:
            return numbered
        batch: Batch = []
        for line, text in numbered:
            if text[:2] == b'{"' and not self._block:
                batch.append((line, text))
            else:
                self._take_unusual(line, text, batch)
        return batch

    def finish(self) -> Batch:
        batch = self.feed(b"\n")
        self._end_block(batch)
        return batch

    def _take_unusual(self, line: int, text: bytes, batch: Batch) -> None:
        if self._block and text[:1] in b' \t"}':
            self._block += (b"\n" + text)[: KEPT_BYTES - len(self._block)]
            if text.startswith(b"}"):
                self._end_block(batch)
            return
        self._end_block(batch)
        if len(text) >= KEPT_BYTES:
            batch.append((line, text))
            return
        # Files that were joined keep their byte-order marks, and DOS ends a file with Ctrl-Z.
        text = text.removeprefix(codecs.BOM_UTF8).rstrip(b" \t\x1a")
        if text == b"{":
            self._block += text
            self._block_line = line
        elif text:
            batch.append((line, text))

    def _end_block(self, batch: Batch) -> None:
        if self._block:
            batch.append((self._block_line, bytes(self._block)))
            self._block.clear()
