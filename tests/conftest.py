"""Fixtures that tests in every folder share."""

import contextlib
import itertools
import os
import subprocess
import sys
from pathlib import Path

import pytest

from ops.workers import wait_until
from streams.kafka import LocalBroker, LocalCluster, Topics
from tests.forked import ForkedWorker

ROOT = Path(__file__).parent.parent
SLOTWISE = [sys.executable, "-m", "slotwise"]
_NOT_OPTIONS = ("SLOTWISE_CACHE_DIR", "SLOTWISE_CHECK_BOUNDS", "SLOTWISE_TEST_")
_markets = itertools.count()


def pytest_configure():
    """Commands that tests start run this checkout, and none of the developer's own settings."""
    os.environ["PYTHONPATH"] = str(ROOT)
    for name in list(os.environ):
        if name.startswith("SLOTWISE_") and not name.startswith(_NOT_OPTIONS):
            del os.environ[name]


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if {"broker", "three_brokers"} & set(item.fixturenames):
            item.add_marker(pytest.mark.kafka)


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    """A real Kafka for the whole run. A test that kills a broker starts its own."""
    with LocalBroker(tmp_path_factory.mktemp("kafka"), optimised=False) as running:
        yield running


@pytest.fixture(scope="module")
def three_brokers(tmp_path_factory):
    """A cluster for the tests that hang a broker. It is dear to start and to keep."""
    with LocalCluster(tmp_path_factory.mktemp("cluster"), optimised=False) as running:
        yield running


@pytest.fixture(scope="session")
def kernels():
    """Compiled beforehand, so that no process that a test starts has to."""
    from solver.native import compile_all

    compile_all()


@pytest.fixture
def topics():
    """The names of a market that no other test uses."""
    return Topics(f"test{next(_markets)}")


@pytest.fixture(scope="session")
def cli():
    """Runs `slotwise` in a process of its own, and returns the finished process."""

    def run(*arguments, input="", **environment):
        return subprocess.run(
            [*SLOTWISE, *map(str, arguments)],
            input=input,
            capture_output=True,
            text=True,
            env=os.environ | environment,
            timeout=600,
        )

    return run


@pytest.fixture(scope="session")
def eventually():
    """Polls until `condition` is true, and returns its value. Fails early if a child has ended."""

    def wait(condition, *children, seconds=600):
        def check():
            for child in children:
                assert child.running, child.log.read_text()
            return condition()

        return wait_until(check, "the condition", seconds)

    return wait


@pytest.fixture(scope="session")
def ready_worker(tmp_path_factory):
    """A context manager: `slotwise worker` with these options, once /readyz says yes."""

    @contextlib.contextmanager
    def start(address, topics, *options, **environment):
        log = tmp_path_factory.mktemp("worker") / "log"
        worker = ForkedWorker(address, topics, log, *options, environment=environment)
        try:
            worker.await_ready()
            yield worker
        finally:
            worker.stop()

    return start


@pytest.fixture(scope="session")
def market_history(tmp_path_factory):
    """The SQLite file that `market` keeps its history in."""
    return tmp_path_factory.mktemp("history") / "history.sqlite"


@pytest.fixture(scope="session")
def market(broker, ready_worker, market_history):
    """The topics of a running market. Tests share it, so each uses its own ids and keywords."""
    names = Topics("shared")
    options = ["--shards=2", "--partitions=2", "--deadline-ms=0", f"--history={market_history}"]
    with ready_worker(broker.address, names, *options):
        yield names
