"""Formulas as kernels see them, and the table in which a shard keeps each one once.

An ad that is shown ends in one of four outcomes, numbered by CLICKED and PURCHASED. A formula's
truth is a mask for each outcome, whose bit j says that it holds for an ad in slot j (from 0).

A pattern is the mask of the slots that hold heavyweights. A range of patterns is two masks:
`lower` has the slots known to be heavy, and `upper` those that may be.
"""

from typing import Literal

import numpy as np

from solver.auction.formulas import syntax
from solver.auction.formulas.syntax import (
    AND,
    AT_LEAST,
    CLICK_ATOM,
    HEAVY,
    NEGATED,
    OR,
    PURCHASE_ATOM,
    SHOWN,
)
from solver.encoding.binary import hash_bytes, require
from solver.inputs.limits import MAX_HEAVY_SLOTS
from solver.inputs.messages import Refusal
from solver.native import Array, Span, Struct, Vec, entry, kernel, stack, u8

CLICKED = 1
PURCHASED = 2
OUTCOMES = 4
ALL_HEAVY = (1 << MAX_HEAVY_SLOTS) - 1

_STACK_WORDS = OUTCOMES * syntax.MAX_STACK
_LAST_COUNT = AT_LEAST + MAX_HEAVY_SLOTS + 1

Truth = tuple[int, int, int, int]


class Formula(Struct):
    truth: Array[int, Literal[4]]  # on a page without heavyweights
    mentions: int  # the slots whose being heavy it depends on
    is_click: bool
    pays_unshown: bool
    minds_purchase: bool
    key: int  # a hash of the text, the same on every shard and in every release
    text: Span[u8]
    code: Span[u8]


@kernel
def _atom(atom: int, pattern: int) -> int:
    """The slots in which an atom holds, for one that is not an event."""
    if atom < HEAVY:
        return 1 << atom
    if atom < AT_LEAST:
        return -(pattern >> (atom - HEAVY) & 1)
    heavyweights = 0
    while pattern:
        pattern &= pattern - 1
        heavyweights += 1
    return -1 if heavyweights >= atom - AT_LEAST else 0


@kernel
def _evaluate(code: Span[u8], lower: int, upper: int) -> Truth:
    masks: Span[int] = stack(np.int64, _STACK_WORDS)
    top = 0
    for step in code:
        if step in (AND, OR):
            top -= OUTCOMES
            for at in range(top - OUTCOMES, top):
                left, right = masks[at], masks[at + OUTCOMES]
                masks[at] = left & right if step == AND else left | right
            continue
        atom, flip = step & ~NEGATED, -(step >> 7)
        always = _atom(atom, lower if flip else upper) if atom < SHOWN else -int(atom == SHOWN)
        clicked, purchased = -int(atom == CLICK_ATOM), -int(atom == PURCHASE_ATOM)
        masks[top] = always ^ flip
        masks[top + CLICKED] = (always | clicked) ^ flip
        masks[top + PURCHASED] = (always | purchased) ^ flip
        masks[top + CLICKED + PURCHASED] = (always | clicked | purchased) ^ flip
        top += OUTCOMES
    return masks[0], masks[1], masks[2], masks[3]


@kernel
def truth_of(formula: Formula, lower: int, upper: int) -> Truth:
    """Where it may hold in the range. With the masks swapped, where it must."""
    if formula.mentions & (lower | upper):
        return _evaluate(formula.code, lower, upper)
    truth = formula.truth
    return truth[0], truth[1], truth[2], truth[3]


@kernel
def outcomes_in(truth: Truth, slot: int) -> int:
    """A bit for each outcome in which the formula holds, for an ad in this slot."""
    return (
        (truth[0] >> slot & 1)
        | (truth[1] >> slot & 1) << 1
        | (truth[2] >> slot & 1) << 2
        | (truth[3] >> slot & 1) << 3
    )


@kernel
def define(formula: Formula, text: Span[u8], code: Span[u8], pays_unshown: bool) -> None:
    """Check code that may come from storage, and fill `formula`. It keeps both spans."""
    depth, mentions, minds_purchase = 0, 0, False
    for step in code:
        atom = step & ~NEGATED
        if step in (AND, OR):
            depth -= 1
        elif atom < HEAVY or SHOWN <= atom <= PURCHASE_ATOM:
            depth += 1
            minds_purchase |= atom == PURCHASE_ATOM
        else:
            require(atom < HEAVY + MAX_HEAVY_SLOTS or AT_LEAST <= atom <= _LAST_COUNT)
            depth += 1
            mentions |= 1 << (atom - HEAVY) if atom < AT_LEAST else ALL_HEAVY
        require(1 <= depth <= syntax.MAX_STACK)
    require(depth == 1)
    truth = formula.truth
    truth[0], truth[1], truth[2], truth[3] = _evaluate(code, 0, 0)
    formula.mentions = mentions
    formula.is_click = len(code) == 1 and code[0] == CLICK_ATOM
    formula.pays_unshown = pays_unshown
    formula.minds_purchase = minds_purchase
    formula.key = hash_bytes(text)
    formula.text = text
    formula.code = code


@entry
def _define(formula: Formula, text: Span[u8], code: Span[u8], pays_unshown: bool) -> None:
    define(formula, text, code, pays_unshown)


class FormulaTable:
    """Gives each distinct formula an index into `native`, for as long as anything holds it."""

    def __init__(self, native: Vec[Formula]) -> None:
        self.native = native
        self.texts: list[str] = []  # canonical, by index
        self._indexes: dict[str, int] = {}
        self._holders: list[int] = []
        self._buffers: dict[int, tuple[bytes, bytes]] = {}  # what the native spans point into
        self._unused: list[int] = []

    def __len__(self) -> int:
        return len(self._indexes)

    def find(self, text: str) -> int | None:
        """The index of a formula in any spelling, if it is held."""
        return self._indexes.get(text if text in self._indexes else syntax.parse(text).text)

    def acquire(self, text: str, holders: int = 1) -> int:
        """Hold a formula in any spelling. Raises a Refusal if it cannot be read."""
        index = self.find(text)
        if index is None:
            index = self._add(syntax.parse(text))
        self._holders[index] += holders
        return index

    def release(self, index: int, holders: int = 1) -> None:
        self._holders[index] -= holders
        if not self._holders[index]:
            del self._indexes[self.texts[index]], self._buffers[index]
            self.texts[index] = ""
            self._unused.append(index)

    def _add(self, parsed: syntax.Parsed) -> int:
        if not self._unused:
            self._unused.append(len(self.texts))
            self.native.push()
            self.texts.append("")
            self._holders.append(0)
        index = self._indexes[parsed.text] = self._unused.pop()
        self.texts[index] = parsed.text
        self._buffers[index] = parsed.text.encode(), parsed.code
        _define(self.native[index], *self._buffers[index], parsed.pays_unshown)
        return index


def canonical(text: str, heavy_slots: int = MAX_HEAVY_SLOTS, *, condition: bool = False) -> str:
    """Check a formula that an advertiser sent, and return its canonical text.

    A condition is the `when` of a rule. A Refusal's reason lacks only the name of the field.
    """
    if text == "Click" and not condition:
        return text
    parsed = syntax.parse(text)
    if parsed.last_heavy_slot > heavy_slots:
        raise Refusal(
            "invalid_formula",
            f"names Heavy{parsed.last_heavy_slot}, but only the first {heavy_slots} slots "
            "count as heavy or light (--heavy-slots)",
        )
    if condition and parsed.mentions_events:
        raise Refusal(
            "invalid_formula",
            "must not mention Click or Purchase: the odds are set before either happens",
        )
    return parsed.text
