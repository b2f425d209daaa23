"""The learner as the engine and the worker drive it."""

import json

import pytest

from agents.learner import Learner
from solver.inputs.messages import Refusal
from solver.learning import table
from streams.messages import decode
from tests.agents.outcomes import START, ad, drive, in_force, in_order, outcome, pages

DAY = 86_400
BOOTS = "a", "boots"


def learned(outcomes, kind="click", optimism=0, **options):
    learner = Learner(optimism, **options)
    return in_force(drive(learner, outcomes) + learner.step(), kind)


def test_rows_get_their_rates_in_messages_that_the_engine_takes():
    rates = drive(Learner(0), pages({"a": 0.2, "b": 0.04}, 1000, purchase=0.3, product="sku-1"))
    held = in_force(rates)
    assert (held[BOOTS], held["b", "boots"]) == pytest.approx((0.2, 0.04), rel=0.12)
    assert held["b", "boots"] < held["b"] < held[""] < held["a"] < held[BOOTS]
    assert in_force(rates, "purchase")[BOOTS] == pytest.approx(0.3, rel=0.2)
    assert all(decode(raw)[0].id == advertiser for advertiser, raw in rates)


def test_a_rate_is_the_chance_before_the_factor():
    held = learned(pages({"a": 0.1}, 1000, factor=0.25))
    assert held[BOOTS] == pytest.approx(0.4, rel=0.1)


def test_a_steady_market_gets_few_messages():
    learner = Learner()
    drive(learner, pages({"a": 0.2, "b": 0.1}, 2000))
    assert len(drive(learner, pages({"a": 0.2, "b": 0.1}, 2000, start=START + 2000))) < 8
    learner.resend()
    assert in_force(learner.step()).keys() == {"", "a", "b", BOOTS, ("b", "boots")}


def test_a_row_with_next_to_no_impressions_keeps_what_it_declared():
    assert "new" not in learned(in_order(pages({"a": 0.1}, 500) + pages({"new": 0}, 3)))


def test_an_ad_that_is_never_clicked_falls_below_the_default():
    held = learned(pages({"a": 0}, 500), optimism=1)
    assert held[BOOTS] < held[""] < 0.05


@pytest.mark.parametrize("level", [0.01, 0.4])
def test_the_default_follows_the_market_and_is_bolder_than_a_known_row(level):
    held = learned(pages({"a": level, "b": level}, 3000), optimism=1)
    assert level < held[BOOTS] < 1.25 * level
    assert min(1.8 * level, 0.7) < held[""] < 2.5 * level


def test_repeats_count_once():
    outcomes = pages({"a": 0.2, "b": 0.1}, 300, purchase=0.5)
    learner = Learner()
    twice = [one for at in range(0, len(outcomes), 50) for one in outcomes[at : at + 50] * 2]
    assert drive(learner, twice) == drive(Learner(), outcomes)
    assert (learner.tally.repeats, learner.tally.impressions) == (len(outcomes), 600)


@pytest.mark.parametrize("repeat_first", [False, True])
def test_a_repeated_click_is_taken_back_whichever_outcome_comes_first(repeat_first):
    honest, clicked = pages({"a": 0.1, "b": 0.1}, 1000, purchase=0.5), []
    real = {one["query_id"] for one in honest if one["kind"] == "click"}
    for one in honest:
        clicked.append(one)
        page = one["query_id"], one["ads"], one["time"]
        if one["ads"][0]["advertiser"] == "a" and one["query_id"] not in real:
            pair = [outcome("click", *page), outcome("repeat_click", *page)]
            clicked += pair[::-1] if repeat_first else pair
    learners = Learner(0), Learner(0)
    for learner, outcomes in zip(learners, (clicked, honest), strict=True):
        drive(learner, outcomes)
        learner.resend()
    got, expected = (learner.step() for learner in learners)
    for kind in "click", "purchase":
        assert in_force(got, kind) == pytest.approx(in_force(expected, kind), rel=0.02)
    assert learners[0].tally.repeat_clicks == 900
    unfiltered = [one for one in clicked if one["kind"] != "repeat_click"]
    assert learned(unfiltered)[BOOTS] > 0.8


def test_a_repeat_without_its_click_and_a_return_change_nothing():
    honest = pages({"a": 0.1}, 500, purchase=0.5)
    others = [outcome("repeat_click", "unheard of", [ad("a")])]
    others += [one | {"id": None, "kind": "return"} for one in honest if one["kind"] == "purchase"]
    for kind in "click", "purchase":
        assert learned(honest + others, kind) == learned(honest, kind)


