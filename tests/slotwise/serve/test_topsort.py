import json
import shutil
import subprocess
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path

import pytest

from ops.workers import wait_until
from tests.slotwise.serve.servers import API, EVENTS, Server, fresh

SDK = "@topsort/sdk@0.3.8"
LISTINGS = {"type": "listings", "slots": 2, "searchQuery": "a"}
WHO = {"id": "e", "opaqueUserId": "u"}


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
    assert pages == [products, products[::-1], [], products[1:]]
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
    for named in (
        {"ids": [category, 7]},
        {"disjunctions": [["other", category]]},
        {"id": "other", "disjunctions": [["third"], [category]]},
    ):
        assert winners(server, category=named, products={"ids": []}) == [(1, "product", "p")]
    server.seller({"product": (listed := fresh()), "bid": 2})
    assert winners(server, category={"id": category}, products={"ids": [1, listed]}) == [
        (1, "product", listed),
        (2, "product", "p"),
    ]


@pytest.mark.parametrize("rest", ["a " * 70, "long" * 900, "\u9774" * 3000, "a-" * 70, "\ud83d"])
def test_a_search_that_is_too_long_is_cut(local_server, rest):
    id = local_server.seller()
    assert winners(local_server, searchQuery=f"{id} {rest}") == [(1, "product", id)]


def test_a_banner_has_no_winners_and_a_winner_names_its_campaign(local_server):
    id, word = local_server.seller(), fresh()
    campaign = {"type": "campaign", "advertiser": id, "id": "winter"}
    local_server.post("/v1/advertisers", campaign | {"keywords": [{"text": word, "bid": 1}]})
    banner = {"type": "banners", "category": "not read"}
    auctions = [banner, LISTINGS | {"searchQuery": word}, LISTINGS | {"searchQuery": id}]
    first, *others = local_server.post("/v2/auctions", {"auctions": auctions})["results"]
    assert first == {"resultType": "banners", "winners": [], "error": False}
    assert [result["winners"][0]["campaignId"] for result in others] == ["winter", id]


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
        ([{"type": "listings", "slots": 1, "products": {"ids": []}}], "no_products"),
        ([LISTINGS | {"products": {"ids": ["a"], "qualityScores": [1, 1]}}], "bad_request"),
        ([LISTINGS | {"filter": {"operator": "or", "attributes": ["a:b"]}}], "bad_request"),
        ([LISTINGS | {"demandSources": [{"source": "criteo"}]}], "invalid_demand_source"),
        ([LISTINGS, {"type": "videos", "slots": 1}], "invalid_promotion_type"),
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
        ("/v2/events", {"clicks": [7]}, "bad_request"),
        ("/v2/events", {"purchases": [WHO | {"items": []}]}, "no_purchase_items"),
        (
            "/v2/events",
            {"purchases": [WHO | {"items": [{"productId": "p", "unitPrice": 1, "quantity": 0}]}]},
            "purchase_item_quantity_less_or_equal_than_zero",
        ),
        ("/v2/auctions/travel", {}, "bad_request"),
        ("/toptimize/v1/rank", {}, "bad_request"),
    ],
)
def test_so_does_anything_else(server, path, body, code):
    reply = server.ask("POST", path, body)
    assert (reply.status, reply.body["errCode"]) == (400, code)


def test_one_wrong_event_does_not_lose_the_others(server):
    id = server.seller()
    clicks = [WHO | {"resolvedBidId": token} for token in ("made-up", 7, server.token(id))]
    events = {"impressions": [None], "clicks": clicks, "purchases": "none"}
    reply = server.ask("POST", "/v2/events", events, EVENTS)
    assert reply.body["message"].startswith("impressions[0]: Expected `object`")
    server.await_spend(id, 1_000_000)


def test_a_field_that_is_not_used_refuses_nothing(local_server):
    id = local_server.seller()
    odd = {"id": 1, "occurredAt": {}, "additionalAttribution": "p", "placement": ["\ud83d"]}
    events = {"clicks": [odd | {"resolvedBidId": local_server.token(id)}, {}], "pageviews": 1}
    local_server.post("/v2/events", events, EVENTS)
    local_server.await_spend(id, 1_000_000)


def buy(server, *items, ad=None, **sale):
    """The status of a purchase that follows a click on the ad, and the revenue that it brings."""
    id, who = ad or server.seller(), {"opaqueUserId": fresh()}
    server.post("/v2/events", {"clicks": [who | {"resolvedBidId": server.token(id)}]})
    items = [{"productId": id, "unitPrice": 10} | item for item in items or [{}]]
    reply = server.ask(
        "POST", "/v2/events", {"purchases": [who | {"id": 1, "items": items} | sale]}
    )
    return reply.status, server.get(f"/v1/advertisers/{id}")["keywords"][0]["revenue_micros"] / 1e6


@pytest.mark.parametrize(
    ("item", "status", "revenue"),
    [
        ({"unitPrice": " 19.99", "quantity": "3"}, 204, 59.97),
        ({"unitPrice": 10 / 3, "quantity": 3}, 204, 10),
        ({"quantity": 0.5, "vendorId": ["other"]}, 204, 5),
        ({"unitPrice": None, "quantity": None}, 204, 0),
        ({"unitPrice": "NaN"}, 400, 0),
        ({"unitPrice": -5}, 400, 0),
        ({"quantity": 0}, 400, 0),
        ({"productId": None}, 400, 0),
    ],
)
def test_an_item_is_read_alone(local_server, item, status, revenue):
    assert buy(local_server, item, {"unitPrice": 100}) == (status, pytest.approx(100 + revenue))


@pytest.mark.parametrize(
    "written",
    [
        lambda at: at.isoformat(),
        lambda at: at.astimezone(timezone(timedelta(hours=-8))).isoformat()[:19],
        lambda at: int(at.timestamp() * 1000),
        lambda at: {"date": f"{at - timedelta(hours=10):%F %T.%f}", "timezone": "Pacific/Honolulu"},
        lambda at: {"date": f"{at - timedelta(hours=3):%F %T.%f}", "timezone": "-03:00"},
    ],
    ids=["RFC 3339", "no zone", "milliseconds", "PHP", "PHP with an offset"],
)
def test_a_purchase_from_before_its_auction_is_not_billed_to_it(local_server, written):
    now = datetime.now(UTC)
    assert buy(local_server, occurredAt=written(now - timedelta(days=1))) == (204, 0)
    assert buy(local_server, occurredAt=written(now)) == (204, 10)


def test_options_for_cents_vendors_and_auctions_from_a_page(local_server, tmp_path):
    options = "--topsort-cents", "--topsort-vendors", "--events-key-auctions=1"
    auctions = {"auctions": [LISTINGS] * 5}
    assert local_server.call("POST", "/v2/auctions", auctions, EVENTS).status == 403
    with Server(tmp_path / "log", "--data-dir", tmp_path / "data", *options) as server:
        id = server.answering().seller()
        items = {"unitPrice": 1999, "vendorId": id}, {"vendorId": "other"}, {"unitPrice": 1}
        assert buy(server, *items, ad=id) == (204, 20)
        first, *later = (server.call("POST", "/v2/auctions", auctions, EVENTS) for _ in range(9))
        assert (first.status, first.headers["access-control-allow-origin"]) == (201, "*")
        assert 429 in [reply.status for reply in later]
        assert server.call("POST", "/v2/auctions", auctions, API).status == 201
        assert server.call("POST", "/v1/auctions", {"text": "a"}, EVENTS).status == 403
