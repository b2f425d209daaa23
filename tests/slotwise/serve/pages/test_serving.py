"""The shop's options, the frame, and what outlasts a restart."""

import re
import sys

import pytest
from playwright.sync_api import expect

from slotwise.serve import pages
from streams.errors import UserError
from streams.processes import LOOPBACK, Child, free_port
from tests.slotwise.serve.pages.people import HOSTILE, Shop, Visitor
from tests.slotwise.serve.servers import Server


@pytest.mark.parametrize(
    ("option", "given"),
    [
        ("--shop-name", {"name": "x" * 81}),
        ("--currency", {"currency": "€"}),
        ("--shop-colour", {"colour": "red; x"}),
        ("--frame-origin", {"frame_origins": ("*",)}),
        ("--frame-origin", {"frame_origins": ("https://shop.example/office",)}),
        ("--frame-origin", {"frame_origins": ("https://shop.example; script-src *",)}),
    ],
)
def test_a_bad_option_is_named(option, given):
    with pytest.raises(UserError, match=f"^{option}: must be"):
        pages.Shop(**given)


def test_only_the_portal_may_be_framed_and_only_where_the_shop_says():
    def framers(shop, path):
        policy = dict(pages.files(shop)[path][1])[b"content-security-policy"].decode()
        return policy.partition("frame-ancestors ")[2]

    shop = pages.Shop(frame_origins=("https://a.example", "http://b.example:81"))
    assert framers(shop, "/seller") == "https://a.example http://b.example:81"
    assert framers(shop, "/") == framers(pages.Shop(), "/seller") == "'none'"


@pytest.mark.slow
def test_a_shops_own_portal_in_its_frame_and_its_spend_through_a_restart(
    kernels, tmp_path, visitor, console, eventually
):
    port, name = free_port(), HOSTILE[:60]
    office = f"http://{LOOPBACK}:{port}"
    options = "--currency=jpy", "--shop-colour=#ffe000", f"--frame-origin={office}"
    options += f"--shop-name={name}", f"--data-dir={tmp_path / 'data'}"
    with Server(tmp_path / "log", *options) as server:
        shop = Shop(server.answering())
        seller = shop.seller(shop.word)
        shop.campaign(seller, {"text": shop.word, "bid": 120})
        shop.click(shop.word)
        shop.await_history(seller, 120_000_000)
        url = server.post("/v1/seller-keys", {"advertiser": seller})["url"]
        (tmp_path / "index.html").write_text(f'<iframe src="{url}" width="900" height="700">')
        command = [
            sys.executable,
            "-um",
            "http.server",
            f"-b{LOOPBACK}",
            f"-d{tmp_path}",
            str(port),
        ]
        back_office = Child(command, tmp_path / "office.log")
        try:
            eventually(lambda: "Serving" in back_office.log.read_text(), back_office)
            visitor.page.goto(office)
        finally:
            back_office.stop()
        framed = Visitor(visitor.page, visitor.page.frame_locator("iframe"))
        framed.sees(f"{name} Ads")
        framed.sees("¥120 spent today")
        button = framed.here.get_by_role("link", name="New campaign")
        expect(button).to_have_css("background-color", "rgb(255, 224, 0)")
        expect(button).to_have_css("color", re.compile(r"oklch\(0 0 0\)"))

    with Server(tmp_path / "log", *options) as server:
        # The browser's day must be the seller's, which is in UTC.
        day = server.answering().get("/v1/reports")["rows"][0]["day"]
        visitor.page.clock.set_fixed_time(f"{day}T03:00:00Z")
        user = console(Shop(server))
        expect(user.page.locator(".tile").filter(has_text="Spend on")).to_contain_text("¥120")
