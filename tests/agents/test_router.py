import json

import pytest

from agents.router import DAMAGED, Router
from agents.settings import Layout, Settings
from streams import inbox
from streams.inbox import Envelope
from tests.agents.cluster import SECOND, Cluster, advertiser, event, name_on, query


def route(topic, *values, **settings):
    router = Router(Settings(**settings), Layout(2, 1, prefix="shop"), topic, 3, 4)
    return router.route([(10 + at, value, 5) for at, value in enumerate(values)], 6)


def test_a_reject_says_where_the_message_stood():
    [(code, value)] = route("queries", b'{"id": "q", "text": "a", "slots": 0}').rejects
    reject = json.loads(value)
    assert code == reject["code"] == "invalid_field"
    assert (reject["topic"], reject["partition"], reject["offset"]) == ("shop.queries", 3, 10)


@pytest.mark.parametrize(
    "value",
    [None, b"", b"\xff", b'{"id": "q", "time": "soon"}', b'"' + b"x" * 2_000_000 + b'"'],
    ids=["null", "empty", "binary", "two faults", "huge"],
)
def test_a_reject_is_small_and_the_same_under_any_settings(value):
    [reject] = route("queries", value).rejects
    assert route("queries", value, clock="message", slots=9).rejects == [reject]
    assert len(reject[1]) < 1000


@pytest.mark.parametrize(
    ("topic", "value", "ids"),
    [
        ("queries", b'{"id": "q", "slots": 0}', {"query_id": "q"}),
        ("queries", b'\0\0\0\0\7{"id": "q", "slots": 0}', {"query_id": "q"}),
        ("queries", b'{"id": 7}', {}),
        ("queries", b'{"id": "q"', {}),
        ("advertisers", b'{"id": "a", "budget": -1}', {"advertiser": "a"}),
        ("advertisers", b'{"type": "campaign", "id": "c", "advertiser": 1}', {"campaign": "c"}),
        (
            "advertisers",
            b'{"type": "deposit", "id": "d", "advertiser": "a"}',
            {"advertiser": "a", "deposit_id": "d"},
        ),
        ("events", b'{"type": "click", "query_id": "q", "id": "x"}', {"query_id": "q"}),
        ("events", b'{"type": "order", "id": "o", "user": "secret"}', {"order_id": "o"}),
        (
            "events",
            b'{"type": "return", "id": "r", "order_id": "o"}',
            {"order_id": "o", "return_id": "r"},
        ),
    ],
)
def test_a_reject_has_the_ids_that_can_be_read(topic, value, ids):
    [(_, reject)] = route(topic, value).rejects
    place = {"type", "code", "reason", "id", "topic", "partition", "offset"}
    assert {name: id for name, id in json.loads(reject).items() if name not in place} == ids


@pytest.mark.parametrize(
    ("key", "field", "kept"),
    [("é".encode(), "é", True), (b"\xff", None, True), (b"x" * 1025, None, False)],
)
def test_a_reject_has_the_records_key(key, field, kept):
    router = Router(Settings(), Layout(), "queries", 0, 1)
    outgoing = router.route([(4, b"{}", 5), (5, b"{}", 5)], 6, envelopes={5: Envelope(key, b"t")})
    (_, first), (_, second) = outgoing.rejects
    assert (json.loads(first).get("key"), json.loads(second).get("key")) == (None, field)
    assert outgoing.envelopes == {second: Envelope(key if kept else None, b"t")}


def test_a_record_that_kafka_cannot_give_is_rejected_as_damaged():
    (_, damaged), (_, lookalike) = route("queries", DAMAGED, b"damaged").rejects
    assert b"damaged on the broker" in damaged and b"not valid JSON" in lookalike


@pytest.mark.parametrize(("history", "search"), [(True, "Café, BOOTS"), (False, "")])
def test_a_solver_gets_a_querys_text_only_for_the_history(history, search):
    value = json.dumps(query("q", text="Café, BOOTS")).encode()
    [(_, batch)] = route("queries", value, history=history).solvers
    [ask] = inbox.decode(batch).items
    assert (ask.query.text, ask.query.search) == ("", search)


def test_a_large_fetch_is_cut_into_batches_that_follow_each_other():
    values = [json.dumps(query(f"q{number}")).encode() for number in range(2000)]
    batches = [inbox.decode(value) for _, value in route("queries", *values).solvers]
    assert len(batches) > 2
    assert [batch.start for batch in batches] == [0] + [batch.end for batch in batches[:-1]]
    assert [item.offset for batch in batches for item in batch.items] == list(range(10, 2010))


