"""The parts of programs that have a faster form, recognised in the tree whatever their spelling."""

import math
from typing import NamedTuple

from solver.language.checker.tree import TRUE, ZERO, Node, Statement, Update, column, conjuncts


class Matched(NamedTuple):
    """An aggregate over the rows that have the formula being set and that the query matched."""

    function: str
    operand: Node
    cutoff: float
    others: list[Node]  # its further conditions


def cutoff_of(condition: Node, level: int) -> float | None:
    """The c of a condition that means `relevance > c`, where c is not negative."""
    relevance = column("relevance", level)
    if condition == Node("unequal", (relevance, ZERO)):
        return 0.0
    if condition.op not in ("less", "at_most") or condition.args[1] != relevance:
        return None
    if condition.args[0].op != "constant":
        return None
    cutoff: float = condition.args[0].value
    if condition.op == "at_most":
        cutoff = math.nextafter(cutoff, -math.inf)
    return cutoff if cutoff >= 0 else None


def beyond_matching(update: Update) -> list[Node] | None:
    """The other conditions of an UPDATE that has `relevance > 0`, or None if it lacks that."""
    conditions = conjuncts(update.condition)
    others = [condition for condition in conditions if cutoff_of(condition, 0) != 0]
    return others if len(others) < len(conditions) else None


def matched(node: Node) -> Matched | None:
    if node.op != "aggregate" or node.value[1:] != ("keywords", 1):
        return None
    same_formula = Node("equal", (column("formula", 1), column("bids_formula", 0)))
    conditions = {condition: cutoff_of(condition, 1) for condition in conjuncts(node.args[1])}
    cutoffs = [cutoff for cutoff in conditions.values() if cutoff is not None]
    if same_formula not in conditions or not cutoffs:
        return None
    others = [each for each in conditions if conditions[each] is None and each != same_formula]
    return Matched(node.value[0], node.args[0], max(cutoffs), others)


def coalesced_to_zero(node: Node) -> Node | None:
    """The x of `COALESCE(x, 0)`."""
    if node.op == "select" and node.args[:2] == (Node("is_null", node.args[2:]), ZERO):
        return node.args[2]
    return None


def fills_bids(statement: Statement) -> Matched | None:
    """The usual last statement: each formula is worth the SUM or MAX of its matched rows' bids."""
    if not isinstance(statement, Update) or statement.table != "bids":
        return None
    value = statement.assignments[0][1]
    found = matched(coalesced_to_zero(value) or value)
    if not found or found.others or statement.condition != TRUE:
        return None
    return found if found.function in ("sum", "max") and found.operand == column("bid", 1) else None
