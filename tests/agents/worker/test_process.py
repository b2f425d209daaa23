"""A worker from outside: what it takes in, writes, serves and logs."""

import json
import re
import socket
import subprocess
from pathlib import Path

import psutil

from ops.workers import wait_until
from slotwise.cli import run
from streams.kafka import TopicSettings

DOCS = Path(__file__).parents[3] / "docs"


def test_an_auction_is_billed_measured_and_drained(site):
    counts, history = ("--shards=2", "--solvers=2", "--partitions=2"), site.folder / "history"
    worker = site.start(*counts, "--language=en", "--learn", f"--history={history}")
    site.send(site.advertiser("a", 3, budget=3), site.advertiser("b", 2), site.advertiser("c", 1))
    site.send(
        *(
            {"type": "query", "id": f"q{n}", "text": "boot", "slots": 1, "gaps": "mine"}
            for n in range(3)
        )
    )
    site.send(*({"type": "click", "query_id": f"q{n}", "slot": 1} for n in (0, 1, 1)))
    site.send(*({"type": "advertiser", "id": f"x{n}", f"field{n}": 1} for n in range(50)))

    amounts = [(c["advertiser"], c["amount_micros"]) for c in site.read("charges")]
    assert amounts == [("a", 2_000_000), ("a", 2_000_000), ("a", -1_000_000)]
    wait_until(lambda: worker.metric("credited_micros_total") == 1_000_000, "the credit's metric")
    expected = {
        "auctions_total": 3,
        "auction_latency_seconds_count": 3,
        "entrants_per_auction_count": 6,
        "slots_filled_total": 3,
        "charged_micros_total": 4_000_000,
        "incomplete_allocations_total": 0,
        "open_auctions": 3,
        "advertisers": 3,
        "rejects_total": 50,
        "ignored_fields_total": 3,
        "partitions": 5 + 2 + 2 + 2,
    }
    assert {name: worker.metric(name) for name in expected} == expected
    assert 0 < worker.metric("auction_latency_seconds_sum") < 3 * 60

    page = worker.get("/metrics")[1]
    assert len([line for line in page.splitlines() if not line.startswith("#")]) < 450
    exported = set(re.findall(r"# TYPE slotwise_(\w+)", page))
    first_cells = re.findall(r"^\| (`.+?) \|", (DOCS / "monitoring.md").read_text(), re.M)
    assert exported == set(re.findall(r"`(\w+)[`{]", " ".join(first_cells)))
    assert worker.get("/healthz") == (200, "ok\n")
    assert worker.get("/elsewhere")[0] == 404
    sockets = psutil.Process(worker.process.pid).net_connections()
    assert [s.laddr for s in sockets if s.status == "LISTEN"] == [("127.0.0.1", worker.port)]

    assert worker.stop() == 0
    groups = site.admin.client.describe_groups([site.topics.group(r) for r in ("router", "shard")])
    assert [group["members"] for group in groups.values()] == [[], []]
    assert {event["level"] for event in site.logged(worker, "")} <= {"info", "warning"}

    successor = site.start()
    assert [event["to_replay"] for event in site.logged(successor, "restored")] == [0] * 4
    assert site.auction("after") == ["b", "c"]  # The first has spent its budget.
    assert len(site.read("allocations")) == 4


