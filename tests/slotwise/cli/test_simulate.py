import json
import re
import signal
import subprocess
import sys
from collections import Counter
from datetime import UTC, datetime

import pytest

from slotwise.cli import run
from slotwise.cli.simulate import WorkloadName
from slotwise.simulator import WORKLOADS
from slotwise.simulator.workload import START
from streams.kafka.reader import Reader
from streams.processes import Child, free_port

SLOTWISE = [sys.executable, "-m", "slotwise"]
ADVERTISERS = [
    {"id": "fern", "click": [1, 1], "purchase": 1, "keywords": [{"text": "sofa", "bid": "1.50"}]},
    {"id": "moss", "click": [1, 1], "keywords": [{"text": "sofa", "bid": 1}]},
    {"id": "moss", "set_keywords": [{"text": "café table", "bid": 2}]},
]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines = [json.dumps({"type": "advertiser", **fields}) for fields in ADVERTISERS]
    (tmp_path / "ads.jsonl").write_text("\n".join(lines))
    (tmp_path / "queries.txt").write_text("Green Sofa\r\n\r\ncafé table\r\nlamp\r\n", "utf-16")
    (tmp_path / "terms.csv").write_text("Day;Typed\n1;sofa, green\n2;lamp\n")
    (tmp_path / "empty.jsonl").write_text("")
    (tmp_path / "bare.jsonl").write_text('{"type": "advertiser", "id": "bare"}')
    return tmp_path


@pytest.fixture
def simulate(capfd):
    def simulate(arguments):
        assert run(["simulate", *arguments.split()]) == 0
        return [json.loads(line) for line in capfd.readouterr().out.splitlines()]

    return simulate


def of_type(kind, messages):
    return [message for message in messages if message["type"] == kind]


def test_every_workload_can_be_named():
    assert set(WorkloadName) == set(WORKLOADS)


@pytest.mark.parametrize("workload", WORKLOADS)
def test_its_messages_replay_without_a_reject(workload, simulate, files, capfd):
    messages = simulate(f"--workload {workload} --advertisers 60 --queries 100")
    assert of_type("click", messages)
    (files / "market.jsonl").write_text("\n".join(map(json.dumps, messages)))
    assert run(["replay", "--strict", "market.jsonl"]) == 0
    assert "100 allocations, 0 rejects" in capfd.readouterr().err


def test_own_advertisers_and_queries_fill_a_day(simulate):
    messages = simulate("--advertisers ads.jsonl --queries queries.txt")
    queries = of_type("query", messages)
    assert [query["text"] for query in queries] == ["Green Sofa", "café table", "lamp"]
    assert [(query["time"] - START) / 3600 for query in queries] == [6, 12, 18]
    assert messages[0]["keywords"] == ADVERTISERS[0]["keywords"]
    events = [(m["type"], m["query_id"], m.get("slot")) for m in messages if "query_id" in m]
    assert events == [
        ("win", "q1", None), ("click", "q1", 1), ("purchase", "q1", 1), ("click", "q1", 2),
        ("win", "q2", None), ("click", "q2", 1),
    ]  # fmt: skip


def test_rates_among_the_advertisers_are_sent_unless_hidden(simulate, files):
    rates = [
        {"type": "rates", "click": 0.1},
        {"type": "rates", "advertiser": "moss", "keywords": [{"text": "gone", "click": 0.2}]},
    ]
    with (files / "ads.jsonl").open("a") as file:
        file.writelines(f"\n{json.dumps(message)}" for message in rates)
    messages = simulate("--advertisers ads.jsonl --queries 30")
    assert of_type("rates", messages) == [message | {"time": START} for message in rates]
    assert {query["text"] for query in of_type("query", messages)} == {"sofa", "café table"}
    assert not of_type("rates", simulate("--advertisers ads.jsonl --queries 30 --hide-rates"))


def test_rounds_a_column_and_fields_for_every_query(simulate):
    options = "--rounds 3 --query-column typed --slots 1 --pricing first --floor 0.25 --rate 2"
    queries = of_type("query", simulate(f"--advertisers ads.jsonl --queries terms.csv {options}"))
    assert Counter(query["text"] for query in queries) == {"sofa, green": 3, "lamp": 3}
    assert {(q["slots"], q["pricing"], q["floor"]) for q in queries} == {(1, "first", "0.25")}
    assert queries[-1]["time"] == START + 3


def test_without_queries_people_search_for_the_keywords(simulate):
    queries = of_type("query", simulate("--advertisers ads.jsonl --queries 30"))
    assert {query["text"] for query in queries} == {"sofa", "café table"}


def test_without_queries_people_also_browse_categories_and_candidates(simulate, files):
    rows = [{"category": "sofas", "bid": 1}, {"product": "a", "bid": 1}, {"product": "b", "bid": 1}]
    (files / "shop.jsonl").write_text(
        json.dumps({"type": "advertiser", "id": "x", "keywords": rows})
    )
    messages = simulate("--advertisers shop.jsonl --queries 30")
    asked = {frozenset(q.get("categories") or q["products"]) for q in of_type("query", messages)}
    assert asked == {frozenset(["sofas"]), frozenset("ab")}
    assert len(of_type("win", messages)) == 30


