"""What a name means at one place in a program.

A bare name is a column of the innermost table that has it, or else a variable, or else a param.
Only the names in `HIDDEN_BY_PARAMS` give way to a param. Nothing else exists, which is
why a program cannot see another advertiser.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from lark import Token

from solver.language.checker import names
from solver.language.checker.names import Type
from solver.language.checker.tree import Node, column
from solver.language.runtime.bytecode import Trigger
from solver.language.syntax.errors import Mistake, Position, quote, suggest
from solver.language.syntax.parser import Syntax, position


class Typed(NamedTuple):
    node: Node
    type: Type
    # It comes from a param or the context, so whatever its type says it may turn out to be text.
    loose: bool = False
    literal: str | None = None


class Param(NamedTuple):
    spelling: str
    type: Type
    default: float = math.nan
    optional: bool = False


@dataclass
class Params:
    """The params that a program may name, in lower case, and those that it has named."""

    known: dict[str, Param]
    assume: bool = False  # take an unknown name for a param, unless it looks like a slip
    assumed: set[str] = field(default_factory=set)
    used: set[str] = field(default_factory=set)


class Source(NamedTuple):
    """A table that an UPDATE or a subquery goes through."""

    table: str
    alias: str
    level: int


@dataclass(frozen=True)
class Scope:
    params: Params
    trigger: Trigger
    # Counts the expressions of the whole program, which bounds the time that compiling it takes.
    checked: Iterator[int]
    sources: tuple[Source, ...] = ()
    selecting: bool = False  # between SELECT and FROM, and outside any aggregate
    where: Syntax | None = None  # of that SELECT

    def enter(self, table: Syntax, level: int | None = None) -> "Scope":
        name, alias = table.children
        assert isinstance(name, Token)
        if name.lower() not in names.TABLES:
            hint = suggest(name, ["Keywords", "Bids"]) or "the tables are Keywords and Bids"
            raise Mistake(position(name), f"unknown table {quote(name)}", hint)
        if name.lower() == "bids":
            self.require_query("Bids", position(name), "change Keywords.bid or a param instead")
        if level is None:
            level = self.sources[-1].level + 1 if self.sources else 1
        source = Source(name.lower(), str(alias or name).lower(), level)
        return replace(self, sources=(*self.sources, source), selecting=False)

    def resolve(self, name: Token) -> Typed:
        key, at = name.lower(), position(name)
        is_hidden = key in names.HIDDEN_BY_PARAMS and key in self.params.known
        for source in reversed(self.sources):
            if key in names.TABLES[source.table] and not is_hidden:
                return self._column(source, name)
        if is_hidden or key not in names.VARIABLES:
            param = self.param(name)
            node = Node("param", value=(key, param.default, False), at=at)
            return Typed(node, param.type, loose=True)
        if key in self.params.known:
            raise Mistake(at, f"{quote(name)} is both a variable and a param", "rename the param")
        if key in names.CONTEXT_VARIABLES:
            return self.context(key, at)._replace(type=Type.TEXT)
        if key == "slots":
            self.require_query("slots", at)
        elif key == "slot":
            self.require_event("slot", at)
        return Typed(Node("variable", value=key, at=at), Type.NUMBER)

    def resolve_in(self, alias: Token, name: Token) -> Typed:
        for source in reversed(self.sources):
            if source.alias == alias.lower():
                return self._column(source, name)
        hint = suggest(alias, [*(source.alias for source in self.sources), "context"])
        hint = hint or "read a table with a subquery, such as (SELECT MAX(K.bid) FROM Keywords K)"
        raise Mistake(position(alias), f"no table is called {quote(alias)} here", hint)

    def context(self, name: str, at: Position) -> Typed:
        self.require_query("the query's context", at)
        return Typed(Node("context", value=name.lower(), at=at), Type.VALUE, loose=True)

    def param(self, name: Token) -> Param:
        key, params = name.lower(), self.params
        if key not in params.known:
            columns = [each for source in self.sources for each in names.TABLES[source.table]]
            spellings = [p.spelling for k, p in params.known.items() if k not in params.assumed]
            similar = [*columns, *names.VARIABLES.values(), *spellings]
            is_new = key in names.HIDDEN_BY_PARAMS
            if params.assume:
                similar = [each for each in similar if each.lower() not in names.HIDDEN_BY_PARAMS]
            if key in names.TABLES["keywords"] and not (params.assume and is_new):
                hint = "it is a column of Keywords: use it in an UPDATE or a subquery of that table"
            elif params.assume:
                hint = suggest(name, similar, 0.82)
            else:
                hint = suggest(name, similar) or "if it is a param, give it a value in params"
            if hint:
                raise Mistake(position(name), f"unknown name {quote(name)}", hint)
            params.known[key] = Param(str(name), Type.VALUE)
            params.assumed.add(key)
        params.used.add(key)
        return params.known[key]

    def require_query(self, what: str, at: Position, hint: str = "") -> None:
        if self.trigger != Trigger.QUERY:
            hint = hint or "a Query trigger can keep it in a param"
            raise Mistake(at, f"{what} exists only in a Query trigger", hint)

    def require_event(self, what: str, at: Position) -> None:
        if self.trigger == Trigger.QUERY:
            hint = "use it in a Win, Click or Purchase trigger"
            raise Mistake(at, f"{what} is not known before the auction", hint)

    def _column(self, source: Source, name: Token) -> Typed:
        columns, at = names.TABLES[source.table], position(name)
        if name.lower() not in columns:
            hint = suggest(name, columns) or f"its columns are {', '.join(columns)}"
            raise Mistake(at, f"{source.table.title()} has no column {quote(name)}", hint)
        if self.selecting and source is self.sources[-1]:
            hint = f"put it in MIN, MAX, SUM, AVG or COUNT, such as MAX({name.lower()})"
            raise Mistake(at, f"a subquery gives one value, but {quote(name)} has one a row", hint)
        known = columns[name.lower()]
        kind = Type.TEXT if known in names.TEXT_COLUMNS else Type.NUMBER
        return Typed(column(known, source.level, at), kind)
