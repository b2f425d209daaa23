"""Campaigns, deposits, refunds, orders and returns, from JSON to what the auction is told."""

import pytest

from solver.inputs.messages import Deposit, OrderItem, Refund, Return, ReturnItem, Update
from streams.messages import Defaults
from streams.messages.values import to_user
from tests.streams.test_messages import AD, CAMPAIGN, ORDER, read, refusal

DEPOSIT = {"type": "deposit", "id": "d", "advertiser": "a", "amount": 1}
REFUND = DEPOSIT | {"type": "refund"}
RETURN = {"type": "return", "id": "r", "order_id": "o", "user": 7}
TENT = {"product": "tent", "amount": 5}


def test_a_campaign_is_read_as_its_advertiser_would_be():
    fields = {"daily_budget": 20, "end": "2027-02-28", "keywords": [{"text": "Tent", "bid": 1}]}
    expected = read(AD | fields)[0]
    expected.campaign, expected.name = "c", "Winter"
    assert read(CAMPAIGN | fields | {"name": "Winter"}, "advertiser")[0] == expected


@pytest.mark.parametrize("prepaid", [True, False, None])
def test_an_advertiser_may_be_prepaid(prepaid):
    assert read(AD | {"prepaid": prepaid})[0] == Update("a", prepaid=prepaid)


@pytest.mark.parametrize(
    ("amount", "micros"), [(50, 50_000_000), (-2.5, -2_500_000), ("-0.0000015", -2), ("-0", 0)]
)
def test_a_deposit_may_be_negative(amount, micros):
    assert read(DEPOSIT | {"amount": amount}, "advertiser")[0] == Deposit("d", "a", micros)


def test_a_refund_may_say_what_it_refunds():
    named = REFUND | {"campaign": "c", "product": "p", "day": "2026-09-22"}
    assert read(named)[0] == Refund("d", "a", 10**6, campaign="c", product="p", day="2026-09-22")
    charged = REFUND | {"charge": "0-1-1-0", "charge_time": 1.5}
    assert read(charged)[0] == Refund("d", "a", 10**6, charge="0-1-1-0", charged_us=1_500_000)


@pytest.mark.parametrize(
    "item",
    [
        *({}, [], None, "tent", {"amount": 5}),
        *(TENT | {"product": product} for product in (None, "", 1.5, {}, "x" * 257, 10**260)),
        *(TENT | {"amount": amount} for amount in (-5, "-5", "5 EUR", 1e10, True, [5])),
        TENT | {"advertiser": "x" * 257},
    ],
)
def test_an_odd_item_is_counted_and_keeps_its_line(item):
    defaults = Defaults()
    order = read(ORDER | {"items": [item, TENT]}, "event", defaults)[0]
    assert order.items == [OrderItem("", 0), OrderItem("tent", 5_000_000)]
    assert defaults.ignored == {"items": 1}


def test_an_item_needs_only_a_product():
    defaults = Defaults()
    items = [{"product": 0}, {"product": "p", "amount": None, "advertiser": "a"}]
    order = read(ORDER | {"items": [*items, TENT | {"advertiser": {"id": 1}}]}, None, defaults)[0]
    assert order.items == [OrderItem("0", 0), OrderItem("p", 0, "a"), OrderItem("tent", 5_000_000)]
    assert defaults.ignored == {"items.advertiser": 1}


@pytest.mark.parametrize(
    "placed", [1790000000, "1790000000", "2026-09-21T14:13:20Z", "2026-09-21 16:13:20.0+02:00"]
)
def test_an_order_may_say_when_it_was_placed(placed):
    assert read(ORDER | {"placed": placed}, timed=False)[0].placed_us == 1_790_000_000_000_000


@pytest.mark.parametrize("placed", [True, "web", "2026-09-21", "2026-09-21 14:13:20", {}])
def test_a_placed_that_is_no_time_is_ignored_and_counted(placed):
    defaults = Defaults()
    assert read(ORDER | {"placed": placed}, "event", defaults) == read(ORDER)
    assert defaults.ignored == {"placed": 1}


def test_an_order_is_trusted_unless_it_says_otherwise():
    assert [read(ORDER | each)[0].trusted for each in ({}, {"trusted": False})] == [True, False]


def test_a_return_is_of_amounts_or_of_items_or_of_everything():
    assert read(RETURN, "event")[0] == Return("r", to_user("7"), "o", None)
    assert read(RETURN | {"items": []})[0].items == []
    items = read(RETURN | {"items": [TENT, {"product": 501}, TENT | {"amount": 0}]})[0].items
    assert items == [ReturnItem("tent", 5_000_000), ReturnItem("501"), ReturnItem("tent", 0)]


@pytest.mark.parametrize(
    ("message", "code", "reason"),
    [
        *(
            (CAMPAIGN | {field: None}, "unknown_field", f"{field}: is not a known field of a camp")
            for field in ("timezone", "heavyweight", "prepaid")
        ),
        ({"type": "campaign", "id": "c"}, "missing_field", "advertiser: is required"),
        (CAMPAIGN | {"id": ""}, "invalid_field", "id: must not be empty"),
        (CAMPAIGN | {"name": "x" * 257}, "too_large", "name: must be at most 256 characters"),
        (CAMPAIGN | {"keywords": [{"bid": 1}]}, "missing_field", "keywords[0].text: is required"),
        (AD | {"prepaid": 1}, "invalid_field", "prepaid: must be true or false, got 1"),
        (DEPOSIT | {"amount": None}, "invalid_field", "amount: must be a number or a string"),
        (DEPOSIT | {"amount": -2e9}, "invalid_field", "amount: must be at least -1,000,000,000"),
        (DEPOSIT | {"amount": "-2e9"}, "invalid_field", "amount: must be at least -1,000,000,000"),
        (DEPOSIT | {"campaign": "c"}, "unknown_field", "campaign: is not a known field"),
        (REFUND | {"day": "22.9.2026"}, "invalid_field", "day: must be a date such as"),
        (REFUND | {"day": "2026-02-30"}, "invalid_field", "day: must be a date that exists"),
        (REFUND | {"day": "2026-02-03", "charge_time": 1}, "invalid_field", "day: must not be"),
        (REFUND | {"charge_time": "noon"}, "invalid_field", "charge_time: must be Unix seconds"),
        (RETURN | {"user": ""}, "invalid_field", "user: must not be empty"),
        (RETURN | {"items": [TENT | {"amount": "-1"}]}, "invalid_field", "items[0].amount: must"),
        (ORDER | {"items": [TENT] * 10_001}, "too_large", "items: must be at most 10,000"),
    ],
)
def test_a_reject_names_the_field_and_the_cause(message, code, reason):
    refused = refusal(message)
    assert (refused.code, refused.reason[: len(reason)]) == (code, reason)


def test_a_returned_item_without_a_product_is_passed_over_and_returns_nothing():
    assert read(RETURN | {"items": [{"amount": 1}]})[0].items == []
