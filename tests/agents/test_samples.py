"""Stored data from released formats must stay readable, and go on to give the same results.

The files in samples/ are never changed. A new format version gets a folder of its own, written by
`python -m tests.agents.test_samples tests/agents/samples/vN`.
"""

import json
import sys
from pathlib import Path

import pytest

from agents import snapshot
from agents.embedded import Pipeline
from agents.settings import Settings
from streams import inbox
from tests.agents.cluster import Cluster, advertiser, event, query
from tests.agents.test_money import rest

SAMPLES = Path(__file__).parent / "samples"
VERSIONS = sorted(SAMPLES.glob("v*"))
NOW = 1_790_000_000
CLIMB = """CREATE TRIGGER climb AFTER INSERT ON Query {
  SET step = step + 1;
  UPDATE Keywords SET bid = bid + step WHERE relevance > 0;
  UPDATE Bids SET value = (SELECT SUM(K.bid) FROM Keywords K WHERE K.relevance > 0);
}"""
ROW = {"text": "hats", "match": "exact", "formula": "Heavy1", "bid": 1, "maxbid": 2, "value": 3}
BEFORE = [
    advertiser("a", 1, budget=10, program=CLIMB, params={"step": 0, "name": "é"}, time=NOW),
    advertiser("b", 0.5, "Shown AND NOT Click", daily_budget=9, timezone="Europe/Vienna"),
    {
        "type": "advertiser",
        "id": "c",
        "status": "paused",
        "heavyweight": True,
        "click": [0.5, 0.25],
        "purchase": 0.1,
        "purchase_without_click": [0.01],
        "click_when": [{"when": "Heavy2", "factor": 0.5}],
        "purchase_when": [{"when": "Slot1", "factor": 2}],
        "remove_keywords": [{"text": "caps", "match": "broad", "formula": "Click"}],
        "set_keywords": [ROW | {"roi": 2, "click": 0.3, "purchase": [0.2]}],
        "negative_keywords": [{"text": "free", "match": "phrase"}],
        "strategy": "equalize_roi",
        "params": {"targetSpendRate": 0.5},
    },
    query("q1", slots=2, explain=["c"], context={"device": "phone"}, floor=0.01),
    query("q2", slots=2, keywords={"shoes": 1}),
    event("click", "q1"),
    event("win", "q2", slot=None, advertiser="b"),
]
AFTER = [query("q3", slots=2), event("click", "q1"), event("click", "q2"), event("click", "q3")]
# a bids 2, 4 and 7, which is 3 past its budget. b's ad is never clicked.
AMOUNTS_AFTER = [-3_000_000, 500_000, 4_000_000, 7_000_000]


# What version 2 added. It has words and advertisers of its own, and leaves the amounts above alone.
TENT = {"text": "men's tent", "product": "T", "formula": "Purchase", "bid": 8}
REFUND = {"type": "refund", "id": "r", "advertiser": "seller", "amount": 1}
ORDER = {"type": "order", "id": "o", "user": 7, "items": [{"product": "T", "amount": 50}]}
SHOP_BEFORE = [
    {"type": "advertiser", "id": "seller", "budget": 17, "purchase": 0.5, "keywords": [TENT]},
    {"type": "advertiser", "id": "later", "start": "2999-01-01", "strategy": "pace_budget"},
    {"type": "rates", "advertiser": "seller", "click": [0.25]},
    *(query(f"s{user}", text="men's tent", user=user) for user in (7, 8, 9)),
    *(event("click", f"s{user}") for user in (7, 8)),
    ORDER,
    REFUND,
]
SHOP_AFTER = [ORDER, REFUND, ORDER | {"id": "p", "user": 8}, event("click", "s9")]
SHOP_AFTER += [ORDER | {"id": "q", "user": 9}]
SHOP_AMOUNTS_AFTER = [8_000_000, 8_000_000, -6_000_000]
SHOPS = VERSIONS[1:]