def test_a_row_is_one_row_in_all_its_campaigns():
    both = pages({"a": 0.1}, 500, campaign="x") + pages({"a": 0.3}, 500, campaign="y")
    assert learned(in_order(both))[BOOTS] == pytest.approx(0.2, rel=0.1)


def test_young_impressions_are_no_misses():
    settled = pages({"a": 0.2, "b": 0.2}, 3000, delay=600)
    burst = pages({"a": 0.2}, 3000, start=START + 3600, every=0.01, delay=600)
    young = [one for one in burst if one["kind"] == "win"]
    assert learned(settled + young)[BOOTS] == pytest.approx(0.2, rel=0.1)
    much_later = [outcome("win", "last", [ad("b")], START + 4300)]
    assert learned(settled + young + much_later)[BOOTS] < 0.1


def test_a_busy_row_follows_a_halving_within_300_clicks():
    before = pages({"a": 0.4}, 3000, every=10)
    after = pages({"a": 0.2}, 1500, start=START + 30_000, every=10)
    assert learned(before + after)[BOOTS] < 0.22


def test_a_busy_row_whose_clicks_stop_is_followed_too():
    before = pages({"a": 0.4}, 5000, every=0.1)
    after = pages({"a": 0}, 1500, start=START + 500, every=4)
    # Halving every 30 minutes leaves 181 clicks in 1,037 impressions. Without it the rate is 0.31.
    assert learned(before + after)[BOOTS] == pytest.approx(0.174, rel=0.05)


def slot_factor(rates):
    default = [json.loads(raw)["click"] for advertiser, raw in rates if not advertiser][-1]
    return default[1] / default[0]


def test_slots_are_still_told_from_quality_after_busy_rows_have_settled():
    def shown(first, second, count, start):
        return in_order(
            pages(first, count, start, every=30) + pages(second, count, start, every=30, slot=2)
        )

    swapped = shown({"b": 0.2}, {"a": 0.4}, 400, START)
    settled = shown({"a": 0.5}, {"b": 0.16}, 4000, START + 12_000)
    assert slot_factor(drive(Learner(0), swapped + settled)) == pytest.approx(0.8, rel=0.15)


def test_the_default_is_sent_again_when_only_a_weak_slot_has_moved():
    def shown(chance, start):
        return in_order(pages({"a": 0.5}, 3000, start) + pages({"a": chance}, 3000, start, slot=2))

    learner = Learner(0)
    before = slot_factor(drive(learner, shown(0.02, START)))
    assert slot_factor(drive(learner, shown(0.03, START + 3000))) > 1.1 * before


def test_a_trial_starts_boldly_and_tapers_off():
    def boost(count):
        outcomes = pages({"a": 0.01, "b": 0.1}, 1000) + pages({"new": 0}, count, START + 1000)
        return learned(outcomes, optimism=1)["new", "boots"] / learned(outcomes)["new", "boots"]

    assert boost(15) > boost(25) > 2 > boost(100) > 1


def test_a_quiet_row_follows_within_seven_weeks():
    before = pages({"a": 0.4}, 1000, every=DAY / 10)
    after = pages({"a": 0.2}, 490, start=START + 100 * DAY, every=DAY / 10)
    assert learned(before + after)[BOOTS] == pytest.approx(0.22, abs=0.015)


def test_only_the_first_purchase_after_a_click_counts():
    learner, ads = Learner(), [ad("a")]
    kinds = [("win", "1"), ("click", "1"), ("purchase", "1"), ("purchase", "1")]
    drive(learner, [outcome(k, q, ads) for k, q in [*kinds, ("win", "2"), ("purchase", "2")]])
    assert learner.tally.purchases == 1


def test_purchase_rates_wait_until_most_purchases_have_had_time_to_come():
    outcomes = pages({"a": 0.5}, 2000, every=600, purchase=0.4, purchase_delay=2 * DAY)

    def until(day):
        return learned([one for one in outcomes if one["time"] < START + day * DAY], "purchase")

    assert until(4) == {}
    assert until(13)[BOOTS] == pytest.approx(0.4, rel=0.2)


def test_no_purchase_rate_is_sent_to_a_shop_that_reports_none():
    assert learned(pages({"a": 0.5}, 300), "purchase") == {}


def without_wins(count, start=START):
    outcomes = pages({"a": 1}, count, start)
    return [one | {"implied": True} if one["kind"] == "win" else one for one in outcomes]


