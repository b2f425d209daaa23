"""Members of a real group, in this process."""

import time

import pytest
from confluent_kafka import Consumer

from agents.worker.kafka import group
from agents.worker.transport import Commit, Partition
from ops.workers import wait_until
from streams.kafka import TopicSettings


class Member:
    def __init__(self, site, monkeypatch, name, count=4):
        monkeypatch.setattr(group, "_take_seat", lambda *_: name)
        self.news = []
        self.group = group.KafkaGroup(site.logs, "shard", 2, self.news.append)
        self.group.subscribe({site.topics.shard_inbox: count})
        wait_until(lambda: self.news, "a share")

    @property
    def numbers(self):
        return sorted(partition.number for partition in self.news[-1].partitions)

    def die(self):
        self.group._leaving.set()
        self.group._thread.join()


@pytest.fixture
def join(site, monkeypatch):
    site.admin.create({site.topics.shard_inbox: 4}, TopicSettings())
    members = []

    def join(name, **options):
        members.append(Member(site, monkeypatch, name, **options))
        return members[-1]

    yield join
    for member in members:
        member.die()


def test_a_successor_takes_its_seat_without_a_rebalance_and_only_it_may_commit(site, join):
    leader, other = join("a"), join("b")
    wait_until(lambda: len(leader.news) == 2, "the rebalance")
    assert (leader.numbers, other.numbers) == ([0, 1], [2, 3])
    commits = {Partition(site.topics.shard_inbox, 0): Commit(7, "a note", "a", 3)}
    assert not leader.group.commit(leader.news[0], commits)

    leader.die()
    heir = join("a")
    assert (heir.numbers, heir.news[0].generation) == ([0, 1], other.news[0].generation)
    assert not leader.group.commit(leader.news[-1], commits)
    assert heir.group.commit(heir.news[-1], commits)
    assert site.logs.committed("shard") == commits

    other.group.leave()
    assert site.logs.instances("shard") == ["a"]
    wait_until(lambda: heir.numbers == [0, 1, 2, 3], "the other's share")


def test_two_living_workers_of_one_name_both_get_a_share(join):
    first, second = join("same"), join("same")
    wait_until(lambda: sorted(first.numbers + second.numbers) == [0, 1, 2, 3], "two shares")


def test_partitions_that_were_added_are_given_out(site, join):
    join("a", count=2).die()
    heir = join("a", count=4)
    wait_until(lambda: heir.numbers == [0, 1, 2, 3], "the new partitions")


def test_a_stranger_in_the_group_ends_the_worker(site, join, monkeypatch):
    config = {"bootstrap.servers": site.broker.address, "group.id": site.topics.group("shard")}
    stranger = Consumer(config)
    stranger.subscribe([site.topics.shard_inbox])
    wait_until(lambda: stranger.poll(0.1) or stranger.assignment(), "the stranger to join")
    monkeypatch.setattr(group, "_REBALANCE_S", 0)
    began = time.monotonic()
    assert "InconsistentGroupProtocol" in str(join("a").news[0])
    assert time.monotonic() - began > 1  # It might have been a killed worker of an older release.
    stranger.close()
