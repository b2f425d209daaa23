"""An operator's jobs, in a real browser in front of a real server."""

import re
from urllib.parse import urlencode

import pytest
from playwright.sync_api import expect

from solver.language import strategies
from tests.slotwise.serve.pages.people import HOSTILE, NO_ANSWER, PHONE, Visitor, losing_the_reply
from tests.slotwise.serve.servers import ADMIN, API

pytestmark = pytest.mark.slow


def page_of(id, **parameters):
    return f"advertiser?{urlencode({'id': id, **parameters})}"


def column(shop, seller, name="bid_micros"):
    return {row["text"]: row[name] for row in shop.account(seller)["keywords"]}


def with_rows(shop, *texts, **fields):
    return shop.seller(keywords=[{"text": text, "bid": 1} for text in texts], **fields)


def test_it_opens_with_the_admin_key_only(shop, visitor):
    asked = []
    visitor.page.on("request", lambda request: asked.append(request.url))
    visitor.page.goto(shop.server.url)
    visitor.types("Key", API)
    visitor.clicks("Open")
    visitor.is_told("not this server's admin key")
    visitor.types("Key", ADMIN)
    visitor.clicks("Open")
    visitor.sees("The market now")
    visitor.page.reload()
    visitor.sees("The market now")
    assert all(url.startswith(shop.server.url) and ADMIN not in url for url in asked)


def test_from_a_deposit_to_a_refund_and_the_sellers_portal(any_shop, console):
    shop = any_shop
    seller = shop.seller(f"{shop.word} boot")
    shop.campaign(seller, name="Winter")
    user = console(shop, "advertisers")
    user.types("Find by any part", shop.word[2:])
    user.follows(seller)
    user.follows("Wallet")
    user.confirms("Make prepaid")
    user.is_told("is now prepaid")
    user.types("Amount", "20")
    with user.failing("**/v1/advertisers", losing_the_reply):
        user.clicks("Deposit")
        user.is_told(NO_ANSWER)
    user.clicks("Deposit")
    user.is_told("is paid into")
    user.types("Amount", "-5")
    user.clicks("Deposit")
    expect(user.figure("Balance")).to_have_text("€15.00")

    user.follows("Campaigns")
    user.follows("Winter")
    user.types(f"Bid for {shop.sku(0)}", "2")
    user.at("Rows").clicks("Save")
    user.is_told("is saved")
    shop.click(shop.word)
    shop.await_history(seller, 2_000_000)
    Visitor(user.page, user.page.get_by_role("main")).follows("History")
    user.at("By campaign").sees("€2.00")
    user.follows("Charges")
    user.confirms("Refund")
    user.is_told("€2.00 is refunded")
    user.sees("given back")
    assert shop.account(seller)["balance_micros"] == 15_000_000

    with user.page.context.expect_page() as opened:
        user.clicks("Open portal")
    as_seller = Visitor(opened.value)
    as_seller.sees("Balance €15.00")
    user.confirms("End its keys")
    user.is_told("have ended")
    as_seller.follows("Statements")
    as_seller.sees("This link has expired")

    user.follows("Catalogue")
    user.types("Of one advertiser", seller)
    user.row(shop.sku(0)).clicks("Mark sold out")
    user.is_told("is out of stock")
    assert shop.shown(shop.word) == []


def test_under_a_strategy_it_edits_and_advises_what_governs_the_bid(shop, console):
    rows = [{"text": shop.word, "value": 8, "maxbid": 3}]
    seller = shop.seller(keywords=rows, strategy="target_return", params={"targetReturn": 4})
    shop.rivals(shop.word, 2.4)
    user = console(shop, page_of(seller))
    user.types("Value for", "9")
    expect(user.page.get_by_label(re.compile("^Bid for"))).to_have_count(0)
    user.types("targetReturn", "5")
    user.at("Rows").clicks("Save")
    user.is_told("The row")
    user.clicks("Save bidding")
    user.is_told("bids is saved")
    user.follows("Explain")
    user.types("Search", shop.word)
    user.types("Slots", "1")
    user.clicks("Try")
    user.sees("€1.80 on Click")
    user.sees("Lower targetReturn to 3.74")
    user.misses("A bid of")
    user.confirms("Make this change")
    user.at(f"Why: {seller}").sees("It won slot 1")


