"""The seeded fault simulator, and proof that it notices faults in the worker and the agents."""

import itertools
import json
from collections import Counter

import pytest

from agents import marks, watermarks
from agents.worker import outbox, recovery, role
from agents.worker.journal import Journal
from ops.faults.auditor import BrokenPromise, audit
from ops.faults.simulation import Simulation, run_seed
from ops.faults.traffic import WINDOWS_US

FAULTS = [
    *(
        f"{fault} after a {step}"
        for fault in ("crash", "zombie")
        for step in ("read", "write", "commit", "chunk")
    ),
    *(f"{part} down past the window" for part in ("router", "shard", "solver")),
    *("lost write", "repeated write", "repeated item", "repeated output", "batch beyond a gap"),
    *("trim", "snapshot damaged", "logged: passing over a snapshot", "commit refused"),
    *("resharding", "resharding cut short", "zombie fenced", "clean stop"),
    *("logged: steering", "loss of the copy with the money"),
    *("incomplete allocation", "charge", "credit", "refund", "sale", "repeat_click", "return"),
]
SEEDS = range(100)


@pytest.mark.slow
def test_the_promise_holds_on_many_seeds():
    seen = sum(map(run_seed, SEEDS), Counter())
    assert [fault for fault in FAULTS if not seen[fault]] == []
    assert seen["complete allocation"] > seen["incomplete allocation"]


@pytest.fixture(scope="module")
def sound():
    simulation = Simulation(1)
    simulation.run()
    outputs = simulation.broker.outputs()
    audit(simulation.sent, outputs, WINDOWS_US)
    return simulation.sent, outputs


def test_a_seed_gives_the_same_run_every_time(sound):
    again = Simulation(1)
    again.run()
    assert again.broker.outputs() == sound[1]


def test_the_auditor_misses_no_record_that_is_lost_doubled_or_changed(sound):
    sent, outputs = sound
    kinds = Counter()
    copies = Counter(each.message.get("id") for each in sent if isinstance(each.message, dict))
    for value in set(outputs):
        record = json.loads(value)
        kinds[record.get("kind", record["type"])] += 1
        lost = [other for other in outputs if other != value]
        doubled = [*outputs, json.dumps(record | {"id": "another"}).encode()]
        changed = [*outputs, json.dumps(record | {"time": 0}).encode()]
        # An event at the end of a window may go either way, and so may an order or a return that
        # is sent twice. The loss of its reject, or of its outcome, can be innocent.
        cause = record.get("return_id") or record.get("order_id")
        is_unsure = record["type"] in ("reject", "outcome") and (not cause or copies[cause] > 1)
        for planted in [doubled, changed] if is_unsure else [lost, doubled, changed]:
            with pytest.raises(BrokenPromise):
                audit(sent, planted, WINDOWS_US)
    assert set(kinds) >= {"allocation", "charge", "credit", "reject", "win", "click", "purchase"}


def close_windows_by_the_wall_clock(monkeypatch):
    monkeypatch.setattr(watermarks.Watermarks, "passed_us", lambda self, topic: self.wall_us)


def commit_before_the_writes_are_acknowledged(monkeypatch):
    monkeypatch.setattr(outbox.Outbox, "then", lambda self, callback: callback())


def trim_what_no_snapshot_covers(monkeypatch):
    def trim(self, fallback):
        self.logs.trim(self.logs.offsets([self.inbox], "end"))

    monkeypatch.setattr(recovery.Home, "trim", trim)


def recover_without_the_replay(monkeypatch):
    def begin(self):
        self.skip_to(max(self.position, self.committed))

    monkeypatch.setattr(role.Cursor, "__post_init__", begin)


def work_on_after_a_resharding(monkeypatch):
    monkeypatch.setattr(Journal, "confirm", lambda self, layout, length: None)


def book_repeated_items(monkeypatch):
    def admit(self, batch):
        bookings = [item for item in batch.items if isinstance(item, marks.inbox.Billed)]
        batch = original(self, batch)
        if batch and bookings:
            batch.items = bookings
        return batch

    original = marks.Reader.admit
    monkeypatch.setattr(marks.Reader, "admit", admit)


def name_charges_by_when_they_are_written(monkeypatch):
    def keyed(self, topic, key, value):
        if b'"kind":"charge"' in value:
            stamped = json.loads(value)
            stamped["id"] += f"@{next(clock)}"
            value = json.dumps(stamped).encode()
        return original(self, topic, key, value)

    original, clock = outbox.Addresses._keyed, itertools.count()
    monkeypatch.setattr(outbox.Addresses, "_keyed", keyed)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("plant", "complaint"),
    [
        (close_windows_by_the_wall_clock, "lost charge"),
        (commit_before_the_writes_are_acknowledged, "BrokenPromise"),
        (trim_what_no_snapshot_covers, "cannot be restored"),
        (recover_without_the_replay, "BrokenPromise"),
        (work_on_after_a_resharding, "BrokenPromise"),
        (book_repeated_items, "pays"),
        (name_charges_by_when_they_are_written, "double"),
    ],
)
def test_a_planted_fault_fails_a_seed_and_names_it(monkeypatch, plant, complaint):
    plant(monkeypatch)
    for seed in SEEDS:
        try:
            run_seed(seed)
        except AssertionError as error:
            assert str(error).startswith(f"seed {seed}: ")
            if complaint in str(error):
                return
    pytest.fail(f"no seed complained of {complaint!r}")
