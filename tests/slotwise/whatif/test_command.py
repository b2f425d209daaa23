import json

import pytest

from slotwise.cli import run
from tests.slotwise.whatif.markets import DAY, queries, seller

# On "boots" a pays b's bid of 1. On "socks" c is alone, and pays the floor.
SHOP = [
    seller("a", 3),
    seller("b", 1),
    seller("c", 0.5, "socks"),
    *queries(),
    *queries(100, "socks"),
]


@pytest.fixture
def whatif(tmp_path, capfd, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def said(messages, *options, edits=(), status=0):
        for name, lines in ("shop.jsonl", messages), ("edits.jsonl", edits):
            (tmp_path / name).write_text("".join(json.dumps(line) + "\n" for line in lines))
        options += ("--with=edits.jsonl",) * bool(edits)
        assert run(["whatif", "shop.jsonl", *options]) == status
        out, err = capfd.readouterr()
        assert not (status and out)
        return err if status else json.loads(out) if "--json" in options else out

    return said


def figures(totals):
    return totals["revenue_micros"] / 1e6, totals["clicks"], round(totals["fill"], 2)


@pytest.mark.parametrize(
    ("options", "after"),
    [
        (["--floor=0.5"], (250, 300, 1)),
        (["--floor=2"], (400, 200, 0.67)),
        (["--floor=4"], (0, 0, 0)),
        (["--pricing=first"], (650, 300, 1)),
    ],
)
def test_a_change_replaces_the_terms_of_every_query(whatif, options, after):
    own_terms = [each | {"floor": 0, "pricing": "gsp"} if "time" in each else each for each in SHOP]
    found = whatif(own_terms, "--json", *options)
    assert (figures(found["before"]), figures(found["after"])) == ((200, 300, 1), after)
    revenue = found["difference"]["revenue_micros"]
    assert revenue["low"] <= revenue["value"] == (after[0] - 200) * 1e6 <= revenue["high"]


def test_clicks_go_by_the_ad_that_is_now_in_the_slot(whatif):
    past = [{"type": "click", "query_id": f"boots{n}", "slot": 1} for n in range(200)]
    shop = [seller("a", 3, click=[0.5, 0.5]), seller("b", 1), *queries(2000), *past]
    found = whatif(shop, "--json", "--slots=1")
    assert found["before"]["clicks"] == pytest.approx(3000, rel=0.03)
    assert found["after"]["clicks"] == pytest.approx(1000, rel=0.07)
    assert [each["advertiser"] for each in found["losers"]] == ["a", "b"]
    assert found["losers"][1]["after"]["clicks"] == 0


def test_budgets_respond_and_start_again_each_day(whatif):
    shop = [seller("a", 3, daily_budget=100), *queries(200, seconds=DAY / 100, floor=0.5)]
    found = whatif(shop, "--json", "--floor=2")
    assert (figures(found["before"]), figures(found["after"])) == ((100, 200, 1), (196, 98, 0.49))
    assert (found["before"]["budgets_used_up"], found["after"]["budgets_used_up"]) == (0, 1)


def test_updates_come_after_the_market_is_set_up_and_before_its_queries(whatif):
    rates = {"type": "rates", "advertiser": "c", "click": 0}
    found = whatif(SHOP, "--json", edits=[{"id": "b", "status": "paused"}, rates])
    assert figures(found["after"]) == (0, 200, 0.67)
    assert [(it["advertiser"], it["gain_micros"]) for it in found["gainers"]] == [("a", 200e6)]


def test_orders_go_by_the_chances_the_amounts_and_the_returns_that_are_known(whatif):
    row = {"text": "boots", "product": "p", "formula": "Purchase", "bid": 2, "purchase": 0.1}
    rates = {
        "type": "rates",
        "advertiser": "a",
        "keywords": [{"text": "boots", "product": "p", "purchase": 1}],
    }
    shop = [seller("a", 0, purchase=0.5, keywords=[row]), rates, *queries(400, pricing="first")]
    assert whatif(shop, "--json")["before"]["sales_micros"] is None
    shop.insert(0, {"type": "product", "id": "p", "price": 30})
    assert whatif(shop, "--json")["before"]["sales_micros"] == 400 * 30e6
    order = {"type": "order", "user": "u", "items": [{"product": "p", "amount": 20}]}
    shop += [order | {"id": "1"}, order | {"id": "2"}]
    shop += [{"type": "return", "id": "r", "order_id": "1", "user": "u"}]
    before = whatif(shop, "--json")["before"]
    assert before["revenue_micros"] == pytest.approx(400e6, rel=0.15)
    assert before["return_on_spend"] == 10


def test_a_change_of_nothing_is_exactly_nothing(whatif, capfd):
    assert run(["simulate", "--workload=marketplace", "--advertisers=30", "--queries=300"]) == 0
    shop = list(map(json.loads, capfd.readouterr().out.splitlines()))
    found = whatif(shop, "--json", "--floor=0", "--pricing=gsp")
    assert found["before"] == found["after"]
    assert found["before"]["clicks"] > 0
    assert {figure or 0 for each in found["difference"].values() for figure in each.values()} == {0}
    assert found["gainers"] == found["losers"] == []


@pytest.mark.parametrize(("loss", "floor"), [(0, 0.5), (30, 0.5), (34, 3)])
def test_the_best_floor_keeps_within_the_loss_of_fill(whatif, loss, floor):
    found = whatif(SHOP, "--json", "--best-floor", f"--fill-loss={loss}")
    assert found["best_floor"]["floor_micros"] == floor * 1e6
    assert found["after"]["revenue_micros"] == (600e6 if floor == 3 else 250e6)
    assert "fixed bids" in found["notes"][0]


def test_the_terminal_and_the_page_keep_ids_as_text(whatif, tmp_path):
    shop = [seller("<i>\x1b[2J", 3), *SHOP[1:]]
    printed = whatif(shop, "--best-floor", "--fill-loss=50", "--report=page.html")
    assert "With a floor of 3.00" in printed and "# best" in printed
    assert "\x1b" not in printed and "+400.00  +200.0%" in printed
    page = (tmp_path / "page.html").read_text()
    assert "<i>" not in page and "&lt;i&gt;" in page
    assert page.count("<svg") == 4 and "fixed bids" in page


def test_a_config_file_gives_the_market_as_it_is(whatif, tmp_path):
    (tmp_path / "market.toml").write_text("floor = 2\nslots = 1")
    found = whatif(SHOP, "--json", "--config=market.toml", "--floor=0.5")
    assert (figures(found["before"])[0], figures(found["after"])[0]) == (400, 250)


@pytest.mark.parametrize(
    ("messages", "options", "words"),
    [
        (SHOP[:50], [], "too few queries to say: there are 47"),
        ([seller("a", 1, click=None), *queries()], [], "no chances"),
        (SHOP, ["--floor=-1"], "--floor: "),
        (SHOP, ["--floor=1", "--best-floor"], "not both"),
        (SHOP, ["--fill-loss=1"], "goes with --best-floor"),
        (SHOP, ["--report=page.txt"], "--report: "),
        (SHOP, ["--broker=127.0.0.1:1"], "not both"),
        (SHOP, ["."], "the only SOURCE"),
        (SHOP, ["missing.jsonl"], "missing.jsonl: No such file"),
    ],
)
def test_what_cannot_be_said_gets_a_message_and_no_number(whatif, messages, options, words):
    assert words in whatif(messages, *options, status=1)


def test_an_update_that_is_refused_is_named(whatif):
    edits = [{"id": "a"}, {"type": "campaign", "advertiser": "nobody", "id": "x"}]
    assert "edits.jsonl, line 2: advertiser: " in whatif(SHOP, edits=edits, status=1)
    assert "edits.jsonl, line 1: bdi: " in whatif(SHOP, edits=[{"id": "a", "bdi": 1}], status=1)
