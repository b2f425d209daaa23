import pytest

from agents.worker.journal import Journal
from agents.worker.snapshot_store import SnapshotStore
from agents.worker.transport import Partition
from streams.errors import UserError
from streams.kafka import TopicSettings


@pytest.fixture
def store(site):
    site.admin.create({site.topics.shard_snapshots: 1}, TopicSettings())
    return SnapshotStore(site.logs, Partition(site.topics.shard_snapshots, 0))


def test_torn_and_interleaved_snapshots_spoil_no_other(site, store):
    def torn():
        yield from [b"torn"] * 8
        raise ConnectionError

    def with_a_zombie_in_between():
        yield from [b"new"] * 8
        store.write(10, [b"zombie"])
        yield b"end"

    assert store.survey() == []
    beheaded = store.write(5, [b"first", b"second"])
    site.logs.trim({store.partition: beheaded.start + 1})
    newest = store.write(20, with_a_zombie_in_between())
    site.write(store.partition.topic, b"a stranger's record")
    with pytest.raises(ConnectionError):
        store.write(30, torn())

    assert store.survey()[0]._replace(sealed_us=0) == newest
    found = [list(store.read(stored)) for stored in store.survey()]
    assert found == [[b"new"] * 8 + [b"end"], [b"zombie"]]


def test_a_newer_version_is_refused(site, store):
    site.write(store.partition.topic, b"", key=b"\x02")
    with pytest.raises(UserError, match="version 2"):
        store.survey()


def test_records_of_version_1_stay_readable(site):
    journal = Journal(site.logs)
    topic = journal.partition.topic
    site.admin.create({topic: 1}, TopicSettings())
    head = bytes.fromhex("01 0000000000000007 0102030405060708")
    site.write(topic, b"chunk", key=head + bytes.fromhex("00000000 00"))
    site.write(topic, b"", key=head + bytes.fromhex("00000001 01"))
    entry = {
        "generation": 3,
        "stage": "done",
        "shards": 2,
        "solvers": 1,
        "topics": {},
        "version": 1,
    }
    site.write(topic, entry, key=b"\0entry")

    store = SnapshotStore(site.logs, journal.partition)
    assert [(each.label, list(store.read(each))) for each in store.survey()] == [(7, [b"chunk"])]
    assert journal.settled().generation == 3
    site.write(topic, {"version": 3}, key=b"\0entry")
    with pytest.raises(UserError, match="upgrade slotwise"):
        journal.settled()
