"""A seller's jobs, in a real browser in front of a real server."""

import re

import pytest
from playwright.sync_api import expect

from slotwise.serve.pages import portal_path
from tests.slotwise.serve.pages.people import HOSTILE, NO_ANSWER, PHONE, losing_the_reply

pytestmark = pytest.mark.slow

SCREENS = ("Campaigns", "Searches", "Ad check", "Statements", "Home")
ENGINE_WORDS = re.compile(
    r"advertiser|auction|slot|\brows?\b|quer(y|ies)|floor|micros|formula|shard|strateg|\w_\w", re.I
)


def only_campaign(shop, seller):
    [brief] = shop.account(seller)["campaigns"]
    return shop.account(seller, brief["id"])


def bids(campaign):
    return {row["product"]: row["bid_micros"] for row in campaign["keywords"]}


def test_from_a_first_campaign_to_its_statement(any_shop, portal):
    shop, search = any_shop, f"{any_shop.word} boot"
    seller = shop.seller(search, "Kettle", prepaid=True)
    shop.send({"type": "deposit", "id": "1", "advertiser": seller, "amount": 50})
    user = portal(shop, seller, "Create your first campaign")
    assert "key" not in user.page.url

    user.types("Find a product", "BOOT")
    user.misses("Kettle")
    user.field(search).check()
    user.types("Daily budget", "10")
    user.field("Set my own bid").check()
    user.types("Most per click", "0,75")
    user.types("Name", "Winter")
    user.sees("Ready to run")
    user.clicks("Start campaign")
    user.row("Winter").sees("Running")
    made = only_campaign(shop, seller)
    assert (made["daily_budget_micros"], bids(made)) == (10_000_000, {shop.sku(0): 750_000})

    shop.click(search, amount=30)
    shop.click(shop.word)
    shop.await_history(seller, 1_500_000, 30_000_000)
    user.follows("Home")
    user.page.reload()
    user.sees("Balance €48.50")
    figures = {"Spend": "€1.50", "Clicks": "2", "Sales": "€30.00", "Return": "20\u00d7"}
    for label, figure in figures.items():
        expect(user.figure(label)).to_have_text(figure)
    user.at("By campaign").row("Winter").sees("€1.50")
    [line] = user.downloads("Results by product")
    assert list(line.values()) == [search, "2", "2", "1.50", "0", "30.00", "20.00"]

    user.follows("Searches")
    found = user.at("Searches that brought clicks")
    found.row(search).clicks("Make keyword")
    user.at("Keywords").sees(search)
    [_, keyword] = only_campaign(shop, seller)["keywords"]
    assert [keyword[name] for name in ("text", "match", "bid_micros")] == [search, "exact", 750_000]
    found.row(search).clicks("Block")
    user.at("Blocked searches").sees(search)
    assert (shop.shown(search), shop.shown(shop.word)) == ([], [seller])

    user.follows("Ad check")
    user.types("Search", search)
    user.clicks("Check")
    user.sees("is blocked")
    user.clicks("Make this change")
    user.sees("Your ad is showing")

    user.follows("Statements")
    expect(user.figure("Closing balance")).to_have_text("€48.50")

    user.follows("Campaigns")
    user.button("Pause").dblclick(delay=150)
    user.sees("Paused")
    assert shop.shown(search) == []
    user.clicks("Resume")
    user.sees("Running")
    user.confirms("End")
    user.sees("Ended")
    assert shop.shown(search) == []


def test_the_editor_says_at_once_why_a_campaign_cannot_run(shop, portal):
    seller = shop.seller("Boot", "Sock", "Scarf")
    shop.send(
        {"type": "product", "id": shop.sku(1), "available": False},
        {"type": "product", "id": shop.sku(2), "price": None},
    )
    user = portal(shop, seller, "Create your first campaign")
    user.clicks("Start campaign")
    user.is_told("Pick at least one product")
    user.field("Sock").check()
    expect(user.page.get_by_text("All of its products are out of stock")).to_be_in_viewport()
    user.field("Scarf").check()
    user.sees("needs products that have a price")
    user.field("Boot").check()
    user.sees("“Scarf” will not show without a price")
    user.types("Daily budget", "1,000")
    user.sees("Enter a daily budget")
    user.types("Daily budget", "2")
    user.sees("Ready to run")
    user.field("Set my own bid").check()
    user.types("Most per click", "3")
    user.sees("could cost more than the daily budget")
    user.types("Last day", "2001-01-01")
    user.sees("Its last day has passed")
    shop.send({"id": seller, "prepaid": True})
    user.page.reload()
    user.sees("Your balance is empty")
    assert shop.account(seller)["campaigns"] == []


def test_an_edit_sends_only_what_was_edited(shop, portal):
    seller = shop.seller(f"{shop.word} boot", "Sock", "Scarf", "Cap")
    rows = [{"product": shop.sku(at), "match": "auto", "bid": 0.01} for at in (0, 1, 3)]
    shop.campaign(seller, *rows, name="Old", daily_budget=5)
    user = portal(shop, seller, "Campaigns")
    user.follows("Edit")
    user.clicks("Remove Sock")
    user.field("Scarf").check()
    user.field("Aim for a return").check()
    meanwhile = {"daily_budget": 7, "remove_keywords": [{"product": shop.sku(3)}]}
    shop.send({"type": "campaign", "advertiser": seller, "id": "c", **meanwhile})
    user.clicks("Save changes")
    user.is_told("“Old” is saved")
    now = only_campaign(shop, seller)
    assert (now["daily_budget_micros"], set(bids(now))) == (7_000_000, {shop.sku(0), shop.sku(2)})
    # One sale in twenty clicks at 40, over a target of 4: the old bid no longer holds it down.
    [ad] = shop.server.post("/v1/trials", {"text": shop.word})["winners"]
    assert ad["prices"][0]["amount_micros"] == 500_000

    user.follows("Edit")
    user.field("Set my own bid").check()
    user.types("Most per click", "0.2")
    user.clicks("Save changes")
    user.sees("Running")
    now = only_campaign(shop, seller)
    assert (now["strategy"], set(bids(now).values())) == (None, {200_000})


