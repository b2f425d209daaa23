"""From a market as it stands, and a sample of its queries."""

import pytest

from slotwise.whatif.baseline import Unknowable
from slotwise.whatif.comparison import what_if
from slotwise.whatif.forecast import forecast
from slotwise.whatif.run import Change
from solver.inputs.messages import Refusal
from tests.slotwise.whatif.markets import DAY, of_market, queries, read, seller

TRAFFIC = queries(4000, seconds=DAY / 4001, slots=1)
RIVALS = [seller("rival", 0.73, click=0.1), seller("new", 0, "socks", click=0.1, purchase=0.5)]


def options(baseline, bid=1, text="boots", **fields):
    row = {"text": text, "product": "p", "bid": bid}
    campaign = {"type": "campaign", "advertiser": "new", "id": "c", "keywords": [row], **fields}
    edit = read({name: value for name, value in campaign.items() if value != ()})[0]
    return forecast(baseline, edit).options


@pytest.mark.parametrize("most_played", [4000, 1000])
@pytest.mark.parametrize("cap", [{"daily_budget": 100}, {"budget": 100}, {"prepaid": True}])
def test_budgets_last_as_long_in_a_sample_as_in_the_whole(cap, most_played):
    deposit = {"type": "deposit", "id": "d", "advertiser": "a", "amount": 100}
    shop = [seller("a", 1, click=0.1, **cap), deposit]
    baseline = of_market(shop, TRAFFIC, most=400).bounded(most_played)
    found = what_if(baseline, Change.of(floor_micros=1_000_000))
    assert found.sampled <= 400 and found.queries == pytest.approx(4000, rel=0.03)
    assert found.before.clicks == pytest.approx(400, rel=0.2)
    assert found.after.revenue_micros == pytest.approx(100e6, rel=0.04)
    assert found.after.fill == pytest.approx(0.25, abs=0.07)


def test_learned_chances_lose_their_optimism():
    def past(clicked_every):
        for query in queries(400):
            yield query
            yield {"type": "win", "query_id": query["id"]}
            if query["time"] % clicked_every == 1:
                yield {"type": "click", "query_id": query["id"], "slot": 1}

    shop = [seller("a", 1, click=None)]
    baseline = of_market([*shop, *past(10)], TRAFFIC, learn=True)
    [learned] = [state.update.keywords[0].click_rate for state in baseline.states if state.id]
    assert learned[0] > 0.105
    [guess] = [rates.set_keywords[0].click_rate for rates in baseline.rates if rates.id]
    assert guess[0] == pytest.approx(0.1, rel=0.04)
    assert what_if(baseline, Change()).before.clicks == pytest.approx(400, rel=0.04)
    with pytest.raises(Unknowable, match="no chances"):
        of_market([*shop, *past(100)], TRAFFIC, learn=True)


def test_optimism_still_ranks_and_prices_but_brings_no_clicks():
    def rates(click):
        return {"type": "rates", "advertiser": "a", "click": click}

    baseline = of_market([seller("a", 1), seller("b", 1, click=0.15), rates(0.3)], TRAFFIC, 400)
    baseline.rates = [read(rates(0.1))[0]]
    found = what_if(baseline, Change.of(edits=[read(rates(0.2))[0]]))
    for totals, share, price in (found.before, 0.1, 0.5e6), (found.after, 0.2, 0.75e6):
        assert totals.clicks == pytest.approx(share * found.queries, rel=0.01)
        assert totals.revenue_micros == totals.clicks * price


@pytest.fixture(scope="module")
def baseline():
    price = {"type": "product", "id": "p", "price": 20}
    saved = {"type": "campaign", "advertiser": "new", "id": "saved", "status": "paused"}
    saved |= {"daily_budget": 10, "keywords": [{"text": "boots", "product": "p", "bid": 2}]}
    return of_market(
        [*RIVALS, {"type": "advertiser", "id": "new", "prepaid": True}, price, saved],
        TRAFFIC,
        most=400,
    )


def test_a_forecast_has_each_budget_at_each_bid(baseline):
    found = options(baseline, 0.8, daily_budget=200)
    assert [(each.bid_micros / 1e6, each.daily_budget_micros / 1e6) for each in found] == [
        (bid, budget) for bid in (0.6, 0.8, 1.2) for budget in (100, 200, 400)
    ]
    assert [each.asked for each in found].index(True) == 4
    all_there_are = baseline.queries / 10
    clicks = [0, 0, 0] + [100 / 0.73, 200 / 0.73, all_there_are] * 2
    assert [each.clicks for each in found] == pytest.approx(clicks, rel=0.03)
    for each in found[3:]:
        assert each.spend_micros <= each.daily_budget_micros
        assert each.spend_micros == pytest.approx(each.clicks * 0.73e6, rel=0.02)
        assert each.sales_micros == pytest.approx(each.clicks * 10e6, rel=0.01)


def test_a_target_return_is_varied_in_place_of_the_bid(baseline):
    rows = [{"text": "boots", "product": "p", "value": 4, "maxbid": 5}]
    found = options(baseline, keywords=rows, strategy="target_return", params={"targetReturn": 6})
    assert [(each.target_return, each.clicks > 0) for each in found] == [
        (8, False),
        (6, False),
        (4, True),
    ]


def test_a_change_to_a_campaign_keeps_the_rest_of_it(baseline):
    [asked] = [it for it in options(baseline, id="saved", keywords=(), daily_budget=73) if it.asked]
    assert (asked.bid_micros, asked.clicks) == (2e6, pytest.approx(100, rel=0.04))


def test_no_forecast_gives_a_rivals_bid_away(baseline):
    just_under, just_over = (options(baseline, bid)[1] for bid in (0.729999, 0.730001))
    assert just_under.clicks == just_over.clicks > 0
    near = of_market([seller("rival", 0.731, click=0.1), RIVALS[1]], TRAFFIC, most=400)
    assert options(near)[1].spend_micros == options(baseline)[1].spend_micros


def test_a_campaign_that_is_hardly_shown_or_could_not_be_saved_gets_no_number(baseline):
    with pytest.raises(Unknowable, match="too little traffic"):
        options(baseline, text="snowshoes")
    with pytest.raises(Refusal, match="advertiser: "):
        options(baseline, advertiser="nobody")
