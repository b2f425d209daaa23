"""The words of the titles, and the ways in which a query's words can be found among them."""

from array import array
from itertools import chain

from solver.catalogue.postings import Postings
from solver.catalogue.ranking import Ranking, rank, sketch_title
from solver.catalogue.sieve import NO_WORD
from solver.catalogue.speller import LONGEST, Speller
from solver.catalogue.wording import MAX_QUERY_WORDS, other_numbers, product_words, words_of

_Edge = tuple[int, int, int, int, bool]  # the fields of `sieve.Edge`
_Way = tuple[int, int, bool]  # an edge without its positions
_MOST_REMEMBERED = 20_000


class TextIndex:
    def __init__(self) -> None:
        self._postings, self._speller, self._ranking = Postings(), Speller(), Ranking()
        self._ways: dict[tuple[str, ...], list[_Way]] = {}  # while the vocabulary stays as it is

    def put(self, product: int, title: str, brand: str, lot: int) -> None:
        """Replaces a product's words. Of equal fits, those with the higher `lot` are kept."""
        postings = self._postings
        words, head = product_words(title, brand)
        new, gone = postings.put(product, words)
        if new or gone:
            self._ways.clear()
        for number in new:
            self._speller.add(number, postings.keys[number])
        for number, word in gone:
            self._speller.remove(number, word)
        head_number = postings.numbers[head] if head in words else NO_WORD
        sketch_title(self._ranking, postings.lists, product, head_number, lot)

    def search(self, text: str, terms: str) -> bytes:
        words, edges = self._read(text, terms)
        if not edges:
            return b""
        packed = array("i", chain.from_iterable(edges))
        return rank(self._ranking, self._postings.lists, packed, len(words))  # type: ignore[return-value]

    def explain(self, text: str, terms: str, product: int) -> tuple[list[str], dict[str, str]]:
        words, edges = self._read(text, terms)
        title = [token.key for token in self._postings.lists.tokens[product]]
        typed: set[int] = set()
        read_as: dict[int, str] = {}
        for neighbours in zip(title, [*title[1:], NO_WORD], strict=True):
            for word, second, first, last, corrected in edges:
                if word == neighbours[0] and second in (NO_WORD, neighbours[1]):
                    if corrected:
                        read_as.setdefault(first, self._postings.keys[word])
                    else:
                        typed.update(range(first, last + 1))
        corrections = {words[at]: read_as[at] for at in sorted(read_as.keys() - typed)}
        fitted = (words[at] if at in typed else read_as[at] for at in sorted({*typed, *read_as}))
        return list(dict.fromkeys(fitted)), corrections

    def _read(self, text: str, terms: str) -> tuple[list[str], list[_Edge]]:
        words, others = words_of(text)[:MAX_QUERY_WORDS], other_numbers(terms)
        known = self._postings.numbers
        edges: list[_Edge] = []
        for at, word in enumerate(words):
            forms = word, *others.get(word, ())
            for first, second, corrected in self._ways_to_find(forms):
                edges.append((first, second, at, at, corrected))
            for form in forms if at and _is_compoundable(word) else ():
                if (joined := words[at - 1] + form) in known:  # `bath tub` finds `bathtub`
                    edges.append((known[joined], NO_WORD, at - 1, at, False))
        return words, edges

    def _ways_to_find(self, forms: tuple[str, ...]) -> list[_Way]:
        """One word of a query: whole or else corrected, and in halves."""
        if (ways := self._ways.get(forms)) is not None:
            return ways
        known = self._postings.numbers
        ways = [(known[form], NO_WORD, False) for form in forms if form in known]
        ways = ways or [(number, NO_WORD, True) for number in self._speller.nearest(forms)]
        for form in forms if _is_compoundable(forms[0]) else ():
            for cut in range(1, len(form)) if len(form) > 2 else ():
                if form[:cut] in known and form[cut:] in known:
                    ways.append((known[form[:cut]], known[form[cut:]], False))
        if len(self._ways) == _MOST_REMEMBERED:
            self._ways.clear()
        self._ways[forms] = ways
        return ways


def _is_compoundable(word: str) -> bool:
    return not word[0].isdigit() and len(word) <= LONGEST
