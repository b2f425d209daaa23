"""Looks for a part in a text, as `part.casefold() in text.casefold()` would, from a kernel."""

import functools
from array import array

from solver.market.state.rows import first_with_key
from solver.native import Root, Span, Vec, compare_bytes, entry, kernel, u8


class Needle(Root):
    part: Vec[u8]  # folded
    folded: Vec[u8]  # room for the text,
    found: Vec[int]  # and for whatever has the part
    # The characters past ASCII that folding changes, in order, and what each becomes. A number is
    # the bytes of UTF-8: a letter's with the first highest, and a fold's with the first lowest.
    letters: Vec[int]
    folds: Vec[int]


@functools.cache
def _folding() -> tuple["array[int]", "array[int]"]:
    letters, folds = array("q"), array("q")
    for start in range(128, 0x20000, 1024):  # no later plane has letters with cases
        block = array("I", range(start, start + 1024)).tobytes().decode("utf-32-le", "ignore")
        for letter in block if block != block.casefold() else ():
            if letter != letter.casefold():
                letters.append(int.from_bytes(letter.encode(), "big"))
                folds.append(int.from_bytes(letter.casefold().encode(), "little"))
    return letters, folds


@entry
def _fill(needle: Needle, part: Span[u8], letters: Span[int], folds: Span[int]) -> None:
    needle.part.extend(part)
    needle.letters.extend(letters)
    needle.folds.extend(folds)


def needle_for(part: str) -> Needle:
    needle = Needle()
    if part:
        _fill(needle, part.casefold().encode(errors="replace"), *_folding())
    return needle


@kernel
def _fold_letter(needle: Needle, text: Span[u8]) -> int:
    """The first one, which is past ASCII. Returns its length."""
    length, letter = 1, int(text[0])
    while length < len(text) and text[length] & 0xC0 == 0x80:
        length, letter = length + 1, letter << 8 | text[length]
    at = first_with_key(needle.letters, letter)
    fold = needle.folds[at] if at < len(needle.letters) and needle.letters[at] == letter else 0
    needle.folded.extend(text[: 0 if fold else length])
    while fold:
        needle.folded.append(fold & 0xFF)
        fold >>= 8
    return length


@kernel
def holds(text: Span[u8], needle: Needle) -> bool:
    part, folded, at = needle.part[:], needle.folded, 0
    if len(part) == 0:
        return True
    folded.clear()
    while at < len(text):
        if text[at] < 128:
            folded.append(text[at] + 32 * (65 <= text[at] <= 90))  # A to Z
            at += 1
        else:
            at += _fold_letter(needle, text[at:])
    found = False
    for start in range(len(folded) - len(part) + 1):
        found |= folded[start] == part[0] and not compare_bytes(folded[start:][: len(part)], part)
    return found
