"""Trigger queues: binary heaps of advertisers, by the time or auction count they wait for.

An alarm only says when to look again. One that has been overtaken stays queued, and is found to
be idle when it rings.
"""

from solver.native import Struct, Vec, i32, kernel, u32


class Alarm(Struct):
    due: int
    advertiser: i32
    skipped: u32  # in a book: by its cohort, when this was set. It wraps around.


class Triggers(Struct):
    """Who waits for a time. Those who wait for a count of auctions are queued in its book."""

    alarms: Vec[Alarm]
    quarter_end_us: int  # every pace waits for this
    slice: int  # how much waking one call does, in rows
    overdue: bool  # that has left some whose time has run out
    done_ahead: int  # how much more of that backlog auctions have woken than they owed
    woken: Vec[i32]
    ended: Vec[i32]  # who have yet to be taken off the lists
    newcomers: Vec[i32]  # who came just now, and are planned only from the microsecond after


@kernel
def set_alarm(queue: Vec[Alarm], due: int, advertiser: int, skipped: int) -> None:
    at = len(queue)
    queue.push()
    while at > 0 and queue[(at - 1) >> 1].due > due:
        queue[at] = queue[(at - 1) >> 1]
        at = (at - 1) >> 1
    queue[at].due, queue[at].advertiser, queue[at].skipped = due, advertiser, skipped


@kernel
def rings_before(queue: Vec[Alarm], limit: int) -> bool:
    return len(queue) > 0 and queue[0].due < limit


@kernel
def take_alarm(queue: Vec[Alarm]) -> tuple[int, int]:
    """Remove the earliest alarm, and return when it was due and whose it is."""
    taken = queue[0].due, queue[0].advertiser
    last = queue.pop()
    due, advertiser, skipped = last.due, last.advertiser, last.skipped
    at, child = 0, 1
    while child < len(queue):
        if child + 1 < len(queue):
            child += queue[child + 1].due < queue[child].due
        if queue[child].due >= due:
            break
        queue[at] = queue[child]
        at, child = child, 2 * child + 1
    if at < len(queue):
        queue[at].due, queue[at].advertiser, queue[at].skipped = due, advertiser, skipped
    return taken
