"""The example storefront in a real browser, with a bad network between it and a real server."""

import json
import re
import sys
from collections import Counter
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from threading import Thread

import pytest

from ops.workers import wait_until
from streams.processes import LOOPBACK, Child
from tests.slotwise.serve.servers import API, KEYS, Server

pytestmark = pytest.mark.slow

EXAMPLE = Path(__file__).parents[3] / "examples" / "storefront"


@pytest.fixture
def market(kernels, tmp_path):
    with Server(tmp_path / "server.log", "--data-dir", tmp_path / "data") as server:
        sellers = json.loads((EXAMPLE / "advertisers.json").read_text())
        assert server.answering().post("/v1/advertisers", sellers)["rejects"] == []
        yield server


@pytest.fixture
def network(market):
    """It answers a request with 503 the first time, and with half of its reply the second."""
    tries = Counter()

    class Proxy(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            tries[body] += 1
            if tries[body] == 1:
                return self.send_error(503)
            reply = json.dumps(market.post(self.path, body, API)).encode()
            self.send_response(200)
            self.send_header("Content-Length", len(reply))
            self.end_headers()
            self.wfile.write(reply[:9] if tries[body] == 2 else reply)

    with ThreadingHTTPServer((LOOPBACK, 0), Proxy) as proxy:
        Thread(target=proxy.serve_forever, args=[0.05]).start()
        yield f"http://{LOOPBACK}:{proxy.server_port}"
        proxy.shutdown()


@pytest.fixture
def shop(network, tmp_path):
    command = [sys.executable, str(EXAMPLE / "storefront.py"), "0"]
    child = Child(command, tmp_path / "shop.log", KEYS | {"SLOTWISE_URL": network})
    try:
        yield wait_until(lambda: re.search(r"http://\S+", child.log.read_text()), "the shop")[0]
    finally:
        child.stop()


def test_it_goes_from_search_to_order(browser, market, shop):
    browser.open(f"{shop}/product?id=dome-tent")
    browser.evaluate("""document.cookie = 'prefs={"theme": "dark"}; path=/product'""")
    browser.evaluate("""document.cookie = 'prefs={"theme": "dark"}; path=/order'""")
    for _ in range(2):
        browser.open(f"{shop}/?q=boots")
        assert browser.each("li") == ["Trail boots", "Rain boots", "Work boots"]
    browser.open(f"{shop}/?q=boots")
    assert browser.each("li")[:2] == ["Trail boots Sponsored", "Rain boots Sponsored"]
    browser.open(browser.each("a", "e.href")[1])
    browser.each("[method=post] button", "e.click()")

    def sold():
        rows = market.get("/v1/advertisers/birch")["keywords"]
        return next((row for row in rows if row["revenue_micros"]), None)

    row = wait_until(sold, "the sale")
    assert (row["impressions"], row["clicks"], row["revenue_micros"]) == (1, 1, 49_900_000)
    assert row["spent_micros"] > 0
