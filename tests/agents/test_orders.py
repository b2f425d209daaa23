"""Attribution on the logs, where clicks and orders meet through several solvers."""

import json
from itertools import count
from pathlib import Path

import pytest

from agents import orders, stored_orders
from agents.embedded import Pipeline
from agents.reshard import from_engine
from agents.settings import Settings
from solver.billing.last_clicks import CLICKS_PER_KEY, LastClicks, Search
from solver.billing.user_tables import SeenIds
from solver.inputs.sharding import bucket_of, shard_of
from streams.messages.values import to_user
from tests.agents.cluster import SECOND, Cluster, advertiser, event, query

ATTRIBUTION = 3600
SETTINGS = {"deadline_us": 0, "attribution_us": ATTRIBUTION * SECOND, "outcomes": True}
SETTINGS["return_us"] = ATTRIBUTION * SECOND
ROW = {"text": "shoes", "product": "P"}
SELLER = {
    "type": "advertiser",
    "id": "a",
    "purchase": 0.5,
    "keywords": [
        ROW | {"formula": "Purchase", "bid": 8},
        ROW | {"formula": "Click AND NOT Purchase", "bid": 1},
    ],
}
USER = next(u for u in map("user {}".format, count()) if shard_of(bucket_of(to_user(u)), 3) == 0)
# By solver, of three.
QUERIES = [next(q for q in map("q{}".format, count()) if shard_of(q, 3) == at) for at in range(3)]


def order(name="o", amount=50):
    items = [{"product": "P", "amount": amount}]
    return {"type": "order", "id": name, "user": USER, "items": items}


def shop(solvers=3, **options):
    cluster = Cluster(shards=2, solvers=solvers, **SETTINGS | options)
    cluster.send(SELLER)
    cluster.send(*(query(name, user=USER) for name in QUERIES))
    return cluster


