"""Shares a bound on a monotone program's Bids value out among the keywords, which books sort by.

The value is a function of an aggregate over the matched rows. A row's ceiling is that function of
the row alone. For MAX and MIN one of the rows then gives the value exactly. For SUM the ceilings
add up to at least the value, provided that the function only scales and caps.
"""

from enum import IntEnum
from typing import NamedTuple

from solver.language.checker.names import CLOCK, MONEY_COLUMNS, PER_QUERY
from solver.language.checker.tree import NULL, TRUE, ZERO, Node, constant, rewrite, walk
from solver.language.compiler import idioms
from solver.language.compiler.assembler import Routine
from solver.language.compiler.horizons import Surveyor, forbid
from solver.language.runtime.bytecode import Op
from solver.language.syntax.errors import Blocker

_NULL_IF_ANY_IS = frozenset(
    {
        "add",
        "subtract",
        "multiply",
        "divide",
        "remainder",
        "least",
        "greatest",
        "round",
        "exp",
        "ln",
    }
)


class Ceiling(NamedTuple):
    """The flags are those of `bytecode.Program`."""

    node: Node
    cutoff: float
    adds: bool
    one_formula: bool


class _Sum(IntEnum):
    """What has been done to a SUM."""

    WHOLE = 1  # nothing, and its terms are whole micros
    SCALED = 2
    CAPPED = 3  # or rounded: scaling it now could scale the error


def share_out(value: Node) -> Ceiling:
    _check_one_aggregate(value)
    summed = _follow_sums(value)
    node = _assuming(value, matched=True)
    if summed and summed != _Sum.WHOLE:
        # Each row's ceiling is rounded by itself, so each needs room for the error.
        node = Node("add", (Node("multiply", (node, constant(1 + 1e-9))), constant(1e-6)))
    one_formula = _when_unmatched(value) is None
    if one_formula:
        node = Node("greatest", (node, _assuming(value, matched=False)))
    forbid(node, {"slots", "context"}, "the value is computed from {}, which has no known bound")
    cutoffs = [each.value[1] for each in walk(value) if each.op == "matched"]
    return Ceiling(node, 0 if one_formula else min(cutoffs, default=0), bool(summed), one_formula)


def assemble(surveyor: Surveyor, ceiling: Node, rule: Node = ZERO) -> Routine:
    """The horizon also ends before the clock can change what `rule` does to a bid."""

    def bound() -> int:
        surveyor.value(ceiling)
        return surveyor.pin(ceiling) if ceiling.flows & CLOCK else surveyor.range(ceiling)[1]

    timed = [rule] if rule.reads & CLOCK else []
    shared = None if ceiling.levels else bound()
    with surveyor.loop("keywords", 0, TRUE, [ceiling, *timed]):
        for node in timed:
            surveyor.value(node)
        surveyor.emit(Op.CEILING, 0, bound() if shared is None else shared)
    return surveyor.finish()


def _assuming(value: Node, matched: bool) -> Node:
    """The value if this row alone is matched, or none is, and a query may decide anything."""
    value = rewrite(
        value, lambda node: (node.args[0] if matched else NULL) if node.op == "matched" else None
    )
    opened: dict[Node, Node] = {}
    for node in walk(value, lambda node: node.reads & PER_QUERY):
        if not (node.args and node.reads & PER_QUERY):
            opened[node] = node
        elif node.op == "select" and node.args[0].reads & PER_QUERY:
            opened[node] = Node("either", [opened[arg] for arg in node.args[1:]], at=node.at)
        else:
            opened[node] = node.with_args([opened[arg] for arg in node.args])
    return opened[value]


def _outside_aggregates(node: Node) -> bool:
    return node.op not in ("matched", "aggregate")


def _check_one_aggregate(value: Node) -> None:
    """Different aggregates may each peak on a different row, so no path may combine two."""
    source: dict[Node, Node | None] = {}
    for node in walk(value, _outside_aggregates):
        found = {source[arg] for arg in node.args} - {None} if _outside_aggregates(node) else set()
        is_choice = node.op == "select" and source[node.args[0]] is None
        if len(found) > 1 and not is_choice:
            problem = "the value combines two subqueries of the matched keywords"
            raise Blocker(node.at, problem, "do the arithmetic inside one subquery")
        source[node] = node if node.op == "matched" or len(found) > 1 else next(iter(found), None)


def _follow_sums(value: Node) -> _Sum | None:
    sums: dict[Node, _Sum] = {}
    whole = {ZERO, NULL}
    for node in walk(value):
        is_money = node.op == "money" or (node.op == "column" and node.value[0] in MONEY_COLUMNS)
        if is_money or (node.op == "select" and whole.issuperset(node.args[1:])):
            whole.add(node)
        if node.op == "matched" and node.value[0] == "sum":
            sums[node] = _Sum.WHOLE if node.args[0] in whole else _Sum.SCALED
        elif node.op != "is_null" and not sums.keys().isdisjoint(node.args):
            sums[node] = _after(node, sums, whole)
        elif node.op == "is_null" and node.args[0] in sums:
            sums[node] = _Sum.CAPPED
    return sums.get(value)


def _after(node: Node, sums: dict[Node, _Sum], whole: set[Node]) -> _Sum:
    """What has been done to a sum once this operation has."""
    if inner := idioms.coalesced_to_zero(node):
        return sums[inner]
    if node.op == "select" and node.args[0] not in sums:
        others = [_Sum.WHOLE if arg in whole else _Sum.SCALED for arg in node.args[1:]]
        return max(sums.get(arg, other) for arg, other in zip(node.args[1:], others, strict=True))
    (first, *more) = [arg for arg in node.args if arg in sums]
    if node.op == "money":
        return _Sum.WHOLE if sums[first] == _Sum.WHOLE else _Sum.CAPPED
    if node.op == "least" and not more:
        return _Sum.CAPPED
    scales = node.op == "multiply" or (node.op == "divide" and first == node.args[0])
    if scales and not more and sums[first] != _Sum.CAPPED:
        return _Sum.SCALED
    hint = "scale or cap the SUM, or use MAX, which allows any arithmetic"
    raise Blocker(node.at, "this use of a SUM has no bound by keyword", hint)


def _when_unmatched(value: Node) -> Node | None:
    """For a formula with no matched row: NULL, ZERO (which may be NULL), or None if unsure."""
    known: dict[Node, Node | None] = {}
    for node in walk(value, _outside_aggregates):
        args = [known[arg] for arg in node.args] if _outside_aggregates(node) else []
        result = node if node in (NULL, ZERO) else None
        if node.op == "matched" or (node.op in _NULL_IF_ANY_IS and NULL in args):
            result = NULL
        elif node.op == "select":
            test = node.args[0]
            taken = args[1:2] if test.op == "is_null" and known[test.args[0]] == NULL else args[1:]
            result = None if None in taken else ZERO if ZERO in taken else NULL
        elif (node.op in ("money", "divide") and args[0]) or (node.op == "multiply" and any(args)):
            result = ZERO
        elif node.op == "money" and node.args[0].op == "least":
            result = ZERO if any(known[arg] for arg in node.args[0].args) else None
        known[node] = result
    return known[value]
