"""Workers that are forked from a process which has loaded the kernels, as that takes seconds.

Each is a process of its own and runs the real command line. The tests of Compose, the chart, `up`
and the outages start theirs from nothing.
"""

import multiprocessing
import os
import subprocess
import sys

from ops.workers import WorkerProcess

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["tests.warm"])


class ForkedWorker(WorkerProcess):
    def _spawn(self, command, environment):
        return _Process(command[command.index("worker") :], environment, self.log)


class _Process:
    """As much of a `Popen` as a `Child` needs."""

    def __init__(self, arguments, environment, log):
        log.touch()
        self._process = _CONTEXT.Process(target=_run, args=(arguments, environment, log))
        self._process.start()
        self.pid = self._process.pid
        self.terminate, self.kill = self._process.terminate, self._process.kill

    def poll(self):
        return self._process.exitcode

    returncode = property(poll)

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.returncode is None:
            raise subprocess.TimeoutExpired("the worker", timeout)
        return self.returncode

    def send_signal(self, number):
        if self.returncode is None:
            os.kill(self.pid, number)


def _run(arguments, environment, log):
    from slotwise.cli import run

    os.setsid()
    os.environ.clear()
    os.environ.update(environment)
    with log.open("ab") as output:
        os.dup2(output.fileno(), 1)
        os.dup2(output.fileno(), 2)
    sys.exit(run(arguments))
