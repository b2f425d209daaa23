"""Reading 30 days of one seller, from a large history and from a small one, in SQLite.

The seller's rows are the same in both. The large one has more sellers and days. Each read opens
the file anew, the two take turns, and a figure is the median. The worst split is judged.
"""

import sqlite3
import statistics
import tempfile
import time
from contextlib import closing
from pathlib import Path
from typing import Any

from agents.history import History, reports
from agents.history.database import SQLite
from agents.history.tables import DAYS, MONEY, PRODUCTS, SEARCHES, TOTALS
from ops.bench.targets import Verdict

_ROWS_A_DAY = 100  # Of one seller: ten products, with ten searches each.
_SPLITS = ("day", "day,product", "keyword,search")
_MONTH = {"from": "2026-12-02", "to": "2026-12-31", "advertiser": "seller-0007"}


def run(quick: bool) -> dict[str, Any]:
    shapes = ((30, 10), (100, 30)) if quick else ((40, 25), (400, 250))  # Days and sellers.
    with tempfile.TemporaryDirectory() as folder:
        paths = [
            _filled(Path(folder) / f"{days}.sqlite", days, sellers) for days, sellers in shapes
        ]
        figures = {by: _compare(paths, by) for by in _SPLITS}
    small, large = (days * sellers * _ROWS_A_DAY for days, sellers in shapes)
    what = f"30 days of one seller, in a history of {large:,} rows against one of {small:,}"
    worst = max(each["large_ms"] / each["small_ms"] for each in figures.values())
    return {"splits": figures, "targets": [Verdict(what, worst, "at most", 3)._asdict()]}


def _filled(path: Path, days: int, sellers: int) -> Path:
    def numbers(count: int) -> str:
        return f"json_each('{list(range(count))}')"

    searches = f"""
        SELECT date('2026-12-31', (d.value + 1 - {days}) || ' days'),
            printf('seller-%04d', s.value),
            'winter', 'sku-' || s.value || '-' || (r.value % 10), 'keyword ' || (r.value % 20),
            printf('search %03d', r.value), 40, 2, 0, r.value % 2, r.value % 2 * 59900000, 700000,
            0
        FROM {numbers(days)} d CROSS JOIN {numbers(sellers)} s CROSS JOIN {numbers(_ROWS_A_DAY)} r
        WHERE true
    """
    sums = [f"sum({total})" for total in TOTALS]
    money = ["sum(spend_micros)", *["0"] * len(MONEY)]
    History.open(path, write=True).close()
    with closing(sqlite3.connect(path, isolation_level=None)) as connection:
        connection.execute("PRAGMA journal_mode = OFF")
        SEARCHES.add_selected(database := SQLite(connection), searches)
        for table, finer, totals in ((PRODUCTS, SEARCHES, sums), (DAYS, PRODUCTS, sums + money)):
            splits = ", ".join(table.splits)
            select = f"SELECT {splits}, {', '.join(totals)}, 0 FROM {finer.name} GROUP BY {splits}"
            table.add_selected(database, select)
        connection.execute("PRAGMA journal_mode = WAL")
    return path


def _compare(paths: list[Path], by: str) -> dict[str, float]:
    question, times = reports.Question.parse(_MONTH | {"by": by}), [list[float]() for _ in paths]
    for _ in range(25):
        pages = []
        for path, taken in zip(paths, times, strict=True):
            start = time.perf_counter()
            with History.open(path) as history:
                pages.append(reports.report(history, question))
            taken.append((time.perf_counter() - start) * 1000)
        assert pages[0].rows
        assert pages[0] == pages[1]
    small_ms, large_ms = map(statistics.median, times)
    return {"small_ms": small_ms, "large_ms": large_ms, "rows": len(pages[0].rows)}
