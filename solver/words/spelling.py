"""A text's spelling: its words without case or accents, but with the signs that belong to them.

Only the standard library is used, since a row's identity must not move with a dependency.

Format version 1 kept letters and digits alone, which are a text's *bare* words. What it stored
cannot get its signs back, so it is marked, and goes on matching the bare words of queries.
"""

import re
import unicodedata

MARK = "\0"  # before the text of a keyword or negative that version 1 stored
SOFT_HYPHEN = "\xad"  # stands for any invisible character inside a word

# NFKD would run these into the word before them: "1½" would become eleven halves.
_UNFOLDED = re.compile("([™℠¼-¾⅐-⅞])")
# Only the accents of the Latin, Greek and Cyrillic scripts. Other combining marks, such as Hindi
# vowel signs and the Japanese voicing mark, make a different word and so belong to it.
_ACCENT = re.compile("[\u0300-\u036f\ufe00-\ufe0f]")
_SIGNS = str.maketrans(
    dict.fromkeys("`\xb4\u2018\u2019\u2032", "'")
    | dict.fromkeys("\u05be\u2010\u2011\u2012\u2013", "-")
    | {"\u2044": "/", "\u066b": "."}
)
_LETTER = r"[^\x00-/:-@\[-`{-\x7f\xad]"
_WORD = re.compile(
    rf"""{_LETTER}++
    (?: (?: [-'&] | \xad++ | (?<=\d) [.,/] (?=\d) ) {_LETTER}++ )*+
    (?: [+\#]++ (?!{_LETTER}) | \+\+ )?""",
    re.VERBOSE,
)
_BARE_WORD = re.compile(f"{_LETTER}+")


def normalize(text: str) -> str:
    """The spelling of `text`: its words, with one space between them."""
    if text.isascii():
        text = text.lower().replace("`", "'")
    else:
        pieces = _UNFOLDED.split(text.translate(_SIGNS))
        pieces[::2] = map(_fold, pieces[::2])
        text = "".join(pieces)
    return " ".join(_WORD.findall(text)).replace(",", ".")


def identity(spelling: str) -> str:
    """What names a row. A hyphen changes what it matches, but not which row it is."""
    return spelling.removeprefix(MARK).replace("-", " ")


def bare_words(spelling: str) -> str:
    return " ".join(_BARE_WORD.findall(spelling if spelling.isascii() else _fold(spelling)))


def _fold(text: str) -> str:
    folded = unicodedata.normalize("NFKD", unicodedata.normalize("NFKD", text).casefold())
    bare = unicodedata.normalize("NFC", _ACCENT.sub("", folded)).translate(_SIGNS)
    return "".join(c if c.isascii() else _letter_or_space(c) for c in bare)


def _letter_or_space(character: str) -> str:
    category = unicodedata.category(character)
    return character if category[0] in "LNM" else SOFT_HYPHEN if category == "Cf" else " "
