"""Compiles every kernel of `solver` at once, so that no later run has anything to compile.

The logger `solver.native` says so beforehand.
"""

import gc
import importlib
import logging
import os
import pkgutil
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from numba.core.compiler_lock import global_compiler_lock

import solver
from solver.native import cache
from solver.native.compiler import Compiled, Entry

entries: list[Entry] = []

_log = logging.getLogger("solver.native")
# A process takes seconds to start, which less bytecode than this would not repay.
_WORTH_A_PROCESS = 30_000
_HELPER = f"from {__name__} import _help; _help()"
_TICKET_BYTES = 2


def jobs() -> list[Compiled]:
    """All the machine code that there is, the longest first."""
    for module in pkgutil.walk_packages(solver.__path__, "solver."):
        importlib.import_module(module.name)
    needed = {each for entry in entries for each in entry.needs}
    return sorted(needed, key=lambda job: (-job.length, job.symbol))


def _work(queue: int) -> Iterator[int]:
    """Do jobs, and give their numbers. All processes read one pipe, so no two take the same."""
    every, was_collecting = jobs(), gc.isenabled()
    gc.disable()  # It would take a tenth of the time, looking at what lasts.
    try:
        while ticket := os.read(queue, _TICKET_BYTES):
            number = int.from_bytes(ticket)
            every[number].machine_code()
            gc.collect(0)
            yield number
    finally:
        if was_collecting:
            gc.enable()


def _help() -> None:
    with global_compiler_lock:
        list(_work(sys.stdin.fileno()))


@contextmanager
def _shared_out(numbers: list[int], helpers: int) -> Iterator[int]:
    """A pipe of tickets, and processes that take from it. They only fill the cache."""
    queue, filling = os.pipe()
    os.write(filling, b"".join(number.to_bytes(_TICKET_BYTES) for number in numbers))
    os.close(filling)
    shared = {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    command, quiet = [sys.executable, "-P", "-c", _HELPER], subprocess.DEVNULL
    started = [
        subprocess.Popen(command, env=os.environ | shared, stdin=queue, stdout=quiet, stderr=quiet)
        for _ in range(helpers)
    ]
    try:
        yield queue
        for helper in started:
            if helper.wait():
                _log.warning("a process that was compiling has failed, so this one does its work")
    finally:
        os.close(queue)
        for helper in started:
            helper.kill()
            helper.wait()


def _missing() -> dict[int, Compiled]:
    return {number: job for number, job in enumerate(jobs()) if not job.is_compiled()}


def _compile(missing: dict[int, Compiled], advance: Callable[[float], object]) -> None:
    total = sum(job.length for job in missing.values())
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    helpers = min(cores - 1, total // _WORTH_A_PROCESS)
    if not cache.is_writable():
        where, helpers = cache.directory(), 0
        _log.warning("cannot write to %s, so every run will compile: set SLOTWISE_CACHE_DIR", where)
    with _shared_out(list(missing), helpers) as queue:
        for number in _work(queue):
            taken = [earlier for earlier in missing if earlier <= number]
            advance(sum(missing.pop(earlier).length for earlier in taken) / total)
    advance(sum(job.length for job in missing.values()) / total)  # the helpers' last


def compile_all(advance: Callable[[float], object] = lambda share: None) -> None:
    """Compile or load every entry, so that no message waits for one.

    `advance` is told each share of the compiling as it is done. The shares add up to 1.
    """
    with global_compiler_lock:
        if _missing():
            _log.info("compiling the kernels")  # A listener may answer by calling this function.
        if missing := _missing():
            _compile(missing, advance)
        for entry in entries:
            entry.prepare()  # This compiles whatever a helper left undone.


def prepare(entry: Entry) -> Callable[..., Any]:
    """The entry as a function. If it is one of `solver`'s and must be compiled, all of them are."""
    with global_compiler_lock:
        if entry in entries and not all(needed.is_compiled() for needed in entry.needs):
            compile_all()
        return entry.prepare()
