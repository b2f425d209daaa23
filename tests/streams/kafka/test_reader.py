import pytest
from confluent_kafka import KafkaError, KafkaException, Producer

from streams.errors import UserError
from streams.kafka import TopicSettings
from streams.kafka.admin import Admin
from streams.kafka.publisher import Publisher
from streams.kafka.reader import Reader, Repeats


def transactional(broker, topics):
    producer = Producer(broker.connection.librdkafka_config() | {"transactional.id": topics.prefix})
    producer.init_transactions()
    return producer


def admin_sees_no_open_transaction(broker, topics):
    with Admin(broker.connection, topics) as admin:
        return admin.stable_offsets(topics.charges) == admin.end_offsets(topics.charges)


def test_the_end_is_reached_past_aborted_records_markers_and_nulls(broker, topics, eventually):
    with Admin(broker.connection, topics) as admin:
        admin.create({topics.charges: 2}, TopicSettings())
    producer = transactional(broker, topics)
    for values, finish in (
        ([b"a", None, b"b"], producer.commit_transaction),
        ([b"aborted"], producer.abort_transaction),
    ):
        producer.begin_transaction()
        for at, value in enumerate(values):
            producer.produce(topics.charges, value, b"key", at % 2, headers=[("region", b"\xe9")])
        producer.flush()
        finish()
    eventually(lambda: admin_sees_no_open_transaction(broker, topics), seconds=60)
    with Reader(broker.connection, [topics.charges]) as reader:
        assert list(reader.until_end()) == [b"a", b"b"]
    with Reader(broker.connection, [topics.charges], from_start=False) as reader:
        assert list(reader.until_end()) == []


def test_a_wait_that_an_open_transaction_holds_up_says_so(broker, topics):
    with Admin(broker.connection, topics) as admin:
        admin.ensure(TopicSettings())
    producer = transactional(broker, topics)
    producer.begin_transaction()
    producer.produce(topics.advertisers, b"{}")
    producer.flush()
    with Publisher(broker.connection, topics) as publisher:
        publisher.publish(b"{}", topics.advertisers)
        with pytest.raises(UserError, match=f"open transaction holds up {topics.advertisers}"):
            publisher.await_applied(0.1)
    producer.abort_transaction()


def test_writing_and_reading_go_on_in_a_topic_that_is_made_again(broker, topics, eventually):
    def passes(values):
        read = []
        for value in values:
            publisher.publish(value, topics.queries)
        publisher.flush()
        eventually(lambda: read.extend(reader.poll(0.1)) or len(read) >= len(values), seconds=60)
        return read == values

    with Admin(broker.connection, topics) as admin:
        admin.ensure(TopicSettings())
        with (
            Publisher(broker.connection, topics) as publisher,
            Reader(broker.connection, [topics.queries]) as reader,
        ):
            assert passes([b"a", b"b", b"c"])
            admin.client.delete_topics([topics.queries])
            eventually(lambda: not admin.topic_ids([topics.queries]), seconds=60)
            admin.ensure(TopicSettings())
            assert passes([b"d"])


def test_a_producer_that_has_failed_for_good_is_replaced(broker, topics):
    class Failed(Producer):
        def produce(self, *_, **__):
            raise KafkaException(KafkaError(KafkaError._FATAL))

    with Admin(broker.connection, topics) as admin:
        admin.create(dict.fromkeys(topics.inputs, 1), TopicSettings())
    with Publisher(broker.connection, topics) as publisher:
        publisher._producer = Failed(broker.connection.librdkafka_config())
        with pytest.raises(UserError, match="Fatal"):
            publisher.submit(b"lost", topics.events)
        publisher.publish(b"kept", topics.events)
    with Reader(broker.connection, [topics.events]) as reader:
        assert list(reader.until_end()) == [b"kept"]


def test_repeats_are_dropped_within_the_capacity_and_forgotten_past_twice_that():
    repeats = Repeats(capacity=10)
    records = [b"%d" % number for number in range(35)]
    assert list(repeats.drop(records + records[-10:])) == records
    assert list(repeats.drop(records[:1])) == records[:1]
