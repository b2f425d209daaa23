import csv
import json
import random
import tracemalloc
from collections import Counter
from contextlib import closing
from datetime import UTC, datetime
from decimal import Decimal
from itertools import pairwise
from zoneinfo import ZoneInfo

import pytest

from slotwise.report import ledger, wording
from slotwise.report.figures import add_up
from slotwise.report.timeline import DAY, HOUR, MAX_STEPS, Timeline


def spreadsheet(folder, kind="advertiser"):
    name = "report.csv" if kind == "advertiser" else f"report.{kind}s.csv"
    with (folder / name).open(encoding="utf-8-sig", newline="") as file:
        return {row[kind]: row for row in csv.DictReader(file)}


@pytest.mark.parametrize("seed", range(4))
def test_totals_equal_the_ledger_in_any_order_with_any_repeats(records, write, tmp_path, seed):
    chance = random.Random(seed)
    spend, lines = Counter(), []
    for _ in range(500):
        seconds, name = chance.uniform(0, 10 ** (2 * seed)), chance.choice("abcdef")
        amount = chance.choice([1, 333_333, -7, 10**15 - 1])
        spend[name] += amount
        lines += [records.allocation(seconds, name), records.charge(seconds, name, amount)]
    lines += chance.choices(lines, k=200)
    chance.shuffle(lines)
    figures = write(lines)
    assert (figures.auctions, figures.repeats, figures.shared_ids) == (500, 200, 0)
    for parts in ([figures], figures.steps, figures.by_slot.values(), figures.advertisers):
        assert sum(part.revenue_micros for part in parts) == spend.total()
    rows = spreadsheet(tmp_path)
    assert {name: Decimal(row["spend"]) * 10**6 for name, row in rows.items()} == spend


def test_a_refund_gives_back_no_more_of_today_than_was_used(records, write, tmp_path):
    refund = {"slot": 0, "query_id": "", "formula": "", "refund_id": "r1"}
    figures = write([
        records.advertiser("a", daily_budget=10),
        records.charge(0, "a", 6_000_000),
        records.charge(DAY, "a", -5_000_000, **refund),
        records.charge(DAY + 1, "a", 9_000_000),
        records.charge(DAY + 2, "a", -1_000_000),
    ])  # fmt: skip
    assert (figures.unreadable, list(figures.by_slot)) == (0, [1])
    row = spreadsheet(tmp_path)["a"]
    columns = "credited", "refunds", "refunded", "spend", "peak_day_spend"
    assert [Decimal(row[name]) for name in columns] == [6, 1, 5, 9, 8]


def test_an_order_counts_once_for_the_market_and_for_each_seller_and_product(
    records, write, tmp_path
):
    lines = [
        records.allocation(0, "a:=x", "b:=x"),
        records.allocation(0, "a:y", "c"),
        records.charge(1, "a", 2_000_000, product="=x"),
        records.charge(1, "a", 3_000_000, product="y"),
        records.sale(5, "o1", "a:=x", 10_000_000),
        records.sale(6, "o2", "a:=x", 10_000_000),
        records.sale(7, "o1", "a:y", 15_000_000),
        records.sale(7, "o1", "b:=x", 1),
        records.sale(8, None, "c", 7_000_000),
    ]
    figures = write(lines + lines[-2:])
    assert (figures.orders, figures.sold_micros, figures.repeats) == (3, 42_000_001, 2)
    sellers = spreadsheet(tmp_path)
    columns = "orders", "order_revenue", "return_on_spend"
    assert [sellers["a"][name] for name in columns] == ["2", "35.000000", "7.0"]
    assert [sellers["c"][name] for name in columns] == ["1", "7.000000", ""]
    assert (tmp_path / "report.products.csv").read_text("utf-8-sig").splitlines() == [
        "product,advertiser,ads,charges,spend,orders,order_revenue,return_on_spend",
        '"y","a",1,1,3.000000,1,15.000000,5.0',
        '"\'=x","a",1,1,2.000000,2,20.000000,10.0',
        '"","c",1,0,0.000000,1,7.000000,""',
        '"\'=x","b",1,0,0.000000,1,0.000001,""',
    ]
    assert write(lines[:1]).orders == 0  # Its own files may be replaced.
    assert write([records.charge(9, "a", 1)]).products == []
    assert not (tmp_path / "report.products.csv").exists()


