"""The results as pictures. A plot whose part has not run is not drawn."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from ops.bench.results import Results, by_size
from ops.bench.units import duration, size
from streams.extras import require

# Okabe and Ito's colours, which people with any kind of colour vision can tell apart.
BLUE, SKY, ORANGE, RED, GREEN, GREY = "#0072B2", "#56B4E9", "#E69F00", "#D55E00", "#009E73", "#666"
_STYLE = {
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titleweight": "bold",
    "axes.axisbelow": True,
    "grid.color": "#e4e4e4",
    "legend.frameon": False,
}


def draw(results: Results, folder: Path) -> None:
    matplotlib = require("matplotlib", extra="bench")
    figures = require("matplotlib.figure", extra="bench")
    for name, (part, plot) in PLOTS.items():
        if part in results:
            with matplotlib.rc_context(_STYLE):
                picture = figures.Figure(figsize=(8, 4.2), layout="constrained")
                plot(picture, results[part])
                picture.savefig(folder / f"{name}.png", dpi=130, metadata={"Software": None})


def _line(
    axes: Any, points: dict[int, float | None], label: str, colour: str, **style: Any
) -> None:
    known = {x: y for x, y in points.items() if y}
    axes.loglog(
        list(known), list(known.values()), marker="o", color=colour, label=label, ms=4, **style
    )


def _frame(axes: Any, title: str, across: str, unit: Callable[[float], str] = duration) -> None:
    axes.set(title=title, xlabel=across)
    axes.xaxis.set_major_formatter(lambda value, _: f"{value:,.0f}")
    axes.yaxis.set_major_formatter(lambda value, _: unit(value))
    axes.tick_params(which="minor", labelleft=False, labelbottom=False)
    axes.grid(True)


def _methods(picture: Any, part: Any) -> None:
    axes, sizes = picture.subplots(), by_size(part)
    lp = {count: figures["solvers_us"].get("simplex") for count, figures in sizes.items()}
    h = {count: figures["first"]["baseline_us"] for count, figures in sizes.items()}
    _line(axes, lp, "LP: simplex (HiGHS)", GREY)
    _line(axes, h, "H: Hungarian (SciPy)", ORANGE)
    reduced = {count: figures["solvers_us"]["reduced_graph"] for count, figures in sizes.items()}
    _line(axes, reduced, "RH's matching alone", GREEN, linestyle="--")
    _slotwise_lines(axes, sizes)
    _frame(axes, "Time for one auction of 15 slots", "Advertisers")
    picture.legend(loc="outside right center", labelspacing=1)


def _programs(picture: Any, part: Any) -> None:
    axes, sizes = picture.subplots(), by_size(part)
    _slotwise_lines(axes, sizes)
    _frame(axes, "Running every program, against sorted lists and triggers", "Advertisers")
    picture.legend(loc="outside right center", labelspacing=1)


def _slotwise_lines(axes: Any, sizes: dict[int, Any]) -> None:
    for phase, label, colour in (
        ("plain", "RH: every program run,\nthen the reduced graph", GREEN),
        ("first", "slotwise (RHTALU),\nfirst 1,000 auctions", SKY),
        ("steady", "slotwise (RHTALU),\nsteady state", BLUE),
    ):
        points = {count: figures.get(phase, {}).get("mean_us") for count, figures in sizes.items()}
        _line(axes, points, label, colour)


def _revenue(picture: Any, part: Any) -> None:
    axes, markets = picture.subplots(), part["markets"]
    for shift, key, label, colour in (
        (-0.2, "value", "Value", BLUE),
        (0.2, "gsp", "GSP revenue", SKY),
    ):
        gains = [100 * (m[f"matching_{key}"] / m[f"ranking_{key}"] - 1) for m in markets.values()]
        bars = axes.barh([at + shift for at in range(len(gains))], gains, 0.38, color=colour)
        bars.set_label(label)
        axes.bar_label(bars, [f"{round(gain, 1) + 0.0:+.1f}%" for gain in gains], padding=3)
    axes.set_yticks(
        range(len(markets)), [name.replace(": ", ":\n").replace(", ", ",\n") for name in markets]
    )
    axes.invert_yaxis()
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.margins(x=0.15)
    axes.set(title="Optimal matching, against ranking by bid x quality", xlabel="Change, percent")
    axes.legend(loc="upper right")


def _merge(picture: Any, part: Any) -> None:
    times, volumes = picture.subplots(1, 2)
    tree = f"Tree, {part['fan_in']} to a node"
    for axes, key, label, colour in (
        (times, "flat_us", "Flat", ORANGE),
        (times, "tree_us", tree, BLUE),
        (volumes, "flat_bytes", "Flat", ORANGE),
        (volumes, "root_bytes", tree, BLUE),
    ):
        _line(axes, {row["shards"]: row[key] for row in part["rows"]}, label, colour)
        axes.set_xticks([row["shards"] for row in part["rows"]])
    _frame(times, "Time to merge and decide", "Shards")
    _frame(volumes, "Bytes that the solver reads", "Shards", size)
    times.legend()


def _kafka(picture: Any, part: Any) -> None:
    axes = picture.subplots()
    names = dict.fromkeys(row["system"] for row in part["latency"])
    for system, colour in zip(names, (ORANGE, BLUE, SKY), strict=False):
        rows = [row for row in part["latency"] if row["system"] == system]
        for key, name, dash in (("p50", "median", "-"), ("p99", "p99", "--")):
            points = {row["rate"]: row[f"{key}_ms"] * 1e3 for row in rows}
            _line(axes, points, f"{system}, {name}", colour, linestyle=dash)
    axes.set_xticks(sorted({row["rate"] for row in part["latency"]}))
    _frame(axes, "Latency through Kafka, from the planned send time", "Queries a second")
    picture.legend(loc="outside right center")


def _learning(picture: Any, part: Any) -> None:
    axes, auctions = picture.subplots(), part["auctions"]
    points = len(part["unlearned"])
    ends = [auctions * (point + 1) / points for point in range(points)]
    for (name, curve), colour in zip(part["shares"].items(), (ORANGE, BLUE), strict=True):
        axes.plot(ends, curve, color=colour, label=f"Learning, true rates {name}")
    axes.plot(ends, part["unlearned"], color=GREY, linestyle="--", label="Not learning")
    axes.axvline(auctions / 2, color=GREY, linewidth=0.8)
    axes.annotate(" Newcomers join", (auctions / 2, 0.42), color=GREY)
    axes.set(title="Share of the best value", xlabel="Auctions for each keyword", ylim=(0.4, 1))
    axes.yaxis.set_major_formatter(lambda value, _: f"{value:.0%}")
    axes.grid(True)
    picture.legend(loc="outside lower center", ncols=2)


PLOTS: dict[str, tuple[str, Callable[[Any, Any], None]]] = {
    "methods": ("paper", _methods),
    "programs": ("paper", _programs),
    "revenue": ("revenue", _revenue),
    "merge": ("merge", _merge),
    "learning": ("learning", _learning),
    "kafka": ("kafka", _kafka),
}
