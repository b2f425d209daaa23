"""The Helm chart without Kubernetes: what it renders, and its commands as local processes."""

import contextlib
import json
import subprocess
import sys
import tarfile
from pathlib import Path
from urllib.request import Request

import pytest
import yaml

import slotwise
from slotwise.live import fetch
from streams.processes import Child, free_port

pytestmark = pytest.mark.slow

OPS = Path(__file__).parents[2] / "ops"
CHART = OPS / "helm/slotwise"
KEY = "a-key-for-this-test-alone"


def helm(*arguments, values=None):
    more = ["--values=-"] if values else []
    command = ["helm", *map(str, arguments), *more]
    return subprocess.run(command, input=json.dumps(values), capture_output=True, text=True)


def render(**values):
    """The objects, by kind and then by name."""
    rendered = helm("template", "shop", CHART, values=values)
    assert rendered.returncode == 0, rendered.stderr
    objects = {}
    for each in filter(None, yaml.safe_load_all(rendered.stdout)):
        objects.setdefault(each["kind"], {})[each["metadata"]["name"]] = each
    return objects


def workloads(objects):
    every = objects["StatefulSet"] | objects.get("Deployment", {})
    return {name.removeprefix("slotwise-shop-"): each["spec"] for name, each in every.items()}


def container(workload):
    [only] = workload["template"]["spec"]["containers"]
    return only


def test_helm_accepts_the_chart_and_packs_the_rules_themselves(tmp_path):
    assert helm("lint", "--strict", CHART).returncode == 0
    assert helm("package", CHART, "--destination", tmp_path).returncode == 0
    with tarfile.open(tmp_path / f"slotwise-{slotwise.__version__}.tgz") as package:
        packed = package.extractfile("slotwise/files/alerts.yml").read()
    assert packed == (OPS / "prometheus/alerts.yml").read_bytes()
    assert container(workloads(render())["router"])["image"] == f"slotwise:{slotwise.__version__}"


@pytest.mark.parametrize(
    ("values", "pods"),
    [
        ({}, {"router": 2, "shard": 2, "solver": 2, "historian": 1, "server": 2}),
        (
            {"options": {"shards": 3, "replicas": 1, "solvers": 2, "learn": True}},
            {"router": 2, "shard": 4, "solver": 3, "learner": 1, "historian": 1, "server": 2},
        ),
        (
            {"options": {"shards": 3}, "router": {"pods": 5}, "server": {"pods": 0}}
            | {"history": {"url": ""}},
            {"router": 5, "shard": 6, "solver": 2},
        ),
    ],
)
def test_each_role_has_a_pod_to_spare_and_a_budget(values, pods):
    objects = render(**values)
    assert {name: each["replicas"] for name, each in workloads(objects).items()} == pods
    for name, workload in workloads(objects).items():
        budget = objects["PodDisruptionBudget"][f"slotwise-shop-{name}"]["spec"]
        labels = workload["template"]["metadata"]["labels"]
        assert budget == {"maxUnavailable": 1, "selector": {"matchLabels": labels}}
        assert workload["selector"] == budget["selector"]
        assert name == "server" or workload["serviceName"] in objects["Service"]
        assert workload["template"]["spec"]["enableServiceLinks"] is False


def test_every_worker_gets_the_same_options():
    options = {"program-steps": 20_000_000, "floor": 0.25, "language": ["en", "de"], "learn": True}
    objects = render(options=options | {"outcomes": False}, kafka={"tls": True}, kafkaSecret="s")
    flags = {name: container(each)["args"] for name, each in workloads(objects).items()}
    assert "--tls" in flags.pop("server")
    [shared] = {tuple(arguments[2:]) for arguments in flags.values()}
    wanted = "--tls --program-steps=20000000 --floor=0.25 --language=en --language=de --learn"
    assert set(wanted.split()) <= set(shared) and "--outcomes" not in shared
    for workload in workloads(objects).values():
        [volume], [mount] = (
            workload["template"]["spec"]["volumes"],
            container(workload)["volumeMounts"],
        )
        assert (volume["name"], volume["secret"]["secretName"]) == (mount["name"], "s")


