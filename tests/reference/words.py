"""Keyword matching for Latin letters, hyphens and plurals in -s, by trying every way to read."""

import re
import unicodedata
from itertools import product


def spelling(text):
    bare = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W_]+(?:-[^\W_]+)*", bare.casefold()))


def words(text):
    return spelling(text).replace("-", " ")


def _readings(text):
    """Each is a list of terms, with how many words each stands for."""
    ways = [
        [[(part, 1) for part in word.split("-")], [(word.replace("-", ""), word.count("-") + 1)]]
        for word in spelling(text).split()
    ]
    return [[term for word in chosen for term in word] for chosen in product(*ways)]


def _spare(keyword, match, query, same):
    """For each way that they match, how many more of the query's words it covers than it has."""
    if match == "broad":
        terms = {term for reading in _readings(query) for term in reading}
        sizes = [[size for other, size in terms if same(word, other)] for word in keyword]
        yield from (sum(chosen) - len(keyword) for chosen in product(*sizes))
        return
    for terms in _readings(query):
        for start in range(len(terms) - len(keyword) + 1):
            run = terms[start : start + len(keyword)]
            fits = match == "phrase" or len(terms) == len(keyword)
            if fits and all(
                same(word, other) for word, (other, _) in zip(keyword, run, strict=True)
            ):
                yield sum(size for _, size in run) - len(keyword)


def relevance(keyword, match, query, plurals=False):
    best = 0
    for reading in _readings(keyword):
        terms = [term for term, _ in reading]
        spare = list(_spare(terms, match, query, str.__eq__))
        if plurals and not spare:
            spare = list(_spare(terms, match, query, lambda a, b: a.rstrip("s") == b.rstrip("s")))
        if spare:
            best = max(best, (len(set(terms)) + max(spare)) / len(set(words(query).split())))
    return min(best, 1)
