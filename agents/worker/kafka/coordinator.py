"""A connection to the broker that keeps a group's members and offsets, wherever that moves."""

import threading
from collections.abc import Mapping
from dataclasses import replace
from itertools import groupby
from typing import Any

from kafka import errors
from kafka.net.manager import KafkaConnectionManager
from kafka.net.selector import NetworkSelector
from kafka.protocol.consumer import OffsetCommitRequest
from kafka.protocol.metadata import FindCoordinatorRequest, MetadataRequest

from agents.worker.transport import Commit, Partition, Share
from streams.errors import UserError
from streams.kafka import Connection
from streams.kafka.clients import KafkaUnavailable, plain_errors, reach
from streams.kafka.connection import address_of

REQUEST_S = 3.0
_MOVED = (errors.NotCoordinatorError.errno, errors.CoordinatorNotAvailableError.errno)
_DENIED = (errors.GroupAuthorizationFailedError.errno, errors.TopicAuthorizationFailedError.errno)


class Brokers:
    """The bootstrap addresses, and those that the cluster has named since."""

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self.named: list[str] = []

    def answering(self) -> Connection:
        """The same settings, with one address that has just answered."""
        addresses = dict.fromkeys([*self.named, *self.connection.bootstrap_servers])
        return reach(replace(self.connection, broker=",".join(addresses)))


class _Link:
    """To one broker. It makes progress only inside `ask`, so it needs no thread."""

    def __init__(self, connection: Connection) -> None:
        self._loop = NetworkSelector()
        options = connection.client_options() | {"client_id": "slotwise"}
        self._network = KafkaConnectionManager(
            self._loop, **options, receive_message_max_bytes=2**26
        )

    def ask(self, request: Any, timeout_s: float) -> Any:
        network = self._network

        async def exchange() -> Any:
            node = network.cluster.bootstrap_brokers()[0].node_id
            link = network.get_connection(node, REQUEST_S * 1000, refresh_metadata_on_err=False)
            await link
            return await link.send_request(request, request_timeout_ms=timeout_s * 1000)

        return network.run(exchange)

    def close(self) -> None:
        self._network.close()
        self._loop.close()


class Coordinator:
    """Calls block, one at a time, and raise `KafkaUnavailable` if trying again may help."""

    def __init__(self, brokers: Brokers, group: str) -> None:
        self.group = group
        self._brokers = brokers
        self._link: _Link | None = None
        self._lock = threading.Lock()

    def ask(self, request: Any, timeout_s: float = REQUEST_S) -> Any:
        with self._lock, plain_errors(self._brokers.connection):
            try:
                self._link = self._link or self._connect()
                response = self._link.ask(request, timeout_s)
                self._check(_codes(response))
            except BaseException:
                if self._link:
                    self._link.close()
                self._link = None
                raise
            return response

    def commit(self, share: Share, commits: Mapping[Partition, Commit]) -> bool:
        topic = OffsetCommitRequest.OffsetCommitRequestTopic
        request = OffsetCommitRequest(
            group_id=self.group,
            generation_id_or_member_epoch=share.generation,
            member_id=share.member,
            topics=[
                topic(
                    name=name,
                    partitions=[
                        topic.OffsetCommitRequestPartition(
                            partition_index=at.number,
                            committed_offset=commits[at].offset,
                            committed_metadata=commits[at].metadata,
                        )
                        for at in some
                    ],
                )
                for name, some in groupby(sorted(commits), key=lambda at: at.topic)
            ],
            max_version=8,
        )
        return not any(_codes(self.ask(request)))

    def _connect(self) -> _Link:
        guide = _Link(self._brokers.answering())
        try:
            brokers = guide.ask(MetadataRequest(topics=[]), REQUEST_S).brokers
            self._brokers.named = [address_of(broker.host, broker.port) for broker in brokers]
            found = guide.ask(FindCoordinatorRequest(key=self.group, max_version=3), REQUEST_S)
        finally:
            guide.close()
        self._check([found.error_code])
        if found.error_code:
            raise errors.for_code(found.error_code)
        return _Link(replace(self._brokers.connection, broker=address_of(found.host, found.port)))

    def _check(self, codes: list[int]) -> None:
        for code in codes:
            if code in _MOVED:
                raise KafkaUnavailable(f"the group {self.group} has no coordinator yet")
            if code in _DENIED:
                cause = errors.for_code(code).__name__
                raise UserError(f"cannot be in the group {self.group}, check its ACLs: {cause}")


def _codes(response: Any) -> list[int]:
    """An answer to a commit has an error for each partition, and any other has one."""
    if hasattr(response, "error_code"):
        return [response.error_code]
    return [at.error_code for topic in response.topics for at in topic.partitions]