@pytest.mark.parametrize(
    "values", [{"option": {}}, {"options": {"shards": 0}}, {"shard": {"replicas": 3}}]
)
def test_a_value_that_would_do_nothing_is_refused(values):
    refused = helm("template", CHART, values=values)
    assert refused.returncode and next(iter(values)) in refused.stderr


def test_every_pod_is_scraped_under_the_shipped_rules(tmp_path):
    objects = render(options={"learn": True})
    monitor = objects["PodMonitor"]["slotwise-shop"]["spec"]
    [endpoint] = monitor["podMetricsEndpoints"]
    assert endpoint["relabelings"][0]["replacement"] == "slotwise-shop"
    for workload in workloads(objects).values():
        labels = workload["template"]["metadata"]["labels"]
        assert monitor["selector"]["matchLabels"].items() <= labels.items()
        assert [port["name"] for port in container(workload)["ports"]] == [endpoint["port"]]
    rules = objects["PrometheusRule"]["slotwise-shop"]["spec"]
    names = yaml.safe_load((OPS / "prometheus/prometheus.yml").read_text())["rule_files"]
    files = [yaml.safe_load((OPS / "prometheus" / name).read_text()) for name in names]
    shipped = [group["rules"] for file in files for group in file["groups"]]
    assert [group["rules"] for group in rules["groups"]] == shipped
    (tmp_path / "rules.yml").write_text(yaml.safe_dump(rules))
    subprocess.run(["promtool", "check", "rules", tmp_path / "rules.yml"], check=True)
    [dashboard] = objects["ConfigMap"]["slotwise-shop-dashboard"]["data"].values()
    assert json.loads(dashboard) == json.loads(
        (OPS / "grafana/dashboards/slotwise.json").read_text()
    )


def test_the_rendered_commands_run_a_market(broker, topics, kernels, eventually, tmp_path):
    """One pod of each kind. Only the addresses that they listen on are changed."""
    kafka = {"broker": broker.address, "prefix": topics.prefix}
    options = {"floor": 0.25, "learn": True, "deadline-ms": 0}
    objects = render(kafka=kafka, options=options, history={"url": str(tmp_path / "history")})
    children, urls, probes = [], {}, []
    with contextlib.ExitStack() as stack:
        for name, workload in workloads(objects).items():
            pod, port = container(workload), free_port()
            [declared] = pod["ports"]
            local = [
                each.replace("=0.0.0.0", "=127.0.0.1").replace(
                    f"port={declared['containerPort']}", f"port={port}"
                )
                for each in pod["args"]
            ]
            assert any(each.endswith(f"port={port}") for each in local)
            variables = {"SLOTWISE_ADMIN_KEY": KEY} if name == "server" else {}
            if name in ("router", "server"):
                variables["SLOTWISE_CACHE_DIR"] = str(tmp_path / "cache")
            command = [sys.executable, "-m", "slotwise", *local]
            children.append(Child(command, tmp_path / name, variables))
            stack.callback(children[-1].kill)
            urls[name] = f"http://127.0.0.1:{port}"
            for probe in pod["livenessProbe"]["httpGet"], pod["readinessProbe"]["httpGet"]:
                assert probe["port"] == declared["name"]
                probes.append(urls[name] + probe["path"])
        for url in probes + [f"{url}/metrics" for url in urls.values()]:
            eventually(lambda url=url: fetch(url) is not None, *children)

        def call(route, message=None):
            headers = {"Authorization": f"Bearer {KEY}", "Content-Type": "application/json"}
            body = message and json.dumps(message).encode()
            request = Request(f"{urls['server']}/v1/{route}", body, headers)
            return json.loads(eventually(lambda: fetch(request), *children, seconds=60))

        call("advertisers", {"id": "a", "keywords": [{"text": "tent", "bid": 2}]})
        query = {"text": "tent", "products": [f"sku-{number}" for number in range(500)]}
        [winner] = call("auctions", query | {"id": "q"})["winners"]
        call("events", {"type": "click", "query_id": "q", "slot": 1})
        [row] = eventually(lambda: call("reports?by=search")["rows"], *children, seconds=60)
    assert (row["search"], row["spend_micros"]) == ("tent", 250_000)
    assert winner["prices"] == [{"formula": "Click", "amount_micros": 250_000}]
    assert not list(tmp_path.glob("cache/**/*")), "a router or server compiled"
