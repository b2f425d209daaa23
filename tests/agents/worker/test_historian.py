"""The historian on the real broker, writing to a real PostgreSQL."""

import itertools
from collections import Counter

import pytest

from agents.history import History, reports
from ops.workers import wait_until
from streams.kafka.reader import Reader
from tests.postgres import postgres  # noqa: F401

SELLERS = ("a", "b", "c", "d")


class Shop:
    def __init__(self, site, where):
        self._site, self._where, self._ids = site, where, itertools.count()

    def sell(self):
        asked = [(f"q{next(self._ids)}", seller) for seller in SELLERS * 3]
        self._site.send(
            *({"type": "query", "id": id, "text": f"Red  {seller}"} for id, seller in asked),
            *({"type": "click", "query_id": id, "slot": 1} for id, _ in asked),
        )

    def repeat_all(self):
        """As a shard does that has died before its commit."""
        with Reader(self._site.broker.connection, [self._site.topics.history]) as reader:
            self._site.write(self._site.topics.history, *reader.until_end())

    def await_exact_history(self):
        site, partition = self._site, (self._site.topics.history, 0)
        end = site.logs.offsets([partition], "end")[partition]
        wait_until(lambda: site.admin.committed_offsets("historian").get(partition) == end, "it")
        with History.open(self._where) as history:
            rows = list(reports.rows(history, reports.Question.parse({"by": "advertiser,search"})))
        pages = {page["id"]: page["winners"] for page in site.read("allocations")}
        clicks, spend = Counter(ad["advertiser"] for ads in pages.values() for ad in ads), Counter()
        for charge in {charge["id"]: charge for charge in site.read("charges")}.values():
            spend[charge["advertiser"]] += charge["amount_micros"]
        assert [(r["search"], r["clicks"], r["spend_micros"]) for r in rows] == [
            (f"red {seller}", clicks[seller], spend[seller]) for seller in SELLERS
        ]
        assert spend["a"] == 2_000_000 < clicks["a"] * 1_000_000  # It has had credits.


def test_no_repeat_death_rebalance_or_absent_database_changes_a_total(site, postgres):  # noqa: F811
    where = postgres.new_database()
    shop, options = Shop(site, where), ("--role=historian", f"--history={where}")
    market = site.start("--shards=2", "--pricing=first")  # It is told nothing of a history.
    first = site.start(*options)
    site.send(*(site.advertiser(s, text=s, budget=2 if s == "a" else 1000) for s in SELLERS))
    shop.sell()
    shop.repeat_all()
    site.write(site.topics.history, b"not an entry", b"")
    shop.await_exact_history()
    assert first.metric("history_repeats_total") == first.metric("history_entries_total") > 0
    assert first.metric("history_unreadable_total") == 2

    postgres.stop()
    try:
        second = site.launch(*options)
        shop.sell()
        wait_until(lambda: "cannot write the history" in first.get("/readyz")[1], "the cause")
        wait_until(lambda: market.metric("market_history_lag_seconds") > 0, "the lag to show")
        wait_until(lambda: site.members("historian") == 2, "a rebalance")
        shop.sell()
        assert first.get("/healthz")[0] == second.get("/healthz")[0] == 200
    finally:
        postgres.start()
    shop.await_exact_history()

    counted = {each: each.metric("history_entries_total") for each in (first, second)}
    shop.sell()
    [owner] = wait_until(
        lambda: [h for h, count in counted.items() if h.metric("history_entries_total") > count],
        "a write, which is committed up to a second later",
    )
    owner.kill()
    shop.sell()
    shop.await_exact_history()
    [survivor] = counted.keys() - {owner}
    survivor.await_ready()
    assert survivor.metric("history_missing_entries") == 0
    wait_until(lambda: market.metric("market_history_lag_seconds") == 0, "the lag to end")
    assert survivor.stop() == 0
    assert site.members("historian") == 0
    assert "open-sesame" not in first.log.read_text() + second.log.read_text()


@pytest.mark.parametrize(
    ("options", "complaint"),
    [([], "needs --history"), (["--history=mysql://127.0.0.1/shop"], "postgresql:// URL")],
)
def test_a_historian_without_a_usable_place_does_not_start(cli, broker, options, complaint):
    result = cli("worker", f"--broker={broker.address}", "--role=historian", *options)
    assert result.returncode == 1
    assert complaint in result.stderr
