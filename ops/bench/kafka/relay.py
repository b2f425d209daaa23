"""The baseline: one process that only passes each query on, through as many topics as slotwise.

    python -m ops.bench.kafka.relay BROKER PREFIX

Nothing is tuned against it: values stay raw bytes, nothing lingers, and it has no group, commits
or metrics. Like a worker, it has every write acknowledged once and in order.
"""

import itertools
import sys

from confluent_kafka import Consumer, Producer, TopicPartition

from streams.kafka import Connection, Topics

HOPS = ("in", "first", "second", "out")


def main(connection: Connection, topics: Topics) -> None:
    onward = dict(itertools.pairwise(map(topics.name, HOPS)))
    config = connection.librdkafka_config()
    sending = {"linger.ms": 0, "enable.idempotence": True, "queue.buffering.max.messages": 0}
    producer = Producer(config | sending | {"delivery.report.only.error": True})
    fetching = {"fetch.wait.max.ms": 100, "fetch.queue.backoff.ms": 1}
    consumer = Consumer(config | fetching | {"group.id": "relay", "enable.auto.commit": False})
    consumer.assign([TopicPartition(topic, 0, 0) for topic in onward])
    while True:
        if (first := consumer.poll(0.1)) is not None:
            for record in (first, *consumer.consume(10_000, 0)):
                if record.error() is None:
                    producer.produce(onward[record.topic()], record.value(), partition=0)


if __name__ == "__main__":
    main(Connection(sys.argv[1]), Topics(sys.argv[2]))
