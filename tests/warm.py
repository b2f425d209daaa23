"""Importing this loads what every worker of `tests.forked` would."""

import agents.worker.inboxes
import agents.worker.learning
import agents.worker.process
import slotwise.cli.worker
import tests.forked
from solver.native import compile_all

__all__ = ["agents", "slotwise", "tests"]

compile_all()
