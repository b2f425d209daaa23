import json

import pytest

from agents import outgoing, waiting
from tests.agents.cluster import SECOND, Cluster, advertiser, event, name_on, query

NEAR, FAR = name_on(0, 2), name_on(1, 2)
UNCLICKED = "Shown AND NOT Click"


def two_shards(**settings):
    """The second shard has the higher bid, and is down."""
    cluster = Cluster(shards=2, **settings)
    cluster.send(advertiser(NEAR), advertiser(FAR, 2))
    cluster.down.add(("shard", 1))
    return cluster


def revive(cluster):
    cluster.down.clear()
    cluster.settle()


def test_a_silent_shard_is_left_out_at_the_deadline_and_its_late_shortlist_ignored():
    cluster = two_shards()
    cluster.send(query("q"))
    cluster.wait(0.25)
    assert cluster.winners() == []
    cluster.wait(0.001)
    revive(cluster)
    assert cluster.winners() == [[NEAR]]
    assert not cluster.written("allocation")[0]["complete"]
    assert (cluster.solver.incomplete, cluster.solver.late_shortlists) == (1, 1)


def test_without_a_deadline_every_shard_is_waited_for():
    cluster = two_shards(deadline_us=0)
    cluster.send(query("q"))
    cluster.wait(86_400)
    revive(cluster)
    assert cluster.winners() == [[FAR, NEAR]]


@pytest.mark.parametrize(
    "work", [query, lambda name: advertiser(FAR, 2)], ids=["queries", "updates"]
)
def test_a_shard_with_a_backlog_is_waited_for(work):
    cluster = two_shards()
    for number in range(10):
        cluster.send(work(f"q{number}"))
    cluster.send(query("last"))
    for _ in range(11):
        cluster.step(("shard", 1), most=1)
        cluster.wait(0.2)
    revive(cluster)
    assert cluster.written("allocation")[-1]["query_id"] == "last"
    assert cluster.solver.incomplete == 0


def test_a_query_that_goes_stale_at_the_solver_gets_an_empty_page():
    cluster = two_shards(deadline_us=0, stale_after_us=SECOND)
    cluster.send(query("q"))
    cluster.wait(1.1)
    assert (cluster.winners(), cluster.solver.incomplete) == ([[]], 1)


def test_a_shortlist_may_outrun_the_router():
    cluster = Cluster()
    cluster.send(advertiser("a"))
    cluster.publish(query("q"))
    cluster.step(("queries", 0), only=[("shard", 0)])
    cluster.down.add(("queries", 0))
    cluster.settle()
    assert cluster.winners() == [["a"]]
    cluster.restart_routers()
    revive(cluster)
    assert (cluster.winners(), cluster.codes()) == ([["a"]], [])


def test_an_id_is_taken_while_pending_or_open_and_free_after_its_window():
    cluster = two_shards(deadline_us=0, window_us=10 * SECOND)
    cluster.send(query("q"), query("q"))
    revive(cluster)
    cluster.wait(10)
    cluster.send(query("q"))
    assert cluster.codes() == ["duplicate_query"] * 2
    cluster.wait(0.001)
    cluster.send(query("q"))
    assert len({each["id"] for each in cluster.written("allocation")}) == 2


@pytest.mark.parametrize(("seconds", "amounts"), [(60, [1_000_000]), (60.001, [])])
def test_an_event_waits_a_minute_for_its_query(seconds, amounts):
    cluster = Cluster()
    cluster.send(advertiser("a"), event("click", "q"))
    cluster.wait(seconds)
    cluster.send(query("q"))
    cluster.wait(2)
    assert cluster.amounts() == amounts
    assert cluster.codes() == ([] if amounts else ["unknown_query"])


@pytest.mark.parametrize("slow", [("queries", 1), ("events", 1), ("shard", 0), ("solver", 0)])
def test_an_outage_past_the_window_delays_a_charge_and_loses_none(slow):
    cluster = Cluster(partitions=2, deadline_us=0)
    cluster.send(advertiser("a"))
    cluster.down.add(slow)
    cluster.send(query("q"), partition=1)
    cluster.wait(1800)
    cluster.send(event("click", "q"), partition=1)
    cluster.wait(0.001)
    cluster.send(event("purchase", "q"), partition=1)
    cluster.wait(7200)
    assert cluster.amounts() == []
    revive(cluster)
    cluster.wait(1)
    assert cluster.amounts() == [1_000_000]
    assert [reject["offset"] for reject in cluster.written("reject")] == [1]


