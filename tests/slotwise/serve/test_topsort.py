import json
import shutil
import subprocess
from pathlib import Path

import pytest

from ops.workers import wait_until
from tests.slotwise.serve.servers import API, EVENTS, fresh

SDK = "@topsort/sdk@0.3.8"
LISTINGS = {"type": "listings", "slots": 2, "searchQuery": "a"}
WHO = {"id": "e", "occurredAt": "2026-01-01T00:00:00Z", "opaqueUserId": "u"}


@pytest.fixture(scope="session")
def shop(tmp_path_factory):
    folder = tmp_path_factory.mktemp("topsort")
    install = ["npm", "install", "--ignore-scripts", "--no-audit", "--no-fund", "--prefix", folder]
    subprocess.run([*install, SDK], check=True, capture_output=True, timeout=600)
    return shutil.copy(Path(__file__).with_name("topsort_shop.mjs"), folder)


def winners(server, **auction):
    request = {"auctions": [{"type": "listings", "slots": 3, **auction}]}
    [result] = server.post("/v2/auctions", request, API)["results"]
    return [(winner["rank"], winner["type"], winner["id"]) for winner in result["winners"]]


def test_the_real_sdk_runs_a_shop(server, shop):
    word, category, products = fresh(), fresh(), [fresh(), fresh()]
    first, second = (
        server.seller(
            {"text": word, "product": product, "bid": bid},
            {"product": product, "bid": bid},
            {"category": category if bid == 1 else fresh(), "product": product, "bid": bid},
        )
        for product, bid in zip(products, (2, 1), strict=True)
    )
    given = {"host": server.url, "apiKey": API, "eventsKey": EVENTS, "user": fresh()}
    given |= {"word": word, "category": category, "products": products}
    ran = subprocess.run(["node", shop, json.dumps(given)], capture_output=True, timeout=300)
    assert ran.returncode == 0, ran.stderr.decode()
    answers = json.loads(ran.stdout)
    pages = [[winner["id"] for winner in result["winners"]] for result in answers["results"]]
    assert pages == [products, products[::-1], products[1:]]
    assert [winner["campaignId"] for winner in answers["results"][0]["winners"]] == [first, second]
    assert answers["reports"] == [True] * 6
    assert answers["failures"] == [
        [400, "invalid_promotion_type"],
        [401, "invalid_api_key"],
        [400, "resolved_bid_id_not_found"],
    ]
    server.await_spend(first, 2_000_000)

    def history():
        row = server.get(f"/v1/advertisers/{first}")["keywords"][0]
        return row["impressions"], row["clicks"], row["purchases"], row["revenue_micros"]

    wait_until(lambda: history() == (1, 1, 1, 59_970_000), "the sale")


def test_a_search_beside_products_is_their_union_and_pages_have_no_gaps(server):
    word, product, category = fresh(), fresh(), fresh()
    vendor = server.seller({"text": word, "bid": 1})
    server.seller({"product": product, "bid": 2}, {"category": category, "product": "p", "bid": 1})
    server.seller({"text": word, "product": "low", "formula": "Click AND Slot3", "bid": 9})
    assert winners(server, searchQuery=word) == [(1, "vendor", vendor)]
    both = winners(server, searchQuery=word, products={"ids": [product]})
    assert both[:2] == [(1, "product", product), (2, "vendor", vendor)]
    for named in ({"ids": [category]}, {"disjunctions": [["other", category]]}):
        assert winners(server, category=named) == [(1, "product", "p")]


@pytest.mark.parametrize(
    ("auctions", "code"),
    [
        ([], "missing_auctions"),
        ([LISTINGS] * 6, "too_many_auctions"),
        ([{"slots": 1}], "missing_promotion_type"),
        ([{"type": "listings"}], "missing_slots"),
        ([{"type": "listings", "slots": 1}], "no_products"),
        ([LISTINGS | {"slots": 0}], "too_few_slots"),
        ([LISTINGS | {"slots": 41}], "bad_request"),
        ([LISTINGS | {"slots": "1"}], "bad_request"),
        ([LISTINGS | {"searchQuery": "a " * 65}], "bad_request"),
        ([LISTINGS | {"products": {"ids": []}}], "no_products"),
        ([LISTINGS | {"products": {"ids": ["a"], "qualityScores": [1, 1]}}], "bad_request"),
        ([LISTINGS | {"products": {"ids": ["a"]}, "category": {"id": "c"}}], "bad_request"),
        ([LISTINGS | {"category": {"ids": ["a", "b"]}}], "bad_request"),
        ([LISTINGS | {"category": {"disjunctions": [["a"], ["b"]]}}], "bad_request"),
        ([LISTINGS | {"filter": {"operator": "or", "attributes": ["a:b"]}}], "bad_request"),
        ([LISTINGS | {"demandSources": [{"source": "criteo"}]}], "invalid_demand_source"),
        ([LISTINGS, {"type": "banners", "slots": 1}], "invalid_promotion_type"),
    ],
)
def test_an_auction_that_cannot_be_held_gets_topsorts_error(server, auctions, code):
    held = server.get("/v1/market")["queries"]
    reply = server.ask("POST", "/v2/auctions", {"auctions": auctions})
    assert (reply.status, reply.body["errCode"]) == (400, code)
    assert server.get("/v1/market")["queries"] == held


@pytest.mark.parametrize(
    ("path", "body", "code"),
    [
        ("/v2/events", {}, "empty_request"),
        ("/v2/events", "", "empty_request"),
        ("/v2/events", {"clicks": [{}]}, "bad_request"),
        ("/v2/events", {"purchases": [WHO | {"items": []}]}, "no_purchase_items"),
        (
            "/v2/events",
            {"purchases": [WHO | {"items": [{"productId": "p", "unitPrice": 1, "quantity": 0}]}]},
            "purchase_item_quantity_less_or_equal_than_zero",
        ),
        ("/v2/events", {"clicks": [WHO | {"additionalAttribution": {"id": "p"}}]}, "bad_request"),
        ("/v2/auctions/travel", {}, "bad_request"),
        ("/toptimize/v1/rank", {}, "bad_request"),
    ],
)
def test_so_does_anything_else(server, path, body, code):
    reply = server.ask("POST", path, body)
    assert (reply.status, reply.body["errCode"]) == (400, code)


def test_one_wrong_event_does_not_lose_the_others(server):
    id = server.seller()
    clicks = [WHO | {"resolvedBidId": token} for token in ("made-up", server.token(id))]
    reply = server.ask("POST", "/v2/events", {"clicks": clicks, "pageviews": [WHO]}, EVENTS)
    assert reply.body["message"].startswith("clicks[0].resolvedBidId: ")
    server.await_spend(id, 1_000_000)
