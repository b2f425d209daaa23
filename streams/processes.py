"""Servers run as child processes, and the loopback ports they listen on.

A child has a session of its own, so Ctrl-C reaches only the parent, which can then stop its
children in order. It never outlives the parent, even one that is killed.
"""

import os
import signal
import socket
import subprocess
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from streams.errors import UserError

LOOPBACK = "127.0.0.1"


class Child:
    """A running command whose output is appended to `log`."""

    def __init__(
        self, command: Sequence[str], log: Path, environment: Mapping[str, str] | None = None
    ) -> None:
        self.log = log
        self.process = self._spawn(command, {**os.environ, **(environment or {})})
        # `read` returns when the pipe closes, which the kernel does however this process ends.
        self._guard = subprocess.Popen(
            ["/bin/sh", "-c", f"read line; kill {self.process.pid}; kill -CONT {self.process.pid}"],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )

    def _spawn(
        self, command: Sequence[str], environment: Mapping[str, str]
    ) -> "subprocess.Popen[bytes]":
        with self.log.open("ab") as output:
            return subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                env=environment,
                start_new_session=True,
            )

    @property
    def running(self) -> bool:
        return self.process.poll() is None

    def last_line(self) -> str:
        lines = self.log.read_text(errors="replace").strip().splitlines()
        return lines[-1] if lines else "no output"

    @contextmanager
    def frozen(self) -> Iterator[None]:
        """Stopped by SIGSTOP for the length of the block."""
        self.process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)

    def stop(self, timeout: float = 30) -> int:
        """SIGTERM, then SIGKILL after `timeout` seconds. Returns the exit status."""
        self.process.terminate()
        try:
            self.process.wait(timeout)
        except subprocess.TimeoutExpired:
            pass
        finally:
            self.kill()
        return self.process.returncode

    def kill(self) -> None:
        self._guard.kill()
        self.process.kill()
        self._guard.communicate()
        self.process.wait()


def free_port() -> int:
    with socket.create_server((LOOPBACK, 0)) as server:
        port: int = server.getsockname()[1]
        return port


def require_free(port: int, option: str) -> None:
    try:
        socket.create_server((LOOPBACK, port)).close()
    except OSError as error:
        cause = os.strerror(error.errno or 0).lower()
        raise UserError(
            f"cannot listen on port {port} ({cause}): choose another {option}"
        ) from None
