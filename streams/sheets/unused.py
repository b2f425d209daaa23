"""Which of the columns that are not understood may not be passed over."""

import re

from streams.errors import UserError
from streams.sheets.columns import BUDGETS, Columns
from streams.sheets.notation import State, fold, read_status
from streams.sheets.numbers import is_amount, is_date
from streams.sheets.options import Options

_BUDGET_LIKE = re.compile(
    r"budget|presupuesto|orcamento|^cap$|max\w* (?:\w+ )?spend|limite (?:diari|gasto|quotidien)"
    r"|(?:spend\w*|daily|weekly|monthly|total|lifetime|tages|ausgaben) ?(?:cap|limit)"
)
_NO_CAP = re.compile(r"\b(?:id|name|lost|recommended|suggested|estimated|used|spent|remaining)\b|%")
_STATUS_LIKE = re.compile(r"stat[ueo]|estad|etat|paus")
_OWNER_LIKE = re.compile(
    r"(?:seller|vendor|merchant|supplier|client|customer|company|shop|store|account|advertiser"
    r"|handler|tienda|loja|boutique)(?: ?(?:id|name|code|number))?"
)
_DATE_LIKE = {
    "start": re.compile(r"\b(?:start|begin|inicio|debut)|(?:valid|active|runs?) from"),
    "end": re.compile(r"\b(?:end[se]?|fin|fim|stop|until|bis)\b|expir|ablauf|(?:valid|runs?) to"),
}


def check_unused(columns: Columns, options: Options) -> None:
    """Stops at a column that is not understood, if leaving it out could cost someone money."""

    def lacks(*meanings: str) -> bool:
        return not columns.has_any(*meanings) and options.columns.keys().isdisjoint(meanings)

    ownerless = lacks("advertiser") and (options.campaigns or lacks("campaign", "campaign_id"))
    for index in columns.unused():
        header, label = fold(columns.header.cells[index]), columns.label(index)
        if not header or header.startswith("unnamed"):
            if not ownerless or not _may_name(columns, index):
                continue
            problem, meaning = f"column {index + 1} has no heading", "advertiser"
            label = str(index + 1)
        elif ownerless and _OWNER_LIKE.fullmatch(header) and len(columns.distinct(index)) > 1:
            problem, meaning = f"the column {label} may hold advertisers", "advertiser"
        elif lacks(*BUDGETS) and _may_cap(columns, index, header):
            problem, meaning = f"the column {label} may hold budgets", "total_budget"
            label += f" or daily_budget={label}"
        elif lacks("status", "keyword_status") and _may_pause(columns, index, header):
            problem, meaning = f"the column {label} may hold statuses", "status"
        elif (meaning := _may_date(columns, index, header)) and lacks(meaning):
            problem = f"the column {label} may hold {meaning} dates"
        else:
            continue
        advice = f"read it with --column {meaning}={label}, or leave it with --column {meaning}="
        raise UserError(f"{columns.table.name}: {problem}; {advice}")


def _may_name(columns: Columns, index: int) -> bool:
    """Whether it holds more than the rows' numbers, or a remark here and there."""
    cells = [cell for row in columns.table.rows if (cell := row.cell(index))]
    numbering = all(map(str.isdecimal, cells)) and len(set(cells)) == len(cells)
    leads = index < min(min(found) for found in columns.meanings.values())
    return not numbering and (leads or len(cells) == len(columns.table.rows) > 1)


def _may_cap(columns: Columns, index: int, header: str) -> bool:
    named = _BUDGET_LIKE.search(header) and not _NO_CAP.search(header)
    return bool(named) and any(map(is_amount, columns.distinct(index)))


def _beside(columns: Columns, index: int, *meanings: str) -> set[str]:
    """What the column holds in the rows that have any of these."""
    present = [meaning for meaning in meanings if meaning in columns]
    rows = columns.table.rows
    return {row.cell(index) for row in rows if any(columns.texts(row, m) for m in present)}


def _may_date(columns: Columns, index: int, header: str) -> str:
    """Which end of a campaign the column may hold, if any. In a report, dates are its period's."""
    if columns.has_any("impressions", "clicks"):
        return ""
    meaning = next((name for name, like in _DATE_LIKE.items() if like.search(header)), "")
    if not meaning:
        return ""
    # The rows of promotions and sitelinks have dates of their own.
    return meaning if any(map(is_date, _beside(columns, index, *columns.targets, *BUDGETS))) else ""


def _may_pause(columns: Columns, index: int, header: str) -> bool:
    cells = _beside(columns, index, *columns.targets)
    if len(cells) > 20:
        return False
    off = [c for c in cells if any(state > State.ACTIVE for _, state in read_status(c) or ())]
    return any(_STATUS_LIKE.search(f"{header} {fold(cell)}") for cell in off)
