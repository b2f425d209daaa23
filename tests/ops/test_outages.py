"""One market falls apart, step by step, under a Prometheus that discovers its targets.

The rules are those that ship, less their `for`, which promtool's tests check. It is one test, as
each step starts from the wreck of the last.
"""

import json
import re
import time
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import urlencode

import pytest

from ops.workers import WorkerProcess, wait_until
from slotwise.live import fetch
from streams.kafka import LocalBroker, Topics
from streams.kafka.publisher import Publisher
from streams.processes import Child, free_port
from tests.slotwise.serve.servers import Server

pytestmark = [pytest.mark.kafka, pytest.mark.slow]

RULES = Path(__file__).parents[2] / "ops" / "prometheus"
TOPICS = Topics()
PATIENCE_S = 180


class Prometheus(Child):
    def __init__(self, folder):
        self._targets, self._address = folder / "targets.json", f"127.0.0.1:{free_port()}"
        self.discover()
        (folder / "alerts.yml").write_text(
            re.sub(r" +for: .*\n", "", (RULES / "alerts.yml").read_text())
        )
        discovery = {"files": [str(self._targets)], "refresh_interval": "1s"}
        config = {
            "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
            "rule_files": [str(RULES / "recording.yml"), "alerts.yml"],
            "scrape_configs": [{"job_name": "slotwise", "file_sd_configs": [discovery]}],
        }
        (folder / "prometheus.yml").write_text(json.dumps(config))
        flags = [f"--config.file={folder}/prometheus.yml", f"--storage.tsdb.path={folder}/tsdb"]
        flags.append(f"--web.listen-address={self._address}")
        super().__init__(["prometheus", *flags], folder / "prometheus.log")

    def discover(self, *processes):
        draft = self._targets.with_suffix(".draft")
        draft.write_text(json.dumps([{"targets": [f"127.0.0.1:{p.port}" for p in processes]}]))
        draft.replace(self._targets)

    def series(self, query):
        page = fetch(f"http://{self._address}/api/v1/query?{urlencode({'query': query})}")
        return json.loads(page)["data"]["result"] if page else []

    def await_true(self, query):
        return wait_until(lambda: self.series(query), query, PATIENCE_S)

    def await_alert(self, name, labels=""):
        return self.await_true(f'ALERTS{{alertname="Slotwise{name}", {labels}}}')

    def await_no_critical_alert(self):
        self.await_true('absent(ALERTS{severity="critical"})')


class Site:
    def __init__(self, folder, stack):
        self._folder, self._stack = folder, stack
        self.broker = LocalBroker(folder / "kafka", optimised=False)
        stack.callback(self.broker.kill)
        self.prometheus = self._kept(Prometheus(folder))
        self.server = self._kept(Server(folder / "server.log", "--broker", self.broker.address))
        self.router = self._worker("router", "--floor=0.5")
        self.shard, self.solver = self._worker("shard"), self._worker("solver")
        self.workers = [self.router, self.shard, self.solver]
        self.prometheus.discover(self.server, *self.workers)

    def _worker(self, role, *options):
        log = self._folder / f"{role}-{free_port()}.log"
        options = f"--role={role}", "--stall-seconds=8", *options
        return self._kept(WorkerProcess(self.broker.address, TOPICS, log, *options))

    def _kept(self, child):
        self._stack.callback(child.kill)
        return child

    def add_router(self):
        self.workers.append(router := self._worker("router"))
        self.prometheus.discover(self.server, *self.workers)
        return router

    def kill(self, *workers):
        for worker in workers:
            worker.kill()
            self.workers.remove(worker)
        self.prometheus.discover(self.server, *self.workers)


