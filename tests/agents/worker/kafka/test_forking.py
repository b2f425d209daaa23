import os
import signal

import psutil
import pytest

from agents.worker.kafka.forking import forked
from ops.workers import wait_until
from streams.errors import UserError


def test_the_child_sees_the_state_as_it_was_at_the_fork():
    state = [b"", b"x" * 3_000_000, b"last"]
    before = state.copy()
    with forked(lambda: state) as chunks:
        state.clear()
        assert list(chunks) == before


@pytest.mark.parametrize(
    ("fail", "cause"),
    [
        (lambda: 1 / 0, "ZeroDivisionError"),
        (lambda: os.kill(os.getpid(), signal.SIGKILL), "was killed"),
    ],
)
def test_a_child_that_fails_is_never_taken_for_finished(fail, cause):
    def chunks():
        yield b"first"
        fail()

    with forked(chunks) as received, pytest.raises(UserError, match=cause):
        list(received)


def test_a_child_that_is_no_longer_read_is_ended():
    def endless():
        while True:
            yield b"%d" % os.getpid()

    with forked(endless) as chunks:
        child = int(next(chunks))
        assert psutil.pid_exists(child)
    wait_until(lambda: not psutil.pid_exists(child), "the child to be reaped")
