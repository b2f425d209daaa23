"""Recognises compounding programs, such as `bid = LEAST(bid * 1.01, maxbid)`.

The Query trigger first gives each matched row a new bid, worked out from its old one and fixed
values, and then fills Bids as a monotone program may. The bids are caught up only when they are
read, by applying that rule once for each auction missed, or until it changes nothing. That is safe
if the rule has a *cap*: a value that no number of auctions can take the bid past. The program is
then indexed as a monotone one whose bid is anywhere from 0 to its cap.
"""

from functools import reduce
from typing import NamedTuple

from solver.inputs.limits import MAX_AMOUNT_MICROS, MICROS
from solver.language.checker.names import CLOCK, PER_QUERY
from solver.language.checker.tree import (
    COMPARISONS,
    ONE,
    ZERO,
    Block,
    Node,
    Statement,
    Update,
    column,
    constant,
    join,
    select,
    statements,
    walk,
)
from solver.language.compiler.horizons import forbid
from solver.language.compiler.monotone import OLD_BID, Outcome, run_on_symbols
from solver.language.syntax.errors import Blocker

_MOVING = PER_QUERY | {"bids_value", "bid"}
_UNCAPPED = constant(MAX_AMOUNT_MICROS / MICROS)


class Compounding(NamedTuple):
    outcome: Outcome  # its `bid` is the rule, and its `value` allows for any bid up to the cap
    fill: Block  # the statements that fill Bids


def recognise(trigger: Block) -> Compounding:
    """Raises Blocker for any other trigger."""
    tables = [_tables(statement) for statement in trigger]
    split = next((at for at, written in enumerate(tables) if "bids" in written), len(trigger))
    if any("keywords" in written for written in tables[split:]):
        raise Blocker(trigger[split].at, "Bids is filled before the bids are final")
    rule = run_on_symbols(trigger[:split], Outcome(OLD_BID, ZERO), _MOVING).bid
    forbid(rule, PER_QUERY | (rule.flows & CLOCK), "the bid depends on {}")
    for node in walk(rule):
        is_timed = node.op in COMPARISONS and any(side.flows & CLOCK for side in node.args)
        if is_timed and "bid" in node.reads:
            raise Blocker(node.at, "the bid is compared with the clock")
    # Ceilings take `relevance` for anything from 0 to 1, at each place where it stands.
    any_bid = Node("multiply", (_cap(rule), column("relevance", 0)))
    fill = tuple(map(_of_matched_rows, trigger[split:]))
    value = run_on_symbols(fill, Outcome(any_bid, ZERO), _MOVING).value
    return Compounding(Outcome(rule, value), trigger[split:])


def _tables(statement: Statement) -> set[str]:
    return {each.table for each in statements((statement,)) if isinstance(each, Update)}


def _of_matched_rows(statement: Statement) -> Statement:
    """In `SET value = MAX(x * relevance)` a row that is not matched gives 0, as no row does."""
    if not isinstance(statement, Update):
        return statement
    [(name, value)], relevance = statement.assignments, column("relevance", 1)
    if value.op != "aggregate" or value.value not in (
        ("max", "keywords", 1),
        ("sum", "keywords", 1),
    ):
        return statement
    operand, where = value.args
    if operand.op != "multiply" or relevance not in operand.args:
        return statement
    value = value.with_args([operand, join("and", [where, Node("less", (ZERO, relevance))])])
    return Update(statement.table, ((name, value),), statement.condition, statement.at)


def _cap(rule: Node) -> Node:
    """Each part is at most the highest of its fixed caps, the old bid and 0, or else has None."""
    caps: dict[Node, list[Node] | None] = {}
    for node in walk(rule, lambda node: "bid" in node.reads):
        if "bid" in node.reads:
            caps[node] = _caps_of(node, [caps[arg] for arg in node.args])
        else:
            caps[node] = [Node("money", [node])]
    if (found := caps[rule]) is None:
        raise Blocker(rule.at, "the bid has no cap")
    return reduce(lambda a, b: Node("greatest", (a, b)), found, OLD_BID)


def _caps_of(node: Node, of_args: list[list[Node] | None]) -> list[Node] | None:
    fixed = [at for at, arg in enumerate(node.args) if "bid" not in arg.reads]
    if node.op == "least":
        bounded = [caps for caps in of_args if caps is not None]
        return of_args[fixed[0]] if fixed else next(iter(bounded), None)
    if node.op in ("column", "money", "greatest", "select"):
        parts = of_args[node.op == "select" :]
        return None if None in parts else list({c: 0 for caps in parts for c in caps or ()})
    if not fixed or (caps := of_args[1 - fixed[0]]) is None:
        return None
    other = node.args[fixed[0]]
    is_known = other.op == "constant"
    if node.op == "multiply" and not (is_known and not 0 <= other.value <= 1):
        raises = join("or", [Node("less", (other, ZERO)), Node("less", (ONE, other))])
    elif node.op == "subtract" and fixed == [1] and not (is_known and other.value < 0):
        raises = Node("less", (other, ZERO))
    else:
        return None
    return caps if is_known else [*caps, select(raises, _UNCAPPED, ZERO)]