def test_sellers_campaigns_and_products_add_up_alike_after_every_kind_of_credit(
    credited, write, tmp_path
):
    figures = write(credited * 2)
    assert (figures.revenue_micros, figures.unreadable) == (7_000_000, 0)
    assert figures.repeats == len(credited) - 2
    by_reason = {reason: credits.micros / 1e6 for reason, credits in figures.by_reason.items()}
    assert by_reason == {"cap": 1, "repeat_click": 4, "return": 8, "refund": 2}

    def spends(kind):
        return {name: Decimal(row["spend"]) for name, row in spreadsheet(tmp_path, kind).items()}

    assert spends("advertiser") == {"a": 7}
    assert spends("campaign") == {"w": 8, "s": 1, "": -2}
    assert spends("product") == {"tent": 8, "hat": 1, "": -2}
    winter = spreadsheet(tmp_path, "campaign")["w"]
    assert (winter["name"], winter["budget_used"]) == ("'=Winter", "0.8")


def test_repeated_clicks_and_returns_are_taken_back(credited, write, tmp_path):
    figures = write(credited)
    assert [band.clicks for band in figures.bands.values()] == [3]
    seller = spreadsheet(tmp_path)["a"]
    columns = "impressions", "clicks", "repeat_clicks", "credited_for_repeat_clicks"
    assert [Decimal(seller[name]) for name in columns] == [4, 3, 1, 4]
    columns = "orders", "order_revenue", "returned", "credited_for_returns"
    for row in (seller, spreadsheet(tmp_path, "campaign")["s"]):
        assert [Decimal(row[name]) for name in columns] == [1, 30, 20, 8]


def test_two_users_orders_of_one_id_are_two_orders(records, write):
    assert write([records.sale(seconds, "1", "a:x", 1) for seconds in (0, 60, 900)]).orders == 2


def test_all_that_the_advertisers_topic_holds_is_read_or_passed_over(records):
    others = [{"type": "rates", "click": 0.1}, {"type": "rates", "advertiser": "b", "click": 0.1}]
    others += [
        {"type": t, "id": "1", "advertiser": "b", "amount": 1} for t in ("deposit", "refund")
    ]
    with closing(ledger.Ledger()) as held:
        for raw in [records.campaign("a", "w"), *(json.dumps(each).encode() for each in others)]:
            held.add_advertiser(raw)
            assert held.add(raw)
        assert list(held.caps) == [("a", "w")]


def test_sums_pass_64_bits(records, write):
    figures = write([records.charge(0, "a", 2**62 + 1) for _ in range(5)])
    assert figures.revenue_micros == 5 * (2**62 + 1)


def test_a_repeat_is_known_however_its_json_is_spelt(records, write):
    line = records.charge(0, "a", 5)
    figures = write([line, json.dumps(json.loads(line), sort_keys=True, indent=1).encode()])
    assert (figures.revenue_micros, figures.repeats) == (5, 1)


def test_separate_runs_that_share_ids_are_both_counted(records, write, tmp_path):
    figures = write([records.charge(0, "a", 5, id="1"), records.charge(DAY, "a", 7, id="1")])
    assert (figures.revenue_micros, figures.repeats, figures.shared_ids) == (12, 0, 1)
    assert "share 1 id" in (tmp_path / "report.html").read_text()


def test_damaged_records_are_counted_and_inputs_are_passed_over(records, write, tmp_path):
    good = records.charge(0, "a", 5)
    damaged = [
        good[:-9],
        b"\xff",
        b"[" * 5000,
        b'{"type": "charge", "id": "x"}',
        records.charge(0, "a", 2**63),
        records.charge(1e300, "a", 1),
        records.charge(0, "a", 1, slot=2**70),
        records.allocation(0, "a", "b", slots=1),
        records.allocation(0, slots=2**70),
    ]
    passed = [b'{"type": "query", "id": "q"}', b'{"type": "reject"}', b'{"type": "advertiser"}']
    figures = write([good, *damaged, *passed])
    assert (figures.revenue_micros, figures.unreadable) == (5, len(damaged))
    assert "9 records could not be read" in (tmp_path / "report.html").read_text()


def test_fill_and_price_by_slot(records, write):
    figures = write([
        records.allocation(0, "a", "b"),
        records.allocation(0, None, "a", slots=3),
        records.allocation(30, complete=False),
        records.charge(1, "a", 3_000_000),
        records.charge(1, "b", 1_000_000, slot=2),
        records.charge(2, "a", 2_000_001, slot=2),
        records.charge(2, "a", -500_000, slot=2),
    ])  # fmt: skip
    assert (figures.filled, figures.ads, figures.slots, figures.incomplete) == (2, 3, 7, 1)
    slots = {n: (s.slots, s.ads, s.average_charge_micros) for n, s in figures.by_slot.items()}
    assert slots == {1: (3, 1, 3_000_000), 2: (3, 2, 1_500_001), 3: (1, 0, None)}
    assert [step.revenue_micros for step in figures.steps[:3]] == [0, 4_000_000, 1_500_001]


