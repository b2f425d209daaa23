"""Routers, shards and solvers on logs in memory, each moved only when a test says so."""

import json
from contextlib import suppress

from agents.marks import Fenced
from agents.reshard import reshard
from agents.router import Router
from agents.settings import Layout, Settings
from agents.shard import Shard
from agents.solver import Solver
from solver.inputs.sharding import shard_of
from streams import inbox
from streams.messages.inbound import TOPICS
from tests.agents.logs import Broker, addressed

SECOND = 1_000_000


def advertiser(name, bid=1, formula="Click", **fields):
    rows = [{"text": "shoes", "bid": bid, "formula": formula}]
    return {"type": "advertiser", "id": name, "click": 0.5, "keywords": rows} | fields


def query(name, **fields):
    return {"type": "query", "id": name, "text": "shoes", "pricing": "first"} | fields


def event(kind, name, **fields):
    return {"type": kind, "query_id": name, "slot": 1} | fields


def name_on(shard, shards):
    return next(name for name in map("ad{}".format, range(99)) if shard_of(name, shards) == shard)


class Cluster:
    def __init__(self, shards=1, solvers=1, partitions=1, replicas=1, runs=True, **settings):
        self.runs = runs
        counts = {"advertisers": 1, "queries": partitions, "events": partitions}
        self.broker = Broker(Layout(shards, solvers, replicas=replicas), counts)
        self.inputs = [(topic, at) for topic, count in counts.items() for at in range(count)]
        self.routers, self.agents, self.positions = {}, {}, {}
        self.down = set()
        self.restart_routers(**settings)
        self.adopt(
            [Shard(self.broker.layout, index) for index in range(shards * replicas)],
            [Solver(self.broker.layout, index) for index in range(solvers)],
        )

    @property
    def solver(self):
        return self.agents["solver", 0]

    def restart_routers(self, **settings):
        """They have committed nothing, so they read their partitions again from the start."""
        for topic, at in self.inputs:
            count = self.broker.partitions[topic]
            router = Router(
                Settings(**settings), self.broker.layout, topic, at, count, 0, self.runs
            )
            self.routers[topic, at], self.positions[topic, at] = router, 0

    def steer(self, *lagging):
        for router in self.routers.values():
            router.steer(lagging)

    def publish(self, *messages, partition=0):
        for message in messages:
            topic = next(topic for topic, types in TOPICS.items() if message["type"] in types)
            self.broker.append((topic, partition), json.dumps(message).encode())

    def send(self, *messages, partition=0):
        self.publish(*messages, partition=partition)
        self.settle()

    def wait(self, seconds):
        self.broker.now_us += round(seconds * SECOND)
        self.settle()

    def step(self, source, most=10**9, only=None, backlog_us=0):
        """Reads on, and returns the output. It is written, or `only` that for these partitions."""
        start = self.positions[source]
        records = self.broker.logs[source].records[start : start + most]
        self.positions[source] += len(records)
        if source in self.agents:
            for _, value, at_us in records:
                self.agents[source].receive(value, at_us)
            outgoing = self.agents[source].flush()
        elif records:
            outgoing = self.routers[source].route(records, self.broker.now_us, backlog_us)
        else:
            outgoing = self.routers[source].tick(self.broker.logs[source].end(), self.broker.now_us)
        for target, value in addressed(outgoing):
            if only is None or target in only:
                self.broker.append(target, value)
        return addressed(outgoing)

    def settle(self):
        for source in [*self.inputs, *self.inputs, *self.agents, *self.agents, *self.agents]:
            if source not in self.down:
                self.step(source)

    def restore_all(self):
        for source, agent in self.agents.items():
            chunks = agent.snapshot(self.positions[source])
            self.agents[source] = type(agent).restore(self.broker.layout, source[1], chunks)

    def reshard(self, shards, solvers=1, replicas=1, **settings):
        layout = Layout(shards, solvers, self.broker.layout.generation + 1, replicas=replicas)
        for source, agent in self.agents.items():
            self.broker.append(source, inbox.encode(inbox.Fence(layout.generation)))
            with suppress(Fenced):
                for _, value, at_us in self.broker.logs[source].records[self.positions[source] :]:
                    agent.receive(value, at_us)
        old, count = list(self.agents.values()), self.broker.layout.copies
        outgoing, *new = reshard(old[:count], old[count:], layout)
        for target, value in addressed(outgoing):
            self.broker.append(target, value)
        self.broker.layout = layout
        self.adopt(*new)
        self.restore_all()
        self.restart_routers(**{"deadline_us": 0} | settings)

    def written(self, kind):
        """Repeats are not removed: nothing here crashes after writing."""
        records = map(json.loads, self.broker.outputs())
        return [record for record in records if record["type"] == kind]

    def winners(self):
        return [[w["advertiser"] for w in each["winners"]] for each in self.written("allocation")]

    def amounts(self):
        return [charge["amount_micros"] for charge in self.written("charge")]

    def codes(self):
        return [reject["code"] for reject in self.written("reject")]

    def adopt(self, shards, solvers):
        self.agents = {("shard", agent.index): agent for agent in shards}
        self.agents |= {("solver", agent.index): agent for agent in solvers}
        self.positions |= {source: self.broker.logs[source].end() for source in self.agents}
