"""The routes under /v1, alike in both modes."""

import json
from urllib.parse import quote

import pytest

from ops.workers import wait_until
from tests.slotwise.serve.servers import API, EVENTS, fresh

ACCEPTED = {"accepted": 1, "rejects": []}


def codes(receipt):
    return [(reject["index"], reject["code"]) for reject in receipt["rejects"]]


def test_a_click_is_billed_once_however_often_it_is_sent(server):
    id = server.seller(budget=10)
    page = server.post("/v1/auctions", {"text": f"red {id}", "time": 5}, API)
    [winner] = page["winners"]
    assert (winner["advertiser"], winner["product"]) == (id, id)
    assert page["time"] > 1e9
    click = {"type": "click", "token": winner["token"], "time": 4e9}
    by_name = {"type": "click", "query_id": page["query_id"], "slot": 1}
    assert server.post("/v1/events", click, EVENTS) == ACCEPTED
    assert server.post("/v1/events", [click, by_name], API) == {"accepted": 2, "rejects": []}
    server.await_spend(id, 1_000_000)
    account = server.get(f"/v1/advertisers/{id}")
    assert (account["budget_micros"], account["budget_left_micros"]) == (10_000_000, 9_000_000)
    [row] = account["keywords"]
    assert (row["bid_micros"], row["impressions"], row["clicks"]) == (1_000_000, 1, 1)


def test_a_query_keeps_its_own_id_and_may_not_repeat_it(server):
    query = {"id": f'"é/{fresh()}', "text": server.seller()}
    page = server.post("/v1/auctions", query)
    assert page["query_id"] == query["id"]
    again = server.ask("POST", "/v1/auctions", query)
    assert (again.status, again.body["code"]) == (409, "duplicate_query")
    click = {"type": "click", "token": page["winners"][0]["token"]}
    assert server.post("/v1/events", click) == ACCEPTED
    assert server.post("/v1/auctions", query | {"id": None})["query_id"] != query["id"]


def test_a_list_says_which_messages_were_refused(server):
    id = fresh()
    changes = [
        {"id": id, "keywords": [{"text": id, "bid": 1}]},
        {"id": fresh(), "budget": -1},
        7,
        {"id": fresh(), "program": "UPDATE nothing"},
        {"type": "refund", "id": fresh(), "advertiser": id, "amount": 5},
        {"type": "query", "id": "q", "text": "a"},
    ]
    receipt = server.post("/v1/advertisers", changes)
    assert receipt["accepted"] == 1
    assert [index for index, _ in codes(receipt)] == [1, 2, 3, 4, 5]
    assert receipt["rejects"][0]["reason"].startswith("budget: ")
    page = server.post("/v1/auctions", {"text": id})
    nobody = {"type": "click", "query_id": page["query_id"], "slot": 3}
    assert codes(server.post("/v1/events", [nobody])) == [(0, "no_winner")]
    assert server.post("/v1/events", []) == {"accepted": 0, "rejects": []}


def test_a_body_may_hold_a_thousand_messages_and_a_megabyte(server):
    stem = fresh()
    rows = [{"text": f"{stem} number {n}", "bid": 1} for n in range(24)]
    changes = [{"id": f"{stem}-{n}", "keywords": rows} for n in range(1000)]
    assert len(json.dumps(changes)) > 1_000_000
    assert server.post("/v1/advertisers", changes) == {"accepted": 1000, "rejects": []}
    found = server.get(f"/v1/advertisers?find={stem}-99&limit=100")["advertisers"]
    assert found == [f"{stem}-99"] + [f"{stem}-99{n}" for n in range(10)]


@pytest.mark.parametrize("order_first", [False, True])
def test_an_order_is_billed_once_before_or_after_its_click(server, order_first):
    product, user = fresh(), fresh()
    id = server.seller({"text": product, "product": product, "formula": "Purchase", "bid": 3})
    server.post("/v1/advertisers", {"id": id, "purchase": 0.5})
    click = {"type": "click", "token": server.token(product, user=user)}
    items = [{"product": product, "amount": 59.9}]
    order = {"type": "order", "id": fresh(), "user": user, "items": items}
    for event in [order, click, order] if order_first else [click, order, order]:
        assert server.post("/v1/events", event, EVENTS) == ACCEPTED
    server.await_spend(id, 3_000_000)
    [row] = server.get(f"/v1/advertisers/{id}")["keywords"]
    assert (row["purchases"], row["revenue_micros"]) == (1, 59_900_000)


