"""Standbys on the real broker. How long a takeover lasts is for the simulator and the benchmark."""

import itertools

from ops.chaos_audit import audit
from ops.workers import wait_until
from streams.kafka import TopicSettings
from streams.kafka.reader import Reader

# No deadline passes on a loaded machine, but with one a router waits for the shards to start.
OPTIONS = ("--deadline-ms=600000", "--pricing=first")
SILENT = "speaking for an owner that has fallen silent"


def test_a_backlog_waits_for_the_shards_and_no_death_or_restart_stops_the_market(site):
    topics, ids, clicks = site.topics, map("q{}".format, itertools.count()), set()

    def ask():
        site.write(topics.queries, {"id": (query_id := next(ids)), "text": "boots"})
        site.write(topics.events, {"type": "click", "query_id": query_id, "slot": 1})
        clicks.add((query_id, 1))

    def await_charges():
        wait_until(
            lambda: {c.get("query_id") for c in site.read("charges")} >= dict(clicks).keys(),
            "a charge for every click",
        )

    site.admin.ensure(TopicSettings())
    site.write(topics.advertisers, site.advertiser("a", 2, budget=3), site.advertiser("b"))
    ask()
    router = site.start("--role=router", *OPTIONS)
    wait_until(lambda: site.admin.committed_offsets("router").get((topics.events, 0)), "the click")
    assert not site.admin.committed_offsets("router").get((topics.queries, 0))
    owner = site.start(*OPTIONS)
    await_charges()

    spare = site.start(*OPTIONS)
    assert router.stop() == 0
    ask()
    await_charges()
    wait_until(lambda: owner.metric("advertisers") == 2, "the owner's gauges")
    spare.await_ready()
    for role in ("shard", "solver"):
        assert spare.metric("standby_partitions", role=role) == 1
        assert spare.metric("partitions", role=role) == 0
    assert spare.metric("advertisers") == spare.metric("open_auctions") == 0

    restored = len(site.logged(spare, "restored"))
    before = len(site.logged(spare, SILENT))
    owner.kill()
    ask()
    successor = site.launch(*OPTIONS)
    await_charges()
    assert {event["role"] for event in site.logged(spare, SILENT)[before:]} >= {"shard", "solver"}
    assert len(site.logged(spare, "restored")) == restored == 2
    successor.await_ready()

    for worker in (successor, spare):
        ask()
        await_charges()
        assert worker.stop() == 0
    assert site.logged(spare, "snapshot")
    with Reader(site.broker.connection, topics.outputs) as outputs:
        verdict = audit(outputs.until_end(), dict(clicks).keys(), clicks, {"a": 3_000_000})
    assert verdict.kept_the_promise, verdict
    assert (verdict.incomplete, verdict.charges) == (0, 5)
