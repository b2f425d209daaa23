"""Book every charge exactly once into SQLite, and print each advertiser's balance.

usage: python billing.py LEDGER_FILE

A charge can arrive twice: after a worker's crash, or after this reader's. Its id is the table's
key, so the second copy changes nothing. The reader stops where the topic ended when it began; a
service would run on.
"""

import json
import os
import sqlite3
import sys
from decimal import Decimal

from kafka import KafkaConsumer, TopicPartition

BROKER = os.environ.get("SLOTWISE_BROKER", "127.0.0.1:9092")
PREFIX = os.environ.get("SLOTWISE_PREFIX", "slotwise")


def caught_up(consumer: KafkaConsumer, ends: dict[TopicPartition, int]) -> bool:
    partitions = consumer.assignment()
    return bool(partitions) and all(consumer.position(each) >= ends[each] for each in partitions)


def main(path: str) -> None:
    ledger = sqlite3.connect(path)
    ledger.execute(
        "CREATE TABLE IF NOT EXISTS charges"
        " (id TEXT PRIMARY KEY, advertiser TEXT NOT NULL, amount_micros INTEGER NOT NULL)"
    )
    topic = f"{PREFIX}.charges"
    consumer = KafkaConsumer(
        topic,
        bootstrap_servers=BROKER,
        group_id=f"billing-{PREFIX}",
        auto_offset_reset="earliest",
        enable_auto_commit=False,
        # A topic made by a reader would lack the settings that the workers need.
        allow_auto_create_topics=False,
    )
    if not (indexes := consumer.partitions_for_topic(topic)):
        sys.exit(f"There is no topic {topic}. Has a worker run?")
    ends = consumer.end_offsets([TopicPartition(topic, index) for index in indexes])
    while not caught_up(consumer, ends):
        batches = consumer.poll(timeout_ms=1000)
        charges = [json.loads(record.value) for batch in batches.values() for record in batch]
        # A credit is a charge with a negative amount.
        with ledger:
            ledger.executemany(
                "INSERT OR IGNORE INTO charges VALUES (:id, :advertiser, :amount_micros)", charges
            )
        # The ledger first, then the offsets: a crash between them repeats charges and loses none.
        consumer.commit()
    consumer.close()

    balances = "SELECT advertiser, SUM(amount_micros) FROM charges GROUP BY 1 ORDER BY 1"
    for advertiser, micros in ledger.execute(balances):
        print(advertiser, Decimal(micros).scaleb(-6))


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) == 2 else sys.exit(__doc__))
