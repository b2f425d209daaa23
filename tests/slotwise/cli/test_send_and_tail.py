import gzip
import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from slotwise.cli import run
from streams.kafka import Topics, TopicSettings
from streams.kafka.admin import Admin
from streams.kafka.publisher import Publisher
from streams.kafka.reader import Reader
from streams.processes import free_port


def lines(*messages):
    return "".join((m if isinstance(m, str) else json.dumps(m)) + "\n" for m in messages)


def advertiser(name, word, **fields):
    return {"type": "advertiser", "id": name, "keywords": [{"text": word, "bid": 1}]} | fields


@pytest.fixture
def idle(broker, topics):
    """The options of a market that has topics and no worker."""
    with Admin(broker.connection, topics) as admin:
        admin.ensure(TopicSettings())
    return [f"--broker={broker.address}", f"--prefix={topics.prefix}"]


@pytest.fixture
def served(broker, market):
    return [f"--broker={broker.address}", f"--prefix={market.prefix}"]


def test_each_type_goes_to_its_topic_and_the_rest_is_named(idle, broker, topics, tmp_path, capsys):
    query, win = {"type": "query", "id": "q", "text": "a"}, {"type": "win", "query_id": "q"}
    huge = {"type": "query", "id": "x" * 1_000_000}
    text = lines(advertiser("a", "a"), "{broken", query, {"id": "untyped"}, huge, win)
    path = tmp_path / "mixed.gz"
    path.write_bytes(gzip.compress(text.replace("\n", "\r\n").encode("utf-16")))
    assert run(["send", str(path), "--no-wait", "--strict", *idle]) == 1
    *skipped, summary = capsys.readouterr().err.splitlines()
    assert [line.partition(": not sent")[0] for line in skipped] == [f"{path}:{n}" for n in "245"]
    assert summary == "Sent 1 advertiser update, 1 query, 1 event; 3 not sent."
    for topic, message in zip(topics.inputs, (advertiser("a", "a"), query, win), strict=True):
        with Reader(broker.connection, [topic]) as reader:
            assert [json.loads(raw) for raw in reader.until_end()] == [message]


def test_the_wrong_file_does_not_fill_the_screen(idle, tmp_path, capsys):
    path = tmp_path / "sheet.csv"
    path.write_text("boots,1.50\n" * 500)
    assert run(["send", str(path), *idle]) == 0
    assert capsys.readouterr().err.splitlines()[20:] == ["Sent nothing; 500 not sent."]


def test_send_names_the_line_of_a_rejected_update(served, tmp_path, capsys):
    path = tmp_path / "ads.jsonl"
    path.write_text(lines(advertiser("good", "tent"), advertiser("bad", "tent", budgte=5)))
    assert run(["send", str(path), *served]) == 0
    rejected, summary = capsys.readouterr().err.splitlines()
    assert rejected.startswith(f"{path}:2: rejected: budgte")
    assert summary == "Sent 2 advertiser updates; 1 of the updates rejected."


@pytest.mark.parametrize("paid_on", ["Click", "Purchase"])
def test_in_order_a_click_or_order_spends_the_budget_before_the_next_query(
    served, tmp_path, capsys, paid_on
):
    word = f"stove{paid_on.lower()}"
    row = {"text": word, "product": word, "formula": paid_on, "bid": 1}
    query = {"type": "query", "text": word, "slots": 1, "pricing": "first", "user": "u1"}
    order = {"type": "order", "id": word, "user": "u1", "items": [{"product": word, "amount": 9}]}
    path = tmp_path / "story.jsonl"
    path.write_text(
        lines(
            advertiser(word, word, budget=1, purchase=0.5, keywords=[row]),
            query | {"id": f"{word}1"},
            {"type": "click", "query_id": f"{word}1", "slot": 1},
            *[order] * (paid_on == "Purchase"),
            query | {"id": f"{word}2"},
        )
    )
    assert run(["send", str(path), "--in-order", *served]) == 0
    assert run(["tail", "allocations", "--no-follow", *served]) == 0
    allocations = map(json.loads, capsys.readouterr().out.splitlines())
    filled = {each["query_id"]: len(each["winners"]) for each in allocations}
    assert (filled[f"{word}1"], filled[f"{word}2"]) == (1, 0)


