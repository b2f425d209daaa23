"""What a server needs of a market, in one process and on the logs."""

import json

import pytest

from agents.embedded import Pipeline
from agents.reshard import from_engine
from agents.settings import Layout
from solver.inputs.messages import Refusal
from streams.inquiries import Inquiry, encode, merge_found, read_reply
from streams.messages import decode
from tests.agents.cluster import SECOND, Cluster, advertiser, event, query
from tests.agents.test_orders import SELLER, USER, order

RISING = """CREATE TRIGGER up AFTER INSERT ON Query {
  UPDATE Keywords SET bid = bid + 1;
  UPDATE Bids SET value = (SELECT MAX(K.bid) FROM Keywords K); }"""
MARKET = [advertiser("shop", 1, program=RISING), *(advertiser(f"Shop {n}", 0.1) for n in range(5))]
TRIAL = query("q", slots=1, explain=["Shop 3"])


def apply(pipeline, at_us, *messages):
    records = pipeline.advance(at_us)
    for message in messages:
        decoded, _ = decode(json.dumps(message).encode(), timed=False)
        pipeline.apply(decoded, pipeline.now_us, records, waits=True)
    return list(map(json.loads, records))


def inquire(cluster, **fields):
    log = cluster.broker.logs["replies", 0].records
    before = len(log)
    cluster.broker.append(("queries", 0), encode(Inquiry("asked", **fields)))
    cluster.settle()
    replies = [read_reply(value) for _, value, _ in log[before:]]
    assert [(each.id, each.parts) for each in replies] == [("asked", len(replies))] * len(replies)
    return [json.loads(bytes(each.body)) for each in replies]


def without_id(allocation):
    return allocation | {"id": None}


@pytest.mark.parametrize("replicas", [1, 2])
def test_the_logs_answer_as_the_pipeline_does_and_a_trial_leaves_no_trace(replicas):
    cluster, pipeline = Cluster(shards=3, solvers=2, replicas=replicas), Pipeline(shards=2)
    now_us = cluster.broker.now_us
    cluster.send(*MARKET)
    apply(pipeline, now_us, *MARKET)
    tried = json.loads(pipeline.trial(json.dumps(TRIAL).encode()))
    assert inquire(cluster, trial=TRIAL) == inquire(cluster, trial=TRIAL) == [tried]
    account = json.loads(encode(pipeline.describe("shop")))
    assert inquire(cluster, advertiser="shop") == [account]
    assert inquire(cluster, advertiser="nobody") == [None]
    found = merge_found("shop", inquire(cluster, find="shop", limit=9), 9)
    assert found == pipeline.find("shop", 9) == ["shop", *(f"Shop {n}" for n in range(5))]

    assert cluster.broker.outputs() == []
    cluster.send(TRIAL)
    real = [*cluster.written("allocation"), *apply(pipeline, now_us, TRIAL)]
    assert list(map(without_id, real)) == [without_id(tried)] * 2
    assert tried["winners"][0]["prices"][0]["amount_micros"] == 2_000_000
    assert len(inquire(cluster, trial=TRIAL)) == 1 and cluster.codes() == []


def test_a_wrong_inquiry_is_rejected_like_any_record():
    cluster = Cluster()
    assert inquire(cluster, trial={"id": "q"}) == inquire(cluster, limit=0) == []
    assert cluster.codes() == ["unknown_type"] * 2


def test_a_page_of_an_account_is_cut_to_what_kafka_takes():
    cluster = Cluster()
    for first in 0, 400:
        rows = [{"text": f"{'x' * 2000}{n}"} for n in range(first, first + 400)]
        cluster.send({"type": "advertiser", "id": "a", "set_keywords": rows})
    [account] = inquire(cluster, advertiser="a", limit=800)
    assert (account["rows"], account["next"]) == (800, 399)


@pytest.mark.parametrize(("seconds", "amounts"), [(59, [8_000_000]), (61, [])])
def test_by_arrival_an_order_waits_a_minute_even_across_a_restart(seconds, amounts):
    pipeline = Pipeline()
    apply(pipeline, SECOND, SELLER, query("q", user=USER, time="soon"), order())
    pipeline = Pipeline.restore(pipeline.snapshot())
    charges = apply(pipeline, (1 + seconds) * SECOND, event("click", "q"))
    assert [charge["amount_micros"] for charge in charges] == amounts
    assert len(pipeline.advance(8 * 86_400 * SECOND)) == 1 - len(amounts)
    assert len(pipeline.attribution) == len(pipeline.attribution.last_clicks) == 0
    with pytest.raises(Refusal, match="query_id"):
        apply(pipeline, 0, event("click", "q"))


def test_a_market_moves_from_one_process_to_the_logs_with_all_that_is_open():
    cluster, pipeline = Cluster(), Pipeline(shards=2)
    refund = {"type": "refund", "id": "r", "advertiser": "a", "amount": 1}
    before = [SELLER | {"budget": 17}, *(query(f"q{n}", user=USER) for n in range(3))]
    before += [event("click", "q0"), order("first"), refund, event("click", "q1")]
    apply(pipeline, cluster.broker.now_us, *before)
    cluster.broker.now_us += SECOND
    cluster.broker.layout = layout = Layout(3, 2, generation=1, replicas=2)
    cluster.adopt(*from_engine(Pipeline.restore(pipeline.snapshot(), shards=2), layout))
    cluster.restore_all()
    cluster.restart_routers(deadline_us=0)
    for message in refund, order("first"), order("second"), event("purchase", "q2"):
        cluster.send(message)
    assert cluster.amounts() == [8_000_000, 8_000_000, -6_000_000]
