import csv
import re

import pytest

from slotwise.cli import run


def test_the_summary_adds_up_and_names_the_report(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    assert run(["demo", "--advertisers", "400", "--queries", "2000"]) == 0
    summary = capfd.readouterr().out
    rows = re.findall(r"^(\S.*?) +([\d,]+) +[\d,]+ +([\d,.]+) +(\d+) +\S+$", summary, re.MULTILINE)
    assert {"fixed, per click", "fixed, per order", "target_return"} <= {row[0] for row in rows}
    assert f"400 sellers, {sum(int(row[1]) for row in rows)} campaigns" in summary
    assert "for repeated clicks" in summary
    revenue = float(re.search(r"Ad revenue: +([\d.]+)", summary)[1])
    assert sum(float(row[2]) for row in rows) == pytest.approx(revenue, abs=0.05)
    assert sum(int(row[3]) for row in rows) >= int(re.search(r"from ads: +(\d+)", summary)[1]) > 0
    assert revenue > 0
    assert ", 0 overspent" in summary
    assert str(tmp_path / "slotwise-demo.html") in summary
    winner = re.search(r"^ +1 +(\S+)", summary, re.MULTILINE)[1]
    with (tmp_path / "slotwise-demo.products.csv").open(encoding="utf-8-sig") as sheet:
        assert winner in {row[0] for row in csv.reader(sheet)}


def test_a_week_without_a_single_ad(tmp_path, capfd):
    report = str(tmp_path / "empty.html")
    assert run(["demo", "--advertisers", "1", "--queries", "1", "--report", report]) == 0
    assert "Queries with ads: 0 of 1" in capfd.readouterr().out
