"""From a folder to Kafka, and several servers in front of it."""

from ops.workers import wait_until
from streams.processes import LOOPBACK, free_port
from tests.slotwise.serve.servers import EVENTS, Server
from tests.slotwise.serve.shops import totals


def test_a_shop_moves_to_kafka_with_its_spend_and_its_open_ads(
    broker, topics, ready_worker, cli, tmp_path
):
    on_kafka = "--broker", broker.address, "--prefix", topics.prefix
    move = "reshard", "--from", tmp_path / "data", "--shards=2", *on_kafka
    with Server(tmp_path / "log", "--data-dir", tmp_path / "data", "--floor=0.2") as server:
        id = server.answering().seller(budget=3)
        billed, still_open = ({"type": "click", "token": server.token(id)} for _ in range(2))
        server.post("/v1/events", billed)
        assert "is in use" in cli(*move).stderr
    moved = cli(*move)
    assert moved.returncode == 0, moved.stderr
    assert "--pricing gsp --floor 0.2 " in moved.stderr
    assert "has been moved" in cli("serve", "--port=0", "--data-dir", tmp_path / "data").stderr
    assert cli(*move, "--history", tmp_path / "history").returncode == 0
    assert totals(tmp_path / "history", "advertiser") == [(id, 1, 1, 0, 1_000_000, 0, 0)]
    with (
        Server(tmp_path / "one", *on_kafka) as one,
        Server(tmp_path / "two", *on_kafka) as two,
        ready_worker(broker.address, topics, "--deadline-ms=0") as worker,
    ):
        assert one.answering().get(f"/v1/advertisers/{id}")["spent_micros"] == 1_000_000
        assert "--floor was 0.2 and is now 0" in worker.log.read_text()
        from_one = {"type": "click", "token": one.token(id)}
        receipt = two.answering().post("/v1/events", [billed, still_open, from_one], EVENTS)
        assert receipt == {"accepted": 3, "rejects": []}
        wait_until(
            lambda: not one.post("/v1/auctions", {"text": id})["winners"], "the budget's end"
        )
        assert [charge["amount_micros"] for charge in two.charges()] == [1_000_000] * 2


def test_while_kafka_is_away_the_server_listens_and_says_so(tmp_path):
    with Server(tmp_path / "log", "--broker", f"{LOOPBACK}:{free_port()}") as server:
        assert server.answering("/healthz").call("GET", "/readyz").status == 503
        reply = server.call("POST", "/v1/auctions", {"text": "a"})
        assert (reply.status, reply.body["code"]) == (503, "unavailable")
        assert reply.headers["retry-after"] == "1"
        auctions = [{"type": "listings", "slots": 1, "searchQuery": "a"}]
        reply = server.call("POST", "/v2/auctions", {"auctions": auctions})
        assert (reply.status, reply.body["errCode"]) == (503, "internal_server_error")
        server.process.kill()
