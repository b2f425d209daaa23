from concurrent.futures import ThreadPoolExecutor

import pytest
from kafka.admin import ConfigResource

from streams.errors import UserError
from streams.kafka import Layout, TopicSettings
from streams.kafka.admin import Admin
from streams.kafka.publisher import Publisher


@pytest.fixture
def admin(broker, topics):
    with Admin(broker.connection, topics) as opened:
        yield opened


def create(admin, topic, partitions=1, **changes):
    configs = admin.topics.configs(topic, TopicSettings())
    configs |= {key.replace("_", "."): value for key, value in changes.items()}
    request = {topic: {"num_partitions": partitions, "configs": configs}}
    admin.client.create_topics(request, wait_for_metadata=True)


def config(admin, topic, key):
    described = admin.client.describe_configs([ConfigResource("TOPIC", topic)], config_filter="all")
    return described["topic"][topic][key]["value"]


def test_topics_are_created_as_asked_and_then_adopted(admin, topics):
    layout = admin.ensure(TopicSettings(shards=3, solvers=2, partitions=4, retention_hours=1.5))
    assert layout == Layout(shards=3, solvers=2, query_partitions=4, event_partitions=4)
    counts = admin.partition_counts()
    assert (counts[topics.advertisers], counts[topics.shard_snapshots]) == (1, 3)
    assert config(admin, topics.charges, "retention.ms") == "5400000"
    assert config(admin, topics.shard_inbox, "retention.ms") == "-1"
    assert {config(admin, topic, "segment.bytes") for topic in topics.internal} == {"67108864"}
    assert config(admin, topics.queries, "message.timestamp.type") == "LogAppendTime"
    assert admin.ensure(TopicSettings()) == layout
    with pytest.raises(UserError, match=r"start with --shards 3, .*`slotwise reshard --shards 2`"):
        admin.ensure(TopicSettings(shards=2))


def test_outcomes_get_a_topic_only_once_they_are_asked_for(admin, topics):
    admin.ensure(TopicSettings(partitions=2))
    assert admin.partition_counts([topics.outcomes]) == {}
    for _ in range(2):
        admin.ensure(TopicSettings(outcomes=True))
    assert admin.partition_counts([topics.outcomes]) == {topics.outcomes: 2}


def test_workers_that_start_together_agree(broker, topics):
    def start(_):
        with Admin(broker.connection, topics) as admin:
            return admin.ensure(TopicSettings(shards=2))

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(start, range(4))) == {Layout(2, 1, 1, 1)}


def test_an_admins_topic_is_kept_and_what_it_lacks_is_logged(admin, topics, caplog):
    create(admin, topics.queries, 5, message_timestamp_type="CreateTime")
    create(admin, topics.shard_snapshots, segment_bytes=str(2**30))
    assert admin.ensure(TopicSettings(partitions=2)) == Layout(1, 1, 5, 2)
    assert config(admin, topics.shard_snapshots, "segment.bytes") == str(2**30)
    assert "set segment.bytes=67108864" in caplog.text
    assert "lacks message.timestamp.type=LogAppendTime" in caplog.text
    assert "--partitions 2 is ignored" in caplog.text


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("advertisers", {"partitions": 2}, "keep their order only in one"),
        ("advertisers", {"cleanup_policy": "compact"}, "compaction can drop a budget"),
        ("events", {"cleanup_policy": "compact,delete"}, "set cleanup.policy=delete"),
        ("shard-inbox", {"retention_ms": "604800000"}, "set retention.ms=-1"),
        ("solver-snapshots", {"retention_bytes": "1000000"}, "set retention.bytes=-1"),
        ("charges", {"cleanup_policy": "compact"}, "set cleanup.policy=delete"),
        ("allocations", {"max_message_bytes": "1000000"}, "set max.message.bytes=4194304"),
    ],
)
def test_a_topic_that_would_lose_data_stops_all_creation(admin, topics, name, settings, message):
    create(admin, topics.name(name), **settings)
    with pytest.raises(UserError, match=message):
        admin.ensure(TopicSettings())
    assert list(admin.partition_counts()) == [topics.name(name)]


def test_a_compacted_input_is_refused_until_the_market_has_run(admin, broker, topics, caplog):
    create(admin, topics.advertisers, cleanup_policy="compact")
    admin.create({topic: 1 for topic in topics.all if topic != topics.advertisers}, TopicSettings())
    with pytest.raises(UserError, match="compaction can drop a budget"):
        admin.ensure(TopicSettings())
    with Publisher(broker.connection, topics) as publisher:
        publisher.publish(b"routed", topics.shard_inbox)
    admin.ensure(TopicSettings())
    assert "compaction can drop a budget" in caplog.text


def test_a_topic_that_is_made_again_has_another_id(admin, topics, eventually):
    admin.create({topics.queries: 1}, TopicSettings())
    (first,) = admin.topic_ids().values()
    admin.client.delete_topics([topics.queries])
    eventually(lambda: not admin.topic_ids(), seconds=60)
    admin.create({topics.queries: 1}, TopicSettings())
    assert admin.topic_ids()[topics.queries] not in (first, "")


def test_more_replicas_than_brokers_gives_kafkas_reason(admin):
    with pytest.raises(UserError, match=r"cannot create the topic .*replication factor of 3"):
        admin.ensure(TopicSettings(replication_factor=3))


def test_waiting_for_a_topic_does_not_create_it(admin, topics):
    with pytest.raises(UserError, match="`slotwise worker` creates it"):
        admin.await_topics([topics.queries], timeout=0.3)
    assert admin.partition_counts() == {}
