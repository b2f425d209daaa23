"""The terms by which spellings match, written out for the keyword index.

A keyword has one or more *readings*, each a series of terms: `t-shirt` is `t shirt` or `tshirt`.
A query has a term at each position, and there may be others that start at the same place:

    readings   terms, each after " " or, if it must come straight after the one before, after "_"
    query      positions, with " " between them; each is a term and then its alternatives
    alternative   "|", or "~" for a singular or plural; a digit, the positions it covers; the term

In a script without spaces each character is a position. A keyword's run is its first character and
then overlapping pairs, so it matches only where it stands whole, and is filed under a rare pair.

Where letters meet digits, both sides join and neither splits: `xt 850` is also `xt850`, but `xt850`
is nothing else, so `850` does not match it. A query's lone `&` is an `and` that covers no position.

A plain keyword is its own reading. A query of small letters and digits, with no unit, is its own
terms, and `solver.market.query.match_types` finds its joins.
"""

import itertools
import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import regex

from solver.words.spelling import SOFT_HYPHEN, TIMES

Inflect = Callable[[str], Iterable[str]]

MAX_JOINED = 9  # parts that may be written as one
LONGEST_JOINED = 64  # characters, where the parts are words
MAX_HYPHENATED = 3  # past this many such words, a keyword's are all joined or all apart
MAX_RESPELLINGS = 32  # past this many, its other joints are all read alike too

is_plain = re.compile(
    r"(?:(?!and\b)(?:[a-z][a-z0-9]*+|[0-9]++)(?:(?<=[a-z]) (?=[a-z])|(?<=[0-9]) (?=[0-9])|$))*+"
).fullmatch
_is_letters = re.compile("[a-z ]*").fullmatch

_FOLDS = str.maketrans(
    dict(zip("\u0131łđðøħŧƀɨƶ", "ilddohtbiz", strict=True))
    | {"\u0671": "\u0627", "\u0672": "\u0627", "\u0673": "\u0627", "™": " ", "℠": " "}
    | dict.fromkeys(SOFT_HYPHEN + "\u0640\u02bc")
)
# Hamza and madda are among these once decomposed, which is what folds the forms of alef.
_VOWEL_MARK = regex.compile(r"[\p{Mn}&&[\p{scx=Arabic}\p{scx=Hebrew}]]", regex.V1)
_FOREIGN_NUMBER = re.compile(r"[¼-¾⅐-⅞]|(?![0-9])\d")
_THOUSANDS = re.compile(r"(?<![0-9.'])[1-9][0-9]{0,2}(?:[.'][0-9]{2,3})*[.'][0-9]{3}(?![0-9])")
_APOSTROPHE = re.compile(r"(?<![0-9])'|'(?![0-9])")
# Japanese words mix kanji and hiragana, so those two count as one script.
_UNSPACED = [r"\p{Han}\p{Hiragana}", *(rf"\p{{{name}}}" for name in ("Katakana", "Hangul", "Thai"))]
_UNSPACED += [rf"\p{{{name}}}" for name in ("Lao", "Khmer", "Myanmar")]
_RUN = "|".join(rf"[{script}][{script}\p{{M}}\u30fc]*" for script in _UNSPACED)
_PIECE = regex.compile(rf"(?P<run>{_RUN})|[^-'{''.join(_UNSPACED)}]+")
_CHARACTER = regex.compile(r".\p{M}*")
_UNIT = re.compile(r"([0-9](?:.*[0-9])?)([^\W\d_][^0-9]*)").fullmatch
_LETTER = rf"[[\p{{L}}\p{{M}}]--[{''.join(_UNSPACED)}]]"
_JOINT = regex.compile(
    rf"((?<=.) (?:[&{TIMES}]|and) (?![&{TIMES}])|&|(?<=[0-9]) x (?=[0-9])"
    rf"|(?<={_LETTER}) (?=[0-9])|(?<=[0-9]) (?={_LETTER}))",
    regex.V1,
)
# What each joint of a keyword may be read as.
_RESPELLINGS = {
    " ": (" ", ""),
    "&": ("&", "_and_"),
    " and ": (" and ", "&"),
    " & ": (" ", " and ", "&"),
    " x ": (" x ", "x"),
    f" {TIMES} ": (" ", " x ", "x"),
}
# A lone sign as a word, and as it is written inside one.
_SAID, _INSIDE = {"&": "and", TIMES: "x"}, {"&": "&", TIMES: "x"}


class _Term(NamedTuple):
    text: str
    pair: str = ""  # with the character before it, if it goes on a run of them
    spaced: bool = True  # its script has spaces between words
    link: str = ""  # to the word before, if it starts one: a space, or a lone sign


class Reading(NamedTuple):
    terms: str
    distinct_words: int


def fold(spelling: str) -> str:
    """Without all that tells rows apart and yet makes no difference to what they match."""
    if not spelling.isascii():
        unmarked = _VOWEL_MARK.sub("", unicodedata.normalize("NFD", spelling))
        spelling = unicodedata.normalize("NFC", unmarked).translate(_FOLDS)
        spelling = _FOREIGN_NUMBER.sub(_in_ascii, spelling)
    if "." in spelling or "'" in spelling:
        spelling = _THOUSANDS.sub(lambda number: re.sub("[.']", "", number[0]), spelling)
        spelling = _APOSTROPHE.sub("", spelling)
    return spelling


