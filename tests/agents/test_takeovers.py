"""What pages see of a death, a restart or a cold start, in the fault simulator's time."""

import asyncio

import pytest

from agents.worker import cursor, role
from agents.worker.membership import Membership
from agents.worker.recovery import Home
from agents.worker.routing import starting
from ops.faults.broker import MemoryCluster
from ops.faults.steady import SteadyMarket

ALL = ("router", "shard", "solver")
ROUTER, SHARD, SOLVER = [(name,) for name in ALL]
# Shards, solvers and replicas, and the workers.
WITH_SPARES = {
    "two in each role": ((1, 1, 1), [ROUTER, SHARD, SOLVER] * 2),
    "one spare for two shards": ((2, 2, 1), [ALL] * 3),
    "a replica for a spare": ((1, 1, 2), [ALL] * 2),
}
WITHOUT_SPARES = {
    "two shards on two workers": ((2, 2, 1), [ALL, ALL]),
    "four copies on two workers": ((2, 1, 2), [ALL, ALL]),
}
DEPLOYMENTS = WITH_SPARES | WITHOUT_SPARES

pytestmark = pytest.mark.slow


def opened(deployment, seed=0):
    layout, workers = DEPLOYMENTS[deployment]
    market = SteadyMarket(seed, *layout)
    market.open(workers)
    return market


def settle(market):
    verdict = market.close()
    assert verdict.kept_the_promise, verdict
    assert verdict.charges
    return verdict


def speakers(market, name):
    roles = (r for process in market.processes.values() for r in process.worker.roles)
    cursors = (c for r in roles if r.name == name for c in r.cursors.values())
    return sorted((c.partition, c.owned) for c in cursors if c.speaking)


@pytest.mark.parametrize("deployment", WITH_SPARES)
@pytest.mark.parametrize("name", ALL)
def test_a_death_harms_pages_for_about_a_second_and_the_standby_becomes_the_owner(deployment, name):
    market = opened(deployment, seed=len(name))
    before = speakers(market, name)
    assert market.harm().pages == 0
    market.kill(market.owner(name))
    market.run(12)
    assert market.harm().seconds <= 1.1
    assert speakers(market, name) == before
    settle(market)


def test_a_standby_writes_nothing_while_the_owner_lives_busy_or_idle():
    market = opened("two in each role")
    market.asking = False
    market.run(5)
    market.asking = True
    market.run(2)
    assert all(owned for name in ALL for _, owned in speakers(market, name))
    assert settle(market).repeats == 0


def test_a_standby_gives_way_to_the_successor_once_that_has_loaded():
    market = opened("two in each role")
    market.kill(dead := market.owner("shard"))
    market.run(2)
    assert [owned for _, owned in speakers(market, "shard")] == [False]
    harm = market.harm()
    market.start(SHARD, dead.seat)
    market.run(5)
    assert [owned for _, owned in speakers(market, "shard")] == [True]
    assert market.harm() == harm
    settle(market)


@pytest.mark.parametrize("deployment", DEPLOYMENTS)
@pytest.mark.parametrize("same_seat", [True, False])
def test_a_rolling_restart_harms_no_page(deployment, same_seat):
    market = opened(deployment, seed=same_seat)
    for process in list(market.processes.values()):
        market.restart(process, same_seat)
    market.run(1)
    assert market.harm().pages == 0
    settle(market)


@pytest.mark.parametrize("phase", range(4))
def test_a_worker_that_stops_is_relieved_even_if_it_commits_in_step_with_its_heir(
    phase, monkeypatch
):
    async def slowly(self, cursors):
        await asyncio.sleep(0.04)
        return await commit(self, cursors)

    commit = Membership.commit
    monkeypatch.setattr(Membership, "commit", slowly)
    market = opened("two in each role")
    leaving = market.owner("shard")
    # Its commit always lands last, and so hides the other's.
    market.random.sample = lambda all, _: sorted(all, key=lambda process: process is leaving)
    market.run(phase * 0.05)
    leaving.drain()
    market.run_until(lambda: leaving.seat not in market.processes, seconds=5)
    assert market.harm().pages == 0


@pytest.mark.parametrize("deployment", DEPLOYMENTS)
@pytest.mark.parametrize("apart_s", [0, 0.6])
def test_workers_that_stop_together_wait_for_nobody_and_leave_nothing_to_replay(
    deployment, apart_s
):
    market = opened(deployment)
    market.asking = False
    market.run(1)
    for name in ALL:
        for process in list(market.processes.values()):
            if process.duties.roles[0] == name:
                process.drain()
                market.run(apart_s)
        market.run_until(lambda n=name: not market.broker.groups[n].shares, seconds=5)
    for name in ("shard", "solver"):
        for inbox, commit in market.broker.groups[name].commits.items():
            newest = Home(MemoryCluster(market.broker), name, inbox.number).store.survey()[0]
            assert newest.label >= commit.offset > 0


@pytest.mark.parametrize("deployment", DEPLOYMENTS)
def test_roles_that_start_together_on_a_backlog_give_no_empty_page(deployment):
    layout, workers = DEPLOYMENTS[deployment]
    market = SteadyMarket(0, *layout)
    market.run(5)
    for roles in sorted(workers):  # Routers come up first, and solvers last.
        market.start(roles)
        market.run(0.3)
    market.run(8)
    assert all(page["complete"] and page["winners"] for page in market.pages()[:100])
    assert settle(market).incomplete == 0


def test_a_backlog_does_not_wait_long_for_shards_that_nobody_has_started():
    market = SteadyMarket(0, 1, 1, 1)
    market.run(1)
    market.start(ROUTER)
    market.start(SOLVER)
    market.run_until(market.is_ready, seconds=5)
    market.run(starting.GRACE_S - 1)
    assert not market.pages()
    market.run(3)
    assert market.close().incomplete > 400


def test_without_a_standby_or_a_handover_the_same_runs_show_the_harm(monkeypatch):
    async def leave_at_once(self):
        pass

    monkeypatch.setattr(cursor, "SILENCE_S", 1000)
    monkeypatch.setattr(role.Role, "retire", leave_at_once)
    market = opened("two in each role")
    market.kill(market.owner("solver"))
    market.run(10)
    assert market.harm().seconds > 6
    settle(market)
    market = opened("two shards on two workers")
    market.restart(market.owner("shard"), same_seat=True)
    assert market.harm().seconds > 1.5
    settle(market)
