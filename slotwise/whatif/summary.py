"""A comparison in words and cells, the same on the terminal and on the page."""

from collections.abc import Callable
from typing import Any, NamedTuple

from slotwise.report import wording
from slotwise.whatif.comparison import CONFIDENCE, Comparison, Seller
from slotwise.whatif.run import Change
from streams.messages.reasons import counted


class Table(NamedTuple):
    title: str
    headings: tuple[str, ...]
    rows: list[tuple[str, ...]]


def _money(micros: float) -> str:
    return wording.money(round(micros))


def _points(share: float) -> str:
    return f"{100 * share:.1f}"


# For each of the totals: its name, and how it and its difference are written.
FIGURES: dict[str, tuple[str, Callable[[Any], str], Callable[[Any], str]]] = {
    "revenue_micros": ("Revenue", _money, _money),
    "fill": ("Fill", wording.percent, _points),
    "clicks": ("Clicks", wording.whole, wording.whole),
    "sales_micros": ("Sellers' sales", _money, _money),
    "return_on_spend": ("Sellers' return", "{:,.2f}\u00d7".format, "{:,.2f}".format),
    "budgets_used_up": ("Budgets used up", wording.whole, wording.whole),
}


def question(change: Change, comparison: Comparison) -> str:
    terms, parts = change.terms, []
    if best := comparison.best_floor:
        least = wording.percent(best.least_fill)
        parts.append(f"a floor of {floor(best.floor_micros)}, the best that fills {least} or more")
    elif "floor_micros" in terms:
        parts.append(f"a floor of {floor(terms['floor_micros'])}")
    if "pricing" in terms:
        parts.append(f"{terms['pricing']} pricing")
    if "slots" in terms:
        parts.append(counted(terms["slots"], "slot"))
    if change.edits:
        parts.append(counted(len(change.edits), "update"))
    return "With " + (", and ".join(parts) or "no change")


def basis(comparison: Comparison) -> str:
    hours, queries, sampled = comparison.hours, comparison.queries, comparison.sampled
    span = (
        f" in {hours:,.1f} hours" if hours >= 1 else f" in {hours * 60:.1f} minutes" * (hours > 0)
    )
    return f"{queries:,} queries{span}" + f", from a sample of {sampled:,}" * (sampled != queries)


def floor(micros: int) -> str:
    return wording.money(micros, max(len(f"{micros % 10**6:06}".rstrip("0")), 2))


def totals(comparison: Comparison) -> Table:
    rows: list[tuple[str, ...]] = []
    for name, (label, level, step) in FIGURES.items():
        was, now = (getattr(each, name) for each in (comparison.before, comparison.after))
        cells = [wording.DASH if figure is None else level(figure) for figure in (was, now)]
        moved = share = interval = ""
        if difference := comparison.difference.get(name):
            moved = _signed(step, difference.value) + " points" * (name == "fill")
            share = _signed("{:.1%}".format, (now - was) / was) if was and name != "fill" else ""
            if difference.low is not None and difference.high is not None:
                interval = f"{_signed(step, difference.low)} to {_signed(step, difference.high)}"
        rows.append((label, *cells, moved, share, interval))
    return Table("", ("", "Before", "After", "Difference", "", f"{CONFIDENCE:.0%} interval"), rows)


def sellers(comparison: Comparison) -> list[Table]:
    def row(seller: Seller) -> tuple[str, ...]:
        was, now = seller.before, seller.after
        return (
            seller.advertiser,
            _signed(_money, seller.gain_micros),
            f"{_money(was.spend_micros)} to {_money(now.spend_micros)}",
            f"{was.clicks:,} to {now.clicks:,}",
        )

    ranked = ("Who gains most", comparison.gainers), ("Who loses most", comparison.losers)
    headings = "Seller", "Worth less cost", "Spend", "Clicks"
    return [Table(title, headings, list(map(row, some))) for title, some in ranked if some]


def _signed(write: Callable[[Any], str], number: float) -> str:
    return ("+" if number > 0 else "-" if number < 0 else "") + write(abs(number))
