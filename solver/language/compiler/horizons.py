"""Assembles surveys: routines that also find how long what they compute stays true.

Each comparison that involves the clock is *pinned*: the horizon is cut to a time through which it
cannot change. Solving the comparison for the clock gives a first guess. Whether a guess holds is
decided by range arithmetic on the real expression, and one that does not is halved.
"""

from collections.abc import Iterable

from solver.language.checker.names import CLOCK, VARIABLES
from solver.language.checker.tree import COMPARISONS, NULL, ONE, ZERO, Node, walk
from solver.language.compiler.assembler import HALVINGS, Assembler
from solver.language.runtime.bytecode import Op, Variable
from solver.language.syntax.errors import Blocker

_MOST_INSTRUCTIONS = 20_000
_VARYING = CLOCK | {"relevance", "either"}
_INVERSES = {"add": "subtract", "subtract": "add", "multiply": "divide", "divide": "multiply"}


class Surveyor(Assembler):
    def computed(self, node: Node) -> None:
        if len(self.routine.code) > _MOST_INSTRUCTIONS:
            raise Blocker(node.at, "the trigger is too large to index")
        if node.op not in COMPARISONS or not any(side.flows & CLOCK for side in node.args):
            return
        # `x < y` and `x > y` need only one pin between them.
        pin = Node("pin", sorted(node.args, key=lambda side: side.digest))
        if pin not in self._known:
            self._known[pin] = self.pin(*node.args)

    def pin(self, *sides: Node) -> int:
        """Cut the horizon so that two values keep their order, or so that one has a known range.

        Returns the register that holds the top of the last one's range.
        """
        variable, guess = _solve(*sides) if len(sides) == 2 else (Variable.NOW, NULL)
        self.emit(Op.TRY, 0, self.value(guess), kind=variable)
        retry, before = self.here, self.routine.cost.total()
        ends = [end for side in sides for end in self.range(side)]
        self.emit(Op.PIN if len(sides) == 2 else Op.PIN_KNOWN, retry, *ends)
        # A horizon only shrinks, so retries do not multiply with the rows.
        self.routine.cost[0, 0] += HALVINGS * (self.routine.cost.total() - before)
        return ends[-1]

    def range(self, root: Node) -> tuple[int, int]:
        """The registers that hold the least and the most that a computed value can be."""
        ranges: dict[Node, tuple[int, int]] = {}
        for node in walk(root, lambda node: node.flows & _VARYING):
            if node.flows & _VARYING:
                ranges[node] = self._range(node, [ranges[arg] for arg in node.args])
            else:
                ranges[node] = (self.value(node),) * 2
        return ranges[root]

    def _range(self, node: Node, args: list[tuple[int, int]]) -> tuple[int, int]:
        if node.op == "column":  # relevance
            return self.value(ZERO), self.value(ONE)
        out = self.allocate(2)
        if node.op == "variable":
            self.emit(Op.AHEAD, out, kind=Variable[node.value.upper()])
            return self.value(node), out
        if node.op == "select":
            for end in (0, 1):
                self.emit(Op.SELECT, out + end, *(arg[end] for arg in args))
        else:
            self.emit(Op.RANGE, out, *args[0], *args[-1], kind=Op[node.op.upper()])
        return out, out + 1


def _solve(left: Node, right: Node) -> tuple[Variable, Node]:
    """A clock variable and its value where two sides meet. It is NULL if that is hard to say."""
    moving, target = (left, right) if left.flows & CLOCK else (right, left)
    while moving.op != "variable" and not target.flows & CLOCK:
        inner = [arg for arg in moving.args if arg.flows & CLOCK]
        if len(inner) != 1 or moving.op not in (*_INVERSES, "least", "greatest", "money"):
            break
        if moving.op in ("subtract", "divide") and inner[0] == moving.args[1]:
            target = Node(moving.op, (moving.args[0], target))
        elif moving.op in _INVERSES:
            other = moving.args[moving.args[0] == inner[0]]
            target = Node(_INVERSES[moving.op], (target, other))
        moving = inner[0]
    if moving.op != "variable" or target.flows & CLOCK:
        return Variable.NOW, NULL
    return Variable[moving.value.upper()], target


def forbid(root: Node, names: Iterable[str], problem: str) -> None:
    """Raise a blocker at the first place that reads one of these names, put into `problem`."""
    if found := root.reads.intersection(names):
        leaves = [node for node in walk(root) if not node.args and node.reads & found]
        leaf = min(leaves, key=lambda node: node.at)
        (name,) = leaf.reads
        spelling = "the query's context" if name == "context" else VARIABLES.get(name, name)
        raise Blocker(leaf.at, problem.format(spelling.replace("bids_", "Bids.")))


def check_subqueries(root: Node, moving: Iterable[str]) -> None:
    """A survey takes a subquery's value as fixed, so it must not read anything that is `moving`."""
    for node in walk(root, lambda node: node.op != "aggregate"):
        if node.op == "aggregate":
            forbid(node, moving, "a subquery reads {}, which changes from one auction to the next")
            for inner in walk(node):
                if inner.op == "aggregate" and inner.value[1] == "bids":
                    raise Blocker(inner.at, "a subquery reads the Bids table")
                if inner.op == "aggregate" and inner.flows & CLOCK:
                    hint = "use the clock outside the subquery"
                    raise Blocker(inner.at, "a subquery's value moves with the clock", hint)
