"""Real workers that are killed, frozen, or let down by Kafka."""

import signal

from kafka.admin import ConfigResource

from agents.worker.snapshot_store import SnapshotStore
from agents.worker.transport import Partition, bounds
from ops.workers import wait_until
from streams.kafka import TopicSettings


def limit_record_size(site, topic, size):
    resource = ConfigResource("TOPIC", topic, {"max.message.bytes": str(size)})
    site.admin.client.alter_configs([resource])


def test_a_killed_worker_is_replayed_in_its_own_seat_and_writes_nothing_twice(site):
    worker = site.start("--pricing=first")
    site.send(site.advertiser("a", 2, budget=3))
    assert [site.auction("q1"), site.auction("q2")] == [["a"], ["a"]]
    site.send({"type": "click", "query_id": "q1", "slot": 1})
    seats = site.logs.instances("shard")
    worker.kill()
    site.write(site.topics.events, {"type": "click", "query_id": "q2", "slot": 1})

    successor = site.start()
    assert site.logs.instances("shard") == seats != []
    assert all(event["to_replay"] for event in site.logged(successor, "restored"))
    charges = site.await_count("charges", 3)
    assert [charge["amount_micros"] for charge in charges] == [2_000_000, 2_000_000, -1_000_000]
    assert len(site.read("allocations")) == 2
    wait_until(lambda: successor.metric("charged_micros_total") == 2_000_000, "only the new charge")


def test_trimming_leaves_one_snapshot_to_fall_back_on_and_no_less_will_do(site):
    worker = site.start("--snapshot-seconds=0.1")
    store = SnapshotStore(site.logs, Partition(site.topics.shard_snapshots, 0))
    inbox = Partition(site.topics.shard_inbox, 0)
    for count, name in enumerate("abc", 1):
        site.send(site.advertiser(name))
        wait_until(lambda n=count: [s.label for s in store.survey()][:1] == [n], "a snapshot")
    assert worker.stop() == 0
    assert [stored.label for stored in store.survey()] == [3, 2]
    assert bounds(site.logs, inbox) == (2, 3)

    [chunk] = store.read(store.survey()[0])
    store.write(3, [chunk[:-1] + bytes([chunk[-1] ^ 1])])
    site.logs.trim({store.partition: store.survey()[-1].start})
    successor = site.start()
    assert len(site.logged(successor, "passing over a snapshot")) == 1
    assert site.auction("q") == ["a", "b", "c"]
    successor.kill()

    site.logs.trim({inbox: 4})
    site.halts(site.launch("--role=shard"), "starts at offset 4, and no whole snapshot")


def test_a_write_that_fails_halts_the_worker_and_is_not_committed(site):
    worker = site.start()
    limit_record_size(site, site.topics.allocations, 100)
    site.write(site.topics.queries, {"id": "q", "text": "boots"})
    site.halts(worker, f"Kafka did not take a write to {site.topics.allocations}")
    limit_record_size(site, site.topics.allocations, 4 << 20)
    site.start()
    assert [allocation["query_id"] for allocation in site.await_count("allocations", 1)] == ["q"]


def test_an_agent_that_raises_halts_the_worker_and_skips_nothing(site):
    site.admin.ensure(TopicSettings())
    site.write(site.topics.shard_inbox, b"not an inbox record")
    site.halts(
        site.launch("--role=shard"), "shard-inbox/0 at offset 0: the inbox record is damaged"
    )
    assert not any(site.admin.committed_offsets("shard").values())


def test_input_that_expired_unread_with_its_offsets_is_reported_and_passed(site):
    router = site.start("--role=router")
    site.write(site.topics.queries, {"id": "q0", "text": "boots"})
    queries = Partition(site.topics.queries, 0)
    wait_until(lambda: site.admin.committed_offsets("router").get(queries), "a commit")
    assert router.stop() == 0
    site.write(site.topics.queries, *({"id": f"q{n}", "text": "boots"} for n in (1, 2, 3)))
    site.logs.trim({queries: 3})
    site.logs.delete([], ["router"])
    worker = site.start()
    assert [a["query_id"] for a in site.await_count("allocations", 2)] == ["q0", "q3"]
    assert worker.metric("input_expired_total") == 2


