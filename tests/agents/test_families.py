"""An order of one variant follows a click on another, as the catalogue stands when it arrives."""

import pytest

from agents import families
from agents.families import Families
from solver.inputs.messages import Product
from tests.agents.cluster import Cluster, event, query

ROW = {"text": "shoes", "product": "red", "formula": "Purchase", "bid": 8}
SELLER = {"type": "advertiser", "id": "a", "purchase": 0.5, "keywords": [ROW]}


def product(name, **fields):
    return {"type": "product", "id": name} | fields


def order(name):
    return {"type": "order", "id": name, "user": "u", "items": [{"product": name, "amount": 5}]}


def sold(cluster):
    return [each["order_id"] for each in cluster.written("outcome") if each["kind"] == "purchase"]


@pytest.fixture(params=[1, 3])
def cluster(request):
    cluster = Cluster(shards=2, solvers=request.param, deadline_us=0, outcomes=True)
    cluster.send(SELLER, *(product(name, parent="shoe") for name in ("red", "blue", "green")))
    cluster.send(query("q", user="u"))
    cluster.send(event("click", "q"))
    return cluster


def test_a_variant_and_the_parent_follow_the_click_and_bill_it_once(cluster):
    cluster.send(order("blue"), order("shoe"), order("hat"))
    cluster.wait(120)
    assert (sold(cluster), cluster.amounts()) == (["blue", "shoe"], [8_000_000])


def test_a_variant_that_has_left_follows_no_more(cluster):
    cluster.send(product("blue", parent=None), product("green", status="removed"))
    cluster.send(product("hat", parent="shoe"), product("hat", title="Hat"))
    cluster.send(order("blue"), order("green"), order("hat"))
    cluster.wait(120)
    assert sold(cluster) == ["hat"]


def test_families_and_stock_are_kept_through_a_resharding(cluster):
    cluster.send(product("red", available=False))
    cluster.reshard(3, 2, outcomes=True)
    cluster.send(order("blue"), query("out"))
    cluster.send(product("red", available=True))
    cluster.send(query("back"))
    cluster.wait(120)
    winners = {each["query_id"]: len(each["winners"]) for each in cluster.written("allocation")}
    assert (sold(cluster), winners) == (["blue"], {"q": 1, "out": 0, "back": 1})


def test_a_parent_of_too_many_has_no_family(monkeypatch):
    monkeypatch.setattr(families, "MAX_VARIANTS", 2)
    known = Families()
    for name in "ab":
        known.update(Product(name, parent="0"))
    assert known.relatives("a") == ["0", "b"]
    known.update(Product("c", parent="0"))
    assert known.relatives("a") == []
