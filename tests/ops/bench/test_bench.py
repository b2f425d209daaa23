"""The benchmarks measure the right thing and report it truly. No test here looks at a time."""

import itertools
import json
import re

import msgspec
import numpy as np
import pytest

from ops.bench import capacity, plots, results, tables, targets
from ops.bench.__main__ import PAGES, PUBLISHED
from ops.bench.paper import baselines, revenue
from ops.bench.paper.audit import audit, sample
from ops.bench.paper.cores import Cores
from ops.bench.units import duration, figure
from slotwise.simulator import build_workload

SOLVERS = ["scipy_matching", "scipy_maximize", "reduced_graph", "simplex", "lapjv", "min_cost_flow"]


@pytest.mark.parametrize("name", SOLVERS)
def test_every_baseline_finds_the_optimum(name):
    weights = np.random.default_rng(5).random((3, 7))
    best = max(weights[range(3), ads].sum() for ads in itertools.permutations(range(7), 3))
    assert getattr(baselines, name)(weights)() == pytest.approx(best, abs=1e-5)


def played(name, auctions, **options):
    cores = Cores(build_workload(name, 300, **options))
    cores.load()
    assert cores.play(auctions)["auctions"] == auctions
    return cores


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "auctions", "options"),
    [
        ("paper", 1000, {"update_every": 4, "rate": 30}),
        ("churn", 1000, {"update_every": 4}),
        ("ramp", 300, {"rate": 0.002}),
        ("equal", 5, {}),
        ("heavy", 2, {}),
    ],
)
def test_the_engine_reaches_the_models_optimum_in_every_auction(name, auctions, options):
    cores = played(name, auctions, **options)
    plan = {"scipy": (baselines.scipy_matching, set(range(auctions)))}
    assert audit(cores.workload, cores.history, plan).keys() == {"scipy"}


def test_the_audit_catches_an_allocation_that_is_a_cent_short():
    cores = played("fixed", 1)
    allocation = msgspec.json.decode(cores.history[1])
    allocation["expected_value"] -= 0.01
    cores.history[1] = msgspec.json.encode(allocation)
    with pytest.raises(AssertionError, match="query q1, against scipy"):
        audit(cores.workload, cores.history, {"scipy": (baselines.scipy_matching, {0})})


def test_a_sample_spans_its_range():
    assert sample(range(10, 21), 3) == {10, 15, 20}
    assert sample(range(10, 21), 1) == {20}


def test_ranking_is_the_textbook_auction():
    bids, slot_rates = np.array([4.0, 10.0, 2.0]), np.array([0.2, 0.1])
    value, paid = revenue.rank(np.outer(bids, slot_rates))
    assert (value, paid) == pytest.approx((10 * 0.2 + 4 * 0.1, 4 * 0.2 + 2 * 0.1))


def test_matching_is_ranking_when_rates_are_separable_and_is_worth_more_when_not():
    separable, *others = revenue.run(quick=True)["markets"].values()
    assert separable["matching_value"] == pytest.approx(separable["ranking_value"], abs=1e-5)
    assert separable["matching_gsp"] == pytest.approx(separable["ranking_gsp"], abs=1e-5)
    assert all(market["matching_value"] > market["ranking_value"] for market in others)


def test_a_target_is_judged_only_where_there_are_figures():
    def size(mean_us):
        return {"steady": {"mean_us": mean_us, "baseline_us": 9000.0}}

    (fast,) = targets.verdicts({"ramp": {"100000": size(180.0)}})
    assert (fast.value, fast.target, fast.met) == (50, 50, True)
    assert targets.verdicts({"churn": {"100000": size(20.0)}}) == []
    (growth,) = targets.verdicts({"churn": {"100000": size(20.0), "1000000": size(41.0)}})
    assert (growth.value, growth.met) == (2.05, False)


def test_a_part_that_runs_again_replaces_only_its_own_entry(tmp_path):
    for part, value in (("merge", 1), ("revenue", 2), ("merge", 3)):
        results.store(tmp_path, part, {"value": value}, quick=True, seconds=1)
    stored = json.loads((tmp_path / "results.json").read_text())
    assert {part: entry["value"] for part, entry in stored.items()} == {"merge": 3, "revenue": 2}


def test_the_docs_show_the_stored_results(tmp_path):
    copies = [tmp_path / page.name for page in PAGES]
    for page, copy in zip(PAGES, copies, strict=True):
        copy.write_text(page.read_text())
    tables.write(results.load(PUBLISHED), tmp_path, copies)
    assert [copy.read_text() for copy in copies] == [page.read_text() for page in PAGES]


@pytest.mark.slow
def test_every_plot_in_the_docs_is_drawn_from_the_stored_results(tmp_path):
    plots.draw(results.load(PUBLISHED), tmp_path)
    shown = re.findall(r"\(performance/(\w+\.png)\)", PAGES[0].read_text())
    assert {picture.name for picture in tmp_path.iterdir()} == set(shown)


def test_figures_have_three_digits_and_a_unit():
    assert [duration(us) for us in (9.456, 999.7, 12_340.0, 2e6)] == [
        "9.46 µs",
        "1 ms",
        "12.3 ms",
        "2 s",
    ]
    assert [figure(value) for value in (1234, 1234.5, 0.01234)] == ["1,234", "1,230", "0.012"]


def test_a_new_part_brings_its_own_tables_and_targets(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("<!-- table: sizes -->\nstale\n<!-- end -->")
    verdict = targets.Verdict("Large against small", 1.5, "at most", 2)
    figures = {"tables": {"sizes": [{"Rows": 1000}]}, "targets": [verdict._asdict()]}
    results.store(tmp_path, "new", figures, quick=True, seconds=1)
    tables.write(results.load(tmp_path), tmp_path, [page])
    assert page.read_text() == "<!-- table: sizes -->\n| Rows |\n| ---: |\n| 1,000 |\n<!-- end -->"
    assert targets.verdicts(results.load(tmp_path)) == [verdict]


def test_the_capacity_plan_of_round_costs():
    def layout(shards, replicas, all_shards_us, router_us, solver_us):
        times = {"all_shards_us": all_shards_us, "router_us": router_us, "solver_us": solver_us}
        return {"shards": shards, "replicas": replicas, "shard_bytes": 1e9, **times}

    layouts = [layout(1, 1, 220, 25, 50), layout(4, 1, 450, 40, 80), layout(1, 4, 280, 25, 50)]
    assert capacity.Costs.of(layouts) == (200, 20, 25, 5, 50, 10)
    figures = {
        "retail": {"100000": {"steady": {"shortlist_bytes": 900, "allocation_bytes": 900}}},
        "replicas": {"advertisers": 100_000, "backlog": layouts},
    }
    *_, million = capacity.plan(figures)
    assert million == {
        "Advertisers": 1_000_000,
        "Queries a second": 20_000,
        "Shards": 10,
        "Replicas": 20,  # 4 s of queries in each second, on copies with 0.21 s to spare.
        "Routers": 6,
        "Solvers": 12,
        "Cores": 218,
        "Shard memory": "200 GB",
        "To inboxes": "200 MB/s",
        "To public topics": "20 MB/s",
    }