def readings(spelling: str) -> list[Reading]:
    """Every way to read a keyword. One that holds nothing to match has none."""
    if is_plain(spelling):
        return [plain_reading(spelling)]
    choices = [_ways_to_read(terms) for terms in _words(spelling)]
    if sum(len(ways) > 1 for ways in choices) > MAX_HYPHENATED:
        chosen = [tuple(ways[at] for ways in choices) for at in (0, -1)]
    else:
        chosen = list(itertools.product(*choices))
    written = [_reading([term for word in words for term in word]) for words in chosen if words]
    return list(dict.fromkeys(way for reading in written for way in _respellings(reading)))


def plain_reading(words: str) -> Reading:
    return Reading(" " + words, len(set(words.split())))


def query_terms(spelling: str, inflect: Inflect | None = None) -> str:
    """`inflect` gives the other number of a word: its singular, or its plural."""
    if inflect and _is_letters(spelling):  # most searches; no two of their words join
        return " ".join(["~1".join(dict.fromkeys((w, *inflect(w)))) for w in spelling.split()])
    terms = [term for word in _words(spelling) for term in word]
    return " ".join([_position(terms, at, inflect) for at in range(len(terms))])


def _position(terms: list[_Term], at: int, inflect: Inflect | None) -> str:
    term = terms[at]
    spans, position = {term.text: 1}, term.text
    for joined, count in _joins(terms, at):
        position += f"|{count}{joined}"
        # Or `iphone 10 s` and `10s` would be plurals of `iphone10` and `10`.
        if not (any(part.link for part in terms[at + 1 : at + count]) or _UNIT(joined)):
            spans[joined] = count
    if term.pair:
        position += f"|1{term.pair}"
    if term.link in _SAID and _SAID[term.link] != term.text:
        position += f"|0{_SAID[term.link]}"
    if inflect and term.spaced:
        others = {other: n for text, n in spans.items() for other in inflect(text)}
        position += "".join([f"~{n}{text}" for text, n in others.items() if text not in spans])
    return position


def _in_ascii(number: re.Match[str]) -> str:
    if number[0].isdecimal():
        return str(int(number[0]))
    return f" {unicodedata.normalize('NFKD', number[0])} ".replace("\u2044", "/")


def _words(spelling: str) -> Iterator[list[_Term]]:
    link = ""
    for word in fold(spelling).split():
        if word in _SAID:
            link = link and word
        elif word.isascii() and word.isalpha():
            yield [_Term(word, "", True, link)]
            link = " "
        elif terms := list(_terms_of(word)):
            yield [terms[0]._replace(link=link), *terms[1:]]
            link = " "


def _terms_of(word: str) -> Iterator[_Term]:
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
    joined = terms[start].text
    for count, term in enumerate(terms[start + 1 : start + MAX_JOINED], 2):
        if not (terms[start].spaced and term.spaced and _may_join(joined, term)):
            return
        joined += _INSIDE.get(term.link, "") + term.text
        yield joined, count


def _may_join(before: str, term: _Term) -> bool:
    digits = before[-1].isdigit() + term.text[0].isdigit()
    if not term.link:
        return digits < 2  # "10-12" is no "1012"
    meets = term.link == "&" or digits == (2 if term.link == TIMES else 1)
    return meets and len(before) + len(term.text) <= LONGEST_JOINED


def _ways_to_read(terms: list[_Term]) -> list[list[_Term]]:
    whole = [text for text, count in _joins(terms, 0) if count == len(terms) and not _UNIT(text)]
    return [terms, *([_Term(text, link=terms[0].link)] for text in whole)]


def _reading(terms: list[_Term]) -> Reading:
    """It still has its lone signs, which are not counted."""
    written = "".join(
        (f" {term.link}" if term.link in _SAID else "")
        + (f"_{term.pair}" if term.pair else f" {term.text}")
        for term in terms
    )
    return Reading(written, len({term.text for term in terms}))


def _respellings(reading: Reading) -> Iterator[Reading]:
    pieces = _JOINT.split(reading.terms)
    choices = [_RESPELLINGS[piece] if at % 2 else (piece,) for at, piece in enumerate(pieces)]
    chosen: Iterable[Iterable[str]] = itertools.product(*choices)
    if math.prod(map(len, choices)) > MAX_RESPELLINGS:
        chosen = ([ways[: at + 1][-1] for ways in choices] for at in range(3))
    # In a script without spaces the terms are pairs, and yet it is characters that count.
    uncounted = len(_terms_in(reading.terms) - _SAID.keys()) - reading.distinct_words
    for written in map("".join, chosen):
        yield Reading(written, len(_terms_in(written)) - uncounted)


def _terms_in(written: str) -> set[str]:
    return set(written.replace("_", " ").split())
