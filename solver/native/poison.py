"""The allocator of checked mode, which makes a reference into a vector's old memory fail.

A vector that grows always moves. The memory that it leaves, or frees, is poisoned and held back
from reuse, and `checks` has kernels look for poison wherever they read or write. A poisoned word
is POISON xor its own address, so no data and no copy of poison is mistaken for it.
"""

import ctypes
import os
import threading
from collections import deque

import numpy as np

CHECK_BOUNDS = os.environ.get("SLOTWISE_CHECK_BOUNDS") == "1"
POISON = -0x5A5A5A5A5A5A5  # NaN as a float, and far out of bounds as an index
JUNK = 0xA5  # fills what is not yet written, so that no kernel comes to rely on chance zeros
# One ctypes type per length would be kept for ever, so views are cut from a single huge one.
UNBOUNDED = ctypes.c_char * (1 << 46)

_MOST_HELD_BYTES = 32 << 20
_GRAIN = 64  # Blocks are whole words, and not so small that their count takes the memory.

libc = ctypes.PyDLL(None)
libc.realloc.argtypes = [ctypes.c_void_p, ctypes.c_size_t]
libc.realloc.restype = ctypes.c_void_p
libc.free.argtypes = [ctypes.c_void_p]
libc.free.restype = None


def _rounded(size: int) -> int:
    return size + -size % _GRAIN


class _Quarantine:
    def __init__(self) -> None:
        self._blocks: deque[tuple[int, int]] = deque()
        self._held_bytes = 0
        self._lock = threading.RLock()

    def add(self, address: int, size: int) -> None:
        # In place: a freed copy could be carried back to this address in a vector's spare room.
        words = np.frombuffer(memoryview(UNBOUNDED.from_address(address)), np.int64, size // 8)
        np.bitwise_xor(np.arange(address, address + size, 8), POISON, out=words)
        with self._lock:
            while self._held_bytes > _MOST_HELD_BYTES:
                oldest, its_size = self._blocks.popleft()
                self._held_bytes -= its_size
                ctypes.memset(oldest, 0, its_size)  # Or its next owner would be blamed.
                libc.free(oldest)
            self._blocks.append((address, size))
            self._held_bytes += size


_quarantine = _Quarantine()
os.register_at_fork(after_in_child=lambda: setattr(_quarantine, "_lock", threading.RLock()))


def move(address: int, size: int, new_size: int) -> int:
    """Like `realloc`, but never in place. A new size of 0 frees. Returns 0 if memory is short."""
    moved = 0
    if new_size:
        moved = libc.realloc(None, _rounded(new_size)) or 0
        if not moved:
            return 0
        ctypes.memset(moved, JUNK, _rounded(new_size))
        ctypes.memmove(moved, address, size)
    if address:
        _quarantine.add(address, _rounded(size))
    return moved
