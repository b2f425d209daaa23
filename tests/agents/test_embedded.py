import json
from random import Random

import pytest

from agents.embedded import Pipeline, Tally
from agents.settings import Settings
from streams.formats import DamagedError
from tests.agents.cluster import advertiser, event, query
from tests.agents.test_batches import SETTINGS, timetable


def feed(pipeline, *messages):
    return [line for each in messages for line in pipeline.feed(json.dumps(each).encode())]


@pytest.mark.parametrize("seed", range(6))
def test_saving_and_resuming_on_other_shards_changes_no_record(seed, tmp_path):
    random, settings = Random(seed), Settings(**SETTINGS)
    messages = [message for _, message in timetable(seed)]
    whole = Pipeline(settings)
    pipeline, lines = Pipeline(settings), []
    for message in messages:
        lines += feed(pipeline, message)
        if random.random() < 0.1:
            pipeline.save(tmp_path / "state")
            pipeline = Pipeline.load(tmp_path / "state", settings, shards=1 + seed % 2 * 3)
    assert sorted(lines + pipeline.finish()) == sorted(feed(whole, *messages) + whole.finish())


def test_a_reject_names_file_and_line_and_closes_no_window():
    pipeline = Pipeline()
    pipeline.file = "day.jsonl"
    feed(
        pipeline,
        advertiser("a", formula="Shown AND NOT Click"),
        query("q", slots=1),
        event("win", "q"),
    )
    late = json.dumps(event("click", "q", time=1801)).encode()
    [reject] = map(json.loads, pipeline.feed(late, 4))
    assert (reject["code"], reject["file"], reject["line"]) == ("late_event", "day.jsonl", 4)


@pytest.mark.parametrize(
    "wrong",
    [
        event("click", "nope"),
        event("click", "q", slot=3),
        query("q"),
        advertiser("a", formula="Clack"),
        advertiser("new", program="SELECT"),
        advertiser("a", strategy="ramp", params={"startBid": "high"}),
        {"type": "refund", "id": "r", "advertiser": "a", "amount": 1},
        {"type": "refund", "id": "r", "advertiser": "nobody", "amount": 1},
    ],
    ids=str,
)
def test_no_rejected_message_moves_the_clock(wrong):
    pipeline = Pipeline()
    feed(pipeline, advertiser("a", formula="Shown AND NOT Click"), query("old", slots=1))
    feed(pipeline, event("win", "old"))
    feed(pipeline, query("q", slots=1, time=1000))
    [reject] = map(json.loads, feed(pipeline, wrong | {"time": 2000}))
    assert (reject["type"], pipeline.now_us) == ("reject", 1000 * 10**6)
    assert feed(pipeline, event("click", "old")) == pipeline.finish() == []


def test_the_tally_counts_from_the_last_load(tmp_path):
    pipeline = Pipeline()
    feed(pipeline, advertiser("a", 2, budget=3), query("q1"), query("q2"), event("click", "q1"))
    pipeline.save(tmp_path / "state")
    pipeline = Pipeline.load(tmp_path / "state")
    feed(pipeline, query("q1"), query("q3"), event("click", "q2"))
    assert pipeline.tally == Tally(1, 1, 2_000_000, 1_000_000)


@pytest.mark.parametrize("cut", [0, 5, 20, -1])
def test_a_state_file_that_is_cut_short_is_refused_by_name(tmp_path, cut):
    path = tmp_path / "state"
    Pipeline().save(path)
    path.write_bytes(path.read_bytes()[:cut])
    with pytest.raises(DamagedError, match="state: the snapshot is damaged"):
        Pipeline.load(path)


def shoppers(pipeline, numbers, wins=True):
    """`a` is declared as likely as `b` to be clicked, and bids more, but only `b` ever is."""
    lines = []
    for number in numbers:
        lines += feed(pipeline, query(f"q{number}", slots=1, time=10 * number))
        winner = json.loads(lines[-1])["winners"][0]["advertiser"]
        events = ["win"] * wins + ["click"] * (winner == "b" and number % 2)
        lines += feed(pipeline, *(event(kind, f"q{number}") for kind in events))
    return lines


def test_learning_moves_the_page_and_a_saved_state_goes_on_alike():
    settings, market = Settings(learn=True), [advertiser("a", 1.2), advertiser("b", 1)]
    whole, cut = Pipeline(settings), Pipeline(settings)
    assert feed(whole, *market) == feed(cut, *market) == []
    expected, lines = shoppers(whole, range(1500)), shoppers(cut, range(700))
    dormant = Pipeline.restore(cut.snapshot())
    lines += shoppers(Pipeline.restore(dormant.snapshot(), settings, shards=3), range(700, 1500))
    assert lines == expected
    records = list(map(json.loads, lines))
    winners = [each["winners"][0]["advertiser"] for each in records if each["type"] != "charge"]
    assert winners[0] == "a" and winners[-500:].count("b") > 450


def test_clicks_without_wins_are_warned_of_once():
    pipeline, warnings = Pipeline(Settings(learn=True)), []
    pipeline.warn = warnings.append
    feed(pipeline, advertiser("b"))
    shoppers(pipeline, range(400), wins=False)
    assert len(warnings) == 1 and "without `win` events" in warnings[0]


def test_outcomes_name_the_rows_of_a_state_that_was_saved_without_them():
    pipeline = Pipeline()
    feed(pipeline, advertiser("a"), query("before"))
    pipeline = Pipeline.restore(pipeline.snapshot(), Settings(outcomes=True))
    lines = feed(pipeline, query("after"), event("win", "before"), event("win", "after"))
    named = {"slot": 1, "advertiser": "a", "text": "shoes", "match": "broad", "click": 0.5}
    assert [json.loads(line)["ads"] for line in lines[1:]] == [[named]]