def test_a_message_that_outgrows_a_record_is_passed_on_in_pieces():
    rows = [{"text": f"w{number}", "bid": 1, "click": [0] * 40 + [1]} for number in range(4000)]
    cluster = Cluster()
    cluster.send(advertiser("a", keywords=rows), query("q", text="w3999", slots=41))
    sizes = [len(value) for _, value, _ in cluster.broker.logs["shard", 0].records]
    assert max(sizes) < 1_000_000 < sum(sizes)
    assert cluster.winners() == [["a"]]


def test_a_replay_with_other_defaults_changes_nothing():
    cluster = Cluster(slots=1)
    cluster.send(advertiser("a", 2), advertiser("b"), query("q"), event("click", "q"))
    before = cluster.broker.outputs()
    cluster.restart_routers(slots=2, clock="message", window_us=SECOND)
    cluster.settle()
    assert cluster.broker.outputs() == before
    assert (cluster.winners(), cluster.amounts()) == ([["a"]], [2_000_000])


@pytest.mark.parametrize(
    ("reached", "complete", "winners"),
    [
        ([("solver", 0)], True, 2),
        ([("shard", 0), ("shard", 1)], True, 1),
        ([("shard", 0)], False, 1),
    ],
)
def test_a_query_routed_twice_with_other_defaults_gets_one_allocation(reached, complete, winners):
    cluster = Cluster(shards=2, slots=1, deadline_us=0)
    cluster.send(advertiser(name_on(0, 2)), advertiser(name_on(1, 2)))
    cluster.publish(query("q"))
    cluster.step(("queries", 0), only=reached)
    cluster.restart_routers(slots=2, deadline_us=0)
    cluster.settle()
    [allocation] = cluster.written("allocation")
    assert (allocation["complete"], len(allocation["winners"])) == (complete, winners)


@pytest.mark.parametrize("reached", [("shard", 0), ("solver", 0)])
@pytest.mark.parametrize("clocks", [("arrival", "message"), ("message", "arrival")])
def test_a_time_that_only_one_clock_refuses_has_one_outcome(clocks, reached):
    cluster = Cluster(clock=clocks[0], deadline_us=0)
    cluster.publish(query("q", time="soon"))
    cluster.step(("queries", 0), only=[reached, ("rejects", 0)])
    cluster.restart_routers(clock=clocks[1], deadline_us=0)
    cluster.settle()
    assert len(cluster.broker.outputs()) == 1


def test_a_write_that_failed_is_not_hidden_by_a_later_one():
    cluster = Cluster()
    cluster.publish(query("lost"), query("next"))
    cluster.step(("queries", 0), most=1, only=[])
    cluster.settle()
    cluster.restart_routers()
    cluster.settle()
    assert [each["query_id"] for each in cluster.written("allocation")] == ["lost", "next"]


@pytest.mark.parametrize(
    ("waited", "backlog", "stale"), [(3, 0, True), (1, 2, True), (1, 0, False)]
)
def test_a_stale_query_costs_the_shards_nothing(waited, backlog, stale):
    cluster = Cluster(stale_after_us=2 * SECOND)
    cluster.send(advertiser("a"))
    cluster.publish(query("q"))
    cluster.broker.now_us += waited * SECOND
    cluster.step(("queries", 0), backlog_us=backlog * SECOND)
    cluster.settle()
    [allocation] = cluster.written("allocation")
    assert allocation["complete"] == bool(allocation["winners"]) == (not stale)
    assert cluster.agents["shard", 0].queries == (not stale)


@pytest.mark.parametrize(("max_ahead_us", "codes"), [(60 * 10**6, ["invalid_field"] * 4), (0, [])])
def test_a_time_too_far_ahead_is_rejected_and_moves_no_clock(max_ahead_us, codes):
    cluster = Cluster(replicas=2, clock="message", max_ahead_us=max_ahead_us)
    now = cluster.broker.now_us / 1e6
    cluster.send(advertiser("a", time=now), query("q", time=now + 60), event("click", "q"))
    refund = {"type": "refund", "id": "r", "advertiser": "a", "amount": 1}
    wrong = [advertiser("b"), refund, query("later"), event("win", "q")]
    cluster.send(*(message | {"time": now + 61} for message in wrong))
    assert cluster.codes() == codes
    assert cluster.agents["shard", 0].now_us == round((now + 60 + (not codes)) * 1e6)
