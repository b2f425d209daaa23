import json

import pytest

from slotwise.serve.access import Keys, is_local
from slotwise.serve.tokens import Tokens
from solver.inputs.messages import Refusal
from streams.errors import UserError
from tests.slotwise.serve.servers import ADMIN, API, EVENTS, KEYS, Server

LEAST_KEYS = {
    "POST /v1/events": EVENTS,
    "POST /v2/events": EVENTS,
    "POST /v1/auctions": API,
    "POST /v2/auctions": API,
    "POST /v1/advertisers": ADMIN,
    "POST /v1/trials": ADMIN,
    "GET /v1/advertisers": ADMIN,
    "GET /v1/advertisers/a": ADMIN,
    "GET /v1/charges": ADMIN,
    "GET /v1/market": ADMIN,
    "GET /v1/backup": ADMIN,
    "GET /v1/reports": ADMIN,
    "GET /v1/statements": ADMIN,
    "GET /v1/outcomes": ADMIN,
    "POST /v1/refunds": ADMIN,
    "GET /v1/products": ADMIN,
    "POST /v1/seller-keys": ADMIN,
    "DELETE /v1/seller-keys": ADMIN,
}


@pytest.mark.parametrize(("route", "least"), LEAST_KEYS.items())
def test_each_key_allows_what_the_later_ones_do(server, route, least):
    keys = [EVENTS, API, ADMIN]
    for key in (None, "wrong", ADMIN[:-1], *keys):
        status = server.ask(*route.split(), key=key).status
        if key not in keys:
            assert status == 401
        else:
            assert (status == 403) == (keys.index(key) < keys.index(least))
    assert not any(key in server.log.read_text() for key in keys)


def test_with_the_events_key_only_a_true_token_names_an_ad(server):
    id = server.seller()
    page = server.post("/v1/auctions", {"text": id})
    token, named = page["winners"][0]["token"], {"query_id": page["query_id"], "slot": 1}
    altered = token[:30] + ("A" if token[30] != "A" else "B") + token[31:]
    events = [
        *({"type": kind, **named} for kind in ("win", "click", "purchase")),
        *(
            {"type": "click", "token": bad}
            for bad in (altered, token[:-1], token + "=", "", "é", 7)
        ),
        {"type": "click", "token": token, "slot": 2},
        {"type": "click", "token": token, "advertiser": "another"},
    ]
    twice = json.dumps(events[1])[:-1] + ', "type": "order"}'
    receipt = server.post("/v1/events", json.dumps(events)[:-1] + f",{twice}]", EVENTS)
    expected = (
        ["missing_field"] * 3
        + ["invalid_token"] * 6
        + ["invalid_field", "no_winner", "missing_field"]
    )
    assert [reject["code"] for reject in receipt["rejects"]] == expected
    assert server.get(f"/v1/advertisers/{id}")["keywords"][0]["impressions"] == 0


def test_only_the_routes_for_pages_are_open_to_other_sites(server):
    origin = {"Origin": "https://shop.example"}
    for path in ("/v1/events", "/v2/events", "/v2/auctions"):
        asked = server.call("OPTIONS", path, key=None, **origin)
        assert asked.status == 204
        assert asked.headers["access-control-allow-headers"] == "authorization, content-type, x-ua"
        for key in (None, EVENTS):
            refused = server.call("POST", path, "{", key, **origin)
            assert refused.headers["access-control-allow-origin"] == "*"
    for path in ("/v1/auctions", "/v1/advertisers", "/v1/charges"):
        assert "access-control-allow-origin" not in server.call("OPTIONS", path, **origin).headers


def test_without_keys_only_this_machine_is_served(kernels, tmp_path):
    with Server(tmp_path / "log", "--data-dir", tmp_path / "data", keys={}) as server:
        server.answering()
        assert server.call("POST", "/v1/advertisers", {"id": "a"}, None).body["accepted"] == 1
        assert server.call("GET", "/v1/market", key=None, Origin=server.url).status == 200
        for headers in ({"Host": "shop.example"}, {"Origin": "http://shop.example"}):
            for route in ("POST /v1/events", "OPTIONS /v1/events", "GET /", "GET /metrics"):
                reply = server.call(*route.split(), key=None, **headers)
                assert (reply.status, reply.body["code"]) == (403, "foreign")
                assert "access-control-allow-origin" not in reply.headers


@pytest.mark.parametrize("host", [b"localhost", b"LOCALHOST:80", b"127.0.0.1:8080", b"[::1]:8080"])
def test_loopback_has_several_names(host):
    assert is_local(host, None)
    assert is_local(host, b"http://" + host)
    assert not is_local(host, b"null")
    assert not is_local(host, b"http://localhost:3000")
    assert not is_local(host + b".shop.example", None)


@pytest.mark.parametrize(
    "keys",
    [
        {"SLOTWISE_EVENTS_KEY": "a"},
        {"SLOTWISE_EVENTS_KEY": "a", "SLOTWISE_ADMIN_KEY": "a"},
        {"SLOTWISE_ADMIN_KEY": "é"},
    ],
)
def test_keys_that_could_not_protect_are_refused(keys):
    with pytest.raises(UserError, match=r"^SLOTWISE_"):
        Keys(keys)


def tokens(environment, window_us=None, now_us=10**15):
    return Tokens(Keys(environment).secrets(), window_us, lambda: now_us)


def signed(environment, advertiser="a", window_us=None):
    winner = {"slot": 2, "advertiser": advertiser, "expected_value": 1}
    page = {"type": "allocation", "id": "7-0a1b2c3d", "winners": [winner]}
    page = json.dumps(page, separators=(",", ":")).encode()
    return json.loads(tokens(environment, window_us).add_to(page, "q")[0])["winners"][0]["token"]


def test_a_token_is_good_wherever_its_secret_is_known():
    name = '\\"{"slot":1,"advertiser":"b","expected_value'
    token = signed({"SLOTWISE_API_KEY": API}, name)
    assert tokens(KEYS).read(token) == (0, "q", 2, None, "7-0a1b2c3d")
    with pytest.raises(Refusal, match="must be one that an auction of this market gave"):
        tokens(KEYS | {"SLOTWISE_API_KEY": "new"}).read(token)
    lasting = KEYS | {"SLOTWISE_TOKEN_SECRET": "s"}
    assert tokens(lasting | {"SLOTWISE_API_KEY": "new"}).read(signed(lasting)).slot == 2


def test_each_ad_of_a_page_has_a_token_that_names_no_other():
    slots = [1, 2, 9, 10, 20, 64]
    page = {"type": "allocation", "id": "7", "winners": [{"slot": n, "more": 0} for n in slots]}
    made = tokens(KEYS)
    page, _ = made.add_to(json.dumps(page, separators=(",", ":")).encode(), "q")
    every = [winner["token"] for winner in json.loads(page)["winners"]]
    assert [made.read(token).slot for token in every] == slots
    for slot in ("0", "01", "2", "10", "99"):
        with pytest.raises(Refusal, match="must be one that an auction of this market gave"):
            made.read(every[0][:-1] + slot)


def test_a_token_that_0_2_signed_is_good():
    assert tokens(KEYS).read("kLGQDgnRebflIv0AdOj3vlswLCJxIiwyLCJhIl0") == (0, "q", 2, "a", None)


def test_a_token_ends_with_its_window():
    token = signed(KEYS, window_us=60_000_000)
    assert tokens(KEYS, now_us=10**15 + 60_000_000).read(token).slot == 2
    with pytest.raises(Refusal, match="window of its auction has ended"):
        tokens(KEYS, now_us=10**15 + 63_000_000).read(token)
