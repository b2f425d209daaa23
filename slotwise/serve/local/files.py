"""The files of a folder. docs/server.md and docs/formats.md describe them."""

import re
from collections.abc import Iterator
from pathlib import Path

import msgspec
from msgspec import Struct

from agents import snapshot
from agents.options import options_of
from agents.settings import Settings
from streams.errors import UserError
from streams.formats import Format
from streams.inbox import Count

FORMAT = Format("market folder", b"SLWF", 2)
DATABASE, WAL, ACKNOWLEDGED = "market.sqlite", "market.sqlite-wal", "acknowledged"
HISTORY, HISTORY_WAL = "history.sqlite", "history.sqlite-wal"
QUERIES = "queries"
STATE = re.compile(r"state-([1-9][0-9]*)")
DRAFT = re.compile(
    rf"\.({STATE.pattern}|{ACKNOWLEDGED}|{QUERIES}|{re.escape(DATABASE)})\.[0-9]+\.tmp"
)

_encode = msgspec.msgpack.Encoder().encode


class Checkpoint(Struct):
    """Where a replay starts. At turn 0 the market is empty, and has no state file."""

    turn: Count
    settings: Settings
    """Those of every turn in the log, as are `release` and `tzdata`."""
    secret: bytes
    release: str
    tzdata: str = ""  # version 1 took the host's
    moved_to: str = ""  # the market on Kafka that `reshard --from` made of this one
    history_turn: Count = 0  # the history has come this far, so the log no longer needs to

    @property
    def options(self) -> dict[str, str]:
        return options_of(self.settings) | {"tzdata": self.tzdata or "the host's"}


class Acknowledged(Struct, array_like=True):
    """How far the database must reach.

    SQLite takes a damaged or missing end of its WAL for a write that a crash cut short, and drops
    it without a word. Only another file can tell the two apart.
    """

    turn: Count = 0
    charges: Count = 0


def frame(value: object) -> bytes:
    return FORMAT.frame(_encode(value))


def state_name(turn: int) -> str:
    return f"state-{turn}"


def states(folder: Path) -> Iterator[tuple[int, Path]]:
    """Each state file after its turn. Somebody's notes under such a name are none."""
    for path in folder.iterdir():
        if (name := STATE.fullmatch(path.name)) and path.is_file():
            with path.open("rb") as file:
                is_state = file.read(4) == snapshot.FORMAT.magic
            if is_state:
                yield int(name[1]), path


def holds_market(folder: Path) -> bool:
    """Whether it has any part of one, or word that there was one."""
    marker, parts = folder / ACKNOWLEDGED, (folder / DATABASE, folder / WAL)
    is_new = marker.exists() and marker.read_bytes() == frame(Acknowledged())
    if not is_new and (marker.exists() or (folder / HISTORY).exists()):
        return True
    return any(part.exists() and part.stat().st_size for part in parts) or any(states(folder))


def require_market(folder: Path) -> None:
    if not (folder.is_dir() and holds_market(folder)):
        raise UserError(f"{folder}: is not a folder that `slotwise serve` wrote")


def make_folder(path: Path) -> None:
    """A new folder is on disk only once its parent is."""
    if not path.is_dir():
        new = [each for each in (path, *path.parents) if not each.exists()]
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        for each in new:
            snapshot.sync_folder(each.parent)
