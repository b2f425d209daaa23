"""Plain lists that stand for topics, for tests of the state machines without a worker."""

from collections import defaultdict

from ops.faults.broker import START_US

PUBLIC = "allocations", "charges", "outcomes", "rejects"


class Log:
    def __init__(self):
        self.records = []
        """Offset, value and append time."""

    def end(self):
        return self.records[-1][0] + 1 if self.records else 0


class Broker:
    def __init__(self, layout, partitions):
        self.layout, self.partitions = layout, partitions
        self.now_us = START_US
        self.logs = defaultdict(Log)

    def append(self, partition, value, skip=0):
        log = self.logs[partition]
        log.records.append((log.end() + skip, value, self.now_us))

    def outputs(self):
        logs = [self.logs[topic, 0] for topic in PUBLIC]
        return [value for log in logs for _, value, _ in log.records]


def addressed(outgoing):
    return [
        *[(("shard", index), value) for index, value in outgoing.shards],
        *[(("solver", index), value) for index, value in outgoing.solvers],
        *[(("allocations", 0), value) for _, value, _ in outgoing.allocations],
        *[(("charges", 0), value) for _, value in outgoing.charges],
        *[(("outcomes", 0), value) for _, value in outgoing.outcomes],
        *[(("replies", 0), value) for _, value in outgoing.replies],
        *[(("rejects", 0), value) for _, value in outgoing.rejects],
    ]