def test_many_products_are_saved_once_through_lost_and_failing_replies(shop, portal):
    seller = shop.seller(*(f"Sock {at}" for at in range(300)))
    user = portal(shop, seller)
    with user.failing("**/v1/products*", lambda route: route.fulfill(status=502, body="<h1>")):
        user.follows("Create your first campaign")
        user.sees("The server answered 502")
    user.clicks("Pick all")
    user.misses("502")
    user.sees("300 products picked")
    user.types("Daily budget", "5")
    with user.failing("**/v1/advertisers", losing_the_reply):
        user.clicks("Start campaign")
        user.is_told(NO_ANSWER)
    with user.holding("**/v1/advertisers") as held:
        for _ in range(3):
            user.field("Daily budget").press("Enter")
        user.awaits(lambda: held)
        user.follows("Statements")
        assert len(held) == 1
    user.is_told("is saved")
    assert user.page.url.endswith("#/statements")
    assert only_campaign(shop, seller)["rows"] == 300


def test_advice_names_no_rival_and_can_be_followed_by_keyboard(shop, portal):
    seller, search = shop.seller("Boot"), f"{shop.word} wellies"
    shop.campaign(seller, daily_budget=1.5)
    shop.rivals(search, 5, 4, 3, 2.1)
    user = portal(shop, seller, "Ad check")
    expect(user.field("Search")).to_be_visible()
    user.page.keyboard.press("Tab")
    user.page.keyboard.type(search + "\n")
    user.sees("None of the products in your campaigns fits")
    user.button("Make keyword").press("Enter")
    user.sees("Raise your bid for this product to €2.45")
    user.sees("Raise the daily budget")
    user.misses("rival")
    user.button("Make this change").press("Space")
    user.sees("It is in place 4")


def test_names_stay_text_on_a_phone_and_no_word_is_the_engines(shop, portal):
    seller = shop.seller(f"{shop.word} {HOSTILE}", id=HOSTILE + shop.word)
    shop.campaign(seller, name=HOSTILE)
    shop.click(f"<b>{shop.word}", amount=999_999_999)
    shop.await_history(seller, 1_000_000, 999_999_999_000_000)
    user = portal(shop, seller)
    user.page.set_viewport_size(PHONE)
    for screen in ("Campaigns", "Edit", *SCREENS[1:]):
        user.follows(screen)
        user.page.wait_for_function("() => !document.querySelector('.waiting')")
        user.fits()
        assert not ENGINE_WORDS.findall(user.page.inner_text("body"))
    assert user.downloads("Results by campaign")[0]["Campaign"] == "'" + HOSTILE


def test_a_search_is_found_in_a_long_table_and_blocked_however_it_is_spelt(shop, portal):
    seller, odd = shop.seller("Boot"), f"{shop.word} café's, t-shirt!"
    shop.campaign(seller, {"text": shop.word, "product": shop.sku(0), "bid": 1})
    for search in (*(f"{shop.word} {at}" for at in range(26)), odd):
        shop.click(search)
    shop.await_history(seller, 27_000_000)
    user = portal(shop, seller, "Searches")
    user.at("Keywords").sees("Boot")
    found = user.at("Searches that brought clicks")
    found.types("Find in this table", "zebra")
    found.sees("Nothing matches")
    found.types("Find in this table", "CAFÉ")
    found.clicks("Make keyword")
    user.is_told("is now a keyword")
    expect(found.button("Make keyword")).to_have_count(0)
    found.clicks("Block")
    found.sees("Blocked")
    assert shop.shown(odd) == []
    found.clicks("Unblock")
    user.is_told("no longer blocked")
    user.at("Keywords").row("t-shirt").clicks("Remove")
    user.is_told("no longer a keyword")
    assert (shop.shown(odd), only_campaign(shop, seller)["rows"]) == ([seller], 1)


def test_a_product_has_its_picture_or_a_blank_one(shop, portal, page):
    seller, pictures = shop.seller("Boot", "Sock"), "https://pictures.example"
    shop.send(
        *({"type": "product", "id": shop.sku(at), "image": f"{pictures}/{at}"} for at in (0, 1))
    )
    dot = '<svg xmlns="http://www.w3.org/2000/svg" width="7" height="7"/>'
    page.route(f"{pictures}/0", lambda route: route.fulfill(content_type="image/svg+xml", body=dot))
    page.route(f"{pictures}/1", lambda route: route.fulfill(status=404))
    portal(shop, seller, "Create your first campaign")
    expect(page.locator("span.picture")).to_have_count(1)
    expect(page.locator("img.picture")).to_have_js_property("naturalWidth", 7)


def test_a_link_that_is_no_good_says_what_to_do(shop, portal):
    seller = shop.seller()
    user = portal(shop, seller)
    assert shop.server.call("DELETE", f"/v1/seller-keys?advertiser={seller}").status == 204
    user.follows("Statements")
    user.sees("This link has expired")
    user.sees("Go to your seller account at Fjord")
    portal(shop, seller)  # A new link, in the same tab.
    user.page.goto(shop.server.url + portal_path(seller, "cut-short"))
    user.sees("This link has expired")
    user.page.evaluate("sessionStorage.clear()")
    user.page.reload()
    user.sees("This page opens from a link")
