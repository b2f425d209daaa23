"""Where a router takes up a partition of which the inboxes have had five records."""

import pytest

from agents.router import Router
from agents.settings import Layout, Settings
from agents.worker.routing.origins import Origin, Origins
from agents.worker.transport import Commit, Partition
from ops.faults.broker import Broker, MemoryCluster
from streams.errors import UserError
from streams.inbox import OFFSET_BITS

QUERIES = Partition("slotwise.queries", 0)
NEXT_BASE = 1 << OFFSET_BITS


class Market:
    def __init__(self, knows_origin=True, partition=0):
        self.broker = Broker()
        self.cluster = MemoryCluster(self.broker)
        for topic in self.broker.topics.all:
            self.cluster.create(topic, 1)
        self.write(5)
        self.origin = self.broker.shapes[QUERIES.topic].origin
        self.tell(5, self.origin * knows_origin, partition)

    def write(self, count):
        self.broker.now_us += 1
        for _ in range(count):
            self.broker.append((*QUERIES, None, b"{}"))

    def tell(self, mark, origin, partition=0):
        router = Router(Settings(), Layout(), "queries", partition, partition + 1, origin)
        [(_, tick)] = router.tick(mark, 0).solvers
        self.broker.append((self.broker.topics.solver_inbox, 0, None, tick))

    def make_again(self, count):
        self.cluster.delete([QUERIES.topic])
        self.cluster.create(QUERIES.topic, 1)
        self.write(count)

    def find(self, commit=None):
        found = Origins(self.cluster, Layout()).find(QUERIES, commit)
        return found.origin.base, found.start, found.expired, found.recreated


@pytest.mark.parametrize("knows_origin", [True, False], ids=["by its id", "after format 1"])
@pytest.mark.parametrize("length", [0, 2, 5, 9])
def test_a_topic_that_was_made_again_gets_the_next_base(knows_origin, length):
    market = Market(knows_origin)
    market.make_again(length)
    assert market.find() == (NEXT_BASE, 0, 0, True)


@pytest.mark.parametrize("knows_origin", [True, False])
def test_without_its_offset_a_router_repeats_itself_and_counts_what_expired(knows_origin):
    market = Market(knows_origin)
    market.write(4)
    assert market.find() == (0, 0, 0, False)
    market.cluster.trim({QUERIES: 8})
    assert market.find() == (0, 8, 3, False)


def test_a_commit_counts_only_for_the_topic_that_it_was_made_for():
    market = Market()
    noted = Commit(3, Origin(market.origin, 0).note)
    assert market.find(noted) == market.find(Commit(3)) == (0, 3, 0, False)
    market.make_again(9)
    assert market.find(noted) == (NEXT_BASE, 0, 0, True)


def test_the_base_outlives_an_offset_that_was_reset_or_has_expired():
    market = Market()
    market.make_again(9)
    market.tell(NEXT_BASE + 7, market.broker.shapes[QUERIES.topic].origin)
    assert market.find(Commit(2, "someone's own")) == (NEXT_BASE, 2, 0, False)
    assert market.find() == (NEXT_BASE, 0, 0, False)


def test_what_cannot_be_made_good_is_named_with_its_remedy():
    market = Market(partition=2)
    market.make_again(1)
    with pytest.raises(UserError, match=r"--topic slotwise\.queries --partitions 3"):
        market.find()
    with pytest.raises(UserError, match=r"Kafka has lost records.*Delete the topic"):
        Market().find(Commit(6))


@pytest.mark.parametrize("knows_origin", [True, False])
def test_what_the_last_router_still_sends_is_not_taken_for_a_loss_or_a_new_topic(knows_origin):
    market = Market(knows_origin)
    routed = []

    def route_more(step):
        if not routed:
            market.write(2)
            routed.append(market.tell(7, market.origin * knows_origin))

    market.cluster = MemoryCluster(market.broker, route_more)
    assert market.find() == (0, 0, 0, False)
    assert routed
