"""What a worker does beside applying records: tasks on its loop, and blocking calls on threads."""

import asyncio
import logging
import time
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

from agents.worker.logs import WAITING, facts
from streams.kafka.clients import KafkaUnavailable

_RETRY_S = 0.5
_PATIENCE_S = 30

log = logging.getLogger("slotwise.worker")
T = TypeVar("T")


class Tasks:
    """A task that fails goes to the loop's exception handler, which must end the worker."""

    def __init__(self) -> None:
        self._running: set[asyncio.Task[None]] = set()  # The loop holds its tasks only weakly.

    def spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(work)
        self._running.add(task)
        task.add_done_callback(self._finished)
        return task

    def _finished(self, task: asyncio.Task[None]) -> None:
        self._running.discard(task)
        if not task.cancelled() and (error := task.exception()):
            task.get_loop().call_exception_handler({"message": "a task failed", "exception": error})


async def persist(call: Callable[..., T], *arguments: object) -> T:
    """Run a blocking call on a thread, again and again while the cluster is away."""
    while True:
        try:
            return await asyncio.to_thread(call, *arguments)
        except KafkaUnavailable as error:
            log.warning(WAITING, extra=facts(cause=str(error)))
            await asyncio.sleep(_RETRY_S)


def patiently(call: Callable[..., T], *arguments: object) -> T:
    """The same on this thread, for as long as it can take Kafka to move its leaders."""
    deadline = None
    while True:
        try:
            return call(*arguments)
        except KafkaUnavailable:
            deadline = deadline or time.monotonic() + _PATIENCE_S
            if time.monotonic() > deadline:
                raise
        time.sleep(_RETRY_S)
