"""Each strategy that ships reaches its aim in a small market, through the whole engine."""

import random
from collections import Counter

import pytest

from slotwise import Engine, Reject

pytestmark = pytest.mark.slow

MIDNIGHT, HOUR = 20_717 * 86_400, 3600


class Market:
    """Every message goes to an indexed engine and a plain one, which must agree."""

    def __init__(self, slots=1, **settings):
        self.engines = [Engine(slots=slots, indexed=each, **settings) for each in (True, False)]
        self.spent, self.queries = Counter(), 0

    def send(self, **message):
        indexed, plain = (engine.send(message) for engine in self.engines)
        assert indexed == plain
        for output in indexed:
            assert not isinstance(output, Reject), output
            if hasattr(output, "amount_micros"):
                self.spent[output.advertiser] += output.amount_micros / 1e6
        return indexed

    def add(self, id, *keywords, click=(1,), **fields):
        keywords = [{"text": "boots"} | keyword for keyword in keywords]
        fields = {"time": MIDNIGHT} | fields
        self.send(type="advertiser", id=id, click=list(click), keywords=keywords, **fields)

    def auction(self, seconds, text="boots", event="click", **fields):
        """The winners by id. Each of them gets the event."""
        self.queries += 1
        id = f"q{self.queries}"
        *_, allocation = self.send(
            type="query", id=id, text=text, time=MIDNIGHT + seconds, **fields
        )
        for winner in allocation.winners:
            self.send(type=event, query_id=id, slot=winner.slot)
        return {winner.advertiser: winner for winner in allocation.winners}


def test_equalize_roi_holds_its_rate_and_evens_out_the_returns_of_its_keywords():
    market, rng, values = Market(), random.Random(1), {"boots": 4, "shoes": 2.5}
    keywords = [{"text": text, "bid": 1.5, "maxbid": 4, "value": v} for text, v in values.items()]
    params = {"targetSpendRate": 0.9, "step": 0.02}
    market.add("me", *keywords, strategy="equalize_roi", params=params)
    prices = {text: [] for text in values}
    for second in range(1, 3001):
        text = rng.choice(list(values))
        if won := market.auction(second, text, floor=round(rng.uniform(0.1, 4), 2)):
            prices[text].append(won["me"].expected_price)
    boots, shoes = (values[text] * len(paid) / sum(paid) for text, paid in prices.items())
    assert market.spent["me"] / 3000 == pytest.approx(0.9, rel=0.1)
    assert boots == pytest.approx(shoes, rel=0.1)  # equal bids would leave them 60% apart


def test_ramp_rises_through_each_local_day_up_to_maxbid():
    market = Market(pricing="first")
    params = {"startBid": 1, "risePerDay": 4}
    market.add("me", {"maxbid": 4.5}, strategy="ramp", params=params, timezone="Asia/Tokyo")
    tokyo_midnight = 15 * HOUR
    hours = (0, 6, 12, 18, 23, 24, 30)
    bids = [market.auction(tokyo_midnight + h * HOUR)["me"].expected_price for h in hours]
    assert bids == [1, 2, 3, 4, 4.5, 1, 2]


def test_pace_budget_spends_half_by_noon_and_all_by_midnight():
    market = Market(floor=1)
    market.add("me", {"bid": 5}, strategy="pace_budget", daily_budget=24)
    market.add("unpaced", {"text": "shoes", "bid": 5}, daily_budget=24)
    by_hour = {}
    for tenth in range(480):
        by_hour[tenth / 10] = market.spent.copy()
        market.auction(tenth * 360), market.auction(tenth * 360, "shoes")
    assert [by_hour[hour]["me"] for hour in (3, 12, 24, 36)] == [3, 12, 24, 36]
    assert by_hour[3]["unpaced"] >= 20


def test_target_return_buys_more_than_the_safe_bid_and_still_meets_its_target():
    market, rng, wins, safe_wins = Market(), random.Random(1), 0, 0
    keyword = {"value": 6, "maxbid": 6}
    market.add("me", keyword, strategy="target_return", params={"targetReturn": 3})
    for second in range(1500):
        price = round(rng.uniform(0.5, 5), 2)
        wins += "me" in market.auction(second, floor=price)
        safe_wins += price <= 6 / 3
    assert 3 <= 6 * wins / market.spent["me"] < 3.06
    assert wins > 1.7 * safe_wins


def test_hold_slot_takes_its_slot_during_its_hours_only():
    market, rates = Market(slots=3), (0.9, 0.6, 0.3)
    for bid in (1, 2, 3):
        market.add(f"rival{bid}", {"bid": bid}, click=rates)
    params = {"targetSlot": 2, "fromHour": 22, "toHour": 2, "step": 0.3}
    market.add("me", {"maxbid": 10}, click=rates, strategy="hold_slot", params=params)
    slots = {}
    for minute in range(21 * 60, 27 * 60, 2):
        if minute == 24 * 60:  # the rivals fall back, so it must too
            for id, bid in ("rival3", 1.7), ("rival2", 1.1):
                market.add(id, {"bid": bid}, click=rates)
        winner = market.auction(minute * 60, event="win").get("me")
        slots.setdefault(minute // 60, []).append(winner and winner.slot)
    assert set(slots[21]) == set(slots[26]) == {None}
    assert set(slots[23]) == set(slots[25]) == {2}


def test_stay_above_follows_its_rival_up_and_goes_no_higher():
    market, rates = Market(slots=3), (0.9, 0.6, 0.3)
    market.add("top", {"bid": 9}, click=rates)
    params = {"rival": "nike", "step": 0.25}
    market.add("me", {"maxbid": 20}, click=rates, strategy="stay_above", params=params)
    for start, bid in (0, 2.1), (50, 5.1):
        market.add("nike", {"bid": bid}, click=rates)
        pages = [list(market.auction(start + second, event="win")) for second in range(50)]
        assert pages[0] == ["top", "nike", "me"]
        assert pages[15:] == [["top", "me", "nike"]] * 35
