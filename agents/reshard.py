"""Moves a stopped market to another number of shards, replicas and solvers.

The old agents have read their inboxes up to a fence, so their state is final. What they still owe
each other is handed over in memory, in a fixed order: a resharding that is run again after a crash
writes the same bytes. Then every advertiser, auction, click, event and order goes to its new owner.
Only replica 0's state is kept, and all new copies start from that.
"""

import heapq
from copy import deepcopy
from operator import itemgetter

from msgspec.structs import replace

from agents import stored_markets, stored_orders
from agents.embedded import Pipeline
from agents.marks import InboxError, Marks, Reader
from agents.outgoing import Outbox, Outgoing
from agents.settings import Layout
from agents.shard import UPDATES, Shard
from agents.solver import Solver
from agents.watermarks import Watermarks
from solver.billing.auctioneer import STORES
from solver.billing.bookings import split_bookings
from solver.billing.open_auctions import split_block
from solver.inputs.sharding import shard_of


def reshard(
    shards: list[Shard], solvers: list[Solver], layout: Layout
) -> tuple[Outgoing, list[Shard], list[Solver]]:
    """The records still to publish, and the new agents.

    The old ones must not have been flushed since they were restored. `shards` are all the copies,
    in the order of their inboxes. So are the new ones, which share their advertisers in memory and
    are good only for a snapshot.
    """
    assert layout.generation > shards[0].layout.generation
    outgoing = _settle(shards, solvers)
    owners = shards[: shards[0].layout.shards]
    new_shards, new_solvers = _move_advertisers(owners, layout), _move_auctions(solvers, layout)
    _move_held_bookings(owners, new_shards, layout)
    if updated := _awaited_update(owners, solvers):
        for solver in new_solvers:
            solver.progress.updated = dict.fromkeys(range(layout.shards), updated)
    return outgoing, new_shards, new_solvers


def from_engine(pipeline: Pipeline, layout: Layout) -> tuple[list[Shard], list[Solver]]:
    """The agents that carry on a market that has run in one process. Its learner stays behind."""
    old = Layout(shards=len(pipeline.markets))
    shards, solver = [Shard(old, index) for index in range(old.shards)], Solver(old, 0)
    for shard, market in zip(shards, pipeline.markets, strict=True):
        shard.market, shard.now_us = market, pipeline.now_us
    solver.auctioneer, solver.attribution = pipeline.auctioneer, pipeline.attribution
    return _move_advertisers(shards, layout), _move_auctions([solver], layout)


def _settle(shards: list[Shard], solvers: list[Solver]) -> Outgoing:
    for solver in solvers:
        for shard in shards:
            _hand_over(shard.outbox, solver)
        solver.decide_all()
    for solver in solvers:
        for other in solvers:
            _hand_over(other.attribution.outbox, solver)
        solver.decide_all()
        for shard in shards[: solver.layout.shards]:
            _hand_over(solver.outbox, shard)
    outgoing = Outgoing()
    agents: list[Shard | Solver] = [*solvers, *shards]
    for agent in agents:
        flushed = agent.flush()
        outgoing.allocations += flushed.allocations
        outgoing.charges += flushed.charges
        outgoing.outcomes += flushed.outcomes
        outgoing.history += flushed.history
        outgoing.rejects += flushed.rejects
        outgoing.envelopes |= flushed.envelopes
    return outgoing


def _hand_over(outbox: Outbox, receiver: Shard | Solver) -> None:
    batch = receiver.reader.admit(outbox.take(receiver.index))
    if batch is None:
        raise InboxError(
            "an inbox lacks items that its sender's snapshot counts as written: a worker was "
            "still running when the resharding began"
        )
    receiver.apply(batch)


def _move_advertisers(old: list[Shard], layout: Layout) -> list[Shard]:
    shards = [Shard(layout, index) for index in range(layout.copies)]
    latest = max(old, key=lambda shard: shard.now_us)
    inherited = _inheritance([shard.reader for shard in old], [_updates(shard) for shard in old])
    for shard in shards:
        shard.market = shards[shard.shard].market
        shard.now_us = latest.now_us
        shard.configure(latest.settings)
        shard.reader.state = deepcopy(inherited)
    markets = [shard.market for shard in shards[: layout.shards]]
    for shard in old:
        sections, advertisers = stored_markets.freeze([shard.market])
        # All have the market's rates and the catalogue, whose repeats go by shard 0's marks.
        sections = [
            each for each in sections if each[0] != stored_markets.SHARED or not shard.shard
        ]
        own = (state for state in advertisers if state.id or shard.shard == 0)
        stored_markets.restore(markets, sections, own, latest.now_us)
    return shards


def _move_held_bookings(old: list[Shard], new: list[Shard], layout: Layout) -> None:
    for billed in (billed for shard in old for billed in shard.held):
        for advertiser, booking in split_bookings(billed.bookings):
            for copy in new[shard_of(advertiser, layout.shards) :: layout.shards]:
                copy.held.append(replace(billed, bookings=booking))


def _awaited_update(owners: list[Shard], solvers: list[Solver]) -> int:
    """How far the router must come for the updates that some copy had, and replica 0 had not."""
    needed = [
        updated
        for solver in solvers
        for shard, updated in solver.progress.updated.items()
        if updated > owners[shard].reader.mark(UPDATES)
    ]
    return max(needed, default=0)


def _move_auctions(old: list[Solver], layout: Layout) -> list[Solver]:
    solvers = [Solver(layout, index) for index in range(layout.solvers)]
    inherited = _inheritance([each.reader for each in old], [_traffic(each) for each in old])
    for solver in solvers:
        solver.configure(old[0].settings)
        solver.reader.state = deepcopy(inherited)
        solver.watermarks = Watermarks.succeeding([each.watermarks for each in old])
        for each in old:
            for partition, offsets in each.progress.ahead.items():
                solver.progress.ahead.setdefault(partition, set()).update(offsets)
    for store in STORES:
        queues = [
            (receipt for block in blocks for receipt in split_block(block))
            for blocks in (solver.auctioneer.freeze(store) for solver in old)
        ]
        for query_id, _, block in heapq.merge(*queues, key=itemgetter(1)):
            solvers[shard_of(query_id, layout.solvers)].auctioneer.restore(block, store)
    stored_orders.move([each.attribution for each in old], [each.attribution for each in solvers])
    notices = [
        notice for each in old for events in each.events.freeze() for notice in events.notices
    ]
    for notice in sorted(notices, key=lambda notice: notice.arrival_us):
        solvers[shard_of(notice.event.query_id, layout.solvers)].events.add(notice, held=False)
    return solvers


def _updates(shard: Shard) -> dict[str, int]:
    marks = shard.reader.state.marks
    return {sender: mark for sender, mark in marks.items() if sender.startswith("advertisers/")}


def _traffic(solver: Solver) -> dict[str, int]:
    marks = solver.reader.state.marks
    events = {sender: mark for sender, mark in marks.items() if sender.startswith("events/")}
    return events | {f"queries/{at}": mark for at, mark in solver.progress.opened.items()}


def _inheritance(readers: list[Reader], marks: list[dict[str, int]]) -> Marks:
    """The marks of this layout's agents, and of earlier layouts that some have not yet passed."""
    layouts = [marks]
    for reader in readers:
        layouts += [earlier for earlier in reader.bequest() if earlier not in layouts]
    origins = {key: origin for reader in readers for key, origin in reader.state.origins.items()}
    return Marks(inherited=layouts, origins=origins)
