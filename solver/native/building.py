"""Compiles every kernel of `solver` at once, so that no later run has anything to compile."""

import importlib
import logging
import os
import pkgutil
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import solver
from solver.native import cache, compiler

# A second process takes seconds to start, which a few changed kernels would not repay.
_WORTH_HELP = 100
_HELPER = f"from {__name__} import _help; _help()"


def _steps() -> list[compiler.Kernel | compiler.Entry]:
    """What is missing from the cache: the kernels, then the entries that link them."""
    for module in pkgutil.walk_packages(solver.__path__, "solver."):
        importlib.import_module(module.name)
    entries = [entry for entry in _entries() if not entry.is_compiled()]
    reached = {kernel: None for entry in entries for kernel in entry.reached}
    return [*(kernel for kernel in reached if not kernel.is_compiled()), *entries]


def _entries() -> list[compiler.Entry]:
    ours = [entry for entry in compiler.entries if entry.symbol.startswith("solver.")]
    return sorted(ours, key=lambda entry: (-entry.effort, entry.symbol))


def _help() -> None:
    """Work from the far end of the kernels, then of the entries, until the two processes meet."""
    steps = _steps()[::-1]
    for step in sorted(steps, key=lambda step: isinstance(step, compiler.Entry)):
        if not step.is_compiled():
            step.prepare()


@contextmanager
def _helped(wanted: bool) -> Iterator[None]:
    """The helper only fills the cache. Whatever it leaves undone is done here."""
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    if not wanted or cores < 2 or not cache.is_writable():
        yield
        return
    shared = {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    command = [sys.executable, "-P", "-c", _HELPER]
    quiet = subprocess.DEVNULL
    helper = subprocess.Popen(
        command, env=os.environ | shared, stdin=quiet, stdout=quiet, stderr=quiet
    )
    try:
        yield
    finally:
        helper.kill()
        helper.wait()


def compile_all(advance: Callable[[float], object] = lambda share: None) -> None:
    """Compile or load every entry, so that no message waits for one.

    `advance` is told each share of the compiling as it is done. The shares add up to 1.
    """
    if _steps():
        compiler.announce("every kernel")  # A listener may answer by calling this function.
    steps = _steps()
    if steps and not cache.is_writable():
        logging.getLogger("solver.native").warning(
            "cannot write to %s, so every run will compile: set SLOTWISE_CACHE_DIR",
            cache.directory(),
        )
    total = sum(step.effort for step in steps)
    with _helped(len(steps) >= _WORTH_HELP):
        while steps:
            steps[0].prepare()
            done = {steps[0], *(step for step in steps if step.is_compiled())}
            advance(sum(step.effort for step in done) / total)
            steps = [step for step in steps if step not in done]
    for entry in _entries():
        entry.prepare()
