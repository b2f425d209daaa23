"""Someone in front of a page, who finds things by their words, and the shop behind it."""

import csv
import re
from contextlib import contextmanager
from urllib.parse import quote, urlencode

from playwright.sync_api import expect

from ops.workers import wait_until
from tests.slotwise.serve.servers import API, fresh

HOSTILE = '=<img src=x onerror=alert(1)><b>"/?#&,' + "W" * 120
# Which of the two it is depends on whether another request has been answered since.
NO_ANSWER = re.compile("does not answer|may not have been saved")
PHONE = {"width": 360, "height": 740}


class Visitor:
    def __init__(self, page, within=None):
        self.page, self.here = page, within or page

    def at(self, section):
        return Visitor(self.page, self.here.get_by_role("region", name=section, exact=True))

    def row(self, text):
        return Visitor(self.page, self.here.get_by_role("row").filter(has_text=text))

    def button(self, name):
        return self.here.get_by_role("button", name=name, exact=True)

    def field(self, label):
        return self.here.get_by_label(label).and_(self.page.locator("input, select, textarea"))

    def clicks(self, name):
        self.button(name).click()

    def confirms(self, name):
        self.clicks(name)
        self.page.get_by_role("dialog").get_by_role("button", name=name).click()

    def follows(self, name):
        self.here.get_by_role("link", name=name, exact=True).first.click()

    def types(self, label, text):
        self.field(label).fill(text)

    def sees(self, text):
        expect(self.here.get_by_text(text).filter(visible=True).first).to_be_visible()

    def misses(self, text):
        expect(self.here.get_by_text(text).filter(visible=True)).to_have_count(0)

    def is_told(self, text):
        notice = self.page.locator(".notice")
        expect(notice).to_contain_text(text)
        expect(notice).to_be_in_viewport(ratio=1)

    def figure(self, label):
        name = self.page.get_by_text(label, exact=True)
        return self.here.locator(".tile").filter(has=name).locator("b")

    def downloads(self, table):
        with self.page.expect_download() as coming:
            self.clicks(f"Download CSV: {table}")
        with open(coming.value.path(), encoding="utf-8-sig", newline="") as file:
            return list(csv.DictReader(file))

    def fits(self):
        """Nothing is wider than the window, and no name has become markup."""
        assert self.page.evaluate("document.documentElement.scrollWidth - innerWidth") <= 0
        assert self.page.locator("img[src=x]").count() == 0

    @contextmanager
    def holding(self, pattern):
        """Requests are answered only at the end. It gives those that wait."""
        held, is_over = [], []
        self.page.route(pattern, lambda route: route.continue_() if is_over else held.append(route))
        yield held
        is_over.append(True)
        for route in held:
            route.continue_()

    @contextmanager
    def failing(self, pattern, answer=lambda route: route.abort()):
        self.page.route(pattern, answer)
        yield
        self.page.unroute(pattern)

    def awaits(self, condition):
        """The browser's events are handled meanwhile."""
        wait_until(lambda: self.page.wait_for_timeout(10) or condition(), "the page", 60)


def losing_the_reply(route):
    if route.request.method != "POST":
        return route.continue_()
    route.fetch()
    route.abort()


class Shop:
    """Tests share its server, so each has a word of its own for ids, titles and searches."""

    def __init__(self, server):
        self.server, self.word = server, fresh()

    def send(self, *messages):
        assert self.server.post("/v1/advertisers", list(messages))["rejects"] == []

    def seller(self, *titles, id=None, **fields):
        """Its products are WORD-0 and so on, at 40 each."""
        id = id or self.word
        products = [
            {"type": "product", "id": self.sku(at), "title": title, "price": 40, "advertiser": id}
            for at, title in enumerate(titles)
        ]
        self.send({"id": id, **fields}, *products)
        return id

    def sku(self, number):
        return f"{self.word}-{number}"

    def campaign(self, seller, *rows, id="c", **fields):
        rows = rows or [{"product": self.sku(0), "match": "auto", "bid": 1}]
        self.send({"type": "campaign", "advertiser": seller, "id": id, "keywords": rows, **fields})

    def rivals(self, text, *bids):
        rows = [[{"text": text, "bid": bid}] for bid in bids]
        self.send(*({"id": f"rival{at}{self.word}", "keywords": it} for at, it in enumerate(rows)))

    def account(self, seller, campaign=""):
        query = urlencode({"campaign": campaign})
        return self.server.get(f"/v1/advertisers/{quote(seller, safe='')}?{query}")

    def shown(self, text):
        return [
            ad["advertiser"] for ad in self.server.post("/v1/trials", {"text": text})["winners"]
        ]

    def click(self, text, amount=None):
        """On the top ad, perhaps with a purchase."""
        token = self.server.token(text)
        bought = [{"type": "purchase", "token": token, "amount": amount}] if amount else []
        self.server.post("/v1/events", [{"type": "click", "token": token}, *bought], API)

    def await_history(self, seller, spend_micros, revenue_micros=0):
        def totals():
            rows = self.server.get(f"/v1/reports?{urlencode({'advertiser': seller})}")["rows"]
            return [sum(row[name] for row in rows) for name in ("spend_micros", "revenue_micros")]

        wait_until(lambda: totals() == [spend_micros, revenue_micros], "the history", 120)
