"""What a seller key may do, alike in both modes, and that it may do no more."""

import json
import random
from datetime import UTC, datetime
from urllib.parse import parse_qs, urlsplit

import pytest

from ops.workers import wait_until
from slotwise.serve.access import Keys, Level
from slotwise.serve.app import App
from slotwise.serve.limits import MAX_KEY_SECONDS, SELLER_BODY_BYTES, SELLER_MESSAGES
from slotwise.serve.routes import ROUTES
from slotwise.serve.sellers import Sellers, Terms
from slotwise.serve.sellers.keys import KeyRequest
from slotwise.serve.sellers.reading import rounded_up
from slotwise.serve.service import Service
from solver.inputs.messages import Refusal
from solver.market.updates import untrusted
from streams.messages import inbound
from tests.slotwise.serve.servers import ADMIN, API, KEYS, fresh, posted
from tests.slotwise.serve.shops import Shop, in_loop

OPEN = {
    "POST /v1/advertisers",
    "GET /v1/advertisers/{id}",
    "GET /v1/charges",
    "GET /v1/products",
    "GET /v1/reports",
    "GET /v1/statements",
    "POST /v1/trials",
    "POST /v1/forecasts",
}


class Seller:
    """An advertiser with a key, and with one product, whose id is its own."""

    def __init__(self, server):
        self.server, self.id = server, fresh()
        product = {"type": "product", "id": self.id, "advertiser": self.id}
        assert server.post("/v1/advertisers", [{"id": self.id}, product])["accepted"] == 2
        self.key = self.new_key()

    def new_key(self):
        return self.server.post("/v1/seller-keys", {"advertiser": self.id})["key"]

    def ask(self, method, path, body=None):
        return self.server.ask(method, path, body, self.key)

    def write(self, *campaigns):
        """The code and the field of each reject."""
        sent = [{"type": "campaign", "id": "c", **each} for each in campaigns]
        rejects = self.server.post("/v1/advertisers", sent, self.key)["rejects"]
        return [(each["code"], each["reason"].partition(":")[0]) for each in rejects]

    def is_given(self, **fields):
        campaign = {"type": "campaign", "advertiser": self.id, "id": "c", **fields}
        assert self.server.post("/v1/advertisers", campaign)["rejects"] == []


@pytest.fixture
def seller(server):
    return Seller(server)


def test_every_route_is_closed_unless_it_is_listed_here(seller):
    for route in ROUTES:
        path, name = route.path.replace("{id}", seller.id), f"{route.method} {route.path}"
        body = {"type": "campaign"} if route.path == "/v1/forecasts" else {}
        status = seller.ask(route.method, path, body if route.body else None).status
        assert (status == 403) == (route.level > Level.NONE and name not in OPEN), name


def test_it_reads_no_other_advertiser_nor_learns_which_exist(server, seller):
    paths = [name.split()[1] for name in OPEN if name.startswith("GET")]
    for other in (server.seller(), fresh()):
        for path in paths:
            asked = path.replace("{id}", other) + "?" * ("{" in path)
            for query in (f"advertiser={other}", f"advertiser={other}&advertiser={seller.id}"):
                reply = seller.ask("GET", asked if "{" in path else f"{asked}?{query}")
                assert (reply.status, other in reply.body["reason"]) == (403, False)


def test_it_stands_for_its_advertiser_where_that_is_left_out(server, seller):
    rival = server.seller()
    assert seller.write({"keywords": [{"text": seller.id, "product": seller.id, "bid": 2}]}) == []
    clicks = [{"type": "click", "token": server.token(text)} for text in (rival, seller.id)]
    server.post("/v1/events", clicks)
    server.await_spend(seller.id, 2_000_000)
    [charge] = seller.ask("GET", "/v1/charges").body["charges"]
    assert (charge["advertiser"], charge["campaign"]) == (seller.id, "c")
    assert seller.ask("GET", f"/v1/advertisers/{seller.id}").body["spent_micros"] == 2_000_000
    for query in ("", "find=w", f"id={Seller(server).id}&id={seller.id}"):
        products = seller.ask("GET", f"/v1/products?{query}").body["products"]
        assert [product["id"] for product in products] == [seller.id]