def test_it_knows_each_strategys_params_and_what_a_program_reads(shop, console):
    user = console(shop)
    run = user.page.evaluate
    module = (
        "import(new URL('../parts/strategies.js', document.querySelector('[type=module]').src))"
    )
    ways = run(f"async () => (await {module}).WAYS")
    assert set(ways) == {"", "program", *strategies.NAMES}
    for name in strategies.NAMES:
        settings = re.split(r"-- The .*trigger.* sets these", strategies.source(name))[0]
        declared = re.findall(r"^DECLARE (\w+) (?:DEFAULT ([\d.]+))?", settings, re.M)
        assert ways[name].get("params", {}) == {n: float(d) if d else None for n, d in declared}
        columns = f"async program => (await {module}).governingColumns({{program}})"
        # It reads `roi`, which comes from `value`.
        unseen = {"value"} if name == "equalize_roi" else set()
        assert set(run(columns, strategies.source(name))) | unseen == set(ways[name]["columns"])


def test_a_double_click_pauses_once_and_a_resumed_one_may_not_be_active(shop, console):
    seller = shop.seller(start="2999-01-02")
    user = console(shop, page_of(seller))
    user.clicks("Pause")
    user.is_told("is now paused")
    # The second click comes when the button already says Resume.
    user.page.mouse.down(click_count=2)
    user.page.mouse.up(click_count=2)
    expect(user.button("Resume")).to_have_attribute("aria-busy", "false")
    assert shop.account(seller)["status"] == "paused"
    user.clicks("Resume")
    user.is_told("is now not started")


def test_a_second_try_replaces_the_first(shop, console):
    shop.rivals(shop.word, 1)
    user = console(shop, "trial")
    with user.holding("**/v1/trials") as held:
        user.types("Search", "nothing" + shop.word)
        user.clicks("Try")
        user.awaits(lambda: held)
        user.types("Search", shop.word)
        user.field("Search").press("Enter")
        user.awaits(lambda: len(held) == 2)
        held.pop().continue_()
        user.sees(f"rival0{shop.word}")
    user.page.wait_for_event("response")
    expect(user.at("The page").here).to_have_count(1)
    user.misses("No ad is shown")


def test_a_trial_splits_ids_and_can_forbid_gaps(shop, console):
    seller = shop.seller(keywords=[{"text": shop.word, "formula": "Slot2", "bid": 1}])
    user = console(shop, "trial")
    user.types("Search", shop.word)
    user.types("Advertisers to explain", f" {seller} , nobody,")
    user.clicks("Try")
    user.at(f"Why: {seller}").sees("It won slot 2")
    user.at("Why: nobody").sees("No advertiser has this id")
    user.field("Allow gaps").uncheck()
    user.field("Search").press("Enter")
    user.sees("No ad is shown")


def test_a_slow_save_leaves_the_next_seller_on_the_page(shop, console):
    first, second = with_rows(shop, "tea"), with_rows(shop, "jam", id=shop.word + "2")
    user = console(shop, page_of(first))
    user.types("Bid for tea", "3")
    with user.holding("**/v1/advertisers") as held:
        user.at("Rows").clicks("Save")
        user.awaits(lambda: held)
        user.page.goto(f"{shop.server.url}/#/{page_of(second)}")
        user.types("Bid for jam", "4")
    user.is_told(f"of “{first}” is saved")
    expect(user.page.get_by_role("heading", level=1)).to_have_text(second)
    expect(user.field("Bid for jam")).to_have_value("4")
    assert (column(shop, first), column(shop, second)) == ({"tea": 3_000_000}, {"jam": 1_000_000})


