import json

import pytest

from slotwise.cli import run
from streams.messages import MAX_MESSAGE_BYTES, decode
from tests.agents.outcomes import ad, in_force, outcome, pages


@pytest.fixture
def learn(tmp_path, capfd):
    def printed(lines, *options, status=0):
        path = tmp_path / "log.jsonl"
        path.write_text("".join(f"{x if isinstance(x, str) else json.dumps(x)}\n" for x in lines))
        assert run(["learn", str(path), *options]) == status
        out, err = capfd.readouterr()
        return [(decode(line.encode())[0].id, line) for line in out.splitlines()], err

    return printed


def test_it_prints_the_default_and_advertisers_and_rows(learn):
    rates, said = learn(pages({"a": 0.2, "b": 0.05}, 500, purchase=0.25), "--optimism=0")
    assert [advertiser for advertiser, _ in rates] == ["", "a", "b"]
    held = in_force(rates)
    assert (held["a", "boots"], held["b", "boots"]) == pytest.approx((0.2, 0.05), rel=0.15)
    assert in_force(rates, "purchase")[""] == pytest.approx(0.25, rel=0.25)
    assert said.startswith("1,1") and "1,000 impressions, 125 clicks" in said


def test_optimism_adds_standard_deviations(learn):
    log = pages({"a": 0.2, "b": 0.05}, 500)
    runs = ["--optimism=0"], [], ["--optimism=2"]
    mean, one, two = (in_force(learn(log, *options)[0])["a", "boots"] for options in runs)
    assert one - mean == pytest.approx(two - one, abs=2e-4)
    assert one - mean == pytest.approx(mean / 100**0.5, rel=0.1)
    assert "--optimism" in learn(log, "--optimism=nan", status=2)[1]


def test_a_log_needs_no_ids_times_or_rows(learn):
    bare = [
        {"kind": one["kind"], "query_id": one["query_id"], "ads": [{"slot": 1, "advertiser": "a"}]}
        for one in pages({"a": 0.1}, 2000)
    ]
    assert in_force(learn(bare, "--optimism=0")[0])["a"] == pytest.approx(0.1, rel=0.03)


def test_bad_lines_are_named_and_other_messages_passed_over(learn):
    log = pages({"a": 0.2}, 50)
    others = [{"type": "charge", "kind": "charge"}, "{oops}", log[0] | {"ads": 3}, log[0]]
    rates, said = learn(others + log)
    assert rates == learn(log)[0]
    assert "log.jsonl, line 2: message: is not valid JSON" in said
    assert "log.jsonl, line 3: ads: expected array, got int" in said
    assert said.endswith("skipped 2 bad lines, 1 repeat\n")
    assert "found no outcomes" in learn(others[:1], status=1)[1]


@pytest.mark.parametrize("count", [3, 2000])
@pytest.mark.parametrize("wins", ["marked", "unmarked", "absent"])
def test_clicks_without_wins_give_a_warning_and_no_rates(learn, wins, count):
    log = [
        one | {"implied": wins == "marked"} if one["kind"] == "win" else one
        for one in pages({"a": 1, "b": 1}, count)
        if wins != "absent" or one["kind"] == "click"
    ]
    rates, said = learn(log)
    assert rates == []
    assert "without `win` events" in said


def test_an_advertiser_with_many_rows_gets_several_messages(learn):
    log = [outcome("win", str(n), [ad("a", text=f"{n} {'x' * 1000}")]) for n in range(1200)]
    rates, _ = learn(log)
    assert len(in_force(rates)) == 1202
    assert max(len(line) for _, line in rates) < MAX_MESSAGE_BYTES
