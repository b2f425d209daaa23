"""Keyword matching for Latin letters, digits, signs and plurals in -s, by trying every way to read.

A number's unit must stand apart, and no limit on the number of ways is reached.
"""

import re
import unicodedata
from functools import cache
from itertools import product

TIMES = "\xd7"
SAID = {"&": "and", TIMES: "x"}
OWN_WORDS = {"shorts", "glasses"}


def spelling(text):
    bare = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    found = re.findall(
        rf"[^\W_]+(?:(?:[-&]|(?<=\d)[.,](?=\d))[^\W_]+)*|[&{TIMES}]", bare.casefold()
    )
    return " ".join(found).replace(",", ".").strip(f" &{TIMES}")


def words(text):
    return " ".join(word for word in spelling(text).replace("-", " ").split() if word not in SAID)


def links(spelt):
    """Of two spellings of a row, the one that it keeps has more."""
    return spelt.count("-"), sum(word in SAID for word in spelt.split())


def _parts(text):
    """Each word's parts. A number has lost its thousands marks."""
    unmarked = re.sub(r"(?<=[0-9])\.(?=[0-9]{3}\b)", "", spelling(text))
    return [word.split("-") for word in unmarked.split()]


def _meet(before, after):
    return before[-1].isdigit() != after[0].isdigit()


def _written_as_one(parts):
    """Or None. Each part comes with whether it follows a hyphen."""
    texts = ["x" if text == TIMES else text for text, _ in parts]
    for before, after, (_, hyphen) in zip(texts, texts[1:], parts[1:], strict=False):
        if not ("&" in (before, after) or _meet(before, after) or (hyphen and after[0].isalpha())):
            return None
    return None if {parts[0][0], parts[-1][0]} & SAID.keys() else "".join(texts)


def _query_readings(text):
    """Each is a list of terms, with how many words each stands for and whether it is one word."""

    def read(parts):
        if not parts:
            yield []
        elif parts[0][0] in SAID:
            for rest in read(parts[1:]):
                yield from (rest, [(SAID[parts[0][0]], 0, False), *rest])
        for size in range(1, len(parts) + 1):
            if term := _written_as_one(parts[:size]):
                count = sum(text not in SAID for text, _ in parts[:size])
                is_word = all(hyphen for _, hyphen in parts[1:size])
                yield from ([(term, count, is_word), *rest] for rest in read(parts[size:]))

    return list(read([(part, at > 0) for word in _parts(text) for at, part in enumerate(word)]))


def _joints(terms):
    """The ways to write each term, and what stands between them. "_" glues two terms."""
    between = " "
    for at, term in enumerate(terms):
        before, after = ["", *terms][at], [*terms, ""][at + 1]
        if between == " " and before and after and term in ("&", "and", TIMES):
            between = {"&": (" ", " and ", "&"), "and": (" and ", "&"), TIMES: (" ", " x ", "x")}[
                term
            ]
        elif term == "x" and before[-1:].isdigit() and after[:1].isdigit():
            between = (" x ", "x")
        else:
            yield (" ", "") if between == " " and before and _meet(before, term) else between
            yield from (("&", "_and_") if p == "&" else (p,) for p in re.split("(&)", term))
            between = " "


def _keyword_readings(text):
    """Each is a list of runs of terms."""
    for chosen in product(*({tuple(word), ("".join(word),)} for word in _parts(text))):
        for written in product(*_joints([term for word in chosen for term in word])):
            yield [run.split("_") for run in "".join(written).split()]


def _spare(run, whole, readings, same):
    """For each way that they match, how many more of the query's words it covers than it has."""
    for terms in readings:
        for start in range(len(terms) - len(run) + 1):
            found = terms[start : start + len(run)]
            if (not whole or len(terms) == len(run)) and all(map(same, run, found)):
                yield sum(size for _, size, _ in found) - len(run)


def _as_written(word, found):
    return word == found[0]


def _in_either_number(word, found):
    other, _, is_word = found
    inflects = is_word and not {word, other} & OWN_WORDS
    return word == other or (inflects and word.rstrip("s") == other.rstrip("s"))


@cache
def relevance(keyword, match, query, plurals=False):
    best, readings = 0, _query_readings(query)
    distinct = len({part for word in _parts(query) for part in word} - SAID.keys())
    for runs in _keyword_readings(keyword):
        terms = [term for run in runs for term in run]
        for same in [_as_written] + [_in_either_number] * plurals:
            needed = runs if match == "broad" else [terms]
            spare = [list(_spare(run, match == "exact", readings, same)) for run in needed]
            if all(spare):
                best = max(best, max(len(set(terms)) + sum(map(max, spare)), 1) / distinct)
                break
    return min(best, 1)