def test_every_outage_shows(kernels, tmp_path):
    with ExitStack() as stack:
        site = Site(tmp_path, stack)
        workers_wait_for_a_broker_that_is_not_there_yet(site)
        a_sound_market_raises_no_alarm(site)
        other = site.add_router()
        routers_that_differ_are_named(site, other)
        a_dead_solver_shows_without_traffic(site)
        site.kill(site.router, other)
        lag_shows_without_a_consumer(site)
        a_worker_that_loses_kafka_is_alive_and_not_ready(site)
        the_last_targets_are_missed(site)


def workers_wait_for_a_broker_that_is_not_there_yet(site):
    for worker in site.workers:
        wait_until(lambda w=worker: "no Kafka broker" in w.log.read_text(), "a word", PATIENCE_S)
        assert worker.get("/healthz")[0] == 200
        status, causes = worker.get("/readyz")
        assert (status, causes[:6]) == (503, "kafka:")
    site.prometheus.await_alert("KafkaUnreachable")
    site.broker.start()
    for worker in site.workers:
        worker.await_ready()


def a_sound_market_raises_no_alarm(site):
    site.server.answering()
    assert site.solver.metric("auctions_total") == site.solver.metric("slots_offered_total") == 0
    site.server.post("/v1/auctions", {"text": "boots"})
    site.prometheus.await_true("sum(job_kind:slotwise_targets:count) == 4")
    site.prometheus.await_true("count(job_role:slotwise_market_unowned_partitions:max == 0) == 3")
    site.prometheus.await_no_critical_alert()


def routers_that_differ_are_named(site, other):
    (alert,) = site.prometheus.await_alert("RouterOptionsDiffer")
    assert alert["metric"]["option"] == "--floor"
    other.await_ready()
    assert "--floor was 0.5 and is now 0" in other.log.read_text()
    assert "differ" not in site.router.log.read_text()


def a_dead_solver_shows_without_traffic(site):
    def is_unready():
        asked_at = time.monotonic()
        status = site.server.call("GET", "/readyz").status
        assert status == 503 or asked_at < killed_at + 20
        return status == 503

    site.server.answering()
    site.kill(site.solver)
    killed_at = time.monotonic()
    wait_until(is_unready, "the server to be not ready")
    assert site.server.call("GET", "/healthz").status == 200
    assert site.server.call("POST", "/v1/auctions", {"text": "boots"}).status == 503
    site.prometheus.await_true("absent(up == 0) and on () count(up) == 4")
    site.prometheus.await_alert("PartitionUnowned", 'role="solver"')
    site.prometheus.await_alert("QueriesUnanswered")
    site.prometheus.await_alert("ServerNotReady")
    site.prometheus.await_alert("ServerErrors", 'route="/v1/auctions"')
    assert not site.prometheus.series('ALERTS{alertname="SlotwiseKafkaUnreachable"}')


def lag_shows_without_a_consumer(site):
    with Publisher(site.broker.connection, TOPICS) as publisher:
        for number in range(7055):
            publisher.publish(b'{"type": "win", "query_id": "%d"}' % number, TOPICS.events)
    lag = 'job_role_topic:slotwise_consumer_lag_records:sum{role="router", topic="events"}'
    site.prometheus.await_true(f"{lag} == 7055")
    site.prometheus.await_alert("LagHigh", 'topic="events"')


def a_worker_that_loses_kafka_is_alive_and_not_ready(site):
    site.shard.await_ready()
    site.broker.kill()
    site.prometheus.await_alert("KafkaUnreachable")
    wait_until(lambda: site.shard.metric("stalled_seconds") > 8, "a stall", PATIENCE_S)
    wait_until(lambda: "kafka:" in site.shard.get("/readyz")[1], "Kafka's name", PATIENCE_S)
    assert site.shard.get("/healthz") == (200, "ok\n")
    site.prometheus.await_true("absent(slotwise_market_lag_records)")


def the_last_targets_are_missed(site):
    site.prometheus.discover()
    for kind in ("worker", "server"):
        site.prometheus.await_alert("TargetsGone", f'kind="{kind}"')
    site.prometheus.await_alert("NothingScraped")
