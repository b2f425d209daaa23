"""A role's membership of its consumer group, on a thread, so that no record can delay a heartbeat.

A member is static: it has a name, made of its host's and of the number of a seat that it keeps
locked there. A worker that starts after a kill -9 finds the dead one's seat free, and Kafka gives
it that member's partitions at once, without a rebalance.
"""

import errno
import fcntl
import logging
import os
import re
import socket
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from itertools import chain, count, groupby
from typing import Any
from zlib import crc32

import msgspec
from kafka import errors
from kafka.protocol.consumer import (
    ConsumerProtocolAssignment,
    ConsumerProtocolSubscription,
    HeartbeatRequest,
    JoinGroupRequest,
    LeaveGroupRequest,
    SyncGroupRequest,
)

from agents.worker.kafka.coordinator import Coordinator
from agents.worker.kafka.logs import KafkaLogs
from agents.worker.kafka.placement import Claim, Lot, deal
from agents.worker.logs import facts
from agents.worker.transport import SESSION_TIMEOUT_S, Commit, Partition, Share
from streams.errors import UserError
from streams.kafka.clients import KafkaUnavailable

_HEARTBEAT_S = 0.5  # A member hears of a rebalance with its next heartbeat.
# A member joins again as soon as it hears, so a rebalance need only outwait the dead.
_REBALANCE_S = SESSION_TIMEOUT_S + 1
_RETRY_S = 0.1
_PROTOCOL = "slotwise"

log = logging.getLogger("slotwise.worker")


class KafkaGroup:
    def __init__(
        self,
        logs: KafkaLogs,
        role: str,
        families: int,
        tell: Callable[[Share | Exception], None],
    ) -> None:
        """`tell` is called on the group's thread, with each share or with what ended it."""
        self._logs, self._role, self._families, self._tell = logs, role, families, tell
        self._id = logs.topics.group(role)
        # Its own connection: a commit would wait behind a join, which can take seconds.
        self._coordinator = Coordinator(logs.brokers, self._id)
        self._counts: dict[str, int] = {}
        self._lot = Lot()
        self._name: str | None = None
        self._member = ""
        self._generation = -1
        self._leaving = threading.Event()
        self._thread = threading.Thread(target=self._run, name=f"{role} group", daemon=True)

    def subscribe(self, counts: Mapping[str, int]) -> None:
        self._counts = dict(counts)
        if self._thread.ident is None:
            self._thread.start()

    def commit(self, share: Share, commits: Mapping[Partition, Commit]) -> bool:
        try:
            return self._logs.coordinator(self._role).commit(share, commits)
        except KafkaUnavailable:
            return False

    def leave(self) -> None:
        self._leaving.set()
        self._thread.join(_HEARTBEAT_S)  # Unless it is in a join, which leaving ends.
        us = LeaveGroupRequest.MemberIdentity(member_id=self._member, group_instance_id=self._name)
        request = LeaveGroupRequest(group_id=self._id, member_id=self._member, members=[us])
        self._logs.coordinator(self._role).ask(request)

    def _run(self) -> None:
        try:
            self._stay()
        except Exception as error:
            self._tell(error)

    def _stay(self) -> None:
        named = joined = False
        # A killed worker of an older release, with another protocol, keeps its place for a while.
        patient_until = time.monotonic() + _REBALANCE_S + 2
        while not self._leaving.wait(_HEARTBEAT_S if joined else 0):
            try:
                if not named:
                    self._name, named = _take_seat(self._id, self._logs.instances(self._role)), True
                if joined and self._lot.counts == self._counts:
                    self._ask(HeartbeatRequest(**self._who(self._generation)))
                else:
                    joined = False
                    self._join()
                    joined = True
            except KafkaUnavailable as error:
                log.debug("waiting for the group", extra=facts(group=self._id, cause=str(error)))
                time.sleep(_RETRY_S)
            except errors.FencedInstanceIdError:
                log.warning("another worker has this one's name", extra=facts(name=self._name))
                joined, self._member, self._name = False, "", None
            except errors.UnknownMemberIdError:
                joined, self._member = False, ""
            except (
                errors.RebalanceInProgressError,
                errors.IllegalGenerationError,
                errors.MemberIdRequiredError,
            ):
                joined = False
            except errors.KafkaError as error:
                older = isinstance(error, errors.InconsistentGroupProtocolError)
                if not error.retriable and not (older and time.monotonic() < patient_until):
                    raise UserError(f"cannot be in the group {self._id}: {error!r}") from error
                time.sleep(_RETRY_S)

    def _join(self) -> None:
        claim = Claim(self._generation, self._lot.held, self._counts, self._lot.followed)
        subscription = ConsumerProtocolSubscription(
            version=0, topics=list(claim.counts), user_data=msgspec.json.encode(claim)
        )
        request = JoinGroupRequest(
            group_id=self._id,
            member_id=self._member,
            group_instance_id=self._name,
            session_timeout_ms=SESSION_TIMEOUT_S * 1000,
            rebalance_timeout_ms=_REBALANCE_S * 1000,
            protocol_type="consumer",
            protocols=[(_PROTOCOL, subscription.encode())],
            max_version=7,
        )
        joined = self._coordinator.ask(request, _REBALANCE_S + 3)
        self._member = joined.member_id or self._member
        _raise_error(joined)
        request = SyncGroupRequest(
            **self._who(joined.generation_id),
            assignments=self._lead(joined.members) if joined.leader == self._member else [],
            max_version=4,
        )
        given = ConsumerProtocolAssignment.decode(self._ask(request, _REBALANCE_S + 3).assignment)
        self._lot = msgspec.json.decode(given.user_data, type=Lot)
        self._generation = joined.generation_id
        self._tell(self._lot.share(self._generation, self._member))

    def _lead(self, members: Iterable[Any]) -> list[tuple[str, bytes]]:
        claims = {
            member.member_id: msgspec.json.decode(
                ConsumerProtocolSubscription.decode(member.metadata).user_data, type=Claim
            )
            for member in members
        }
        return [(member, _assignment(lot)) for member, lot in deal(claims, self._families).items()]

    def _who(self, generation: int) -> dict[str, Any]:
        names = {"group_id": self._id, "member_id": self._member, "group_instance_id": self._name}
        return names | {"generation_id": generation}

    def _ask(self, request: Any, *timeout_s: float) -> Any:
        response = self._coordinator.ask(request, *timeout_s)
        _raise_error(response)
        return response


