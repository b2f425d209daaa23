"""The workloads are what docs/performance.md says they are."""

import itertools
from collections import Counter

import msgspec
import numpy as np
import pytest

from slotwise.simulator import WORKLOADS, build_workload
from slotwise.simulator.workload import START
from streams.messages import decode


def messages(workload, queries=60):
    return [*workload.advertisers(), *workload.traffic(queries)]


@pytest.mark.parametrize("name", WORKLOADS)
def test_a_seed_decides_every_message_and_all_are_valid(name):
    workload = build_workload(name, 50, seed=3, update_every=5)
    traffic_first = list(workload.traffic(60))
    first = messages(workload)
    assert first[-len(traffic_first) :] == traffic_first
    assert first == messages(build_workload(name, 50, seed=3, update_every=5))
    assert first != messages(build_workload(name, 50, seed=4, update_every=5))
    times = [decode(msgspec.json.encode(message))[1] for message in first]
    assert times == sorted(times)
    assert (
        len({each["id"] for each in workload.advertisers() if each["type"] == "advertiser"}) == 50
    )


def test_updates_leave_the_queries_as_they_were():
    updated = list(build_workload("churn", 50, update_every=20).traffic(100))
    assert [m for m in updated if m["type"] == "query"] == list(
        build_workload("churn", 50).traffic(100)
    )
    assert [at for at, m in enumerate(updated) if m["type"] == "advertiser"] == [
        20,
        41,
        62,
        83,
        104,
    ]


def test_paper_is_the_papers_experiment():
    paper = build_workload("paper", 2000)
    for advertiser in paper.advertisers():
        rows = advertiser["keywords"]
        highest = max(row["value"] for row in rows)
        assert len(rows) == 10
        assert all(row["maxbid"] == row["value"] for row in rows)
        assert all(0 <= row["bid"] < max(row["value"], 1) for row in rows)
        assert 1 <= advertiser["params"]["targetSpendRate"] <= highest
    assert set(paper.values.ravel()) == set(range(51))
    edges = np.linspace(0.9, 0.1, 16)
    assert paper.clicks.max(axis=0) == pytest.approx(edges[:-1], abs=1e-3)
    assert paper.clicks.min(axis=0) == pytest.approx(edges[1:], abs=1e-3)
    queries = list(paper.traffic(1000))
    assert [query["time"] - START for query in queries] == list(range(1, 1001))
    searched = Counter((query["text"], query["slots"]) for query in queries)
    assert set(searched) == {(keyword, 15) for keyword in paper.keywords}
    assert min(searched.values()) > 70


def test_everyone_in_churn_values_its_one_keyword():
    churn = build_workload("churn", 5000)
    assert churn.values.shape == (5000, 1)
    assert churn.values.min() == 1
    assert list(churn.traffic(100))[-1]["time"] == START + 1


def test_equal_advertisers_differ_only_in_their_ids():
    first, *others = build_workload("equal", 20).advertisers()
    assert all(other | {"id": first["id"]} == first for other in others)


def test_heavy_has_its_shares_and_mentions_every_slot():
    advertisers = list(build_workload("heavy", 5000).advertisers())
    conditions = [rule["when"] for a in advertisers for rule in a.get("click_when", ())]
    formulas = [row["formula"] for a in advertisers for row in a["keywords"][1:]]
    assert sum("heavyweight" in a for a in advertisers) == pytest.approx(250, rel=0.15)
    assert len(conditions) + len(formulas) == pytest.approx(1000, rel=0.1)
    for slot in range(1, 9):
        assert f"Heavy{slot}" in conditions
        assert f"Click AND NOT (Heavy{slot})" in formulas


def test_retail_has_its_mix():
    retail = build_workload("retail", 3000)
    advertisers = list(retail.advertisers())
    kinds = Counter(a.get("strategy", "own" if "program" in a else "fixed") for a in advertisers)
    monotone = kinds["ramp"] + kinds["pace_budget"] + kinds["target_return"]
    shares = np.array([kinds["fixed"], kinds["equalize_roi"], monotone, kinds["own"]]) / 3000
    assert shares == pytest.approx([0.8, 0.15, 0.04, 0.01], rel=0.1, abs=0.008)
    on_formulas = sum(any("formula" in row for row in a["keywords"]) for a in advertisers)
    assert on_formulas == pytest.approx(240, rel=0.2)

    rows = [row for a in advertisers for row in a["keywords"]]
    assert all(len({row["text"] for row in a["keywords"]}) == 10 for a in advertisers)
    assert {row["match"] for row in rows} == {"exact", "phrase", "broad"}
    assert all(row["bid"] == round(row["bid"], 2) for row in rows)
    assert len(set(retail.catalog.keywords)) == 50_000
    assert {len(text.split()) for text in retail.catalog.keywords} == {1, 2, 3}

    traffic = list(retail.traffic(8000))
    queries = [message for message in traffic if message["type"] == "query"]
    assert len(traffic) - len(queries) == 400
    assert {query["slots"] for query in queries} == {4, 5, 6, 7, 8}
    assert {len(query["text"].split()) for query in queries} == {1, 2, 3, 4, 5}
    searched = Counter(query["text"] for query in queries)
    first, second = retail.catalog.keywords[:2]
    assert searched[first] / searched[second] == pytest.approx(2, rel=0.25)


def test_retail_shoppers_know_the_rates_that_an_advertiser_sent():
    retail = build_workload("retail", 60)
    for advertiser in retail.advertisers():
        click = advertiser.get("click", 0.05)
        in_slot_3 = click[2] if isinstance(click, list) else click / 3
        assert retail.odds(advertiser["id"], 3) == (in_slot_3, advertiser["purchase"], 0)


def test_a_market_is_streamed():
    retail = build_workload("retail", 10**12)
    assert len(list(itertools.islice(retail.advertisers(), 3))) == 3
    assert next(retail.traffic(id_prefix="run-"))["id"] == "run-1"