def test_a_cap_that_it_lowers_does_not_hold_for_an_ad_that_is_placed(server, seller):
    seller.write({"daily_budget": 10, "keywords": [{"text": seller.id, "bid": 2}]})
    token = server.token(seller.id)
    assert seller.write({"daily_budget": 0}) == []
    assert server.post("/v1/auctions", {"text": seller.id})["winners"] == []
    server.post("/v1/events", {"type": "click", "token": token})
    server.await_spend(seller.id, 2_000_000)


def test_reports_and_statements_are_its_own(local_server):
    seller, rival = Seller(local_server), local_server.seller()
    seller.write({"keywords": [{"text": seller.id, "bid": 2}]})
    clicks = [{"type": "click", "token": local_server.token(text)} for text in (rival, seller.id)]
    local_server.post("/v1/events", clicks)
    rows = wait_until(
        lambda: seller.ask("GET", "/v1/reports?by=advertiser").body["rows"], "rows", 60
    )
    assert [(row["advertiser"], row["spend_micros"]) for row in rows] == [(seller.id, 2_000_000)]
    statement = seller.ask("GET", f"/v1/statements?month={datetime.now(UTC):%Y-%m}").body
    assert statement["charges_micros"] == 2_000_000


def test_it_writes_no_message_but_its_own_campaigns(server, seller):
    rival = server.seller()
    others = [{"type": kind, "id": seller.id} for kind in inbound.TYPES if kind != "campaign"]
    others += [{"type": None}, {"advertiser": rival}, {"advertiser": fresh()}]
    assert [code for code, _ in seller.write(*others)] == ["forbidden"] * len(others)
    twice = f'{{"type": "campaign", "id": "{seller.id}", "type": "advertiser", "prepaid": false}}'
    for body in (twice, {"id": seller.id, "budget": None}):
        assert server.post("/v1/advertisers", body, seller.key)["rejects"][0]["code"] == "forbidden"
    assert server.get(f"/v1/advertisers/{rival}")["campaigns"] == []


def test_it_writes_nothing_by_which_it_could_pay_less(server, seller):
    rival, rule = Seller(server), [{"when": "Slot1", "factor": 9}]
    closed = {"click": 1, "purchase": 1, "purchase_without_click": 1, "click_when": rule}
    closed |= {"purchase_when": rule, "program": "x", "strategy": "stay_above", "trusted": True}
    fields = [*closed.items(), ("click", None)]
    assert seller.write(*({name: value} for name, value in fields)) == [
        ("forbidden", name) for name, _ in fields
    ]
    cells = [("click", 1), ("purchase", 1), ("formula", "Purchase"), ("formula", "Click & Slot9")]
    cells += [("product", rival.id), ("product", "in no catalogue")]
    for field in ("keywords", "set_keywords"):
        rows = ({field: [{"text": "a"}, {"text": "b", name: value}]} for name, value in cells)
        assert seller.write(*rows) == [("forbidden", f"{field}[1].{name}") for name, _ in cells]
    assert server.get(f"/v1/advertisers/{seller.id}")["campaigns"] == []
    assert seller.write({"prepaid": False}, {"budget": -1}) == [
        ("unknown_field", "prepaid"),
        ("invalid_field", "budget"),
    ]


def test_it_neither_reads_nor_steers_what_the_operator_wrote_about_a_rival(seller):
    seller.is_given(strategy="stay_above", params={"rival": "acme"})
    page = seller.ask("GET", f"/v1/advertisers/{seller.id}?campaign=c").body
    assert (page["strategy"], "acme" in json.dumps(page)) == ("stay_above", False)
    assert seller.write({"params": {"rival": "zenith"}}) == [("forbidden", "params")]
    own = {"strategy": "target_return", "params": {"targetReturn": 4}}
    assert seller.write({"status": "paused"}, own, {"params": {"targetReturn": 5}}) == []