def _raise_error(response: Any) -> None:
    if response.error_code:
        raise errors.for_code(response.error_code)


def _assignment(lot: Lot) -> bytes:
    """With the partitions where Kafka's own tools look for them, too."""
    topics = [(t, [at.number for at in some]) for t, some in groupby(lot.held, lambda at: at.topic)]
    user_data = msgspec.json.encode(lot)
    return bytes(
        ConsumerProtocolAssignment(
            version=0, assigned_partitions=topics, user_data=user_data
        ).encode()
    )


def _take_seat(group: str, members: list[str]) -> str:
    """A name that no living worker on this host has in the group. A dead member's comes first."""
    host = re.sub(r"[^\w.-]", "_", socket.gethostname(), flags=re.ASCII)[:200]
    ours = sorted(name for name in members if re.fullmatch(rf"{re.escape(host)}-\d+", name))
    for name in chain(ours, (f"{host}-{number}" for number in count())):
        if not _is_taken(f"{group} {name}"):
            break
    return name


def _is_taken(seat: str) -> bool:
    """If not, it is ours until the process ends. A seat is a lock on one byte of an empty file."""
    try:
        # Never closed: that would free all of this process's locks on the file.
        path = os.path.join(tempfile.gettempdir(), f"slotwise-seats-{os.getuid()}")
        seats = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600)
    except OSError:
        return False  # As in a read-only container, which is likely to hold one worker.
    try:
        fcntl.lockf(seats, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, crc32(seat.encode()))
    except OSError as error:
        return error.errno in (errno.EAGAIN, errno.EACCES)
    return False
