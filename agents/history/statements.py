"""Statements: a month of a seller's money, by the days of its own time zone.

A balance is deposits less charges plus credits, from the history's start. That is a wallet's
balance if the seller has always been prepaid, and minus what is owed if it never has.
"""

import calendar
import re
from collections.abc import Iterator, Sequence
from itertools import groupby
from operator import itemgetter
from typing import Any

from msgspec import Struct

from agents.history import parameters
from agents.history.counting import CREDIT_MEASURES, Reason
from agents.history.database import Row
from agents.history.history import History
from agents.history.tables import MONEY
from streams import cells

MAX_STATEMENTS = 500
PARAMETERS = ("month", "advertiser", "after", "limit")
_COLUMNS = (
    *("advertiser", "period", "opening_micros", "deposits_micros", "charges_micros"),
    *("credits_micros", *(f"{reason}_credits_micros" for reason in CREDIT_MEASURES)),
    *("closing_micros", "wallet_micros", "owed_micros"),
)
_NO_MONEY = (0,) * len(MONEY)


class Period(Struct, kw_only=True):
    """closing = opening + deposits - charges + credits, and also closing = wallet - owed."""

    opening_micros: int
    deposits_micros: int
    charges_micros: int
    credits_micros: int
    credits_by_reason: dict[Reason, int]
    closing_micros: int
    wallet_micros: int
    owed_micros: int
    """What has been billed outside the wallet, ever."""


class Day(Period):
    day: str


class Statement(Period):
    advertiser: str
    month: str
    days: list[Day]
    """Those on which money moved."""

    def csv(self) -> str:
        """A line for each of those days, or one for the month if there is none."""
        periods: list[tuple[str, Period]] = [(day.day, day) for day in self.days]
        periods = periods or [(self.month, self)]
        return "".join(cells.csv_lines(_COLUMNS, (_line(self.advertiser, *p) for p in periods)))


class Statements(Struct):
    statements: list[Statement]
    next: str | None

    def csv(self) -> str:
        """A line for each seller."""
        lines = (_line(each.advertiser, each.month, each) for each in self.statements)
        return "".join(cells.csv_lines(_COLUMNS, lines))


def statements(
    history: History,
    month: str | None,
    advertiser: str | None = None,
    after: str | None = None,
    limit: str | int | None = None,
    seconds: float | None = parameters.LIMIT_S,
) -> Statement | Statements:
    """One seller's, or a page of those of all who had moved money by then. Raises `Refusal`."""
    month, first, last = _read_month(month)
    advertiser, limit = (
        parameters.read_advertiser(advertiser),
        parameters.read_limit(limit, MAX_STATEMENTS),
    )
    (start,) = parameters.read_cursor(after, ["advertiser"]) or [""]
    moved = " OR ".join(f"{column} <> 0" for column in MONEY)
    among = f"FROM history_days WHERE advertiser {'=' if advertiser else '>'} ? AND ({moved})"
    earlier = ", ".join(f"sum(CASE WHEN day < ? THEN {column} ELSE 0 END)" for column in MONEY)
    with history.reading(seconds) as database:
        openings = database.all(
            f"SELECT advertiser, {earlier} {among} AND day <= ? "
            f"GROUP BY advertiser ORDER BY advertiser LIMIT {limit + 1}",
            *[first] * len(MONEY),
            advertiser or start,
            last,
        )
        kept = openings[:limit] or [(advertiser or "", *_NO_MONEY)]
        days = database.all(
            f"SELECT advertiser, day, {', '.join(MONEY)} {among} AND advertiser <= ? "
            "AND day BETWEEN ? AND ? ORDER BY advertiser, day",
            advertiser or start,
            kept[-1][0],
            first,
            last,
        )
    days_of = {seller: list(own) for seller, own in groupby(days, itemgetter(0))}
    made = [_statement(seller, month, before, days_of.get(seller, [])) for seller, *before in kept]
    if advertiser:
        return made[0]
    following = parameters.cursor_of(["advertiser"], kept[-1]) if len(openings) > limit else None
    return Statements(made if openings else [], following)


def all_statements(history: History, month: str) -> Iterator[Statement]:
    after = None
    while isinstance(page := statements(history, month, after=after, seconds=None), Statements):
        yield from page.statements
        if (after := page.next) is None:
            return


def _read_month(text: str | None) -> tuple[str, str, str]:
    if not text or not re.fullmatch(r"(?!0000)\d{4}-(0[1-9]|1[0-2])", text, re.ASCII):
        raise parameters.invalid("month", "a month such as 2027-01", text or "")
    _, length = calendar.monthrange(int(text[:4]), int(text[5:]))
    return text, f"{text}-01", f"{text}-{length}"


def _statement(advertiser: str, month: str, before: Sequence[int], rows: list[Row]) -> Statement:
    days, so_far = [], before
    for _, day, *money in rows:
        days.append(Day(day, **_period(so_far, money)))
        so_far = [earlier + micros for earlier, micros in zip(so_far, money, strict=True)]
    money = [now - earlier for now, earlier in zip(so_far, before, strict=True)]
    return Statement(advertiser, month, days, **_period(before, money))


def _period(before: Sequence[int], money: Sequence[int]) -> dict[str, Any]:
    """Both are in the order of `MONEY`."""
    charges_before, *credits_before, deposits_before, paid_before = before
    charges, *credits, deposits, paid = money
    opening = deposits_before - charges_before + sum(credits_before)
    closing = opening + deposits - charges + sum(credits)
    wallet = deposits_before + deposits - paid_before - paid
    return {
        "opening_micros": opening,
        "deposits_micros": deposits,
        "charges_micros": charges,
        "credits_micros": sum(credits),
        "credits_by_reason": dict(zip(CREDIT_MEASURES, credits, strict=True)),
        "closing_micros": closing,
        "wallet_micros": wallet,
        "owed_micros": wallet - closing,
    }


def _line(advertiser: str, name: str, period: Period) -> list[str | int]:
    return [
        *(advertiser, name, period.opening_micros, period.deposits_micros, period.charges_micros),
        *(period.credits_micros, *period.credits_by_reason.values()),
        *(period.closing_micros, period.wallet_micros, period.owed_micros),
    ]
