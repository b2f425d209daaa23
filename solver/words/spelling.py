"""A text's spelling: its words without case or accents, but with the signs that belong to them.

A hyphen, and an `&` or a times sign between two words, are *links*. They widen what a text matches,
and are no part of its identity. Only the standard library is used, since an identity must not move
with a dependency.

Format version 1 kept letters and digits alone, which are a text's *bare* words. What it stored
cannot get its signs back, so it is marked, and goes on matching the bare words of queries.
"""

import re
import unicodedata

MARK = "\0"  # before the text of a keyword or negative that version 1 stored
SOFT_HYPHEN = "\xad"  # stands for any invisible character inside a word
TIMES = "\xd7"
_BY = f" {TIMES} "

# NFKD would run these into the word before them: "1½" would become eleven halves.
_UNFOLDED = re.compile("([™℠¼-¾⅐-⅞])")
# Only the accents of the Latin, Greek and Cyrillic scripts. Other combining marks, such as Hindi
# vowel signs and the Japanese voicing mark, make a different word and so belong to it.
_ACCENT = re.compile("[\u0300-\u036f\ufe00-\ufe0f]")
_SIGNS = str.maketrans(
    dict.fromkeys("`\xb4\u2018\u2019\u2032", "'")
    | dict.fromkeys("\u05be\u2010\u2011\u2012\u2013", "-")
    | dict.fromkeys("\u2715\u2a2f", TIMES)
    | {"\u2044": "/", "\u066b": "."}
)
_LETTER = r"[^\x00-/:-@\[-`{-\x7f\xad\xd7]"
_WORD = re.compile(
    rf"""{_LETTER}++
    (?: (?: [-'&] | \xad++ | (?<=\d) [.,/] (?=\d) ) {_LETTER}++ )*+
    (?: [+\#]++ (?!{_LETTER}) | \+\+ )?
    | [&{TIMES}]""",
    re.VERBOSE,
)
_STRAY_SIGN = re.compile(f"^(?:[&{TIMES}] ?)++| [&{TIMES}](?= [&{TIMES}]|$)")
_BARE_WORD = re.compile(f"{_LETTER}+")


def normalize(text: str) -> str:
    """The spelling of `text`: its words, with one space between them."""
    if text.isascii():
        text = text.lower().replace("`", "'")
    else:
        pieces = _UNFOLDED.split(text.translate(_SIGNS))
        pieces[::2] = map(_fold, pieces[::2])
        text = "".join(pieces)
    spelling = " ".join(_WORD.findall(text)).replace(",", ".")
    return _STRAY_SIGN.sub("", spelling) if "&" in spelling or TIMES in spelling else spelling


def identity(spelling: str) -> str:
    """What names a row."""
    return without_links(spelling.removeprefix(MARK))


def without_links(spelling: str) -> str:
    return spelling.replace("-", " ").replace(" & ", " ").replace(_BY, " ")


def has_links(spelling: str) -> bool:
    return "-" in spelling or " & " in spelling or _BY in spelling


def links(spelling: str) -> tuple[int, int]:
    """Its hyphens and its lone signs. Of two spellings of a row, the one with more matches more."""
    return spelling.count("-"), spelling.count(" & ") + spelling.count(_BY)


def bare_words(spelling: str) -> str:
    return " ".join(_BARE_WORD.findall(spelling if spelling.isascii() else _fold(spelling)))


def _fold(text: str) -> str:
    folded = unicodedata.normalize("NFKD", unicodedata.normalize("NFKD", text).casefold())
    bare = unicodedata.normalize("NFC", _ACCENT.sub("", folded)).translate(_SIGNS)
    return "".join(c if c.isascii() else _letter_or_space(c) for c in bare)


def _letter_or_space(character: str) -> str:
    category = unicodedata.category(character)
    if category[0] in "LNM" or character == TIMES:
        return character
    return SOFT_HYPHEN if category == "Cf" else " "
