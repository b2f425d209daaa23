"""Run an auction and click on its top ad, with plain kafka-python and no slotwise import.

usage: python auction.py QUERY_TEXT
"""

import json
import os
import sys
import time
import uuid

from kafka import KafkaConsumer, KafkaProducer, TopicPartition

BROKER = os.environ.get("SLOTWISE_BROKER", "127.0.0.1:9092")
PREFIX = os.environ.get("SLOTWISE_PREFIX", "slotwise")
# A topic made by a client would lack the settings that the workers need.
OPTIONS = {"bootstrap_servers": BROKER, "allow_auto_create_topics": False}


def follow_allocations() -> KafkaConsumer:
    """Every front end must see its own answers, so it reads all partitions, outside any group."""
    consumer = KafkaConsumer(**OPTIONS)
    topic = f"{PREFIX}.allocations"
    if not (indexes := consumer.partitions_for_topic(topic)):
        sys.exit(f"There is no topic {topic}. Has a worker run?")
    partitions = [TopicPartition(topic, index) for index in indexes]
    consumer.assign(partitions)
    # Fix the position before the query goes out, or a quick answer would be missed.
    for partition, end in consumer.end_offsets(partitions).items():
        consumer.seek(partition, end)
    return consumer


def await_allocation(consumer: KafkaConsumer, query_id: str, seconds: float = 30) -> dict:
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        for records in consumer.poll(timeout_ms=100).values():
            for record in records:
                if record.key == query_id.encode():
                    return json.loads(record.value)
    sys.exit("No allocation came. Is a worker running?")


def main(text: str) -> None:
    consumer = follow_allocations()
    producer = KafkaProducer(**OPTIONS)

    def publish(topic: str, **message: object) -> None:
        producer.send(f"{PREFIX}.{topic}", json.dumps(message).encode()).get(timeout=30)

    query_id = str(uuid.uuid4())
    publish("queries", id=query_id, text=text, slots=2)
    allocation = await_allocation(consumer, query_id)
    for winner in allocation["winners"]:
        print(f"slot {winner['slot']}: {winner['advertiser']}")

    if allocation["winners"]:
        # The page was shown, and the user clicked on the first ad.
        publish("events", type="win", query_id=query_id)
        publish("events", type="click", query_id=query_id, slot=allocation["winners"][0]["slot"])
    producer.close()
    consumer.close()


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) == 2 else sys.exit(__doc__))
