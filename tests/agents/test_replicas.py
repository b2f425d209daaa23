"""Copies of a shard, with inboxes that differ as much as Kafka and crashes can make them."""

import json
from collections import Counter
from random import Random

import pytest

from ops.faults.traffic import probes
from tests.agents.cluster import SECOND, Cluster, advertiser, event, query

QUERIES, UPDATES = ("queries", 0), ("advertisers", 0)
SOLVER = ("solver", 0)


def spends(cluster):
    """By replica, what it holds of each advertiser's money."""
    layout, now_us = cluster.broker.layout, cluster.broker.now_us
    found = [{} for _ in range(layout.replicas)]
    for copy in range(layout.copies):
        shard = cluster.agents["shard", copy]
        for state in shard.market.freeze():
            today = state.spent_on_day_micros if state.day == now_us // (86_400 * SECOND) else 0
            found[shard.replica][state.id] = state.spent_micros, today, state.history
    return found


def ask(cluster, replica, name, **fields):
    layout = cluster.broker.layout
    cluster.steer(*(copy for copy in range(layout.copies) if copy // layout.shards != replica))
    cluster.send(query(name, **fields))
    cluster.steer()


def test_queries_are_shared_evenly_among_the_copies_that_keep_up():
    cluster = Cluster(shards=2, solvers=2, replicas=4)
    cluster.steer(2, 4, 6)  # all of shard 0 but its replica 0
    cluster.send(*(query(f"q{number}") for number in range(800)))
    asked = [cluster.agents["shard", copy].queries for copy in range(8)]
    assert asked[::2] == [800, 0, 0, 0]
    assert all(150 < count < 250 for count in asked[1::2])
    assert [each["complete"] for each in cluster.written("allocation")] == [True] * 800


@pytest.mark.parametrize("replicas", [2, 3])
def test_the_simulators_probes_reach_every_copy(replicas):
    by_kind = {}
    for sent in probes(0):
        by_kind.setdefault(sent.message["text"], []).append(query(sent.message["id"]))
    for queries in by_kind.values():
        cluster = Cluster(replicas=replicas)
        cluster.send(*queries)
        assert all(cluster.agents["shard", copy].queries for copy in range(replicas))


def test_the_deadline_goes_by_the_copy_that_was_asked():
    cluster = Cluster(replicas=2)
    cluster.down.add(("shard", 1))
    ask(cluster, 1, "lost")
    for number in range(3):
        cluster.broker.now_us += SECOND // 10
        ask(cluster, 0, f"q{number}")
    complete = {each["query_id"]: each["complete"] for each in cluster.written("allocation")}
    assert complete == {"q0": True, "q1": True, "q2": True, "lost": False}


def test_a_copy_that_answers_first_hides_no_earlier_query():
    cluster = Cluster(replicas=2, deadline_us=0)
    for replica, name in enumerate(["first", "second"]):
        cluster.steer(1 - replica)
        cluster.publish(query(name))
        cluster.step(QUERIES, only=[("shard", 0), ("shard", 1)])
    for source in ("shard", 1), SOLVER:
        cluster.step(source)
    cluster.reshard(1, replicas=2)
    cluster.settle()
    assert [each["query_id"] for each in cluster.written("allocation")] == ["second", "first"]
    assert cluster.codes() == []
    assert not any(cluster.solver.progress.ahead.values())


def test_a_replay_that_chooses_another_copy_is_answered_and_no_copy_answers_twice():
    cluster = Cluster(replicas=2, deadline_us=0)
    for replica, name in enumerate(["lost", "written"]):
        cluster.steer(1 - replica)
        cluster.publish(query(name))
        cluster.step(QUERIES, only=[("shard", 1), SOLVER])
    cluster.settle()
    cluster.restore_all()
    cluster.restart_routers(deadline_us=0)
    cluster.steer(0)
    cluster.settle()
    assert [each["query_id"] for each in cluster.written("allocation")] == ["written", "lost"]
    assert cluster.agents["shard", 1].queries == 1


@pytest.mark.parametrize("layout", [None, (1, 1, 1), (3, 2, 2)])
def test_a_booking_waits_for_an_update_that_only_another_copy_has_had(layout):
    cluster = Cluster(replicas=2, deadline_us=0)
    cluster.publish(advertiser("a", 2, budget=3))
    cluster.step(UPDATES, only=[("shard", 1)])
    cluster.down.add(UPDATES)
    ask(cluster, 1, "q1")
    ask(cluster, 1, "q2")
    cluster.send(event("click", "q1"))
    cluster.restore_all()
    if layout:
        cluster.reshard(*layout)
    cluster.send(event("click", "q2"))
    assert cluster.amounts() == [2_000_000, 2_000_000]
    cluster.down.clear()
    cluster.restart_routers(deadline_us=0)
    cluster.settle()
    assert cluster.amounts() == [2_000_000, 2_000_000, -1_000_000]
    assert {each["a"][0] for each in spends(cluster)} == {3_000_000}


def test_without_replica_0_the_others_stop_bidding_and_the_credit_comes_later():
    cluster = Cluster(replicas=2)
    cluster.send(advertiser("a", 2, budget=3))
    cluster.down.add(("shard", 0))
    ask(cluster, 1, "q1")
    ask(cluster, 1, "q2")
    cluster.send(event("click", "q1"), event("click", "q2"), advertiser("b", formula="Clack"))
    ask(cluster, 1, "q3")
    assert cluster.winners() == [["a"], ["a"], []]
    assert (cluster.amounts(), cluster.codes()) == ([2_000_000, 2_000_000], [])
    cluster.down.clear()
    cluster.settle()
    assert (cluster.amounts()[2:], cluster.codes()) == ([-1_000_000], ["invalid_formula"])


def test_an_event_triggers_only_the_program_that_was_in_its_auction():
    program = """
        CREATE TRIGGER bid AFTER INSERT ON Query { UPDATE Bids SET value = 1 + seen; }
        CREATE TRIGGER count AFTER INSERT ON Click { SET seen = seen + 1; }"""
    cluster = Cluster(shards=2, replicas=3)
    cluster.send(advertiser("a", program=program, params={"seen": 0}))
    for number, replica in enumerate([1, 2, 2, 0, 1, 2]):
        ask(cluster, replica, f"q{number}")
        cluster.restore_all()
        cluster.send(event("click", f"q{number}"))
    assert [amount // 10**6 for amount in cluster.amounts()] == [1, 1, 2, 1, 2, 3]


@pytest.mark.parametrize("seed", range(12))
def test_copies_come_to_agree_in_any_order_of_bookings_caps_refunds_and_midnight(seed):
    random = Random(seed)
    cluster = Cluster(shards=2, solvers=2, replicas=3, deadline_us=0)
    day_us = 86_400 * SECOND
    cluster.broker.now_us += day_us - cluster.broker.now_us % day_us - 60 * SECOND
    cluster.send(*(advertiser(name, 1 + random.random(), daily_budget=5) for name in "abc"))
    in_flight = {}  # by sender and inbox, since only one sender's records keep their order
    for number in range(100):
        cluster.broker.now_us += SECOND
        name, cap = random.choice("abc"), random.choice(["budget", "daily_budget"])
        cluster.publish(query(f"q{number}"), event("click", f"q{number}"))
        if random.random() < 0.3:
            cluster.publish({"type": "advertiser", "id": name, cap: random.randint(2, 30)})
        if random.random() < 0.2:
            cluster.publish({"type": "refund", "id": str(number), "advertiser": name, "amount": 1})
        for source in [*cluster.inputs, *cluster.agents]:
            for target, value in cluster.step(source, only=[]):
                in_flight.setdefault((source, target), []).append(value)
        for (_, target), values in in_flight.items():
            if number == 99 or random.random() < 0.3:
                while values:
                    cluster.broker.append(target, values.pop(0))
        if number % 25 == 0:
            cluster.restore_all()
    cluster.settle()
    first, *others = spends(cluster)
    assert others == [first, first]
    paid, charges = Counter(), cluster.written("charge")
    for charge in charges:
        paid[charge["advertiser"]] += charge["amount_micros"]
    assert paid == Counter({name: spent for name, (spent, _, _) in first.items()})
    assert len({charge["id"] for charge in charges}) == len(charges)
    assert '"refund_id"' in json.dumps(charges) and "-credit" in json.dumps(charges)


def test_resharding_keeps_spend_and_granted_refunds():
    refund = {"type": "refund", "id": "r", "advertiser": "a", "amount": 0.5}
    cluster = Cluster()
    cluster.send(advertiser("a", 2), query("q"), event("click", "q"))
    cluster.send(refund)
    for layout in (2, 1, 3), (3, 2, 2), (1, 1, 1):
        cluster.reshard(*layout)
        cluster.send(refund)
        assert [each["a"][0] for each in spends(cluster)] == [1_500_000] * layout[2]
    assert cluster.amounts() == [2_000_000, -500_000]
