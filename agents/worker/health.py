"""/metrics, /healthz and /readyz, served from a thread so that a busy or stuck loop still answers.

A check returns what is wrong, or nothing. The answer is 200 and "ok", or 503 and one line each.
A restart cannot mend Kafka, so a worker that has lost it is alive and not ready.
"""

import logging
import socket
import threading
import time
from collections.abc import Callable, Mapping
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, CollectorRegistry, generate_latest

from agents.metrics import Metrics
from agents.watch import LOOK_INTERVAL_S, Watch
from agents.worker.logs import facts
from agents.worker.worker import Worker
from streams.errors import UserError
from streams.kafka import Connection, Topics

Check = Callable[[], list[str]]

log = logging.getLogger("slotwise.worker")


class Health:
    """Answers at its address, if it has one, from the start and whether or not Kafka does."""

    def __init__(
        self,
        connection: Connection,
        topics: Topics,
        metrics: Metrics,
        address: tuple[str, int] | None,
        stall_limit_s: float,
    ) -> None:
        self._watch = Watch(connection, topics)
        self._meter = metrics.task("watch")
        self._stall_limit_s = stall_limit_s
        self._worker: Worker | None = None
        if address:
            metrics.registry.register(self._watch)
            checks = {"/healthz": self._unhealthy, "/readyz": self._unready}
            server = _Server(*address, metrics.registry, checks)
            threading.Thread(target=server.serve_forever, name="health", daemon=True).start()
            threading.Thread(target=self._look_regularly, name="watch", daemon=True).start()

    def follow(self, worker: Worker) -> None:
        self._worker = worker

    def _unhealthy(self) -> list[str]:
        if (worker := self._worker) is None:
            return []
        is_own_fault = self._watch.has_answered_for(self._stall_limit_s)
        return worker.blocked() or (worker.stalled() if is_own_fault else [])

    def _unready(self) -> list[str]:
        outage = self._watch.outage()
        causes = self._worker.unready() if self._worker else ["starting"]
        return [f"kafka: {outage}", *causes] if outage else causes

    def _look_regularly(self) -> None:
        said = None
        while True:
            try:
                self._watch.look()
            except Exception as error:
                self._meter.failed()
                if said != (said := repr(error)):
                    trace = None if isinstance(error, UserError) else error
                    cause = facts(cause=str(error))
                    log.error("cannot watch the market", extra=cause, exc_info=trace)
            else:
                self._meter.succeeded()
                said = None
            time.sleep(LOOK_INTERVAL_S)


class _Server(ThreadingHTTPServer):
    def __init__(
        self, host: str, port: int, registry: CollectorRegistry, checks: Mapping[str, Check]
    ) -> None:
        self.registry, self.checks = registry, checks
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__((host, port), _Handler)
        except OSError as error:
            raise UserError(
                f"cannot serve metrics on {host}:{port} ({error.strerror}): "
                "choose another --metrics-port, or 0 for none"
            ) from None

    def handle_error(self, request: object, client_address: object) -> None:
        """A scraper that hangs up is no event of ours, and must not print a traceback."""


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10

    def do_GET(self) -> None:
        path = self.path.partition("?")[0]
        if path == "/metrics":
            self._answer(HTTPStatus.OK, generate_latest(self.server.registry))
        elif path not in self.server.checks:
            self._answer(HTTPStatus.NOT_FOUND, b"try /metrics, /healthz or /readyz\n")
        elif faults := self.server.checks[path]():
            self._answer(HTTPStatus.SERVICE_UNAVAILABLE, "\n".join([*faults, ""]).encode())
        else:
            self._answer(HTTPStatus.OK, b"ok\n")

    def _answer(self, status: HTTPStatus, body: bytes) -> None:
        self.send_response(status)
        self.send_header("Content-Type", CONTENT_TYPE_PLAIN_0_0_4)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: object) -> None:
        """Probes and scrapes come every few seconds, and would drown the log."""
