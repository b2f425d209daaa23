"""A baseline from a market on Kafka. It only reads, and joins no group."""

import time
from contextlib import suppress

import msgspec

from agents import snapshot
from agents.learner import Learner
from agents.settings import Settings, defaults_for
from agents.shard import Shard
from agents.worker.inboxes import restore
from agents.worker.journal import Journal
from agents.worker.kafka.logs import KafkaLogs
from agents.worker.learning import snapshots_of
from agents.worker.recovery import Home
from agents.worker.snapshot_store import SnapshotStore
from slotwise.whatif.baseline import Baseline
from slotwise.whatif.sample import Sample
from solver.inputs.limits import DAY_US
from solver.inputs.messages import Query, Refusal
from streams.kafka import Connection, Topics
from streams.kafka.admin import Admin
from streams.kafka.reader import Reader
from streams.messages import decode

MOST_READ = 5_000_000  # of the last records on the `queries` topic


def read_kafka(connection: Connection, topics: Topics, most_sampled: int) -> Baseline:
    """Each shard is restored as a worker would restore it."""
    with Admin(connection, topics) as admin:
        journal = Journal(logs := KafkaLogs(admin))
        layout, shards = journal.layout(journal.settled()), list[Shard]()
        for home in (Home(logs, "shard", index) for index in range(layout.shards)):
            shard, stored = restore(home, layout)
            for entry in home.read_on(stored):
                shard.receive(entry.value, entry.at_us)
                shard.flush()
            shards.append(shard)
        latest = max(shards, key=lambda shard: shard.now_us)
        sample, learner = _sample(admin, latest.settings, most_sampled), _learner(logs)
    markets = [shard.market for shard in shards]
    return Baseline.of_market(markets, latest.now_us, latest.settings, learner, sample.queries)


def _learner(logs: KafkaLogs) -> Learner | None:
    """As of its last snapshot, if the market has one."""
    store = SnapshotStore(logs, snapshots_of(logs.topics))
    for stored in store.survey() if logs.describe([store.partition.topic]) else ():
        with snapshot.read(store.read(stored), "learner", 0, 0) as contents:
            contents.one(msgspec.msgpack.Decoder())  # how far it had read
            return Learner.restore(contents.rest(msgspec.msgpack.Decoder(bytes)))
    return None


def _sample(admin: Admin, settings: Settings, most: int) -> Sample:
    """Of the queries that have arrived in the last day."""
    topic, sample, defaults = admin.topics.queries, Sample(most), defaults_for(settings)
    firsts, ends = admin.start_offsets(topic), admin.stable_offsets(topic)
    starts = {at: max(firsts[at], end - MOST_READ // len(ends)) for at, end in ends.items()}
    since_us = time.time_ns() // 1000 - DAY_US
    with Reader.at(admin.connection, starts) as reader:
        for record in reader.until(ends):
            if (at_us := record.timestamp()[1] * 1000) > since_us and sample.draws(at_us):
                with suppress(Refusal):  # A server's inquiries are on this topic too.
                    query, time_us = decode(record.value(), "query", defaults)
                    assert isinstance(query, Query)
                    sample.keep(query, (settings.clock == "message" and time_us) or at_us)
    return sample
