"""Weeks of `marketplace`, over a month's end and changes of summer time, against a plain count.

The count follows the messages that were sent. Of the outputs it takes only the pages, each ad's
lead row, and the charges.
"""

import csv
import json
from collections import Counter, defaultdict
from datetime import UTC, datetime
from itertools import combinations

import pytest

from agents.embedded import Pipeline
from agents.history import History, Tally, reports
from agents.history.statements import all_statements
from agents.settings import Settings
from slotwise.cli import run
from slotwise.report import Report
from slotwise.simulator.embedded import play
from slotwise.simulator.marketplace import Marketplace
from slotwise.simulator.workload import advertiser_number
from solver.inputs import time_zones

pytestmark = pytest.mark.slow

DAY, QUERIES, REPEAT_SECONDS = 86_400, 6000, 3600
SPLITS = ("day", "advertiser", "campaign", "product", "keyword", "search")
ZONES = ("UTC", "Europe/Vienna", "Australia/Lord_Howe", "America/St_Johns", "Asia/Kolkata")


class Abroad(Marketplace):
    def advertisers(self):
        for message in super().advertisers():
            zone = ZONES[advertiser_number(message["id"]) % len(ZONES)]
            yield message | {"timezone": zone} if message["type"] == "advertiser" else message


class Count:
    def __init__(self):
        self.rows, self.wallets = defaultdict(Counter), defaultdict(Counter)
        self.zones, self.prepaid, self.now = {}, set(), 0
        self.ads, self.clicks, self.real_clicks, self.sold = defaultdict(dict), {}, {}, {}

    def add(self, ad, **amounts):
        self.rows[self.day(ad[0]), *ad].update(amounts)

    def day(self, advertiser):
        return datetime.fromtimestamp(self.now, self.zones[advertiser]).date().isoformat()

    def watch(self, message, outputs):
        self.now = message.get("time", self.now)
        if handle := getattr(self, f"on_{message['type']}", None):
            handle(message, outputs)
        for charge in (each for each in outputs if each["type"] == "charge"):
            named = (charge["advertiser"], charge.get("campaign", ""), charge.get("product", ""))
            ad = self.ads[charge["query_id"]].get(charge["slot"], (*named, "", ""))
            self.add(ad, spend_micros=charge["amount_micros"])
            self.move(ad[0], f"{charge['kind']}s_micros", abs(charge["amount_micros"]))

    def move(self, advertiser, kind, amount):
        self.wallets[advertiser, self.day(advertiser)][kind] += amount

    def on_advertiser(self, message, _):
        self.zones[message["id"]] = time_zones.load(message["timezone"])
        self.prepaid |= {message["id"]} if message["prepaid"] else set()

    def on_deposit(self, message, _):
        self.move(message["advertiser"], "deposits_micros", message["amount"] * 10**6)

    def on_query(self, query, outputs):
        self.ads[query["id"]] |= {"query": query, "winners": outputs[-1]["winners"]}

    def on_win(self, win, outputs):
        page = self.ads[win["query_id"]]
        (leads,) = (each["ads"] for each in outputs if each.get("kind") == "win")
        search = " ".join(page["query"].get("text", "").lower().split())
        for winner, lead in zip(page["winners"], leads, strict=True):
            shown = winner["advertiser"], winner["campaign"], winner["product"]
            page[winner["slot"]] = *shown, lead.get("text") or lead.get("category") or "", search
            self.add(page[winner["slot"]], impressions=1)

    def on_click(self, click, _):
        page = self.ads[click["query_id"]]
        ad, user = page[click["slot"]], page["query"]["user"]
        self.clicks[user, ad[2]] = self.now, ad
        if self.now - self.real_clicks.get((user, ad[0], ad[2]), 0) <= REPEAT_SECONDS:
            self.add(ad, repeat_clicks=1)
        else:
            self.real_clicks[user, ad[0], ad[2]] = self.now
            self.add(ad, clicks=1)

    def on_order(self, order, _):
        for item in order["items"]:
            time, ad = self.clicks.get((order["user"], item["product"]), (0, None))
            if self.now - time <= 7 * DAY:
                self.sold[order["id"], item["product"]] = ad, round(item["amount"] * 1e6)
                self.add(ad, orders=1, revenue_micros=round(item["amount"] * 1e6))

    def on_return(self, returned, _):
        asked = {each["product"]: round(each["amount"] * 1e6) for each in returned.get("items", ())}
        for (order_id, product), (ad, amount) in self.sold.items():
            if order_id == returned["order_id"]:
                self.add(ad, revenue_micros=-(asked.get(product, 0) if asked else amount))

    def split(self, by, first="", last="9"):
        sums = defaultdict(Counter)
        for key, amounts in self.rows.items():
            if first <= key[0] <= last:
                sums[tuple(key[SPLITS.index(each)] for each in by)].update(amounts)
        rows = {key: [own[name] for name in reports.COLUMNS] for key, own in sums.items()}
        return {key: row for key, row in rows.items() if any(row)}


def refund_of(charge, number):
    """Every other one names nothing but its seller."""
    refund = {"type": "refund", "id": f"r{number}", "advertiser": charge["advertiser"]}
    named = {name: charge[name] for name in ("campaign", "product") if number % 2}
    return refund | named | {"amount": 0.01}


