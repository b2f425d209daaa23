import pytest

from agents.settings import Layout
from agents.worker.routing.backlog import MAX_RECORDS_AHEAD, Backlog
from agents.worker.transport import Partition

SHARD, SOLVER = Partition("slotwise.shard-inbox", 0), Partition("slotwise.solver-inbox", 0)


def after_a_burst():
    backlog = Backlog(Layout(), always=True)
    backlog.routed = MAX_RECORDS_AHEAD + 1
    return backlog


def look(backlog, now, shard, solver):
    backlog.note(now, backlog.routed, {SHARD: 100, SOLVER: 100}, {SHARD: shard, SOLVER: solver})


def test_the_router_waits_for_the_slowest_running_reader():
    backlog = after_a_burst()
    for second in range(10):
        look(backlog, second, shard=second, solver=100)
    assert backlog.full
    assert backlog.age_us == pytest.approx(9e6, abs=0.25e6)
    look(backlog, 10, shard=100, solver=100)
    assert (backlog.ahead, backlog.age_us) == (0, 0)


def test_a_reader_that_has_stopped_holds_nobody_up():
    backlog = after_a_burst()
    look(backlog, 0, shard=5, solver=100)
    assert backlog.full
    look(backlog, 5, shard=5, solver=100)
    assert (backlog.full, backlog.age_us) == (False, 0)


def avoided_over_time(committed_at):
    """Two shards of two copies, each sent ten records a second, looked at for six seconds."""
    backlog, history = Backlog(Layout(shards=2, replicas=2), always=False), []
    copies = [SHARD._replace(number=number) for number in range(4)]
    for tenth in range(60):
        committed = {copy: committed_at(copy.number, tenth) for copy in copies}
        backlog.note(tenth / 10, 0, dict.fromkeys(copies, tenth), committed)
        history.append(set(backlog.avoided))
    return history


def test_a_copy_is_avoided_within_a_second_of_stopping_and_until_it_has_caught_up():
    def committed_at(copy, tenth):
        """Copy 3 stops at 1 s, and from 3 s on works at three times the pace."""
        return min(tenth - 2, max(8, 8 + 3 * (tenth - 30))) if copy == 3 else tenth - 2

    history = avoided_over_time(committed_at)
    assert history[:15] == [set()] * 15
    assert history[20:37] == [{3}] * 17
    assert history[41:] == [set()] * 19


def test_no_copy_is_avoided_while_kafka_takes_no_commits():
    assert avoided_over_time(lambda copy, tenth: min(tenth - copy, 10)) == [set()] * 60