def test_in_order_replicas_give_the_bytes_of_one(broker, ready_worker, cli, tmp_path):
    """The second click passes a budget, which a refund then opens again."""
    ids = iter(range(100))

    def queries(count):
        query = {"type": "query", "text": "stove", "slots": 1, "pricing": "first"}
        return [query | {"id": f"q{next(ids)}"} for _ in range(count)]

    story = [
        advertiser("thrifty", "stove", budget=1.5),
        advertiser("next", "stove", keywords=[{"text": "stove", "bid": 0.1}]),
        *queries(2),
        *({"type": "click", "query_id": f"q{n}", "slot": 1} for n in range(2)),
        *queries(4),
        {"type": "refund", "id": "r", "advertiser": "thrifty", "amount": 1},
        *queries(3),
    ]
    path = tmp_path / "story.jsonl"
    path.write_text(lines(*(each | {"time": 1790000000 + n} for n, each in enumerate(story))))

    def play(replicas):
        names = Topics(f"in-order-{replicas}")
        options = [f"--replicas={replicas}", "--partitions=2", "--clock=message", "--deadline-ms=0"]
        with ready_worker(broker.address, names, *options) as worker:
            where = [f"--broker={broker.address}", f"--prefix={names.prefix}"]
            assert cli("send", path, "--in-order", "--strict", *where).returncode == 0
            asked = [worker.metric("replica_queries_total", replica=str(n)) for n in range(3)]
        with Reader(broker.connection, names.outputs) as reader:
            return sorted(reader.until_end()), asked

    with ThreadPoolExecutor() as pool:
        (alone, _), (replicated, asked) = pool.map(play, (1, 3))
    assert replicated == alone
    assert all(asked)
    records = [json.loads(line) for line in replicated]
    winners = {r["query_id"]: r["winners"][0]["advertiser"] for r in records if "winners" in r}
    assert [winners[f"q{n}"] for n in range(9)] == ["thrifty"] * 2 + ["next"] * 4 + ["thrifty"] * 3
    amounts = sorted(r["amount_micros"] for r in records if r["type"] == "charge")
    assert amounts == [-1_000_000, -500_000, 1_000_000, 1_000_000]


def test_tail_drops_repeats_follows_and_ends_with_its_pipe(idle, broker, topics):
    command = [sys.executable, "-m", "slotwise", "tail", topics.charges, *idle]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with Publisher(broker.connection, topics) as writer, subprocess.Popen(command, **pipes) as tail:
        try:
            for batch in ([b'{"id":"1"}', b'{"id":"1"}'], [b'{"id":"1"}', b'{"id":"2"}']):
                for record in batch:
                    writer.publish(record, topics.charges)
                assert tail.stdout.readline() == batch[-1] + b"\n"
            tail.stdout.close()
            writer.publish(b'{"id":"3"}', topics.charges)
            assert tail.wait(60) == 141
            assert len(tail.stderr.read().splitlines()) == 1
        finally:
            tail.kill()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["tail", "charges"], "no Kafka broker at 127.0.0.1"),
        (["send", __file__], "no Kafka broker at 127.0.0.1"),
        (["send", "absent.jsonl"], "absent.jsonl: No such file"),
        (["tail", "charge"], "must be one of allocations, charges, rejects"),
    ],
)
def test_a_failure_is_one_plain_line(cli, arguments, message):
    result = cli(*arguments, SLOTWISE_BROKER=f"127.0.0.1:{free_port()}")
    assert (result.returncode, result.stdout, len(result.stderr.splitlines())) == (1, "", 1)
    assert message in result.stderr
