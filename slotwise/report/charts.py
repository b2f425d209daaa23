"""Figures laid out on axes. Positions are percentages of the plot, from the bottom left.

Only marks stretch with the page. Labels are HTML, so they stay legible on a phone and in print.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise

from slotwise.report import wording
from slotwise.report.figures import Figures, Pacing
from slotwise.report.sums import Traffic
from slotwise.report.timeline import Timeline, round_times
from solver.inputs.limits import MICROS

# A band's real rate says little before this many clicks were expected or seen.
_LEAST_CLICKS = 5

Tick = tuple[float, str]


@dataclass
class Column:
    """One step of time: its bar, and what pointing at it says."""

    left: float
    width: float
    height: float
    when: str
    traffic: Traffic


@dataclass
class Chart:
    x_ticks: list[Tick]
    y_ticks: list[Tick]
    columns: list[Column] = field(default_factory=list)
    paths: dict[str, str] = field(default_factory=dict)


def revenue_chart(figures: Figures) -> Chart:
    ticks = round_ticks(max(step.revenue_micros for step in figures.steps) / MICROS)
    columns = _columns(figures, lambda step: max(step.revenue_micros, 0) / MICROS / ticks[-1])
    return Chart(_time_ticks(figures.timeline, 6), axis(ticks, wording.compact), columns)


def fill_chart(figures: Figures) -> Chart:
    columns = _columns(figures, lambda step: 0)
    # A step without auctions has no fill, which is not a fill of 0.
    busy = [(c.left + c.width / 2, c.traffic) for c in columns if c.traffic.auctions]
    paths = {
        "second": svg_path([(x, 100 * step.ads / step.slots) for x, step in busy]),
        "first": svg_path([(x, 100 * step.filled / step.auctions) for x, step in busy]),
    }
    y_ticks: list[Tick] = [(share, f"{share}%") for share in range(0, 101, 25)]
    return Chart(_time_ticks(figures.timeline, 6), y_ticks, columns, paths)


def pacing_chart(pacing: Pacing, timeline: Timeline) -> Chart:
    cap = pacing.usage.cap_micros
    top = max(cap, *(micros for _, micros in pacing.points))
    points = [(100 * timeline.share(t), 100 * max(micros, 0) / top) for t, micros in pacing.points]
    stairs = [(0.0, 0.0)]
    for (_, before), (x, after) in pairwise([*points, (100.0, points[-1][1])]):
        stairs += [(x, before), (x, after)]
    level = 100 * cap / top
    paths = {
        "area": svg_path([*stairs, (100, 0)]),
        "cap": svg_path([(0, level), (100, level)]),
        "first": svg_path(stairs),
    }
    return Chart(
        _time_ticks(timeline, 4), [(0, "0"), (level / 2, "50%"), (level, "100%")], [], paths
    )


def calibration_chart(figures: Figures) -> Chart | None:
    """Real click rates against predicted ones, with two standard errors. None if too few."""
    points = [
        (band.expected / band.impressions, min(band.clicks / band.impressions, 1), band.impressions)
        for _, band in sorted(figures.bands.items())
        if band.impressions and max(band.expected, band.clicks) >= _LEAST_CLICKS
    ]
    if not points or not figures.wins_reported:
        return None
    ticks = round_ticks(max(max(predicted, real) for predicted, real, _ in points))
    scale = 100 / ticks[-1]
    dots, errors = [], []
    for predicted, real, impressions in points:
        error, x = 2 * math.sqrt(real * (1 - real) / impressions), scale * predicted
        dots.append(svg_path([(x, scale * real)] * 2))
        errors.append(
            svg_path([(x, max(scale * (real - error), 0)), (x, min(scale * (real + error), 100))])
        )
    paths = {
        "cap": svg_path([(0, 0), (100, 100)]),
        "errors": "".join(errors),
        "dots": "".join(dots),
    }
    labels = axis(ticks, lambda tick: wording.compact_percent(100 * tick))
    return Chart(labels, labels, [], paths)


def round_ticks(top: float) -> list[float]:
    """From 0 to `top` or beyond, in at most five round steps."""
    top = top if top > 0 else 1
    scale = 10.0 ** math.floor(math.log10(top / 5))
    step = max(next(m * scale for m in (1, 2, 5, 10, 20) if m * scale * 5 >= top), 1 / MICROS)
    return [step * count for count in range(math.ceil(round(top / step, 9)) + 1)]


def axis(ticks: list[float], label: Callable[[float], str]) -> list[Tick]:
    return [(100 * tick / ticks[-1], label(tick)) for tick in ticks]


def _columns(figures: Figures, height: Callable[[Traffic], float]) -> list[Column]:
    timeline = figures.timeline
    columns = []
    for (start, end), step in zip(pairwise(timeline.edges), figures.steps, strict=True):
        left, right = 100 * timeline.share(start), 100 * timeline.share(end)
        when = wording.span(timeline, start, end)
        columns.append(Column(left, right - left, 100 * height(step), when, step))
    return columns


def _time_ticks(timeline: Timeline, most: int) -> list[Tick]:
    start, end = timeline.edges[0], timeline.edges[-1]
    step, times = round_times(start, end, timeline.zone, most, timeline.step_seconds)
    inside = [time for time in times if start <= time <= end]
    return [(100 * timeline.share(t), wording.tick(timeline.local(t), step)) for t in inside]


def svg_path(points: list[tuple[float, float]]) -> str:
    if len(points) == 1:
        ((x, y),) = points
        points = [(x - 1, y), (x + 1, y)]  # A line needs two ends to be seen.
    places = [f"{x:.2f},{100 - y:.2f}" for x, y in points]
    return "M" + " ".join(places) if places else ""
