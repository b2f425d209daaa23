"""The report's CSVs: a row for every advertiser, campaign and product, exact to the micro.

Columns for refunds, orders, clicks, repeated clicks and returns are added at the right, in a market
that has any.
"""

import csv
from collections.abc import Iterable, Sequence
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from slotwise.report.figures import Figures
from slotwise.report.sums import Account, Product, Sums
from slotwise.report.wording import units
from streams.cells import as_text

# The byte-order mark is what makes Excel read UTF-8.
_ENCODING = "utf-8-sig"
_ACCOUNT = (
    "ads,average_slot,charges,average_charge,charged,credits,credited,spend,"
    "budget,daily_budget,peak_day_spend,budget_used"
)
_ADVERTISERS, _CAMPAIGNS = f"advertiser,{_ACCOUNT}", f"campaign,advertiser,name,{_ACCOUNT}"
_PRODUCTS = "product,advertiser,ads,charges,spend"
# The columns that a report from a history leaves empty.
_NEED_RECORDS = {"ads", "charges", "credits", "refunds", "returned", "peak_day_spend"}
_NET_ONLY = {
    "charged",
    "credited",
    "refunded",
    "credited_for_repeat_clicks",
    "credited_for_returns",
}

Row = tuple[Sequence[object], Sums]


class Sheets(NamedTuple):
    advertisers: Path
    campaigns: Path
    products: Path


def write_sheets(sheets: Sheets, figures: Figures) -> None:
    rows = (([as_text(each.id), *_account(each)], each) for each in figures.advertisers)
    _write(sheets.advertisers, _ADVERTISERS, rows, figures)
    # An earlier report's would pass for this one's.
    sheets.campaigns.unlink(missing_ok=True)
    sheets.products.unlink(missing_ok=True)
    if figures.campaigns:
        _write(sheets.campaigns, _CAMPAIGNS, map(_campaign, figures.campaigns), figures)
    if figures.products:
        _write(sheets.products, _PRODUCTS, map(_product, figures.products), figures)


def is_report(path: Path) -> bool:
    headers = tuple(each.encode(_ENCODING) for each in (_ADVERTISERS, _CAMPAIGNS, _PRODUCTS))
    with path.open("rb") as file:
        return file.readline(1000).startswith(headers)


def _write(path: Path, header: str, rows: Iterable[Row], figures: Figures) -> None:
    refunds = "refund" in figures.by_reason
    repeats = bool(figures.repeat_clicks) or "repeat_click" in figures.by_reason
    returns = bool(figures.returned_micros) or "return" in figures.by_reason
    header += ",refunds,refunded" * refunds
    header += ",orders,order_revenue,return_on_spend" * bool(figures.orders)
    header += ",impressions,clicks,click_rate" * bool(figures.impressions)
    header += ",repeat_clicks,credited_for_repeat_clicks" * repeats
    header += ",returned,credited_for_returns" * returns
    unknown = _NEED_RECORDS if header.startswith(_ADVERTISERS) else _NEED_RECORDS | _NET_ONLY
    kept = [not (figures.from_history and name in unknown) for name in header.split(",")]
    with path.open("w", encoding=_ENCODING, newline="") as file:
        file.write(header + "\r\n")
        # Ids are always quoted: where Excel splits at semicolons, `a;=1+1` would hold a formula.
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        for cells, sums in rows:
            row = [*cells]
            if refunds:
                refunded = sums.credited_for("refund")
                row += [refunded.records, units(refunded.micros)]
            if figures.orders:
                ratio = sums.return_on_spend
                row += [sums.orders, units(sums.sold_micros), ratio and round(ratio, 4)]
            if figures.impressions:
                known = figures.wins_reported and sums.impressions
                rate = round(sums.clicks / sums.impressions, 6) if known else None
                row += [sums.impressions, sums.clicks, rate]
            if repeats:
                row += [sums.repeat_clicks, units(sums.credited_for("repeat_click").micros)]
            if returns:
                row += [units(sums.returned_micros), units(sums.credited_for("return").micros)]
            writer.writerow(cell if keep else None for cell, keep in zip(row, kept, strict=True))


def _campaign(campaign: Account) -> Row:
    names = map(as_text, (campaign.id, campaign.advertiser, campaign.caps.name or ""))
    return [*names, *_account(campaign)], campaign


def _product(product: Product) -> Row:
    names = map(as_text, (product.id, product.advertiser))
    return [*names, product.ads, product.charges, units(product.revenue_micros)], product


def _account(account: Account) -> list[object]:
    slot, usage = account.average_slot, account.usage
    return [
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
