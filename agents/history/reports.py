"""Reports: the history's totals, split in any way, in pages. The database does the summing."""

import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Self

from msgspec import Struct

from agents.history import parameters, tables, tidying
from agents.history.database import Database, Row, TooSlow
from agents.history.history import History
from agents.history.tables import DAYS, PRODUCTS, SEARCHES, SPLITS, TABLES, TOTALS, Table, recall
from streams import cells

MAX_ROWS = 10_000
PARAMETERS = ("by", "from", "to", "advertiser", "after", "limit")
COLUMNS = ("impressions", "clicks", "repeat_clicks", "spend_micros", "orders", "revenue_micros")

Totals = dict[str, str | int]


@dataclass(frozen=True)
class Question:
    by: tuple[str, ...] = ("day",)
    first: str = tables.FIRST_DAY
    last: str = tables.LAST_DAY
    advertiser: str | None = None
    after: tuple[str, ...] | None = None
    limit: int = MAX_ROWS

    @classmethod
    def parse(cls, given: Mapping[str, str]) -> Self:
        """From any of `PARAMETERS`. Raises `Refusal`."""
        by = tuple(split.strip() for split in given.get("by", "day").split(","))
        if not set(by) <= set(SPLITS) or len(set(by)) < len(by):
            raise parameters.invalid("by", f"some of {', '.join(SPLITS)}, each once", given["by"])
        first = parameters.read_day("from", given.get("from", tables.FIRST_DAY))
        if (last := parameters.read_day("to", given.get("to", tables.LAST_DAY))) < first:
            raise parameters.invalid("to", f"no earlier than `from`, which is {first}", last)
        return cls(
            by,
            first,
            last,
            parameters.read_advertiser(given.get("advertiser")),
            parameters.read_cursor(given.get("after"), by),
            parameters.read_limit(given.get("limit"), MAX_ROWS),
        )

    @property
    def columns(self) -> tuple[str, ...]:
        return self.by + COLUMNS


class Page(Struct, dict=True):
    """Rows in the order of their splits. One whose totals are all 0 is left out."""

    rows: list[Totals]
    next: str | None

    def csv(self) -> str:
        return "".join(cells.csv_lines(vars(self)["columns"], map(dict.values, self.rows)))


def report(history: History, question: Question, seconds: float = parameters.LIMIT_S) -> Page:
    found, deadline = list[Row](), time.monotonic() + seconds
    with history.reading(seconds) as database:
        for part in _in_order(database, question):
            if time.monotonic() > deadline:
                raise TooSlow
            select, values = _select(database, part)
            found += database.all(f"{select} LIMIT {question.limit + 1 - len(found)}", *values)
            if len(found) > question.limit:
                break
    kept, columns = found[: question.limit], question.columns
    after = parameters.cursor_of(question.by, kept[-1]) if len(found) > len(kept) else None
    page = Page([dict(zip(columns, row, strict=True)) for row in kept], after)
    vars(page)["columns"] = columns  # Not a field, and so not in its JSON.
    return page


def rows(history: History, question: Question) -> Iterator[Totals]:
    """All of them, however long that takes."""
    with history.reading() as database:
        select, values = _select(database, question)
        for row in database.rows(select, *values):
            yield dict(zip(question.columns, row, strict=True))


def _in_order(database: Database, question: Question) -> Iterator[Question]:
    """A day or a seller at a time if rows go by that, so that a page sums no rows but its own."""
    lead = question.by[0]
    if question.advertiser or lead not in DAYS.splits or set(question.by) <= set(DAYS.splits):
        yield question
        return
    select = f"SELECT DISTINCT {lead} FROM {DAYS.name} WHERE day BETWEEN ? AND ? AND {lead} >= ?"
    start = question.after[0] if question.after else tables.FIRST_DAY if lead == "day" else ""
    for (value,) in database.all(f"{select} ORDER BY 1", question.first, question.last, start):
        if lead == "day":
            yield replace(question, first=value, last=value)
        else:
            yield replace(question, advertiser=value)


def _select(database: Database, question: Question) -> tuple[str, Row]:
    table = next(table for table in TABLES if set(question.by) <= set(table.splits))
    first, last, kept_from = question.first, question.last, recall(database, tidying.KEPT_FROM)
    if table is SEARCHES and kept_from and first < kept_from:
        old, old_values = _part(PRODUCTS, question, first, last)
        new, values = _part(SEARCHES, question, kept_from, last)
        source, values = f"{old} AND day < ? UNION ALL {new}", (*old_values, kept_from, *values)
    else:
        source, values = _part(table, question, first, last)
    by, sums = ", ".join(question.by), [f"sum({column})" for column in COLUMNS]
    select = f"SELECT {by}, {', '.join(sums)} FROM ({source}) AS part"
    if question.after:
        select += f" WHERE ({by}) > ({', '.join('?' * len(question.after))})"
    anything = " OR ".join(f"{total} <> 0" for total in sums)
    return f"{select} GROUP BY {by} HAVING {anything} ORDER BY {by}", (
        *values,
        *(question.after or ()),
    )


def _part(table: Table, question: Question, first: str, last: str) -> tuple[str, Row]:
    splits = [split if split in table.splits else f"'' AS {split}" for split in question.by]
    select = f"SELECT {', '.join([*splits, *TOTALS])} FROM {table.name} WHERE"
    if question.advertiser is None:
        return f"{select} day BETWEEN ? AND ?", (first, last)
    own, values = "advertiser = ? AND day BETWEEN ? AND ?", (question.advertiser, first, last)
    if table is DAYS:
        return f"{select} {own}", values
    # One look-up for each day, in a table that is ordered by day.
    days = f"SELECT day FROM {DAYS.name} WHERE {own}"
    return f"{select} day IN ({days}) AND advertiser = ?", (*values, question.advertiser)
