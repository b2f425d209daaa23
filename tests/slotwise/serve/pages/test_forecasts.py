"""The portal's forecast and the console's trial of a floor."""

import pytest
from playwright.sync_api import expect

from tests.slotwise.serve.servers import API

pytestmark = pytest.mark.slow


@pytest.fixture
def seller(shop):
    """Shoppers have searched for its boot, and have been shown a rival that bids 1."""
    shop.send(
        {"id": f"rival{shop.word}", "click": 0.5, "keywords": [{"text": shop.word, "bid": 1}]}
    )
    for _ in range(200):
        shop.server.post("/v1/auctions", {"text": shop.word, "slots": 1}, API)
    return shop.seller(shop.word, "Unheard of", click=0.5)


def test_a_seller_takes_its_bid_from_a_forecast(shop, seller, portal):
    user = portal(shop, seller, "Create your first campaign")
    user.field("Unheard of").check()
    user.types("Daily budget", "500")
    user.field("Set my own bid").check()
    user.types("Most per click", "0.8")
    user.clicks("Show forecast")
    user.sees("Too few shoppers")

    user.field(shop.word).check()
    user.sees("You have made changes since")
    user.clicks("Update forecast")
    clicks = {row["Most per click"]: float(row["Clicks"]) for row in user.downloads("Forecast")}
    assert clicks["0.60"] == clicks["0.80"] == 0 < clicks["1.20"]
    user.row("€1.20").clicks("Use")
    expect(user.field("Most per click")).to_have_value("1.20")
    user.row("€1.20").sees("Yours")
    assert shop.account(seller)["campaigns"] == []


def test_an_operator_tries_a_floor(shop, seller, console):
    user = console(shop, "whatif")
    user.clicks("Compare")
    user.is_told("Give a floor")
    user.types("Floor", "1000000")
    user.clicks("Compare")
    rows = {row["Measure"]: row for row in user.downloads("What if")}
    revenue = [float(rows["Revenue"][it]) for it in ("As it is", "As it would be", "Difference")]
    assert revenue[1] - revenue[0] == pytest.approx(revenue[2]) and revenue[2] < 0
    user.sees("Sellers with fixed bids may answer")
    assert shop.shown(shop.word) == [f"rival{shop.word}"]
