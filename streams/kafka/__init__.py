"""Kafka without Faust: connections, topics, publishing, reading and a local broker.

Importing this package imports no Kafka client, so that `--help` stays quick. The modules that talk
to a cluster, such as admin, publisher and reader, are imported by name.
"""

from streams.kafka.connection import Connection
from streams.kafka.local_broker import LocalBroker, LocalCluster
from streams.kafka.topics import Layout, Topics, TopicSettings

__all__ = ["Connection", "Layout", "LocalBroker", "LocalCluster", "TopicSettings", "Topics"]
