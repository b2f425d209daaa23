"""Copies of a shard on real workers, and how a market comes to have them."""

import itertools

import pytest

from agents.worker.journal import Journal, found
from ops.faults.broker import Broker, MemoryCluster
from ops.workers import wait_until
from streams.errors import UserError
from streams.kafka import TopicSettings


def test_the_router_steers_round_the_copy_with_the_money_and_back(site):
    rest = site.start(
        "--role=router", "--role=solver", "--replicas=2", "--deadline-ms=2000", "--pricing=first"
    )
    copies = [site.launch("--role=shard") for _ in range(2)]
    wait_until(lambda: all(c.ready and c.metric("partitions") == 1 for c in copies), "a copy each")
    site.send(site.advertiser("a", 2, budget=3), site.advertiser("b"))
    ids = map("q{}".format, itertools.count())

    def ask(count=20):
        before = len(site.read("allocations"))
        site.write(site.topics.queries, *({"id": next(ids), "text": "boots"} for _ in range(count)))
        pages = site.await_count("allocations", before + count)[before:]
        return {tuple(winner["advertiser"] for winner in page["winners"]) for page in pages}

    def await_avoided(count):
        wait_until(lambda: rest.metric("replica_avoided", replica="0") == count, "the router")

    await_avoided(0)
    assert ask() == {("a", "b")}
    assert sum(copy.metric("replica_queries_total") for copy in copies) == 20
    owner, other = sorted(copies, key=lambda c: 'replica="0"' not in c.get("/metrics")[1])
    owner.kill()
    await_avoided(1)
    assert rest.metric("replica_lag_seconds", replica="0") > 0.5
    assert ask() == {("a", "b")}
    clicks = ({"type": "click", "query_id": query, "slot": 1} for query in ("q20", "q21"))
    site.write(site.topics.events, *clicks)

    heir = site.start("--role=shard")
    charges = site.await_count("charges", 3)
    assert [charge["amount_micros"] for charge in charges] == [2_000_000, 2_000_000, -1_000_000]
    wait_until(lambda: heir.metric("partitions") == other.metric("partitions") == 1, "a copy each")
    await_avoided(0)
    wait_until(lambda: ask() == {("b",)} and heir.metric("replica_queries_total"), "its share")
    assert len({charge["id"] for charge in site.read("charges")}) == 3


def start(cluster, shards=None, replicas=None):
    """What a starting worker does about topics. Returns the shards and replicas that it runs."""
    copies = found(cluster, TopicSettings(shards), replicas).shards
    for topic in cluster.topics.internal:
        cluster.create(topic, copies if "shard" in topic else 1)
    journal = Journal(cluster)
    layout = journal.layout(journal.settled())
    return layout.shards, layout.replicas


def test_later_workers_take_the_layout_as_it_is_or_are_refused():
    cluster = MemoryCluster(Broker())
    assert start(cluster, 2, 3) == start(cluster) == start(cluster, 2) == (2, 3)
    with pytest.raises(UserError, match=r"--replicas is 1, .* has 3: .*reshard --replicas 1"):
        start(cluster, replicas=1)
    with pytest.raises(UserError, match=r"--shards is 6, .* has 2"):
        start(cluster, shards=6)


def test_an_admins_topics_take_replicas_only_while_they_are_unused():
    used, unused = MemoryCluster(Broker()), MemoryCluster(Broker())
    assert start(used, 4) == start(unused, 4) == (4, 1)
    assert not used.describe([Journal(used).partition.topic])
    used.append([(used.topics.solver_inbox, 0, None, b"a tick")])
    with pytest.raises(UserError, match="--shards is 2"):
        start(used, 2, 2)
    assert start(unused, 2, 2) == start(unused) == (2, 2)
