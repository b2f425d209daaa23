"""The results as tables: in the docs, in tables.md beside the JSON, and on the terminal.

A page names a table between the lines `<!-- table: NAME -->` and `<!-- end -->`, and whatever
stands between them is replaced. A table whose parts have not run is empty.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.markdown import Markdown

from ops.bench import capacity
from ops.bench.results import Results, by_size
from ops.bench.targets import USUAL, Verdict, speedup, verdicts
from ops.bench.units import duration, figure, size

Row = dict[str, Any]

WORKLOADS = ("paper", "churn", "ramp", "fixed", "equal", "heavy", "retail")
_MARKED = re.compile(r"(<!-- table: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
# A load average that no part causes by itself, not even with a broker and its clients.
_BUSY_LOAD = 8
_VARIANTS = {"with_updates": "with updates", "sparse": "a query every 10 s"}
_IN_PYTHON, _IN_A_KERNEL = "Python, then kernels", "one kernel call"
_MARKETS = {  # what each is, and the path that most of its messages take
    "marketplace": ("a catalogue, campaigns, wallets, orders and learned rates", _IN_PYTHON),
    "shop": ("keywords, products, orders and learned rates", _IN_PYTHON),
    "retail": ("keywords, budgets and programs, with no users", _IN_A_KERNEL),
    "churn": ("the paper's auction, 15 slots with ever new winners", f"{_IN_A_KERNEL} for many"),
}
# The targets that a user meets, by their first words. The docs show any other only if it is missed.
_MAIN_TARGETS = (
    "`marketplace`",
    "Catalogue: a search",
    "The longest",
    "The first auction",
    "Durable auctions",
    "A burst",
    "From the first harmed",
    "Pages harmed",
    "`slotwise replay`, `churn`",
)
_SOLVERS = {
    "scipy_maximize": "SciPy, `maximize=True`",
    "min_cost_flow": "OR-Tools",
    "lapjv": "lap",
}


def write(results: Results, folder: Path, pages: Iterable[Path]) -> None:
    """Refresh the tables in `pages`; without any, write them all to tables.md."""
    rendered = _rendered(results)
    if not pages:
        sections = (f"## {name}\n\n{table}" for name, table in rendered.items() if table)
        (folder / "tables.md").write_text("\n".join(sections))
    for page in filter(Path.exists, pages):
        text = _MARKED.sub(lambda at: at[1] + rendered.get(at[2], "") + at[3], page.read_text())
        page.write_text(text)


def show(results: Results) -> None:
    console = Console()
    console.width = console.width if console.is_terminal else 140
    for table in filter(None, _rendered(results).values()):
        console.print(Markdown(table))


def _rendered(results: Results) -> dict[str, str]:
    """Those that are worked out here, and those that parts bring with them."""
    tables = {name: list(rows(results)) for name, rows in TABLES.items()}
    for part in results.values():
        tables |= part.get("tables", {})
    return {name: _markdown(rows) for name, rows in tables.items()}


def _markdown(rows: list[Row]) -> str:
    if not rows:
        return ""
    headings = list(dict.fromkeys(heading for row in rows for heading in row))
    cells = [[_cell(row.get(heading, "")) for heading in headings] for row in rows]
    numeric = [
        all(re.match(r"[-+]?\d|$", cell) for cell in col) for col in zip(*cells, strict=True)
    ]
    rule = ["---:" if is_numeric else "---" for is_numeric in numeric]
    return "".join(f"| {' | '.join(line)} |\n" for line in [headings, rule, *cells])


def _cell(value: Any) -> str:
    return figure(value) if isinstance(value, float | int) else str(value)


def _machine(results: Results) -> Iterator[Row]:
    runs: dict[tuple[str, ...], list[str]] = {}
    for name, part in results.items():
        run = part["run"]
        key = run["machine"], run["software"], run["date"], f"`{run['commit']}`"
        busy = run["load"] > _BUSY_LOAD
        notes = ", ".join(["quick"] * run["quick"] + ["**on a busy machine**"] * busy)
        runs.setdefault(key, []).append(f"{name} ({notes})" if notes else name)
    for cells, names in runs.items():
        headings = "Machine", "Software", "Date", "Code", "Parts"
        yield dict(zip(headings, (*cells, ", ".join(names)), strict=True))


def _targets(results: Results) -> Iterator[Row]:
    return map(_verdict, verdicts(results))


def _main_targets(results: Results) -> Iterator[Row]:
    shown = (it for it in verdicts(results) if it.what.startswith(_MAIN_TARGETS) or not it.met)
    return map(_verdict, sorted(shown, key=lambda it: not it.met))


def _verdict(verdict: Verdict) -> Row:
    return {
        "What": verdict.what,
        "Measured": f"{figure(verdict.value)} {verdict.unit}",
        "Target": f"{verdict.bound} {verdict.target:,g} {verdict.unit}",
        "Met": "yes" if verdict.met else "**no**",
    }


def _headline(results: Results) -> Iterator[Row]:
    """What a caller in the same process pays for a query, with all that follows from it."""

    def row(name: str, advertisers: int, mean_us: float) -> Row:
        what, path = _MARKETS[name]
        cells = {"Market": f"`{name}`: {what}", "Path": path, "Advertisers": advertisers}
        return cells | {"A query, with its events": duration(mean_us)}

    if full := results.get("marketplace", {}).get("marketplace"):
        yield row("marketplace", full["advertisers"], full["mean_us"])
    markets = results.get("engine", {}).get("markets", ())
    for it in sorted(markets, key=lambda it: list(_MARKETS).index(it["workload"])):
        yield row(it["workload"], it["advertisers"], it["mean_us"])
    if churn := results.get("replay", {}).get("churn"):
        baseline = {"SciPy's matching alone": duration(churn["baseline_us"])}
        yield row("churn", churn["advertisers"], churn["auction_us"]) | baseline


def _latency(results: Results) -> Iterator[Row]:
    """What a caller in another process waits, beside a system that does no work."""
    for row in results.get("serving", {}).get("tables", {}).get("serving_marketplace", ()):
        system, median, p99, rate = row.values()
        yield {"Call": f"HTTP, {system}", "Median": median, "p99": p99, "Most a second": rate}
    kafka = results.get("kafka_marketplace", {}).get("tables", {}).get("kafka_marketplace", ())
    for row in (row for row in kafka if row["Queries a second"] == 1000):
        call = {"Call": f"Kafka at 1,000 queries a second, {row['System']}"}
        times = {"Median": row["Median"], "p99": row["p99"]}
        yield call | times | {"Most a second": row["Burst, queries a second"]}


def _engine(results: Results) -> Iterator[Row]:
    times = {"Mean, with events": "mean_us", "Median": "median_us", "p99": "p99_us"}
    for figures in results.get("engine", {}).get("markets", ()):
        row = {"Workload": f"`{figures['workload']}`", "Advertisers": figures["advertisers"]}
        yield row | {heading: duration(figures[key]) for heading, key in times.items()}


def _phases(results: Results) -> Iterator[tuple[Row, dict[str, Any]]]:
    """Each timed stretch of auctions, with the cells that name it."""
    for name in WORKLOADS:
        part = results.get(name, {})
        for count, figures in by_size(part).items():
            if name == "paper" and count < int(USUAL):
                continue
            if "first" in figures:
                yield {"Workload": "`paper`, first 1,000", "Advertisers": count}, figures["first"]
            yield {"Workload": f"`{name}`", "Advertisers": count}, figures["steady"]
            if name == "retail":
                yield {"Workload": "`retail`, no index", "Advertisers": count}, figures["plain"]
        for key, variant in _VARIANTS.items():
            if key in part:
                cells = {"Workload": f"`{name}`, {variant}", "Advertisers": int(USUAL)}
                yield cells, part[key]["steady"]


def _auctions(results: Results) -> Iterator[Row]:
    for row, phase in _phases(results):
        times = {"Mean": "mean_us", "Median": "median_us", "p99.9": "p999_us"}
        row |= {"Auctions": phase["auctions"], **{h: duration(phase[t]) for h, t in times.items()}}
        if "baseline_us" in phase:
            row |= {"Baseline": duration(phase["baseline_us"])}
            row |= {"Ratio": f"{figure(speedup(phase))} x"}
        yield row


def _stages(results: Results) -> Iterator[Row]:
    counts = ("entrants_read", "programs_run", "list_moves", "triggers_fired")
    for row, phase in _phases(results):
        for stage in ("shortlist", "decide", "booking", "charging"):
            row[stage.title()] = duration(phase[f"{stage}_us"])
        yield row | {count.replace("_", " ").capitalize(): phase[count] for count in counts}


def _methods(results: Results) -> Iterator[Row]:
    for count, figures in by_size(results.get("paper", {})).items():
        lp, reduced = figures["solvers_us"].get("simplex"), figures["solvers_us"]["reduced_graph"]
        h = figures["first"]["baseline_us"]
        times = {
            "LP": lp,
            "H": h,
            "RH's matching": reduced,
            "RH": figures.get("plain", {}).get("mean_us"),
            "RHTALU, first 1,000": figures["first"]["mean_us"],
            "RHTALU, steady": figures["steady"]["mean_us"],
        }
        row: Row = {"Advertisers": count}
        row |= {method: duration(time) if time else "" for method, time in times.items()}
        yield row | {"LP / H": lp / h if lp else "", "H / RH's matching": h / reduced}


def _solvers(results: Results) -> Iterator[Row]:
    for count, figures in by_size(results.get("paper", {})).items():
        row = {"Advertisers": count, "SciPy (baseline)": duration(figures["first"]["baseline_us"])}
        times = figures["solvers_us"]
        yield row | {
            title: duration(times[name]) for name, title in _SOLVERS.items() if name in times
        }


def _growth(results: Results) -> Iterator[Row]:
    for count, figures in by_size(results.get("paper", {})).items():
        yield {
            "Advertisers": count,
            "Loading, each": duration(figures["loading"]["load_us"]),
            "`json.loads`, each": duration(figures["loading"]["json_loads_us"]),
            "Update, mean": duration(figures["update"]["mean_us"]),
            "Update, p99.9": duration(figures["update"]["p999_us"]),
            "Peak memory": size(figures["peak_bytes"]) if count >= 1_000_000 else "",
        }


def _replay(results: Results) -> Iterator[Row]:
    for name in ("paper", "churn") if "replay" in results else ():
        figures = results["replay"][name]
        yield {
            "Workload": f"`{name}`",
            "Advertisers": figures["advertisers"],
            "Per auction": duration(figures["auction_us"]),
            "Lines in": figures["lines_in"],
            "Lines out": figures["lines_out"],
            "Baseline": duration(figures["baseline_us"]),
            "Loading, each": duration(figures["load_us"]),
            "`json.loads`, each": duration(figures["json_loads_us"]),
        }


def _revenue(results: Results) -> Iterator[Row]:
    for market, figures in results.get("revenue", {}).get("markets", {}).items():
        row = {"Market": market}
        for key, title in (("value", "Value"), ("gsp", "GSP revenue")):
            ranking, matching = figures[f"ranking_{key}"], figures[f"matching_{key}"]
            change = round(matching / ranking - 1, 3) + 0.0  # Adding 0.0 drops the sign of -0.0.
            row[f"{title}: ranking, matching"] = f"{ranking:.3f}, {matching:.3f} ({change:+.1%})"
        yield row


def _merge(results: Results) -> Iterator[Row]:
    for figures in results.get("merge", {}).get("rows", ()):
        yield {
            "Shards": figures["shards"],
            "Flat: time": duration(figures["flat_us"]),
            "Flat: bytes": size(figures["flat_bytes"]),
            "Tree: time": duration(figures["tree_us"]),
            "Tree: bytes in all": size(figures["tree_bytes"]),
            "Tree: bytes at the root": size(figures["root_bytes"]),
        }


def _kafka_latency(results: Results) -> Iterator[Row]:
    for figures in results.get("kafka", {}).get("latency", ()):
        yield {
            "System": figures["system"],
            "Queries a second": figures["rate"],
            "Median": duration(figures["p50_ms"] * 1e3),
            "p99": duration(figures["p99_ms"] * 1e3),
            "CPU time for a query": duration(figures["cpu_us"]),
        }


def _kafka_extremes(results: Results) -> Iterator[Row]:
    for system, figures in results.get("kafka", {}).get("systems", {}).items():
        yield {
            "System": system,
            "Idle, share of a core": f"{figures['idle_cpu']:.1%}",
            "Burst, queries a second": figures["burst"],
        }


def _layouts(results: Results) -> Iterator[Row]:
    for part, load in ("layouts", "steady"), ("backlog", "a backlog"):
        for figures in results.get("replicas", {}).get(part, ()):
            row = {"Load": load, "Shards": figures["shards"], "Replicas": figures["replicas"]}
            for key in ("busiest_shard", "all_shards", "router", "solver"):
                row[key.replace("_", " ").capitalize()] = duration(figures[f"{key}_us"])
            yield row | {"A copy's memory": size(figures["shard_bytes"])}


def _failover(results: Results) -> Iterator[Row]:
    if figures := results.get("replicas", {}).get("failover"):
        yield {
            "Pages": figures["queries"],
            "Harmed": figures["harmed"],
            "Of those, over 2 s after the kill": figures["later"],
        }


def _harmed(results: Results) -> Iterator[Row]:
    for figures in results.get("failover", {}).get("rows", ()):
        yield {
            "Event": figures["fault"],
            "Pages": figures["queries"],
            "Harmed": figures["harmed"],
            "From the first to the last": f"{figure(figures['seconds'])} s",
        }


TABLES: dict[str, Callable[[Results], Iterator[Row]]] = {
    "machine": _machine,
    "headline": _headline,
    "latency": _latency,
    "engine": _engine,
    "targets": _targets,
    "main_targets": _main_targets,
    "auctions": _auctions,
    "stages": _stages,
    "methods": _methods,
    "solvers": _solvers,
    "growth": _growth,
    "replay": _replay,
    "revenue": _revenue,
    "merge": _merge,
    "kafka_latency": _kafka_latency,
    "kafka_extremes": _kafka_extremes,
    "layouts": _layouts,
    "failover": _failover,
    "harmed": _harmed,
    "costs": capacity.costs,
    "capacity": capacity.plan,
}