def test_a_save_keeps_what_is_typed_elsewhere_and_brings_no_row_back(shop, console):
    seller = with_rows(shop, "tea", "jam", "oil", budget=50)
    user = console(shop, page_of(seller))
    typed = {"Bid for tea": "2", "Bid for jam": "3", "Bid for oil": "4", "Daily budget": "7.25"}
    for label, text in typed.items():
        user.types(label, text)
    user.row("tea").clicks("Save")
    user.is_told("is saved")
    assert [user.field(label).input_value() for label in typed] == ["2.00", "3", "4", "7.25"]

    shop.send({"id": seller, "budget": 60, "remove_keywords": [{"text": "jam"}]})
    user.row("jam").clicks("Save")
    user.is_told("has been deleted")
    user.clicks("Save budgets")
    user.is_told("are saved")
    now = shop.account(seller)
    assert (now["daily_budget_micros"], now["budget_micros"]) == (7_250_000, 60_000_000)
    assert column(shop, seller) == {"tea": 2_000_000, "oil": 1_000_000}
    expect(user.field("Bid for oil")).to_have_value("4")


def test_deleting_a_row_leaves_its_twins_whole(shop, console):
    twin = {"text": shop.word, "product": "twin", "bid": 2, "click": 0.5}
    seller = shop.seller(keywords=[{"text": shop.word, "bid": 1}, twin])
    shop.click(shop.word)
    [_, before] = shop.account(seller)["keywords"]
    user = console(shop, page_of(seller))
    Visitor(user.page, user.page.locator("tbody tr").first).confirms("Delete")
    user.is_told("is deleted")
    assert before["clicks"] == 1
    assert shop.account(seller)["keywords"] == [before]


def test_any_of_many_rows_is_a_search_away_and_one_page_is_fetched(shop, console):
    seller = with_rows(shop, *(f"tea {at}" for at in range(5000)), "Größe ÄRMEL")
    user = console(shop, page_of(seller))
    fetched = []
    user.page.on("response", lambda reply: seller in reply.url and fetched.append(reply))
    user.clicks("Next")
    user.sees("tea 25")
    expect(user.page.locator("tbody tr")).to_have_count(25)
    user.types("Find a row", "ärmel")
    user.types("Bid for grosse armel", "9")
    user.at("Rows").clicks("Save")
    user.is_told("is saved")
    assert max(len(reply.json()["keywords"]) for reply in fetched) == 25


def test_find_ignores_any_case_and_has_pages(shop, console):
    shop.send(*({"id": f"ÄΣ{shop.word}{at:02}"} for at in range(30)))
    user = console(shop, "advertisers")
    user.types("Find by any part", f" äσ{shop.word} ")
    user.sees(f"{shop.word}24")
    user.clicks("Next")
    user.sees(f"{shop.word}29")
    expect(user.button("Next")).to_be_disabled()
    assert len(user.downloads("Advertisers")) == 30


def test_errors_are_in_view_in_plain_words_and_names_stay_text(shop, console):
    rows = [{"text": f"tea {at}", "product": HOSTILE, "bid": 1} for at in range(25)]
    seller = shop.seller(HOSTILE, id=HOSTILE + shop.word, keywords=rows)
    shop.campaign(seller, id=HOSTILE, name=HOSTILE)
    user = console(shop, page_of(seller))
    user.page.set_viewport_size(PHONE)
    for typed, told in ("plenty", "Bid must be an amount"), ("9" * 11, "Bid must be"):
        user.types("Bid for tea 24", typed)
        user.field("Bid for tea 24").press("Enter")
        user.is_told(re.compile(f"^{told}.*{typed[:6]}"))
    user.fits()
    for screen in ("Campaigns", "Wallet", "Charges", "Explain", "Catalogue", "Advertisers"):
        user.follows(screen)
        user.page.wait_for_function("() => !document.querySelector('.waiting')")
        user.fits()


def test_an_outage_greys_the_figures_and_its_errors_go_with_it(shop, console):
    user = console(shop, page_of(with_rows(shop, "tea")))
    user.types("Bid for tea", "2")
    with user.failing("**/v1/**"):
        user.at("Rows").clicks("Save")
        user.is_told("does not answer")
    user.is_told("may not have been saved")
    expect(user.field("Bid for tea")).to_have_value("2")
    user.follows("Market")
    user.sees(re.compile(r"has run since .* GMT\+9"))
    with user.holding("**/v1/market*"):
        user.sees("does not answer")
        expect(user.page.locator(".tile b")).to_have_text(["–"] * 5)  # noqa: RUF001
    expect(user.figure("Rejects")).to_have_text(re.compile(r"\d"))
    user.misses("does not answer")