# What version 3 added. User 7 has bought, and clicked again; 8 has bought and returned a part.
MALL = {"repeat_click_us": 3_600_000_000}
ROWS = [TENT | {"formula": "Click", "bid": 1}, TENT | {"formula": "Click AND Purchase"}]
DEPOSIT = {"type": "deposit", "id": "d", "advertiser": "seller", "amount": 30}
RETURN = {"type": "return", "id": "r", "order_id": "o", "user": 8, "items": ORDER["items"]}
MALL_BEFORE = [
    {"type": "advertiser", "id": "seller", "prepaid": True, "purchase": 0.5},
    {"type": "campaign", "advertiser": "seller", "id": "c", "name": "Tents", "keywords": ROWS},
    DEPOSIT,
    *(query(f"m{at}", text="men's tent", user=user) for at, user in enumerate([7, 8, 7, 7])),
    *(event("click", name) for name in ("m0", "m1")),
    ORDER,
    ORDER | {"user": 8, "items": [{"product": "T", "amount": 100}]},
    event("click", "m2"),
    RETURN,
]
MALL_AFTER = [DEPOSIT, RETURN, RETURN | {"id": "s"}, ORDER | {"id": "p"}, event("click", "m3")]
MALL_AFTER += [RETURN | {"user": 7}, DEPOSIT | {"id": "e", "amount": -28.000001}]
MALL_AFTER += [DEPOSIT | {"id": "e", "amount": -28}]
MALL_AMOUNTS_AFTER = [-8_000_000, 8_000_000, -8_000_000, 1_000_000, -1_000_000, -8_000_000]
MALLS = VERSIONS[2:]


def write_market(folder, name, messages, **settings):
    pipeline = Pipeline(Settings(learn=True, **settings))
    cluster = Cluster(solvers=2, replicas=2, deadline_us=0, outcomes=True, **settings)
    for message in messages:
        pipeline.feed(json.dumps(message | {"time": NOW}).encode())
        cluster.send(message)
    pipeline.save(folder / f"{name}-engine.snapshot")
    for (role, at), agent in cluster.agents.items():
        snapshot.save(
            folder / f"{name}-{role}-{at}.snapshot", agent.snapshot(cluster.positions[role, at])
        )
        values = [value for _, value, _ in cluster.broker.logs[role, at].records]
        snapshot.save(folder / f"{name}-{role}-{at}.inbox", values)


def load_agent(cluster, source, stem, from_snapshots):
    with stem.with_suffix(".inbox").open("rb") as file:
        for value in inbox.FORMAT.frames(file):
            cluster.broker.append(source, value)
    if from_snapshots:
        chunks, kind = list(snapshot.load(stem.with_suffix(".snapshot"))), cluster.agents[source]
        cluster.agents[source] = kind.restore(cluster.broker.layout, source[1], chunks)
        cluster.positions[source] = snapshot.describe(chunks[0]).offset


def write_samples(folder):
    folder.mkdir(parents=True)
    write_market(folder, "shop", SHOP_BEFORE)
    write_market(folder, "mall", MALL_BEFORE, **MALL)
    pipeline = Pipeline()
    for message in BEFORE:
        pipeline.feed(json.dumps(message).encode())
    pipeline.save(folder / "engine.snapshot")
    cluster = Cluster(deadline_us=0)
    cluster.send(*BEFORE)
    cluster.down.add(("shard", 0))
    cluster.send(query("pending", text="none"), event("win", "pending"), event("win", "early"))
    for (role, _), agent in cluster.agents.items():
        snapshot.save(folder / f"{role}.snapshot", agent.snapshot(cluster.positions[role, 0]))
        values = [value for _, value, _ in cluster.broker.logs[role, 0].records]
        values += map(inbox.encode, [inbox.Fence(0), inbox.Piece(bytes(16), 0, 2, b"half")])
        snapshot.save(folder / f"{role}.inbox", values)


def test_the_current_versions_have_samples():
    newest = max(inbox.FORMAT.version, snapshot.FORMAT.version)
    assert SAMPLES / f"v{newest}" in VERSIONS


