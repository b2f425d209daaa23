"""Recognises stepping programs, whose bids go up or down by a fixed amount in each auction.

The Query trigger is IFs and updates of the matched rows' bids, then the usual filling of Bids. A
new bid is the old one plus or minus something fixed, or something fixed, or a choice among those.
*Fixed* is whatever only a win, an update or the calendar changes. The clock may be compared.

The survey is a *probe*. It runs the trigger on each row as if that row were matched, and notes how
far the bid could move before any comparison came out otherwise. That gives the number of steps.
"""

from solver.language.checker.names import CLOCK, PER_QUERY
from solver.language.checker.tree import (
    COMPARISONS,
    FALSE,
    TRUE,
    Block,
    If,
    Node,
    SetParam,
    Statement,
    Update,
    select,
    statements,
    walk,
)
from solver.language.compiler import idioms
from solver.language.compiler.assembler import Routine
from solver.language.compiler.horizons import Surveyor, check_subqueries, forbid
from solver.language.runtime.bytecode import Op
from solver.language.syntax.errors import Blocker

_SHIFTS = ("add", "subtract")
_CLAMPS = ("least", "greatest")
# With more, rounding errors could outgrow the margin that `lookahead` allows for them.
_MOST_SHIFTS = 16
FILL_HINT = (
    "end with UPDATE Bids SET value = (SELECT MAX(K.bid) FROM Keywords K "
    "WHERE K.formula = Bids.formula AND K.relevance > 0)"
)


def recognise(trigger: Block) -> idioms.Matched:
    """How a stepping trigger fills Bids. Raises Blocker for any other trigger."""
    *steps, last = trigger
    fill = idioms.fills_bids(last)
    for statement in statements(tuple(steps) if fill else trigger):
        if isinstance(statement, Update) and statement.table == "bids":
            problem = "bids that step must go into Bids unchanged, in the last statement"
            raise Blocker(statement.at, problem, FILL_HINT)
        if isinstance(statement, If):
            for condition, _ in statement.branches:
                _check_expression(condition)
        else:
            value, conditions = bid_update(statement)
            for expression in (value, *conditions):
                _check_expression(expression)
            forbid(value, value.flows & CLOCK, "the size of a step depends on {}")
    if not fill:
        raise Blocker(last.at, "the trigger does not end by filling Bids", FILL_HINT)
    return fill


def bid_update(statement: Statement) -> tuple[Node, list[Node]]:
    """The new bid and the further conditions of an update of the matched rows' bids."""
    if isinstance(statement, SetParam):
        hint = "set params in a Win, Click or Purchase trigger"
        raise Blocker(statement.at, "a param changes in every auction", hint)
    assert isinstance(statement, Update)
    if [name for name, _ in statement.assignments] != ["bid"]:
        hint = "set it in a Win, Click or Purchase trigger"
        raise Blocker(statement.at, "maxbid changes in every auction", hint)
    conditions = idioms.beyond_matching(statement)
    if conditions is None:
        problem = "the update is not of exactly the keywords that the query matched"
        raise Blocker(statement.at, problem, "put relevance > 0 in its WHERE")
    return statement.assignments[0][1], conditions


def _check_expression(root: Node) -> None:
    forbid(root, PER_QUERY, "the bid depends on {}, which differs from one query to the next")
    check_subqueries(root, ["bid"])
    shifts = 0
    for node in walk(root, lambda node: "bid" in node.reads):
        moving = [arg for arg in node.args if "bid" in arg.flows]
        if not moving or node.op in ("select", "is_null"):
            continue
        shifts += node.op in _SHIFTS
        is_step = node.op in (*_SHIFTS, *_CLAMPS, *COMPARISONS) and len(moving) == 1
        if not is_step or (node.op == "subtract" and moving[0] != node.args[0]):
            hint = "add or take a fixed step, or cap the result, as in LEAST(bid * 1.01, maxbid)"
            raise Blocker(node.at, "the bid does not change by a fixed step", hint)
        if any(arg.flows & CLOCK for arg in node.args):
            raise Blocker(node.at, "the bid is combined with a value that moves with the clock")
        if shifts > _MOST_SHIFTS:
            raise Blocker(node.at, f"the bid goes through more than {_MOST_SHIFTS} additions")


class Prober(Surveyor):
    def probe(self, trigger: Block) -> Routine:
        steps = trigger[:-1]
        self.hoist(_needed(steps), 0)
        empty = self.emit(Op.BEGIN_PROBE)
        top = self.here
        with self.repeated("keywords"):
            self.block(steps)
            self.emit(Op.END_PROBE, top)
        self.land([empty])
        return self.finish()

    def update(self, update: Update) -> None:
        value, conditions = bid_update(update)
        skips = self.require(conditions)
        self.emit(Op.MOVE, 0, self.value(value), self.value(_follows_bid(value)))
        self.land(skips)

    def computed(self, node: Node) -> None:
        super().computed(node)
        if node.op in _SHIFTS and "bid" in node.flows:
            self.emit(Op.SHIFT, 0, self.value(node))
        elif node.op != "is_null" and node.op in (*COMPARISONS, *_CLAMPS):
            moving, fixed = _moving_first(node)
            if "bid" in moving.flows:
                self.emit(Op.SLACK, 0, self.value(moving), self.value(fixed))


def _needed(steps: Block) -> list[Node]:
    """What the probe evaluates, so that the parts common to all rows can be computed once."""
    needed = []
    for statement in statements(steps):
        if isinstance(statement, If):
            needed += [condition for condition, _ in statement.branches]
        else:
            value, conditions = bid_update(statement)
            needed += [value, *conditions]
    return needed


def _moving_first(node: Node) -> tuple[Node, Node]:
    first, second = node.args
    return (second, first) if "bid" in second.flows else (first, second)


def _follows_bid(value: Node) -> Node:
    """The condition under which a new bid would have been higher if the old one had been."""
    follows: dict[Node, Node] = {}
    for node in walk(value, lambda node: "bid" in node.flows):
        if "bid" not in node.flows or node.op == "column":
            follows[node] = TRUE if "bid" in node.flows else FALSE
        elif node.op == "select":
            follows[node] = select(node.args[0], follows[node.args[1]], follows[node.args[2]])
        else:
            moving, fixed = _moving_first(node)
            follows[node] = follows[moving]
            if node.op in _CLAMPS:
                free = Node("less", (moving, fixed) if node.op == "least" else (fixed, moving))
                follows[node] = select(free, follows[moving], FALSE)
    return follows[value]
