"""`slotwise up`: a local broker, a worker, a server and simulated traffic, with live figures.

Each part is the ordinary command in a child process. They stop in the reverse of the order they
started in, so the worker can still drain and take its snapshots.
"""

import itertools
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Annotated

import typer

from slotwise.cli.kafka import DataDir, Port, local_broker
from slotwise.cli.kafka_options import Prefix
from slotwise.cli.market_options import Config, Languages
from slotwise.cli.options import HistoryWhere, panel
from slotwise.cli.simulate import WorkloadName
from slotwise.cli.terminal import compile_kernels, say
from streams.errors import UserError
from streams.kafka import LocalBroker, Topics
from streams.kafka.topics import DEFAULT_PREFIX
from streams.processes import LOOPBACK, Child, free_port, require_free

_traffic = panel("Simulated traffic")
_SECONDS_BETWEEN_LINES = 5
_USUAL_HTTP_PORT = 8080


def command(
    simulate: Annotated[bool, _traffic("Play a simulated market.", "--simulate")] = False,
    workload: Annotated[WorkloadName, _traffic("The kind of market.")] = WorkloadName.retail,
    advertisers: Annotated[int, _traffic("Advertisers to make up.", min=1)] = 2000,
    rate: Annotated[float, _traffic("Queries a second.", min=0.001)] = 100,
    learn: Annotated[
        bool, typer.Option("--learn", help="Learn rates. Simulated advertisers then declare none.")
    ] = False,
    language: Languages = None,
    config: Config = None,
    history: HistoryWhere = None,
    port: Port = 9092,
    http_port: Annotated[
        int | None,
        typer.Option(
            min=0,
            max=65535,
            help="The server's; 0 picks a free port.",
            show_default=f"{_USUAL_HTTP_PORT}, or a free one if that is taken",
        ),
    ] = None,
    metrics_port: Annotated[
        int, typer.Option(min=0, max=65535, help="The worker's /metrics; 0 picks a free port.")
    ] = 9464,
    data_dir: DataDir = None,
    prefix: Prefix = DEFAULT_PREFIX,
) -> None:
    """Run a local Kafka, a worker and an HTTP server, and show live figures until Ctrl-C.

    The history is kept beside Kafka's data, unless --history names another place.
    Set the worker's other options with --config, or in the environment,
    such as SLOTWISE_REPLICAS=2.
    """
    metrics_port = metrics_port or free_port()
    require_free(metrics_port, "--metrics-port")
    http_port = _chosen(http_port)
    options = [*["--learn"] * learn, *(f"--language={each}" for each in language or ())]
    options += [f"--config={config}"] if config else []
    market = f"--prefix={Topics(prefix).prefix}"
    url = f"http://{LOOPBACK}:{metrics_port}"
    with local_broker(port, data_dir) as broker, ExitStack() as stack:
        parts: dict[str, Child] = {}
        kept = f"--history={history or broker.data_dir / 'history.sqlite'}"

        def start(name: str, *arguments: str) -> None:
            parts[name] = stack.enter_context(_part(name, broker, *arguments, market))

        compile_kernels()  # Here a first run can show its progress. The worker only has a log.
        say(f"Kafka is at {broker.address}. Starting a worker.")
        start("worker", "worker", "--role=all", f"--metrics-port={metrics_port}", kept, *options)
        _await_ready(url, broker, parts)
        say(f"The worker is ready, with metrics at {url}/metrics")
        start("server", "serve", f"--host={LOOPBACK}", f"--port={http_port}", kept)
        _await_ready(f"http://{LOOPBACK}:{http_port}", broker, parts)
        say(f"The API and the console are at http://{LOOPBACK}:{http_port}")
        say(f"Logs are in {broker.data_dir}")
        if simulate:
            size = [f"--workload={workload}", f"--advertisers={advertisers}", f"--rate={rate}"]
            start("simulator", "simulate", "--live", *size, *["--hide-rates"] * learn)
        else:
            say("Publish with `slotwise send FILE`, or start again with --simulate.")
        say("Ctrl-C stops everything.\n")
        _watch(url, broker, parts)
    say("Everything has stopped.")


def _chosen(http_port: int | None) -> int:
    port = _USUAL_HTTP_PORT if http_port is None else http_port or free_port()
    try:
        require_free(port, "--http-port")
    except UserError:
        if http_port:
            raise
        return free_port()
    return port


@contextmanager
def _part(name: str, broker: LocalBroker, *arguments: str) -> Iterator[Child]:
    command = [sys.executable, "-m", "slotwise", *arguments, f"--broker={broker.address}"]
    child = Child(command, broker.data_dir / f"{name}.log")
    try:
        yield child
    finally:
        # Without a broker there is nothing to drain to.
        child.stop(timeout=120 if broker.running else 0)


def _check(broker: LocalBroker, parts: dict[str, Child]) -> None:
    if not broker.running:
        raise UserError(f"Kafka stopped by itself: {broker.last_words()}")
    for name, child in parts.items():
        if not child.running:
            raise UserError(f"the {name} stopped: {child.last_line().removeprefix('slotwise: ')}")


def _await_ready(url: str, broker: LocalBroker, parts: dict[str, Child]) -> None:
    from slotwise.live import fetch

    while fetch(f"{url}/readyz") is None:
        _check(broker, parts)
        time.sleep(0.2)


def _watch(url: str, broker: LocalBroker, parts: dict[str, Child]) -> None:
    """Redraw a table each second on a terminal, and elsewhere write a line now and then."""
    from rich.console import Console
    from rich.live import Live

    from slotwise.live import Figures, Scrape, fetch

    figures = Figures(Scrape.parse(fetch(f"{url}/metrics") or "", time.monotonic()))
    console = Console(stderr=True)
    try:
        with Live(console=console, auto_refresh=False) as screen:
            for second in itertools.count(1):
                time.sleep(1)
                _check(broker, parts)
                if page := fetch(f"{url}/metrics"):
                    figures.add(Scrape.parse(page, time.monotonic()))
                if console.is_terminal:
                    screen.update(figures.table(), refresh=True)
                elif second % _SECONDS_BETWEEN_LINES == 0:
                    say(figures.line())
    except KeyboardInterrupt:
        say(f"\nStopping after {figures.summary()}.")
        raise
