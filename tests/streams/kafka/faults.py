"""What a real broker does too seldom to wait for."""

from itertools import count
from types import SimpleNamespace

from confluent_kafka import Producer


def report_no_offsets(monkeypatch):
    """Publishers' records are written, and reported as one batch whose first offset is -1."""

    class Unplacing(Producer):
        def __init__(self, config):
            super().__init__(config)
            self.offsets = {}

        def produce(self, topic, value, partition, on_delivery):
            def report(error, record):
                offset = next(self.offsets.setdefault((topic, record.partition()), count(-1)))
                told = SimpleNamespace(
                    topic=record.topic,
                    partition=record.partition,
                    offset=lambda: None if offset < 0 else offset,
                )
                on_delivery(error, told)

            super().produce(topic, value, partition=partition, on_delivery=report)

    monkeypatch.setattr("streams.kafka.publisher.Producer", Unplacing)


def change_on_disk(broker, topic, old, new):
    """Overwrites the one place in the topic's first partition that has the bytes `old`."""
    (segment,) = (broker.data_dir / "data" / f"{topic}-0").glob("*.log")
    with segment.open("r+b") as file:
        stored = file.read()
        assert stored.count(old) == 1
        assert len(new) == len(old)
        file.seek(stored.index(old))
        file.write(new)
