"""An event loop that runs only when it is told to, by a clock that it is given.

It has no threads. A call that would go to one waits in `calls` until the simulator makes it.
"""

import asyncio
import heapq
from collections import deque
from collections.abc import Callable, Coroutine, Iterator, Mapping
from contextlib import contextmanager
from contextvars import Context
from functools import partial
from itertools import count
from typing import Any


class _Handle:
    def __init__(self, callback: Callable[..., object], args: Any, context: Context | None) -> None:
        self.run: Callable[[], object] | None = (
            partial(callback, *args) if context is None else partial(context.run, callback, *args)
        )

    def cancel(self) -> None:
        self.run = None


class SteppedLoop(asyncio.AbstractEventLoop):
    def __init__(
        self,
        clock: Callable[[], float],
        fail: Callable[[BaseException], None],
        slow: Mapping[object, float],
    ) -> None:
        """A call to one of the `slow` functions cannot be made for so many seconds."""
        self._slow = slow
        self.time = clock
        self.calls: list[tuple[asyncio.Future[Any], Callable[[], Any]]] = []
        self._fail = fail
        self._ready: deque[_Handle] = deque()
        self._timers: list[tuple[float, int, _Handle]] = []
        self._order = count()
        self._tasks: list[asyncio.Task[Any]] = []

    @contextmanager
    def running(self) -> Iterator[None]:
        outer = asyncio._get_running_loop()
        asyncio._set_running_loop(self)
        try:
            yield
        finally:
            asyncio._set_running_loop(outer)

    def run_due(self) -> None:
        now, ready, timers = self.time(), self._ready, self._timers
        while timers and timers[0][0] <= now:
            ready.append(heapq.heappop(timers)[2])
        while ready:
            if run := ready.popleft().run:
                run()

    def make_call(self, place: int) -> None:
        future, call = self.calls.pop(place)
        try:
            outcome = partial(future.set_result, call())
        except Exception as error:
            outcome = partial(future.set_exception, error)
        if not future.cancelled():
            outcome()

    def close(self) -> None:
        """Unwind the tasks now. The garbage collector would do it at a time of its own."""
        with self.running():
            for task in self._tasks:
                task.cancel()
            self._timers.clear()
            self.run_due()

    def call_soon(self, callback: Any, *args: Any, context: Context | None = None) -> Any:
        self._ready.append(handle := _Handle(callback, args, context))
        return handle

    def call_at(self, when: float, callback: Any, *args: Any, context: Any = None) -> Any:
        handle = _Handle(callback, args, context)
        heapq.heappush(self._timers, (when, next(self._order), handle))
        return handle

    def call_later(self, delay: float, callback: Any, *args: Any, context: Any = None) -> Any:
        return self.call_at(self.time() + delay, callback, *args, context=context)

    def run_in_executor(self, executor: None, func: Any, *args: Any) -> asyncio.Future[Any]:
        call = future, _ = self.create_future(), partial(func, *args)
        if seconds := self._slow.get(func.args[0]):  # As `asyncio.to_thread` wraps it.
            self.call_later(seconds, self.calls.append, call)
        else:
            self.calls.append(call)
        return future

    def create_future(self) -> asyncio.Future[Any]:
        return asyncio.Future(loop=self)

    def create_task(self, coro: Coroutine[Any, Any, Any], **_: Any) -> asyncio.Task[Any]:
        self._tasks.append(task := asyncio.Task(coro, loop=self))
        return task

    def call_exception_handler(self, context: dict[str, Any]) -> None:
        self._fail(context.get("exception") or RuntimeError(context["message"]))

    def get_debug(self) -> bool:
        return False
