"""A snapshot that is made in another process."""

import json
import os
import signal

import pytest

from agents.aside import aside
from agents.embedded import Pipeline
from tests.agents.cluster import advertiser


def test_it_is_of_the_moment_that_it_was_asked_for():
    pipeline = Pipeline()
    pipeline.feed(json.dumps(advertiser("early")).encode())
    chunks = aside(pipeline.snapshot)
    pipeline.feed(json.dumps(advertiser("late")).encode())
    assert Pipeline.restore(chunks).find("", 10) == ["early"]


def test_a_child_that_is_killed_fails_the_snapshot():
    def cut_short():
        os.kill(os.getpid(), signal.SIGKILL)

    with pytest.raises(OSError, match="status -9"):
        list(aside(cut_short))


def test_one_that_is_dropped_leaves_no_process_and_no_descriptor():
    before = os.listdir("/proc/self/fd")
    aside(signal.pause)
    assert os.listdir("/proc/self/fd") == before


def test_without_the_memory_to_fork_it_is_made_here(monkeypatch):
    def refuse():
        raise OSError("Cannot allocate memory")

    monkeypatch.setattr(os, "fork", refuse)
    assert list(aside(lambda: iter([b"chunk"]))) == [b"chunk"]
