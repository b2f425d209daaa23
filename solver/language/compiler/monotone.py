"""Recognises monotone programs, whose bids do not depend on the auctions that came before.

The Query trigger is run on symbols. That gives two expressions in terms of one row: the bid that
the trigger leaves in it, and the value of its formula. The program is monotone if neither needs
the old bid. The name is the paper's: here a bid may fall as well as rise with the clock, because
`ceilings` bounds it over a stretch of time by range arithmetic.
"""

from typing import NamedTuple

from solver.language.checker.names import PER_QUERY
from solver.language.checker.tree import (
    NULL,
    ZERO,
    Block,
    If,
    Node,
    Update,
    column,
    join,
    rewrite,
    select,
    statements,
)
from solver.language.compiler import idioms
from solver.language.compiler.horizons import check_subqueries, forbid
from solver.language.compiler.stepping import bid_update
from solver.language.syntax.errors import Blocker

OLD_BID = column("bid", 0)


class Outcome(NamedTuple):
    """In `value`, an aggregate over matched rows is a "matched" node of one row's operand."""

    bid: Node
    value: Node


def writes_bid(trigger: Block) -> bool:
    updates = [each for each in statements(trigger) if isinstance(each, Update)]
    return any(name == "bid" for update in updates for name, _ in update.assignments)


def recognise(trigger: Block) -> Outcome:
    """What a monotone trigger does. Raises Blocker for any other trigger."""
    moving = PER_QUERY | {"bids_value"} | ({"bid"} if writes_bid(trigger) else set())
    outcome = run_on_symbols(trigger, Outcome(OLD_BID, ZERO), moving)
    if "bid" in moving:
        forbid(outcome.bid, PER_QUERY, "the bid depends on {}, which differs from query to query")
        if "bid" in outcome.bid.reads | outcome.value.reads:
            first = next(each for each in statements(trigger) if isinstance(each, Update))
            hint = "set the bid of every matched keyword, on every path, before reading it"
            raise Blocker(first.at, "a bid can be left over from an earlier auction", hint)
    return outcome


def run_on_symbols(block: Block, state: Outcome, moving: frozenset[str]) -> Outcome:
    for statement in block:
        if isinstance(statement, If):
            state = _choose(statement, state, moving)
        elif isinstance(statement, Update) and statement.table == "bids":
            where, new = (
                _of_one_row(each, state, moving)
                for each in (statement.condition, statement.assignments[0][1])
            )
            state = state._replace(value=select(where, _money(new), state.value))
        else:
            new, conditions = bid_update(statement)
            where, new = (
                _of_one_row(each, state, moving) for each in (join("and", conditions), new)
            )
            state = state._replace(bid=select(where, _money(new), state.bid))
    return state


def _choose(statement: If, before: Outcome, moving: frozenset[str]) -> Outcome:
    after = before
    for condition, body in reversed(statement.branches):
        check_subqueries(condition, moving)
        taken = run_on_symbols(body, before, moving)
        after = Outcome(*(select(condition, *pair) for pair in zip(taken, after, strict=True)))
    return after


def _money(node: Node) -> Node:
    return Node("money", [node], at=node.at)


def _of_one_row(root: Node, state: Outcome, moving: frozenset[str]) -> Node:
    """An expression of an UPDATE, in terms of the keyword at level 0 and the state so far."""

    def in_row(node: Node) -> Node | None:
        if node.op != "column":
            return None
        name, level = node.value
        if level > 1:
            return node
        if name in ("bid", "bids_value"):
            return state.bid if name == "bid" else state.value
        return column(name.removeprefix("bids_"), 0, node.at)

    def in_statement(node: Node) -> Node | None:
        if node.op != "aggregate":
            return in_row(node)
        found = idioms.matched(node)
        if not found:
            check_subqueries(node, moving)
            return rewrite(node, _same_formula)
        if found.function not in ("sum", "max", "min"):
            problem = f"{found.function.upper()} of the matched keywords has no bound by keyword"
            raise Blocker(node.at, problem, "use SUM, MAX or MIN")
        forbid(node, ["bids_value"], "a subquery reads {}")
        for part in (found.operand, *found.others):
            check_subqueries(part, moving)
        # Leaving out a condition that only a query can decide lets more rows count, never fewer.
        where = join("and", [each for each in found.others if not each.reads & PER_QUERY])
        operand = rewrite(select(where, found.operand, NULL), in_row)
        return Node("matched", [operand], (found.function, found.cutoff, node.digest), node.at)

    return rewrite(root, in_statement)


def _same_formula(node: Node) -> Node | None:
    return column("formula", 0, node.at) if node == column("bids_formula", 0) else None