def test_a_refund_is_credited_once_and_charges_come_in_pages(server):
    id = server.seller()
    server.post("/v1/events", [{"type": "click", "token": server.token(id)} for _ in range(3)])
    server.await_spend(id, 3_000_000)
    refund = {"type": "refund", "id": fresh(), "advertiser": id, "amount": 0.25}
    assert server.post("/v1/advertisers", [refund, refund])["accepted"] == 2
    server.await_spend(id, 2_750_000)
    charges = server.charges(id, limit=2)
    assert [charge["kind"] for charge in charges] == ["charge"] * 3 + ["credit"]
    assert len({charge["id"] for charge in charges}) == 4
    for later, expected in (-1, charges), (3600, []):
        since = int(charges[0]["time"]) + later
        assert server.get(f"/v1/charges?advertiser={id}&since={since}")["charges"] == expected


def test_one_charge_is_refunded_once_and_found_by_its_advertiser(server):
    id, other = fresh(), server.seller()
    campaign = {"type": "campaign", "advertiser": id, "id": "winter"}
    deposit = {"type": "deposit", "id": "pay", "advertiser": id, "amount": 5}
    row = {"text": id, "product": "p", "bid": 2}
    updates = [{"id": id, "prepaid": True}, campaign | {"keywords": [row]}, deposit]
    assert server.post("/v1/advertisers", updates)["accepted"] == 3
    for seller in (id, other, id):
        server.post("/v1/events", {"type": "click", "token": server.token(seller)})
    server.await_spend(id, 4_000_000)
    first, second = server.charges(id, limit=1)
    request = {"charge": first["id"], "advertiser": id}
    refunded = server.post("/v1/refunds", request)
    assert server.post("/v1/refunds", request) == refunded
    credit = refunded["credit"]
    assert (credit["amount_micros"], credit["product"], credit["campaign"]) == (
        -2_000_000,
        "p",
        "winter",
    )
    assert server.charges(id) == [first, second, credit]
    assert server.get(f"/v1/advertisers/{id}")["balance_micros"] == 3_000_000
    assert server.get(f"/v1/advertisers/{id}?campaign=winter")["spent_micros"] == 2_000_000
    assert server.ask("GET", f"/v1/advertisers/{id}?campaign=summer").status == 404
    for wrong in ({"advertiser": other}, {"charge": credit["id"]}, {"charge": first["id"][:-2]}):
        assert server.ask("POST", "/v1/refunds", request | wrong).status == 404


def test_advertisers_come_in_pages(server):
    part = fresh()
    ids = [part, *(f"{start}-{part}" for start in ("a", "b", "c", "d", "é"))]
    server.post("/v1/advertisers", [{"id": id} for id in ids[::-1]])
    server.post("/v1/advertisers", {"type": "campaign", "advertiser": part, "id": part})
    for limit in (1, 2, 6, 7):
        pages, cursor = [], ""
        while cursor is not None:
            page = server.get(f"/v1/advertisers?find={part}&limit={limit}&after={cursor}")
            pages, cursor = [*pages, page["advertisers"]], page["next"]
        assert pages == [ids[at : at + limit] for at in range(0, len(ids), limit)]
    assert server.ask("GET", "/v1/advertisers?after=nonsense").status == 400


def test_an_advertiser_is_read_back_with_its_rates_and_its_rows_in_pages(server):
    id = f"<b>/?%\n{fresh()}"
    rows = [{"text": f"{fresh()} {n}", "bid": n + 1} for n in range(5)]
    server.seller(*rows, id=id, click=0.2, start="2020-01-01", end=4e9, daily_budget=7)
    rated = {"text": rows[1]["text"], "click": 0.4}
    rates = {"type": "rates", "advertiser": id, "click": 0.3, "keywords": [rated]}
    assert server.post("/v1/advertisers", rates) == ACCEPTED
    path = f"/v1/advertisers/{quote(id, safe='')}?limit=2"
    pages = [server.get(path)]
    while pages[-1]["next"]:
        pages.append(server.get(f"{path}&after={pages[-1]['next']}"))
    read = [row for page in pages for row in page["keywords"]]
    assert [(row["text"], row["bid_micros"] / 1e6) for row in read] == [
        (row["text"], row["bid"]) for row in rows
    ]
    assert [bool(row["rates"]) for row in read] == [False, True, False, False, False]
    expected = {"id": id, "status": "active", "rows": 5, "click": 0.2, "start": "2020-01-01"}
    expected |= {"end": 4e9, "daily_budget_micros": 7_000_000, "spent_today_micros": 0}
    assert expected.items() <= pages[0].items()
    assert pages[0]["rates"]["click"] is not None


