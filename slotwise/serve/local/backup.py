"""A running folder as one tar file, and a folder from such a file.

The files go in as they are, with the checksums that they have, so whatever else the databases come
to hold is in a backup too.
"""

import asyncio
import os
import shutil
import tarfile
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, cast

from agents.snapshot import sync_folder
from slotwise.serve.backend import Unavailable
from slotwise.serve.exchange import Download
from slotwise.serve.local import files
from slotwise.serve.local.files import ACKNOWLEDGED, DATABASE, HISTORY, HISTORY_WAL, QUERIES, WAL
from slotwise.serve.local.folder import Folder
from streams.errors import UserError
from streams.messages import quote

# The turns that come during a backup stay in the WAL, which a slow reader must not grow for ever.
MAX_WAL_BYTES = 4 * 2**30
_NAMES = ACKNOWLEDGED, DATABASE, HISTORY, HISTORY_WAL, QUERIES
_CHUNK_BYTES = 256 * 1024


def begin(folder: Folder) -> Download:
    """The market as it is now, however long the reading takes.

    The history must not be written meanwhile. The log has what it lacks.
    """
    if folder.is_held_still:
        raise Unavailable("another backup is being read")
    with ExitStack() as stack:
        stack.enter_context(folder.holding_still())
        # This comes first, so that a restore that is cut short leaves a folder that is refused.
        marker = folder.acknowledgement()
        parts: list[bytes | tuple[int, int]] = [
            _header(ACKNOWLEDGED, len(marker)) + marker + _padding(len(marker))
        ]
        sources = {DATABASE: folder.database}
        # An open file outlives the snapshot that replaces it. The last is one that no folder can
        # lack, so that a cut between two files shows.
        for path in folder.state, *(folder.path / name for name in (QUERIES, HISTORY_WAL, HISTORY)):
            if path and path.exists():
                sources[path.name] = stack.enter_context(path.open("rb"))
        for name, file in sources.items():
            size = os.fstat(file.fileno()).st_size
            parts += [_header(name, size), (file.fileno(), size), _padding(size)]
        parts.append(bytes(2 * tarfile.BLOCKSIZE))
        size = sum(len(part) if isinstance(part, bytes) else part[1] for part in parts)
        return Download(size, _chunks(parts, folder.path / WAL), stack.pop_all().close)


async def _chunks(parts: list[bytes | tuple[int, int]], wal: Path) -> AsyncIterator[bytes]:
    for part in parts:
        if isinstance(part, bytes):
            yield part
            continue
        descriptor, size = part
        for at in range(0, size, _CHUNK_BYTES):
            if wal.stat().st_size > MAX_WAL_BYTES:
                raise Unavailable(f"it was read so slowly that {WAL} passed its limit")
            yield await asyncio.to_thread(os.pread, descriptor, _CHUNK_BYTES, at)


def _header(name: str, size: int) -> bytes:
    member = tarfile.TarInfo(name)
    member.size, member.mode, member.mtime = size, 0o600, int(time.time())
    return member.tobuf()


def _padding(size: int) -> bytes:
    return bytes(-size % tarfile.BLOCKSIZE)


@contextmanager
def unpacked(backup: IO[bytes], path: Path) -> Iterator[None]:
    """Makes the folder, for the caller to check. On any error its files are taken away again."""
    files.make_folder(path)
    if files.holds_market(path):
        raise UserError(f"{path}: already holds a market; restore into a new folder")
    with ExitStack() as undo:
        try:
            with tarfile.open(fileobj=backup, mode="r|*") as archive:
                for member in archive:
                    _require_ours(member)
                    target = path / member.name
                    with open(target, "xb", opener=_private) as file:
                        undo.callback(target.unlink)
                        shutil.copyfileobj(cast(IO[bytes], archive.extractfile(member)), file)
                        file.flush()
                        os.fsync(file.fileno())
        except (tarfile.TarError, EOFError) as error:
            raise UserError(f"the backup is damaged, or cut short: {error}") from None
        sync_folder(path)
        yield
        undo.pop_all()


def _require_ours(member: tarfile.TarInfo) -> None:
    is_named = member.name in _NAMES or files.STATE.fullmatch(member.name)
    if not (is_named and member.isfile()):
        raise UserError(f"this is no backup of a market: it holds {quote(member.name)}")


def _private(path: str, flags: int) -> int:
    return os.open(path, flags, 0o600)