def test_the_simulated_day_is_one_on_which_the_advertisers_run(simulate, files):
    flights = [{"start": "2031-05-01"}, {"start": "2031-04-01", "end": "2031-06-01T12:00:00Z"}]
    lines = [{"type": "advertiser", **a, **f} for a, f in zip(ADVERTISERS, flights, strict=False)]
    (files / "later.jsonl").write_text("\n".join(map(json.dumps, lines)))
    messages = simulate("--advertisers later.jsonl --queries 3")
    assert datetime.fromtimestamp(messages[0]["time"], UTC).date().isoformat() == "2031-05-01"
    assert len(of_type("click", messages)) == 6


def test_plurals_match_in_the_language_given(simulate, files):
    (files / "one.txt").write_text("sofas")
    arguments = "--advertisers ads.jsonl --queries one.txt"
    assert not of_type("click", simulate(arguments))
    assert of_type("click", simulate(f"{arguments} --language en"))


def test_hidden_rates_are_in_no_message_and_still_move_the_shoppers(simulate):
    messages = simulate("--advertisers ads.jsonl --queries 40 --slots 1 --floor 1 --hide-rates")
    assert not any(message.keys() & {"click", "purchase"} for message in messages)
    assert len(of_type("click", messages)) == len(of_type("win", messages)) == 40


def test_with_learning_the_predicted_clicks_approach_the_real_ones(files):
    def expected(option):
        arguments = f"--advertisers ads.jsonl --queries 600 --slots 1 --report m.html {option}"
        assert run(["simulate", *arguments.split()]) == 0
        return int(
            re.search(r"expected (\d+) clicks, and got 600", (files / "m.html").read_text())[1]
        )

    assert expected("--hide-rates") == 30
    assert expected("--learn") > 300


def test_a_report_in_place_of_the_messages(files, capfd):
    arguments = "--advertisers ads.jsonl --queries queries.txt --pricing first --report m.html"
    assert run(["simulate", *arguments.split(), "--title=Sofas", "--currency=CHF"]) == 0
    assert capfd.readouterr() == (
        "",
        "queries.txt: 3 queries, one to a line\n"
        "2 of 3 queries showed ads, 4.50 billed; the report is m.html\n",
    )
    page = (files / "m.html").read_text()
    assert "fern" in page and "<h1>Sofas</h1>" in page and "Amounts in CHF" in page


@pytest.mark.parametrize(
    ("query", "hint"),
    [("café table", "give a --floor"), ("lamp", "match no query"), ("sofa", "")],
)
def test_a_market_that_bills_nothing_says_why(files, capfd, query, hint):
    (files / "one.txt").write_text(query, "utf-8")
    arguments = "--advertisers ads.jsonl --queries one.txt --slots 1 --report m.html"
    assert run(["simulate", *arguments.split()]) == 0
    said = capfd.readouterr().err
    assert hint in said and said.count("\n") == (3 if hint else 2)


def test_an_advertiser_that_the_engine_rejects_is_reported(files, capfd):
    with (files / "ads.jsonl").open("a") as file:
        file.write('\n{"type": "advertiser", "id": "odd", "strategy": "guess"}')
    assert run(["simulate", "--advertisers", "ads.jsonl", "--queries", "2"]) == 0
    assert "1 message rejected, starting with advertiser 'odd': strategy" in capfd.readouterr().err


def test_a_broker_in_the_environment_does_not_make_it_live(simulate, monkeypatch):
    monkeypatch.setenv("SLOTWISE_BROKER", f"127.0.0.1:{free_port()}")
    assert len(of_type("query", simulate("--advertisers 3 --queries 2"))) == 2


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ("--advertisers 0", "--advertisers: must be from 1"),
        ("--queries -1", "--queries: must not be negative"),
        ("--advertisers nowhere.jsonl", "nowhere.jsonl: No such file"),
        ("--advertisers terms.csv", "run `slotwise import` first"),
        ("--advertisers empty.jsonl", "holds no advertiser"),
        ("--advertisers bare.jsonl", "no keywords to search for"),
        ("--queries terms.csv", "no column headed"),
        ("--rounds 2", "go with a file"),
        ("--rate 0", "--rate: must be"),
        ("--rate nan", "--rate: must be"),
        ("--floor cheap", "--floor"),
        ("--live --report m.html", "does not go with --live"),
        ("--report nowhere/m.html", "there is no folder nowhere"),
    ],
)
def test_a_mistake_gets_one_line(arguments, complaint, capfd):
    assert run(["simulate", *arguments.split()]) == 1
    out, err = capfd.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert complaint in err


@pytest.mark.slow
def test_live_shoppers_click_on_what_a_worker_sends_back(broker, topics, files):
    market = ["--broker", broker.address, "--prefix", topics.prefix]
    command = [*SLOTWISE, "simulate", *market, "--advertisers", "ads.jsonl", "--pricing", "first"]
    worker = Child([*SLOTWISE, "worker", *market, "--metrics-port", "0"], files / "worker.log")
    try:
        arguments = ["--queries", "queries.txt", "--rounds", "4"]
        played = subprocess.run([*command, *arguments], capture_output=True, text=True, timeout=400)
        assert played.stderr.endswith("12 queries, 12 allocations, 24 events\n")
        with Reader(broker.connection, [topics.charges]) as reader:
            charges = []
            for _ in range(600):
                charges += map(json.loads, reader.poll(0.1))
                if len(charges) >= 12:
                    break
        assert sum(charge["amount_micros"] for charge in charges) == 4 * 4_500_000

        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as endless:
            assert endless.stderr.readline().startswith("playing 2 advertisers")
            endless.send_signal(signal.SIGTERM)
            assert endless.wait(30) == 0
    finally:
        worker.stop()
