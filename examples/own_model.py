"""A click model of your own: read `outcomes`, and send `rates`.

usage: python own_model.py

Start the workers with `--outcomes` and without `--learn`. This model takes slot s to draw 1 / s of
slot 1's clicks, and smooths each row's rate towards the market's. It reads the topic to its end
and stops, so run it as often as you want new rates.
"""

import json
import os
import sys
from collections import Counter
from collections.abc import Iterable, Iterator

from kafka import KafkaConsumer, TopicPartition

from slotwise import Client

BROKER = os.environ.get("SLOTWISE_BROKER", "127.0.0.1:9092")
PREFIX = os.environ.get("SLOTWISE_PREFIX", "slotwise")
ROW_FIELDS = ("text", "match", "category", "product")
PRIOR_VIEWS = 100


def read_outcomes() -> Iterator[dict]:
    topic = f"{PREFIX}.outcomes"
    consumer = KafkaConsumer(bootstrap_servers=BROKER, allow_auto_create_topics=False)
    partitions = [TopicPartition(topic, n) for n in consumer.partitions_for_topic(topic) or ()]
    if not partitions:
        sys.exit(f"There is no topic {topic}. Has a worker run with --outcomes?")
    consumer.assign(partitions)
    consumer.seek_to_beginning()
    ends = consumer.end_offsets(partitions)
    while any(consumer.position(partition) < end for partition, end in ends.items()):
        for batch in consumer.poll(timeout_ms=1000).values():
            yield from (json.loads(record.value) for record in batch)
    consumer.close()


def fit(outcomes: Iterable[dict]) -> Iterator[dict]:
    views, clicks, seen = Counter(), Counter(), set()
    for outcome in outcomes:
        if outcome["id"] in seen:  # Outcomes are written at least once.
            continue
        seen.add(outcome["id"])
        for ad in outcome["ads"]:
            row = ad["advertiser"], tuple((name, ad[name]) for name in ROW_FIELDS if name in ad)
            if outcome["kind"] == "win":
                # The auction multiplies a rate by `factor`, so the rate must not hold it too.
                views[row] += ad.get("factor", 1) / ad["slot"]
            elif outcome["kind"] == "click":
                clicks[row] += 1
    if not clicks or not views.total():
        return

    # One number stands for slot 1, and the auction gives slot s that much divided by s.
    market = min(clicks.total() / views.total(), 1)
    yield {"type": "rates", "click": market}
    for row, count in views.items():
        advertiser, fields = row
        rate = min((clicks[row] + PRIOR_VIEWS * market) / (count + PRIOR_VIEWS), 1)
        keyword = dict(fields, click=rate)
        yield {"type": "rates", "advertiser": advertiser, "keywords": [keyword]}


if __name__ == "__main__":
    messages = list(fit(read_outcomes()))
    with Client(BROKER, prefix=PREFIX) as client:
        client.send(*messages)
    print(f"Sent {len(messages)} rates")
