"""Processes for the work that would hold auctions up."""

import asyncio
import gc
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import TypeVar

T = TypeVar("T")
_NICENESS = 10


class Processes:
    """They start at the first call, and again after one has died. They end with the server."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._pool: ProcessPoolExecutor | None = None

    async def run(self, function: Callable[..., T], *arguments: object) -> T:
        """Raises what the function does, or `BrokenProcessPool`."""
        if self._pool is None:
            spawning = multiprocessing.get_context("spawn")
            self._pool = ProcessPoolExecutor(self._most, spawning, _begin)
        pool = self._pool
        try:
            return await asyncio.wrap_future(pool.submit(function, *arguments))
        except BrokenProcessPool:
            if pool is self._pool:
                self.close()
            raise

    def close(self) -> None:
        """Waits for the calls that have begun."""
        if self._pool:
            self._pool.shutdown(cancel_futures=True)
            self._pool = None


def _begin() -> None:
    os.nice(_NICENESS)
    gc.set_threshold(100_000)  # Their work makes many rows, and few cycles.
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the server's to answer.
    threading.Thread(target=_end_with_the_server, daemon=True).start()


def _end_with_the_server() -> None:
    """Also when it is killed."""
    if server := multiprocessing.parent_process():
        server.join()
        os._exit(0)
