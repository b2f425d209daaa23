"""Resharding on Kafka. Each step may be repeated, so a run that is cut short is just run again.

1. "begun" goes into the journal. From here on no worker starts.
2. A fence ends every inbox. Each agent is restored and reads up to it, and what they all still owe
   is published. The new agents' snapshots go into the journal, and then "staged".
3. Inboxes and snapshot topics are deleted and made again, since Kafka cannot take partitions away,
   and the snapshots are copied into them.
4. "done" goes into the journal, and all before it is trimmed.

The router's offsets are left alone: the new agents know what the old ones had been sent.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from msgspec.structs import replace

from agents.marks import Fenced
from agents.outgoing import Outgoing
from agents.reshard import reshard
from agents.settings import Layout
from agents.shard import Shard
from agents.solver import Solver
from agents.worker.inboxes import restore
from agents.worker.journal import Entry, Journal, Stage, is_unused
from agents.worker.outbox import Addresses
from agents.worker.recovery import Home
from agents.worker.snapshot_store import SnapshotStore
from agents.worker.tasks import patiently
from agents.worker.transport import Cluster
from streams import inbox
from streams.errors import UserError

_ROLES = ("router", "shard", "solver")

Agents = tuple[list[Shard], list[Solver]]


class Resharding:
    def __init__(self, cluster: Cluster, say: Callable[[str], object]) -> None:
        self._cluster = cluster
        self._topics = cluster.topics
        self._say = say
        self._journal = Journal(cluster)
        self._staging = SnapshotStore(cluster, self._journal.partition)

    def run(self, shards: int | None, solvers: int | None, replicas: int | None = None) -> None:
        """A count of None stays as it is."""
        patiently(self._run, shards, solvers, replicas)

    def adopt(self, make_topics: Callable[[], object], source: Callable[[Layout], Agents]) -> None:
        """Fill a market that was never used with the agents that `source` makes for its layout."""
        patiently(self._adopt, make_topics, source)

    def _adopt(self, make_topics: Callable[[], object], source: Callable[[Layout], Agents]) -> None:
        self._require_stopped()
        entry = self._journal.latest()
        if entry and entry.stage == "staged" and entry.adopted:
            self._say("Finishing a run that was cut short.")
            return self._finish(entry)
        make_topics()
        old = self._journal.layout(self._journal.settled())
        if old.generation or not is_unused(self._cluster):
            raise UserError(
                f"the market {old.prefix!r} is in use already, and --from would replace "
                "what it holds: choose a new --prefix"
            )
        # It stays a sound, empty market until all of the new one is staged.
        entry = self._entry(old, "done", old.shards, old.solvers, old.replicas)
        self._journal.append(replace(entry, generation=0))
        self._stage_agents(*source(replace(old, generation=1)))
        self._require_stopped()
        self._journal.append(entry := replace(entry, stage="staged", adopted=True))
        self._finish(entry)
        self._say(f"The market {old.prefix!r} is ready for its workers.")

    def _run(self, shards: int | None, solvers: int | None, replicas: int | None) -> None:
        self._require_stopped()
        entry = self._journal.latest()
        if entry and entry.stage != "done":
            self._say("Finishing a resharding that was cut short.")
            self._finish(entry)
        old = self._journal.layout(entry)
        new = (shards or old.shards, solvers or old.solvers, replicas or old.replicas)
        if new != (old.shards, old.solvers, old.replicas):
            self._finish(self._begin(old, *new))
        counts = f"--shards {new[0]} --solvers {new[1]} --replicas {new[2]}"
        self._say(f"The market {old.prefix!r} has {counts}.")

    def _begin(self, old: Layout, shards: int, solvers: int, replicas: int) -> Entry:
        entry = self._entry(old, "begun", shards, solvers, replicas)
        self._journal.append(entry)
        self._require_stopped()  # A worker that joins from now on sees the entry and exits.
        return entry

    def _entry(self, old: Layout, stage: Stage, shards: int, solvers: int, replicas: int) -> Entry:
        """For the next generation, in a journal that is made if there is none."""
        plans = {topic: self._cluster.plan(topic) for topic in self._topics.internal}
        self._cluster.create(self._journal.partition.topic, 1, plans[self._topics.shard_snapshots])
        return Entry(old.generation + 1, stage, shards, solvers, plans, replicas, old.replicas)

    def _finish(self, entry: Entry) -> None:
        new = Layout(
            entry.shards, entry.solvers, entry.generation, self._topics.prefix, entry.replicas
        )
        if entry.stage == "begun":
            plain = self._journal.layout(None)
            shards, replicas = plain.shards // entry.old_replicas, entry.old_replicas
            old = replace(plain, shards=shards, replicas=replicas, generation=new.generation - 1)
            self._stage(old, new)
            self._journal.append(replace(entry, stage="staged"))
        self._install(entry, new)
        offset = self._journal.append(replace(entry, stage="done"))
        self._cluster.trim({self._journal.partition: offset})

    def _stage(self, old: Layout, new: Layout) -> None:
        agents = [self._final(home, old) for home in self._homes(old)]
        outgoing, shards, solvers = reshard(agents[: old.copies], agents[old.copies :], new)
        self._publish(outgoing)
        self._stage_agents(shards, solvers)

    def _stage_agents(self, shards: list[Shard], solvers: list[Solver]) -> None:
        for place, agent in enumerate(list[Any]([*shards, *solvers])):
            self._staging.write(place, agent.snapshot(0))
        advertisers = sum(
            shard.market.counts.advertisers for shard in shards[: solvers[0].layout.shards]
        )
        auctions = sum(solver.auctioneer.open_auctions for solver in solvers)
        self._say(f"Moving {advertisers:,} advertisers and {auctions:,} open auctions.")

    def _final(self, home: Home, layout: Layout) -> Any:
        """The agent at the end of its inbox, with all its output since its snapshot unwritten."""
        self._say(f"Reading {home.role} {home.index}.")
        fence = inbox.encode(inbox.Fence(layout.generation + 1))
        self._cluster.append([(*home.inbox, None, fence)])
        agent, stored = restore(home, layout)
        with suppress(Fenced):
            for entry in home.read_on(stored):
                agent.receive(entry.value, entry.at_us)
        return agent

    def _publish(self, outgoing: Outgoing) -> None:
        shapes = self._cluster.describe([*self._topics.outputs, self._topics.outcomes])
        addresses = Addresses(self._topics, {t: shape.partitions for t, shape in shapes.items()})
        self._cluster.append(addresses.allocations(outgoing) + addresses.accounts(outgoing))

    def _install(self, entry: Entry, layout: Layout) -> None:
        topics, homes = self._topics, self._homes(layout)
        # The survey has the latest first, and the latest for each place is this generation's.
        staged = {stored.label: stored for stored in reversed(self._staging.survey())}
        if not staged.keys() >= set(range(len(homes))):
            raise UserError(f"{self._staging.partition.topic} has lost the new snapshots")
        self._say("Making the inboxes again.")
        self._cluster.delete(topics.internal, _ROLES[1:])
        counts = dict.fromkeys([topics.shard_inbox, topics.shard_snapshots], layout.copies)
        counts |= dict.fromkeys([topics.solver_inbox, topics.solver_snapshots], layout.solvers)
        for topic, count in counts.items():
            self._cluster.create(topic, count, entry.topics[topic])
        for place, home in enumerate(homes):
            home.store.write(0, self._staging.read(staged[place]))

    def _homes(self, layout: Layout) -> list[Home]:
        return [
            *(Home(self._cluster, "shard", index) for index in range(layout.copies)),
            *(Home(self._cluster, "solver", index) for index in range(layout.solvers)),
        ]

    def _require_stopped(self) -> None:
        if running := self._cluster.running(_ROLES):
            raise UserError(
                f"stop every worker first: there is still a {' and a '.join(running)}. "
                "One that was killed stays in its group for a few seconds"
            )
