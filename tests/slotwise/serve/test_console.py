"""The console and the example storefront in a real browser, in front of a real server."""

import json
import re
import sys
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import quote
from urllib.request import Request, urlopen

import pytest

from streams.processes import Child

pytestmark = pytest.mark.slow

STOREFRONT = Path(__file__).parents[3] / "examples" / "storefront"
SERVE = [sys.executable, "-m", "slotwise", "serve", "--port=0"]
KEYS = {"SLOTWISE_ADMIN_KEY": "admin-" + "k" * 32, "SLOTWISE_API_KEY": "api-" + "k" * 32}
HOSTILE = '<img src=x onerror=alert(1)>/"?#' + "W" * 150


@pytest.fixture(scope="module")
def listening(tmp_path_factory, eventually):
    """A context manager: the address that a command says it listens at."""

    @contextmanager
    def run(command, environment=None):
        child = Child(command, tmp_path_factory.mktemp("server") / "log", environment)
        try:
            yield eventually(lambda: re.search(r"http://\S+", child.log.read_text()), child)[0]
        finally:
            child.stop()

    return run


@pytest.fixture(scope="module")
def server(listening, tmp_path_factory):
    with listening([*SERVE, f"--data-dir={tmp_path_factory.mktemp('market')}"], KEYS) as address:
        yield address


def call(server, route, message=None):
    headers = {"Authorization": f"Bearer {KEYS['SLOTWISE_ADMIN_KEY']}"}
    body = None if message is None else json.dumps(message).encode()
    request = Request(f"{server}/v1/{route}", body, headers | {"Content-Type": "application/json"})
    with urlopen(request, timeout=120) as response:
        return json.load(response)


def account(server, id):
    return call(server, f"advertisers/{quote(id, safe='')}")


@pytest.fixture
def user(browser, eventually):
    class User:
        def type(self, selector, text):
            browser.each(selector, "(e.focus(), e.select())")
            browser.call("Input.insertText", text=text)

        def click(self, selector):
            eventually(lambda: browser.each(selector), seconds=120)
            browser.evaluate(f"document.querySelector({selector!r}).click()")

        def sees(self, selector, text):
            eventually(lambda: any(text in shown for shown in browser.each(selector)), seconds=120)

    yield User()
    assert not browser.seen("Runtime.exceptionThrown", "Page.javascriptDialogOpening")
    # The browser logs the server's refusals. All else would be the policy blocking something.
    assert {log["entry"]["source"] for log in browser.seen("Log.entryAdded")} <= {
        "network",
        "recommendation",
    }


@pytest.fixture
def console(browser, user, server):
    def open(width=1280):
        browser.open(server, width)
        browser.evaluate(f"sessionStorage.setItem('key', {KEYS['SLOTWISE_ADMIN_KEY']!r})")
        browser.open(server, width)
        user.sees("#since", "Totals since")

    return open


def test_it_opens_with_the_admin_key_only(browser, user, server):
    browser.open(server)
    browser.evaluate("sessionStorage.clear()")
    browser.open(server)
    for key in ("SLOTWISE_API_KEY", "SLOTWISE_ADMIN_KEY"):
        user.sees("#since", "Locked")
        assert browser.each("#open", "e.hidden") == [True]
        user.type("#unlock input", KEYS[key])
        user.click("#unlock button")
        user.sees("#locked .said, #since", "key" if key == "SLOTWISE_API_KEY" else "Totals")
    requested = [sent["request"]["url"] for sent in browser.seen("Network.requestWillBeSent")]
    assert all(url.startswith((server, "data:")) and "kkk" not in url for url in requested)


def test_an_advertiser_is_found_changed_and_explained(browser, user, server, console):
    rows = [{"text": "tea", "product": "<b>1</b>", "bid": 1}, {"category": "<i>", "bid": 2}]
    rows += [{"product": f"p{n}", "bid": 1} for n in range(100)]
    rival = {"id": "rival", "keywords": [{"text": "tea", "bid": 2}]}
    call(server, "advertisers", [{"id": HOSTILE, "budget": 50, "keywords": rows}, rival])
    console(360)
    user.type("#find", "onerror")
    user.click(f"#found [title^='{HOSTILE[:4]}']")
    user.sees("#shown", "100 of 102 rows")
    user.click("#more")
    user.sees("#shown", "102 of 102 rows")

    user.type("#trial [name=text]", "green tea")
    user.type("#trial [name=slots]", "1")
    user.click("#trial button")
    user.sees("#why h3", f"{HOSTILE}: outbid")
    assert browser.each("#page tbody .id") == ["rival"]

    user.type("#rows tr:first-child input", "plenty")
    user.click("#rows button")
    user.sees("#advertiser .refused", "bid")
    user.type("#rows tr:first-child input", "2.50")
    user.click("#rows button")
    user.sees("#advertiser .said", "The bid is saved")
    user.click("#trial button")
    user.sees("#page", "2.00 on Click")
    assert browser.each("#page tbody .id") == [HOSTILE, "<b>1</b>"]

    user.type("[name=daily_budget]", "7.25")
    user.click("#budgets button")
    user.sees("#advertiser .said", "The budgets are saved")
    user.click("#pause")
    user.sees("#pause", "Resume")
    now = account(server, HOSTILE)
    assert (now["daily_budget_micros"], now["budget_micros"]) == (7_250_000, 50_000_000)
    assert (now["status"], now["rows"], now["spent_micros"]) == ("paused", 102, 0)
    assert now["keywords"][0]["bid_micros"] == 2_500_000

    user.sees("#recent", "plenty")
    assert browser.each("main img, main i, #rows b") == []
    assert browser.each("html", "e.scrollWidth - e.clientWidth") == [0]


def test_one_that_is_resumed_before_its_start_is_not_called_active(browser, user, server, console):
    call(server, "advertisers", {"id": "early", "status": "paused", "start": "2999-01-02"})
    console()
    user.click("#found [title=early]")
    user.sees("#facts", "2999-01-02")
    user.click("#pause")
    user.sees("#advertiser .said", "not started")
    assert browser.each("#bidding, #pause") == ["not started \u00b7 fixed bids", "Pause"]


def test_the_storefront_goes_from_search_to_order(browser, user, server, listening, eventually):
    call(server, "advertisers", json.loads((STOREFRONT / "advertisers.json").read_text()))
    command = [sys.executable, str(STOREFRONT / "storefront.py"), "0"]
    with listening(command, KEYS | {"SLOTWISE_URL": server}) as shop:
        browser.open(f"{shop}/?q=boots")
        assert browser.each("li")[:2] == ["Trail boots Sponsored", "Rain boots Sponsored"]
        browser.open(browser.each("a", "e.href")[1])
        assert account(server, "birch")["spent_micros"] == 0
        browser.each("[method=post] button", "e.click()")
        row = eventually(
            lambda: next(
                (r for r in account(server, "birch")["keywords"] if r["revenue_micros"]), None
            )
        )
    assert (row["impressions"], row["clicks"], row["revenue_micros"]) == (1, 1, 49_900_000)
    assert row["spent_micros"] > 0


def test_a_simulated_shop_fills_the_console(browser, user, listening, eventually):
    with listening([*SERVE, "--simulate"]) as server:
        browser.open(server)
        eventually(lambda: browser.each("#spend") not in ([""], ["0.00"]))
        assert browser.each("#rejects") == ["0"]
        assert float(browser.each("#fill")[0].rstrip("%")) > 10
        assert len(browser.each("#found button")) == 20
    user.sees("#trouble", "does not answer")
