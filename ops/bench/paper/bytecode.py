"""The paper's ROI program as bytecode, against the same program in SQLite.

    python -m ops.bench.paper.bytecode

Every advertiser runs it in every auction, with no index. SQLite gets its best case: tables in
memory, clustered by advertiser, the matched keyword passed in so that no relevance is written, and
one call an auction. It runs both as a trigger and as whole-table statements, and the faster counts.
All three must end with the same bids.
"""

import json
import sqlite3
import time
from collections.abc import Callable
from statistics import median
from typing import Any

import numpy as np
from numpy.typing import NDArray

from solver.inputs.limits import MICROS
from solver.language.runtime import routines
from solver.language.runtime.machine import Machine
from solver.language.table import ProgramTable
from solver.native import Root, Vec, entry
from solver.tables.advertiser import Advertiser, Lookups

KEYWORDS = 10
PROGRAM = """
CREATE TRIGGER bid AFTER INSERT ON Query {
  IF amtSpent / time < targetSpendRate THEN
    UPDATE Keywords SET bid = bid + 1
    WHERE roi = (SELECT MAX(K.roi) FROM Keywords K) AND relevance > 0 AND bid < maxbid;
  ELSEIF amtSpent / time > targetSpendRate THEN
    UPDATE Keywords SET bid = bid - 1
    WHERE roi = (SELECT MIN(K.roi) FROM Keywords K) AND relevance > 0 AND bid > 0;
  ENDIF;
  UPDATE Bids SET value =
    (SELECT SUM(K.bid) FROM Keywords K WHERE K.relevance > 0.7 AND K.formula = Bids.formula);
}
"""
_SCHEMA = """
CREATE TABLE Advertisers (id INTEGER PRIMARY KEY, amtSpent REAL, target REAL);
CREATE TABLE Keywords (id INTEGER, word INTEGER, formula INTEGER, bid REAL, maxbid REAL, roi REAL,
                       PRIMARY KEY (id, word)) WITHOUT ROWID;
CREATE TABLE Bids (id INTEGER, formula INTEGER, value REAL,
                   PRIMARY KEY (id, formula)) WITHOUT ROWID;
CREATE VIEW Query (id, word, rate, target) AS SELECT 0, 0, 0, 0;
CREATE TRIGGER bid INSTEAD OF INSERT ON Query BEGIN
  UPDATE Keywords SET bid = bid + 1
  WHERE NEW.rate < NEW.target AND id = NEW.id AND word = NEW.word AND bid < maxbid
    AND roi = (SELECT MAX(K.roi) FROM Keywords K WHERE K.id = NEW.id);
  UPDATE Keywords SET bid = bid - 1
  WHERE NEW.rate > NEW.target AND id = NEW.id AND word = NEW.word AND bid > 0
    AND roi = (SELECT MIN(K.roi) FROM Keywords K WHERE K.id = NEW.id);
  UPDATE Bids SET value = (SELECT SUM(K.bid) FROM Keywords K
    WHERE K.id = NEW.id AND K.word = NEW.word AND K.formula = Bids.formula) WHERE id = NEW.id;
END;
"""
_BY_TRIGGER = ["INSERT INTO Query SELECT id, :word, amtSpent / :time, target FROM Advertisers"]
_BY_TABLE = [
    """UPDATE Keywords SET bid = bid + 1 WHERE word = :word AND bid < maxbid
       AND id IN (SELECT id FROM Advertisers WHERE amtSpent / :time < target)
       AND roi = (SELECT MAX(K.roi) FROM Keywords K WHERE K.id = Keywords.id)""",
    """UPDATE Keywords SET bid = bid - 1 WHERE word = :word AND bid > 0
       AND id IN (SELECT id FROM Advertisers WHERE amtSpent / :time > target)
       AND roi = (SELECT MIN(K.roi) FROM Keywords K WHERE K.id = Keywords.id)""",
    """UPDATE Bids SET value = (SELECT SUM(K.bid) FROM Keywords K
       WHERE K.id = Bids.id AND K.word = :word AND K.formula = Bids.formula)""",
]

Columns = dict[str, NDArray[Any]]
# A way to hold an auction, given the keyword and the time; and a way to read every bid and value.
Runner = tuple[Callable[[int, int], None], Callable[[], list[float]]]


class _Market(Root):
    machine: Machine
    lookups: Lookups
    advertisers: Vec[Advertiser]


@entry
def _run_all(market: _Market, word: int, now_us: int) -> None:
    market.machine.now_us = now_us
    market.lookups.relevance.fill(0.0)
    market.lookups.relevance[word] = 1.0
    for index in range(len(market.advertisers)):
        routines.run(market.machine, market.advertisers[index], routines.ON_QUERY)


