"""How a text fits titles, as docs/matching.md has it: every title is tried at every place.

Only the cutting of texts into words is the engine's.
"""

import math
from functools import cache
from hashlib import blake2b
from itertools import pairwise
from typing import NamedTuple

from solver.catalogue.wording import product_words, words_of
from solver.words import normalize

SLACK = 1e-9


class Way(NamedTuple):
    """Some of the query's positions, and the words of a title that stand for them."""

    positions: tuple
    words: tuple
    earns: float = 1.0


@cache
def edits(one, other):
    if not (one and other):
        return len(one + other)
    ways = [edits(one[1:], other) + 1, edits(one, other[1:]) + 1]
    ways.append(edits(one[1:], other[1:]) + (one[0] != other[0]))
    if len(one) > 1 and one[:2] == other[:2][::-1]:
        ways.append(edits(one[2:], other[2:]) + 1)
    return min(ways)


def corrections(forms, known):
    pairs = [(form, word) for form in forms for word in known if is_spelt(form) and is_spelt(word)]
    one = {word for form, word in pairs if len(forms[0]) >= 4 and edits(form, word) == 1}
    return one or {
        word
        for form, word in pairs
        if len(forms[0]) >= 8 and form[0] == word[0] and edits(form, word) == 2
    }


def is_spelt(word):
    return len(word) >= 3 and not word[0].isdigit()


def ways_to_find(words, known, inflect):
    for at, word in enumerate(words):
        forms = [word, *inflect(word)]
        yield from (Way((at,), (form,)) for form in forms)
        if known.isdisjoint(forms):
            yield from (Way((at,), (near,), 0.75) for near in corrections(forms, known))
        for form in forms if not word[0].isdigit() else ():
            if at:
                yield Way((at - 1, at), (words[at - 1] + form,))
            if len(form) > 2:
                yield from (Way((at,), (form[:cut], form[cut:])) for cut in range(1, len(form)))


def weigh(count, ways, titles):
    def has(title, at):
        return any(at in way.positions and set(way.words) <= set(title) for way in ways)

    holders = [sum(has(title, at) for title in titles) for at in range(count)]
    rarities = [math.log((len(titles) + 1) / (each + 0.5)) for each in holders]
    return [0.6 / count + 0.4 * rarity / sum(rarities) for rarity in rarities]


def score(title, head, ways, weights):
    """And the title's coverage."""
    found = [
        (start, way)
        for way in ways
        for start in range(len(title))
        if tuple(title[start : start + len(way.words)]) == way.words
    ]
    earned = [
        max((way.earns for _, way in found if at in way.positions), default=0)
        for at in range(len(weights))
    ]
    pairs = {pair for _, way in found for pair in pairwise(way.positions)}
    pairs |= {
        (one.positions[-1], other.positions[0])
        for start, one in found
        for later, other in found
        if later == start + len(one.words) and other.positions[0] == one.positions[-1] + 1
    }
    coverage = sum(weight * share for weight, share in zip(weights, earned, strict=True))
    bonus = 0.2 * len(pairs) / max(len(weights) - 1, 1) + 0.15 * bool(earned[-1])
    bonus += 0.1 * any(head in way.words for _, way in found)
    return coverage + bonus - 0.15 * math.log(len(title)), coverage


def lot(id):
    return int.from_bytes(blake2b(id.encode(), digest_size=8).digest(), signed=True)


def qualities(products, text, inflect=lambda word: ()):
    """By id, for those of the products that fit. `products` has their fields by id."""
    worded = {
        id: product_words(fields.get("title") or "", fields.get("brand") or "")
        for id, fields in products.items()
    }
    titles = [title for title, _ in worded.values() if title]
    words, known = words_of(normalize(text))[:32], {word for title in titles for word in title}
    if not (words and titles):
        return {}
    ways = [way for way in ways_to_find(words, known, inflect) if known.issuperset(way.words)]
    weights = weigh(len(words), ways, titles)
    scores = {
        id: score(title, head, ways, weights) for id, (title, head) in worded.items() if title
    }
    least = 0.5 + 0.35 / max(len(words), 2) - SLACK
    ranked = [id for id in scores if scores[id][1] >= least]
    ranked.sort(key=lambda id: (round(scores[id][0], 12), lot(id)), reverse=True)
    if not ranked:
        return {}
    best, trust = scores[ranked[0]][0], round(scores[ranked[0]][1], 9) ** 2
    return {
        id: trust * math.exp(10 * (scores[id][0] - best))
        for id in ranked[:500]
        if scores[id][0] >= best - 0.2 * trust - SLACK
    }
