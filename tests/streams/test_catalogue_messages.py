"""Products, auto rows, and the fields of a query that go with them."""

import json

import pytest

from agents.router import Router
from agents.settings import Layout, Settings
from solver.inputs.messages import Product
from streams import inbox
from streams.messages import Defaults
from tests.streams.test_messages import AD, QUERY, read, refusal

PRODUCT = {"type": "product", "id": "p"}
AUTO = {"product": "p", "match": "auto"}
RATES = {"type": "rates", "advertiser": "a"}


def test_a_product_keeps_its_texts_as_they_are():
    texts = {"title": " Fjell GTX, men's", "brand": "Fjell", "advertiser": "a", "image": "1.jpg"}
    message = PRODUCT | texts | {"categories": ["b", "a", "b"], "price": "129.5", "parent": None}
    expected = Product("p", categories=["b", "a"], price_micros=129_500_000, parent=None, **texts)
    assert read(message, "advertiser")[0] == expected
    assert read(message | {"status": "removed"})[0] == Product("p", removed=True)
    assert read(PRODUCT | {"available": False})[0] == Product("p", available=False)


def test_auto_names_a_row_in_keywords_removals_and_rates():
    rows = [AUTO, {"product": "p", "match": "exact"}]
    update = read(AD | {"keywords": rows, "remove_keywords": [AUTO, {"product": "p"}]})[0]
    assert [row.match for row in update.keywords] == ["auto", "broad"]
    assert [row.match for row in update.remove_keywords] == ["auto", None]
    rates = read(RATES | {"keywords": rows})[0]
    assert [row.match for row in rates.set_keywords] == ["auto", "broad"]


def test_a_query_may_ask_for_quality_and_for_its_own_products():
    query = read(QUERY | {"min_quality": 0.5, "only_products": True})[0]
    assert (query.min_quality, query.only_products) == (0.5, True)
    defaults = Defaults()
    assert read(QUERY | {"min_quality": "high", "only_products": 1}, None, defaults) == read(QUERY)
    assert defaults.ignored == {"min_quality": 1, "only_products": 1}


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        (PRODUCT | {"status": "paused"}, 'status: must be "active" or "removed"'),
        (PRODUCT | {"price": -1}, "price: must not be negative"),
        (PRODUCT | {"price": "12 EUR", "status": "removed"}, "price: must be a decimal amount"),
        (PRODUCT | {"available": "no"}, "available: must be true or false"),
        (PRODUCT | {"categories": ["c"] * 101}, "categories: must be at most 100 entries"),
        (PRODUCT | {"titel": "x"}, 'titel: is not a known field; did you mean "title"?'),
        (AD | {"keywords": [AUTO | {"text": "x"}]}, 'keywords[0].match: must not be "auto" with'),
        (AD | {"remove_keywords": [AUTO | {"category": "c"}]}, "remove_keywords[0].match: must"),
        (RATES | {"keywords": [AUTO | {"text": "x"}]}, "keywords[0].match: must not"),
        (AD | {"keywords": [{"match": "auto"}]}, "keywords[0].text: is required, unless"),
        (
            AD | {"negative_keywords": [{"text": "x", "match": "auto"}]},
            "negative_keywords[0].match",
        ),
        (QUERY | {"min_quality": 2}, "min_quality: must be at most 1"),
    ],
)
def test_a_reject_names_the_field_and_the_cause(message, reason):
    assert refusal(message).reason.startswith(reason)


def test_every_copy_gets_a_product_and_every_solver_its_family():
    changes = [
        {"title": "Tent", "parent": "f"},
        {"price": 5},
        {"parent": None},
        {"status": "removed"},
    ]
    records = [(at, json.dumps(PRODUCT | each).encode(), 5) for at, each in enumerate(changes)]
    outgoing = Router(Settings(), Layout(2, 2, replicas=2), "advertisers", 0, 1).route(records, 6)

    def products(values):
        return [[item.product for item in inbox.decode(value).items] for _, value in values]

    assert products(outgoing.shards) == [[read(PRODUCT | each)[0] for each in changes]] * 4
    family = [Product("p", parent="f"), Product("p", parent=None), Product("p", removed=True)]
    assert products(outgoing.solvers) == [family] * 2
