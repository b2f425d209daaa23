"""Keeping the table of searches small, a few thousand rows at a time. No total changes."""

from datetime import date, timedelta

import msgspec

from agents.history.database import Database, Row
from agents.history.tables import FIRST_DAY, SEARCHES, TOTALS, recall, remember

STEP_ROWS = 2000
KEPT_FROM = "searches_from"
# A day has then ended in every time zone, and its entries have had a day to come.
_SETTLED_DAYS = 3
_BEFORE_ALL = (FIRST_DAY, "", "")


def tidy(database: Database, days: int, today: date) -> bool:
    """Whether there may be more to do."""
    ((latest,),) = database.all("SELECT max(day) FROM history_searches")
    if latest is None:
        return False
    # By the earlier clock, so that neither an old log nor one wrong time empties the table.
    today = min(today, date.fromisoformat(latest))
    return _forget(database, _before(today, days - 1)) or _fold(
        database, _before(today, _SETTLED_DAYS - 1)
    )


def keep_from(database: Database, day: str) -> None:
    if day > (recall(database, KEPT_FROM) or ""):
        remember(database, KEPT_FROM, day)


def _forget(database: Database, before: str) -> bool:
    """Reports take those days from the table of products."""
    before = max(before, recall(database, KEPT_FROM) or "")
    if (last := _step(database, _BEFORE_ALL, before)) is None:
        return False
    keep_from(database, before)
    database.run(f"DELETE FROM history_searches WHERE ({_place(database)}) <= (?, ?, ?)", *last)
    return True


def _fold(database: Database, before: str) -> bool:
    """Searches that brought an advertiser only impressions in a day are summed under ""."""
    after = (
        tuple(msgspec.json.decode(text)) if (text := recall(database, "folded")) else _BEFORE_ALL
    )
    if (last := _step(database, after, before)) is None:
        return False
    within = f"({_place(database)}) > (?, ?, ?) AND ({_place(database)}) <= (?, ?, ?)"
    brought_more = " OR ".join(f"{total} <> 0" for total in TOTALS[1:])
    rows, search = f"FROM history_searches WHERE {within}", "day, advertiser, search"
    fruitful = f"SELECT {search} {rows} AND ({brought_more})"
    idle = f"{rows} AND search <> '' AND ({search}) NOT IN ({fruitful})"
    values, splits = (*after, *last) * 2, ", ".join(SEARCHES.splits[:-1])
    sums = ", ".join(f"sum({total})" for total in TOTALS)
    folded = database.all(f"SELECT {splits}, '', {sums} {idle} GROUP BY {splits}", *values)
    SEARCHES.add(database, folded)
    database.run(f"DELETE {idle}", *values)
    remember(database, "folded", msgspec.json.encode(last).decode())
    return True


def _step(database: Database, after: Row, before: str) -> Row | None:
    """The place of the last row of the next step, among the days before this one."""
    place = _place(database)
    rest = f"SELECT {place} FROM history_searches WHERE ({place}) > (?, ?, ?) AND day < ?"
    step = f"{rest} ORDER BY 1, 2, 3 LIMIT {STEP_ROWS}"
    last = f"SELECT * FROM ({step}) AS step ORDER BY 1 DESC, 2 DESC, 3 DESC LIMIT 1"
    return next(iter(database.all(last, *after, before)), None)


def _place(database: Database) -> str:
    return f"day, advertiser, {database.indexed('search')}"


def _before(day: date, days: int) -> str:
    return (day - timedelta(min(days, day.toordinal() - 1))).isoformat()
