"""Checks an expression's names and types, and builds its node.

Each rule of the grammar has a function here. Numbers, text and conditions do not mix. A value
whose type is known only at run time is NULL where a number is needed and it is text.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

from lark import Token, Tree

from solver.auction.formulas.truth import canonical
from solver.inputs.messages import Refusal
from solver.language.checker import names
from solver.language.checker.names import Type
from solver.language.checker.scope import Scope, Typed
from solver.language.checker.tree import (
    FALSE,
    NULL,
    ONE,
    TRUE,
    ZERO,
    Node,
    column,
    constant,
    join,
    select,
)
from solver.language.runtime.symbols import symbol
from solver.language.syntax.errors import Mistake, Position, quote, suggest
from solver.language.syntax.parser import MAX_PROGRAM_CHARACTERS, Syntax, position
from solver.words.spelling import bare_words, identity, normalize

_ARITHMETIC = {"+": "add", "-": "subtract", "*": "multiply", "/": "divide", "%": "remainder"}
_OPPOSITES = {"less": "at_most", "at_most": "less", "equal": "unequal", "unequal": "equal"}
_HINTS = {
    (Type.CONDITION, Type.NUMBER): "compare it with something, such as > 0",
    (Type.NUMBER, Type.CONDITION): "write CASE WHEN ... THEN 1 ELSE 0 END",
    (Type.NUMBER, Type.TEXT): "text can only be compared, with =, <> or IN",
    (Type.TEXT, Type.NUMBER): "text goes in single quotes",
}


def check(scope: Scope, syntax: Syntax) -> Typed:
    if next(scope.checked) > MAX_PROGRAM_CHARACTERS:
        hint = "each aggregate in a subquery repeats its WHERE, so use fewer"
        raise Mistake(position(syntax), "the program is too large once it is written out", hint)
    return _RULES[syntax.data](scope, position(syntax), *syntax.children)


def number(scope: Scope, syntax: Syntax) -> Node:
    return _as_number(check(scope, syntax), position(syntax))


def condition(scope: Scope, syntax: Syntax | None) -> Node:
    if syntax is None:
        return TRUE
    found = check(scope, syntax)
    agree(Type.CONDITION, found.type, position(syntax))
    return found.node


def agree(wanted: Type, found: Type, at: Position) -> Type:
    """The type that values of both types have."""
    for wide, narrow in (wanted, found), (found, wanted):
        if wide in (narrow, Type.NULL) or (
            wide == Type.VALUE and narrow in (Type.NUMBER, Type.TEXT)
        ):
            return narrow
    hint = _HINTS.get((wanted, found), "")
    raise Mistake(at, f"expected {wanted.value}, got {found.value}", hint)


def _as_number(found: Typed, at: Position) -> Node:
    agree(Type.NUMBER, found.type, at)
    if found.node.op == "param":
        return Node("param", value=(*found.node.value[:2], True), at=at)
    return Node("numeric", [found.node], at=at) if found.loose else found.node


def _string(scope: Scope, at: Position, token: Token) -> Typed:
    text = token[1:-1].replace("''", "'")
    return Typed(constant(symbol(text)), Type.TEXT, literal=text)


def _sign(scope: Scope, at: Position, sign: Token, operand: Syntax) -> Typed:
    node = number(scope, operand)
    return Typed(_minus(node) if sign == "-" else node, Type.NUMBER)


def _minus(node: Node) -> Node:
    if node.op == "constant":
        return constant(-node.value)
    return Node("subtract", (ZERO, node), at=node.at)


def _arithmetic(scope: Scope, at: Position, first: Syntax, *rest: Any) -> Typed:
    node = number(scope, first)
    for sign, operand in zip(rest[::2], rest[1::2], strict=True):
        node = Node(_ARITHMETIC[sign], (node, number(scope, operand)), at=position(sign))
    return Typed(node, Type.NUMBER)


def _test(node: Node, negated: object = False) -> Typed:
    if negated and node.op in _OPPOSITES:
        node = Node(_OPPOSITES[node.op], reversed(node.args), at=node.at)
    elif negated:
        node = node.args[0] if node.op == "not" else Node("not", [node], at=node.at)
    return Typed(node, Type.CONDITION)


def _compare(scope: Scope, at: Position, left: Syntax, sign: Token, right: Syntax) -> Typed:
    if sign in ("=", "<>", "!="):
        return _test(_equal(check(scope, left), check(scope, right), position(right)), sign != "=")
    sides = number(scope, left), number(scope, right)
    op = "at_most" if "=" in sign else "less"
    return _test(Node(op, reversed(sides) if ">" in sign else sides, at=at))


def _equal(left: Typed, right: Typed, at: Position) -> Node:
    agree(left.type, right.type, at)
    return Node("equal", (_spelt_like(right, left, at), _spelt_like(left, right, at)), at=at)


def _spelt_like(other: Typed, value: Typed, at: Position) -> Node:
    """A literal that meets a keyword's text or formula is read as one, whatever its spelling."""
    if value.literal is None or other.node.op != "column":
        return value.node
    name, level = other.node.value
    if name == "text":  # a row that has lost its signs is compared with the literal's bare words
        spelling = normalize(value.literal)
        texts = (constant(symbol(read(spelling))) for read in (bare_words, identity))
        return select(column("marked", level, at), *texts)
    try:
        return constant(symbol(canonical(value.literal)))
    except Refusal as refusal:
        raise Mistake(at, f"{quote(value.literal)} is not a formula", refusal.reason) from None


