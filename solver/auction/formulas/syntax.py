"""Reads a formula into its canonical text and its code.

The canonical text is the formula's identity: case, spacing and needless brackets are gone, and the
order of operands is kept. Reading it again gives the same text.

The code is postfix, a byte per step, with every NOT pushed down onto an atom. Shortlists carry it,
so the byte values below are a stored format.
"""

import re
from difflib import get_close_matches
from functools import cache, lru_cache
from typing import NamedTuple

from lark import Lark, Token, Transformer, UnexpectedCharacters, UnexpectedToken, v_args

from solver.inputs.limits import MAX_HEAVY_SLOTS, MAX_SLOTS
from solver.inputs.messages import Refusal

MAX_LENGTH = 2048
MAX_NESTING = 32
# The deeper operand is coded first, so n atoms need a stack of log2(n) + 1.
MAX_STACK = 12

SLOT = 0  # plus the slot, counted from 0
HEAVY = 64  # plus the slot, counted from 0
AT_LEAST = 80  # plus a number of heavyweights, 0 to MAX_HEAVY_SLOTS + 1
SHOWN = 96
CLICK_ATOM = 97
PURCHASE_ATOM = 98
AND = 112
OR = 113
NEGATED = 128  # added to an atom

_PLAIN_ATOMS = {"Shown": SHOWN, "Click": CLICK_ATOM, "Purchase": PURCHASE_ATOM}
_NUMBERED = re.compile(r"(Slot|Heavy)([0-9]+)")
_RIVAL = re.compile(r"\b(above|below|before|after|slot_?of)\s*\(", re.IGNORECASE)
_SPELLINGS = {"==": "=", "<>": "!="}
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
_EITHER, _BOTH, _FACTOR = range(3)


class Parsed(NamedTuple):
    """A formula, or a part of one."""

    text: str
    code: bytes
    opposite: bytes  # the code of its negation
    true_unshown: bool = False  # by logic alone; see `pays_unshown`
    binding: int = _FACTOR
    stack: int = 1
    negations: int = 0

    @property
    def pays_unshown(self) -> bool:
        """Whether it holds for an ad that is not shown. One that mentions heavyweights does not."""
        return self.true_unshown and not self._atoms(HEAVY, SHOWN)

    @property
    def last_heavy_slot(self) -> int:
        return max(self._atoms(HEAVY, AT_LEAST), default=HEAVY - 1) - HEAVY + 1

    @property
    def mentions_events(self) -> bool:
        return bool(self._atoms(CLICK_ATOM, PURCHASE_ATOM + 1))

    def _atoms(self, start: int, stop: int) -> list[int]:
        return [step % NEGATED for step in self.code if start <= step % NEGATED < stop]


def parse(text: str) -> Parsed:
    """Raises a Refusal whose reason lacks only the name of the field."""
    if len(text) > MAX_LENGTH:
        raise _refusal(f"must be at most {MAX_LENGTH} characters, got {len(text)}")
    return _parse(text)


@lru_cache(maxsize=1024)
def _parse(text: str) -> Parsed:
    _refuse_rivals(text)
    _refuse_deep_brackets(text)
    try:
        parsed = _parser().parse(text)
    except UnexpectedCharacters as error:
        position = error.pos_in_stream or 0
        raise _refusal(_unexpected(text[position], position)) from None
    except UnexpectedToken as error:
        if error.token.type == "$END":
            missing = "a closing bracket" if "RPAR" in error.expected else "a condition"
            raise _refusal(f"ends where {missing} should follow, got {_quote(text)}") from None
        raise _refusal(_unexpected(error.token, error.token.start_pos or 0)) from None
    assert isinstance(parsed, Parsed)
    if len(parsed.text) > MAX_LENGTH:
        raise _refusal(f"must be at most {MAX_LENGTH} characters with its usual spacing")
    return parsed


@cache
def _parser() -> Lark:
    return Lark.open(
        "grammar.lark", rel_to=__file__, parser="lalr", lexer="basic", transformer=_Compiler()
    )


def _refusal(reason: str) -> Refusal:
    return Refusal("invalid_formula", reason)


def _quote(text: str) -> str:
    return repr(text[:40] + "..." if len(text) > 40 else str(text))


def _unexpected(found: str, position: int) -> str:
    hint = {"&": "AND", "|": "OR", "!": "NOT"}.get(str(found))
    advice = f"; write {hint}" if hint else ""
    return f"unexpected {_quote(found)} at character {position + 1}{advice}"


