"""Compose, the Prometheus rules and the Grafana dashboard."""

import json
import math
import re
import subprocess
from pathlib import Path
from urllib.parse import urlencode
from urllib.request import Request

import pytest
import yaml

from slotwise.live import fetch
from streams.kafka import Topics
from streams.kafka.reader import Reader

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
OPS = ROOT / "ops"
DASHBOARD = json.loads((OPS / "grafana/dashboards/slotwise.json").read_text())


def load(path):
    return yaml.safe_load((OPS / path).read_text())


ALERTS = load("prometheus/alerts.yml")["groups"][0]["rules"]


def test_services_restart_are_checked_and_publish_on_loopback_only(services):
    workers = {"router", "shard-1", "shard-2", "solver", "learner", "historian"}
    assert set(services) == workers | {"kafka", "server", "simulator", "prometheus", "grafana"}
    for name, service in services.items():
        assert service["restart"] == "unless-stopped"
        assert "healthcheck" in service or name == "simulator"
        for port in service.get("ports", []):
            assert (port["host_ip"] if isinstance(port, dict) else port).startswith("127.0.0.1")
    kafka = services["kafka"]
    assert kafka["environment"]["KAFKA_LOG_DIRS"] in str(kafka["volumes"])


def test_the_shards_are_a_variable_and_nothing_is_simulated_unless_asked_for(compose, services):
    chosen = compose(SLOTWISE_SHARDS="5")
    for name in services["simulator"]["depends_on"]:
        counts = [each[name]["environment"]["SLOTWISE_SHARDS"] for each in (services, chosen)]
        assert counts == ["2", "5"]
    profiles = {name: each["profiles"] for name, each in services.items() if "profiles" in each}
    assert profiles == {"simulator": ["simulate"]}


def test_grafana_is_provisioned_with_what_the_dashboard_names(services):
    (source,) = load("grafana/provisioning/datasources/prometheus.yml")["datasources"]
    (provider,) = load("grafana/provisioning/dashboards/slotwise.yml")["providers"]
    charts = [panel for panel in DASHBOARD["panels"] if panel["type"] != "row"]
    assert {panel["datasource"]["uid"] for panel in charts} == {source["uid"]}
    assert source["url"] == "http://prometheus:9090"
    assert provider["options"]["path"] in str(services["grafana"]["volumes"])


def test_promtool_accepts_the_configuration_and_the_rules_pass_their_tests():
    for arguments in ("check config prometheus.yml", "test rules rules_test.yml"):
        subprocess.run(["promtool", *arguments.split()], cwd=OPS / "prometheus", check=True)


def test_every_alert_has_a_test_and_instructions():
    names = {alert["alert"] for alert in ALERTS}
    for path in (OPS / "prometheus/rules_test.yml", ROOT / "docs/monitoring.md"):
        assert set(re.findall(r"Slotwise[A-Z]\w+", path.read_text())) == names


@pytest.mark.kafka
def test_the_services_run_a_market_that_the_host_can_read(deployment, eventually):
    with Reader(deployment.broker.connection, [Topics().charges]) as reader:
        charges = eventually(lambda: reader.poll(0.5), *deployment.children)
    assert json.loads(charges[0])["amount_micros"] > 0
    for worker in deployment.workers.values():
        events = [json.loads(line) for line in worker.child.log.read_text().splitlines()]
        assert events
        assert not [event for event in events if event["level"] == "error"]


@pytest.mark.kafka
def test_the_server_answers_only_with_the_key(deployment, services, eventually):
    key = services["server"]["environment"]["SLOTWISE_ADMIN_KEY"]
    url = f"{deployment.server}/v1/charges"
    page = eventually(lambda: fetch(Request(url, headers={"Authorization": f"Bearer {key}"})))
    assert "next" in json.loads(page)
    assert fetch(url) is None


@pytest.mark.kafka
def test_the_server_reports_what_the_historian_has_written(deployment, services, eventually):
    key = services["server"]["environment"]["SLOTWISE_ADMIN_KEY"]
    report = Request(f"{deployment.server}/v1/reports", headers={"Authorization": f"Bearer {key}"})
    rows = eventually(lambda: json.loads(fetch(report) or "{}").get("rows"), *deployment.children)
    assert rows[0]["impressions"] > 0
    for name in ("server", "historian"):
        assert "history-data" in str(services[name]["volumes"])


@pytest.mark.kafka
def test_every_dashboard_and_alert_query_gets_data(deployment, services, eventually):
    key = services["server"]["environment"]["SLOTWISE_ADMIN_KEY"]
    headers = {"Authorization": f"Bearer {key}", "Content-Type": "application/json"}

    def has_data(query):
        fetch(Request(f"{deployment.server}/v1/auctions", b'{"text": "tent"}', headers))
        query = query.replace("$job", "slotwise").replace("$__rate_interval", "1m")
        page = fetch(f"{deployment.prometheus}/api/v1/query?{urlencode({'query': query})}")
        samples = json.loads(page)["data"]["result"] if page else []
        return any(math.isfinite(float(sample["value"][1])) for sample in samples)

    (variable,) = DASHBOARD["templating"]["list"]
    queries = [re.fullmatch(r"label_values\(([\w:]+), job\)", variable["query"])[1]]
    queries += [t["expr"] for panel in DASHBOARD["panels"] for t in panel.get("targets", [])]
    # A healthy market passes no threshold, so ask for the value that each alert compares.
    queries += [re.fullmatch(r"(.+) (>|<|==) [\d.]+", alert["expr"])[1] for alert in ALERTS]
    of_a_folder = {"slotwise_http_market_ahead_seconds", "slotwise_http_damaged_reads_total"}
    eventually(lambda: has_data("job:slotwise_auctions:rate1m > 0"), *deployment.children)
    for query in queries:
        if query.startswith("ALERTS") or query in of_a_folder:  # No alert is firing.
            continue
        print(query)
        eventually(lambda query=query: has_data(query), seconds=60)