def _between(
    scope: Scope, at: Position, subject: Syntax, negated: Token | None, low: Syntax, high: Syntax
) -> Typed:
    middle = number(scope, subject)
    ends = (number(scope, low), middle), (middle, number(scope, high))
    return _test(join("and", [Node("at_most", pair, at=at) for pair in ends]), negated)


def _among(
    scope: Scope, at: Position, subject: Syntax, negated: Token | None, *options: Syntax
) -> Typed:
    left = check(scope, subject)
    tests = [_equal(left, check(scope, option), position(option)) for option in options]
    return _test(join("or", tests), negated)


def _is_null(scope: Scope, at: Position, subject: Syntax, negated: Token | None) -> Typed:
    return _test(Node("is_null", [check(scope, subject).node], at=at), negated)


def _case(scope: Scope, at: Position, subject: Syntax | None, *rest: Any) -> Typed:
    *whens, otherwise = rest
    left = subject and check(scope, subject)
    tests, results = [], []
    for test, result in (when.children for when in whens):
        tests.append(
            _equal(left, check(scope, test), position(test)) if left else condition(scope, test)
        )
        results.append(result)
    values, typed = _alike(scope, [*results, otherwise] if otherwise else results)
    node = values.pop() if otherwise else NULL
    for test, value in zip(reversed(tests), reversed(values), strict=True):
        node = select(test, value, node)
    return typed._replace(node=node)


def _alike(scope: Scope, options: Sequence[Syntax]) -> tuple[list[Node], Typed]:
    """The values that a CASE or a COALESCE chooses from, and the type that they share."""
    values, shared = [], Type.NULL
    for option in options:
        values.append(check(scope, option))
        shared = agree(shared, values[-1].type, position(option))
    if any(value.type == Type.NUMBER and not value.loose for value in values):
        return [_as_number(value, value.node.at) for value in values], Typed(NULL, Type.NUMBER)
    loose = any(value.loose for value in values)
    return [value.node for value in values], Typed(NULL, shared, loose)


def _subquery(
    scope: Scope, at: Position, selected: Syntax, table: Syntax, where: Syntax | None
) -> Typed:
    inner = scope.enter(table)
    if not _has_aggregate(selected):
        hint = "select an aggregate of its rows: MIN, MAX, SUM, AVG or COUNT"
        raise Mistake(position(selected), "a subquery must give one value", hint)
    result = check(replace(inner, selecting=True, where=where), selected)
    return result._replace(literal=None)


