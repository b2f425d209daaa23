"""Two runs side by side. These structs are what `--json` prints and `POST /v1/whatif` answers."""

import heapq
import zlib

import numpy as np
from msgspec import Struct
from msgspec.structs import astuple

from slotwise.whatif.baseline import Baseline
from slotwise.whatif.run import BATCHES, Change, Mark, Progress, Run, Sums, quietly

CONFIDENCE = 0.95
MOST_NAMED = 5
FIXED_BIDS = "Sellers with fixed bids may answer a floor by changing them, which is not modelled."


class Totals(Struct):
    revenue_micros: int
    fill: float
    """The share of queries with an ad."""
    clicks: int
    sales_micros: int | None
    """With the return, None where no order has a known amount."""
    return_on_spend: float | None
    budgets_used_up: int


class Difference(Struct):
    """After less before, with its interval if it has one."""

    value: float
    low: float | None = None
    high: float | None = None


class Results(Struct):
    spend_micros: int
    clicks: int
    sales_micros: int


class Seller(Struct):
    advertiser: str
    gain_micros: int
    """In what its ads are worth by its own bids, less what they cost."""
    before: Results
    after: Results


class Point(Struct):
    floor_micros: int
    revenue_micros: int
    fill: float
    allowed: bool


class BestFloor(Struct):
    floor_micros: int
    least_fill: float
    curve: list[Point]


class Unknown(Struct):
    code: str
    reason: str


class Comparison(Struct):
    queries: int = 0
    sampled: int = 0
    hours: float = 0.0
    unknown: Unknown | None = None
    """Why there are no figures, where that is not an error."""
    before: Totals | None = None
    after: Totals | None = None
    difference: dict[str, Difference] = {}
    gainers: list[Seller] = []
    losers: list[Seller] = []
    best_floor: BestFloor | None = None
    notes: list[str] = []
    courses: list[list[Mark]] = []
    """Before and after."""


def played(baseline: Baseline, change: Change, progress: Progress) -> Run:
    run = Run(baseline, change)
    run.play(progress)
    return run


def what_if(baseline: Baseline, change: Change, progress: Progress = quietly) -> Comparison:
    """The change goes first, so that a fault in it shows at once."""
    after = played(baseline, change, lambda share: progress(share / 2))
    before = played(baseline, Change(), lambda share: progress(share / 2))
    return compare(baseline, change, before, after)


def compare(baseline: Baseline, change: Change, before: Run, after: Run) -> Comparison:
    scale = baseline.scale
    has_sales = bool(before.total.sales_micros or after.total.sales_micros)
    first, second = (totals_of(run, scale, has_sales) for run in (before, after))
    margins = _margins(before, after, scale)
    difference = {}
    for name in Totals.__struct_fields__:
        if None not in (was := getattr(first, name), now := getattr(second, name)):
            each = difference[name] = Difference(now - was)
            if np.isfinite(margin := margins.get(name, np.nan)):
                margin = round(margin) if isinstance(now, int) else margin
                each.low, each.high = each.value - margin, each.value + margin
    sellers = [
        _seller(id, before, after, scale) for id in sorted({*before.expected, *after.expected})
    ]
    gainers = heapq.nlargest(MOST_NAMED, sellers, key=lambda seller: seller.gain_micros)
    losers = heapq.nsmallest(MOST_NAMED, sellers, key=lambda seller: seller.gain_micros)
    return Comparison(
        queries=baseline.queries,
        sampled=baseline.sampled,
        hours=baseline.hours,
        before=first,
        after=second,
        difference=difference,
        gainers=[seller for seller in gainers if seller.gain_micros > 0],
        losers=[seller for seller in losers if seller.gain_micros < 0],
        notes=_notes(baseline, change, before),
        courses=[before.course, after.course],
    )


def totals_of(run: Run, scale: float, has_sales: bool = False) -> Totals:
    spend, sales = run.total.spend_micros, run.total.sales_micros
    filled, queries = np.sum([(batch.filled, batch.queries) for batch in run.batches], axis=0)
    return Totals(
        revenue_micros=round(spend / scale),
        fill=round(float(filled / queries), 9),
        clicks=round(run.total.clicks / scale),
        sales_micros=round(sales / scale) if has_sales else None,
        return_on_spend=sales / spend if has_sales and spend else None,
        budgets_used_up=len(run.ran_out),
    )


def _margins(before: Run, after: Run, scale: float) -> dict[str, float]:
    """By the jackknife: how much each difference moves as one batch after another is left out.

    A batch has what was expected of some queries, and what luck added to that for some sellers.
    """
    from scipy.special import stdtrit  # slow to load, and a server only needs the structs

    def leaving_one_out(run: Run) -> dict[str, np.ndarray]:
        table = np.array([astuple(batch) for batch in run.batches], float)
        for id, expected in run.expected.items():
            luck = np.subtract(astuple(run.drawn[id]), astuple(expected))
            table[zlib.crc32(id.encode()) % BATCHES] += luck
        rest = Sums(*((table.sum(0) - table) * BATCHES / (BATCHES - 1)).T)
        with np.errstate(all="ignore"):
            return {
                "revenue_micros": np.divide(rest.spend_micros, scale),
                "fill": np.divide(rest.filled, rest.queries),
                "clicks": np.divide(rest.clicks, scale),
                "sales_micros": np.divide(rest.sales_micros, scale),
                "return_on_spend": np.divide(rest.sales_micros, rest.spend_micros),
            }

    was, now = leaving_one_out(before), leaving_one_out(after)
    width = stdtrit(BATCHES - 1, (1 + CONFIDENCE) / 2) * np.sqrt(BATCHES - 1)
    with np.errstate(all="ignore"):
        return {name: float(width * np.std(now[name] - was[name])) for name in was}


def _seller(id: str, before: Run, after: Run, scale: float) -> Seller:
    def results(sums: Sums) -> Results:
        figures = sums.spend_micros, sums.clicks, sums.sales_micros
        return Results(*(round(figure / scale) for figure in figures))

    was, now = (
        run.expected[id].value_micros - run.expected[id].spend_micros for run in (before, after)
    )
    return Seller(
        id, round((now - was) / scale), results(before.drawn[id]), results(after.drawn[id])
    )


def _notes(baseline: Baseline, change: Change, before: Run) -> list[str]:
    notes = [FIXED_BIDS] * ("floor_micros" in change.terms)
    if "pricing" in change.terms:
        notes.append("Sellers bid differently under another pricing rule, which is not modelled.")
    if baseline.scale < 1:
        notes.append(
            f"{baseline.scale:.1%} of the traffic was played, with budgets scaled to match. "
            "That understates the spend of a budget that then holds only a few clicks."
        )
    if before.refused:
        notes.append(f"The market refused {before.refused:,} of the updates among the queries.")
    return notes + baseline.notes
