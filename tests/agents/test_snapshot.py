import os

import pytest

from agents import snapshot
from agents.marks import Marks
from agents.settings import Layout, Settings
from agents.shard import Head, Shard
from agents.solver import Solver
from streams.formats import DamagedError, Format, NewerFormatError
from tests.agents.cluster import Cluster, advertiser, event, query


@pytest.fixture
def cluster(monkeypatch):
    monkeypatch.setattr(snapshot, "CHUNK_BYTES", 100)
    cluster = Cluster(deadline_us=0)
    cluster.send(advertiser("a", budget=1), advertiser("b", 0.5), query("q1"), query("q2"))
    return cluster


def test_a_snapshot_holds_the_state_of_when_it_was_asked_for(cluster):
    frozen = {source: agent.snapshot(0) for source, agent in cluster.agents.items()}
    positions = dict(cluster.positions)
    cluster.send(event("click", "q1"), event("click", "q2"), advertiser("c"))
    first = cluster.broker.outputs()
    for source, agent in cluster.agents.items():
        cluster.agents[source] = type(agent).restore(Layout(), 0, frozen[source])
        cluster.positions[source] = positions[source]
    cluster.settle()
    assert sorted(cluster.amounts()) == [-1_000_000] * 2 + [1_000_000] * 4
    assert set(cluster.broker.outputs()) == set(first)


@pytest.mark.parametrize(("role", "kind"), [("shard", Shard), ("solver", Solver)])
def test_a_torn_mixed_or_damaged_snapshot_is_refused(cluster, role, kind):
    chunks, twin = (list(cluster.agents[role, 0].snapshot(7)) for _ in range(2))
    assert len(chunks) > 2
    broken = [chunks + chunks[-1:], chunks[::-1]]
    for at, chunk in enumerate(chunks):
        broken.append(chunks[:at])
        for others in ([], [twin[at]], [chunk[:-1]], [chunk[:-1] + bytes([chunk[-1] ^ 1])]):
            broken.append([*chunks[:at], *others, *chunks[at + 1 :]])
    for attempt in broken:
        with pytest.raises(DamagedError):
            kind.restore(Layout(), 0, attempt)


@pytest.mark.parametrize(
    ("layout", "index"), [(Layout(generation=1), 0), (Layout(), 1), (Layout(1, 2), 0)]
)
def test_another_agents_snapshot_is_refused(cluster, layout, index):
    with pytest.raises(DamagedError):
        Shard.restore(layout, index, cluster.agents["shard", 0].snapshot(0))


def test_values_that_would_break_a_kernel_are_damage_despite_a_good_checksum():
    def restore(fields=None, now_us=0, **more):
        update = {"id": "a", "keywords": [{"text": "x"}]} | (fields or {})
        values = [
            Head(now_us, Settings(), Marks(), [0]),
            {"update": update, "first_seen_us": 0} | more,
        ]
        return Shard.restore(Layout(), 0, snapshot.write("shard", 0, 0, 0, values))

    assert restore().market.counts.keywords == 1
    for arguments in [
        {"now_us": 2**60},
        {"history": [[1, 0, 0, 0, 0, 0]]},
        {"history": [[-1, 0, 0, 0, 0, 0]]},
        {"spent_micros": 2**63},
        {"fields": {"id": ""}},
        {"fields": {"click": [0.5] * 65}},
        {"fields": {"purchase": float("nan")}},
        {"fields": {"timezone": "Mars/Olympus"}},
        {"fields": {"timezone": "../UTC"}},
        {"fields": {"program": "CREATE"}},
        {"fields": {"keywords": [{"text": ""}]}},
        {"fields": {"keywords": [{"text": "x", "bid_micros": -1}]}},
        {"fields": {"negative_keywords": [{"text": "x " * 99}]}},
    ]:
        with pytest.raises(DamagedError):
            restore(**arguments)


def test_chunks_say_whose_they_are(cluster):
    labels = [snapshot.describe(chunk) for chunk in cluster.solver.snapshot(42)]
    assert {(label.role, label.index, label.offset) for label in labels} == {("solver", 0, 42)}
    assert [label.last for label in labels] == [False] * (len(labels) - 1) + [True]


def test_a_chunk_fits_in_a_record_however_large_a_value_is():
    chunks = list(snapshot.write("engine", 0, 0, 0, [os.urandom(3_000_000)]))
    assert max(map(len, chunks)) < 600_000


def test_a_chunk_is_not_inflated_without_limit(monkeypatch):
    monkeypatch.setattr(snapshot, "CHUNK_BYTES", 10**8)
    with pytest.raises(DamagedError, match="too large"):
        Shard.restore(Layout(), 0, snapshot.write("shard", 0, 0, 0, [bytes(10**7)]))


def test_a_newer_version_is_refused_rather_than_passed_over():
    with pytest.raises(NewerFormatError):
        Shard.restore(
            Layout(), 0, [Format("snapshot", b"SLWS", snapshot.FORMAT.version + 1).frame(b"")]
        )


def test_a_save_that_fails_leaves_the_old_file_and_nothing_else(tmp_path):
    def failing():
        yield b"new"
        raise OSError("disk full")

    path = tmp_path / "state"
    snapshot.save(path, [b"old"])
    with pytest.raises(OSError, match="disk full"):
        snapshot.save(path, failing())
    assert [(file.name, file.read_bytes()) for file in tmp_path.iterdir()] == [("state", b"old")]


def test_a_save_keeps_a_link_and_the_files_mode(tmp_path):
    path, link = tmp_path / "state", tmp_path / "link"
    path.touch(0o600)
    link.symlink_to(path)
    snapshot.save(link, [b"new"])
    assert (link.is_symlink(), path.read_bytes(), path.stat().st_mode & 0o777) == (
        True,
        b"new",
        0o600,
    )
