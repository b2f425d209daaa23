"""The terms by which spellings match, written out for the keyword index.

A keyword has one or more *readings*, each a series of terms: `t-shirt` is `t shirt` or `tshirt`.
A query has a term at each position, and there may be others that start at the same place:

    readings   terms, each after " " or, if it must come straight after the one before, after "_"
    query      positions, with " " between them; each is a term and then its alternatives
    alternative   "|", or "~" for a singular or plural; a digit, the positions it covers; the term

In a script without spaces each character is a position. A keyword's run is its first character and
then overlapping pairs, so it matches only where it stands whole, and is filed under a rare pair.
A text of plain words is its own reading, and its own query.
"""

import itertools
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import regex

from solver.words.spelling import SOFT_HYPHEN

Inflect = Callable[[str], Iterable[str]]

MAX_JOINED = 9  # parts of a hyphenated word that may be written as one
MAX_HYPHENATED = 3  # past this many such words, a keyword's are all joined or all apart

is_plain = re.compile(r"(?:(?:[a-z][a-z0-9]*+|[0-9]++)(?: |$))*+").fullmatch

_FOLDS = str.maketrans(
    dict(zip("\u0131łđðøħŧƀɨƶ", "ilddohtbiz", strict=True))
    | {"\u0671": "\u0627", "\u0672": "\u0627", "\u0673": "\u0627", "™": " ", "℠": " "}
    | dict.fromkeys(SOFT_HYPHEN + "\u0640\u02bc")
)
# Hamza and madda are among these once decomposed, which is what folds the forms of alef.
_VOWEL_MARK = regex.compile(r"[\p{Mn}&&[\p{scx=Arabic}\p{scx=Hebrew}]]", regex.V1)
_FOREIGN_NUMBER = re.compile(r"[¼-¾⅐-⅞]|(?![0-9])\d")
_APOSTROPHE = re.compile(r"(?<![0-9])'|'(?![0-9])")
# Japanese words mix kanji and hiragana, so those two count as one script.
_UNSPACED = [r"\p{Han}\p{Hiragana}", *(rf"\p{{{name}}}" for name in ("Katakana", "Hangul", "Thai"))]
_UNSPACED += [rf"\p{{{name}}}" for name in ("Lao", "Khmer", "Myanmar")]
_RUN = "|".join(rf"[{script}][{script}\p{{M}}\u30fc]*" for script in _UNSPACED)
_PIECE = regex.compile(rf"(?P<run>{_RUN})|[^-'{''.join(_UNSPACED)}]+")
_CHARACTER = regex.compile(r".\p{M}*")
_UNIT = re.compile(r"([0-9](?:.*[0-9])?)([^\W\d_][^0-9]*)").fullmatch


class _Term(NamedTuple):
    text: str
    pair: str = ""  # with the character before it, if it goes on a run of them
    spaced: bool = True  # its script has spaces between words


class Reading(NamedTuple):
    terms: str
    distinct_words: int


def fold(spelling: str) -> str:
    """Without all that tells rows apart and yet makes no difference to what they match."""
    if not spelling.isascii():
        unmarked = _VOWEL_MARK.sub("", unicodedata.normalize("NFD", spelling))
        spelling = unicodedata.normalize("NFC", unmarked).translate(_FOLDS)
        spelling = _FOREIGN_NUMBER.sub(_in_ascii, spelling)
    return _APOSTROPHE.sub("", spelling)


def readings(spelling: str) -> list[Reading]:
    """Every way to read a keyword. One that holds nothing to match has none."""
    if is_plain(spelling):
        return [plain_reading(spelling)]
    choices = [_ways_to_read(terms) for terms in _words(spelling)]
    if sum(len(ways) > 1 for ways in choices) > MAX_HYPHENATED:
        chosen = [tuple(ways[at] for ways in choices) for at in (0, -1)]
    else:
        chosen = list(itertools.product(*choices))
    return [_reading([term for word in words for term in word]) for words in chosen if words]


def plain_reading(words: str) -> Reading:
    return Reading(" " + words, len(set(words.split())))


def query_terms(spelling: str, inflect: Inflect | None = None) -> str:
    """`inflect` gives the other number of a word: its singular, or its plural."""
    positions = []
    for terms in _words(spelling):
        for at, term in enumerate(terms):
            spans = {term.text: 1} | dict(_joins(terms, at))
            position = term.text + "".join(f"|{n}{text}" for text, n in spans.items() if n > 1)
            if term.pair:
                position += f"|1{term.pair}"
            if inflect and term.spaced:
                others = {other: n for text, n in spans.items() for other in inflect(text)}
                position += "".join(
                    f"~{n}{text}" for text, n in others.items() if text not in spans
                )
            positions.append(position)
    return " ".join(positions)


def _in_ascii(number: re.Match[str]) -> str:
    if number[0].isdecimal():
        return str(int(number[0]))
    return f" {unicodedata.normalize('NFKD', number[0])} ".replace("\u2044", "/")


def _words(spelling: str) -> Iterator[list[_Term]]:
    return filter(None, (list(_terms_of(word)) for word in fold(spelling).split()))


def _terms_of(word: str) -> Iterator[_Term]:
    if word.isascii() and word.isalpha():
        yield _Term(word)
        return
    for piece in _PIECE.finditer(word):
        if piece["run"]:
            characters = _CHARACTER.findall(piece[0])
            yield _Term(characters[0], spaced=False)
            yield from (_Term(b, a + b, False) for a, b in itertools.pairwise(characters))
        elif text := piece[0].strip("&").lstrip("+#"):
            with_unit = _UNIT(text)
            yield from map(_Term, with_unit.groups() if with_unit else (text,))


def _joins(terms: list[_Term], start: int) -> Iterator[tuple[str, int]]:
    """What the parts from `start` on can be written as, in one term, and how many that takes."""
    joined = ""
    for count, term in enumerate(terms[start : start + MAX_JOINED], 1):
        if not term.spaced or (joined[-1:].isdigit() and term.text[0].isdigit()):
            return  # "10-12" is no "1012"
        joined += term.text
        if count > 1 and not _UNIT(joined):
            yield joined, count


def _ways_to_read(terms: list[_Term]) -> list[list[_Term]]:
    return [terms, *([_Term(text)] for text, count in _joins(terms, 0) if count == len(terms))]


def _reading(terms: list[_Term]) -> Reading:
    written = "".join(f"_{term.pair}" if term.pair else f" {term.text}" for term in terms)
    return Reading(written, len({term.text for term in terms}))
