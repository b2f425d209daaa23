"""A checked program, with names resolved and spelling gone.

Two nodes are equal when they compute the same thing the same way, wherever they were written:
operands that commute are sorted, `>` is a swapped `<`, and BETWEEN, IN, CASE, COALESCE and ABS are
made of simpler operations. Expressions can be thousands of nodes deep, so nothing recurses on them.

A *level* says whose row a column is read from: 0 is the row being updated, 1 is a subquery's, and
each nested subquery adds one.
"""

import hashlib
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from solver.language.syntax.errors import START, Position

COMPARISONS = frozenset({"less", "at_most", "equal", "unequal", "is_null"})
_COMMUTATIVE = frozenset({"add", "multiply", "least", "greatest", "equal", "unequal"})
_NOTHING: frozenset[str] = frozenset()


class Node:
    """One operation. What `value` holds depends on `op`:

    constant: the number
    variable, context: the name
    param: (name, default, whether a number is wanted)
    column: (name, level)
    aggregate: (function, table, level), with args (operand, condition)
    """

    __slots__ = ("args", "at", "digest", "flows", "levels", "op", "reads", "value")

    def __init__(
        self, op: str, args: Iterable["Node"] = (), value: Any = None, at: Position = START
    ) -> None:
        self.op, self.value, self.at = op, value, at
        self.args: tuple[Node, ...] = tuple(
            sorted(args, key=lambda arg: arg.digest) if op in _COMMUTATIVE else args
        )
        content = repr((op, value)).encode() + b"".join(arg.digest for arg in self.args)
        self.digest: bytes = hashlib.blake2b(content, digest_size=16).digest()

        # The variables and columns that it reads; those that reach its value as a quantity, not
        # just through a comparison; and one bit for each level whose row it depends on.
        reads = flows = _own_names(op, value)
        levels = 1 << value[1] if op == "column" else 0
        for arg in self.args:
            reads, flows, levels = reads | arg.reads, flows | arg.flows, levels | arg.levels
        self.reads: frozenset[str] = reads or _NOTHING
        self.flows: frozenset[str] = _NOTHING if op in COMPARISONS else flows or _NOTHING
        self.levels: int = levels & ~(1 << value[2]) if op == "aggregate" else levels

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Node) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def with_args(self, args: Iterable["Node"]) -> "Node":
        return Node(self.op, args, self.value, self.at)


def _own_names(op: str, value: Any) -> frozenset[str]:
    if op in ("context", "either"):
        return frozenset([op])
    if op in ("variable", "column"):
        return frozenset([value if op == "variable" else value[0]])
    return _NOTHING


@dataclass(frozen=True)
class Update:
    table: str
    assignments: tuple[tuple[str, Node], ...]
    condition: Node
    at: Position = field(compare=False)


@dataclass(frozen=True)
class SetParam:
    name: str
    value: Node
    at: Position = field(compare=False)


@dataclass(frozen=True)
class If:
    """ELSE is a last branch whose condition is TRUE."""

    branches: tuple[tuple[Node, "Block"], ...]
    at: Position = field(compare=False)


Statement = Update | SetParam | If
Block = tuple[Statement, ...]


@dataclass(frozen=True)
class Triggers:
    """A whole program. Programs that differ only in spelling have equal `Triggers`."""

    blocks: tuple[Block, ...]  # by `Trigger`
    params: tuple[str, ...]  # those that it uses, sorted and in lower case


def constant(number: float) -> Node:
    return Node("constant", value=number + 0.0)  # adding 0.0 turns -0.0 into 0.0


NULL, ZERO, ONE = constant(math.nan), constant(0), constant(1)
FALSE, TRUE = ZERO, ONE


def column(name: str, level: int, at: Position = START) -> Node:
    return Node("column", value=(name, level), at=at)


def select(condition: Node, then: Node, otherwise: Node) -> Node:
    if condition == TRUE or then == otherwise:
        return then
    return Node("select", (condition, then, otherwise), at=condition.at)


def join(op: str, conditions: Iterable[Node]) -> Node:
    """The "and" or "or" of conditions, in an order that does not depend on how they were listed."""
    parts = {part for condition in conditions for part in _split(op, condition)}
    first, *rest = _in_order(parts) or [TRUE]
    for part in rest:
        first = Node(op, (first, part), at=first.at)
    return first


def conjuncts(condition: Node) -> list[Node]:
    """The conditions that must all be true for this one to be."""
    return _in_order(set(_split("and", condition)) - {TRUE})


def _split(op: str, condition: Node) -> Iterator[Node]:
    return (node for node in walk(condition, lambda node: node.op == op) if node.op != op)


def _in_order(conditions: Iterable[Node]) -> list[Node]:
    # A test of the bid goes last: each one that a probe executes shortens a run of steps.
    return sorted(conditions, key=lambda node: ("bid" in node.reads, node.digest))


def walk(root: Node, enter: Callable[[Node], object] = lambda node: True) -> Iterator[Node]:
    """Each distinct node, after its arguments. Those of a node are skipped unless `enter` holds."""
    seen = set()
    waiting = [(root, False)]
    while waiting:
        node, ready = waiting.pop()
        if ready:
            yield node
        elif node not in seen:
            seen.add(node)
            waiting.append((node, True))
            if enter(node):
                waiting += [(arg, False) for arg in reversed(node.args)]


def rewrite(root: Node, replacement: Callable[[Node], Node | None]) -> Node:
    """`root` with each outermost node that has a replacement replaced."""
    done: dict[Node, Node] = {}

    def is_kept(node: Node) -> bool:
        if (new := replacement(node)) is not None:
            done[node] = new
        return new is None

    for node in walk(root, is_kept):
        if node not in done:
            done[node] = node.with_args([done[arg] for arg in node.args]) if node.args else node
    return done[root]


def statements(block: Block) -> Iterator[Statement]:
    """Every statement of a block, those inside IFs too."""
    for statement in block:
        yield statement
        if isinstance(statement, If):
            for _, body in statement.branches:
                yield from statements(body)


def expressions(block: Block) -> Iterator[Node]:
    for statement in statements(block):
        if isinstance(statement, If):
            yield from (condition for condition, _ in statement.branches)
        elif isinstance(statement, Update):
            yield from (value for _, value in statement.assignments)
            yield statement.condition
        else:
            yield statement.value
