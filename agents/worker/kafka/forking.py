"""Making a snapshot's chunks in a forked child, so that auctions go on meanwhile.

Copying a large shard would silence it for longer than the deadline, and encoding it on a thread
would take half of the interpreter. A fork costs milliseconds, and the child sees memory as it was.
The child only computes and writes to its pipe. It ends by itself if the worker does.
"""

import os
import signal
import socket
import struct
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from typing import BinaryIO, NoReturn

from agents.aside import detach
from streams.errors import UserError

_HEADER = struct.Struct(">cI")  # What follows, and its length.
_CHUNK, _END, _FAILURE = b"C", b"E", b"F"
# A lock that another thread held at the fork stays locked in the child, which could then hang.
_SILENCE_S = 600


@contextmanager
def forked(make_chunks: Callable[[], Iterable[bytes]]) -> Iterator[Iterator[bytes]]:
    """Forks at once. The iterator blocks, and raises UserError unless the child gets to the end."""
    ours, theirs = socket.socketpair()
    with closing(ours):
        with closing(theirs), warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # About those other threads.
            try:
                child = os.fork()
            except OSError as error:
                raise UserError(f"cannot fork: {error.strerror}") from None
            if child == 0:
                _serve(make_chunks, theirs.fileno())
        ours.settimeout(_SILENCE_S)
        try:
            yield _receive(ours)
        finally:
            with suppress(ProcessLookupError):
                os.kill(child, signal.SIGKILL)
            # Giving back gigabytes takes the child a while.
            threading.Thread(target=_reap, args=(child,), daemon=True).start()


def _reap(child: int) -> None:
    with suppress(ChildProcessError):  # Under a parent that ignores SIGCHLD, the kernel does it.
        os.waitpid(child, 0)


def _serve(make_chunks: Callable[[], Iterable[bytes]], pipe: int) -> NoReturn:
    try:
        detach(pipe)
        os.nice(5)
        with open(pipe, "wb") as out:
            try:
                for chunk in make_chunks():
                    _send(out, _CHUNK, chunk)
                _send(out, _END, b"")
            except Exception as error:
                _send(out, _FAILURE, repr(error).encode())
    finally:
        os._exit(0)


def _send(out: BinaryIO, kind: bytes, data: bytes) -> None:
    out.write(_HEADER.pack(kind, len(data)) + data)
    out.flush()


def _receive(pipe: socket.socket) -> Iterator[bytes]:
    with pipe.makefile("rb") as source:
        while True:
            kind, length = _HEADER.unpack(_read(source, _HEADER.size))
            data = _read(source, length)
            if kind == _END:
                return
            if kind == _FAILURE:
                raise UserError(f"the snapshot's process failed: {data.decode()}")
            yield data


def _read(source: BinaryIO, length: int) -> bytes:
    try:
        data = source.read(length)
    except TimeoutError:
        raise UserError(f"the snapshot's process sent nothing for {_SILENCE_S} s") from None
    if len(data) < length:
        raise UserError("the snapshot's process was killed, perhaps for lack of memory")
    return data
