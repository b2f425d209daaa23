"""What all clients on librdkafka share: their settings, and their errors in plain words."""

from typing import Any

from confluent_kafka import KafkaError

from streams.errors import UserError
from streams.formats import DamagedError
from streams.kafka.clients import KafkaUnavailable
from streams.kafka.connection import Connection

_DENIED = (
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.GROUP_AUTHORIZATION_FAILED,
    KafkaError.CLUSTER_AUTHORIZATION_FAILED,
)
_DAMAGE = (KafkaError._BAD_MSG, KafkaError._BAD_COMPRESSION, KafkaError.INVALID_MSG)
_SILENT = (KafkaError._MSG_TIMED_OUT, KafkaError._TIMED_OUT, KafkaError.REQUEST_TIMED_OUT)
_MISSING = (
    KafkaError._UNKNOWN_TOPIC,
    KafkaError._UNKNOWN_PARTITION,
    KafkaError.UNKNOWN_TOPIC_OR_PART,
    KafkaError.UNKNOWN_TOPIC_ID,
)
_DROPPED = (KafkaError._PURGE_QUEUE, KafkaError._PURGE_INFLIGHT)


def client_config(connection: Connection) -> dict[str, Any]:
    return connection.librdkafka_config() | {
        # A hung broker keeps its connections open. Only a request that times out there, or the
        # next routine look at the cluster, shows that its partitions have moved.
        "socket.timeout.ms": 4000,
        "topic.metadata.refresh.interval.ms": 5000,
        # All bootstrap addresses at once, so that a silent one costs no time.
        "enable.sparse.connections": False,
        # It would write each retry to the caller's standard error. What lasts is raised.
        "log_level": 0,
    }


def consumer_base(connection: Connection, group: str) -> dict[str, Any]:
    """For partitions that are assigned by hand. librdkafka wants a group, which it never joins."""
    return client_config(connection) | {
        "group.id": group,
        "enable.auto.commit": False,
        "enable.auto.offset.store": False,
        "isolation.level": "read_committed",
        # Transactions and compaction leave offsets without a record, which only this reports.
        "enable.partition.eof": True,
        # A broker sends its files as they are, so nobody else would notice a changed byte.
        "check.crcs": True,
    }


def passing_error(connection: Connection, error: KafkaError, topic: str) -> UserError:
    """For a call where all but a denial may pass: leaders move, and logs are trimmed meanwhile."""
    failure = plain_error(connection, error, topic)
    return failure if error.code() in _DENIED else KafkaUnavailable(str(failure))


def is_damage(error: KafkaError) -> bool:
    """A consumer reports a damaged batch once, and then goes on past it."""
    return error.code() in _DAMAGE


def damaged(error: KafkaError, topic: str | None, partition: int | None) -> DamagedError:
    return DamagedError(
        f"{topic}/{partition} is damaged on the broker ({error.str()}): check the disk of that "
        "partition's leader, and have a sound replica lead it"
    )


def plain_error(connection: Connection, error: KafkaError, topic: str | None) -> UserError:
    where, code = f"Kafka at {connection.broker}", error.code()
    if code in _DENIED:
        return UserError(f"{where} denied access, check its ACLs: {topic}: {error.str()}")
    if code in _SILENT:
        return KafkaUnavailable(
            f"{where} does not answer for {topic}: check that it is running, and that the topic "
            "has enough replicas in sync"
        )
    if code in _MISSING:
        return UserError(f"{where} has no topic {topic} any more: `slotwise worker` creates it")
    if code in _DROPPED:
        return UserError("the client is closed")
    return UserError(f"{where}: {topic}: {error.str()}")
