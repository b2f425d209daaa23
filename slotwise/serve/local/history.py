"""A folder's history: a database of its own, so that another process can write it.

A turn's entries are in the log, and the log keeps a turn until the history has it. This module
loads no kernels, since that process imports it.
"""

import time
from collections.abc import Iterable
from datetime import date
from pathlib import Path

from agents.history import History, Tally

SOURCE = "folder"
_TIDYING_SECONDS = 0.2

Unwritten = list[tuple[int, bytes]]  # the entries of turns, each after its number


def write(path: Path, unwritten: Unwritten, days: int = 0, today: date | None = None) -> None:
    """Adds the turns that it lacks. Given `days`, it then drops some of the older searches."""
    with History.open(path, write=True) as history:
        if unwritten:
            history.write(tally_of(unwritten, history.reached(SOURCE)), (SOURCE, unwritten[-1][0]))
        deadline = time.monotonic() + _TIDYING_SECONDS
        while days and time.monotonic() < deadline and history.tidy(days, today):
            pass


def tally_of(unwritten: Iterable[tuple[int, bytes]], after: int = 0) -> Tally:
    (tally := Tally()).add(b"".join(entries for turn, entries in unwritten if turn > after))
    return tally
