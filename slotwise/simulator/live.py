"""Playing a workload against a broker, in real time.

The load is open: queries leave on their schedule whether or not earlier ones have been answered.
Shoppers see only the pages of this run's queries, each once. Messages carry the wall clock's time.
"""

import time
from collections.abc import Callable, Iterable

import msgspec

from slotwise.simulator.shoppers import Shoppers
from slotwise.simulator.workload import Message, Workload
from streams.errors import UserError
from streams.kafka.publisher import Publisher
from streams.kafka.reader import Reader, read_as
from streams.messages import Allocation

# A worker's first start compiles its kernels, and takes nothing from its topics meanwhile.
_FIRST_ANSWER_SECONDS = 300
_LAST_ANSWER_SECONDS = 60
# While no worker answers, the oldest queries are given up on: their shoppers have left.
_MOST_UNANSWERED = 500_000
_MOST_SENT_AT_ONCE = 500
_LONGEST_POLL_SECONDS = 0.1


class LiveMarket:
    def __init__(self, workload: Workload, publisher: Publisher, allocations: Reader) -> None:
        self.queries = self.answered = self.events = 0
        self._workload, self._publisher, self._allocations = workload, publisher, allocations
        self._shoppers = Shoppers(workload)
        self._unanswered: dict[str, None] = {}

    def open(self, on_advertiser: Callable[[float], None]) -> None:
        """Publish the advertisers, and return once the shards hold them."""
        for message in self._workload.advertisers():
            self._publish(message)
            on_advertiser(message["type"] == "advertiser")
        self._publisher.await_applied(_FIRST_ANSWER_SECONDS)

    def play(self, traffic: Iterable[Message], on_query: Callable[[float], None]) -> None:
        """Send each message when it is due, then wait for the pages that are still to come."""
        began = time.monotonic()
        for message in traffic:
            due = began + message["time"] - self._workload.start
            while (wait := due - time.monotonic()) > 0:
                self._shop(min(wait, _LONGEST_POLL_SECONDS))
            self._publish(message)
            if message["type"] == "query":
                self._await(message["id"])
                on_query(1)
        self._drain()

    def _await(self, query_id: str) -> None:
        self.queries += 1
        self._unanswered[query_id] = None
        if self.queries % _MOST_SENT_AT_ONCE == 0:
            # Behind schedule there is never a wait, and the shoppers must still get their turn.
            while self._shop(0.001):
                pass
        if len(self._unanswered) > _MOST_UNANSWERED:
            self._unanswered = dict.fromkeys(list(self._unanswered)[_MOST_UNANSWERED // 2 :])

    def _drain(self) -> None:
        heard = time.monotonic()
        while self._unanswered:
            if self._shop(_LONGEST_POLL_SECONDS):
                heard = time.monotonic()
            elif time.monotonic() - heard > _LAST_ANSWER_SECONDS:
                raise UserError(
                    f"{len(self._unanswered):,} of {self.queries:,} queries got no allocation "
                    f"within {_LAST_ANSWER_SECONDS} s: see the worker's log and the rejects topic"
                )

    def _shop(self, timeout: float) -> bool:
        """Show the shoppers the pages that have arrived. False if none was theirs."""
        before = self.answered
        for raw in self._allocations.poll(timeout):
            allocation = read_as(Allocation, raw)
            if allocation and allocation.query_id in self._unanswered:
                del self._unanswered[allocation.query_id]
                self.answered += 1
                for event in self._shoppers.visit(allocation):
                    self._publish(event)
                    self.events += 1
        return self.answered > before

    def _publish(self, message: Message) -> None:
        self._publisher.publish(msgspec.json.encode({**message, "time": round(time.time(), 6)}))
