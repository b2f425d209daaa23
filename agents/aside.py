"""Makes a snapshot in a forked process, so that this one pauses only to copy its page tables.

Freezing a large state holds up its auctions for a good part of a second, and encoding it on a
thread takes turns with them for far longer. A child has the same state, and shares the memory that
neither side writes to. It hands its chunks back through a pipe.
"""

import errno
import gc
import os
import signal
import sys
import traceback
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import NoReturn

from agents.snapshot import FORMAT


def aside(snapshot: Callable[[], Iterator[bytes]]) -> Iterator[bytes]:
    """What `snapshot()` would give now. Reading it raises if the child has failed."""
    if sys.platform != "linux":  # where a process with threads cannot safely fork
        return snapshot()
    reading, writing = os.pipe()
    try:
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            child = os.fork()  # it takes no lock that another thread could have held
    except OSError:
        os.close(reading)
        return snapshot()
    else:
        if not child:
            _write(snapshot, writing)
    finally:
        os.close(writing)
    chunks = _read(child, reading)
    next(chunks)  # so that it ends the child even if it is dropped unread
    return chunks


def detach(pipe: int) -> None:
    """In a child, which must not keep its parent's sockets or locks, nor answer its signals."""
    gc.disable()  # a collection would write to every object, and so copy it
    signal.set_wakeup_fd(-1)
    for number in signal.SIGINT, signal.SIGTERM:  # A parent that is stopping waits for it.
        signal.signal(number, signal.SIG_IGN)
    os.closerange(3, pipe)
    os.closerange(pipe + 1, os.sysconf("SC_OPEN_MAX"))


def _write(snapshot: Callable[[], Iterable[bytes]], pipe: int) -> NoReturn:
    status = 1
    try:
        detach(pipe)
        with open(pipe, "wb") as file:
            file.writelines(snapshot())
        status = 0
    except MemoryError:
        status = errno.ENOMEM
    except BrokenPipeError:
        pass
    except BaseException:
        os.write(2, traceback.format_exc().encode())
    finally:
        os._exit(status)


def _read(child: int, pipe: int) -> Iterator[bytes]:
    try:
        with open(pipe, "rb") as file:
            yield b""
            yield from FORMAT.frames(file)
    except GeneratorExit:
        os.kill(child, signal.SIGKILL)
        raise
    finally:
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        if status and sys.exc_info()[0] is not GeneratorExit:
            failure = MemoryError if status == errno.ENOMEM else OSError
            raise failure(f"the process that made the snapshot ended with status {status}")
