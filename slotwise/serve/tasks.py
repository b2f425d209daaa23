"""The server's work beside requests. None of it fails unseen, or for good."""

import asyncio
import logging
from collections import Counter
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager

_log = logging.getLogger(__name__)


class Tasks:
    """A task whose last try failed makes the server not ready, and shows in its metrics."""

    def __init__(self) -> None:
        self.failures: Counter[str] = Counter()  # it names every task that has been tried
        self.failing: dict[str, str] = {}
        self._repeated: list[asyncio.Task[None]] = []

    def trouble(self) -> str | None:
        """Anybody may read it, so it has no more of an error than its type."""
        failing = [f"the {name} task fails with {error}" for name, error in self.failing.items()]
        return "; ".join(failing) or None

    @contextmanager
    def trying(self, name: str) -> Iterator[None]:
        """One try. What it raises is logged, once for each run of like failures, and ends here."""
        self.failures[name] += 0
        try:
            yield
        except Exception as error:
            self.failures[name] += 1
            if self.failing.get(name) != type(error).__name__:
                _log.exception("The %s task has failed", name)
            self.failing[name] = type(error).__name__
        else:
            if self.failing.pop(name, None):
                _log.warning("The %s task works again", name)

    def repeat(self, name: str, step: Callable[[], Awaitable[object]], seconds: float) -> None:
        """Tries the step again and again, with this pause after each try, until `cancel`."""

        async def run() -> None:
            while True:
                with self.trying(name):
                    await step()
                await asyncio.sleep(seconds)

        self._repeated.append(asyncio.create_task(run(), name=name))

    async def cancel(self) -> None:
        for task in self._repeated:
            task.cancel()
        await asyncio.gather(*self._repeated, return_exceptions=True)
