"""Checks a program's declarations and statements, and builds its `Triggers`.

The types of the params decide only which mistakes are found. They never change what is built, so
a program runs the same after its params have been saved and restored.
"""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

from lark import Token

from solver.language.checker import expressions, names
from solver.language.checker.names import Type
from solver.language.checker.scope import Param, Params, Scope
from solver.language.checker.tree import (
    TRUE,
    Block,
    If,
    Node,
    SetParam,
    Statement,
    Triggers,
    Update,
)
from solver.language.runtime.bytecode import Trigger
from solver.language.syntax.errors import START, Mistake, closest, quote, suggest
from solver.language.syntax.parser import Syntax, parse, position

_DECLARED_TYPES = {"number": Type.NUMBER, "text": Type.TEXT}


def check(source: str, given: Mapping[str, Type], assume: bool = False) -> tuple[Triggers, Params]:
    """Check `source` against the params given. With `assume`, it may need others as well."""
    params = Params({name.lower(): Param(name, kind) for name, kind in given.items()}, assume)
    parts: list[Any] = parse(source).children
    declarations = [part for part in parts if part.data == "declaration"]
    declared = [declaration.children[0].lower() for declaration in declarations]
    spare = [name for name in given if name.lower() not in declared]
    for index, declaration in enumerate(declarations):
        if declared[index] in declared[:index]:
            name = declaration.children[0]
            raise Mistake(position(name), f"{quote(name)} is declared twice", "keep one")
        _declare(params, *declaration.children)

    blocks: list[Block] = [() for _ in Trigger]
    checked = itertools.count()
    for _, events, body in (part.children for part in parts if part.data == "trigger"):
        for trigger in dict.fromkeys(map(_trigger, events.children)):
            blocks[trigger] += _block(Scope(params, trigger, checked), body)
    if len(declarations) == len(parts):
        hint = "start with CREATE TRIGGER bid AFTER INSERT ON Query { ... }"
        raise Mistake(START, "the program has no trigger", hint)
    _check_given(params, declarations, given, [n for n in spare if n.lower() not in params.used])
    return Triggers(tuple(blocks), tuple(sorted(params.used))), params


def _declare(params: Params, name: Token, type_name: Token | None, default: Syntax | None) -> None:
    if type_name and type_name.lower() not in _DECLARED_TYPES:
        hint = "write NUMBER, TEXT, or DEFAULT and a value"
        raise Mistake(position(type_name), f"unknown type {quote(type_name)}", hint)
    param = Param(str(name), _DECLARED_TYPES[type_name.lower()] if type_name else Type.VALUE)
    if default is not None:
        value = expressions.check(Scope(Params({}), Trigger.QUERY, itertools.count()), default)
        kind = expressions.agree(param.type, value.type, position(default))
        param = Param(str(name), kind, value.node.value, optional=True)
    given = params.known.get(name.lower(), param)
    if {given.type, param.type} == {Type.NUMBER, Type.TEXT}:
        problem = f"param {quote(name)} must be {param.type.value}, got {given.type.value}"
        raise Mistake(position(name), problem)
    params.known[name.lower()] = param._replace(
        type=expressions.agree(param.type, given.type, position(name))
    )


def _check_given(
    params: Params, declarations: list[Syntax], given: Mapping[str, Type], unused: list[str]
) -> None:
    """A misspelt param must not quietly mean its default."""
    present = {name.lower() for name in given}
    for name, _, default in (declaration.children for declaration in declarations):
        assert isinstance(name, Token)
        if name.lower() in present:
            continue
        if slip := closest(name, unused, 0.8):
            problem = f"params has {quote(slip)}, which the program does not use"
            raise Mistake(position(name), problem, f"did you mean {quote(name)}?")
        if default is None and not params.assume:
            problem = f"param {quote(name)} is required"
            raise Mistake(position(name), problem, "give it a value in params")


def _trigger(event: Token) -> Trigger:
    if event.upper() not in Trigger.__members__:
        known = [trigger.name.title() for trigger in Trigger]
        hint = suggest(event, known) or f"the events are {', '.join(known)}"
        raise Mistake(position(event), f"unknown event {quote(event)}", hint)
    return Trigger[event.upper()]


def _block(scope: Scope, block: Any) -> Block:
    checked: list[Statement] = []
    for statement in block.children:
        if statement.data == "set":
            checked += _set(scope, statement)
        else:
            checked.append((_if if statement.data == "if" else _update)(scope, statement))
    return tuple(checked)


def _if(scope: Scope, statement: Any) -> If:
    *tested, otherwise = statement.children
    branches = [
        (expressions.condition(scope, test), _block(scope, body))
        for test, body in (branch.children for branch in tested)
    ]
    if otherwise:
        branches.append((TRUE, _block(scope, otherwise)))
    return If(tuple(branches), position(statement))


def _update(scope: Scope, statement: Any) -> Update:
    table, *assignments, where = statement.children
    scope = scope.enter(table, level=0)
    target = scope.sources[0].table
    columns, writable = names.TABLES[target], names.WRITABLE[target]
    values: dict[str, Node] = {}
    for name, _, value in (assignment.children for assignment in assignments):
        if name.lower() not in writable:
            hint = f"a program can set {' and '.join(writable)}"
            if name.lower() in columns:
                raise Mistake(position(name), f"{quote(name)} is read-only", hint)
            problem = f"{target.title()} has no column {quote(name)}"
            raise Mistake(position(name), problem, suggest(name, writable) or hint)
        if columns[name.lower()] in values:
            raise Mistake(position(name), f"{quote(name)} is set twice", "keep one")
        values[columns[name.lower()]] = expressions.number(scope, value)
    condition = expressions.condition(scope, where)
    return Update(target, tuple(sorted(values.items())), condition, position(statement))


def _set(scope: Scope, statement: Any) -> Iterator[SetParam]:
    for name, _, value in (assignment.children for assignment in statement.children):
        params, key = scope.params, name.lower()
        is_hidden = key in names.HIDDEN_BY_PARAMS and (params.assume or key in params.known)
        if key in names.VARIABLES and not is_hidden:
            raise Mistake(position(name), f"{quote(name)} is read-only", "SET changes a param")
        param, found = scope.param(name), expressions.check(scope, value)
        expressions.agree(param.type, found.type, position(value))
        yield SetParam(name.lower(), found.node, position(name))
