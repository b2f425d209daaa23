"""Message files to Kafka, with the waits that stand in for order between topics.

Kafka keeps order within a topic only. So before a file's first query the sender waits until the
updates before it are applied, and with `in_order` it waits at every change of topic, and
between any two messages that different agents might take in either order.
"""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial

from solver.inputs.messages import Refusal
from streams.kafka.positions import SentUpdates
from streams.kafka.publisher import ANY_PARTITION, Publisher, type_of
from streams.messages import Reject

# The wrong file altogether should not fill the screen.
MOST_NAMED = 20
# An order or a return is applied once the idle partitions of the events have vouched for its time.
_ATTRIBUTION_S = 2.5


class Sender:
    """Publishes numbered messages, and can say which file and line an update came from.

    `timeout` is how long the workers may stand still; None never waits for them.
    """

    def __init__(
        self,
        publisher: Publisher,
        warn: Callable[[str], None],
        timeout: float | None,
        in_order: bool,
    ) -> None:
        self.sent: Counter[str] = Counter()
        self.skipped = 0
        self.overtaking_updates = 0
        self._publisher = publisher
        self._warn = warn
        self._timeout = timeout
        self._in_order = in_order
        self._unordered = _unordered_topics(publisher) if in_order else set()
        events = publisher.topics.events
        self._orders_wait = in_order and publisher.admin.partition_counts([events])[events] > 1
        self._last_topic = ""
        self._queried = False
        self._file = ""
        self._updates = SentUpdates[tuple[str, int]]()

    def begin_file(self, name: str) -> None:
        self._file = name
        self._queried = False

    def send(self, line: int, raw: bytes) -> None:
        topics = self._publisher.topics
        try:
            topic = self._publisher.topic_of(raw)
        except Refusal as refusal:
            self.skipped += 1
            if self.skipped <= MOST_NAMED:
                self._warn(f"{self._file}:{line}: not sent: {refusal.reason}")
            return
        first_query = topic == topics.queries and not self._queried
        may_overtake = topic != self._last_topic or topic in self._unordered
        if first_query or (self._in_order and may_overtake):
            self.wait()
        is_update = topic == topics.advertisers
        note = partial(self._updates.add, (self._file, line), raw) if is_update else None
        # Only a partition keeps order.
        self._publisher.publish(raw, topic, 0 if self._in_order else ANY_PARTITION, note)
        if is_update:
            self.overtaking_updates += self._queried and not self._in_order
        if self._orders_wait and type_of(raw) in ("order", "return"):
            self.wait()
            time.sleep(_ATTRIBUTION_S)
            self.wait()
        self._queried |= first_query
        self._last_topic = topic
        self.sent[topics.short_name(topic)] += 1

    def wait(self) -> None:
        if self._timeout is None:
            self._publisher.flush()
        else:
            self._publisher.await_applied(self._timeout, everything=self._in_order)

    def own(self, rejects: dict[int, Reject]) -> Iterator[str]:
        """A line for each reject, by offset, that answers an update from these files."""
        for (file, line), reject in self._updates.own(rejects):
            yield f"{file}:{line}: rejected: {reject.reason}"


def _unordered_topics(publisher: Publisher) -> set[str]:
    """Replicas divide the queries, and solvers the events."""
    topics = publisher.topics
    # The journal, which a sender may not read, exists in every market that has replicas.
    journal = topics.name("reshard")
    counts = publisher.admin.partition_counts([journal, topics.shard_inbox, topics.solver_inbox])
    divided = {
        topics.queries: journal in counts and counts.get(topics.shard_inbox, 1) > 1,
        topics.events: counts.get(topics.solver_inbox, 1) > 1,
    }
    return {topic for topic in divided if divided[topic]}
