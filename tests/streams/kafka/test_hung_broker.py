"""One broker of three stops answering, with its connections open. One test, as a hang is slow."""

from concurrent.futures import ThreadPoolExecutor

from slotwise import Client
from streams.kafka import Connection
from streams.kafka.admin import Admin
from streams.kafka.reader import Reader

# Far above the seconds that it takes, and below the minutes of a client's own time limits.
PATIENCE_S = 50


def advertiser(name, bid):
    return {"type": "advertiser", "id": name, "keywords": [{"text": "tarp", "bid": bid}]}


def winners(client, count):
    def winner(_):
        return client.auction({"text": "tarp", "slots": 1}, PATIENCE_S).winners[0].advertiser

    with ThreadPoolExecutor(count) as pool:
        return set(pool.map(winner, range(count)))


def test_a_market_and_its_clients_old_and_new_go_on(three_brokers, topics, ready_worker):
    cluster = three_brokers
    # Every broker leads some of the queries, the allocations and the inboxes.
    options = ["--partitions=3", "--shards=3", "--solvers=3", "--deadline-ms=0"]
    with (
        ready_worker(cluster.address, topics, *options) as worker,
        Client(cluster.address, prefix=topics.prefix) as client,
        Admin(cluster.connection, topics) as admin,
    ):
        client.send(advertiser("first", 1))
        assert winners(client, 12) == {"first"}
        committed = admin.committed_offsets("router")
        (offsets,) = admin.client.describe_topics(["__consumer_offsets"])
        coordinator = cluster.brokers[offsets["partitions"][0]["leader_id"] - 1]
        silent_first = f"{coordinator.address},{cluster.address}"

        with coordinator.hung():
            assert winners(client, 12) == {"first"}
            assert admin.committed_offsets("router").keys() >= committed.keys()
            client.send(advertiser("second", 2), timeout=PATIENCE_S)
            with Client(silent_first, prefix=topics.prefix) as newcomer:
                assert winners(newcomer, 12) == {"second"}
            with Reader(Connection(silent_first), [topics.allocations]) as reader:
                assert len(set(reader.until_end())) == 36
        assert worker.running
