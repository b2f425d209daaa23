"""Text to Lark's tree, by grammar.lark. Length and nesting are bounded before anything recurses."""

import functools
import re
from collections.abc import Iterator
from importlib import resources
from typing import Any

from lark import Lark, Token, Tree, UnexpectedCharacters, UnexpectedToken
from lark.lark import PostLex

from solver.language.syntax.errors import START, Mistake, Position, quote, suggest

MAX_PROGRAM_CHARACTERS = 32_768
MAX_NESTING = 32
# One level of brackets can hold several levels of operators, and the checker recurses on each.
_MAX_TREE_DEPTH = 5 * MAX_NESTING

Syntax = Tree[Any]

_TOO_DEEP = f"must be nested at most {MAX_NESTING} deep"
_DEPTH_CHANGE = {"LPAR": 1, "CASE": 1, "IF": 1, "RPAR": -1, "END": -1, "ENDIF": -1}
_OPERATORS = {"PLUS", "MINUS", "STAR", "SLASH", "PERCENT", "COMPARE", "EQUALS", "DOT", "LPAR"}
_OPERATOR_WORDS = {"AND", "OR", "NOT", "BETWEEN", "IN", "IS"}
_DESCRIPTIONS = {"NAME": "a name", "$END": "the end of the program"}
_HABITS = {
    **dict.fromkeys('"`\u2018\u2019\u201c\u201d', "text goes in plain single quotes"),
    "'": "this text has no closing quote",
    "&": "write AND",
    "|": "write OR",
    "!": "write NOT",
    "#": "a comment starts with --",
    "==": "write = to compare",
    "/*": "a comment starts with --",
    "//": "a comment starts with --",
    "end if": "write ENDIF as one word",
    "select": "a subquery goes in brackets",
    **dict.fromkeys(["while", "for", "loop"], "there are no loops: an UPDATE covers every row"),
    "begin": "a trigger's statements go between { and }",
}


class _NestingLimit(PostLex):
    def process(self, stream: Iterator[Token]) -> Iterator[Token]:
        depth = prefixes = 0
        for token in stream:
            depth += _DEPTH_CHANGE.get(token.type, 0)
            prefixes = prefixes + 1 if token.type in ("NOT", "PLUS", "MINUS") else 0
            if max(depth, prefixes) > MAX_NESTING:
                raise Mistake(position(token), _TOO_DEEP)
            yield token


@functools.cache
def _lark() -> Lark:
    grammar = resources.files("solver.language.syntax").joinpath("grammar.lark").read_text("utf-8")
    # The basic lexer reserves keywords everywhere, so an error is found at the word that is wrong.
    return Lark(
        grammar, parser="lalr", lexer="basic", postlex=_NestingLimit(), propagate_positions=True
    )


def parse(source: str) -> Syntax:
    if len(source) > MAX_PROGRAM_CHARACTERS:
        limit = f"must be at most {MAX_PROGRAM_CHARACTERS:,} characters, got {len(source):,}"
        raise Mistake(START, limit)
    try:
        tree = _lark().parse(source)
    except UnexpectedCharacters as error:
        at, character = Position(error.line, error.column), error.char
        shown = repr(character) if character.isprintable() else f"U+{ord(character):04X}"
        raise Mistake(at, f"unexpected character {shown}", _HABITS.get(character, "")) from None
    except UnexpectedToken as error:
        raise _unexpected(source, error.token, error.accepts) from None
    _check_depth(tree)
    return tree


def position(part: Syntax | Token) -> Position:
    where = part if isinstance(part, Token) else part.meta
    return Position(getattr(where, "line", None) or 1, getattr(where, "column", None) or 1)


def _check_depth(tree: Syntax) -> None:
    level = [tree]
    for _ in range(_MAX_TREE_DEPTH):
        level = [child for each in level for child in each.children if isinstance(child, Tree)]
    if level:
        raise Mistake(position(level[0]), "operators are nested too deeply", "split it up")


def _unexpected(source: str, token: Token, accepted: set[str]) -> Mistake:
    hint = f"expected {_describe(accepted)}"
    if token.type == "$END":
        at = Position(token.end_line or 1, token.end_column or 1)
        return Mistake(at, "the program ends too soon", hint)
    start = token.start_pos or 0
    pairs = source[max(0, start - 1) : start + 1], source[start : start + 2]
    two_words = " ".join(source[start : start + 16].lower().replace(";", " ").split()[:2])
    habits = [_HABITS[key] for key in (*pairs, two_words, token.lower()) if key in _HABITS]
    keywords = [name for name in accepted if _spelling(name).isalpha()]
    if token.type == "NAME":
        habits.append(suggest(token, keywords, 0.7))
    elif token.isalpha() and "NAME" in accepted:
        hint += f", and {token.upper()} is a reserved word"
    if re.match(r"\s*=", source[start + len(token) :]) and "UPDATE" in accepted:
        habits.append("an assignment starts with SET")
    return Mistake(position(token), f"unexpected {quote(token)}", next(filter(None, habits), hint))


def _describe(accepted: set[str]) -> str:
    general = []
    if "NUMBER" in accepted and "NAME" not in accepted:
        return "a number, text or NULL"
    if "NUMBER" in accepted:
        general, accepted = ["an expression"], accepted & {"SELECT", "WHEN", "RPAR"}
    elif "PLUS" in accepted or "OR" in accepted:
        general, accepted = ["an operator"], accepted - _OPERATORS - _OPERATOR_WORDS
    *others, last = sorted(map(_spelling, accepted)) + general
    return f"{', '.join(others)} or {last}" if others else last


def _spelling(terminal: str) -> str:
    if terminal in _DESCRIPTIONS:
        return _DESCRIPTIONS[terminal]
    text = _lark().get_terminal(terminal).pattern.value
    return text if text.isalpha() else quote(text)
