"""What a command tells the person who runs it. All of it goes to standard error."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress

_shown: list["Progress"] = []


def say(line: str) -> None:
    # When standard error is itself the closed pipe, there is nobody left to tell.
    with suppress(BrokenPipeError):
        print(line, file=sys.stderr, flush=True)


def counted(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or f'{noun}s'}"


def money(micros: int) -> str:
    """Currency units with two decimals, or as many more as the amount needs."""
    units, fraction = divmod(abs(micros), 1_000_000)
    return f"{'-' if micros < 0 else ''}{units:,}.{f'{fraction:06}'.rstrip('0'):0<2}"


def cents(micros: int) -> str:
    """A total for a summary, to the nearest cent unless that would read as nothing."""
    return money(micros if abs(micros) < 10_000 else (micros + 5_000) // 10_000 * 10_000)


def compile_kernels() -> None:
    from solver.native import compile_all

    with progress("Compiling", 1) as advance:
        compile_all(advance)


@contextmanager
def announcing_compilation() -> Iterator[None]:
    """If a kernel turns out not to be in the cache, compile them all, so no later command does."""
    logger = logging.getLogger("solver.native")
    announced = False

    def announce(record: logging.LogRecord) -> bool:
        nonlocal announced
        if record.levelno > logging.INFO:
            return True
        if not announced:
            announced = True
            say("Compiling the auction kernels. This takes a while, and happens once.")
            compile_kernels()
        return False

    level = logger.level
    logger.setLevel(logging.INFO)
    logger.addFilter(announce)
    try:
        yield
    finally:
        logger.removeFilter(announce)
        logger.setLevel(level)


@contextmanager
def progress(
    description: str, total: float | None = None, *, streams_output: bool = False
) -> Iterator[Callable[[float], None]]:
    """Show a bar while the block runs, and yield a function that advances it by an amount.

    Nothing is drawn unless standard error is a terminal, nor if the command `streams_output` to
    that terminal meanwhile. Without a total, the bar counts.
    """
    if not (_shown or sys.stderr.isatty()) or (streams_output and sys.stdout.isatty()):
        yield lambda amount: None
        return
    from rich import progress as bars
    from rich.console import Console

    display = bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn() if total else bars.TextColumn("{task.completed:,.0f}"),
        bars.TimeRemainingColumn() if total else bars.TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        refresh_per_second=4,
    )
    task = display.add_task(description, total=total)
    with _in_front(display):
        yield lambda amount: display.advance(task, amount)


@contextmanager
def _in_front(display: "Progress") -> Iterator[None]:
    """A terminal has room for one bar, so the one before it gives way meanwhile."""
    if _shown:
        _shown[-1].stop()
    _shown.append(display)
    try:
        with display:
            yield
    finally:
        _shown.pop()
        if _shown:
            _shown[-1].start()
