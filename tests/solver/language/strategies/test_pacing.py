"""`pace_budget` and `maximize_clicks` in closed loops, against the aims that their page states."""

import pytest

from tests.solver.language.strategies.shop import (
    DAY,
    EVEN,
    HOUR,
    MARKETPLACE,
    MIDNIGHT,
    Shop,
    open_hours,
)

pytestmark = pytest.mark.slow


def between(low, high):
    return lambda shop: shop.rng.uniform(low, high)


@pytest.mark.parametrize(
    ("traffic", "queries", "click", "delay", "price"),
    [
        (open_hours(8, 18), 600, 1, 0, lambda shop: 1),
        (open_hours(8, 18), 4000, 0.05, 30, lambda shop: 1),
        (open_hours(9, 13), 3000, 0.2, 120, between(0.1, 0.5)),
        (MARKETPLACE, 4000, 0.5, 300, between(0.01, 0.1)),
    ],
)
def test_pace_budget_follows_the_traffic_from_the_third_day(traffic, queries, click, delay, price):
    shop = Shop(click=click, delay=delay)
    shop.add("pace_budget", 2, daily_budget=48)
    for day in shop.run(4 * DAY, queries, traffic, price)[2:]:
        assert sum(day.spent) >= 0.95 * 48
        assert day.worst_hour(48, traffic, less=max(day.prices)) <= 1.5


def test_pace_budget_slows_down_with_an_unusually_quiet_evening():
    shop = Shop()
    shop.add("pace_budget", 1, daily_budget=48)
    shop.run(DAY, 12_000, EVEN, lambda shop: 0.05)
    *_, day = shop.run(2 * DAY, 10_000, [1] * 16 + [0.25] * 3 + [1] * 5, lambda shop: 0.05)
    assert max(day.spent[16:19]) < 0.7 * day.spent[15]
    assert sum(day.spent) >= 0.95 * 48


@pytest.mark.parametrize("how", ["created", "resumed", "given a budget"])
def test_pace_budget_spreads_a_late_start_over_the_rest_of_the_day(how):
    shop = Shop(click=0.2, delay=30)
    if how != "created":
        shop.add("pace_budget", 2, daily_budget=48, status="paused")
    if how == "given a budget":
        shop.update(status="active", daily_budget=0)
    shop.wait_until(18 * HOUR)
    shop.add("pace_budget", 2, daily_budget=48, status="active")
    [day] = shop.run(DAY, 12_000)
    assert sum(day.spent) >= 0.9 * 48
    assert max(day.spent) <= 1.5 * 48 / 6


def test_pace_budget_counts_the_ads_that_have_not_been_clicked_yet():
    shop = Shop(click=0.05, delay=30)
    shop.add("pace_budget", 2, daily_budget=48)
    shop.wait_until(12 * HOUR)
    [day] = shop.run(13 * HOUR, 10 * DAY)
    assert 2 <= sum(day.spent) <= 1.5 * 48 / 12


def test_a_paced_advertiser_is_told_so():
    def told(shop, price):
        *_, page = shop.send(type="query", id=str(price), text="boots", floor=price, explain=["me"])
        return page["explanations"][0]["outcome"], page["explanations"][0]["reason"]

    paced, thrifty = Shop(), Shop()
    for shop, strategy in (paced, "pace_budget"), (thrifty, "maximize_clicks"):
        shop.add(strategy, 2, daily_budget=24)
        shop.wait_until(60)
        shop.query(1)
        shop.wait_until(120)
    assert told(paced, 1)[0] == "paced" and "Pacing held it back" in told(paced, 1.1)[1]
    assert told(thrifty, 1.9)[0] == "under_floor" and "Pacing held" in told(thrifty, 1.8)[1]
    paced.update(daily_budget=1)
    assert told(paced, 0.5) == ("out_of_budget", "Its budget is spent.")


def cheap_mornings(shop):
    return (0.2 if shop.now % DAY < 13 * HOUR else 1) * shop.rng.uniform(0.8, 1.2)


@pytest.mark.parametrize(
    ("traffic", "queries", "click", "delay", "price"),
    [
        (MARKETPLACE, 1500, 1, 0, between(0.05, 3)),
        (open_hours(8, 18), 4000, 0.25, 300, between(0.1, 2)),
        (open_hours(8, 18), 1500, 1, 30, cheap_mornings),
    ],
)
def test_maximize_clicks_nears_hindsight_from_the_third_day(traffic, queries, click, delay, price):
    shop = Shop(click=click, delay=delay)
    shop.add("maximize_clicks", 3, daily_budget=50)
    for day in shop.run(4 * DAY, queries, traffic, price)[2:]:
        assert day.clicks >= 0.9 * shop.most_clicks(day, 50)


def test_maximize_clicks_follows_prices_up_and_never_pays_more_than_its_bid():
    shop = Shop()
    shop.add("maximize_clicks", 1, daily_budget=50)
    shop.run(2 * DAY, 1000, EVEN, between(0.05, 1))
    *_, day = shop.run(4 * DAY, 1000, EVEN, between(0.5, 2))
    assert day.clicks >= 0.9 * shop.most_clicks(day, 50)
    *_, day = shop.run(6 * DAY, 200, EVEN, between(1.01, 2))
    assert day.clicks == 0


@pytest.mark.parametrize("strategy", ["pace_budget", "maximize_clicks"])
def test_with_no_budget_to_spread_it_always_bids(strategy):
    shop = Shop()
    shop.add(strategy, 2, budget=1000)
    [day] = shop.run(HOUR, 2400, EVEN, lambda shop: 2)
    assert day.clicks == len(day.prices)


@pytest.mark.parametrize("strategy", ["pace_budget", "maximize_clicks"])
@pytest.mark.parametrize("traffic", [EVEN, open_hours(8, 18)], ids=["even", "by day"])
def test_a_budget_with_an_end_is_spread_over_the_flight(strategy, traffic):
    shop = Shop(click=0.5, delay=60)
    shop.add(strategy, 2, budget=200, start=MIDNIGHT + DAY, end=MIDNIGHT + 5.5 * DAY)
    days = shop.run(6 * DAY, 800, traffic, between(0.1, 2))
    before, first, *middle, last = (sum(day.spent) for day in days)
    assert before == 0 and first + sum(middle) + last >= 0.95 * 200
    assert first < 1.5 * 200 / 4.5 and 10 < last < 35
    assert all(spent == pytest.approx((200 - first) / 3.5, rel=0.25) for spent in middle)


def test_a_daily_budget_and_a_flight_go_at_the_slower_of_their_paces():
    for daily_budget, expected in (10, 10), (100, 50):
        shop = Shop()
        shop.add("pace_budget", 1, daily_budget=daily_budget, budget=200, end=MIDNIGHT + 4 * DAY)
        [day] = shop.run(DAY, 1000)
        assert sum(day.spent) == pytest.approx(expected, abs=1)
