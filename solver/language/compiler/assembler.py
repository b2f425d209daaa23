"""Turns nodes and statements into instructions, and counts the work that they can cause.

A value is computed once within a statement, and before a loop if no row of the loop changes it.
Expressions have no effects, so only conditions that guard rows or statements ever jump.
"""

from collections import ChainMap, Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from solver.language.checker.names import MONEY_COLUMNS
from solver.language.checker.tree import TRUE, Block, If, Node, SetParam, Update, conjuncts, walk
from solver.language.compiler import idioms
from solver.language.runtime.bytecode import Aggregate, Column, Instruction, Op, Rows, Variable
from solver.language.runtime.steps import MOST_EXTRA_STEPS, PACE_STEPS
from solver.language.runtime.symbols import symbol
from solver.tables.advertiser import Row

HALVINGS = 62  # take any horizon down to a microsecond

_JUMPS = {"less": Op.UNLESS_LESS, "equal": Op.UNLESS_EQUAL}
_FORWARD = {Op.JUMP, Op.UNLESS, *_JUMPS.values()}
_UNSTEADY = {"param", "variable", "context", "slot_of", "aggregate"}


@dataclass
class Routine:
    code: list[Instruction] = field(default_factory=list)
    registers: int = 0
    # How many instructions lie within so many loops over Keywords, and so many over Bids.
    work: Counter[tuple[int, int]] = field(default_factory=Counter)
    # The same in steps, which follow time. Whether a program is accepted goes by `work` alone.
    cost: Counter[tuple[int, int]] = field(default_factory=Counter)

    def steps(self, rows: int, formulas: int) -> int:
        """The most instructions that one run can execute."""
        return sum(n * rows**i * formulas**j for (i, j), n in self.work.items())


def _most_steps(op: Op, kind: int) -> int:
    if op in (Op.VARIABLE, Op.AHEAD, Op.TRY) and kind >= Variable.BEHINDPACE:
        return PACE_STEPS * (HALVINGS if op == Op.TRY else 1)
    if op == Op.RANGE:  # at four corners
        return 4 * _most_steps(Op(kind), 0)
    return 1 + MOST_EXTRA_STEPS.get(op, 0)