def test_a_trial_explains_and_moves_nothing(server):
    word = fresh()
    program = "CREATE TRIGGER up AFTER INSERT ON Query { UPDATE Keywords SET bid = bid + 1; }"
    riser = server.seller({"text": word, "bid": 1, "maxbid": 50}, program=program)
    loser = server.seller({"text": word, "bid": 0.1})
    before = server.get(f"/v1/advertisers/{riser}")
    query = {"id": fresh(), "text": word, "slots": 1, "explain": [loser]}
    trial = server.post("/v1/trials", query)
    assert "token" not in trial["winners"][0]
    assert trial["explanations"][0]["advertiser"] == loser
    assert server.get(f"/v1/advertisers/{riser}") == before
    real = server.post("/v1/auctions", query)
    assert real["winners"][0]["prices"] == trial["winners"][0]["prices"]
    assert server.get(f"/v1/advertisers/{riser}")["keywords"][0]["bid_micros"] == 2_000_000


def test_the_market_and_the_metrics_count_what_was_served(server):
    id, before = server.seller(), server.get("/v1/market")
    server.post("/v1/events", [{"type": "click", "token": server.token(id, slots=12)}, {}])
    wait_until(lambda: server.get("/v1/market")["billed_micros"] > before["billed_micros"], "it")
    after = server.get("/v1/market")
    counts = ("queries", "slots_offered", "slots_filled", "events", "rejects")
    assert [after[name] - before[name] for name in counts] == [1, 12, 1, 1, 1]
    assert after["recent_rejects"][0]["code"] == "missing_field"
    metrics = server.call("GET", "/metrics", key=None).body.decode()
    assert f"slotwise_http_auction_seconds_count {after['queries']}.0" in metrics


@pytest.mark.parametrize(
    ("method", "path", "body", "status", "reason"),
    [
        ("POST", "/v1/auctions", "", 400, "message: must be a JSON object"),
        ("POST", "/v1/auctions", "[]", 400, "message: must be a JSON object"),
        ("POST", "/v1/auctions", b'{"text": "\xff"}', 400, "message: must be UTF-8"),
        ("POST", "/v1/auctions", {}, 400, "text: is required"),
        ("POST", "/v1/auctions", {"id": 7, "text": "a"}, 400, "id: "),
        ("POST", "/v1/auctions", {"id": "", "text": "a"}, 400, "id: "),
        ("POST", "/v1/auctions", {"text": "a", "slots": 65}, 400, "slots: "),
        ("POST", "/v1/auctions", {"type": "inquiry", "text": "a"}, 400, "type: "),
        ("POST", "/v1/trials", {"text": 7}, 400, "text: "),
        ("POST", "/v1/events", "{", 400, "body: "),
        pytest.param("POST", "/v1/events", "[" * 100_000, 400, "body: ", id="deep"),
        pytest.param("POST", "/v1/events", [0] * 10_001, 413, "body: must hold", id="long"),
        pytest.param("POST", "/v1/events", " " * 4_000_001, 413, "body: must be at", id="large"),
        ("GET", "/v1/advertisers/nobody", None, 404, "id: must name an advertiser"),
        ("GET", "/v1/advertisers/a?limit=0", None, 400, "limit: "),
        ("GET", "/v1/charges?after=x-y", None, 400, "after: "),
        ("GET", "/v1/auctions", None, 405, '"/v1/auctions" takes POST'),
        ("GET", "/v3", None, 404, "there is no route"),
    ],
)
def test_every_error_is_json_that_names_its_cause(server, method, path, body, status, reason):
    reply = server.ask(method, path, body)
    assert reply.status == status
    assert reply.body["reason"].startswith(reason)


def test_products_and_rows_are_found_in_any_case_and_come_in_pages(server):
    word = fresh()
    ids = [f"{word}-{n}" for n in range(5)]
    server.seller(*({"product": id, "text": f"Ärmel {id[-1]}"} for id in ids), id=word)
    products = [{"type": "product", "id": id, "title": f"Ёлка {word}"} for id in ids]
    products[3] |= {"advertiser": word, "price": 0, "available": False}
    server.post("/v1/advertisers", products)
    path, pages = f"/v1/products?limit=2&find={quote(f'ёЛКА {word}')}&after=", [{"next": ""}]
    while pages[-1]["next"] is not None:
        pages.append(server.get(path + pages[-1]["next"]))
    found = [[product["id"] for product in page["products"]] for page in pages[1:]]
    assert found == [ids[:2], ids[2:4], ids[4:]]
    [own] = server.get(f"/v1/products?advertiser={word}")["products"]
    assert (own["id"], own["price_micros"], own["available"], own["brand"]) == (
        ids[3],
        0,
        False,
        None,
    )
    rows = server.get(f"/v1/advertisers/{word}?find={quote('ÄRMEL 3')}")["keywords"]
    assert [row["product"] for row in rows] == [ids[3]]
    for query in ("colour=red", "after=1", "id=", "find=" + "a" * 257, "id=a&" * 101):
        assert server.ask("GET", f"/v1/products?{query}").status == 400
