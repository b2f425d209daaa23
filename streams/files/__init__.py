"""Message files, read as people save them and in constant memory.

A file holds JSON Lines, indented objects or one JSON array; in UTF-8, UTF-16 or UTF-32; with any
line ends; gzipped or not. All of it is told from the content, never from the name. This package
only finds where messages begin and end: one that is broken is passed on, to be rejected.
"""

import errno
import os
import stat
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext
from functools import partial
from io import FileIO
from itertools import chain

from streams.files.splitting import Batch, split_messages
from streams.files.unpacking import as_utf8, decompressed

__all__ = ["Batch", "read_batches", "read_messages", "total_bytes"]

STANDARD_INPUT = "-"
_READ_BYTES = 1 << 16

Name = str | os.PathLike[str]


def read_batches(path: Name, on_read: Callable[[int], None] | None = None) -> Iterator[Batch]:
    """Lists of (line number, message), each holding what had arrived by one read.

    Asking for the next list may wait for input, so that is the moment to flush. `on_read` is told
    the size of each read. Raises `UserError` for a file that cannot hold messages or is damaged.
    """
    piped = os.fspath(path) == STANDARD_INPUT
    name = "standard input" if piped else os.fspath(path)
    with nullcontext() if piped else FileIO(path) as file:
        chunks = _chunks((file or sys.stdin).fileno(), on_read)
        yield from split_messages(as_utf8(decompressed(chunks, name)))


def read_messages(
    path: Name, on_read: Callable[[int], None] | None = None
) -> Iterator[tuple[int, bytes]]:
    """Each message with the number of the line it starts on."""
    return chain.from_iterable(read_batches(path, on_read))


def total_bytes(paths: Iterable[Name]) -> int | None:
    """How much there is to read, or None with a pipe. A missing file fails before any work."""
    sizes: list[int | None] = []
    for path in paths:
        status = None if os.fspath(path) == STANDARD_INPUT else os.stat(path)
        if status and stat.S_ISDIR(status.st_mode):
            raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), os.fspath(path))
        sizes.append(status.st_size if status and stat.S_ISREG(status.st_mode) else None)
    return None if None in sizes else sum(filter(None, sizes))


def _chunks(descriptor: int, on_read: Callable[[int], None] | None) -> Iterator[bytes]:
    for chunk in iter(partial(os.read, descriptor, _READ_BYTES), b""):
        yield chunk
        if on_read:
            on_read(len(chunk))
