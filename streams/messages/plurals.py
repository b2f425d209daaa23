"""Singulars and plurals, for the words of queries. Nothing else is stemmed.

Each language has a table of endings, and simplemma's dictionary says which of them is the right
one for a word, or that the word is no plural at all. The dictionary alone would also join
`lighting` to `light`, and the endings alone `news` to `new`. Neither knows meanings, so the plurals
that are words in their own right are listed.

Only the router asks, and the answer travels with the query. So stored keywords never depend on the
language or on the dictionary's version.
"""

import unicodedata
from collections.abc import Callable, Iterator
from functools import cache, lru_cache

from solver.inputs.messages import Language
from solver.words.terms import Inflect, fold

_SHORTEST = 2
_LONGEST = 40


def _endings(table: str) -> list[tuple[str, str]]:
    return [(one, many) for one, _, many in (pair.partition(">") for pair in table.split())]


# A singular's ending and its plural's, without accents.
_ENDINGS: dict[Language, list[tuple[str, str]]] = {
    "en": _endings(
        ">s s>ses x>xes z>zes z>zzes ch>ches sh>shes o>oes y>ies f>ves fe>ves man>men is>es us>i "
        "um>a on>a a>ae ex>ices ix>ices eau>eaux child>children foot>feet tooth>teeth goose>geese "
        "ouse>ice person>people die>dice ox>oxen"
    ),
    "de": _endings(">s >e >er >en >n s>sse in>innen um>en us>en a>en al>alien"),
    "es": _endings(">s >es z>ces"),
    "fr": _endings(">s u>ux al>aux ail>aux oeil>yeux œil>yeux"),
    "it": _endings(
        "a>e o>i e>i a>i ca>che ga>ghe co>chi go>ghi io>i cia>ce gia>ge uomo>uomini uovo>uova "
        "paio>paia lenzuolo>lenzuola"
    ),
    "nl": _endings(">s >en >n >eren s>zen f>ven heid>heden stad>steden schip>schepen um>a us>i")
    + [(end, f"{end}{end}en") for end in "bdfgklmnprst"]
    + [
        (f"{vowel}{vowel}{end}", f"{vowel}{voiced}en")
        for vowel in "aeou"
        for end, voiced in zip("bdgklmnprtsf", "bdgklmnprtzv", strict=True)
    ],
    "pt": _endings(">s r>res z>zes s>ses ao>oes ao>aes m>ns l>is il>is il>eis"),
}
# The dictionary knows only another word for these: `shelves` is its form of `shelve`.
_ALWAYS = ("shelves", "halves", "leaves", "calves", "lives", "lenses")
# Plurals whose usual sense is not several of their singular: dictionaries give each an entry of its
# own, and nobody who wants it asks for the singular. One that is as often a true plural (`drawers`,
# `scales`) is not here, nor one whose singular names the same thing (`trousers`, `binoculars`).
_OWN_WORDS: dict[Language, str] = {
    "en": """
        aquatics athletics bellows belongings bitters bloomers blues boxers breeches briefs chaps
        checkers commons customs damages draughts durables earnings electronics fatigues flats fries
        glasses goods greens grits grounds manners marbles nylons odds overalls premises preserves
        proceeds riches savings scrubs shorts slacks spectacles spirits sundries sweats sweets
        thermals tights trunks valuables woods
    """,
    "de": "alpen daten kosten medien schulden tropen",
    "es": "bienes celos esposas gemelos medias utiles",
    "fr": "ciseaux courses echecs jumelles lunettes menottes toilettes vacances",
    "it": "beni ferie manette scacchi viveri",
    "nl": "goederen kosten media waren",
    "pt": "bens costas ferias oculos",
}


def _changer(endings: list[tuple[str, str]]) -> Callable[[str], list[str]]:
    """What a word becomes by each change of ending that suits it."""

    @lru_cache(maxsize=1000)
    def suiting(tail: str) -> list[tuple[str, str]]:
        return [(old, new) for old, new in endings if tail.endswith(old[-2:])]

    return lambda word: [
        word.removesuffix(old) + new for old, new in suiting(word[-2:]) if word.endswith(old)
    ]


class _Plurals:
    def __init__(self, language: Language, own_words: set[str]) -> None:
        from simplemma.strategies import DefaultDictionaryFactory

        self._own_words = own_words
        self._to_plural = _changer(_ENDINGS[language])
        self._to_singular = _changer([(many, one) for one, many in _ENDINGS[language]])
        self._lemmas = DefaultDictionaryFactory().get_dictionary(language)
        self._accented: dict[str, list[str]] = {}
        for word in self._lemmas:
            if not word.isascii():
                self._accented.setdefault(_unaccented(word), []).append(word)

    def other_numbers(self, word: str) -> Iterator[str]:
        yield from self._singulars(word)
        yield from (plural for plural in self._to_plural(word) if word in self._singulars(plural))

    def _singulars(self, word: str) -> list[str]:
        stems = [stem for stem in self._to_singular(word) if len(stem) >= _SHORTEST]
        if not stems or word in self._own_words:
            return []
        lemmas = self._lemmas_of(word)
        if not lemmas:  # a brand or a new word, such as `iphones`
            return [stem for stem in stems if stem in (self._lemmas_of(stem) or {stem})]
        confirmed = [stem for stem in stems if stem in lemmas]
        if word in lemmas or (confirmed and word not in _ALWAYS):
            return confirmed
        # An adjective's lemma is masculine, so `rojas` leads to `rojo` and not to `roja`.
        return [stem for stem in stems if self._lemmas_of(stem)]

    def _lemmas_of(self, word: str) -> set[str]:
        spellings = word, word.capitalize(), *self._accented.get(word, ())
        return {_unaccented(lemma) for lemma in map(self._lemmas.get, spellings) if lemma}


@cache
def inflector(languages: tuple[Language, ...]) -> Inflect:
    """The first call loads the dictionaries, which takes a few seconds for the larger ones."""
    # Another language's endings would take such a word for a brand, and give it a singular.
    own_words = {word for language in languages for word in _OWN_WORDS[language].split()}
    tables = [_Plurals(language, own_words) for language in sorted(set(languages))]

    @lru_cache(maxsize=100_000)
    def inflect(word: str) -> tuple[str, ...]:
        if not _SHORTEST <= len(word) <= _LONGEST or not word[-1].isalpha():
            return ()
        return tuple(dict.fromkeys(form for table in tables for form in table.other_numbers(word)))

    return inflect


@cache
def _accents() -> dict[int, str]:
    letters = (chr(code) for code in range(0xC0, 0x250))
    return {ord(letter): fold(unicodedata.normalize("NFD", letter)[0]) for letter in letters}


def _unaccented(word: str) -> str:
    return word.lower() if word.isascii() else word.casefold().translate(_accents())
