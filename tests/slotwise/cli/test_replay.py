import gzip
import json
import signal
import subprocess
import sys

import pytest

from slotwise.cli import run

AD = {"type": "advertiser", "id": "a", "click": 0.5, "keywords": [{"text": "tea", "bid": 2}]}
UNCLICKED = AD | {"keywords": [{"text": "tea", "formula": "Shown AND NOT Click", "bid": 2}]}
QUERY = {"type": "query", "id": "q", "text": "tea", "pricing": "first"}
CLICK = {"type": "click", "query_id": "q", "slot": 1}
WIN = {"type": "win", "query_id": "q"}


def lines(*messages):
    return "".join(json.dumps(message) + "\n" for message in messages)


@pytest.fixture
def replay(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def replay(messages, *options):
        (tmp_path / "in.jsonl").write_text(lines(*messages))
        status = run(["replay", "in.jsonl", *options])
        out, err = capsys.readouterr()
        return status, [json.loads(line) for line in out.splitlines()], err.splitlines()[-1]

    return replay


def test_a_reject_does_not_stop_the_stream(replay):
    status, outputs, summary = replay([AD, {"type": "nonsense"}, QUERY, CLICK])
    assert status == 0
    assert [output["type"] for output in outputs] == ["reject", "allocation", "charge"]
    assert outputs[0]["line"] == 2
    assert summary == "4 messages: 1 allocation, 1 reject, 2.00 billed"


def test_strict_stops_at_the_first_reject_and_saves_nothing(replay, tmp_path):
    status, outputs, said = replay([AD, QUERY, QUERY, CLICK], "--strict", "--state", "state")
    assert status == 1
    assert [output["type"] for output in outputs] == ["allocation", "reject"]
    assert said == f"slotwise: in.jsonl, line 3: {outputs[1]['reason']}"
    assert not (tmp_path / "state").exists()


def test_several_files_are_one_stream_and_rejects_name_theirs(replay, tmp_path):
    (tmp_path / "more").write_bytes(gzip.compress(lines(QUERY, 7).encode("utf-16")))
    _, (allocation, reject), _ = replay([AD], "more")
    assert allocation["winners"][0]["advertiser"] == "a"
    assert (reject["file"], reject["line"]) == ("more", 2)


def test_options_give_queries_their_defaults(replay, monkeypatch):
    monkeypatch.setenv("SLOTWISE_FLOOR", "0.5")
    query = {"type": "query", "id": "q", "text": "tea"}
    options = ["--slots", "1", "--pricing", "vcg", "--window", "5", "--shards", "3", "--no-index"]
    _, (allocation, late), _ = replay([AD, query, CLICK | {"time": 6}], *options)
    assert (allocation["slots"], allocation["pricing"]) == (1, "vcg")
    assert allocation["winners"][0]["prices"][0]["amount_micros"] == 500_000
    assert late["type"] == "reject"


def test_state_keeps_auctions_open_until_told_to_finish(replay):
    _, whole, _ = replay([UNCLICKED, QUERY, WIN])
    assert [output["type"] for output in whole] == ["allocation", "charge"]
    assert replay([UNCLICKED, QUERY], "--state", "state")[1] == whole[:1]
    assert replay([WIN], "--state", "state", "--shards", "2")[1] == []
    assert replay([], "--state", "state", "--finish")[1] == whole[1:]
    assert replay([], "--state", "state", "--finish")[1] == []


def test_a_file_that_is_not_a_state_is_refused_and_left_alone(replay, tmp_path):
    (tmp_path / "notes").write_text("these are somebody's notes")
    status, outputs, said = replay([AD, QUERY], "--state", "notes")
    assert (status, outputs) == (1, [])
    assert "notes" in said
    assert (tmp_path / "notes").read_text() == "these are somebody's notes"


@pytest.fixture
def piped():
    """A replay of standard input that has answered one query and waits for more."""
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen(
        [sys.executable, "-m", "slotwise", "replay", "-"],
        text=True,
        # A test run in the background inherits a SIGINT that is ignored.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        **pipes,
    ) as process:
        process.stdin.write(lines(AD, QUERY))
        process.stdin.flush()
        assert json.loads(process.stdout.readline())["query_id"] == "q"
        yield process
        process.kill()


def last_words(process):
    return [line for line in process.stderr if not line.startswith("Compiling")]


@pytest.mark.slow
def test_output_is_flushed_when_input_goes_idle_and_ctrl_c_is_one_line(piped):
    piped.send_signal(signal.SIGINT)
    assert last_words(piped) == ["slotwise: interrupted\n"]
    assert piped.wait() == 130


@pytest.mark.slow
def test_a_closed_pipe_is_one_line(piped):
    piped.stdout.close()
    piped.stdin.write(lines(CLICK))
    piped.stdin.close()
    assert last_words(piped) == ["slotwise: stopped: the output pipe was closed\n"]
    assert piped.wait() == 141


@pytest.mark.parametrize(("leap", "warned"), [(10**9, True), (30, False)])
def test_a_line_that_leaves_many_behind_the_clock_is_named(tmp_path, capsys, leap, warned):
    queries = [QUERY | {"id": f"q{time}", "time": time} for time in range(12)]
    (tmp_path / "in").write_text(lines(AD, QUERY | {"time": leap}, *queries))
    assert run(["replay", str(tmp_path / "in")]) == 0
    warning = "line 2 set the clock to 2001-09-09 01:46:40 UTC, and 12 later messages"
    err = capsys.readouterr().err
    assert (warning in err, "Warning" in err) == (warned, warned)
