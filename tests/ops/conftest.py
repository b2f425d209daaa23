"""docker-compose.yml without Docker: each service's command and environment as a local process.

Only addresses and volumes change. Every host becomes loopback, and every port a free one.
"""

import contextlib
import os
import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml

from streams.kafka import LocalBroker
from streams.processes import Child, free_port

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="session")
def compose():
    """Gives the services as Compose itself reads them."""

    def services(*options, **variables):
        environment = os.environ | {"SLOTWISE_ADMIN_KEY": "a-key-for-this-test-alone"} | variables
        command = ["docker-compose", *options, "config"]
        return yaml.safe_load(subprocess.check_output(command, cwd=ROOT, env=environment))[
            "services"
        ]

    return services


@pytest.fixture(scope="session")
def services(compose):
    return compose("--profile", "simulate")


def local(text, ports):
    def address(match):
        return f"127.0.0.1:{ports.setdefault(match[1], free_port())}"

    return re.sub(r"(?:kafka|0\.0\.0\.0|127\.0\.0\.1):(\d+)", address, text)


def kafka(service, folder, ports):
    """The image turns KAFKA_LOG_DIRS into log.dirs, and so on."""
    settings = {
        name.removeprefix("KAFKA_").lower().replace("_", "."): local(value, ports)
        for name, value in service["environment"].items()
    }
    settings["log.dirs"] = str(folder / "data")
    return LocalBroker(folder, ports["9092"], settings=settings, optimised=False)


def slotwise(service, log, ports):
    """The process, and a function that runs its health check."""
    environment = {name: local(value, ports) for name, value in service["environment"].items()}
    if history := environment.get("SLOTWISE_HISTORY"):
        environment["SLOTWISE_HISTORY"] = history.replace("/home/slotwise", str(log.parent))
    own_ports = {}
    for listener in ("SLOTWISE_METRICS_", "SLOTWISE_"):
        if port := environment.get(f"{listener}PORT"):
            own_ports[port] = free_port()
            environment |= {f"{listener}PORT": str(own_ports[port]), f"{listener}HOST": "127.0.0.1"}

    def healthy():
        kind, program, *arguments = service["healthcheck"]["test"]
        assert (kind, program) == ("CMD", "python")
        check = [sys.executable, "-S", *(local(each, own_ports) for each in arguments)]
        return subprocess.run(check, capture_output=True).returncode == 0

    child = Child([sys.executable, "-m", "slotwise", *service["command"]], log, environment)
    return SimpleNamespace(child=child, healthy=healthy, ports=own_ports)


def prometheus(service, folder, workers, ports):
    """The shipped configuration and rules, but scraping each second."""
    mounted = ROOT / "ops" / "prometheus"
    config = yaml.safe_load((mounted / "prometheus.yml").read_text())
    config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
    config["rule_files"] = [str(mounted / name) for name in config["rule_files"]]
    (static,) = config["scrape_configs"][0]["static_configs"]
    targets = [target.split(":") for target in static["targets"]]
    static["targets"] = [f"127.0.0.1:{workers[name].ports[port]}" for name, port in targets]
    (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
    arguments = [
        re.sub("=(/etc)?/prometheus", f"={folder}", local(argument, ports))
        for argument in service["command"]
    ]
    return Child(["prometheus", *arguments], folder / "prometheus.log")


@pytest.fixture(scope="module")
def deployment(services, kernels, tmp_path_factory, eventually):
    folder, ports = tmp_path_factory.mktemp("compose"), {}
    with contextlib.ExitStack() as stack:
        broker = stack.enter_context(kafka(services["kafka"], folder / "kafka", ports))

        def start(name):
            started = slotwise(services[name], folder / f"{name}.log", ports)
            stack.callback(started.child.stop)
            return started

        workers = {name: start(name) for name in services["simulator"]["depends_on"]}
        server = start("server")
        for service in (*workers.values(), server):
            eventually(service.healthy, service.child)
        simulator = start("simulator").child
        monitor = prometheus(
            services["prometheus"],
            tmp_path_factory.mktemp("tsdb"),
            workers | {"server": server},
            ports,
        )
        stack.callback(monitor.stop)
        yield SimpleNamespace(
            broker=broker,
            workers=workers,
            server=f"http://127.0.0.1:{server.ports['8080']}",
            children=[simulator, monitor, *(worker.child for worker in workers.values())],
            prometheus=f"http://127.0.0.1:{ports['9090']}",
        )