def _refuse_rivals(text: str) -> None:
    if rival := _RIVAL.search(text):
        raise _refusal(
            f"{rival[1]}(...) bids on a named rival's position, and with such bids the best "
            "allocation is hard even to approximate (APX-hard). Bid on where heavyweights stand "
            "(Slot2 AND NOT Heavy1), or use the stay_above strategy"
        )


def _refuse_deep_brackets(text: str) -> None:
    depth = 0
    for character in text:
        depth += (character == "(") - (character == ")")
        if depth > MAX_NESTING:
            raise _refusal(f"brackets must nest at most {MAX_NESTING} deep")


def _atom(text: str, step: int) -> Parsed:
    return Parsed(text, bytes([step]), bytes([step + NEGATED]))


def _operand(part: Parsed, binding: int) -> str:
    return part.text if part.binding >= binding else f"({part.text})"


def _negate(part: Parsed) -> Parsed:
    if part.negations == MAX_NESTING:
        raise _refusal(f"NOT must nest at most {MAX_NESTING} deep")
    text = f"NOT {_operand(part, _FACTOR)}"
    unshown = not part.true_unshown
    return Parsed(text, part.opposite, part.code, unshown, _FACTOR, part.stack, part.negations + 1)


def _join(left: Parsed, right: Parsed, binding: int) -> Parsed:
    word, step, dual, combine = ("AND", AND, OR, all) if binding == _BOTH else ("OR", OR, AND, any)
    deep, shallow = (left, right) if left.stack >= right.stack else (right, left)
    return Parsed(
        text=f"{_operand(left, binding)} {word} {_operand(right, binding)}",
        code=deep.code + shallow.code + bytes([step]),
        opposite=deep.opposite + shallow.opposite + bytes([dual]),
        true_unshown=combine((left.true_unshown, right.true_unshown)),
        binding=binding,
        stack=max(deep.stack, shallow.stack + 1),
        negations=max(left.negations, right.negations),
    )


def _heavy_count(comparison: str, number: int) -> Parsed:
    reached, passed = (
        _atom("", AT_LEAST + min(least, MAX_HEAVY_SLOTS + 1)) for least in (number, number + 1)
    )
    equal = _join(reached, _negate(passed), _BOTH)
    meaning = {
        ">=": reached,
        ">": passed,
        "=": equal,
        "<": _negate(reached),
        "<=": _negate(passed),
        "!=": _negate(equal),
    }[comparison]
    return meaning._replace(text=f"HeavyCount {comparison} {number}", binding=_FACTOR, negations=0)


def _unknown_name(name: str) -> Refusal:
    if name.lower() == "heavycount":
        return _refusal("HeavyCount must be compared with a number, as in HeavyCount <= 2")
    number = "".join(filter(str.isdigit, name))[:2] or "1"
    known = [*_PLAIN_ATOMS, f"Slot{number}", f"Heavy{number}", "HeavyCount"]
    if close := get_close_matches(name.capitalize(), known, n=1):
        return _refusal(f"unknown name {_quote(name)}; did you mean {close[0]}?")
    return _refusal(f"unknown name {_quote(name)}; the names are like {', '.join(known)}")


@v_args(inline=True)
class _Compiler(Transformer[Token, Parsed]):
    """Called as the parser reduces, so there is no tree and no recursion."""

    def either(self, left: Parsed, right: Parsed) -> Parsed:
        return _join(left, right, _EITHER)

    def both(self, left: Parsed, right: Parsed) -> Parsed:
        return _join(left, right, _BOTH)

    def negation(self, part: Parsed) -> Parsed:
        return _negate(part)

    def count(self, name: str, comparison: str, number: str) -> Parsed:
        if name.lower() != "heavycount":
            raise _refusal(f"only HeavyCount can be compared with a number, got {_quote(name)}")
        return _heavy_count(_SPELLINGS.get(comparison, str(comparison)), int(number))

    def mirrored_count(self, number: str, comparison: str, name: str) -> Parsed:
        return self.count(name, _MIRRORED.get(comparison, comparison), number)

    def name(self, name: str) -> Parsed:
        word = name.capitalize()
        if word in _PLAIN_ATOMS:
            return _atom(word, _PLAIN_ATOMS[word])
        numbered = _NUMBERED.fullmatch(word)
        if numbered is None:
            raise _unknown_name(name)
        kind, slot = numbered[1], int(numbered[2])
        first, most = (SLOT, MAX_SLOTS) if kind == "Slot" else (HEAVY, MAX_HEAVY_SLOTS)
        if not 1 <= slot <= most:
            raise _refusal(f"must name {kind}1 to {kind}{most}, got {_quote(name)}")
        return _atom(f"{kind}{slot}", first + slot - 1)
