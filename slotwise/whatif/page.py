"""A comparison as one HTML file, in the report's style. It fetches nothing and has no script."""

from collections.abc import Callable
from importlib.resources import files

from slotwise.report.charts import Chart, axis, round_ticks, svg_path
from slotwise.report.page import template
from slotwise.report.wording import compact, compact_percent
from slotwise.whatif import summary
from slotwise.whatif.comparison import BestFloor, Comparison
from slotwise.whatif.run import Change
from solver.inputs.limits import MICROS

Points = list[tuple[float, float]]


def render_page(change: Change, comparison: Comparison) -> str:
    source = (files("slotwise.whatif") / "page.html").read_text(encoding="utf-8")
    best = comparison.best_floor
    return template(source).render(
        title=summary.question(change, comparison),
        basis=summary.basis(comparison),
        notes=comparison.notes,
        totals=summary.totals(comparison),
        sellers=summary.sellers(comparison),
        courses=[_course(comparison, "revenue_micros", MICROS), _course(comparison, "clicks", 1)],
        curves=best and _curves(best),
    )


def _course(comparison: Comparison, name: str, unit: int) -> Chart:
    """A total as it grows, before and after."""
    lines = {
        style: [(100 * mark.share, getattr(mark, name) / unit) for mark in marks]
        for style, marks in zip(("second", "first"), comparison.courses, strict=True)
    }
    return _chart(lines, compact_percent, compact)


def _curves(best: BestFloor) -> list[Chart]:
    revenue = [(point.floor_micros / MICROS, point.revenue_micros / MICROS) for point in best.curve]
    fill = [(point.floor_micros / MICROS, 100 * point.fill) for point in best.curve]
    at = [point.floor_micros for point in best.curve].index(best.floor_micros)
    least = [(floor, 100 * best.least_fill) for floor in (0, fill[-1][0])]
    return [
        _chart({"first": revenue, "dots": [revenue[at]] * 2}, compact, compact),
        _chart({"cap": least, "first": fill, "dots": [fill[at]] * 2}, compact, compact_percent),
    ]


def _chart(
    lines: dict[str, Points], x_label: Callable[[float], str], y_label: Callable[[float], str]
) -> Chart:
    """Each line goes by its class in the report's style."""
    xs, ys = (
        round_ticks(max(values))
        for values in zip(*(point for line in lines.values() for point in line), strict=True)
    )
    paths = {
        style: svg_path([(100 * x / xs[-1], 100 * y / ys[-1]) for x, y in line])
        for style, line in lines.items()
    }
    return Chart(axis(xs, x_label), axis(ys, y_label), paths=paths)
