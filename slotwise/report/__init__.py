"""Allocations, charges and orders as a page and CSVs.

ledger       keeps the records on disk, and gives each back once, in order of time
sums         says what is added up for each thing, in integer micros
figures      adds the records up
history      adds up the days of a history instead
timeline     cuts the period into steps of the clock
charts       lays the figures out on axes
page         fills page.html
spreadsheet  writes the CSVs
"""

from datetime import UTC, tzinfo
from pathlib import Path
from typing import Self

from slotwise.report.figures import Figures, add_up
from slotwise.report.ledger import Ledger
from slotwise.report.page import render_page
from slotwise.report.spreadsheet import Sheets, is_report, write_sheets
from streams.errors import UserError

__all__ = ["Figures", "Report", "check_destination", "write_report"]

DEFAULT_TITLE = "Market report"


class Report:
    """Takes records in any order, with repeats. Advertisers and campaigns give budgets."""

    def __init__(self) -> None:
        self._ledger = Ledger()
        self.add = self._ledger.add
        self.add_advertiser = self._ledger.add_advertiser

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._ledger.close()

    @property
    def records(self) -> int:
        """Allocations, charges, credits and outcomes so far, repeats included."""
        return self._ledger.records

    def write(
        self, page: Path, title: str = DEFAULT_TITLE, zone: tzinfo = UTC, currency: str = ""
    ) -> Figures:
        check_destination(page)
        figures = add_up(self._ledger, zone)
        write_report(figures, page, title, currency)
        return figures


def write_report(figures: Figures, page: Path, title: str, currency: str) -> None:
    """The page, and the CSVs beside it."""
    sheets = check_destination(page)
    html = render_page(figures, title, currency, sheets)
    page.write_text(html, encoding="utf-8", errors="replace")
    write_sheets(sheets, figures)


def check_destination(page: Path) -> Sheets:
    """Where the CSVs go. The user never named them, so only a report's own are replaced."""
    if page.suffix.lower() not in (".html", ".htm"):
        raise UserError(f"{page}: the name of a report must end in .html")
    if not page.parent.is_dir():
        raise UserError(f"{page}: there is no folder {page.parent}")
    sheets = Sheets(*map(page.with_suffix, (".csv", ".campaigns.csv", ".products.csv")))
    for path in sheets:
        if path.exists() and not is_report(path):
            raise UserError(f"{page}: the report's CSV would replace {path}; choose another name")
    return sheets
