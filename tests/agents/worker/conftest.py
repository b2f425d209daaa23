"""A market on the real broker, with workers that are processes of their own."""

import json

import pytest
from confluent_kafka import Producer

from agents.worker.kafka.logs import KafkaLogs
from ops.workers import wait_until
from streams.kafka.admin import Admin
from streams.kafka.publisher import Publisher
from streams.kafka.reader import Reader
from tests.forked import ForkedWorker


class Site:
    def __init__(self, broker, topics, folder):
        self.broker, self.topics, self.folder = broker, topics, folder
        self.admin = Admin(broker.connection, topics)
        self.logs = KafkaLogs(self.admin)
        self.workers = []

    def launch(self, *options):
        log = self.folder / f"worker-{len(self.workers)}.log"
        options = ("--deadline-ms=0", "--log-format=json", *options)
        self.workers.append(ForkedWorker(self.broker.address, self.topics, log, *options))
        return self.workers[-1]

    def start(self, *options):
        worker = self.launch(*options)
        worker.await_ready()
        return worker

    def send(self, *messages):
        """Returns when the messages have had all their effects."""
        with Publisher(self.broker.connection, self.topics) as publisher:
            for message in messages:
                publisher.publish(json.dumps(message).encode())
            publisher.await_applied(everything=True)

    def write(self, topic, *values, key=None):
        values = [json.dumps(v).encode() if isinstance(v, dict) else v for v in values]
        self.logs.append([(topic, 0, key, value) for value in values])

    def producer(self, **config):
        """Someone else's, for what slotwise would never write."""
        config = {name.replace("_", "."): value for name, value in config.items()}
        producer = Producer({"bootstrap.servers": self.broker.address} | config)
        if "transactional.id" in config:
            producer.init_transactions(60)
        return producer

    def read(self, name):
        """All that an output topic holds, repeats included."""
        with Reader(self.broker.connection, [self.topics.name(name)]) as reader:
            return [json.loads(value) for value in reader.until_end()]

    def await_count(self, name, count):
        wait_until(lambda: len(self.read(name)) >= count, f"{count} {name}")
        return self.read(name)

    def members(self, role):
        group = self.topics.group(role)
        return len(self.admin.client.describe_groups([group])[group]["members"])

    def auction(self, query_id, text="boots"):
        """The ids of the winners."""
        self.send({"type": "query", "id": query_id, "text": text})
        [allocation] = [a for a in self.read("allocations") if a["query_id"] == query_id]
        return [winner["advertiser"] for winner in allocation["winners"]]

    @staticmethod
    def advertiser(id, bid=1, text="boots", **fields):
        return {"type": "advertiser", "id": id, "keywords": [{"text": text, "bid": bid}], **fields}

    @staticmethod
    def logged(worker, message):
        events = map(json.loads, worker.log.read_text().splitlines())
        return [event for event in events if message in event["message"]]

    def halts(self, worker, message):
        assert worker.process.wait(120) == 70
        assert self.logged(worker, message), worker.log.read_text()


@pytest.fixture
def site(broker, topics, tmp_path):
    site = Site(broker, topics, tmp_path)
    yield site
    for worker in site.workers:
        worker.kill()
        print(worker.log.read_text())
    site.admin.close()