def test_clicks_without_wins_are_noticed_and_teach_nothing():
    learner = Learner()
    assert drive(learner, without_wins(200)) == []
    assert (learner.missing_wins, learner.tally.clicks_without_wins) == (True, 200)
    rates = drive(learner, pages({"a": 0.1}, 1000, START + 200))
    assert not learner.missing_wins
    rates += drive(learner, without_wins(500, START + 1200))
    assert learner.missing_wins
    assert in_force(rates)[BOOTS] < 0.13


def test_a_click_that_overtakes_its_page_counts_when_the_win_comes():
    learner, first, second = Learner(), [ad("a")], [ad("b", 2)]
    drive(learner, [outcome("win", "q", first, implied=True), outcome("click", "q", first)])
    assert (learner.tally.impressions, learner.tally.clicks) == (0, 0)
    drive(learner, [outcome("win", "q", second)])
    assert (learner.tally.impressions, learner.tally.clicks) == (2, 1)


def test_a_rate_that_the_auction_has_lost_is_sent_again():
    learner = Learner(0)
    sent = in_force(drive(learner, pages({"a": 0.2}, 1000)) + learner.step())[BOOTS]
    drive(learner, [outcome("win", "1", [ad("a", click=sent)])])
    assert BOOTS not in in_force(learner.step())
    drive(learner, [outcome("win", "2", [ad("a", click=0.05)])])
    assert BOOTS in in_force(learner.step())


def test_the_tally_has_what_the_auctions_and_the_model_expected():
    learner = Learner()
    drive(learner, pages({"a": 0.2}, 3000, click=0.5))
    assert (learner.tally.clicks, learner.tally.predicted_clicks) == (600, 1500)
    assert learner.tally.expected_clicks == pytest.approx(600, rel=0.1)


def test_memory_stays_bounded_as_rows_come_and_go():
    learner, rates, sizes = Learner(0, limit=300), [], []
    for wave in range(30):
        passing = {f"{wave}-{number}": 0.5 for number in range(40)}
        rates += drive(learner, pages(passing | {"a": 0.25}, 4, every=0))
        sizes.append(sum(map(len, learner.freeze())))
    rates += learner.step()
    assert learner.rows <= 300
    assert max(sizes[20:]) < 1.3 * max(sizes[:10])
    held = in_force(rates)
    assert len(held) <= 300, "what is dropped is lifted"
    assert held[BOOTS] < 0.4 < held[""]


def test_a_row_unseen_for_90_days_is_dropped_and_lifted():
    outcomes = pages({"a": 0.2, "b": 0.1}, 200) + pages({"b": 0.1}, 200, START + 91 * DAY)
    assert learned(outcomes).keys() == {"", "b", ("b", "boots")}


def test_a_large_market_is_fitted_in_parts(monkeypatch):
    monkeypatch.setattr(table, "PART_ENTRIES", 16)
    chances = {f"a{number}": 0.1 * (1 + number % 3) for number in range(30)}
    held = learned(pages(chances, 400, every=0))
    assert [held[name, "boots"] for name in chances] == pytest.approx([*chances.values()], rel=0.15)


def test_it_resumes_from_any_point_as_if_it_had_not_stopped():
    outcomes = without_wins(5) + pages({"a": 0.2, "b": 0.1}, 400, delay=30, purchase=0.5, slot=2)
    learner, rates = Learner(), []
    for at in range(0, len(outcomes), 97):
        learner = Learner.restore(learner.freeze())
        rates += drive(learner, outcomes[max(at - 3, 0) : at + 97])
    assert rates == drive(Learner(), outcomes)
    with pytest.raises(ValueError, match="the learner's state"):
        Learner.restore([learner.freeze()[0][:-1]])


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"kind": "view"}, "kind: "),
        ({"ads": [{"slot": 1}]}, "ads[0].advertiser: is required"),
        ({"ads": [ad("a", 65)]}, "ads[0].slot: "),
        ({"ads": [ad("a"), ad("b", factor=-1)]}, "ads[1].factor: "),
        ({"time": 1.79e12}, "time: must be Unix seconds"),
    ],
)
def test_a_bad_outcome_is_refused_and_changes_nothing(change, reason):
    learner = Learner()
    with pytest.raises(Refusal) as refused:
        learner.feed(json.dumps(outcome("win", "q", [ad("a")]) | change).encode())
    assert refused.value.reason.startswith(reason)
    assert learner.freeze() == Learner().freeze()