@pytest.mark.parametrize("shards", [1, 3])
@pytest.mark.parametrize("folder", VERSIONS, ids=lambda folder: folder.name)
def test_a_state_file_resumes(folder, shards):
    pipeline = Pipeline.load(folder / "engine.snapshot", shards=shards)
    records = [line for message in AFTER for line in pipeline.feed(json.dumps(message).encode())]
    charges = [json.loads(line) for line in records[1:] + pipeline.finish()]
    assert sorted(charge["amount_micros"] for charge in charges) == AMOUNTS_AFTER


@pytest.mark.parametrize("from_snapshots", [True, False])
@pytest.mark.parametrize("folder", VERSIONS, ids=lambda folder: folder.name)
def test_agents_carry_on_from_their_snapshots_or_inboxes(folder, from_snapshots):
    cluster = Cluster(deadline_us=0)
    for role in "shard", "solver":
        load_agent(cluster, (role, 0), folder / role, from_snapshots)
    cluster.settle()
    before = len(cluster.amounts())
    for topic in ("queries", "events"):
        cluster.broker.append((topic, 0), None, skip=100)  # Past what the samples have routed.
    cluster.send(*AFTER)
    cluster.wait(1802)
    assert sorted(cluster.amounts()[before:]) == AMOUNTS_AFTER
    assert cluster.winners()[-2:] == [[], ["a", "b"]]
    assert sorted(cluster.codes()) == ["malformed", "malformed", "no_winner", "unknown_query"]


@pytest.mark.parametrize("learn", [False, True])
@pytest.mark.parametrize("folder", SHOPS, ids=lambda folder: folder.name)
def test_a_shops_state_file_keeps_its_clicks_orders_and_refunds(folder, learn):
    pipeline = Pipeline.load(folder / "shop-engine.snapshot", Settings(learn=learn), shards=2)
    lines = [line for each in SHOP_AFTER for line in pipeline.feed(json.dumps(each).encode())]
    assert [json.loads(line)["amount_micros"] for line in lines] == SHOP_AMOUNTS_AFTER
    assert pipeline.describe("seller").state.update.click_rate == [0.25]
    assert pipeline.describe("later").status == "not_started"


def carry_on(folder, name, from_snapshots, messages, **settings):
    """The amounts that a market's replicas and solvers go on to write, and their rejects' codes."""
    cluster = Cluster(solvers=2, replicas=2, deadline_us=0, **settings)
    for role, at in list(cluster.agents):
        load_agent(cluster, (role, at), folder / f"{name}-{role}-{at}", from_snapshots)
    for source in cluster.inputs:
        cluster.broker.append(source, None, skip=100)
    rest(cluster)
    before = len(cluster.amounts())
    for message in messages:
        cluster.send(message)
        rest(cluster)
    return cluster.amounts()[before:], [code for code in cluster.codes() if code != "malformed"]


@pytest.mark.parametrize("from_snapshots", [True, False])
@pytest.mark.parametrize("folder", SHOPS, ids=lambda folder: folder.name)
def test_a_shops_replicas_and_solvers_carry_on(folder, from_snapshots):
    assert carry_on(folder, "shop", from_snapshots, SHOP_AFTER) == (SHOP_AMOUNTS_AFTER, [])


@pytest.mark.parametrize("folder", MALLS, ids=lambda folder: folder.name)
def test_a_malls_state_file_keeps_its_wallet_repeats_and_returns(folder):
    pipeline = Pipeline.load(folder / "mall-engine.snapshot", Settings(**MALL), shards=2)
    lines = [line for each in MALL_AFTER for line in pipeline.feed(json.dumps(each).encode())]
    *records, reject = map(json.loads, lines)
    assert [record["amount_micros"] for record in records] == MALL_AMOUNTS_AFTER
    assert {record["campaign"] for record in records} == {"c"}
    assert reject["code"] == "insufficient_balance"


@pytest.mark.parametrize("from_snapshots", [True, False])
@pytest.mark.parametrize("folder", MALLS, ids=lambda folder: folder.name)
def test_a_malls_replicas_and_solvers_carry_on(folder, from_snapshots):
    written = carry_on(folder, "mall", from_snapshots, MALL_AFTER, **MALL)
    assert written == (MALL_AMOUNTS_AFTER, ["insufficient_balance"])


if __name__ == "__main__":
    write_samples(Path(sys.argv[1]))
