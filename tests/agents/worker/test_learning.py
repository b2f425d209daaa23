"""The learner's role, on a real broker."""

from ops.workers import wait_until


def outcomes(first, count):
    """Pages of two ads in either order, of which only `liked` is ever clicked."""
    for number in range(first, first + count):
        order = ["liked", "dull"] if number % 2 else ["dull", "liked"]
        ads = [
            {"slot": slot, "advertiser": name, "text": "boots", "match": "broad", "click": 0.1}
            for slot, name in enumerate(order, 1)
        ]
        page = {"type": "outcome", "query_id": f"old{number}", "time": 1_790_000_000 + number * 60}
        yield page | {"id": f"win{number}", "kind": "win", "ads": ads}
        if number % 3 == 0:
            yield page | {
                "id": f"click{number}",
                "kind": "click",
                "ads": [ads[order.index("liked")]],
            }


def test_rates_reach_the_auction_and_a_successor_goes_on_from_the_snapshot(site):
    market = site.start("--outcomes", "--partitions=2")
    first = site.start("--role=learner")
    site.send(site.advertiser("dull", 1.2), site.advertiser("liked", 1))
    assert site.auction("before") == ["dull", "liked"]
    site.write(site.topics.outcomes, *outcomes(0, 600), b"{", *outcomes(0, 3))
    wait_until(lambda: first.metric("learner_repeats_total") == 4, "the last outcomes")
    assert (first.metric("learner_impressions_total"), first.metric("rejects_total")) == (1200, 1)
    tries = iter(range(10**6))
    wait_until(lambda: site.auction(f"after{next(tries)}") == ["liked", "dull"], "the rates")

    heir = site.start("--role=learner")
    assert heir.metric("partitions") == 0
    assert first.stop() == 0
    site.write(site.topics.outcomes, *outcomes(597, 6))
    wait_until(lambda: heir.metric("learner_outcomes_total") == 8, "only what is new")
    assert (heir.metric("learner_repeats_total"), heir.metric("learner_clicks_total")) == (4, 1)
    assert heir.metric("learner_rows") >= 4
    assert market.metric("rejects_total") == 0