def test_a_daily_budget_restarts_at_the_advertisers_midnight(records, write):
    figures = write([
        records.charge(13 * HOUR, "tokyo", 6_000_000),
        records.charge(14 * HOUR, "tokyo", 5_000_000),
        records.charge(14 * HOUR, "tokyo", -1_000_000),
        records.charge(16 * HOUR, "tokyo", 3_000_000),
        records.advertiser("tokyo", daily_budget=10, budget=100, timezone="Asia/Tokyo"),
    ])  # fmt: skip
    (pacing,) = figures.pacings
    assert (pacing.usage.daily, pacing.usage.share) == (True, 1)
    hours = [((time - records.MIDNIGHT) / HOUR, micros / 1e6) for time, micros in pacing.points]
    assert hours == [(13, 0), (13, 6), (14, 10), (15, 0), (16, 3)]


def test_budgets_follow_partial_updates(records, write, tmp_path):
    write([
        records.advertiser("a", budget=10, daily_budget=4),
        records.advertiser("a", daily_budget=None),
        records.advertiser("a", bugdet=99),
        records.advertiser("idle", budget=0),
        records.allocation(0, None, "a"),
        records.charge(0, "a", 2_500_001, slot=2),
    ])  # fmt: skip
    rows = spreadsheet(tmp_path)
    assert ",".join(rows["a"].values()) == (
        "a,1,2.0,1,2.500001,2.500001,0,0.000000,2.500001,10.000000,,2.500001,0.25"
    )
    assert (rows["idle"]["budget"], rows["idle"]["budget_used"]) == ("0.000000", "")


def test_ids_stay_text_in_a_spreadsheet(records, write, tmp_path):
    risky = ["=1+1", "+1", "-1", "@SUM(A1)", "\t=1", "\r=1", " =1", "\uff1d1", "'=1"]
    harmless = ["a;=1+1", 'say "hi", ok', "two\nlines", "<script>", "Café"]
    write([records.charge(0, id, 1) for id in risky + harmless])
    assert set(spreadsheet(tmp_path)) == {f"'{id}" for id in risky} | set(harmless)
    assert '\n"a;=1+1",' in (tmp_path / "report.csv").read_text(encoding="utf-8")


@pytest.mark.slow
def test_no_object_is_kept_for_each_record(records, monkeypatch):
    monkeypatch.setattr(ledger, "_BATCH", 50)

    def peak_bytes(count):
        lines = [records.advertiser("a", budget=1)]
        for number in range(count):
            seconds = DAY * number / count
            lines += [records.allocation(seconds, "a"), records.charge(seconds, "a", 1)]
        with closing(ledger.Ledger()) as held:
            tracemalloc.start()
            assert all(map(held.add, lines))
            assert add_up(held, UTC).revenue_micros == count
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        return peak

    # Less than a pointer for each further record.
    assert peak_bytes(4000) < peak_bytes(500) + 2 * 3500 * 8


@pytest.mark.parametrize("seconds", [0, 0.5, 59, 3600, DAY, 5 * DAY, 40 * DAY, 900 * DAY, 2**34])
@pytest.mark.parametrize("zone", ["UTC", "Asia/Kolkata", "America/Santiago"])
def test_steps_cover_any_period(seconds, zone):
    first = datetime(2026, 9, 4, 13, 7, 3, tzinfo=UTC).timestamp()
    timeline = Timeline(first, first + seconds, ZoneInfo(zone))
    assert all(a < b for a, b in pairwise(timeline.edges)) and len(timeline) <= MAX_STEPS + 2
    assert (timeline.step_of(first), timeline.step_of(first + seconds)) == (0, len(timeline) - 1)


def test_days_stay_days_when_the_clock_changes():
    zone = ZoneInfo("Europe/Vienna")
    first = datetime(2026, 10, 1, 9, tzinfo=zone).timestamp()
    timeline = Timeline(first, first + 40 * DAY, zone)
    assert {timeline.local(edge).hour for edge in timeline.edges} == {0}


def test_small_amounts_do_not_read_as_nothing():
    amounts = [0, 1, 4500, 15_000, 1_234_565_000, -2_000_000]
    printed = ["0.00", "0.000001", "0.0045", "0.02", "1,234.57", "-2.00"]
    assert [wording.money(micros) for micros in amounts] == printed


def test_nearly_all_does_not_read_as_all():
    assert [wording.percent(n, 30_000) for n in (29_999, 30_000)] == ["99.9%", "100.0%"]
