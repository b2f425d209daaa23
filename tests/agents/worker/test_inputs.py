"""Input topics that are made again, expire, are cleaned, or hold what cannot be unpacked."""

import time

from kafka.admin import ConfigResource

from agents.router import DAMAGED
from agents.settings import Layout
from agents.worker.kafka import transport
from agents.worker.transport import Partition
from ops.workers import wait_until
from streams.clock import Clock
from streams.kafka import TopicSettings


def make_again(site, topic, partitions=1):
    site.logs.delete([topic], [])
    site.admin.create({topic: partitions}, TopicSettings())


def test_the_messages_of_a_topic_that_was_made_again_are_applied(site):
    topics = site.topics
    worker = site.start("--pricing=first")
    site.send(site.advertiser("a", 2), site.advertiser("b"))
    assert site.auction("q1") == ["a", "b"]
    site.send({"type": "click", "query_id": "q1", "slot": 1})

    make_again(site, topics.advertisers)  # Under the running worker.
    site.write(topics.advertisers, {"id": "a", "status": "paused"}, b"{")
    [reject] = site.await_count("rejects", 1)
    assert (reject["topic"], reject["offset"]) == (topics.advertisers, 1)
    assert site.auction("q2") == ["b"]
    assert worker.metric("input_recreated_total") == 1
    assert worker.stop() == 0

    for topic in (topics.queries, topics.events):  # And longer than the old ones were.
        make_again(site, topic)
    site.write(topics.queries, *({"id": f"q{n}", "text": "boots"} for n in (3, 4, 5)))
    site.write(topics.events, *({"type": "click", "query_id": f"q{n}", "slot": 1} for n in (2, 3)))
    site.start("--pricing=first")
    allocations, charges = site.await_count("allocations", 5), site.await_count("charges", 3)
    assert [a["query_id"] for a in allocations] == ["q1", "q2", "q3", "q4", "q5"]
    assert sorted(charge["query_id"] for charge in charges) == ["q1", "q2", "q3"]


def fetch_from(site, partition):
    """The values and the end that a worker's fetches give, up to the partition's end."""
    wire = transport.KafkaTransport(site.logs, Layout(), Clock())
    wire.read_from(partition, 0, hurry=True)
    values, end, last = [], 0, site.logs.offsets([partition], "end")[partition]
    deadline = time.monotonic() + 60
    while end < last:
        assert time.monotonic() < deadline
        for _, records, end, _ in wire.fetch(0.1):  # noqa: B007
            values += [value for _, value, _ in records]
    return values


def test_a_batch_that_the_log_cleaner_has_emptied_is_passed(site):
    queries, client = Partition(site.topics.queries, 0), site.admin.client
    eager = {"min.cleanable.dirty.ratio": "0", "delete.retention.ms": "0", "segment.ms": "1"}
    configs = {"cleanup.policy": "compact"} | eager
    request = {"num_partitions": 1, "replication_factor": 1, "configs": configs}
    client.create_topics({queries.topic: request}, wait_for_metadata=True)
    client.alter_configs([ConfigResource("BROKER", "1", {"log.cleaner.backoff.ms": "100"})])
    producer = site.producer(transactional_id=queries.topic)
    producer.begin_transaction()
    producer.produce(queries.topic, b"aborted", b"key")
    producer.flush(60)
    # A successor aborts it, with a marker that is kept, though empty, for the new epoch's sake.
    site.producer(transactional_id=queries.topic)
    folder = next(site.broker.data_dir.rglob(f"{queries.topic}-0"))

    def has_an_empty_control_batch():
        site.write(queries.topic, b"kept", key=b"key")  # Only a roll lets the cleaner in again.
        try:
            log = (folder / f"{0:020}.log").read_bytes()
        except FileNotFoundError:
            return False
        while log:
            batch, log = log[: (size := 12 + int.from_bytes(log[8:12]))], log[size:]
            if batch[22] & 0x20 and batch[57:61] == bytes(4):
                return True
        return False

    wait_until(has_an_empty_control_batch, "the cleaner")
    assert set(fetch_from(site, queries)) == {b"kept"}


def test_a_record_that_cannot_be_unpacked_stands_as_a_damaged_one(site, monkeypatch):
    def with_little_room(*arguments):
        sizes = {"receive.message.max.bytes": 2 << 20, "fetch.max.bytes": 1 << 20}
        return config(*arguments) | sizes

    config = transport.consumer_config
    monkeypatch.setattr(transport, "consumer_config", with_little_room)
    queries = Partition(site.topics.queries, 0)
    site.admin.create({queries.topic: 1}, TopicSettings())
    site.write(queries.topic, b"before")
    producer = site.producer(compression_type="zstd", message_max_bytes=64 << 20)
    producer.produce(queries.topic, b" " * (32 << 20))
    assert producer.flush(60) == 0
    site.write(queries.topic, b"after")
    assert fetch_from(site, queries) == [b"before", DAMAGED, b"after"]