def _has_aggregate(syntax: Syntax) -> bool:
    if syntax.data == "call" and str(syntax.children[0]).lower() in names.AGGREGATES:
        return True
    parts = (part for part in syntax.children if isinstance(part, Tree))
    return syntax.data != "subquery" and any(map(_has_aggregate, parts))


def _call(scope: Scope, at: Position, name: Token, *args: Any) -> Typed:
    function = name.lower()
    _check_call(scope, name, args)
    if function in names.AGGREGATES:
        return _aggregate(scope, at, function, args[0])
    if function == "coalesce":
        (*preferred, node), typed = _alike(scope, args)
        for value in reversed(preferred):
            node = select(Node("is_null", [value], at=at), node, value)
        return typed._replace(node=node)
    if function == "slot_of":
        scope.require_event("SLOT_OF", at)
        rival = check(scope, args[0])
        agree(Type.TEXT, rival.type, position(args[0]))
        return Typed(Node(function, [rival.node], at=at), Type.NUMBER)
    values = [number(scope, arg) for arg in args]
    if function == "abs":
        function, values = "greatest", [values[0], _minus(values[0])]
    if function in ("least", "greatest"):
        return Typed(reduce(lambda a, b: Node(function, (a, b), at=at), values), Type.NUMBER)
    if function == "round" and len(values) == 1:
        values.append(ZERO)
    return Typed(Node(function, values, at=at), Type.NUMBER)


def _check_call(scope: Scope, name: Token, args: Sequence[Any]) -> None:
    function, at = name.lower(), position(name)
    if function not in names.FUNCTIONS:
        known = [each.upper() for each in names.FUNCTIONS]
        hint = suggest(name, known) or f"the functions are {', '.join(known)}"
        raise Mistake(at, f"unknown function {quote(name)}", hint)
    least, most = names.FUNCTIONS[function]
    instead = {"min": "LEAST", "max": "GREATEST"}.get(function) if len(args) > 1 else None
    if not least <= len(args) <= (most or len(args)):
        wanted = {None: "at least 1 argument", 1: "1 argument", 2: "1 or 2 arguments"}[most]
        hint = f"did you mean {instead}?" if instead else ""
        raise Mistake(at, f"{function.upper()} takes {wanted}, got {len(args)}", hint)
    if isinstance(args[0], Token) and function != "count":
        raise Mistake(position(args[0]), "only COUNT takes *", "name a column")
    if function in names.AGGREGATES and not scope.selecting:
        hint = f"write (SELECT {function.upper()}(...) FROM Keywords K)"
        raise Mistake(at, f"{function.upper()} belongs between SELECT and FROM", hint)


def _aggregate(scope: Scope, at: Position, function: str, argument: Syntax | Token) -> Typed:
    rows = replace(scope, selecting=False)
    if isinstance(argument, Token):
        operand = ONE
    else:
        operand = check(rows, argument).node if function == "count" else number(rows, argument)
    table, _, level = scope.sources[-1]
    node = Node("aggregate", (operand, condition(rows, scope.where)), (function, table, level), at)
    return Typed(node, Type.NUMBER)


def _joined(op: str) -> Callable[..., Typed]:
    return lambda scope, at, *parts: _test(join(op, [condition(scope, part) for part in parts]))


_RULES: dict[str, Callable[..., Typed]] = {
    "number": lambda scope, at, digits: Typed(constant(float(digits)), Type.NUMBER),
    "string": _string,
    "null": lambda scope, at: Typed(NULL, Type.NULL),
    "truth": lambda scope, at, word: _test(TRUE if word.type == "TRUE" else FALSE),
    "context": lambda scope, at, name: scope.context(name.partition(".")[2], at),
    "name": lambda scope, at, name: scope.resolve(name),
    "qualified": lambda scope, at, alias, name: scope.resolve_in(alias, name),
    "sign": _sign,
    "arithmetic": _arithmetic,
    "compare": _compare,
    "between": _between,
    "among": _among,
    "is_null": _is_null,
    "negate": lambda scope, at, word, operand: _test(condition(scope, operand), word),
    "all": _joined("and"),
    "any": _joined("or"),
    "case": _case,
    "subquery": _subquery,
    "call": _call,
}
