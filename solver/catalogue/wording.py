"""Titles and queries as words. Both are cut alike, so neither side's spelling matters.

Letters and digits part (`xt850`, `2x4`), as do the halves of a hyphenated word, and `and` goes the
way of `&`. A script without spaces gives each character and each pair of neighbours.
"""

import html
import re

from solver.words.spelling import TIMES, normalize
from solver.words.terms import fold, query_terms

MAX_QUERY_WORDS = 32
MAX_TITLE_WORDS = 250

_WORD = re.compile(r"[0-9]+(?:[./][0-9]+)*|[^ 0-9&'./+#-]+[+#]*")
_JOINED = re.compile(r"\|[02-9][^ |]*")
# What follows these describes the thing that was named before them. After a number, `in` is inches.
_ASIDE = re.compile(r"[(|;]|,(?![0-9])| [-\u2013\u2014] | (?:with|for|(?<![0-9] )in) ", re.I)


def words_of(spelling: str) -> list[str]:
    spelling = spelling.replace(TIMES, "x")
    if spelling.isascii():
        spelling = fold(spelling)
    else:
        spelling = _JOINED.sub("", query_terms(spelling)).replace("|1", " ")
    return [word for word in _WORD.findall(spelling) if word != "and"]


def product_words(title: str, brand: str) -> tuple[list[str], str]:
    """Its words, and its head: the one that most likely says what kind of thing it is."""
    title = html.unescape(title) if ";" in title else title  # as many feeds leave them
    words, branding = words_of(normalize(title)), words_of(normalize(brand)) if brand else []
    aside = _ASIDE.search(title)
    named = words_of(normalize(title[: aside.start()])) if aside else words
    if not set(branding) <= set(words):
        words = branding + words
    head = next((word for word in reversed(named) if not word[0].isdigit()), "")
    return words[:MAX_TITLE_WORDS], head


def other_numbers(terms: str) -> dict[str, list[str]]:
    """The singulars and plurals that the router found for a query's words."""
    found = {}
    if "~" in terms:
        for position in terms.split():
            written, *others = position.split("~")
            found[written.partition("|")[0]] = [other[1:] for other in others if other[0] == "1"]
    return found
