"""Returns on the logs, through outages, snapshots and resharding, and in a server's pipeline."""

import json
import random

import pytest

from agents import stored_orders
from agents.embedded import Pipeline
from agents.settings import Settings
from streams.messages import decode
from tests.agents.cluster import SECOND, event, query
from tests.agents.test_orders import (
    ATTRIBUTION,
    QUERIES,
    SELLER,
    SETTINGS,
    USER,
    billed,
    order,
    revenue,
    shop,
)

AD = QUERIES[1]
CREDITED = [(AD, 8), (AD, -8)]


def sent_back(name="r", order_id="o", amount=None):
    items = None if amount is None else [{"product": "P", "amount": amount}]
    return {"type": "return", "id": name, "order_id": order_id, "user": USER, "items": items}


def returned(cluster):
    told = [each for each in cluster.written("outcome") if each["kind"] == "return"]
    return [(each["return_id"], each["ads"][0]["revenue_micros"] // 10**6) for each in told]


def pass_seconds(cluster, count=3):
    for _ in range(count):
        cluster.wait(1.1)


@pytest.mark.parametrize("solvers", [1, 3])
def test_revenue_comes_off_in_parts_the_last_is_credited_and_all_is_then_forgotten(solvers):
    cluster = shop(solvers)
    cluster.send(event("click", AD), order())
    for message in sent_back(amount=20), sent_back(amount=20):
        cluster.send(message)
        pass_seconds(cluster)
        cluster.restore_all()
    assert (billed(cluster), revenue(cluster)) == ([(AD, 8)], 30)
    cluster.send(sent_back("rest"), sent_back("more"))
    pass_seconds(cluster)
    assert (billed(cluster), revenue(cluster)) == (CREDITED, 0)
    assert (returned(cluster), cluster.codes()) == ([("r", -20), ("rest", -30)], [])
    cluster.wait(2 * ATTRIBUTION)
    pass_seconds(cluster)
    for at in range(solvers):
        solver = cluster.agents["solver", at]
        assert stored_orders.freeze(solver.auctioneer, solver.attribution) == []


@pytest.mark.parametrize(("seconds", "expected"), [(59, CREDITED), (61, [(AD, 8)])])
def test_a_return_waits_a_minute_for_its_order_which_waits_for_its_click(seconds, expected):
    cluster = shop()
    cluster.send(sent_back())
    cluster.wait(seconds)
    cluster.restore_all()
    cluster.send(order())
    cluster.wait(59)
    cluster.send(event("click", AD))
    pass_seconds(cluster)
    assert billed(cluster) == expected


def test_an_early_return_sees_all_the_lines_of_its_order_at_once():
    cluster = shop()
    lines = [{"product": "P", "amount": 50}] * 2
    cluster.send(event("click", AD), sent_back(amount=50), order() | {"items": lines})
    pass_seconds(cluster)
    assert (billed(cluster), revenue(cluster)) == ([(AD, 8)], 50)


@pytest.mark.parametrize("down", [("solver", 0), ("solver", 1), ("solver", 2), ("events", 0)])
def test_a_return_that_an_outage_holds_up_past_its_window_still_counts(down):
    cluster = shop()
    cluster.send(event("click", AD), order())
    cluster.wait(ATTRIBUTION - 10)
    cluster.down.add(down)
    cluster.send(sent_back())
    cluster.wait(3 * ATTRIBUTION)
    pass_seconds(cluster)
    cluster.down.clear()
    pass_seconds(cluster)
    assert billed(cluster) == CREDITED


@pytest.mark.parametrize("solvers", [1, 2, 5])
def test_resharding_keeps_traced_items_sold_ads_waiting_returns_and_their_ids(solvers):
    cluster = shop()
    cluster.send(event("click", AD), order(), sent_back(amount=20), sent_back("early", "later"))
    pass_seconds(cluster)
    cluster.reshard(2, solvers, **SETTINGS)
    cluster.send(sent_back(amount=20), order("later", 7), sent_back("rest"))
    pass_seconds(cluster)
    assert returned(cluster) == [("r", -20), ("early", -7), ("rest", -30)]
    assert (billed(cluster), revenue(cluster)) == (CREDITED, 0)


def shopping(rng):
    """Seconds to pass, and a message. Clicks, orders and returns come in any order."""
    for number in range(25):
        name, amount = f"o{rng.randrange(5)}", rng.choice([0, 20, 50])
        choices = [
            event("click", rng.choice(QUERIES)),
            order(name, amount),
            sent_back(f"r{number}", name, rng.choice([None, amount])),
        ]
        yield rng.choice([0.001, 2, 25]), rng.choices(choices, [1, 3, 3])[0]


def told(records):
    """All that orders and returns have caused, by ad."""
    found = []
    for each in records:
        if "order_id" in each:
            what = each["order_id"], each.get("return_id", ""), each["ads"][0]["revenue_micros"]
            found.append((each["query_id"], *what))
        elif each["type"] == "charge":
            found.append((each["query_id"], "", "", each["amount_micros"]))
    return sorted(found, key=lambda each: (each[0], not each[1]))


@pytest.mark.parametrize("seed", range(12))
def test_no_outage_or_restart_makes_solvers_differ_from_a_server(seed):
    rng, cluster = random.Random(seed), shop()
    settings = Settings(**SETTINGS)
    server, records = Pipeline(settings), []

    def serve(message):
        records.extend(server.advance(cluster.broker.now_us))
        server.apply(decode(json.dumps(message).encode())[0], server.now_us, records, waits=True)

    for message in SELLER, *(query(name, user=USER) for name in QUERIES):
        serve(message)
    for seconds, message in shopping(rng):
        if rng.random() < 0.2:
            cluster.down = {rng.choice([*cluster.agents, ("events", 0), None])}
            cluster.restore_all()
            server = Pipeline.restore(server.snapshot(), settings)
        cluster.broker.now_us += round(seconds * SECOND)
        serve(message)
        cluster.send(message)
    cluster.down.clear()
    pass_seconds(cluster)
    written = cluster.written("charge") + cluster.written("outcome")
    assert told(written) == told(map(json.loads, records))


def test_a_repeat_is_credited_and_taken_back_on_any_solver():
    cluster = shop(repeat_click_us=60 * SECOND)
    cluster.send(SELLER | {"keywords": [{"text": "shoes", "bid": 1}]})
    cluster.send(query("first", user=USER), query("again", user=USER))
    cluster.send(event("click", "first"))
    cluster.send(event("click", "again", user="made up", trusted=False))
    pass_seconds(cluster)
    assert billed(cluster) == [("first", 1), ("again", 1), ("again", -1)]
    click, repeat = cluster.written("outcome")[-2:]
    assert repeat == click | {"id": click["id"][:-5] + "repeat_click", "kind": "repeat_click"}
