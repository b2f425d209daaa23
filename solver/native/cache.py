"""Where compiled kernels are kept between runs: one file for each, named after its fingerprint.

Every install that has the same kernel shares its file, and none is written to site-packages.
A cache that is read-only, full or damaged costs the next run its compile time, and no more.
A wheel from `make wheel` carries its machine code beside this file, and needs no cache.
"""

import functools
import hashlib
import os
import re
import shutil
import time
from contextlib import suppress
from pathlib import Path

CARRIED = Path(__file__).with_name("kernels")

_DAY_S = 86_400
# What was used lately stays whatever its size: checkouts side by side must not evict each other.
_SAFE_S = 2 * _DAY_S
_STALE_S = 30 * _DAY_S
_MOST_BYTES = 256 << 20
_OURS = re.compile(r".+-[0-9a-f]{16}(\.\w+)*")
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def directory() -> Path:
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(os.environ.get("SLOTWISE_CACHE_DIR") or Path(home, "slotwise"), "kernels")


def is_writable() -> bool:
    """If not, nothing is kept. In a shared folder such as /tmp, another user could plant code."""
    try:
        directory().mkdir(parents=True, exist_ok=True)
    except OSError:
        return False
    return os.access(directory(), os.W_OK)


def carried(name: str) -> bytes:
    try:
        return (CARRIED / name).read_bytes()
    except OSError:
        return b""


def read(name: str) -> bytes:
    path = directory() / name
    try:
        stored = path.read_bytes()
    except OSError:
        return b""
    with suppress(OSError):
        os.utime(path)  # `_evict` goes by this time. Many file systems keep no time of access.
    checksum, data = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    return data if hashlib.sha256(data).digest() == checksum else b""


def write(name: str, data: bytes) -> None:
    if not is_writable():
        return
    partial = directory() / f"{name}.{os.urandom(8).hex()}"
    with suppress(OSError):
        _evict()
        partial.write_bytes(hashlib.sha256(data).digest() + data)
        partial.replace(directory() / name)


@functools.cache
def _evict() -> None:
    """Delete what has gone stale, then the least recently used until the rest fits. Once a run."""
    found = []
    for path in directory().iterdir():
        with suppress(OSError):  # Another process may be at the same work.
            if _OURS.fullmatch(path.name):
                status = path.stat()
                found.append((time.time() - status.st_mtime, status.st_size, path))
    total_bytes = 0
    for unused_s, size, path in sorted(found):
        total_bytes += size
        if unused_s > (_SAFE_S if total_bytes > _MOST_BYTES else _STALE_S):
            with suppress(OSError):
                # Version 0.1 kept a folder for each module.
                (shutil.rmtree if path.is_dir() else os.unlink)(path)
