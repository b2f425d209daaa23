"""A byte changes on the broker's disk, in what a worker reads."""

from agents.worker.snapshot_store import SnapshotStore
from agents.worker.transport import Partition
from streams.kafka import TopicSettings
from tests.streams.kafka.faults import change_on_disk


def test_damaged_input_is_rejected_and_a_damaged_inbox_halts_its_shard(site):
    topics = site.topics
    site.admin.ensure(TopicSettings())
    for advertiser in (site.advertiser("a", bid=1.5), site.advertiser("intact")):
        site.write(topics.advertisers, advertiser)
    change_on_disk(site.broker, topics.advertisers, b"1.5", b"9.5")
    router = site.start("--role=router")
    (reject,) = site.await_count("rejects", 1)
    assert (reject["topic"], reject["offset"]) == (topics.advertisers, 0)
    assert "damaged" in reject["reason"]
    assert router.stop() == 0
    assert f"{topics.advertisers}/0" in router.log.read_text()

    change_on_disk(site.broker, topics.shard_inbox, b"intact", b"broken")
    site.halts(site.launch("--role=shard"), f"{topics.shard_inbox}/0 is damaged on the broker")


def test_a_damaged_snapshot_gives_way_to_the_one_before(site, caplog):
    site.admin.ensure(TopicSettings())
    store = SnapshotStore(site.logs, Partition(site.topics.shard_snapshots, 0))
    for label, chunk in enumerate([b"the older", b"the newer"]):
        store.write(label, [chunk])
    change_on_disk(site.broker, site.topics.shard_snapshots, b"newer", b"never")
    assert [list(store.read(stored)) for stored in store.survey()] == [[b"the older"]]
    assert [record for record in caplog.records if "damaged" in str(vars(record))]