@pytest.fixture(scope="module")
def weeks(tmp_path_factory):
    """The count, the history's file, and the figures of a report from the same run's records."""
    folder, count, tally = tmp_path_factory.mktemp("weeks"), Count(), Tally()
    market = Abroad(150, rate=QUERIES / (21 * DAY))
    market.start = datetime(2026, 3, 19, tzinfo=UTC).timestamp()
    settings = Settings(
        pricing="first", repeat_click_us=REPEAT_SECONDS * 10**6, outcomes=True, history=True
    )
    pipeline = Pipeline(settings, shards=3)
    with Report() as report, History.open(folder / "history.sqlite", write=True) as history:

        def watch(message, lines):
            count.watch(message, outputs := list(map(json.loads, lines)))
            assert all(map(report.add, lines))
            return outputs

        for number, sent in enumerate(play(pipeline.feed, market, market.traffic(QUERIES))):
            for output in watch(*sent):
                if output.get("kind") == "charge" and number % 25 == 0:
                    refund = refund_of(output, number)
                    watch(refund, pipeline.feed(json.dumps(refund).encode()))
            tally.add(pipeline.take_history())
            if number % 3000 == 0:
                history.write(tally)
                tally = Tally()
        history.write(tally)
        return count, folder / "history.sqlite", report.write(folder / "records.html")


def split(path, by, **days):
    with History.open(path) as history:
        rows = [[*row.values()] for row in reports.rows(history, reports.Question(by, **days))]
    return {tuple(row[: len(by)]): row[len(by) :] for row in rows}


def test_every_split_is_as_counted(weeks):
    count, path, figures = weeks
    assert all(map(any, zip(*count.split(SPLITS).values(), strict=True)))
    assert figures.returned_micros and {"refund", "return", "repeat_click"} <= {*figures.by_reason}
    for size in (1, 2, 3, 6):
        for by in combinations(SPLITS, size):
            assert split(path, by) == count.split(by), by
    days = {"first": "2026-03-29", "last": "2026-04-05"}
    assert split(path, ("search", "day"), **days) == count.split(("search", "day"), **days)


@pytest.mark.parametrize("month", ["2026-03", "2026-04"])
def test_statements_agree_with_the_charges_and_the_wallets(weeks, month):
    count, path, _ = weeks
    with History.open(path) as history:
        statements = {each.advertiser: each for each in all_statements(history, month)}
    assert statements.keys() == {seller for seller, day in count.wallets if day[:7] <= month}
    for seller, statement in statements.items():
        days = {day: own for (name, day), own in count.wallets.items() if name == seller}
        kinds = "deposits_micros", "charges_micros", "credits_micros"
        told = {each.day: [getattr(each, kind) for kind in kinds] for each in statement.days}
        assert told == {day: [*map(days[day].__getitem__, kinds)] for day in days if month in day}
        paid_in, charged, credited = (
            sum(own[kind] for day, own in days.items() if day[:7] <= month) for kind in kinds
        )
        assert statement.closing_micros == paid_in - charged + credited
        assert statement.wallet_micros == statement.closing_micros * (seller in count.prepaid)


@pytest.mark.parametrize("sheet", ["csv", "campaigns.csv", "products.csv"])
def test_a_report_from_the_history_counts_as_one_from_the_records(weeks, sheet, tmp_path):
    _, path, _ = weeks
    assert run(["report", "--history", str(path), "--out", str(tmp_path / "history.html")]) == 0

    def read(sheet_path):
        with sheet_path.open(encoding="utf-8-sig", newline="") as file:
            rows = csv.DictReader(file)
            return {
                (row.get("campaign", row.get("product")), row["advertiser"]): row for row in rows
            }

    own, from_records = read(tmp_path / f"history.{sheet}"), read(path.parent / f"records.{sheet}")
    assert own.keys() >= {name for name, row in from_records.items() if row["impressions"] != "0"}
    for name, row in own.items():
        known = {column: cell for column, cell in row.items() if cell and column != "orders"}
        assert known.keys() >= {"spend", "impressions", "clicks", "repeat_clicks", "order_revenue"}
        assert known.items() <= from_records[name].items()


def test_the_page_of_a_range_of_days(weeks, browser, tmp_path, capfd):
    count, path, _ = weeks
    page = tmp_path / "week.html"
    command = ["report", "--history", str(path), "--out", str(page), "--from", "2026-03-29"]
    assert run([*command, "--to", "2026-04-04"]) == 0
    browser.open(page.as_uri(), 1280)
    ((_, clicks, _, spend_micros, *_),) = count.split((), "2026-03-29", "2026-04-04").values()
    assert browser.each("#clicks") == [f"{clicks:,}"]
    assert browser.each("#ledger tfoot td") == [f"{spend_micros / 1e6:,.6f}"]
    assert "29 Mar 2026 to 4 Apr 2026" in browser.each("header")[0]
    assert len(browser.each(".column")) == 7 and not browser.each("#auctions, #slots, #pacing")
    widths = "new Set([...e.rows].map(row => row.cells.length)).size"
    assert browser.each("table", widths) == [1] * 5
    for wrong, complaint in [
        ([*command, "--to", "2026-03-01"], "--to: "),
        ([*command[:-1], "2031-01-01"], "nothing in those days"),
        ([*command, "more.jsonl"], "no FILE"),
        (["report", "--from", "2026-03-29"], "add --history"),
    ]:
        assert run(wrong) != 0 and complaint in capfd.readouterr().err