def _columns(advertisers: int) -> Columns:
    rng, shape = np.random.default_rng(1), (advertisers, KEYWORDS)
    maxbid = rng.integers(1, 51, shape)
    return {
        "spent": rng.integers(0, 2000, advertisers),
        "target": rng.uniform(1, 50, advertisers),
        "bid": rng.integers(0, maxbid),
        "maxbid": maxbid,
        "roi": rng.choice([1, 1, 1.5, 2], shape),
    }


def _bytecode(columns: Columns) -> Runner:
    market, programs = _Market(), ProgramTable()
    programs.attach(market.machine, market.lookups)
    market.lookups.relevance.resize(KEYWORDS)
    market.lookups.quality.append(1.0)  # of the rows, which show no product
    for index, target in enumerate(columns["target"].tolist()):
        advertiser = market.advertisers.push()
        advertiser.terms.program = programs.acquire(
            PROGRAM, None, {"targetSpendRate": target}
        ).index
        advertiser.params.append(target)
        advertiser.account.spent_micros = int(columns["spent"][index]) * MICROS
        advertiser.bids.push()
        advertiser.rows.resize(KEYWORDS)
        rows = advertiser.rows.view()
        rows["book"], rows["roi"] = range(KEYWORDS), columns["roi"][index]
        for name in ("bid", "maxbid"):
            rows[f"{name}_micros"] = columns[name][index] * MICROS

    def read() -> list[float]:
        assert len(programs) == 1
        bids = [row.bid_micros for each in market.advertisers for row in each.rows]
        values = [each.bids[0].value_micros for each in market.advertisers]
        return [micros / MICROS for micros in bids + values]

    return lambda word, seconds: _run_all(market, word, seconds * MICROS), read


def _sqlite(columns: Columns, statements: list[str]) -> Runner:
    database = sqlite3.connect(":memory:")
    database.executescript("PRAGMA journal_mode = OFF; PRAGMA temp_store = MEMORY;" + _SCHEMA)
    for index, target in enumerate(columns["target"].tolist()):
        spent = int(columns["spent"][index])
        database.execute("INSERT INTO Advertisers VALUES (?, ?, ?)", (index, spent, target))
        database.execute("INSERT INTO Bids VALUES (?, 0, 0)", (index,))
        rows = zip(
            *(columns[name][index].tolist() for name in ("bid", "maxbid", "roi")), strict=True
        )
        numbered = [(index, word, *row) for word, row in enumerate(rows)]
        database.executemany("INSERT INTO Keywords VALUES (?, ?, 0, ?, ?, ?)", numbered)

    def auction(word: int, seconds: int) -> None:
        for statement in statements:
            database.execute(statement, {"word": word, "time": float(seconds)})

    def read() -> list[float]:
        queries = "SELECT bid FROM Keywords ORDER BY id, word", "SELECT value FROM Bids ORDER BY id"
        return [value for query in queries for (value,) in database.execute(query)]

    return auction, read


def run(quick: bool) -> dict[str, Any]:
    advertisers, auctions = (2_000, 20) if quick else (10_000, 40)
    columns = _columns(advertisers)
    runners = {
        "slotwise bytecode": _bytecode(columns),
        "SQLite, a trigger": _sqlite(columns, _BY_TRIGGER),
        "SQLite, whole-table statements": _sqlite(columns, _BY_TABLE),
    }
    samples: dict[str, list[float]] = {name: [] for name in runners}
    for number in range(auctions):
        for name, (auction, _) in runners.items():
            start = time.process_time_ns()
            auction(number * 7 % KEYWORDS, 20 + number)
            samples[name].append((time.process_time_ns() - start) / advertisers)
    ours, *theirs = (read() for _, read in runners.values())
    if any(bids != ours for bids in theirs):
        raise AssertionError("SQLite and the bytecode ended with different bids")

    ours_ns, *theirs_ns = (median(each) for each in samples.values())
    what = "The ROI program as bytecode: speed against SQLite"
    table = [
        {"ROI program, 10 keywords": name, "ns a run": round(median(each))}
        for name, each in samples.items()
    ]
    return {
        "advertisers": advertisers,
        "sqlite": sqlite3.sqlite_version,
        "targets": [
            {"what": what, "value": min(theirs_ns) / ours_ns, "bound": "at least", "target": 15}
        ],
        "tables": {"bytecode": table},
    }


if __name__ == "__main__":
    print(json.dumps(run(quick=False), indent=2))