def test_a_trial_tells_of_no_rival(server, seller):
    query = {"text": seller.id, "slots": 1, "pricing": "gsp"}
    rival = server.seller({"text": seller.id, "bid": 1.37})
    for bid, slots, outcome in ((0.5, 1, "outbid"), (2, 2, "won")):
        seller.write({"keywords": [{"text": seller.id, "bid": bid}]})
        told = seller.ask("POST", "/v1/trials", query | {"slots": slots, "explain": [rival]}).body
        [own] = told["explanations"]
        assert (own["advertiser"], own["outcome"]) == (seller.id, outcome)
        assert not [
            word
            for word in (rival, "1.37", "1370000", "winners", "rival")
            if word in str(told | {"time": 0})
        ]
        if outcome == "outbid":
            assert own["winning_bids"] == [{"formula": "Click", "value_micros": 1_562_500}]
    for probe in ({"floor": 1}, {"exclude_advertisers": [rival]}, {"products": {"a": 0.5}}):
        assert seller.ask("POST", "/v1/trials", query | probe).status == 403


def test_advice_is_rounded_up_by_less_than_a_step():
    chance = random.Random(1)
    bids = [round(10 ** chance.uniform(2, 15)) for _ in range(2000)] + [10**6, 10**6 + 1]
    assert all(bid <= rounded_up(bid) <= bid * 1.25 + 1 for bid in bids)
    assert len(set(map(rounded_up, range(10**6, 2 * 10**6, 997)))) == 5


def test_ending_its_keys_ends_them_all_and_no_others(server, seller):
    other, path = Seller(server), f"/v1/advertisers/{seller.id}"
    keys = [seller.key, seller.new_key()]
    assert seller.ask("GET", path).status == 200
    assert server.ask("DELETE", f"/v1/seller-keys?advertiser={seller.id}").status == 204
    keys.append(seller.new_key())
    assert [server.ask("GET", path, key=key).status for key in keys] == [401, 401, 200]
    assert other.ask("GET", f"/v1/advertisers/{other.id}").status == 200
    assert server.ask("DELETE", f"/v1/seller-keys?advertiser={fresh()}").status == 404


def test_a_key_is_made_for_an_advertiser_that_exists_and_cannot_be_altered(local_server):
    server, id = local_server, local_server.seller(id=f"{fresh()} &é/#")
    made = server.post("/v1/seller-keys", {"advertiser": id, "seconds": 60})
    url, key = urlsplit(made["url"]), made["key"]
    assert made["url"].startswith(f"{server.url}/seller#")
    assert parse_qs(url.fragment) == {"advertiser": [id], "key": [key]}
    for false in (
        key[:-1],
        key[:40] + key[40:].swapcase(),
        "seller.",
        f"seller.{server.token(server.seller())}",
    ):
        assert server.call("GET", "/v1/charges", key=false).status == 401
    for body, status in (
        ({"advertiser": fresh()}, 404),
        ({"advertiser": id, "seconds": MAX_KEY_SECONDS + 1}, 400),
    ):
        assert server.call("POST", "/v1/seller-keys", body).status == status


def test_only_the_admin_key_bears_on_the_secret():
    secret = Keys(KEYS).seller_secret()
    assert secret == Keys({"SLOTWISE_ADMIN_KEY": ADMIN}).seller_secret()
    assert secret not in Keys(KEYS).secrets()
    only_api = {"SLOTWISE_API_KEY": API}
    assert Keys(only_api).seller_secret() != Keys(only_api).seller_secret()


def test_its_requests_are_small(local_server):
    seller = Seller(local_server)
    for body in ([{}] * (SELLER_MESSAGES + 1), "{}".ljust(SELLER_BODY_BYTES + 1)):
        assert seller.ask("POST", "/v1/advertisers", body).status == 413
    assert seller.ask("GET", "/v1/charges?limit=1001").status == 400


