"""The report's CSVs: a row for every advertiser and product, with amounts exact to the micro.

Columns for refunds, orders and clicks are added at the right, in a market that has any.
"""

import csv
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal
from pathlib import Path

from slotwise.report.figures import Account, Figures, Sums
from slotwise.report.wording import units

# The byte-order mark is what makes Excel read UTF-8.
_ENCODING = "utf-8-sig"
_ADVERTISERS = (
    "advertiser,ads,average_slot,charges,average_charge,charged,credits,credited,spend,"
    "budget,daily_budget,peak_day_spend,budget_used"
)
_PRODUCTS = "product,advertiser,ads,charges,spend"


def write_advertisers(path: Path, figures: Figures) -> None:
    _write(path, _ADVERTISERS, ((_row(each), each) for each in figures.advertisers), figures)


def write_products(path: Path, figures: Figures) -> None:
    rows = (
        ([_as_text(p.id), _as_text(p.advertiser), p.ads, p.charges, units(p.revenue_micros)], p)
        for p in figures.products
    )
    _write(path, _PRODUCTS, rows, figures)


def is_report(path: Path) -> bool:
    with path.open("rb") as file:
        return file.readline(1000).startswith(
            (_ADVERTISERS.encode(_ENCODING), _PRODUCTS.encode(_ENCODING))
        )


def _write(
    path: Path, header: str, rows: Iterable[tuple[Sequence[object], Sums]], figures: Figures
) -> None:
    header += ",refunds,refunded" * bool(figures.refunds)
    header += ",orders,order_revenue,return_on_spend" * bool(figures.orders)
    header += ",impressions,clicks,click_rate" * bool(figures.impressions)
    with path.open("w", encoding=_ENCODING, newline="") as file:
        file.write(header + "\r\n")
        # Ids are always quoted: where Excel splits at semicolons, `a;=1+1` would hold a formula.
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        for cells, sums in rows:
            row = [*cells]
            if figures.refunds:
                row += [sums.refunds, units(sums.refunded_micros)]
            if figures.orders:
                ratio = sums.return_on_spend
                row += [sums.orders, units(sums.sold_micros), ratio and round(ratio, 4)]
            if figures.impressions:
                known = figures.wins_reported and sums.impressions
                rate = round(sums.clicks / sums.impressions, 6) if known else None
                row += [sums.impressions, sums.clicks, rate]
            writer.writerow(row)


def _row(account: Account) -> list[object]:
    slot, usage = account.average_slot, account.usage
    return [
        _as_text(account.id),
        account.ads,
        None if slot is None else round(slot, 2),
        account.charges,
        _amount(account.average_charge_micros),
        _amount(account.charged_micros),
        account.credits,
        _amount(account.credited_micros),
        _amount(account.revenue_micros),
        _amount(account.caps.budget_micros),
        _amount(account.caps.daily_budget_micros),
        _amount(account.peak_day_micros),
        None if usage is None else round(usage.share, 4),
    ]


def _amount(micros: int | None) -> Decimal | None:
    return None if micros is None else units(micros)


def _as_text(id: str) -> str:
    """An apostrophe keeps a spreadsheet from running the cell. Taking one off gives the id back."""
    first = unicodedata.normalize("NFKC", id[:1])[:1]
    return f"'{id}" if first in "=+-@' " or not first.isprintable() else id
