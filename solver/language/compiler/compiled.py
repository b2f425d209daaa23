"""A checked program to its bytecode: its triggers, and the survey that lets a book index it.

How a program is indexed never changes what it bids. Whatever the two recognisers turn down is
PLAIN, and runs for every auction that it enters.
"""

import ctypes
from collections import Counter
from contextlib import suppress

from solver.language.checker.names import BUDGET, CLOCK, DAILY, PACE
from solver.language.checker.tree import (
    ZERO,
    Block,
    Node,
    Triggers,
    Update,
    expressions,
    statements,
    walk,
)
from solver.language.compiler import ceilings, compounding, monotone, stepping
from solver.language.compiler.assembler import Assembler, Routine
from solver.language.compiler.horizons import Surveyor
from solver.language.runtime.bytecode import MONOTONE, STEPPING, Program, Term, Trigger
from solver.language.runtime.lookahead import MOST_ROUNDS
from solver.language.syntax.errors import Blocker


class Compiled:
    """Bytecode, shared by all the programs that have these triggers."""

    def __init__(self, triggers: Triggers) -> None:
        self.triggers = triggers
        self.native = native = Program(survey=-1, rebid=-1, refill=-1)
        self.blocker: Blocker | None = None
        self._routines: list[Routine] = []
        totals: list[Node] = []
        for trigger, block in zip(Trigger, triggers.blocks, strict=True):
            assembler = Assembler(triggers.params, self._size(), totals)
            assembler.block(block)
            native.triggers[trigger] = self._add(assembler.finish()) if block else -1
        self._add_recount(totals)

        query = triggers.blocks[Trigger.QUERY]
        nodes = [
            node for block in triggers.blocks for root in expressions(block) for node in walk(root)
        ]
        reads = {name for root in expressions(query) for name in root.reads}
        self.context_names: set[str] = {node.value for node in nodes if node.op == "context"}
        native.wants_page = any(node.op == "slot_of" for node in nodes)
        variables = {node.value for node in nodes if node.op == "variable"}
        native.reads_pace, native.reads_paced_bid = bool(variables & PACE), "pacedbid" in variables
        native.minds_wins = bool(triggers.blocks[Trigger.WIN]) or "wins" in reads
        native.minds_hour, native.minds_day = "hour" in reads, bool(reads & DAILY)
        native.minds_budget = bool(reads & BUDGET)
        native.minds_price = "price" in reads
        native.writes_bid = monotone.writes_bid(query)
        try:
            self._index(query)
        except Blocker as blocker:
            self.blocker = blocker.with_traceback(None)
            with suppress(Blocker):
                self._index_compounding(query)
                self.blocker = None

        code = b"".join(bytes(each) for routine in self._routines for each in routine.code)
        self._code = ctypes.create_string_buffer(code)
        native.code.address, native.code.length = ctypes.addressof(self._code), self._size()
        self._cost = ctypes.create_string_buffer(b"".join(map(bytes, terms := self._terms())))
        native.cost.address, native.cost.length = ctypes.addressof(self._cost), len(terms)
        native.registers = max((routine.registers for routine in self._routines), default=0)
        for routine in self._routines:
            routine.code.clear()

    def steps(self, rows: int, formulas: int) -> int:
        """The most work that any one routine can do for an advertiser of this size."""
        return max((routine.steps(rows, formulas) for routine in self._routines), default=0)

    def _terms(self) -> list[Term]:
        cost: Counter[tuple[int, int]] = Counter()
        for routine in self._routines:
            cost += routine.cost
        if self.native.kind == STEPPING:  # a row is probed in several rounds
            survey = self._routines[-1].cost
            cost.update({(i, j): MOST_ROUNDS * n for (i, j), n in survey.items() if i})
        elif self.native.kind == MONOTONE and self.native.writes_bid:  # `rebid` is for one row
            cost.update({(i + 1, j): n for (i, j), n in self._routines[-1].cost.items()})
        return [Term(steps, *loops) for loops, steps in cost.items()]

    def _add_recount(self, totals: list[Node]) -> None:
        assembler = Assembler(self.triggers.params, self._size())
        assembler.count_row(totals)
        routine = assembler.finish()
        routine.work.clear()  # it only saves work
        routine.cost.clear()
        self.native.recount, self.native.totals = self._add(routine), len(totals)

    def _index(self, query: Block) -> None:
        # A program that fits both is monotone, unless it leaves bids alone: then it needs no runs.
        if len(query) == 1:
            with suppress(Blocker):
                return self._index_stepping(query)
        try:
            self._index_monotone(query)
        except Blocker as not_monotone:
            try:
                self._index_stepping(query)
            except Blocker:
                if not _builds_on_bid(query):
                    raise not_monotone from None
                raise

    def _index_stepping(self, query: Block) -> None:
        fill, native = stepping.recognise(query), self.native
        native.survey = self._add(stepping.Prober(self.triggers.params, self._size()).probe(query))
        native.kind, native.cutoff, native.adds = STEPPING, fill.cutoff, fill.function == "sum"

    def _index_monotone(self, query: Block) -> None:
        self._add_ceilings(monotone.recognise(query), None)

    def _index_compounding(self, query: Block) -> None:
        triggers = len(self._routines)
        self._add_ceilings(*compounding.recognise(query))
        for routine in self._routines[triggers:]:
            routine.work.clear()  # it would be accepted unindexed, so these must not refuse it

    def _add_ceilings(self, outcome: monotone.Outcome, fill: Block | None) -> None:
        native, params = self.native, self.triggers.params
        ceiling, rule = ceilings.share_out(outcome.value), ZERO if fill is None else outcome.bid
        surveyor = Surveyor(params, self._size())
        native.survey = self._add(ceilings.assemble(surveyor, ceiling.node, rule))
        if fill is not None:
            assembler = Assembler(params, self._size())
            assembler.block(fill)
            native.refill = self._add(assembler.finish())
        native.rebid = self._add(Assembler(params, self._size()).finish(outcome.bid))
        native.kind, native.cutoff = MONOTONE, ceiling.cutoff
        native.adds, native.one_formula = ceiling.adds, ceiling.one_formula
        native.drifts = bool(ceiling.node.flows & CLOCK)

    def _size(self) -> int:
        return sum(len(routine.code) for routine in self._routines)

    def _add(self, routine: Routine) -> int:
        self._routines.append(routine)
        return self._size() - len(routine.code)


def _builds_on_bid(query: Block) -> bool:
    """Whether the author meant the bid to step, and so which blocker is the one to tell of."""
    updates = [each for each in statements(query) if isinstance(each, Update)]
    values = [new for update in updates for name, new in update.assignments if name == "bid"]
    return any("bid" in value.reads for value in values)
