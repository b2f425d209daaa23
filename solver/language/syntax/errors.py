"""What is wrong with a program: the line, the column, an excerpt and, where known, what to do.

A reason is one short printable line whatever the program holds.
"""

import difflib
from collections.abc import Iterable
from typing import NamedTuple

from solver.inputs.messages import Refusal

_EXCERPT_CHARACTERS = 72
_QUOTED_CHARACTERS = 40


class Position(NamedTuple):
    line: int
    column: int


START = Position(1, 1)


class Mistake(Exception):
    """Raised by the stages, which know positions but not the text."""

    def __init__(self, at: Position, problem: str, hint: str = "") -> None:
        super().__init__(at, problem, hint)
        self.at, self.problem, self.hint = at, problem, hint


class Blocker(Mistake):
    """Why a valid program cannot be indexed."""


class ProgramError(Refusal):
    """A mistake, as the advertiser is told of it."""

    def __init__(self, source: str, mistake: Mistake, field: str = "program") -> None:
        at, shown = mistake.at, excerpt(source, mistake.at)[0]
        reason = f"{field}: line {at.line}, column {at.column}: {mistake.problem}"
        reason += f", in `{shown}`" if shown else ""
        reason += f"; {mistake.hint}" if mistake.hint else ""
        super().__init__("invalid_program", reason)
        self.mistake = mistake


def excerpt(source: str, at: Position) -> tuple[str, int]:
    """The part of a line around a position, and the position's offset within it."""
    line = source.split("\n")[at.line - 1]
    start = max(0, min(at.column - _EXCERPT_CHARACTERS // 2, len(line) - _EXCERPT_CHARACTERS))
    part = _printable(line[start : start + _EXCERPT_CHARACTERS])
    indent = len(part) - len(part.lstrip())
    return part.strip(), max(0, at.column - 1 - start - indent)


def quote(word: str) -> str:
    cut = "..." if len(word) > _QUOTED_CHARACTERS else ""
    return f'"{_printable(word[:_QUOTED_CHARACTERS])}{cut}"'


def closest(word: str, known: Iterable[str], likeness: float = 0.6) -> str | None:
    word = word[:_QUOTED_CHARACTERS].lower()
    spellings = {name.lower(): name for name in sorted(known) if len(name) <= _QUOTED_CHARACTERS}
    shuffled = [name for name in spellings if sorted(name) == sorted(word)]
    close = shuffled or difflib.get_close_matches(word, spellings, 1, likeness)
    return spellings[close[0]] if close else None


def suggest(word: str, known: Iterable[str], likeness: float = 0.6) -> str:
    """A hint that names the known word closest to `word`, or "" if none is close."""
    close = closest(word, known, likeness)
    return f"did you mean {quote(close)}?" if close else ""


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)
