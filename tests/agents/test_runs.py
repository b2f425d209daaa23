"""Agents that take runs of items in kernels write what they would the long way, item by item."""

import json
from collections import Counter
from random import Random

import msgspec
import pytest

from agents import snapshot
from streams import inbox
from tests.agents.cluster import SECOND, Cluster, advertiser

TEXTS = ["shoes", "red shoes", "boots", "a" * 40]
RARE = [{"user": "u"}, {"explain": ["ad0"]}, {"gaps": False}, {"text": "Shoes!"}, {"slots": 0}]
ODD_SETTINGS = [{"floor_micros": 70_000}, {"window_us": 9 * SECOND}, {"clock": "message"}]


def draw_query(random, id):
    terms = {"slots": random.randint(1, 3), "pricing": random.choice(["gsp", "vcg", "first"])}
    terms["floor"] = random.choice([0, 0.0002, 0.3, 5000])
    query = {"type": "query", "id": id, "text": random.choice(TEXTS)}
    query |= {name: value for name, value in terms.items() if random.random() < 0.5}
    return query | (random.choice(RARE) if random.random() < 0.02 else {})


def draw_event(random, id, pages):
    event = {"type": "win" if random.random() < 0.85 else "click", "query_id": id}
    if pages and random.random() < 0.1:
        page = random.choice(pages)
        event["allocation_id"] = page["id"]
        event["query_id"] = page["query_id"] if random.random() < 0.8 else id
    return event | random.choice([{}, {}, {"slot": 1}, {"slot": 3}, {"advertiser": "ad1"}])


def publish_some(cluster, random, ids):
    """Now and then an id is used twice, or an event comes before its query."""
    records = map(json.loads, cluster.broker.outputs())
    pages = [record for record in records if record["type"] == "allocation"]
    partition, of_queries = random.randrange(2), random.random() < 0.6 or not ids
    for _ in range(random.randint(1, 12)):
        is_new = random.random() < (0.98 if of_queries else 0.02) or not ids
        id = f"q{len(ids)}".ljust(40 * (len(ids) % 7 == 0), "x") if is_new else random.choice(ids)
        ids += [id] * (is_new and of_queries)
        message = draw_query(random, id) if of_queries else draw_event(random, id, pages)
        cluster.publish(message, partition=partition)


def state_of(agent, role, index):
    with snapshot.read(agent.snapshot(0), role, index, agent.layout.generation) as contents:
        return list(contents.rest(msgspec.msgpack.Decoder()))


def play(seed, runs):
    """All that was written, and the agents' snapshots on the way."""
    random, ids, snapshots = Random(seed), [], []
    settings = {"window_us": 20 * SECOND, "history": seed % 2 == 1, "outcomes": seed % 3 == 1}
    settings |= {"deadline_us": SECOND * (seed % 4 > 1), "stale_after_us": 2 * SECOND * (seed == 6)}
    cluster = Cluster(1 + (seed % 5 == 4), 1 + (seed % 3 == 2), 2, runs=runs, **settings)
    formulas = ["Click", "Slot1", "Click", "NOT Click"]
    cluster.send(*(advertiser(f"ad{n}", 1 + n, f, budget=60) for n, f in enumerate(formulas)))
    for _ in range(500):
        chance = random.random()
        cluster.broker.now_us += random.choice([0, 0, 1000, SECOND // 2])
        if chance < 0.2:
            publish_some(cluster, random, ids)
        elif chance < 0.975:
            cluster.step(random.choice([*cluster.inputs, *cluster.agents, *cluster.agents]), 9)
        elif chance < 0.99:
            snapshots += [state_of(agent, *source) for source, agent in cluster.agents.items()]
        elif chance < 0.997:
            cluster.restart_routers(**settings | random.choice([{}, *ODD_SETTINGS]))
        else:
            cluster.reshard(1, random.randint(1, 2), **settings)
    cluster.wait(100)
    cluster.wait(100)
    inboxes = [cluster.broker.logs[source].records for source in cluster.agents]
    passed = [[inbox.decode(value) for _, value, _ in records] for records in inboxes]
    counts = [(agent.items, agent.reader.repeats) for agent in cluster.agents.values()]
    return cluster.broker.outputs(), passed, snapshots, counts


@pytest.mark.parametrize("seed", range(24))
def test_runs_change_no_output_item_or_snapshot(seed, monkeypatch):
    taken, between_runs = Counter(), inbox.between_runs

    def counting(items, take_run):
        def take(first, rest):
            count, size = take_run(first, rest)
            taken[type(take_run.__self__).__name__, type(first).__name__] += count
            return count, size

        return between_runs(items, take)

    monkeypatch.setattr(inbox, "between_runs", counting)
    with_runs = play(seed, True)
    monkeypatch.setattr(inbox, "between_runs", lambda items, _: map(inbox.unpack, items))
    assert with_runs == play(seed, False)
    assert taken["Shard", "Ask"] > 20
    assert taken["Solver", "Notice"] > 0
    if seed % 5 < 4:
        assert taken["Solver", "Ask"] > 0
        assert taken["Solver", "Answer"] > 0


def test_a_backlog_of_usual_queries_and_wins_takes_no_long_way(monkeypatch):
    cluster = Cluster(deadline_us=0, pricing="first")
    cluster.send(advertiser("a", formula="Slot1"))
    cluster.publish(*({"type": "query", "id": f"q{n}", "text": "shoes"} for n in range(900)))
    for owner, long_way in (("Router", "_route"), ("Shard", "_answer"), ("Solver", "_open")):
        monkeypatch.delattr(f"agents.{owner.lower()}.{owner}.{long_way}")
    cluster.step(("queries", 0))
    cluster.step(("solver", 0))
    assert len(cluster.solver.pending) == 900
    cluster.publish(*({"type": "win", "query_id": f"q{n}"} for n in range(900)))
    for source in ("shard", "solver", "events", "solver"):
        cluster.step((source, 0))
    kinds = Counter(json.loads(output)["type"] for output in cluster.broker.outputs())
    assert kinds == {"allocation": 900, "charge": 900}
    assert len(cluster.solver.pending) == len(cluster.solver.events) == 0
