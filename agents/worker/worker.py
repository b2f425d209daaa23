"""A worker's roles on one event loop, its health, and the order of start and stop.

It starts downstream and stops upstream first, so that what the router has taken in is answered.
Before it stops at all, it lets other workers take over what they can.
"""

import asyncio
import logging
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from agents.settings import Settings
from agents.worker.logs import facts
from agents.worker.role import Role, Surroundings
from agents.worker.routing.role import RouterRole
from agents.worker.transport import Run
from streams.errors import UserError

if TYPE_CHECKING:
    from agents.worker.historian import Historian
    from agents.worker.inboxes import InboxRole

_RELIEF_S = 60.0
_CATCH_UP_S = 3.0
_DRAIN_S = 15.0
_MEASURE_INTERVAL_S = 0.25

log = logging.getLogger("slotwise.worker")


@dataclass(frozen=True)
class Duties:
    roles: Collection[str]
    settings: Settings
    snapshot_every_s: float
    stall_limit_s: float
    optimism: float = 1.0


class Worker:
    def __init__(self, duties: Duties, around: Surroundings) -> None:
        self._duties = duties
        self._around = around
        self._router: RouterRole | None = None
        self._inbox_roles: list[InboxRole] = []
        for kind in ("shard", "solver"):
            if kind in duties.roles:
                from agents.worker import inboxes  # A router has no use for kernels.

                self._inbox_roles.append(inboxes.InboxRole(around, kind, duties.snapshot_every_s))
        if "router" in duties.roles:
            self._router = RouterRole(
                around, duties.settings, self._downstream_is_ready, bool(self._inbox_roles)
            )
        self._learner: Role[Any] | None = None
        if "learner" in duties.roles:
            from agents.worker.learning import LearnerRole

            self._learner = LearnerRole(around, duties.optimism, duties.snapshot_every_s)
        # Downstream first: a page that is nearly done should not wait behind a new one.
        self.roles: list[Role[Any]] = [*reversed(self._inbox_roles)]
        self.roles += filter(None, [self._router, self._learner])
        # Written on the loop, read by the health server's thread.
        self._measured_at = around.transport.monotonic()
        self._stalled: list[str] = []
        self._unready = ["starting"]
        self._stopping = False

    def start(self) -> None:
        for role in self.roles:
            role.start()

    def fetch(self, timeout_s: float) -> Iterator[tuple[Role[Any], list[Run]]]:
        """Each role that has something to do, and its part of one fetch, for `Role.on_fetch`."""
        busy = [role for role in self.roles if role.has_work()]
        runs = self._around.transport.fetch(0 if busy else timeout_s)
        for role in self.roles:
            part = [run for run in runs if run.partition.topic in role.inputs]
            if part or role in busy:
                yield role, part

    async def drain(self) -> None:
        """Finish what has been taken in, take snapshots and leave the groups."""
        self._stopping = True
        with suppress(TimeoutError):
            async with asyncio.timeout(_RELIEF_S):
                await asyncio.gather(*(role.retire() for role in self.roles))
        try:
            async with asyncio.timeout(_DRAIN_S):
                if self._learner:
                    await self._learner.stop()
                if self._router:
                    await self._router.stop()
                    await self._router.leave()
                for role in self._inbox_roles:
                    with suppress(TimeoutError, UserError):
                        await asyncio.wait_for(role.catch_up(), _CATCH_UP_S)
                    await role.stop()
        except TimeoutError:
            raise UserError("Kafka does not answer; the next worker will replay") from None
        await asyncio.gather(
            *(self._leave(role) for role in self.roles if role is not self._router)
        )

    def blocked(self) -> list[str]:
        seconds = self._around.transport.monotonic() - self._measured_at
        is_blocked = seconds > self._duties.stall_limit_s
        return [f"the event loop has not run for {seconds:.0f} s"] if is_blocked else []

    def stalled(self) -> list[str]:
        return self._stalled

    def unready(self) -> list[str]:
        return ["stopping"] if self._stopping else self._unready

    async def measure_regularly(self, historian: "Historian | None") -> None:
        was_ready = False
        while True:
            stalled, unready = [], []
            for role in self.roles:
                if (seconds := role.measure()) > self._duties.stall_limit_s:
                    stalled.append(f"{role.name}: no progress for {seconds:.0f} s")
                if reason := role.unready() or role.trouble():
                    unready.append(f"{role.name}: {reason}")
            if historian and (reason := historian.unready()):
                unready.append(f"historian: {reason}")
            if stalled and not self._stalled:
                log.error("stalled", extra=facts(cause="; ".join(stalled)))
            if not unready and not was_ready:
                log.info("ready", extra=facts(roles=",".join(self._duties.roles)))
            self._stalled, self._unready, was_ready = stalled, unready, not unready
            self._measured_at = self._around.transport.monotonic()
            await asyncio.sleep(_MEASURE_INTERVAL_S)

    def _downstream_is_ready(self) -> bool:
        return not any(role.unready() for role in self._inbox_roles)

    async def _leave(self, role: Role[Any]) -> None:
        await role.save()
        await role.leave()