def test_a_frozen_shard_is_left_out_replaced_and_harmless_when_it_wakes(site):
    rest = site.launch("--role=router", "--role=solver", "--deadline-ms=1500", "--pricing=first")
    zombie = site.start("--role=shard", "--snapshot-seconds=0.1")
    rest.await_ready()
    site.send(site.advertiser("a", 2, budget=3))
    assert [site.auction("q1"), site.auction("q2")] == [["a"], ["a"]]

    zombie.process.send_signal(signal.SIGSTOP)
    heir = site.launch("--role=shard")
    site.write(site.topics.queries, {"id": "q3", "text": "boots"})
    site.write(
        site.topics.events, *({"type": "click", "query_id": q, "slot": 1} for q in ("q1", "q2"))
    )
    unanswered = site.await_count("allocations", 3)[2]
    assert (unanswered["complete"], unanswered["winners"]) == (False, [])
    heir.await_ready()
    site.await_count("charges", 3)

    zombie.process.send_signal(signal.SIGCONT)
    wait_until(lambda: len(site.logged(zombie, "assigned")) > 1, "the zombie to join again")
    assert heir.stop() == 0
    zombie.await_ready()
    assert site.auction("q4") == []  # The budget is spent.
    charges = {tuple(charge.items()): charge["amount_micros"] for charge in site.read("charges")}
    assert list(charges.values()) == [2_000_000, 2_000_000, -1_000_000]
    assert len(site.read("allocations")) == 4


def test_a_role_that_cannot_tell_whether_input_waits_counts_as_stalled(site):
    router = site.start("--role=router", "--stall-seconds=1")
    broker = site.broker._child.process
    broker.send_signal(signal.SIGSTOP)
    try:
        wait_until(lambda: site.logged(router, "stalled"), "the log")
        assert router.metric("stalled_seconds") > 1
    finally:
        broker.send_signal(signal.SIGCONT)
    wait_until(lambda: router.metric("stalled_seconds") < 1, "progress")


def test_queries_that_waited_too_long_get_empty_pages(site):
    site.admin.ensure(TopicSettings())
    site.write(site.topics.advertisers, site.advertiser("a"))
    site.write(site.topics.queries, {"id": "old", "text": "boots"})
    worker = site.start("--stale-after=0.5")
    [allocation] = site.await_count("allocations", 1)
    assert (allocation["complete"], allocation["winners"]) == (False, [])
    assert worker.metric("stale_queries_total") == 1


def test_an_unrelated_query_gets_its_ads_behind_a_burst_for_costly_programs(site):
    program = """CREATE TRIGGER t AFTER INSERT ON Query {
      UPDATE Bids SET value = 1 + 0 *
        (SELECT MAX((SELECT COUNT(*) FROM Keywords B WHERE B.bid <= A.bid)) FROM Keywords A);
    }"""
    rows = [{"text": f"k{n}", "bid": 1} for n in range(1400)]
    worker = site.start("--deadline-ms=5000")
    costly = [site.advertiser(name, keywords=rows, program=program) for name in "xyz"]
    site.send(site.advertiser("plain"), *costly)
    burst = [{"id": f"q{n}", "text": "k1"} for n in range(300)]
    site.write(site.topics.queries, *burst, {"id": "unrelated", "text": "boots"})

    pages = site.await_count("allocations", 301)
    assert all(page["complete"] for page in pages)
    assert len(pages[0]["winners"]) == 3
    assert [winner["advertiser"] for winner in pages[-1]["winners"]] == ["plain"]
    # The 900 runs would take half a minute. Nearly all are sat out, on a machine of any speed.
    wait_until(lambda: worker.metric("programs_sat_out_total") > 850, "the count")
    assert worker.metric("rebalances_total") == 3


def test_a_trim_that_kafka_refuses_is_counted_and_stops_nothing(site):
    worker = site.start("--snapshot-seconds=0.1")
    compacted = ConfigResource("TOPIC", site.topics.solver_snapshots, {"cleanup.policy": "compact"})
    site.admin.client.alter_configs([compacted])
    wait_until(lambda: worker.metric("trim_failures_total", role="solver"), "a failed trim")
    assert site.auction("q") == []
    assert worker.metric("snapshot_failures_total") == 0
