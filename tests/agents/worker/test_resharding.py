"""`slotwise reshard` between real workers, whole and cut short."""

import time

import pytest

from agents.worker.journal import Journal
from agents.worker.resharding import Resharding
from agents.worker.snapshot_store import SnapshotStore
from slotwise import Engine
from streams.errors import UserError

RISING = """CREATE TRIGGER t AFTER INSERT ON Query {
  SET seen = seen + 1;
  UPDATE Keywords SET bid = bid + seen WHERE relevance > 0;
  UPDATE Bids SET value = (SELECT MAX(K.bid) FROM Keywords K WHERE K.relevance > 0);
}"""


class PowerCut(Exception):
    pass


def cut_short(site, monkeypatch, at_write, shards):
    write, calls = SnapshotStore.write, iter(range(1, 99))

    def failing(store, label, chunks):
        if next(calls) == at_write:
            raise PowerCut
        return write(store, label, chunks)

    with monkeypatch.context() as patch, pytest.raises(PowerCut):
        patch.setattr(SnapshotStore, "write", failing)
        Resharding(site.logs, print).run(shards, None)


def test_spend_bids_params_and_open_auctions_are_kept(site, cli, monkeypatch):
    where = ["--broker", site.broker.address, "--prefix", site.topics.prefix]
    worker = site.start("--shards=3", "--pricing=first")
    site.send(
        *(site.advertiser(name, 2, budget=3) for name in "abcd"),
        site.advertiser("rising", 1, "socks", program=RISING, params={"seen": 0}),
    )
    assert site.auction("q1") == site.auction("q2") == list("abcd")
    site.auction("s1", "socks")
    site.send(*({"type": "click", "query_id": "q1", "slot": slot} for slot in (1, 2, 3, 4)))
    with pytest.raises(UserError, match="stop every worker first"):
        Resharding(site.logs, print).run(2, None)
    assert worker.stop() == 0
    site.write(site.topics.events, {"type": "click", "query_id": "q2", "slot": 4})

    cut_short(site, monkeypatch, at_write=2, shards=2)  # While staging.
    with pytest.raises(UserError, match="being resharded"):
        Journal(site.logs).settled()
    cut_short(site, monkeypatch, at_write=5, shards=2)  # With the old topics already gone.
    assert Journal(site.logs).latest().stage == "staged"
    finished = cli("reshard", *where, "--shards=2", "--solvers=2", "--replicas=2")
    assert finished.returncode == 0, finished.stderr
    assert "Moving 5 advertisers and 3 open auctions" in finished.stderr
    assert Journal(site.logs).settled().generation == 2

    worker = site.start("--shards=2", "--solvers=2", "--pricing=first")
    assert worker.metric("partitions", role="shard") == 4
    charges = site.await_count("charges", 6)[4:]
    assert [(c["advertiser"], c["amount_micros"]) for c in charges] == [
        ("d", 2_000_000),
        ("d", -1_000_000),
    ]
    assert site.auction("q3") == []
    site.auction("s2", "socks")
    assert site.read("allocations")[-1]["winners"][0]["prices"][0]["amount_micros"] == 4_000_000


def test_a_market_that_does_not_exist_is_refused(site):
    with pytest.raises(UserError, match="no topic"):
        Resharding(site.logs, print).run(2, None)


def test_a_market_moves_from_one_process_to_kafka_once(site, cli, tmp_path):
    engine = Engine(pricing="first")
    now = {"time": time.time()}
    engine.send(site.advertiser("a", 2, budget=3, **now), site.advertiser("b", **now))
    engine.send(*({"type": "query", "id": id, "text": "boots"} for id in ("q1", "q2")))
    engine.send({"type": "click", "query_id": "q1", "slot": 1})
    engine.save(tmp_path / "state")
    where = ["--broker", site.broker.address, "--prefix", site.topics.prefix]
    moved = cli("reshard", *where, "--from", tmp_path / "state", "--shards=2", "--replicas=2")
    assert "Moving 2 advertisers and 2 open auctions" in moved.stderr, moved.stderr
    with pytest.raises(UserError, match="in use already"):
        Resharding(site.logs, print).adopt(bool, None)

    worker = site.start()
    site.send({"type": "click", "query_id": "q2", "slot": 1})
    assert [charge["amount_micros"] for charge in site.read("charges")] == [2_000_000, -1_000_000]
    assert site.auction("q3") == ["b"]
    assert worker.metric("partitions", role="shard") == 4
