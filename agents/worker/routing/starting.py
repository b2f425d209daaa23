"""When a router that starts on a backlog of queries may let them go.

A router is ready long before a shard that has to compile or load. The deadline would take that
shard for dead, and the whole backlog would get pages without it. Those queries are late already,
so they wait a little longer, until every shard shows a sign of life: a new commit.
"""

import asyncio
import logging
from math import inf

from agents.settings import Layout, Settings
from agents.worker.cursor import COMMIT_INTERVAL_S
from agents.worker.logs import facts
from agents.worker.routing.backlog import Backlog
from agents.worker.tasks import persist
from agents.worker.transport import Commit, Logs, Partition, Transport

MAX_WAIT_S = 300.0
GRACE_S = 20.0
"""For a shard worker to join its group once a solver runs, which has the same kernels to load."""

log = logging.getLogger("slotwise.worker")


async def await_shards(
    transport: Transport, layout: Layout, settings: Settings, backlog: Backlog
) -> None:
    """Return once every copy is alive or is steered round, or once waiting seems to be in vain."""
    logs, began = transport.logs, transport.monotonic()
    longest_s = min(MAX_WAIT_S, settings.stale_after_us / 1e6 or inf)
    before, solving_since = await persist(_commits, logs), inf
    while True:
        await asyncio.sleep(COMMIT_INTERVAL_S)
        commits, now = await persist(_commits, logs), transport.monotonic()
        alive = {inbox for inbox, commit in commits.items() if commit != before.get(inbox)}
        copies = {inbox.number for inbox in alive if inbox.topic == logs.topics.shard_inbox}
        if not (missing := set(range(layout.copies)) - copies - backlog.avoided):
            return
        if len(alive) > len(copies):
            solving_since = min(solving_since, now)
        if now - began > longest_s:
            break
        if now - solving_since > GRACE_S and not await persist(logs.running, ["shard"]):
            break
    silent = facts(silent=",".join(map(str, sorted(missing))))
    log.warning("no longer waiting for the shards to start", extra=silent)


def _commits(logs: Logs) -> dict[Partition, Commit]:
    return logs.committed("shard") | logs.committed("solver")