def billed(cluster):
    return [
        (each["query_id"], each["amount_micros"] // 10**6) for each in cluster.written("charge")
    ]


def sales(cluster):
    told = cluster.written("outcome")
    return [(each["order_id"], each["query_id"]) for each in told if each["kind"] == "purchase"]


def revenue(cluster):
    states = [state for at in range(2) for state in cluster.agents["shard", at].market.freeze()]
    return sum(row.revenue_micros for state in states for row in state.history) // 10**6


@pytest.mark.parametrize("solvers", [1, 3])
def test_an_order_is_billed_at_once_and_once_and_every_other_brings_revenue(solvers):
    cluster = shop(solvers)
    cluster.send(event("click", QUERIES[2]), event("click", QUERIES[1]), order())
    assert billed(cluster) == [(QUERIES[1], 8)]
    cluster.wait(ATTRIBUTION - 10)
    cluster.restore_all()
    cluster.send(order(), order("another", 7))
    assert (billed(cluster), revenue(cluster)) == ([(QUERIES[1], 8)], 57)
    for seconds in 15, 1, 1:
        cluster.wait(seconds)
    assert billed(cluster) == [(QUERIES[1], 8), (QUERIES[2], 1)]
    cluster.wait(2 * ATTRIBUTION)
    cluster.wait(2)
    for at in range(solvers):
        solver = cluster.agents["solver", at]
        assert stored_orders.freeze(solver.auctioneer, solver.attribution) == []


@pytest.mark.parametrize(("seconds", "expected"), [(59, [("o", QUERIES[1])]), (61, [])])
def test_an_order_waits_a_minute_for_its_click(seconds, expected):
    cluster = shop()
    cluster.send(order())
    cluster.restore_all()
    cluster.broker.now_us += seconds * SECOND
    cluster.send(event("click", QUERIES[1]))
    cluster.wait(5)
    assert (sales(cluster), cluster.codes()) == (expected, [])
    assert len(cluster.solver.attribution) == 0


def test_an_order_waits_for_the_solver_that_has_its_last_click():
    cluster = shop()
    cluster.send(event("click", QUERIES[1]))
    cluster.down.add(("solver", 2))
    cluster.send(event("click", QUERIES[2]), order())
    cluster.wait(600)
    cluster.send(event("click", QUERIES[0]))
    assert sales(cluster) == []
    cluster.down.clear()
    cluster.settle()
    assert sales(cluster) == [("o", QUERIES[2])]


def test_an_order_waits_for_a_click_that_waits_for_its_auction():
    cluster = shop()
    cluster.send(event("click", QUERIES[1]))
    cluster.down.add(("shard", 0))
    cluster.send(query("slow", user=USER), event("click", "slow"), order())
    cluster.wait(100)
    cluster.down.clear()
    cluster.settle()
    assert sales(cluster) == [("o", "slow")]


def test_an_ads_window_waits_for_the_solver_that_has_its_order():
    cluster = shop()
    cluster.send(event("click", QUERIES[1]))
    cluster.down.add(("solver", 0))
    cluster.send(order())
    cluster.wait(2 * ATTRIBUTION)
    cluster.down.clear()
    cluster.wait(2)
    assert billed(cluster) == [(QUERIES[1], 8)]


@pytest.mark.parametrize("solvers", [1, 2, 5])
def test_resharding_keeps_clicks_waiting_items_and_the_ids_of_orders(solvers):
    cluster = shop()
    cluster.send(event("click", QUERIES[1]), order("before", 1))
    cluster.wait(1)
    # Only the user's solver gets the first. Only the others hear of the second.
    for name, reached in ("waiting", [0]), ("lost", [1, 2]):
        cluster.publish(order(name, 10))
        cluster.step(("events", 0), only=[("solver", at) for at in reached])
    cluster.reshard(2, solvers, **SETTINGS)
    cluster.send(order("before", 1), order("after", 100))
    assert sorted(name for name, _ in sales(cluster)) == ["after", "before", "lost", "waiting"]
    assert (billed(cluster), revenue(cluster)) == ([(QUERIES[1], 8)], 121)


def test_an_order_past_the_bound_is_rejected_and_can_be_sent_again(monkeypatch):
    monkeypatch.setattr(orders, "MAX_WAITING_ITEMS", 1)
    cluster = shop()
    cluster.send(order("first"), order("second"))
    cluster.send(event("click", QUERIES[1]))
    cluster.wait(3)
    cluster.send(order("second"))
    assert cluster.codes() == ["overloaded"]
    assert [name for name, _ in sales(cluster)] == ["first", "second"]


def test_without_users_solvers_say_nothing_to_each_other():
    cluster = Cluster(solvers=2)
    cluster.send(SELLER, query("q"), event("click", "q"))
    cluster.wait(10)
    assert [cluster.agents["solver", at].attribution.outbox.sent for at in (0, 1)] == [[0, 0]] * 2


def test_no_record_holds_a_users_id():
    cluster = shop()
    cluster.send(event("click", QUERIES[1], user=USER), order(), order() | {"user": [USER]})
    cluster.broker.append(("events", 0), b'{"id" 1, "user": "%b"}' % USER.encode())
    cluster.settle()
    assert cluster.codes() == ["invalid_field", "malformed"]
    for partition, log in cluster.broker.logs.items():
        if partition not in cluster.inputs:
            assert not any(USER.encode() in value for _, value, _ in log.records)


def test_a_programs_purchase_trigger_reads_the_revenue_and_the_page():
    program = """
        CREATE TRIGGER bid AFTER INSERT ON Query { UPDATE Bids SET value = offer; }
        CREATE TRIGGER sold AFTER INSERT ON Purchase {
          SET offer = (SELECT SUM(K.revenue) FROM Keywords K) + SLOT_OF('b'); }"""
    seller = SELLER | {"keywords": [ROW], "program": program, "params": {"offer": 3}}
    rival = {"type": "advertiser", "id": "b", "keywords": [ROW | {"formula": "Purchase", "bid": 1}]}
    messages = [
        seller,
        rival | {"purchase": 1},
        query("q", user=USER),
        event("win", "q", slot=None),
    ]
    messages += [event("click", "q"), order() | {"time": 86_400}, query("next")]
    pipeline = Pipeline(Settings(), shards=2)
    lines = [line for each in messages for line in pipeline.feed(json.dumps(each).encode())]
    assert json.loads(lines[-1])["winners"][0]["prices"][0]["amount_micros"] == 52_000_000
    assert pipeline.finish() == []


def test_endless_clicks_of_one_user_leave_the_last_to_be_found_and_all_expire():
    clicks, last = LastClicks(), 30_000
    for time_us in range(last + 1):
        clicks.add(5, (time_us, 1, 0), time_us, 1, time_us, time_us, 0)
    restored = LastClicks()
    for block in clicks.freeze():
        restored.restore(block)

    def position(table, until_us):
        found = table.find(Search((5).to_bytes(8, "little"), 0, last, 0, until_us), last, 0, 0)
        return found and found.ad.position

    for each in clicks, restored:
        earliest = last - CLICKS_PER_KEY + 1
        assert [position(each, at) for at in (last, earliest, earliest - 1)] == [
            last,
            earliest,
            None,
        ]
        each.expire(last)
        assert (len(each), position(each, last)) == (1, last)


def test_an_id_is_free_again_after_the_window():
    seen = SeenIds()
    assert [seen.admit(1, time, time - 10) for time in (0, 10, 11, 21)] == [1, 0, 1, 0]


def test_only_its_users_solver_notes_an_order_and_another_users_id_is_no_repeat():
    cluster = shop()
    strangers = [order() | {"user": f"stranger {n}", "items": []} for n in range(20)]
    cluster.send(event("click", QUERIES[1]), *strangers, order())
    assert sales(cluster) == [("o", QUERIES[1])]
    assert sum(len(cluster.agents["solver", at].attribution.order_ids) for at in range(3)) == 21


def test_orders_that_anyone_could_send_leave_room_for_the_shops(monkeypatch):
    monkeypatch.setattr(orders, "MAX_WAITING_ITEMS", 20)
    cluster = shop()
    cluster.send(*(order(f"page {n}") | {"trusted": False} for n in range(3)), order("shop"))
    cluster.send(event("click", QUERIES[1]))
    assert cluster.codes() == ["overloaded"]
    assert [name for name, _ in sales(cluster)] == ["page 0", "page 1", "shop"]


@pytest.mark.parametrize("narrowed", ["advertiser", "placed"])
def test_a_clicks_seller_and_auction_time_reach_its_users_solver(narrowed):
    cluster = shop()
    wanted, rival = order(), SELLER | {"id": "b", "purchase": 1}
    if narrowed == "placed":
        wanted["placed"] = cluster.broker.now_us / SECOND
    else:
        wanted["items"][0]["advertiser"] = "a"
    cluster.wait(61)
    cluster.send(rival)
    cluster.send(query("later", user=USER))
    cluster.send(event("click", QUERIES[1]), event("click", "later", advertiser="b"))
    cluster.restore_all()
    cluster.send(wanted, order("any"))
    assert sorted(sales(cluster)) == [("any", "later"), ("o", QUERIES[1])]


def test_an_event_for_an_earlier_auction_of_its_query_id_bills_nothing():
    cluster = Cluster(deadline_us=0, window_us=10 * SECOND)
    cluster.send(advertiser("a"), query("q"))
    cluster.wait(20)
    cluster.send(query("q"))
    first, second = (each["id"] for each in cluster.written("allocation"))
    cluster.send(event("click", "q", allocation_id=first))
    assert (cluster.amounts(), cluster.codes()) == ([], ["late_event"])
    cluster.send(event("click", "q", allocation_id=second))
    assert (cluster.amounts(), cluster.codes()) == ([SECOND], ["late_event"])


def test_a_withdrawn_auction_bills_no_event_order_or_end_of_a_window():
    pipeline = Pipeline(Settings(outcomes=True))
    for message in SELLER, SELLER | {"id": "b"}, query("q", user=USER), event("click", "q"):
        pipeline.feed(json.dumps(message).encode())
    pipeline.withdraw("q")
    pipeline = Pipeline.restore(pipeline.snapshot(), Settings(outcomes=True))
    later = event("win", "q", slot=None), event("click", "q", slot=2), order()
    for message in *later, event("purchase", "q"):
        assert pipeline.feed(json.dumps(message).encode()) == []
    assert pipeline.finish() == []


@pytest.mark.parametrize("solvers", [0, 1, 3])
def test_the_clicks_and_orders_of_a_version_2_state_keep_their_meaning(solvers):
    """Ann and Bob each clicked a's ad at time 1000, and b's at 2000. Between, Ann ordered 1001."""
    pipeline = Pipeline.load(Path(__file__).with_name("orders-version-2.state"))
    item = {"product": "T", "amount": 50}
    messages = [
        {"id": "1001", "user": "ann", "items": [item]},
        {"id": "1", "user": "bob", "items": [item | {"advertiser": "c"}]},
        {"id": "2", "user": "bob", "items": [item], "placed": 900},
        {"id": "3", "user": "bob", "items": [item | {"advertiser": "a"}]},
        {"id": "1001", "user": "bob", "items": [item]},
    ]
    messages = [{"type": "order"} | each for each in messages]
    if solvers:
        cluster = Cluster(solvers=solvers, deadline_us=0, clock="message")
        cluster.adopt(*from_engine(pipeline, cluster.broker.layout))
        cluster.restore_all()
        cluster.send(*(each | {"time": 2000} for each in messages))
        cluster.wait(2)
        charges = cluster.written("charge")
    else:
        lines = [line for each in messages for line in pipeline.feed(json.dumps(each).encode())]
        charges = list(map(json.loads, lines))
    assert sorted(each["query_id"] for each in charges) == ["bob shelter", "bob tent"]