class Assembler:
    """Writes one routine, which will stand at `origin` in its program's code."""

    def __init__(
        self, params: Sequence[str], origin: int, totals: list[Node] | None = None
    ) -> None:
        """To `totals` it adds the aggregates that an advertiser may keep up."""
        self.routine = Routine()
        self._totals = totals
        self._origin = origin
        self._params = {name: index for index, name in enumerate(params)}
        self._known: ChainMap[Node, int] = ChainMap()
        self._loops: Counter[str] = Counter()

    @property
    def here(self) -> int:
        return self._origin + len(self.routine.code)

    def emit(
        self, op: Op, out: int = 0, *args: int, kind: int = 0, number: float = 0
    ) -> Instruction:
        instruction = Instruction(op, kind, out, *args, number=number)
        self.routine.code.append(instruction)
        loops = self._loops["keywords"], self._loops["bids"]
        self.routine.work[loops] += 1
        self.routine.cost[loops] += _most_steps(op, kind)
        return instruction

    def allocate(self, count: int = 1) -> int:
        self.routine.registers += count
        return self.routine.registers - count

    def land(self, jumps: Sequence[Instruction]) -> None:
        for jump in jumps:
            jump.out = self.here

    def finish(self, result: Node | None = None) -> Routine:
        """End the routine, and send each jump that lands on a JUMP straight to where that goes."""
        self.emit(Op.RETURN, 0, self.value(result) if result else self.allocate())
        code = self.routine.code
        for jump in reversed(code):
            if jump.op in _FORWARD and code[jump.out - self._origin].op == Op.JUMP:
                jump.out = code[jump.out - self._origin].out
        return self.routine

    @contextmanager
    def aside(self) -> Iterator[None]:
        """Forget the values computed within, which a jump may skip or a write make stale."""
        self._known = self._known.new_child()
        yield
        self._known = self._known.parents

    @contextmanager
    def repeated(self, table: str) -> Iterator[None]:
        """Count the instructions within as running once for each row of a table."""
        self._loops[table] += 1
        yield
        self._loops[table] -= 1

    def value(self, root: Node) -> int:
        """The register that holds an expression's value."""
        for node in walk(root, lambda node: node.op != "aggregate" and node not in self._known):
            if node not in self._known:
                self._known[node] = self._compute(node)
                self.computed(node)
        return self._known[root]

    def computed(self, node: Node) -> None:
        """Called once a node's arguments are in registers, on every path that evaluates it."""

    def hoist(self, roots: Sequence[Node], level: int) -> None:
        """Compute the parts of these expressions that do not depend on the row at `level`."""
        for root in roots:
            for node in walk(root, lambda node: node.levels >> level):
                if not node.levels >> level:
                    self.value(node)

    def require(self, conditions: Sequence[Node]) -> list[Instruction]:
        """Go on if all the conditions are true. Returns the jumps that are taken otherwise."""
        jumps = []
        for condition in conditions:
            if condition.op in _JUMPS and condition not in self._known:
                sides = [self.value(side) for side in condition.args]
                self.computed(condition)
                jumps.append(self.emit(_JUMPS[condition.op], 0, *sides))
            else:
                jumps.append(self.emit(Op.UNLESS, 0, self.value(condition)))
        return jumps

    @contextmanager
    def loop(
        self, table: str, level: int, where: Node, uses: Sequence[Node], *total: int
    ) -> Iterator[None]:
        """Run the instructions within, which need `uses`, for each row that meets `where`."""
        cutoffs = {each: idioms.cutoff_of(each, level) for each in conjuncts(where)}
        conditions = [each for each, cutoff in cutoffs.items() if cutoff != 0]
        matched = any(cutoff is not None for cutoff in cutoffs.values())
        self.hoist([*conditions, *uses], level)
        opening = self.emit(Op.OPEN, 0, level, *total)
        top = self.here
        with self.aside(), self.repeated(table):
            skips = self.require(conditions)
            yield
            self.land([opening, *skips])
            self.emit(Op.NEXT, top, level, kind=Rows.MATCHED if matched else Rows[table.upper()])

    def block(self, block: Block) -> None:
        for statement in block:
            with self.aside():
                if isinstance(statement, If):
                    self._if(statement)
                elif isinstance(statement, SetParam):
                    self.emit(
                        Op.SET_PARAM, self._params[statement.name], self.value(statement.value)
                    )
                else:
                    self.update(statement)

    def update(self, update: Update) -> None:
        if fill := idioms.fills_bids(update):
            with self.repeated("keywords"):
                self.emit(Op.FILL_BIDS, kind=Aggregate[fill.function.upper()], number=fill.cutoff)
            return
        with self.loop(update.table, 0, update.condition, [new for _, new in update.assignments]):
            for name, new in update.assignments:
                self.emit(Op.STAGE, 0, self.value(new), kind=Column[name.upper()])
        self.emit(Op.COMMIT)

    def _if(self, statement: If) -> None:
        exits = []
        for index, (condition, body) in enumerate(statement.branches, 1):
            with self.aside():
                skips = self.require(conjuncts(condition))
            self.block(body)
            if index < len(statement.branches):
                exits.append(self.emit(Op.JUMP))
            self.land(skips)
        self.land(exits)

    def _compute(self, node: Node) -> int:
        if node.op == "aggregate":
            return self._aggregate(node)
        op, out, value = Op[node.op.upper()], self.allocate(), node.value
        if op == Op.CONSTANT:
            self.emit(op, out, number=value)
        elif op == Op.PARAM:
            self.emit(op, out, self._params[value[0]], kind=value[2], number=value[1])
        elif op == Op.VARIABLE:
            self.emit(op, out, kind=Variable[value.upper()])
        elif op == Op.CONTEXT:
            self.emit(op, out, number=symbol(value))
        elif op == Op.COLUMN and value[0] in MONEY_COLUMNS:
            self.emit(Op.AMOUNT, out, value[1], getattr(Row, f"{value[0]}_micros").offset // 8)
        elif op == Op.COLUMN and value[0] == "roi":
            self.emit(Op.ROI, out, value[1])
        elif op == Op.COLUMN:
            self.emit(op, out, value[1], kind=Column[value[0].upper()])
        else:
            args = [self._known[arg] for arg in node.args]
            self.emit(op, out, *(args * 2 if len(args) == 1 else args))
        return out

    def _aggregate(self, node: Node) -> int:
        (function, table, level), (operand, where) = node.value, node.args
        kind, out = Aggregate[function.upper()], self.allocate(3)
        total = self._total_of(node)
        is_own_column = operand.op == "column" and operand.value[1] == level
        if is_own_column and table == "keywords" and where == TRUE:
            with self.repeated(table):
                self.emit(Op.SCAN, out, Column[operand.value[0].upper()], total, kind=kind)
            return out
        self.emit(Op.RESET, out)
        with self.loop(table, level, where, [operand], total, out):
            self.emit(Op.TALLY, out, self.value(operand), kind=kind)
        self.emit(Op.TOTAL, out, kind=kind)
        return out

    def _total_of(self, aggregate: Node) -> int:
        """1 + its place in `totals`, or 0 if it goes by more than what each row brings along."""
        _, table, level = aggregate.value
        parts = {node.op for arg in aggregate.args for node in walk(arg)}
        is_steady = not (parts & _UNSTEADY or aggregate.reads & {"bid", "maxbid", "relevance"})
        if self._totals is None or (table, level, aggregate.levels) != ("keywords", 1, 0):
            return 0
        if is_steady and aggregate not in self._totals:
            self._totals.append(aggregate)
        return self._totals.index(aggregate) + 1 if is_steady else 0

    def count_row(self, totals: Sequence[Node]) -> None:
        for place, aggregate in enumerate(totals):
            (operand, where), kind = aggregate.args, Aggregate[aggregate.value[0].upper()]
            with self.aside():
                skips = self.require(conjuncts(where))
                self.emit(Op.COUNT_ROW, place, self.value(operand), kind=kind)
            self.land(skips)