def test_input_of_every_kind_that_kafka_allows(site):
    topics = site.topics
    request = {"num_partitions": 1, "replication_factor": 1}
    request["configs"] = {"max.message.bytes": str(8 << 20)}
    site.admin.client.create_topics({topics.advertisers: request}, wait_for_metadata=True)
    worker = site.start()
    assert site.logged(worker, "lacks message.timestamp.type=LogAppendTime")

    producer = site.producer()
    odd_headers = [("region", b"\xe9"), ("", None)]
    producer.produce(
        topics.advertisers, json.dumps(site.advertiser("a")), b"\xff", headers=odd_headers
    )
    producer.produce(topics.advertisers, None, b"a")
    assert producer.flush(60) == 0
    site.write(topics.advertisers, b'{"id": "' + b"x" * (6 << 20) + b'"}')
    # Under the limit as JSON, and over the size of one inbox record once it is decoded.
    keywords = [{"text": f"w{n}", "bid": 5000} for n in range(29_000)]
    site.write(topics.advertisers, {"id": "wide", "keywords": keywords}, key=b"wide")
    wait_until(lambda: worker.metric("advertisers") == 2, "the advertisers")

    site.write(topics.queries, b"\xff\x00", b"")
    for codec in ("gzip", "snappy", "lz4", "zstd"):
        producer = site.producer(compression_type=codec)
        producer.produce(topics.queries, f'{{"id": "{codec}", "text": "boots"{" " * 999}}}')
        assert producer.flush(60) == 0
    kcat = ["kcat", "-P", "-b", site.broker.address, "-t", topics.queries, "-H", b"r\xe9gion=eu"]
    subprocess.run(kcat, input=b'{"id": "header", "text": "boots"}', check=True)
    producer = site.producer(transactional_id="t")
    for name, end in (("kept", producer.commit_transaction), ("no", producer.abort_transaction)):
        producer.begin_transaction()
        producer.produce(topics.queries, b'{"id": "%s", "text": "boots"}' % name.encode())
        producer.flush(60)
        end(60)
    queries = topics.queries, 0
    wait_until(lambda: site.admin.committed_offsets("router").get(queries) == 11, "the last marker")

    allocations = site.await_count("allocations", 6)
    assert [a["query_id"] for a in allocations] == [
        "gzip",
        "snappy",
        "lz4",
        "zstd",
        "header",
        "kept",
    ]
    assert {a["winners"][0]["advertiser"] for a in allocations} == {"a"}
    assert [(r["topic"], r["offset"], r["code"]) for r in site.read("rejects")] == [
        (topics.advertisers, 1, "malformed"),
        (topics.advertisers, 2, "too_large"),
        (topics.queries, 0, "malformed"),
        (topics.queries, 1, "malformed"),
    ]


def test_an_open_transaction_keeps_a_window_open(site):
    worker = site.start("--window=2", "--stall-seconds=4", "--pricing=first")
    row = {"text": "boots", "formula": "NOT Purchase AND Shown", "bid": 1}
    site.send({"type": "advertiser", "id": "a", "keywords": [row]})
    producer = site.producer(transactional_id="slow")
    producer.begin_transaction()
    producer.produce(site.topics.events, b'{"type": "win", "query_id": "q"}')
    producer.flush(60)
    site.auction("q")
    began = worker.metric("input_held_seconds", topic="events")
    wait_until(lambda: worker.metric("input_held_seconds") > began + 4, "the window to pass")
    assert worker.metric("consumer_lag_records", topic="events") == 1
    assert worker.get("/healthz")[0] == 200  # A restart would not help.
    producer.commit_transaction(60)
    [charge] = site.await_count("charges", 1)  # Billed as the window closes, on ticks alone.
    assert (charge["amount_micros"], site.read("rejects")) == (1_000_000, [])
    wait_until(lambda: worker.metric("input_held_seconds") == 0, "the gauge to fall")


def test_a_worker_that_cannot_start_says_why_in_one_line(site, cli):
    site.admin.ensure(TopicSettings(shards=2))
    where = ["worker", "--broker", site.broker.address, "--prefix", site.topics.prefix]
    refused = cli(*where, "--shards=3", "--metrics-port=0")
    assert (refused.returncode, refused.stderr.count("\n")) == (1, 1)
    assert "slotwise reshard --shards 3" in refused.stderr
    with socket.create_server(("127.0.0.1", 0)) as busy:
        refused = cli(*where, "--metrics-port", busy.getsockname()[1])
    assert (refused.returncode, refused.stderr.count("\n")) == (1, 1)
    assert "choose another --metrics-port" in refused.stderr


def test_a_duration_must_be_finite(capsys):
    assert run(["worker", "--deadline-ms=nan"]) == 2
    assert "--deadline-ms" in capsys.readouterr().err


def test_a_reply_is_written_if_there_is_a_topic_for_it_and_stops_nothing_otherwise(site):
    worker = site.start()
    site.write(site.topics.queries, {"type": "inquiry", "id": "unheard", "find": "a"})
    site.send(site.advertiser("a"))
    assert site.auction("q") == ["a"]
    site.admin.create({site.topics.replies: 1}, TopicSettings())

    def answers():
        site.write(site.topics.queries, {"type": "inquiry", "id": "heard", "find": "a"})
        return [reply["body"] for reply in site.read("replies") if reply["id"] == "heard"]

    assert wait_until(answers, "a reply")[0] == ["a"]
    assert worker.running
