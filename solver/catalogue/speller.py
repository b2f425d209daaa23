"""The catalogue's words that are nearest to a misspelt one.

An edit adds, drops or changes a letter, or swaps two neighbours. Two edits must leave the first
letter alone: it is seldom wrong, and they would turn many a word into another.

Words are shelved by length, each with the set of its letters in 32 bits. An edit adds at most one
letter to that set and takes at most one away, which rules out nearly all of a shelf unread.
"""

from array import array
from collections.abc import Sequence

import numpy as np

from solver.native import Root, Span, Struct, Vec, entry, i32, kernel, stack, u32

ONE_EDIT_FROM, TWO_EDITS_FROM, LONGEST = 4, 8, 32  # letters

_ROW = LONGEST + 1
_CELLS = _ROW * _ROW


class Shelf(Struct):
    letter_sets: Vec[u32]
    words: Vec[i32]
    letters: Vec[i32]  # the words' code points, one word after another


class Shelves(Root):
    by_length: Vec[Shelf]
    nearest: Vec[i32]


@kernel
def _letter_set(letters: Span[i32]) -> int:
    found = 0
    for letter in letters:
        found |= 1 << (letter & 31)
    return found


@entry
def _add(shelves: Shelves, word: int, letters: Span[i32]) -> None:
    shelves.by_length.resize(max(len(shelves.by_length), len(letters) + 1))
    shelf = shelves.by_length[len(letters)]
    shelf.letter_sets.append(_letter_set(letters))
    shelf.words.append(word)
    shelf.letters.extend(letters)


@entry
def _remove(shelves: Shelves, word: int, length: int) -> None:
    shelf = shelves.by_length[length]
    at = last = len(shelf.words) - 1
    while shelf.words[at] != word:
        at -= 1
    shelf.words[at], shelf.letter_sets[at] = shelf.words[last], shelf.letter_sets[last]
    shelf.letters[at * length :].copy_from(shelf.letters[last * length :])
    shelf.words.pop()
    shelf.letter_sets.pop()
    shelf.letters.resize(last * length)


@kernel
def _distance(typed: Span[i32], word: Span[i32], most: int) -> int:
    """The edits between them, or any number above `most` if it takes more."""
    table: Span[i32] = stack(np.int32, _CELLS)
    for j in range(len(word) + 1):
        table[j] = j
    for i in range(1, len(typed) + 1):
        table[i * _ROW] = least = i
        for j in range(1, len(word) + 1):
            at = i * _ROW + j
            changed = table[at - _ROW - 1] + (typed[i - 1] != word[j - 1])
            edits = min(changed, table[at - _ROW] + 1, table[at - 1] + 1)
            if i > 1 and j > 1 and typed[i - 1] == word[j - 2] and typed[i - 2] == word[j - 1]:
                edits = min(edits, table[at - 2 * _ROW - 2] + 1)
            table[at], least = edits, min(least, edits)
        if least > most:
            return least
    return table[len(typed) * _ROW + len(word)]


@kernel(inline=True)
def _beyond(letter_set: int, edits: int) -> int:
    """What is left of it after one edit, or two, has taken a letter each."""
    letter_set &= letter_set - 1
    return letter_set & (letter_set - (edits - 1))


@entry
def _within(shelves: Shelves, typed: Span[i32], edits: int) -> Span[i32]:
    own = _letter_set(typed)
    shelves.nearest.clear()
    for length in range(len(typed) - edits, min(len(typed) + edits + 1, len(shelves.by_length))):
        shelf = shelves.by_length[length]
        letter_sets = shelf.letter_sets[:]
        for at in range(len(letter_sets)):
            other = letter_sets[at]
            if _beyond(own & ~other, edits) | _beyond(other & ~own, edits) == 0:
                word = shelf.letters[at * length : (at + 1) * length]
                if (edits == 1 or word[0] == typed[0]) and _distance(typed, word, edits) <= edits:
                    shelves.nearest.append(shelf.words[at])
    return shelves.nearest[:]


class Speller:
    """It leaves numbers alone: one digit off is another product."""

    def __init__(self) -> None:
        self._shelves = Shelves()

    def add(self, number: int, word: str) -> None:
        if _is_spelt(word):
            _add(self._shelves, number, _letters(word))

    def remove(self, number: int, word: str) -> None:
        if _is_spelt(word):
            _remove(self._shelves, number, len(word))

    def nearest(self, forms: Sequence[str]) -> set[int]:
        """The words that take the fewest edits from what was typed, or from its other forms."""
        found = array("i")
        for edits, shortest in (1, ONE_EDIT_FROM), (2, TWO_EDITS_FROM):
            if len(forms[0]) >= shortest and not found:
                for form in filter(_is_spelt, forms):
                    found.frombytes(_within(self._shelves, _letters(form), edits))
        return set(found)


def _is_spelt(word: str) -> bool:
    return ONE_EDIT_FROM - 1 <= len(word) <= LONGEST and not word[0].isdigit()


def _letters(word: str) -> "array[int]":
    return array("i", map(ord, word))
