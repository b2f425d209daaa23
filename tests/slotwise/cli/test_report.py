import csv
import gzip
import json

import pytest

from slotwise.cli import run
from streams.kafka.admin import Admin, TopicSettings
from streams.kafka.publisher import Publisher

ADVERTISER = {"id": "nike", "daily_budget": 2}
ALLOCATION = {
    "type": "allocation",
    "id": "1",
    "query_id": "q1",
    "time": 1790000000.0,
    "complete": True,
    "slots": 1,
    "pricing": "gsp",
    "expected_value": 0.0,
    "heavy_slots": [],
    "winners": [],
}
CHARGE = {
    "type": "charge",
    "id": "1",
    "kind": "charge",
    "query_id": "q1",
    "time": 1790000001.0,
    "slot": 1,
    "advertiser": "nike",
    "formula": "Click",
    "amount_micros": 1_500_001,
}
SUMMARY = "1 auction, 1 charge, 0 credits, 1 repeat left out: revenue 1.50\n"


def lines(*messages):
    return "".join(json.dumps(message) + "\n" for message in messages)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "out.jsonl").write_text(lines(ALLOCATION, CHARGE))
    return tmp_path


def nike(folder):
    (row,) = csv.DictReader((folder / "report.csv").read_text("utf-8-sig").splitlines())
    return row["spend"], row["daily_budget"]


def test_files_and_standard_input(cli, folder):
    (folder / "ads.gz").write_bytes(
        gzip.compress(lines({"type": "advertiser", **ADVERTISER}).encode())
    )
    done = cli("report", "ads.gz", "out.jsonl", "-", "--timezone=Asia/Tokyo", input=lines(CHARGE))
    assert (done.returncode, done.stdout) == (0, "")
    assert done.stderr == SUMMARY + "Wrote report.html and report.csv\n"
    assert nike(folder) == ("1.500001", "2.000000")
    assert "21 Sep 2026, 23:13:20" in (folder / "report.html").read_text()


def test_topics(broker, topics, folder, capsys):
    with Admin(broker.connection, topics) as admin:
        admin.ensure(TopicSettings())
    with Publisher(broker.connection, topics) as publisher:
        publisher.publish(json.dumps(ADVERTISER).encode(), topics.advertisers)
        publisher.publish(json.dumps(ALLOCATION).encode(), topics.allocations)
        for _ in range(2):
            publisher.publish(json.dumps(CHARGE).encode(), topics.charges)
    assert run(["report", f"--broker={broker.address}", f"--prefix={topics.prefix}"]) == 0
    assert SUMMARY in capsys.readouterr().err
    assert nike(folder) == ("1.500001", "2.000000")


def test_a_damaged_line_is_named(folder, capsys):
    (folder / "cut.jsonl").write_text(lines(CHARGE) + lines(CHARGE)[:40])
    assert run(["report", "cut.jsonl"]) == 0
    err = capsys.readouterr().err
    assert "cut.jsonl, line 2" in err and "1 record could not be read" in err


def test_a_report_replaces_its_own_csv_but_not_a_users_sheet(folder, capsys):
    assert run(["report", "out.jsonl"]) == run(["report", "out.jsonl"]) == 0
    (folder / "spring.csv").write_text("Keyword,Bid\n")
    assert run(["report", "out.jsonl", "--out=spring.html"]) == 1
    assert "would replace spring.csv" in capsys.readouterr().err
    assert (folder / "spring.csv").read_text() == "Keyword,Bid\n"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["in.jsonl"], "found no allocations or charges; `slotwise replay` makes them"),
        (["missing.jsonl"], "No such file"),
        (["out.jsonl", "--out=out.jsonl"], "must end in .html"),
        (["out.jsonl", "--out=nowhere/a.html"], "there is no folder nowhere"),
        (["out.jsonl", "--timezone=Mars"], "--timezone: must be an IANA time zone"),
    ],
)
def test_a_failure_is_one_line_and_no_page(folder, capsys, arguments, cause):
    (folder / "in.jsonl").write_text(lines({"type": "query", "id": "q1", "text": "boots"}))
    assert run(["report", *arguments]) == 1
    err = capsys.readouterr().err
    assert err.count("\n") == 1 and cause in err
    assert not list(folder.glob("*.html"))
