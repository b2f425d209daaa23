"""One suite for both databases."""

import csv
import io
import json
import random
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import date
from itertools import combinations, pairwise

import pytest

from agents.history import History, HistoryUnavailable, Tally, TooSlow, reports, tables, tidying
from agents.history.reports import Question
from agents.history.statements import statements
from slotwise.cli import run
from solver.inputs import measures as m
from solver.inputs.messages import Refusal
from streams import entries
from streams.errors import UserError
from streams.formats import DamagedError, NewerFormatError
from tests.agents.history import made_up
from tests.agents.history.made_up import FIRST_DAY, SELLERS, SPLITS, lines, totals
from tests.postgres import PASSWORD

SOME = made_up.entries(1, 800)


@pytest.fixture
def history(where):
    with History.open(where, write=True) as opened:
        yield opened


def write(history, some, reached=None):
    tally = Tally()
    tally.add(lines(some))
    history.write(tally, reached)


def paged(history, by, limit=10_000, **given):
    found, given = [], given | {"by": ",".join(by), "limit": str(limit)}
    while True:
        page = reports.report(history, Question.parse(given), seconds=600)
        assert len(page.rows) == limit or page.next is None
        found += page.rows
        if page.next is None:
            return found
        given["after"] = page.next


def test_every_split_range_and_page_agrees_with_a_plain_count(history):
    for start in range(0, len(SOME), 300):
        write(history, SOME[start : start + 300])
    chance = random.Random(2)
    for by in (list(by) for size in range(1, 7) for by in combinations(SPLITS, size)):
        chance.shuffle(by)
        given = {"from": "2027-01-27", "to": "2027-02-02", "advertiser": chance.choice(SELLERS)}
        given = {name: value for name, value in given.items() if chance.random() < 0.5}

        def is_asked(row, given=given):
            within = given.get("from", "0") <= row["day"] <= given.get("to", "9")
            return within and row["advertiser"] == given.get("advertiser", row["advertiser"])

        expected = totals(SOME, by, is_asked)
        assert paged(history, by, len(expected) // 3 + 1, **given) == expected, (by, given)
    spend = {row["advertiser"]: row["spend_micros"] for row in totals(SOME, ["advertiser"])}
    assert history.verify() == spend


def test_each_entry_counts_once_however_records_repeat_and_whoever_takes_them(history, where):
    chance, records = random.Random(3), []
    for shard, own in enumerate((SOME[:500], SOME[500:])):
        for _ in range(3):  # Every replay cuts them differently.
            cuts = [0, *sorted(chance.sample(range(1, len(own)), 9)), len(own)]
            for start, stop in pairwise(cuts):
                records += [v for _, v in entries.records(0, shard, start, lines(own[start:stop]))]
    chance.shuffle(records)

    def take(values):
        with History.open(where, write=True) as historian:
            return [historian.take("m", values[at : at + 4]) for at in range(0, len(values), 4)]

    with ThreadPoolExecutor() as pool:
        taken = [each for some in pool.map(take, [records[::2], records[1::2]]) for each in some]
    assert sum(each.entries for each in taken) == len(SOME)
    assert sum(each.repeats for each in taken) == 2 * len(SOME)
    assert history.take("m", [b"", b"\xff", b'{"version": 1}\n[]']) == (0, 0, 3, 0)
    assert paged(history, SPLITS) == totals(SOME, SPLITS)

    ((_, after_a_gap),) = entries.records(1, 0, 7, lines(SOME[:2]))
    assert history.take("m", [after_a_gap]) == (2, 0, 0, 7)
    with pytest.raises(NewerFormatError):
        history.take("m", [b'{"version": 2}\n'])


def test_tidying_forgets_old_searches_folds_idle_ones_and_changes_no_total(history, monkeypatch):
    monkeypatch.setattr(tidying, "STEP_ROWS", 37)
    write(history, SOME)
    by = ["day", "advertiser", "search"]
    fruitful = {
        tuple(row[split] for split in by)
        for row in totals(SOME, SPLITS)
        if any(row[total] for total in tables.TOTALS[1:])
    }

    def tidied(row):
        if row["day"] < "2027-01-29":
            return row | {"keyword": "", "search": ""}
        is_idle = row["day"] < "2027-02-03" and tuple(row[split] for split in by) not in fruitful
        return row | {"search": ""} if is_idle else row

    while history.tidy(8, today=date(2030, 1, 1)):
        history.verify()
    assert paged(history, SPLITS[::-1], 100) == totals(SOME, SPLITS[::-1], rename=tidied)
    with history.reading() as database:
        assert database.all("SELECT min(day) FROM history_searches") == [("2027-01-29",)]

    late = [[[FIRST_DAY, "a", "", "", "boot", "late"], m.CHARGES, 5]]
    write(history, late)
    assert [history.tidy(400), history.tidy(400)] == [True, False]
    own = totals(SOME + late, ["keyword"], lambda row: row["advertiser"] == "a", tidied)
    assert paged(history, ["keyword"], advertiser="a") == own


def test_one_wrong_time_does_not_empty_the_searches(history):
    write(history, [[[day, "a", "", "", "", "boots"], m.CLICKS, 1] for day in (FIRST_DAY, 99_999)])
    assert not history.tidy(30, today=date(2027, 1, 26))
    assert [row["search"] for row in paged(history, ["search"])] == ["boots"]


def test_a_statement_adds_up_and_the_next_month_opens_where_it_closed(history):
    def money(day, measure, micros, seller="a"):
        return [[FIRST_DAY + day, seller, "", "", "", ""], measure, micros]

    january = [money(0, m.DEPOSITS, 100), money(6, m.CHARGES, 30), money(6, m.CAP_CREDITS, 4)]
    february = [money(7, m.CHARGES, 50), money(7, m.REFUNDS, 1), money(9, m.DEPOSITS, -10)]
    others = [money(8, m.CHARGES, 7, "b"), money(0, m.CHARGES, 2, "c"), money(0, m.CLICKS, 1, "d")]
    write(history, [*january, money(6, m.FROM_WALLET, 26), *february, *others])

    def figures(period):
        names = ("opening", "deposits", "charges", "credits", "closing", "wallet", "owed")
        return [getattr(period, f"{name}_micros") for name in names]

    assert figures(statements(history, "2026-12", "a")) == [0] * 7
    assert figures(statements(history, "2027-01", "a")) == [0, 100, 30, 4, 74, 74, 0]
    month = statements(history, "2027-02", "a")  # It has stopped being prepaid.
    assert figures(month) == [74, -10, 50, 1, 15, 64, 49]
    assert month.credits_by_reason == {"cap": 0, "repeat_click": 0, "return": 0, "refund": 1}
    assert [(day.day, day.closing_micros) for day in month.days] == [
        ("2027-02-01", 25),
        ("2027-02-03", 15),
    ]
    assert month.csv().splitlines()[1] == '"a","2027-02-01",74,0,50,1,0,0,0,1,25,74,49'

    page = statements(history, "2027-02", limit=2)
    rest = statements(history, "2027-02", after=page.next, limit=2)
    assert [(s.advertiser, s.closing_micros) for s in page.statements + rest.statements] == [
        ("a", 15),
        ("b", -7),
        ("c", -2),
    ]
    assert (page.statements[0], rest.next) == (month, None)
    assert statements(history, "2026-12").statements == []


def test_a_source_is_added_once_and_so_is_a_copy(history):
    with closing(sqlite3.connect(":memory:", isolation_level=None)) as connection:
        folder = History.on(connection)
        for _ in range(2):
            write(folder, SOME, ("folder", 9))
        connection.execute("BEGIN")
        write(folder, SOME, ("folder", 12))
        connection.execute("ROLLBACK")
        assert (folder.reached("folder"), folder.reached("other")) == (9, 0)
        while folder.tidy(5, date(2030, 1, 1)):
            pass
        assert [folder.copy_to(history), folder.copy_to(history)] == [True, False]
        assert paged(history, SPLITS) == paged(folder, SPLITS)
        assert paged(history, ["day"]) == totals(SOME, ["day"])
        connection.execute("UPDATE history_searches SET clicks = 9 WHERE advertiser = 'B'")
        with pytest.raises(DamagedError, match="its totals for 'B'"):
            folder.verify()


def test_a_change_to_any_column_shows():
    connection = sqlite3.connect(":memory:", isolation_level=None)
    write(history := History.on(connection), SOME, ("folder", 9))
    for table in [*(table.name for table in tables.TABLES), "history_counted", "history_state"]:
        row = connection.execute(f"SELECT * FROM {table} LIMIT 1")
        values = dict(zip([column for column, *_ in row.description], row.fetchone(), strict=True))
        for column, value in values.items():
            changed = value + ("1" if isinstance(value, str) else 1)
            connection.execute("BEGIN")
            update = f"UPDATE {table} SET {column} = ? WHERE checksum = ?"
            connection.execute(update, (changed, values["checksum"]))
            with pytest.raises(DamagedError):
                history.verify()
            connection.execute("ROLLBACK")


def test_old_charges_go_to_the_days_of_their_advertisers(history):
    def charge(advertiser, micros, **more):
        fields = {"id": "", "kind": "charge", "query_id": "", "slot": 1, "formula": "Click"}
        at = {
            "time": (FIRST_DAY + 1) * 86_400 - 1,
            "advertiser": advertiser,
            "amount_micros": micros,
        }
        return json.dumps({"type": "charge"} | fields | at | more).encode()

    tally, zones = Tally(), {"east": "Asia/Tokyo", "west": "UTC"}
    refund = charge("west", -2, refund_id="r", reason="return")
    tally.add_charges([charge("east", 5, product="p"), charge("west", 7), refund], zones.get)
    history.write(tally)
    found = [
        (row["day"], row["product"], row["spend_micros"])
        for row in paged(history, ["day", "product"])
    ]
    assert found == [("2027-01-25", "", 5), ("2027-01-26", "p", 5)]
    assert statements(history, "2027-01", "west").credits_by_reason["refund"] == 2


def test_a_total_too_large_to_store_stops_nothing(history):
    for _ in range(3):
        write(history, [[[FIRST_DAY, "a", "", "", "", ""], m.REVENUE, 10**15]] * 10_000)
    assert paged(history, ["day"])[0]["revenue_micros"] == tables.MOST


def test_a_slow_read_is_cut_off_and_the_next_is_served(history):
    endless = "WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i FROM n) SELECT count(*) FROM n"
    with pytest.raises(TooSlow), history.reading(0.05) as database:
        database.all(endless)
    assert paged(history, ["day"]) == []


def test_tables_are_migrated_by_writers_and_refused_by_older_releases(history, where, monkeypatch):
    write(history, SOME)
    with monkeypatch.context() as later, History.open(where) as reader:
        steps = [*tables.MIGRATIONS, lambda db: db.run("ALTER TABLE history_days ADD more bigint")]
        later.setattr(tables, "MIGRATIONS", steps)
        with pytest.raises(HistoryUnavailable, match="older version"):
            paged(reader, ["day"])
        for _ in range(2):
            History.open(where, write=True).close()
        assert paged(reader, ["day"]) == totals(SOME, ["day"])
    with pytest.raises(NewerFormatError):
        write(history, SOME)


def test_the_command_prints_text_that_no_spreadsheet_runs(history, where, capfd):
    write(history, SOME)
    assert run(["history", where, "--by=advertiser,search", "--to=2027-01-31", "--json"]) == 0
    expected = totals(SOME, ["advertiser", "search"], lambda row: row["day"] < "2027-02")
    assert [json.loads(line) for line in capfd.readouterr().out.splitlines()] == expected
    assert run(["history", where, "--by=advertiser,search", "--to=2027-01-31"]) == 0
    rows = list(csv.DictReader(io.StringIO(capfd.readouterr().out)))
    assert {row["advertiser"] for row in rows} == set(SELLERS) - {"=1+1"} | {"'=1+1"}
    assert [int(row["spend_micros"]) for row in rows] == [row["spend_micros"] for row in expected]
    assert run(["history", where, "--statement=2027-01"]) == 0
    assert len(capfd.readouterr().out.splitlines()) == 1 + len(SELLERS)
    assert run(["history", where, "--from=yesterday"]) == 1
    assert "--from: must be a date" in capfd.readouterr().err


def test_a_database_that_was_away_is_used_again_and_its_password_never_shown(postgres):
    ((_, record),) = entries.records(0, 0, 0, lines(SOME[:9]))
    with History.open(postgres.new_database(), write=True) as history:
        postgres.stop()
        try:
            for _ in range(2):
                with pytest.raises(HistoryUnavailable) as failure:
                    history.take("m", [record])
                assert PASSWORD not in str(failure.value)
        finally:
            postgres.start()
        assert history.take("m", [record]).entries == 9
    for password in ("se%zzsame", "se@same", "se/same"):
        with pytest.raises(UserError) as failure:
            History.open(postgres.url("shop0").replace(PASSWORD, password))
        assert "same" not in str(failure.value)


def test_what_is_no_history_is_named(tmp_path, capfd):
    (tmp_path / "text").write_text("no database, but long enough to have been one" * 9)
    (tmp_path / "empty").touch()
    for name, message in [
        ("", "no history at"),
        ("text", "not a database"),
        ("empty", "no history yet"),
    ]:
        assert run(["history", str(tmp_path / name)]) == 1
        said = capfd.readouterr()
        assert (said.out, message in said.err) == ("", True)


@pytest.mark.parametrize(
    "given",
    [
        *({"by": by} for by in ("", "user", "day,day", "day;--")),
        *({"from": day} for day in ("", "2027-02-30", "20270101", "2027-1-1", "0000-01-01")),
        {"from": "2027-01-02", "to": "2027-01-01"},
        *({"limit": limit} for limit in ("0", "10001", "1e3", "9" * 5000)),
        *({"after": cursor} for cursor in ("x", "é", "e30", "eyJkYXkiOiJ4In0")),
        *({"advertiser": id} for id in ("", "\ud800")),
    ],
    ids=lambda given: ascii(given)[:30],
)
def test_a_bad_parameter_is_named(given):
    with pytest.raises(Refusal, match=f"^{list(given)[-1]}: must be"):
        Question.parse(given)


@pytest.mark.parametrize("month", [None, "2027", "2027-13", "2027-01-01", "0000-01"])
def test_a_bad_month_is_named(month):
    with pytest.raises(Refusal, match=r"^month: must be"):
        statements(None, month)
