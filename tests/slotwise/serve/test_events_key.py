"""The key that stands in every page can harm nobody."""

import asyncio
import json

import pytest

from slotwise.serve.access import Keys
from slotwise.serve.app import App
from slotwise.serve.events_key import EventsKey
from slotwise.serve.limits import PAGE_MESSAGES
from slotwise.serve.service import Service
from tests.slotwise.serve.servers import API, EVENTS, KEYS, fresh, posted
from tests.slotwise.serve.shops import SELLER, Shop, in_loop


def order(id, user, *amounts, product="p"):
    items = [{"product": product, "amount": amount} for amount in amounts]
    return {"type": "order", "id": str(id), "user": user, "items": items}


def codes(receipt):
    return [reject["code"] for reject in receipt["rejects"]]


def test_empty_orders_do_not_use_up_the_shops_ids(server):
    id, user = fresh(), fresh()
    row = {"text": id, "product": id, "formula": "Purchase", "bid": 2}
    server.seller(row, id=id, purchase=0.5)
    server.post("/v1/events", {"type": "click", "token": server.token(id, user=user)}, EVENTS)
    empty = [order(number, "anybody") for number in range(10_000, 10_500)]
    assert server.post("/v1/events", empty, EVENTS)["accepted"] == 500
    server.post("/v1/events", order(10_482, user, 30, product=id), API)
    server.await_spend(id, 2_000_000)


def test_its_amounts_are_bounded_and_it_returns_nothing(server):
    token, user = server.token(server.seller()), fresh()
    events = [
        {"type": "purchase", "token": token, "amount": 1e9},
        order(1, user, 6000, "4000.01"),
        {"type": "return", "id": "r", "order_id": "2", "user": user},
        order(2, user, 6000, 4000),
    ]
    receipt = server.post("/v1/events", events, EVENTS)
    assert codes(receipt) == ["invalid_field", "invalid_field", "forbidden"]
    assert "at most 10000 with the events key" in receipt["rejects"][0]["reason"]
    assert server.post("/v1/events", events, API)["accepted"] == 4
    items = [{"productId": "p", "unitPrice": 5001, "quantity": 2}]
    sale = {"id": "3", "occurredAt": "2027-01-01T00:00:00Z", "opaqueUserId": user, "items": items}
    statuses = [
        server.ask("POST", "/v2/events", {"purchases": [sale]}, key).status for key in (EVENTS, API)
    ]
    assert statuses == [400, 204]


@pytest.mark.parametrize(
    ("path", "body"),
    [
        ("/v1/events", order(1, "u", *[0] * 3000)),
        ("/v1/events", [{}] * (PAGE_MESSAGES + 1)),
        ("/v2/events", {"pageviews": [{}] * (PAGE_MESSAGES + 1)}),
    ],
    ids=["bytes", "messages", "topsort"],
)
def test_its_requests_are_smaller(local_server, path, body):
    assert local_server.call("POST", path, body, EVENTS).status == 413
    assert local_server.call("POST", path, body, API).status in (200, 204)


@in_loop
async def test_a_token_does_not_bill_a_later_auction_of_its_query_id(kernels, tmp_path):
    async with Shop(tmp_path) as shop:
        await shop.send(SELLER)
        shop.backend.window_us = None  # as on Kafka, where a token has no end of its own
        service, clicks = Service(shop.backend, [b"secret"]), []
        for shop.seconds in (0, 601):
            page = json.loads(await service.auction(b'{"id": "q", "text": "boots"}'))
            clicks.append(json.dumps({"type": "click", "token": page["winners"][0]["token"]}))
        for click, amounts in zip(clicks, ([], [1_000_000]), strict=True):
            receipt = json.loads(await service.events(click.encode(), trusted=False))
            assert (receipt["accepted"], await shop.amounts()) == (len(amounts), amounts)


@in_loop
async def test_its_orders_and_items_have_an_allowance(kernels, tmp_path):
    async def send(orders_per_second, events, trusted=False):
        service = Service(shop.backend, [b"secret"], EventsKey("1", orders_per_second))
        return codes(json.loads(await service.events(json.dumps(events).encode(), trusted)))

    async with Shop(tmp_path) as shop:
        few, large = [order(n, "u") for n in range(4)], order("large", "u", *[0] * 16)
        assert await send(0.01, few) == ["overloaded"]
        assert await send(0.01, [large, few[0]]) == ["overloaded"]
        assert await send(0, few[:1]) == ["forbidden"]
        assert await send(0, [*few, large], trusted=True) == []


@in_loop
async def test_a_flood_of_it_waits_in_a_line_of_its_own(kernels, tmp_path, monkeypatch):
    monkeypatch.setattr("slotwise.serve.events_key.WAIT_SECONDS", 600)
    answered = []

    async def post(key, body):
        answered.append((key, (await app.answer(posted("/v1/events", body, key))).status))

    async with Shop(tmp_path) as shop:
        app = App(Service(shop.backend, [b"secret"]), Keys(KEYS), max_in_flight=20)
        flood = [post(EVENTS, order(n, "anybody", *[0] * 1000)) for n in range(25)]
        await asyncio.gather(*flood, post(API, order(1, "shopper", 5)))
    assert answered.count((EVENTS, 503)) == 5
    assert answered.index((API, 200)) <= 5 + 1