async def served(shop, terms=None, keys=KEYS):
    """A function that posts with a key of the seller `a`, and gives the status and the body."""
    sellers = Sellers(shop.backend, b"secret", terms)
    app = App(Service(shop.backend, [b"secret"], sellers=sellers), Keys(keys), 100)

    async def post(path, body, key):
        reply = await app.answer(posted(path, body, key))
        return reply.status, json.loads(reply.body)

    await shop.send({"id": "a"}, {"id": "b"})
    return sellers, post


@in_loop
async def test_a_key_expires_and_binds_its_holder_even_where_no_key_is_needed(kernels, tmp_path):
    async with Shop(tmp_path) as shop:
        sellers, post = await served(shop, keys={})
        key, _ = await sellers.issue(KeyRequest("a", 60))
        shop.seconds = 59
        assert (await post("/v1/trials", {"text": "a"}, key))[0] == 200
        assert (await post("/v1/auctions", {"text": "a"}, key))[0] == 403
        shop.seconds = 61
        assert (await post("/v1/trials", {"text": "a"}, key))[1]["code"] == "expired_key"


@in_loop
async def test_an_ending_outlives_a_restart(kernels, tmp_path):
    async with Shop(tmp_path) as shop:
        sellers, _ = await served(shop)
        keys = [await sellers.issue(KeyRequest("a"))]
        await sellers.end_keys("a")
        keys.append(await sellers.issue(KeyRequest("a")))
    async with Shop(tmp_path) as shop:
        _, post = await served(shop)
        assert [(await post("/v1/trials", {"text": "a"}, key))[0] for key, _ in keys] == [401, 200]


@in_loop
async def test_each_seller_has_a_rate_that_its_ended_keys_cannot_use_up(kernels, tmp_path):
    async def statuses(key):
        return [(await post("/v1/trials", {"text": "a"}, key[0]))[0] for _ in range(4)]

    async with Shop(tmp_path) as shop:
        sellers, post = await served(shop, Terms(rate=0.31))
        ended = await sellers.issue(KeyRequest("a"))
        await sellers.end_keys("a")
        assert await statuses(ended) == [401, 401, 401, 429]
        for id in "ab":
            assert await statuses(await sellers.issue(KeyRequest(id))) == [200, 200, 200, 429]
        assert (await statuses(await sellers.issue(KeyRequest("a"))))[0] == 429


@in_loop
async def test_the_operator_may_allow_formulas_and_a_seller_has_only_so_much_room(
    kernels, tmp_path, monkeypatch
):
    async def codes(*campaigns):
        sent = [{"type": "campaign", "id": "c", **each} for each in campaigns]
        receipt = (await post("/v1/advertisers", sent, key))[1]
        return {each["index"]: each["code"] for each in receipt["rejects"]}

    def rows(*texts, **fields):
        return {"set_keywords": [{"text": text, "bid": 1, **fields} for text in texts]}

    for name, most in (("CAMPAIGNS", 2), ("CAMPAIGN_ROWS", 3), ("SELLER_ROWS", 4)):
        monkeypatch.setattr(untrusted, f"MOST_{name}", most)
    async with Shop(tmp_path) as shop:
        sellers, post = await served(shop, Terms(["purchase"]))
        key, _ = await sellers.issue(KeyRequest("a"))
        assert await codes(rows("x", formula="Purchase"), rows("x", formula="Slot1")) == {
            1: "forbidden"
        }
        other = {"id": "d"}
        full = await codes(
            rows("y", "z"), rows("w"), other | rows("x"), other | rows("y"), {"id": "e"}
        )
        assert full == dict.fromkeys((1, 3, 4), "too_large")
        assert await codes({"status": "removed"}, {"id": "e"}, {"status": "active"}) == {
            2: "too_large"
        }
    with pytest.raises(Refusal, match=r"^seller-formula: "):
        Terms(["Click &"])