@pytest.mark.parametrize("slow", [("queries", 1), ("events", 1)])
def test_events_find_the_right_one_of_two_auctions_with_one_id(slow):
    cluster = Cluster(partitions=2)
    cluster.send(advertiser("a"))
    cluster.down.add(slow)
    cluster.send(query("q", floor=5), partition=1)
    cluster.send(event("click", "q"), partition=1)
    cluster.wait(3600)
    cluster.send(query("q"), event("click", "q"))
    revive(cluster)
    assert sorted(cluster.winners()) == [[], ["a"]]
    assert cluster.amounts() == [1_000_000]
    assert [reject["partition"] for reject in cluster.written("reject")] == [1]


def test_a_router_with_a_wrong_clock_closes_nothing():
    cluster = Cluster()
    cluster.send(advertiser("a", formula=UNCLICKED), query("q", slots=1), event("win", "q"))
    for source in [("queries", 0), ("events", 0)]:
        for index, value in cluster.routers[source].tick(1, 2 * cluster.broker.now_us).solvers:
            cluster.broker.append(("solver", index), value)
    cluster.settle()
    assert cluster.amounts() == []
    cluster.wait(1802)
    assert cluster.amounts() == [1_000_000]


def test_an_auction_keeps_its_window_when_the_setting_changes():
    cluster = Cluster(window_us=100 * SECOND)
    cluster.send(advertiser("a"), query("q"))
    cluster.restart_routers(window_us=SECOND)
    cluster.send(query("next"))
    cluster.wait(50)
    cluster.send(event("click", "q"), event("click", "next"))
    assert cluster.amounts() == [1_000_000]


def test_on_the_messages_clock_a_later_query_does_not_close_a_window_ahead_of_its_events():
    cluster = Cluster(clock="message", solvers=2)
    cluster.send(advertiser("a", time=1000))
    cluster.down.add(("events", 0))
    cluster.send(query("q"), event("click", "q"), query("later", time=9000))
    cluster.wait(100)
    revive(cluster)
    assert sorted(each["time"] for each in cluster.written("allocation")) == [1000, 9000]
    assert cluster.amounts() == [1_000_000]


def test_on_the_messages_clock_windows_close_by_messages_alone():
    cluster = Cluster(clock="message")
    cluster.send(advertiser("a", formula=UNCLICKED), query("q", slots=1, time=5), event("win", "q"))
    cluster.wait(86_400)
    assert cluster.amounts() == []
    cluster.send(advertiser("b", time=1806))
    cluster.wait(3)
    assert cluster.amounts() == [1_000_000]


def test_pending_auctions_have_a_bound(monkeypatch):
    monkeypatch.setattr(waiting, "MAX_PENDING_BYTES", 20_000)
    cluster = two_shards(deadline_us=0)
    for number in range(100):
        cluster.send(query(f"q{number}"))
        assert cluster.solver.pending.bytes <= 20_000
    revive(cluster)
    assert len(cluster.winners()) == 100
    assert cluster.solver.pending.bytes == 0


def test_waiting_events_have_a_bound_that_spares_those_that_can_be_billed(monkeypatch):
    monkeypatch.setattr(waiting, "MAX_WAITING_EVENTS", 5)
    cluster = Cluster()
    cluster.send(advertiser("a"), query("q"))
    cluster.send(*[event("click", f"early{number}") for number in range(7)], event("click", "q"))
    assert (cluster.codes(), cluster.amounts()) == (["overloaded"] * 2, [1_000_000])


@pytest.mark.parametrize(("limit", "explained"), [(1_000_000, 2), (400, 0)])
def test_explanations_come_from_every_shard_unless_they_would_not_fit(
    monkeypatch, limit, explained
):
    monkeypatch.setattr(outgoing, "MAX_MESSAGE_BYTES", limit)
    cluster = two_shards()
    revive(cluster)
    cluster.send(query("q", slots=1, explain=[NEAR, FAR]))
    [allocation] = cluster.written("allocation")
    assert len(allocation.get("explanations", [])) == explained
    assert "unknown" not in json.dumps(allocation)
    assert cluster.winners() == [[FAR]]
