import pytest

from streams.kafka import Topics
from tests.slotwise.serve.servers import Server

SHOP = "--shop-name=Fjord", "--currency=EUR"


@pytest.fixture(scope="session")
def local_server(kernels, tmp_path_factory):
    folder = tmp_path_factory.mktemp("serve")
    with Server(folder / "log", "--data-dir", folder / "data", "--pricing=first", *SHOP) as server:
        yield server.answering()


@pytest.fixture(scope="session")
def kafka_server(broker, ready_worker, tmp_path_factory):
    topics, log = Topics("served"), tmp_path_factory.mktemp("serve") / "log"
    options = "--shards=2", "--solvers=2", "--partitions=2", "--deadline-ms=0", "--pricing=first"
    history = f"--history={log.with_name('history.sqlite')}"
    with (
        ready_worker(broker.address, topics, *options, history),
        Server(
            log, "--broker", broker.address, "--prefix", topics.prefix, history, *SHOP
        ) as server,
    ):
        yield server.answering()


@pytest.fixture(scope="session", params=["local", pytest.param("kafka", marks=pytest.mark.kafka)])
def server(request):
    """One of each mode, at first price. Tests share it, so each uses its own ids and keywords."""
    return request.getfixturevalue(f"{request.param}_server")
